"""The object that `Accelerator.service` has returned since release 0.3.0."""

from sim.accelerator.diagnosis.findings import Diagnosis
from sim.accelerator.repair import procedure
from sim.accelerator.repair.damage import assess
from sim.accelerator.repair.policy import Method, RepairPolicy
from sim.accelerator.repair.remedies import Repair
from sim.accelerator.scrubbing import Scrubber


class Service(Scrubber):
    """A tile's scrubber, with the repair and the refresh of that tile as methods."""

    def repair(self, found: Diagnosis, method: Method, correct_above: float) -> list[Repair]:
        """Repair this tile's share of the findings, as `Accelerator.repair` describes it."""
        policy = RepairPolicy.in_use(method, correct_above, is_scrubbed=self.makes_scans)
        damage = assess(self.tile, found.of_tile(self.tile.index), policy)
        return procedure.repair(self.tile, damage, policy, self)

    def refresh(self, correct_above: float) -> bool:
        """Reprogram every device of this tile. Returns False if it is too worn for that."""
        return procedure.refresh(self, correct_above)
