"""The verdict that leads a report on chips: which protection does best, and what it does.

The price is left to the table that stands beside the verdict.
"""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from sim.advice import Advice, Changes, suggest
from sim.experiments.chips import silent_verdict
from sim.experiments.chips.comparison import TIE, WORTHWHILE, Comparison, Entry
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.judging import (
    TOO_FEW,
    cost_of,
    energy_of,
    locates,
    name_of,
    rounded_energy,
    subject_of,
)
from sim.experiments.chips.price_story import preset_words, three_copies_cost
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
from sim.report.numbers import listed, more_or_less, percent
from sim.report.sweep_view import is_brief, opened_with, qualified

# A verdict that would take more words leaves its setting to the table.
_MOST_WORDS = 45
# A chip is not called as good as a healthy one if its interval reaches this factor above that.
_MOST_DOUBT = 1.2
_RUN_COPIES = suggest(
    "To see their error, run {} with {} and {}.",
    {"crossbar.copies": 3, "code": "none", "repair": None},
)


class Verdict(NamedTuple):
    """A report's conclusion on one comparison of protections: the best one, and its wording."""

    comparison: Comparison
    #: What the best protection does, in one sentence.
    headline: str
    best: Entry
    helps: bool
    #: The share of the unprotected chip's distance from the ideal that the best entry leaves.
    share_left: float
    #: Whether silent errors chose the best entry, and not the criterion.
    is_by_silent_errors: bool = False
    #: Sentences on what goes wrong in spite of a protection, or because of it.
    warnings: Sequence[str] = ()
    #: A sentence that rounds off the headline, and is left out if there is no room for it.
    aside: str = ""
    #: Sentences on the rivals and on what to try, the most important first.
    remarks: Sequence[str] = ()

    @property
    def is_sure(self) -> bool:
        """Whether the 95% intervals show the best protection's effect."""
        if self.is_by_silent_errors:
            return surely_cuts_silent_errors(self.best.row)
        return self.best.is_significant


