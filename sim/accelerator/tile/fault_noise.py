"""The read noise that repaired cells add, where that noise depends on the conductance.

A repair takes away a fault's error, but not its noise. A device that is stuck on still conducts
g_max, and the partner that makes up for it may too. Thresholds must allow for that.
"""

import numpy as np

from crossbar import Crossbar
from sim.accelerator.tile.corrections import Corrections, Place
from sim.accelerator.tile.records import RANGE, Records


def fault_noise(array: Crossbar, corrections: Corrections, records: Records) -> dict[Place, float]:
    """For each repaired cell, the most variance that its read noise has gained.

    The variances are in squared full-scale weights, before any parity gain. A cell that
    programming found stuck is left out, since the array's own forecast has its noise.
    """
    forecast = array.noise_forecast
    if forecast is None or not (corrections.errors or records.has_pairs):
        return {}
    errors = corrections.of_all((array.rows, array.columns))
    added = np.zeros(errors.shape)
    rows, columns = np.nonzero(errors)
    added[rows, columns] = forecast.added_by_errors(rows, columns, errors[rows, columns])
    if records.has_pairs:
        # The records have a pair's range, which does not tell which of its devices is stuck.
        rewritten = np.nonzero(np.isfinite(records.pairs[RANGE]).any(axis=0)[array.routing.rows])
        added[rewritten] = np.maximum(added[rewritten], forecast.of_noisiest_devices(*rewritten))
    added[array.known_stuck] = 0.0
    return {(row, column): float(added[row, column]) for row, column in np.argwhere(added).tolist()}
