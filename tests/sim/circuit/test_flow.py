"""The flow, in a library whose figures can be added up by hand, and the model that follows it."""

import shutil
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from support import measure

import sim
from benchmarks import flow
from sim.circuit import model
from sim.circuit.flow import switching, synthesis, timing
from sim.circuit.flow.liberty import Library
from sim.circuit.scaling import NodeNm, Process
from sim.files.yaml import read_document

# Powers of ten, so that the digits of an area count the cells of each kind.
GATES = {
    "NAND": (1, "AB", "!(A&B)"),
    "NOR": (10, "AB", "!(A|B)"),
    "INV": (100, "A", "!A"),
    "BUF": (1000, "A", "A"),
}
HEADING = """
/* Every input is 10 fF at 2 V. A gate takes 100 ps and 3 fJ, and a flip-flop 300 ps and 7 fJ. */
delay_model : table_lookup; time_unit : "1ps"; leakage_power_unit : "1uW"; nom_voltage : 2;
voltage_unit : "1V"; current_unit : "1mA"; pulling_resistance_unit : "1kohm";
capacitive_load_unit (1, ff);
input_threshold_pct_rise : 50; input_threshold_pct_fall : 50;
output_threshold_pct_rise : 50; output_threshold_pct_fall : 50;
slew_lower_threshold_pct_rise : 20; slew_lower_threshold_pct_fall : 20;
slew_upper_threshold_pct_rise : 80; slew_upper_threshold_pct_fall : 80;
lu_table_template(t) { variable_1 : input_net_transition; variable_2 : total_output_net_capacitance;
  index_1 ("1, 2"); index_2 ("1, 9999"); }
power_lut_template(p) { variable_1 : input_transition_time;
  variable_2 : total_output_net_capacitance; index_1 ("1, 2"); index_2 ("1, 9999"); }
"""


def output_pin(name, function, inputs, delay, energy, kind=""):
    def tables(template, value, *kinds):
        row = f'"{value}, {value}"'
        return "".join(f"{each}({template}) {{ values ({row}, \\\n{row}); }}\n" for each in kinds)

    paths = "".join(
        f'timing() {{ related_pin : "{pin}"; {kind}\n{tables("t", delay, "cell_rise", "cell_fall")}'
        f"{tables('t', 1, 'rise_transition', 'fall_transition')}}}\n"
        f'internal_power() {{ related_pin : "{pin}";\n'
        f"{tables('p', energy, 'rise_power', 'fall_power')}}}\n"
        for pin in inputs
    )
    return f'pin({name}) {{ direction : output; function : "{function}";\n{paths}}}\n'


def library_text(*, timed):
    def cell(name, area, inputs, output, more=""):
        pins = "".join(f"pin({pin}) {{ direction : input; capacitance : 10; }}\n" for pin in inputs)
        return f"cell({name}) {{\narea : {area}; cell_leakage_power : 2;\n{more}{pins}{output}}}\n"

    cells = [
        cell(name, area, inputs, output_pin("Y", function, inputs * timed, 100, 3))
        for name, (area, inputs, function) in GATES.items()
    ]
    output = output_pin("Q", "IQ", "C" * timed, 300, 7, "timing_type : rising_edge;")
    cells.append(
        cell("DFF", 10_000, "CD", output, 'ff(IQ, IQN) { clocked_on : "C"; next_state : "D"; }\n')
    )
    return f"library(own) {{\n{HEADING * timed}{''.join(cells)}}}\n"


@pytest.fixture
def library(tmp_path):
    (path := tmp_path / "my cells.lib").write_text(library_text(timed=True))
    return Library(path)


def mapped(verilog, library, folder):
    gates = synthesis.count_gates(verilog, "decoder", folder)
    return gates, synthesis.map_to_cells("decoder", library, folder)


def test_cells_and_area_are_those_of_a_circuit_that_can_be_counted(tmp_path):
    (path := tmp_path / "areas.lib").write_text(library_text(timed=False))
    verilog = """module decoder(input clk, a, b, output reg late);
      reg early; always @(posedge clk) {late, early} <= {early, ~(a & b)}; endmodule"""
    gates, netlist = mapped(verilog, Library(path), tmp_path)
    assert (gates["cells"], gates["flip_flops"], gates["logic_depth"]) == (3, 2, 1)
    assert netlist.area == 20_001


# Four bits that load in every other cycle, and always change. `out_valid` is only a wire.
GATED = """module decoder(input clk, rst, load, out_ready, input [3:0] d,
  output reg [3:0] q, output out_valid);
  always @(posedge clk) if (load) q <= ~d;
  assign out_valid = load;
endmodule"""
BENCH = """`timescale 1ns / 1ps
module bench;
  parameter HALF_PERIOD = 1;
  reg clk = 0, load = 0;
  reg [3:0] d = 0;
  decoder dut(.clk(clk), .rst(1'b0), .load(load), .out_ready(1'b1), .d(d));
  always #HALF_PERIOD clk = !clk;
  always @(posedge clk) begin load <= !load; if (load) d <= ~d; end
  initial begin #(44 * HALF_PERIOD) $display("PASS"); $finish; end
endmodule"""


def test_a_gated_register_has_the_clock_and_the_energy_that_add_up_by_hand(library, tmp_path):
    _, netlist = mapped(GATED, library, tmp_path)
    assert (netlist.area, netlist.leakage_mw) == (50_400, pytest.approx(9 * 0.002))
    if shutil.which("sta"):
        assert timing.shortest_period_ns(netlist, tmp_path) == pytest.approx(0.3, abs=1e-3)
    if not shutil.which("iverilog"):
        pytest.skip("Icarus Verilog is not installed")
    meter = switching.Meter(netlist, BENCH, "bench", tmp_path)
    pin = 0.010 * 2**2 / 2
    # For each load: two cycles at the gate, its enable up and down, one cycle of the register, and
    # each bit's way through an inverter and a flip-flop.
    by_hand = 4 * pin + 2 * pin + 4 * 2 * pin + 4 * (2 * pin + 0.003 + 0.007)
    assert meter.switched_pj({}, 9, 1) == pytest.approx(by_hand)


