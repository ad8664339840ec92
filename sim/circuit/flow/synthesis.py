"""Synthesise Verilog with Yosys: into simple gates, or into the cells of a library.

Everything is copied to fixed names in a folder, so that no path of the user's is in a script.
"""

import json
import re
from pathlib import Path
from typing import Any

from sim.circuit.flow.liberty import Library
from sim.circuit.flow.netlist import CLOCK_GATE, Netlist
from sim.circuit.flow.programs import yosys

_GATES = "AND,NAND,OR,NOR,XOR,XNOR,ANDNOT,ORNOT,MUX"
# Mapping alone, since ABC's default script is slow on multipliers. Newer Yosys has no `abc -fast`.
_MAP_TO_GATES = "abc -script +strash;dretime;map"
# Insert few buffers: each skews its signal against the others, and the resulting glitches cost more
# energy than the buffer itself.
_MAP_TO_CELLS = "strash\n&get -n\n&nf -R 20\n&put\nbuffer -p -N 32 -G 1200\ntopo\nupsize\ndnsize\n"
# A clock gate pays for its own load only if at least this many flip-flops share its enable.
_FEWEST_GATED = 4
_GATE = f"(* blackbox *) module {CLOCK_GATE}(input CLK, EN, output GCLK); endmodule\n"
_GATING = f"""
module \\$_DFFE_PP_ (input C, D, E, output Q);
  wire gated;
  {CLOCK_GATE} gate (.CLK(C), .EN(E), .GCLK(gated));
  \\$_DFF_P_ _TECHMAP_REPLACE_ (.C(gated), .D(D), .Q(Q));
endmodule
"""


def count_gates(verilog: str, name: str, folder: Path) -> dict[str, Any]:
    """A module's cells, flip-flops and depth, in two-input gates and multiplexers."""
    (folder / "design.v").write_text(verilog, "utf-8")
    steps = [
        "read_verilog design.v",
        f"synth -flatten -noabc -top {name}",
        "write_rtlil design.il",
        f"{_MAP_TO_GATES} -g {_GATES}",
        "opt_clean",
        "tee -q -o cells.json stat -json",
        "tee -q -o depth.txt ltp -noff",
    ]
    yosys(steps, folder)
    statistics = json.loads((folder / "cells.json").read_text())
    by_type = next(iter(statistics["modules"].values()))["num_cells_by_type"]
    (depth,) = re.findall(r"length=(\d+)", (folder / "depth.txt").read_text())
    return {
        "cells": sum(by_type.values()),
        "flip_flops": sum(count for kind, count in by_type.items() if "DFF" in kind),
        "logic_depth": int(depth),
        "yosys": statistics["creator"].partition(" (")[0],
    }


def map_to_cells(name: str, library: Library, folder: Path) -> Netlist:
    """Map the design that `count_gates` left in the folder to library cells, with clock gating."""
    (folder / "cells.lib").write_bytes(library.text)
    for file, text in {"gate.v": _GATE, "gating.v": _GATING, "map.abc": _MAP_TO_CELLS}.items():
        (folder / file).write_text(text)
    mapping = _MAP_TO_GATES
    if library.has_timing:
        # Without a driving cell, ABC lets a flip-flop drive any number of gates.
        (folder / "limits.abc").write_text(f"set_driving_cell {library.buffer}\nset_load 0\n")
        mapping = "abc -script map.abc -constr limits.abc"
    steps = [
        "read_rtlil design.il",
        "read_verilog gate.v",
        "setattr -unset init",
        f"dfflegalize -cell $_DFF_P_ x -cell $_DFFE_PP_ x -mince {_FEWEST_GATED}",
        "opt_merge",
        "techmap -map gating.v",
        "dfflibmap -liberty cells.lib",
        f"{mapping} -liberty cells.lib",
        "opt_clean -purge",
        "write_json netlist.json",
        "design -reset",
        "read_liberty -ignore_miss_func cells.lib",
        "write_verilog -noattr cells.v",
    ]
    yosys(steps, folder, f"{library.path}: ")
    return Netlist.of(name, json.loads((folder / "netlist.json").read_text()), library)
