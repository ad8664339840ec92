"""The price of one pass through a model on chips, layer by layer."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from sim.accelerator import Accelerator
from sim.accelerator.diagnosis import Reference
from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.settings.sections import SectionMapping, as_section
from sim.nn.coverage import digital_reason, every_layer
from sim.nn.names import about_layer
from sim.nn.traffic import NOT_REACHED, Forward, run_batches
from sim.pipeline import PipelineConfig, Price
from sim.pipeline.activity import Recorder, record
from sim.pipeline.costs import combined, largest, summed
from sim.pipeline.pricing import asked_references, price_of
from sim.report.numbers import change, number

Recorders = dict[Accelerator, Recorder]
_NEVER_CHARGED = "activations, normalisation, biases, products of two activations, and moving data"


@dataclass(frozen=True, repr=False)
class ModelPrice(Price):
    """The price of one pass through a model's chips. The layers work one after the other."""

    #: The price of the same pass in each layer on chips.
    layers: dict[str, Price]
    #: Each layer with a matrix that is not in the price, with the reason.
    left_out: dict[str, str]

    def __repr__(self) -> str:
        cells = [["layer", "tiles", "pJ", "energy", "latency, ns", "throughput", "µm²", "area"]]
        for name, layer in self.layers.items():
            energy = number(layer.energy_pj), change(layer.energy_cost)
            time = number(layer.latency_ns), change(-layer.throughput_cost)
            area = number(layer.area_um2), change(layer.area_cost)
            cells.append([name or "the model", number(layer.tiles), *energy, *time, *area])
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = ("  ".join(map(str.rjust, row, widths, strict=True)) for row in cells)
        left_out = [f"{name} ({reason})" for name, reason in self.left_out.items()]
        rest = f"Not in the price: {'; '.join([*left_out, _NEVER_CHARGED])}."
        return "\n".join([super().__repr__(), *table, rest])


def price(
    model: nn.Module,
    batch: Any,
    *,
    pipeline: PipelineConfig | SectionMapping | None = None,
    reference: Reference | None = None,
    forward: Forward | None = None,
    progress: bool = True,
) -> ModelPrice:
    """The time, energy and area of one forward pass, beside those on chips with no protection.

    Only the products on chips are charged. The result's `left_out` names the digital layers. A
    layer that the batch does not reach takes its area, but no energy or time.

    - `model`: what `convert` returned.
    - `batch`: the inputs of the pass, in any form that `calibrate` takes.
    - `pipeline`: the `pipeline` section, with the figures of the hardware.
    - `reference`: what diagnosis compares with, whose memory is then charged, as for `sim.price`.
    - `forward`, `progress`: as for `calibrate`.

    >>> import sim, torch
    >>> model = sim.nn.convert(nn.Sequential(nn.Linear(128, 126)), code="none", progress=False)
    >>> cost = price(model, torch.ones(10, 128))
    >>> round(cost.energy_pj), cost.layers["0"].tiles
    (2764, 1)
    """
    config = as_section(PipelineConfig, pipeline)
    references = asked_references(reference)
    with recording(model) as recorders, leaving_no_trace(recorders):
        run_batches(model, batch, forward, progress)
    return price_of_model(model, recorders, config, references)


@contextmanager
def recording(model: nn.Module) -> Iterator[Recorders]:
    """A context that records the activity of each chip's decoders."""
    layers = every_layer(model).values()
    recorders = {chip: Recorder(chip) for layer in layers for chip in layer.chips}
    for layer in layers:
        layer.observers = {chip: recorders[chip] for chip in layer.chips}
    try:
        yield recorders
    finally:
        for layer in layers:
            layer.observers = {}


def price_of_model(
    model: nn.Module,
    recorders: Recorders,
    config: PipelineConfig,
    references: Collection[str] = (),
    seconds: float | None = None,
) -> ModelPrice:
    """Return the time, energy and area of the model's reads that `recorders` captured.

    `references` names what diagnosis compares reads with, whose memory is then charged. `seconds`,
    if given, is the running time over which pauses for maintenance are spread.
    """
    left_out = {
        name: reason for name, module in model.named_modules() if (reason := digital_reason(module))
    }
    if all(recorder.is_empty for recorder in recorders.values()):
        raise ValueError(NOT_REACHED)
    layers = {}
    for name, layer in every_layer(model).items():
        with about_layer(name):
            groups = [
                _of_all_reads(c, recorders[c], config, references, seconds) for c in layer.chips
            ]
        layers[name] = combined(groups, partial(_together, join_times=max))
    whole = combined(list(layers.values()), partial(_together, join_times=sum))
    return ModelPrice(**vars(whole), layers=layers, left_out=left_out)


def _of_all_reads(
    chip: Accelerator,
    recorder: Recorder,
    config: PipelineConfig,
    references: Collection[str],
    seconds: float | None,
) -> Price:
    """The price of all of a chip's reads, which follow each other through its pipeline."""
    if recorder.is_empty:
        reads = 0
        with leaving_no_trace([chip]):
            activity = record(chip, [np.zeros((1, chip.shape[0]))])
    else:
        activity = recorder.activity()
        reads = len(activity.named) // len(chip.hardware.word_shares)
    one = price_of(chip, activity, config, references, seconds)
    return combined([one], lambda prices: _repeated(prices[0], reads))


def _repeated(one: Price, reads: int) -> Price:
    """The price of so many `reads` in a row, given that of `one`."""
    later = max(reads - 1, 0)
    return replace(
        one,
        parts={name: reads * energy for name, energy in one.parts.items()},
        bare_energy_pj=reads * one.bare_energy_pj,
        period_ns=reads * one.period_ns,
        unpaused_period_ns=reads * one.unpaused_period_ns,
        bare_period_ns=reads * one.bare_period_ns,
        latency_ns=bool(reads) * one.latency_ns + later * one.period_ns,
        bare_latency_ns=bool(reads) * one.bare_latency_ns + later * one.bare_period_ns,
    )


def _together(prices: Sequence[Price], join_times: Any) -> Price:
    """Add up the prices (time, energy, area) of several chips into one.

    `join_times` combines the times: `max` for chips that work in parallel, `sum` for chips in
    series.
    """
    times = ("period_ns", "unpaused_period_ns", "bare_period_ns", "latency_ns", "bare_latency_ns")
    joins = {
        **dict.fromkeys(("parts", "area_parts", "memory", "host_memory"), summed),
        **dict.fromkeys(("bare_energy_pj", "bare_area_um2", "tiles", "bare_tiles"), sum),
        **dict.fromkeys(times, join_times),
        "corrections": largest,
    }
    return Price(**{name: join([getattr(p, name) for p in prices]) for name, join in joins.items()})
