"""Test reads of one row at a time: making them, costing them, and predicting healthy results."""

from functools import cached_property

import numpy as np

from crossbar.array.ageing_forecast import AgeingForecast
from crossbar.array.offset import DigitalOffset
from crossbar.array.row_access import Cells, RowAccess, Rows
from ecc.arrays import Floats
from sim.accelerator.diagnosis.beliefs import SHORTEST_LINE, drags_its_lines
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.tile.records import RESIDUAL, saturated
from sim.accelerator.tile.tile import Tile
from sim.accelerator.upkeep import SYNDROMES, Upkeep

#: A confirmation read, or a verify read, averages so many times as many reads as a scan.
CONFIRMATION_REPEATS = 4
#: No fault within a device's range gives a weight beyond this, in full-scale weights.
OUT_OF_RANGE = 2.0
#: An error below this share of full scale is not worth repairing.
SMALLEST = 0.05
# The largest weights drift by about so many times the RMS drift of all.
_AGEING_TAIL = 2.5
# Once weights have lost this share, a newly written device would drift unlike the old ones.
_DRIFTED = 0.02
# A row or column is dead if it reads less than this share of the size that it should have.
_DEAD = 0.15


class RowTester:
    """Measures a tile's weights by driving one row at a time, for scans and write verification.

    It learns about the devices from these test reads alone.

    A `job` is the name of the maintenance account to which the cost of the reads is charged.
    """

    def __init__(self, tile: Tile, config: ScrubConfig, upkeep: Upkeep) -> None:
        self.tile = tile
        self.config = config
        self.upkeep = upkeep
        self.records = tile.records
        self.records.is_in_use = True
        self.access = RowAccess(tile.array, config.reads, config.own_range)
        self.ages = tile.ages
        self.every_row: Rows = np.arange(tile.row_count)
        if not self.records.has_pairs:
            self._record_born_faults()

    def live(self, rows: Rows) -> Rows:
        """Return `rows` without the dead rows, which are recomputed digitally."""
        dead = self.tile.corrections.rows
        return np.setdiff1d(rows, dead) if dead else rows

    def known_errors(self, rows: Rows) -> Floats:
        """Return the recorded residual error of each cell in `rows`, or NaN if it has none."""
        if not self.records.has_pairs:
            return np.full((len(rows), self.tile.n), np.nan)
        errors: Floats = self.records.pairs[RESIDUAL, self.tile.physical_rows[rows]]
        return errors.astype(np.float64)

    def watched(self, rows: Rows) -> Cells:
        """Return a mask of the cells in `rows` that scans monitor for faults.

        If devices age, repaired cells are left out, since they drift unlike the rest of their row.
        """
        if self.ages:
            return self.tile.connected & np.isnan(self.known_errors(rows))
        return np.broadcast_to(self.tile.connected, (len(rows), self.tile.n))

    def read(self, rows: Rows, repeats: int, job: str, *, routine: bool = False) -> Floats:
        """Measure and return the weights of `rows`, charging the test reads to `job`.

        Each row is read `repeats` times as often as in a scan. Weights beyond the ADC's range are
        read again with smaller inputs. `routine` marks a scan's first pass, which only has to show
        whether a row has changed.
        """
        if not len(rows):
            return np.empty((0, self.tile.n))
        access = self.access
        access.reader.reads = self.records.test_reads
        weights = access.read(rows, repeats)
        reads = len(rows)
        clipped = np.abs(weights) > access.limits()
        if clipped.any():
            again = clipped.any(axis=1)
            weights[clipped] = access.read(rows[again], repeats, wide=True)[clipped[again]]
            reads += int(again.sum())
        self.records.test_reads = access.reader.reads
        self.charge_reads(job, reads * repeats, routine=routine)
        return weights

    def charge_reads(self, job: str, scanned_rows: float, *, routine: bool = False) -> None:
        """Charge `job` for the test reads of scanning `scanned_rows` rows once each."""
        by_syndromes = routine and self.config.reference == "syndromes"
        self.upkeep.add_row_reads(
            SYNDROMES if by_syndromes else job, self.tile, scanned_rows, self.config.reads
        )

    def charge_scans(self, scans: float) -> None:
        """Charge for `scans` scans that the simulation skipped, assuming they raised no alarm."""
        rows = scans * len(self.live(self.every_row))
        self.charge_reads("scans", rows, routine=True)
        self.upkeep.job("scans").transfers += (
            rows * self.tile.n * (self.config.reference == "weights")
        )

    def charge_refreshes(self, refreshes: float) -> None:
        """Charge for refreshes that the simulation skipped, assuming that every write passed."""
        rows = refreshes * len(self.live(self.every_row))
        work = self.upkeep.job("refreshing")
        self.charge_reads("refreshing", CONFIRMATION_REPEATS * rows)
        work.writes += self.tile.devices_per_cell * rows * len(self.tile.labels)
        work.transfers += 2 * rows * self.tile.n  # Once to write the weights, and once to verify.

    def fetch_targets(self, rows: Rows, job: str) -> Floats:
        """Return the readings expected of healthy `rows`, from the host's copy of the weights.

        Fetching the weights from the host is charged to `job`.
        """
        self.upkeep.job(job).transfers += len(rows) * self.tile.n
        return self.access.expected(rows, self.tile.host_weights[rows])

    def sigmas(self, rows: Rows, repeats: int) -> Floats:
        """The standard deviation of each healthy cell's reading around its target."""
        variances = (self.access.write_sigma * self.access.swing(rows)) ** 2
        variances = variances + self.access.variance() / np.sqrt(repeats)
        if self.ages:
            age = self.tile.row_ages_s(rows)[:, None]
            variances += _AGEING_TAIL**2 * (
                self._spread.path(age) ** 2 + self._spread.flicker(age) ** 2
            )
        sigmas: Floats = np.sqrt(variances)
        return sigmas

    def errors(self, rows: Rows, readings: Floats, targets: Floats) -> Floats:
        """Return each cell's new error: `readings` − `targets`, less drift and recorded errors.

        Cells that scans do not monitor get 0.
        """
        if self.ages and not self.tile.hardware.drift_compensation:
            offsets = self.tile.offset.in_weights(rows)
            kept = 1 - self.forecast.loss(self.tile.row_ages_s(rows)[:, None])
            targets = (targets + offsets) * kept - offsets
        errors: Floats = readings - targets - np.nan_to_num(self.known_errors(rows))
        return errors * self.watched(rows)

    def dead_rows(self, rows: Rows, readings: Floats) -> Cells:
        """Return a mask of the `rows` that are dead, because their `readings` show no current."""
        sizes = self.tile.sketch.row_sizes[rows]
        return self._are_dead(rows, readings, sizes, self.tile.offset, axis=1)

    def dead_columns(self, rows: Rows, readings: Floats) -> list[int]:
        """The columns that carry no current, given the `readings` of these `rows`."""
        if self.tile.has_offset_column:  # In a dead row, not even the offset is subtracted.
            is_live = np.isin(rows, self.live(rows))
            rows = rows[is_live]
            readings = readings[is_live]
        sizes = self.tile.sketch.column_sizes
        is_dead = self._are_dead(rows, readings, sizes, self.tile.cell_offset, axis=0)
        return np.flatnonzero(is_dead & self.tile.connected).tolist()

    def lost_columns(self, errors: Floats) -> list[int]:
        """Return the columns with shorts that would clip the ADC or cause a large IR drop."""
        sizes = np.abs(errors)
        is_short = sizes > OUT_OF_RANGE
        if not is_short.any():
            return []
        sums = ((is_short * errors * sign).clip(min=0).sum(axis=0) for sign in (1, -1))
        clips = np.maximum(*sums) > self.tile.adc_range / 2
        is_unmeasurable = sizes > self.access.limits(wide=True) - 1
        is_severe = is_short & (is_unmeasurable | drags_its_lines(self.tile, errors))
        return np.flatnonzero((clips | is_severe.any(axis=0)) & self.tile.connected).tolist()

    @cached_property
    def forecast(self) -> AgeingForecast:
        """The drift and the 1/f noise that the data sheet predicts for this tile's weights."""
        tile = self.tile
        is_compensated = tile.hardware.drift_compensation
        return AgeingForecast.of(tile.device, tile.hardware, self.rms_weight, is_compensated)

    @cached_property
    def rms_weight(self) -> float:
        """The RMS of the tile's weights."""
        return float(np.sqrt(np.mean(self.tile.sketch.row_sizes**2)))

    @property
    def has_drifted(self) -> bool:
        """Whether the tile has drifted so far that a newly written row would not match the rest."""
        tile = self.tile
        return self.ages and abs(self.forecast.loss(tile.age_s - tile.refreshed_s)) > _DRIFTED

    @cached_property
    def _spread(self) -> AgeingForecast:
        """The forecast of the weights' ageing, without the mean drift that all of them share."""
        return AgeingForecast.of(self.tile.device, self.tile.hardware, self.rms_weight, True)

    def _record_born_faults(self) -> None:
        """Record the stuck cells found at first programming in the tile's table of faulty cells."""
        tile = self.tile
        ranges = self.access.reach_at_birth()
        if ranges is None:
            return
        targets = np.empty(ranges.shape[1:])
        targets[tile.physical_rows] = self.access.expected(self.every_row, tile.host_weights)
        ranges[:, :, ~tile.connected] = np.nan
        self.records.pairs[:] = saturated(np.stack([*ranges, targets.clip(*ranges) - targets]))
        if (shared := self.access.offset_errors_at_birth()) is not None:
            own = self.known_errors(self.every_row)
            errors = np.where(np.isnan(shared), own, np.nan_to_num(own) + shared)
            self.records.pairs[RESIDUAL, tile.physical_rows] = saturated(errors)

    def _are_dead(
        self, rows: Rows, readings: Floats, sizes: Floats, offset: DigitalOffset, axis: int
    ) -> Cells:
        """Which lines of RMS weight `sizes` carry no current, so that they read as −`offset`."""
        if offset.size:
            readings = readings + offset.in_weights(rows)
            sizes = np.abs(sizes - abs(offset.size))  # The least that a healthy line carries.
        noise = self.access.scatter().mean()
        squares = (readings**2).mean(axis=axis) - noise
        # An ADC that is too coarse for the test inputs rounds a healthy line to zero too.
        uncertainty = max(noise, self.access.variance().mean())
        is_clear = (sizes > SMALLEST) & (sizes**2 > 9 * uncertainty)
        is_clear &= readings.shape[axis] >= SHORTEST_LINE
        dead: Cells = is_clear & (squares < (_DEAD * sizes) ** 2)
        return dead
