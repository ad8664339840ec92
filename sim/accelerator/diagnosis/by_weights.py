"""Diagnose against a digital copy of the weights, which needs no code.

Each cell's error is measured directly. Which of them are faults follows from adaptive shrinkage
(Stephens, Biostatistics 2017): the errors' distribution is fitted as a spike at 0 and Gaussians.
"""

import numpy as np
from scipy.special import ndtri

from sim.accelerator.diagnosis.beliefs import BLIND_VARIANCE, Beliefs, Mask, crosstalk_variance
from sim.accelerator.diagnosis.marks import likeliest_rates
from sim.accelerator.diagnosis.observation import Observation
from sim.accelerator.estimation.shorts import FALSE_REPORT_RATE

# The standard deviations of the mixture's Gaussians, in full-scale weights.
_SCALES = np.array([0.25, 0.5, 1, 4, 16, 100])[:, None, None]


def by_weights(observed: Observation, dead_rows: Mask, dead_columns: Mask) -> Beliefs:
    """Return the posterior of each cell's error, by comparing its weight with the digital copy."""
    tile = observed.tile
    static = tile.static_error()
    # The predicted IR drop is not a fault, but the error left in a known stuck cell is one.
    foreseen = 0.0 if static.means is None else static.means * ~tile.known_stuck
    rounding = static.bias**2 / tile.row_count * (static.means is None)
    errors = (
        observed.weights
        + tile.corrections.unsettled(observed.weights.shape)
        - tile.weights
        - foreseen
    )
    healthy = (
        static.sigma**2
        + 3 * rounding
        + 1e-12
        + crosstalk_variance(tile, errors**2 * (observed.variances < BLIND_VARIANCE), tile.weights)
    )
    null = observed.variances + healthy

    beliefs = Beliefs.healthy(errors.shape)
    beliefs.unexercised = np.flatnonzero(observed.variances.mean(axis=1) > BLIND_VARIANCE).tolist()
    if not (errors**2 > null * ndtri(FALSE_REPORT_RATE / 2 / errors.size) ** 2).any():
        return beliefs
    totals = null + _SCALES**2
    log_odds = 0.5 * (errors**2 * (1 / null - 1 / totals) - np.log(totals / null))
    # Capping the odds avoids overflow, and keeps the ratios between a cell's components.
    odds = np.exp(log_odds - (log_odds.max(axis=0) - 50).clip(min=0))
    is_live = ~(dead_rows[:, None] | dead_columns)
    shares = likeliest_rates(odds[:, is_live])[0] if is_live.any() else np.zeros(len(odds))
    shares = shares.clip(min=0.01 / errors.size)
    chances = odds * shares[:, None, None]
    chances /= 1 - shares.sum() + chances.sum(axis=0)
    kept = (_SCALES**2 + healthy) / totals
    means = kept * errors
    variances = kept * observed.variances + healthy
    beliefs.chances = chances.sum(axis=0)
    beliefs.errors = (chances * means).sum(axis=0)
    beliefs.squares = (chances * (means**2 + variances)).sum(axis=0)
    return beliefs
