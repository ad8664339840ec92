"""The conductances of an array's devices while they are healthy: as programmed, and as aged."""

import numpy as np

from crossbar import mapping
from crossbar.config import CrossbarConfig
from crossbar.devices import Device
from crossbar.drift import drifted
from crossbar.faults import Fault, with_faults
from crossbar.jit import Floats
from crossbar.programming import stuck_levels
from crossbar.streams import Purpose, Seed, generator


class Cells:
    """Conductances are (G⁺, G⁻) × rows × columns, in µS. The spares follow `weights`, idle."""

    def __init__(
        self,
        weights: Floats,
        device: Device,
        config: CrossbarConfig,
        seed: Seed,
        stuck: Floats | None = None,
    ) -> None:
        self._device, self._config, self._seed = device, config, seed
        #: What `find_stuck` gave, if programming is to work around it.
        self.stuck = stuck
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

    def find_stuck(self, faults: list[Fault]) -> Floats:
        """Set every device low and then high, and read it back each time, with read noise."""
        low, span = self._device.g_min_us, self._device.g_max_us - self._device.g_min_us
        rng, shape = generator(self._seed, Purpose.READ_BACK), self.programmed.shape

        def read_back(level: float) -> Floats:
            reached = self._reached(np.full(shape, low + level * span), rng)
            noise = self._config.read_noise * rng.standard_normal(shape)
            return (with_faults(reached, faults, self._device) - low) / span + noise

        return stuck_levels(read_back(0.0), read_back(1.0))

    def _program(self, weights: Floats, rows: slice, columns: slice) -> None:
        stuck = None if self.stuck is None else self.stuck[:, rows, columns]
        wanted = mapping.targets(weights, self._device, self._config.levels, stuck)
        # A device's model holds only within its range, which a stuck one's level need not be in.
        wanted = (
            wanted if stuck is None else wanted.clip(self._device.g_min_us, self._device.g_max_us)
        )
        self.programmed[:, rows, columns] = self._reached(wanted, self._rng)

    def _reached(self, wanted: Floats, rng: np.random.Generator) -> Floats:
        config = self._config
        return mapping.program(wanted, self._device, config.variation, config.variation_kind, rng)
