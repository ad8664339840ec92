import numpy as np
import pytest
from scipy import stats

from crossbar import Adc, Crossbar, CrossbarConfig, Dac, Fault, FaultConfig, MeasuredDevice

FORMULAS = {
    "pcm": (0, 25, lambda g, G: 0.26348 + 1.9650 * g - 1.1731 * g**2),
    "pcm_hermes": (0, 20.7, lambda g, G: 0.16603 + 4.71806 * g - 8.48101 * g**2 + 4.68961 * g**3),
    "rram_wan": (
        0,
        40,
        lambda g, G: 0.348 + 16.030 * g - 43.853 * g**2 + 45.393 * g**3 - 16.815 * g**4,
    ),
    "rram_milo": (50, 225, lambda g, G: 4.782321 - 0.009107 * G),
}


def test_signed_weights_sit_on_pairs(rng):
    array = Crossbar([[1.0, -0.5, 0.0]], {"g_min_us": 10, "g_max_us": 30})
    assert array.conductances.tolist() == [[[30, 10, 10]], [[10, 20, 10]]]
    weights, inputs = rng.uniform(-1, 1, (7, 3)), rng.standard_normal((2, 5, 7))
    assert np.allclose(Crossbar(weights).read(inputs), inputs @ weights)


@pytest.mark.parametrize("device", FORMULAS)
def test_a_preset_has_its_published_error(device):
    low, high, formula = FORMULAS[device]
    shares = np.array([0.25, 0.5, 0.75])
    targets = low + shares * (high - low)
    conductances = Crossbar(np.tile(shares, (30_000, 1)), {"device": device}).conductances
    assert conductances[0].std(axis=0) == pytest.approx(formula(targets / high, targets), rel=0.03)
    assert conductances[0].mean(axis=0) == pytest.approx(targets, rel=0.01)
    assert conductances.min() >= 0


@pytest.mark.parametrize(("kind", "skew"), [("normal", 0), ("lognormal", 0.62)])
def test_variation_matches_its_setting(kind, skew):
    config = {"variation": 0.1, "variation_kind": kind, "g_min_us": 0, "g_max_us": 100}
    positive, idle = Crossbar(np.full((400, 400), 0.5), config).conductances
    assert (positive.mean(), positive.std()) == pytest.approx((50, 10), rel=0.01)
    assert stats.skew(positive.ravel()) == pytest.approx(skew, abs=0.05)
    assert idle.min() >= 0


