"""A chip's life: against closed forms, and against a life that takes no short cut."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REALISTIC, measure, point, save_language_model

import sim
from sim.accelerator.scrubbing.row_tester import RowTester
from sim.accelerator.settings.onset import Onset
from sim.experiments.lifetime.settings import YEAR_S

SMALL = {
    "weights": {"random": {"rows": 24, "columns": 20}},
    "code": "none",
    "crossbar": REALISTIC | {"scale": "column"},
    "calibration": {"reads": 200},
    "faults": {"kind": "stuck_on", "rate": 0.02},
    "life": {"checkpoints": 2},
    "budget": {"chips": 4, "reads": 256},
}
WIRES = {"wires": {"row_ohm": 3, "column_ohm": 3, "compensation": "program"}}


def lived(**sections):
    merged = {k: SMALL[k] | v for k, v in sections.items() if k in ("crossbar", "life", "budget")}
    return measure("lifetime", **SMALL | sections | merged)


@pytest.mark.parametrize(
    ("onset", "law"),
    [
        ({}, stats.expon(scale=-1 / math.log(0.7))),
        ({"law": "weibull", "shape": 3}, stats.weibull_min(3, scale=(-math.log(0.7)) ** (-1 / 3))),
        (
            {"law": "lognormal", "sigma": 2},
            stats.lognorm(2, scale=math.exp(-2 * stats.norm.ppf(0.3))),
        ),
    ],
    ids=["constant", "weibull", "lognormal"],
)
def test_an_onset_is_its_law_cut_off_at_the_end(onset, law):
    ranks = np.linspace(0.01, 1, 20)
    assert Onset(**onset).times(ranks, 0.3) == pytest.approx(law.ppf(0.3 * ranks))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [1, 3])
def test_with_no_scrubbing_the_first_short_sets_the_time_to_failure(shape):
    faults = {"kind": "short", "rate": 0.02, "onset": {"law": "weibull", "shape": shape}}
    row = lived(
        weights={"random": {"rows": 8, "columns": 6}},
        faults=faults,
        life={"checkpoints": 1, "looks": 12},
        budget={"chips": 120, "reads": 16},
    )
    hazard = -2 * 8 * 6 * math.log(1 - 0.02)
    years = np.linspace(0, 10, 10_001)
    expected = {
        "survived_share": math.exp(-hazard),
        "median_years_to_failure": 10 * (math.log(2) / hazard) ** (1 / shape),
        "years_to_failure": 10 * np.exp(-hazard * (years / 10) ** shape).mean(),
    }
    for name, value in expected.items():
        assert row[f"{name}_low"] < value < row[f"{name}_high"] < 2.2 * value
        assert row[name] == row[f"unprotected_{name}"]


def test_with_no_scrubbing_the_squared_error_grows_evenly():
    row = lived(budget={"chips": 16})
    added = [row[name] ** 2 - row["error_healthy"] ** 2 for name in ("error_mean", "error_end")]
    assert added[0] / added[1] == pytest.approx(0.5, abs=0.08)
    assert row["error_end"] == row["error_unprotected"] <= row["error_worst"]
    assert (row["energy_cost"], row["writes_per_device"]) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sections",
    [
        {"crossbar": WIRES},
        {"repair": {"method": "partner"}, "faults": {"kind": "stuck_off", "rate": 0.06}},
        {
            "scrub": {"reference": "weights"},
            "repair": {"method": "digital", "most_digital_share": 1},
        },
        {"crossbar": {"device": "pcm"}, "refresh": {"every_s": YEAR_S / 7.3}},
        {"crossbar": {"device": "rram_wan", "ageing": "fitted"}},
    ],
    ids=["wires", "small faults", "host's weights", "refreshed PCM", "relaxation"],
)
def test_the_short_cuts_agree_with_a_life_that_runs_every_scan(sections):
    scrub = {"every_s": YEAR_S / 30.1} | sections.get("scrub", {})
    lives = [
        lived(**sections | {"scrub": scrub}, life={"years": 1, "short_cuts": cuts, "looks": 8})
        for cuts in (True, False)
    ]
    quick, full = lives
    for name in ("error_end", "error_mean"):
        assert quick[name] == pytest.approx(full[name], rel=0.12)
        assert quick[f"{name}_low"] < full[name] < quick[f"{name}_high"]
    assert quick["error_unprotected"] == pytest.approx(full["error_unprotected"], rel=0.01)
    for name in ("writes_per_device", "reads_spent", "energy_scans_pj", "energy_routing_pj"):
        assert quick[name] == pytest.approx(full[name], rel=0.3)
    added_pj = [it["energy_pj"] - it["bare_energy_pj"] - it["energy_repairs_pj"] for it in lives]
    assert added_pj[0] == pytest.approx(added_pj[1], rel=0.01, abs=1e-6)
    # New write errors decide which cells need a digital correction, so those are Poisson counts.
    cells = [it["digital_share"] * 24 * 20 * SMALL["budget"]["chips"] for it in lives]
    assert abs(cells[0] - cells[1]) <= 2 * math.sqrt(sum(cells))


def test_a_fault_that_is_too_small_for_one_scan_is_found_by_many():
    small = {"kind": "stuck_at", "conductance_us": 30, "count": 20}
    sections = {"faults": small, "repair": {"method": "digital", "most_digital_share": 1}}
    few, many = (lived(**sections, scrub={"reads": 1, "every_s": s}) for s in (YEAR_S, 1))
    assert many["digital_share"] > 1.15 * few["digital_share"]


def test_the_work_goes_by_the_faults_and_not_by_the_years_or_the_scans(monkeypatch):
    calls, read = [], RowTester.read
    monkeypatch.setattr(RowTester, "read", lambda *of: calls.append(1) or read(*of))

    def test_reads(years, every_s):
        calls.clear()
        row = lived(life={"years": years}, scrub={"every_s": every_s}, budget={"chips": 1})
        assert row["reads_spent"] == pytest.approx(years * YEAR_S / every_s * 24 * 16, rel=0.01)
        return len(calls)

    assert test_reads(100, 60) < 1.5 * test_reads(1, 600)


@pytest.mark.parametrize("short_cuts", [True, False])
def test_false_alarms_come_at_their_rate_and_rewrite_nothing(short_cuts):
    scrub, life = {"every_s": YEAR_S / 200.5, "false_alarm": 0.02}, {"years": 1, "looks": 0}
    row = lived(faults=[], scrub=scrub, life=life | {"short_cuts": short_cuts}, budget={"chips": 2})
    second_looks = (row["reads_spent"] - 24 * 16 * (200 + 4)) / 64
    assert second_looks / (200 * 24) == pytest.approx(0.02, rel=0.35)
    assert row["writes_per_device"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rewrite", "partner", "digital"])
@pytest.mark.parametrize(
    ("faults", "every_s"),
    [
        ({"kind": "stuck_on", "rate": 0.1}, 3 * YEAR_S),
        ({"kind": "stuck_off", "rate": 0.06}, 60),
        ({"kind": "short", "count": 3}, YEAR_S),
        ({"kind": "dead_column", "count": 2}, 60),
        ({"kind": "dead_row", "count": 2}, 60),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else None,
)
def test_no_policy_does_harm(faults, every_s, method):
    sections = {"scrub": {"every_s": every_s}, "repair": {"method": method}}
    row = lived(faults=faults, **sections, life={"looks": 12}, budget={"chips": 2})
    assert row["error_mean"] <= 1.005 * row["error_unprotected_mean"]


def test_a_short_is_no_failure_if_it_is_mended_in_time():
    sections = {"faults": {"kind": "short", "count": 1}, "crossbar": {"spares": 1, "adc_bits": 10}}
    slow = {"every_s": YEAR_S / 10}
    soon, late = (lived(**sections, scrub=scrub) for scrub in ({"every_s": 60}, slow))
    assert (soon["survived_share"], late["survived_share"]) == (1, 0)
    assert soon["error_worst"] > 5 * soon["error_end"]
    hit = lived(
        **sections,
        code={},
        decoder={"correction": "none", "thresholds": "statistical"},
        scrub=slow | {"on_hit": True},
    )
    assert hit["survived_share"] == 1


def test_the_table_that_routes_rows_is_paid_for_before_any_has_moved():
    rewriting, partners = (
        lived(faults=[], scrub={}, repair={"method": method}, budget={"chips": 1})
        for method in ("rewrite", "partner")
    )
    assert rewriting["stored_bits"] - partners["stored_bits"] == 24 * 5
    assert rewriting["energy_routing_pj"] > 0 == partners["energy_routing_pj"]


def test_a_chip_whose_repairs_outgrow_their_limit_is_dead():
    repair = {"method": "digital", "most_digital_share": 0.01}
    row = lived(scrub={}, repair=repair, life={"fails_at": 1e6})
    assert (row["dead_share"], row["survived_share"]) == (1, 0)
    assert row["digital_share"] == pytest.approx(5 / 480)


def test_refreshes_are_all_charged_and_stop_at_the_endurance():
    sections = {"faults": [], "refresh": {"every_s": YEAR_S / 100.05}, "budget": {"chips": 1}}
    row = lived(**sections)
    assert row["writes_per_device"] == pytest.approx(1000, abs=0.1)
    # Each weight crosses the link to be written, to be verified, and in 64 test reads.
    paused_s = 1000 * (960 * 56e-6 + 480 * (2 + 64) / (25.6e9 / 16_128))
    assert row["throughput_cost"] == pytest.approx(paused_s / (10 * YEAR_S), rel=0.1)
    assert row["energy_refreshing_pj"] > 1000 * 960 * 500 / (1e7 * YEAR_S)
    assert lived(**sections, crossbar={"endurance": 300})["writes_per_device"] == pytest.approx(
        299, abs=3
    )


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_policies_meet_the_same_faults_and_the_report_shows_them(tmp_path):
    cases = [
        {"scrub": {}},
        {"scrub": {}, "repair.method": "partner", "crossbar.spares": 2},
        {"code": {}},
    ]
    config = {"experiment": "lifetime", **SMALL, "cases": cases}
    (tmp_path / "life.csv").write_text("mine")
    sim.run(config, tmp_path, overrides={"budget.chips": 2}, workers=1)
    results = sim.run(config, tmp_path, workers=1)
    assert [row["error_unprotected"] for row in results] == pytest.approx(
        3 * [results[0]["error_unprotected"]]
    )
    assert results[0]["error_end"] == lived(scrub={})["error_end"]  # Resuming changed nothing.
    life = pd.read_csv(tmp_path / "life.csv")
    assert life["years"].tolist() == 3 * [5, 10]
    assert life["error"][1::2].tolist() == pytest.approx([row["error_end"] for row in results])
    assert (tmp_path / "life.1.csv").read_text() == "mine"
    story = sim.load(tmp_path).story()
    assert story.findings[0].startswith("Scrubbing with rewriting")
    assert [plot.name for plot in story.plots] == ["life", "survival", "price", "tail"]
    legend = [text.get_text() for text in story.plots[0].figure.legends[0].get_texts()]
    assert (len(legend), legend[0]) == (4, "no protection")
    assert f"+{results[0]['energy_cost']:.1%} energy" in legend[1]


def test_the_plot_beside_the_verdict_is_of_the_verdicts_setting(tmp_path):
    config = {"experiment": "lifetime", **SMALL, "sweep": {"faults.rate": [0.001, 0.02]}}
    story = sim.run(config, tmp_path, overrides={"budget.chips": 2, "scrub": {}}, workers=1).story()
    assert story.findings[0].startswith("With a fault rate of 0.02")
    assert story.leading_plot.figure.get_suptitle() == "A fault rate of 0.02"


@pytest.mark.slow
def test_a_model_wins_back_what_its_faults_cost():
    sections = {"model": "digits", "code": "none", "crossbar": REALISTIC, "scrub": {}}
    faults, life = {"kind": "stuck_on", "rate": 0.03}, {"checkpoints": 2}
    row = measure("lifetime", **sections, faults=faults, life=life, budget={"chips": 2})
    assert row["unprotected_accuracy"] < 0.85 < 0.95 < row["end_accuracy"]
    assert row["won_back"] > 0.9
    assert 0 < row["energy_cost"] < 0.15


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"repair": {}}, "needs `scrub`"),
        ({"scrub": {"every_s": 1e-6}}, "that a scan takes"),
        ({"refresh": {"every_s": 0.01}}, "that one takes"),
        ({"scrub": {"on_hit": True}}, "needs a code"),
        ({"scrub": {}, "life": {"short_cuts": False}}, "more than 1,000,000 steps"),
        ({"life": {"reads_per_s": 1e9}}, "beyond the array's"),
        ({"metric": "agreement"}, "without `model`"),
        ({"model": "digits"}, "which has its own"),
        ({"crossbar": {"endurance": 9}}, "no device is written"),
        ({"pipeline": {"spread_over_reads": 9}}, "whose own reads"),
    ],
)
def test_what_cannot_work_is_refused(sections, message):
    with pytest.raises(sim.InputError, match=message):
        point("lifetime", **SMALL | sections)


def test_a_report_says_which_layers_were_on_chips_and_which_data_tested_them(tmp_path):
    save_language_model(tmp_path / "tiny", width=8)
    config = {
        "experiment": "lifetime",
        "model": "pretrained",
        "pretrained": {"name": str(tmp_path / "tiny"), "tokens": 16, "test_samples": 3},
        "metric": "perplexity",
        "layers": ["*.mlp.*"],
        "code": "none",
        "calibration": {"reads": 4},
        "life": {"checkpoints": 1},
        "budget": {"chips": 1},
    }
    results = sim.run(config, tmp_path / "out", workers=1)
    above_the_verdict = results.report.read_text("utf-8").partition('<p class="lead">')[0]
    for words in (
        "1 chip with 2 layers of the model tiny",
        "On chips: layers transformer.h.0.mlp.c_fc and transformer.h.0.mlp.c_proj. The rest",
        "3 windows of 16 tokens from the built-in text",
    ):
        assert words in above_the_verdict
    assert "lm_head" in results[0]["left_digital"]
