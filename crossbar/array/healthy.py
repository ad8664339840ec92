"""The conductances of an array's devices while they are healthy: as programmed, and as aged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.config import CrossbarConfig
from crossbar.devices import ageing, writing
from crossbar.devices.mapping import CheckedMapping
from crossbar.devices.models import Device
from crossbar.devices.read_noise import ReadNoise
from crossbar.faults.lasting import Fault, conducting, with_faults
from crossbar.faults.programming import stuck_levels
from crossbar.jit import Floats
from crossbar.streams import Purpose, Seed, generator

# Tells the offset column's generators from those of the other columns.
_OFFSET_COLUMN = 1


class HealthyDevices:
    """An array's cells, as they would be with no fault.

    Conductances are a cell's devices × rows × columns, in µS. Spares come last, and hold zeros.

    The conductances are a function of the weights and the seed. So they can be dropped to save
    memory and drawn again, until `write` has changed single cells.
    """

    def __init__(
        self,
        weights: Floats,
        device: Device,
        mapping: CheckedMapping,
        config: CrossbarConfig,
        seed: Seed,
        stuck: Floats | None = None,
    ) -> None:
        self.device = device
        self.mapping = mapping
        self._config = config
        self._seed = seed
        self.read_noise = ReadNoise.of(device, config)
        #: What `find_stuck` gave, if programming is to work around it.
        self.stuck = stuck
        self.shape = (mapping.devices, len(weights), weights.shape[1] + config.spares)
        #: The seconds since the first programming, and the age at the last refresh.
        self.age_s = self.refreshed_s = 0.0
        #: When each cell was last written, as rows × columns. None if all have the same age.
        self._written_s: Floats | None = None
        self._writing: np.random.Generator | None = None
        #: For a paired comparison: the devices whose latest refresh has the errors that ours gets.
        self.paired_with: HealthyDevices | None = None
        self._state_at_refresh: Mapping[str, Any] | None = None
        self._weights = weights
        self._reprogrammed: list[tuple[int, Floats]] = []
        self._programmed: Floats | None = None
        self._present: Floats | None = None

    @property
    def programmed(self) -> Floats:
        """The conductances just after each was written, before any drift."""
        if self._programmed is None:
            self._rng = generator(self._seed, Purpose.PROGRAMMING)
            conductances = np.empty(self.shape)
            for rows in writing.row_blocks(self.shape[1]):
                padded = np.pad(self._weights[rows], ((0, 0), (0, self._config.spares)))
                self._program(conductances, padded, rows, slice(None), self._rng)
            if column := self._offset_column:
                rng = generator(self._seed, Purpose.PROGRAMMING, _OFFSET_COLUMN)
                self._program(conductances, self._weights[:, column], slice(None), column, rng)
            for index, weights in self._reprogrammed:
                self._program(
                    conductances, weights, slice(None), slice(index, index + 1), self._rng
                )
            self._programmed = conductances
        return self._programmed

    @property
    def present(self) -> Floats:
        """The conductances, each at its own age."""
        if not ageing.ages(self.device) or not (self.age_s or ageing.flickers(self.device)):
            return self.programmed
        if self._present is None:
            self._present = np.empty(self.shape)
            self._age(self._present, slice(None))
            if column := self._offset_column:
                self._age(self._present, column, _OFFSET_COLUMN)
        return self._present

    @property
    def _offset_column(self) -> slice | None:
        """Where any offset column lies at first.

        It has random numbers of its own, so that arrays with more or less parity have the same one.
        Its errors reach every output, and would otherwise swamp a comparison of such arrays.
        """
        width = self._weights.shape[1]
        return slice(width - 1, width) if self.mapping.has_offset_column else None

    def _age(self, present: Floats, columns: slice, *which: int) -> None:
        """Fill in these `columns` of the `present` conductances. `which` picks the generators."""
        # Fresh generators each time: every device keeps its own path, and has the same 1/f noise
        # whenever the clock shows the same time.
        paths = generator(self._seed, Purpose.DRIFT, *which)
        noise = generator(self._seed, Purpose.FLICKER, *self.age_s.as_integer_ratio(), *which)
        for rows in writing.row_blocks(self.shape[1]):
            since = self.refreshed_s if self._written_s is None else self._written_s[rows, columns]
            start = self.programmed[:, rows, columns]
            ages = np.maximum(self.age_s - since, 0.0)
            aged = ageing.aged(self.device, start, ages, paths)
            present[:, rows, columns] = ageing.with_flicker(self.device, aged, start, ages, noise)

    def forget(self) -> None:
        """Free the conductances' memory, as far as they can be drawn again."""
        self._present = None
        if not self._writing:
            self._programmed = None

    def reprogram(self, column: int, weights: Floats, *, at_birth: bool) -> None:
        """Write one column anew. Its drift starts now, or with `at_birth` at the array's birth."""
        kept = weights[:, None].copy()
        self._reprogrammed.append((column, kept))
        if self._programmed is not None:
            self._program(self._programmed, kept, slice(None), slice(column, column + 1), self._rng)
        if not at_birth:
            self._note_written(np.s_[:, column])
        self._present = None

    def write(self, rows: NDArray[np.intp], columns: NDArray[np.intp], wanted: Floats) -> None:
        """Set single cells to `wanted`, as devices × cells, with new programming error."""
        self._writing = self._writing or generator(self._seed, Purpose.REWRITING)
        self.programmed[:, rows, columns] = reached = self._reached(wanted, self._writing)
        self._note_written((rows, columns))
        if self._present is not None and not ageing.flickers(self.device):
            self._present[:, rows, columns] = reached
        else:
            self._present = None

    def begin_refresh(self) -> None:
        """Count every device as written now. The caller then writes them."""
        self._writing = self._writing or generator(self._seed, Purpose.REWRITING)
        if self.paired_with and self.paired_with._state_at_refresh:
            self._writing.bit_generator.state = self.paired_with._state_at_refresh
        self._state_at_refresh = self._writing.bit_generator.state
        self.refreshed_s = self.age_s
        self._written_s = None
        self._present = None

    def history(self) -> dict[str, Any]:
        """The writes since the first programming and their times, as plain data."""
        return {
            "refreshed_s": self.refreshed_s,
            "written_s": self._written_s,
            "reprogrammed": self._reprogrammed,
            "written": self._writing and [self._writing.bit_generator.state, self.programmed],
        }

    def resume(self, age_s: float, history: Mapping[str, Any]) -> None:
        self.refreshed_s = history.get("refreshed_s", 0.0)
        self._written_s = history.get("written_s")
        reprogrammed = history.get("reprogrammed", self._reprogrammed)
        if reprogrammed or self._reprogrammed or self._writing:
            # Drawing them again also brings the generator to where the next column finds it.
            self._reprogrammed = [(column, weights) for column, weights in reprogrammed]
            self._programmed = self._writing = None
        if written := history.get("written"):
            self._writing = generator(self._seed, Purpose.REWRITING)
            self._writing.bit_generator.state, self.programmed[:] = written
        self.age_to(age_s)

    def _note_written(self, cells: Any) -> None:
        if ageing.ages(self.device) and (
            self.age_s != self.refreshed_s or self._written_s is not None
        ):
            if self._written_s is None:
                self._written_s = np.full(self.shape[1:], self.refreshed_s)
            self._written_s[cells] = self.age_s

    def age_to(self, seconds: float) -> None:
        self.age_s = float(seconds)
        self._present = None

    def broken(self, conductances: Floats, faults: list[Fault]) -> Floats:
        """A copy of a table of the array's conductances, with these faults in it."""
        return with_faults(conductances, faults, self.device, self.mapping.device_names)

    def find_stuck(self, faults: list[Fault]) -> Floats:
        """Test for stuck devices: write each low and then high, and read it back with noise."""
        low = self.device.g_min_us
        span = self.device.g_max_us - low
        rng = generator(self._seed, Purpose.READ_BACK)
        shape = self.shape
        conducts = conducting(shape, faults, self.mapping.device_names)

        def read_back(level: float) -> Floats:
            reached = self.broken(self._reached(np.full(shape, low + level * span), rng), faults)
            noise = self.read_noise.sigmas(reached) * conducts * rng.standard_normal(shape)
            return (reached - low) / span + noise

        return stuck_levels(read_back(0.0), read_back(1.0))

    def _program(
        self,
        conductances: Floats,
        weights: Floats,
        rows: slice,
        columns: slice,
        rng: np.random.Generator,
    ) -> None:
        stuck = None if self.stuck is None else self.stuck[:, rows, columns]
        wanted = self.mapping.targets(weights, self.device, self._config.levels, stuck)
        # A device model holds only from g_min to g_max, and a stuck device may lie outside.
        wanted = (
            wanted if stuck is None else wanted.clip(self.device.g_min_us, self.device.g_max_us)
        )
        conductances[:, rows, columns] = self._reached(wanted, rng)

    def _reached(self, wanted: Floats, rng: np.random.Generator) -> Floats:
        config = self._config
        return writing.program(wanted, self.device, config.variation, config.variation_kind, rng)
