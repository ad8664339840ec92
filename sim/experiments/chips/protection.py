"""For the reports on chips: set the ways of protection that met the same faults side by side."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sim.campaign.pairs import Measured, difference
from sim.campaign.statistics import UNKNOWN, Estimate
from sim.experiments.chips.settings import COSTS, PRICES
from sim.report.content import Row
from sim.report.sweep_view import Result, grouped
from sim.report.wording import PROTECTION

#: Protection helps if it takes at least this share off the output error.
WORTHWHILE = 0.1
#: Errors this close count as equal, and the cheaper way wins.
TIE = 0.05
_EVEN = 0.02
# More ways than this are each set against no protection alone, and not against each other.
_MOST_IN_PAIRS = 24


def repair_to_try(results: Sequence[Result[Any]]) -> str:
    """The `repair` section that every point of the campaign could take, as advice spells it."""
    if all(result.config.code.family not in ("none", "detection") for result in results):
        return "`repair: {}`"
    return "`repair: {reference: weights}`"


def final_error(row: Row) -> str:
    """The column of the error that the chip's user is left with."""
    return "error_repaired" if "error_repaired" in row else "error_corrected"


def _protecting_keys(results: Sequence[Result[Any]]) -> list[str]:
    keys = {key for result in results for key in result.swept}
    protecting = (PROTECTION, *results[0].config.protecting_keys) if results else ()
    return [key for key in keys if any(f"{key}.".startswith(f"{p}.") for p in protecting)]


def by_protection(results: Sequence[Result[Any]]) -> Sequence[Result[Any]]:
    """The points, swept by way of protection in place of its keys, if that tells them apart."""
    keys = _protecting_keys(results)
    named = []
    for result in results:
        others = {key: value for key, value in result.swept.items() if key not in keys}
        named.append(replace(result, swept=others | {PROTECTION: result.config.protection}))
    ways = {result.config.protection for result in results}
    return named if len(ways) > 1 and len({r.label() for r in named}) == len(named) else results


class Way(NamedTuple):
    """One way to protect a chip, with the figure that it leaves and that figure's interval."""

    name: str
    value: float
    low: float | None
    high: float | None
    #: Its columns of results.csv, which hold its price. That of no protection is all zeros.
    row: Row
    #: Its own chips with no protection. A count of faults leaves their weights fewer, the more
    #: devices the protection adds.
    before: Way | None = None
    #: The figure in its own unit, with its chips, and its change from no protection.
    measured: Measured | None = None
    change: Estimate = UNKNOWN

    @property
    def surely_differs(self) -> bool:
        """Whether its chips show that it does not leave the figure as no protection does."""
        if self.change.low is not None and self.change.high is not None:
            return self.change.low * self.change.high > 0
        pairs = [(self, self.before), (self.before, self)] if self.before else []
        return any(a.high is not None and b.low is not None and a.high < b.low for a, b in pairs)


class Comparison(NamedTuple):
    """The ways of protection that met the same faults. The first is no protection at all."""

    #: What sets these faults apart from the campaign's others, in words.
    title: str
    ways: list[Way]
    results: list[Result[Any]]
    #: What the ways' figures have been divided by.
    unit: float = 1.0

    def gap(self, first: Way, second: Way) -> Estimate:
        """The first way's figure less the second's, with the interval of that difference."""
        if not (first.measured and second.measured):
            return Estimate(first.value - second.value, None, None)
        found = difference(first.measured, second.measured)
        return Estimate(*(None if end is None else end / self.unit for end in found))

    @property
    def is_uneven(self) -> bool:
        """Whether the ways' own unprotected chips differ clearly from those of the first."""
        first = self.ways[0].value
        return any(w.before and abs(w.before.value - first) > _EVEN * abs(first) for w in self.ways)


def comparisons(
    results: Sequence[Result[Any]],
    unprotected: str,
    protected: Callable[[Row], str],
    unit: Callable[[Row], float] = lambda row: 1.0,
) -> list[Comparison]:
    """One for each set of faults. `unprotected` names a column, and `protected` picks a row's.

    A whole comparison is in the `unit` of one row, which has as little protection as any.
    """
    found = []
    for title, group in on_the_same_faults(results).items():
        plainest = min(
            group, key=lambda r: (r.config.code.family != "none", r.row["extra_columns"])
        )
        size = unit(plainest.row)
        ways = [_measured(unprotected_way(plainest.row, unprotected, size), plainest, unprotected)]
        for result, name in zip(group, names(group), strict=True):
            if name != "none":
                way = _way(name, result.row, column := protected(result.row), size)
                way = _measured(way, result, column)
                ways.append(way._replace(before=unprotected_way(result.row, unprotected, size)))
        if len(ways) > 1:
            found.append(Comparison(title, ways, group, size))
    return found


def differences(compared: Sequence[Comparison], figure: str) -> list[Row]:
    """The rows of differences.csv. `figure` says what the ways are compared by."""
    return [
        {"setting": each.title, "figure": figure, "first": first.name, "second": second.name}
        | each.gap(first, second).columns("difference")
        for each in compared
        for second, first in itertools.combinations(each.ways, 2)
        if second is each.ways[0] or len(each.ways) <= _MOST_IN_PAIRS
    ]


def _measured(way: Way, result: Result[Any], column: str) -> Way:
    change = Estimate(*(result.row.get(f"{column}_change{end}") for end in ("", "_low", "_high")))
    return way._replace(
        measured=result.config.measured(result.tally, result.row, column), change=change
    )


def on_the_same_faults(results: Sequence[Result[Any]]) -> dict[str, list[Result[Any]]]:
    """The points that differ only in their protection, under a label of what else was swept."""
    return grouped(results, *_protecting_keys(results))


def names(group: Sequence[Result[Any]]) -> list[str]:
    """Each point's protection in words, with its settings where that does not tell it apart."""
    keys, plain = _protecting_keys(group), [result.config.protection for result in group]

    def told_apart(result: Result[Any], name: str) -> str:
        settings = result.label(*(result.swept.keys() - keys))
        return settings if settings.startswith(f"{name} (") else f"{name} ({settings})"

    return [
        told_apart(result, name) if name != "none" and plain.count(name) > 1 else name
        for result, name in zip(group, plain, strict=True)
    ]


def unprotected_way(row: Row, column: str, unit: float = 1.0) -> Way:
    """No protection, which costs nothing, with its figure from a point's `column`."""
    free = dict.fromkeys((*PRICES, *COSTS, "extra_columns"), 0)
    return _way("none", row, column, unit)._replace(row=free)


def _way(name: str, row: Row, column: str, unit: float) -> Way:
    low, high = (
        None if (end := row[column + e]) is None else end / unit for e in ("_low", "_high")
    )
    return Way(name, row[column] / unit, low, high, row)
