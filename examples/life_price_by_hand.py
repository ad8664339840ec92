"""A small life's price, worked out by hand and checked against `lifetime`, part by part.

The chip has 16 rows, 14 columns, 2 spare columns, no code, no faults and no table of corrections.
It lives for a year and serves one read a second. It is scanned once a day, and refreshed every
other day. The figures are the defaults of docs/reference/price.md, and examples/price_by_hand.py
does the same for one read.
"""

from math import isclose, sqrt
from tempfile import TemporaryDirectory

import sim

DAY_S = 86_400
config = {
    "experiment": "lifetime",
    "weights": {"random": {"rows": 16, "columns": 14}},
    "code": "none",
    "crossbar": {"adc_bits": 8, "spares": 2, "correction_table": {"cells": 0}},
    "life": {"years": 1, "reads_per_s": 1, "checkpoints": 4},
    "scrub": {"every_s": DAY_S, "reads": 16},
    "refresh": {"every_s": 2 * DAY_S},
    "budget": {"chips": 1},
}
with TemporaryDirectory() as folder:
    (row,) = sim.run(config, folder, workers=1, progress=False)

life_s = life_reads = 365.25 * DAY_S
scans, refreshes = 365, 182


def fetch(bits: int, memory_bits: int) -> float:
    return bits * 5 / 32 * sqrt(memory_bits / 65536)


bare_energy = {  # in pJ. A spare that is not in use is switched off.
    "dac": 16 * 0.390625,
    "array": 16 * 14 * 30 / 128**2,
    "adc": 14 * 1.5625,
}
energy = bare_energy | {"routing": fetch(16 * 4, 16 * 4)}  # the table that rewriting needs
read = sum(energy.values())  # 28.8
host_product = 0.2 * 2 * 2 + 0.1 + fetch(16, 65536)  # a multiply-add of 16 bits by 16
moved = 8 * 8.0  # a number of 8 bits, to the host or from it

# Each row is read 16 times. The host adds up its 14 outputs, and is charged 2 × 3 multiply-adds
# an output for their syndrome.
scan = 16 * (16 * (read + 14 * moved) + 14 * (16 + 2 * 3) * host_product)
look = 4 * scan  # Storing a syndrome, or verifying a write, takes four times the reads.
devices = 2 * 16 * 14
upkeep = {
    "calibration": look,  # once, to store the syndromes
    "scans": scans * scan,
    # Each weight comes from the host twice: to be written, and to be verified.
    "refreshing": refreshes * (devices * 500 + 2 * 16 * 14 * moved + look),
}
energy |= {job: total / life_reads for job, total in upkeep.items()}  # 0.03, 2.93 and 7.25
for part, pj in energy.items():
    assert isclose(row[f"energy_{part}_pj"], pj), part
assert isclose(row["energy_cost"], sum(energy.values()) / sum(bare_energy.values()) - 1)
assert row["writes_per_device"] == refreshes

# Reads pause for 56 µs in each write, and while a byte for each output of a test read, or for each
# weight, crosses one array's share of ISAAC's links. That takes longer than the test read itself.
test_reads = 16 * 16 * (4 + scans + 4 * refreshes)
moved_bytes = 14 * test_reads + refreshes * 2 * 16 * 14
paused_s = moved_bytes / (25.6e9 / 16_128) + refreshes * devices * 56e-6
assert row["reads_spent"] == test_reads
assert isclose(row["throughput_cost"], paused_s / life_s, rel_tol=1e-5)

on_chip = {"row order": 16 * 4, "replaced columns": 2 * 4}  # in bits
on_host = {
    "copy": 16 * 14 * 8,
    "syndromes": (16 * 3 + 3 * 14) * 16,  # three numbers for each row, and H
    "line sizes": (16 + 14) * 16,
    "row counters": 16 * 16,
}
assert row["host_bits"] == sum(on_host.values())
assert row["stored_bits"] == sum((on_chip | on_host).values())


def memory_um2(bits: int) -> float:
    """Its cells and its periphery, so scaled that 64 kB take 83,000 µm²."""
    return 83_000 * (bits + sqrt(2048 * bits)) / (2**19 + 2**15)


cell = 8 * 0.032**2  # in µm², for two devices
bare_area = 16 * 0.166 + 16 * 14 * cell + 1200
area = bare_area + 16 * 2 * cell + sum(map(memory_um2, on_chip.values()))
assert isclose(row["area_um2"], area)
assert isclose(row["area_cost"], area / bare_area - 1)

print(f"energy {row['energy_cost']:+.1%}, area {row['area_cost']:+.1%}, paused {paused_s:.3f} s")
