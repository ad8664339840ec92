"""The model and the data of a `network` experiment. PyTorch loads only when one is built."""

import hashlib
import importlib
import importlib.util
import pickle
import sys
import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from crossbar import SettingError, Settings
from sim.campaign.workers import one_thread
from sim.errors import blame
from sim.files.origin import resolved_path
from sim.files.source import FilePath, FileSource

DIGITS = "digits"
_HIDDEN_LAYERS = (128, 128)
_TEST_SHARE = 0.4
# Real data sets hold a few duplicates across their splits.
_CHANCE_OVERLAP = 0.05


class DataConfig(Settings):
    """One .npz or .safetensors file with three arrays."""

    file: FilePath
    """Path of the file, relative to the config."""
    calibration: str = "calibration"
    """Name of the inputs for calibration and diagnosis. They must not be the test set."""
    inputs: str = "inputs"
    """Name of the test inputs."""
    labels: str = "labels"
    """Name of the test labels: each the index of the right output."""
    integers: bool = False
    """Whether the inputs are whole numbers, such as token ids."""


@dataclass(frozen=True)
class Workload:
    """It travels to the workers whole. Two are equal when their digests are."""

    digest: str
    #: The SHA-256 of each file that was read.
    files: dict[str, str] = field(compare=False)
    packed_model: bytes = field(compare=False)
    calibration: NDArray[Any] = field(compare=False)
    inputs: NDArray[Any] = field(compare=False)
    labels: NDArray[Any] = field(compare=False)

    def model(self) -> Any:
        return pickle.loads(self.packed_model)


def resolved_model(name: str, folder: Path) -> str:
    """`module:function` as `path:function`, where the module is a file beside the config."""
    module, _, function = name.rpartition(":")
    path = module if module.endswith(".py") else module.replace(".", "/") + ".py"
    absolute = resolved_path(path, folder)
    return f"{absolute}:{function}" if module and Path(absolute).is_file() else name


def load_workload(name: str, data: DataConfig | None) -> Workload:
    try:
        import sim.nn  # noqa: F401

        if name == DIGITS:
            return _digits()
    except ImportError as error:
        problem = 'needs PyTorch and scikit-learn. In a clone: pip install ".[nn]"'
        raise SettingError("experiment", problem) from error
    assert data
    with blame("data"):
        sources = [
            FileSource(file=data.file, key=key)
            for key in (data.calibration, data.inputs, data.labels)
        ]
        calibration, inputs, labels = (source.array() for source in sources)
        if calibration.shape[1:] != inputs.shape[1:] or labels.shape != inputs.shape[:1]:
            raise ValueError(
                f"shapes do not fit: calibration {calibration.shape}, inputs {inputs.shape} and "
                f"labels {labels.shape}"
            )
        if (labels % 1).any() or labels.min() < 0:
            raise ValueError("each label must be a whole number from 0")
        tested = {sample.astype(np.float32).tobytes() for sample in inputs}
        shared = sum(sample.astype(np.float32).tobytes() in tested for sample in calibration)
        if shared > _CHANCE_OVERLAP * min(len(inputs), len(calibration)):
            raise ValueError(
                f"calibration and diagnosis must not see the test set, but {shared:,} of the "
                "calibration samples are in it"
            )
    with blame("model"):
        path = Path(name.rpartition(":")[0])
        model, files = _user_model(name, path.stat().st_mtime_ns if path.is_file() else 0)
    if data.integers:
        calibration, inputs = calibration.astype(np.int64), inputs.astype(np.int64)
    files = files | {data.file: sources[0].table().digest}
    return _packed(model, files, calibration, inputs, labels)


def _packed(model: Any, files: dict[str, str], *arrays: NDArray[Any]) -> Workload:
    import torch

    digest = hashlib.sha256("".join([repr(model), *files.values()]).encode())
    for tensor in model.state_dict().values():
        digest.update(tensor.cpu().contiguous().reshape(-1).view(torch.uint8).numpy())
    calibration, inputs, labels = arrays
    packed = cloudpickle.dumps(model.eval())
    return Workload(digest.hexdigest(), files, packed, calibration, inputs, labels.astype(np.int64))


@lru_cache(maxsize=1)
def _digits() -> Workload:
    """A 64-128-128-10 network, trained on 60% of scikit-learn's digits and tested on the rest."""
    import torch
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split
    from sklearn.neural_network import MLPClassifier

    images, labels = load_digits(return_X_y=True)
    train, test, train_labels, test_labels = train_test_split(
        images / 16, labels, test_size=_TEST_SHARE, random_state=0, stratify=labels
    )
    with one_thread(), warnings.catch_warnings(action="ignore"):
        trained = MLPClassifier(_HIDDEN_LAYERS, random_state=0).fit(train, train_labels)
    layers: list[torch.nn.Module] = []
    for weights, bias in zip(trained.coefs_, trained.intercepts_, strict=True):
        layer = torch.nn.utils.skip_init(torch.nn.Linear, *weights.shape)
        layer.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(bias)})
        layers += [layer, torch.nn.ReLU()]
    return _packed(torch.nn.Sequential(*layers[:-1]), {}, train, test, test_labels)


@lru_cache(maxsize=2)
def _user_model(name: str, version: int) -> tuple[Any, dict[str, str]]:
    """Cached, so that a sweep builds it once. `version` keeps the cache fresh."""
    import torch

    location, _, function = name.rpartition(":")
    try:
        module = _module(location)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)  # A model that is built at random is then the same on every run.
            model = getattr(module, function)()
    except Exception as error:  # The user's own code can raise anything.
        raise ValueError(f"{name} failed with {type(error).__name__}: {error}") from error
    if not isinstance(model, torch.nn.Module):
        raise ValueError(f"{name} returned a {type(model).__name__}, not a torch.nn.Module")
    source = Path(module.__file__ or "")
    files = (
        {str(source): hashlib.sha256(source.read_bytes()).hexdigest()} if source.is_file() else {}
    )
    return model, files


def _module(location: str) -> ModuleType:
    if not location.endswith(".py"):
        return importlib.import_module(location)
    path = Path(location)
    spec = importlib.util.spec_from_file_location(f"_crossbar_ecc_model_{path.stem}", path)
    assert spec
    assert spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    before = set(sys.modules)
    sys.path.insert(0, str(path.parent))
    try:
        spec.loader.exec_module(module)
    finally:
        sys.path.remove(str(path.parent))
    # Workers cannot import this file or the helpers beside it, so their classes travel by value.
    for loaded in [module, *(sys.modules[name] for name in set(sys.modules) - before)]:
        if Path(getattr(loaded, "__file__", None) or "").parent == path.parent:
            cloudpickle.register_pickle_by_value(loaded)
    return module
