"""The service time of each stage of a chip's readout pipeline, set by the slowest tile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecc
from ecc.arrays import Floats, Integers
from ecc.decoders.verifying import unverified
from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import core_of
from sim.circuit.plan import CircuitPlan, Job, SharedPlan
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit
from sim.pipeline.flow import Stage
from sim.pipeline.presets import Analog
from sim.pipeline.settings import PipelineConfig

_ANALOG_STAGES = ("dac", "array", "hold", "adc")


def analog_stages(arrays: Arrays, figures: Analog) -> list[Stage]:
    """The analog stages of the readout: the DAC, the array, the sample-and-hold and the ADC."""
    times = np.empty((len(_ANALOG_STAGES), len(arrays.most_converted)))
    times[0] = arrays.drives * figures.dac_ns
    times[1] = arrays.drives * figures.read_ns
    times[2] = figures.hold_ns
    times[3] = converting_ns(arrays.most_converted, figures)
    return list(map(Stage, _ANALOG_STAGES, times, strict=True))


def converting_ns(columns: Floats | Integers | int, figures: Analog) -> Floats:
    """Return the time in ns that a tile's ADCs take to convert `columns` columns."""
    turns = np.ceil(columns / figures.adc_count) if figures.adc_count else np.ones_like(columns)
    return np.asarray(turns * figures.adc_ns)


class ReadoutWork:
    """The work of a protected chip's readout in each recorded pass, which no preset changes.

    Digital work is counted in clock cycles, and a stage takes those of its slowest tile.
    """

    def __init__(
        self, chip: Accelerator, config: PipelineConfig, activity: Activity, arrays: Arrays
    ) -> None:
        self._activity = activity
        self._arrays = arrays
        self._has_circuits = config.decoder == "circuit"
        self._retried: NDArray[np.bool_] | None = None
        self._decoder_cycles: Floats | None = None
        self._correction_cycles: Floats | None = None
        if chip.decoding.correction == "retry":
            self._retried = activity.retried.any(axis=1)
            # The DAC and the array would go on with the next read, but a retry takes them too.
            self._turns = 1.0 + np.roll(self._retried, 1)
        repairs = [tile.digital_operations for tile in chip.tiles]
        if activity.decoders or any(repairs):
            operations = activity.data_named * _operations_per_named_column(chip) + repairs
            self._correction_cycles = _cycles(operations, config.correction_lanes)
            if not self._has_circuits:
                operations = _decoding_operations(chip, activity)
                self._decoder_cycles = _cycles(operations, config.decoder_lanes)

    def stages(self, figures: Analog, circuits: Sequence[Circuit]) -> list[Stage]:
        """All the stages of the readout, with their times for each recorded pass."""
        activity = self._activity
        stages = analog_stages(self._arrays, figures)
        decoding = []
        if self._has_circuits:
            decoders = [circuit for circuit in circuits if circuit.decodes]
            decoding = _circuit_stages(decoders, activity, figures)
        elif self._decoder_cycles is not None:
            decoding = [Stage("decoder", self._decoder_cycles / figures.clock_ghz, has_queue=True)]
        if activity.is_screened and not figures.holds_outputs:
            again_ns = activity.searched.max(axis=1) * (stages[0].service_ns + stages[1].service_ns)
            last = decoding[-1]
            decoding[-1] = Stage(last.name, last.service_ns + again_ns, holds_up=True)
            stages[1] = Stage("array", stages[1].service_ns + np.roll(again_ns, 1))
        if self._retried is not None:
            # The outputs stay in order, so the read behind it waits for the verdict and the retry.
            retry_ns = sum(stage.service_ns for stage in stages)
            decoding = [_held(stage) for stage in decoding]
            decoding.append(Stage("retry", self._retried * retry_ns, holds_up=True))
            stages[:2] = (Stage(stage.name, self._turns * stage.service_ns) for stage in stages[:2])
        stages += decoding
        if self._correction_cycles is not None:
            correction_ns = self._correction_cycles / figures.clock_ghz
            stages.append(Stage("correction", correction_ns, has_queue=True))
        return stages


def _held(stage: Stage) -> Stage:
    """Return `stage`, changed so that earlier stages stall until it has finished each read."""
    return stage if stage.is_alongside else Stage(stage.name, stage.service_ns, holds_up=True)


