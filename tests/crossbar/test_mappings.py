"""The shipped weight mappings on one array, against closed forms and CrossSim's figures."""

import numpy as np
import pytest
from support import rms

from crossbar import Crossbar, FaultConfig

#: For each mapping: a weight's σ, if each device's is 1 in units of its range.
NOISE_GAINS = {"pair": 2**0.5, "two_sided": 2**0.5, "double_pair": 1.0, "offset": 2.0}
GAUSSIAN = np.random.default_rng(0).standard_normal((128, 128))
GAUSSIAN /= np.abs(GAUSSIAN).max()


@pytest.mark.parametrize(
    ("mapping", "conductances"),
    [
        ("two_sided", [[80, 20, 60], [40, 100, 60]]),
        ("double_pair", [[60, 20, 20], [60, 20, 20], [20, 100, 20], [20, 100, 20]]),
        ("offset", [[80, 20, 60]]),
    ],
)
def test_each_mapping_sets_its_conductances(mapping, conductances):
    array = Crossbar([[0.5, -1.0, 0.0]], {"mapping": mapping, "g_min_us": 20})
    assert array.conductances[:, 0].tolist() == conductances
    assert array.read([0.5]) == pytest.approx([0.25, -0.5, 0.0])


@pytest.mark.parametrize("mapping", NOISE_GAINS)
def test_errors_of_one_size_follow_the_closed_form(mapping):
    weights = np.random.default_rng(1).uniform(-0.8, 0.8, (8192, 4))
    array = Crossbar(weights, {"mapping": mapping, "variation": 0.01})
    sigma = 0.01 * NOISE_GAINS[mapping]
    assert rms(array.matrix() - weights) == pytest.approx(sigma, rel=0.02)
    assert array.static_error(weights).mean_square ** 0.5 == pytest.approx(sigma, rel=0.02)
    array = Crossbar(weights[:4], {"mapping": mapping, "read_noise": 0.01})
    noise = array.read(np.full((20_000, 4), 0.5)) - weights[:4].sum(axis=0) / 2
    assert rms(noise) == pytest.approx(sigma, rel=0.02)


@pytest.mark.parametrize(
    "ageing", [{}, {"ageing": "fitted", "drift_s": 1e6}, {"flicker_noise": True}], ids=str
)
def test_two_of_hermess_devices_have_the_errors_that_were_fitted_to_their_sum(ageing):
    settings = {"device": "pcm_hermes", "drift_compensation": False} | ageing
    weights = np.full((200, 200), 0.6)
    lumped = Crossbar(weights, settings).conductances[0]
    array = Crossbar(weights, settings | {"mapping": "double_pair"})
    summed = array.conductances[:2].sum(axis=0)
    assert array.device.g_max_us == 10.35
    assert summed.mean() == pytest.approx(lumped.mean(), rel=0.01)
    assert summed.std() == pytest.approx(lumped.std(), rel=0.02)


def test_stuck_devices_do_half_the_squared_harm_in_hermess_own_cell():
    def error(mapping):
        array = Crossbar(GAUSSIAN, {"device": "pcm_hermes", "mapping": mapping})
        array.inject_random(FaultConfig(kind="stuck_on", rate=0.05), np.random.default_rng(0))
        return rms(array.matrix() - array.matrix(faulty=False))

    assert error("double_pair") == pytest.approx(error("pair") / 2**0.5, rel=0.05)
