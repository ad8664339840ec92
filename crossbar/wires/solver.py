"""The exact solver of an array with resistive wires.

Given the voltages of the row wires at the far column, Kirchhoff's laws give those at each nearer
column in turn, since a column's wire is a ladder that takes one pass to solve. Doing that for each
row's voltage alone is **marching** (Bank and Rose, SIAM J. Numer. Anal. 1977). One linear solve at
the drivers then gives the currents for every input at once, in about rows² · columns operations.

The voltages grow on the way, and the rounding errors with them. So wherever they could have grown
too far, the voltages at that column become the new unknowns.

Conductances are in µS and resistances in MΩ, so currents are in µA.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.wires.settings import WiresConfig

Places = NDArray[np.int64]

_HITS_AT_ONCE = 256
# The growth that one leg of the march may have. It costs as many digits as it has.
_MOST_GROWTH = 100.0


class ResistiveNetwork:
    """The devices and the wires as one circuit. `conductances` is rows × physical columns."""

    def __init__(self, conductances: Floats, wires: WiresConfig) -> None:
        self._access = 1e-6 * wires.access_ohm
        self._devices = self._with_access(conductances)
        lines = [(wires.row_ohm, wires.driver_ohm), (wires.column_ohm, wires.sense_ohm)]
        # The network is reciprocal, so a tall array is solved on its side, which costs less.
        self._turned = conductances.shape[0] > conductances.shape[1]
        self._row, self._column = 1e-6 * np.array(lines[::-1] if self._turned else lines)
        self._grid = np.ascontiguousarray(self._upright(self._devices))

    @cached_property
    def transfer(self) -> Floats:
        """The conductances that would give the same currents with ideal wires."""
        nowhere = np.empty(0, np.int64)
        return self._upright(self._solve(nowhere, nowhere).T)

    def attenuation(self) -> Floats:
        """Each device's approximate sensitivity: the slope of its entry of `transfer` in it.

        It takes each wire alone, and so leaves out the currents that sneak through other devices.
        """
        direct = self._upright(_along_both_wires(self._grid, self._row, self._column))
        direct *= (1 - self._access * self._devices) ** 2
        return direct

    def changes(
        self, rows: Places, columns: Places, to_us: float | Floats, volts: Floats
    ) -> Floats:
        """For each read of `volts`: what its currents gain if one device changes to `to_us`.

        That is an update of rank one, by the formula of Sherman and Morrison.
        """
        extra = self._with_access(np.asarray(to_us, np.float64)) - self._devices[rows, columns]
        height, width = self._grid.shape
        if self._turned:
            rows, columns = height - 1 - columns, width - 1 - rows
        gains = np.empty((len(rows), self._devices.shape[1]))
        for start in range(0, len(rows), _HITS_AT_ONCE):
            part = slice(start, start + _HITS_AT_ONCE)
            effects = self._solve(rows[part].astype(np.int64), columns[part].astype(np.int64))
            per_volt, sensed = effects[width:, :height], effects[:width, height:].T
            if self._turned:  # By reciprocity, the two change places.
                per_volt, sensed = sensed[:, ::-1], per_volt[:, ::-1]
            across = np.einsum("ij,ij->i", volts[part], per_volt)
            own = effects[width:, height:].diagonal()
            gains[part] = sensed * (extra[part] * across / (1 - extra[part] * own))[:, None]
        return gains

    def _solve(self, rows: Places, columns: Places) -> Floats:
        """Effects × causes. The causes are 1 V at each driver, and then 1 µA past each of the given
        devices. The effects are each column's current, and then the voltage across each device."""
        height, width = self._grid.shape
        causes = height + len(rows)
        loads = np.ascontiguousarray(self._grid.T)
        steps = np.ascontiguousarray(_steps(self._grid, *self._column).T)
        currents = np.zeros((height, causes))
        effects = np.zeros((width + len(rows), causes))
        for far, near in self._legs():
            volts = np.eye(height, causes)
            wires = (*self._row, *self._column)
            _march(loads, steps, wires, far, near, rows, columns, volts, currents, effects)
            unknowns = np.linalg.inv(volts[:, :height])
            for known in (currents, effects[near:]):
                known[:, :height] = known[:, :height] @ unknowns
                known[:, height:] -= known[:, :height] @ volts[:, height:]
        return effects

    def _legs(self) -> Iterator[tuple[int, int]]:
        """The first and the last column of each leg of the march.

        No voltage grows faster than on one wire that is loaded with each column's largest device.
        """
        largest = self._grid.max(axis=0).tolist()
        segment = float(self._row[0])
        far = len(largest) - 1
        volts, current = 1.0, 0.0
        for column in range(far, 0, -1):
            current += largest[column] * volts
            volts += segment * current
            if volts > _MOST_GROWTH:
                yield far, column
                far = column - 1
                volts, current = 1.0, current / volts
        yield far, 0

    def _with_access(self, conductances: Any) -> Floats:
        in_series: Floats = conductances / (1 + self._access * conductances)
        return in_series

    def _upright(self, grid: Floats) -> Floats:
        return _flipped(grid) if self._turned else grid