def _cycles(operations: NDArray[Any], lanes: int) -> Floats:
    """For each pass, the clock cycles of the slowest tile. `operations` is passes × tiles."""
    cycles: Floats = np.ceil(operations.max(axis=1) / lanes)
    return cycles


def _operations_per_named_column(chip: Accelerator) -> list[int]:
    correction = chip.decoding.correction
    return [{"recompute": tile.row_count, "none": 0}.get(correction, 1) for tile in chip.tiles]


def _decoding_operations(chip: Accelerator, activity: Activity) -> Floats:
    """All the decoders' operations as passes × tiles, with those that subtract the baseline."""
    baselines = [t.band.r * t.row_count if t.calibration.baseline else 0 for t in chip.tiles]
    operations = decoder_operations(chip, activity, activity.checks, activity.searched)
    return operations + activity.verifying + activity.checks * baselines


def _circuit_stages(
    circuits: Sequence[Circuit], activity: Activity, figures: Analog
) -> list[Stage]:
    """The two stages of the decoder circuits: forming the syndrome, and reaching a verdict.

    The syndrome is accumulated while the ADC is still converting the word.
    """
    if not circuits:
        return []
    syndrome_ns, verdict_ns = np.zeros((2, len(activity.checked)))
    for plan, tiles, _, _, clock_ghz in circuits:
        checks = activity.checks[:, tiles].max(axis=1)
        searched = activity.searched[:, tiles].sum(axis=1)
        syndrome_ns = np.maximum(syndrome_ns, (checks > 0) * plan.beats / clock_ghz)
        if isinstance(plan, CircuitPlan):
            clean = plan.judging_cycles(0)
            per_search = plan.cycles(1) - plan.cycles(0)
            circuit_ns = (checks * clean + searched * per_search) / clock_ghz
        else:
            assert isinstance(plan, SharedPlan)
            # The tiles that were hit queue for the one locator.
            locating_ns = shared_job_ns(plan, Job.LOCATE, clock_ghz, figures)
            circuit_ns = (
                checks * (plan.job_cycles(Job.CHECK) - plan.beats) / clock_ghz
                + searched * locating_ns
            )
        verdict_ns = np.maximum(verdict_ns, circuit_ns)
    return [
        Stage("syndrome", syndrome_ns, is_alongside=True),
        Stage("decoder", verdict_ns, holds_up=activity.is_screened),
    ]


def shared_job_ns(plan: SharedPlan, job: Job, clock_ghz: float, figures: Analog) -> float:
    """Return the ns for which one word occupies a decoder circuit that several tiles share.

    `plan` is the circuit's design, and `job` what it does with the word. Waiting for the ADC
    counts.
    """
    waiting = max(float(converting_ns(plan.n, figures)) - plan.n / clock_ghz, 0.0)
    return (plan.job_cycles(job) + 1) / clock_ghz + waiting


def decoder_operations(
    chip: Accelerator, activity: Activity, checks: NDArray[Any], searched: NDArray[Any]
) -> Floats:
    """Return the decoders' operations for so many `checks` and searches, whose last axis is tiles.

    They include scaling the parity back up, and the input's norm if the threshold depends on it.
    What `verify` does for a word that raised an alarm is counted apart, in `activity.verifying`.
    """
    counts, on_a_hit = np.zeros((2, len(chip.tiles)))
    for index, (tile, decoder) in enumerate(zip(chip.tiles, activity.decoders, strict=False)):
        # A threshold follows the input's size, for which a statistical one also weighs each row.
        grows = tile.array.read_noise or tile.budget.static_variance
        for_each_row = 2 if chip.decoding.statistical else 1 if grows else 0
        if chip.decoding.kind == "integer":  # Its threshold is fixed.
            for_each_row = 0
        counts[index] = unverified(decoder).operations + tile.band.r + for_each_row * tile.row_count
        if tile.verifies and not chip.decoding.statistical:  # The whitened syndrome's length.
            counts[index] += tile.band.r * (tile.band.r + 1)
        if isinstance(core := core_of(decoder), ecc.ScreenedDecoder):
            on_a_hit[index] = core.locator.operations
    operations: Floats = (counts - on_a_hit) * checks + on_a_hit * searched
    return operations
