"""The conductances of an array's devices while they are healthy: as programmed, and as aged."""

import numpy as np

from crossbar import mapping
from crossbar.config import CrossbarConfig
from crossbar.devices import Device
from crossbar.drift import drifted
from crossbar.jit import Floats
from crossbar.streams import Purpose, Seed, generator


class Cells:
    """Conductances are (G⁺, G⁻) × rows × columns, in µS. The spares follow `weights`, idle."""

    def __init__(self, weights: Floats, device: Device, config: CrossbarConfig, seed: Seed) -> None:
        self._device, self._config, self._seed = device, config, seed
        self._rng = generator(seed, Purpose.PROGRAMMING)
        self.programmed = np.empty((2, len(weights), weights.shape[1] + config.spares))
        for rows in mapping.row_blocks(len(weights)):
            self._program(np.pad(weights[rows], ((0, 0), (0, config.spares))), rows, slice(None))
        self.age_to(0.0)

    def reprogram(self, column: int, weights: Floats) -> None:
        self._program(weights[:, None], slice(None), slice(column, column + 1))
        self.age_to(self.age_s)

    def age_to(self, seconds: float) -> None:
        self.age_s = seconds
        self.present: Floats = self.programmed
        if seconds:
            # A fresh generator each time, so that every device keeps its own exponent.
            rng = generator(self._seed, Purpose.DRIFT)
            self.present = np.empty_like(self.programmed)
            for rows in mapping.row_blocks(self.programmed.shape[1]):
                self.present[:, rows] = drifted(
                    self.programmed[:, rows], self._device.g_max_us, seconds, rng
                )

    def _program(self, weights: Floats, rows: slice, columns: slice) -> None:
        wanted = mapping.targets(weights, self._device, self._config.levels)
        self.programmed[:, rows, columns] = mapping.program(
            wanted, self._device, self._config.variation, self._config.variation_kind, self._rng
        )
