"""The rates of a `threshold_sweep`, for results.csv and for its stopping rules."""

from sim.campaign.statistics import UNKNOWN, Estimate, binomial_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.experiments import base, search
from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.report.content import Row


def stop_reason(point: ThresholdSweepSettings, tally: Tally) -> str | None:
    """The stopping rule that the point has met, if any."""
    if point.search:
        if point.budget.precision is None:
            return None
        return point.budget.reason(0, search.smallest_located(tally, point.search))
    watched = point.rare_event if point.sampling == "importance" else point.budget.watch
    return point.budget.reason(float(tally.sums[watched]), _rate(point, tally, watched))


def row(point: ThresholdSweepSettings, tally: Tally) -> Row:
    """Return the point's row of results.csv: each decoder outcome's count and rate.

    For a search, the row has the smallest reliably located outlier instead.
    """
    if point.search:
        smallest = search.smallest_located(tally, point.search)
        return smallest.columns("smallest_located") | tally.facts
    row: Row = {name: int(tally.sums[name]) for name in base.COUNTS}
    for name in base.COUNTS:
        row |= _rate(point, tally, name).columns(name, "_rate")
    if point.decoder.verify:
        row |= _candidate_columns(tally)
    return row | tally.facts


def _candidate_columns(tally: Tally) -> Row:
    """Return the columns of `verify`. Their shares are of the words that raised an alarm."""
    alarms = int(tally.sums["alarms"])
    explained = alarms - int(tally.sums["unexplained"])
    row: Row = {
        "alarms": alarms,
        "mean_candidates": float(tally.sums["candidates"] / explained) if explained else None,
    }
    for name in ("ambiguous", "left_behind"):
        row[name] = count = int(tally.sums[name])
        row |= (binomial_rate(count, alarms) if alarms else UNKNOWN).columns(name, "_share")
    return row


def _rate(point: ThresholdSweepSettings, tally: Tally, name: str) -> Estimate:
    if point.sampling == "plain":
        return binomial_rate(float(tally.sums[name]), float(tally.sums["trials"]))
    # The counts are of the tilted noise. Only the event that it was tilted for has a rate.
    rate = mean_ratio(tally.moments("weighted"))
    if name != point.rare_event or not rate.value or rate.low is None or rate.high is None:
        return UNKNOWN
    return Estimate(min(rate.value, 1.0), min(max(rate.low, 0.0), 1.0), min(rate.high, 1.0))
