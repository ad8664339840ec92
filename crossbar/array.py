"""One analog array: programmed with a matrix, read through its noise and its ADC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from crossbar.cells import Cells
from crossbar.config import CrossbarConfig
from crossbar.converters import Adc, Dac, Drive
from crossbar.data_sheet import DataSheet, StaticError
from crossbar.devices import Device
from crossbar.drift import DriftGauge
from crossbar.faults import SHORT_MULTIPLE, Fault, FaultConfig, random_faults, with_faults
from crossbar.jit import Floats
from crossbar.netlist import netlist
from crossbar.noise import NoiseSource
from crossbar.spares import Routing
from crossbar.streams import Purpose, Seed, Stream
from crossbar.transients import Transients
from crossbar.wires import side_by_side
from crossbar.wiring import IdealWiring, RealWiring


class Crossbar:
    """Computes inputs @ matrix with conductances. Weights and inputs have full scale 1.

    `device` replaces the device that the config names, for instance with a `MeasuredDevice`.

    >>> array = Crossbar([[0.5, -1.0], [0.25, 0.0]])
    >>> array.read([1.0, 1.0])
    array([ 0.75, -1.  ])
    >>> array.inject(Fault("stuck_on", row=1, column=1))
    >>> array.read([1.0, 0.5])
    array([ 0.625, -0.5  ])
    """

    def __init__(
        self,
        matrix: ArrayLike,
        config: CrossbarConfig | Mapping[str, Any] | None = None,
        *,
        seed: Seed = 0,
        device: Device | None = None,
    ) -> None:
        weights = np.asarray(matrix, dtype=np.float64)
        if weights.ndim != 2 or weights.size == 0 or not np.abs(weights).max() <= 1 + 1e-12:
            raise ValueError("an array takes a matrix of weights between −1 and 1")
        self.config = CrossbarConfig.model_validate(config or {})
        self.device = device or self.config.build_device()
        self.rows: int = weights.shape[0]
        self.columns: int = weights.shape[1]
        self.adc = Adc.covering(self.config.adc_bits, self.rows)
        self.faults: list[Fault] = []
        #: How many reads have been made, which is the address of the next read's noise.
        self.reads = 0

        self._seed = seed
        self._wiring = IdealWiring(self.device, self.columns + self.config.spares)
        if self.config.wires.resist:
            self._wiring = RealWiring(self.device, weights, self.config.spares, self.config.wires)
        self._cells = Cells(self._wiring.aimed(weights), self.device, self.config, seed)
        self._routing = Routing(self.columns, self.config.spares)
        self._noise = NoiseSource(self.config.noise, self.columns, seed)
        self._transients: list[Transients] = []
        self._matrices: dict[tuple[np.dtype[Any], bool], Floats] = {}
        #: The gain that makes up for drift.
        self.compensation = 1.0
        self._gauge = DriftGauge(self.config, self.columns, seed)
        self._size_when_new = 0.0
        if self.config.drift_compensation and self._drifts:
            self._size_when_new = self._gauge.mean_size(*self._test_reads())
        if self.config.drift_s:
            self.drift_to(self.config.drift_s)

    @property
    def age_s(self) -> float:
        """The time since programming."""
        return self._cells.age_s

    @property
    def free_spares(self) -> list[int]:
        return self._routing.free_spares

    @property
    def noise_pattern(self) -> Floats:
        """The signs of `adversarial` noise. Whoever knows the code sets them."""
        return self._noise.pattern

    @noise_pattern.setter
    def noise_pattern(self, signs: Floats) -> None:
        self._noise.pattern = signs

    def read(self, inputs: ArrayLike) -> Floats:
        """(..., rows) → (..., columns), through the DAC, the devices, the noise and the ADC."""
        outputs, _ = self.sense(self._drive(inputs))
        return outputs.reshape(*np.shape(inputs)[:-1], self.columns)

    def sense(self, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
        """The ADC's outputs for a batch, and for each read whether the ADC clipped."""
        outputs = self.currents(drive)
        return outputs, self.adc.convert(outputs)

    def currents(self, drive: Drive) -> Floats:
        """The outputs for a batch as they reach the ADC."""
        outputs = self._noisy_product(drive, self.reads, faulty=True)
        for transients in self._transients:
            self._add_transients(outputs, drive, transients)
        self.reads += len(outputs)
        return outputs

    def peaks(self, drive: Drive) -> Floats:
        """What a peak detector on each column holds after a batch."""
        peaks: Floats = np.abs(self.currents(drive)).max(axis=0)
        return peaks

    def fault_free(self, drive: Drive) -> Floats:
        """Ground truth, for scoring: the batch just sensed, with the same noise and no faults."""
        outputs = self._noisy_product(drive, self.reads - len(drive.values), faulty=False)
        self.adc.convert(outputs)
        return outputs

    def faulty_cells(self) -> NDArray[np.bool_]:
        """Ground truth: which weights have a faulty device."""
        marks = with_faults(np.full(self._cells.present.shape, np.nan), self.faults, self.device)
        faulty: NDArray[np.bool_] = np.isfinite(marks[0]) | np.isfinite(marks[1])
        return faulty[:, self._routing.physical]

    def faulty_columns(self, drive: Drive) -> NDArray[np.bool_]:
        """Ground truth, for the batch just sensed: which columns of each read held a fault."""
        faulty = np.tile(self.faulty_cells().any(axis=0), (len(drive.values), 1))
        for transients in self._transients:
            hits = transients.hits(drive, self.reads - len(faulty), self.columns)
            faulty[hits.reads, hits.columns] = True
        return faulty

    @property
    def conductances(self) -> Floats:
        """Ground truth: (G⁺, G⁻) × rows × columns and spares, in µS, with drift and faults."""
        return with_faults(self._cells.present, self.faults, self.device)

    def matrix(self, dtype: DTypeLike = np.float64, *, faulty: bool = True) -> Floats:
        """Ground truth: the weights that the conductances amount to."""
        key = (np.dtype(dtype), faulty and bool(self.faults))
        if key not in self._matrices:
            if self.config.wires.resist and key[0] != np.float64:
                routed = self.matrix(faulty=faulty)  # One solve serves every type.
            else:
                pairs = self.conductances if key[1] else self._cells.present
                weights = self._wiring.weights(pairs, faulty=key[1] or not self.faults)
                routed = self._routed(weights)
            self._matrices[key] = routed.astype(dtype, copy=False)
        return self._matrices[key]

    def netlist(self, inputs: ArrayLike) -> str:
        """SPICE text for one input vector, with the true conductances. Full scale is 1 V."""
        if np.ndim(inputs) != 1:
            raise ValueError(f"a netlist is for one input vector, of shape ({self.rows},)")
        span_s = 1e-6 * (self.device.g_max_us - self.device.g_min_us)
        per_ampere = self.compensation * self.column_gains * self._routing.connected / span_s
        notes = [
            f"output {j} = {factor!r} * (i(Vout{2 * column}) - i(Vout{2 * column + 1}))"
            for j, (column, factor) in enumerate(
                zip(self._routing.physical, per_ampere.tolist(), strict=True)
            )
        ]
        grid = side_by_side(self._wiring.in_circuit(self.conductances))
        return netlist(grid, self._drive(inputs).values[0], self.config.wires, notes)

    @property
    def read_sigma(self) -> float:
        """σ of a column's read noise for an input of unit norm. A weight has two devices."""
        return math.sqrt(2) * self.config.read_noise * self.compensation

    @property
    def read_sigmas(self) -> Floats:
        """`read_sigma` for each column, as the wires and their compensation leave it."""
        return self.read_sigma * self._wiring.device_gains[self._routing.physical]

    @property
    def column_gains(self) -> Floats:
        """The gains that make up for the wires. They raise `noise.delta` too."""
        return self._wiring.gains[self._routing.physical]

    def static_error(self, matrix: Floats) -> StaticError:
        """The error to expect of `matrix`, which the array holds, at its present age."""
        sheet = DataSheet(self.device, self.config, self.age_s, self.compensation)
        return self._wiring.static_error(sheet, matrix, self._routing.physical)

    def inject(self, fault: Fault) -> None:
        """Break a device. Its column is a physical one, so spares follow the others."""
        _, rows, columns = self._cells.programmed.shape
        if not (0 <= fault.row < rows and 0 <= fault.column < columns):
            raise ValueError(f"({fault.row}, {fault.column}) is outside the {rows}×{columns} array")
        self._matrices = {key: matrix for key, matrix in self._matrices.items() if not key[1]}
        self.faults.append(fault)

    def inject_random(self, faults: FaultConfig, rng: np.random.Generator) -> None:
        """Break devices by count or by rate, anywhere in the array."""
        if faults.kind == "transient":
            self.add_transients(faults.rate or 0.0, faults.multiple)
            return
        for fault in random_faults(faults, (self.rows, self.columns + self.config.spares), rng):
            self.inject(fault)

    def add_transients(self, rate: float, multiple: float = SHORT_MULTIPLE) -> None:
        """From now on, in a share `rate` of the reads, one random device shorts for that read."""
        stream = Stream(self._seed, Purpose.TRANSIENTS, len(self._transients))
        self._transients.append(Transients(rate, multiple, stream, self.reads))

    def physical_column(self, column: int) -> int:
        """Where an output is computed now: its own column, or the spare that it moved to."""
        return int(self._routing.physical[column])

    def served_by(self, physical: int) -> int | None:
        """The reverse of `physical_column`. None for a free spare, or a column that was left."""
        served = np.flatnonzero(self._routing.physical == physical)
        return int(served[0]) if len(served) else None

    def move_to_spare(self, column: int, weights: Floats) -> None:
        """Program the next free spare with `weights`, and read it in place of `column`."""
        worn, spare = self.physical_column(column), self._routing.take_spare(column)
        self._wiring.give_up(worn)
        self._cells.reprogram(spare, self._wiring.take_spare(spare, weights))
        self._matrices.clear()

    def disconnect(self, column: int) -> None:
        """Take a column off the ADC and switch its devices off, so that it disturbs nothing."""
        self._routing.connected[column] = False
        self._wiring.give_up(self.physical_column(column))
        self._matrices.clear()

    def drift_to(self, seconds: float) -> None:
        """Set the time since programming, and the gain that compensates for it."""
        if not 0 <= seconds < math.inf or (seconds and not self._drifts):
            raise ValueError("drift needs a PCM device and a time that is not negative")
        if seconds == self.age_s:
            return
        self._cells.age_to(float(seconds))
        self._matrices.clear()
        self.compensation = 1.0
        if seconds and self.config.drift_compensation:
            self.compensation = self._gauge.gain(self._size_when_new, *self._test_reads())
            self._matrices = {key: m * self.compensation for key, m in self._matrices.items()}

    @property
    def _drifts(self) -> bool:
        return getattr(self.device, "drifts", False) or self.config.drifts

    def _test_reads(self) -> tuple[Floats, Floats, Floats]:
        return self.matrix(), self.read_sigmas, self.column_gains

    def _drive(self, inputs: ArrayLike) -> Drive:
        array = np.asarray(inputs)
        if array.shape[-1:] != (self.rows,) or array.dtype.kind not in "biuf":
            raise ValueError(f"inputs must be real, with shape (..., {self.rows})")
        dtype: Any = np.float32 if array.dtype == np.float32 else np.float64
        batch: Floats = np.ascontiguousarray(array.reshape(-1, self.rows), dtype=dtype)
        return Dac(self.config.dac_bits).convert(batch)

    def _routed(self, by_physical_column: Floats) -> Floats:
        routed = by_physical_column.take(self._routing.physical, axis=1)
        routed *= self.compensation * self._routing.connected
        return routed

    def _noisy_product(self, drive: Drive, first: int, *, faulty: bool) -> Floats:
        outputs = drive.values @ self.matrix(drive.values.dtype, faulty=faulty)
        self._noise.add(outputs, drive, first, self.read_sigmas, self.column_gains)
        return outputs

    def _add_transients(self, outputs: Floats, drive: Drive, transients: Transients) -> None:
        hits = transients.hits(drive, self.reads, self.columns)
        live = self._routing.connected[hits.columns]
        hits = hits._replace(columns=self._routing.physical[hits.columns])
        short_us = transients.multiple * self.device.g_max_us
        errors = self._wiring.transient_errors(hits, short_us, self._cells.present)
        np.add.at(outputs, hits.reads, self._routed(errors) * live[:, None])
