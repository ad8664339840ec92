"""The time of each stage of a chip's readout. Tiles work in step, so the slowest one sets it."""

from collections.abc import Sequence

import numpy as np

import ecc
from ecc.arrays import Floats, Integers
from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import core_of
from sim.circuit.plan import CircuitPlan, Job, SharedPlan
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit
from sim.pipeline.flow import Stage
from sim.pipeline.settings import Analog, PipelineConfig


def analog_stages(arrays: Arrays, figures: Analog) -> list[Stage]:
    """The stages up to the ADC."""
    times = {
        "dac": arrays.drives * figures.dac_ns,
        "array": arrays.drives * figures.read_ns,
        "hold": figures.hold_ns,
        "adc": converting_ns(arrays.converted.max(axis=1), figures),
    }
    return [Stage(name, np.full(len(arrays.converted), time)) for name, time in times.items()]


def converting_ns(columns: Floats | Integers | int, figures: Analog) -> Floats:
    """The time in which a tile's ADCs convert so many columns."""
    turns = np.ceil(columns / figures.adc_count) if figures.adc_count else np.ones_like(columns)
    return np.asarray(turns * figures.adc_ns)


def chip_stages(
    chip: Accelerator, config: PipelineConfig, did: Activity, circuits: Sequence[Circuit]
) -> list[Stage]:
    """All the stages of the protected chip."""
    figures, tiles = config.analog(chip.hardware), chip.tiles
    stages = analog_stages(Arrays.of(chip, did), figures)
    repairs = [tile.digital_operations for tile in tiles]
    decoding = []
    if config.decoder == "circuit":
        decoding = _circuit_stages([each for each in circuits if each.decodes], did, figures)
    elif did.decoders or any(repairs):
        decoding = [_counted_stage(chip, config, did)]
    if chip.decoding.correction == "retry":
        # The outputs stay in order, so the read behind it waits for the verdict and the retry.
        again = np.sum([stage.service_ns for stage in stages], axis=0)
        decoding, retried = [_held(stage) for stage in decoding], did.retried.any(axis=1)
        decoding.append(Stage("retry", retried * again, holds_up=True))
        # The DAC and the array would go on with that read meanwhile, but the retry takes them too.
        turns = 1 + np.roll(retried, 1)
        stages[:2] = (Stage(stage.name, turns * stage.service_ns) for stage in stages[:2])
    if not (did.decoders or any(repairs)):
        return stages + decoding
    for_a_column = [
        {"recompute": tile.row_count, "none": 0}.get(chip.decoding.correction, 1) for tile in tiles
    ]
    mending = (did.data_named * for_a_column + repairs) / config.correction_lanes
    return [*stages, *decoding, _stage("correction", mending, figures.clock_ghz, has_queue=True)]


def _held(stage: Stage) -> Stage:
    return stage if stage.is_alongside else Stage(stage.name, stage.service_ns, holds_up=True)


def _stage(name: str, cycles: Floats, clock_ghz: float, **placing: bool) -> Stage:
    """`cycles` is passes × tiles."""
    return Stage(name, np.ceil(cycles.max(axis=1)) / clock_ghz, **placing)


def _counted_stage(chip: Accelerator, config: PipelineConfig, did: Activity) -> Stage:
    baselines = [t.band.r * t.row_count if t.calibration.baseline else 0 for t in chip.tiles]
    cycles = (decoder_operations(chip, did) + did.checks * baselines) / config.decoder_lanes
    return _stage("decoder", cycles, config.analog(chip.hardware).clock_ghz, has_queue=True)


def _circuit_stages(circuits: Sequence[Circuit], did: Activity, figures: Analog) -> list[Stage]:
    """A circuit takes a word in as the ADC converts it, and then judges it."""
    if not circuits:
        return []
    taking, judging = np.zeros((2, len(did.checked)))
    for plan, tiles, _, clock_ghz in circuits:
        checks, searched = did.checks[:, tiles].max(axis=1), did.searched[:, tiles].sum(axis=1)
        taking = np.maximum(taking, (checks > 0) * plan.beats / clock_ghz)
        if isinstance(plan, CircuitPlan):
            clean, more = plan.judging_cycles(0), plan.cycles(1) - plan.cycles(0)
            own = (checks * clean + searched * more) / clock_ghz
        else:
            assert isinstance(plan, SharedPlan)
            # The tiles that were hit queue for the one locator.
            each = shared_job_ns(plan, Job.LOCATE, clock_ghz, figures)
            own = checks * (plan.job_cycles(Job.CHECK) - plan.beats) / clock_ghz + searched * each
        judging = np.maximum(judging, own)
    return [
        Stage("syndrome", taking, is_alongside=True),
        Stage("decoder", judging, holds_up=did.is_screened),
    ]


def shared_job_ns(plan: SharedPlan, job: Job, clock_ghz: float, figures: Analog) -> float:
    """How long a word keeps the shared unit. It comes from the ADC, which may be the slower."""
    waiting = max(float(converting_ns(plan.n, figures)) - plan.n / clock_ghz, 0.0)
    return (plan.job_cycles(job) + 1) / clock_ghz + waiting


def decoder_operations(chip: Accelerator, did: Activity) -> Floats:
    """passes × tiles: the operations of the decoder, the parity's gains and the input's size."""
    counts, on_a_hit = np.zeros((2, len(chip.tiles)))
    for index, (tile, decoder) in enumerate(zip(chip.tiles, did.decoders, strict=False)):
        # A threshold follows the input's size, for which a statistical one also weighs each row.
        grows = chip.hardware.read_noise or tile.budget.static_variance
        for_each_row = 2 if chip.decoding.statistical else 1 if grows else 0
        if chip.decoding.kind == "integer":  # Its threshold is fixed.
            for_each_row = 0
        counts[index] = decoder.operations + tile.band.r + for_each_row * tile.row_count
        if isinstance(core := core_of(decoder), ecc.ScreenedDecoder):
            on_a_hit[index] = core.locator.operations
    operations: Floats = did.checks * (counts - on_a_hit) + did.searched * on_a_hit
    return operations
