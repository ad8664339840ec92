"""Calibrate, break, diagnose and repair a converted model, each in one call."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from ecc.arrays import Floats
from sim.accelerator import Diagnosis, Repair
from sim.accelerator.diagnosis import Method, Reference
from sim.accelerator.injection import Injected
from sim.coding import outcomes
from sim.errors import advising_once
from sim.nn.conversion import DigitalLayerWarning, why_digital
from sim.nn.layers import AnalogLayer

#: Runs the model on one batch.
Forward = Callable[[nn.Module, Any], Any]
_READS = 16_384
_VERDICT_COUNTS = ("words", "words_named", "words_flagged", "words_clipped", "inputs_clipped")


def analog_layers(model: nn.Module) -> dict[str, AnalogLayer]:
    """The layers that run on chips, by name."""
    layers = {name: m for name, m in model.named_modules() if isinstance(m, AnalogLayer)}
    if not layers:
        raise ValueError("the model has no analog layer: pass the copy that convert returned")
    return layers


@advising_once()
def calibrate(
    model: nn.Module,
    batches: Any,
    *,
    baseline: bool = True,
    quantile: float | None = None,
    reads: int = _READS,
    forward: Forward | None = None,
) -> None:
    """Calibrate each chip on the inputs that the float model gives its layer.

    `batches` is one batch or an iterable of them. A batch is a tensor, a mapping of keyword
    arguments, or (inputs, labels) as a `DataLoader` yields it; for anything else give `forward`.
    Each chip takes a random sample of at most `reads` of its layer's input vectors.
    """
    with _switched(model, is_digital=True):
        traffic = _traffic(model, batches, reads, forward)
    for name, layer in analog_layers(model).items():
        for group, chip in enumerate(layer.chips):
            if (name, group) not in traffic:
                warnings.warn(
                    f"{name} was not calibrated: the batches never reached it, or the model uses "
                    "its weights directly, in which case it stays digital",
                    DigitalLayerWarning,
                    stacklevel=2,
                )
            elif traffic[name, group].any():
                chip.calibrate(traffic[name, group], baseline=baseline, quantile=quantile)
            else:
                warnings.warn(f"{name} was not calibrated: its inputs were all zero", stacklevel=2)


def inject(model: nn.Module, faults: Any) -> dict[str, list[Injected]]:
    """Apply a `faults` section to every layer. A `count` is for each group of each layer."""
    return {
        name: [fault for chip in layer.chips for fault in chip.inject_faults(faults)]
        for name, layer in analog_layers(model).items()
    }


@advising_once()
def diagnose(
    model: nn.Module,
    batches: Any,
    *,
    reference: Reference = "syndromes",
    reads: int = _READS,
    forward: Forward | None = None,
) -> dict[str, list[Diagnosis]]:
    """For each layer, a diagnosis for each of its groups, from the faulty model's own traffic."""
    traffic = _traffic(model, batches, reads, forward)
    return {
        name: [
            chip.diagnose(traffic[name, group], reference=reference)
            for group, chip in enumerate(layer.chips)
        ]
        for name, layer in analog_layers(model).items()
        if (name, 0) in traffic
    }


def repair(
    model: nn.Module, diagnosis: Mapping[str, list[Diagnosis]], method: Method = "auto"
) -> dict[str, list[Repair]]:
    """Mend what `diagnose` found. See `Accelerator.repair`."""
    layers = analog_layers(model)
    return {
        name: [
            done
            for chip, cells in zip(layers[name].chips, groups, strict=True)
            for done in chip.repair(cells, method)
        ]
        for name, groups in diagnosis.items()
    }


