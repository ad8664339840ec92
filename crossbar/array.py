"""One analog array: programmed with a matrix, read through its noise and its ADC."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from crossbar import mapping
from crossbar.config import CrossbarConfig
from crossbar.converters import Adc, Dac, Drive
from crossbar.devices import Device
from crossbar.drift import drifted
from crossbar.faults import POLARITIES, SHORT_MULTIPLE, Fault, FaultConfig
from crossbar.jit import Floats, kernel
from crossbar.streams import Stream

_PROGRAMMING, _DRIFT, _READ_NOISE, _COLUMN_NOISE, _TRANSIENTS = range(5)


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
        seed: int | Sequence[int] = 0,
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
        #: The signs of `adversarial` noise. Whoever knows the code sets them.
        self.noise_pattern: Floats = np.ones(self.columns)
        #: How many reads have been made, which is the address of the next read's noise.
        self.reads = 0
        self.free_spares = list(range(self.columns, self.columns + self.config.spares))

        self._seed = seed
        self._rng = self._generator(_PROGRAMMING)
        self._read_noise = Stream(seed, _READ_NOISE)
        self._column_noise = Stream(seed, _COLUMN_NOISE)
        self._transients: list[tuple[float, float, Stream, int]] = []
        self._routes = np.arange(self.columns)
        self._connected = np.ones(self.columns, dtype=bool)
        self._programmed = np.empty((2, self.rows, self.columns + self.config.spares))
        for start in range(0, self.rows, mapping.ROW_BLOCK):
            rows = slice(start, start + mapping.ROW_BLOCK)
            self._program(np.pad(weights[rows], ((0, 0), (0, self.config.spares))), rows)
        self._matrices: dict[tuple[np.dtype[Any], bool], Floats] = {}
        self.drift_to(self.config.drift_s)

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
        for transient in self._transients:
            self._add_transients(outputs, drive, *transient)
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
        pairs = self._healthy.copy()
        for fault in self.faults:
            device = (POLARITIES.index(fault.device), fault.row, fault.column)
            place = (..., fault.column) if fault.kind == "dead_column" else device
            pairs[place] = fault.conductance(self.device)
        return pairs

    def matrix(self, dtype: DTypeLike = np.float64, *, faulty: bool = True) -> Floats:
        """Ground truth: the weights that the conductances amount to."""
        key = (np.dtype(dtype), faulty and bool(self.faults))
        if key not in self._matrices:
            weights = mapping.weights_of(
                self.conductances if key[1] else self._healthy, self.device
            )
            routed = weights.take(self._routes, axis=1)
            routed *= self.compensation * self._connected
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
        _, rows, columns = self._programmed.shape
        if not (0 <= fault.row < rows and 0 <= fault.column < columns):
            raise ValueError(f"({fault.row}, {fault.column}) is outside the {rows}×{columns} array")
        self.faults.append(fault)
        self._matrices.clear()

    def inject_random(self, faults: FaultConfig, rng: np.random.Generator) -> None:
        """Break devices by count or by rate, anywhere in the array."""
        if faults.kind == "transient":
            self.add_transients(faults.rate or 0.0, faults.multiple)
            return
        shape = self._programmed.shape
        for site in faults.draw(
            shape[2] if faults.kind == "dead_column" else math.prod(shape), rng
        ):
            polarity, row, column = map(int, np.unravel_index(site, shape))
            self.inject(Fault(faults.kind, row, column, POLARITIES[polarity], faults.multiple))

    def add_transients(self, rate: float, multiple: float = SHORT_MULTIPLE) -> None:
        """From now on, in a share `rate` of the reads, one random device shorts for that read."""
        stream = Stream(self._seed, _TRANSIENTS, len(self._transients))
        self._transients.append((rate, multiple, stream, self.reads))

    def physical_column(self, column: int) -> int:
        """Where an output is computed now: its own column, or the spare that it moved to."""
        return int(self._routes[column])

    def move_to_spare(self, column: int, weights: Floats) -> None:
        """Program the next free spare with `weights`, and read it in place of `column`."""
        if not self.free_spares:
            raise ValueError("the array has no free spare column")
        self._routes[column] = spare = self.free_spares.pop(0)
        self._program(weights[:, None], slice(None), slice(spare, spare + 1))
        self._age()

    def disconnect(self, column: int) -> None:
        """Take a column off the ADC, so that it can no longer clip it."""
        self._connected[column] = False
        self._matrices.clear()

    def drift_to(self, seconds: float) -> None:
        """Set the time since programming, and the gain that compensates for it."""
        if not 0 <= seconds < math.inf or (seconds and not self.config.drifts):
            raise ValueError("drift needs a PCM device and a time that is not negative")
        self.age_s, self.compensation = float(seconds), 1.0
        self._age()
        if seconds and self.config.drift_compensation:
            before, after = (
                np.abs(pairs[0] - pairs[1]).sum() for pairs in (self._programmed, self._healthy)
            )
            self.compensation = float(before / after) if after else 1.0

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(purpose,)))

    def _program(self, weights: Floats, rows: slice, columns: slice = slice(None)) -> None:
        wanted = mapping.targets(weights, self.device, self.config.levels)
        self._programmed[:, rows, columns] = mapping.program(
            wanted, self.device, self.config, self._rng
        )

    def _age(self) -> None:
        self._healthy: Floats = self._programmed
        if self.age_s:
            # A fresh generator each time, so that every device keeps its own exponent.
            rng = self._generator(_DRIFT)
            self._healthy = np.empty_like(self._programmed)
            for start in range(0, self.rows, mapping.ROW_BLOCK):
                rows = np.s_[:, start : start + mapping.ROW_BLOCK]
                self._healthy[rows] = drifted(
                    self._programmed[rows], self.device.g_max_us, self.age_s, rng
                )
        self._matrices.clear()

    def _noisy_product(self, drive: Drive, first: int, *, faulty: bool) -> Floats:
        outputs = drive.values @ self.matrix(drive.values.dtype, faulty=faulty)
        shape, noise = (len(outputs), self.columns), self.config.noise
        if self.read_sigma:
            # Independent Gaussian noise on each device sums to one Gaussian per column.
            samples = self._read_noise.normal(first, shape)
            _add_scaled(outputs, samples, self.read_sigma * drive.norms)
        if noise.delta:
            samples = noise.samples(self._column_noise, first, shape)
            if noise.kind == "adversarial":
                samples = (samples[:, :1] * self.noise_pattern).astype(np.float32)
            _add_scaled(outputs, samples, np.full(len(outputs), noise.delta, outputs.dtype))
        return outputs

    def _add_transients(
        self,
        outputs: Floats,
        drive: Drive,
        rate: float,
        multiple: float,
        stream: Stream,
        onset: int,
    ) -> None:
        # Counted from their onset, so that arrays of one seed are hit in the same reads.
        draws = stream.fractions(self.reads - onset, (len(outputs), 4))
        reads = np.flatnonzero(draws[:, 0] < rate)
        polarity, row, column = (draws[reads, 1:] * (2, self.rows, self.columns)).astype(int).T
        extra = np.zeros((2, len(reads)))
        extra[polarity, np.arange(len(reads))] = (
            multiple * self.device.g_max_us - self._healthy[polarity, row, self._routes[column]]
        )
        errors = mapping.weights_of(extra, self.device) * self.compensation
        outputs[reads, column] += errors * self._connected[column] * drive.values[reads, row]


@kernel()
def _add_scaled(outputs: Floats, samples: Floats, scales: Floats) -> None:
    for read in range(len(outputs)):
        scale = scales[read]
        for column in range(outputs.shape[1]):
            outputs[read, column] += scale * samples[read, column]
