"""The references against which a scan checks a row: its stored syndrome, or the host's weights."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, chndtr, ndtr, ndtri

import ecc
from crossbar.array.row_access import Rows
from ecc.arrays import Floats, Integers
from ecc.rank import independent_rows
from sim.accelerator.diagnosis.findings import Suspect
from sim.accelerator.scrubbing.row_tester import CONFIRMATION_REPEATS, SMALLEST, RowTester
from sim.accelerator.scrubbing.suspects import offset_errors, suspects_of
from sim.accelerator.tile.records import RESIDUAL, saturated
from sim.accelerator.tile.tile import Tile

Mask = NDArray[np.bool_]
# No reading is trusted beyond this, in full-scale weights, even on a chip with no noise.
_FINEST = 0.001
# Room for rows that age faster than the data sheet's typical one.
_AGEING_MARGIN = 1.5
# A tile with fewer columns is scanned with the identity for H.
_SHORTEST_CODE = 5


class RowReference(ABC):
    """What a scan compares each row's test readings with, to detect and locate a change."""

    def __init__(self, tester: RowTester) -> None:
        self._tester = tester

    @abstractmethod
    def has_changed(self, rows: Rows, readings: Floats, repeats: int, false_alarm: float) -> Mask:
        """Return a mask of the `rows` whose `readings` differ significantly from the reference.

        The test allows for noise and ageing, with a `false_alarm` probability for each row.
        """

    @abstractmethod
    def faults(self, rows: Rows, readings: Floats) -> list[list[list[Suspect]]]:
        """Return, for each of `rows`, the faults that its `readings` show.

        Each fault is a list of candidate cells.
        """

    @abstractmethod
    def store(self, rows: Rows, readings: Floats) -> None:
        """Store `readings`, from a confirmation read, as the new reference of `rows`."""

    @abstractmethod
    def chances(self, rows: Rows, now: Floats, stored: Floats) -> Floats:
        """Return, for each of `rows`, the probability that one scan raises an alarm.

        `now` and `stored` are the rows' true weights, at present and when the reference was stored.
        Hardware cannot know them, so only a simulation that skips scans may call this.
        """

    def follow_columns(self, positions: list[int], known_errors: Floats) -> None:  # noqa: B027
        """Update the reference for columns that were replaced, and now hold the host's weights.

        `known_errors` holds the errors that were on record before, with NaN where there was none.
        """

    def staleness(self, rows: Rows) -> Floats:
        """Return how far ageing has moved each of `rows` from its stored reference.

        The scale is such that a row needs a new reference at 1.
        """
        return np.zeros(len(rows))

    def renewals(self, seconds: float) -> int:
        """Estimate how often ageing makes a row need a new reference in its first `seconds`."""
        return 0


class _Axes(NamedTuple):
    """The transform that makes a scan's syndrome noise uncorrelated, with equal variances."""

    whitener: Floats
    #: Each column's whitened syndrome, for an error of 1.
    signatures: Floats
    #: The whitened syndrome's largest variance, if every weight has a variance of 1.
    per_weight: float


