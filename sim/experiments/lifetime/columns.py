"""The figures of a `lifetime` campaign, for results.csv and life.csv."""

from functools import partial

import numpy as np

from sim.campaign.sample import DESIGN, ChipSample
from sim.campaign.statistics import Estimate, binomial_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.experiments.chips import silent_errors
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.setup_story import ANALOG_LAYERS, DIGITAL_LAYERS, TAKES_TOKENS
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.lifetime.work import SURVIVAL_TIMES
from sim.experiments.network import metrics
from sim.experiments.network.columns import at_stage, won_back
from sim.report.content import Row

_ERRORS = ("unprotected", "unprotected_mean", "end", "mean", "worst")
_NO_COLUMNS = (DESIGN, ANALOG_LAYERS, DIGITAL_LAYERS, TAKES_TOKENS)


def row(point: LifetimeSettings, tally: Tally) -> Row:
    """Return the point's row of results.csv: output errors, survival, time to failure and price."""
    of_sample = partial(_row, point, tally)
    row = point.columns(tally, "error_healthy", of_sample, "error_unprotected", ["error_end"])
    row |= silent_errors.columns(point.tolerance, tally, sample_of(point, tally))
    if point.answers_are_classes:
        row["tolerated_error"] = None
    return row


def tail_rows(point: LifetimeSettings, tally: Tally) -> list[Row]:
    """Return the point's rows of tail.csv, which hold for all the reads of a life."""
    return silent_errors.tail_rows(point.tolerance, tally, sample_of(point, tally))


def _row(point: LifetimeSettings, tally: Tally, sample: ChipSample) -> Row:
    row: Row = {"output_rms": mean_ratio(tally.moments("output")).sqrt().value}
    for name in ("error_healthy", "error_healthy_bare"):
        row |= mean_ratio(sample.of_healthy_chips(name)).sqrt().columns(name)
    for name in _ERRORS:
        row |= _error(sample, f"error_{name}").columns(f"error_{name}")
    for prefix in ("", "unprotected_"):
        survived = _share(point, sample, sample.value(f"{prefix}survived_share") or 0.0)
        row |= survived.columns(f"{prefix}survived_share")
        row |= _mean_life(point, sample, prefix).columns(f"{prefix}years_to_failure")
        row |= _median_life(point, sample, prefix).columns(f"{prefix}median_years_to_failure")
    row["dead_share"] = float(sample.average("dead_share"))
    row["writes_per_device"] = float(sample.average("by_checkpoint/writes_per_device")[-1])
    if point.model is not None:
        name = metrics.column_name(point.metric)
        for stage, called in (("healthy", "healthy"), ("faulty", "unprotected"), ("end", "end")):
            row |= at_stage(sample, stage, point.metric).columns(f"{called}_{name}")
        row |= won_back(sample, "won_back", point.metric).columns("won_back")
    row |= {"faults_per_chip": float(sample.average("faults")), "no_interval": sample.shortfall}
    facts = {name: fact for name, fact in tally.facts.items() if name not in _NO_COLUMNS}
    return row | facts | point.cost_columns(tally, sample)


def checkpoint_rows(point: LifetimeSettings, tally: Tally) -> list[Row]:
    """Return the point's rows of life.csv: error, survival and price at each checkpoint."""
    sample = sample_of(point, tally)
    life = point.life
    rows = []
    kept = {
        name.removeprefix("by_checkpoint/"): sample.average(name).tolist()
        for name in tally.sums
        if name.startswith("by_checkpoint/")
    }
    for number in range(life.checkpoints):
        row: Row = {"checkpoint": number + 1, "years": life.years * (number + 1) / life.checkpoints}
        for name in ("error", "error_unprotected"):
            row |= _error(sample, f"{name}@{number}").columns(name)
        figures = {name: values[number] for name, values in kept.items()}
        for name in ("survived_share", "unprotected_survived_share"):
            row |= _share(point, sample, figures.pop(name)).columns(name)
        for prefix in ("", "unprotected_") if point.model is not None else ():
            score = metrics.from_mean(figures.pop(f"{prefix}score"), point.metric)
            row[prefix + metrics.column_name(point.metric)] = score
        rows.append(
            row | {"faults_per_chip": figures.pop("faults")} | dict.fromkeys(PRICES) | figures
        )
    return rows


def sample_of(point: LifetimeSettings, tally: Tally) -> ChipSample:
    """Wrap a lifetime point's tally in a `ChipSample`, which computes estimates and intervals."""
    return point.sample(tally, "error_healthy")


def _error(sample: ChipSample, name: str) -> Estimate:
    # Rewriting draws new programming error, so a repaired chip may be better than it was when new.
    squared = sample.mean(
        name, healthy="error_healthy", unprotected="error_unprotected", rises=False
    )
    return squared.sqrt()


def _share(point: LifetimeSettings, sample: ChipSample, share: float) -> Estimate:
    """Attach a binomial confidence interval to `share`, a fraction of the simulated chips.

    Under stratified sampling the chips have unequal weights, so no interval is given.
    """
    if point.is_stratified:
        return Estimate(float(share), None, None)
    return binomial_rate(round(share * sample.chips), sample.chips)


def _mean_life(point: LifetimeSettings, sample: ChipSample, prefix: str) -> Estimate:
    """Estimate the mean years to failure, with its confidence interval.

    A chip that never fails counts as failing at the end of the life, so this is a lower bound.
    `prefix` is "" for the protected chips, or "unprotected_".
    """
    share = sample.rate(f"{prefix}share_of_life")
    return Estimate(*(None if end is None else end * point.life.years for end in share))


def _median_life(point: LifetimeSettings, sample: ChipSample, prefix: str) -> Estimate:
    """The median years to failure, with Brookmeyer and Crowley's interval (1982)."""
    shares, firsts = np.unique(sample.average(f"{prefix}survivors"), return_index=True)
    bands = [_share(point, sample, share) for share in shares]

    def crossing(end: int) -> float | None:
        below = [at for at, band in zip(firsts, bands, strict=True) if (band[end] or 0) <= 0.5]
        is_known = below and bands[0][end] is not None
        if not is_known:
            return None
        return float(point.life.years * SURVIVAL_TIMES[first]) if (first := min(below)) else 0.0

    return Estimate(*map(crossing, range(3)))
