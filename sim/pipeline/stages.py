"""A chip's readout as pipeline stages. Its tiles work side by side and in step, so a stage takes as
long as its slowest tile, and costs what all of them cost."""

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.accelerator import Accelerator, ChipCodeConfig
from sim.accelerator.settings.layout import column_bands
from sim.pipeline.activity import Activity
from sim.pipeline.digital import digital_stages
from sim.pipeline.flow import Flow, Stage, simulate
from sim.pipeline.settings import Arrivals, PipelineConfig


def chip_stages(chip: Accelerator, did: Activity, config: PipelineConfig) -> list[Stage]:
    """The stages of a chip's readout. Parity is converted only for the words that are checked."""
    rows = np.array([tile.array.rows for tile in chip.tiles])
    connected = np.array([tile.array.routing.connected.sum() for tile in chip.tiles])
    parity = np.array([tile.array.routing.connected[tile.k :].sum() for tile in chip.tiles])
    stages = _analog_stages(chip, config, int(rows @ connected), connected - parity * ~did.checked)
    if chip.tiles[0].code or chip.digital_share:
        stages += digital_stages(chip, config, did)
    return stages


def bare_stages(chip: Accelerator, passes: int, config: PipelineConfig) -> list[Stage]:
    """The stages of the chip that would be built with no code, whose tiles hold more weights."""
    widths = bare_widths(chip)
    slices = chip.tiles[-1].weight_slice + 1
    cells = slices * chip.shape[0] * chip.shape[1]
    return _analog_stages(chip, config, cells, np.tile(widths, (passes, 1)))


def bare_widths(chip: Accelerator) -> list[int]:
    """The columns in each tile of that chip."""
    bands = column_bands(chip.shape[1], ChipCodeConfig(family="none"), chip.hardware)
    stacked = sum(tile.band.columns.start == 0 for tile in chip.tiles)
    return [band.k for band in bands] * stacked


def run_pipeline(
    chip: Accelerator, stages: list[Stage], config: PipelineConfig
) -> tuple[Flow, float]:
    """The flow under the config's arrivals, and the most reads per µs that the stages can take."""
    passes, depth = len(chip.hardware.word_shares), config.queue_depth
    reads = len(stages[0].service_ns) // passes
    schedule = _schedule(config.arrivals, reads, np.random.default_rng(chip.seed))
    flow = simulate(stages, schedule, depth, passes)
    return flow, (flow if schedule is None else simulate(stages, None, depth, passes)).reads_per_us


def _schedule(arrivals: Arrivals, reads: int, rng: np.random.Generator) -> Floats | None:
    if arrivals.rate_per_us is None:
        return None
    gaps = rng.exponential(size=reads) if arrivals.kind == "poisson" else np.ones(reads)
    return np.cumsum(gaps) * 1e3 / arrivals.rate_per_us


def _analog_stages(
    chip: Accelerator, config: PipelineConfig, cells: int, converted: NDArray[np.int64]
) -> list[Stage]:
    """`converted` is passes × tiles. The tiles that take the same inputs share their DACs."""
    timing, slicing = config.timing(), chip.hardware.input_slicing
    turns = np.ceil(converted.max(axis=1) / timing.adc_count) if timing.adc_count else 1
    summed = slicing.count // len(chip.hardware.word_shares) if slicing else 1

    def stage(name: str, time_ns: Floats | float, each_pj: float | None, count: float) -> Stage:
        energy = None if each_pj is None else float(each_pj * count)
        return Stage(name, np.full(len(converted), time_ns), energy)

    return [
        stage("dac", summed * timing.dac_ns, timing.dac_pj, summed * chip.shape[0]),
        stage("array", summed * timing.read_ns, timing.cell_pj, summed * cells),
        stage("hold", timing.hold_ns, 0.0, 0),
        stage("adc", turns * timing.adc_ns, timing.adc_pj, converted.sum(axis=1).mean()),
    ]
