"""Calibrate, break, diagnose and repair a converted model, each in one call."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import numpy as np
from torch import nn

from ecc.arrays import whole_number
from sim.accelerator import Accelerator, Diagnosis, Repair, advice
from sim.accelerator.diagnosis import Reference
from sim.accelerator.faults.injection import Injected
from sim.accelerator.repair import CORRECT_ABOVE, Method
from sim.accelerator.settings.faults import FaultSections, fault_sections
from sim.coding import outcomes
from sim.errors import advising_once, suggestion
from sim.nn.conversion import layer_names
from sim.nn.coverage import (
    DigitalLayerWarning,
    analog_layers,
    digital_reason,
    every_layer,
    is_analog,
)
from sim.nn.layers.base import AnalogLayer
from sim.nn.names import Patterns, about_layer, matching
from sim.nn.traffic import Forward, traffic
from sim.progress import following, in_parts

_READS = 16_384
_VERDICT_COUNTS = (
    "words",
    "words_named",
    "words_flagged",
    "words_retried",
    "words_clipped",
    "inputs_clipped",
)


@advising_once()
def calibrate(
    model: nn.Module,
    batches: Any,
    *,
    baseline: bool = True,
    quantile: float | None = None,
    reads: int = _READS,
    forward: Forward | None = None,
    progress: bool = True,
) -> None:
    """Calibrate each chip on the inputs that the float model gives its layer.

    - `model`: what `convert` returned.
    - `batches`: one batch or an iterable of them. A batch is a tensor, a mapping of keyword
      arguments, or the inputs followed by a mask or labels, as a `DataLoader` yields it.
    - `baseline`: whether to measure the syndrome baseline, as in `Accelerator.calibrate`.
    - `quantile`: the share of the inputs that the DAC's range covers. None covers them all.
    - `reads`: each chip takes a random sample of at most so many of its layer's input vectors.
      Positions that a mask marks as padding are left out.
    - `forward`: for any other kind of batch, a function that is called as `forward(model, batch)`.
    - `progress`: whether to show the progress of a long calibration.

    Two tensors of one shape are inputs and targets if they come as a tuple, and two batches if they
    come as a list. Where several masks fit a layer, it takes only the positions that are real in
    all.
    """
    with ExitStack() as stack:
        with digital(model):
            sampling = traffic(model, batches, whole_number(reads, "reads", 1), forward, progress)
            samples = stack.enter_context(sampling)
        stack.enter_context(following("Calibrating", progress))
        for name, group, chip in _each_chip(analog_layers(model)):
            if (name, group) not in samples:
                message = f"{name} was not calibrated: the batches never reached it"
                warnings.warn(message, DigitalLayerWarning, stacklevel=3)
            elif (inputs := samples[name, group].vectors()).any():
                with about_layer(name):
                    chip.calibrate(inputs, baseline=baseline, quantile=quantile)
            else:
                warnings.warn(f"{name} was not calibrated: its inputs were all zero", stacklevel=3)
        advice.on_ranges_of_all(
            lambda: (
                advice.Calibrated(chip.tiles, chip.hardware, chip.dac, inputs)
                for name, layer in analog_layers(model).items()
                for group, chip in enumerate(layer.chips)
                if (name, group) in samples and (inputs := samples[name, group].vectors()).any()
            )
        )


def inject(
    model: nn.Module, faults: FaultSections, *, layers: Patterns | None = None
) -> dict[str, list[Injected]]:
    """Break devices in a converted model. Returns the new faults, by the name of their layer.

    - `model`: what `convert` returned.
    - `faults`: a `faults` section, or a list of them. A `count` of faults is for each chip.
    - `layers`: names or patterns of the layers to break, as for `convert`. None breaks them all.

    >>> import sim
    >>> model = sim.nn.convert(nn.Sequential(nn.Linear(8, 8), nn.Linear(8, 4)))
    >>> placed = inject(model, {"kind": "stuck_on", "count": 3}, layers="1")
    >>> {layer: len(faults) for layer, faults in placed.items()}
    {'1': 3}
    """
    sections = fault_sections(faults)
    chosen = analog_layers(model)
    if layers is not None:
        covered = matching(layer_names(model), layers)
        chosen = {name: layer for name, layer in chosen.items() if name in covered}
        if not chosen:
            raise ValueError(f"no layer of {layers!r} is on chips")
    for name, layer in chosen.items():  # So that no layer is broken if another refuses.
        with about_layer(name):
            for section in sections:
                section.check(layer.chips[0].shape, layer.chips[0].coding, layer.chips[0].hardware)
    return {
        name: [fault for chip in layer.chips for fault in chip.inject_faults(sections)]
        for name, layer in chosen.items()
    }


@advising_once()
def drift_to(model: nn.Module, seconds: float) -> None:
    """Age the `model`'s chips to `seconds` after their first programming.

    Their syndrome baselines then no longer fit, until they are calibrated or scrubbed again.
    """
    chips = [chip for layer in analog_layers(model).values() for chip in layer.chips]
    # If no device ages, the first chip says so.
    for chip in [chip for chip in chips if chip.hardware.drifts] or chips:
        chip.drift_to(seconds)


@advising_once()
def diagnose(
    model: nn.Module,
    batches: Any,
    *,
    reference: Reference = "syndromes",
    reads: int = _READS,
    forward: Forward | None = None,
    progress: bool = True,
) -> dict[str, list[Diagnosis]]:
    """Find faults from ordinary reads. Return each layer's diagnoses, one per chip.

    Only a grouped convolution has several chips.

    - `model`, `batches`, `reads`, `forward`, `progress`: as for `calibrate`.
    - `reference`: `"syndromes"` uses the code, and skips the layers that have none. `"weights"`
      compares with a digital copy of the weights.
    """
    layers = every_layer(model)
    if reference == "syndromes":
        layers = {name: layer for name, layer in layers.items() if layer.chips[0].tiles[0].code}
        if not layers:
            raise ValueError('with no code there are no syndromes: pass reference="weights"')
    found: dict[str, list[Diagnosis]] = {}
    with (
        traffic(model, batches, whole_number(reads, "reads", 1), forward, progress) as samples,
        following("Diagnosing", progress),
    ):
        reached = {name: layer for name, layer in layers.items() if (name, 0) in samples}
        for name, group, chip in _each_chip(reached):
            with about_layer(name):
                cells = chip.diagnose(samples[name, group].vectors(), reference=reference)
            found.setdefault(name, []).append(cells)
    return found


def scrub(model: nn.Module) -> dict[str, list[Diagnosis]]:
    """Scan the model's chips for faults, and return a list of diagnoses for each layer.

    Only layers with a `scrub` section are scanned. The result can be passed to `repair`.
    """
    layers = {
        name: layer for name, layer in every_layer(model).items() if layer.chips[0].spec.scrub
    }
    if not layers:
        raise ValueError("this model was not made for scans: pass `scrub={}` to convert")
    found: dict[str, list[Diagnosis]] = {}
    for name, _, chip in _each_chip(layers):
        with about_layer(name):
            found.setdefault(name, []).append(chip.scrub())
    return found


@advising_once()
def refresh(model: nn.Module) -> None:
    """Write every device of the `model`'s chips anew. See `Accelerator.refresh`."""
    for name, _, chip in _each_chip(every_layer(model)):
        with about_layer(name):
            chip.refresh()


