"""Predict the error of an array's weights from its device model, its wires and any read-back.

It never looks at the devices' true conductances.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossbar.array.data_sheet import DataSheet, StaticError
from crossbar.array.offset import DigitalOffset
from crossbar.faults.routing import Routing
from crossbar.jit import Floats
from crossbar.wires.wiring import IdealWiring, RealWiring


class ReadBack(NamedTuple):
    """What is known of an array's weights from reading them back.

    The first columns of `matrix` were measured, each with its `variance`. `means` and `variances`
    are those of every weight's error, as they were expected then.
    """

    matrix: Floats
    #: The physical columns that were `sensed` then.
    physical: NDArray[np.int64]
    variance: Floats
    means: Floats
    variances: Floats


@dataclass(frozen=True)
class Forecast:
    """Predicts an array's static error from what its controller knows."""

    sheet: DataSheet
    routing: Routing
    wiring: IdealWiring
    stuck: Floats | None
    output_gains: Floats
    offset: DigitalOffset

    def static_error(self, matrix: Floats, known: ReadBack | None) -> StaticError:
        """The predicted error of `matrix`. After a read-back, it is relative to what was read."""
        shares_errors = self.routing.offset_column is not None and not self.sheet.is_exact
        is_plain = self.stuck is None and not isinstance(self.wiring, RealWiring)
        if is_plain and not (known or shares_errors):
            return self.sheet.static_error(matrix)
        means, variances, offset_variances = self._errors(matrix)
        if known:
            offset_variances = None  # What was read back has the offset column's error in it.
            # A column that has moved since was programmed anew.
            is_unmoved = ~self.routing.reached(self.routing.sensed != known.physical)
            measured = np.flatnonzero(is_unmoved[: len(known.variance)])
            means_now, variances_now = (part[:, measured] for part in self.errors(known.matrix))
            growth = (variances_now - known.variances[:, measured]).clip(min=0)
            means[:, measured] = means_now - known.means[:, measured]
            variances[:, measured] = known.variance[measured] + growth
        static = StaticError.of(means * self.routing.connected, variances * self.routing.connected)
        return replace(static, offset_variances=offset_variances)

    def errors(self, matrix: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each weight's error."""
        return self._errors(matrix)[:2]

    def _errors(self, matrix: Floats) -> tuple[Floats, Floats, Floats | None]:
        """`errors`, and for each row the part of the variances that is an offset column's."""
        routing = self.routing
        wiring = self.wiring
        stored = routing.physical_weights(matrix, width=len(wiring.gains))
        conductances, variances = self.sheet.cells(wiring.aimed(stored), self.stuck)
        analog = routing.logical_weights(wiring.expected(conductances)) * self.output_gains
        means = self.offset.weights_of(analog) - matrix
        variances = variances * wiring.sensitivity(len(matrix)) ** 2
        if routing.offset_column is None:
            return means, routing.gathered(variances), None
        shared = routing.in_offset_column(variances)
        return means, routing.gathered(variances) + shared[:, None], shared
