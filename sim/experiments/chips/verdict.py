"""The verdict that leads a report on chips: what protection does, and at what price."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from sim.advice import Advice, Changes, suggest
from sim.experiments.chips import silent_verdict
from sim.experiments.chips.comparison import TIE, WORTHWHILE, Comparison, Entry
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
from sim.experiments.chips.price_story import price_words, three_copies_cost
from sim.experiments.chips.settings import CODE_ALONE
from sim.experiments.chips.silent_ranking import (
    adds_silent_errors,
    are_all_transients,
    cuts_silent_errors,
    has_silent_errors,
    silent_errors_decide,
    surely_cuts_silent_errors,
    with_fewest_silent_errors,
)
from sim.report.numbers import more_or_less, percent
from sim.report.sweep_view import qualified

_RUN_COPIES = suggest(
    "To see their error, run {} with {} and {}.",
    {"crossbar.copies": 3, "code": "none", "repair": None},
)


class Verdict(NamedTuple):
    """A report's conclusion on one comparison of protections: the best one, and its wording."""

    comparison: Comparison
    #: The sentences, the most important first.
    sentences: list[str]
    best: Entry
    helps: bool
    #: The share of the unprotected chip's distance from the ideal that the best entry leaves.
    share_left: float
    #: Whether silent errors chose the best entry, and not the criterion.
    is_by_silent_errors: bool = False

    @property
    def is_sure(self) -> bool:
        """Whether the 95% intervals show the best protection's effect."""
        if self.is_by_silent_errors:
            return surely_cuts_silent_errors(self.best.row)
        return self.best.is_significant


def verdict(comparison: Comparison, criterion: Criterion, cure: Changes | None = None) -> Verdict:
    """Pick the best protection of a comparison, and describe the result in sentences.

    The `criterion` decides, unless `silent_errors_decide`. Either way, the other figure follows.
    `cure` holds the config changes to suggest if only a code was tried and it did not help.
    """
    by_criterion = _by_criterion(comparison, criterion, cure)
    entries = comparison.entries[1:]
    if not any(has_silent_errors(entry.row) for entry in entries):
        return by_criterion
    helping = [entry for entry in entries if cuts_silent_errors(entry.row)]
    best = None
    if helping:
        best = min(with_fewest_silent_errors(helping, attrgetter("row")), key=cost_of)
    faults = comparison.results[0].config.faults
    if (
        not best
        and are_all_transients(faults)
        and not (by_criterion.helps and by_criterion.is_sure)
    ):
        least_bad = min(entries, key=lambda entry: entry.row["silent_rate"] or 0)
        sentences = silent_verdict.on_failure(least_bad, comparison.title)
        sentences += silent_verdict.on_harm(entries, least_bad)
        return Verdict(comparison, sentences, least_bad, False, 1.0, is_by_silent_errors=True)
    if not (best and silent_errors_decide(faults, best.row, mean_improves=by_criterion.helps)):
        further = silent_verdict.remarks(by_criterion.best, best)
        further += silent_verdict.on_harm(entries, by_criterion.best)
        return by_criterion._replace(sentences=by_criterion.sentences + further)
    sentences = silent_verdict.sentences_on(best, comparison, criterion)
    sentences += silent_verdict.on_harm(entries, best)
    share_left = best.row["silent_rate"] / best.row["unprotected_silent_rate"]
    return Verdict(comparison, sentences, best, True, share_left, is_by_silent_errors=True)


def _by_criterion(comparison: Comparison, criterion: Criterion, cure: Changes | None) -> Verdict:
    """The verdict by the `criterion` alone. A tie goes to the least energy, and then area."""
    entries = comparison.entries[1:]
    helping = [entry for entry in entries if criterion.share_left(entry) < 1 - WORTHWHILE]
    contenders = helping or entries
    least = min(map(criterion.loss, contenders))
    tied = [entry for entry in contenders if criterion.loss(entry) <= (1 + TIE) * least]
    best = min(tied, key=cost_of)

    effect = _effect(best, criterion)
    if helping:
        sentences = [_on_success(best, effect)]
    elif cure and all(entry.protection == CODE_ALONE for entry in entries):
        sentences = [
            f"The code alone does not help here: it takes {effect}.",
            suggest("Try adding {}.", cure),
        ]
    else:
        sentences = [f"{subject_of(best)} is not worth it here: it takes {effect}."]
    sentences[0] = qualified(comparison.title, sentences[0])
    if failed := _share_failed(best):
        sentences.append(
            f"Even so, {percent(failed)} of those chips fail before their life is over."
        )
    elif helping and best.is_significant:
        sentences += on_other_presets(best.row)
    sentences += _on_rivals(best, helping, comparison, criterion)
    return Verdict(comparison, sentences, best, bool(helping), criterion.share_left(best))


