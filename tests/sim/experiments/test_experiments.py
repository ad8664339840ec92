import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import REALISTIC, measure, point

import ecc
import sim
from sim.coding.outcomes import CLASSES
from sim.experiments.chips.life import MatrixLife

GAUSSIAN = {"noise": {"kind": "gaussian"}}
EXAMPLE_CHIP = {
    "decoder": {"thresholds": "paper"},
    "crossbar": {"rows": 128, "columns": 129, "noise": {"delta": 0.002}, "adc_bits": 12},
    "budget": {"chips": 20, "reads": 500},
}


def channel(trials, **sections):
    return measure("threshold_sweep", **sections, budget={"trials": trials})


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["uniform", "extreme"])
def test_ten_million_words_give_no_violation(noise):
    sections = {"noise": {"kind": noise}, "outlier": {"up_to": 2 * 1438.76}}
    row = channel(1e7, decoder={"thresholds": "paper"}, **sections)
    assert sum(row[name] for name in CLASSES) == 10**7
    assert row["above_guarantee_rate"] == pytest.approx(0.5, abs=0.001)
    assert row["violations"] == row["out_of_model"] == 0
    assert channel(1e5, decoder={"ratio": 135, "thresholds": "paper"}, **sections)["violations"]


@pytest.mark.parametrize("noise", ["uniform", "extreme", "adversarial"])
@pytest.mark.parametrize("kind", ["d1", "optimal"])
def test_the_tightest_decoders_hold_under_every_bounded_noise(kind, noise):
    for outlier in ({"ratio": 0}, {"up_to": 1500}, {"ratio": 640, "up_to": 745}):
        row = channel(3e4, decoder={"kind": kind}, noise={"kind": noise}, outlier=outlier)
        assert row["violations"] == 0
        assert row["above_guarantee"] > 0 or outlier == {"ratio": 0}


def test_the_adversary_wins_only_below_the_tight_threshold():
    attack = {"noise": {"kind": "adversarial", "delta": 0.5}, "outlier": {"ratio": "worst"}}
    assert channel(100, **attack)["violations"] == 0
    assert channel(100, **attack, decoder={"theta": 0.999 * 673.2777 / 2})["violations"] == 100


def test_a_disjunct_code_locates_both_of_two_outliers():
    code = ecc.disjunct(k=64)
    outlier = {"count": 2, "ratio": 1.0001 * ecc.DisjunctDecoder(code).guarantee, "up_to": 100}
    sections = {"code": {"family": "disjunct", "k": 64}, "noise": {"kind": "extreme"}}
    assert len(code.H) <= 45
    assert channel(1e5, **sections, outlier=outlier)["all_located"] == 10**5


def test_outliers_fall_evenly_on_distinct_columns():
    config = point("threshold_sweep", code={"n": 5}, outlier={"count": 3, "ratio": 1})
    from sim.experiments.threshold_sweep.work import _channel

    columns = _channel(config).draw(0, 30_000).columns
    assert (np.diff(np.sort(columns)) > 0).all()
    assert np.bincount(columns[:, 2]) == pytest.approx(np.full(5, 6000), rel=0.05)


def test_gaussian_noise_beyond_delta_is_out_of_the_model():
    row = channel(2e4, **GAUSSIAN, code={"n": 10}, decoder={"sigmas": 2})
    assert row["out_of_model_rate"] == pytest.approx(1 - (1 - 2 * stats.norm.sf(2)) ** 10, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("event", "ratio"), [("false_alarm", 0), ("missed", 26.8)])
def test_importance_sampling_agrees_with_plain_sampling_near_1e_4(event, ratio):
    sections = GAUSSIAN | {
        "code": {"n": 33},
        "decoder": {"theta": 14.7},
        "outlier": {"ratio": ratio},
    }
    plain, tilted = channel(5e6, **sections), channel(5e4, **sections, sampling="importance")
    assert 3e-5 < plain[f"{event}_rate"] < 3e-4
    assert plain[f"{event}_low"] < tilted[f"{event}_high"]
    assert tilted[f"{event}_low"] < plain[f"{event}_high"]
    assert tilted[f"{event}_high"] < 1.1 * tilted[f"{event}_low"]
    assert tilted["clean_rate"] is None


