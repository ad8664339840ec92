"""Find the smallest outlier that is located with a given probability, without sweeping sizes.

For each word, bisection finds the size from which its outlier is located. The answer is a quantile
of those sizes. Its confidence interval covers the sizes at which the rate of located outliers is
consistent with that probability.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from crossbar import Settings
from ecc.arrays import Floats, Integers
from sim.campaign.statistics import UNKNOWN, Estimate, Moments, binomial_rate, clustered_rate
from sim.campaign.tally import Tally

# Sizes run from 2⁻⁶⁴ to 2⁶⁴ in steps of 0.27%. The last step stands for "never".
_BITS = 15
_STEPS_PER_OCTAVE = 256
_NEVER = 2**_BITS - 1


class Search(Settings):
    """Search for the smallest outlier that is located reliably."""

    located: float = Field(default=0.999, gt=0, lt=1)
    """The probability with which it is to be located."""


def _size(steps: Integers | int) -> Floats:
    sizes: Floats = np.exp2((np.asarray(steps) - 2 ** (_BITS - 1)) / _STEPS_PER_OCTAVE)
    return sizes


def critical_steps(count: int, is_located: Callable[[Floats], NDArray[np.bool_]]) -> Integers:
    """Find by bisection, for each of `count` words, the smallest outlier that the decoder locates.

    Return each size as an index on a logarithmic grid. `is_located` takes one outlier size per
    word, and returns whether each outlier was located.
    """
    steps = np.zeros(count, dtype=np.int64)
    for bit in reversed(range(_BITS)):
        steps += ~is_located(_size(steps + (1 << bit) - 1)) * (1 << bit)
    return steps


def add_steps(tally: Tally, steps: Integers, *, one_chip: bool = False) -> None:
    """Tally each word's smallest located outlier size, given as indices on a logarithmic grid.

    With `one_chip`, the words are treated as one correlated cluster in the confidence interval.
    """
    values, counts = np.unique(steps, return_counts=True)
    tally.histograms["critical"].update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
    if one_chip:
        # The square of this chip's count above each size, kept as its steps so that chips add up.
        above = len(steps) - np.cumsum(counts)
        drops = (above + counts) ** 2 - above**2
        tally.histograms["squares"].update(dict(zip(values.tolist(), drops.tolist(), strict=True)))


def smallest_located(tally: Tally, search: Search, chips: float = 0) -> Estimate:
    """Estimate the smallest outlier size that is located with probability `search.located`.

    `chips` is how many chips the words in `tally` came from, or 0 if the words are independent.
    With chips, the confidence interval comes from the spread between them.
    """
    critical = tally.histograms["critical"]
    squares = tally.histograms.get("squares", Counter())
    words = critical.total()
    if not words:
        return UNKNOWN
    above = words
    above_squared = squares.total()
    sizes: list[float | None] = [None, None, None]
    for step in sorted(critical.keys() - {_NEVER}):
        above = above - critical[step]
        above_squared = above_squared - squares[step]
        if chips > 1:
            words_per_chip = words / chips
            rate = clustered_rate(
                Moments(
                    chips,
                    above,
                    words,
                    above_squared,
                    above * words_per_chip,
                    words * words_per_chip,
                )
            )
        else:
            rate = Estimate(above / words, None, None) if chips else binomial_rate(above, words)
        for part, (missed, offset) in enumerate(zip(rate, (0, -1, 0), strict=True)):
            if sizes[part] is None and missed is not None and missed <= 1 - search.located:
                sizes[part] = float(_size(step + offset))
    return Estimate(*sizes)
