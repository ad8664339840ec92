"""The energy and the area of digital operations by their width, and of the decoder's circuit.

docs/price.md gives the source of each figure, and says what is assumed between and beyond them.
"""

import math
from dataclasses import dataclass

import numpy as np

import ecc
from ecc.arrays import Integers
from sim.circuit.plan import CircuitPlan, signed_bits

# Horowitz's additions of 8, 16 and 32 bits, over that of 16, and their straight line beyond.
_ADD_BITS, _ADD_SHARES = (0, 8, 16, 32, 64), (0.0, 0.6, 1.0, 2.0, 4.0)
_SRAM_BITS = 8 * 8192


@dataclass(frozen=True)
class Logic:
    """The price of digital work: of adding 16 bits, of multiplying 8 by 8, and of reading one bit
    of an 8 kB memory."""

    add_pj: float = 0.05
    multiply_pj: float = 0.2
    memory_pj: float = 5 / 32
    adder_um2: float = 93.0
    multiplier_um2: float = 265.0

    def adding_pj(self, bits: float) -> float:
        """The energy of one addition. A comparison costs the same."""
        return self.add_pj * float(np.interp(bits, _ADD_BITS, _ADD_SHARES))

    def multiplying_pj(self, first_bits: float, second_bits: float) -> float:
        """The energy of one multiplication, which goes with the product of the widths."""
        return self.multiply_pj * first_bits * second_bits / 64

    def reading_pj(self, bits: float, memory_bits: float) -> float:
        """The energy of reading `bits` from a memory.

        It goes with the length of the memory's wires, and so with the root of its size.
        """
        return self.memory_pj * bits * math.sqrt(memory_bits / _SRAM_BITS)

    def stored_product_pj(
        self, count: int, bits: int, input_bits: int, memory_bits: float
    ) -> float:
        """The energy of `count` multiply-adds, with coefficients of `bits` read from a memory."""
        adding = self.adding_pj(bits + input_bits + math.log2(max(count, 1)))
        reading = self.reading_pj(bits, memory_bits)
        return count * (self.multiplying_pj(bits, input_bits) + adding + reading)

    def host_product_pj(self, bits: int) -> float:
        """The energy of one multiply-add on the host, with an operand from an 8 kB cache."""
        return self.stored_product_pj(1, bits, bits, _SRAM_BITS)

    def adder_area(self, bits: float) -> float:
        """In µm²."""
        return self.adder_um2 * bits / 16

    def multiply_add_area(self, first_bits: float, second_bits: float) -> float:
        """The µm² of a multiplier, and of the adder behind it."""
        multiplier = self.multiplier_um2 * first_bits * second_bits / 64
        return multiplier + self.adder_area(first_bits + second_bits)

    def clean_word_pj(self, plan: CircuitPlan) -> float:
        """The energy that every checked word costs: its syndrome, and the first comparison."""
        checks, decoder = plan.checks, plan.decoder
        energy = self._table_pj(plan, checks, plan.word_bits)
        # In each beat and row, a tree adds the lanes' products, and a wide adder takes in its sum.
        terms = np.count_nonzero(plan.by_beat(checks), axis=1)
        product_bits = signed_bits(np.median(np.abs(checks[checks != 0]))) + plan.word_bits
        energy += (terms - 1).clip(min=0).sum() * self.adding_pj(product_bits + 2)
        energy += (np.count_nonzero(terms) + len(checks)) * self.adding_pj(plan.syndrome_bits)
        if isinstance(decoder, ecc.IntegerDecoder):
            bits = (math.isqrt(decoder.quiet_limit) + 1).bit_length()
            energy += len(checks) * (self.multiplying_pj(bits, bits) + self.adding_pj(2 * bits))
        return float(energy)

    def search_pj(self, plan: CircuitPlan) -> float:
        """The energy that a word costs besides, if it is searched."""
        if not isinstance(plan.decoder, ecc.IntegerDecoder):
            return 0.0
        table = plan.decoder.table
        sums_and_comparisons = np.count_nonzero(table) + table.shape[1]
        adding = sums_and_comparisons * self.adding_pj(signed_bits(table) + plan.syndrome_bits)
        return float(self._table_pj(plan, table, plan.syndrome_bits) + adding)

    def circuit_area(self, plan: CircuitPlan) -> float:
        """The µm² of the circuit's multipliers and adders. Its tables count as memory."""
        tables = [(plan.checks, plan.word_bits)]
        if isinstance(plan.decoder, ecc.IntegerDecoder):
            tables.append((plan.decoder.table, plan.syndrome_bits))
        return sum(
            self.multiply_add_area(bits, operand) if bits > 2 else self.adder_area(operand)
            for table, operand in tables
            for bits in _widths(plan, table).ravel().tolist()
            if bits
        )

    def _table_pj(self, plan: CircuitPlan, table: Integers, operand_bits: int) -> float:
        """Each lane reads its columns from its own memory, and multiplies by those not 0 or ±1."""
        widths, entries = _widths(plan, table), np.count_nonzero(plan.by_beat(table), axis=0)
        energy = self.multiplying_pj(int((entries * widths)[widths > 2].sum()), operand_bits)
        if plan.beats > 1:  # Otherwise the coefficients are wired in.
            memories = (plan.beats * widths.sum(axis=1)).tolist()
            energy += sum(self.reading_pj(bits, bits) for bits in memories)
        return energy


def _widths(plan: CircuitPlan, table: Integers) -> Integers:
    """lanes × rows: the bits of the coefficients, sign included, or 0 where there are none."""
    largest = np.abs(plan.by_beat(table)).max(axis=0)
    widths: Integers = np.where(largest > 0, np.frexp(largest)[1] + 1, 0)
    return widths
