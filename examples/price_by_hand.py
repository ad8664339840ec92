"""One chip's price, worked out by hand and checked against `sim.price`, part by part.

The chip has 16 rows, 10 data columns and r = 3 parity columns, so n = 13. Its H has 27 entries that
are not 0. Its table has room for 8 corrections, and holds one. An input has 8 bits and a stored
number 16. The figures are those of docs/reference/price.md: first for the default preset, which is
a bare array, and then for a whole core of HERMES.
"""

from math import isclose, log2, sqrt
from typing import Any

import numpy as np

import sim

rng = np.random.default_rng(0)
chip = sim.Accelerator(
    rng.uniform(-1, 1, (16, 10)),
    decoder={"correction": "none"},
    crossbar={
        "variation": 0.02,
        "read_noise": 0.01,
        "adc_bits": 8,
        "correction_table": {"cells": 8},
    },
)
chip.calibrate(rng.random((2000, 16)))
chip.inject(row=3, column=4, kind="stuck_on")
chip.repair(chip.diagnose(rng.random((2000, 16))))

price = sim.price(chip, rng.random((100, 16)))
print(price)


def agree(program: dict[str, Any], hand: dict[str, Any]) -> bool:
    return program.keys() == hand.keys() and all(isclose(program[k], hand[k]) for k in hand)


on_chip = {  # in bits
    "corrections": 8 * (4 + 4 + 16),  # a cell's row, its column and its error
    "decoder": (3 * 13 + 25) * 16,  # H, and 25 thresholds, gains and terms of the noise
    "baseline": 3 * 16 * 16,
}
on_host = {
    "doubts": 16 + 2,  # how sure the one correction is, and two flags
    "sketch": (2 * 61 + 16 + 2 * 13) * 16 + 13 * 4,  # two histograms, the lines' sizes, the peaks
    "expected errors": 3 * 13 * 16,
    "covariance": 16 * 17 // 2 * 16,  # of the calibration's inputs, which is symmetric
}
assert agree(price.memory, on_chip | on_host)
assert (price.stored_bits, price.host_bits) == (7478, 5494)


def fetch(bits: int, memory_bits: int) -> float:
    return bits * 5 / 32 * sqrt(memory_bits / 65536)


multiply = 0.2 * (16 / 8) * (8 / 8)
analog_pj = {
    "dac": 16 * 0.390625,  # 6.25
    "array": 16 * 13 * 30 / 128**2,  # 0.38
    "adc": 13 * 1.5625,  # 20.3
}
digital_pj = {
    # D₁, then the parity's gains, then the input's size for the threshold: 21.5
    "decoder": (2 * 27 + 13 + 3 + 16) * 0.25,
    "baseline": 48 * (multiply + 0.1 * (24 + log2(48)) / 32 + fetch(16, 768)),  # 36.6
    "repairs": multiply + 0.1 * 24 / 32 + fetch(24, 8 * 24),  # 0.68
}
host_product = 0.2 * 2 * 2 + 0.1 + fetch(16, 65536)  # a multiply-add of 16 bits by 16
moved = 8 * 8.0  # a number of 8 bits, to the host or from it


def regression(outputs: int) -> float:
    return 2000 * 16 * (17 / 2 + outputs) + 16**3


def with_upkeep(read: dict[str, float]) -> dict[str, float]:
    sample = 2000 * (sum(read.values()) + (16 + 13) * moved)
    upkeep = {
        "programming": 16 * 3 * (2 * 500 + 10 * host_product + moved),  # two devices a weight
        "calibration": sample + (2000 * 13 * 3 + regression(3)) * host_product,
        "diagnosis": sample + (regression(13) + 16 * 13 * 64 * 3**2) * host_product,  # 64 guesses
    }
    return read | {job: total / 1e9 for job, total in upkeep.items()}  # 0.012 pJ more


assert agree(price.parts, with_upkeep(analog_pj | digital_pj))
assert isclose(price.bare_energy_pj, 16 * 0.390625 + 160 * 30 / 128**2 + 10 * 1.5625)
assert round(price.energy_cost, 2) == 2.87  # 85.7 pJ against 22.2


def memory_um2(bits: int) -> float:
    """Its cells and its periphery, so scaled that 64 kB take 83,000 µm²."""
    return 83_000 * (bits + sqrt(2048 * bits)) / (2**19 + 2**15)


lane = 265 * 2 + 93 * 24 / 16  # a multiplier of 16 bits by 8, and its adder
analog_um2 = {"dac": 16 * 0.166, "array": 16 * 13 * 8 * 0.032**2, "adc": 1200}
digital_um2 = {
    "decoder": 16 * lane,
    "correction": lane,
    "memory": sum(map(memory_um2, on_chip.values())),
}
assert agree(price.area_parts, analog_um2 | digital_um2)

# The slowest stage is the array's 100 ns. Upkeep sent 4,000 reads of 29 bytes to the host, over one
# array's share of ISAAC's links.
link_ns = 1e9 * 4000 * 29 / (25.6e9 / 16_128)
assert isclose(price.period_ns, 100 + link_ns / 1e9)

# The same chip as a core of HERMES, whose 256×256 weights take 13.4 nJ and 0.636 mm². A row has its
# share of 17.5% of both, a weight its share of 17.5%, and a column its share of 65%.
core = price.presets["hermes"]
core_pj = 2 * 256**2 / 9.76
core_um2 = 1e6 * 63.1 / 64 / 1.55
shares = {"dac": 16 * 0.175 / 256, "array": 16 * 13 * 0.175 / 256**2, "adc": 13 * 0.65 / 256}
bare_share = 16 * 0.175 / 256 + 16 * 10 * 0.175 / 256**2 + 10 * 0.65 / 256

# Stillmaker and Baas's inverter at 14 nm and 0.8 V, over that at 32 nm and 0.97 V.
less_energy = (0.2363 * 0.8**2 - 0.09675 * 0.8 + 0.02239) / (
    0.8367 * 0.97**2 - 0.4341 * 0.97 + 0.1701
)  # 0.18
less_area = (14**2 * 40**2 * 0.248 / (32**2 * 45**2 * 0.71)) ** (1 / 3)  # 0.38


def times(factor: float, parts: dict[str, float]) -> dict[str, float]:
    return {name: factor * amount for name, amount in parts.items()}


assert agree(core.parts, with_upkeep(times(core_pj, shares) | times(less_energy, digital_pj)))
assert agree(core.area_parts, times(core_um2, shares) | times(less_area, digital_um2))
assert isclose(core.bare_energy_pj, bare_share * core_pj)  # 494 pJ
assert isclose(core.bare_area_um2, bare_share * core_um2)  # 23,400 µm²
assert isclose(core.period_ns, 133 + link_ns / 1e9)
