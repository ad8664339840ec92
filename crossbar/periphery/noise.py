"""The noise that is new on each read: the devices', and the ε of the coding literature."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from crossbar.jit import Floats, kernel
from crossbar.periphery.converters import Drive
from crossbar.settings import Called, Settings
from crossbar.streams import Purpose, Seed, Stream


class NoiseConfig(Settings):
    """Noise per column, new on each read."""

    kind: Annotated[
        Literal["uniform", "extreme", "adversarial", "gaussian"], Called("noise", "{} noise")
    ] = "uniform"
    """Uniform within ±δ, ±δ at random, ±δ with the signs that are worst for D₁, or Gaussian. On
    the channel, the pairwise decoder meets the signs that are worst for it."""
    delta: Annotated[float, Called("noise bound δ", "δ = {}")] = Field(default=0.0, ge=0, le=1e12)
    """δ: the bound, or σ if Gaussian. On a chip, in full-scale weights at full-scale input."""

    @property
    def variance(self) -> float:
        return self.delta**2 / (3 if self.kind == "uniform" else 1)

    def bound(self, sigmas: float) -> float:
        """The noise bound δ for a decoder. For Gaussian noise, it is so many `sigmas`."""
        return self.delta * (sigmas if self.kind == "gaussian" else 1)

    def samples(self, stream: Stream, first: int, shape: tuple[int, int]) -> Floats:
        """The noise for δ = 1: a table of this `shape` from the `stream`, from read `first` on.

        Adversarial signs depend on the code, so the caller applies them.
        """
        draw = {"uniform": stream.uniform, "gaussian": stream.normal}.get(self.kind, stream.signs)
        return draw(first, shape)


class Term(NamedTuple):
    """One kind of noise, on the reads of one array or of several in turn."""

    #: reads × columns, at a size of 1.
    samples: Floats
    #: arrays × columns.
    sizes: Floats
    #: Whether it grows with the input's norm.
    grows: bool

    def times(self, factors: Floats) -> Term:
        """With each sample multiplied by its factor."""
        return self._replace(samples=self.samples * factors.astype(self.samples.dtype))

    def add_to(self, outputs: Floats, drive: Drive | None = None) -> None:
        """Add the noise in place. Only a term that grows needs the `drive`."""
        assert drive or not self.grows
        by_read = (
            drive.noise_norms if drive and self.grows else np.ones(len(outputs), outputs.dtype)
        )
        _add_scaled(outputs, self.samples, by_read, self.sizes.astype(outputs.dtype, copy=False))

    def add_by_variances(self, outputs: Floats, variances: Floats) -> None:
        """Add the samples with a variance of their own for each read and column, not `sizes`."""
        _add_by_variances(outputs, self.samples, variances)


def noise_left(drive: Drive, shares: Floats) -> Floats:
    """The factor by which open devices lower the read noise, as reads × columns.

    `shares` has the part of each cell's noise variance that is left. It is rows × columns, or has
    one row that stands for all.
    """
    if len(shares) == 1:
        return np.sqrt(shares)
    squares = drive.noise_squares()
    shares = shares.astype(squares.dtype)
    # Two sums, so that the factor is exactly 1 or 0 where no driven device is open, or all are.
    kept = squares @ shares
    total = kept + squares @ (1 - shares)
    return np.sqrt(np.divide(kept, total, out=np.ones_like(kept), where=total > 0))


class NoiseSource:
    """One array's noise. It is a function of the read's number, so it can be replayed."""

    def __init__(self, config: NoiseConfig, columns: int, seed: Seed, *purpose: int) -> None:
        self._config = config
        self._devices = Stream(seed, *purpose, Purpose.READ_NOISE)
        self._columns = Stream(seed, *purpose, Purpose.COLUMN_NOISE)
        self._seed = seed
        self._purpose = purpose
        #: The signs of `adversarial` noise.
        self.pattern: Floats = np.ones(columns)

    @property
    def gaussian_streams(self) -> list[Stream]:
        """The streams of Gaussian noise, which have a sample for each read and column."""
        has_gaussian_columns = self._config.kind == "gaussian" and self._config.delta
        return [self._devices, self._columns] if has_gaussian_columns else [self._devices]

    def offset_samples(self, first: int, count: int) -> Floats:
        """An offset column's read noise at a size of 1, in `count` reads from `first` on."""
        return self._offset_column.normal(first, (count, 1))[:, 0]

    @cached_property
    def _offset_column(self) -> Stream:
        return Stream(self._seed, *self._purpose, Purpose.OFFSET_NOISE)

    def terms(
        self, first: int, shape: tuple[int, int], read_sigmas: Floats, gains: Floats
    ) -> Iterator[Term]:
        """The noise of some reads, given each column's read noise σ and the gain on its ε.

        With several rows of `read_sigmas`, the reads take them in turn.
        """
        config = self._config
        if read_sigmas.any():
            # Independent Gaussian noise on each device sums to one Gaussian per column.
            yield Term(self._devices.normal(first, shape), np.atleast_2d(read_sigmas), grows=True)
        if config.delta:
            samples = config.samples(self._columns, first, shape)
            if config.kind == "adversarial":
                samples = (samples[:, :1] * self.pattern).astype(np.float32)
            yield Term(samples, config.delta * gains[None], grows=False)


@kernel()
def _add_by_variances(outputs: Floats, samples: Floats, variances: Floats) -> None:
    for read in range(len(outputs)):
        for column in range(outputs.shape[1]):
            outputs[read, column] += np.sqrt(variances[read, column]) * samples[read, column]


@kernel()
def _add_scaled(outputs: Floats, samples: Floats, by_read: Floats, sizes: Floats) -> None:
    for array in range(len(sizes)):
        for read in range(array, len(outputs), len(sizes)):
            scale = by_read[read]
            for column in range(outputs.shape[1]):
                outputs[read, column] += scale * sizes[array, column] * samples[read, column]
