"""Rank protections by the silent errors that they leave, for a report's verdict and `recommend`."""

from collections.abc import Callable, Iterable, Sequence

from sim.accelerator import ChipFaultConfig
from sim.report.content import Row
from sim.report.numbers import WithInterval, is_below, number

#: Protection helps if it leaves at most this share of the unprotected chip's silent errors.
WORTHWHILE_SHARE = 0.5
# Rates of silent errors count as equal if they are within this factor, and the cheaper one wins.
_TIE_FACTOR = 2.0
# So do all rates below this share of the unprotected chip's.
_NEGLIGIBLE_SHARE = 1e-3
# The interval of a rate of 0 can reach above rates that were seen, so it counts up to this share.
_MOST_UNSEEN = 0.01
# A rate says little by itself if its interval reaches up to so many times as much.
_VAGUE_FACTOR = 2.5
# Beyond so many times, it says nothing, and only the interval's top is given.
_IDLE_FACTOR = 1e4
# A chip that flags more than this share of its reads has few silent errors, but is of no use.
_MOST_FLAGGED = 0.1
# Flagged reads are worth reporting from this share of the unprotected chip's silent errors on.
_NOTABLE_FLAGS = 0.1


def has_silent_errors(row: Row) -> bool:
    """Whether a point has silent errors to weigh, with or without its protection."""
    return bool(row.get("silent_rate") or row.get("unprotected_silent_rate"))


def ranked_rate(row: Row) -> float:
    """The rate of silent errors by which a protection is ranked.

    If none was seen, it is the top of the interval, so that a small sample wins no comparison.
    """
    unseen = min(row.get("silent_high") or 0, _MOST_UNSEEN * row["unprotected_silent_rate"])
    return float(row["silent_rate"] or unseen)


def is_far_better(row: Row, other: Row) -> bool:
    """Whether `row` has so many fewer silent errors than the `other` that the two do not tie."""
    negligible = _NEGLIGIBLE_SHARE * other["unprotected_silent_rate"]
    return bool(ranked_rate(other) > max(_TIE_FACTOR * ranked_rate(row), negligible))


def silent_tie(best: Row) -> float:
    """How far a rate of silent errors may lie above that of the row `best`, and still tie."""
    negligible = _NEGLIGIBLE_SHARE * best["unprotected_silent_rate"]
    return float(max(_TIE_FACTOR * ranked_rate(best), negligible) - ranked_rate(best))


def keeps_working(row: Row) -> bool:
    """Whether the protected chip still passes most of its reads, and does not just flag them."""
    return (row.get("flagged_reads_rate") or 0) <= _MOST_FLAGGED


def flags_many(row: Row) -> bool:
    """Whether flagged reads are a large part of what a protection does to silent errors."""
    before = row.get("unprotected_silent_rate") or 0
    return (row.get("flagged_reads_rate") or 0) > _NOTABLE_FLAGS * before


def cuts_silent_errors(row: Row) -> bool:
    """Whether a protection at least halves the silent errors of a chip that keeps working."""
    before = row.get("unprotected_silent_rate")
    return bool(before and keeps_working(row) and row["silent_rate"] <= WORTHWHILE_SHARE * before)


def surely_cuts_silent_errors(row: Row) -> bool:
    """Whether the 95% intervals show that a protection makes silent errors rarer."""
    return is_below(row, "silent", "unprotected_silent")


def adds_silent_errors(row: Row) -> bool:
    """Whether the 95% intervals show that a protection makes silent errors more frequent."""
    return is_below(row, "unprotected_silent", "silent")


def silent_errors_decide(
    faults: Iterable[ChipFaultConfig], best: Row, *, mean_improves: bool
) -> bool:
    """Whether to rank by silent errors, given the row of the protection that is `best` by them.

    They decide if all `faults` are transients, which hardly move a mean such as the RMS error.
    Under lasting faults a few chips say little of a rate. Silent errors then decide only if no
    protection improves that mean, and the intervals show their cut.
    """
    return are_all_transients(faults) or (not mean_improves and surely_cuts_silent_errors(best))


def are_all_transients(faults: Iterable[ChipFaultConfig]) -> bool:
    return all(fault.kind == "transient" for fault in faults)


def with_fewest_silent_errors[Item](
    items: Sequence[Item], row_of: Callable[[Item], Row]
) -> list[Item]:
    """Those of the `items` that tie for the fewest silent errors."""
    best = min(map(row_of, items), key=ranked_rate)
    return [item for item in items if not is_far_better(best, row_of(item))]


def rate_words(row: Row, name: str) -> str:
    """A rate of `row` to two digits, with the top of its interval if that lies far above it."""
    rate = row.get(f"{name}_rate")
    high = row.get(f"{name}_high")
    if rate and high and high > _IDLE_FACTOR * rate:
        return f"below {high:.2g}"
    is_vague = rate is not None and high and high > _VAGUE_FACTOR * rate
    words = number(rate, 2)
    return WithInterval.with_remark(words, f"below {high:.2g}") if is_vague else words


def silent_change(row: Row) -> str:
    """A phrase such as "the rate of silent errors from 0.0078 to 0.001"."""
    before, after = (rate_words(row, name) for name in ("unprotected_silent", "silent"))
    return f"the rate of silent errors from {before} to {after}"
