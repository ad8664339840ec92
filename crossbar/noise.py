"""The noise that is added to each column's output: the ε of the coding literature."""

from typing import Literal

from pydantic import Field

from crossbar.jit import Floats
from crossbar.settings import Settings
from crossbar.streams import Stream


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
