"""From conductances to weights: directly on ideal wires, or through the network of real ones."""

import numpy as np

from crossbar.devices import mapping
from crossbar.devices.models import Device
from crossbar.faults.transients import Hits
from crossbar.jit import Floats
from crossbar.wires.compensation import Span, WireCompensation
from crossbar.wires.settings import WiresConfig, paired
from crossbar.wires.solver import ResistiveNetwork


class IdealWiring:
    """Wires with no resistance. Columns are physical ones, so the spares follow the others."""

    def __init__(self, device: Device, columns: int) -> None:
        self._device = device
        #: The gain of each column's amplifier, and how much of its devices' noise shows behind it.
        self.gains: Floats = np.ones(columns)
        self.device_gains: Floats = self.gains
        #: False if programming against the wires did not reach the weights.
        self.is_settled = True

    def aimed(self, weights: Floats) -> Floats:
        """The weights to set the devices to, for the matrix that the array was made with."""
        return weights

    def aim_column(self, column: int, weights: Floats) -> Floats:
        """The weights to set a column's devices to, when it is programmed anew."""
        return weights

    def give_up(self, column: int) -> None:
        """A column is no longer read."""

    def in_circuit(self, pairs: Floats) -> Floats:
        return pairs

    def weights(self, pairs: Floats, *, faulty: bool) -> Floats:
        return mapping.weights_of(pairs, self._device)

    def transient_errors(self, hits: Hits, short_us: float, healthy: Floats) -> Floats:
        """hits × columns. It follows the latest call of `weights` with the faults."""
        each = np.arange(len(hits.reads))
        extra = np.zeros((2, len(each)))
        extra[hits.polarities, each] = short_us - healthy[hits.polarities, hits.rows, hits.columns]
        errors = np.zeros((len(each), len(self.gains)))
        sizes = mapping.weights_of(extra, self._device)
        errors[each, hits.columns] = sizes * hits.inputs[each, hits.rows]
        return errors

    def expected(self, pairs: Floats) -> Floats:
        """`weights`, for conductances that were predicted."""
        return mapping.weights_of(pairs, self._device)

    def sensitivity(self, rows: int) -> Floats:
        """How much of a change in a device's level shows in its weight."""
        return np.ones((rows, len(self.gains)))


class RealWiring(IdealWiring):
    """Wires with resistance, and their compensation."""

    def __init__(
        self, device: Device, weights: Floats, spares: int, wires: WiresConfig, stuck: Floats | None
    ) -> None:
        super().__init__(device, weights.shape[1] + spares)
        span = Span(device.g_min_us, device.g_max_us)
        self._follow(WireCompensation.of(weights, spares, span, wires, stuck))
        self._network: ResistiveNetwork | None = None

    def _follow(self, design: WireCompensation) -> None:
        self._design, self.gains, self.is_settled = design, design.gains, design.is_settled
        self.device_gains = design.gains * np.sqrt((design.attenuation**2).mean(axis=0))

    def aimed(self, weights: Floats) -> Floats:
        return self._design.aimed[:, : weights.shape[1]]

    def aim_column(self, column: int, weights: Floats) -> Floats:
        self._follow(self._design.holding(weights[:, None], slice(column, column + 1)))
        return self._design.aimed[:, column]

    def give_up(self, column: int) -> None:
        self._design = self._design.without(column)

    def in_circuit(self, pairs: Floats) -> Floats:
        return pairs * self._design.in_use

    def weights(self, pairs: Floats, *, faulty: bool) -> Floats:
        network = self._design.network(pairs)
        self._network = network if faulty else self._network
        return self._design.weights_of(network)

    def transient_errors(self, hits: Hits, short_us: float, healthy: Floats) -> Floats:
        assert self._network
        columns = 2 * hits.columns + hits.polarities
        currents = self._network.changes(hits.rows, columns, short_us, hits.inputs)
        return mapping.weights_of(paired(currents), self._device) * self.gains

    def expected(self, pairs: Floats) -> Floats:
        return self._design.expected(pairs)

    def sensitivity(self, rows: int) -> Floats:
        return self._design.attenuation * self.gains
