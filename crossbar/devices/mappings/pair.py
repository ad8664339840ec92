"""The one-sided differential pair."""

from dataclasses import dataclass

import numpy as np

from crossbar.devices.mapping import CheckedMapping, on_levels
from crossbar.devices.models import Range
from crossbar.jit import Floats


@dataclass(frozen=True)
class OneSidedPair:
    """The device of the weight's sign holds its magnitude, and the other rests at g_min.

    >>> OneSidedPair().conductances(np.array([0.25, -1.0]))
    array([[0.25, 0.  ],
           [0.  , 1.  ]])
    """

    def conductances(self, weights: Floats) -> Floats:
        return np.stack([weights.clip(min=0), (-weights).clip(min=0)])

    def weights(self, conductances: Floats) -> Floats:
        weights: Floats = conductances[0] - conductances[1]
        return weights


class _CheckedPair(CheckedMapping):
    """The pair's closed forms, which are quicker than the general ones and need no checks."""

    is_pair = True

    def analog_weights(self, conductances: Floats, device: Range) -> Floats:
        weights: Floats = (conductances[0] - conductances[1]) / self.unit_us(device)
        return weights

    def summed_variances(self, variances: Floats) -> Floats:
        summed: Floats = variances.sum(axis=0)
        return summed

    def sensitivities(self, weights: Floats, by_device: Floats) -> Floats:
        active: Floats = np.where(weights < 0, by_device[1], by_device[0])
        return active

    def _normalised_targets(
        self, weights: Floats, levels: int | None, stuck: Floats | None
    ) -> Floats:
        targets = self.rule.conductances(weights)
        if stuck is None:
            return on_levels(targets, levels)
        compensating = np.stack([stuck[1] + weights, stuck[0] - weights]).clip(0, 1)
        targets = on_levels(np.where(np.isnan(compensating), targets, compensating), levels)
        return np.where(np.isnan(stuck), targets, stuck)


#: For the code that is derived for this mapping alone. It has no offset.
PAIR: CheckedMapping = _CheckedPair(OneSidedPair(), coefficients=(1.0, -1.0), shipped_as="pair")
