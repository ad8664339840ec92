"""How PCM devices age (Nandakumar et al., ICECS 2019, as read in aihwkit)."""

import numpy as np

from crossbar.jit import Floats

_FIRST_READ_S = 20.0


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
