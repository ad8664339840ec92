"""Calibrate a tile's syndromes: measure their static baseline, and the noise around it.

Programming error P is static, so its share of the syndrome is u·(P·Hᵀ). That rows×r matrix, the
baseline, can be measured once and subtracted from every read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from crossbar import Drive
from ecc.arrays import Floats, Integers
from sim.accelerator import kernels
from sim.accelerator.estimation.budget import NoiseBudget
from sim.accelerator.estimation.ridge import Gram, Ridge
from sim.accelerator.estimation.tails import Tails, tails_of

#: Measuring the noise takes at least so many reads beyond the number of fitted parameters.
FEWEST_SPARE_READS = 32
# The chance that a healthy tile's second baseline is taken to have moved.
_NEEDLESS_WARNINGS = 1e-7


@dataclass(frozen=True)
class Baseline:
    """The static part of a healthy tile's syndromes, which every read subtracts.

    Its variances are those of the whitened syndrome, for an input of unit norm.
    """

    #: r × rows: what each row adds to each parity check on a healthy tile.
    offsets: Floats
    #: The covariance of its error, between rows.
    covariance: Floats
    #: The variance of its error along the worst input of unit norm.
    worst_variance: float
    #: The variance that each row adds for typical inputs.
    row_variances: Floats
    #: The digital corrections that were in force.
    corrections: dict[tuple[int, int], float] = field(default_factory=dict)
    #: The part of each row's variance in `covariance` that allows for drift.
    drift_variance: float = 0.0

    def with_drift(self, variance: float) -> Baseline:
        """Return a copy of the baseline whose allowance for drift is `variance` in each row."""
        added = (variance - self.drift_variance) * np.eye(len(self.covariance))
        return replace(self, covariance=self.covariance + added, drift_variance=variance)

    def with_rows(
        self, rows: Integers, offsets: Floats, variance: float, corrections: Mapping[Any, float]
    ) -> Baseline:
        """Return a copy of the baseline in which `rows` have the newly measured `offsets`.

        `offsets` is r × rows: the syndrome of an input of 1 on each row alone. `variance` is that
        of the measurement, and `corrections` are the digital corrections that were in force in
        `rows` when it was made.
        """
        all_offsets = self.offsets.copy()
        covariance = self.covariance.copy()
        by_row = self.row_variances.copy()
        all_offsets[:, rows] = offsets
        by_row[rows] = variance
        covariance[rows], covariance[:, rows] = 0.0, 0.0
        covariance[rows, rows] = variance + self.drift_variance
        worst = max(self.worst_variance, variance)
        known = self.corrections | dict(corrections)
        return Baseline(all_offsets, covariance, worst, by_row, known, self.drift_variance)

    def moved_rows(self, earlier: Baseline, whitener: Floats) -> list[int]:
        """Return the rows in which this baseline differs significantly from an `earlier` one.

        A row whose corrections have changed was repaired, and does not count.
        """
        squares = ((whitener @ (self.offsets - earlier.offsets)) ** 2).sum(axis=0)
        variances = np.diag(self.covariance) + np.diag(earlier.covariance)
        moved = squares > variances * chdtri(len(whitener), _NEEDLESS_WARNINGS / len(squares))
        repaired = {row for (row, _), _ in self.corrections.items() ^ earlier.corrections.items()}
        return sorted({*np.flatnonzero(moved).tolist()} - repaired)

    def widened(self, variance: float) -> Baseline:
        """Return a copy of the baseline with `variance` added to each row's uncertainty.

        This is needed after a column has been replaced.
        """
        return replace(
            self,
            covariance=self.covariance + variance * np.eye(len(self.covariance)),
            worst_variance=self.worst_variance + variance,
            row_variances=self.row_variances + variance,
        )


@dataclass(frozen=True)
class Calibration:
    """A tile's calibration: the baseline of its syndromes, and the noise around it."""

    baseline: Baseline | None
    #: The whitened syndrome's measured covariance, over the variance that the budget expects.
    #: None if there were too few reads to measure it.
    noise: Floats | None
    #: Tells a calibration with too few reads from none at all, since neither has a `noise`.
    had_too_few_reads: bool = False
    tails: Tails = field(default_factory=Tails)

    def history(self) -> dict[str, Any]:
        baseline = self.baseline and vars(self.baseline) | {
            "corrections": listed_cells(self.baseline.corrections)
        }
        return vars(self) | {"baseline": baseline, "tails": list(self.tails)}

    @classmethod
    def resumed(cls, history: Mapping[str, Any]) -> Calibration:
        if baseline := history["baseline"]:
            baseline = Baseline(**baseline | {"corrections": by_cell(baseline["corrections"])})
        tails = Tails(*history.get("tails", ()))
        return cls(baseline, history["noise"], history.get("had_too_few_reads", False), tails)


