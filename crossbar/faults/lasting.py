"""The kinds of lasting fault, their settings, and the conductance that each leaves.

Faults live in devices, so what they do to an output depends on the input.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from crossbar.devices.models import Device
from crossbar.jit import Floats
from crossbar.settings import Called, SettingError, Settings

StaticKind = Literal["stuck_on", "stuck_off", "short", "dead_column", "stuck_at", "dead_row"]
Polarity = Literal["positive", "negative"]
POLARITIES: tuple[Polarity, ...] = get_args(Polarity)
SHORT_MULTIPLE = 100.0
#: The kinds that take a whole line of devices.
LINES = ("dead_column", "dead_row")


@dataclass(frozen=True)
class Fault:
    """A fault of one device of the pair at (row, column), or of a whole column or row."""

    kind: StaticKind
    row: int
    column: int
    device: Polarity = "positive"
    #: A short's conductance, as a multiple of g_max.
    multiple: float = SHORT_MULTIPLE
    #: The conductance of a `stuck_at` device, in µS.
    conductance_us: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(StaticKind):
            raise ValueError(f"kind must be one of {get_args(StaticKind)}, not {self.kind!r}")
        if self.device not in POLARITIES:
            raise ValueError(f"device must be one of {POLARITIES}, not {self.device!r}")
        if not 0 < self.multiple < np.inf:
            raise ValueError(f"multiple must be positive and finite, not {self.multiple}")
        if (self.kind == "stuck_at") != (self.conductance_us is not None):
            raise ValueError("conductance_us goes with the kind stuck_at, and that kind needs it")
        if not 0 <= (self.conductance_us or 0) < np.inf:
            raise ValueError(f"conductance_us must be finite, from 0, not {self.conductance_us}")

    def conductance(self, device: Device) -> float:
        """The conductance of the broken device, in µS."""
        return {
            "stuck_on": device.g_max_us,
            "stuck_off": device.g_min_us,
            "short": self.multiple * device.g_max_us,
            "stuck_at": self.conductance_us or 0.0,
            "dead_column": 0.0,
            "dead_row": 0.0,
        }[self.kind]


class FaultConfig(Settings):
    """Faults of one kind at random places: data, parity and spare columns alike."""

    kind: Annotated[Literal[StaticKind, "transient"], Called("fault", "{} faults")]
    """A device at g_max, g_min or `conductance_us`; a short, lasting or not; an open line."""
    count: Annotated[int | None, Called("faults on a chip", "a fault count of {}")] = Field(
        default=None, ge=0
    )
    """Number of faults per chip."""
    rate: Annotated[float | None, Called("fault rate", "a fault rate of {}")] = Field(
        default=None, ge=0, le=1
    )
    """Probability per device; per line of a tile if it is dead; per read of one for `transient`."""
    multiple: Annotated[
        float,
        Called(
            "size of a short, over the top conductance", "shorts of {} times the top conductance"
        ),
    ] = Field(default=SHORT_MULTIPLE, gt=0, le=1e9)
    """Conductance of a `short` or a `transient`, as a multiple of g_max."""
    conductance_us: Annotated[
        float | None, Called("stuck conductance (µS)", "devices stuck at {} µS")
    ] = Field(default=None, ge=0, le=1e12)
    """Conductance of a `stuck_at` device, in µS."""

    @model_validator(mode="after")
    def _placed_one_way(self) -> Self:
        ways = ("rate",) if self.kind == "transient" else self.placements()
        if len(self.changed(*self.placements())) != 1 or not self.changed(*ways):
            raise SettingError("kind", f"{self.kind} needs exactly one of: {', '.join(ways)}")
        if self.kind not in ("short", "transient"):
            self.refuse_unused(f"for {self.kind}", "multiple")
        if self.kind != "stuck_at":
            self.refuse_unused(f"for {self.kind}", "conductance_us")
        elif not self.changed(*self.conductance_keys()):
            raise SettingError("kind", "stuck_at needs `conductance_us`")
        return self

    @classmethod
    def conductance_keys(cls) -> tuple[str, ...]:
        return ("conductance_us",)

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
    # Dead lines go last, since no current reaches a device on one, stuck or not.
    for fault in sorted(faults, key=lambda fault: fault.kind in LINES):
        one = (POLARITIES.index(fault.device), fault.row, fault.column)
        lines: dict[str, Any] = {
            "dead_column": np.s_[..., fault.column],
            "dead_row": np.s_[:, fault.row],
        }
        broken[lines.get(fault.kind, one)] = fault.conductance(device)
    return broken


def random_faults(
    config: FaultConfig, shape: tuple[int, int], rng: np.random.Generator
) -> Iterator[Fault]:
    """Draw lasting faults, by count or by rate, anywhere in an array of rows × columns."""
    assert config.kind != "transient"
    sites = {"dead_column": (1, 1, shape[1]), "dead_row": (1, shape[0], 1)}.get(
        config.kind, (2, *shape)
    )
    for site in config.draw(math.prod(sites), rng):
        polarity, row, column = map(int, np.unravel_index(site, sites))
        size = config.multiple, config.conductance_us
        yield Fault(config.kind, row, column, POLARITIES[polarity], *size)
