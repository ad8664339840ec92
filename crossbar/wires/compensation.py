"""Compensation for IR drop, worked out from the intended conductances and not the true ones."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossbar.devices.mapping import CheckedMapping
from crossbar.faults.programming import shorted
from crossbar.jit import Floats
from crossbar.settings import SettingError
from crossbar.wires.settings import WiresConfig, by_device, side_by_side
from crossbar.wires.solver import ResistiveNetwork

_MOST_ROUNDS = 12
# A round that moves no weight by more than this share of the signal is the last.
_SETTLED = 2e-4
_LEAST_SIGNAL = 1e-3


class Span(NamedTuple):
    """A device's range, which is all that the compensation needs of it."""

    g_min_us: float
    g_max_us: float


@dataclass(frozen=True)
class WireCompensation:
    """The programming targets and the column gains that compensate for an array's IR drop.

    The arrays are rows × columns, spares included, or have one entry for each such column. What is
    restored is each column's analog weights, so a mapping's offset is restored with them.
    """

    wires: WiresConfig
    span: Span
    mapping: CheckedMapping
    #: The weights that the devices are set to.
    aimed: Floats
    #: The gain of each column's amplifier.
    gains: Floats
    #: False for a column that was given up. Its devices are switched off, and load no row.
    in_use: NDArray[np.bool_]
    #: About how much of a change in a device reaches its column, before the gain.
    attenuation: Floats
    #: The devices that programming has found stuck: see `crossbar.faults.programming`.
    stuck: Floats | None = None
    #: False if `compensation: program` did not converge.
    is_settled: bool = True

    @classmethod
    def of(
        cls,
        weights: Floats,
        spares: int,
        span: Span,
        mapping: CheckedMapping,
        wires: WiresConfig,
        stuck: Floats | None,
    ) -> WireCompensation:
        """The compensation for these weights. It is cached, since a campaign's chips share them."""
        if stuck is None and mapping.shipped_as:  # A user's own may change, or not hash.
            return _remembered(weights.tobytes(), len(weights), spares, span, mapping, wires)
        return _designed(weights, spares, span, mapping, wires, stuck)

    def network(self, conductances: Floats) -> ResistiveNetwork:
        return ResistiveNetwork(side_by_side(conductances * self.in_use), self.wires)

    def sensed(self, by_line: Floats) -> Floats:
        """Join the transfers or currents of each cell's physical columns, and apply the gains."""
        return self._joined(by_line) * self.gains

    def expected(self, conductances: Floats) -> Floats:
        """The analog weights for predicted conductances. They are cached, as chips share them."""
        grid = side_by_side(conductances * self.in_use)
        return self.sensed(_transfer(grid.tobytes(), len(grid), self.wires))

    def without(self, column: int) -> WireCompensation:
        return replace(self, in_use=self.in_use & (np.arange(len(self.in_use)) != column))

    def holding(self, weights: Floats, columns: slice) -> WireCompensation:
        """With these columns programmed and compensated. The others stay as they are."""
        design = self._with(columns, weights, 1.0)
        analog = weights + self.mapping.offset(self.span)
        # A cell with a stuck device may miss its weight, so it is left out of the fit.
        sound = np.tile(self.in_use[columns], (len(weights), 1))
        if self.stuck is not None:
            sound &= np.isnan(self.stuck[..., columns]).all(axis=0)
        if self.wires.compensation == "gain":
            # Least squares. A column of zeros, which has nothing to fit, gets 1 / attenuation.
            floor = 1e-3 * len(weights)
            reached = design._reached()[:, columns]
            attenuation = design.attenuation[:, columns].mean(axis=0)
            fitted = (analog * reached * sound).sum(axis=0) + floor * attenuation
            wanted = (analog**2 * sound).sum(axis=0) + floor
            return design._with(columns, weights, wanted / fitted)
        for _ in range(_MOST_ROUNDS if self.wires.compensation == "program" else 0):
            # To first order, base + α·slope gives α times the weights. α is as large as fits.
            aimed = design.aimed[:, columns]
            attenuation = design.attenuation[:, columns]
            base = aimed - design._reached()[:, columns] / attenuation
            slope = analog / attenuation
            binding = sound & (slope != 0)
            room = (1 - np.sign(slope) * base)[binding] / np.abs(slope[binding])
            signal = float(room.min(initial=1.0))
            if not signal > _LEAST_SIGNAL:
                raise SettingError(
                    "wires.compensation",
                    "these wires leave too little signal: use smaller tiles, or less resistance",
                )
            better = np.clip(base + signal * slope, -1, 1)
            design = design._with(columns, better, 1 / signal)
            step = np.abs((better - aimed) * attenuation * sound).max() / signal
            design = replace(design, is_settled=step < 25 * _SETTLED)
            if step < _SETTLED:
                break
        return design

    def _reached(self) -> Floats:
        return self._joined(self._network_for(self.aimed).transfer)

    def _joined(self, by_line: Floats) -> Floats:
        return self.mapping.analog_weights(by_device(by_line, self.mapping.devices), self.span)

    def _network_for(self, aimed: Floats) -> ResistiveNetwork:
        return self.network(self.mapping.targets(aimed, self.span, None, self.stuck))

    def _with(self, columns: slice, weights: Floats, gain: Floats | float) -> WireCompensation:
        aimed = self.aimed.copy()
        aimed[:, columns] = weights
        gains = self.gains.copy()
        gains[columns] = gain
        of_devices = by_device(self._network_for(aimed).attenuation(), self.mapping.devices)
        attenuation = self.mapping.sensitivities(aimed, of_devices).clip(min=1e-12)
        return replace(self, aimed=aimed, gains=gains, attenuation=attenuation)


@lru_cache(maxsize=64)
def _remembered(
    content: bytes, rows: int, spares: int, span: Span, mapping: CheckedMapping, wires: WiresConfig
) -> WireCompensation:
    return _designed(np.frombuffer(content).reshape(rows, -1), spares, span, mapping, wires, None)


def _designed(
    weights: Floats,
    spares: int,
    span: Span,
    mapping: CheckedMapping,
    wires: WiresConfig,
    stuck: Floats | None,
) -> WireCompensation:
    idle = np.zeros((len(weights), weights.shape[1] + spares))
    ones = np.ones(idle.shape[1])
    in_use = ones > 0 if stuck is None else ~shorted(stuck)
    blank = WireCompensation(wires, span, mapping, idle, ones, in_use, idle + 1, stuck)
    return blank.holding(weights, slice(weights.shape[1]))


@lru_cache(maxsize=64)
def _transfer(content: bytes, rows: int, wires: WiresConfig) -> Floats:
    return ResistiveNetwork(np.frombuffer(content).reshape(rows, -1), wires).transfer
