"""A device's read noise: the part of its conductance that is new on each read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossbar.jit import Floats


@dataclass(frozen=True)
class ReadNoise:
    """The Gaussian read noise of a `device`: that of the settings, and any of its own.

    `size` is the settings' σ. It is a fraction of the device's conductance if `is_proportional`,
    and otherwise of the conductance range.

    >>> from crossbar import PolynomialDevice
    >>> noise = ReadNoise(PolynomialDevice(0.0, 100.0), 0.1, is_proportional=True)
    >>> noise.sigmas(np.array([0.0, 50.0, 100.0]))
    array([0.  , 0.05, 0.1 ])
    """

    device: Any
    size: float
    is_proportional: bool = False

    @classmethod
    def of(cls, device: Any, settings: Any) -> ReadNoise:
        """The read noise of a `device` under a `CrossbarConfig`."""
        return cls(device, settings.read_noise, settings.read_noise_kind == "proportional")

    def __bool__(self) -> bool:
        """Whether there is any noise."""
        return bool(self.size) or has_own_read_noise(self.device)

    @property
    def varies(self) -> bool:
        """Whether σ depends on the conductance. If not, it is `size` for every device."""
        return bool(self.size and self.is_proportional) or has_own_read_noise(self.device)

    @property
    def largest(self) -> float:
        """The largest σ of a device between g_min and g_max, as a fraction of that range."""
        conductances = np.linspace(self.device.g_min_us, self.device.g_max_us, 33)
        return float(self.sigmas(conductances).max())

    def sigmas(self, conductances: Floats) -> Floats:
        """σ at each of these `conductances` in µS, as a fraction of the conductance range."""
        span = self.device.g_max_us - self.device.g_min_us
        sigmas: Floats = np.full(conductances.shape, self.size)
        if self.is_proportional:
            sigmas *= conductances / span
        if has_own_read_noise(self.device):
            sigmas = np.hypot(sigmas, own_read_sigmas(self.device, conductances) / span)
        return sigmas


def has_own_read_noise(device: object) -> bool:
    """Whether a device model gives its own read noise."""
    return callable(getattr(device, "read_sigma", None))


def own_read_sigmas(device: Any, conductances: Floats) -> Floats:
    """The σ in µS that a device model gives for each of the `conductances`, once it is checked."""
    # A user's code may write to what it is given.
    sigmas = np.asarray(device.read_sigma(conductances.copy()), dtype=np.float64)
    if sigmas.shape != conductances.shape or not (np.isfinite(sigmas) & (sigmas >= 0)).all():
        raise ValueError(
            f"{type(device).__name__}.read_sigma must give one finite σ of 0 or more for each "
            "conductance, in its shape. Faults and ageing can put those far outside the range"
        )
    return sigmas
