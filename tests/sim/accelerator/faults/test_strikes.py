"""Forced transients, and shorts whose size is a range."""

import numpy as np
import pytest
from scipy import stats

from crossbar import Crossbar
from sim import Accelerator
from sim.accelerator.faults.strikes import Strikes, random_hits, slot_count, striking
from sim.accelerator.scoring import leaving_no_trace

RANGE = {"from": 2, "to": 100}
WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (12, 10))
SLICED = [{}, *({"dac_bits": 4, "input_slices": {"bits": 2, "adc": a}} for a in ("each", "once"))]


def is_log_uniform(sizes):
    return stats.kstest(sizes, stats.loguniform(2, 100).cdf).pvalue > 0.01


def test_transients_draw_their_sizes_and_keep_them_in_a_history():
    array, twin = (Crossbar(np.zeros((1, 1)), {"g_min_us": 0}) for _ in range(2))
    array.add_transients(1.0, RANGE)
    twin.resume(array.history())
    outputs = array.read(np.ones((2000, 1)))
    assert is_log_uniform(np.abs(outputs[:, 0]))
    assert np.array_equal(np.vstack([twin.read(np.ones((n, 1))) for n in (7, 1993)]), outputs)


def test_lasting_shorts_draw_their_sizes():
    faults = {"kind": "short", "count": 200, "multiple": RANGE}
    chip = Accelerator(WEIGHTS, code="none", faults=faults)
    assert is_log_uniform([fault.multiple for fault in chip.injected])


@pytest.mark.parametrize(
    ("multiple", "message"),
    [
        ({"from": 9, "to": 2}, "multiple.to: must not be below"),
        ({"from": 2}, "multiple.to: is missing"),
        ({"from": 0, "to": 2}, "multiple.from: should be greater than 0"),
        ({"from": 1, "to": 2, "points": 3}, "multiple.points: unknown key"),
        (-1, "multiple: should be greater than 0"),
    ],
)
def test_a_bad_size_is_explained(multiple, message):
    with pytest.raises(ValueError, match=message):
        Accelerator(WEIGHTS, faults={"kind": "short", "count": 1, "multiple": multiple})


@pytest.mark.parametrize("slices", SLICED)
def test_a_strike_changes_one_output_of_its_read_and_no_noise(slices):
    hardware = {"read_noise": 0.05, "rows": 6, "columns": 5} | slices
    faults = {"kind": "transient", "rate": 0.5}
    chip = Accelerator(WEIGHTS, code="none", crossbar=hardware, faults=faults)
    inputs = np.ones((40, 12))
    chip.read(inputs[:7])
    strikes = Strikes.at_random(chip.tiles, [3, 4, 30], 50.0, np.random.default_rng(0))

    def read(strikes):
        with leaving_no_trace([chip]), striking(chip.tiles, strikes):
            return np.vstack([chip.read(part).values for part in (inputs[:4], inputs[4:])])

    tiles = strikes.slots // (slot_count(chip.tiles) // 4)
    columns = 5 * (tiles % 2) + (5 * strikes.places[:, 2]).astype(int)
    changed = np.argwhere(np.abs(read(strikes) - read(None)) > 1e-9)
    assert np.array_equal(changed, np.c_[strikes.reads, columns])


@pytest.mark.parametrize("slices", SLICED)
def test_random_hits_are_the_reads_that_are_off(slices):
    faults = {"kind": "transient", "rate": 0.05}
    chip = Accelerator(WEIGHTS, code="none", crossbar={"rows": 6} | slices, faults=faults)
    inputs = np.ones((200, 12))
    chip.read(inputs[:9])
    is_off = np.abs(chip.read(inputs).values - inputs @ WEIGHTS).max(axis=1) > 1e-6
    assert is_off.any()
    assert np.array_equal(random_hits(chip.tiles, 200), is_off)


def test_a_strike_in_the_retry_acts_only_after_a_hit():
    chip = Accelerator(WEIGHTS, code="detection", decoder={"correction": "retry"})
    strikes = Strikes.at_random(chip.tiles, [0, 1, 1, 2], 50.0, np.random.default_rng(0))
    with striking(chip.tiles, strikes._replace(in_retry=np.array([False, False, True, True]))):
        readout = chip.read(np.ones((3, 12)))
    assert readout.retried[:, 0].tolist() == [True, True, False]
    assert readout.verdicts[:, 0].tolist() == [-1, -2, -1]
