import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from amaranth.sim import Simulator
from support import point

import ecc
import sim
from sim.circuit import CircuitPlan
from sim.circuit.energy import Logic
from sim.circuit.hardware import DecoderCircuit
from sim.circuit.synthesis import synthesise
from sim.circuit.trial_words import trial_words
from sim.circuit.verilog import transfers
from sim.experiments.chips.life import MatrixLife
from sim.pipeline import simulate
from sim.pipeline.activity import record
from sim.pipeline.stages import digital_stages


def integer(code, **options):
    return ecc.IntegerDecoder(ecc.quantize(code), 0.5, 8, **options)


PLANS = {
    "construction1": lambda: CircuitPlan(integer(ecc.construction1(19)), 8, 4),
    "one lane": lambda: CircuitPlan(integer(ecc.mds(6)), 8, 1),
    "all at once": lambda: CircuitPlan(integer(ecc.packing(n=9, r=4), false_alarm=1e-3), 8, 99),
    "weight2": lambda: CircuitPlan(ecc.Weight2Decoder(ecc.weight2(n=25), 0.5), 6, 7),
}


def run(plan, words, eager=1.0):
    """In Amaranth's simulator: each verdict, whether it was searched, and when it was offered."""
    circuit, rng, seen = DecoderCircuit(plan), np.random.default_rng(0), []

    async def bench(context):
        waiting = transfers(plan, words)[::-1]
        for cycle in range(100 * len(words) * plan.beats):
            offers, takes = bool(waiting) and rng.random() < eager, rng.random() < eager
            context.set(circuit.in_valid, int(offers))
            context.set(circuit.in_data, waiting[-1] if offers else 85)
            context.set(circuit.out_ready, int(takes))
            if takes and context.get(circuit.out_valid):
                seen.append(
                    [context.get(circuit.out_column), context.get(circuit.out_searched), cycle]
                )
            if len(seen) == len(words):
                return
            if offers and context.get(circuit.in_ready):
                waiting.pop()
            await context.tick()

    simulator = Simulator(circuit)
    simulator.add_clock(1e-9)
    simulator.add_testbench(bench)
    simulator.run()
    return np.array(seen).T


@pytest.mark.parametrize("name", PLANS)
def test_the_circuit_is_the_decoder_under_back_pressure(name):
    words = trial_words(plan := PLANS[name](), 500)
    verdicts, searched, _ = run(plan, words, eager=0.6)
    assert verdicts.tolist() == plan.decoder.locate(words).tolist()
    assert searched.tolist() == plan.searches(words).tolist()
    assert {ecc.CLEAN, 0, plan.decoder.code.n - 1} <= {*verdicts}


def test_the_trial_words_hold_ties_and_lie_on_the_threshold_and_the_rails():
    decoder = integer(ecc.construction1(129))
    words = trial_words(CircuitPlan(decoder, 8, 16), 2400)
    second, first = np.sort(np.abs(words @ decoder.checks.T @ decoder.table))[:, -2:].T
    for edge in (first == decoder.threshold, first == decoder.threshold + 1):
        assert edge.sum() >= 10
    assert ((first == second) & (first > decoder.threshold)).sum() >= 10
    assert np.isin(words, (-128, 127)).all(axis=1).sum() >= 50


@pytest.mark.parametrize("lanes", [1, 4, 40])
def test_the_pipeline_takes_the_cycles_that_the_circuit_takes(lanes, rng):
    config = point(
        "throughput",
        weights={"random": {"rows": 8, "columns": 10}},
        crossbar={"adc_bits": 10},
        pipeline={"decoder": "circuit", "decoder_lanes": lanes, "clock_ghz": 1},
    )
    chip = MatrixLife(config, 0).protected
    chip.inject(2, 3, "short")
    inputs, codes = rng.random((40, 8)) * (rng.random((40, 8)) < 0.5), []
    decoder = chip.tiles[0].decoder()
    chip.read(inputs, observer=lambda tile, reads, read: codes.append(decoder.codes(read.words)))
    did = record(chip, [inputs])
    _, searched, offered = run(did.circuits(lanes)[0], codes[0])
    assert 10 < searched.sum() < 30
    syndrome, judge, _ = digital_stages(chip, config.pipeline, did)
    alone = type(syndrome)("syndrome", syndrome.service_ns)
    assert simulate([alone, judge], None, 1).departures_ns.tolist() == offered.tolist()


