"""How devices change with age: PCM's drift and 1/f noise, and RRAM's relaxation.

Each law takes the programmed conductances and their ages. It draws the same numbers from `rng`
whatever the ages are, so a device follows one path through its life. The coefficients were read in
aihwkit, which fitted them to the papers named. The papers themselves were not read.

These devices differ from those of aihwkit 1.1.0 in four ways:

- aihwkit always has 1/f noise, and here it is off unless `flicker_noise` is set.
- `rram_cmo` is programmed to within 2%, which is aihwkit's `acceptance_range=2` and not its
  default.
- A device drifts by the exponent of the conductance that it reached, and in aihwkit by that of its
  target. That widens the spread of `pcm_hermes` near g_max under `ageing: fitted`.
- aihwkit draws `rram_wan` anew at each of its three times. Here a device follows one path, and is
  cut off at 0 twice, so one at g_min ends a little higher.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crossbar.jit import Floats

#: From conductances, g_max, ages in seconds and a generator, to the conductances at those ages.
Law = Callable[[Floats, float, Any, np.random.Generator], Floats]
_DAY_S = 86_400.0
#: Wan's σ in µS after a second, a day and two days, as polynomials in G/g_max, constant term first.
WAN_FITS = (
    (0.348, 16.030, -43.853, 45.393, -16.815),
    (0.701, 22.086, -50.773, 47.095, -16.458),
    (0.782, 20.274, -43.507, 37.062, -11.934),
)


def pcm_drift(programmed: Floats, g_max: float, seconds: Any, rng: np.random.Generator) -> Floats:
    """Nandakumar et al., ICECS 2019: a power law, whose exponent is larger at low conductance."""
    log_g = np.log(_shares(programmed, g_max))
    mean = np.clip(0.0244 - 0.0155 * log_g, 0.049, 0.1)
    spread = np.clip(-0.0059 - 0.0125 * log_g, 0.008, 0.045)
    return _decayed(programmed, mean, spread, seconds / 20.0, rng)


def hermes_drift(
    programmed: Floats,
    g_max: float,
    seconds: Any,
    rng: np.random.Generator,
    spread_factor: float = 1.0,
) -> Floats:
    """Le Gallo et al., Nature Electronics 2023, for two devices per polarity.

    `spread_factor` widens the distribution of the exponent, for one of the two alone.
    """
    g = _shares(programmed, g_max)
    low_mean = np.clip(-0.0182 - 0.0387 * np.log(g), 0.072, 0.13)
    low_spread = np.clip(-0.0057 - 0.0117 * np.log(g), 0.0091, 0.04)
    mean = np.where(g < 0.0945, low_mean, _polynomial((0.0736, -0.0126, -0.0436), g))
    spread = np.where(g < 0.3055, low_spread, _polynomial((0.0073, 0.0093, -0.0118), g))
    return _decayed(programmed, mean, spread_factor * spread, seconds / 300.0, rng)


def wan_relaxation(
    programmed: Floats, g_max: float, seconds: Any, rng: np.random.Generator
) -> Floats:
    """Wan et al., Nature 2022. The variance is linear in log time between the fits, then level."""
    g = _shares(programmed, g_max).clip(max=1)
    second, day, two_days = (_polynomial(fit, g) ** 2 for fit in WAN_FITS)
    log_t = np.log(np.clip(seconds, 1, 2 * _DAY_S))
    beyond = np.clip(log_t - np.log(_DAY_S), 0, None)
    added = (day - second) * (log_t - beyond) / np.log(_DAY_S)
    added += (two_days - day) * beyond / np.log(2)
    moved: Floats = programmed + np.sqrt(added.clip(min=0)) * rng.standard_normal(g.shape)
    return moved


def cmo_relaxation(
    programmed: Floats, g_max: float, seconds: Any, rng: np.random.Generator
) -> Floats:
    """Falcone et al.'s CMO/HfOx device. At any conductance, it falls and spreads with log time."""
    log_t = np.log(np.maximum(seconds, 1.0))
    spread = (0.412 + 0.042 * log_t) * rng.standard_normal(programmed.shape)
    moved: Floats = programmed - 0.089 * log_t + spread
    return moved


