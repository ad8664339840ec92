"""PCM drift (Nandakumar et al., ICECS 2019, as read in aihwkit)."""

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.jit import Floats
from crossbar.periphery.converters import Adc, Drive
from crossbar.periphery.noise import NoiseSource
from crossbar.streams import Purpose, Seed

_FIRST_READ_S = 20.0
# Test reads: their range in full-scale weights, the most rows, and how often the gain is set.
_TEST_RANGE, _TEST_ROWS, _ADJUSTMENTS = 1.5, 256, 3


def drifted(
    conductances: Floats, g_max_us: float, seconds: float, rng: np.random.Generator
) -> Floats:
    """G·((t + t₀)/t₀)^−ν, where each device has its own ν, larger at low conductance."""
    log_g = np.log(np.maximum(conductances / g_max_us, 1e-7))
    mean = np.clip(0.0244 - 0.0155 * log_g, 0.049, 0.1)
    spread = np.clip(-0.0059 - 0.0125 * log_g, 0.008, 0.045)
    exponent = np.abs(mean + spread * rng.standard_normal(conductances.shape))
    decay: Floats = (1 + seconds / _FIRST_READ_S) ** -exponent
    return conductances * decay


class DriftGauge:
    """Finds the gain that undoes drift, from test reads that drive one row at a time.

    They pass through the read noise, and through the ADC with its range set to a single weight. So
    a short counts for little more than a healthy weight does.
    """

    def __init__(self, config: CrossbarConfig, columns: int, seed: Seed) -> None:
        self._adc = Adc.covering(config.adc_bits, _TEST_RANGE)
        self._noise = NoiseSource(config.noise, columns, seed, Purpose.TEST_READS)
        self.reads = 0

    def mean_size(self, matrix: Floats, sigmas: Floats, gains: Floats, gain: float = 1.0) -> float:
        """Of the outputs, with `gain` in force. The other arguments are those of a gain of 1."""
        outputs = gain * matrix[:: -(-len(matrix) // _TEST_ROWS)]
        one_row = Drive(np.empty((len(outputs), 0)), np.ones(len(outputs)))
        shape = (len(outputs), outputs.shape[1])
        for term in self._noise.terms(self.reads, shape, gain * sigmas, gains):
            term.add_to(outputs, one_row)
        self.reads += len(outputs)
        self._adc.convert(outputs)
        return float(np.abs(outputs).clip(max=_TEST_RANGE).mean())

    def gain(self, target: float, matrix: Floats, sigmas: Floats, gains: Floats) -> float:
        """It is set until the reads are as large as they were, so that rounding adds no bias."""
        gain = 1.0
        for _ in range(_ADJUSTMENTS):
            if target and (size := self.mean_size(matrix, sigmas, gains, gain)):
                gain *= target / size
        return gain
