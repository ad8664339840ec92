"""A device of your own: its programming error has heavy tails, and grows with the conductance."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class HeavyTailed:
    #: The scale of the error, as a share of the target.
    spread: float = 0.02
    g_min_us: float = 10.0
    g_max_us: float = 150.0

    def error(self, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.spread * targets * rng.standard_t(4, targets.shape)
