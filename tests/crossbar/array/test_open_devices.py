"""A device through which no current flows has no read noise."""

import numpy as np
import pytest

import sim
from crossbar import Crossbar, Fault
from crossbar.array.row_access import RowAccess

MATRIX = np.random.default_rng(0).uniform(-1, 1, (4, 6))
INPUT = np.array([1.0, 0.4, -0.2, 0.6])
SIGMA = 0.05
FAULTS = [
    Fault("dead_column", 0, 1),
    Fault("dead_row", 0, 0),
    Fault("stuck_at", 3, 4, conductance_us=0.0),
    Fault("stuck_off", 3, 5),
]
#: How many devices of each pair still conduct.
DEVICES = np.full((4, 6), 2)
DEVICES[:, 1] = DEVICES[0] = 0
DEVICES[3, 4] = 1


def broken(array):
    for fault in FAULTS:
        array.inject(fault)
    return array


def test_a_column_has_the_noise_of_its_conducting_devices():
    array = broken(Crossbar(MATRIX, {"read_noise": SIGMA}))
    outputs = array.read(np.tile(INPUT, (20_000, 1)))
    assert outputs.std(axis=0) == pytest.approx(SIGMA * np.sqrt(INPUT**2 @ DEVICES), rel=0.03)
    assert not outputs[:, 1].any()


def test_so_has_a_row_that_is_read_alone():
    access = RowAccess(broken(Crossbar(MATRIX, {"read_noise": SIGMA})), reads=1)
    rows = np.array([3, 0, 1])
    readings = np.array([access.read(rows) for _ in range(1000)])
    assert readings.std(axis=0) == pytest.approx(SIGMA * np.sqrt(DEVICES[rows]), rel=0.1)


def test_a_column_that_is_switched_off_is_silent_and_a_spare_is_not():
    array = Crossbar(MATRIX, {"read_noise": SIGMA, "spares": 1})
    array.inject(FAULTS[0])
    array.move_to_spare(1, MATRIX[:, 1])
    array.disconnect(2)
    spreads = array.read(np.tile(INPUT, (5000, 1))).std(axis=0)
    assert spreads[1] == pytest.approx(SIGMA * 2**0.5 * np.linalg.norm(INPUT), rel=0.05)
    assert spreads[2] == 0


def test_inputs_in_slices_lose_each_slices_noise():
    hardware = {"read_noise": SIGMA, "dac_bits": 4, "input_slices": {"bits": 2, "adc": "once"}}
    chip = sim.Accelerator(MATRIX / np.abs(MATRIX).max(), code="none", crossbar=hardware)
    broken(chip.tiles[0].array)
    high, low = np.divmod(np.rint(15 * np.abs(INPUT)), 4)
    squares = (4 * high / 15) ** 2 + (low / 15) ** 2
    spreads = chip.read(np.tile(INPUT, (20_000, 1))).values.std(axis=0)
    assert spreads == pytest.approx(SIGMA * np.sqrt(squares @ DEVICES), rel=0.03)


def test_a_few_reads_on_many_tiles_give_what_a_large_batch_gives(rng):
    inputs, outputs = rng.random((40, 4)), []
    for count in (4, 40):
        hardware = {"read_noise": SIGMA, "columns": 6}
        chip = sim.Accelerator(np.tile(MATRIX, 4), code="none", crossbar=hardware)
        broken(chip.tiles[2].array)
        outputs.append(chip.read(inputs[:count]).values[:4])
    assert outputs[0] == pytest.approx(outputs[1], abs=1e-7)
