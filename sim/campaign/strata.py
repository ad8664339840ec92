"""Sort chips by their number of faults, whose probabilities are known, and draw from each kind."""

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
_USUAL = 0.75


class Source(NamedTuple):
    """So many places, each of which fails with the same probability."""

    places: int
    rate: float


class _Counts(NamedTuple):
    """The probability of each count from `first` on."""

    first: int
    chances: Floats

    def plus(self, other: "_Counts") -> "_Counts":
        return _Counts(self.first + other.first, np.convolve(self.chances, other.chances))

    @property
    def values(self) -> Integers:
        return self.first + np.arange(len(self.chances))

    def at(self, values: Integers) -> Floats:
        places = (values - self.first + 1).clip(0, len(self.chances) + 1)
        chances: Floats = np.pad(self.chances, 1)[places]
        return chances


def share_with_any(source: Source) -> float:
    """The share of the chips on which it gives a fault."""
    return -math.expm1(source.places * math.log1p(-source.rate)) if source.rate < 1 else 1.0


def is_rare(share: float) -> bool:
    return 0 < share < _USUAL


class Strata:
    """Chips take the strata in turn. Where faults are rare, those hold 0, 1, 2, and 3 or more."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._counts = [_binomial(source) for source in sources]
        #: The distribution of the sum over the sources before each, and over all.
        self._sums = [_Counts(0, np.ones(1))]
        for counts in self._counts:
            self._sums.append(self._sums[-1].plus(counts))
        total, edges = self._sums[-1], [0]
        below = np.cumsum(total.chances)
        for part in range(1, STRATA):
            quantile = total.first + int(np.searchsorted(below, part / STRATA))
            edges.append(max(edges[-1], quantile) + 1)
        masks = (np.digitize(total.values, edges) == part + 1 for part in range(STRATA))
        self._chances = [chances for mask in masks if (chances := total.chances * mask).any()]
        #: The probability of each stratum.
        self.weights = [float(chances.sum()) for chances in self._chances]

    @property
    def starts_with_none(self) -> bool:
        """Whether the first stratum holds just the chips with no fault."""
        return not (self._chances[0] * self._sums[-1].values).any()

    def of_chip(self, index: int) -> int:
        return index % len(self.weights)

    def draw(self, index: int, rng: np.random.Generator) -> list[int]:
        """A chip's number of faults from each source."""
        left, drawn = _one_of(self._sums[-1].values, self._chances[self.of_chip(index)], rng), []
        for counts, before in zip(self._counts[::-1], self._sums[-2::-1], strict=True):
            drawn.append(
                _one_of(counts.values, counts.chances * before.at(left - counts.values), rng)
            )
            left -= drawn[-1]
        return drawn[::-1]

    def shares_with_any(self) -> list[float]:
        """For each source: about the share of the chips that are run on which it gives a fault."""
        values, means = self._sums[-1].values, [s.places * s.rate for s in self._sources]
        parts = [mean / (sum(means) or 1.0) for mean in means]
        return [
            float(np.mean([c @ (1 - (1 - part) ** values) / c.sum() for c in self._chances]))
            for part in parts
        ]


def spread(count: int, places: Sequence[int], rng: np.random.Generator) -> list[int]:
    """Where so many faults fall, among parts with so many places each."""
    hits = rng.choice(sum(places), count, replace=False)
    parts = np.searchsorted(np.cumsum(places), hits, side="right")
    return list(map(int, np.bincount(parts, minlength=len(places))))


def _one_of(values: Integers, chances: Floats, rng: np.random.Generator) -> int:
    return int(rng.choice(values, p=chances / chances.sum()))


@lru_cache(maxsize=64)
def _binomial(source: Source) -> _Counts:
    places, rate = source
    if rate in (0, 1):
        return _Counts(int(places * rate), np.ones(1))
    mean, reach = places * rate, 10 * math.sqrt(places * rate) + 20
    counts = np.arange(max(0, int(mean - reach)), min(places, int(mean + reach)) + 1)
    # Each term from the one before, since the logarithms of huge factorials lose their digits.
    steps = np.log((places - counts[:-1]) * rate / (1 - rate))
    logs = np.append(0.0, np.cumsum(steps)) - gammaln(counts + 1)
    chances = np.exp(logs - logs.max())
    return _Counts(int(counts[0]), chances / chances.sum())
