"""An ADC's fixed range, noise and INL, against their definitions."""

import numpy as np
import pytest

from crossbar import Crossbar, CrossbarConfig
from crossbar.array.row_access import RowAccess

ADC = {"adc_bits": 8, "adc_full_scale": 1.28}
STEP = 0.01
RAMP = np.linspace(-1.1, 1.1, 8001)[:, None]


def ramp_errors(seed=0, **settings):
    """The errors, in steps, of 32 columns that each give the input as it is."""
    return (Crossbar(np.ones((1, 32)), ADC | settings, seed=seed).read(RAMP) - RAMP) / STEP


def test_a_fixed_range_is_from_minus_it_to_a_step_below_it():
    outputs = Crossbar([[1.0]], ADC).read([[-9], [0.504], [9]])
    assert outputs.ravel() == pytest.approx([-1.28, 0.5, 1.27])


def test_noise_is_added_before_the_rounding():
    errors = ramp_errors(adc_noise_steps=1.5)
    assert errors.std() == pytest.approx(np.sqrt(1.5**2 + 1 / 12), rel=0.01)
    codes = errors + RAMP / STEP
    assert np.abs(codes - np.rint(codes)).max() < 1e-9


@pytest.mark.parametrize("inl", [0.3, 1, 2.5])
def test_levels_are_uneven_by_up_to_the_inl_but_stay_in_order(inl):
    errors = ramp_errors(adc_inl_steps=inl)
    assert 0.5 + 0.9 * inl < np.abs(errors).max() <= 0.5 + inl
    assert np.mean(errors**2) == pytest.approx(1 / 12 + 2 / 9 * inl**2, rel=0.06)
    assert set(np.diff(errors + RAMP / STEP, axis=0).round(6).flat) == {0, 1}


def test_the_inl_is_static_and_each_adcs_own():
    array = Crossbar(np.ones((1, 2)), ADC | {"adc_inl_steps": 2})
    assert np.array_equal(array.read(RAMP), array.read(RAMP))
    first, second = (ramp_errors(seed, adc_inl_steps=1) for seed in (0, 1))
    for other in (np.roll(first, 1, axis=1), second):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.1


def test_test_reads_keep_the_range_and_meet_both_errors(rng):
    weights = rng.uniform(-1, 1, (64, 32))
    settings = {"adc_bits": 8, "adc_full_scale": 12.8, "adc_noise_steps": 1, "adc_inl_steps": 2}
    access, rows = RowAccess(Crossbar(weights, settings), reads=16), np.arange(64)
    first, second = access.read(rows), access.read(rows)
    assert access.reader.adc.step == pytest.approx(0.1)
    assert np.var(first - second) / 2 == pytest.approx(access.scatter().mean(), rel=0.15)
    assert 1.5 * access.scatter().mean() < np.var(first - weights) < access.variance().mean()


def test_weights_read_back_whole_through_a_narrow_range(rng):
    weights = rng.uniform(-1, 1, (8, 8))
    array = Crossbar(weights, {"adc_bits": 12, "adc_full_scale": 0.25})
    assert array.read_back(8, reads=4) == pytest.approx(weights, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adc_full_scale": 1}, "adc_full_scale: does nothing without `adc_bits`"),
        ({"adc_noise_steps": 1}, "adc_noise_steps: does nothing without `adc_bits`"),
        ({"adc_inl_steps": 1}, "adc_inl_steps: does nothing without `adc_bits`"),
        ({"read_noise_kind": "proportional"}, "read_noise_kind: does nothing without `read_noise`"),
        ({"variation_kind": "proportional"}, "variation_kind: does nothing without `variation`"),
        (ADC | {"adc_headroom": 3}, "adc_headroom: does nothing where `adc_full_scale` fixes"),
    ],
)
def test_an_idle_setting_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        CrossbarConfig(**settings)
