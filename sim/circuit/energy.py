"""The energy of digital operations by their width, in pJ, and of the circuit's for one word.

The figures are Horowitz's for 45 nm (ISSCC 2014), read second-hand. docs/circuit.md says what is
assumed between and beyond them.
"""

import math

import numpy as np

import ecc
from ecc.arrays import Integers
from sim.circuit.plan import CircuitPlan, signed_bits

_ADD_BITS, _ADD_PJ = (0, 8, 16, 32, 64), (0.0, 0.03, 0.05, 0.1, 0.2)
_PJ_FOR_8_BY_8 = 0.2
_SRAM_BITS, _SRAM_PJ_A_BIT = 8 * 8192, 5 / 32


def add_pj(bits: float) -> float:
    """The energy of one addition. A comparison costs the same."""
    return float(np.interp(bits, _ADD_BITS, _ADD_PJ))


def multiply_pj(first_bits: float, second_bits: float) -> float:
    """The energy of one multiplication, which goes with the product of the widths."""
    return _PJ_FOR_8_BY_8 * first_bits * second_bits / 64


def read_pj(bits: float, memory_bits: float) -> float:
    """The energy of reading `bits` from a memory.

    It goes with the length of the memory's wires, and so with the root of its size.
    """
    return _SRAM_PJ_A_BIT * bits * math.sqrt(memory_bits / _SRAM_BITS)


def stored_product_pj(count: int, bits: int, input_bits: int, memory_bits: float) -> float:
    """The energy of `count` multiply-adds, whose coefficients of `bits` are read from a memory."""
    each = multiply_pj(bits, input_bits) + add_pj(bits + input_bits + math.log2(max(count, 1)))
    return count * (each + read_pj(bits, memory_bits))


def clean_word_pj(plan: CircuitPlan) -> float:
    """The energy that every checked word costs: its syndrome, and the first comparison."""
    checks, decoder = plan.checks, plan.decoder
    energy = _table_pj(plan, checks, plan.word_bits)
    # In each beat and row, a tree adds the lanes' products, and one wide adder takes in its sum.
    terms = np.count_nonzero(plan.by_beat(checks), axis=1)
    product_bits = signed_bits(np.median(np.abs(checks[checks != 0]))) + plan.word_bits
    energy += (terms - 1).clip(min=0).sum() * add_pj(product_bits + 2)
    energy += np.count_nonzero(terms) * add_pj(plan.syndrome_bits)
    energy += len(checks) * add_pj(plan.syndrome_bits)
    if isinstance(decoder, ecc.IntegerDecoder):
        bits = (math.isqrt(decoder.quiet_limit) + 1).bit_length()
        energy += len(checks) * (multiply_pj(bits, bits) + add_pj(2 * bits))
    return float(energy)


def search_pj(plan: CircuitPlan) -> float:
    """The further energy that a word costs if it is searched."""
    if not isinstance(plan.decoder, ecc.IntegerDecoder):
        return 0.0
    table = plan.decoder.table
    sums_and_comparisons = np.count_nonzero(table) + table.shape[1]
    adding = sums_and_comparisons * add_pj(signed_bits(table) + plan.syndrome_bits)
    return float(_table_pj(plan, table, plan.syndrome_bits) + adding)


def _table_pj(plan: CircuitPlan, table: Integers, operand_bits: int) -> float:
    """Each lane reads its columns from a memory of its own, and multiplies by those not 0 or ±1."""
    energy = 0.0
    for lane in plan.by_beat(table).swapaxes(0, 1):
        widths = [signed_bits(row) if row.any() else 0 for row in lane.T]
        if plan.beats > 1:  # Otherwise the coefficients are wired in.
            energy += plan.beats * read_pj(sum(widths), plan.beats * sum(widths))
        for row, bits in zip(lane.T, widths, strict=True):
            if bits > 2:
                energy += np.count_nonzero(row) * multiply_pj(bits, operand_bits)
    return energy
