"""The cost of subtracting a weight mapping's offset, which an unprotected chip pays too.

In each pass a tile adds up its inputs, multiplies that sum by the offset, and subtracts the product
from every output that it converts. The sum is formed while the array is read, and each subtraction
follows its conversion, so neither takes a stage of its own.

An offset column is subtracted before the ADC instead, by a current mirror for each output. If
the devices' levels round that column, the chip needs the logic as well.

Such a mirror is assumed to draw what the offset column does, and to be as large as a 1-bit adder.
"""

import math

import numpy as np

from sim.accelerator import Accelerator
from sim.pipeline.arrays import Arrays
from sim.pipeline.costs import Parts
from sim.pipeline.energy import input_bits, mirroring_pj, offset_subtraction_pj
from sim.pipeline.unit_costs import UnitCosts


def offset_energy(chip: Accelerator, arrays: Arrays, costs: UnitCosts) -> Parts:
    """Return {"offset": pJ per read} for subtracting the mapping's offset, or {} if it has none."""
    passes = len(chip.hardware.word_shares)
    per_pass = 0.0
    if arrays.has_offset_column:
        per_pass = float(mirroring_pj(arrays, costs.analog).sum())
    if not chip.tiles[0].offset.size:
        return {"offset": passes * per_pass} if arrays.has_offset_column else {}
    logic = costs.logic
    per_pass += arrays.conversions * offset_subtraction_pj(chip, costs)
    for rows in arrays.rows.tolist():
        bits = _sum_bits(chip, costs, rows)
        per_pass += (rows - 1) * logic.adding_pj(bits)
        per_pass += logic.multiplying_pj(bits, costs.config.number_bits)
    return {"offset": passes * per_pass}


def offset_area(chip: Accelerator, arrays: Arrays, costs: UnitCosts) -> Parts:
    """Return {"offset": µm²} for the logic that subtracts the mapping's offset, or {} if none."""
    logic = costs.logic
    area = 0.0
    if arrays.has_offset_column:  # A mirror is assumed to be as large as one bit of an adder.
        area = float(arrays.built.sum()) * logic.adder_area(1)
    if not chip.tiles[0].offset.size:
        return {"offset": area} if arrays.has_offset_column else {}
    figures = costs.analog
    cycles = max(arrays.drives * figures.read_ns * figures.clock_ghz, 1.0)
    adcs = np.minimum(arrays.built, figures.adc_count or arrays.built)
    area += float(adcs.sum()) * logic.adder_area(costs.config.number_bits)
    for rows in arrays.rows.tolist():
        bits = _sum_bits(chip, costs, rows)
        # As many adders as finish the sum within a read.
        area += math.ceil((rows - 1) / cycles) * logic.adder_area(bits)
        area += logic.multiplier_area(bits, costs.config.number_bits)
    return {"offset": area}


def _sum_bits(chip: Accelerator, costs: UnitCosts, rows: int) -> int:
    """Return the bit width needed to hold the sum of `rows` inputs."""
    return input_bits(chip, costs) + math.ceil(math.log2(rows))
