"""The columns of `network`, against plain NumPy on models of a few weights."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import log_softmax
from support import measure, point

MODELS = """
import torch
from torch import nn
def identity():
    layer = nn.Linear(4, 4, bias=False)
    nn.init.eye_(layer.weight)
    return nn.Sequential(layer)
def two_layers():
    return nn.Sequential(nn.Linear(4, 12, bias=False), nn.Linear(12, 5, bias=False))
def language():
    return nn.Sequential(nn.Embedding(7, 4), nn.Linear(4, 7, bias=False))
def largest(outputs, labels):
    return outputs.max()
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Save the data, and give the sections of a model on them, and that model's weights."""
    monkeypatch.chdir(tmp_path)
    Path("nets.py").write_text(MODELS)

    def sections_and_weights(model, metric, **arrays):
        np.savez("data.npz", **arrays)
        sections = {"model": f"nets:{model}", "metric": metric, "data": {"file": "data.npz"}}
        sections |= {"calibration": {"reads": 100}, "budget": {"chips": 2}}
        weights = point("network", **sections).loaded_model().model().state_dict().values()
        return sections, [each.double().numpy() for each in weights]

    return sections_and_weights


@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
def test_the_ranges_are_set_without_the_test_set(study, rng):
    arrays = {"calibration": rng.random((100, 4)), "inputs": 10 + rng.random((100, 4))}
    sections, _ = study("identity", "nets:largest", **arrays)
    row = measure("network", **sections, crossbar={"dac_bits": 8})
    assert row["float_score"] == pytest.approx(arrays["inputs"].max())
    assert row["healthy_score"] == pytest.approx(arrays["calibration"].max(), rel=0.02)


@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
def test_cosine_is_the_mean_over_the_vectors_that_are_not_zero(study, rng):
    inputs = rng.uniform(-1, 1, (50, 3, 4))
    inputs[:, 0, 0] = 1
    inputs[:10, 2] = 0
    calibration = rng.choice([-1.0, 1.0], (100, 3, 4))
    sections, _ = study("identity", "cosine", calibration=calibration, inputs=inputs)
    row = measure("network", **sections, code="none", crossbar={"dac_bits": 2})
    vectors = inputs[inputs.any(axis=2)]
    rounded = np.round(3 * vectors)
    lengths = np.linalg.norm(vectors, axis=1) * np.linalg.norm(rounded, axis=1).clip(min=1)
    assert row["float_cosine"] == pytest.approx(1)
    assert row["healthy_cosine"] == pytest.approx(np.mean((vectors * rounded).sum(1) / lengths))
    assert row["healthy_cosine"] < 0.995


def test_perplexity_leaves_out_the_labels_marked_minus_100(study, rng):
    calibration, tokens = rng.integers(7, size=(2, 20, 9))
    labels = np.where(rng.random(tokens.shape) < 0.4, -100, tokens)
    sections, (embedding, head) = study(
        "language", "perplexity", calibration=calibration, inputs=tokens, labels=labels
    )
    is_scored = labels[:, 1:] >= 0
    logs = log_softmax(embedding[tokens[:, :-1][is_scored]] @ head.T, axis=1)
    expected = np.exp(-logs[np.arange(len(logs)), labels[:, 1:][is_scored]].mean())
    row = measure("network", **sections)
    assert row["float_perplexity"] == pytest.approx(expected, rel=1e-5)
    assert row["healthy_perplexity"] == pytest.approx(expected, rel=1e-4)


def test_accuracy_leaves_them_out_too_and_its_loss_counts_from_the_float_model(study, rng):
    calibration, inputs = rng.random((2, 300, 4))
    labels = np.where(np.arange(300) < 100, -100, inputs.argmax(axis=1))
    sections, _ = study(
        "identity", "accuracy", calibration=calibration, inputs=inputs, labels=labels
    )
    row = measure(
        "network",
        **sections,
        crossbar={"dac_bits": 3},
        faults={"kind": "short", "count": 1},
    )
    healthy, faulty, corrected = (row[f"{s}_accuracy"] for s in ("healthy", "faulty", "corrected"))
    assert row["float_accuracy"] == 1 > healthy >= corrected > faulty
    assert healthy == row["healthy_right"] / (2 * 200)
    assert row["corrected_won_back"] == pytest.approx((corrected - faulty) / (1 - faulty))


def test_the_costs_are_those_of_the_whole_model_and_of_the_rounds_that_ran(study, rng):
    calibration, inputs = rng.standard_normal((2, 200, 4))
    sections, weights = study("two_layers", "agreement", calibration=calibration, inputs=inputs)
    stuck = {"kind": "stuck_on", "count": 1}
    row = measure(
        "network",
        **sections,
        by_layer={"0": {"faults": stuck}},
        repair={"reads": 70, "rounds": 3, "reference": "weights"},
    )
    assert row["digital_share"] == pytest.approx(1 / sum(each.size for each in weights))
    assert row["reads_spent"] == 100 + 70
