"""A netlist's switching energy, from a gate-level simulation in Icarus Verilog.

Each toggle of a net costs ½CV² for the pins that it joins, plus the library's internal energy of
the cells at its ends. Each cell has the library's delay for its load, so glitches count too.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import takewhile
from pathlib import Path

from sim.circuit.flow.netlist import Netlist, instantiated
from sim.circuit.flow.programs import run
from sim.errors import InputError

# The simulated clock is slow, so that every net settles in any library.
_HALF_PERIOD_NS = 500
# The simulation's time step, and so the least delay. An extrapolated delay can come out lower.
_SHORTEST_NS = 1e-3
# The first word is not recorded, since it finds the registers in their power-up state.
_RECORDING = f"""integer answers = 0, last;
always @(posedge clk) if (out_valid[0] && out_ready[0] && !rst) begin
  #{_HALF_PERIOD_NS - 1} answers = answers + 1;
  if (answers == 1) begin $dumpfile("changes.vcd"); $dumpvars(1, dut); end
  if ($value$plusargs("alone=%d", last) && answers == last) $dumpoff;
end"""


class Meter:
    """An energy meter: a test bench, compiled in `folder` around a gate-level netlist.

    The bench must name its instance of the netlist `dut`. It still checks each verdict.
    """

    def __init__(self, netlist: Netlist, bench: str, bench_name: str, folder: Path) -> None:
        self._netlist = netlist
        self._folder = folder
        library = netlist.library
        self._energies, self._delays = _by_net(netlist)
        # The inputs are taken to come from flip-flops, each with a fan-out of about two.
        flip_flop, clock, _ = library.flip_flop
        load = 2 * library.load_pf(library.pins(flip_flop, "input")[clock])
        outputs = library.pins(flip_flop, "output").values()
        arrival_ns = max(min(library.delay_ns(pin, load, 0) for pin in outputs), _SHORTEST_NS)
        gates = netlist.verilog(self._body(), arrival_ns)
        (folder / "gates.v").write_text(f"`timescale 1ns / 1ps\n{gates}")
        (folder / "bench.v").write_text(bench)
        options = ["-s", bench_name, f"-P{bench_name}.HALF_PERIOD={_HALF_PERIOD_NS}", "-o", "meter"]
        run(["iverilog", *options, "bench.v", "gates.v", "cells.v"], folder, "Icarus Verilog")

    def switched_pj(self, vectors: dict[str, str], words: int, tiles: int) -> float:
        """Simulate `tiles` tiles that each send `words` words, and return the mean pJ of a word.

        The words are sent one at a time. `vectors` has the text of the bench's input files, by
        name.
        """
        for name, text in vectors.items():
            (self._folder / name).write_text(text)
        command = ["vvp", "meter", f"+alone={words}", f"+tiles={tiles}"]
        if "PASS" not in (printed := run(command, self._folder, "The gates' bench")):
            raise InputError(f"The gates' bench failed: {printed.strip()[-400:]}")
        changes = _toggle_counts(self._folder / "changes.vcd")
        total = sum(energy * changes[net] for net, energy in self._energies.items())
        return total / ((words - 1) * tiles)

    def _body(self) -> Iterator[str]:
        clock = self._netlist.clock
        # The helper nets inside this Verilog block are not recorded.
        yield "if (1) begin : gates"
        for index, (cell, nets) in enumerate(self._netlist.instances):
            driven = {pin: net for pin, net in nets.items() if (cell, pin, net) in self._delays}
            for pin, net in driven.items():
                delay = self._delays[cell, pin, net]
                yield f"wire {net}_early; assign #{delay:.3f} {net} = {net}_early;"
            yield instantiated(
                index, cell, {**nets, **{p: f"{n}_early" for p, n in driven.items()}}
            )
        for enable, gated in self._netlist.gated_clocks.items():
            yield f"reg {gated}_on = 0; assign {gated} = {clock} & {gated}_on;"
            yield f"always @({clock}, {enable}) if (!{clock}) {gated}_on = {enable};"
        yield "end"
        yield _RECORDING


def _by_net(netlist: Netlist) -> tuple[dict[str, float], dict[tuple[str, str, str], float]]:
    """Each net's pJ for one toggle, and each output's delay in ns by (cell, pin, net)."""
    library = netlist.library
    pins = cache(netlist.library.pins)

    @cache
    def figure(kind: str, cell: str, direction: str, pin: str, *at: float) -> float:
        return float(getattr(library, kind)(pins(cell, direction)[pin], *at))

    loads = defaultdict[str, float](float)
    slews = defaultdict[str, float](float)
    for cell, nets in netlist.instances:
        for pin in pins(cell, "input"):
            loads[nets[pin]] += figure("load_pf", cell, "input", pin)
        for pin in pins(cell, "output").keys() & nets.keys():
            loads[nets[pin]] += figure("load_pf", cell, "output", pin)
    for cell, nets in netlist.instances:
        for pin in pins(cell, "output").keys() & nets.keys():
            slews[nets[pin]] = figure("slew_ns", cell, "output", pin, _rounded(loads[nets[pin]]))
    energies = {net: load * library.volts**2 / 2 for net, load in loads.items()}
    delays = {}
    for cell, nets in netlist.instances:
        inputs = pins(cell, "input")
        slew = _rounded(sum(slews[nets[pin]] for pin in inputs) / max(len(inputs), 1))
        for pin in inputs:
            energies[nets[pin]] += figure("internal_pj", cell, "input", pin, 0.0, slew)
        for pin in pins(cell, "output").keys() & nets.keys():
            output = (cell, "output", pin, _rounded(loads[nets[pin]]), slew)
            energies[nets[pin]] += figure("internal_pj", *output)
            delays[cell, pin, nets[pin]] = max(figure("delay_ns", *output), _SHORTEST_NS)
    return energies, delays


def _toggle_counts(path: Path) -> Counter[str]:
    """How often each net toggled, from a value change dump (VCD)."""
    with path.open() as lines:
        heading = map(str.split, takewhile(lambda line: not line.startswith("$dumpvars"), lines))
        codes = {words[4]: words[3] for words in heading if words[:1] == ["$var"]}
        next(line for line in lines if line.startswith("$end"))  # Past the first values.
        seen = Counter(takewhile("$dumpoff\n".__ne__, lines))
    return Counter({net: seen[f"0{code}\n"] + seen[f"1{code}\n"] for net, code in codes.items()})


def _rounded(value: float) -> float:
    """The value to two significant digits, so that cached table lookups are reused."""
    return float(f"{value:.2g}")
