"""Silent errors and the tail: from each chip's `Census` to results.csv and tail.csv."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.campaign.pairs import Measured
from sim.campaign.sample import ChipSample
from sim.campaign.statistics import UNKNOWN, Estimate, clustered_rate
from sim.campaign.tally import Tally
from sim.experiments.chips.census import (
    BY_ALARM,
    BY_TRANSIENT,
    FLAGGED,
    HANDLED,
    Census,
    error_sizes,
)
from sim.experiments.chips.tolerance import Tolerance
from sim.report.content import Row

#: The rates that have an interval and are also given in FIT, by the start of their columns' names.
RATES = ("silent", "unprotected_silent", "flagged_reads", "corrected_reads")
#: The counts of ordinary reads that go with them.
COUNTS = ("silent_reads", "unprotected_silent_reads", "flagged_reads", "corrected_reads")
_WITH_A_FLOOR = RATES[:2]
_CURVES = ("share", "silent_share", "unprotected_share")
# A FIT is one failure in 10⁹ hours.
_FIT_SECONDS = 3600e9
# What a tally puts before the names of this module.
_OWN = "reads/"


class ChipFigures(NamedTuple):
    """One chip's rates and tails, by their names."""

    #: Each one's estimate, and the sum of the squared weights that make it up.
    shares: dict[str, Floats]
    squares: dict[str, Floats]
    #: For each rate, the weight that an event would have if one had been seen.
    unseen: dict[str, float]
    #: The number of ordinary reads.
    reads: float
    #: The silently wrong reads among those with no fault, and the number of those.
    floor: tuple[float, float]
    #: The tolerance's unit, in the outputs' units.
    unit: float


def add_chip(
    tally: Tally,
    protected: Census,
    unprotected: Census,
    *,
    reads: float,
    floor: tuple[float, float],
    near_floors: Sequence[Floats],
    reads_per_s: float,
    lasting_weights: tuple[float, float] | None,
) -> None:
    """Add one chip's closed censuses to its `tally`.

    - `reads`: the number of distinct ordinary reads, which is the same on every chip.
    - `floor`: the silently wrong reads among those with no fault, and the number of those.
    - `near_floors`: `near_floor_of` each census in turn, as far as its rate's interval needs it.
    - `reads_per_s`: the rate of reads at which FIT is counted.
    - `lasting_weights`: if the chip has lasting faults, the weight of a read that one may spoil, in
      each of the two censuses.
    """
    at = _index_of(protected.scale.tolerance)
    lasting, bare_lasting = lasting_weights or (0.0, 0.0)
    by_faults = max(protected.transient_weight, lasting)
    by_any_alarm = max(by_faults, protected.alarm_weight)
    unseen = {
        "silent": max(by_faults, protected.harmful_alarm_weight),
        "unprotected_silent": max(unprotected.transient_weight, bare_lasting),
        "flagged_reads": by_any_alarm,
        "corrected_reads": by_any_alarm,
        "not_right": by_any_alarm,
        "silent_false_alarm": protected.alarm_weight * protected.alarms_can_harm,
    }
    shares = _figures(protected.shares, unprotected.shares, at)
    squares = _figures(protected.squares, unprotected.squares, at)
    counts = _figures(protected.counts, unprotected.counts, at)
    figures = ChipFigures(shares, squares, unseen, reads, floor, protected.scale.unit)
    add_figures(tally, figures, reads_per_s=reads_per_s, counts_alarms=lasting_weights is None)
    tally.add(f"{_OWN}counts", [counts[name][0] for name in RATES])
    for name, counts_beyond in zip(_WITH_A_FLOOR, near_floors, strict=False):
        tally.add(f"{_OWN}near_floor/{name}", counts_beyond)
    if math.isfinite(guarantee := _guarantee(protected.chip)):
        tally.add(f"{_OWN}guarantee", guarantee)


def add_figures(
    tally: Tally, figures: ChipFigures, *, reads_per_s: float, counts_alarms: bool
) -> None:
    """Add one chip's `figures` to its `tally`, for a matrix or for a model.

    `counts_alarms` says whether the harm of false alarms could be told from that of faults.
    """
    for name, share in figures.shares.items():
        tally.add_weighted(f"{_OWN}weighted/{name}", share, figures.squares[name])
    for name, weight in figures.unseen.items():
        tally.add(f"{_OWN}unseen/{name}", weight)
        tally.add_unit(
            _OWN + name, min(figures.shares[name][0], 1.0) * figures.reads, figures.reads
        )
    tally.add_unit(f"{_OWN}floor", *figures.floor)
    tally.add(f"{_OWN}unit", figures.unit)
    tally.add(f"{_OWN}per_s", reads_per_s)
    tally.add(f"{_OWN}lasting", not counts_alarms)


