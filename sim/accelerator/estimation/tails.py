"""Widen statistical thresholds where the read noise depends on the conductance.

A threshold follows the total variance of the cells that an input drives. But a noisy cell moves the
syndrome along its own column's signature. So the variance of one column's **score**, the syndrome's
component along that signature, still differs from read to read. Over many reads a score is then a
mixture of Gaussians, whose tails are heavier than those of one.
"""

from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` at its first use.
from scipy.special import log_ndtr, logsumexp, ndtri, pdtrc

from crossbar import Drive
from ecc.arrays import Floats, unit_columns
from sim.accelerator.estimation.budget import NoiseBudget

_BINS = 512
# The chance that a tile which keeps its false-alarm rate is taken to miss it.
_NEEDLESS_WARNINGS = 1e-6


class Tails(NamedTuple):
    """What a calibration's sample shows of the tails of a tile's scores."""

    #: The factor on the thresholds that restores their false-alarm rate.
    widening: float = 1.0
    #: Whether too many of the sample's own reads pass even the widened thresholds.
    are_too_heavy: bool = False


def tails_of(
    budget: NoiseBudget,
    drive: Drive,
    weights: Floats,
    scaled: Floats,
    covariance: Floats,
    false_alarm: float,
) -> Tails:
    """Return the `Tails` of a tile's scores, for inputs like those of `drive`.

    `weights` is 1 over each read's predicted variance, or 0 if the read does not count. `scaled`
    are the whitened syndromes times the roots of those, and `covariance` is theirs.
    """
    forecast = budget.array.noise_forecast
    if forecast is None:
        return Tails()
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    to_scores = whitener.T @ unit_columns(whitener @ budget.signatures)
    physical = budget.signatures * budget.gains
    by_row = forecast.variances() @ (physical.T @ to_scores) ** 2
    counts = weights > 0
    from_cells = (drive.noise_squares()[counts] * weights[counts, None]) @ by_row
    # Each score's measured variance is 1. What the cells do not explain is taken to be steady.
    explained = from_cells.mean(axis=0)
    variances = from_cells / explained.clip(min=1) + (1 - explained).clip(min=0)
    theta = float(-ndtri(false_alarm / (2 * budget.code.n)))
    widening = _widening(variances, theta)
    alarms = np.count_nonzero(np.abs(scaled @ to_scores).max(axis=1) > widening * theta)
    chance = pdtrc(alarms - 1, false_alarm * counts.sum()) if alarms else 1.0
    return Tails(widening, bool(chance < _NEEDLESS_WARNINGS))


def _widening(variances: Floats, theta: float) -> float:
    """The factor on `theta` that gives a mixture of these `variances` the tail of a variance of 1.

    >>> round(_widening(np.array([4.0, 4.0]), 4.0), 2)
    2.0
    """
    largest = max(float(variances.max()), 1.0)
    counts, edges = np.histogram(np.asarray(variances, np.float64), _BINS, (0.0, largest))
    sigmas = np.sqrt(edges[1:])
    shares = counts / counts.sum()

    def excess(factor: float) -> float:
        return float(logsumexp(log_ndtr(-factor * theta / sigmas), b=shares) - log_ndtr(-theta))

    if excess(1.0) > 0:
        return float(scipy.optimize.brentq(excess, 1.0, 2 * sigmas[-1]))
    return 1.0
