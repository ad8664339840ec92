"""The `weights` and `inputs` sections, which describe one matrix and what it multiplies."""

from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from crossbar import SettingError, Settings, Stream
from ecc.arrays import Floats
from sim.errors import blame
from sim.files.kernel_order import may_be_of_keras
from sim.files.limits import within_limit
from sim.files.source import FileSource

MOST_WEIGHTS = 2**27
_FACTORS = 16
# The least that one simulated chip takes, as measured. Most experiments hold two at a time.
_CHIP_BYTES_PER_WEIGHT = 48


class RandomWeights(Settings):
    """One random matrix, the same for every chip and every point with this `seed`."""

    rows: int = Field(default=128, ge=1)
    """Number of inputs."""
    columns: int = Field(default=126, ge=1)
    """Number of outputs."""
    distribution: Literal["gaussian", "uniform"] = "gaussian"
    """Standard normal, or uniform in [−1, 1]."""
    seed: int = Field(default=0, ge=0)
    """Seed of the matrix. The campaign's own seed does not change it."""

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.rows * self.columns > MOST_WEIGHTS:
            raise SettingError("rows", f"a layer is limited to {MOST_WEIGHTS:,} weights")
        return self


class WeightsConfig(FileSource):
    """The config's weight matrix (A′ in the paper), as inputs × outputs: from a file, or random."""

    random: RandomWeights = RandomWeights()
    """The random matrix, where no file is given."""
    outputs_last: bool | None = None
    """Whether a convolution's weights are kernel × channels × outputs, as in Keras, and not the
    reverse, as in PyTorch. Left out: PyTorch's, if the shape allows."""

    spelling: ClassVar[tuple[str, ...]] = (*FileSource.spelling, "outputs_last")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file:
            self.refuse_unused("beside `file`", "random")
        else:
            self.refuse_unused("without `file`", "outputs_last")
        return self

    def weights(self) -> Floats:
        if not self.file:
            return _random_weights(self.random)
        values = self.content()
        copies = _CHIP_BYTES_PER_WEIGHT // values.itemsize
        within_limit(Path(self.file), values.nbytes, values.shape, copies)
        return values

    def content(self) -> Floats:
        """Return the file's weights as an inputs × outputs matrix.

        A convolution's weights are flattened to (channels × kernel) × outputs, and `transpose` is
        not applied to them.
        """
        values = self.table().finite()
        if not 3 <= values.ndim <= 5:
            self.refuse_unused("on a matrix", "outputs_last")
            return self.matrix()
        if self.outputs_last is None and may_be_of_keras(self.table()):
            raise SettingError(
                "outputs_last",
                f"this array of shape {values.shape} does not look like PyTorch's outputs × "
                "channels × kernel. Set true if the kernel comes first, as in Keras, and else "
                "false",
            )
        if self.outputs_last:
            values = np.moveaxis(values, (-1, -2), (0, 1))
        return values.reshape(len(values), -1).T


@lru_cache(maxsize=2)
def _random_weights(config: RandomWeights) -> Floats:
    rng = np.random.default_rng(config.seed)
    shape = (config.rows, config.columns)
    gaussian = config.distribution == "gaussian"
    return rng.standard_normal(shape) if gaussian else rng.uniform(-1, 1, shape)


class InputsConfig(FileSource):
    """The input vectors: random, or drawn at random from the rows of a file."""

    distribution: Literal["uniform", "gaussian", "binary", "relu"] = "uniform"
    """Uniform in [0, 1], standard normal, 0 or 1, or sparse and correlated as after a ReLU."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file:
            self.refuse_unused("beside `file`", "distribution")
        return self

    def content(self) -> Floats:
        samples = self.array()
        return samples.reshape(-1, samples.shape[-1])

    def check(self, rows: int) -> None:
        if not self.file:
            return
        samples = self.array()
        if samples.shape[-1] != rows:
            raise ValueError(
                f"{self.file}: has shape {samples.shape}, but the weights take {rows} inputs. "
                "Each row is one input vector, and the weights are inputs × outputs: does either "
                "need `transpose: true`?"
            )
        if not samples.any():
            raise ValueError(f"{self.file}: every input is zero")

    def draw(
        self, count: int, rows: int, rng: np.random.Generator, real: Any = np.float64
    ) -> Floats:
        shape = (count, rows)
        if self.file:
            values = self.table().values
            samples = (values.T if self.transpose else values).reshape(-1, rows)
            return samples[rng.integers(len(samples), size=count)].astype(real)
        if self.distribution == "uniform" and real == np.float64:
            return rng.random(shape)
        if self.distribution == "uniform":  # Five times as fast as the generator itself.
            signed = Stream(int(rng.integers(2**63))).uniform(0, shape)
            return np.abs(signed, out=signed)
        if self.distribution == "binary":
            return rng.integers(2, size=shape).astype(real)
        if self.distribution == "gaussian":
            return rng.standard_normal(shape, real)
        # Four fifths of the variance comes from a few shared factors, and about 70% is zero.
        mixing = np.random.default_rng(0).standard_normal((_FACTORS, rows)) / np.sqrt(_FACTORS)
        shared = rng.standard_normal((count, _FACTORS)) @ mixing
        activations: Floats = np.maximum(0.9 * shared + 0.45 * rng.standard_normal(shape) - 0.5, 0)
        return activations.astype(real)


class Matrix(NamedTuple):
    """A weight matrix and its inputs, as a config describes them."""

    weights: WeightsConfig
    inputs: InputsConfig

    def checked_shape(self) -> tuple[int, int]:
        """Return the weights' shape. Raise if a file is unreadable or the inputs do not fit."""
        with blame("weights"):
            rows, columns = self.weights.weights().shape
        with blame("inputs"):
            self.inputs.check(rows)
        return rows, columns