def test_a_file_that_is_no_library_is_named(tmp_path):
    (path := tmp_path / "notes.lib").write_text("not a library")
    with pytest.raises(sim.InputError, match=r"notes\.lib"):
        Library(path)


def test_a_program_that_is_missing_is_named_and_the_model_stands_in(library, cli, monkeypatch):
    found = shutil.which
    monkeypatch.setattr(shutil, "which", lambda name: None if name == "sta" else found(name))
    result = cli(
        "circuit", "detection", "--n", 4, "--word-bits", 3, "--out", "c", "--liberty", library.path
    )
    (figures,) = pd.read_csv("c/figures.csv").to_dict("records")
    assert "OpenSTA is not installed" in result.stdout
    assert (figures["scaled_from"], figures["area"] > 0) == ("the model", True)


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("sta") and shutil.which("iverilog")), reason="needs the flow")
def test_what_the_flow_measures_prices_the_chip(library, cli):
    Path("cells.lib").write_text(
        library.path.read_text().replace("nom_voltage : 2", "nom_voltage : 1.8")
    )
    Path("chip.yaml").write_text(
        "{experiment: throughput, weights: {random: {rows: 4, columns: 3}}, code: detection, "
        "crossbar: {adc_bits: 4}, budget: {reads: 9}}"
    )
    assert not cli(
        "circuit", "chip.yaml", "--out", "c", "--liberty", "cells.lib", "--node-nm", 180
    ).exit_code
    (figures,) = pd.read_csv("c/figures.csv").to_dict("records")
    row = measure(
        **read_document(Path("chip.yaml")).data | read_document(Path("c/measured.yaml")).data
    )
    assert row["energy_syndrome_pj"] == pytest.approx(figures["library_clean_pj"] / 49.2, rel=0.01)


def test_measured_figures_set_the_clock_the_energy_and_the_area_of_their_own_design_only():
    chip = {"weights": {"random": {"rows": 4, "columns": 3}}, "code": "detection"}
    chip |= {"crossbar": {"adc_bits": 4}, "budget": {"reads": 9}}
    figures = {"node_nm": 32, "volts": 0.97, "area_um2": 0, "clock_mhz": 5, "clean_pj": 77}
    figures |= {"design": "shared, n = 4, 4 lanes of 4 bits, to check for 1 tile"}

    def priced(**changes):
        pipeline = {"decoder": "circuit", "measured": figures | changes}
        return measure("throughput", **chip, pipeline=pipeline)

    row, larger = priced(leakage_mw=2), priced(area_um2=500)
    assert (row["energy_syndrome_pj"], row["decoder_clock_ghz"]) == pytest.approx((77, 0.005))
    assert (row["capacity_per_us"], row["energy_leakage_pj"]) == pytest.approx(
        (5, 2 * 200), rel=1e-3
    )
    assert larger["area_um2"] - row["area_um2"] == pytest.approx(500)
    with pytest.raises(sim.InputError, match="but the chip has"):
        priced(design="wired")
    with pytest.raises(sim.InputError, match="but the chip has"):
        priced(design=figures["design"] + "; H of 9 bits")


def test_the_scaling_gives_the_published_example():
    # From the paper's corrigendum, and its table of areas.
    area, _, energy = Process(32, 0.9).over(Process(65, 1.3))
    assert (area, energy) == pytest.approx((0.31, 0.1755), rel=0.02)


@pytest.mark.parametrize("label", flow.JUDGED)
def test_the_model_is_near_the_flow_on_designs_that_it_was_not_fitted_to(label):
    case = flow.JUDGED[label]
    fitted, seen = model.fitted(case.plan()), flow.recorded()[case.key]
    assert seen["clock_mhz"] / 2 < fitted.clock_mhz <= seen["clock_mhz"]
    for own, measured in {"area_um2": "area"}.items() | {
        (e, e) for e in flow.ENERGIES if e in seen
    }:
        assert 1 / 1.5 < getattr(fitted, own) / seen[measured] < 1.5, own


@pytest.mark.parametrize("node", get_args(NodeNm))
def test_a_higher_supply_is_faster_and_takes_more_energy_at_every_node(node):
    accepted = [Process(node, volts) for volts in np.arange(0.1, 3, 0.002)]
    accepted = [process for process in accepted if process.is_covered]
    _, delays, energies = np.transpose([process.over(Process(node)) for process in accepted])
    assert len(accepted) > 100
    assert (np.diff(delays) < 0).all()
    assert (np.diff(energies) > 0).all()
    assert 0.6 < delays.min() <= 1.001
    assert 1.3 < delays.max() < 1.8


def test_the_usual_supplies_keep_the_delays_of_the_published_polynomials():
    at_32_nm = -1047 * 0.97**3 + 2982 * 0.97**2 - 2797 * 0.97 + 873.5
    at_20_nm = 34.63 * 0.9**2 - 66.37 * 0.9 + 41.15
    assert Process(20).over(Process(32))[1] == pytest.approx(at_20_nm / at_32_nm)
    figures = model.Figures(1, 100, 1, 1, 1).scaled(Process(32, 0.85), Process(32))
    assert 110 < figures.clock_mhz < 130