def report(model: nn.Module, *, reset: bool = False) -> list[dict[str, Any]]:
    """A row for each layer with a matrix: its decoders' counts, or why it stayed digital.

    Reads made under `scoring` are also counted by outcome, out of `trials`.
    """
    rows: list[dict[str, Any]] = []
    for name, module in model.named_modules():
        if isinstance(module, AnalogLayer):
            scored = ("trials", *outcomes.BITS) if module.counts["trials"] else ()
            rows.append(
                {
                    "layer": name,
                    "analog": True,
                    "tiles": sum(len(chip.tiles) for chip in module.chips),
                    "faults": sum(len(chip.injected) for chip in module.chips),
                    "digital_share": float(np.mean([chip.digital_share for chip in module.chips])),
                    **{count: module.counts[count] for count in (*_VERDICT_COUNTS, *scored)},
                }
            )
            if reset:
                module.counts.clear()
        elif reason := why_digital(module):
            rows.append({"layer": name, "analog": False, "reason": reason})
    return rows


def uncorrected(model: nn.Module) -> AbstractContextManager[None]:
    """Inside this, no verdict is acted on: the same chips and faults, without the correction."""
    return _switched(model, corrects=False)


def scoring(model: nn.Module) -> AbstractContextManager[None]:
    """Inside this, every word is also judged against the ground truth, for `report`."""
    return _switched(model, scores=True)


@contextmanager
def _switched(model: nn.Module, **switches: bool) -> Iterator[None]:
    layers = analog_layers(model).values()
    before = [{name: getattr(layer, name) for name in switches} for layer in layers]
    for layer in layers:
        vars(layer).update(switches)
    try:
        yield
    finally:
        for layer, state in zip(layers, before, strict=True):
            vars(layer).update(state)


def _call(model: nn.Module, batch: Any) -> Any:
    if isinstance(batch, Mapping):
        return model(**batch)
    inputs = batch[0] if isinstance(batch, tuple | list) else batch
    if isinstance(inputs, np.ndarray):
        is_real = inputs.dtype.kind == "f"
        inputs = torch.tensor(inputs, dtype=next(model.parameters()).dtype if is_real else None)
    return model(inputs)


class _Sample:
    """A uniform sample of a stream of vectors: those that drew the smallest random keys."""

    def __init__(self, size: int) -> None:
        self._size, self._rng = size, np.random.default_rng(0)
        self._parts: list[tuple[Floats, Floats]] = []

    def add(self, vectors: Floats) -> None:
        self._parts.append((self._rng.random(len(vectors)), vectors.copy()))
        if sum(len(keys) for keys, _ in self._parts) > 2 * self._size:
            self.vectors()

    def vectors(self) -> Floats:
        keys, vectors = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        kept = np.sort(np.argsort(keys)[: self._size])
        self._parts = [(keys[kept], vectors[kept])]
        return self._parts[0][1]


def _traffic(
    model: nn.Module, batches: Any, reads: int, forward: Forward | None
) -> dict[tuple[str, int], Floats]:
    """What each group of each layer is given. The model's state and counts stay as they were."""
    samples: dict[tuple[str, int], _Sample] = defaultdict(partial(_Sample, reads))
    layers = analog_layers(model)
    counts = {name: layer.counts.copy() for name, layer in layers.items()}
    modes = {module: module.training for module in model.modules()}
    is_one = isinstance(batches, torch.Tensor | np.ndarray | Mapping)
    every_batch: Iterable[Any] = [batches] if is_one else batches

    def listen(name: str, group: int, vectors: Floats) -> None:
        samples[name, group].add(vectors)

    try:
        model.eval()  # So that batch normalisation learns nothing from these passes.
        for name, layer in layers.items():
            layer.listener = partial(listen, name)
        with torch.no_grad():
            for batch in every_batch:
                (forward or _call)(model, batch)
    finally:
        for name, layer in layers.items():
            layer.listener, layer.counts = None, counts[name]
        for module, training in modes.items():
            module.training = training
    if not samples:
        raise ValueError("no batch reached an analog layer: are the batches empty, or used up?")
    return {key: sample.vectors() for key, sample in samples.items()}