def verdict(comparison: Comparison, criterion: Criterion, cure: Changes | None = None) -> Verdict:
    """Pick the best protection of a comparison, and describe the result in sentences.

    The `criterion` decides, unless `silent_errors_decide`.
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
        others = [entry for entry in entries if entry is not least_bad]
        return Verdict(
            comparison,
            silent_verdict.on_failure(_as_in_the_table(least_bad, comparison)),
            least_bad,
            helps=False,
            share_left=1.0,
            is_by_silent_errors=True,
            warnings=silent_verdict.on_flags(least_bad) + silent_verdict.on_harm(others),
        )
    if not (best and silent_errors_decide(faults, best.row, mean_improves=by_criterion.helps)):
        chosen = by_criterion.best
        warnings = silent_verdict.on_harm(entries) + silent_verdict.on_flags(chosen)
        return by_criterion._replace(
            warnings=[*by_criterion.warnings, *warnings],
            remarks=[*by_criterion.remarks, *silent_verdict.on_fewer(chosen, best)],
        )
    return Verdict(
        comparison,
        silent_verdict.on_success(_as_in_the_table(best, comparison)),
        best,
        helps=True,
        share_left=best.row["silent_rate"] / best.row["unprotected_silent_rate"],
        is_by_silent_errors=True,
        warnings=[
            *_on_failed_chips(best),
            *silent_verdict.on_flags(best),
            *silent_verdict.on_harm(entries),
        ],
        remarks=silent_verdict.on_rivals(best, entries),
    )


def _by_criterion(comparison: Comparison, criterion: Criterion, cure: Changes | None) -> Verdict:
    """The verdict by the `criterion` alone. A tie goes to the least energy, and then area."""
    entries = comparison.entries[1:]
    helping = [entry for entry in entries if criterion.share_left(entry) < 1 - WORTHWHILE]
    contenders = helping or entries
    least = min(map(criterion.loss, contenders))
    tied = [entry for entry in contenders if criterion.loss(entry) <= (1 + TIE) * least]
    best = min(tied, key=cost_of)

    remarks = _on_rivals(best, helping, comparison, criterion)
    shown = _as_in_the_table(best, comparison)
    assert shown.unprotected
    effect = _effect(shown, criterion)
    aside = ""
    if helping and _is_as_healthy(best, criterion):
        before = criterion.format(shown.unprotected.value)
        headline = f"{subject_of(best)} keeps the chip as accurate as a healthy one."
        aside = f"Without it, the error is {before} times as large."
    elif helping:
        headline = _on_success(best, effect)
    elif cure and all(entry.protection == CODE_ALONE for entry in entries):
        headline = f"The code alone does not help here: it takes {effect}."
        remarks.insert(0, suggest("Try adding {}.", cure))
    else:
        headline = f"{subject_of(best)} does not help here: it takes {effect}."
    return Verdict(
        comparison,
        headline,
        best,
        bool(helping),
        criterion.share_left(best),
        warnings=_on_failed_chips(best),
        aside=aside,
        remarks=remarks,
    )


def strongest(verdicts: Sequence[Verdict]) -> Verdict:
    """Return the verdict whose best protection removes the largest fraction of the loss."""
    return min(verdicts, key=lambda verdict: verdict.share_left)


def findings(verdicts: Sequence[Verdict], leading: Verdict) -> list[str]:
    """Word the `leading` one of some verdicts in two sentences at most, and then its remarks.

    With several verdicts, the second sentence says in how many settings protection helps. The
    table has the others' figures.
    """
    second = [_on_all(verdicts)] if len(verdicts) > 1 else leading.warnings[:1] or [leading.aside]
    others = [text for text in (*leading.warnings, *leading.remarks) if text not in second]
    if not any(second):
        second = others[:1]
        others = others[1:]
    headline = qualified(leading.comparison.title, leading.headline)
    is_long = len(" ".join([headline, *second]).split()) > _MOST_WORDS
    if verdicts[1:] and (is_long or not is_brief(leading.comparison.title)):
        opening = "At best" if leading is strongest(verdicts) else "In one setting"
        headline = opened_with(opening, leading.headline)
    harm = [
        qualified(verdict.comparison.title, sentence)
        for verdict in verdicts
        if verdict is not leading
        for sentence in silent_verdict.on_harm(verdict.comparison.entries[1:])
    ]
    return [*filter(None, [Advice(headline, *second), Advice(*others), *harm])]


def _on_all(verdicts: Sequence[Verdict]) -> str:
    """A sentence on where protection helps, among several settings."""
    helping = [verdict for verdict in verdicts if verdict.helps]
    is_sure = all(verdict.is_sure for verdict in helping)
    harmful = sum(
        any(adds_silent_errors(entry.row) for entry in verdict.comparison.entries[1:])
        for verdict in verdicts
    )
    failing = [verdict.comparison.title for verdict in verdicts if not verdict.helps]
    named = listed(failing, "or")
    are_few = failing and all(failing) and is_brief(named)
    if helping and is_sure and are_few and not harmful:
        cuts_a_little = any(v.is_by_silent_errors and v.is_sure for v in verdicts if not v.helps)
        return f"Protection {'does little' if cuts_a_little else 'does not help'} with {named}."
    count = len(verdicts)
    how_many = {0: "none", count: "each"}.get(len(helping), f"{len(helping):,}")
    helps = "helps" if is_sure else "seems to help"
    adds = "adds" if all(len(v.comparison.entries) == 2 for v in verdicts) else "can add"
    harm = f", and {adds} silent errors in {harmful:,}" if harmful else ""
    return f"Protection {helps} in {how_many} of the {count:,} settings{harm}."


def _as_in_the_table(entry: Entry, comparison: Comparison) -> Entry:
    """Return `entry` set against the table's unprotected chip, where that is much like its own.

    Each protection has unprotected chips of its own, whose figures differ a little by chance.
    """
    first = comparison.entries[0]
    if comparison.is_uneven:
        return entry
    own, shown = (each.row.get("unprotected_silent_rate") or 0 for each in (entry, first))
    rate = {"unprotected_silent_rate": shown} if math.isclose(own, shown, rel_tol=TIE) else {}
    return entry._replace(unprotected=first, row=entry.row | rate)


def _effect(entry: Entry, criterion: Criterion) -> str:
    """Return a phrase such as "the error from 3.80 to 1.50 times a healthy chip's"."""
    assert entry.unprotected
    before = criterion.format(entry.unprotected.value)
    after = criterion.format(entry.value)
    return f"{criterion.name} from {before} to {after}{criterion.suffix}"


def _is_as_healthy(entry: Entry, criterion: Criterion) -> bool:
    """Whether the intervals show that a protection leaves no more error than a healthy chip has."""
    limit = criterion.as_healthy
    if limit is None or entry.high is None or _share_failed(entry) or not entry.is_significant:
        return False
    return entry.value <= limit and entry.high <= _MOST_DOUBT * limit


def _on_success(best: Entry, effect: str) -> str:
    assert best.unprotected
    subject = subject_of(best)
    verb = "lower" if best.value < best.unprotected.value else "raise"
    if not best.is_significant:
        return f"{subject} seems to {verb} {effect}, {TOO_FEW}."
    return f"{subject} {verb}s {effect}."


def _on_failed_chips(entry: Entry) -> list[str]:
    if not (failed := _share_failed(entry)):
        return []
    if math.isclose(entry.row["dead_share"], failed, abs_tol=1e-6):
        return [f"But {percent(failed)} of those chips fail by needing too many digital repairs."]
    return [f"Even so, {percent(failed)} of those chips fail before their life is over."]


def _on_rivals(
    best: Entry, helping: list[Entry], comparison: Comparison, criterion: Criterion
) -> list[str]:
    """Return sentences on the alternatives to the `best` protection.

    They cover the cheapest of those that reduce the loss (`helping`), the best one with an
    error-locating code, and three copies of the array if that was not simulated but would cost
    less.
    """

    def is_open(entry: Entry) -> bool:
        gap = comparison.gap(entry, best)
        return gap.low is not None and gap.high is not None and gap.low <= 0 <= gap.high

    sentences = []
    cheapest = min(helping, key=energy_of, default=best)
    if rounded_energy(cheapest) < rounded_energy(best):
        doubt = ", and these chips cannot tell it from the best" if is_open(cheapest) else ""
        sentences.append(f"{subject_of(cheapest)} is the cheapest that helps{doubt}.")
    coded = min(filter(locates, comparison.entries), key=criterion.loss, default=best)
    is_named_already = coded is best or (sentences and coded is cheapest)
    if helping and not locates(best) and not is_named_already:
        if is_open(coded):
            sentences.append(f"These chips cannot tell {name_of(coded)} from the best.")
        elif criterion.loss(coded) > (1 + TIE) * criterion.loss(best):
            sentences.append(f"{subject_of(coded)} does worse.")
        else:
            sentences.append(f"{subject_of(coded)} does as well, but is no cheaper.")
    copies = three_copies_cost(best.row)
    were_tried = any(result.config.crossbar.copies for result in comparison.results)
    if helping and not were_tried and copies is not None and copies < energy_of(cheapest):
        energy = more_or_less(copies, "energy")
        preset = preset_words([best.row])
        sentences.append(f"Three copies would cost less {preset}, at {energy}.")
        if comparison.results[0].config.experiment == "fault_injection":
            sentences.append(_RUN_COPIES)
    return sentences


def _share_failed(entry: Entry) -> float:
    """Return the share of this protection's chips that fail in a lifetime run, or else 0."""
    return float(round(1 - entry.row.get("survived_share", 1), 9))
