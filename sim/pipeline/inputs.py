"""The cost of digital work on the inputs: a scale for each vector, and nonlinear devices' response.

Both are done once for the tiles that share their rows. Like the subtraction of an offset, they
overlap the reads, and take no stage of their own.
"""

import math

from sim.accelerator import Accelerator
from sim.pipeline.arrays import Arrays
from sim.pipeline.costs import Parts
from sim.pipeline.energy import code_bits, looks_up_responses
from sim.pipeline.unit_costs import UnitCosts


class InputWork:
    """That work on a `chip`, or if `is_bare` on the same chip with no protection.

    `has_table` says whether the chip has a table of digital corrections.
    """

    def __init__(self, chip: Accelerator, *, is_bare: bool, has_table: bool = False) -> None:
        self._chip = chip
        self._passes = len(chip.hardware.word_shares)
        #: The number of rows in each band of tiles that share their inputs.
        self._bands = list({tile.rows.start: tile.row_count for tile in chip.tiles}.values())
        #: A band's outputs are multiplied back after its weight slices are added, in each copy.
        self._outputs = chip.shape[1] * (1 if is_bare else chip.hardware.copy_count)
        is_protected = not is_bare and (chip.spec.has_code or has_table)
        uses_inputs = is_protected or bool(chip.tiles[0].offset.size)
        self._looks_up = uses_inputs and looks_up_responses(chip)

    def energy(self, costs: UnitCosts) -> Parts:
        """The pJ of one read, by part."""
        logic = costs.logic
        bits = costs.config.number_bits
        rows = sum(self._bands)
        parts = {}
        if self._chip.dac.per_vector:
            # A comparison for each input finds the maximum. Its reciprocal takes one subtraction
            # for each bit.
            additions = rows + len(self._bands) * bits
            products = rows + len(self._bands) * self._outputs
            parts["scaling"] = additions * logic.adding_pj(bits)
            parts["scaling"] += products * logic.multiplying_pj(bits, bits)
        if self._looks_up:
            look_up_pj = logic.reading_pj(bits, self._table_bits(costs))
            parts["response"] = self._passes * rows * look_up_pj
        return parts

    def area(self, costs: UnitCosts, arrays: Arrays) -> Parts:
        """The µm², by part, of as many units as finish the work within a read."""
        logic = costs.logic
        bits = costs.config.number_bits
        figures = costs.analog
        cycles = max(arrays.drives * figures.read_ns * figures.clock_ghz, 1.0)
        parts = {}
        if self._chip.dac.per_vector:
            per_read = self._passes * cycles
            adders = sum(math.ceil((rows + bits) / per_read) for rows in self._bands)
            multipliers = sum(math.ceil((rows + self._outputs) / per_read) for rows in self._bands)
            parts["scaling"] = adders * logic.adder_area(bits)
            parts["scaling"] += multipliers * logic.multiplier_area(bits, bits)
        if self._looks_up:
            tables = sum(math.ceil(rows / cycles) for rows in self._bands)
            parts["response"] = tables * logic.memory_area(self._table_bits(costs))
        return parts

    def _table_bits(self, costs: UnitCosts) -> int:
        """The size of the table that has the devices' response to each magnitude of an input."""
        return costs.config.number_bits << code_bits(self._chip)
