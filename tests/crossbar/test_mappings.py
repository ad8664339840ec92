"""The shipped weight mappings on one array, against closed forms and CrossSim's figures."""

import numpy as np
import pytest
from support import rms

from crossbar import Crossbar, Fault, FaultConfig

#: For each mapping: a weight's σ, if each device's is 1 in units of its range.
NOISE_GAINS = {
    "pair": 2**0.5,
    "two_sided": 2**0.5,
    "double_pair": 1.0,
    "offset": 2.0,
    "offset_column": 8**0.5,
}
GAUSSIAN = np.random.default_rng(0).standard_normal((128, 128))
GAUSSIAN /= np.abs(GAUSSIAN).max()


@pytest.mark.parametrize(
    ("mapping", "conductances"),
    [
        ("two_sided", [[80, 20, 60], [40, 100, 60]]),
        ("double_pair", [[60, 20, 20], [60, 20, 20], [20, 100, 20], [20, 100, 20]]),
        ("offset", [[80, 20, 60]]),
        ("offset_column", [[80, 20, 60, 60]]),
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


def proportional_variances(mapping, w):
    """Each weight's variance if every device's σ is its conductance, for 1 to 100 µS."""
    floor = 1 / 99
    up, down, middle = floor + (1 + w) / 2, floor + (1 - w) / 2, floor + 1 / 2
    one_sided = (floor + np.abs(w)) ** 2 + floor**2
    return {
        "pair": one_sided,
        "two_sided": up**2 + down**2,
        "double_pair": one_sided / 2,
        "offset": 4 * up**2,
        "offset_column": 4 * (up**2 + middle**2),
    }[mapping]


@pytest.mark.parametrize("mapping", NOISE_GAINS)
def test_proportional_errors_follow_the_closed_form(mapping):
    weights = np.random.default_rng(1).uniform(-1, 1, (8192, 4))
    sigmas = 0.05 * np.sqrt(proportional_variances(mapping, weights))
    settings = {"mapping": mapping, "g_min_us": 1}
    array = Crossbar(weights, settings | {"variation": 0.05, "variation_kind": "proportional"})
    assert rms(array.matrix() - weights) == pytest.approx(rms(sigmas), rel=0.02)
    assert rms(array.static_error(weights).mean_square ** 0.5) == pytest.approx(rms(sigmas), 0.02)
    array = Crossbar(
        weights[:4], settings | {"read_noise": 0.05, "read_noise_kind": "proportional"}
    )
    noise = array.read(np.full((20_000, 4), 0.5)) - weights[:4].sum(axis=0) / 2
    assert noise.std(axis=0) == pytest.approx(np.sqrt((sigmas[:4] ** 2).mean(axis=0)), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mapping", "of_one_size", "proportional"),
    [
        ("pair", 24.5, 5.2),
        ("two_sided", 29.0, 15.0),
        ("offset", 41.0, 21.3),
        ("offset_column", 58.7, 30.1),
    ],
)
def test_the_outputs_errors_are_crosssims(mapping, of_one_size, proportional):
    """The figures are CrossSim 3.2.0's, in %, for a `magnitude` of 0.05."""
    inputs = np.random.default_rng(1).uniform(-1, 1, (64, 128))
    exact = inputs @ GAUSSIAN
    for percent, errors in (
        (of_one_size, {"variation": 0.05 / 0.99}),
        (proportional, {"variation": 0.05, "variation_kind": "proportional"}),
    ):
        settings = {"mapping": mapping, "g_min_us": 1} | errors
        outputs = [Crossbar(GAUSSIAN, settings, seed=seed).read(inputs) for seed in range(20)]
        assert 100 * rms(outputs - exact) / rms(exact) == pytest.approx(percent, rel=0.05)


def test_all_outputs_share_the_offset_columns_noise_and_its_faults():
    array = Crossbar(np.zeros((2, 2)), {"mapping": "offset_column", "read_noise": 0.01})
    inputs = np.tile([1.0, 0.0], (20_000, 1))
    assert np.corrcoef(array.read(inputs).T)[0, 1] == pytest.approx(0.5, abs=0.02)
    array.inject(Fault("stuck_on", row=0, column=2))
    assert array.matrix() == pytest.approx(np.array([[-1, -1], [0, 0]]))
    array.inject(Fault("dead_column", row=0, column=2))
    assert array.matrix() == pytest.approx(np.full((2, 2), 105 / 95))
    assert np.corrcoef(array.read(inputs).T)[0, 1] == pytest.approx(0.0, abs=0.02)


def test_arrays_of_any_width_have_the_same_offset_column():
    settings = {"mapping": "offset_column", "device": "pcm", "drift_s": 1e5, "flicker_noise": True}
    narrow, wide = (Crossbar(GAUSSIAN[:, :n], settings).conductances[..., -1] for n in (5, 8))
    assert np.array_equal(narrow, wide)
    assert narrow.std() > 0.5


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
