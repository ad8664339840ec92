"""One tile: an array programmed with [A′, A′G′], and the digital logic behind its ADC."""

import hashlib
import math
import warnings
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

import ecc
from crossbar import Adc, Crossbar, Drive
from ecc.arrays import Floats, Integers
from sim.accelerator import kernels
from sim.accelerator.budget import Bound, NoiseBudget
from sim.accelerator.calibration import FEWEST_SPARE_READS, Calibration, measure
from sim.accelerator.layout import ColumnBand
from sim.accelerator.settings import ChipDecoderConfig, HardwareConfig
from sim.accelerator.shorts import shorted_columns

_BLOCK = 1024
_STANDS_OUT = 3.0


@dataclass(frozen=True)
class TileRead:
    """A batch on its way through one tile."""

    drive: Drive
    words: Floats
    clipped: NDArray[np.bool_]
    #: What each word was divided by, to fit the decoder's fixed thresholds. None stands for 1.
    scales: Floats | None
    named: Integers


class Tile:
    """`weights` are in full-scale units, so between −1 and 1."""

    def __init__(
        self,
        weights: Floats,
        rows: slice,
        band: ColumnBand,
        hardware: HardwareConfig,
        decoding: ChipDecoderConfig,
        *,
        balance: bool,
        seed: Sequence[int],
    ) -> None:
        self.rows, self.band, self.decoding = rows, band, decoding
        self.code = _balanced(band.code, weights) if band.code and balance else band.code
        self.k, self.n = band.k, band.k + band.r
        parity = weights @ self.code.parity_part if self.code else weights[:, :0]
        self.gains = np.concatenate([np.ones(self.k), np.abs(parity).max(axis=0).clip(min=1)])
        #: What the array was programmed with, as n × rows. Only recomputing and repair read it.
        self.columns = np.ascontiguousarray(
            np.vstack([weights.T, (parity / self.gains[self.k :]).T])
        )
        self.array = Crossbar(self.columns.T, hardware, seed=seed)
        #: The number that the user knows each position of the word by.
        self.labels = np.r_[band.columns, band.first_parity : band.first_parity + band.r]
        #: Repairs: (row, position) → the error to subtract; and the columns done digitally.
        self.cell_corrections: dict[tuple[int, int], float] = {}
        self.recomputed: list[int] = []
        self._correction_sigmas: dict[tuple[int, int], float] = {}
        self.calibration = Calibration(None, None)
        self._largest_norm = math.sqrt(len(weights))
        self._decoders: dict[Any, tuple[ecc.Decoder, Bound]] = {}
        if self.code:
            self.refresh_budget()
            if hardware.noise.kind == "adversarial":
                attack = ecc.Adversary(self.code, self.gains).strongest()
                self.array.noise_pattern = np.sign(attack.noise)

    def refresh_budget(self) -> None:
        assert self.code
        self.budget = NoiseBudget(self.array, self.code, self.columns.T, self.gains)
        self._decoders.clear()

    def decoder(self, dtype: DTypeLike = np.float64) -> ecc.Decoder:
        """The decoder for reads of this type. Its δ and Δ are in full-scale units."""
        return self._decoding_for(dtype)[0]

    def bound(self, dtype: DTypeLike = np.float64) -> Bound:
        return self._decoding_for(dtype)[1]

    def read(self, drive: Drive) -> TileRead:
        outputs, clipped = self.array.sense(drive)
        words = self.words(outputs, drive)
        if not self.code:
            return TileRead(drive, words, clipped, None, np.full((len(words), 1), ecc.CLEAN))
        scales = self._scales(drive)
        fitted = words if scales is None else words / scales.astype(words.dtype)[:, None]
        return TileRead(drive, words, clipped, scales, self.decoder(words.dtype).locate_all(fitted))

    def words(self, outputs: Floats, drive: Drive, *, corrected: bool = True) -> Floats:
        """Turn the ADC's outputs, in place, into words for the decoder."""
        if self.recomputed:
            outputs[:, self.recomputed] = drive.values @ self.columns[self.recomputed].T
        baseline = self.calibration.baseline
        offsets = baseline.offsets if baseline else np.empty((self.band.r, 0))
        gains = self.gains[self.k :].astype(outputs.dtype)
        kernels.restore_parity(outputs, gains, drive.values, offsets.astype(outputs.dtype))
        if corrected:
            for (row, position), error in self.cell_corrections.items():
                outputs[:, position] -= error * drive.values[:, row]
        return outputs

    def correct(self, read: TileRead) -> None:
        """Mend the located columns of `read.words` in place."""
        if self.decoding.correction == "recompute":
            kernels.recompute(read.words, read.named, read.drive.values, self.columns[: self.k])
        elif self.decoding.correction == "subtract" and self.code:
            located = read.named[:, 0] >= 0
            scales = 1.0 if read.scales is None else read.scales[located, None]
            fitted = (read.words[located] / scales).astype(read.words.dtype)
            read.words[located] += (self.decoder(fitted.dtype).correct(fitted) - fitted) * scales

    def calibrate(self, drive: Drive, *, baseline: bool) -> None:
        """Set the ADC's range, and then measure the baseline and the noise through it."""
        config, blocks = self.array.config, _blocks(drive)
        peaks = np.max([np.abs(self.array.currents(block)).max(axis=0) for block in blocks], axis=0)
        shorted = self._shorted(drive, peaks)
        # A tile that the sample never drove has shown nothing of its range.
        peak = float(np.delete(peaks, shorted).max()) * drive.norms.any()
        if config.adc_bits is not None and peak > 0:
            self.array.adc = Adc(config.adc_bits, config.adc_headroom * float(peak))
        self._largest_norm = float(drive.norms.max()) or self._largest_norm
        self.calibration = Calibration(None, None)
        self._decoders.clear()
        if not self.code:
            return
        if shorted and baseline and self.budget.static_variance:
            warnings.warn(
                "calibration met a short, so its tile has no baseline. Diagnose and repair the "
                "chip, then calibrate again",
                stacklevel=3,
            )
        if shorted or not drive.norms.any():  # Nothing can be measured, so the settings must do.
            self.calibration = Calibration(None, np.eye(self.code.r))
            return
        syndromes, usable = [], []
        for block in blocks:
            outputs, clipped = self.array.sense(block)
            syndromes.append(self.words(outputs, block) @ self.budget.signatures.T)
            usable.append(~clipped)
        self.calibration = measure(
            self.budget, drive, np.vstack(syndromes), np.hstack(usable) * 1.0, baseline=baseline
        )

    def _shorted(self, drive: Drive, peaks: Floats) -> list[int]:
        """Of the columns whose peak stands out, those that hold a short."""
        suspects = np.flatnonzero(peaks > _STANDS_OUT * np.median(peaks))
        if len(suspects) == 0:
            return []
        outputs = np.vstack([self.array.currents(block)[:, suspects] for block in _blocks(drive)])
        unclipped, weights = np.zeros(outputs.shape, dtype=bool), np.ones(len(outputs))
        found = shorted_columns(drive.values, outputs, unclipped, weights, math.inf)
        return [int(suspects[column.position]) for column in found]

    def correct_cell(self, row: int, position: int, error: float, sigma: float) -> None:
        """Subtract a cell's error in every read. What the estimate leaves over is noise."""
        total = self.cell_corrections.get((row, position), 0.0) + error
        self.cell_corrections[row, position] = total
        self._correction_sigmas[row, position] = sigma + abs(total) * 2.0**-23
        self._decoders.clear()

    def replace_column(self, position: int, *, use_spare: bool) -> None:
        """Move a column to a spare, or else compute it digitally from now on."""
        if use_spare:
            self.array.move_to_spare(position, self.columns[position])
        else:
            self.array.disconnect(position)
            self.recomputed.append(position)
        for cell in [cell for cell in self.cell_corrections if cell[1] == position]:
            del self.cell_corrections[cell], self._correction_sigmas[cell]
        if baseline := self.calibration.baseline:
            # The baseline still holds the old column's programming error, and not the spare's.
            signature = self.budget.signatures[:, position] * self.gains[position]
            stale = (1 + use_spare) * self.budget.static.mean_square[position]
            widened = baseline.widened(float(stale * signature @ signature))
            self.calibration = replace(self.calibration, baseline=widened)
        self._decoders.clear()

    def _scales(self, drive: Drive) -> Floats | None:
        if not self.decoding.statistical:
            return self.bound(drive.values.dtype).stretch(drive.norms)
        if baseline := self.calibration.baseline:
            static = kernels.weighted_squares(drive.values, baseline.row_variances)
        else:
            static = self.budget.static_variance * drive.norms.astype(np.float64) ** 2
        for (row, position), sigma in self._correction_sigmas.items():
            length = np.linalg.norm(self.budget.signatures[:, position])
            static = static + (sigma * length * drive.values[:, row]) ** 2
        return np.sqrt(self.budget.variance(drive.norms) + static)

    def _decoding_for(self, dtype: DTypeLike) -> tuple[ecc.Decoder, Bound]:
        key = np.dtype(dtype)
        if key in self._decoders:
            return self._decoders[key]
        if not self.code:
            raise ValueError("a chip with no code has no decoder")
        settings, baseline, noise = self.decoding, self.calibration.baseline, self.calibration.noise
        if settings.statistical and noise is None:
            raise ValueError(
                "statistical thresholds come from measured noise: call calibrate first, with at "
                f"least {self.array.rows + FEWEST_SPARE_READS} different inputs"
            )
        if settings.delta is None:
            variance = baseline.worst_variance if baseline else None
            bound = self.budget.bound(key, self._largest_norm, settings.sigmas, variance)
            for (_, position), sigma in self._correction_sigmas.items():
                bound.per_norm[position] += settings.sigmas * sigma
        else:
            bound = self.budget.by_hand(key, self._largest_norm, settings.delta)
        colour = np.linalg.inv(self.budget.whitener)
        covariance = self.budget.shape if noise is None else colour @ noise @ colour.T
        self._decoders[key] = settings.build(self.code, bound.delta, covariance), bound
        return self._decoders[key]


def _blocks(drive: Drive) -> list[Drive]:
    return [drive[start : start + _BLOCK] for start in range(0, len(drive.values), _BLOCK)]


_balanced_codes: OrderedDict[tuple[ecc.Code, bytes], ecc.Code] = OrderedDict()


def _balanced(code: ecc.Code, weights: Floats) -> ecc.Code:
    """Remembered, because a campaign programs the same weights on hundreds of chips."""
    key = (code, hashlib.sha256(np.ascontiguousarray(weights).data).digest())
    balanced = _balanced_codes.pop(key, None) or ecc.balance(code, weights)
    _balanced_codes[key] = balanced
    if len(_balanced_codes) > 4096:
        _balanced_codes.popitem(last=False)
    return balanced