def floor_of(census: Census, table: Floats) -> tuple[float, float]:
    """The silently wrong reads among those with no transient or false alarm, and all of those.

    `table` is the census's `counts`, or those that are `pending`.
    """
    rest = table[~(BY_TRANSIENT | BY_ALARM)]
    wrong = rest[:, :FLAGGED, _index_of(census.scale.tolerance) + 1 :]
    return float(wrong.sum()), float(rest.sum())


def near_floor_of(census: Census, table: Floats) -> Floats:
    """How near the reads with no transient or false alarm have come to the tolerance.

    That is their number, and then how many are silently off by more than each of the `error_sizes`
    below the tolerance. `table` is as for `floor_of`.
    """
    by_size = table[~(BY_TRANSIENT | BY_ALARM), :FLAGGED].sum(axis=(0, 1))
    return np.cumsum(by_size[::-1])[::-1][: _index_of(census.scale.tolerance) + 1]


def columns(tolerance: Tolerance, tally: Tally, sample: ChipSample) -> Row:
    """Return the columns of results.csv on silent errors. A run that has none leaves them empty."""
    is_known = _is_known(tally, sample)
    rates = {
        name: _rate(name, tally, sample) if is_known else UNKNOWN
        for name in (*RATES, "not_right", "silent_false_alarm")
    }
    if is_known and tally.sums[f"{_OWN}lasting"]:  # Then an alarm need not be a false one.
        rates["silent_false_alarm"] = UNKNOWN
    value, low, high = (None if end is None else 1 - end for end in rates.pop("not_right"))
    rates["right_reads"] = Estimate(value, high, low)
    rates["silent_floor"] = clustered_rate(tally.moments(f"{_OWN}floor")) if is_known else UNKNOWN
    for name in _WITH_A_FLOOR:
        value, low, high = rates[name]
        if high is not None and f"{_OWN}near_floor/{name}" in tally.sums:
            by_noise = _extrapolated_floor(tolerance, tally.sums[f"{_OWN}near_floor/{name}"])
            high += min(by_noise, rates["silent_floor"].high or 0.0)
            rates[name] = Estimate(value, low, min(high, 1.0))
    row: Row = {}
    for name, rate in rates.items():
        row |= rate.columns(name, "_rate")
    silent = row["silent_rate"]
    harm = row["silent_false_alarm_rate"]
    row["silent_false_alarm_share"] = harm / silent if silent and harm is not None else None
    reads_per_s = float(sample.average(f"{_OWN}per_s")) if is_known else None
    for name in RATES:
        fits = (end and end * (reads_per_s or 0) * _FIT_SECONDS for end in rates[name])
        row |= Estimate(*fits).columns(f"{name}_fit")
    row["fit_reads_per_s"] = reads_per_s
    row["tolerated_error"] = tolerance.size * _unit(sample) if is_known else None
    return row


def count_columns(tally: Tally, sample: ChipSample) -> Row:
    """Return the plain counts of the ordinary reads, with no weights."""
    if not _is_known(tally, sample):
        return dict.fromkeys(("counted_reads", *COUNTS))
    counts = map(int, tally.sums[f"{_OWN}counts"])
    row = {"counted_reads": int(tally.moments(f"{_OWN}silent").y)}
    return row | dict(zip(COUNTS, counts, strict=True))


def measured(sample: ChipSample, row: Row, name: str) -> Measured:
    """One of the `RATES` with the chips behind it, for `sim.campaign.pairs.difference`."""
    estimate = Estimate(*(row[name + end] for end in ("_rate", "_low", "_high")))
    return Measured(estimate, sample, _OWN + name, float)


