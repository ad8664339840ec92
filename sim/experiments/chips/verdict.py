"""The verdict that leads a report on chips: what protection does, and at what price."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sim.experiments.chips.price_story import price_words, three_copies_cost
from sim.experiments.chips.protection import TIE, WORTHWHILE, Comparison, Way
from sim.report.numbers import more_or_less, number, percent
from sim.report.sweep_view import qualified

# Protection is cheap if it adds at most this share of the energy, and takes as much throughput.
_CHEAP = 0.1
_RUN_COPIES = "To see their error, run `crossbar.copies: 3` with `code: none` and `repair: null`."


class Figure(NamedTuple):
    """What the ways are compared by, and how it is worded."""

    name: str
    stated: Callable[[float], str]
    #: What follows the values in a sentence.
    unit: str = ""
    #: For a figure that is best at some level other than 0: that level, from a way.
    ideal: Callable[[Way], float] = lambda way: 0.0

    @classmethod
    def error(cls, *, as_ratios: bool, when: str = "") -> Figure:
        """The output error. With `as_ratios` it is over that of a healthy, unprotected chip."""
        if as_ratios:
            return cls(f"the output error{when}", "{:.2f}".format, " times a healthy chip's")
        return cls(f"the RMS output error{when}", lambda value: number(value, 3))

    def left(self, way: Way, of: Way | None = None) -> float:
        """How far a way, or the way `of` beside it, stays from the ideal."""
        return abs((of or way).value - self.ideal(way))


class Verdict(NamedTuple):
    """What is said of the ways that met one set of faults."""

    #: The sentences, the weightiest first.
    sentences: list[str]
    best: Way
    helps: bool
    #: The share of the unprotected figure's distance from the ideal that the best way leaves.
    left: float


def verdict(comparison: Comparison, figure: Figure, cure: str = "") -> Verdict:
    """Which way does best, and of those that tie the cheapest. `cure` is for an idle code."""
    ways = comparison.ways[1:]
    helping = [way for way in ways if _share_left(way, figure) < 1 - WORTHWHILE]
    least = min(map(figure.left, helping or ways))
    best = min((way for way in helping or ways if figure.left(way) <= (1 + TIE) * least), key=_cost)
    before, name = _before(best), _named(best)
    moves = f"{figure.name} from {figure.stated(before.value)} to {figure.stated(best.value)}"
    moves += figure.unit + (f", for {price}" if (price := price_words(best.row)) else "")
    verb = "lower" if best.value < before.value else "raise"
    costs = [best.row.get(column) for column in ("energy_cost", "throughput_cost")]
    failed = round(1 - best.row.get("survived_share", 1), 9)
    if not helping and cure and all(way.name.partition(" (")[0] == "code" for way in ways):
        told = [f"The code alone does not help here: it takes {moves}.", f"Try adding {cure}."]
    elif not helping:
        told = [f"{name} is not worth it here: it takes {moves}."]
    elif not best.surely_differs:
        told = [f"{name} seems to {verb} {moves}, but these chips are too few to be sure."]
    elif not failed and all(cost is not None and cost <= _CHEAP for cost in costs):
        told = [f"{name} is worth it here in energy and time: it {verb}s {moves}."]
    else:
        told = [f"{name} {verb}s {moves}."]
    told[0] = qualified(comparison.title, told[0])
    if failed:
        told.append(f"Even so, {percent(failed)} of those chips fail before their life is over.")
    told += _rivals(best, helping, comparison, figure)
    return Verdict(told, best, bool(helping), _share_left(best, figure))


def strongest(verdicts: Sequence[Verdict]) -> Verdict:
    """The verdict in which protection does the most."""
    return min(verdicts, key=lambda each: each.left)


def findings(verdicts: Sequence[Verdict], chosen: Verdict | None = None) -> list[str]:
    """The finding that leads the report, in at most two sentences, and then the other verdicts.

    Of several, it is the one `chosen`, or else the strongest.
    """
    if len(verdicts) <= 1:
        parts = [part for each in verdicts for part in (each.sentences[:2], each.sentences[2:])]
        return [" ".join(part) for part in parts if part]
    chosen = chosen or strongest(verdicts)
    helped, count = sum(each.helps for each in verdicts), len(verdicts)
    how_many = {0: "none", count: "each"}.get(helped, f"{helped:,}")
    is_sure = all(each.best.surely_differs for each in verdicts if each.helps)
    helps = "helps" if is_sure else "seems to help"
    lead = f"{chosen.sentences[0]} Protection {helps} in {how_many} of the {count:,} settings."
    rest = [
        each.sentences[each is chosen :] for each in sorted(verdicts, key=lambda v: v is not chosen)
    ]
    return [lead, *(" ".join(sentences) for sentences in rest if sentences)]


def _rivals(best: Way, helping: list[Way], comparison: Comparison, figure: Figure) -> list[str]:
    """Sentences on a cheaper way, on the code if it lost, and on a plain rival that was not run."""

    def leaves(way: Way) -> str:
        gap = comparison.gap(way, best)
        is_open = gap.low is not None and gap.high is not None and gap.low <= 0 <= gap.high
        doubt = ", which these chips cannot tell from the best" if is_open else ""
        energy = more_or_less(_energy(way), "energy")
        return f"leaves {figure.stated(way.value)}{doubt}, for {energy}"

    told, cheapest = [], min(helping, key=_energy, default=best)
    if _cost(cheapest) < _cost(best):
        told.append(f"{_named(cheapest)} is the cheapest that helps: it {leaves(cheapest)}.")
    coded = min(filter(_has_code, comparison.ways[1:]), key=figure.left, default=best)
    if not _has_code(best) and coded is not best and not (told and coded is cheapest):
        told.append(f"{_named(coded)} {leaves(coded)}.")
    copies = three_copies_cost(best.row)
    were_tried = any(result.config.crossbar.copies for result in comparison.results)
    if helping and not were_tried and copies is not None and copies < _energy(cheapest):
        energy = more_or_less(copies, "energy")
        told.append(f"Three copies of the array would cost less, at {energy}.")
        if comparison.results[0].config.experiment == "fault_injection":
            told.append(_RUN_COPIES)
    return told


def _share_left(way: Way, figure: Figure) -> float:
    before = figure.left(way, _before(way))
    return figure.left(way) / before if before else 1.0


def _before(way: Way) -> Way:
    assert way.before
    return way.before


def _has_code(way: Way) -> bool:
    return "code" in way.name


def _energy(way: Way) -> float:
    return float(way.row.get("energy_cost") or 0)


def _cost(way: Way) -> float:
    """Its energy, to the nearest point."""
    return round(_energy(way), 2)


def _named(way: Way) -> str:
    return f"The {way.name}" if way.name.startswith("code") else f"Protection by {way.name}"
