"""Devices with I = G·sinh(b·v)/sinh(b), against that formula."""

import numpy as np
import pytest

from crossbar import Crossbar, Dac
from crossbar.array.row_access import RowAccess

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (12, 5))
INPUTS = np.random.default_rng(1).uniform(-1, 1, (50, 12))


@pytest.mark.parametrize("mapping", ["pair", "offset"])
@pytest.mark.parametrize("b", [1e-6, 1.5, 20])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_the_array_multiplies_the_devices_response(mapping, b, dtype, tolerance):
    array = Crossbar(WEIGHTS, {"nonlinearity": b, "mapping": mapping})
    expected = np.sinh(b * INPUTS) / np.sinh(b) @ WEIGHTS
    assert array.read(INPUTS.astype(dtype)) == pytest.approx(expected, abs=tolerance)


def test_a_drive_of_the_users_own_meets_it_too():
    array = Crossbar(WEIGHTS, {"nonlinearity": 2})
    assert np.array_equal(array.sense(Dac().convert(INPUTS))[0], array.read(INPUTS))


def test_read_noise_follows_the_response():
    array = Crossbar(WEIGHTS, {"nonlinearity": 3, "read_noise": 0.01})
    expected = 0.01 * np.sqrt(2 * 12) * np.sinh(1.5) / np.sinh(3)
    assert array.read(np.full((5000, 12), 0.5)).std(0).mean() == pytest.approx(expected, rel=0.02)


def test_test_reads_still_show_the_weights():
    array = Crossbar(WEIGHTS, {"nonlinearity": 4, "dac_bits": 6, "adc_bits": 12})
    assert RowAccess(array, reads=8).read(np.arange(12)) == pytest.approx(WEIGHTS, abs=1e-3)


def test_it_is_refused_behind_wires():
    with pytest.raises(ValueError, match="nonlinearity: cannot go with `wires`"):
        Crossbar(WEIGHTS, {"nonlinearity": 1, "wires": {"row_ohm": 1}})
