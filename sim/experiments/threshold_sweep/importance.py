"""Importance sampling of D₁'s false alarms and misses under Gaussian noise.

They are too rare to count directly, so the noise's mean is shifted to the likeliest points at which
the verdict changes. The real decoder judges each word, and the word's weight is divided by how much
likelier the shift made it. D₁ passes a word as clean inside a polytope: where the syndrome's
component along every column of H is within ±θ.
"""

from dataclasses import replace

import numpy as np
import scipy  # It loads `optimize` at its first use.
from scipy.special import log_ndtr, logsumexp

import ecc
from ecc.arrays import Floats, Integers, unit_columns
from sim.experiments.threshold_sweep.channel import Channel, Trials


class Tilt:
    """The importance-sampling proposal for the noise: one shifted Gaussian for each column.

    The shifts are in units of the noise's σ.
    """

    def __init__(self, channel: Channel, ratio: float) -> None:
        decoder = channel.decoder
        assert isinstance(decoder, ecc.ScoreDecoder)
        H = decoder.syndrome_matrix
        #: Orthonormal axes of the only part of the noise that the decoder can see.
        self._axes = np.linalg.svd(H, full_matrices=False).Vh[: channel.code.r]
        faces = unit_columns(H).T @ (H @ self._axes.T) * channel.noise_config.delta
        self._has_outlier = bool(ratio)
        if ratio:
            centres = ratio * self._axes.T
            self._shifts = np.array([_step_inside(faces, decoder.theta, at) for at in centres])
        else:
            self._shifts = faces * decoder.theta / (faces**2).sum(axis=1, keepdims=True)
        self._energies = (self._shifts**2).sum(axis=1) / 2
        likelihoods = log_ndtr(-np.sqrt(2 * self._energies))
        # A tenth is spread evenly, which bounds the weight of a column whose share was misjudged.
        self._shares = 0.9 * np.exp(likelihoods - logsumexp(likelihoods)) + 0.1 / len(faces)

    def apply(self, trials: Trials, noise: Floats) -> tuple[Trials, Floats, Floats]:
        """Shift the noise to follow the importance-sampling proposal.

        Return the trials, the shifted noise, and each trial's likelihood-ratio weight.
        """
        n = len(self._shares)
        chosen: Integers = np.searchsorted(np.cumsum(self._shares), trials.spare).clip(max=n - 1)
        shifts = self._shifts[chosen] * trials.signs[:, None]
        moved = noise + shifts @ self._axes
        projected = moved @ self._axes.T
        if self._has_outlier:
            ratios = (shifts * projected).sum(axis=1) - self._energies[chosen]
            weights = np.exp(-ratios) / (n * self._shares[chosen])
            return replace(trials, columns=chosen[:, None]), moved, weights
        alignment = projected @ self._shifts.T
        terms = np.logaddexp(alignment, -alignment) - self._energies + np.log(self._shares / 2)
        return trials, moved, np.exp(-logsumexp(terms, axis=1))


def _step_inside(faces: Floats, theta: float, start: Floats) -> Floats:
    """Return the shortest step from `start` into the polytope |faces · x| ≤ theta.

    The polytope is where the decoder sees no error. The method is least-distance programming.
    """
    normals = np.vstack([faces, -faces])
    lengths = np.linalg.norm(normals, axis=1)
    excess = (normals @ start - theta) / lengths
    if (scale := excess.max()) <= 0:
        return np.zeros_like(start)
    system = np.vstack([-normals.T / lengths, excess / scale])
    target = np.eye(len(system))[-1]
    residual = system @ scipy.optimize.nnls(system, target)[0] - target
    step: Floats = -scale * residual[:-1] / residual[-1]
    return step
