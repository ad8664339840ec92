"""The sentence that leads a `fault_injection` report: is protection worth it, and at what price?"""

from sim.campaign.sample import NONE_DRAWN
from sim.experiments.chips.price_story import price_words, three_copies_cost
from sim.experiments.chips.protection import WORTHWHILE, Comparison, Way
from sim.report.numbers import more_or_less, number
from sim.report.sweep_view import qualified

# Protection is cheap if it adds at most this share of the energy.
_CHEAP = 0.1


def verdict(comparison: Comparison, *, as_ratios: bool) -> str | None:
    """What the best way does to the error, and what it costs. None where there is nothing to say.

    With `as_ratios`, the errors are over that of a healthy chip with no protection.
    """
    (none, *ways), point = comparison.ways, comparison.results[0]
    if not point.config.faults or point.row["no_interval"] == NONE_DRAWN:
        return None
    helping = [way for way in ways if way.value < (1 - WORTHWHILE) * none.value]
    best = min(ways, key=lambda way: way.value)
    # Of the ways that these chips cannot tell from the best, the cheapest is the one to name.
    if helping and best.high is not None:
        best = min((way for way in helping if (way.low or way.value) <= best.high), key=_energy)
    before, after = (_stated(way, as_ratios) for way in (none, best))
    unit = " times that of a healthy chip with no protection" if as_ratios else ""
    moves = f"takes the RMS output error from {before} to {after}{unit}"
    if price := price_words(best.row):
        moves += f", for {price}"
    if not helping:
        text = f"{_named(best)} is not worth it here: it {moves}."
    elif best.high is None or none.low is None or best.high >= none.low:
        text = f"{_named(best)} seems to help, but these chips are too few to be sure. It {moves}."
    elif _energy(best) <= _CHEAP and best.row.get("energy_cost") is not None:
        text = f"{_named(best)} is worth it here: it {moves}."
    else:
        text = f"{_named(best)} works here, at a price: it {moves}."
    if helping:
        text += _cheaper(best, helping, comparison, as_ratios)
    return qualified(comparison.title, text)


def _cheaper(best: Way, helping: list[Way], comparison: Comparison, as_ratios: bool) -> str:
    """A sentence on a cheaper way that helps too, or else on the plain rival that was not tried."""
    cheapest, copies = min(helping, key=_energy), three_copies_cost(best.row)
    if _energy(cheapest) < _energy(best):
        left, energy = _stated(cheapest, as_ratios), more_or_less(_energy(cheapest), "energy")
        return f" {_named(cheapest)} is the cheapest that helps: it leaves {left}, for {energy}."
    was_tried = any(result.config.crossbar.copies for result in comparison.results)
    if was_tried or copies is None or copies >= _energy(best):
        return ""
    return (
        f" Three copies of the array would cost less, at {more_or_less(copies, 'energy')}. To see "
        "their error, run `crossbar.copies: 3` with `code: none` and `repair: null`."
    )


def _energy(way: Way) -> float:
    return float(way.row.get("energy_cost") or 0)


def _stated(way: Way, as_ratio: bool) -> str:
    return f"{way.value:.2f}" if as_ratio else number(way.value, 3)


def _named(way: Way) -> str:
    return f"The {way.name}" if way.name.startswith("code") else f"Protection by {way.name}"
