"""An array as a SPICE netlist, for one input vector."""

from collections.abc import Iterator

import numpy as np

from crossbar.jit import Floats
from crossbar.wires.settings import WiresConfig


def netlist(
    conductances: Floats, volts: Floats, wires: WiresConfig, pairs: list[int], per_ampere: Floats
) -> str:
    """The SPICE text of an array. `conductances` is rows × physical columns, in µS.

    Output j is the current of the pair `pairs[j]`, times `per_ampere[j]`.
    """
    rows, columns = conductances.shape
    lines = [f"* A crossbar of {rows} rows and {columns} physical columns"]
    lines += [
        f"* output {j} = {float(per_ampere[j])!r} * (i(Vout{2 * pair}) - i(Vout{2 * pair + 1}))"
        for j, pair in enumerate(pairs)
    ]
    lines += [f"Vin{row} in{row} 0 DC {volt!r}" for row, volt in enumerate(volts.tolist())]
    lines += [f"Vout{column} out{column} 0 DC 0" for column in range(columns)]
    on_rows = [
        list(
            _wire(
                lines,
                f"in{i}",
                (f"r{i}_{j}" for j in range(columns)),
                wires.row_ohm,
                wires.driver_ohm,
            )
        )
        for i in range(rows)
    ]
    on_columns = [
        list(
            _wire(
                lines,
                f"out{j}",
                (f"c{i}_{j}" for i in reversed(range(rows))),
                wires.column_ohm,
                wires.sense_ohm,
            )
        )[::-1]
        for j in range(columns)
    ]
    for i, j in np.argwhere(conductances).tolist():  # An open device is left out.
        ohms = 1e6 / float(conductances[i, j]) + wires.access_ohm
        lines.append(f"Rd{i}_{j} {on_rows[i][j]} {on_columns[j][i]} {ohms!r}")
    return "\n".join([*lines, ".op", ".end", ""])


def _wire(
    lines: list[str], terminal: str, nodes: Iterator[str], segment_ohm: float, terminal_ohm: float
) -> Iterator[str]:
    """Add a wire's resistors, and yield the node at each device. SPICE has no resistor of 0 Ω."""
    reached = terminal
    ohms = terminal_ohm + segment_ohm
    for node in nodes:
        if ohms:
            lines.append(f"R{node} {reached} {node} {ohms!r}")
            reached = node
        ohms = segment_ohm
        yield reached
