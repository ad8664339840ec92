"""Faults live in devices, so what they do to an output depends on the input."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from crossbar.devices import Device
from crossbar.jit import Floats
from crossbar.settings import SettingError, Settings

StaticKind = Literal["stuck_on", "stuck_off", "short", "dead_column"]
Polarity = Literal["positive", "negative"]
POLARITIES: tuple[Polarity, ...] = get_args(Polarity)
SHORT_MULTIPLE = 100.0


@dataclass(frozen=True)
class Fault:
    """One device of the pair at (row, column), or for `dead_column` every device of the column."""

    kind: StaticKind
    row: int
    column: int
    device: Polarity = "positive"
    #: A short's conductance, as a multiple of g_max.
    multiple: float = SHORT_MULTIPLE

    def __post_init__(self) -> None:
        if self.kind not in get_args(StaticKind):
            raise ValueError(f"kind must be one of {get_args(StaticKind)}, not {self.kind!r}")
        if self.device not in POLARITIES:
            raise ValueError(f"device must be one of {POLARITIES}, not {self.device!r}")
        if not 0 < self.multiple < np.inf:
            raise ValueError(f"multiple must be positive and finite, not {self.multiple}")

    def conductance(self, device: Device) -> float:
        """In µS."""
        return {
            "stuck_on": device.g_max_us,
            "stuck_off": device.g_min_us,
            "short": self.multiple * device.g_max_us,
            "dead_column": 0.0,
        }[self.kind]


class FaultConfig(Settings):
    """Faults of one kind at random places: data, parity and spare columns alike."""

    kind: Literal[StaticKind, "transient"]
    """Stuck at g_max, stuck at g_min, shorted, a whole column open, or shorted for one read."""
    count: int | None = Field(default=None, ge=0)
    """Number of faults per chip."""
    rate: float | None = Field(default=None, ge=0, le=1)
    """Probability per device; per column for `dead_column`; per read of a tile for `transient`."""
    multiple: float = Field(default=SHORT_MULTIPLE, gt=0, le=1e9)
    """Conductance of a `short` or a `transient`, as a multiple of g_max."""

    @model_validator(mode="after")
    def _placed_one_way(self) -> Self:
        ways = ("rate",) if self.kind == "transient" else self.placements()
        if len(self.changed(*self.placements())) != 1 or not self.changed(*ways):
            raise SettingError("kind", f"{self.kind} needs exactly one of: {', '.join(ways)}")
        if self.kind not in ("short", "transient"):
            self.refuse_unused(f"for {self.kind}", "multiple")
        return self

    @classmethod
    def placements(cls) -> tuple[str, ...]:
        return ("count", "rate")

    def check_count(self, sites: int) -> None:
        if (self.count or 0) > sites:
            raise SettingError("count", f"the chip has only {sites:,} places for a {self.kind}")

    def draw(self, sites: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """Distinct sites, in order, out of `sites`."""
        self.check_count(sites)
        count = self.count if self.count is not None else rng.binomial(sites, self.rate or 0.0)
        return np.sort(rng.choice(sites, count, replace=False))


def with_faults(pairs: Floats, faults: Iterable[Fault], device: Device) -> Floats:
    """A copy of the conductances (G⁺, G⁻) × rows × columns, with those devices broken."""
    broken = pairs.copy()
    for fault in faults:
        one = (POLARITIES.index(fault.device), fault.row, fault.column)
        place = (..., fault.column) if fault.kind == "dead_column" else one
        broken[place] = fault.conductance(device)
    return broken
