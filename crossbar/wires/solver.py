"""The exact solver of an array with resistive wires.

A column's wire is a ladder, so it reduces to an admittance Y between the row wires. Sweeping from
the far column to the drivers, each segment of the row wires folds in as A = (I + r·S)⁻¹, where S is
all that lies beyond it. That gives the currents for every input at once, exactly, in about rows³ ·
columns operations. Conductances are in µS and resistances in MΩ, so currents are in µA.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from crossbar.jit import Floats, kernel
from crossbar.wires.settings import WiresConfig

_HITS_AT_ONCE = 128


class _Ladders(NamedTuple):
    """Parallel wires, each with its terminal after its last node. All are nodes × wires."""

    #: The voltage at a node over that at the next one, or at the terminal, when that is driven.
    steps: Floats
    #: The impedance from a node to ground.
    impedances: Floats

    @classmethod
    def of(cls, loads: Floats, segment: float, terminal: float) -> "_Ladders":
        behind, ahead = loads.copy(), np.full_like(loads, segment + terminal)
        for node in range(1, len(loads)):
            behind[node] += behind[node - 1] / (1 + segment * behind[node - 1])
            ahead[-1 - node] = segment + ahead[-node] / (1 + loads[-node] * ahead[-node])
        steps = 1 / (1 + segment * behind)
        steps[-1] = 1 / (1 + (segment + terminal) * behind[-1])
        return cls(steps, ahead / (1 + ahead * behind))

    @property
    def reach(self) -> Floats:
        """The share of a current into a node that arrives at the terminal."""
        return np.cumprod(self.steps[::-1], axis=0)[::-1]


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
        self._ladders = _Ladders.of(self._grid, *self._column)

    @cached_property
    def transfer(self) -> Floats:
        """The conductances that would give the same currents with ideal wires."""
        sensed = np.asfortranarray(self._grid * self._ladders.reach)
        for column, step in self._sweep():
            sensed[:, column:] = blas.dgemm(1.0, step, sensed[:, column:])
        return self._upright(sensed)

    def attenuation(self) -> Floats:
        """About how much of a change in each device shows in its own entry of `transfer`.

        It takes each wire alone, and so leaves out the currents that sneak through other devices.
        """
        along_rows = _flipped(_Ladders.of(_flipped(self._grid), *self._row).reach)
        direct: Floats = self._upright(along_rows * self._ladders.reach)
        direct *= (1 - self._access * self._devices) ** 2
        return direct

    def changes(
        self, rows: NDArray[np.int64], columns: NDArray[np.int64], to_us: float, volts: Floats
    ) -> Floats:
        """For each read of `volts`: what its currents gain if one device changes to `to_us`.

        That is an update of rank one, by the formula of Sherman and Morrison.
        """
        extra = self._with_access(np.float64(to_us)) - self._devices[rows, columns]
        gains = np.empty((len(rows), self._devices.shape[1]))
        for start in range(0, len(rows), _HITS_AT_ONCE):
            part = slice(start, start + _HITS_AT_ONCE)
            if self._turned:
                last_row, last_column = np.array(self._devices.shape) - 1
                sensed, driven, own = self._responses(
                    last_column - columns[part], last_row - rows[part]
                )
                driven, sensed = -driven[::-1], -sensed[::-1]
            else:
                driven, sensed, own = self._responses(rows[part], columns[part])
            across = -np.einsum("ij,ji->i", volts[part], driven)
            gains[part] = (sensed * extra[part] * across / (1 + extra[part] * own)).T
        return gains

    def _responses(
        self, rows: NDArray[np.int64], columns: NDArray[np.int64]
    ) -> tuple[Floats, Floats, Floats]:
        """For 1 µA past each device: the currents into the drivers and the sense amplifiers, and
        the voltage that it takes."""
        steps, (height, width) = _kept_steps(self), self._grid.shape
        reach, hits = self._ladders.reach, np.arange(len(rows))
        sources = np.zeros((width, height, len(rows)))
        for hit, (row, column) in enumerate(zip(rows, columns, strict=True)):
            volts = _spread(
                self._ladders.steps[:, column], self._ladders.impedances[:, column], row
            )
            sources[column, :, hit] = self._grid[:, column] * volts
            sources[column, row, hit] -= 1
        pushed = sources[columns, :, hits]
        for column in range(width - 1, 0, -1):
            sources[column - 1] += steps[column] @ sources[column]
        driven, volts = steps[0] @ sources[0], np.zeros((height, len(rows)))
        for column in range(width):  # Each source gives way to the row voltages at its column.
            sources[column] = volts = steps[column] @ (
                volts + self._before(column) * sources[column]
            )
        sensed = np.einsum("ij,jik->jk", self._grid * reach, sources)
        sensed[columns, hits] += reach[rows, columns]
        own = (pushed * sources[columns, :, hits]).sum(axis=1)
        return driven, sensed, own + self._ladders.impedances[rows, columns]

    def _sweep(self) -> Iterator[tuple[int, Floats]]:
        """From the far column on: the matrix that gives its row voltages from those before it."""
        height, width = self._grid.shape
        beyond = np.zeros((height, height), order="F")
        parts = [np.ascontiguousarray(part.T) for part in (self._grid, *self._ladders)]
        for column in range(width - 1, -1, -1):
            system = np.empty_like(beyond)
            loads, steps, impedances = (part[column] for part in parts)
            _add_column(loads, steps, impedances, self._before(column), beyond.T, system.T)
            factor = lapack.dpotrf(system, overwrite_a=True, clean=False)[0]
            step = lapack.dpotri(factor, overwrite_c=True)[0]
            _mirror(step.T)
            beyond = blas.dgemm(1.0, step, beyond)
            yield column, step

    def _before(self, column: int) -> float:
        """The resistance of a row wire just before a column."""
        return float(self._row[0] if column else self._row.sum())

    def _with_access(self, conductances: Any) -> Floats:
        in_series: Floats = conductances / (1 + self._access * conductances)
        return in_series

    def _upright(self, grid: Floats) -> Floats:
        return _flipped(grid) if self._turned else grid


def wire_by_wire(conductances: Floats, wires: WiresConfig) -> Floats:
    """About `ResistiveNetwork.transfer`, in a thousandth of its time: each wire is taken alone."""
    devices = conductances / (1 + 1e-6 * wires.access_ohm * conductances)
    turned = np.ascontiguousarray(_flipped(devices))
    along_rows = _flipped(_reach(turned, 1e-6 * wires.row_ohm, 1e-6 * wires.driver_ohm))
    devices *= _reach(devices, 1e-6 * wires.column_ohm, 1e-6 * wires.sense_ohm)
    devices *= along_rows
    return devices


@kernel()
def _reach(loads: Floats, segment: float, terminal: float) -> Floats:
    """As `_Ladders.reach`."""
    (nodes, wires), steps = loads.shape, np.empty(loads.shape)
    behind = np.zeros(wires)
    for node in range(nodes):
        ahead = segment + terminal if node == nodes - 1 else segment
        for wire in range(wires):
            admittance = behind[wire] + loads[node, wire]
            steps[node, wire] = step = 1 / (1 + ahead * admittance)
            behind[wire] = admittance * step
    for node in range(nodes - 2, -1, -1):
        for wire in range(wires):
            steps[node, wire] *= steps[node + 1, wire]
    return steps


def _flipped(grid: Floats) -> Floats:
    """The array as seen from its sense amplifiers: they are then the drivers."""
    return grid[::-1, ::-1].T


@lru_cache(maxsize=2)
def _kept_steps(network: ResistiveNetwork) -> list[Floats]:
    """Only for the latest networks, since these take rows times the memory of the array."""
    return [step for _, step in network._sweep()][::-1]


def _spread(steps: Floats, impedances: Floats, node: int) -> Floats:
    """The voltages along one ladder, for 1 µA into a node."""
    behind = np.cumprod(steps[:node][::-1])[::-1] * impedances[node]
    ahead = np.cumprod(steps[node:-1]) * impedances[node + 1 :]
    return np.concatenate([behind, [impedances[node]], ahead])


@kernel()
def _add_column(
    loads: Floats, steps: Floats, impedances: Floats, segment: float, beyond: Floats, system: Floats
) -> None:
    """Add a column's admittance to `beyond`, and set `system` to I + segment · `beyond`."""
    currents = np.zeros(len(loads))
    for node in range(len(loads)):
        currents[node] = loads[node]
        volts = loads[node] * impedances[node]
        beyond[node, node] += loads[node]
        for other in range(node + 1):
            beyond[node, other] -= volts * currents[other]
            system[node, other] = segment * beyond[node, other]
            currents[other] *= steps[node]
        system[node, node] += 1
    _mirror(beyond)


@kernel()
def _mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper one."""
    for row in range(len(matrix)):
        for column in range(row):
            matrix[column, row] = matrix[row, column]
