"""One tile: a crossbar array that holds weights and parity, and the digital logic behind its ADC.

The array is programmed with [A′, A′G′]: a block A′ of the weights, and its parity columns. One read
gives a **word** of n outputs, of which the first k are data. A **position** is an index into that
word. An offset column has position n. The **digital copy** is the tile's weights in memory, from
which a column can be recomputed.

A `drive` is a batch of inputs as they leave the DAC. A parity column is programmed smaller by its
**gain**, to fit the devices, and scaled back up after the ADC.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

import ecc
from crossbar import Crossbar, Device, Drive
from crossbar.array.data_sheet import StaticError
from crossbar.array.offset import DigitalOffset
from crossbar.devices.ageing import ages
from ecc.arrays import Floats, Integers
from ecc.decoders.verifying import Verification
from sim.accelerator import kernels
from sim.accelerator.estimation.budget import Bound, NoiseBudget
from sim.accelerator.estimation.calibration import Calibration
from sim.accelerator.estimation.sketch import Sketch
from sim.accelerator.settings.layout import ColumnBand
from sim.accelerator.settings.spec import ChipSpec
from sim.accelerator.tile.adc_decoder import core_of, searches
from sim.accelerator.tile.candidates import ambiguity, recompute_candidates
from sim.accelerator.tile.corrections import Corrections
from sim.accelerator.tile.encoding import encode
from sim.accelerator.tile.fault_noise import fault_noise
from sim.accelerator.tile.offset_column import takes_any_code
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.records import Records
from sim.accelerator.tile.thresholds import DecoderFactory
from sim.accelerator.tile.tile_read import TileRead, fitted


class Block(NamedTuple):
    """The part of a layer's weights that one tile holds."""

    #: In full-scale units, so between −1 and 1.
    weights: Floats
    #: For each column: a full-scale weight, in the units of the layer's weights.
    scales: Floats
    rows: slice
    band: ColumnBand
    #: Which slice of the weights it is, from 0 for the most significant.
    weight_slice: int
    #: Which copy of the chip it is in, from 0.
    copy: int


