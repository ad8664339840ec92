"""Recognise stuck devices from the values of the estimated weights, without using syndromes.

In a differential pair, one device is active and the other idles at g_min. A device that is stuck at
level L (0 is g_min and 1 is g_max) leaves a telltale value, or **mark**. If it is the positive one,
the weight w now reads:

| The device was | It reads | Its error |
| idle, w < 0    | L + w    | L, known  |
| active, w > 0  | L        | L − w     |

The signs are reversed for the negative one. Each case is a fault **mode**, with a probability and a
Gaussian for the error. One more mode stands for a weight that has become anything at all.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ecc.arrays import Floats, Integers
from sim.accelerator.estimation.sketch import SIZES, Sketch

# The least width of a mark or an error, in full-scale weights: about a bin of the sketch.
_SHARPEST = 0.01
_GRID = np.linspace(-1.5, 1.5, 601)
# The active device's old size is two Gaussians: the bulk of the weights, and this tail.
_TAIL = 0.15
# How much better, in nats, a further level must explain the marks to be tried. The syndromes then
# decide its rate, so one that is tried in vain does little harm.
_EVIDENCE_FOR_A_LEVEL = 2.0
_MARK_ROUNDS = 25


class Modes(NamedTuple):
    """The ways in which each cell may be faulty (its fault modes), as arrays of modes × rows × n.

    One mode is, for example, "the positive device was meant to be at g_min, and is stuck on".
    `odds` is the likelihood ratio of each mode against a healthy cell, given the kind of fault.
    `means` and `variances` describe the error in that mode.
    """

    odds: Floats
    means: Floats
    variances: Floats
    #: For each mode, the kind of fault that it belongs to: an index into `Marks.levels`, or last.
    kinds: list[int]


@dataclass(frozen=True)
class Marks:
    """A tile's estimated weights and their uncertainties, used as evidence of stuck devices."""

    sketch: Sketch
    k: int
    #: The weights as they read now, with the variance of those readings.
    weights: Floats
    noise: Floats
    #: For each column, the variance of a healthy weight around what was programmed.
    spread: Floats
    #: Each cell's sensitivity under IR drop, and the relative uncertainty of that.
    sensitivity: Floats
    uncertainty: float
    #: The levels at which devices may be stuck.
    levels: tuple[float, ...] = (0.0, 1.0)

    def modes(self) -> Modes:
        """Return the likelihood and error of each cell's fault modes, given its estimated weight.

        The tile stores the intended value of each column's largest weight, so the error of that one
        cell is measured directly.
        """
        healthy = self._density(self.weights) + 1e-9
        found = [
            (*mode, kind) for kind, level in enumerate(self.levels) for mode in self._stuck(level)
        ]
        sizes = self._by_column(self.sketch.histograms @ SIZES**2)
        anything = self._anything
        found.append((anything, self.weights, sizes + self.spread + self.noise, len(self.levels)))
        *parts, kinds = zip(*found, strict=True)
        odds, means, variances = (np.array(np.broadcast_arrays(*p, healthy)[:-1]) for p in parts)
        odds /= healthy

        peaks = self._peaks
        change = self.weights[peaks] - self.sketch.peaks
        width = self._width[peaks]
        odds[:, *peaks] = 0.0
        odds[-1, *peaks] = 10 * anything[peaks] / (_normal(change, width) + 1e-9)
        means[-1, *peaks], variances[-1, *peaks] = change, width
        return Modes(odds, means, variances, list(kinds))

    def with_likeliest_level(self) -> Marks:
        """Return a copy with an extra stuck level, if the estimated weights cluster at one value.

        Such a cluster is the sign of `stuck_at` faults. With no cluster, `self` is returned.
        """
        is_clear = (self.noise < 0.01) & (np.arange(len(self.spread)) < self.k)
        is_clear[self._peaks] = False
        readings = (self.weights / self.sensitivity)[is_clear]
        healthy = self._density(self.weights) + 1e-9
        step = float(np.sqrt(np.median(self._width)))
        bins = np.rint(np.abs(readings).clip(max=200) / step).astype(int)
        counts = np.convolve(np.bincount(bins, minlength=3), np.ones(3), "same")
        centres = step * np.arange(len(counts))
        typical = float(np.median(self.sensitivity))
        density = typical * self._density_of(typical * centres, 0, step**2)
        expected = 6 * step * len(readings) * density
        surprise = (counts - expected) / np.sqrt(expected + 1)
        surprise[(centres < 3 * step) | (np.abs(centres - 1) < 3 * step)] = 0.0
        if surprise.max() < 2 or not len(readings):
            return self
        size = float(np.median(np.abs(readings)[np.abs(bins - surprise.argmax()) <= 1]))

        def fit(marks: Marks) -> float:
            odds = [sum(mode[0] for mode in marks._stuck(level)) for level in marks.levels]
            return likeliest_rates(
                np.array([*odds, self._anything])[:, is_clear] / healthy[is_clear]
            )[1]

        fits = {level: fit(replace(self, levels=(*self.levels, level))) for level in (size, -size)}
        level = max(fits, key=fits.__getitem__)
        is_real = fits[level] > fit(self) + _EVIDENCE_FOR_A_LEVEL
        return replace(self, levels=(*self.levels, level)) if is_real else self

    @property
    def _peaks(self) -> tuple[Integers, Integers]:
        """The row and column indices of the cells that hold each column's largest weight."""
        return self.sketch.peak_rows, np.arange(len(self.spread))

    @property
    def _anything(self) -> Floats:
        """The likelihood of each estimated weight under a fault of unknown kind.

        It is a Cauchy density, whose heavy tails allow for shorts.
        """
        density: Floats = 1 / (np.pi * (1 + self.weights**2))
        return density

    @property
    def _width(self) -> Floats:
        """The variance of each healthy weight's estimate around its intended value."""
        width: Floats = self.noise + self.spread + _SHARPEST**2
        return width

    def _stuck(self, level: float) -> list[tuple[Floats, Floats, Floats]]:
        """Return the fault modes of a device stuck at `level`, where 0 is g_min and 1 is g_max.

        Each mode is a tuple of its likelihood, and the mean and variance of its error.
        """
        reach = level * self.sensitivity
        one_device = self.spread / 2 + (self.uncertainty * reach) ** 2 + _SHARPEST**2
        squares = self._by_column(self.sketch.histograms @ SIZES**2)
        if level == 0:  # Both devices leave the same mark, so the error's sign is unknown.
            return [
                (_normal(self.weights, one_device + self.noise), 0 * reach, squares + one_device)
            ]
        # Of an idle device, either may be the stuck one. Of an active one, only the nearer mark.
        modes = []
        for sign in (1, -1):
            old = sign * self.weights - reach
            is_negative = ndtr(-old / np.sqrt(one_device + self.noise))
            modes.append((self._density(old) * is_negative / 2, sign * reach, one_device))
        side = np.where(self.weights * reach < 0, -1, 1)
        at_mark = _normal(self.weights - side * reach, one_device + self.noise) / 4
        for share, mean, variance in self._old_sizes():
            modes.append((at_mark * share, side * (reach - mean), variance + one_device))
        return modes

    def _old_sizes(self) -> list[tuple[Floats, Floats, Floats]]:
        """Fit two Gaussians, bulk and tail, to the weights' magnitudes before any fault.

        Returns (share, mean, variance) for each Gaussian, with one value for each column.
        """
        histograms = self.sketch.histograms
        bulk = np.diff(np.cumsum(histograms, axis=1).clip(max=1 - _TAIL), prepend=0)
        parts = []
        for part in (bulk, (histograms - bulk).clip(min=0)):
            share = part.sum(axis=1)
            mean = part @ SIZES / share
            variance = (part @ SIZES**2 / share - mean**2).clip(min=0)
            parts.append((self._by_column(share), self._by_column(mean), self._by_column(variance)))
        return parts

    def _by_column(self, by_group: Floats) -> Floats:
        """Expand a pair (value for data columns, value for parity columns) to one per column."""
        return np.repeat(by_group, [self.k, len(self.spread) - self.k])

    def _density(self, values: Floats) -> Floats:
        """Return the probability density of each cell's entry in `values`, if the cell is healthy.

        The noise variances are rounded to powers of two, so that many cells share one table.
        """
        density = np.empty(values.shape)
        octaves = np.rint(np.log2(self._width))
        is_parity = np.arange(values.shape[1]) >= self.k
        for octave in np.unique(octaves):
            for group in (0, 1):
                chosen = (octaves == octave) & (is_parity == group)
                if chosen.any():
                    density[chosen] = self._density_of(values[chosen], group, 2.0**octave)
        return density

    def _density_of(self, values: Floats, group: int, variance: Any) -> Floats:
        """Return the probability density at `values` of a healthy weight plus noise of `variance`.

        `group` is 0 for data weights and 1 for parity weights.
        """
        grid = _GRID * max(1.0, 3 * np.sqrt(variance))
        # A twentieth is three times as wide, for devices whose errors have heavy tails.
        narrow, wide = (_normal(grid[:, None] - SIZES, v) for v in (variance, 9 * variance))
        positive = (0.95 * narrow + 0.05 * wide) @ self.sketch.histograms[group]
        density: Floats = np.interp(values, grid, (positive + positive[::-1]) / 2, left=0, right=0)
        return density


def likeliest_rates(odds: Floats) -> tuple[Floats, float]:
    """Estimate each fault kind's rate by EM. Return the rates and the log-likelihood.

    `odds` holds, for each kind, every cell's likelihood ratio against being healthy.
    """
    flat = odds.reshape(len(odds), -1)
    shares = np.full(len(odds), 1e-2)
    for _ in range(_MARK_ROUNDS):
        shares = shares * (flat @ (1 / (1 - shares.sum() + shares @ flat))) / flat.shape[1]
    return shares, float(np.log(1 - shares.sum() + shares @ flat + 1e-300).sum())


def _normal(deviations: Floats, variances: Any) -> Floats:
    density: Floats = np.exp(-0.5 * deviations**2 / variances) / np.sqrt(2 * np.pi * variances)
    return density
