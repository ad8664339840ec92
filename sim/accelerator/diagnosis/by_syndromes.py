"""Diagnose a tile from its syndromes and estimated weights, with no digital copy of the weights.

A stuck cell's error is static. Regressing the syndromes on the inputs gives, for each row, the sum
of error × (the cell's column of H) over its faulty cells, far more finely than one read can. That
alone can name one cell in a row. A stuck device also leaves a telltale value in its weight, called
a **mark** (see marks.py). With the marks as a prior, the same r numbers can name several cells.
"""

import math

import numpy as np
from scipy.special import chdtri

from ecc.arrays import Floats
from sim.accelerator.diagnosis.beliefs import BLIND_VARIANCE, Beliefs, Mask, crosstalk_variance
from sim.accelerator.diagnosis.marks import Marks, Modes, likeliest_rates
from sim.accelerator.diagnosis.observation import Observation
from sim.accelerator.diagnosis.rows import RowPosterior, infer_rows
from sim.accelerator.estimation.regression import Regression, RowEffect, significant_rows
from sim.accelerator.estimation.shorts import FALSE_REPORT_RATE
from sim.accelerator.tile.tile import Tile

# The fault rates are refined by so many steps of EM,
_RATE_ROUNDS = 3
# each on a sample of at most so many of the rows whose syndromes have changed.
_RATE_ROWS = 16
# If more than so many rows have changed, and some faults are of no known kind,
_FEW_ROWS = 4
# a cell is named only above this probability.
_SURE = 0.9
# The relative uncertainty of a cell's sensitivity under IR drop.
_WIRE_UNCERTAINTY = 0.03


def by_syndromes(observed: Observation, dead_rows: Mask, dead_columns: Mask) -> Beliefs:
    """Return the posterior of each cell's error, from a tile's syndromes and estimated weights."""
    tile = observed.tile
    tile.array.mapping.require_pair("diagnosis by syndromes", 'Pass reference="weights"')
    undone = tile.corrections.unsettled(observed.weights.shape)
    effects, unexercised = _row_effects(observed, undone)
    beliefs = Beliefs.healthy(observed.weights.shape)
    beliefs.unexercised = unexercised
    beliefs.ambiguous = [effect.row for effect in effects if effect.has_rival]
    length = float((tile.budget.signatures**2).sum(axis=0).mean())
    beliefs.unplaced = sum(
        float(e.coefficients @ e.coefficients) / length for e in effects if e.has_rival
    )
    effects = [effect for effect in effects if not effect.has_rival and not dead_rows[effect.row]]
    if not effects:
        return beliefs

    marks = _marks(observed, undone).with_likeliest_level()
    modes = marks.modes()
    open_cells = ~(dead_rows[:, None] | dead_columns)
    open_cells[:, tile.corrections.recomputed] = False
    by_kind = np.array(
        [
            modes.odds[np.equal(modes.kinds, kind)].sum(axis=0)[open_cells]
            for kind in sorted({*modes.kinds})
        ]
    )
    shares = likeliest_rates(by_kind)[0] if open_cells.any() else np.zeros(len(by_kind))
    # Even if no weight looks stuck, each row whose syndrome has changed holds some fault.
    shares = np.maximum(shares, len(effects) / observed.weights.size / len(shares))
    unmarked, is_clear = _unmarked_share(effects, tile, _chances(modes, shares, open_cells), modes)
    shares[-1] += unmarked
    if is_clear and len(effects) > _FEW_ROWS:
        beliefs.least_chance = _SURE

    def posteriors(rows: list[RowEffect], shares: Floats) -> tuple[list[RowPosterior], Floats]:
        """Run one EM step. Return the posteriors of `rows`, and each fault kind's new rate."""
        chances = _chances(modes, shares, open_cells)
        _make_certain(chances, modes, observed, dead_columns)
        background = _background(tile, marks, modes, chances, shares[0])
        signatures = tile.budget.signatures * tile.gains
        found = infer_rows(rows, signatures, chances, modes, background)
        by_mode = sum(
            posterior.by_mode @ open_cells[effect.row]
            for posterior, effect in zip(found, rows, strict=True)
        )
        counts = np.bincount(modes.kinds, by_mode) * len(effects) / len(rows)
        return found, counts / observed.weights.size

    for turn in range(_RATE_ROUNDS):
        sample = effects
        if len(effects) > _RATE_ROWS:
            stride = math.ceil(len(effects) / _RATE_ROWS)
            sample = effects[turn::stride]
        # Half a step, as the sample is small; and no kind is ruled out, as some cell may have it.
        shares = (shares + posteriors(sample, shares)[1] + 0.2 / observed.weights.size) / 2
    found, shares = posteriors(effects, shares)
    for effect, row in zip(effects, found, strict=True):
        at = effect.row
        beliefs.set(at, row.by_mode.sum(axis=0), row.errors, row.squares)
        if not row.is_explained:
            beliefs.unexplained.append(at)
    # Each cell has two devices, but an idle one that is stuck off leaves no trace.
    beliefs.rates = {
        "stuck_off": float(shares[0]),
        "stuck_on": float(shares[1] / 2),
        "stuck_at": float(shares[2:].sum() / 2),
    }
    return beliefs