def listed_cells(values: Mapping[tuple[int, int], float]) -> list[list[float]]:
    """Turn a mapping of cells to values into lists of [row, position, value], for saving."""
    return [[*place, value] for place, value in values.items()]


def by_cell(listed: list[list[Any]]) -> dict[tuple[int, int], float]:
    """Turn saved lists of [row, position, value] back into a mapping of cells to values."""
    return {(row, position): value for row, position, value in listed}


def fit_baseline(
    budget: NoiseBudget, drive: Drive, syndromes: Floats, usable: Floats, shared: Gram | None
) -> Ridge | None:
    """Fit the static part of the whitened `syndromes`. Returns None if there is nothing to fit.

    `usable` is 1 for a read that counts, and 0 for one that clipped or had no input. `shared` is
    the Gram matrix of another tile with the same inputs.
    """
    prior = budget.static_variance
    if not (prior > 0 and usable.any()):
        return None
    weights = usable / budget.variance(drive)
    fit = Ridge(drive, syndromes, weights, prior, shared)
    # Faults that are already there make the rows' errors far larger than the settings say.
    if (is_clear := fit.resolution > 0.5).any():
        unbiased = fit.coefficients[is_clear] / fit.resolution[is_clear, None]
        if (wider := float((unbiased**2).mean()) / 4) > prior:
            return Ridge(drive, syndromes, weights, wider, shared)
    return fit


def measure(
    budget: NoiseBudget,
    drive: Drive,
    syndromes: Floats,
    usable: Floats,
    fit: Ridge | None,
    false_alarm: float | None = None,
) -> Calibration:
    """Return a tile's `Calibration`: its syndromes' noise, around the baseline of any `fit`.

    `syndromes` and `usable` are as for `fit_baseline`. `false_alarm` is the rate that statistical
    thresholds are to keep, if the tile has them.
    """
    variances = budget.variance(drive)
    reads = float(usable.sum())
    fitted_parameters = 0.0
    measured = None
    if fit:
        coefficients = fit.coefficients
        fitted_parameters = float(fit.resolution.sum())
        inflation = reads / max(reads - fitted_parameters, 1.0)
        measured = Baseline(
            offsets=np.ascontiguousarray(np.linalg.solve(budget.whitener, coefficients.T)),
            covariance=fit.covariance,
            worst_variance=fit.worst_variance,
            row_variances=np.minimum(inflation / fit.precisions, fit.prior),
        )
        syndromes = syndromes.copy()
        real = syndromes.dtype
        offsets = np.ascontiguousarray(coefficients.T[None], real)
        kernels.restore_parity(syndromes, np.ones(offsets.shape[:2], real), offsets, drive.values)
    else:
        variances = variances + budget.static_variance * drive.norms.astype(np.float64) ** 2
    if reads - fitted_parameters < FEWEST_SPARE_READS:
        return Calibration(measured, None, had_too_few_reads=True)
    scaled = syndromes * np.sqrt(usable / variances)[:, None]
    covariance = _shrunk(scaled.T @ scaled / (reads - fitted_parameters), reads - fitted_parameters)
    # Rounding differs between float32 and float64, so its allowance is kept, not measured.
    allowance = np.median((budget.rounding_variance * drive.norms**2 / variances)[usable > 0])
    noise = covariance + allowance * np.eye(len(covariance))
    if false_alarm is None:
        return Calibration(measured, noise)
    tails = tails_of(budget, drive, usable / variances, scaled, noise, false_alarm)
    return Calibration(measured, noise, tails=tails)


def _shrunk(covariance: Floats, samples: float) -> Floats:
    """Shrink a sample covariance toward a multiple of the identity, to offset sampling noise.

    This is the oracle-approximating shrinkage of Chen, Wiesel, Eldar and Hero. Without it, the
    directions whose variance came out low by chance would raise the false alarms.
    """
    size = len(covariance)
    trace = np.trace(covariance)
    squares = (covariance**2).sum()
    unevenness = (samples + 1) * (squares - trace**2 / size)
    share = min(1.0, (squares + trace**2) / unevenness) if unevenness > 0 else 1.0
    shrunk: Floats = (1 - share) * covariance + share * trace / size * np.eye(size)
    return shrunk
