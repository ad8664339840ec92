"""The shortest clock period of a netlist, from static timing analysis by OpenSTA."""

import re
from pathlib import Path

from sim.circuit.flow.netlist import Netlist, instantiated
from sim.circuit.flow.programs import run
from sim.errors import InputError

_TRIED_NS = 1000
_SCRIPT = """
read_liberty cells.lib
read_verilog timed.v
link_design {name}
set_cmd_units -time ns
create_clock -name clock -period {period} [get_ports {{clk[0]}}]
set_input_delay 0 -clock clock [get_ports {{{inputs}}}]
set_output_delay 0 -clock clock [all_outputs]
report_checks -digits 4
"""


def shortest_period_ns(netlist: Netlist, folder: Path) -> float:
    """The critical path's delay, between ports and flip-flops, with no clock skew."""
    gated = dict.fromkeys(netlist.gated_clocks.values(), netlist.clock)
    lines = (
        instantiated(index, cell, {pin: gated.get(net, net) for pin, net in nets.items()})
        for index, (cell, nets) in enumerate(netlist.instances)
    )
    (folder / "timed.v").write_text(netlist.verilog(lines))
    inputs = [
        port
        for port, (direction, _) in netlist.ports.items()
        if direction == "input" and port != "clk"
    ]
    script = _SCRIPT.format(name=netlist.name, period=_TRIED_NS, inputs=" ".join(inputs))
    (folder / "timing.tcl").write_text(script + "exit\n")
    report = run(["sta", "-no_splash", "-exit", "timing.tcl"], folder, "OpenSTA")
    if not (slack := re.search(r"(-?[\d.]+)\s+slack", report)):
        raise InputError(f"OpenSTA timed no path: {report.strip()[-400:]}")
    return _TRIED_NS - float(slack[1])
