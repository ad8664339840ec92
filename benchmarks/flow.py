"""`python -m benchmarks.flow LIBERTY` takes circuits through the flow, and fits the model to them.

It keeps each one's figures in flow.json, beside this file, and measures only those that are missing
there. Delete that file after changing a design or the flow. It prints the constants of
sim/circuit/model.py, and the tables of docs/how-to/circuit.md that come from the flow.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

import ecc
from benchmarks.timing import print_markdown
from sim.circuit import measuring, model, verilog
from sim.circuit.flow.liberty import Library
from sim.circuit.inventory import KINDS, inventory
from sim.circuit.plan import CircuitPlan, Member, Plan, SharedPlan, WiredPlan
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig

RECORD = Path(__file__).with_name("flow.json")
ENERGIES = ("clean_pj", "hit_pj", "scan_pj")
# What the library's flip-flop takes for one cycle of its clock. The fit must not give it less.
_CLOCKING_PJ = 0.21


class Case(NamedTuple):
    """A circuit with proven thresholds for δ = 0.5. `scan` has only the unit that scans need."""

    design: str
    family: str
    n: int
    lanes: int
    word_bits: int = 8
    tiles: int = 1
    search_lanes: int = 1
    #: Whether each tile's H is balanced for random weights of its own. A checksum always is, since
    #: with all its signs alike it would be cheaper than on any chip.
    own_tables: bool = False

    @property
    def key(self) -> str:
        return " ".join(map(str, self))

    def plan(self) -> Plan:
        code = CodeConfig(family=self.family, n=self.n, bits="auto").build()
        weights = np.random.default_rng(0).standard_normal((self.tiles, 32, code.k))
        is_balanced = self.own_tables or self.family == "detection"
        codes = [ecc.balance(code, own) for own in weights] if is_balanced else [code]
        decoders = [DecoderConfig(kind="integer").build(c, 0.5, 0, self.word_bits) for c in codes]
        if self.design == "multiplying":
            return CircuitPlan(decoders[0], self.word_bits, self.lanes)
        if self.design == "wired":
            return WiredPlan(decoders[0], self.word_bits, self.n, self.search_lanes)
        members = [Member.of(decoder) for decoder in decoders]
        if self.design == "scan":
            members = [Member.of(None, code.H.astype(np.int64))]
        every = tuple(members * (self.tiles // len(members)))
        return SharedPlan(every, self.word_bits, self.lanes, self.search_lanes)


#: The model is fitted to these.
FITTED = [
    Case("multiplying", "construction1", 19, 1),
    Case("multiplying", "construction1", 33, 4, 10),
    Case("multiplying", "construction1", 65, 8, 6),
    Case("multiplying", "mds", 9, 9),
    Case("multiplying", "packing", 24, 2, 12),
    Case("multiplying", "weight2", 25, 4, 6),
    Case("multiplying", "weight2", 129, 16),
    Case("wired", "construction1", 19, 19),
    Case("wired", "construction1", 65, 65, 10, search_lanes=2),
    Case("wired", "packing", 33, 33, 6, search_lanes=4),
    Case("shared", "screened", 19, 2),
    Case("shared", "screened", 65, 4, 10, tiles=4, search_lanes=2),
    Case("shared", "screened", 33, 16, 6, tiles=4, own_tables=True),
    Case("shared", "screened", 65, 8, tiles=12, own_tables=True),
    Case("shared", "screened", 200, 4, tiles=6, own_tables=True),
    Case("shared", "screened", 130, 8),
    Case("shared", "detection", 33, 1, 12),
    Case("shared", "detection", 65, 2, 6),
    Case("shared", "detection", 127, 8),
    Case("shared", "detection", 127, 4),
    Case("shared", "detection", 127, 127),
    Case("shared", "detection", 257, 32, 10),
    Case("scan", "construction1", 126, 16),
    Case("scan", "construction1", 33, 2, 10, tiles=8),
]
#: It is judged by these, which it has not seen. The first is the yardstick of the others.
JUDGED = {
    "Multiplying, 16 lanes": Case("multiplying", "construction1", 129, 16),
    "Multiplying, 2 lanes": Case("multiplying", "construction1", 129, 2),
    "Wired": Case("wired", "construction1", 129, 129),
    "Shared by 16 tiles": Case("shared", "screened", 129, 16, tiles=16),
    "The same, each with its own H": Case("shared", "screened", 129, 16, tiles=16, own_tables=True),
    "Shared, for one tile": Case("shared", "screened", 129, 16),
    "A checker alone": Case("shared", "detection", 129, 16),
    "The same, with 1 lane": Case("shared", "detection", 129, 1),
}


def recorded() -> dict[str, dict[str, Any]]:
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


def measure_missing(library: Library, cases: list[Case]) -> None:
    for case in cases:
        if case.key not in recorded():
            figures = measuring.measure(plan := case.plan(), verilog.module(plan), library=library)
            kept = {k: v if isinstance(v, str) else float(f"{v:.6g}") for k, v in figures.items()}
            lines = (
                f"  {json.dumps(k)}: {json.dumps(v)}"
                for k, v in sorted((recorded() | {case.key: kept}).items())
            )
            RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def constants() -> Iterator[str]:
    """The costs of area and of energy that fit best, and the time of the slowest level."""
    pairs = [(inventory(case.plan()), recorded()[case.key]) for case in FITTED]
    areas = [np.divide(counts.built, seen["area"]) for counts, seen in pairs]
    energies = [
        np.divide(getattr(counts, name.removesuffix("_pj")), seen[name])
        for counts, seen in pairs
        for name in ENERGIES
        if name in seen
    ]
    least_pj = [_CLOCKING_PJ * (kind == "flip-flop") for kind in KINDS]
    area_costs = lsq_linear(np.array(areas), np.ones(len(areas)), (0, np.inf), "bvls").x
    # Energies scatter widely, and a fit of their relative errors would then come out too low.
    energy_costs = least_squares(
        lambda costs: np.log(np.array(energies) @ costs),
        np.ones(len(KINDS)),
        bounds=(least_pj, np.inf),
    ).x
    for name, costs in (("area", area_costs), ("energy", energy_costs)):
        yield f"{name}: {[float(f'{c:.3g}') for c in costs]}"
    slowest = max(1e3 / seen["clock_mhz"] / counts.levels for counts, seen in pairs)
    yield f"ns a level: {slowest:.3f}"


def designs() -> Iterator[list[str]]:
    yield [
        "Design",
        "Δ/δ",
        "Cycles: clean, hit",
        "mm² a tile",
        "MHz",
        "pJ: clean, hit",
        "µW of leakage",
    ]
    for label, case in JUDGED.items():
        plan, seen = case.plan(), recorded()[case.key]
        hit = f", {seen['clean_pj'] + seen['hit_pj']:,.0f}" if "hit_pj" in seen else ""
        yield [
            label,
            f"{plan.guarantee / 0.5:.0f}",
            f"{plan.cycles(False)}" + (f", {plan.cycles(True)}" if hit else ""),
            f"{seen['area'] / plan.tiles / 1e6:.3f}",
            f"{seen['clock_mhz']:.0f}",
            f"{seen['clean_pj']:,.0f}{hit}",
            f"{1e3 * seen['leakage_mw']:.2f}",
        ]


def against_the_model(cases: dict[str, Case]) -> Iterator[list[str]]:
    names = {"area": "area_um2", "clock_mhz": "clock_mhz"} | {name: name for name in ENERGIES}
    yield ["Model over flow", "Area", "Clock", "A clean word", "A hit", "A scan"]
    for label, case in cases.items():
        fitted, seen = model.fitted(case.plan()), recorded()[case.key]
        ratios = (
            getattr(fitted, own) / seen[key] if key in seen else 0 for key, own in names.items()
        )
        yield [label, *(f"{ratio:.2f}" if ratio else "" for ratio in ratios)]


if __name__ == "__main__":
    measure_missing(Library(Path(sys.argv[1])), [*FITTED, *JUDGED.values()])
    print(*constants(), sep="\n")
    for table in (
        designs(),
        against_the_model(JUDGED),
        against_the_model({c.key: c for c in FITTED}),
    ):
        print_markdown(list(table))
