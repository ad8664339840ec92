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
#: The fewest chips with each kind of fault that give an interval. The US health statistics agency
#: NCHS asks as much of a published count.
FEWEST_CARRIERS = 10
# Faults that most chips have are not rare, however few chips are run.
_USUAL = 0.9


class Source(NamedTuple):
    """One kind of random fault: `places` sites can fail, each with probability `rate`."""

    places: int
    rate: float


def share_with_any(source: Source) -> float:
    """Return the probability that a chip has at least one fault from this source of faults."""
    return -math.expm1(source.places * math.log1p(-source.rate)) if source.rate < 1 else 1.0


def is_rare(share: float) -> bool:
    """Whether a kind of fault counts as rare, given the share of the chips that have it."""
    return 0 < share < _USUAL


class Strata:
    """Divides a point's chips into strata by their numbers of faults, for stratified sampling.

    Chips are assigned to the strata round-robin. Each rare source of faults gets three strata:
    chips with 1, with 2, and with 3 or more of its faults, and with no fault from a rarer source.
    One more stratum holds the chips with no rare fault. If no source is rare, the strata are the
    quartiles of the least frequent source's count. Counts that a stratum does not constrain are
    sampled as usual.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        order = sorted(
            range(len(sources)), key=lambda source: sources[source].places * sources[source].rate
        )
        self.rare = [source for source in order if is_rare(share_with_any(sources[source]))]
        #: For each stratum and each source that it fixes: the counts, and their probabilities.
        self._strata: list[dict[int, tuple[Integers, Floats]]] = []
        lowest: dict[int, tuple[Integers, Floats]] = {}
        for source in self.rare or order[:1]:
            counts, chances = _binomial(sources[source])
            edges = [0]
            below = np.cumsum(chances)
            for part in range(1, STRATA):
                quartile = 0 if self.rare else counts[np.searchsorted(below, part / STRATA)]
                edges.append(max(edges[-1], int(quartile)) + 1)
            parts = [np.digitize(counts, edges) == part + 1 for part in range(STRATA)]
            first, *others = (
                lowest | {source: (counts[in_part], chances[in_part])} for in_part in parts
            )
            self._strata = self._strata + others
            lowest = first
        self._strata = [stratum for stratum in (lowest, *self._strata) if _probability(stratum) > 0]
        #: The probability of each stratum.
        self.weights = list(map(_probability, self._strata))

    def of_chip(self, index: int) -> int:
        """The stratum of the chip with this index."""
        return index % len(self.weights)

    def draw(self, index: int, rng: np.random.Generator) -> dict[int, int]:
        """Draw the fault counts of chip `index`, conditional on its stratum.

        Return a dict from the index of each fault source that the stratum constrains to its count.
        """
        fixed = self._strata[self.of_chip(index)].items()
        return {at: int(rng.choice(counts, p=p / p.sum())) for at, (counts, p) in fixed}


def _probability(stratum: dict[int, tuple[Integers, Floats]]) -> float:
    return math.prod(float(chances.sum()) for _, chances in stratum.values())


def spread(count: int, places: Sequence[int], rng: np.random.Generator) -> list[int]:
    """Scatter `count` faults at random over several arrays, and return each array's count.

    `places` has the number of sites that can fail in each array.
    """
    hits = rng.choice(sum(places), count, replace=False)
    parts = np.searchsorted(np.cumsum(places), hits, side="right")
    return list(map(int, np.bincount(parts, minlength=len(places))))


@lru_cache(maxsize=64)
def _binomial(source: Source) -> tuple[Integers, Floats]:
    """The plausible numbers of faults from a source, and their binomial probabilities."""
    places, rate = source
    if rate in (0, 1):
        return np.array([int(places * rate)]), np.ones(1)
    mean = places * rate
    reach = 10 * math.sqrt(places * rate) + 20
    counts = np.arange(max(0, int(mean - reach)), min(places, int(mean + reach)) + 1)
    # Each term from the one before, since the logarithms of huge factorials lose their digits.
    steps = np.log((places - counts[:-1]) * rate / (1 - rate))
    logs = np.append(0.0, np.cumsum(steps)) - gammaln(counts + 1)
    chances = np.exp(logs - logs.max())
    return counts, chances / chances.sum()
