"""Build or load a model with its data. PyTorch is imported only when that is done."""

import copy
import hashlib
import pickle
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import SettingError, Settings
from sim.campaign.workers import one_thread
from sim.errors import blame
from sim.experiments.network.metrics import IGNORED, PERPLEXITY
from sim.experiments.network.padding import Mask, checked_mask, masks_for, padded_on_the_right
from sim.experiments.network.pretrained import PretrainedConfig
from sim.files.source import FilePath, FileSource, file_digest
from sim.files.table import digest_of
from sim.plugins import Registry, pack, short_name

DIGITS = "digits"
PRETRAINED = "pretrained"
MODELS = Registry("model", {}, {})
_HIDDEN_LAYERS = (128, 128)
_TEST_SHARE = 0.4
# Real data sets hold a few duplicates across their splits.
_CHANCE_OVERLAP = 0.05


class DataConfig(Settings):
    """Settings of a model's data: a file of named arrays, such as .npz.

    A pretrained language model can also take a plain text file.
    """

    file: FilePath
    """Path of the file, relative to the config."""
    calibration: str = "calibration"
    """Name of the inputs for calibration and diagnosis. They must not be the test set."""
    inputs: str = "inputs"
    """Name of the test inputs."""
    labels: str = "labels"
    """Name of the test labels. For accuracy, each is the index of the right output."""
    mask: str | None = "attention_mask"
    """Name of the test inputs' mask: 1 at real places, and 0 at padding. If the file has none, one
    is made from the model's `pad_token_id`. With `null`, the model gets no mask."""
    calibration_mask: str = "calibration_attention_mask"
    """Name of the mask of the calibration's inputs. If the file has none, it is made likewise."""
    integers: bool = False
    """Whether the inputs are whole numbers, such as token ids."""

    @property
    def is_text(self) -> bool:
        return self.file.lower().endswith((".txt", ".md"))


@dataclass(frozen=True)
class LoadedModel:
    """A pickled model with its data. It is sent to workers, and identified by its digest."""

    digest: str
    name: str = field(compare=False)
    #: The SHA-256 of each file that was read.
    files: dict[str, str] = field(compare=False)
    packed_model: bytes = field(compare=False)
    calibration: NDArray[Any] = field(compare=False)
    inputs: NDArray[Any] = field(compare=False)
    labels: NDArray[Any] | None = field(compare=False)
    #: For padded samples: true at the positions that are not padding.
    calibration_mask: Mask | None = field(default=None, compare=False)
    mask: Mask | None = field(default=None, compare=False)

    def model(self) -> Any:
        with nullcontext() if self.name in (DIGITS, PRETRAINED) else MODELS.opened(self.name):
            return pickle.loads(self.packed_model)


def load_workload(
    name: str,
    data: DataConfig | None,
    options: Mapping[str, Any] | None = None,
    pretrained: PretrainedConfig | None = None,
    metric: str = "accuracy",
) -> LoadedModel:
    """Build or load the model that `name` stands for, with its data."""
    try:
        import sim.nn  # noqa: F401

        if name == DIGITS:
            return _digits()
    except ImportError as error:
        problem = 'needs PyTorch and scikit-learn. In a clone: pip install ".[nn]"'
        raise SettingError("experiment", problem) from error
    if pretrained:
        return _pretrained(pretrained, data, metric)
    assert data
    with blame("data"):
        files, *arrays = _arrays(data, metric)
    try:
        model = MODELS.build(name, partial(_built_model, name, options), case=options)
    except SettingError:
        raise
    except ValueError as error:
        raise SettingError("model", str(error)) from error
    with blame("data"):
        arrays = _with_masks(data, model, metric, *arrays)
    with MODELS.opened(name):
        return _packed(name, model, files, *arrays)


def _with_masks(data: DataConfig, model: Any, metric: str, *arrays: Any) -> list[Any]:
    """Return [calibration inputs, test inputs, labels], plus two padding masks if enabled.

    The masks are for the calibration and the test inputs. For perplexity, padding is moved to the
    end of each sample.
    """
    masks = _masks(data, model, *arrays)
    if not masks or metric != PERPLEXITY:
        return [*arrays, *masks]
    first, calibration = padded_on_the_right(masks[0], arrays[0])
    second, *test = padded_on_the_right(masks[1], *arrays[1:])
    return [calibration, *test, first, second]


