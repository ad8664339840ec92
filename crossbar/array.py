"""One analog array: programmed with a matrix, read through its noise and its ADC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from crossbar import mapping
from crossbar.cells import Cells
from crossbar.config import CrossbarConfig
from crossbar.converters import Adc, Dac, Drive
from crossbar.devices import Device
from crossbar.faults import POLARITIES, SHORT_MULTIPLE, Fault, FaultConfig, with_faults
from crossbar.jit import Floats
from crossbar.noise import NoiseSource
from crossbar.spares import Routing
from crossbar.streams import Purpose, Seed, Stream
from crossbar.transients import Transients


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
        self._cells = Cells(weights, self.device, self.config, seed)
        self._routing = Routing(self.columns, self.config.spares)
        self._noise = NoiseSource(self.config.noise, self.columns, seed)
        self._transients: list[Transients] = []
        self._matrices: dict[tuple[np.dtype[Any], bool], Floats] = {}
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
        array = np.asarray(inputs)
        if array.shape[-1:] != (self.rows,) or array.dtype.kind not in "biuf":
            raise ValueError(f"inputs must be real, with shape (..., {self.rows})")
        dtype: Any = np.float32 if array.dtype == np.float32 else np.float64
        batch: Floats = np.ascontiguousarray(array.reshape(-1, self.rows), dtype=dtype)
        outputs, _ = self.sense(Dac(self.config.dac_bits).convert(batch))
        return outputs.reshape(*array.shape[:-1], self.columns)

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

    def fault_free(self, drive: Drive) -> Floats:
        """Ground truth, for scoring: the batch just sensed, with the same noise and no faults."""
        outputs = self._noisy_product(drive, self.reads - len(drive.values), faulty=False)
        self.adc.convert(outputs)
        return outputs

    @property
    def conductances(self) -> Floats:
        """Ground truth: (G⁺, G⁻) × rows × columns and spares, in µS, with drift and faults."""
        return with_faults(self._cells.present, self.faults, self.device)

    def matrix(self, dtype: DTypeLike = np.float64, *, faulty: bool = True) -> Floats:
        """Ground truth: the weights that the conductances amount to."""
        key = (np.dtype(dtype), faulty and bool(self.faults))
        if key not in self._matrices:
            weights = mapping.weights_of(
                self.conductances if key[1] else self._cells.present, self.device
            )
            routed = weights.take(self._routing.physical, axis=1)
            routed *= self.compensation * self._routing.connected
            self._matrices[key] = routed.astype(dtype, copy=False)
        return self._matrices[key]

    @property
    def read_sigma(self) -> float:
        """σ of a column's read noise for an input of unit norm. A weight has two devices."""
        return math.sqrt(2) * self.config.read_noise * self.compensation

    def static_error(self, matrix: Floats) -> mapping.StaticError:
        """The error to expect from programming `matrix` here, at the array's present age."""
        return mapping.static_error(matrix, self.device, self.config, self.age_s, self.compensation)

    def inject(self, fault: Fault) -> None:
        """Break a device. Its column is a physical one, so spares follow the others."""
        _, rows, columns = self._cells.programmed.shape
        if not (0 <= fault.row < rows and 0 <= fault.column < columns):
            raise ValueError(f"({fault.row}, {fault.column}) is outside the {rows}×{columns} array")
        self.faults.append(fault)
        self._matrices.clear()

    def inject_random(self, faults: FaultConfig, rng: np.random.Generator) -> None:
        """Break devices by count or by rate, anywhere in the array."""
        if faults.kind == "transient":
            self.add_transients(faults.rate or 0.0, faults.multiple)
            return
        shape = self._cells.programmed.shape
        for site in faults.draw(
            shape[2] if faults.kind == "dead_column" else math.prod(shape), rng
        ):
            polarity, row, column = map(int, np.unravel_index(site, shape))
            self.inject(Fault(faults.kind, row, column, POLARITIES[polarity], faults.multiple))

    def add_transients(self, rate: float, multiple: float = SHORT_MULTIPLE) -> None:
        """From now on, in a share `rate` of the reads, one random device shorts for that read."""
        stream = Stream(self._seed, Purpose.TRANSIENTS, len(self._transients))
        self._transients.append(Transients(rate, multiple, stream, self.reads))

    def physical_column(self, column: int) -> int:
        """Where an output is computed now: its own column, or the spare that it moved to."""
        return int(self._routing.physical[column])

    def move_to_spare(self, column: int, weights: Floats) -> None:
        """Program the next free spare with `weights`, and read it in place of `column`."""
        self._cells.reprogram(self._routing.take_spare(column), weights)
        self._matrices.clear()

    def disconnect(self, column: int) -> None:
        """Take a column off the ADC, so that it can no longer clip it."""
        self._routing.connected[column] = False
        self._matrices.clear()

    def drift_to(self, seconds: float) -> None:
        """Set the time since programming, and the gain that compensates for it."""
        if not 0 <= seconds < math.inf or (seconds and not self._drifts):
            raise ValueError("drift needs a PCM device and a time that is not negative")
        self._cells.age_to(float(seconds))
        self._matrices.clear()
        self.compensation = 1.0
        if seconds and self.config.drift_compensation:
            before, after = (
                np.abs(pairs[0] - pairs[1]).sum()
                for pairs in (self._cells.programmed, self._cells.present)
            )
            self.compensation = float(before / after) if after else 1.0

    @property
    def _drifts(self) -> bool:
        return getattr(self.device, "drifts", False) or self.config.drifts

    def _noisy_product(self, drive: Drive, first: int, *, faulty: bool) -> Floats:
        outputs = drive.values @ self.matrix(drive.values.dtype, faulty=faulty)
        self._noise.add(outputs, drive, first, self.read_sigma)
        return outputs

    def _add_transients(self, outputs: Floats, drive: Drive, transients: Transients) -> None:
        shape = (self.rows, self.columns)
        reads, polarity, row, column = transients.hits(self.reads, len(outputs), shape)
        extra = np.zeros((2, len(reads)))
        extra[polarity, np.arange(len(reads))] = (
            transients.multiple * self.device.g_max_us
            - self._cells.present[polarity, row, self._routing.physical[column]]
        )
        errors = mapping.weights_of(extra, self.device) * self.compensation
        outputs[reads, column] += (
            errors * self._routing.connected[column] * drive.values[reads, row]
        )
