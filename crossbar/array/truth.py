"""The ground truth of an array: its devices and faults as they really are.

No hardware could see this. Reads are computed from it and scoring may look at it, but whatever
calibrates, decodes, diagnoses or repairs must not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossbar.array.drift import DriftGauge
from crossbar.array.healthy import HealthyDevices
from crossbar.array.offset import DigitalOffset
from crossbar.array.offset_column import OffsetNoise
from crossbar.faults.lasting import BrokenDevices, Fault, conducting
from crossbar.faults.routing import Routing
from crossbar.faults.transients import ForcedTransients, Hits, Transients, add_by_read, hits_of
from crossbar.jit import Floats
from crossbar.periphery.converters import Drive
from crossbar.wires.wiring import IdealWiring, RealWiring


@dataclass
class GroundTruth:
    """An array's real state, and its effective weights after IR drop and compensation."""

    #: The devices as they would be with no fault, however many the mapping gives a cell.
    pairs: HealthyDevices
    wiring: IdealWiring
    routing: Routing
    gauge: DriftGauge
    offset: DigitalOffset
    #: Whether to drop the conductances once their weights are known, to save memory.
    is_frugal: bool
    faults: list[Fault]
    transients: list[Transients]
    #: How many of the first `faults` the array was born with.
    born: int
    #: Whether real wires are updated from their last exact solution, and not solved again.
    is_quick: bool = False
    #: While it is set, these shorts take the place of the random `transients`.
    forced: ForcedTransients | None = None
    #: Counts the changes by writing, routing and ageing. A fault is none, so hardware may know it.
    revision: int = 0
    #: A cache of `analog_matrix`, by dtype and by the number of faults included.
    _matrices: dict[tuple[np.dtype[Any], int], Floats] = field(default_factory=dict)
    _estimate: Floats | None = None
    #: A cache of `noise_shares`, by the number of faults included.
    _noise_shares: dict[int, Floats] = field(default_factory=dict)
    #: A cache of `read_variances`, with the keys of `_matrices`.
    _read_variances: dict[tuple[np.dtype[Any], int], Floats] = field(default_factory=dict)
    #: A cache of the offset column's variances in `offset_noise`, by the number of faults included.
    _offset_variances: dict[int, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._broken = BrokenDevices(self.pairs.device, self.pairs.mapping.device_names)
        self._has_open_devices = any(fault.is_open for fault in self.faults)

    @property
    def conductances(self) -> Floats:
        """A cell's devices × rows × columns and spares, in µS, with drift and faults."""
        return self.pairs.broken(self.pairs.present, self.faults)

    @property
    def transient_sources(self) -> Sequence[Transients | ForcedTransients]:
        """The sources of the transients that hit reads at present."""
        return self.transients if self.forced is None else [self.forced]

    @property
    def output_gains(self) -> Floats:
        """For each output: the gain that compensates for drift, or 0 if it is not read."""
        gains: Floats = self.gauge.gains * self.routing.connected
        return gains

    @property
    def offset_pattern(self) -> Floats | None:
        """The factor on the offset column's current in each output, or None with no such column."""
        if self.routing.offset_column is None:
            return None
        return self.routing.signed_outputs(-self.output_gains)

    def matrix(
        self, dtype: DTypeLike = np.float64, *, faulty: bool = True, born: bool = False
    ) -> Floats:
        """The effective weights, with programming error, drift and IR drop.

        `faulty` includes all faults. Without it, `born` includes those that are there from birth.
        """
        return self.offset.weights_of(self.analog_matrix(dtype, faulty=faulty, born=born))

    def analog_matrix(
        self, dtype: DTypeLike = np.float64, *, faulty: bool = True, born: bool = False
    ) -> Floats:
        """`matrix` as the ADC sees it, before the mapping's offset is subtracted."""
        count = len(self.faults) if faulty else self.born * born
        if (key := (np.dtype(dtype), count)) not in self._matrices:
            if self.is_quick and count == len(self.faults):
                routed = self._analog_estimate()
            elif isinstance(self.wiring, RealWiring) and key[0] != np.float64:
                # One solve serves every type.
                routed = self.analog_matrix(faulty=faulty, born=born)
            else:
                conductances = self.pairs.present
                if count:
                    conductances = self.pairs.broken(conductances, self.faults[:count])
                weights = self.wiring.weights(conductances, faulty=count == len(self.faults))
                routed = self.routing.logical_weights(weights)
                routed *= self.output_gains
                if self.is_frugal and not self.transients:
                    self.pairs.forget()
            self._matrices[key] = routed.astype(dtype, copy=False)
        return self._matrices[key]

    def is_plain_product(self, matrix: Floats) -> bool:
        """Whether reads still multiply by `matrix`, from `analog_matrix`, and meet no transient."""
        is_current = self._matrices.get((matrix.dtype, len(self.faults))) is matrix
        return is_current and not self.transient_sources

    def noise_shares(self, *, faulty: bool = True, born: bool = False) -> Floats | None:
        """The share of each weight's read noise variance that is left, or None if all of it is.

        A device that is open has no noise, nor has one in a column that was switched off. Where
        all rows are alike, one stands for them. The keywords are those of `matrix`.
        """
        count = len(self.faults) if faulty else self.born * born
        if not (self._has_open_devices and count):
            connected = self.routing.connected
            return None if connected.all() else connected[None].astype(np.float64)
        if count not in self._noise_shares:
            mapping = self.pairs.mapping
            conducts = conducting(self.pairs.shape, self.faults[:count], mapping.device_names)
            whole = mapping.summed_variances(np.ones((mapping.devices, 1, 1)))
            # Rounding must not put a share above 1.
            by_cell = np.minimum(mapping.summed_variances(conducts * 1.0) / whole, 1.0)
            shares = self.routing.gathered(by_cell) * self.routing.connected
            self._noise_shares[count] = shares[:1] if (shares == shares[0]).all() else shares
        return self._noise_shares[count]

    def read_variances(
        self, dtype: DTypeLike = np.float64, *, faulty: bool = True, born: bool = False
    ) -> Floats:
        """The variance of each weight's read noise, from its devices' own conductances.

        Reads use it where the noise depends on the conductance. The keywords are those of `matrix`.
        """
        count = len(self.faults) if faulty else self.born * born
        if (key := (np.dtype(dtype), count)) not in self._read_variances:
            faults = self.faults[:count]
            conductances = self.pairs.broken(self.pairs.present, faults)[:, self.routing.rows]
            variances = self._variances_of(conductances, self.routing.rows, faults)
            self._read_variances[key] = variances.astype(dtype, copy=False)
            if self.is_frugal and not self.transients:
                self.pairs.forget()
        return self._read_variances[key]

    def offset_noise(self, *, faulty: bool = True, born: bool = False) -> OffsetNoise | None:
        """The offset column's read noise, if there is any. The keywords are those of `matrix`."""
        pattern = self.offset_pattern
        if pattern is None or not self.pairs.read_noise:
            return None
        count = len(self.faults) if faulty else self.born * born
        if count not in self._offset_variances:
            faults = self.faults[:count]
            mapping = self.pairs.mapping
            column = np.s_[..., self.routing.offset_column]
            conductances = self.pairs.broken(self.pairs.present, faults)[column]
            variances = self.pairs.read_noise.sigmas(conductances) ** 2
            variances *= conducting(self.pairs.shape, faults, mapping.device_names)[column]
            gains = mapping.gain * self.wiring.sensitivity(self.pairs.shape[1])[column]
            by_cell = mapping.summed_variances(variances) * gains**2
            self._offset_variances[count] = by_cell[None, self.routing.rows]
            if self.is_frugal and not self.transients:
                self.pairs.forget()
        return OffsetNoise(self._offset_variances[count], pattern[None])

    def _variances_of(
        self, conductances: Floats, physical_rows: NDArray[np.int64], faults: list[Fault]
    ) -> Floats:
        """The rows of `read_variances` that these physical rows hold, from their conductances."""
        mapping = self.pairs.mapping
        variances = self.pairs.read_noise.sigmas(conductances) ** 2
        if self._has_open_devices:
            variances *= conducting(self.pairs.shape, faults, mapping.device_names)[
                :, physical_rows
            ]
        gains = mapping.gain * self.wiring.sensitivity(self.pairs.shape[1])[physical_rows]
        by_cell = mapping.summed_variances(variances) * gains**2
        return by_cell.take(self.routing.physical, axis=1) * self.output_gains**2

    def row_sigmas(self, read_sigmas: Floats, rows: NDArray[np.int64]) -> Floats:
        """σ of each column's read noise when each of these `rows` is driven alone.

        `read_sigmas` holds for columns with no open device. If all rows are alike, the result has
        only one.
        """
        if self.pairs.read_noise.varies:
            physical_rows = self.routing.rows[rows]
            conductances = self._broken.of_rows(self.pairs.present, physical_rows, self.faults)
            return np.sqrt(self._variances_of(conductances, physical_rows, self.faults))
        if not read_sigmas.any() or (shares := self.noise_shares()) is None:
            return read_sigmas[None]
        sigmas: Floats = read_sigmas * np.sqrt(shares if len(shares) == 1 else shares[rows])
        return sigmas

    def estimate(self) -> Floats:
        """An approximation of `matrix`, which updates the wires' last solution and solves none."""
        return self.offset.weights_of(self._analog_estimate())

    def _analog_estimate(self) -> Floats:
        known = self._matrices.get((np.dtype(np.float64), len(self.faults)), self._estimate)
        if known is None:
            every = np.arange(self.pairs.shape[1])
            weights = self.wiring.approximate_weights(
                self._broken.of_rows(self.pairs.present, every, self.faults)
            )
            known = self.routing.logical_weights(weights) * self.output_gains
            self._estimate = known if isinstance(self.wiring, RealWiring) else None
        return known

    def of_rows(self, rows: NDArray[np.int64]) -> Floats:
        """Some rows of `matrix`. With resistive wires, fewer than all come from `estimate`."""
        if isinstance(self.wiring, RealWiring):
            return (self.matrix() if len(rows) == self.pairs.shape[1] else self.estimate())[rows]
        conductances = self._broken.of_rows(
            self.pairs.present, self.routing.rows[rows], self.faults
        )
        weights = self.routing.logical_rows(self.wiring.approximate_weights(conductances), rows)
        weights = weights * self.output_gains
        return weights - self.offset.in_weights()[rows] if self.offset.size else weights

    def solve(self) -> None:
        """Solve the wires exactly, so that later estimates start from here."""
        if isinstance(self.wiring, RealWiring) and not self.wiring.has_solved(self.conductances):
            self.wiring.weights(self.conductances, faulty=True)
            self.forget_weights()

    def faulty_cells(self, *, born: bool = True, at_first: bool = False) -> NDArray[np.bool_]:
        """Which weights have a faulty device, with or without the `born` ones.

        A faulty cell of an offset column counts for its whole row. `at_first` looks in the columns
        that held the weights before any move to a spare.
        """
        return self.routing.reached(self._faulty_cells(born=born, at_first=at_first))

    def _faulty_cells(self, *, born: bool, at_first: bool = False) -> NDArray[np.bool_]:
        """`faulty_cells` for each of the columns that are `sensed`."""
        faults = self.faults[0 if born else self.born :]
        marks = self.pairs.broken(np.full(self.pairs.shape, np.nan), faults)
        columns = self.routing.sensed
        if at_first:
            columns = np.r_[self.routing.first, len(self.routing.first) : len(columns)]
        levels: Floats = np.fmax.reduce(marks)
        return np.isfinite(levels[np.ix_(self.routing.rows, columns)])

    def faulty_columns(self, drive: Drive, first: int, *, born: bool) -> NDArray[np.bool_]:
        """For the reads from number `first` on: the columns in which a fault was driven.

        Any offset column comes after the outputs.
        """
        cells = self._faulty_cells(born=born).astype(np.float32)
        faulty: NDArray[np.bool_] = (drive.values != 0) @ cells > 0
        for hits in self._hits(drive, first, cells.shape[1]):
            is_driven = hits.inputs[np.arange(len(hits.rows)), hits.rows] != 0
            faulty[hits.reads[is_driven], hits.columns[is_driven]] = True
        return faulty

    def add_transients_to(self, outputs: Floats, drive: Drive, first: int) -> None:
        """Add the errors of the transients that hit the reads from number `first` on."""
        routing = self.routing
        sensed = routing.sensed
        for hits in self._hits(drive, first, len(sensed)):
            live = np.append(routing.connected, True)[hits.columns]  # An offset column always is.
            rows = routing.rows[hits.rows]
            columns = sensed[hits.columns]
            inputs = routing.physical_inputs(hits.inputs)
            hits = hits._replace(rows=rows, columns=columns, inputs=inputs)
            short_us = hits.multiples * self.pairs.device.g_max_us
            errors = self.wiring.transient_errors(hits, short_us, self.pairs.present)
            errors = routing.logical_outputs(errors) * self.output_gains * live[:, None]
            add_by_read(outputs, hits.reads, errors)

    def _hits(self, drive: Drive, first: int, columns: int) -> Iterator[Hits]:
        """The hits of each source of transients that has any, from read number `first` on."""
        for source in self.transient_sources:
            hits = hits_of(source, drive, first, self.pairs.mapping.devices, columns)
            if len(hits.reads):
                yield hits

    def add_fault(self, fault: Fault) -> None:
        self._matrices = {key: m for key, m in self._matrices.items() if key[1] <= self.born}
        self._estimate = None
        self._noise_shares = {}
        self._read_variances = {}
        self._offset_variances = {}
        self._has_open_devices |= fault.is_open
        self.faults.append(fault)

    def amplify(self, gains: Floats) -> None:
        """Change the drift compensation from 1 to `gains`, without solving the wires again."""
        self.gauge.gains[:] = gains
        self._estimate = None
        self._read_variances = {}
        self._matrices = {key: m * gains.astype(m.dtype) for key, m in self._matrices.items()}

    def forget_weights(self) -> None:
        """Clear the caches, after a change to the devices, the routing or the gains."""
        self.revision += 1
        self._matrices = {}
        self._offset_variances = {}
        self._read_variances = {}
        self._estimate = None
        self._noise_shares = {}
