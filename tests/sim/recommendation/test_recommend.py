from pathlib import Path

import pytest

import sim
from sim.experiments.base import Experiment
from sim.files.yaml import dump
from sim.recommendation.trials import Simulator

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*no room for a digital")]

QUESTION = {
    "weights": {"random": {"rows": 32, "columns": 30}},
    "crossbar": {"variation": 0.02, "read_noise": 0.01, "adc_bits": 7},
    "faults": {"kind": "short", "count": 1},
    "recommend": {"extra_columns": 0.2, "families": ["construction1", "weight2"]},
    "search": {"located": 0.99},
    "repair": None,
    "calibration": {"reads": 500},
    "budget": {"chips": 6, "reads": 200},
}
BORN = QUESTION | {
    "faults": {"kind": "stuck_on", "rate": 0.02, "born": True},
    "code": "none",
    "search": None,
    "recommend": {"extra_columns": 0.1},
    "crossbar": QUESTION["crossbar"] | {"correction_table": {"cells": 0}},
    "budget": {"chips": 3, "reads": 100},
}


def advice_for(question, folder, **overrides):
    return sim.recommend(question, folder, overrides=overrides, workers=1, progress=False)


def test_the_written_config_keeps_its_promise_under_a_new_seed(tmp_path):
    advice = advice_for(QUESTION, tmp_path)
    assert {row["code"] for row in advice.candidates} == {"none", "construction1"}
    assert advice.promised["code"] == "construction1"
    assert advice.promised["decoder"] == "d1 statistical"
    assert "pairwise" in {row["decoder"] for row in advice.candidates}
    (again,) = sim.run(advice.config, tmp_path / "again", overrides={"seed": 99}, workers=1)
    assert again["error_corrected"] != advice.promised["error_corrected"]
    for name in ("error_corrected", "smallest_located"):
        assert advice.promised[f"{name}_low"] <= again[f"{name}_high"]
        assert again[f"{name}_low"] <= advice.promised[f"{name}_high"]
    assert again["error_corrected"] < again["error_unprotected"] / 3
    assert {row["chips"] for row in advice.candidates} >= {4, 6}  # Some were dropped early.
    assert len(advice.table) - 1 == sum(row["is_trade_off"] for row in advice.candidates)


def test_when_nothing_helps_it_says_what_would(cli):
    faint = {"faults": {"kind": "short", "count": 1, "multiple": 8}}
    faint["decoder"] = {"thresholds": "tight", "verify": False}
    goal = {"recommend": {"extra_columns": 0.2, "families": ["construction1"], "false_alarm": None}}
    Path("c.yaml").write_text(
        dump(QUESTION | faint | goal | {"budget": {"chips": 3, "reads": 200}})
    )
    said = " ".join(cli("recommend", "c.yaml", "--workers", 1).stdout.split())
    assert "Nothing helps on these chips" in said
    assert "With both the finer ADC and a tenth of the noise" in said
    assert "on a bare array" in said
    assert not Path("results/c/recommended.yaml").exists()
    said = cli(
        "recommend", "c.yaml", "--workers", 1, "--set", "recommend.extra_columns=0.01"
    ).stdout
    assert "the narrowest needs 10.0%" in said


def test_a_budget_rules_out_what_is_too_dear(tmp_path):
    assert advice_for(BORN, tmp_path).promised["programming"] == "placed_rows"
    tight = advice_for(BORN, tmp_path, **{"recommend.energy_cost": 0.01})
    assert tight.promised["programming"] == "compensated"
    assert tight.promised["energy_cost"] <= 0.01
    goal = {"energy_cost": 0.01, "target": {"error": 1.2}}
    too_tight = advice_for(BORN, tmp_path, recommend=goal)
    assert too_tight.findings[0].startswith("Nothing meets the target of 1.20 within this budget")
    assert "placed rows" in too_tight.findings[1]


def test_rare_faults_get_more_chips_before_anything_is_dropped(tmp_path):
    rare = {"kind": "short", "rate": 2e-4}  # A third of the chips have one.
    question = BORN | {
        "faults": rare,
        "repair": {"reads": 100, "reference": "weights"},
        "budget": {"chips": 14, "reads": 50},
    }
    advice = advice_for(question, tmp_path, **{"crossbar.spares": 1, "repair.method": "auto"})
    assert min(row["chips"] for row in advice.candidates) > 10
    assert advice.promised["reference"] == "weights"


def test_it_goes_on_after_an_interruption_and_simulates_no_chip_twice(tmp_path, monkeypatch):
    simulated = []
    run = Experiment.run

    def counting(point, start, stop):
        if len(simulated) == stop_at:
            raise KeyboardInterrupt
        simulated.append((point.store_key(), start))
        return run(point, start, stop)

    monkeypatch.setattr(Experiment, "run", counting)
    stop_at = None
    question = BORN | {"budget": {"chips": 5, "reads": 50}}
    whole = advice_for(question, tmp_path / "whole")
    in_one_go = sorted(simulated)
    simulated.clear()
    stop_at = len(in_one_go) // 2
    with pytest.raises(KeyboardInterrupt):
        advice_for(question, tmp_path)
    stop_at = None
    resumed = advice_for(question, tmp_path)
    assert (resumed.candidates, resumed.promised) == (whole.candidates, whole.promised)
    assert sorted(simulated) == in_one_go


def test_a_winner_that_fails_on_fresh_chips_gives_way_to_the_next(tmp_path, monkeypatch):
    confirm = Simulator.confirm

    def unlucky(simulator, trial):
        fresh = confirm(simulator, trial)
        if trial.point.crossbar.programming == "compensated":
            fresh.row["error_corrected"] *= 3
        return fresh

    monkeypatch.setattr(Simulator, "confirm", unlucky)
    advice = advice_for(BORN, tmp_path, **{"recommend.target.error": 2.5, "budget.chips": 2})
    assert advice.promised["programming"] == "placed_rows"
    assert "“compensated programming” qualified, but not on fresh" in " ".join(advice.findings)


def test_faults_that_do_no_harm_call_for_no_larger_budget(tmp_path):
    changes = {
        "faults": {"kind": "stuck_off", "count": 1},
        "crossbar": {"variation": 0.1},
        "recommend": {"energy_cost": 0.5},
    }
    advice = advice_for(BORN | changes, tmp_path)
    assert not all(row["within_budget"] for row in advice.candidates)
    assert advice.findings[0].startswith("No protection")
    assert "would help" not in " ".join(advice.findings)


def test_a_silent_rate_that_the_reads_cannot_show_is_not_said_to_be_missed(tmp_path):
    changes = {
        "faults": {"kind": "transient", "rate": 0.001},
        "recommend": {"target": {"silent_rate": 1e-15}},
    }
    advice = advice_for(BORN | changes, tmp_path)
    unseen = [row["protection"] for row in advice.candidates if row["silent_rate"] == 0]
    assert advice.findings[0].startswith("These reads are too few to show")
    assert any(advice.findings[0].endswith(f"{name}.") for name in unseen)
    assert not any(row["is_chosen"] for row in advice.candidates)
