"""The energy and the area of digital operations, as functions of their bit widths.

docs/reference/price.md gives each figure's source. The rules between and beyond them are assumed.
A multiplier costs in proportion to both of its widths, and an addition follows Horowitz's figures
for three widths. The energy of reading a bit, and the area of a memory's periphery, go with the
square root of the memory's size. Each table has a memory of its own.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sim.circuit.scaling import Process

# Horowitz's additions of 8, 16 and 32 bits, over that of 16, and their straight line beyond.
_ADD_BITS, _ADD_SHARES = (0, 8, 16, 32, 64), (0.0, 0.6, 1.0, 2.0, 4.0)
_SRAM_BITS = 8 * 8192
#: The process that the default figures stand for.
REFERENCE_PROCESS = Process(32)
# In a memory of this size, the decoders and sense amplifiers along the edges take as much area as
# the cells. That fits ISAAC's and PUMA's memories of 256 bytes and 2 kB.
_HALF_PERIPHERY_BITS = 2048
_LARGE_MEMORY_BITS = 64 * 8192


@lru_cache(maxsize=1024)
def _adding_share(bits: float) -> float:
    return float(np.interp(bits, _ADD_BITS, _ADD_SHARES))


@dataclass(frozen=True)
class Logic:
    """A model of the energy and area of digital operations, scaled by their bit widths.

    It scales from three reference operations: a 16-bit addition, an 8 × 8-bit multiplication, and
    reading one bit of an 8 kB memory. The fields are keys of `pipeline`.
    """

    add_pj: float = 0.05
    multiply_pj: float = 0.2
    memory_pj: float = 5 / 32
    operation_pj: float = 0.25
    adder_um2: float = 93.0
    multiplier_um2: float = 265.0
    memory_um2: float = 83_000 / _LARGE_MEMORY_BITS

    def scaled_to(self, process: Process) -> Logic:
        """These figures, which stand for `REFERENCE_PROCESS`, in another `process`."""
        area, _, energy = process.over(REFERENCE_PROCESS)
        return Logic(
            **{
                name: figure * (energy if name.endswith("_pj") else area)
                for name, figure in vars(self).items()
            }
        )

    def adding_pj(self, bits: float) -> float:
        """The energy of one addition. A comparison costs the same."""
        return self.add_pj * _adding_share(bits)

    def multiplying_pj(self, first_bits: float, second_bits: float) -> float:
        """The energy of one multiplication, which is proportional to the product of the widths."""
        return self.multiply_pj * first_bits * second_bits / 64

    def reading_pj(self, bits: float, memory_bits: float) -> float:
        """The energy of reading `bits` from a memory of `memory_bits`.

        It grows with the length of the memory's wires, and so with the square root of its size.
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

    def memory_area(self, bits: int) -> float:
        """The area in µm² of one memory of `bits`, whose periphery grows with the root of that."""

        def in_cells(size: int) -> float:
            return size + math.sqrt(size * _HALF_PERIPHERY_BITS)

        return self.memory_um2 * _LARGE_MEMORY_BITS * in_cells(bits) / in_cells(_LARGE_MEMORY_BITS)

    def adder_area(self, bits: float) -> float:
        """Return the area in µm² of an adder that is `bits` wide."""
        return self.adder_um2 * bits / 16

    def multiplier_area(self, first_bits: float, second_bits: float) -> float:
        """Return the area in µm² of a multiplier whose operands have the given bit widths."""
        return self.multiplier_um2 * first_bits * second_bits / 64

    def multiply_add_area(self, first_bits: float, second_bits: float) -> float:
        """Return the area in µm² of a multiply-add unit for operands of the given bit widths."""
        multiplier = self.multiplier_area(first_bits, second_bits)
        return multiplier + self.adder_area(first_bits + second_bits)
