"""Device models: a conductance range, and the error that programming leaves.

The presets' coefficients were read in the source of aihwkit and CrossSim, which fitted or took them
from the papers named. The papers themselves were not read.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crossbar.jit import Floats


class Device(Protocol):
    """Conductances are in µS."""

    @property
    def g_min_us(self) -> float: ...

    @property
    def g_max_us(self) -> float: ...

    def __hash__(self) -> int: ...

    def error(self, targets: Floats, rng: np.random.Generator) -> Floats:
        """Programmed minus target conductance, for each target."""


@dataclass(frozen=True)
class PolynomialDevice:
    """A Gaussian error whose σ, in µS, is a polynomial in g = G/g_max, constant term first."""

    g_min_us: float
    g_max_us: float
    coefficients: tuple[float, ...] = (0.0,)
    drifts: bool = False

    def sigma(self, targets: Floats) -> Floats:
        return np.polyval(self.coefficients[::-1], targets / self.g_max_us)

    def error(self, targets: Floats, rng: np.random.Generator) -> Floats:
        if not any(self.coefficients):
            return np.zeros_like(targets)
        return self.sigma(targets) * rng.standard_normal(targets.shape)


DEVICES = {
    "generic": PolynomialDevice(5.0, 100.0),
    # Nandakumar et al., ICECS 2019.
    "pcm": PolynomialDevice(0.0, 25.0, (0.26348, 1.9650, -1.1731), drifts=True),
    # Le Gallo et al., Nature Electronics 2023: the fit for two devices per polarity.
    "pcm_hermes": PolynomialDevice(0.0, 20.7, (0.16603, 4.71806, -8.48101, 4.68961), drifts=True),
    # Wan et al., Nature 2022, one second after programming.
    "rram_wan": PolynomialDevice(0.0, 40.0, (0.348, 16.030, -43.853, 45.393, -16.815)),
    # Milo et al., IRPS 2021. Its fit is in G, not g.
    "rram_milo": PolynomialDevice(50.0, 225.0, (4.782321, -0.009107 * 225.0)),
}
