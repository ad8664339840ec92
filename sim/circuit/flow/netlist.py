"""A circuit as a list of library cells, and the nets between them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sim.circuit.flow.liberty import Library
from sim.errors import InputError

#: The placeholder cell for a clock gate, which stops the clock of a register that is not loading.
#: It is charged as one flip-flop of the library.
CLOCK_GATE = "clock_gate"
_CONSTANTS = {"0": "1'b0", "1": "1'b1", "x": "1'b0", "z": "1'b0"}


class Instance(NamedTuple):
    """One cell, with the net at each of its pins."""

    cell: str
    nets: Mapping[str, str]


@dataclass(frozen=True)
class Netlist:
    """A flat module of a library's cells."""

    name: str
    library: Library
    #: Each port's direction, and its nets from the lowest bit up.
    ports: dict[str, tuple[str, list[str]]]
    instances: list[Instance]
    #: The gated clock for each net that enables one.
    gated_clocks: dict[str, str]

    @classmethod
    def of(cls, name: str, yosys_json: Mapping[str, Any], library: Library) -> Netlist:
        """Read Yosys's JSON netlist, and merge the clock gates that have the same enable."""
        module = yosys_json["modules"][name]
        yosys_cells = [
            Instance(cell["type"], {pin: _net(bit) for pin, (bit,) in cell["connections"].items()})
            for cell in module["cells"].values()
        ]
        if unknown := {cell for cell, _ in yosys_cells} - {*library.cells, CLOCK_GATE}:
            raise InputError(f"{library.path}: the library has no cell for {min(unknown)}")
        clocks: dict[str, str] = {}
        gates = [nets for cell, nets in yosys_cells if cell == CLOCK_GATE]
        merged = {nets["GCLK"]: clocks.setdefault(nets["EN"], nets["GCLK"]) for nets in gates}
        instances = [
            Instance(cell, {pin: merged.get(net, net) for pin, net in nets.items()})
            for cell, nets in yosys_cells
            if cell != CLOCK_GATE
        ]
        ports = {
            port: (each["direction"], list(map(_net, each["bits"])))
            for port, each in module["ports"].items()
        }
        for enable in clocks:
            flip_flop, clock, data = library.flip_flop
            instances.append(Instance(flip_flop, {clock: ports["clk"][1][0], data: enable}))
        return cls(name, library, ports, instances, clocks)

    @property
    def clock(self) -> str:
        return self.ports["clk"][1][0]

    @property
    def area(self) -> float:
        return sum(count * self.library.area(cell) for cell, count in self._counts.items())

    @property
    def leakage_mw(self) -> float:
        return sum(count * self.library.leakage_mw(cell) for cell, count in self._counts.items())

    def verilog(self, body: Iterable[str], inputs_ns: float = 0.0) -> str:
        """The text of a module with these ports and nets, around the lines of `body`.

        All inputs except the clock are delayed by `inputs_ns`.
        """
        return "\n".join([*self._heading(inputs_ns), *body, "endmodule", ""])

    def _heading(self, inputs_ns: float) -> Iterator[str]:
        yield f"module {self.name}({', '.join(self.ports)});"
        nets = {net for _, members in self.instances for net in members.values()}
        nets |= {net for _, members in self.ports.values() for net in members}
        yield from (f"wire {net};" for net in sorted(nets - {*_CONSTANTS.values()}))
        for port, (direction, members) in self.ports.items():
            yield f"{direction} [{len(members) - 1}:0] {port};"
            delay = f"#{inputs_ns:.3f} " if inputs_ns and port != "clk" else ""
            for bit, net in enumerate(members):
                if direction == "output":
                    yield f"assign {port}[{bit}] = {net};"
                else:
                    yield f"assign {delay}{net} = {port}[{bit}];"

    @property
    def _counts(self) -> Counter[str]:
        return Counter(cell for cell, _ in self.instances)


def instantiated(index: int, cell: str, nets: Mapping[str, str]) -> str:
    """One cell as a line of Verilog."""
    return f"{cell} cell{index}({', '.join(f'.{pin}({net})' for pin, net in nets.items())});"


def _net(bit: int | str) -> str:
    return _CONSTANTS[bit] if isinstance(bit, str) else f"n{bit}"
