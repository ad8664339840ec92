"""`python -m benchmarks.stuck_cells [TABLE]...` prints the tables of docs/how-to/diagnosis.md.

Faults fall at random on the reference chip. An error is the RMS output error over that of the same
chip while healthy. `--chips N` sets the number of chips, and `--resnet` adds a trained layer, which
needs `huggingface_hub`.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import loky
import numpy as np

import sim
from benchmarks.timing import print_markdown
from ecc.arrays import Floats
from sim.accelerator.faults import fault_map
from sim.campaign.workers import one_thread
from sim.experiments.chips.matrix import InputsConfig
from sim.report.numbers import change

HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
WIRES = {"row_ohm": 0.35, "column_ohm": 0.32, "compensation": "program"}
DAFFODIL = {"g_min_us": 133, "g_max_us": 233}
READS = 16_384


def on(rate: float, **more: Any) -> dict[str, Any]:
    return {"kind": "stuck_on", "rate": rate, **more}


@dataclass(frozen=True)
class Case:
    faults: list[dict[str, Any]]
    hardware: dict[str, Any] = field(default_factory=dict)
    code: Any = None
    inputs: str = "uniform"
    reference: str | None = "syndromes"
    reads: int = READS
    baseline: bool = True
    weights: Floats = field(
        default_factory=lambda: np.random.default_rng(0).standard_normal((128, 126))
    )


def live(case: Case, seed: int) -> dict[str, Any]:
    """One chip: healthy, faulty, and repaired in up to two rounds, as a campaign would."""
    rng = np.random.default_rng([seed, 1])

    def draw(count: int) -> Floats:
        return InputsConfig(distribution=case.inputs).draw(count, 128, rng).astype(np.float32)

    def built(faults: list[dict[str, Any]]) -> sim.Accelerator:
        sections = {"code": case.code, "decoder": {"thresholds": "statistical"}, "faults": faults}
        chip = sim.Accelerator(
            case.weights, crossbar=HARDWARE | case.hardware, seed=seed, **sections
        )
        chip.calibrate(sample, baseline=case.baseline)
        return chip

    def error(chip: sim.Accelerator) -> float:
        return float(np.linalg.norm(chip.read(probe).values - probe @ case.weights))

    with one_thread(), warnings.catch_warnings(action="ignore", category=sim.ChipWarning):
        sample, probe = draw(READS), draw(2000)
        born = [section for section in case.faults if section.get("born")]
        chip = built([])
        healthy, chip = error(chip), built(born) if born else chip
        chip.inject_faults([section for section in case.faults if section not in born])
        before, truth, found = error(chip), fault_map.Truth.of(chip.tiles[0]), sim.Diagnosis()
        for _ in range(2 if case.reference else 0):
            found.merge(cells := chip.diagnose(draw(case.reads), reference=case.reference))
            if all(done.action == "corrected" for done in chip.repair(cells)):
                break
        if born and case.reference:
            chip.calibrate(sample)
        (named,) = fault_map.named_cells(chip.tiles, found)
        price = sim.price(chip, probe)
        result = {
            "before": before / healthy,
            "after": error(chip) / healthy,
            "share": chip.digital_share,
            "energy": price.energy_cost,
            "throughput": price.throughput_cost,
            "area": price.area_cost,
        }
        if not case.reference:
            result["located"] = _located_share(chip, probe, rng)
    return result | {
        "large": truth.large.sum(),
        "right": (truth.large & named).sum(),
        "named": named.sum(),
        "wrong": (named & ~truth.faulty).sum(),
        "calls": [(cell.confidence, truth.faulty[cell.row, cell.position]) for cell in found],
    }


def _located_share(chip: sim.Accelerator, inputs: Floats, rng: np.random.Generator) -> float:
    row, column = int(rng.integers(128)), int(rng.integers(126))
    chip.inject(row, column, "short")
    return float((chip.read(inputs).verdicts == column).mean())


def run(case: Case, chips: int) -> dict[str, Any]:
    lives = list(loky.get_reusable_executor().map(live, [case] * chips, range(chips)))
    calls = [call for life in lives for call in life.pop("calls")]
    return {key: np.array([life[key] for life in lives]) for key in lives[0]} | {"calls": calls}


def naming(chips: int, resnet: Floats | None) -> Iterator[list[str]]:
    one = Case([on(0.01)])
    cases = {
        "0.2% stuck on": Case([on(0.002)]),
        "1%": one,
        "1.8%": Case([on(0.018)]),
        "1%, from 2,048 reads": replace(one, reads=2048),
        "1%, `packing` with r = 8": replace(one, code={"family": "packing", "r": 8}),
        "1%, `scale: column`": replace(one, hardware={"scale": "column"}),
        "1%, real wires": replace(one, hardware={"wires": WIRES}),
        "1%, ReLU-like inputs": replace(one, inputs="relu"),
        "1%, no baseline": replace(one, baseline=False),
        "1%, the copy, from 1,000 reads": replace(
            one, code="none", reference="weights", reads=1000
        ),
        "1% stuck off": Case([{"kind": "stuck_off", "rate": 0.01}]),
        "6% stuck off": Case([{"kind": "stuck_off", "rate": 0.06}]),
    }
    if resnet is not None:
        cases["1%, a ResNet-18 block"] = replace(one, weights=resnet)
    yield [
        "Case",
        "Large cells named",
        "Named, but healthy",
        "Error before",
        "After",
        "Digital share",
        "Energy",
        "Throughput",
        "Area",
    ]
    calls = []
    for label, case in cases.items():
        got = run(case, chips)
        calls += got["calls"] * (case.reference == "syndromes")
        shares = (
            f"{got[a].sum() / max(1, got[b].sum()):.1%}"
            for a, b in (("right", "large"), ("wrong", "named"))
        )
        yield [
            label,
            *shares,
            f"{got['before'].mean():.2f}",
            f"{got['after'].mean():.2f}",
            f"{got['share'].mean():.1%}",
            *map(change, (got["energy"].mean(), -got["throughput"].mean(), got["area"].max())),
        ]
    confidences, are_right = np.array(calls).T
    for near in (0.6, 0.75, 0.9):
        chosen = np.abs(confidences - near) < 0.05
        print(
            f"Of {chosen.sum():,} cells with a confidence near {near}, "
            f"{are_right[chosen].mean():.1%} are faulty."
        )


def born(chips: int, resnet: Floats | None) -> Iterator[list[str]]:
    off = {"kind": "stuck_off", "rate": 0.0904, "born": True}
    daffodil = {"kind": "stuck_at", "conductance_us": 940, "rate": 0.025, "born": True}
    yield ["Born with", "`plain`", "`compensated`", "`placed`", "A later short located, `placed`"]
    for label, faults, hardware in (
        ("nothing", [], {}),
        ("1.8% stuck on", [on(0.018, born=True)], {}),
        ("1.75% on and 9.04% off", [on(0.0175, born=True), off], {}),
        ("the same, no digital work", [on(0.0175, born=True), off], {"correct_above": 1e9}),
        ("2.5% at 940 µS, as Daffodil", [daffodil], DAFFODIL),
    ):
        cells = []
        for way in ("plain", "compensated", "placed"):
            settings = {k: v for k, v in hardware.items() if way != "plain" or k != "correct_above"}
            got = run(Case(faults, settings | {"programming": way}, reference=None), chips)
            cells.append(f"{got['after'].mean():.2f} ({change(got['energy'].mean())})")
        yield [label, *cells, f"{got['located'].mean():.0%}"]


def harm(chips: int, resnet: Floats | None) -> Iterator[list[str]]:
    """Each cell: the mean error before and after repair, and the chips that it left 2% worse."""
    rates = (1e-4, 1e-2, 0.11)
    kinds = {
        "`stuck_on`": {"kind": "stuck_on"},
        "`stuck_off`": {"kind": "stuck_off"},
        "`stuck_at` 50 µS": {"kind": "stuck_at", "conductance_us": 50},
        "`short`": {"kind": "short"},
        "`dead_column`": {"kind": "dead_column"},
        "`dead_row`": {"kind": "dead_row"},
    }
    yield ["Fault", "`scale`", *(f"{100 * rate:g}%" for rate in rates), "1%, born"]
    for label, kind in kinds.items():
        for scale in ("layer", "column"):
            cells = []
            for section in (*({"rate": rate} for rate in rates), {"rate": 0.01, "born": True}):
                got = run(Case([kind | section], {"scale": scale}), chips)
                worse = int((got["after"] > 1.02 * got["before"]).sum())
                cells.append(
                    f"{got['before'].mean():.2f} → {got['after'].mean():.2f}"
                    + f" ({worse})" * bool(worse)
                )
            yield [label, scale, *cells]
    named = sum(run(Case([], {"scale": s}), chips)["named"].sum() for s in ("layer", "column"))
    print(f"On {2 * chips} healthy chips, {named} cells were named.")


TABLES = {"naming": naming, "born": born, "harm": harm}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--chips", type=int, default=20)
    parser.add_argument("--resnet", action="store_true")
    options = parser.parse_args()
    resnet = None
    if options.resnet:
        from benchmarks.accuracy import resnet_block

        resnet = resnet_block()
    for name in options.tables:
        print_markdown(list(TABLES[name](options.chips, resnet)))


if __name__ == "__main__":
    main()