def test_read_noise_is_that_of_independent_devices(rng):
    array = Crossbar(rng.uniform(-1, 1, (12, 3)), {"read_noise": 0.03})
    u, span = rng.standard_normal(12), 95
    per_device = array.conductances + rng.normal(0, 0.03 * span, (20_000, 2, 12, 3))
    reference = u @ (per_device[:, 0] - per_device[:, 1]) / span
    outputs = array.read(np.tile(u, (20_000, 1)))
    assert outputs.std(axis=0) == pytest.approx(reference.std(axis=0), rel=0.03)
    assert stats.ks_2samp(outputs[:, 0], reference[:, 0]).pvalue > 1e-3
    assert abs(np.corrcoef(outputs.T)[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("kind", "sigma", "peak"), [("uniform", 3**-0.5, 1), ("extreme", 1, 1), ("gaussian", 1, 6)]
)
def test_column_noise_matches_its_setting(kind, sigma, peak):
    array = Crossbar(np.zeros((2, 50)), {"noise": {"kind": kind, "delta": 0.25}})
    noise = array.read(np.ones((2000, 2))) / 0.25
    assert noise.std() == pytest.approx(sigma, rel=0.01)
    assert np.abs(noise).max() <= peak


def test_noise_does_not_depend_on_the_batches(rng):
    config, inputs = {"read_noise": 0.1, "noise": {"delta": 0.1}}, rng.random((100, 4))
    whole, pieces = (Crossbar(np.eye(4), config, seed=3) for _ in range(2))
    assert np.allclose(whole.read(inputs), np.vstack([pieces.read(p) for p in np.split(inputs, 5)]))


def test_levels_round_the_targets():
    assert np.allclose(Crossbar([[0.1, 0.4, -0.8]], {"levels": 3}).matrix(), [[0, 0.5, -1]])


@pytest.mark.parametrize(
    ("fault", "weights"),
    [
        (Fault("stuck_on", 0, 0), [1, -0.5]),
        (Fault("stuck_on", 1, 0), [0.25, 0.5]),
        (Fault("stuck_on", 0, 0, "negative"), [-0.75, -0.5]),
        (Fault("stuck_off", 0, 0), [0, -0.5]),
        (Fault("stuck_off", 1, 0), [0.25, -0.5]),
        (Fault("short", 0, 0), [(100 * 100 - 5) / 95, -0.5]),
        (Fault("short", 0, 0, multiple=2), [(200 - 5) / 95, -0.5]),
        (Fault("dead_column", 0, 0), [0, 0]),
    ],
)
def test_a_fault_changes_one_device(fault, weights):
    array = Crossbar([[0.25, 1.0], [-0.5, 0.5]])
    array.inject(fault)
    assert np.allclose(array.read(np.eye(2)), np.column_stack([weights, [1, 0.5]]))


def test_random_faults_come_by_count(rng):
    array = Crossbar(np.zeros((4, 5)))
    array.inject_random(FaultConfig(kind="stuck_on", count=7), rng)
    assert np.count_nonzero(array.conductances == 100) == 7


def test_transients_come_at_their_rate_and_pass():
    array = Crossbar(np.zeros((4, 5)))
    array.add_transients(0.1, multiple=10)
    outputs = array.read(np.full((20_000, 4), 0.5))
    assert np.count_nonzero(outputs, axis=0) == pytest.approx(np.full(5, 400), rel=0.2)
    assert np.allclose(np.abs(outputs[outputs != 0]), 0.5 * (1000 - 5) / 95)
    assert not array.matrix().any()


def test_drift_follows_its_power_law_and_is_compensated():
    weights, day = np.full((200, 200), 0.8), 86_400
    fresh = Crossbar(weights, {"device": "pcm"})
    raw = Crossbar(weights, {"device": "pcm", "drift_s": day, "drift_compensation": False})
    exponents = -np.log(raw.conductances[0] / fresh.conductances[0]) / np.log((day + 20) / 20)
    assert (exponents.mean(), exponents.std()) == pytest.approx((0.049, 0.008), rel=0.02)
    before = fresh.matrix().mean()
    assert raw.matrix().mean() < 0.7 * before
    fresh.drift_to(day)
    assert np.array_equal(fresh.conductances, raw.conductances)
    assert fresh.matrix().mean() == pytest.approx(before, rel=1e-3)


def test_a_measured_device_keeps_the_tails_and_the_dependence_on_state(rng):
    targets = rng.uniform(50, 100, 40_000)
    errors = rng.standard_t(4, len(targets)) * np.where(targets < 75, 0.3, 0.9)
    device = MeasuredDevice(targets, targets + errors)
    drawn = device.error(np.tile(targets, (10, 1)), rng)
    assert drawn.std() == pytest.approx(errors.std(), rel=0.03)
    assert drawn[:, targets < 70].std() == pytest.approx(errors[targets < 70].std(), rel=0.05)
    tail, drawn_tail = ((np.abs(e) > 4 * errors.std()).mean() for e in (errors, drawn))
    assert drawn_tail == pytest.approx(tail, rel=0.1)
    assert tail > 0.004


def test_the_dac_rounds_and_clips():
    drive = Dac(bits=2, full_scale=6.0).convert(np.array([[0.9, 1.1, -4.2, 9.0]]))
    assert np.allclose(drive.values, [[0, 1 / 3, -2 / 3, 1]])
    assert drive.norms == pytest.approx(np.linalg.norm(drive.values))
    with pytest.raises(ValueError, match="finite"):
        Dac(bits=4).convert(np.array([[0.0, np.inf]]))


def test_the_adc_rounds_and_clips():
    adc, outputs = Adc(bits=3, full_scale=4.0), np.array([[0.4, -1.6, 3.4], [3.6, -9.0, 0.0]])
    assert adc.convert(outputs).tolist() == [False, True]
    assert outputs.tolist() == [[0, -2, 3], [3, -4, 0]]
    assert adc.at_rails(outputs).tolist() == [[False, False, True], [True, True, False]]


def test_the_adc_covers_the_worst_case_at_first():
    assert Crossbar(np.ones((9, 1)), {"adc_bits": 4}).read(np.ones(9)) == pytest.approx(9)


@pytest.mark.parametrize(
    "settings",
    [
        {"variation": 5},
        {"adc_bits": 0},
        {"adc_bits": True},
        {"read_noise": float("nan")},
        {"g_min_us": 200},
        {"drift_s": 10},
        {"device": "pcm", "g_max_us": 10},
    ],
)
def test_a_setting_that_is_wrong_or_would_do_nothing_is_refused(settings):
    with pytest.raises(ValueError, match=list(settings)[-1]):
        CrossbarConfig(**settings)