class BySyndromes(RowReference):
    """A scan reference that stores each row's syndrome: H times its weights, r numbers.

    It also works on a tile that has no parity columns.
    """

    def __init__(self, tester: RowTester) -> None:
        super().__init__(tester)
        tile = tester.tile
        self._checks = (
            tile.code.checks if tile.code and tile.locates else checks_without_parity(tile.n)
        )
        if tile.decoding.kind == "integer":
            self._checks = independent_rows(whole_checks(tile).astype(np.float64))
        #: The columns whose part in the stored syndromes is only an estimate.
        self._estimated: list[int] = []
        self._axes_for: tuple[Any, _Axes] | None = None

    def has_changed(self, rows: Rows, readings: Floats, repeats: int, false_alarm: float) -> Mask:
        squares = (self._shifts(rows, readings) ** 2).sum(axis=1)
        limit = chdtri(len(self._checks), false_alarm)
        changed: Mask = squares > limit * self._variances(rows, repeats)
        return changed

    def faults(self, rows: Rows, readings: Floats) -> list[list[list[Suspect]]]:
        tester = self._tester
        shifts = self._shifts(rows, readings)
        beyond = readings - self._within_range(readings)
        variances = self._variances(rows, CONFIRMATION_REPEATS)
        by_row = suspects_of(
            tester,
            shifts,
            variances,
            self._axes.signatures,
            readings,
            beyond,
            tester.watched(rows),
        )
        faults = [[suspects] if suspects else [] for suspects in by_row]
        if tester.tile.has_offset_column:
            in_all = offset_errors(
                tester, shifts, variances, self._axes.signatures, tester.watched(rows)
            )
            faults = [shared or own for shared, own in zip(in_all, faults, strict=True)]
        return faults

    def store(self, rows: Rows, readings: Floats) -> None:
        records = self._tester.records
        if records.syndromes is None:
            records.syndromes = np.zeros((len(records.stored_s), len(self._checks)))
        records.syndromes[rows] = self._syndromes(rows, readings)
        if len(rows) == len(self._tester.live(self._tester.every_row)):
            self._estimated = []
        records.stored_s[rows] = self._tester.tile.age_s

    def chances(self, rows: Rows, now: Floats, stored: Floats) -> Floats:
        shifts = (
            self._syndromes(rows, now) - self._syndromes(rows, stored)
        ) @ self._axes.whitener.T
        r = len(self._checks)
        false_alarm = self._tester.config.false_alarm
        noise = 1 + 1 / CONFIRMATION_REPEATS
        limits = chdtri(r, false_alarm) * self._variances(rows, 1) / noise
        squares = (shifts**2).sum(axis=1) / noise
        chances: Floats = 1 - chndtr(limits, r, np.minimum(squares, 10 * limits))
        return chances

    def follow_columns(self, positions: list[int], known_errors: Floats) -> None:
        tester = self._tester
        stored = self._tester.records.syndromes
        assert stored is not None
        weights = tester.tile.weights
        before = self._within_range(weights + np.nan_to_num(known_errors))
        before *= np.isnan(known_errors) if tester.ages else 1.0
        change = weights * tester.tile.connected - before
        stored += change[:, positions] @ self._checks[:, positions].T
        self._estimated += positions

    def staleness(self, rows: Rows) -> Floats:
        if not self._tester.ages:
            return np.zeros(len(rows))
        drift, flicker = self._ageing(rows)
        ratios: Floats = np.sqrt(drift / (1 / CONFIRMATION_REPEATS + flicker))
        return ratios

    def renewals(self, seconds: float) -> int:
        tester = self._tester
        every_s = self._tester.config.every_s
        if not tester.ages or seconds < every_s:
            return 0
        forecast = tester.forecast
        scale = self._axes.per_weight * _AGEING_MARGIN**2
        step = np.sqrt(1 / CONFIRMATION_REPEATS / scale + 2 * forecast.flicker(seconds) ** 2)
        count = 0
        stored = 0.0
        for path in forecast.path(
            every_s * np.geomspace(1, seconds / every_s, 100).astype(np.int64)
        ):
            if path >= stored + step:
                count += 1
                stored = path
        return count

    def _within_range(self, readings: Floats) -> Floats:
        """The readings, clipped to the ADC's range in a scan."""
        limits = self._tester.access.limits()
        return readings.clip(-limits, limits)

    def _syndromes(self, rows: Rows, readings: Floats) -> Floats:
        syndromes: Floats = (
            self._within_range(readings) * self._tester.watched(rows)
        ) @ self._checks.T
        return syndromes

    def _shifts(self, rows: Rows, readings: Floats) -> Floats:
        """Return the whitened difference between each row's present and stored syndromes."""
        stored = self._tester.records.syndromes
        assert stored is not None
        shifts: Floats = (self._syndromes(rows, readings) - stored[rows]) @ self._axes.whitener.T
        return shifts

    def _variances(self, rows: Rows, repeats: int) -> Floats:
        """Return the variance of each row's syndrome change if healthy, from noise and ageing."""
        noise = np.full(len(rows), 1 / repeats + 1 / CONFIRMATION_REPEATS)
        return noise + sum(self._ageing(rows)) if self._tester.ages else noise

    def _ageing(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return two variances of each row's syndrome change: from drift, and from 1/f noise."""
        tester = self._tester
        records = self._tester.records
        now = tester.tile.row_ages_s(rows)
        then = records.stored_s[rows] - records.written_s[rows]
        sizes = np.maximum(tester.tile.sketch.row_sizes[rows] / (tester.rms_weight or 1.0), 1.0)
        scale = self._axes.per_weight * (_AGEING_MARGIN * sizes) ** 2
        forecast = tester.forecast
        drift = (forecast.path(now) - forecast.path(then)) ** 2
        return scale * drift, scale * (forecast.flicker(now) ** 2 + forecast.flicker(then) ** 2)

    @property
    def _axes(self) -> _Axes:
        """The whitening transform of a scan's syndrome, cached until the tile's noise changes."""
        tile = self._tester.tile
        access = self._tester.access
        # All that the axes depend on, so that they do not depend on when they were worked out.
        state = (
            len(tile.replaced),
            len(self._estimated),
            tile.drift_gains.tobytes(),
            np.asarray(tile.adc_range).tobytes(),
        )
        if self._axes_for is None or self._axes_for[0] != state:
            checks = self._checks
            noise = tile.hardware.noise
            variances = access.scatter() + _FINEST**2
            # The programming errors of the old and the new column stay, despite any averaging.
            variances[self._estimated] += CONFIRMATION_REPEATS * access.write_sigma**2
            covariance = (checks * variances) @ checks.T
            if noise.kind == "adversarial":  # It has one sign for the whole word.
                common = checks @ (noise.delta * tile.array.column_gains)
                covariance += 2 * np.outer(common, common) / access.reads
            pattern = tile.array.offset_pattern
            shared = checks @ (np.zeros(tile.n) if pattern is None else pattern)
            # An offset column has one noise for the whole row, and one drift.
            covariance += access.shared_scatter() * np.outer(shared, shared)
            whitener = np.linalg.inv(np.linalg.cholesky(covariance))
            signatures = whitener @ checks
            per_weight = float(np.linalg.eigvalsh(signatures @ signatures.T)[-1])
            per_weight += float(np.sum((whitener @ shared) ** 2))
            self._axes_for = state, _Axes(whitener, signatures, per_weight)
        return self._axes_for[1]


@lru_cache(maxsize=16)
def checks_without_parity(columns: int, whole: bool = False) -> Floats:
    """Return a parity-check matrix H for scanning a tile that has no code able to locate errors.

    A scan compares each row's syndrome with a stored one, so it needs no parity columns. H is
    Construction 1's, or the identity if there are very few `columns`. With `whole`, its entries are
    integers, as a circuit needs.
    """
    if columns < _SHORTEST_CODE:
        return np.eye(columns)
    code = ecc.construction1(n=columns)
    return ecc.quantize(code).H if whole else code.checks


def whole_checks(tile: Tile) -> Integers:
    """Return the integer parity-check matrix H with which a hardware circuit scans the tile.

    The parity columns' gains are included in it.
    """
    if tile.code and tile.locates:
        return np.rint(tile.code.H * tile.gains).astype(np.int64)
    return checks_without_parity(tile.n, whole=True).astype(np.int64)


class ByWeights(RowReference):
    """A scan reference that fetches the host's weights, and compares them cell by cell."""

    def has_changed(self, rows: Rows, readings: Floats, repeats: int, false_alarm: float) -> Mask:
        # Programming error stays, so a milder test would only raise the same alarm at each scan.
        errors = self._errors(rows, readings, self._tester.fetch_targets(rows, "scans"))
        changed: Mask = (np.abs(errors) - self._limits(rows, repeats)).max(axis=1) > 0
        return changed

    def faults(self, rows: Rows, readings: Floats) -> list[list[list[Suspect]]]:
        errors = self._errors(rows, readings)
        sigmas = self._tester.sigmas(rows, CONFIRMATION_REPEATS)
        return [
            [
                [Suspect(position, errors[row, position], sigmas[row, position], 1.0)]
                for position in np.flatnonzero(is_faulty).tolist()
            ]
            for row, is_faulty in enumerate(
                np.abs(errors) > self._limits(rows, CONFIRMATION_REPEATS)
            )
        ]

    def store(self, rows: Rows, readings: Floats) -> None:
        tester = self._tester
        errors = self._errors(rows, readings)
        # With a margin, so that noise does not carry the same cell over the limit again.
        noise = np.sqrt(tester.access.variance())
        limits = self._limits(rows, CONFIRMATION_REPEATS)
        if (near := np.abs(errors) > np.maximum(limits - 8 * noise, 0.6 * limits)).any():
            known_errors = tester.known_errors(rows)
            noted = np.where(near, np.nan_to_num(known_errors) + errors, known_errors)
            tester.records.pairs[RESIDUAL, tester.tile.physical_rows[rows]] = saturated(noted)

    def chances(self, rows: Rows, now: Floats, stored: Floats) -> Floats:
        noise = np.sqrt(self._tester.access.scatter() + _FINEST**2)
        excess = (np.abs(self._errors(rows, now)) - self._limits(rows, 1)) / noise
        passes = np.where(np.abs(now - stored) > SMALLEST / 2, ndtr(-excess), 1.0)
        chances: Floats = 1 - passes.prod(axis=1)
        return chances

    def _errors(self, rows: Rows, readings: Floats, targets: Floats | None = None) -> Floats:
        tester = self._tester
        if targets is None:
            targets = tester.access.expected(rows, tester.tile.host_weights[rows])
        return tester.errors(rows, readings, targets)

    def _limits(self, rows: Rows, repeats: int) -> Floats:
        tester = self._tester
        sigmas = -ndtri(tester.config.false_alarm / (2 * tester.tile.n))
        limits: Floats = np.maximum(sigmas * tester.sigmas(rows, repeats), SMALLEST)
        return limits
