"""`recommend` picks the best protection where that is known by other means."""

import math

import numpy as np
import pytest

import sim

pytestmark = pytest.mark.slow

LAYER = {
    "weights": {"random": {"rows": 32, "columns": 20}},
    "crossbar": {"variation": 0.02, "read_noise": 0.01, "adc_bits": 9},
    "calibration": {"reads": 300},
    "budget": {"chips": 4, "reads": 100},
}


def advice_for(question, folder, **goal):
    return sim.recommend(question | {"recommend": goal}, folder, workers=1, progress=False)


def test_averaging_n_copies_divides_the_noise_by_their_root(tmp_path):
    harmless = {"kind": "transient", "rate": 1e-9, "multiple": 2}
    question = LAYER | {"faults": harmless, "code": "none", "decoder": {"correction": "none"}}
    question["budget"] = {"chips": 3, "reads": 100}
    # The median of three normal errors has 0.67 of their σ, so it misses 0.62 too.
    for target, copies in ((1.05, 1), (0.75, 2), (0.62, 3)):
        advice = advice_for(question, tmp_path, target={"error": target})
        best = advice.promised
        assert best["protection"] == ("none" if copies == 1 else f"{copies} averaged copies")
        ratio = best["error_corrected"] / best["error_healthy_bare"]
        assert ratio == pytest.approx(1 / math.sqrt(copies), rel=0.05)
        assert advice.findings[0].startswith("No protection is needed") == (copies == 1)
    advice = advice_for(question, tmp_path, target={"error": 0.5})
    assert advice.findings[0].startswith("Nothing meets the target of 0.50. The nearest is 3 aver")
    assert advice.config is None
    assert not (tmp_path / "recommended.yaml").exists()


def test_a_retry_squares_the_rate_of_shorts_that_always_clip(tmp_path):
    # With binary inputs, a short this large is either not driven or far beyond the ADC's range.
    # So a retry leaves at most rate², for that rate in energy. Any code needs more for its parity.
    rate = 0.004
    question = LAYER | {
        "faults": {"kind": "transient", "rate": rate, "multiple": 1000},
        "inputs": {"distribution": "binary"},
        "budget": {"chips": 2, "reads": 2000},
        "search": None,
    }
    best = advice_for(question, tmp_path, target={"silent_rate": rate / 8}).promised
    assert best["protection"] == "retry after clipping"
    assert best["unprotected_silent_rate"] == pytest.approx(rate / 2, rel=0.3)
    assert best["energy_cost"] < rate


def test_over_a_life_it_agrees_with_an_exhaustive_run(tmp_path):
    life = LAYER | {
        "experiment": "lifetime",
        "code": {"family": "none"},
        "faults": {"kind": "stuck_on", "rate": 0.01},
        "life": {"years": 5, "checkpoints": 1, "looks": 0},
    }
    cases = [
        {"scrub": {"reference": reference}, "repair.method": method}
        for method in ("rewrite", "partner", "digital")
        for reference in ("syndromes", "weights")
    ]
    every = sim.run(life | {"cases": [*cases, {"refresh": {}}], "seed": 7}, tmp_path, workers=1)
    least = min(row["error_end"] for row in every)
    tied = [row for row in every if row["error_end"] < 1.1 * least]
    assert min(tied, key=lambda row: row["energy_cost"])["repair.method"] == "rewrite"
    assert max(row["energy_cost"] for row in tied) > 0.1  # Digital corrections do no better.

    advice = advice_for(life, tmp_path / "advice")
    assert "scrubbing with rewriting" in advice.promised["protection"]
    assert advice.promised["energy_cost"] < 0.03
    (again,) = sim.run(advice.config, tmp_path / "again", workers=1)
    assert all(again[key] == advice.promised[key] for key in ("error_end", "energy_cost"))


def test_a_model_takes_a_target_in_error_too(tmp_path):
    # The model is one linear layer, so its error falls with the root of the copies as well.
    (tmp_path / "model.py").write_text("import torch\nbuild = lambda: torch.nn.Linear(16, 12)\n")
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "data", calibration=rng.random((200, 16)), inputs=rng.random((200, 16)))
    question = {
        "model": f"{tmp_path / 'model.py'}:build",
        "data": {"file": str(tmp_path / "data.npz")},
        "metric": "cosine",
        "code": "none",
        "training": None,
        "crossbar": {"read_noise": 0.02},
        "calibration": {"reads": 200},
        "budget": {"chips": 2},
    }
    best = advice_for(question, tmp_path / "out", target={"error": 0.8}).promised
    assert best["protection"] == "2 averaged copies"
    assert best["error_corrected"] / best["error_healthy_bare"] == pytest.approx(0.5**0.5, rel=0.05)
