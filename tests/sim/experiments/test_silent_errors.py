"""The rates of silent errors and the tail, against plain counts and closed forms."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecc
import sim
from sim.accelerator import ChipFaultConfig
from sim.campaign.statistics import weighted_rate
from sim.config import load_campaign
from sim.experiments.chips.life import MatrixLife
from sim.experiments.chips.rare_transients import Count, ReadClass, TransientOdds
from sim.experiments.lifetime import arrivals

pytestmark = pytest.mark.usefixtures("one_preset")

SMALL = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 12, "columns": 12}},
    "crossbar": {"variation": 0.02, "read_noise": 0.02, "adc_bits": 8},
    "decoder": {"thresholds": "statistical"},
    "faults": {"kind": "transient", "rate": 0.01, "multiple": {"from": 2, "to": 100}},
    "calibration": {"reads": 1000},
    "tolerance": {"sigmas": 6},
    "budget": {"chips": 4, "reads": 20_000},
}
RETRY = {"decoder.correction": "retry"}


def simulated(changes, base=SMALL):
    """A point's row of results.csv, and its rows of tail.csv."""
    ((_, point),) = load_campaign(base, changes).points
    tally = point.run(0, point.units)
    return point.row(tally), point.tail_rows(tally)


def by_hand(point, index):
    """Read a chip as the experiment does. Return its errors in σ, those uncorrected, and verdicts.

    The chip has no noise and no ADC, so without correction it is the unprotected chip.
    """
    life = MatrixLife(point, index)
    chip = life.protected
    reads = point.budget.reads
    inputs = life.traffic(reads)
    sigma = np.sqrt(np.mean((chip.read(inputs).values - inputs @ life.weights) ** 2))
    chip.inject_faults(point.faults)
    inputs = life.traffic(reads)
    readout = chip.read(inputs)
    outputs = readout.values, chip.read(inputs, correct=False).values
    errors = [np.abs(values - inputs @ life.weights).max(axis=1) / sigma for values in outputs]
    return *errors, readout.verdicts[:, 0]


@pytest.mark.parametrize("family", ["construction1", "detection"])
def test_the_rates_and_the_tail_are_a_plain_count(family):
    changes = {
        "code.family": family,
        "crossbar": {"variation": 0.02},
        "decoder": {"delta": 0.2},
        "faults": {"kind": "short", "cells": [[1, 2]], "multiple": 9},
        "budget": {"chips": 3, "reads": 500},
    }
    row, tail = simulated(changes)
    ((_, point),) = load_campaign(SMALL, changes).points
    errors, bare, verdicts = map(
        np.hstack, zip(*(by_hand(point, i) for i in range(3)), strict=True)
    )
    flagged = verdicts == ecc.FLAGGED
    expected = {
        "silent": (errors > 6) & ~flagged,
        "unprotected_silent": bare > 6,
        "flagged_reads": flagged,
        "corrected_reads": (errors <= 6) & (verdicts >= 0),
        "right_reads": (errors <= 6) & (verdicts == ecc.CLEAN),
    }
    for name, reads in expected.items():
        assert row[f"{name}_rate"] == pytest.approx(reads.mean(), abs=1e-12)
        assert row[f"{name}_low"] <= reads.mean() <= row[f"{name}_high"]
    assert row["silent_reads"] == expected["silent"].sum() > 0
    assert row["flagged_reads" if family == "detection" else "corrected_reads"] > 0
    assert row["silent_fit"] == pytest.approx(row["silent_rate"] * row["fit_reads_per_s"] * 3.6e12)
    for at in tail:
        beyond = errors > at["sigmas"]
        shares = [beyond.mean(), (beyond & ~flagged).mean(), (bare > at["sigmas"]).mean()]
        assert [at["share"], at["silent_share"], at["unprotected_share"]] == pytest.approx(shares)
    assert tail[-1]["sigmas"] > bare.max() > tail[-2]["sigmas"]
    assert tail[0]["guarantee"] > 0


