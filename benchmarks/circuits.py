"""`python -m benchmarks.circuits [TABLE]...` prints the tables of docs/circuit.md."""

import sys
from collections.abc import Iterator
from typing import Any

import loky
import numpy as np

import ecc
from benchmarks.timing import print_markdown
from sim.campaign.workers import one_thread
from sim.circuit import CircuitPlan, verilog
from sim.circuit.synthesis import synthesise
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig
from sim.config import load_campaign
from sim.report.numbers import percent, share_with_interval

CODES = {
    "Construction 1": {"family": "construction1", "bits": "auto"},
    "the same, 7 bits": {"family": "construction1", "bits": 7},
    "`packing`, r = 4": {"family": "packing", "r": 4, "bits": "auto"},
    "`packing`, r = 6": {"family": "packing", "r": 6, "bits": "auto"},
    "weight-2": {"family": "weight2", "bits": "auto"},
}
REFERENCE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
SHORT = {"kind": "short", "count": 1}


def measure(experiment: str, sections: dict[str, Any]) -> dict[str, Any]:
    point = load_campaign({"experiment": experiment, "seed": 1} | sections).points[0][1]
    with one_thread():
        return dict(point.row(point.run(0, point.units)))


def timed(sections: dict[str, Any], **pipeline: Any) -> dict[str, Any]:
    circuit = {"pipeline": {"decoder": "circuit"} | pipeline, "budget": {"reads": 1000}}
    return measure("throughput", sections | circuit)


def bits() -> Iterator[list[str]]:
    real, widths = ecc.construction1(n=129), range(4, 9)
    rounded = (ecc.Code(np.rint(real.H * (2 ** (width - 1) - 1))) for width in widths)
    yield ["Bits of H", *map(str, widths)]
    yield [
        "Δ/δ, by rounding alone",
        *(f"{ecc.D1Decoder(c, thresholds='tight').guarantee:,.0f}" for c in rounded),
    ]
    searched = (ecc.IntegerDecoder(ecc.quantize(real, width), 1.0) for width in widths)
    yield ["Δ/δ of `IntegerDecoder`, after the search", *(f"{d.guarantee:,.0f}" for d in searched)]


def design(label: str, lanes: int) -> list[str]:
    code = CodeConfig.model_validate(CODES[label]).build(k=126)
    plan = CircuitPlan(DecoderConfig(kind="integer").build(code, 0.5, np.eye(code.r), 8), 8, lanes)
    size = synthesise(verilog.files(plan, np.zeros((1, code.n), np.int64))["decoder.v"])
    row = timed({"code": CODES[label], "crossbar": {"adc_bits": 8}}, decoder_lanes=lanes)
    return [
        label,
        *map(str, (lanes, f"{plan.decoder.guarantee / 0.5:.0f}")),
        f"{plan.cycles(False)}, {plan.cycles(True)}",
        f"{size['cells']:,}",
        str(size["logic_depth"]),
        f"{row['energy_syndrome_pj']:.0f}",
        percent(row["energy_cost"]),
        percent(row["throughput_cost"]),
        percent(row["area_cost"]),
    ]


def designs() -> Iterator[list[str]]:
    yield [
        "Code",
        "Lanes",
        "Δ/δ",
        "Cycles: clean, faulty",
        "Cells",
        "Depth",
        "pJ a word",
        "More energy",
        "Less throughput",
        "More area",
    ]
    cases = [("Construction 1", 2), *((label, 16) for label in CODES if "r = 4" not in label)]
    yield from loky.get_reusable_executor().map(design, *zip(*cases, strict=True))


def setting(label: str, how: str, every: int) -> list[str]:
    hardware = REFERENCE | ({"parity_read_back": 64} if how == "read back" else {})
    sections = {
        "code": CODES[label],
        "decoder": {"kind": "integer", "check_every": every},
        "crossbar": hardware,
        "calibration": {"baseline": how == "baseline"},
    }
    if label != "weight-2":
        sections["decoder"]["thresholds"] = "statistical"
    located = measure("fault_injection", sections | {"faults": SHORT, "budget": {"chips": 200}})
    costs = (timed(sections | {"faults": faults})["energy_cost"] for faults in ([], SHORT))
    return [
        label,
        how,
        str(every),
        share_with_interval(located, "located_share"),
        f"{located['error_corrected'] / located['error_healthy']:.2f}",
        *map(percent, costs),
    ]


def settings() -> Iterator[list[str]]:
    yield [
        "Code",
        "Variation cancelled by",
        "Checked: 1 in",
        "Shorts located",
        "Error, over healthy",
        "More energy, healthy",
        "With a short",
    ]
    cases = [("Construction 1", "baseline", 1)]
    cases += [(label, "read back", m) for label in CODES if "same" not in label for m in (1, 16)]
    yield from loky.get_reusable_executor().map(setting, *zip(*cases, strict=True))


if __name__ == "__main__":
    tables = {table.__name__: table for table in (bits, designs, settings)}
    for name in sys.argv[1:] or tables:
        print_markdown(list(tables[name]()))
