"""Device models: a conductance range, and the error that programming leaves.

The presets' coefficients were read in the source of aihwkit and CrossSim, which fitted or took them
from the papers named. The papers themselves were not read.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from crossbar.devices import ageing
from crossbar.devices.read_noise import has_own_read_noise, own_read_sigmas
from crossbar.jit import Floats


class Range(Protocol):
    """The conductances that a device can be set to, in µS."""

    @property
    def g_min_us(self) -> float: ...

    @property
    def g_max_us(self) -> float: ...


class Device(Range, Protocol):
    """A device model: a range and a programming error.

    It ages if it has a method `aged(conductances, seconds, rng)`, which gives the conductances at
    those ages. With `drifts = True` and no such method, it ages as PCM. It has read noise of its
    own if it has a method `read_sigma(conductances)`, which gives that noise's σ in µS.
    """

    def error(self, targets: Floats, rng: np.random.Generator) -> Floats:
        """Programmed minus target conductance in µS, for each of the `targets`, drawn by `rng`."""


@dataclass(frozen=True)
class PolynomialDevice:
    """A device whose programming error is Gaussian, with a σ that depends on the conductance.

    - `g_min_us`, `g_max_us`: the range of conductances, in µS.
    - `coefficients`: σ in µS, as a polynomial in G/g_max, with the constant term first.
    - `drifts`: whether it drifts as phase-change memory (PCM) does.
    """

    g_min_us: float
    g_max_us: float
    coefficients: tuple[float, ...] = (0.0,)
    drifts: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(self.coefficients))

    def sigma(self, targets: Floats) -> Floats:
        return np.polyval(self.coefficients[::-1], targets / self.g_max_us)

    def error(self, targets: Floats, rng: np.random.Generator) -> Floats:
        if not any(self.coefficients):
            return np.zeros_like(targets)
        return self.sigma(targets) * rng.standard_normal(targets.shape)


@dataclass(frozen=True)
class AgeingDevice(PolynomialDevice):
    """A `PolynomialDevice` with a law of ageing, and perhaps 1/f noise."""

    law: ageing.Law = ageing.pcm_drift
    flicker: ageing.Flicker | None = None
    #: Whether ageing stops at g_min and g_max.
    stays_in_range: bool = False

    def aged(self, conductances: Floats, seconds: Floats, rng: np.random.Generator) -> Floats:
        moved = self.law(conductances, self.g_max_us, seconds, rng)
        return moved.clip(self.g_min_us, self.g_max_us) if self.stays_in_range else moved


DEVICES: dict[str, Any] = {
    "generic": PolynomialDevice(5.0, 100.0),
    # Nandakumar et al., ICECS 2019.
    "pcm": PolynomialDevice(0.0, 25.0, (0.26348, 1.9650, -1.1731), drifts=True),
    # Le Gallo et al., Nature Electronics 2023: the fit for two devices per polarity.
    "pcm_hermes": PolynomialDevice(0.0, 20.7, (0.16603, 4.71806, -8.48101, 4.68961), drifts=True),
    # Wan et al., Nature 2022, one second after programming.
    "rram_wan": PolynomialDevice(0.0, 40.0, ageing.WAN_FITS[0]),
    # Milo et al., IRPS 2021. Its fit is in G, not g.
    "rram_milo": PolynomialDevice(50.0, 225.0, (4.782321, -0.009107 * 225.0)),
    # Falcone et al.'s CMO/HfOx device, programmed to within 2%. Its fit is in G too.
    "rram_cmo": AgeingDevice(
        9.0, 88.19, (0.01122, 0.01129 * 88.19), law=ageing.cmo_relaxation, stays_in_range=True
    ),
}
#: The table as it ships. Any other entry is a user's own.
SHIPPED_DEVICES = dict(DEVICES)


def is_device(value: object) -> bool:
    """Whether it is a device itself, and not a class or a function that makes one."""
    return hasattr(value, "error") and not isinstance(value, type)


def checked_device(device: Any) -> Device:
    """The device, once it has shown that it keeps the `Device` protocol."""
    name = type(device).__name__
    if missing := [part for part in ("g_min_us", "g_max_us", "error") if not hasattr(device, part)]:
        raise ValueError(f"a device needs g_min_us, g_max_us and error; {name} has no {missing[0]}")
    low, high = device.g_min_us, device.g_max_us
    if not 0 <= low < high < np.inf:
        raise ValueError(f"{name} needs 0 ≤ g_min_us < g_max_us, but has {low} and {high}")
    targets = np.linspace(low, high, 24).reshape(2, 3, 4)
    first, second = (device.error(targets.copy(), np.random.default_rng(0)) for _ in range(2))
    if np.shape(first) != targets.shape or not np.isfinite(first).all():
        raise ValueError(f"{name}.error must give one finite number for each target, in its shape")
    if not np.array_equal(first, second):
        raise ValueError(f"{name}.error must draw from the rng that it is given, to be repeatable")
    if hasattr(device, "aged"):
        seconds = np.full(targets.shape, 1e4)
        first, second = (
            device.aged(targets.copy(), seconds, np.random.default_rng(0)) for _ in "ab"
        )
        if np.shape(first) != targets.shape or not np.isfinite(first).all():
            raise ValueError(f"{name}.aged must give one finite number for each conductance")
        if not np.array_equal(first, second):
            raise ValueError(f"{name}.aged must draw from the rng that it is given")
    if has_own_read_noise(device):
        own_read_sigmas(device, targets)
    checked: Device = device
    return checked