def test_each_class_has_the_transients_of_independent_trials():
    rates = [0.3, 0.3, 0.1, 0.1]
    sections = [
        ChipFaultConfig(kind="transient", rate=rate, multiple=rate) for rate in (rates[0], rates[2])
    ]
    odds = TransientOdds(sections, slots=2)
    patterns = np.array(list(itertools.product([0, 1], repeat=4)))[:, ::-1]
    chances = np.where(patterns, rates, 1 - np.array(rates)).prod(axis=1)
    hits = patterns.sum(axis=1)
    for count, members in {
        Count.ONE: hits == 1,
        Count.SEVERAL: hits > 1,
        Count.ANY: hits > 0,
    }.items():
        strikes, weights = odds.draw({ReadClass(count): 4000}, np.random.default_rng(0))
        assert weights == pytest.approx(chances[members].sum())
        trials = strikes.slots + 2 * (strikes.multiples == 0.1)
        seen = np.bincount(np.bincount(strikes.reads, 2**trials).astype(int), minlength=16)
        assert seen[members].sum() == 4000
        expected = 4000 * chances[members] / chances[members].sum()
        assert stats.chisquare(seen[members], expected).pvalue > 0.001
    rare = TransientOdds([ChipFaultConfig(kind="transient", rate=1e-12)], slots=3)
    assert rare.probability(ReadClass(Count.SEVERAL)) == pytest.approx(3e-24, rel=1e-6, abs=0)


def test_two_equal_weights_give_poissons_interval():
    (low,), (high,) = weighted_rate(np.array([2e-9]), np.array([2e-18]), 1e-9, 1e9)
    assert (low * 1e9, high * 1e9) == pytest.approx(stats.chi2.ppf([0.025, 0.975], [4, 6]) / 2)


def assert_agrees_with_the_count(row, rate, count):
    reads = row["counted_reads"]
    reach = 3.5 * np.sqrt(row[count] + 1) / reads + (row[f"{rate}_high"] - row[f"{rate}_low"]) / 2
    assert abs(row[f"{rate}_rate"] - row[count] / reads) < reach


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        RETRY,
        RETRY | {"faults.rate": 0.2, "code.family": "detection", "crossbar.rows": 6},
        RETRY | {"decoder.verify": True, "faults.rate": 0.3},
        {"code": "none", "decoder": {"correction": "retry"}, "faults.rate": 0.3},
        {"code": "none", "decoder": {}, "crossbar.copies": 3, "faults.rate": 0.3},
        {"code.family": "detection", "decoder.check_every": 3, "faults.rate": 0.1},
        RETRY | {"crossbar.dac_bits": 4, "crossbar.input_slices": {"bits": 2}},
        RETRY | {"faults": [SMALL["faults"], {"kind": "short", "count": 1, "multiple": 5}]},
    ],
    ids=["retry", "tiles", "verify", "clipping", "copies", "check_every", "slices", "lasting"],
)
def test_the_weighted_estimate_agrees_with_plain_sampling(changes, monkeypatch):
    # At high rates, two transients and those in the retry carry enough weight to be tested.
    monkeypatch.setattr("sim.experiments.chips.census._COMMON", 1)
    monkeypatch.setattr("sim.experiments.chips.census._FEWER", 1)
    row, _ = simulated(changes)
    assert row["silent_rate"] != pytest.approx(row["silent_reads"] / row["counted_reads"])
    assert_agrees_with_the_count(row, "silent", "silent_reads")
    assert_agrees_with_the_count(row, "unprotected_silent", "unprotected_silent_reads")
    for name in ("flagged_reads", "corrected_reads"):
        assert_agrees_with_the_count(row, name, name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"decoder.correction": "subtract", "decoder.false_alarm": 0.002, "crossbar.rows": 6},
        {"decoder.correction": "retry", "decoder.false_alarm": 0.002, "crossbar.adc_bits": 7},
        {"decoder.correction": "subtract", "decoder.false_alarm": 0.002}
        | {"crossbar.noise": {"kind": "gaussian", "delta": 0.1}},
    ],
    ids=["tiles", "retry", "column noise"],
)
def test_tilted_false_alarms_agree_with_plain_sampling(changes):
    row, _ = simulated(changes | {"faults": []})
    assert row["corrected_reads"] + row["silent_reads"] > 100
    assert row["silent_rate"] != pytest.approx(row["silent_reads"] / row["counted_reads"])
    assert_agrees_with_the_count(row, "silent", "silent_reads")
    assert_agrees_with_the_count(row, "corrected_reads", "corrected_reads")


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{}, {"code.bits": "auto", "decoder.kind": "integer", "decoder.false_alarm": 0.05}]
)
def test_false_alarms_are_tilted_where_the_input_brings_half_of_the_error(changes):
    read_back = RETRY | {
        "weights": {"random": {"rows": 16, "columns": 48}},
        "code.family": "weight2",
        "crossbar": {"variation": 0.02, "read_noise": 0.01, "adc_bits": 10, "parity_read_back": 2},
        "calibration.baseline": False,
        "tolerance.sigmas": 8,
        "faults": [],
        "budget.chips": 2,
    }
    row, _ = simulated(read_back | {"decoder.false_alarm": 0.004} | changes)
    counted = row["corrected_reads"] / row["counted_reads"]
    assert row["corrected_reads_rate"] != pytest.approx(counted)
    assert row["corrected_reads_rate"] == pytest.approx(
        counted, rel=3 / row["corrected_reads"] ** 0.5
    )
    rare, _ = simulated(
        read_back | {"budget.reads": 1000} | changes | {"decoder.false_alarm": 1e-6}
    )
    assert rare["silent_high"] < 0.01 / rare["counted_reads"]


