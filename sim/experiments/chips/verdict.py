"""The verdict that leads a report on chips: what protection does, and at what price."""

from collections.abc import Sequence
from typing import NamedTuple

from sim.advice import Advice, Changes, suggest
from sim.experiments.chips.comparison import TIE, WORTHWHILE, Comparison, Entry
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.price_story import price_words, prices_on, three_copies_cost
from sim.experiments.chips.settings import CODE_ALONE, CODE_NAMES, PRICES
from sim.pipeline.presets import PRESETS
from sim.report.content import Row
from sim.report.numbers import listed, more_or_less, percent
from sim.report.sweep_view import qualified

# Protection is cheap if it costs at most this share of the energy, the throughput and the area.
_CHEAP = 0.1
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


def verdict(comparison: Comparison, criterion: Criterion, cure: Changes | None = None) -> Verdict:
    """Pick the best protection of a comparison, and describe the result in sentences.

    A tie goes to the protection that takes the least energy, and then area.
    `cure` holds the config changes to
    suggest if only a code was tried and it did not help.
    """
    entries = comparison.entries[1:]
    helping = [entry for entry in entries if criterion.share_left(entry) < 1 - WORTHWHILE]
    contenders = helping or entries
    least = min(map(criterion.loss, contenders))
    tied = [entry for entry in contenders if criterion.loss(entry) <= (1 + TIE) * least]
    best = min(tied, key=lambda entry: (_rounded_energy(entry), entry.row.get("area_cost") or 0))

    effect = _effect(best, criterion)
    if helping:
        sentences = [_on_success(best, effect)]
    elif cure and all(entry.protection == CODE_ALONE for entry in entries):
        sentences = [
            f"The code alone does not help here: it takes {effect}.",
            suggest("Try adding {}.", cure),
        ]
    else:
        sentences = [f"{_subject(best)} is not worth it here: it takes {effect}."]
    sentences[0] = qualified(comparison.title, sentences[0])
    if failed := _share_failed(best):
        sentences.append(
            f"Even so, {percent(failed)} of those chips fail before their life is over."
        )
    elif helping and best.is_significant:
        sentences += _on_other_presets(best.row)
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
    is_sure = all(verdict.best.is_significant for verdict in helping)
    helps = "helps" if is_sure else "seems to help"
    lead = [leading.sentences[0], f"Protection {helps} in {how_many} of the {count:,} settings."]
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
    subject = _subject(best)
    verb = "lower" if best.value < best.unprotected.value else "raise"
    if not best.is_significant:
        return f"{subject} seems to {verb} {effect}, but these chips are too few to be sure."
    if not _share_failed(best) and _is_cheap(best.row):
        return f"{subject} is worth it here: it {verb}s {effect}."
    return f"{subject} {verb}s {effect}."


def _is_cheap(row: Row) -> bool:
    return all(row.get(name) is not None and row[name] <= _CHEAP for name in PRICES)


def _on_other_presets(row: Row) -> list[str]:
    """A sentence on the presets on which the price would be judged otherwise, if there are any."""
    prices = {name: prices_on(row, name) for name in PRESETS}
    is_cheap = _is_cheap(row)
    others = [
        f"`{name}`"
        for name, there in prices.items()
        if None not in there.values() and _is_cheap(there) != is_cheap
    ]
    if not others:
        return []
    if is_cheap:
        return [f"On {listed(others)} it costs over {_CHEAP:.0%} in energy, throughput or area."]
    return [f"It is worth it on {listed(others)}, where each cost is at most {_CHEAP:.0%}."]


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
        energy = more_or_less(_energy(entry), "energy")
        return f"leaves {criterion.format(entry.value)}{doubt}, for {energy}"

    sentences = []
    cheapest = min(helping, key=_energy, default=best)
    if _rounded_energy(cheapest) < _rounded_energy(best):
        sentences.append(f"{_subject(cheapest)} is the cheapest that helps: it {leaves(cheapest)}.")
    coded = min(filter(_locates, comparison.entries), key=criterion.loss, default=best)
    is_named_already = coded is best or (sentences and coded is cheapest)
    if not _locates(best) and not is_named_already:
        sentences.append(f"{_subject(coded)} {leaves(coded)}.")
    copies = three_copies_cost(best.row)
    were_tried = any(result.config.crossbar.copies for result in comparison.results)
    if helping and not were_tried and copies is not None and copies < _energy(cheapest):
        energy = more_or_less(copies, "energy")
        sentences.append(f"Three copies of the array would cost less, at {energy}.")
        if comparison.results[0].config.experiment == "fault_injection":
            sentences.append(_RUN_COPIES)
    return sentences


def _locates(entry: Entry) -> bool:
    """Whether the protection has a code that can locate an error, which a checksum cannot."""
    code = entry.protection.setting("code")
    return code is not None and code.family != "detection"


def _subject(entry: Entry) -> str:
    """Name a protection so that it can open a sentence: "The code" or "Protection by ..."."""
    first = entry.protection.techniques[0]
    if first.key == "code" and first.setting.family not in CODE_NAMES:
        return f"The {entry.label}"
    return f"Protection by {entry.label}"


def _share_failed(entry: Entry) -> float:
    """Return the share of this protection's chips that fail in a lifetime run, or else 0."""
    return float(round(1 - entry.row.get("survived_share", 1), 9))


def _energy(entry: Entry) -> float:
    return float(entry.row.get("energy_cost") or 0)


def _rounded_energy(entry: Entry) -> float:
    """The added energy to the nearest percentage point, so that nearly equal prices tie."""
    return round(_energy(entry), 2)