class Flicker(NamedTuple):
    """1/f noise. It is a share of the conductance, and grows with the log of the age."""

    #: From the programmed G/g_max and the present conductance in µS to the size of that share.
    size: Callable[[Floats, Floats], Floats]
    first_read_s: float
    read_s: float

    def sigma(self, present: Floats, programmed: Floats, g_max: float, seconds: Any) -> Floats:
        """σ, as a share of the `present` conductance."""
        span = (seconds + self.first_read_s + self.read_s) / (2 * self.read_s)
        sigma: Floats = self.size(_shares(programmed, g_max), present) * np.sqrt(np.log(span))
        return sigma


def _pcm_flicker(g: Floats, present: Floats) -> Floats:
    return np.minimum(0.0088 / g**0.65, 0.2)


def _hermes_flicker(g: Floats, present: Floats) -> Floats:
    low = np.clip(-0.0069 - 0.0117 * np.log(g), 0.015, 0.04)
    return np.where(g < 0.16, low, _polynomial((0.0123, 0.0211, -0.0280, 0.0069), g))


def _cmo_flicker(g: Floats, present: Floats) -> Floats:
    at_least_one = present.clip(min=1.0)
    size: Floats = 0.02773 * np.log10(at_least_one) / at_least_one
    return size


#: By preset: the law that was fitted to that very device, and its 1/f noise.
FITTED_LAWS: dict[str, Law] = {"pcm_hermes": hermes_drift, "rram_wan": wan_relaxation}
FLICKERS = {
    "pcm": Flicker(_pcm_flicker, 20.0, 250e-9),
    "pcm_hermes": Flicker(_hermes_flicker, 300.0, 512e-9),
    "rram_cmo": Flicker(_cmo_flicker, 1e-6, 1e-6),
}


def ages(device: object) -> bool:
    """Whether a device changes with time."""
    return bool(getattr(device, "drifts", False)) or hasattr(device, "aged")


def flickers(device: object) -> bool:
    """Whether a device has 1/f noise."""
    return isinstance(getattr(device, "flicker", None), Flicker)


def aged(device: Any, programmed: Floats, seconds: Any, rng: np.random.Generator) -> Floats:
    """The conductances at these ages, by the device's own law or else as PCM. None is negative."""
    if not hasattr(device, "aged"):
        return pcm_drift(programmed, device.g_max_us, seconds, rng)
    each = np.broadcast_to(np.asarray(seconds, np.float64), programmed.shape)
    later = device.aged(programmed.copy(), each, rng)
    return np.where(each > 0, np.maximum(later, 0.0), programmed)


def with_flicker(
    device: Any, present: Floats, programmed: Floats, seconds: Any, rng: np.random.Generator
) -> Floats:
    """The conductances with one draw of the device's 1/f noise, if it has any."""
    if not flickers(device):
        return present
    sigma = device.flicker.sigma(present, programmed, device.g_max_us, seconds)
    noisy: Floats = present * (1 + sigma * rng.standard_normal(present.shape)).clip(min=0)
    if not getattr(device, "stays_in_range", False):
        return noisy
    # A device that ageing has pressed against an end of the range stays there.
    low, high = device.g_min_us, device.g_max_us
    return np.where((low < present) & (present < high), noisy.clip(low, high), present)


def _shares(conductances: Floats, g_max: float) -> Floats:
    return (conductances / g_max).clip(min=1e-7)


def _polynomial(coefficients: tuple[float, ...], g: Floats) -> Floats:
    return np.polyval(coefficients[::-1], g)


def _decayed(
    programmed: Floats, mean: Floats, spread: Floats, periods: Any, rng: np.random.Generator
) -> Floats:
    """G·(1 + t/t₀)^−ν, where each device has its own ν."""
    exponent = np.abs(mean + spread * rng.standard_normal(programmed.shape))
    decay: Floats = (1 + periods) ** -exponent
    return programmed * decay