def test_the_interval_allows_for_noise_that_nearly_reaches_the_tolerance():
    noisy = {"code": "none", "decoder": {}, "faults.rate": 1e-9, "budget.reads": 500}
    noisy["crossbar"] = {"noise": {"kind": "gaussian", "delta": 0.1}}
    near, far = (simulated(noisy | {"tolerance.sigmas": sigmas})[0] for sigmas in (5, 10))
    by_noise = 12 * 2 * stats.norm.sf(5)
    assert near["silent_floor_rate"] == 0
    for name in ("silent", "unprotected_silent"):
        assert near[f"{name}_rate"] < 1e-9 < by_noise < near[f"{name}_high"] < 30 * by_noise
        assert far[f"{name}_high"] < 1.5 * far[f"{name}_rate"]


@pytest.mark.slow
def test_two_false_alarms_in_a_row_flag_a_read_at_the_square_of_their_rate():
    changes = {"code.family": "detection", "faults": [], "crossbar": {"read_noise": 0.02}}
    row, _ = simulated(RETRY | changes | {"calibration.reads": 50_000, "budget.chips": 6})
    assert row["flagged_reads"] == 0
    assert row["flagged_reads_rate"] == pytest.approx(1e-8, rel=0.3)


@pytest.mark.parametrize("experiment", ["fault_injection", "throughput"])
def test_a_rare_transient_has_its_closed_form(experiment):
    # On an ideal chip a short of m adds m times an input, which is uniform from 0 to 1.
    changes = {
        "weights": {"random": {"rows": 1, "columns": 1}},
        "code": "none",
        "decoder": {},
        "crossbar": {"g_min_us": 0},
        "faults": {"kind": "transient", "rate": 1e-9, "multiple": 1000},
        "tolerance": {"absolute": 250 * abs(np.random.default_rng(0).standard_normal())},
    }
    if experiment == "throughput":
        changes |= {"experiment": experiment, "budget": {"reads": 3000}}
    row, tail = simulated(changes)
    assert (
        row["silent_rate"]
        == row["unprotected_silent_rate"]
        == pytest.approx(0.75e-9, rel=0.1, abs=0)
    )
    assert row["silent_rate"] in [at["silent_share"] for at in tail]
    assert row["silent_floor_rate"] == 0
    if experiment == "fault_injection":
        assert row["silent_low"] < 0.75e-9 < row["silent_high"] < 1.1 * row["silent_low"]
        assert row["silent_floor_high"] > 1e-5


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_a_run_resumes_and_pools_with_its_tail(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.runs.running.publish", lambda results: None)
    config = SMALL | {"budget": {"chips": 2, "reads": 300}}

    def run(folder, **overrides):
        return sim.run(config, tmp_path / folder, overrides=overrides, workers=1, progress=False)

    first = run("resumed")
    whole, resumed = (run(folder, **{"budget.chips": 4}) for folder in ("whole", "resumed"))
    assert resumed.tail() == whole.tail() != first.tail()
    other = run("other", seed=1, **{"budget.chips": 4})
    ((pooled,),) = sim.compare([whole.folder, other.folder], tmp_path / "both")
    mean = (whole[0]["silent_rate"] + other[0]["silent_rate"]) / 2
    assert pooled["silent_rate"] == pytest.approx(mean)
    tail = pd.read_csv(tmp_path / "both" / "tail.csv").set_index("sigmas")
    assert tail.silent_share[6] == pytest.approx(mean)
    assert "tail" in {plot.name for plot in whole.story().plots}


@pytest.mark.parametrize("experiment", ["fault_injection", "lifetime", "throughput"])
def test_a_released_run_has_the_new_columns_empty(experiment, tmp_path):
    released = Path(__file__).parents[2] / "promises" / "0.3.0" / experiment
    shutil.copy(released / "campaign.sqlite", tmp_path)
    results = sim.load(tmp_path)
    names = ("silent_rate", "silent_floor_high", "flagged_reads_rate", "unprotected_silent_rate")
    assert {row[name] for row in results for name in names} == {None}
    assert results.tail() == []


def test_the_tolerance_leaves_the_chips_as_they_are():
    rows = [simulated({"tolerance.sigmas": s, "budget.reads": 200})[0] for s in (3, 30)]
    assert rows[0]["error_corrected"] == rows[1]["error_corrected"]
    assert rows[0]["silent_rate"] > rows[1]["silent_rate"]


LIFE = {
    "experiment": "lifetime",
    "weights": {"random": {"rows": 8, "columns": 8}},
    "code": "none",
    "crossbar": {"variation": 0.01, "spares": 4},
    "faults": {"kind": "short", "cells": [[0, 1], [3, 4], [5, 6]], "multiple": 3e4},
    "calibration": {"reads": 100},
    "scrub": {"every_s": 100, "false_alarm": 1e-9},
    "life": {"years": 0.0005, "checkpoints": 1},
    "budget": {"chips": 3, "reads": 40},
}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"life.short_cuts": False}, {"life.years": 10}], ids=str)
def test_a_life_counts_the_reads_that_wait_for_a_scan(changes):
    ((_, point),) = load_campaign(LIFE, changes).points
    life_s = point.life.seconds
    chips = [MatrixLife(point, index).protected for index in range(3)]
    times_s = np.array([arrivals.draw(chip, point.faults, life_s)[0].times_s for chip in chips])
    # Such a short spoils every read until the next scan, and with no scan until the end.
    spoiled_s = (100 - times_s % 100).sum(axis=1)
    unprotected_s = life_s - times_s.min(axis=1)
    row, tail = simulated(changes, LIFE)
    assert row["silent_rate"] == pytest.approx(np.mean(spoiled_s) / life_s, rel=1e-3)
    assert row["silent_fit"] == pytest.approx(row["silent_rate"] * 1e6 * 3.6e12)
    assert row["unprotected_silent_rate"] == pytest.approx(
        np.mean(unprotected_s) / life_s, abs=0.021
    )
    assert row["silent_floor_rate"] == 0
    assert next(at for at in tail if at["sigmas"] == 10)["silent_share"] == row["silent_rate"]


@pytest.mark.slow
def test_a_life_with_only_transients_has_the_rates_of_fault_injection():
    chips = RETRY | {"faults.rate": 1e-9, "decoder.false_alarm": 1e-7, "budget.reads": 4000}
    steady, _ = simulated(chips)
    lived, _ = simulated(chips | {"experiment": "lifetime", "life.checkpoints": 1})
    for name in ("silent", "unprotected_silent"):
        assert lived[f"{name}_rate"] == pytest.approx(steady[f"{name}_rate"], rel=0.2, abs=0)
