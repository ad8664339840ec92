"""Statistical thresholds where a few cells have most of the read noise."""

import numpy as np
import pytest

import ecc
import sim

WEIGHTS = np.random.default_rng(0).standard_normal((32, 30))


class NoisyWhenOff:
    g_min_us = 1.0
    g_max_us = 100.0

    def error(self, targets, rng):
        return 0 * targets

    def read_sigma(self, conductances):
        return 0.3 * np.exp(-conductances / 10)


def sparse_inputs(count, rng):
    return rng.random((count, 32), "f") * (rng.random((count, 32), "f") < 0.1)


def chip_with(**hardware):
    decoder = {"thresholds": "statistical", "false_alarm": 1e-3}
    return sim.Accelerator(WEIGHTS, crossbar={"device": NoisyWhenOff()} | hardware, decoder=decoder)


@pytest.mark.parametrize("mapping", ["two_sided", "offset", "offset_column"])
def test_the_false_alarm_rate_is_kept_also_after_resuming(mapping, rng):
    calibrated = chip_with(mapping=mapping)
    calibrated.calibrate(sparse_inputs(8192, rng))
    chip = chip_with(mapping=mapping)
    chip.resume(calibrated.history())
    verdicts = chip.read(sparse_inputs(100_000, rng), correct=False).verdicts
    assert 0.4e-3 < (verdicts != ecc.CLEAN).mean() < 1.5e-3


def test_tails_that_the_intended_conductances_do_not_predict_get_a_warning(rng):
    chip = chip_with(mapping="offset", variation=0.2)
    with pytest.warns(sim.ChipWarning, match="expect more false alarms"):
        chip.calibrate(sparse_inputs(8192, rng))
