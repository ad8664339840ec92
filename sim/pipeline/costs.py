"""`Price`: the energy, time, area and memory of a chip, beside those of an unprotected one."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from sim.pipeline.presets import BARE_ARRAY, PRESETS
from sim.report.numbers import change, number

Parts = dict[str, float]


@dataclass(frozen=True, repr=False)
class Price:
    """The energy, time, area and memory of a chip, compared with an unprotected chip's.

    The **bare** chip holds the same weights with no protection. Energy and time are for one read.
    The **host** is the computer that loads the weights, and does the arithmetic of maintenance.
    """

    #: The energy in pJ and the area in µm², by part, and the protection's stored bits, by item.
    parts: Parts
    area_parts: Parts
    memory: dict[str, int]
    bare_energy_pj: float
    bare_area_um2: float
    #: The time from one read to the next at the highest throughput, upkeep included.
    period_ns: float
    bare_period_ns: float
    #: The time that one read takes when no other is in its way.
    latency_ns: float
    bare_latency_ns: float
    tiles: int
    bare_tiles: int
    _: KW_ONLY
    #: The part of `memory` that the host keeps, which takes no area on the chip.
    host_memory: dict[str, int] = field(default_factory=dict)
    #: The most cells and columns that any tile corrects digitally. Empty if none has a table.
    corrections: dict[str, int] = field(default_factory=dict)
    #: The time from one read to the next while no upkeep holds the reads up.
    unpaused_period_ns: float = 0.0
    #: The preset whose figures these are, and the price of the same chip on every preset.
    preset: str = BARE_ARRAY
    presets: dict[str, Price] = field(default_factory=dict)

    @property
    def energy_pj(self) -> float:
        return sum(self.parts.values())

    @property
    def area_um2(self) -> float:
        return sum(self.area_parts.values())

    @property
    def stored_bits(self) -> int:
        """All the digital memory that protection needs, on the chip and on the host."""
        return sum(self.memory.values())

    @property
    def host_bits(self) -> int:
        """The part of `stored_bits` that is not on the chip."""
        return sum(self.host_memory.values())

    @property
    def energy_cost(self) -> float | None:
        """The energy that protection adds, as a fraction of an unprotected chip's energy."""
        return _added(self.energy_pj, self.bare_energy_pj)

    @property
    def area_cost(self) -> float | None:
        """The area that protection adds, as a fraction of an unprotected chip's area."""
        return _added(self.area_um2, self.bare_area_um2)

    @property
    def throughput_cost(self) -> float:
        """The fraction of an unprotected chip's peak throughput that is lost to protection."""
        return 1 - self.bare_period_ns / self.period_ns if self.period_ns else 0.0

    def __repr__(self) -> str:
        def total(value: float, bare: float, unit: str, parts: Parts) -> str:
            by_part = ", ".join(f"{name} {number(amount, 3)}" for name, amount in parts.items())
            cost = change(_added(value, bare))
            return f"{cost}, {number(value)} {unit} against {number(bare)} ({by_part})"

        def items(memory: Mapping[str, int]) -> str:
            listed = ", ".join(f"{name} {bits:,}" for name, bits in memory.items())
            return f"{sum(memory.values()):,} bits ({listed or 'none'})"

        on_chip = Counter(self.memory) - Counter(self.host_memory)
        lines = [
            f"{type(self).__name__} on {PRESETS[self.preset].title} (`{self.preset}`), beside the "
            "chip with no protection:",
            f"energy {total(self.energy_pj, self.bare_energy_pj, 'pJ', self.parts)}",
            f"throughput {change(-self.throughput_cost)}, {number(self.period_ns)} ns apart "
            f"against {number(self.bare_period_ns)}",
            f"area {total(self.area_um2, self.bare_area_um2, 'µm²', self.area_parts)}",
            f"memory on the chip {items(on_chip)}",
            f"memory on the host {items(self.host_memory)}",
        ]
        lines += [
            f"on `{name}`: energy {change(price.energy_cost)}, throughput "
            f"{change(-price.throughput_cost)}, area {change(price.area_cost)}"
            for name, price in self.presets.items()
            if name != self.preset
        ]
        return "\n  ".join(lines)


def combined(prices: Sequence[Price], join: Callable[[Sequence[Price]], Price]) -> Price:
    """Make one price of several with `join`, which is applied on each preset by itself."""
    own = prices[0].preset
    presets = {
        name: replace(join([price.presets[name] for price in prices]), preset=name)
        for name in prices[0].presets
    }
    return replace(presets[own], presets=presets)


def summed(amounts: Collection[Mapping[str, Any]]) -> dict[str, Any]:
    """Add up mappings by key, and leave out the keys whose total is zero."""
    totals: dict[str, Any] = {}
    for amount in amounts:
        for key, value in amount.items():
            totals[key] = totals.get(key, 0) + value
    return {key: total for key, total in totals.items() if total > 0}


def largest(amounts: Collection[Mapping[str, int]]) -> dict[str, int]:
    """For each key of the mappings, its largest value in any of them."""
    keys = dict.fromkeys(key for amount in amounts for key in amount)
    return {key: max(amount.get(key, 0) for amount in amounts) for key in keys}


def _added(value: float, bare: float) -> float | None:
    """The share by which `value` exceeds `bare`, or None if that is 0."""
    return round(value / bare - 1, 12) + 0.0 if bare else None