def tail_rows(tolerance: Tolerance, tally: Tally, sample: ChipSample) -> list[Row]:
    """Return a point's rows of tail.csv, up to the first size that no read has exceeded."""
    if not _is_known(tally, sample):
        return []
    rates = ("not_right", "silent", "unprotected_silent")
    curves = {
        curve: sample.weighted_rates(f"{_OWN}weighted/{curve}", _unseen(rate, sample))
        for curve, rate in zip(_CURVES, rates, strict=True)
    }
    has_guarantee = f"{_OWN}guarantee" in tally.sums
    guarantee = float(sample.average(f"{_OWN}guarantee")) if has_guarantee else None
    unit = _unit(sample)
    rows = []
    for index, size in enumerate(error_sizes(tolerance).tolist()):
        row: Row = {"error": size * unit, "sigmas": None if tolerance.absolute else size}
        for curve, estimates in curves.items():
            estimate = estimates[index]
            if sample.has_random_faults or not estimate.high:
                estimate = Estimate(estimate.value, None, None)
            row |= estimate.columns(curve)
        rows.append(row | {"guarantee": guarantee})
        if size >= tolerance.size and not any(row[curve] for curve in _CURVES):
            break
    return rows


def _figures(protected: Floats, unprotected: Floats, at: int) -> dict[str, Floats]:
    """Add up two censuses' tables to the tail's curves, and to the rates at size number `at`."""

    def beyond(table: Floats) -> Floats:
        return np.cumsum(table.sum(axis=(0, 1))[::-1])[-2::-1]

    silent = beyond(protected[:, :FLAGGED])
    bare = beyond(unprotected)
    rates = {
        "silent": silent[at],
        "unprotected_silent": bare[at],
        "flagged_reads": protected[:, FLAGGED].sum(),
        "corrected_reads": protected[:, HANDLED, : at + 1].sum(),
        "silent_false_alarm": protected[BY_ALARM, :FLAGGED, at + 1 :].sum(),
    }
    rates["not_right"] = rates["silent"] + rates["flagged_reads"] + rates["corrected_reads"]
    curves = dict(zip(_CURVES, (beyond(protected), silent, bare), strict=True))
    return {name: np.array([rate]) for name, rate in rates.items()} | curves


def _rate(name: str, tally: Tally, sample: ChipSample) -> Estimate:
    """One rate, whose interval allows for unseen reads, and for unseen chips if those differ."""
    ((value, low, high),) = sample.weighted_rates(f"{_OWN}weighted/{name}", _unseen(name, sample))
    if low is None or high is None:
        return Estimate(value, None, None)
    if sample.has_random_faults:
        by_chips = sample.rate(_OWN + name)
        low = min(low, by_chips.low or 0.0)
        high = max(high, by_chips.high or 0.0)
    if not high and name != "silent_false_alarm":  # No read had a fault, so the floor is all.
        return clustered_rate(tally.moments(_OWN + name))
    return Estimate(value, low, high) if high else Estimate(value, None, None)


def _extrapolated_floor(tolerance: Tolerance, near_floor: Floats) -> float:
    """A generous estimate of the share of the reads that noise alone takes beyond the tolerance.

    A sample can miss such reads though they outnumber all other silent errors. So the share q
    beyond the largest size x that was exceeded is carried on to the tolerance t, as q to the power
    (t/x)². The tail of Gaussian noise falls faster than that.
    """
    reads, *beyond = near_floor
    if not (seen := int(np.count_nonzero(beyond))):
        return 0.0
    power = (tolerance.size / error_sizes(tolerance)[seen - 1]) ** 2
    return float((beyond[seen - 1] / reads) ** power)


def _is_known(tally: Tally, sample: ChipSample) -> bool:
    """Whether every chip has had its census, which those of earlier releases have not."""
    return f"{_OWN}silent" in tally.sums and tally.moments(f"{_OWN}silent").units == sample.chips


def _unseen(name: str, sample: ChipSample) -> float:
    return float(sample.average(f"{_OWN}unseen/{name}"))


def _unit(sample: ChipSample) -> float:
    return float(sample.average(f"{_OWN}unit"))


def _index_of(tolerance: Tolerance) -> int:
    return int(np.searchsorted(error_sizes(tolerance), tolerance.size))


def _guarantee(chip: Accelerator) -> float:
    """The chip's largest Δ in the outputs' units, or infinity if its thresholds prove none."""
    if not all(tile.code and tile.decoder().proven for tile in chip.tiles):
        return math.inf
    largest = max(tile.decoder().guarantee * tile.scales.max() for tile in chip.tiles)
    return float(largest * chip.dac.full_scale * chip.hardware.word_shares.max())
