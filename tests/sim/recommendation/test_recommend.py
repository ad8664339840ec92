from pathlib import Path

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


def test_the_written_config_keeps_its_promise_under_a_new_seed(tmp_path):
    advice = sim.recommend(QUESTION, tmp_path, workers=1)
    assert {row["code"] for row in advice.candidates} == {"mds", "construction1"}
    assert (advice.promised["code"], advice.promised["decoder"]) == (
        "construction1",
        "d1 statistical",
    )
    (again,) = sim.run(advice.config, tmp_path / "again", overrides={"seed": 99}, workers=1)
    for name in ("error_corrected", "smallest_located"):
        assert again[name] != advice.promised[name]
        assert advice.promised[f"{name}_low"] <= again[f"{name}_high"]
        assert again[f"{name}_low"] <= advice.promised[f"{name}_high"]
    assert again["error_corrected"] < again["error_unprotected"] / 3


def test_when_no_code_helps_it_says_what_would(cli):
    stuck = QUESTION | {
        "faults": {"kind": "stuck_on", "count": 6},
        "budget": {"chips": 3, "reads": 200},
    }
    Path("c.yaml").write_text(dump(stuck))
    said = cli("recommend", "c.yaml", "--workers", 1).stdout
    assert "No code helps on this hardware" in said
    assert "With diagnosis and repair" in said
    assert not Path("results/c/recommended.yaml").exists()
    said = cli("recommend", "c.yaml", "--set", "recommend.extra_columns=0.01").stdout
    assert "The smallest, mds, needs 6.7%" in said


def test_it_refuses_a_choice_that_it_would_override(tmp_path):
    with pytest.raises(sim.InputError, match=r"code\.family: does nothing here"):
        sim.recommend(QUESTION | {"code": {"family": "mds"}}, tmp_path)
