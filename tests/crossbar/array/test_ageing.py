"""Each device ages by its own law, from the time at which it was written."""

import numpy as np
import pytest

from crossbar import Crossbar, FaultConfig, MeasuredDevice, RelaxingDevice
from crossbar.array.row_access import RowAccess
from crossbar.wires.settings import WiresConfig
from crossbar.wires.solver import ResistiveNetwork, wire_by_wire

DAY = 86_400.0
WEIGHTS = np.clip(0.25 * np.random.default_rng(0).standard_normal((256, 64)), -1, 1)
AGEING = [
    {"device": "pcm"},
    {"device": "pcm", "flicker_noise": True},
    {"device": "pcm_hermes", "ageing": "fitted", "flicker_noise": True},
    {"device": "rram_wan", "ageing": "fitted"},
    {"device": "rram_cmo"},
    {"device": "rram_cmo", "flicker_noise": True},
]


def gain(array, weights):
    return float((array.matrix() * weights).sum() / (weights**2).sum())


def active_devices(config, seconds, share):
    array = Crossbar(np.full((200, 100), share), config | {"drift_compensation": False})
    new = array.conductances[0]
    array.drift_to(seconds)
    return new, array.conductances[0]


@pytest.mark.parametrize("config", AGEING, ids=str)
def test_twelve_steps_give_what_one_does(config):
    once, often = (Crossbar(WEIGHTS[:32], config | {"read_noise": 0.01}) for _ in "ab")
    new = once.matrix()
    once.drift_to(DAY)
    for seconds in np.linspace(0, DAY, 13)[1:]:
        often.drift_to(seconds)
    assert np.array_equal(once.matrix(), often.matrix())
    assert not np.allclose(once.matrix(), new, atol=1e-3)


def test_hermes_drifts_by_its_own_exponents():
    new, old = active_devices({"device": "pcm_hermes", "ageing": "fitted"}, DAY, 0.6)
    exponents = np.log(new / old) / np.log(1 + DAY / 300)
    assert exponents.mean() == pytest.approx(0.0736 - 0.0126 * 0.6 - 0.0436 * 0.36, rel=0.01)
    assert exponents.std() == pytest.approx(0.0073 + 0.0093 * 0.6 - 0.0118 * 0.36, rel=0.1)


@pytest.mark.parametrize(
    ("seconds", "sigma"), [(1, 2.023), (DAY, 3.909), (2 * DAY, 3.929), (900 * DAY, 3.929)]
)
def test_wans_device_has_the_published_spread_at_each_time(seconds, sigma):
    _, old = active_devices({"device": "rram_wan", "ageing": "fitted"}, seconds, 0.5)
    assert (old.mean(), old.std()) == pytest.approx((20, sigma), rel=0.03)


def test_the_cmo_device_falls_and_spreads_with_log_time():
    new, old = active_devices({"device": "rram_cmo"}, np.exp(10), 0.5)
    assert ((old - new).mean(), (old - new).std()) == pytest.approx((-0.89, 0.832), rel=0.03)


def test_flicker_has_its_published_size_and_is_new_at_each_age():
    def flicker(seconds):
        plain = active_devices({"device": "pcm"}, seconds, 0.5)[1]
        return active_devices({"device": "pcm", "flicker_noise": True}, seconds, 0.5)[1] / plain - 1

    first, second = flicker(DAY), flicker(DAY + 1)
    sigma = 0.0088 / 0.5**0.65 * np.sqrt(np.log(DAY / 500e-9))
    assert first.std() == pytest.approx(sigma, rel=0.03)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.03


def test_measured_cells_relax_as_they_were_measured(rng):
    targets, times = np.tile(rng.uniform(10, 90, 4000), 3), np.repeat([0.0, 1.0, 100.0], 4000)
    errors = np.r_[rng.normal(0, 0.5, 4000), rng.laplace(-1, 1, 4000), rng.laplace(-2, 2, 4000)]
    device = RelaxingDevice(targets, targets + errors, times)
    for seconds, mean, sigma in ((1, -1, 2**0.5), (100, -2, 8**0.5), (1e6, -2, 8**0.5)):
        array = Crossbar(np.full((200, 100), 0.5), {"device": device, "drift_compensation": False})
        array.drift_to(seconds)
        off = array.conductances[0] - (device.g_min_us + device.g_max_us) / 2
        assert (off.mean(), off.std()) == pytest.approx((mean, sigma), rel=0.2)
    assert ((off - off.mean()) ** 4).mean() > 3.5 * off.var() ** 2  # Laplace's tails carry over.
    with pytest.raises(ValueError, match="nominal time"):
        RelaxingDevice(targets, targets, rng.random(len(targets)))


