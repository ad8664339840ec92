"""`Service`, the per-tile object for scans and repairs that `Accelerator.service` returns."""

from sim.accelerator.diagnosis.findings import Diagnosis
from sim.accelerator.repair import procedure
from sim.accelerator.repair.damage import assess
from sim.accelerator.repair.policy import Method, RepairPolicy
from sim.accelerator.repair.remedies import Repair
from sim.accelerator.scrubbing import Scrubber


class Service(Scrubber):
    """A tile's `Scrubber`, extended with methods to repair and to refresh the tile."""

    def repair(self, found: Diagnosis, method: Method, correct_above: float) -> list[Repair]:
        """Repair the faults in `found` that lie in this tile, and return the actions taken.

        `Accelerator.repair` describes the arguments.
        """
        policy = RepairPolicy.in_use(method, correct_above, is_scrubbed=self.makes_scans)
        damage = assess(self.tile, found.of_tile(self.tile.index), policy)
        return procedure.repair(self.tile, damage, policy, self)

    def refresh(self, correct_above: float) -> bool:
        """Reprogram every device of the tile. Return False if a row's endurance is used up."""
        return procedure.refresh(self, correct_above)
