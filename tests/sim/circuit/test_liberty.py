"""The Liberty reader, by hand and against OpenSTA."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import sim
from sim.circuit.flow import switching, synthesis, timing
from sim.circuit.flow.liberty import Library
from sim.circuit.flow.netlist import Instance, Netlist

needs_opensta = pytest.mark.skipif(not shutil.which("sta"), reason="OpenSTA is not installed")

# In ps, fF and nW. Neither axis of the tables is a straight line.
TABLES = "".join(
    f'{kind} (t) {{ values ("{20 + more}, 50, 70", \\\n "30, 65, 95", "60, 90, {150 + more}"); }}\n'
    for more, kind in enumerate(("cell_rise", "cell_fall", "rise_transition", "fall_transition"))
)
THRESHOLDS = "".join(
    f"{name}_threshold_pct_{edge} : {share};\n"
    for name, share in (("input", 50), ("output", 50), ("slew_lower", 20), ("slew_upper", 80))
    for edge in ("rise", "fall")
)
TEXT = f"""/* A library of 4 cells: in "µm²" */
library (own) {{
delay_model : table_lookup; time_unit : "1ps"; voltage_unit : "1V"; current_unit : "1mA";
leakage_power_unit : "1nW"; capacitive_load_unit (1, ff); pulling_resistance_unit : "1kohm";
nom_voltage : 1.5; {THRESHOLDS}
default_cell_leakage_power : 7; default_input_pin_cap : 3; default_output_pin_cap : 2;
lu_table_template (t) {{ variable_1 : input_net_transition; index_1 ("10, 40, 200");
  variable_2 : total_output_net_capacitance; index_2 ("4, 10, 20"); }}
power_lut_template (t) {{ variable_1 : total_output_net_capacitance; index_1 ("4, 20"); }}
cell (NAND) {{ area : 4;
  pin (A, B) {{ direction : input; }}
  pin (Y) {{ direction : output; function : "!(A&B)";
    timing () {{ related_pin : "A B"; timing_sense : negative_unate; {TABLES} }} }} }}
cell (INV) {{ area : 2; cell_leakage_power : 0;
  pin (A) {{ direction : input; rise_capacitance : 5; fall_capacitance : 5; }}
  pin (Y) {{ direction : output; function : "!A"; capacitance : 0;
    timing () {{ related_pin : "A"; timing_sense : negative_unate; {TABLES} }}
    internal_power () {{ related_pin : "A"; related_pg_pin : VDD;
      rise_power (t) {{ values ("1, 2"); }} fall_power (t) {{ values ("3, 4"); }} }}
    internal_power () {{ related_pin : "A"; related_pg_pin : VSS;
      power (scalar) {{ values ("1"); }} }} }} }}
cell (BUF) {{ area : 3;
  leakage_power () {{ when : "A"; value : 10; related_pg_pin : VDD; }}
  leakage_power () {{ when : "!A"; value : 30; related_pg_pin : VDD; }}
  leakage_power () {{ value : 1; related_pg_pin : VSS; }}
  pin (A) {{ direction : input; capacitance : 1; }}
  pin (Y) {{ direction : output; function : "A";
    timing () {{ related_pin : "A"; timing_sense : positive_unate; {TABLES} }} }} }}
cell (DFF) {{ area : 20;
  ff (IQ, IQN) {{ clocked_on : "(C)"; next_state : "(D)"; }}
  pin ("C", "D") {{ direction : input; }}
  pin (Q) {{ direction : output; function : "IQ";
    timing () {{ related_pin : "C"; timing_type : rising_edge; {TABLES} }} }} }}
}}
"""


@pytest.fixture
def read(tmp_path):
    def library(text=TEXT, encoding="utf-8"):
        (path := tmp_path / "own.lib").write_bytes(text.encode(encoding))
        return Library(path)

    return library


def opensta(folder, verilog, commands):
    (folder / "top.v").write_text(verilog)
    script = f"read_liberty own.lib\nread_verilog top.v\nlink_design top\n{commands}\n"
    (folder / "top.tcl").write_text(script)
    command = ["sta", "-no_splash", "-exit", "top.tcl"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def test_defaults_fill_in_only_what_a_cell_leaves_out(read):
    library = read()
    leakages = [1e6 * library.leakage_mw(cell) for cell in ("NAND", "INV", "BUF")]
    assert leakages == pytest.approx([7, 0, (10 + 30) / 2 + 1])
    loads = [library.load_pf(library.pins(cell, "input")["A"]) for cell in ("NAND", "INV", "BUF")]
    assert loads == pytest.approx([0.003, 0.005, 0.001])


def test_tables_go_on_beyond_their_ends(read):
    library = read()
    output = library.pins("INV", "output")["Y"]
    assert library.delay_ns(output, 0.040, 0.040) == pytest.approx(0.095 + 2 * 0.030)
    assert library.delay_ns(output, 0.001, 0.040) == pytest.approx(0.030 - 0.035 / 2)
    assert library.internal_pj(output, 0.036, 0.040) == pytest.approx((4 + 1) * 1e-3)


@needs_opensta
def test_delays_and_slews_are_those_of_opensta_inside_the_tables_and_out(read, tmp_path):
    library = read()
    points = [(load, slew) for load in (2, 7, 20, 40) for slew in (0, 25, 500)]
    commands = "".join(
        f"set_load {load} [get_ports y]\nset_input_transition {slew} [get_ports a]\n"
        "report_dcalc -digits 4 -from u/A -to u/Y\n"
        for load, slew in points
    )
    verilog = "module top(a, y); input a; output y; INV u(.A(a), .Y(y)); endmodule"
    report = opensta(tmp_path, verilog, commands)
    delays, slews = (
        np.array(re.findall(rf"^{name} = (\S+)", report, re.MULTILINE), float)
        .reshape(-1, 2)
        .mean(1)
        for name in ("Delay", "Slew")
    )
    output = library.pins("INV", "output")["Y"]
    ours = [1e3 * library.delay_ns(output, load / 1e3, slew / 1e3) for load, slew in points]
    assert ours == pytest.approx(delays, abs=1e-3)
    ours = [1e3 * library.slew_ns(output, load / 1e3) for load, _ in points[::3]]
    assert ours == pytest.approx(slews[::3], abs=1e-3)


@needs_opensta
def test_a_net_with_default_loads_has_the_delay_that_opensta_gives_it(read, tmp_path):
    library = read()
    instances = [Instance("NAND", {"A": "a", "B": "a", "Y": "n"})]
    instances += [Instance("NAND", {"A": "n", "B": "n", "Y": f"y{i}"}) for i in range(6)]
    cells = "".join(
        f"NAND u{index}(.A({nets['A']}), .B({nets['B']}), .Y({nets['Y']}));\n"
        for index, (_, nets) in enumerate(instances)
    )
    verilog = f"module top(a); input a; wire n, y0, y1, y2, y3, y4, y5; {cells} endmodule"
    report = opensta(tmp_path, verilog, "report_dcalc -digits 4 -from u0/B -to u0/Y")
    theirs = np.array(re.findall(r"^Delay = (\S+)", report, re.MULTILINE), float)
    _, delays = switching._by_net(Netlist("top", library, {}, instances, {}))
    assert 1e3 * delays["NAND", "Y", "n"] == pytest.approx(theirs.mean(), abs=1e-3)


def test_lists_of_pins_and_brackets_reach_synthesis(read, tmp_path):
    library = read()
    assert library.flip_flop == ("DFF", "C", "D")
    verilog = """module decoder(input clk, a, b, output reg late);
      reg early; always @(posedge clk) {late, early} <= {early, ~(a & b)}; endmodule"""
    synthesis.count_gates(verilog, "decoder", tmp_path)
    netlist = synthesis.map_to_cells("decoder", library, tmp_path)
    assert (netlist.area, netlist.leakage_mw) == (44, pytest.approx(21e-6))
    if shutil.which("sta"):
        assert timing.shortest_period_ns(netlist, tmp_path) > 0


def test_a_flip_flop_that_may_not_be_used_or_is_not_plain_is_passed_over(read):
    for old, new in (("area : 20;", "dont_use : true;"), ('"(C)"', '"(!C)"'), ("(D)", "(D)&(C)")):
        with pytest.raises(sim.InputError, match="no plain flip-flop"):
            _ = read(TEXT.replace(old, new)).flip_flop


def test_every_spelling_gives_the_same_library(read):
    plain = read().text
    for text, encoding in (
        (TEXT.replace("\n", "\r\n"), "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT, "latin-1"),
        (TEXT.replace(";", "\n"), "utf-8"),
        (TEXT.replace(" : ", ":").replace(" (", "("), "utf-8"),
        (TEXT.replace('"(D)"', "(D)").replace("(NAND)", '("NAND")'), "utf-8"),
        (TEXT.replace("area : 4;", "area : /* ; */ 4 // }\n"), "utf-8"),
    ):
        assert read(text, encoding).text.split() == plain.split()


def test_the_supply_may_stand_in_the_operating_conditions(read):
    conditions = "operating_conditions (slow) { voltage : 1.1; } operating_conditions (usual) "
    conditions += "{ voltage : 1.2; } default_operating_conditions : usual;"
    assert read(TEXT.replace("nom_voltage : 1.5;", conditions)).volts == 1.2


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("cell (BUF)", "cell (BUF) { cell (X)", "never closed"),
        ("area : 2;", "area 2;", "no statement"),
        ("area : 2;", "area : 2,5;", "`area` must be a number"),
        ("area : 2;", "include_file (more.lib);", "includes another file"),
        ("30, 65, 95", "30, 65", "8 values for 9 places"),
        ("30, 65, 95", "30, nan, 95", "must hold numbers"),
        ("4, 10, 20", "4, 20, 10", "rising numbers"),
        ("cell_rise (t)", "cell_rise (u)", "no lu_table_template"),
    ],
)
def test_a_damaged_library_is_refused_with_its_line(read, old, new, problem):
    def read_and_use():
        library = read(TEXT.replace(old, new))
        library.delay_ns(library.pins(library.buffer, "output")["Y"], 0.01, 0.01)

    with pytest.raises(sim.InputError, match=rf"own\.lib:\d+: .*{problem}"):
        read_and_use()
