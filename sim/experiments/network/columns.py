"""The figures of a `network` campaign, for results.csv."""

import math
from functools import partial

import numpy as np

from sim.campaign.sample import DESIGN, ChipSample
from sim.campaign.statistics import UNKNOWN, Estimate, clustered_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.experiments.chips import silent_errors
from sim.experiments.chips.setup_story import ANALOG_LAYERS, DIGITAL_LAYERS
from sim.experiments.network import layer_table, metrics
from sim.experiments.network.settings import NetworkSettings
from sim.report.content import Row

STAGES = ("healthy", "faulty", "corrected", "repaired")
_NO_COLUMNS = (DESIGN, ANALOG_LAYERS, DIGITAL_LAYERS, layer_table.SIZE_RANGES)


def row(point: NetworkSettings, tally: Tally) -> Row:
    """Return the point's row of results.csv: the model's metric at each stage, and the price."""
    name = metrics.column_name(point.metric)
    after = (f"{stage}_{name}" for stage in STAGES if stage != "faulty")
    row = point.columns(tally, "healthy", partial(_row, point, tally), f"faulty_{name}", after)
    row |= silent_errors.columns(point.tolerance, tally, point.sample(tally, "healthy"))
    if point.answers_are_classes:
        row["tolerated_error"] = None
    return row


def tail_rows(point: NetworkSettings, tally: Tally) -> list[Row]:
    """Return the point's rows of tail.csv."""
    return silent_errors.tail_rows(point.tolerance, tally, point.sample(tally, "healthy"))


def layer_rows(point: NetworkSettings, tally: Tally) -> list[Row]:
    """Return the point's rows of layers.csv."""
    return layer_table.rows(tally, point.sample(tally, "healthy"))


def _row(point: NetworkSettings, tally: Tally, sample: ChipSample) -> Row:
    row: Row = {}
    name = metrics.column_name(point.metric)
    for stage in filter(tally.sums.__contains__, STAGES):
        if point.metric in metrics.COUNTED:
            row[f"{stage}_right"] = int(tally.moments(stage).x)
        row |= at_stage(sample, stage, point.metric).columns(f"{stage}_{name}")
    for stage in filter(tally.sums.__contains__, ("corrected", "repaired")):
        row |= won_back(sample, f"won_back_{stage}", point.metric).columns(f"{stage}_won_back")
    if "error_healthy_bare" in tally.sums:  # Runs of earlier releases have no output errors.
        row |= _output_errors(sample, tally)
    row |= {"faults_per_chip": float(sample.average("faults")), "no_interval": sample.shortfall}
    facts = {key: fact for key, fact in tally.facts.items() if key not in _NO_COLUMNS}
    row |= point.repair_columns(tally) | facts | point.cost_columns(tally, sample)
    if ANALOG_LAYERS in tally.facts:  # A run of release 0.1.0 has none.
        row["layer_errors"] = _layer_errors(sample, tally)
    return row


def won_back(sample: ChipSample, tallied: str, metric: str) -> Estimate:
    """Estimate how much of the harm that faults do to `metric` is undone by protection, as a share.

    `tallied` is that share's name in the tally. The estimate is unknown if the faults did no harm.
    """
    # A loss is a fall in accuracy, but a rise in perplexity. A user's metric may go either way.
    loss = sample.average(tallied)[2]
    name = metrics.column_name(metric)
    has_lost = {metrics.PERPLEXITY: loss < 0, "score": loss != 0}.get(name, loss > 0)
    return sample.share(tallied) if has_lost else UNKNOWN


def at_stage(sample: ChipSample, stage: str, metric: str) -> Estimate:
    """Estimate the model's metric, with its interval, at a `stage` such as healthy or faulty."""
    healthy = sample.of_healthy_chips("healthy")
    if metric in metrics.COUNTED:
        return clustered_rate(healthy) if stage == "healthy" else sample.rate(stage)
    mean = mean_ratio(healthy)
    if stage != "healthy":
        mean = sample.mean(
            stage, healthy="healthy", unprotected="faulty", rises=metric == metrics.PERPLEXITY
        )
    return Estimate(*(None if end is None else metrics.from_mean(end, metric) for end in mean))


def _output_errors(sample: ChipSample, tally: Tally) -> Row:
    """The RMS error of the model's outputs at each stage, as a share of their size."""
    healthy = "error_healthy_bare"
    row: Row = mean_ratio(sample.of_healthy_chips(healthy)).sqrt().columns(healthy)
    for stage in ("unprotected", "corrected", "repaired"):
        if (name := f"error_{stage}") in tally.sums:
            # Copies and training can leave less error than a healthy chip with no protection has.
            square = sample.mean(
                name, healthy=healthy, unprotected="error_unprotected", rises=False
            )
            row |= square.sqrt().columns(name)
    return row


def _layer_errors(sample: ChipSample, tally: Tally) -> dict[str, dict[str, float]]:
    """For each layer and stage: the RMS change in the model's outputs, as a share of their size."""
    stages = [stage for stage in STAGES if f"layer_errors_{stage}" in tally.sums]
    squares = np.array([sample.average(f"layer_errors_{stage}") for stage in stages])
    return {
        name: dict(zip(stages, map(math.sqrt, by_stage), strict=True))
        for name, by_stage in zip(tally.facts[ANALOG_LAYERS], squares.T, strict=True)
    }
