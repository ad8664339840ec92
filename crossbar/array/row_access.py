"""What a controller can do to an array between reads: read, write and exchange single rows."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.array.crossbar import Crossbar
from crossbar.array.data_sheet import DataSheet
from crossbar.array.row_reads import RowReader, amplitudes_of
from crossbar.devices.mapping import on_levels
from crossbar.jit import Floats
from crossbar.periphery.adcs import adc_reaching
from crossbar.periphery.adcs.unipolar import UnipolarAdc, centre_of
from crossbar.streams import Purpose

Rows = NDArray[np.int64]
Cells = NDArray[np.bool_]
#: The usual range of the ADC for a row alone, in full-scale weights.
SCAN_RANGE = 2.5
# A weight beyond the range is read again, with inputs that are smaller by this factor.
_WIDER = 16


class RowAccess:
    """Reads and writes an array's rows. Rows and columns are logical ones, as in the matrix.

    One measurement of a row averages `reads` reads, in which the ADC covers `adc_range` full-scale
    weights beyond any digital offset. With None, or if its range is fixed, the ADC keeps its usual
    range, and the inputs shrink if that is too narrow.

    >>> access, rows = RowAccess(Crossbar([[0.5, -1.0], [0.25, 0.0]]), reads=4), np.array([1])
    >>> access.write(rows, np.array([[-0.5, 0.75]]))
    >>> access.read(rows).round(9)
    array([[-0.5 ,  0.75]])
    """

    def __init__(self, array: Crossbar, reads: int, adc_range: float | None = SCAN_RANGE) -> None:
        self.array = array
        self.reads = reads
        self._keeps_range = adc_range is None or array.config.adc_full_scale is not None
        self.reader = RowReader(array.config, array.columns, array.seed, Purpose.ROW_READS)
        self.reader.adc = adc_reaching(array.config, (adc_range or 1.0) + abs(array.offset.size))

    def limits(self, *, wide: bool = False) -> Any:
        """For each column or for all: the largest weight that a read shows without clipping."""
        largest_input = abs(self._amplitudes(wide)[0])
        adc = self.reader.adc  # `_amplitudes` may have replaced it.
        top = centre_of(adc) + adc.full_scale - adc.step
        return top / largest_input - abs(self.array.offset.size)

    def read(self, rows: Rows, repeats: int = 1, *, wide: bool = False) -> Floats:
        """The rows' weights, averaged over `repeats` measurements.

        `wide` uses smaller inputs, so that a very large weight does not clip.
        """
        array = self.array
        # With no noise, the repeats are alike.
        amplitudes = np.tile(self._amplitudes(wide), repeats if array.is_noisy else 1)
        noise = array.truth.row_sigmas(array.read_sigmas, rows), array.column_gains
        offsets = array.offset.in_weights(rows) if array.offset.size else 0.0
        offset_noise = array.truth.offset_noise()
        shared = offset_noise.by_cell(rows) if offset_noise else None
        analog = array.truth.of_rows(rows) + offsets
        weights = self.reader.weights(analog, amplitudes, *noise, shared)
        weights -= offsets
        weights *= array.routing.connected
        return weights

    def settle(self) -> None:
        """Solve resistive wires exactly.

        Single rows are read by an update of the latest solution. Without this call, they would
        depend a little on when the whole array was last read.
        """
        if self.array.config.wires.resist:
            self.array.truth.matrix()

    def scatter(self) -> Floats:
        """For each column, the variance of one `read` from one time to the next."""
        return self.reader.scatter(self._amplitudes(False), *self._expected_noise())

    def variance(self) -> Floats:
        """For each column, the variance of one `read` around the true weight."""
        return self.reader.variance(self._amplitudes(False), *self._expected_noise())

    def shared_scatter(self) -> float:
        """The part of `scatter` that comes from an offset column, before `offset_pattern`."""
        return self.array.offset_read_sigma**2 / self.reads

    @cached_property
    def write_sigma(self) -> float:
        """The largest RMS error of a weight that was just written, by the data sheet."""
        sheet = DataSheet(self.array.device, self.array.config, 0.0, 1.0, self.array.mapping)
        weights = self._on_levels(np.arange(-96, 97)[None] / 96)
        squares = sheet.static_error(weights).mean_square
        of_zero = squares[len(squares) // 2]
        return float(np.sqrt(squares.max() + self.array.mapping.has_offset_column * of_zero))

    def swing(self, rows: Rows) -> Floats:
        """The change in each weight when a healthy device is written from g_min to g_max."""
        slopes = self.array.truth.wiring.response(self._cells(rows))[1]
        swing: Floats = slopes * self.array.truth.output_gains
        return np.broadcast_to(swing, (len(rows), self.array.columns))

    def expected(self, rows: Rows, weights: Floats) -> Floats:
        """What these rows read if they are healthy, and hold `weights` as at first programming."""
        routing = self.array.routing
        read = self._reading(self._cells(rows), routing.signed(weights, rows))
        return routing.signed(read - self._offset_left(rows), rows) * routing.connected

    def write(
        self, rows: Rows, weights: Floats, where: Cells | None = None, shares: Floats | None = None
    ) -> None:
        """Write the rows, or only the cells in `where`, so that they read as `weights`.

        A cell whose entry in `shares` is not NaN is written in push-pull instead: its positive
        devices to that share of the range, and its negative ones to the rest. So 0 gives its lowest
        weight and 1 its highest, whichever of its devices is stuck.
        """
        array = self.array
        truth = array.truth
        chosen = np.broadcast_to(array.routing.connected, weights.shape)
        at = np.nonzero(chosen if where is None else chosen & where)
        cell_rows, cell_columns = rows[at[0]], at[1]
        cells = array.routing.physical_cells(cell_rows, cell_columns)
        gains = truth.output_gains[cell_columns] * array.routing.cell_signs(cell_rows, cell_columns)
        offsets, slopes = truth.wiring.response(cells)
        # The gain against drift acts on the currents, with any digital offset in them.
        shift = array.offset.size * (1 / np.abs(gains) - 1) + self._offset_left(rows)[at[0], 0]
        aimed = ((weights[at] / gains + shift - offsets) / slopes).clip(-1, 1)
        wanted = array.mapping.targets(aimed, array.device, array.config.levels)
        if shares is not None and (pulled := ~np.isnan(shares[at])).any():
            positive = np.where(gains > 0, shares[at], 1 - shares[at])[pulled]
            adds = array.mapping.current_factors[:, None] > 0
            levels = on_levels(np.where(adds, positive, 1 - positive), array.config.levels)
            low, high = array.device.g_min_us, array.device.g_max_us
            wanted[:, pulled] = low + levels * (high - low)
        truth.wiring.note_aimed(cells, aimed)
        truth.pairs.write(*cells, wanted)
        if where is None and array.mapping.has_offset_column:
            cells = self._offset_cells(rows)
            aimed = truth.wiring.aim_cells(cells, np.zeros(len(rows))).clip(-1, 1)
            truth.pairs.write(
                *cells, array.mapping.targets(aimed, array.device, array.config.levels)
            )
        truth.forget_weights()

    def exchange(self, first: int, second: int) -> None:
        """Route two inputs to each other's physical rows, which the caller then writes."""
        self.array.routing.exchange_rows(first, second)
        self.array.truth.forget_weights()

    def begin_refresh(self) -> None:
        """Reset the drift compensation. The caller then writes every row."""
        self.array.truth.gauge.reset()
        self.array.truth.pairs.begin_refresh()
        self.array.truth.forget_weights()

    def reach_at_birth(self) -> Floats | None:
        """The lowest and the highest weight of each cell that programming found stuck.

        The result is 2 × physical rows × columns, with NaN for the other cells.
        """
        if (stuck := self.array.stuck_levels) is None:
            return None
        routing = self.array.routing
        offsets, slopes = self.array.truth.wiring.response(np.s_[:, routing.physical])
        in_use = stuck[..., routing.physical]
        stored_ends = offsets + slopes * np.array(self.array.mapping.reach(in_use))
        ends = np.sort(routing.signed(stored_ends, np.argsort(routing.rows)), axis=0)
        return np.where(np.isnan(in_use).all(axis=0), np.nan, ends)

    def _expected_noise(self) -> tuple[Floats, Floats]:
        """Each column's read noise σ in its noisiest row, and the gain on its ε."""
        array = self.array
        return array.with_offset_noise(array.largest_read_sigmas), array.column_gains

    def offset_errors_at_birth(self) -> Floats | None:
        """Each weight's error from an offset cell that programming found stuck, or else NaN."""
        array = self.array
        stuck = array.stuck_levels
        if stuck is None or (pattern := array.offset_pattern) is None:
            return None
        rows = np.arange(array.rows)
        cells = self._offset_cells(rows)
        offsets, slopes = array.truth.wiring.response(cells)
        held = offsets + slopes * array.mapping.rule.weights(stuck[:, *cells])
        errors = held - self._offset_readings(rows)[:, 0]
        return np.outer(errors * array.routing.input_signs, np.sign(pattern))

    def _reading(self, cells: tuple[Rows, Rows], stored: Floats) -> Floats:
        """What healthy physical `cells` read as, if programming was to store these weights."""
        wiring = self.array.truth.wiring
        offsets, slopes = wiring.response(cells)
        read: Floats = offsets + slopes * self._on_levels(
            wiring.aim_cells(cells, stored).clip(-1, 1)
        )
        return read

    def _offset_readings(self, rows: Rows) -> Floats:
        """What a healthy offset column takes off each of `rows` beyond the offset, as rows × 1."""
        zeros = np.zeros((len(rows), 1))
        if not self.array.mapping.has_offset_column:
            return zeros
        return self._reading(self._offset_cells(rows[:, None]), zeros)

    def _offset_left(self, rows: Rows) -> Floats:
        """`_offset_readings`, without the part that the logic undoes."""
        array = self.array
        return self._offset_readings(rows) + array.mapping.has_offset_column * array.offset.size

    def _offset_cells(self, rows: Rows) -> tuple[Rows, Rows]:
        routing = self.array.routing
        return routing.rows[rows], np.full(rows.shape, routing.offset_column)

    def _cells(self, rows: Rows) -> tuple[Rows, Rows]:
        return self.array.routing.physical_cells(rows[:, None])

    def _on_levels(self, weights: Floats) -> Floats:
        """The weights that the devices' levels give in place of these."""
        rule = self.array.mapping.rule
        levels = self.array.config.levels
        return rule.weights(on_levels(rule.conductances(weights), levels)) if levels else weights

    def _amplitudes(self, wide: bool) -> Floats:
        array = self.array
        top = 1.0
        if self._keeps_range:
            self.reader.adc = array.adc
            highest = float(np.min(centre_of(array.adc) + array.adc.full_scale))
            top = min(1.0, highest / (SCAN_RANGE + abs(array.offset.size)))
        top = top / _WIDER if wide else top
        sizes = amplitudes_of(self.reads, array.config.dac_bits, top, array.config.nonlinearity)
        return np.abs(sizes) if isinstance(self.reader.adc, UnipolarAdc) else sizes