def repair(
    model: nn.Module,
    diagnosis: Mapping[str, list[Diagnosis]],
    method: Method = "auto",
    *,
    correct_above: float = CORRECT_ABOVE,
) -> dict[str, list[Repair]]:
    """Repair the faults that were found. Returns the repairs, by the name of their layer.

    - `model`: what `convert` returned.
    - `diagnosis`: what `diagnose` or `scrub` returned for that model.
    - `method`, `correct_above`: as for `Accelerator.repair`.
    """
    layers = every_layer(model)
    for name in diagnosis.keys() - layers.keys():
        raise ValueError(f"the diagnosis is of another model: this has no layer {name!r} on chips")
    return {
        name: [
            done
            for chip, cells in zip(layers[name].chips, groups, strict=True)
            for done in chip.repair(cells, method, correct_above=correct_above)
        ]
        for name, groups in diagnosis.items()
    }


def report(model: nn.Module, *, reset: bool = False) -> list[dict[str, Any]]:
    """Return a dict for each layer with a weight matrix: decoder counts, or why it is digital.

    Words read inside `scoring(model)` are also counted by how their verdicts compare with the
    true faults. `trials` is the number of those words.

    - `model`: what `convert` returned.
    - `reset`: whether to set the counts back to zero afterwards.

    >>> import sim, torch
    >>> model = sim.nn.convert(nn.Linear(8, 4))
    >>> _ = model(torch.ones(10, 8))
    >>> [(row["words"], row["words_named"]) for row in report(model)]
    [(10, 0)]
    """
    rows: list[dict[str, Any]] = []
    for name, module in model.named_modules():
        if isinstance(module, AnalogLayer) and is_analog(module):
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
        if reason := digital_reason(module):
            # A layer that runs on chips, and whose weight is also used directly, has two rows.
            what = f"{name}.weight" if is_analog(module) else name
            rows.append({"layer": what, "analog": False, "reason": reason})
    return rows


def uncorrected(model: nn.Module) -> AbstractContextManager[None]:
    """A context in which the `model`'s decoders give their verdicts, but correct no output."""
    return _switched(model, corrects=False)


def scoring(model: nn.Module) -> AbstractContextManager[None]:
    """A context that compares the `model`'s verdicts with the true faults, for `report`."""
    return _switched(model, scores=True)


def digital(model: nn.Module, but: str | None = None) -> AbstractContextManager[None]:
    """A context in which the `model`'s layers bypass their chips and compute exactly.

    `but` is the name of one layer that stays on its chips.
    """
    if but is not None and but not in every_layer(model):
        raise ValueError(
            f"{but!r} is no layer on chips. {suggestion(but, every_layer(model))[:400]}"
        )
    return _switched(model, but, is_digital=True)


@contextmanager
def _switched(model: nn.Module, but: str | None = None, **switches: bool) -> Iterator[None]:
    layers = [layer for name, layer in every_layer(model).items() if name != but]
    before = [{name: getattr(layer, name) for name in switches} for layer in layers]
    for layer in layers:
        vars(layer).update(switches)
    try:
        yield
    finally:
        for layer, state in zip(layers, before, strict=True):
            vars(layer).update(state)


def _each_chip(layers: Mapping[str, AnalogLayer]) -> Iterator[tuple[str, int, Accelerator]]:
    """Yield (layer name, group index, chip) for every chip of `layers`, reporting progress."""
    chips = [
        (name, group, chip)
        for name, layer in layers.items()
        for group, chip in enumerate(layer.chips)
    ]
    return in_parts(chips, [chip.shape[0] * chip.shape[1] for *_, chip in chips])
