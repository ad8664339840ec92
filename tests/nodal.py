"""An array with its wires by plain nodal analysis: one unknown for each node, and a sparse LU."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def nodal_currents(conductances_us, volts, *, ordering="COLAMD", **ohms):
    """reads × physical columns, in µA. `row_ohm` and `column_ohm` must be above 0."""
    rows, columns = conductances_us.shape
    on_row = np.arange(rows * columns).reshape(rows, columns)
    on_column, size = on_row + on_row.size, 2 * on_row.size
    devices = conductances_us / (1 + 1e-6 * ohms.get("access_ohm", 0) * conductances_us)
    branches = [
        (on_row, on_column, devices),
        (on_row[:, :-1], on_row[:, 1:], 1e6 / ohms["row_ohm"]),
        (on_column[:-1], on_column[1:], 1e6 / ohms["column_ohm"]),
    ]
    a, b, g = np.hstack([[part.ravel() for part in np.broadcast_arrays(*x)] for x in branches])
    a, b = a.astype(int), b.astype(int)
    driver = 1e6 / (ohms["row_ohm"] + ohms.get("driver_ohm", 0))
    sense = 1e6 / (ohms["column_ohm"] + ohms.get("sense_ohm", 0))
    ends = np.r_[on_row[:, 0], on_column[-1]]
    values = np.r_[g, g, -g, -g, np.full(rows, driver), np.full(columns, sense)]
    system = sparse.csc_array((values, (np.r_[a, b, a, b, ends], np.r_[a, b, b, a, ends])))
    sources = np.zeros((size, len(volts)), order="F")
    sources[on_row[:, 0]] = driver * volts.T
    return sense * splu(system, permc_spec=ordering).solve(sources)[on_column[-1]].T