def test_energy_follows_the_published_figures():
    energy = Logic()
    assert [energy.adding_pj(bits) for bits in (8, 16, 32)] == pytest.approx([0.03, 0.05, 0.1])
    assert (energy.multiplying_pj(8, 8), energy.reading_pj(32, 8 * 8192)) == (0.2, 5)
    assert energy.multiplying_pj(32, 32) == pytest.approx(3.1, rel=0.04)
    narrow, wide = (CircuitPlan(integer(ecc.construction1(129)), 8, lanes) for lanes in (1, 129))
    # One lane reads 129 entries of 15 bits from a memory of that size, and 129 lanes read none.
    reads = 129 * 15 * 5 / 32 * (129 * 15 / 65536) ** 0.5
    assert energy.clean_word_pj(narrow) - energy.clean_word_pj(wide) == pytest.approx(
        reads, rel=0.4
    )


def test_the_command_writes_a_bench_that_passes_and_that_a_planted_error_fails(cli):
    result = cli("circuit", "construction1", "--n", 19, "--lanes", 2, "--words", 2000, "--out", "c")
    (figures,) = pd.read_csv("c/figures.csv").to_dict("records")
    assert (figures["cycles_clean"], figures["cycles_searched"]) == (11, 21)
    assert figures["cells"] > 10 * figures["flip_flops"] > 10 * figures["logic_depth"] / 3 > 0
    assert "logic depth" in result.stdout
    decoder = ecc.IntegerDecoder(
        ecc.Code(np.loadtxt("c/H.csv", delimiter=","), parity=range(16, 19))
    )
    assert figures["guarantee_ratio"] == pytest.approx(2 * decoder.guarantee)
    if not shutil.which("iverilog"):
        pytest.skip("Icarus Verilog is not installed")

    def bench(text):
        Path("c/tried.v").write_text(text, "utf-8")
        subprocess.run(
            ["iverilog", "-g2012", "-o", "bench", "bench.v", "tried.v"], cwd="c", check=True
        )
        return subprocess.run(["vvp", "bench"], cwd="c", capture_output=True, text=True)

    text = Path("c/decoder.v").read_text("utf-8")
    assert "PASS: 2000 words" in bench(text).stdout
    for planted in (text.replace(" > ", " >= "), text.replace(" * ", " + ", 1)):
        failed = bench(planted)
        assert (failed.returncode, "FAIL" in failed.stdout) == (1, True)


TWO_STAGES = """
module decoder(input clk, a, b, output reg late);
  reg early;
  always @(posedge clk) {late, early} <= {early, ~(a & b)};
endmodule
"""
# Powers of ten, so that the digits of an area count the cells of each kind.
GATES = {
    "NAND": (1, "AB", "!(A&B)"),
    "NOR": (10, "AB", "!(A|B)"),
    "INV": (100, "A", "!A"),
    "BUF": (1000, "A", "A"),
}
FLIP_FLOP = """
cell(DFF) {
  area: 10000;
  ff(IQ, IQN) { clocked_on: "C"; next_state: "D"; }
  pin(C) { direction: input; clock: true; }
  pin(D) { direction: input; }
  pin(Q) { direction: output; function: "IQ"; }
}
"""


def gate(name, area, inputs, function):
    pins = "".join(f"pin({pin}) {{ direction: input; }}\n" for pin in inputs)
    output = f'pin(Y) {{ direction: output; function: "{function}"; }}'
    return f"cell({name}) {{\narea: {area};\n{pins}{output}\n}}\n"


def test_cells_and_area_are_those_of_a_circuit_that_can_be_counted(tmp_path):
    cells = "".join(gate(name, *described) for name, described in GATES.items())
    (library := tmp_path / "my cells.lib").write_text(f"library(own) {{\n{cells}{FLIP_FLOP}}}\n")
    figures = synthesise(TWO_STAGES, library)
    assert (figures["cells"], figures["flip_flops"], figures["logic_depth"]) == (3, 2, 1)
    assert figures["area"] == 20_001


def test_a_file_that_is_no_library_is_named(tmp_path):
    (library := tmp_path / "notes.lib").write_text("not a library")
    with pytest.raises(sim.InputError, match=r"notes\.lib"):
        synthesise(TWO_STAGES, library)
