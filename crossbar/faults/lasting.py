"""The kinds of lasting fault, their settings, and the conductance that each leaves.

Faults live in devices, so what they do to an output depends on the input.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from crossbar.devices.mapping import checked_device_name
from crossbar.devices.models import Device
from crossbar.faults.sizes import SHORT_MULTIPLE as SHORT_MULTIPLE
from crossbar.faults.sizes import MultipleRange, checked_multiple, multiples_at
from crossbar.jit import Floats
from crossbar.settings import Called, SettingError, Settings

StaticKind = Literal["stuck_on", "stuck_off", "short", "dead_column", "stuck_at", "dead_row"]
#: The kinds that take a whole line of devices.
LINES = ("dead_column", "dead_row")


@dataclass(frozen=True)
class Fault:
    """A lasting fault of one device, or of a whole column or row.

    - `kind`: `stuck_on` (at g_max), `stuck_off` (at g_min), `stuck_at`, `short`, `dead_column` or
      `dead_row`.
    - `row`, `column`: the physical cell. A dead line ignores the other coordinate.
    - `device`: which of the cell's devices is broken, `positive` or `negative`. If the mapping has
      more of one sign, they are `positive_2` and so on.
    - `multiple`: a short's conductance, as a multiple of g_max.
    - `conductance_us`: the conductance of a `stuck_at` device, in µS.
    """

    kind: StaticKind
    row: int
    column: int
    device: str = "positive"
    multiple: float = SHORT_MULTIPLE
    conductance_us: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(StaticKind):
            raise ValueError(f"kind must be one of {get_args(StaticKind)}, not {self.kind!r}")
        checked_device_name(self.device)
        if not 0 < self.multiple < np.inf:
            raise ValueError(f"multiple must be positive and finite, not {self.multiple}")
        if (self.kind == "stuck_at") != (self.conductance_us is not None):
            raise ValueError("conductance_us goes with the kind stuck_at, and that kind needs it")
        if not 0 <= (self.conductance_us or 0) < np.inf:
            raise ValueError(f"conductance_us must be finite, from 0, not {self.conductance_us}")

    @property
    def is_open(self) -> bool:
        """Whether no current flows through it, so that it has no read noise either."""
        return self.kind in LINES or self.conductance_us == 0

    def conductance(self, device: Device) -> float:
        """The conductance in µS that this fault gives to a `device`."""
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
        Annotated[float, Field(gt=0, le=1e9)] | MultipleRange,
        Called(
            "size of a short, over the top conductance", "shorts of {} times the top conductance"
        ),
    ] = SHORT_MULTIPLE
    """Conductance of a `short` or a `transient`, as a multiple of g_max, or a range of them."""
    conductance_us: Annotated[
        float | None, Called("stuck conductance", "devices stuck at {} µS", "µS")
    ] = Field(default=None, ge=0, le=1e12)
    """Conductance of a `stuck_at` device, in µS."""

    @field_validator("multiple", mode="before")
    @classmethod
    def _a_number_or_a_range(cls, value: Any) -> Any:
        """Pydantic's own union would report a mistake in a range's keys as "not a number"."""
        return value if isinstance(value, bool) else checked_multiple(value)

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

    def multiples(self, count: int, rng: np.random.Generator) -> list[float]:
        """The size of each of `count` shorts, drawn if `multiple` is a range."""
        if isinstance(self.multiple, MultipleRange):
            # A generator of its own, so that the count drawn here moves no later fault.
            return list(map(float, multiples_at(self.multiple, rng.spawn(1)[0].random(count))))
        return [self.multiple] * count

    def draw(self, sites: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """Distinct sites, in order, out of `sites`."""
        self.check_count(sites)
        count = self.count if self.count is not None else rng.binomial(sites, self.rate or 0.0)
        return np.sort(rng.choice(sites, count, replace=False))


def with_faults(
    conductances: Floats, faults: Iterable[Fault], device: Device, names: Sequence[str]
) -> Floats:
    """A copy of the conductances, as devices × rows × columns, with the faults' devices broken.

    `names` are those of a cell's devices, in the order of the first axis.
    """
    broken = conductances.copy()
    for fault in _lines_last(faults):
        broken[_devices_of(fault, names)] = fault.conductance(device)
    return broken


def conducting(
    shape: tuple[int, ...], faults: Iterable[Fault], names: Sequence[str]
) -> NDArray[np.bool_]:
    """Which of devices × rows × columns these faults have not opened."""
    conducts = np.ones(shape, dtype=bool)
    for fault in _lines_last(faults):
        conducts[_devices_of(fault, names)] = not fault.is_open
    return conducts


def _lines_last(faults: Iterable[Fault]) -> list[Fault]:
    """No current reaches a device on a dead line, stuck or not."""
    return sorted(faults, key=lambda fault: fault.kind in LINES)


def _devices_of(fault: Fault, names: Sequence[str]) -> Any:
    """The index of its devices in devices × rows × columns."""
    if fault.kind == "dead_column":
        return np.s_[..., fault.column]
    if fault.kind == "dead_row":
        return np.s_[:, fault.row]
    return names.index(fault.device), fault.row, fault.column


class BrokenDevices:
    """An incremental `with_faults`, for a list of faults that only grows."""

    def __init__(self, device: Device, names: Sequence[str]) -> None:
        self._device = device
        self._names = names
        #: How many faults of the list have been processed.
        self._count = 0
        #: Each broken device's index in its cell, its row and column, and its conductance.
        self._places = np.empty((3, 0), np.intp)
        self._levels = np.empty(0)
        self._lines: list[Fault] = []

    def of_rows(self, healthy: Floats, rows: NDArray[np.int64], faults: list[Fault]) -> Floats:
        """A copy of these rows of the conductances, with the devices in `faults` broken."""
        self._follow(faults)
        broken = healthy.take(rows, axis=1)
        slots = np.full(healthy.shape[1], -1)
        slots[rows] = np.arange(len(rows))
        hit = slots[self._places[1]] >= 0
        devices, on_rows, columns = self._places[:, hit]
        broken[devices, slots[on_rows], columns] = self._levels[hit]
        for line in self._lines:
            is_row = line.kind == "dead_row"
            broken[np.s_[:, rows == line.row] if is_row else np.s_[..., line.column]] = 0.0
        return broken

    def _follow(self, faults: list[Fault]) -> None:
        if new := faults[self._count :]:
            self._lines += [fault for fault in new if fault.kind in LINES]
            single = [fault for fault in new if fault.kind not in LINES]
            places = [(self._names.index(f.device), f.row, f.column) for f in single]
            self._places = np.hstack([self._places, np.array(places, np.intp).reshape(-1, 3).T])
            levels = [fault.conductance(self._device) for fault in single]
            self._levels = np.concatenate([self._levels, levels])
            self._count = len(faults)


class TakenSites:
    """The devices and lines of an array that are broken, so that no new fault falls on them."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self._taken = {self._key(f.kind, f.row, f.column, f.device) for f in faults}

    def __bool__(self) -> bool:
        return bool(self._taken)

    def add(self, kind: str, row: int, column: int, device: str) -> None:
        self._taken.add(self._key(kind, row, column, device))

    def has(self, kind: str, row: int, column: int, device: str) -> bool:
        """Whether a fault of this kind would fall on what is broken already."""
        kinds = (kind,) if kind in LINES else (kind, *LINES)
        return any(self._key(each, row, column, device) in self._taken for each in kinds)

    @staticmethod
    def _key(kind: str, row: int, column: int, device: str) -> tuple[Any, ...]:
        if kind in LINES:
            return kind, row if kind == "dead_row" else column
        return row, column, device


