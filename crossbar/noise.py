"""The noise that is new on each read: the devices', and the ε of the coding literature."""

from typing import Literal

import numpy as np
from pydantic import Field

from crossbar.converters import Drive
from crossbar.jit import Floats, kernel
from crossbar.settings import Settings
from crossbar.streams import Purpose, Seed, Stream


class NoiseConfig(Settings):
    """Noise per column, new on each read."""

    kind: Literal["uniform", "extreme", "adversarial", "gaussian"] = "uniform"
    """Uniform within ±δ, ±δ at random, ±δ with the signs that are worst for D₁, or Gaussian."""
    delta: float = Field(default=0.0, ge=0, le=1e12)
    """δ: the bound, or σ if Gaussian. On a chip, in full-scale weights at full-scale input."""

    @property
    def variance(self) -> float:
        return self.delta**2 / (3 if self.kind == "uniform" else 1)

    def bound(self, sigmas: float) -> float:
        """What a decoder takes as δ."""
        return self.delta * (sigmas if self.kind == "gaussian" else 1)

    def samples(self, stream: Stream, first: int, shape: tuple[int, int]) -> Floats:
        """The noise for δ = 1. Adversarial signs depend on a code, so they are the caller's."""
        draw = {"uniform": stream.uniform, "gaussian": stream.normal}.get(self.kind, stream.signs)
        return draw(first, shape)


class NoiseSource:
    """One array's noise. It is a function of the read's number, so it can be had again."""

    def __init__(self, config: NoiseConfig, columns: int, seed: Seed, *purpose: int) -> None:
        self._config = config
        self._devices = Stream(seed, *purpose, Purpose.READ_NOISE)
        self._columns = Stream(seed, *purpose, Purpose.COLUMN_NOISE)
        #: The signs of `adversarial` noise.
        self.pattern: Floats = np.ones(columns)

    def add(
        self, outputs: Floats, drive: Drive, first: int, read_sigmas: Floats, gains: Floats
    ) -> None:
        """For each column: σ of its read noise at an input of unit norm, and the gain on its ε."""
        shape, config, real = (len(outputs), outputs.shape[1]), self._config, outputs.dtype
        if read_sigmas.any():
            # Independent Gaussian noise on each device sums to one Gaussian per column.
            samples = self._devices.normal(first, shape)
            _add_scaled(outputs, samples, drive.noise_norms, read_sigmas.astype(real))
        if config.delta:
            samples = config.samples(self._columns, first, shape)
            if config.kind == "adversarial":
                samples = (samples[:, :1] * self.pattern).astype(np.float32)
            ones = np.ones(len(outputs), real)
            _add_scaled(outputs, samples, ones, (config.delta * gains).astype(real))


@kernel()
def _add_scaled(outputs: Floats, samples: Floats, by_read: Floats, by_column: Floats) -> None:
    for read in range(len(outputs)):
        scale = by_read[read]
        for column in range(outputs.shape[1]):
            outputs[read, column] += scale * by_column[column] * samples[read, column]
