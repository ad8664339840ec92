"""Test reads that drive one row at a time, and so show single weights through the noise and ADC."""

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.jit import Floats
from crossbar.periphery.converters import Adc, Dac, Drive
from crossbar.periphery.noise import NoiseSource
from crossbar.streams import Purpose, Seed

#: The ADC's range in a test read, in full-scale weights.
TEST_RANGE = 1.5
# Each read of a row has another amplitude from here to 1, so that the ADC's rounding averages out.
_LEAST_AMPLITUDE = 0.6
_ENTRIES_AT_ONCE = 2**20


class RowReader:
    """Makes test reads with a noise of their own, so that they change no other read."""

    def __init__(self, config: CrossbarConfig, columns: int, seed: Seed, purpose: Purpose) -> None:
        self._config, self.adc = config, Adc.covering(config.adc_bits, TEST_RANGE)
        self._noise = NoiseSource(config.noise, columns, seed, purpose)
        self.reads = 0

    def sense(self, products: Floats, amplitudes: Floats, sigmas: Floats, gains: Floats) -> Floats:
        """Add noise to the products of single rows, in place, and convert them.

        `sigmas` are the columns' read noise at an input of 1, and `gains` those on their ε.
        """
        one_row = Drive(np.empty((len(products), 0)), np.abs(amplitudes))
        shape = (len(products), products.shape[1])
        for term in self._noise.terms(self.reads, shape, sigmas, gains):
            term.add_to(products, one_row)
        self.reads += len(products)
        self.adc.convert(products)
        return products

    def weights(
        self, matrix: Floats, reads: int, sigmas: Floats, gains: Floats
    ) -> tuple[Floats, Floats]:
        """`matrix` as so many reads of each row show it, and each column's variance of that."""
        steps = np.arange(reads)
        sizes = 1 - (1 - _LEAST_AMPLITUDE) * steps / reads
        amplitudes = Dac(self._config.dac_bits).convert((sizes * (-1) ** steps)[None]).values[0]
        total, at_once = np.zeros(matrix.size), max(1, _ENTRIES_AT_ONCE // matrix.size)
        for start in range(0, reads, at_once):
            part = amplitudes[start : start + at_once]
            products = (part[:, None, None] * matrix).reshape(-1, matrix.shape[1])
            outputs = self.sense(products, np.repeat(part, len(matrix)), sigmas, gains)
            total += part @ outputs.reshape(len(part), -1)
        power = amplitudes @ amplitudes
        noise = sigmas**2 * np.mean(amplitudes**2) + self._config.noise.variance * gains**2
        rounding = self.adc.step**2 / 12
        # The rounding repeats itself, and so stays, as far as the noise is too small to dither it.
        undithered = np.exp(-(np.pi**2) * noise / (3 * rounding)) if rounding else 0.0
        variance = (noise + rounding * (1 + (reads - 1) * undithered)) / power
        return total.reshape(matrix.shape) / power, variance