def working_sites(
    config: FaultConfig,
    drawn: list[int],
    sites: int,
    is_broken: Callable[[int], bool],
    rng: np.random.Generator,
) -> list[int]:
    """The `drawn` sites that still work. With a `count`, other sites replace the broken ones."""
    kept = [site for site in drawn if not is_broken(site)]
    if config.count is None or len(kept) == len(drawn):
        return kept
    known = set(drawn)
    others = (s for s in map(int, rng.permutation(sites)) if s not in known and not is_broken(s))
    kept += itertools.islice(others, len(drawn) - len(kept))
    return kept


def random_faults(
    config: FaultConfig,
    shape: tuple[int, int],
    names: Sequence[str],
    rng: np.random.Generator,
    taken: TakenSites,
) -> Iterator[Fault]:
    """Draw lasting faults, by count or by rate, on what works in an array of rows × columns."""
    assert config.kind != "transient"
    sites = {"dead_column": (1, 1, shape[1]), "dead_row": (1, shape[0], 1)}.get(
        config.kind, (len(names), *shape)
    )

    def place(site: int) -> tuple[int, int, str]:
        index, row, column = map(int, np.unravel_index(site, sites))
        return row, column, names[index]

    def is_broken(site: int) -> bool:
        return taken.has(config.kind, *place(site))

    drawn = config.draw(math.prod(sites), rng).tolist()
    working = working_sites(config, drawn, math.prod(sites), is_broken, rng)
    for site, multiple in zip(working, config.multiples(len(working), rng), strict=True):
        yield Fault(config.kind, *place(site), multiple, config.conductance_us)
