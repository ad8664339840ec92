"""One analog array: programmed with a matrix, read through its noise and its ADC."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from crossbar.array.data_sheet import DataSheet, StaticError
from crossbar.array.drift import DriftGauge
from crossbar.array.forecast import Forecast, ReadBack
from crossbar.array.healthy import HealthyDevices
from crossbar.array.noise_forecast import NoiseForecast
from crossbar.array.offset import DigitalOffset
from crossbar.array.row_reads import RowReader, amplitudes_of
from crossbar.array.truth import GroundTruth
from crossbar.config import CrossbarConfig
from crossbar.devices.ageing import ages
from crossbar.devices.mapping import on_levels
from crossbar.devices.models import Device
from crossbar.devices.read_noise import ReadNoise
from crossbar.faults.lasting import (
    LINES,
    SHORT_MULTIPLE,
    Fault,
    FaultConfig,
    TakenSites,
    random_faults,
)
from crossbar.faults.placement import Placement, PlacementProblem, Placer, solve
from crossbar.faults.placers import placer_for
from crossbar.faults.programming import shorted, usable_spares
from crossbar.faults.routing import Routing
from crossbar.faults.sizes import MultipleRange, checked_multiple
from crossbar.faults.transients import SECOND_READS, Transients
from crossbar.histories import detached
from crossbar.jit import Floats
from crossbar.periphery.adcs import AdcModel, adc_reaching, build_adc
from crossbar.periphery.adcs.errors import AdcErrors
from crossbar.periphery.adcs.unipolar import UnipolarAdc
from crossbar.periphery.converters import Dac, Drive
from crossbar.periphery.noise import NoiseSource, Term, noise_left
from crossbar.streams import Purpose, Seed, Stream, generator
from crossbar.threads import one_blas_thread, product
from crossbar.wires.netlist import netlist, output_formula
from crossbar.wires.settings import side_by_side
from crossbar.wires.wiring import IdealWiring, RealWiring


class Crossbar:
    """One analog array, which computes inputs @ matrix with conductances.

    - `matrix`: the weights, as rows × columns, from −1 to 1. Inputs have a full scale of 1 too.
    - `config`: a `CrossbarConfig`, or a dict of its keys. Without one, the array is ideal.
    - `seed`: fixes the programming errors, the drift and the noise.
    - `device`: replaces the device that the config names, for instance with a `MeasuredDevice`.
    - `frugal`: whether to save memory by drawing the conductances again from the seed whenever they
      are needed. The array then keeps `matrix` itself, which you must not change.

    >>> array = Crossbar([[0.5, -1.0], [0.25, 0.0]])
    >>> array.read([1.0, 1.0])
    array([ 0.75, -1.  ])
    >>> array.inject(Fault("stuck_on", row=1, column=1))
    >>> array.read([1.0, 0.5])
    array([ 0.625, -0.5  ])
    """

    routing: Routing
    #: What the mapping adds to every weight, which is subtracted after the ADC.
    offset: DigitalOffset
    truth: GroundTruth
    _gauge: DriftGauge
    _wiring: IdealWiring
    #: The normalised conductances of the devices that programming has found stuck.
    _stuck: Floats | None
    _read_back: ReadBack | None
    #: The latest `noise_forecast`, after the state of the array that it is for.
    _noise_forecast: tuple[Any, NoiseForecast] | None

    @one_blas_thread
    def __init__(
        self,
        matrix: ArrayLike,
        config: CrossbarConfig | Mapping[str, Any] | None = None,
        *,
        seed: Seed = 0,
        device: Device | None = None,
        frugal: bool = False,
    ) -> None:
        weights = np.asarray(matrix, dtype=np.float64)
        if weights.ndim != 2 or weights.size == 0 or not np.abs(weights).max() <= 1 + 1e-12:
            raise ValueError("an array takes a matrix of weights between −1 and 1")
        self.config = CrossbarConfig.model_validate(config or {})
        self.device = device or self.config.build_device()
        #: How weights are turned into conductances.
        self.mapping = self.config.build_mapping()
        self.read_noise = ReadNoise.of(self.device, self.config)
        self.rows: int = weights.shape[0]
        self.columns: int = weights.shape[1]
        #: The columns of cells in all: the matrix's, then any offset column, then the spares.
        self.width: int = self.columns + self.mapping.has_offset_column + self.config.spares
        largest_output = self.rows * (1 + abs(self.mapping.digital_offset(self.device)))
        self.adc: AdcModel = adc_reaching(self.config, largest_output)
        self.adc_errors = AdcErrors(self.config, self.columns, seed)
        #: How many reads have been made, which is the number of the next one.
        self.reads = 0

        self.seed = seed
        self._is_frugal = frugal
        #: Draws the noise of each read, from the read's number.
        self.noise_source = NoiseSource(self.config.noise, self.columns, seed)
        #: The matrix that it was made with.
        self.intended = weights
        #: The arithmetic that the placer took, at most.
        self.placement_multiply_adds: float = 0
        self._program(weights, self._routing(Placement(), None), None, [], [])

    def born_with_faults(
        self, matrix: Floats, programming: str | Placer, importance: Floats
    ) -> None:
        """Program `matrix` anew, as if the faults so far had been there from the start.

        - `matrix`: the weights, as rows × columns.
        - `programming`: a `Placer`, its name in `PLACERS`, or `plain`, which ignores the faults.
        - `importance`: for each column, the factor by which its squared errors count.
        """
        truth = self.truth
        placer = placer_for(programming)
        stuck = None if placer is None else truth.pairs.find_stuck(truth.faults)
        if stuck is not None and np.isnan(stuck).all():
            stuck = None
        placement = Placement()
        self.placement_multiply_adds = 0
        if placer is not None and stuck is not None:
            in_use = stuck[..., : self.columns]
            is_stuck = np.asarray(np.isfinite(in_use).any(axis=0))
            lowest, highest = self.mapping.reach(in_use)
            problem = PlacementProblem(matrix, is_stuck, lowest, highest, importance)
            placement, self.placement_multiply_adds = solve(placer, problem)
        routing = self._routing(placement, stuck)
        stored = routing.physical_weights(matrix)
        self._program(stored, routing, stuck, truth.faults, truth.transients)

    @property
    def age_s(self) -> float:
        """The seconds since the first programming."""
        return self.truth.pairs.age_s

    @property
    def refreshed_s(self) -> float:
        """The array's age at its last refresh, which wrote every device anew."""
        return self.truth.pairs.refreshed_s

    @property
    def compensation(self) -> float:
        """The gain that compensates for drift. A column that was written later has its own."""
        return self._gauge.gain

    @property
    def drift_gains(self) -> Floats:
        """For each column, the gain that compensates for its drift."""
        return self._gauge.gains

    @property
    def free_spares(self) -> list[int]:
        """The physical numbers of the unused spare columns, in the order of their use."""
        return self.routing.free_spares

    @property
    def noise_pattern(self) -> Floats:
        """Each column's sign in `adversarial` noise. The caller sets them to suit its code."""
        return self.noise_source.pattern

    @noise_pattern.setter
    def noise_pattern(self, signs: Floats) -> None:
        self.noise_source.pattern = signs

    @one_blas_thread
    def read(self, inputs: ArrayLike) -> Floats:
        """Multiply by the matrix, through the DAC, the devices, the noise and the ADC.

        `inputs` has the shape (..., rows), and the result (..., columns).
        """
        drive = self._drive(inputs)
        outputs, _ = self.sense(drive)
        self.offset.subtract(outputs, drive.values)
        return outputs.reshape(*np.shape(inputs)[:-1], self.columns)

    def sense(self, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
        """The ADC's outputs, and for each read whether it clipped. `drive` comes from a `Dac`.

        If the mapping has an offset, the outputs still hold it.
        """
        outputs = self.currents(drive)
        return outputs, self.convert(outputs)

    def convert(self, currents: Floats, adc: AdcModel | None = None) -> NDArray[np.bool_]:
        """Convert the `currents` of the latest reads in place, with the ADC's noise and INL.

        `adc` stands in for the array's own. Returns, for each read, whether any output clipped.
        """
        return self._convert_from(self.reads - len(currents), currents, adc or self.adc)

    def currents(self, drive: Drive, out: Floats | None = None) -> Floats:
        """The outputs for a `drive` as they reach the ADC. They are written to `out`, if given."""
        outputs = self._currents_from(self.reads, drive, out)
        self.reads += len(outputs)
        return outputs

    def sense_again(self, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
        """Retry the `drive` that was just sensed, with new noise and new transients.

        The result is as for `sense`. The noise of later reads does not change.
        """
        first = SECOND_READS + self.reads - len(drive.values)
        outputs = self._currents_from(first, drive)
        return outputs, self._convert_from(first, outputs, self.adc)

    def noise(self, first: int, count: int) -> Iterator[Term]:
        """The noise of `count` reads, from read number `first` on, if no device is open.

        Read noise that depends on the conductance has a size of 1 here. The caller scales it.
        """
        sigmas = np.ones(self.columns) if self.read_noise.varies else self.read_sigmas
        return self.noise_source.terms(first, (count, self.columns), sigmas, self.column_gains)

    @property
    def offset_pattern(self) -> Floats | None:
        """The factor on the offset column's current in each output, or None with no such column."""
        return self.truth.offset_pattern

    @property
    def offset_read_sigma(self) -> float:
        """The largest σ of an offset cell's read noise that the settings predict, or else 0."""
        column = self.routing.offset_column
        if column is None:
            return 0.0
        if forecast := self.noise_forecast:
            return forecast.offset_sigma
        sensitivity = float(self._wiring.sensitivity(self.rows)[:, column].max())
        return self.mapping.noise_gain * self.config.read_noise * sensitivity

    def with_offset_noise(self, sigmas: Floats) -> Floats:
        """The `sigmas` of each output's own read noise, with that of any offset column added."""
        pattern = self.offset_pattern
        return sigmas if pattern is None else np.hypot(sigmas, self.offset_read_sigma * pattern)

    @property
    def is_noisy(self) -> bool:
        """Whether noise makes two reads of one input differ."""
        return bool(self.read_noise or self.config.noise.delta or self.config.adc_noise_steps)

    @property
    def adds_currents(self) -> bool:
        """Whether each output is a plain sum of currents, with none subtracted or negated."""
        is_subtracted = self.mapping.has_offset_column or min(self.mapping.coefficients) < 0
        is_negated = min(self.routing.signs.min(), self.routing.input_signs.min()) < 0
        return not (is_subtracted or is_negated)

    @property
    def has_transients(self) -> bool:
        """Whether any source of transient shorts was added."""
        return bool(self.truth.transient_sources)

    def netlist(self, inputs: ArrayLike) -> str:
        """A SPICE netlist with the true conductances, for one vector of `inputs` (1 is 1 V).

        Nonlinear devices are resistors in it, at the voltages that give the same currents.
        """
        if np.ndim(inputs) != 1:
            raise ValueError(f"a netlist is for one input vector, of shape ({self.rows},)")
        unit_siemens = 1e-6 * self.mapping.unit_us(self.device)
        gains = self.routing.signed_outputs(self.truth.output_gains)
        sensed = self.routing.sensed.tolist()
        grid = side_by_side(self._wiring.in_circuit(self.truth.conductances))
        volts = self.routing.physical_inputs(self._drive(inputs).values[0])
        factors = self.mapping.current_factors
        outputs = []
        for output, offset in enumerate(self.offset.by_column.tolist()):
            signs = {sensed[output]: 1} | dict.fromkeys(sensed[self.columns :], -1)
            per_ampere = {
                column: sign * float(gains[output] * self._wiring.gains[column] / unit_siemens)
                for column, sign in signs.items()
            }
            outputs.append(output_formula(per_ampere, factors, offset))
        return netlist(grid, volts, self.config.wires, outputs)

    @property
    def read_sigma(self) -> float:
        """σ of a column's read noise for an input of unit norm, as the settings predict it."""
        if forecast := self.noise_forecast:
            return float(np.sqrt(np.mean(forecast.typical_sigmas**2)))
        return self.mapping.noise_gain * self.config.read_noise * self.compensation

    @property
    def read_sigmas(self) -> Floats:
        """`read_sigma` for each column, with its own drift compensation and IR drop."""
        if forecast := self.noise_forecast:
            return forecast.typical_sigmas
        compensated: Floats = self.mapping.noise_gain * self.config.read_noise * self._gauge.gains
        return compensated * self._wiring.device_gains[self.routing.physical]

    @property
    def largest_read_sigmas(self) -> Floats:
        """`read_sigmas` for the worst input, which drives only the column's noisiest cell."""
        forecast = self.noise_forecast
        return forecast.largest_sigmas if forecast else self.read_sigmas

    @property
    def noise_forecast(self) -> NoiseForecast | None:
        """The predicted read noise of each cell, or None if it is the same at all conductances."""
        if not self.read_noise.varies:
            return None
        state = self.truth.revision, self.compensation
        if self._noise_forecast is None or self._noise_forecast[0] != state:
            forecast = NoiseForecast(self._forecast, self.mapping, self.read_noise, self.intended)
            self._noise_forecast = state, forecast
        return self._noise_forecast[1]

    @property
    def column_gains(self) -> Floats:
        """Each column's gain that compensates for IR drop. It amplifies `noise.delta` too."""
        return self._wiring.gains[self.routing.physical]

    @property
    def is_compensated(self) -> bool:
        """False if `compensation: program` could not reach the weights."""
        return self._wiring.is_settled

    def static_error(self, matrix: Floats) -> StaticError:
        """The predicted error of the weights at the present age, without the read noise.

        `matrix` is what the array is meant to hold.
        """
        return self._forecast.static_error(matrix, self._read_back)

    def read_back(self, columns: int, reads: int, *, past_the_adc: bool = False) -> Floats:
        """Measure the weights by driving one row at a time, and return them.

        From then on, their `static_error` is relative to what was measured.

        - `columns`: how many columns to measure, from the first on.
        - `reads`: how many reads of each row to average.
        - `past_the_adc`: whether to bypass the ADC. No hardware can, so this only serves to load
          chips that release 0.2.0 saved.
        """
        matrix, true_sigmas, gains = (part[..., :columns] for part in self._test_reads())
        sigmas = self.with_offset_noise(self.largest_read_sigmas)[:columns]
        variance: Floats
        if past_the_adc:
            variance = sigmas**2 / reads
            noise = generator(self.seed, Purpose.READ_BACK).standard_normal(matrix.shape)
            weights: Floats = matrix + np.sqrt(variance) * noise
        else:
            reader = RowReader(self.config, columns, self.seed, Purpose.READ_BACK, self.offset.size)
            top = reader.largest_amplitude
            amplitudes = amplitudes_of(reads, self.config.dac_bits, top, self.config.nonlinearity)
            weights = reader.weights(matrix, amplitudes, true_sigmas, gains)
            variance = reader.variance(amplitudes, sigmas, gains)
        expected = self._forecast.errors(self.intended)
        self._read_back = ReadBack(self.intended, self.routing.sensed.copy(), variance, *expected)
        return weights - self.offset.in_weights()[:, :columns] if self.offset.size else weights

    @property
    def _forecast(self) -> Forecast:
        # Every device is taken to be as old as the oldest, which overstates a younger one's error.
        age_s = self.age_s - self.refreshed_s
        sheet = DataSheet(self.device, self.config, age_s, self.compensation, self.mapping)
        gains = self.compensation * self.routing.connected
        return Forecast(sheet, self.routing, self._wiring, self._stuck, gains, self.offset)

    @property
    def sensitivity(self) -> Floats:
        """The most that each weight should change when one device goes from g_min to g_max."""
        gain = self.compensation * self.mapping.gain
        return gain * self.routing.gathered(self._wiring.sensitivity(self.rows))

    @property
    def known_stuck(self) -> NDArray[np.bool_]:
        """For each weight, whether programming has found a stuck device in its cells."""
        if self._stuck is None:
            return np.zeros((self.rows, self.columns), dtype=bool)
        is_stuck = np.isfinite(np.fmax.reduce(self._stuck))[self.routing.rows]
        return self.routing.reached(is_stuck[:, self.routing.sensed])

    @property
    def stuck_levels(self) -> Floats | None:
        """The devices that programming has found stuck, or None if it has found none.

        The table is a cell's devices × physical rows × physical columns. It has NaN for a healthy
        device, and else the conductance, on a scale from 0 at g_min to 1 at g_max.
        """
        return self._stuck

    @property
    def known_shorted(self) -> NDArray[np.bool_]:
        """The columns that are still read, although programming has found a short in them."""
        if self._stuck is None:
            return np.zeros(self.columns, dtype=bool)
        routing = self.routing
        return routing.reached(shorted(self._stuck)[routing.sensed]) & routing.connected

    def inject(self, fault: Fault) -> None:
        """Add one `fault`. Its row and column are physical ones, numbered as for `width`."""
        rows = self.rows
        columns = self.width
        if not (0 <= fault.row < rows and 0 <= fault.column < columns):
            raise ValueError(f"({fault.row}, {fault.column}) is outside the {rows}×{columns} array")
        if fault.kind not in LINES:
            self.mapping.require_device(fault.device)
        self.truth.add_fault(fault)

    def inject_random(self, faults: FaultConfig, rng: np.random.Generator) -> None:
        """Break random devices among those that still work, spares included.

        - `faults`: their kind, and their count or rate.
        - `rng`: draws their places.
        """
        if faults.kind == "transient":
            self.add_transients(faults.rate or 0.0, faults.multiple)
            return
        shape = self.rows, self.width
        taken = TakenSites(self.truth.faults)
        drawn = list(random_faults(faults, shape, self.mapping.device_names, rng, taken))
        if len(drawn) < (faults.count or 0):
            warnings.warn(f"Only {len(drawn):,} places were left to break.", stacklevel=2)
        for fault in drawn:
            self.inject(fault)

    def add_transients(
        self, rate: float, multiple: float | MultipleRange | dict[str, float] = SHORT_MULTIPLE
    ) -> None:
        """Add a source of shorts that each hit one random device for one read.

        - `rate`: the probability that a read is hit.
        - `multiple`: the short's conductance, as a multiple of g_max. With a range, such as
          `{"from": 2, "to": 100}`, each short draws its own, log-uniformly.
        """
        purpose = Purpose.TRANSIENTS, len(self.truth.transients)
        places = Stream(self.seed, *purpose)
        sizes = Stream(self.seed, *purpose, 1)
        source = Transients(rate, checked_multiple(multiple), places, sizes, self.reads)
        self.truth.transients.append(source)

    def history(self) -> dict[str, Any]:
        """A copy of the array's changing state, without its lasting faults, for `resume`."""
        history = {
            "reads": self.reads,
            "adc": {
                "bits": self.adc.bits,
                "full_scale": self.adc.full_scale,
                "is_unipolar": isinstance(self.adc, UnipolarAdc),
            },
            "transients": [source.history() for source in self.truth.transients],
            "drift": [self.age_s, self.compensation, self._gauge.reads],
            "gauge": self._gauge.history(),
            "pairs": self.truth.pairs.history(),
            **self.routing.history(),
            "wiring": self._wiring.history(),
        }
        return dict(detached(history))

    def resume(self, history: Mapping[str, Any]) -> None:
        """Restore the `history` of an array that had the same matrix, settings and seed."""
        history = detached(history)
        self.truth.transients.clear()
        for rate, multiple, self.reads in history["transients"]:
            self.add_transients(rate, multiple)
        self.reads = history["reads"]
        # The bits differ from the settings' if the user had replaced the ADC.
        settings = self.config.model_copy(update={"adc_bits": history["adc"]["bits"]})
        self.adc = build_adc(settings).with_range(history["adc"]["full_scale"])
        if history["adc"].get("is_unipolar"):
            self.adc = UnipolarAdc(self.adc)
        # Release 0.2.0 saved only the age and one gain.
        age_s, gain, _ = history["drift"]
        self._gauge.resume(history.get("gauge", {"gains": gain}))
        self.truth.pairs.resume(age_s, history.get("pairs", {}))
        self.routing.resume(history)
        self._wiring.resume(history.get("wiring"))
        self.truth.forget_weights()

    def physical_column(self, column: int) -> int:
        """The physical column that now computes output number `column`. It may be a spare.

        The number after the last output's stands for the offset column.
        """
        return int(self.routing.sensed[column])

    def move_to_spare(self, column: int, weights: Floats, *, at_birth: bool = False) -> None:
        """Read the next free spare in place of a column. The parameters are as for `reprogram`."""
        worn = self.physical_column(column)
        self.routing.take_spare(column)
        self._wiring.give_up(worn)
        self.reprogram(column, weights, at_birth=at_birth)

    def reprogram(self, column: int, weights: Floats, *, at_birth: bool = False) -> None:
        """Write one column anew, with new programming errors.

        - `column`: the output whose devices are written.
        - `weights`: one for each row.
        - `at_birth`: whether this counts as part of the first programming. If not, the devices
          drift from now on.
        """
        physical = self.physical_column(column)
        stored = self.routing.physical_column_weights(column, weights)
        aimed = self._wiring.aim_column(physical, stored)
        self.truth.pairs.reprogram(physical, aimed, at_birth=at_birth)
        self.truth.forget_weights()
        if self.age_s != self.refreshed_s and not at_birth and column < self.columns:
            self._gauge.set_apart(column)
            self.note_as_new(column)

    def note_as_new(self, columns: int | slice = slice(None)) -> None:
        """Measure `columns` that were just written, as the reference for drift compensation."""
        if self.config.drift_compensation and self._drifts:
            self._gauge.note_as_new(columns, *self._test_reads())

    def disconnect(self, column: int) -> None:
        """Take a `column` off the ADC and switch its devices off, so that it loads no row."""
        self.routing.connected[column] = False
        self._gauge.set_apart(column)  # Its zeros must not count as the others' drift.
        self._wiring.give_up(self.physical_column(column))
        self.truth.forget_weights()

    def drift_to(self, seconds: float) -> None:
        """Age the devices to `seconds` after the first programming, and compensate for drift."""
        if not 0 <= seconds < math.inf or (seconds and not self._drifts):
            raise ValueError(
                "drift needs a PCM device, or another that ages, and a time that is not negative"
            )
        if seconds < self.refreshed_s:
            raise ValueError(
                "the time counts from the first programming, so it cannot lie before the refresh "
                f"at {self.refreshed_s:g} s"
            )
        if seconds == self.age_s:
            return
        self.truth.pairs.age_to(float(seconds))
        self.truth.forget_weights()
        self._gauge.gains[:] = 1.0
        if seconds > self.refreshed_s and self.config.drift_compensation:
            gains = self._gauge.restoring_gains(*self._test_reads())
            self.truth.amplify(np.where(self.routing.connected, gains, 1.0))

    @property
    def _drifts(self) -> bool:
        return ages(self.device)

    def _routing(self, placement: Placement, stuck: Floats | None) -> Routing:
        spares = usable_spares(self.width - self.config.spares, self.width, stuck)
        offset_column = self.columns if self.mapping.has_offset_column else None
        shape = self.rows, self.columns
        return Routing(placement, shape, spares, self.mapping.device_names, offset_column)

    def _program(
        self,
        weights: Floats,
        routing: Routing,
        stuck: Floats | None,
        faults: list[Fault],
        transients: list[Transients],
    ) -> None:
        """Set every device. `weights` are in their physical places."""
        config = self.config
        self._stuck = stuck
        if self.mapping.has_offset_column:
            weights = np.pad(weights, ((0, 0), (0, 1)))
        self._wiring = IdealWiring(self.device, self.mapping, self.width)
        if config.wires.resist:
            self._wiring = RealWiring(
                self.device, self.mapping, weights, config.spares, config.wires, stuck
            )
        aimed = self._wiring.aimed(weights)
        healthy = HealthyDevices(aimed, self.device, self.mapping, config, self.seed, stuck)
        if not self._is_frugal:
            _ = healthy.programmed
        self.routing = routing
        self.offset = DigitalOffset(self._digital_offset(aimed), routing)
        self._noise_forecast = None
        read_variance = self.mapping.variance_gain * self.read_noise.largest**2
        self._gauge = DriftGauge(config, read_variance, self.offset.size, self.columns, self.seed)
        self._read_back = None
        hardware = healthy, self._wiring, self.routing, self._gauge, self.offset
        self.truth = GroundTruth(*hardware, self._is_frugal, faults, transients, born=len(faults))
        self.note_as_new()
        self.drift_to(config.drift_s)

    def _digital_offset(self, aimed: Floats) -> float:
        """What the logic takes off every weight, if the cells are set to the weights `aimed`.

        Where 0 is not one of the devices' levels, an offset column is rounded. That would shift all
        weights alike, so the logic undoes its mean.
        """
        levels = self.config.levels
        if not (self.mapping.has_offset_column and levels):
            return self.mapping.digital_offset(self.device)
        cells = np.arange(self.rows), np.full(self.rows, self.columns)
        wanted = aimed[cells]
        rule = self.mapping.rule
        held = rule.weights(on_levels(rule.conductances(wanted), levels))
        slopes = self._wiring.response(cells)[1]
        return float(np.mean(slopes * (wanted - held)))

    def _test_reads(self) -> tuple[Floats, Floats, Floats]:
        sigmas = self.truth.row_sigmas(self.read_sigmas, np.arange(self.rows))
        if noise := self.truth.offset_noise():  # These reads are averaged, so it is drawn apart.
            sigmas = np.hypot(sigmas, noise.by_cell(slice(None)))
        return self.truth.analog_matrix(), sigmas, self.column_gains

    def _drive(self, inputs: ArrayLike) -> Drive:
        array = np.asarray(inputs)
        if array.shape[-1:] != (self.rows,) or array.dtype.kind not in "biuf":
            raise ValueError(f"inputs must be real, with shape (..., {self.rows})")
        dtype: Any = np.float32 if array.dtype == np.float32 else np.float64
        batch: Floats = np.ascontiguousarray(array.reshape(-1, self.rows), dtype=dtype)
        return Dac(self.config.dac_bits).convert(batch).distorted(self.config.nonlinearity)

    def _convert_from(self, first: int, currents: Floats, adc: AdcModel) -> NDArray[np.bool_]:
        if self.config.adc_noise_steps or self.config.adc_inl_steps:
            self.adc_errors.add_to(currents, adc.step, first)
        return adc.convert(currents)

    def _currents_from(self, first: int, drive: Drive, out: Floats | None = None) -> Floats:
        drive = drive.distorted(self.config.nonlinearity)
        outputs = self._noisy_product(drive, first, out)
        self.truth.add_transients_to(outputs, drive, first)
        return outputs

    def _noisy_product(
        self, drive: Drive, first: int, out: Floats | None = None, **which_faults: bool
    ) -> Floats:
        matrix = self.truth.analog_matrix(drive.values.dtype, **which_faults)
        outputs: Floats = product(drive.values, matrix, out)
        for term in self.noise(first, len(outputs)):
            if term.grows and self.read_noise.varies:
                variances = self.truth.read_variances(outputs.dtype, **which_faults)
                term.add_by_variances(outputs, product(drive.noise_squares(), variances))
                continue
            if term.grows and (shares := self.truth.noise_shares(**which_faults)) is not None:
                term = term.times(noise_left(drive, shares))
            term.add_to(outputs, drive)
        if noise := self.truth.offset_noise(**which_faults):
            noise.add_to(outputs, drive, self.noise_source.offset_samples(first, len(outputs)))
        return outputs

    # The rest is ground truth, which only scoring may use.

    def fault_free(self, drive: Drive, *, born: bool = False) -> Floats:
        """Ground truth: the outputs of the `drive` just sensed, with the same noise but no faults.

        With `born`, the faults that the array was born with stay.
        """
        first = self.reads - len(drive.values)
        drive = drive.distorted(self.config.nonlinearity)
        outputs = self._noisy_product(drive, first, faulty=False, born=born)
        self.convert(outputs)
        return outputs

    def faulty_columns(self, drive: Drive, *, born: bool = True) -> NDArray[np.bool_]:
        """Ground truth: for each read of the `drive` just sensed, the columns that a fault reached.

        A fault counts if its row's input is not 0. `born` includes the faults from birth.
        """
        first = self.reads - len(drive.values)
        return self.routing.reached(self.truth.faulty_columns(drive, first, born=born))

    def matrix(
        self, dtype: DTypeLike = np.float64, *, faulty: bool = True, born: bool = False
    ) -> Floats:
        """Ground truth: the effective weights, with programming error, drift and IR drop.

        - `dtype`: the type of the result.
        - `faulty`: whether to include the faults.
        - `born`: whether to include the faults from birth even if `faulty` is false.
        """
        return self.truth.matrix(dtype, faulty=faulty, born=born)

    def faulty_cells(self, *, born: bool = True, at_first: bool = False) -> NDArray[np.bool_]:
        """Ground truth: for each weight, whether its cell has a faulty device.

        - `born`: whether the faults from birth count.
        - `at_first`: whether to look at the original columns, before any moved to a spare.
        """
        return self.truth.faulty_cells(born=born, at_first=at_first)

    @property
    def conductances(self) -> Floats:
        """Ground truth: a cell's devices × physical rows × columns in µS, with drift and faults."""
        return self.truth.conductances

    @property
    def faults(self) -> list[Fault]:
        """Ground truth: the lasting faults, in the order of their arrival."""
        return self.truth.faults

    @property
    def born(self) -> int:
        """How many of the first `faults` the array was born with."""
        return self.truth.born
