"""An array as a SPICE netlist, for one input vector."""

from collections.abc import Iterator, Mapping

import numpy as np

from crossbar.jit import Floats
from crossbar.wires.settings import WiresConfig


def output_formula(per_ampere: Mapping[int, float], factors: Floats, offset: float) -> str:
    """How an output follows from the currents of columns of cells, whose devices lie side by side.

    `per_ampere` has the factor on the output's own column of cells, and on any offset column.
    `factors` has one for each device's current. `offset` goes with the sum of the rows' voltages.
    """
    parts = [
        f"{scale!r} * ({_signed_sum(column, factors)})" for column, scale in per_ampere.items()
    ]
    if offset:
        parts.append(f"{-offset!r} * (the sum of all Vin)")
    return " + ".join(parts).replace("+ -", "- ")


def _signed_sum(column: int, factors: Floats) -> str:
    terms = []
    for line, factor in enumerate(factors.tolist(), start=column * len(factors)):
        size = "" if abs(factor) == 1 else f"{abs(factor)!r} * "
        terms.append(f"{'+' if factor > 0 else '-'} {size}i(Vout{line})")
    return " ".join(terms).removeprefix("+ ")


def netlist(conductances: Floats, volts: Floats, wires: WiresConfig, outputs: list[str]) -> str:
    """The SPICE text of an array. `conductances` is rows × physical columns, in µS.

    `outputs` has each output's formula, which is written as a comment.
    """
    rows, columns = conductances.shape
    lines = [f"* A crossbar of {rows} rows and {columns} physical columns"]
    lines += [f"* output {j} = {formula}" for j, formula in enumerate(outputs)]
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
