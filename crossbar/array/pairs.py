"""The conductances of an array's devices while they are healthy: as programmed, and as aged."""

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.devices import mapping
from crossbar.devices.drift import drifted
from crossbar.devices.models import Device
from crossbar.faults.lasting import Fault, with_faults
from crossbar.faults.programming import stuck_levels
from crossbar.jit import Floats
from crossbar.streams import Purpose, Seed, generator


class DevicePairs:
    """An array's differential pairs, as they would be with no fault.

    Conductances are (G⁺, G⁻) × rows × columns, in µS. The spares follow `weights`, idle.

    They follow from the weights and the seed, so they can be forgotten and had again.
    """

    def __init__(
        self,
        weights: Floats,
        device: Device,
        config: CrossbarConfig,
        seed: Seed,
        stuck: Floats | None = None,
    ) -> None:
        self.device, self._config, self._seed = device, config, seed
        #: What `find_stuck` gave, if programming is to work around it.
        self.stuck = stuck
        self.shape = (2, len(weights), weights.shape[1] + config.spares)
        self.age_s = 0.0
        self._weights = weights
        self._reprogrammed: list[tuple[int, Floats]] = []
        self._programmed: Floats | None = None
        self._present: Floats | None = None

    @property
    def programmed(self) -> Floats:
        if self._programmed is None:
            self._rng, pairs = generator(self._seed, Purpose.PROGRAMMING), np.empty(self.shape)
            for rows in mapping.row_blocks(self.shape[1]):
                padded = np.pad(self._weights[rows], ((0, 0), (0, self._config.spares)))
                self._program(pairs, padded, rows, slice(None))
            for column, weights in self._reprogrammed:
                self._program(pairs, weights, slice(None), slice(column, column + 1))
            self._programmed = pairs
        return self._programmed

    @property
    def present(self) -> Floats:
        """The conductances at the present age."""
        if not self.age_s:
            return self.programmed
        if self._present is None:
            # A fresh generator each time, so that every device keeps its own exponent.
            rng, self._present = generator(self._seed, Purpose.DRIFT), np.empty(self.shape)
            for rows in mapping.row_blocks(self.shape[1]):
                self._present[:, rows] = drifted(
                    self.programmed[:, rows], self.device.g_max_us, self.age_s, rng
                )
        return self._present

    def forget(self) -> None:
        """Free the conductances' memory. They are drawn again when they are needed."""
        self._programmed = self._present = None

    def reprogram(self, column: int, weights: Floats) -> None:
        """Write one column anew, with new programming error."""
        self._reprogrammed.append((column, kept := weights[:, None].copy()))
        if self._programmed is not None:
            self._program(self._programmed, kept, slice(None), slice(column, column + 1))
        self._present = None

    def age_to(self, seconds: float) -> None:
        self.age_s, self._present = seconds, None

    def find_stuck(self, faults: list[Fault]) -> Floats:
        """Set every device low and then high, and read it back each time, with read noise."""
        low, span = self.device.g_min_us, self.device.g_max_us - self.device.g_min_us
        rng, shape = generator(self._seed, Purpose.READ_BACK), self.shape

        def read_back(level: float) -> Floats:
            reached = self._reached(np.full(shape, low + level * span), rng)
            noise = self._config.read_noise * rng.standard_normal(shape)
            return (with_faults(reached, faults, self.device) - low) / span + noise

        return stuck_levels(read_back(0.0), read_back(1.0))

    def _program(self, pairs: Floats, weights: Floats, rows: slice, columns: slice) -> None:
        stuck = None if self.stuck is None else self.stuck[:, rows, columns]
        wanted = mapping.targets(weights, self.device, self._config.levels, stuck)
        # A device's model holds only within its range, which a stuck one's level need not be in.
        wanted = (
            wanted if stuck is None else wanted.clip(self.device.g_min_us, self.device.g_max_us)
        )
        pairs[:, rows, columns] = self._reached(wanted, self._rng)

    def _reached(self, wanted: Floats, rng: np.random.Generator) -> Floats:
        config = self._config
        return mapping.program(wanted, self.device, config.variation, config.variation_kind, rng)