def _masks(data: DataConfig, model: Any, calibration: Any, inputs: Any, labels: Any) -> list[Any]:
    """Return the padding masks of the calibration and test samples, or [] with `mask: null`."""
    from sim.nn.batches import mask_name

    if data.mask is None:
        data.refuse_unused("with `mask: null`", "calibration_mask")
        return []
    given: list[Mask | None] = []
    for key, samples in (("calibration_mask", calibration), ("mask", inputs)):
        array = _optional(data, key)
        given.append(None if array is None else checked_mask(array, samples, getattr(data, key)))
    stray = _optional(data.model_copy(update={"mask": "mask"}), "mask", needed=False)
    if (
        given[1] is None
        and stray is not None
        and stray.shape == inputs.shape[:2]
        and mask_name(model)
    ):
        raise SettingError(
            "mask", "the file has an array called mask. Set this to `mask` to use it, or to null"
        )
    return masks_for(model, [calibration, inputs], given, labels)


def _optional(data: DataConfig, key: str, *, needed: bool = True) -> Any:
    """Load an array from the data file, or return None if it is missing.

    `key` is the setting of `data` that holds the array's name, such as "mask". A missing array is
    an error if it is `needed` and the user changed that setting.
    """
    try:
        return FileSource(file=data.file, key=getattr(data, key)).array()
    except ValueError:
        if needed and data.changed(key):
            raise
        return None


def _arrays(data: DataConfig, metric: str) -> tuple[dict[str, str], Any, Any, Any]:
    """The file's digest, the calibration and test inputs, and the labels if there are any."""
    first = FileSource(file=data.file, key=data.calibration)
    calibration = first.array()
    inputs = FileSource(file=data.file, key=data.inputs).array()
    needs_labels = metric == "accuracy"
    labels = (
        FileSource(file=data.file, key=data.labels).array()
        if needs_labels
        else _optional(data, "labels")
    )
    if calibration.shape[1:] != inputs.shape[1:] or (
        labels is not None and labels.shape[:1] != inputs.shape[:1]
    ):
        raise ValueError(
            f"shapes do not fit: calibration {calibration.shape}, inputs {inputs.shape}"
            + ("" if labels is None else f" and labels {labels.shape}")
        )
    if labels is not None and metric in ("accuracy", PERPLEXITY):
        if (labels % 1).any() or labels[labels != IGNORED].min(initial=0) < 0:
            raise ValueError(f"each label must be a whole number from 0, or {IGNORED} to skip it")
        labels = labels.astype(np.int64)
    tested = {sample.astype(np.float32).tobytes() for sample in inputs}
    shared = sum(sample.astype(np.float32).tobytes() in tested for sample in calibration)
    if shared > _CHANCE_OVERLAP * min(len(inputs), len(calibration)):
        raise ValueError(
            f"calibration and diagnosis must not see the test set, but {shared:,} of the "
            "calibration samples are in it"
        )
    if data.integers or metric == PERPLEXITY:
        if metric == PERPLEXITY and ((calibration % 1).any() or (inputs % 1).any()):
            raise ValueError("perplexity needs token ids, and these inputs are not whole numbers")
        calibration = calibration.astype(np.int64)
        inputs = inputs.astype(np.int64)
    return {data.file: first.table().digest}, calibration, inputs, labels


def _pretrained(pretrained: PretrainedConfig, data: DataConfig | None, metric: str) -> LoadedModel:
    with blame("pretrained"):
        model = pretrained.model()
    if data and not data.is_text:
        with blame("data"):
            files, *arrays = _arrays(data, metric)
            return _packed(PRETRAINED, model, files, *_with_masks(data, model, metric, *arrays))
    with blame("pretrained"):
        calibration, inputs = pretrained.samples(model, data.file if data else None)
    files = {data.file: file_digest(Path(data.file))} if data else {}
    return _packed(PRETRAINED, model, files, calibration, inputs, None)


def _packed(name: str, model: Any, files: dict[str, str], *arrays: Any) -> LoadedModel:
    import torch

    from sim.nn.conversion import settle_weights

    for module in list(model.modules()):  # A parametrized module cannot be sent to a worker.
        settle_weights(module)
    digest = hashlib.sha256(
        "".join([repr(model), *map(digest_of, filter(np.ndim, arrays))]).encode()
    )
    for tensor in model.state_dict().values():
        digest.update(tensor.cpu().contiguous().reshape(-1).view(torch.uint8).numpy())
    return LoadedModel(digest.hexdigest(), name, files, pack(model), *arrays)


@lru_cache(maxsize=1)
def _digits() -> LoadedModel:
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
    return _packed(DIGITS, torch.nn.Sequential(*layers[:-1]).eval(), {}, train, test, test_labels)


def _built_model(name: str, options: Mapping[str, Any] | None, part: Any) -> Any:
    import torch

    if isinstance(part, torch.nn.Module) and not options:
        return copy.deepcopy(part).eval()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)  # A model that is built at random is then the same on every run.
        model = MODELS.call(name, part, options=options, key="model_options")
    if not isinstance(model, torch.nn.Module):
        raise ValueError(f"{short_name(name)} gave a {type(model).__name__}, not a torch.nn.Module")
    return model.eval()
