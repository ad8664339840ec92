"""Test reads that drive one row at a time, and so show single weights through the noise and ADC."""

from functools import lru_cache

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.jit import Floats
from crossbar.periphery.adcs import adc_reaching
from crossbar.periphery.adcs.errors import AdcErrors
from crossbar.periphery.converters import Dac, Drive
from crossbar.periphery.noise import NoiseSource
from crossbar.periphery.nonlinearity import voltages_for
from crossbar.streams import Purpose, Seed

#: The ADC's range in a test read, in full-scale weights, beyond the mapping's offset.
TEST_RANGE = 1.5
# Each read of a row has another amplitude from here to 1, so that the ADC's rounding averages out.
_LEAST_AMPLITUDE = 0.6
_ENTRIES_AT_ONCE = 2**20


class RowReader:
    """Makes test reads with a noise of their own, so that they change no other read.

    They show analog weights, so the ADC's range has room for the mapping's `offset`. An ADC with a
    fixed range keeps that.
    """

    def __init__(
        self,
        config: CrossbarConfig,
        columns: int,
        seed: Seed,
        purpose: Purpose,
        offset: float = 0.0,
    ) -> None:
        self._config = config
        self._range = TEST_RANGE + abs(offset)
        self.adc = adc_reaching(config, self._range)
        self._adc_errors = AdcErrors(config, columns, seed, purpose)
        self._noise = NoiseSource(config.noise, columns, seed, purpose)
        self.reads = 0

    @property
    def largest_amplitude(self) -> float:
        """The largest input at which no healthy weight clips the ADC."""
        return min(1.0, (self._config.adc_full_scale or self._range) / self._range)

    def sense(self, products: Floats, amplitudes: Floats, sigmas: Floats, gains: Floats) -> Floats:
        """Add noise to the products of single rows, in place, and convert them.

        `sigmas` are the read noise at an input of 1, for each column or for each row and column.
        `gains` are those on the columns' ε.
        """
        one_row = Drive(np.empty((len(products), 0)), np.abs(amplitudes))
        shape = (len(products), products.shape[1])
        for term in self._noise.terms(self.reads, shape, sigmas, gains):
            term.add_to(products, one_row)
        self._adc_errors.add_to(products, self.adc.step, self.reads)
        self.reads += len(products)
        self.adc.convert(products)
        return products

    def weights(
        self,
        matrix: Floats,
        amplitudes: Floats,
        sigmas: Floats,
        gains: Floats,
        shared_sigmas: Floats | None = None,
    ) -> Floats:
        """Estimate `matrix` from a read of each row at each of the `amplitudes`.

        `shared_sigmas`, as rows × columns, scales a noise of which a whole row has one sample.
        """
        total = np.zeros(matrix.size)
        at_once = max(1, _ENTRIES_AT_ONCE // max(matrix.size, 1))
        for start in range(0, len(amplitudes), at_once):
            part = amplitudes[start : start + at_once]
            seen = matrix
            if shared_sigmas is not None:
                samples = self._noise.offset_samples(self.reads, len(part) * len(matrix))
                seen = matrix + shared_sigmas * samples.reshape(len(part), -1, 1)
            products = (part[:, None, None] * seen).reshape(-1, matrix.shape[1])
            outputs = self.sense(products, np.repeat(part, len(matrix)), sigmas, gains)
            total += part @ outputs.reshape(len(part), -1)
        weights: Floats = total.reshape(matrix.shape) / (amplitudes @ amplitudes)
        return weights

    def variance(self, amplitudes: Floats, sigmas: Floats, gains: Floats) -> Floats:
        """For each column, the mean squared error of the estimate that `weights` gives."""
        noise = self._noise_of(amplitudes, sigmas, gains)
        rounding = self.adc.error_variance
        # Averaging removes the ADC's rounding error only as far as the noise dithers it.
        undithered = np.exp(-(np.pi**2) * noise / (3 * rounding)) if self.adc.bits else 0.0
        per_read = noise + rounding * (1 + (len(amplitudes) - 1) * undithered)
        # The ADC's INL is static, so it is taken not to average out at all.
        per_read += len(amplitudes) * self._adc_errors.static_variance(self.adc.step)
        variance: Floats = per_read / (amplitudes @ amplitudes)
        return variance

    def scatter(self, amplitudes: Floats, sigmas: Floats, gains: Floats) -> Floats:
        """For each column, the variance between repeated estimates by `weights`."""
        noise = self._noise_of(amplitudes, sigmas, gains)
        step = self.adc.step
        # Small noise changes the ADC's code only for the outputs that lie near the edge of a step.
        scatter: Floats = np.where(
            step**2 < 9 * noise, noise + self.adc.error_variance, step * np.sqrt(noise / np.pi)
        )
        return scatter / float(amplitudes @ amplitudes)

    def _noise_of(self, amplitudes: Floats, sigmas: Floats, gains: Floats) -> Floats:
        noise: Floats = sigmas**2 * np.mean(amplitudes**2) + self._config.noise.variance * gains**2
        noise += self._adc_errors.noise_variance(self.adc.step)
        return noise


@lru_cache(maxsize=64)
def amplitudes_of(
    reads: int, dac_bits: int | None, top: float = 1.0, nonlinearity: float = 0.0
) -> Floats:
    """What multiplies a weight in `reads` test reads: from `top` down, with alternating signs.

    The controller knows its devices' `nonlinearity`, and picks the inputs that give these sizes.
    """
    steps = np.arange(reads)
    sizes = top * (1 - (1 - _LEAST_AMPLITUDE) * steps / reads)
    sizes = voltages_for(sizes, nonlinearity)
    sizes = sizes.clip(min=1 / (2**dac_bits - 1)) if dac_bits else sizes
    drive = Dac(dac_bits).convert((sizes * (-1) ** steps)[None])
    amplitudes: Floats = drive.distorted(nonlinearity).values[0]
    return amplitudes