class Halving:
    g_min_us, g_max_us = 0.0, 10.0

    def error(self, targets, rng):
        return 0 * targets

    def aged(self, conductances, seconds, rng):
        return conductances * 0.5 ** (seconds / DAY)


def test_a_users_device_ages_from_the_time_at_which_each_row_was_written():
    array = Crossbar(np.full((3, 2), 0.8), {"device": Halving(), "drift_compensation": False})
    array.drift_to(DAY)
    RowAccess(array, 1).write(np.array([1]), np.full((1, 2), 0.8))
    array.drift_to(2 * DAY)
    assert array.matrix()[:, 0] == pytest.approx([0.2, 0.4, 0.2])


@pytest.mark.parametrize("compensates", [False, True])
def test_a_spare_is_young_and_has_a_gain_of_its_own(compensates):
    config = {"device": "pcm", "spares": 1, "drift_compensation": compensates}
    array = Crossbar(np.full((64, 4), 0.8), config)
    array.drift_to(3e7)
    array.move_to_spare(0, np.full(64, 0.8))
    old = 0.8 if compensates else 0.39
    assert array.matrix().mean(axis=0) == pytest.approx([0.8, old, old, old], abs=0.03)
    array.drift_to(3e7 + DAY)
    young = 0.8 if compensates else 0.8 * (1 + DAY / 20) ** -0.049
    assert array.matrix().mean(axis=0) == pytest.approx([young, old, old, old], abs=0.03)


@pytest.mark.parametrize("kind", ["extreme", "gaussian", "uniform"])
def test_noise_does_not_bias_the_gain_against_drift(kind):
    noisy, quiet = (
        Crossbar(WEIGHTS, {"device": "pcm", "noise": {"kind": kind, "delta": delta}})
        for delta in (0.3, 0)
    )
    for array in (noisy, quiet):
        array.drift_to(DAY)
    assert gain(noisy, WEIGHTS) == pytest.approx(gain(quiet, WEIGHTS), abs=0.01)


def test_a_setting_that_the_device_has_no_use_for_is_refused():
    for config in ({"device": "pcm", "ageing": "fitted"}, {"flicker_noise": True}):
        with pytest.raises(ValueError, match="does nothing except on"):
            Crossbar(WEIGHTS, config)


def test_random_faults_of_an_array_fall_on_devices_that_work(rng):
    array = Crossbar(np.zeros((5, 4)))
    for _ in range(4):
        array.inject_random(FaultConfig(kind="stuck_on", count=10), rng)
    assert (array.conductances == 100).all()
    with pytest.warns(UserWarning, match="Only 0 places"):
        array.inject_random(FaultConfig(kind="short", count=1), rng)


def test_the_update_for_wires_follows_their_exact_solution(rng):
    wires = WiresConfig(row_ohm=2, column_ohm=2, driver_ohm=9, sense_ohm=9, access_ohm=50)
    before = rng.uniform(5, 40, (24, 40))
    after = np.where(rng.random(before.shape) < 0.05, 100.0, before)
    exact = ResistiveNetwork(after, wires).transfer - ResistiveNetwork(before, wires).transfer
    update = wire_by_wire(after, wires) - wire_by_wire(before, wires)
    assert np.abs(update - exact).max() < 0.01 * np.abs(exact).max()
    assert np.abs(after - before - exact).max() > 0.05 * np.abs(exact).max()


def conductances_after(seconds, config, weight):
    array = Crossbar(np.full((400, 100), weight), config | {"drift_compensation": False})
    array.drift_to(seconds)
    return array.conductances


# The mean and σ of 400,000 devices in aihwkit 1.1.0's ReRamCMONoiseModel(acceptance_range=2).
@pytest.mark.parametrize(
    ("seconds", "share", "mean", "sigma"),
    [
        (1, 0, 9.174, 0.256),
        (1, 0.5, 48.594, 0.716),
        (3600, 0.02, 9.909, 0.689),
        (3.156e8, 0, 9.046, 0.211),
        (3.156e8, 0.5, 46.854, 1.381),
        (3.156e8, 1, 86.336, 1.429),
    ],
)
def test_the_cmo_device_agrees_with_aihwkit(seconds, share, mean, sigma):
    quiet, noisy = (
        conductances_after(seconds, {"device": "rram_cmo", "flicker_noise": flickers}, share)[0]
        for flickers in (False, True)
    )
    for devices, tolerance in ((quiet, 0.04), (noisy, 0.02)):
        assert 9 <= devices.min() <= devices.max() <= 88.19
        assert devices.mean() == pytest.approx(mean, abs=0.025 * sigma)
        assert devices.std() == pytest.approx(sigma, rel=tolerance)


