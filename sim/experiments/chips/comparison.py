"""Group a campaign's points so that protections are compared under the same faults."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from crossbar.settings import Protects, marked_keys
from sim.accelerator.settings.protection import Protection, Technique
from sim.advice import Changes
from sim.campaign.pairs import Measured, difference
from sim.campaign.statistics import UNKNOWN, Estimate
from sim.experiments.chips.settings import CODE_NAMES, COSTS, PRICES
from sim.plugins import short_name
from sim.report import wording
from sim.report.content import Row
from sim.report.sweep_view import Result, grouped, is_numeric
from sim.report.wording import PROTECTION

#: A protection helps if it takes at least this share off the output error.
WORTHWHILE = 0.1
#: Errors this close count as equal, and the cheaper protection wins.
TIE = 0.05
# Unprotected chips whose figures differ by more than this share did not meet the same faults.
_EVEN = 0.02
# With more entries than this, differences.csv sets each only against the unprotected chip.
_MOST_IN_PAIRS = 24


class Entry(NamedTuple):
    """One protection's result in a comparison, such as its error, with a confidence interval."""

    #: The protection's name, with its settings where the name alone would be ambiguous.
    label: str
    value: float
    low: float | None
    high: float | None
    #: Its columns of results.csv, which hold its price. The unprotected chip's are all zeros.
    row: Row
    protection: Protection = Protection()
    #: The same chips with no protection. Entries can differ in this: of a fixed count of faults,
    #: the fewer fall on the weights, the more devices a protection adds.
    unprotected: Entry | None = None
    #: The figure before it was divided by the comparison's unit, with the chips that gave it.
    measured: Measured | None = None
    #: The figure's change from that of the same chips with no protection.
    change: Estimate = UNKNOWN

    @property
    def is_significant(self) -> bool:
        """Whether the 95% intervals show that the protection changes the figure."""
        if self.change.low is not None and self.change.high is not None:
            return self.change.low * self.change.high > 0
        if self.unprotected is None:
            return False
        return self._is_below(self.unprotected) or self.unprotected._is_below(self)

    def _is_below(self, other: Entry) -> bool:
        return self.high is not None and other.low is not None and self.high < other.low


class Comparison(NamedTuple):
    """Several protections, compared under the same faults. The first entry is unprotected."""

    #: What sets these faults apart from the campaign's others, in words.
    title: str
    entries: list[Entry]
    results: list[Result[Any]]
    #: What the entries' figures have been divided by.
    unit: float = 1.0

    @property
    def name(self) -> str:
        """The `title`, or other words if these are the faults of the config with no change."""
        return self.title or "as given"

    def gap(self, first: Entry, second: Entry) -> Estimate:
        """The first entry's figure less the second's, with the interval of that difference."""
        if not (first.measured and second.measured):
            return Estimate(first.value - second.value, None, None)
        gap = difference(first.measured, second.measured)
        return Estimate(*(None if end is None else end / self.unit for end in gap))

    @property
    def is_uneven(self) -> bool:
        """Whether the compared protections faced unequal faults, which makes the comparison unfair.

        True if any entry's unprotected figure differs from the first entry's by more than 2%.
        """
        first = self.entries[0].value
        others = (entry.unprotected.value for entry in self.entries if entry.unprotected)
        return any(abs(value - first) > _EVEN * abs(first) for value in others)


def repair_to_try(results: Sequence[Result[Any]]) -> Changes:
    """Return a `repair` config section to suggest, which is valid for every point's code."""
    if all(result.config.code.family not in ("none", "detection") for result in results):
        return {"repair": {}}
    return {"repair": {"reference": "weights"}}


def final_error(row: Row) -> str:
    """Return the name of the row's column of final error: after repair, or else correction."""
    return "error_repaired" if "error_repaired" in row else "error_corrected"


def by_protection(results: Sequence[Result[Any]]) -> Sequence[Result[Any]]:
    """Relabel results so that all swept protection settings become one key, `protection`.

    A number that is swept within one protection, such as the decoder's Δ/δ, stays a key of its own,
    so that it can be a plot's axis. Results that all have one protection are returned unchanged.
    """
    names = _names(results)
    if len({*names}) < 2:
        return results
    keys = _swept_protecting_keys(results)
    named = [
        replace(result, swept=result.swept | {PROTECTION: name})
        for result, name in zip(results, names, strict=True)
    ]
    axes = []
    if any(len(namesakes) > 1 for namesakes in grouped(named, *keys).values()):
        axes = [key for key in keys if is_numeric(result.swept.get(key) for result in results)]
    merged_keys = {*keys} - {*axes}
    protections = [_with_only(result, {*merged_keys, PROTECTION}) for result in named]
    return [
        _with_only(
            replace(result, swept=result.swept | {PROTECTION: label}),
            result.swept.keys() - merged_keys | {PROTECTION},
        )
        for result, label in zip(named, labels(protections), strict=True)
    ]


def _with_only(result: Result[Any], keys: set[str]) -> Result[Any]:
    """Return `result` with only those of its swept values that have these `keys`."""
    return replace(result, swept={key: it for key, it in result.swept.items() if key in keys})


def on_the_same_faults(results: Sequence[Result[Any]]) -> dict[str, list[Result[Any]]]:
    """Group the points that differ only in their protection, keyed by the other swept values."""
    return grouped(results, *_swept_protecting_keys(results))


