"""The placer that moves nothing."""

from dataclasses import dataclass

from crossbar.faults.placement import Placement, PlacementProblem


@dataclass(frozen=True)
class InPlace:
    """Leaves every weight where it is, so that only a stuck device's partner makes up for it."""

    def place(self, problem: PlacementProblem) -> Placement:
        return Placement()

    def multiply_adds(self, problem: PlacementProblem) -> float:
        return 0
