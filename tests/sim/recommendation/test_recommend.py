from pathlib import Path

import numpy as np
import pytest

import sim
from sim.files.yaml import dump

QUESTION = {
    "weights": {"random": {"rows": 32, "columns": 30}},
    "crossbar": {"variation": 0.02, "read_noise": 0.01, "adc_bits": 7},
    "faults": {"kind": "short", "count": 1},
    "recommend": {"extra_columns": 0.2, "families": ["mds", "construction1", "weight2"]},
    "search": {"located": 0.99},
    "calibration": {"reads": 1000},
    "budget": {"chips": 10, "reads": 400},
}


@pytest.mark.slow
def test_the_written_config_keeps_its_promise_under_a_new_seed(tmp_path):
    advice = sim.recommend(QUESTION, tmp_path, workers=1)
    assert {row["code"] for row in advice.candidates} == {"mds", "construction1"}
    assert (advice.promised["code"], advice.promised["decoder"]) == (
        "construction1",
        "d1 statistical",
    )
    (again,) = sim.run(advice.config, tmp_path / "again", overrides={"seed": 99}, workers=1)
    assert again["error_corrected"] != advice.promised["error_corrected"]
    for name in ("error_corrected", "smallest_located"):
        assert advice.promised[f"{name}_low"] <= again[f"{name}_high"]
        assert again[f"{name}_low"] <= advice.promised[f"{name}_high"]
    assert again["error_corrected"] < again["error_unprotected"] / 3


@pytest.mark.slow
def test_when_no_code_helps_it_says_what_would(cli):
    stuck = QUESTION | {
        "faults": {"kind": "stuck_on", "count": 6},
        "budget": {"chips": 3, "reads": 200},
    }
    Path("c.yaml").write_text(dump(stuck))
    said = cli("recommend", "c.yaml", "--workers", 1).stdout
    assert "No code helps on these chips" in said
    assert "With diagnosis and repair" in said
    assert "With no code, but a digital copy" in said
    assert not Path("results/c/recommended.yaml").exists()
    said = cli("recommend", "c.yaml", "--set", "recommend.extra_columns=0.01").stdout
    assert "The smallest, mds, needs 6.7%" in said


def test_it_refuses_a_choice_that_it_would_override(tmp_path):
    with pytest.raises(sim.InputError, match=r"code\.family: does nothing here"):
        sim.recommend(QUESTION | {"code": {"family": "mds"}}, tmp_path)


STUCK = {
    "recommend": {"extra_columns": 0.2, "families": ["construction1"]},
    "budget": {"chips": 3, "reads": 200},
}


@pytest.mark.slow
def test_it_says_so_when_the_best_answer_has_no_code(tmp_path):
    born = QUESTION | STUCK | {"faults": {"kind": "stuck_on", "rate": 0.02, "born": True}}
    advice = sim.recommend(born, tmp_path / "born", workers=1)
    assert advice.findings[0].startswith("The best answer has no code: use placed rows.")
    (again,) = sim.run(advice.config, tmp_path / "again", workers=1)
    assert (
        again["error_corrected"]
        == advice.promised["error_corrected"]
        < again["error_unprotected"] / 2
    )

    later = (
        QUESTION | STUCK | {"faults": {"kind": "stuck_on", "rate": 0.01}, "repair": {"reads": 1000}}
    )
    assert (
        "no code: use diagnosis against a digital copy"
        in sim.recommend(later, tmp_path, workers=1).findings[0]
    )
    without = sim.recommend(later, tmp_path, overrides={"recommend.digital_copy": False}, workers=1)
    assert without.findings[0].startswith("Build Construction 1")
    tight = sim.recommend(later, tmp_path, overrides={"recommend.digital_share": 0.001}, workers=1)
    assert tight.config is None
    assert "more digital work than" in tight.findings[-1]


@pytest.mark.slow
def test_transients_need_the_code(tmp_path):
    question = (
        QUESTION | STUCK | {"faults": {"kind": "transient", "rate": 0.2}, "repair": {"reads": 500}}
    )
    advice = sim.recommend(question, tmp_path, workers=1)
    assert advice.promised["code"] == "construction1"
    assert any(sentence.startswith("With no code") for sentence in advice.findings)


@pytest.mark.slow
def test_a_budget_in_energy_decides_and_the_table_holds_the_designs_that_none_beats(tmp_path):
    def advice(**limits):
        goal = {"families": ["construction1"], "false_alarm": 1e-4} | limits
        question = QUESTION | {"recommend": goal, "budget": {"chips": 4, "reads": 100}}
        return sim.recommend(
            question | {"faults": {"kind": "short", "count": 3}}, tmp_path, workers=1
        )

    roomy = advice(energy_cost=20)
    assert roomy.findings[0].startswith("The best answer has no code: use 3 copies")
    figures = [(r["error_corrected"], r["energy_cost"], r["area_cost"]) for r in roomy.candidates]
    unbeaten = [not any(all(np.less(other, own)) for other in figures) for own in figures]
    assert 1 < sum(unbeaten) < len(figures)
    shown = [row["is_trade_off"] for row in roomy.candidates]
    assert len(roomy.table) - 1 == sum(shown)
    # Besides those that none beats, it holds only the rival that the findings name.
    (rival,) = np.compress(np.greater(shown, unbeaten), roomy.candidates)
    assert f"The best code, {rival['code']}" in " ".join(roomy.findings)
    for limit, noun in (("energy_cost", "energy"), ("area_cost", "area")):
        tight = advice(**{limit: 0.1})
        assert tight.config is None
        assert tight.findings[0].startswith("Nothing helps within this budget")
        assert f"need more {noun} than `recommend.{limit}` allows" in tight.findings[-1]
