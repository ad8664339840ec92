"""The time of each stage of a chip's readout. Tiles work in step, so the slowest one sets it."""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.flow import Stage
from sim.pipeline.settings import Analog, PipelineConfig


def analog_stages(arrays: Arrays, figures: Analog) -> list[Stage]:
    """The stages up to the ADC."""
    turns = np.ceil(arrays.converted.max(axis=1) / figures.adc_count) if figures.adc_count else 1
    times = {
        "dac": arrays.drives * figures.dac_ns,
        "array": arrays.drives * figures.read_ns,
        "hold": figures.hold_ns,
        "adc": turns * figures.adc_ns,
    }
    return [Stage(name, np.full(len(arrays.converted), time)) for name, time in times.items()]


def digital_stages(chip: Accelerator, config: PipelineConfig, did: Activity) -> list[Stage]:
    """The stages that decode and correct, if the chip has either to do."""
    tiles, lanes, stages = chip.tiles, config.decoder_lanes, []
    clock_ghz = config.analog(chip.hardware).clock_ghz

    def stage(name: str, cycles: Floats, **placing: bool) -> Stage:
        """`cycles` is passes × tiles."""
        return Stage(name, np.ceil(cycles.max(axis=1)) / clock_ghz, **placing)

    repairs = [tile.corrections.operations(tile.array.rows) for tile in tiles]
    if not (did.decoders or any(repairs)):
        return []
    if config.decoder == "operations":
        baselines = [
            tile.band.r * tile.array.rows if tile.calibration.baseline else 0 for tile in tiles
        ]
        decoding = did.checked * (decoder_operations(chip, did) + baselines)
        stages.append(stage("decoder", decoding / lanes, has_queue=True))
    elif plans := did.circuits(lanes):
        judging = [
            plan.judging_cycles(own) for plan, own in zip(plans, did.searched.T, strict=True)
        ]
        stages.append(stage("syndrome", did.checked * [p.beats for p in plans], is_alongside=True))
        stages.append(stage("decoder", did.checked * np.transpose(judging)))
    for_a_column = [
        {"recompute": tile.array.rows, "subtract": 1, "none": 0}[chip.decoding.correction]
        for tile in tiles
    ]
    mending = did.data_named * for_a_column + repairs
    return [*stages, stage("correction", mending / config.correction_lanes, has_queue=True)]


def decoder_operations(chip: Accelerator, did: Activity) -> Floats:
    """Each tile's operations for a word: the decoder, the parity's gains and the input's size."""
    counts = np.zeros(len(chip.tiles))
    for index, (tile, decoder) in enumerate(zip(chip.tiles, did.decoders, strict=False)):
        # A threshold follows the input's size, for which a statistical one also weighs each row.
        grows = chip.hardware.read_noise or tile.budget.static_variance
        for_each_row = 2 if chip.decoding.statistical else 1 if grows else 0
        if chip.decoding.kind == "integer":  # Its threshold is fixed.
            for_each_row = 0
        counts[index] = decoder.operations + tile.band.r + for_each_row * tile.array.rows
    return counts
