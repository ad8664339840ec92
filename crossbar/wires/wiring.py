"""From conductances to weights: directly on ideal wires, or through the network of real ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from crossbar.devices.mapping import CheckedMapping
from crossbar.devices.models import Device
from crossbar.faults.transients import Hits
from crossbar.jit import Floats
from crossbar.wires.compensation import Span, WireCompensation
from crossbar.wires.settings import WiresConfig, side_by_side
from crossbar.wires.solver import ResistiveNetwork, wire_by_wire

# A device that has changed by more than so many times g_max is solved for exactly.
_LARGE_CHANGE = 4.0
# The parts of a design that change after the first programming.
_CHANGING = ("aimed", "gains", "in_use", "attenuation", "is_settled")


class IdealWiring:
    """Wires with no resistance. Columns are physical ones, so the spares follow the others."""

    def __init__(self, device: Device, mapping: CheckedMapping, columns: int) -> None:
        self._device = device
        self._mapping = mapping
        #: The gain of each column's amplifier, and the factor on its read noise after IR drop.
        self.gains: Floats = np.ones(columns)
        self.device_gains: Floats = self.gains
        #: False if compensating for IR drop by programming did not converge.
        self.is_settled = True

    def aimed(self, weights: Floats) -> Floats:
        """The weights to set the devices to, for the matrix that the array was made with."""
        return weights

    def aim_column(self, column: int, weights: Floats) -> Floats:
        """The weights to set a column's devices to, when it is programmed anew."""
        return weights

    def aim_cells(self, cells: Any, weights: Floats) -> Floats:
        """The weights to set some cells' devices to. `cells` indexes rows × columns."""
        return weights

    def note_aimed(self, cells: Any, aimed: Floats) -> None:
        """Record the weights to which some cells' devices were just set."""

    def response(self, cells: Any) -> tuple[Any, Any]:
        """The predicted offset and slope: a cell that is set to w reads as offset + slope · w."""
        return 0.0, 1.0

    def give_up(self, column: int) -> None:
        """Switch off a column that is no longer read, so that it loads no row."""

    def history(self) -> Any:
        """What rewriting and spares have changed in the compensation, as plain data."""

    def resume(self, history: Any) -> None:
        """Restore a `history`."""

    def in_circuit(self, conductances: Floats) -> Floats:
        """The conductances, with zeros in the columns that are switched off."""
        return conductances

    def weights(self, conductances: Floats, *, faulty: bool) -> Floats:
        """The analog weights. `faulty` says that `conductances` has all of the array's faults."""
        return self._mapping.analog_weights(conductances, self._device)

    def approximate_weights(self, conductances: Floats) -> Floats:
        """`weights`, as a quick update of its latest call with `faulty`."""
        return self._mapping.analog_weights(conductances, self._device)

    def transient_errors(self, hits: Hits, short_us: Floats, healthy: Floats) -> Floats:
        """The output errors of transient shorts, as hits × columns.

        Call `weights` with `faulty` first, since resistive wires reuse its solution.
        """
        index = np.arange(len(hits.reads))
        extra = np.zeros((self._mapping.devices, len(index)))
        extra[hits.devices, index] = short_us - healthy[hits.devices, hits.rows, hits.columns]
        errors = np.zeros((len(index), len(self.gains)))
        sizes = self._mapping.analog_weights(extra, self._device)
        errors[index, hits.columns] = sizes * hits.inputs[index, hits.rows]
        return errors

    def expected(self, conductances: Floats) -> Floats:
        """`weights`, for conductances that were predicted."""
        return self._mapping.analog_weights(conductances, self._device)

    def sensitivity(self, rows: int) -> Floats:
        """Each cell's sensitivity under IR drop, relative to that with ideal wires."""
        return np.ones((rows, len(self.gains)))