def test_the_cmo_devices_flicker_follows_the_logarithm_of_its_conductance():
    def added(seconds):
        quiet = conductances_after(seconds, {"device": "rram_cmo"}, 0.5)[0]
        noisy = conductances_after(seconds, {"device": "rram_cmo", "flicker_noise": True}, 0.5)[0]
        return (noisy - quiet) / np.log10(quiet)

    assert added(DAY).std() == pytest.approx(0.02773 * np.sqrt(np.log(DAY / 2e-6)), rel=0.02)
    assert not added(0).any()


def with_exact_spread(rng, levels, cells):
    draws = rng.standard_normal((levels, cells))
    return (draws - draws.mean(1, keepdims=True)) / draws.std(1, keepdims=True)


@pytest.mark.parametrize(
    ("levels", "cells", "first_sigma", "bias", "jitter"),
    [
        (32, 100, 0.05, 0, 0),
        (32, 100, 0, 0, 0),
        (32, 20, 0.05, 0, 0),
        (64, 100, 0.1, 0, 0),
        (32, 100, 0.05, 2.5, 0),  # Each cell lands nearer to the next level than to its own.
        (32, 100, 0.05, 0, 0.1),  # No two cells share a target.
    ],
)
def test_a_quiet_lowest_level_stays_quiet(rng, levels, cells, first_sigma, bias, jitter):
    targets = np.linspace(10, 103, levels)[:, None] + rng.normal(0, jitter, (levels, cells))
    sigmas = np.r_[0.2, np.full(levels - 1, 3.0)][:, None]
    reads = [
        targets + bias + sigma * with_exact_spread(rng, levels, cells)
        for sigma in (first_sigma, sigmas)
    ]
    times = np.repeat([0, 1000], targets.size)
    device = RelaxingDevice(np.ravel([targets, targets]), np.ravel(reads), times)
    positive, negative = conductances_after(1000, {"device": device}, 0.0)
    assert (positive - negative).std() == pytest.approx(0.2 * 2**0.5, rel=0.1)
    assert conductances_after(1000, {"device": device}, 0.5)[0].std() == pytest.approx(3, rel=0.1)


def test_each_full_level_relaxes_as_its_own_cells_do(rng):
    levels, sigmas, shifts = np.linspace(20, 90, 8), rng.uniform(0.2, 2, 8), rng.normal(0, 1, 8)
    targets = np.repeat(levels, 64)
    later = targets + np.ravel(shifts[:, None] + sigmas[:, None] * with_exact_spread(rng, 8, 64))
    device = RelaxingDevice(np.r_[targets, targets], np.r_[targets, later], np.repeat([0, 9], 512))
    wanted = np.tile(levels, (20_000, 1))
    moves = device.aged(wanted, np.full(wanted.shape, 9.0), rng) - wanted
    assert moves.std(axis=0) == pytest.approx(sigmas, rel=0.03)
    assert moves.mean(axis=0) == pytest.approx(shifts, abs=0.05)


def test_a_spread_that_grows_with_the_target_is_followed(rng):
    targets = rng.uniform(10, 110, 20_000)
    later = targets + rng.normal(0, targets / 30)
    times = np.repeat([0, 9], len(targets))
    device = RelaxingDevice(np.r_[targets, targets], np.r_[targets, later], times)
    wanted = np.tile(np.linspace(device.g_min_us, device.g_max_us, 9), (5000, 1))
    moves = device.aged(wanted, np.full(wanted.shape, 9.0), rng) - wanted
    assert moves.std(axis=0) == pytest.approx(wanted[0] / 30, rel=0.2)


def test_a_level_with_few_cells_borrows_no_errors_from_unlike_levels(rng):
    targets = np.repeat(np.linspace(10, 103, 32), 40)
    errors = np.where(targets == 10, 0.2, 3) * with_exact_spread(rng, 32, 40).ravel()
    device = MeasuredDevice(targets, targets + errors)
    assert device.error(np.full(20_000, 10.0), rng).std() == pytest.approx(0.2, rel=0.03)
    assert len(np.unique(device.error(np.full(20_000, 55.0), rng))) > 100
