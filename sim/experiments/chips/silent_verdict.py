"""The sentences of a verdict on silent errors. The table beside it has the figures."""

from sim.experiments.chips.comparison import Entry
from sim.experiments.chips.judging import (
    TOO_FEW,
    cost_of,
    locates,
    name_of,
    rounded_energy,
    subject_of,
)
from sim.experiments.chips.silent_ranking import (
    adds_silent_errors,
    cuts_silent_errors,
    flags_many,
    is_far_better,
    keeps_working,
    ranked_rate,
    rate_words,
    silent_change,
    surely_cuts_silent_errors,
)
from sim.report.numbers import listed


def on_success(best: Entry) -> str:
    """The verdict's first sentence if silent errors have chosen `best`."""
    if surely_cuts_silent_errors(best.row):
        return f"{subject_of(best)} cuts {silent_change(best.row)}."
    return f"{subject_of(best)} seems to cut {silent_change(best.row)}, {TOO_FEW}."


def on_failure(least_bad: Entry) -> str:
    """The verdict's first sentence if silent errors decide, and no protection halves them."""
    verb = "raises" if adds_silent_errors(least_bad.row) else "takes"
    effect = "does little" if surely_cuts_silent_errors(least_bad.row) else "does not help"
    return f"{subject_of(least_bad)} {effect} here: it {verb} {silent_change(least_bad.row)}."


def on_harm(entries: list[Entry]) -> list[str]:
    """A sentence on those of the protections that add silent errors, if any does."""
    harmful = [name_of(entry) for entry in entries if adds_silent_errors(entry.row)]
    return [f"Silent errors become more frequent with {listed(harmful, most=2)}."] * bool(harmful)


def on_flags(entry: Entry) -> list[str]:
    """A sentence on the reads that a protection flags, if they are a large part of its effect."""
    if not flags_many(entry.row):
        return []
    rate = rate_words(entry.row, "flagged_reads")
    return [f"{subject_of(entry)} flags {rate} of the reads, which it cannot correct."]


def on_fewer(chosen: Entry, fewest: Entry | None) -> list[str]:
    """A sentence on the protection with the `fewest` silent errors, if it beats the `chosen`."""
    if (
        fewest
        and chosen.row.get("silent_rate") is not None
        and is_far_better(fewest.row, chosen.row)
    ):
        return [f"{subject_of(fewest)} leaves fewer than half as many silent errors."]
    return []


def on_rivals(best: Entry, entries: list[Entry]) -> list[str]:
    """Sentences on the cheapest protection that helps, and on whether a checksum is enough."""
    sentences = []
    helping = [entry for entry in entries if cuts_silent_errors(entry.row)]
    cheapest = min(helping, key=cost_of)
    if rounded_energy(cheapest) < rounded_energy(best):
        sentences.append(f"{subject_of(cheapest)} is the cheapest that helps.")
    locating = [entry for entry in entries if locates(entry) and keeps_working(entry.row)]
    checksums = [e for e in helping if e.protection.setting("code") and not locates(e)]
    if not (locating and checksums):
        return sentences
    with_checksum = min((entry.row for entry in checksums), key=ranked_rate)
    better = [e for e in locating if is_far_better(e.row, with_checksum)]
    if not better:
        return [
            *sentences,
            "A checksum is enough here: no code that locates halves what it leaves.",
        ]
    if equal := [name_of(entry) for entry in locating if not any(entry is e for e in better)]:
        sentences.append(f"A checksum leaves at most twice as many errors as {listed(equal)}.")
    rival = min(better, key=cost_of)
    if rival is not best:
        sentences.append(
            f"{subject_of(rival)} is the cheapest code that halves what a checksum leaves."
        )
    return sentences