def test_importance_sampling_agrees_with_closed_forms_near_1e_12():
    # The mds code's syndrome is a round Gaussian, and D₁ is silent in a regular polygon.
    n, sigma = 8, 2.0
    theta, half_side = 7.4 * sigma, 7.4 * math.tan(math.pi / (2 * n))
    sections = GAUSSIAN | {"code": {"family": "mds", "n": n}, "decoder": {"theta": theta}}
    craig = integrate.quad(lambda a: math.exp(-(7.4**2) / (2 * math.cos(a) ** 2)), 0, math.pi / 16)
    row = channel(1e5, **sections, sampling="importance")
    assert row["false_alarm_rate"] == pytest.approx(craig[0] * 2 * n / math.pi, rel=0.03, abs=0)
    assert 3e-13 < row["false_alarm_rate"] < 3e-12

    def inside(across):
        angles = np.arange(1 - n // 2, n // 2) * math.pi / n
        edge = ((7.4 - across * np.sin(angles)) / np.cos(angles)).min()
        return 2 * stats.norm.pdf(across) * stats.norm.cdf(edge - 14.4)

    expected = integrate.quad(inside, 0, 7, points=[half_side], epsabs=0)[0]
    row = channel(1e5, **sections, sampling="importance", outlier={"ratio": 14.4 * sigma})
    assert row["missed_rate"] == pytest.approx(expected, rel=0.03, abs=0)
    assert 3e-13 < expected < 3e-12


def test_the_search_finds_the_size_that_a_plain_run_confirms():
    sections = GAUSSIAN | {"code": {"family": "mds", "n": 8}, "decoder": {"theta": 100}}
    row = channel(2e4, **sections, search={"located": 0.9})
    assert (
        row["smallest_located_low"] <= 100 + 2 * stats.norm.ppf(0.9) <= row["smallest_located_high"]
    )
    assert row["smallest_located_high"] < 1.01 * row["smallest_located_low"]
    plain = channel(2e4, **sections, outlier={"ratio": row["smallest_located"]})
    assert 0.89 < plain["located_rate"] < 0.93
    never = channel(100, code={"family": "detection", "n": 8}, search={})
    assert never["smallest_located"] is None


def test_shorts_are_located_and_a_stuck_cell_is_missed_with_its_reason(tmp_path):
    sweep = {"faults": {"count": 1}, "sweep": {"faults.kind": ["short", "stuck_on"]}}
    results = sim.run({"experiment": "fault_injection"} | EXAMPLE_CHIP | sweep, tmp_path, workers=1)
    short, stuck = results
    assert short["located_share"] >= 0.85
    assert short["error_corrected"] < short["error_unprotected"] / 5
    assert stuck["located"] == short["violations"] == stuck["violations"] == 0
    assert stuck["missed_rate"] > 0.9
    page = results.report.read_text()
    assert "With shorts, the code lowers the error" in page
    assert "beyond what these faults can cause" in page
    assert "a single read misses it" in page


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_the_report_says_when_the_adc_is_too_coarse_and_plots_a_chips_life(tmp_path):
    config = {
        "experiment": "fault_injection",
        "weights": {"random": {"rows": 32, "columns": 60}},
        "crossbar": REALISTIC | {"adc_bits": 7},
        "faults": {"kind": "stuck_on", "cells": [[1, 2], [5, 9], [20, 40]]},
        "faults_from_read": 100,
        "repair": {"reads": 4000},
        "budget": {"chips": 4, "reads": 400},
    }
    results = sim.run(config, tmp_path, workers=1)
    (row,) = results
    assert row["clean"] >= 400
    assert row["large_cells_named"] == row["large_cells"] == 12
    assert row["error_repaired"] < 1.1 * row["error_healthy"] < row["error_corrected"]
    assert "beyond what the ADC can show" in results.report.read_text()
    assert (tmp_path / "figures" / "03-timeline.svg").exists()


def test_the_adc_bits_needed_count_the_other_noise():
    def row(**hardware):
        return measure("fault_injection", crossbar=hardware, budget={"chips": 1, "reads": 10})

    bits = row(adc_bits=6, noise={"delta": 0.008})["adc_bits_needed"]
    enough, too_few = (row(adc_bits=b, noise={"delta": 0.008}) for b in (bits, bits - 1))
    assert enough["guarantee"] < enough["adc_range"]
    assert too_few["guarantee"] > too_few["adc_range"]
    assert row(adc_bits=12, read_noise=0.01)["adc_bits_needed"] is None


def test_the_unprotected_chip_has_the_same_faults_and_its_own_adc_range():
    sections = {"faults": {"kind": "short", "cells": [[3, 4]]}, "crossbar": {"adc_bits": 8}}
    sections |= {"budget": {"chips": 4, "reads": 500}}
    coded = measure("fault_injection", **sections, code={"balance": False})
    bare = measure("fault_injection", **sections, code={"family": "none"})
    assert coded["error_unprotected"] == pytest.approx(bare["error_corrected"], rel=0.1)
    assert coded["error_uncorrected"] > 1.15 * coded["error_unprotected"]


@pytest.mark.slow
def test_only_decoding_each_read_catches_transients():
    row = measure(
        "fault_injection",
        **EXAMPLE_CHIP,
        faults={"kind": "transient", "rate": 0.1},
        repair={"reads": 2000},
    )
    assert 1 - row["clean_rate"] == pytest.approx(0.1, rel=0.1)
    assert row["located_share"] > 0.85
    assert row["error_corrected"] < row["error_unprotected"] / 5
    assert row["cells_misnamed"] == row["columns_recomputed"] == 0


def test_the_fitted_exponents_are_the_papers(tmp_path):
    sizes = {"from": 33, "to": 513, "points": 6, "scale": "log"}
    sweep = {"code.family": ["construction1", "mds", "detection"], "code.n": sizes}
    rows = sim.run({"experiment": "code_comparison", "sweep": sweep}, tmp_path, workers=1)
    exponents = {row["code.family"]: row["exponent"] for row in rows}
    assert exponents == pytest.approx({"construction1": 1.5, "mds": 2, "detection": None}, abs=0.03)


@pytest.mark.parametrize("ranges", ["tile", "column"])
def test_the_data_columns_alone_give_what_a_twin_with_no_code_gives(ranges, monkeypatch):
    sections = {
        "weights": {"random": {"rows": 70, "columns": 30}},
        "crossbar": {"rows": 32, "adc_bits": 7, "adc_ranges": ranges},
        "faults": [{"kind": "short", "rate": 0.002}, {"kind": "dead_row", "count": 1}],
        "code": {"balance": False},
        "budget": {"chips": 3, "reads": 200},
    }
    assert not MatrixLife(point(experiment="fault_injection", **sections), 0).needs_twin
    own = measure("fault_injection", **sections)
    monkeypatch.setattr(MatrixLife, "needs_twin", True)
    twin = measure("fault_injection", **sections)
    for name in ("error_unprotected", "error_healthy_bare"):
        assert own[name] == pytest.approx(twin[name], rel=1e-4)