def wire_by_wire(conductances: Floats, wires: WiresConfig) -> Floats:
    """About `ResistiveNetwork.transfer`, in far less time: each wire is taken alone."""
    devices = conductances / (1 + 1e-6 * wires.access_ohm * conductances)
    ohms = [(wires.row_ohm, wires.driver_ohm), (wires.column_ohm, wires.sense_ohm)]
    devices *= _along_both_wires(devices, *1e-6 * np.array(ohms))
    return devices


def _along_both_wires(grid: Floats, row: Floats, column: Floats) -> Floats:
    """The share of its driver's voltage that reaches each device, times the share of its current
    that reaches its amplifier. `row` and `column` are a segment's and a terminal's resistance."""
    shares = _reach(np.ascontiguousarray(grid), *column)
    shares *= _flipped(_reach(np.ascontiguousarray(_flipped(grid)), *row))
    return shares


def _flipped(grid: Floats) -> Floats:
    """The array as seen from its sense amplifiers: they are then the drivers."""
    return grid[::-1, ::-1].T


@kernel()
def _steps(loads: Floats, segment: float, terminal: float) -> Floats:
    """For parallel wires, each with its terminal after its last node: the share of a current into
    a node that goes on to the next, if that is grounded. Both arrays are nodes × wires."""
    nodes, wires = loads.shape
    steps = np.empty(loads.shape)
    behind = np.zeros(wires)
    for node in range(nodes):
        ahead = segment + terminal if node == nodes - 1 else segment
        for wire in range(wires):
            admittance = behind[wire] + loads[node, wire]
            steps[node, wire] = step = 1 / (1 + ahead * admittance)
            behind[wire] = admittance * step
    return steps


@kernel()
def _reach(loads: Floats, segment: float, terminal: float) -> Floats:
    """The share of a current into each node that arrives at the terminal."""
    shares = _steps(loads, segment, terminal)
    for node in range(len(shares) - 2, -1, -1):
        for wire in range(shares.shape[1]):
            shares[node, wire] *= shares[node + 1, wire]
    return shares


@kernel("contract")
def _march(
    loads: Floats,
    steps: Floats,
    wires: tuple[float, ...],
    far: int,
    near: int,
    rows: Places,
    columns: Places,
    volts: Floats,
    currents: Floats,
    effects: Floats,
) -> None:
    """Carry the row wires' `volts` and `currents`, which are rows × causes, past the columns from
    `far` to `near`, and enter what happens there in `effects`."""
    width, height = loads.shape
    causes = volts.shape[1]
    row_segment, driver, column_segment, sense = wires
    arriving = np.zeros((height + 1, causes))
    column_volts = np.empty(causes)
    for column in range(far, near - 1, -1):
        here = [hit for hit in range(len(rows)) if columns[hit] == column]
        # Down the column: what arrives at each node from its own device and from those above.
        for row in range(height):
            load, step = loads[column, row], steps[column, row - 1]
            for cause in range(causes):
                arriving[row + 1, cause] = load * volts[row, cause] + step * arriving[row, cause]
            for hit in here:
                if rows[hit] == row:
                    arriving[row + 1, height + hit] += 1
                    currents[row, height + hit] += 1
        for cause in range(causes):
            effects[column, cause] = steps[column, height - 1] * arriving[height, cause]
            column_volts[cause] = sense * arriving[height, cause]
        # And up again: the column's voltages, the devices' currents, and the rows' next voltages.
        before = row_segment + driver if column == 0 else row_segment
        for row in range(height - 1, -1, -1):
            load, step = loads[column, row], steps[column, row]
            for cause in range(causes):
                column_volts[cause] = step * (
                    column_volts[cause] + column_segment * arriving[row + 1, cause]
                )
            for hit in here:
                if rows[hit] == row:
                    for cause in range(causes):
                        effects[width + hit, cause] = volts[row, cause] - column_volts[cause]
            for cause in range(causes):
                currents[row, cause] += load * (volts[row, cause] - column_volts[cause])
                volts[row, cause] += before * currents[row, cause]
