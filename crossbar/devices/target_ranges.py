"""Divide a table of measured cells into ranges of targets, within which the cells behave alike.

A **cut** is a target conductance between two ranges. A **level** is a target that many cells share.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from crossbar.jit import Floats

#: So many cells make a pool that needs no others.
NEIGHBOURS = 64
#: No figure is taken from fewer cells.
FEWEST_CELLS = 10
# No range is split off that has a smaller share of the cells, which bounds the size of the tables.
_SMALLEST_SHARE = 1 / 512
# In standard deviations. Chance alone gives this in about one table of a few hundred.
_PLAIN_DIFFERENCE = 4.5


class Cells(NamedTuple):
    """The cells that were read at one time, in the order of their targets."""

    targets: Floats
    errors: Floats

    @classmethod
    def of(cls, targets: Floats, reads: Floats) -> Cells:
        order = np.argsort(targets, kind="stable")
        return cls(targets[order], (reads - targets)[order])

    def bounds(self, cuts: Floats) -> NDArray[np.intp]:
        """The index at which each range starts, and then the number of cells."""
        inner = np.searchsorted(self.targets, cuts, "right")
        return np.concatenate([[0], inner, [len(self.targets)]])

    def pools(self, cuts: Floats) -> Iterator[Floats]:
        """The errors of each range. One with too few cells takes in those on both sides."""
        for start, stop in itertools.pairwise(self.bounds(cuts)):
            reach = FEWEST_CELLS if stop - start < FEWEST_CELLS else 0
            yield self.errors[max(start - reach, 0) : stop + reach]

    def between(self, low: float, high: float) -> Cells:
        start, stop = np.searchsorted(self.targets, [low, high], "right")
        return Cells(self.targets[start:stop], self.errors[start:stop])


def cuts(by_time: Sequence[Cells], g_min_us: float) -> Floats:
    """The cuts around each full level, around g_min, and wherever else the errors change.

    Half of all devices rest at g_min, so the cells there always have a range of their own.
    """
    targets = by_time[0].targets
    levels, counts = np.unique(targets, return_counts=True)
    midpoints = (levels[1:] + levels[:-1]) / 2
    is_full = counts >= max(NEIGHBOURS, _SMALLEST_SHARE * len(targets))
    is_cut = is_full[1:] | is_full[:-1]
    if not is_full[resting := np.searchsorted(midpoints, g_min_us)]:
        reach = max(NEIGHBOURS, len(targets) // 100)
        middle = counts[:resting].sum() + counts[resting] // 2
        ends = targets[np.clip([middle - reach, middle + reach], 0, len(targets) - 1)]
        lowest, highest = np.searchsorted(levels, ends)
        is_cut[[index for index in (lowest - 1, highest) if 0 <= index < len(is_cut)]] = True
    return np.union1d(midpoints[is_cut], change_points(by_time))


def change_points(by_time: Sequence[Cells]) -> Floats:
    """The cuts at which the errors' middle or spread plainly changes, by binary segmentation."""
    fewest = max(FEWEST_CELLS, int(_SMALLEST_SHARE * len(by_time[0].targets)))
    found = []
    pending = [(-np.inf, np.inf)]
    while pending:
        low, high = pending.pop()
        parts = [cells.between(low, high) for cells in by_time]
        levels = np.unique(parts[0].targets)
        candidates = (levels[1:] + levels[:-1]) / 2
        differences = np.max([_differences(part, candidates, fewest) for part in parts], axis=0)
        if differences.max(initial=0.0) > _PLAIN_DIFFERENCE:
            found.append(cut := candidates[differences.argmax()])
            pending += [(low, cut), (cut, high)]
    return np.sort(found)


def conductance_edges(cells: Cells, cuts: Floats, g_min_us: float) -> Floats:
    """For each cut, the programmed conductance that best tells the devices on its two sides apart.

    A law of ageing is given conductances, and not the targets, from which a bias or a wide error
    can set them far off. The range at g_min weighs as much as all the others, as it does on a chip.
    """
    ranges = np.searchsorted(cuts, cells.targets)
    is_resting = ranges == np.searchsorted(cuts, g_min_us)
    weights = np.where(is_resting, max((~is_resting).sum(), 1), max(is_resting.sum(), 1))
    reads, places = np.unique((cells.targets + cells.errors).clip(min=0), return_inverse=True)
    candidates = np.concatenate([[-np.inf], (reads[1:] + reads[:-1]) / 2, [np.inf]])
    edges = []
    for index in range(len(cuts)):
        # Raising an edge past a cell from above the cut misplaces it, and the reverse from below.
        misplaced = np.bincount(places, np.where(ranges > index, weights, -weights)).cumsum()
        edges.append(candidates[np.argmin(np.concatenate([[0], misplaced]))])
    return np.array(edges)


def _differences(cells: Cells, candidates: Floats, fewest: int) -> Floats:
    """For each cut, the larger z-score of two rank tests between its sides: middle and spread.

    Ranks keep one stray cell from making a range of its own.
    """
    count = len(cells.errors)
    below = np.searchsorted(cells.targets, candidates, "right")
    is_allowed = np.minimum(below, count - below) >= fewest
    largest = np.zeros(len(candidates))
    if not is_allowed.any():
        return largest
    below = below[is_allowed]
    # Rounding, since read − target differs in its last bits between cells with the same error.
    errors = cells.errors.round(9)
    for values in (errors, np.abs(errors - np.median(errors))):
        scores = _normal_scores(values)
        if spread := scores.std():
            sums = (scores - scores.mean()).cumsum()[below - 1]
            z = np.abs(sums) / (spread * np.sqrt(below * (count - below) / count))
            largest[is_allowed] = np.maximum(largest[is_allowed], z)
    return largest


def _normal_scores(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores: Floats = ndtri((counts.cumsum() - counts / 2) / len(values))[places]
    return scores
