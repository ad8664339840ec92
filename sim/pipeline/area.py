"""The area of a chip, in µm², part by part."""

import math
from collections.abc import Mapping, Sequence

from sim.accelerator import Accelerator
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit
from sim.pipeline.costs import Parts
from sim.pipeline.energy import input_bits, joining_operations
from sim.pipeline.presets import Analog
from sim.pipeline.unit_costs import UnitCosts


def analog_area(arrays: Arrays, figures: Analog) -> Parts:
    """The area of the DACs, the arrays, the ADCs and the rest of a whole core."""
    converters = arrays.built.clip(max=figures.adc_count) if figures.adc_count else arrays.built
    cells = float(arrays.rows @ (arrays.built + arrays.has_offset_column))
    return {
        "dac": arrays.inputs * figures.dac_um2,
        "array": cells * figures.cell_um2,
        "adc": float(converters.sum()) * figures.adc_um2,
        "rest": cells * figures.rest_um2,
    }


def digital_area(
    chip: Accelerator,
    costs: UnitCosts,
    circuits: Sequence[Circuit],
    tables: Sequence[Mapping[str, int]],
    *,
    has_table: bool,
) -> Parts:
    """The area of the digital logic and memories, by part.

    `tables` has each tile's bits on the chip by item, each of which is a memory of its own.
    `has_table` says whether the tiles have a table of corrections, and so the logic to apply it.
    """
    logic = costs.logic
    figures = costs.analog
    lane = logic.multiply_add_area(costs.config.number_bits, input_bits(chip, costs))
    decoder = sum(bool(tile.code) for tile in chip.tiles) * costs.config.decoder_lanes * lane
    if costs.config.decoder == "circuit":
        # Beside the circuit, the baseline needs as many lanes as finish it within a read.
        cycles = figures.read_ns * figures.clock_ghz
        baselines = [
            baseline.offsets.size for t in chip.tiles if (baseline := t.calibration.baseline)
        ]
        decoder = lane * sum(math.ceil(offsets / cycles) for offsets in baselines)
        for circuit in circuits:
            # The scans' sums take one more lane.
            decoder += circuit.figures.area_um2 + lane * circuit.scans
    corrects = has_table or (chip.tiles[0].locates and chip.decoding.correction != "none")
    parts = {
        "decoder": decoder,
        "correction": corrects * len(chip.tiles) * costs.config.correction_lanes * lane,
        "memory": sum(logic.memory_area(bits) for items in tables for bits in items.values()),
    }
    if copies := chip.hardware.copies:
        voters = len({tile.band.columns.start for tile in chip.tiles})
        voter_um2 = joining_operations(copies.count, copies.combine) * logic.adder_area(
            costs.config.number_bits
        )
        parts["vote"] = voters * voter_um2
    return parts
