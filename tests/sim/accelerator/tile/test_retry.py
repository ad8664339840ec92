"""Reading again after a hit, and what that costs."""

import numpy as np
import pytest
from support import REALISTIC, measure, rms

import ecc
import sim

WEIGHTS = np.random.default_rng(0).standard_normal((32, 30))
INPUTS = 0.5 + np.random.default_rng(1).random((4000, 32)) / 2
ADC_PJ = 2 / 1.28


def made(code, correction="retry", **hardware):
    decoder = {"correction": correction}
    if code != "none":
        decoder |= {"kind": "integer", "thresholds": "statistical", "false_alarm": 1e-9}
    crossbar = REALISTIC | {"parity_read_back": 64} | hardware
    chip = sim.Accelerator(WEIGHTS, code=code, decoder=decoder, crossbar=crossbar)
    chip.calibrate(INPUTS, baseline=False)
    return chip


@pytest.mark.parametrize("code", ["none", "detection", "screened"])
def test_a_second_read_meets_transients_of_its_own(code):
    chip, rate = made(code), 0.2
    healthy = rms(chip.read(INPUTS).values - INPUTS @ WEIGHTS)
    chip.inject_faults({"kind": "transient", "rate": rate})
    readout = chip.read(INPUTS)
    is_clean = readout.verdicts[:, 0] == ecc.CLEAN
    assert readout.retried.mean() == pytest.approx(rate, rel=0.1)
    assert 1 - is_clean.mean() == pytest.approx(rate**2, rel=0.25)
    assert rms((readout.values - INPUTS @ WEIGHTS)[is_clean]) < 1.05 * healthy
    assert not readout.clipped[is_clean].any()


def test_results_do_not_depend_on_the_batches_and_only_hits_change():
    chips = [made("detection") for _ in range(3)]
    for chip in chips:
        chip.inject_faults({"kind": "transient", "rate": 0.1})
    whole, first = chips[0].read(INPUTS[:300]), chips[1].read(INPUTS[:300], correct=False)
    parts = [chips[2].read(part).values for part in np.split(INPUTS[:300], [1, 8, 100])]
    assert np.allclose(np.vstack(parts), whole.values)
    assert ((whole.values != first.values).any(axis=1) == whole.retried[:, 0]).all()
    assert not first.retried.any()
    assert ((first.verdicts == ecc.FLAGGED) == whole.retried).all()


def test_a_hit_that_stays_is_flagged_or_located_and_calls_for_a_scan():
    errors = {}
    for code, verdict in (("detection", ecc.FLAGGED), ("screened", 7)):
        (chip := made(code)).inject(3, 7, "short")
        readout = chip.read(INPUTS[:200])
        assert (readout.verdicts == verdict).mean() > 0.9
        assert chip.tiles_hit(readout) == [0]
        errors[code] = rms(readout.values - INPUTS[:200] @ WEIGHTS)
    assert errors["screened"] < errors["detection"] / 5


def test_a_retry_costs_one_more_read_and_holds_the_next_one_up():
    chip, pipeline = made("detection"), {"decoder": "circuit", "spread_over_reads": 1e18}
    healthy = sim.price(chip, INPUTS, pipeline=pipeline)
    chip.inject(3, 7, "short")
    always = sim.price(chip, INPUTS, pipeline=pipeline)
    assert "retry" not in healthy.parts
    assert always.energy_pj == pytest.approx(2 * healthy.energy_pj)
    assert "correction" not in always.area_parts
    assert "copy" not in always.memory
    assert always.period_ns == pytest.approx(2 * 100)  # The array is read twice.
    # The ADC's station has its conversions, two verdicts of one cycle, and a whole second read.
    quick = sim.price(chip, INPUTS, pipeline=pipeline | {"read_ns": 10, "clock_ghz": 0.5})
    assert quick.period_ns == pytest.approx(2 * 31 / 1.28 + 10 + 2 / 0.5 + 2 / 1.2)


def test_the_locator_wakes_only_for_a_hit_that_stays_and_the_adc_converts_again_for_it():
    sections = {"decoder": "circuit", "adc_pj": 1e6}
    prices = {}
    for correction in ("subtract", "retry"):
        (chip := made("screened", correction)).inject_faults({"kind": "transient", "rate": 0.2})
        prices[correction] = sim.price(chip, INPUTS, pipeline=sections).parts
    assert prices["subtract"]["decoder"] == pytest.approx(0.2 * 34e6, rel=0.1)
    assert prices["retry"]["decoder"] == pytest.approx(0.04 * 34e6, rel=0.25)
    assert prices["retry"]["retry"] == pytest.approx(0.2 * 34e6, rel=0.1)


def test_one_column_catches_nine_in_ten_transients_for_an_eighth_more_energy():
    row = measure(
        "fault_injection",
        weights={"random": {"rows": 128, "columns": 126}},
        code="detection",
        decoder={"thresholds": "statistical", "correction": "retry"},
        crossbar=REALISTIC | {"parity_read_back": 64},
        calibration={"baseline": False},
        pipeline={"decoder": "circuit", "decoder_lanes": 8},
        faults={"kind": "transient", "rate": 0.01},
        budget={"chips": 4, "reads": 10_000},
    )
    assert row["caught_share"] == row["flagged"] / (row["flagged"] + row["missed"]) > 0.9
    assert row["energy_cost"] < 0.125
    assert row["error_corrected"] < 1.02 * row["error_healthy"] < row["error_unprotected"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"decoder": {"correction": "retry", "check_every": 2}}, "needs 1"),
        ({"decoder": {"correction": "retry"}, "code": "none"}, "an ADC that clips"),
    ],
)
def test_a_retry_that_could_not_work_is_refused(sections, message):
    with pytest.raises(ValueError, match=message):
        sim.Accelerator(WEIGHTS, **sections)


def test_a_retry_takes_the_array_for_a_second_read_however_quick_the_adc():
    row = measure(
        "throughput",
        weights={"random": {"rows": 16, "columns": 8}},
        code="none",
        decoder={"correction": "retry"},
        crossbar={"adc_bits": 8},
        faults={"kind": "transient", "rate": 0.5},
        budget={"reads": 400},
    )
    most = 400 / (0.1 * (400 + row["words_retried"]))  # Each pass keeps the array for 0.1 µs.
    assert row["words_retried"] > 100
    assert 0.7 * most < row["reads_per_us"] < 1.01 * most