def strongest(verdicts: Sequence[Verdict]) -> Verdict:
    """Return the verdict whose best protection removes the largest fraction of the loss."""
    return min(verdicts, key=lambda verdict: verdict.share_left)


def findings(verdicts: Sequence[Verdict], leading: Verdict | None = None) -> list[str]:
    """Turn verdicts into a report's paragraphs, starting with a main one of at most two sentences.

    The main paragraph comes from the verdict `leading`, or else from the one in which protection
    helps most.
    """
    if not verdicts:
        return []
    if len(verdicts) == 1:
        sentences = verdicts[0].sentences
        return [Advice(*part) for part in (sentences[:2], sentences[2:]) if part]
    leading = leading or strongest(verdicts)
    helping = [verdict for verdict in verdicts if verdict.helps]
    count = len(verdicts)
    how_many = {0: "none", count: "each"}.get(len(helping), f"{len(helping):,}")
    is_sure = all(verdict.is_sure for verdict in helping)
    helps = "helps" if is_sure else "seems to help"
    summary = f"Protection {helps} in {how_many} of the {count:,} settings"
    if harmful := sum(adds_silent_errors(verdict.best.row) for verdict in verdicts):
        summary += f", and adds silent errors in {harmful:,}"
    lead = [leading.sentences[0], f"{summary}."]
    others = [verdict.sentences for verdict in verdicts if verdict is not leading]
    return [Advice(*part) for part in (lead, leading.sentences[1:], *others) if part]


def _effect(entry: Entry, criterion: Criterion) -> str:
    """Return a phrase such as "the output error from 3.80 to 1.01, for 2% more energy"."""
    assert entry.unprotected
    before = criterion.format(entry.unprotected.value)
    after = criterion.format(entry.value)
    effect = f"{criterion.name} from {before} to {after}{criterion.suffix}"
    price = price_words(entry.row)
    return f"{effect}, for {price}" if price else effect


def _on_success(best: Entry, effect: str) -> str:
    assert best.unprotected
    subject = subject_of(best)
    verb = "lower" if best.value < best.unprotected.value else "raise"
    if not best.is_significant:
        return f"{subject} seems to {verb} {effect}, but these chips are too few to be sure."
    if not _share_failed(best) and is_cheap(best.row):
        return f"{subject} is worth it here: it {verb}s {effect}."
    return f"{subject} {verb}s {effect}."


def _on_rivals(
    best: Entry, helping: list[Entry], comparison: Comparison, criterion: Criterion
) -> list[str]:
    """Return sentences on the alternatives to the `best` protection.

    They cover the cheapest of those that reduce the loss (`helping`), the best one with an
    error-locating code, and three copies of the array if that was not simulated but would cost
    less.
    """

    def leaves(entry: Entry) -> str:
        gap = comparison.gap(entry, best)
        is_open = gap.low is not None and gap.high is not None and gap.low <= 0 <= gap.high
        doubt = ", which these chips cannot tell from the best" if is_open else ""
        energy = more_or_less(energy_of(entry), "energy")
        return f"leaves {criterion.format(entry.value)}{doubt}, for {energy}"

    sentences = []
    cheapest = min(helping, key=energy_of, default=best)
    if rounded_energy(cheapest) < rounded_energy(best):
        sentences.append(
            f"{subject_of(cheapest)} is the cheapest that helps: it {leaves(cheapest)}."
        )
    coded = min(filter(locates, comparison.entries), key=criterion.loss, default=best)
    is_named_already = coded is best or (sentences and coded is cheapest)
    if not locates(best) and not is_named_already:
        sentences.append(f"{subject_of(coded)} {leaves(coded)}.")
    copies = three_copies_cost(best.row)
    were_tried = any(result.config.crossbar.copies for result in comparison.results)
    if helping and not were_tried and copies is not None and copies < energy_of(cheapest):
        energy = more_or_less(copies, "energy")
        sentences.append(f"Three copies of the array would cost less, at {energy}.")
        if comparison.results[0].config.experiment == "fault_injection":
            sentences.append(_RUN_COPIES)
    return sentences


def _share_failed(entry: Entry) -> float:
    """Return the share of this protection's chips that fail in a lifetime run, or else 0."""
    return float(round(1 - entry.row.get("survived_share", 1), 9))
