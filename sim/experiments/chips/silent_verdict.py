"""The sentences of a verdict on silent errors."""

from sim.experiments.chips.comparison import Comparison, Entry
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.judging import (
    cost_of,
    energy_of,
    is_cheap,
    locates,
    on_other_presets,
    rounded_energy,
    subject_of,
)
from sim.experiments.chips.price_story import price_words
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
from sim.report.numbers import listed, more_or_less
from sim.report.sweep_view import qualified


def sentences_on(best: Entry, comparison: Comparison, criterion: Criterion) -> list[str]:
    """The verdict's sentences if silent errors have chosen `best`, the most important first."""
    return [
        qualified(comparison.title, _on_fewer_silent_errors(best)),
        *on_other_presets(best.row),
        *_on_flags(best),
        *_on_silent_rivals(best, comparison.entries[1:]),
        f"With {best.label}, {_change(best, criterion)}.",
    ]


def on_failure(least_bad: Entry, title: str) -> list[str]:
    """The verdict's sentences if silent errors decide, and no protection halves them."""
    verb = "raises" if adds_silent_errors(least_bad.row) else "takes"
    effect = f"{silent_change(least_bad.row)}, for {price_words(least_bad.row)}"
    sentence = f"{subject_of(least_bad)} is not worth it here: it {verb} {effect}."
    return [qualified(title, sentence), *_on_flags(least_bad)]


def on_harm(entries: list[Entry], named: Entry) -> list[str]:
    """A sentence on each protection that adds silent errors, but for the one already `named`."""
    harmful = [e for e in entries if e is not named and adds_silent_errors(e.row)]
    return [f"{subject_of(entry)} raises {silent_change(entry.row)}." for entry in harmful]


def _on_fewer_silent_errors(best: Entry) -> str:
    effect = f"{silent_change(best.row)}, for {price_words(best.row)}"
    if not surely_cuts_silent_errors(best.row):
        return f"{subject_of(best)} seems to cut {effect}, but these chips are too few to be sure."
    if is_cheap(best.row):
        return f"{subject_of(best)} is worth it here: it cuts {effect}."
    return f"{subject_of(best)} cuts {effect}."


def remarks(chosen: Entry, fewest: Entry | None) -> list[str]:
    """What the protection that the criterion has `chosen` does to silent errors.

    `fewest` is the one that leaves the fewest, if any halves them.
    """
    row = chosen.row
    if row.get("silent_rate") is None:
        return []
    verb = "raises" if adds_silent_errors(row) else "takes"
    sentences = [f"{subject_of(chosen)} {verb} {silent_change(row)}.", *_on_flags(chosen)]
    if fewest and is_far_better(fewest.row, row):
        sentences.append(f"{subject_of(fewest)} {_leaves_silent(fewest)}.")
    return sentences


def _on_flags(entry: Entry) -> list[str]:
    """A sentence on the reads that a protection flags, if they are a large part of its effect."""
    row = entry.row
    if not flags_many(row):
        return []
    return [f"It flags {rate_words(row, 'flagged_reads')} of the reads, which it cannot correct."]


def _leaves_silent(entry: Entry) -> str:
    energy = more_or_less(energy_of(entry), "energy")
    return f"leaves silent errors at a rate of {rate_words(entry.row, 'silent')}, for {energy}"


def _on_silent_rivals(best: Entry, entries: list[Entry]) -> list[str]:
    """Sentences on the cheapest protection that helps, and on whether a checksum is enough."""
    sentences = []
    helping = [entry for entry in entries if cuts_silent_errors(entry.row)]
    cheapest = min(helping, key=cost_of)
    if rounded_energy(cheapest) < rounded_energy(best):
        subject = subject_of(cheapest)
        sentences.append(f"{subject} is the cheapest that helps: it {_leaves_silent(cheapest)}.")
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
    if equal := [f"the {entry.label}" for entry in locating if not any(entry is e for e in better)]:
        sentences.append(f"A checksum leaves at most twice as many as {listed(equal)}.")
    rival = min(better, key=cost_of)
    if rival is not best:
        sentences.append(f"{subject_of(rival)} {_leaves_silent(rival)}.")
    return sentences


def _change(entry: Entry, criterion: Criterion) -> str:
    assert entry.unprotected
    before, after = (criterion.format(each.value) for each in (entry.unprotected, entry))
    return f"{criterion.name} goes from {before} to {after}{criterion.suffix}"
