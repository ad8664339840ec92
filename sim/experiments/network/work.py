"""Put a model on chips, and measure its accuracy at each stage of their lives."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import SettingError
from sim.accelerator import Accelerator
from sim.accelerator.advice import CLIPPING
from sim.campaign.statistics import UNKNOWN, Moments, clustered_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.errors import advise, blame, gathered_advice
from sim.experiments.chips import copy_faults, replaced_a_column
from sim.experiments.network.settings import NetworkSettings
from sim.report.content import Row

STAGES = ("healthy", "faulty", "corrected", "repaired")
_BATCH = 1024


def check(point: NetworkSettings) -> None:
    workload = point.workload()
    from sim import nn

    with blame("model"):
        try:
            classes = _scores(workload.model(), workload.inputs[:2]).shape[1]
        except Exception as error:  # The user's own code can raise anything.
            raise ValueError(f"fails on the test inputs: {error}") from error
    if workload.labels.max() >= classes:
        raise SettingError("data", f"labels count from 0, and the model has {classes} outputs")
    with (
        blame("layers" if point.layers else "exclude"),
        warnings.catch_warnings(action="ignore"),
    ):
        bare = nn.convert(workload.model(), code="none", layers=point.layers, exclude=point.exclude)
        chips = _chips(bare)
    for shape in {chip.shape for chip in chips}:
        point.check_chip(shape)


def run_chunk(point: NetworkSettings, start: int, stop: int) -> Tally:
    tally = Tally()
    with _inference():
        for index in range(start, stop):
            _run_chip(point, index, tally)
    return tally


def _run_chip(point: NetworkSettings, index: int, tally: Tally) -> None:
    from sim import nn

    workload, (seed, rng) = point.workload(), point.chip_seeds(index)
    original = workload.model()
    shared: Row = {"seed": seed, "layers": point.layers, "exclude": point.exclude}
    sections: Row = {"code": point.code, "decoder": point.decoder, "crossbar": point.crossbar}
    flawless = nn.convert(original, **sections, **shared)
    bare = nn.convert(original, code="none", crossbar=point.plain_hardware, **shared)
    model = flawless
    if point.born_faults:
        model = nn.convert(original, **sections, faults=point.born_faults, **shared)
    chips, twins = _chips(model), _chips(bare)
    for chip, twin in zip(chips, twins, strict=True):
        copy_faults(chip.born_unplaced, chip, twin)

    def right_answers(model: Any) -> int:
        return int((_scores(model, workload.inputs).argmax(axis=1) == workload.labels).sum())

    def traffic(reads: int) -> dict[str, Any]:
        samples = workload.calibration[rng.integers(len(workload.calibration), size=reads)]
        return {"batches": _batches(original, samples), "reads": max(reads, 16_384)}

    sample = traffic(point.calibration.reads)
    for copy in dict.fromkeys((flawless, model, bare)):
        nn.calibrate(copy, **sample, **point.calibration.keywords)
    best, right = right_answers(original), {"healthy": right_answers(flawless)}
    nn.inject(model, point.later_faults)
    tally.add("faults", sum(len(chip.injected) for chip in chips))
    for chip, twin in zip(chips, twins, strict=True):
        point.mirror_faults(chip, twin)
    with gathered_advice() as advice:
        right["faulty"] = right_answers(bare)
        right["corrected"] = right_answers(model)
        diagnosis_reads = 0
        if point.repair:
            for _ in range(point.repair.rounds):
                diagnosis_reads += point.repair.reads
                reference = point.repair.reference
                found = nn.diagnose(model, **traffic(point.repair.reads), reference=reference)
                repairs = nn.repair(model, found, point.repair.method)
                done = [repair for layer in repairs.values() for repair in layer]
                point.count_repairs(tally, done)
                if not replaced_a_column(done):
                    break
            if point.recalibrates:
                nn.calibrate(model, **sample, **point.calibration.keywords)
            right["repaired"] = right_answers(model)
    # Behind a faulty layer the inputs outgrow any calibration, and no setting mends that.
    for message in advice - {CLIPPING}:
        advise(message)

    for stage, count in right.items():
        tally.add_unit(stage, count, len(workload.labels))
        won_back = Moments.of_unit(count - right["faulty"], best - right["faulty"])
        tally.add(f"won_back_{stage}", won_back._replace(units=1.0))
    point.count_costs(tally, chips, diagnosis_reads)
    widths = [chip.shape[1] for chip in chips]
    tally.facts = {
        "float_accuracy": best / len(workload.labels),
        "test_samples": len(workload.labels),
        "extra_columns": float(np.average([chip.extra_columns for chip in chips], weights=widths)),
        "left_digital": ", ".join(r["layer"] for r in nn.report(model) if not r["analog"]),
    }


def row(point: NetworkSettings, tally: Tally) -> Row:
    row: Row = {}
    for stage in filter(tally.sums.__contains__, STAGES):
        row[f"{stage}_right"] = int(tally.moments(stage).x)
        row |= clustered_rate(tally.moments(stage)).columns(f"{stage}_accuracy")
    for stage in filter(tally.sums.__contains__, ("corrected", "repaired")):
        moments = tally.moments(f"won_back_{stage}")
        share = mean_ratio(moments) if moments.y > 0 else UNKNOWN
        row |= share.columns(f"{stage}_won_back")
    row["faults_per_chip"] = float(tally.sums["faults"]) / tally.moments("healthy").units
    return row | point.repair_columns(tally) | tally.facts | point.cost_columns(tally)


@contextmanager
def _inference() -> Iterator[None]:
    """One thread, since their number can change a rounding. The report lists digital layers."""
    import torch

    from sim.nn import DigitalLayerWarning

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with warnings.catch_warnings(action="ignore", category=DigitalLayerWarning):
            yield
    finally:
        torch.set_num_threads(threads)


def _chips(model: Any) -> list[Accelerator]:
    from sim import nn

    return [chip for layer in nn.analog_layers(model).values() for chip in layer.chips]


def _batches(model: Any, samples: NDArray[Any]) -> list[Any]:
    import torch

    tensor = torch.tensor(samples)
    if tensor.is_floating_point():
        tensor = tensor.to(next(model.parameters()).dtype)
    return list(tensor.split(_BATCH))


def _scores(model: Any, samples: NDArray[Any]) -> NDArray[Any]:
    import torch

    with torch.no_grad():
        outputs = [model(batch) for batch in _batches(model, samples)]
    scores = torch.cat([getattr(output, "logits", output) for output in outputs])
    if scores.dim() != 2:
        raise ValueError(f"it must give samples × classes, not shape {tuple(scores.shape)}")
    return scores.double().numpy()