def _row_effects(observed: Observation, undone: Floats) -> tuple[list[RowEffect], list[int]]:
    """Find the rows whose syndromes differ significantly from a healthy tile's.

    Returns a `RowEffect` for each such row, and the indices of the rows that the inputs drove too
    weakly to test.

    `undone` holds the uncertain digital corrections, which are added back so that their cells'
    errors are estimated afresh.
    """
    tile = observed.tile
    design = observed.regression.design
    signatures = tile.budget.signatures
    baseline = tile.calibration.baseline
    response = (observed.regression.response + design @ (undone * tile.gains)) @ signatures.T
    evidence = Regression(design, response)
    threshold = float(chdtri(len(signatures), FALSE_REPORT_RATE / tile.row_count))
    healthy: Floats | float = tile.budget.static_variance + observed.lasting_variance
    if baseline:
        healthy = baseline.covariance + observed.lasting_variance * np.eye(tile.row_count)
    suspects = tuple(sorted({row for column in observed.clipping for row in column.shorts}))
    effects = significant_rows(evidence.against(healthy), threshold, suspects)
    faint = evidence.exposure * np.median((signatures**2).sum(axis=0)) < threshold
    blurred = observed.variances.min(axis=1) > BLIND_VARIANCE
    faint |= blurred & (blurred.mean() > 0.5)  # The inputs are too few, or too much alike.
    faint[[*suspects, *(effect.row for effect in effects)]] = False
    return effects, np.flatnonzero(faint).tolist()


def _marks(observed: Observation, undone: Floats) -> Marks:
    """Collect evidence of stuck devices: the estimated weights and their uncertainties.

    The uncertain digital corrections, `undone`, are added back to the weights.
    """
    tile = observed.tile
    wires = observed.tile.hardware.wires
    static = tile.budget.static
    # Where the means are known, the sketch has them already.
    spread = static.mean_square - (0 if static.means is None else static.bias**2 / tile.row_count)
    in_series = 1e-6 * wires.access_ohm * tile.device.g_max_us
    uncertainty = _WIRE_UNCERTAINTY + in_series if wires.resist else 0.0
    weights = observed.weights + undone
    return Marks(
        tile.sketch,
        tile.k,
        weights,
        observed.variances,
        spread.clip(min=0),
        tile.array.sensitivity,
        uncertainty,
    )


def _chances(modes: Modes, shares: Floats, open_cells: Mask) -> Floats:
    """Return the probability of each way in which each cell may be faulty, as modes × rows × n.

    It follows from the cell's estimated weight and `shares`, the rate of each kind of fault, but
    not from the syndromes. Cells outside the mask `open_cells` get 0.
    """
    odds = (
        modes.odds
        * shares[modes.kinds, None, None]
        * open_cells
        / max(1 - float(shares.sum()), 0.05)
    )
    chances: Floats = odds / (1 + odds.sum(axis=0))
    return chances


def _unmarked_share(
    effects: list[RowEffect], tile: Tile, chances: Floats, modes: Modes
) -> tuple[float, bool]:
    """Estimate the share of cells with a fault of unknown kind, from excess syndrome power.

    Returns the share, and whether it is statistically significant. If such faults were ignored, the
    search would blame their errors on healthy cells that merely look stuck.
    """
    signatures = tile.budget.signatures * tile.gains
    lengths = (signatures**2).sum(axis=0)
    rows = [effect.row for effect in effects]
    expected = (chances * modes.means).sum(axis=0)[rows]
    spreads = (chances * (modes.means**2 + modes.variances)).sum(axis=0)[rows] - expected**2
    rest = np.array([effect.coefficients for effect in effects]) - expected @ signatures.T
    # One row with a short must not stand for many faults.
    excess = (((rest**2).sum(axis=1) - spreads @ lengths) / lengths.mean()).clip(-4, 4)
    typical = 2 * np.mean(tile.sketch.column_sizes**2)
    share = float(np.clip(excess.sum() / max(typical, 0.01) / chances[0].size, 0, 0.3))
    return share, bool(excess.sum() > 2 * np.linalg.norm(excess))


def _make_certain(chances: Floats, modes: Modes, observed: Observation, dead_columns: Mask) -> None:
    """Set the fault probability to 1 for cells in dead columns and for shorts that clip the ADC.

    `chances` and `modes` are changed in place. The sizes of these cells' errors stay uncertain.
    """
    chances[-1][:, dead_columns] = 1.0
    modes.means[-1][:, dead_columns] = 0.0
    modes.variances[-1][:, dead_columns] = observed.tile.sketch.column_sizes[dead_columns] ** 2
    for column in observed.clipping:
        for row, size in column.shorts.items():
            chances[:, row, column.position] = 0.0
            at = (-1, row, column.position)
            chances[at] = 1.0
            modes.means[at] = size
            modes.variances[at] = 1 + size**2 / 4


def _background(
    tile: Tile, marks: Marks, modes: Modes, chances: Floats, off_share: float
) -> Floats:
    """Return, for each cell, the variance of errors too small to report as faults.

    They come from imperfect digital corrections, from other faults' IR drop, and from devices that
    stick off when meant to be at g_min anyway. `off_share` is the share of cells stuck off.
    """
    # An idle device that sticks off loses only its programming error.
    variances = np.tile(off_share * marks.spread / 2, (tile.row_count, 1))
    for (row, position), sigma in tile.corrections.settled_sigmas().items():
        variances[row, position] += (sigma / tile.gains[position]) ** 2
    powers = (chances * (modes.means**2 + modes.variances)).sum(axis=0)
    variances += crosstalk_variance(tile, powers, marks.weights)
    return variances