def comparisons(
    results: Sequence[Result[Any]],
    unprotected: str,
    protected: Callable[[Row], str],
    unit: Callable[[Row], float] | None = None,
) -> list[Comparison]:
    """Return a `Comparison` for each group of points that differ only in their protection.

    `unprotected` and `protected(row)` name the columns of results.csv to compare, such as the error
    without and with protection. `unit(row)` gives a value to divide them by, such as a healthy
    chip's error. It is taken from the group's least protected point.
    """
    compared = []
    for title, group in on_the_same_faults(results).items():
        plainest = min(group, key=lambda r: (r.config.spec.has_code, r.row["extra_columns"]))
        size = unit(plainest.row) if unit else 1.0
        first = unprotected_entry(plainest.row, unprotected, size)
        entries = [_with_its_chips(first, plainest, unprotected)]
        for result, label in zip(group, labels(group), strict=True):
            if protection := result.config.protection:
                column = protected(result.row)
                entry = _entry(label, result.row, column, size)._replace(
                    protection=protection,
                    unprotected=unprotected_entry(result.row, unprotected, size),
                )
                entries.append(_with_its_chips(entry, result, column))
        if len(entries) > 1:
            compared.append(Comparison(title, entries, group, size))
    return compared


def differences(compared: Sequence[Comparison], figure: str) -> list[Row]:
    """Return the rows of differences.csv: pairwise differences between protections.

    `figure` is the name of the compared quantity, such as the RMS output error.
    """
    return [
        {"setting": comparison.title, "figure": figure}
        | {"first": first.label, "second": second.label}
        | comparison.gap(first, second).columns("difference")
        for comparison in compared
        for second, first in itertools.combinations(comparison.entries, 2)
        if second is comparison.entries[0] or len(comparison.entries) <= _MOST_IN_PAIRS
    ]


def labels(group: Sequence[Result[Any]]) -> list[str]:
    """The name of each point's protection, with its settings if another point has that name too."""
    keys = _swept_protecting_keys(group)
    names = _names(group)
    return [
        _with_settings(
            name, result, [r for r, n in zip(group, names, strict=True) if n == name], keys
        )
        if names.count(name) > 1
        else name
        for result, name in zip(group, names, strict=True)
    ]


def _names(results: Sequence[Result[Any]]) -> list[str]:
    """The name of each point's protection. "Code" gets its family if the points have several."""
    if all(PROTECTION in result.swept for result in results):
        return [result.swept[PROTECTION] for result in results]
    families = {result.config.code.family for result in results}
    if len(families - {"none", *CODE_NAMES}) < 2:
        return [result.config.protection.name for result in results]
    return [_with_its_family(result.config.protection) for result in results]


def _with_its_family(protection: Protection) -> str:
    """A protection's name, with the family before a code that is only called "code"."""
    techniques = []
    for technique in protection.techniques:
        name = technique.name
        if technique.key == "code" and technique.setting.family not in CODE_NAMES:
            name = f"{wording.choice_words(short_name(technique.setting.family))} {name}"
        techniques.append(Technique(technique.key, name))
    return Protection(tuple(techniques)).name


def unprotected_entry(row: Row, column: str, unit: float = 1.0) -> Entry:
    """Return the `Entry` for no protection, whose value is `row[column] / unit` and price zero."""
    free = dict.fromkeys((*PRICES, *COSTS, "extra_columns"), 0)
    free |= {name: value for name, value in row.items() if name.startswith("unprotected_")}
    return _entry(Protection().name, row, column, unit)._replace(row=free)


def _swept_protecting_keys(results: Sequence[Result[Any]]) -> list[str]:
    if not results:
        return []
    # The preset is the chip that protection is added to, so presets are no rivals.
    swept = {key for result in results for key in result.swept} - {"pipeline.preset"}
    protecting = (PROTECTION, *marked_keys(type(results[0].config), Protects))
    return [key for key in swept if any(f"{key}.".startswith(f"{p}.") for p in protecting)]


def _with_settings(
    name: str, result: Result[Any], namesakes: Sequence[Result[Any]], keys: Sequence[str]
) -> str:
    """Return a label such as "name (settings)" that tells a point's protection from `namesakes`.

    `keys` are the swept settings of protection.
    """
    protecting_keys = [
        key for key in keys if any(r.swept.get(key) != result.swept.get(key) for r in namesakes)
    ]
    if not result.swept.keys() & protecting_keys:
        return name
    settings = result.label(*(result.swept.keys() - protecting_keys))
    first_key = next((key for key in result.swept if key in protecting_keys), None)
    # A swept section such as `training` is worded "training (steps 5)", which has the name already.
    if first_key == name and wording.is_bracketed(type(result.config), name, result.swept[name]):
        return settings
    return f"{name} ({settings})"


def _entry(label: str, row: Row, column: str, unit: float) -> Entry:
    ends = row[f"{column}_low"], row[f"{column}_high"]
    low, high = (None if end is None else end / unit for end in ends)
    return Entry(label, row[column] / unit, low, high, row)


def _with_its_chips(entry: Entry, result: Result[Any], column: str) -> Entry:
    """Return `entry` plus each chip's value of `column`, and the change that protection made.

    They are needed for the confidence interval of a difference measured on the same chips.
    """
    change = Estimate(*(result.row.get(f"{column}_change{end}") for end in ("", "_low", "_high")))
    measured = result.config.measured(result.tally, result.row, column)
    return entry._replace(measured=measured, change=change)
