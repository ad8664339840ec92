"""The repair policy: which methods a repair may use, and whether it verifies its writes."""

from dataclasses import dataclass
from typing import Literal

Method = Literal["auto", "digital", "spare", "partner", "rewrite"]
#: The methods that repair a cell by reprogramming devices.
IN_THE_DEVICES: tuple[Method, ...] = ("partner", "rewrite")
#: The default for the largest residual error that is tolerated, in full-scale weights.
CORRECT_ABOVE = 0.5


@dataclass(frozen=True)
class RepairPolicy:
    """The options of one repair: its method, its error tolerance, and whether it verifies.

    `Accelerator.repair` describes the methods.
    """

    method: Method = "auto"
    #: An error above this, in full-scale weights, that remains after devices are reprogrammed
    #: gets a spare column or a digital correction.
    correct_above: float = CORRECT_ABOVE
    #: Whether test reads check every write, and the repaired rows' references are stored anew.
    verifies: bool = False
    #: Whether the repair is part of the first programming, so that a spare ages with the rest.
    at_birth: bool = False

    def __post_init__(self) -> None:
        if not self.correct_above > 0:
            raise ValueError(f"correct_above must be above 0, not {self.correct_above}")
        if self.writes_devices and not self.verifies:
            raise ValueError(f"the method {self.method!r} must verify its writes")

    @classmethod
    def in_use(cls, method: Method, correct_above: float, *, is_scrubbed: bool) -> RepairPolicy:
        """Return the policy for repairing a chip in use, as opposed to at its first programming.

        `method` and `correct_above` are as for `Accelerator.repair`. A scrubbed chip reads its
        repairs back under every method, because its next scan must know how each repaired row
        reads.
        """
        return cls(method, correct_above, verifies=is_scrubbed or method in IN_THE_DEVICES)

    @property
    def writes_devices(self) -> bool:
        """Whether faulty cells are repaired by reprogramming devices."""
        return self.method in IN_THE_DEVICES

    @property
    def tolerated_residual(self) -> float:
        """The largest error that a verified write may leave, in full-scale weights."""
        return self.correct_above if self.writes_devices else 0.0

    @property
    def spares_for_lost_columns(self) -> bool:
        """Whether a shorted or dead column takes a free spare, rather than being recomputed."""
        return self.method != "digital"

    def spares_for_cells(self, *, is_residual: bool) -> bool:
        """Whether a column moves to a free spare for errors that could be corrected digitally.

        `is_residual` says whether the errors are those left after devices were reprogrammed.
        """
        return self.writes_devices if is_residual else self.method == "spare"
