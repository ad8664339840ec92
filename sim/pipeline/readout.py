"""A chip's readout as pipeline stages. Its tiles work side by side and in step, so a stage takes as
long as its slowest tile, and costs what all of them cost."""

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.tile import Tile
from sim.pipeline.flow import Flow, Stage, simulate
from sim.pipeline.settings import Arrivals, PipelineConfig


def run_pipeline(
    chip: Accelerator, located: NDArray[np.int32], config: PipelineConfig, seed: int = 0
) -> tuple[Flow, Flow]:
    """Time the reads whose verdicts are `located`, from `chip.read`.

    Returns their flow on the chip, and on the same chip with no parity columns and no decoder.
    """
    schedule = _schedule(config.arrivals, len(located), np.random.default_rng(seed))
    # Under an ADC after each slice of the input, each slice passes through every stage.
    passes = len(chip.hardware.word_shares)
    by_pass = located.reshape(len(located), len(chip.tiles), passes, -1).swapaxes(1, 2)
    located = by_pass.reshape(-1, *by_pass.shape[2:])
    protected = _analog_stages(chip, config, len(located), parity=True)
    if chip.tiles[0].code or chip.digital_share:
        protected += _digital_stages(chip, config, located)
    bare = _analog_stages(chip, config, len(located), parity=False)
    depth = config.queue_depth
    return simulate(protected, schedule, depth, passes), simulate(bare, schedule, depth, passes)


def _schedule(arrivals: Arrivals, reads: int, rng: np.random.Generator) -> Floats | None:
    if arrivals.rate_per_us is None:
        return None
    gaps = rng.exponential(size=reads) if arrivals.kind == "poisson" else np.ones(reads)
    return np.cumsum(gaps) * 1e3 / arrivals.rate_per_us


def _analog_stages(
    chip: Accelerator, config: PipelineConfig, reads: int, *, parity: bool
) -> list[Stage]:
    timing = config.timing()
    rows = np.array([tile.array.rows for tile in chip.tiles])
    columns = np.array([tile.n - len(tile.recomputed) if parity else tile.k for tile in chip.tiles])
    turns = np.ceil(columns.max() / timing.adc_count) if timing.adc_count else 1
    slicing = chip.hardware.input_slicing
    summed = slicing.count // len(chip.hardware.word_shares) if slicing else 1

    def stage(name: str, time_ns: float, each_pj: float | None, count: int) -> Stage:
        energy = None if each_pj is None else float(each_pj * count)
        return Stage(name, np.full(reads, time_ns), energy)

    return [
        stage("dac", summed * timing.dac_ns, timing.dac_pj, summed * rows.sum()),
        stage("array", summed * timing.read_ns, timing.cell_pj, summed * rows @ columns),
        stage("hold", timing.hold_ns, 0.0, 0),
        stage("adc", turns * timing.adc_ns, timing.adc_pj, columns.sum()),
    ]


def _digital_stages(
    chip: Accelerator, config: PipelineConfig, located: NDArray[np.int32]
) -> list[Stage]:
    def stage(name: str, operations: Floats, lanes: int) -> Stage:
        """`operations` is reads × tiles."""
        time_ns = np.ceil(operations.max(axis=1) / lanes) / config.timing().clock_ghz
        energy = float(operations.sum(axis=1).mean() * config.operation_pj)
        return Stage(name, time_ns, energy, has_queue=True)

    decoding = np.broadcast_to([_decoding(tile) for tile in chip.tiles], located.shape[:2])
    data_columns_named = ((located >= 0) & (located < chip.shape[1])).sum(axis=2)
    correcting = data_columns_named * [_correction(tile) for tile in chip.tiles]
    repairs = [tile.corrections.operations(tile.array.rows) for tile in chip.tiles]
    return [
        stage("decoder", decoding, config.decoder_lanes),
        stage("correction", correcting + repairs, config.correction_lanes),
    ]


def _decoding(tile: Tile) -> int:
    """The decoder, the gains, the baseline, and the input's size if thresholds follow it."""
    if not tile.code:
        return 0
    per_row = tile.band.r * bool(tile.calibration.baseline) + 2 * tile.decoding.statistical
    return tile.decoder().operations + tile.band.r + per_row * tile.array.rows


def _correction(tile: Tile) -> int:
    return {"recompute": tile.array.rows, "subtract": 1, "none": 0}[tile.decoding.correction]
