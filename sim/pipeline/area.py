"""The area of a chip, in µm², part by part."""

import math
from collections.abc import Sequence

from sim.accelerator import Accelerator
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit
from sim.pipeline.energy import Parts, input_bits, joining_operations
from sim.pipeline.settings import Analog, PipelineConfig


def analog_area(arrays: Arrays, figures: Analog) -> Parts | None:
    """Return the DAC, array and ADC areas by part, or None if an area figure is missing."""
    if figures.dac_um2 is None or figures.cell_um2 is None or figures.adc_um2 is None:
        return None
    converters = arrays.built.clip(max=figures.adc_count) if figures.adc_count else arrays.built
    return {
        "dac": arrays.inputs * figures.dac_um2,
        "array": float(arrays.rows @ arrays.built) * figures.cell_um2,
        "adc": float(converters.sum()) * figures.adc_um2,
    }


def digital_area(
    chip: Accelerator,
    config: PipelineConfig,
    activity: Activity,
    circuits: Sequence[Circuit],
    stored_bits: int,
    *,
    repairs: bool,
) -> Parts:
    """The area of the digital logic and memories, by part.

    With `repairs`, every tile has the logic for digital corrections, even if it has none yet.
    """
    logic = config.logic()
    figures = config.analog(chip.hardware)
    lane = logic.multiply_add_area(config.number_bits, input_bits(chip))
    decoder = len(activity.decoders) * config.decoder_lanes * lane
    if config.decoder == "circuit":
        # Beside the circuit, the baseline needs as many lanes as finish it within a read.
        cycles = figures.read_ns * figures.clock_ghz
        baselines = [
            baseline.offsets.size for t in chip.tiles if (baseline := t.calibration.baseline)
        ]
        decoder = lane * sum(math.ceil(offsets / cycles) for offsets in baselines)
        for circuit in circuits:
            # The scans' sums take one more lane.
            decoder += circuit.figures.area_um2 + lane * (
                circuit.scans and chip.spec.scans_syndromes
            )
    corrects = repairs or (chip.tiles[0].locates and chip.decoding.correction != "none")
    correcting_tiles = sum(bool(corrects or tile.digital_operations) for tile in chip.tiles)
    parts = {
        "decoder": decoder,
        "correction": correcting_tiles * config.correction_lanes * lane,
        "memory": stored_bits * config.memory_um2,
    }
    if copies := chip.hardware.copies:
        voters = len({tile.band.columns.start for tile in chip.tiles})
        voter_um2 = joining_operations(copies.count, copies.combine) * logic.adder_area(
            config.number_bits
        )
        parts["vote"] = voters * voter_um2
    return parts