class Tile:
    """One crossbar array with its decoder and correction logic, holding one block of weights."""

    def __init__(
        self,
        block: Block,
        spec: ChipSpec,
        device: Device,
        *,
        index: int,
        code: ecc.Code | None,
        balance: bool,
        frugal: bool,
        seed: Sequence[int],
    ) -> None:
        weights = block.weights
        band = block.band
        self.scales = block.scales
        self.rows = block.rows
        self.band = band
        self.weight_slice = block.weight_slice
        self.copy = block.copy
        #: The tile's place in `Accelerator.tiles`.
        self.index = index
        self.hardware = spec.crossbar
        self.decoding = spec.decoder
        self.device = device
        self.row_count = len(weights)
        #: `weights` is the digital copy, as rows × n. Only recomputing and repair read it.
        self.code, self.gains, self.weights = encode(
            weights,
            code,
            balance=balance,
            whole_gains=spec.decoder.kind == "integer",
            locates_offset_column=bool(
                code and self.has_offset_column and takes_any_code(spec.decoder, code)
            ),
        )
        self.k, self.n = band.k, band.k + band.r
        self.array = Crossbar(self.weights, self.hardware, seed=seed, device=device, frugal=frugal)
        self.is_frugal = frugal
        #: Under `check_every`: the verdict of the last checked word, which stands until the next.
        self.standing: Integers | None = None
        #: For each position, its column's number in the whole chip, as verdicts report it.
        self.labels = np.r_[band.columns, band.first_parity : band.first_parity + band.r]
        if band.offset_column is not None:
            self.labels = np.append(self.labels, band.offset_column)
        self.corrections = Corrections(self.gains, self.hardware.correction_table)
        self.calibration = Calibration(None, None)
        self.records = Records(len(weights), self.n)
        #: Whether the copy and the parity come from the data weights as they were read back.
        self.is_read_back = False
        #: Each column's largest output in the calibration that set the ADC's range.
        self.peaks: Floats | None = None
        #: The columns that were replaced, in order, each with whether a spare took its place.
        self.replaced: list[tuple[int, bool]] = []
        #: The largest 2-norm of an input that is expected.
        self.largest_norm = math.sqrt(len(weights))
        self._current: DecoderFactory | None = None
        #: Counts the changes to the digital logic, so that a cache can tell when it is stale.
        self.revision = 0
        #: Set by a simulation that solves the wires and calls `follow_age` itself, at the times
        #: when it measures. A repair or a refresh then does neither.
        self.defers_updates = False
        self.forecast_errors()

    def set_data(self, weights: Floats, *, is_read_back: bool) -> None:
        """Replace the data weights in the digital copy, and encode their parity again.

        `is_read_back` says that `weights` were measured from the devices, not given by the host.
        """
        self.is_read_back = is_read_back
        whole = self.decoding.kind == "integer"
        _, self.gains[:], self.weights = encode(
            weights, self.code, balance=False, whole_gains=whole
        )

    @property
    def host_weights(self) -> Floats:
        """The weights that repairs program: the original data weights, and the current parity."""
        if not self.is_read_back:
            return self.weights
        return np.hstack([self.given_weights, self.weights[:, self.k :]])

    @property
    def given_weights(self) -> Floats:
        """The data weights that the tile was made with, in full-scale units."""
        return self.array.intended[:, : self.k]

    @property
    def is_as_programmed(self) -> bool:
        """Whether no repair or scan has changed the tile since its first programming."""
        return not (self.replaced or self.corrections.rows or self.records.is_in_use)

    @property
    def spares_used(self) -> int:
        return sum(use_spare for _, use_spare in self.replaced)

    @property
    def has_free_spare(self) -> bool:
        return bool(self.array.free_spares)

    @property
    def connected(self) -> NDArray[np.bool_]:
        """A mask of the columns that the ADC reads. Digitally recomputed columns are False."""
        return self.array.routing.connected

    @property
    def physical_rows(self) -> NDArray[np.int64]:
        """For each row of the weights, the row of the array that holds it now."""
        return self.array.routing.rows

    @property
    def placement_checksum(self) -> int:
        """A checksum of where programming placed the rows and columns, and with which signs."""
        return self.array.routing.checksum

    @property
    def offset(self) -> DigitalOffset:
        """The weight mapping's offset, which the tile subtracts digitally after the ADC."""
        return self.array.offset

    @property
    def has_offset_column(self) -> bool:
        """Whether a column of zero weights is subtracted from all others, before the ADC."""
        return self.band.offset_column is not None

    @property
    def cell_offset(self) -> DigitalOffset:
        """The offset in each cell's current, whether the logic or an offset column subtracts it."""
        return replace(self.offset, size=self.array.mapping.offset(self.device))

    @property
    def devices_per_cell(self) -> int:
        """How many devices hold one weight."""
        return self.array.mapping.devices

    def physical_column(self, position: int) -> int:
        """Return the physical column, possibly a spare, that now serves `position` in the word."""
        return self.array.physical_column(position)

    @property
    def digital_operations(self) -> int:
        """The multiply-adds that repairs have added to each read."""
        return self.corrections.operations(self.row_count)

    def correction_at(self, row: int, position: int) -> float:
        """A cell's digital correction, in the units of the layer's weights, or 0 if it has none."""
        return self.corrections.errors.get((row, position), 0.0) * self.unit(position)

    @property
    def known_stuck(self) -> NDArray[np.bool_]:
        """A mask of the cells in which a stuck device was found at the first programming."""
        return self.array.known_stuck

    @property
    def adc_range(self) -> Any:
        """The ADC's full-scale range in ordinary reads: a single value, or one for each column."""
        return self.array.adc.full_scale

    @property
    def drift_gains(self) -> Floats:
        """The digital gain with which each column compensates for drift."""
        return self.array.drift_gains

    @property
    def has_ir_drop(self) -> bool:
        """Whether the wires have resistance."""
        return self.hardware.wires.resist

    @property
    def has_transients(self) -> bool:
        """Whether transient faults can strike the tile's reads."""
        return self.array.has_transients

    @property
    def ages(self) -> bool:
        """Whether the devices change with time."""
        return ages(self.device)

    @property
    def age_s(self) -> float:
        """The tile's age: the seconds since it was first programmed."""
        return self.array.age_s

    @property
    def refreshed_s(self) -> float:
        """The tile's age, in seconds, when all of its devices were last reprogrammed."""
        return self.array.refreshed_s

    def row_ages_s(self, rows: Integers) -> Floats:
        """Return the seconds since each of `rows` was last reprogrammed in full."""
        return self.age_s - self.records.written_s[rows]

    def follow_rows(self, rows: Integers, readings: Floats) -> None:
        """Set `rows` of the digital copy to their measured `readings`, and recompute the parity."""
        assert self.code
        as_used = readings - self.corrections.of_all(self.weights.shape)[rows]
        data = np.where(self.connected, as_used, self.weights[rows])[:, : self.k]
        self.weights[rows] = self.code.encode(data) / self.gains
        self.note_change()

    def forecast_errors(self) -> None:
        """Predict the array's static errors, and update the weight statistics and noise budget."""
        has_known_errors = self.has_ir_drop or self.known_stuck.any()
        static = self.array.static_error(self.weights) if self.code or has_known_errors else None
        expected = self.weights
        if static and static.means is not None:
            corrected = self.corrections.settled(expected.shape)
            if self.is_read_back:  # The copy has the corrections of its data in it already.
                corrected[:, : self.k] = 0.0
            expected = expected + static.means - corrected
        self.sketch = Sketch.of(expected, self.k)
        if self.code and static:
            self.budget = NoiseBudget(self.array, self.code, self.weights, self.gains, static)
            if self.hardware.noise.kind == "adversarial":
                attack = ecc.Adversary(self.code, self.gains * self.array.column_gains).strongest()
                self.array.noise_pattern = np.sign(attack.noise)

    def static_error(self) -> StaticError:
        """Return the weights' predicted static error, from programming, drift and IR drop."""
        return self.budget.static if self.code else self.array.static_error(self.weights)

    @property
    def locates(self) -> bool:
        """Whether the tile has a code that can tell which column holds an error."""
        return bool(self.code and self.code.coherence < 1 - 1e-9)

    def unit(self, position: int) -> float:
        """Return the full-scale weight of the column at `position`, in the user's weight units.

        Parity columns and all-zero columns have no scale of their own, and take the tile's largest.
        """
        return float((position < self.k and self.scales[position]) or self.scales.max() or 1.0)

    def drift_to(self, seconds: float) -> None:
        """Advance the tile's age to `seconds`, and update the noise expected from drift."""
        has_aged = seconds != self.age_s
        self.array.drift_to(seconds)
        self.follow_age(has_aged=has_aged)

    def follow_age(self, *, has_aged: bool = True) -> None:
        """Update the predicted noise for the array's present age.

        If `has_aged`, the baseline's uncertainty also grows to allow for drift.
        """
        if self.code:
            self.budget.refresh()
        if has_aged and (baseline := self.calibration.baseline):
            # Diagnosis must not take the drift since calibration for faults.
            aged = baseline.with_drift(self.budget.static_variance)
            self.calibration = replace(self.calibration, baseline=aged)
        self.note_change()

    def decoder(self, dtype: DTypeLike = np.float64) -> ecc.Decoder:
        """Return the tile's decoder for words of `dtype`. Its δ and Δ are in full-scale units."""
        return self.thresholds.for_type(dtype)[0]

    def bound(self, dtype: DTypeLike = np.float64) -> Bound:
        """Return the tile's noise bound δ for words of float type `dtype`."""
        return self.thresholds.for_type(dtype)[1]

    def read(self, drive: Drive, *, keep_currents: bool = False, retry: bool = False) -> TileRead:
        """Apply the inputs `drive`, and return the words with their verdicts, not yet corrected.

        With `retry`, the words that were not clean are read and decoded a second time. With
        `keep_currents`, the result also has the outputs from before the ADC.
        """
        outputs = self.array.currents(drive)
        currents = outputs.copy() if keep_currents else None
        clipped = self.array.convert(outputs)
        read = self._decode_outputs(drive, outputs, clipped, detects_only=retry)
        if retry and read.hits.any():
            outputs, clipped = self.array.sense_again(drive)
            second = self._decode_outputs(drive, outputs, clipped, detects_only=not self.code)
            read = replace(read, second=second)
        return replace(read, currents=currents) if keep_currents else read

    def _decode_outputs(
        self, drive: Drive, outputs: Floats, clipped: NDArray[np.bool_], *, detects_only: bool
    ) -> TileRead:
        erased = self.erasures(outputs, clipped)
        words = self.words(outputs, drive)
        return self.decode(drive, words, clipped, detects_only=detects_only, erased=erased)

    @property
    def verifies(self) -> bool:
        """Whether the tile has a decoder that checks its answer."""
        return self.decoding.verify and self.code is not None

    def erasures(self, outputs: Floats, clipped: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
        """Under `verify`, mark the ADC's `outputs` that lie at a rail in a read that `clipped`."""
        if not (self.verifies and clipped.any()):
            return None
        erased = np.zeros(outputs.shape, dtype=bool)
        erased[clipped] = self.array.adc.at_rails(outputs[clipped]) & self.connected
        return erased

    def sense(self, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
        """Read without decoding. Return the words, and a mask of the outputs that clipped."""
        outputs, _ = self.array.sense(drive)
        at_rails = self.array.adc.at_rails(outputs)
        return self.words(outputs, drive), at_rails

    def decode(
        self,
        drive: Drive,
        words: Floats,
        clipped: NDArray[np.bool_],
        *,
        detects_only: bool = False,
        erased: NDArray[np.bool_] | None = None,
    ) -> TileRead:
        """Decode `words`, and return each one's verdict: clean, flagged or the faulty columns.

        With `detects_only`, a screened decoder (one with a cheap first test) runs only that test,
        and flags the words that fail. A tile with no code then flags the words marked in `clipped`.
        A verifying decoder takes the positions in `erased` as known to be bad.
        """
        if not self.code:
            flags = np.where(clipped & detects_only, ecc.FLAGGED, ecc.CLEAN)
            return TileRead(drive, words, clipped, None, flags[:, None])
        scales = self.thresholds.scales(drive)
        scaled = fitted(words, scales)
        decoder = self.decoder(words.dtype)
        if isinstance(decoder, ecc.VerifyingDecoder):
            found = decoder.verify(scaled, erased)
            return TileRead(
                drive, words, clipped, scales, found.named, verification=found, erased=erased
            )
        every = self.decoding.check_every
        if detects_only and isinstance(core_of(decoder), ecc.ScreenedDecoder):
            flags = np.where(searches(decoder, scaled), ecc.FLAGGED, ecc.CLEAN)
            return TileRead(drive, words, clipped, scales, flags[:, None])
        if every == 1:
            return TileRead(drive, words, clipped, scales, decoder.locate_all(scaled))
        checked = slice((len(words) - self.array.reads) % every, None, every)
        fresh = decoder.locate_all(scaled[checked])
        before = np.full(fresh.shape[1], ecc.CLEAN) if self.standing is None else self.standing
        verdicts = np.vstack([before, fresh])
        self.standing = verdicts[-1]
        named = verdicts[(np.arange(len(words)) - checked.start) // every + 1]
        return TileRead(drive, words, clipped, scales, named, checked)

    def words(self, outputs: Floats, drive: Drive, *, corrected: bool = True) -> Floats:
        """Turn the ADC's outputs into words for the decoder, in place.

        This takes off the mapping's offset, scales the parity back up, and subtracts the baseline
        and the digital corrections. Without `corrected`, only the corrections of the first
        programming are applied.
        """
        self.array.offset.subtract(outputs, drive.values)
        self.fill_recomputed(outputs, drive.values)
        kernels.restore_parity(outputs, *self.parity_tables(outputs.dtype), drive.values)
        self.corrections.subtract_cells(outputs, drive.values, with_repairs=corrected)
        return outputs

    def fill_recomputed(self, outputs: Floats, driven: Floats) -> None:
        """Overwrite the outputs of recomputed columns with their digital products."""
        if recomputed := self.corrections.recomputed:
            outputs[:, recomputed] = driven @ self.weights.T[recomputed].T

    def parity_tables(self, dtype: DTypeLike) -> tuple[Floats, Floats]:
        """The parity columns' gains and the baseline, as `kernels.restore_parity` takes them."""
        baseline = self.calibration.baseline
        offsets = baseline.offsets if baseline else np.empty((self.band.r, 0))
        return self.gains[None, self.k :].astype(dtype), offsets[None].astype(dtype)

    def act_on_verdicts(self, read: TileRead, out: Readout, reads: slice, *, correct: bool) -> None:
        """Write the verdicts of `read` into `out`, and correct its words if `correct`.

        `reads` is their place in `out`, whose verdicts are reads × tiles × words × τ.
        """
        if read.second:
            read.words[read.hits] = read.second.words[read.hits]
            found = read.last_verification
            read = replace(read, named=read.last_named, verification=found, second=None)
        if not read.hits.any():
            return
        located = out.located[reads, self.index]
        labels = np.where(read.named >= 0, self.labels[read.named], read.named)
        located[..., : labels.shape[1]] = labels.reshape(*located.shape[:2], -1)
        if read.verification:
            masks = ambiguity(read.verification, self.decoding.correction if correct else "none")
            out.ambiguous[reads, self.index] = masks[0].reshape(located.shape[:2])
            out.unresolved[reads, self.index] = masks[1].reshape(located.shape[:2])
        if correct:
            self.correct(read)

    def correct(self, read: TileRead) -> None:
        """Correct the columns that the decoder located in `read.words`, in place."""
        if read.verification:
            self._correct_candidates(read, read.verification)
        elif self.decoding.correction == "recompute":
            kernels.recompute(read.words, read.named, read.drive.values, self.weights.T[: self.k])
            if self.has_offset_column and (hit := (read.named == self.n).any(axis=1)).any():
                read.words[hit, : self.k] = read.drive.values[hit] @ self.weights[:, : self.k]
        elif self.decoding.correction != "none" and (located := read.named[:, 0] >= 0).any():
            scales = 1.0 if read.scales is None else read.scales[located, None]
            scaled = (read.words[located] / scales).astype(read.words.dtype)
            read.words[located] += (self.decoder(scaled.dtype).correct(scaled) - scaled) * scales

    def _correct_candidates(self, read: TileRead, found: Verification) -> None:
        if self.decoding.correction == "recompute":
            recompute_candidates(read.words, found, read.drive.values, self.weights[:, : self.k])
        elif self.decoding.correction != "none":
            decoder = self.decoder(read.words.dtype)
            assert isinstance(decoder, ecc.VerifyingDecoder)
            decoder.subtract(read.words, found)

    def set_calibration(self, calibration: Calibration, largest_norm: float = 0.0) -> None:
        """Install `calibration` on the tile, so that later reads use its baseline and noise.

        `largest_norm` is the largest 2-norm of the calibration's inputs, or 0 if it is unknown.
        """
        self.calibration = calibration
        self.note_change()
        self.largest_norm = largest_norm or self.largest_norm

    def correct_cell(self, row: int, position: int, error: float, sigma: float) -> None:
        """Add a digital correction that cancels a cell's `error` in every later read.

        `sigma` is the standard deviation of the error's estimate.
        """
        self.corrections.add_cell((row, position), error, sigma)
        self.note_change()

    def drop_correction(self, row: int, position: int) -> None:
        """Remove a cell's digital correction."""
        self.corrections.drop((row, position))
        self.note_change()

    def measure_baseline(self, rows: Integers, weights: Floats, variances: Floats) -> None:
        """Update the syndrome baseline of `rows` from `weights`, as measured by test reads.

        `variances` has the variance of that measurement in each column.
        """
        if not (self.code and (baseline := self.calibration.baseline)):
            return
        words = weights - self.corrections.of_all(self.weights.shape)[rows]
        words[:, self.corrections.recomputed] = self.weights[rows][:, self.corrections.recomputed]
        spread = (self.budget.signatures * self.gains) ** 2 @ variances
        offsets = self.code.checks @ (words * self.gains).T
        known = {at: error for at, error in self.corrections.errors.items() if at[0] in rows}
        renewed = baseline.with_rows(rows, offsets, float(spread.max()), known)
        self.set_calibration(replace(self.calibration, baseline=renewed))

    def note_change(self) -> None:
        """Discard the decoder, so that the next read builds it with the new thresholds."""
        self._current = None
        self.revision += 1

    @property
    def thresholds(self) -> DecoderFactory:
        """The factory of the tile's decoders, for its present calibration and corrections."""
        if not self.code:
            raise ValueError("a chip with no code has no decoder")
        if self.budget.is_stale:
            self.budget.update_variances()
            self._current = None
        self._current = self._current or DecoderFactory(
            self.decoding,
            self.budget,
            self.calibration,
            self.corrections,
            self.largest_norm,
            fault_noise(self.array, self.corrections, self.records),
        )
        return self._current
