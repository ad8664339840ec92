"""Stratified sampling: sort chips by their number of faults, and draw from each stratum."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
STRATA = 4
#: A figure needs so many chips with each kind of fault. NCHS asks as much of a published count.
FEWEST_CARRIERS = 10
# Faults that most chips have are not rare, however few chips are run.
_USUAL = 0.9


class Source(NamedTuple):
    """A source of faults: so many places, each of which fails with the same probability."""

    places: int
    rate: float


def share_with_any(source: Source) -> float:
    """The share of the chips on which a source gives at least one fault."""
    return -math.expm1(source.places * math.log1p(-source.rate)) if source.rate < 1 else 1.0


def is_rare(share: float) -> bool:
    """Whether faults that this share of the chips has count as rare."""
    return 0 < share < _USUAL


class Strata:
    """The strata of a point's chips, by their numbers of faults. Chips take them in turn.

    A rare source has strata for 1, 2, and 3 or more faults, in which no rarer source has any. One
    more holds the chips with no rare fault. If no source is rare, the strata are the quarters of
    the least frequent one's counts. A source that a stratum says nothing of is left to chance.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        order = sorted(range(len(sources)), key=lambda at: sources[at].places * sources[at].rate)
        self.rare = [at for at in order if is_rare(share_with_any(sources[at]))]
        #: For each stratum and each source that it settles: the counts, and their probabilities.
        self._strata: list[dict[int, tuple[Integers, Floats]]] = []
        none: dict[int, tuple[Integers, Floats]] = {}
        for at in self.rare or order[:1]:
            counts, chances = _binomial(sources[at])
            edges, below = [0], np.cumsum(chances)
            for part in range(1, STRATA):
                quartile = 0 if self.rare else counts[np.searchsorted(below, part / STRATA)]
                edges.append(max(edges[-1], int(quartile)) + 1)
            parts = [np.digitize(counts, edges) == part + 1 for part in range(STRATA)]
            first, *others = (none | {at: (counts[own], chances[own])} for own in parts)
            self._strata, none = self._strata + others, first
        self._strata = [each for each in (none, *self._strata) if _probability(each) > 0]
        #: The probability of each stratum.
        self.weights = list(map(_probability, self._strata))

    def of_chip(self, index: int) -> int:
        """The stratum of the chip with this index."""
        return index % len(self.weights)

    def draw(self, index: int, rng: np.random.Generator) -> dict[int, int]:
        """A chip's number of faults from each source that its stratum settles."""
        settled = self._strata[self.of_chip(index)].items()
        return {at: int(rng.choice(counts, p=p / p.sum())) for at, (counts, p) in settled}


def _probability(stratum: dict[int, tuple[Integers, Floats]]) -> float:
    return math.prod(float(chances.sum()) for _, chances in stratum.values())


def spread(count: int, places: Sequence[int], rng: np.random.Generator) -> list[int]:
    """Where so many faults fall, among parts with so many places each."""
    hits = rng.choice(sum(places), count, replace=False)
    parts = np.searchsorted(np.cumsum(places), hits, side="right")
    return list(map(int, np.bincount(parts, minlength=len(places))))


@lru_cache(maxsize=64)
def _binomial(source: Source) -> tuple[Integers, Floats]:
    """The counts that can occur, and their probabilities."""
    places, rate = source
    if rate in (0, 1):
        return np.array([int(places * rate)]), np.ones(1)
    mean, reach = places * rate, 10 * math.sqrt(places * rate) + 20
    counts = np.arange(max(0, int(mean - reach)), min(places, int(mean + reach)) + 1)
    # Each term from the one before, since the logarithms of huge factorials lose their digits.
    steps = np.log((places - counts[:-1]) * rate / (1 - rate))
    logs = np.append(0.0, np.cumsum(steps)) - gammaln(counts + 1)
    chances = np.exp(logs - logs.max())
    return counts, chances / chances.sum()
