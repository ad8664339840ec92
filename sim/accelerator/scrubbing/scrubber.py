"""The scrubber, which tests one tile for faults between ordinary reads."""

from functools import cached_property

from sim.accelerator.scrubbing.row_tester import RowTester
from sim.accelerator.scrubbing.scan import Scanner
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.tile.tile import Tile
from sim.accelerator.upkeep import Upkeep


class Scrubber:
    """Holds one tile's `RowTester` and `Scanner`, which charge their work to `upkeep`.

    Both are built on first use, so a tile that needs neither is not charged for their memory.
    """

    def __init__(self, tile: Tile, scrub: ScrubConfig | None, upkeep: Upkeep) -> None:
        self.tile = tile
        self.upkeep = upkeep
        #: Without a `scrub` section, test reads only verify the writes of a repair.
        self.makes_scans = scrub is not None
        self._config = scrub or ScrubConfig()
        #: The rows whose references the latest verified repair or refresh has stored.
        self.latest_rows: set[int] = set()

    @cached_property
    def tester(self) -> RowTester:
        """The tile's `RowTester`, which measures weights by reading one row at a time."""
        return RowTester(self.tile, self._config, self.upkeep)

    @cached_property
    def scanner(self) -> Scanner | None:
        """The tile's `Scanner`, or None if the chip has no `scrub` section."""
        return Scanner(self.tester) if self.makes_scans else None

    def solve_wires(self) -> None:
        """Solve the IR drop exactly, so that test reads do not depend on earlier ordinary reads."""
        if not self.tile.defers_updates:
            self.tester.access.settle()