class RealWiring(IdealWiring):
    """Wires with resistance, and the compensation of their IR drop."""

    def __init__(
        self,
        device: Device,
        mapping: CheckedMapping,
        weights: Floats,
        spares: int,
        wires: WiresConfig,
        stuck: Floats | None,
    ) -> None:
        super().__init__(device, mapping, weights.shape[1] + spares)
        span = Span(device.g_min_us, device.g_max_us)
        self._follow(WireCompensation.of(weights, spares, span, mapping, wires, stuck))
        #: A history holds only what has changed since this.
        self._first_design = self._design
        self._network: ResistiveNetwork | None = None
        #: The conductances of that network, and what `wire_by_wire` leaves out of its transfer.
        self._solved: Floats | None = None
        self._left_out: Floats | None = None

    def _follow(self, design: WireCompensation) -> None:
        self._design = design
        self.gains = design.gains
        self.is_settled = design.is_settled
        self._response: Floats | None = None
        self.device_gains = design.gains * np.sqrt((design.attenuation**2).mean(axis=0))

    def aimed(self, weights: Floats) -> Floats:
        return self._design.aimed[:, : weights.shape[1]]

    def aim_column(self, column: int, weights: Floats) -> Floats:
        self._follow(self._design.holding(weights[:, None], slice(column, column + 1)))
        return self._design.aimed[:, column]

    def aim_cells(self, cells: Any, weights: Floats) -> Floats:
        if self._design.wires.compensation != "program":
            return weights
        offsets, slopes = self.response(cells)
        aimed: Floats = (weights - offsets) / slopes
        return aimed

    def note_aimed(self, cells: Any, aimed: Floats) -> None:
        self.response(cells)  # Cache it now, so that it stays that of the first programming.
        self._design = replace(self._design, aimed=self._design.aimed.copy())
        self._design.aimed[cells] = aimed

    def response(self, cells: Any) -> tuple[Any, Any]:
        """Offsets and slopes, fitted by row and by column, as a controller would store them."""
        design = self._design
        if self._response is None:
            conductances = self._mapping.targets(design.aimed, design.span, None, design.stuck)
            slopes = self.sensitivity(len(design.aimed))
            by_column = slopes.mean(axis=0)
            slopes = np.outer((slopes / by_column).mean(axis=1), by_column)
            rest = (
                design.expected(conductances)
                - slopes * self._mapping.analog_weights(conductances, design.span)
            ) * design.in_use
            by_column = rest.mean(axis=0)
            offsets = (rest - by_column).mean(axis=1, keepdims=True) + by_column
            offsets += (slopes - 1) * self._mapping.offset(design.span)
            self._response = np.array([offsets, slopes])
        return self._response[0][cells], self._response[1][cells]

    def give_up(self, column: int) -> None:
        self._design = self._design.without(column)

    def history(self) -> Any:
        changed = {
            name: getattr(self._design, name)
            for name in _CHANGING
            if getattr(self._design, name) is not getattr(self._first_design, name)
        }
        return {"design": changed, "response": self._response}

    def resume(self, history: Any) -> None:
        if isinstance(history, dict):
            self._follow(replace(self._first_design, **history["design"]))
            self._response = history["response"]
        elif history:  # Release 0.3.0 saved these two.
            aimed, self._response = history
            self._design = replace(self._design, aimed=aimed)

    def in_circuit(self, conductances: Floats) -> Floats:
        return conductances * self._design.in_use

    def weights(self, conductances: Floats, *, faulty: bool) -> Floats:
        network = self._design.network(conductances)
        if faulty:
            self._network = network
            self._left_out = None
            self._solved = side_by_side(self.in_circuit(conductances))
        return self._design.sensed(network.transfer)

    def has_solved(self, conductances: Floats) -> bool:
        """Whether the latest exact solution is that of these conductances."""
        solved = self._solved
        return solved is not None and np.array_equal(
            solved, side_by_side(self.in_circuit(conductances))
        )

    def approximate_weights(self, conductances: Floats) -> Floats:
        grid = side_by_side(self.in_circuit(conductances))
        wires = self._design.wires
        large = _LARGE_CHANGE * self._device.g_max_us
        if not self._network or self._solved is None or np.abs(grid - self._solved).max() > large:
            return self.weights(conductances, faulty=True)
        if self._left_out is None:
            self._left_out = self._network.transfer - wire_by_wire(self._solved, wires)
        transfer = wire_by_wire(grid, wires) + self._left_out
        return self._design.sensed(transfer)

    def transient_errors(self, hits: Hits, short_us: Floats, healthy: Floats) -> Floats:
        assert self._network
        columns = self._mapping.devices * hits.columns + hits.devices
        currents = self._network.changes(hits.rows, columns, short_us, hits.inputs)
        return self._design.sensed(currents)

    def expected(self, conductances: Floats) -> Floats:
        return self._design.expected(conductances)

    def sensitivity(self, rows: int) -> Floats:
        return self._design.attenuation * self.gains
