import math
from pathlib import Path

import numpy as np
import pytest
import tokenizers
import torch
import transformers
from support import point, save_language_model

import sim

MODELS = """
import torch
from torch import nn
class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.quiet, self.loud, self.fc = nn.Linear(6, 6), nn.Linear(6, 6), nn.Linear(6, 3)
    def forward(self, x):
        hidden = self.loud(x) + 0.01 * self.quiet(x)
        return {"hidden": hidden, "logits": nn.functional.linear(hidden, self.fc.weight)}
class Unit(nn.Linear):
    def forward(self, x):
        return nn.functional.normalize(super().forward(x), dim=-1)
def embedder():
    return nn.Sequential(nn.Linear(6, 6), Unit(6, 6))
def size(outputs, labels):
    return outputs.square().mean()
def wordy(outputs, labels):
    return "good"
"""


@pytest.fixture
def config(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    Path("nets.py").write_text(MODELS)
    np.savez("data.npz", calibration=rng.random((300, 6)), inputs=rng.random((80, 6)))
    sections = {"model": "nets:Net", "data": {"file": "data.npz"}, "metric": "agreement"}
    return {"experiment": "network", "budget": {"chips": 3}, **sections}


def test_a_layer_that_is_passed_by_gets_no_faults_and_the_worst_layer_is_named(config):
    results = sim.run(config | {"faults": {"kind": "short", "count": 2}}, "out", workers=1)
    (row,) = results
    assert (row["left_digital"], row["faults_per_chip"], row["healthy_agreement"]) == ("fc", 4, 1)
    assert row["layer_errors"]["loud"]["faulty"] > 10 * row["layer_errors"]["quiet"]["faulty"] > 0
    assert "faults change come from layer loud." in results.report.read_text(encoding="utf-8")


def test_a_metric_of_ones_own_and_sections_by_layer(config):
    by_layer = {"loud": {"faults": {"kind": "stuck_on", "count": 5, "born": True}, "code": "none"}}
    config |= {"metric": "nets:size", "output": "hidden", "by_layer": by_layer}
    (row,) = sim.run(config, "out", workers=1)
    model = point(**config).loaded_model().model()
    inputs = torch.tensor(np.load("data.npz")["inputs"]).float()
    assert row["float_score"] == pytest.approx(model(inputs)["hidden"].square().mean().item())
    assert row["healthy_score"] == pytest.approx(row["float_score"])
    assert row["faulty_score"] == row["corrected_score"] != pytest.approx(row["float_score"])
    assert (row["faults_per_chip"], row["extra_columns"]) == (5, 0.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metric": "nets:wordy"}, "one finite number"),
        ({"metric": "accuracy"}, "no array 'labels'"),
        ({"metric": "perplexity"}, "token ids"),
        ({"output": "hidden"}, "holds embeddings.*metric: cosine"),
        ({"model": "nets:embedder"}, "unit length.*metric: cosine"),
        ({"output": "hiden"}, "but hidden, logits"),
        ({"by_layer": {"lod": {}}}, "Did you mean 'loud'"),
        ({"layers": ["fc"]}, "no layer is on chips"),
    ],
)
def test_a_mistake_is_named(config, change, message):
    with pytest.raises(sim.InputError, match=message):
        sim.run(config | change, "out", workers=1)


def test_an_encoder_gets_its_special_tokens_and_is_judged_by_cosine(tmp_path):
    letters = {token: index for index, token in enumerate(["?", "[CLS]", "[SEP]", *"aeinost "])}
    spelling = tokenizers.Tokenizer(tokenizers.models.BPE(letters, [], unk_token="?"))
    spelling.post_processor = tokenizers.processors.BertProcessing(("[SEP]", 2), ("[CLS]", 1))
    transformers.PreTrainedTokenizerFast(tokenizer_object=spelling).save_pretrained(tmp_path)
    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 2, "vocab_size": 11}
    encoder = transformers.BertModel(transformers.BertConfig(**sizes, num_hidden_layers=1))
    encoder.save_pretrained(tmp_path)
    config = {
        "experiment": "network",
        "model": "pretrained",
        "pretrained": {"name": str(tmp_path), "tokens": 12},
        "output": "last_hidden_state",
        "layers": ["*.intermediate.dense"],
        "code": "none",
        "faults": {"kind": "short", "count": 1},
        "calibration": {"reads": 20},
        "budget": {"chips": 2},
    }
    workload = point(**config, metric="cosine").loaded_model()
    for windows in (workload.calibration, workload.inputs):
        assert windows.shape[1] == 12
        assert ((windows == 1) == (np.arange(12) == 0)).all()
        assert ((windows == 2) == (np.arange(12) == 11)).all()

    with pytest.raises(sim.InputError, match=r"`last_hidden_state` holds embeddings.*cosine"):
        sim.run(config | {"metric": "agreement"}, tmp_path / "out", workers=1)
    results = sim.run(config | {"metric": "cosine"}, tmp_path / "out", workers=1)
    (row,) = results
    assert row["faulty_cosine"] < row["healthy_cosine"] == pytest.approx(1)
    assert "cosine similarity to the float model" in results.report.read_text(encoding="utf-8")


def test_perplexity_is_that_of_transformers_own_loss(tmp_path, rng):
    save_language_model(tmp_path / "model", width=8)
    (tmp_path / "text.txt").write_text("".join(rng.choice(list("abc de"), 4000)), "utf-16")
    config = point(
        "network",
        model="pretrained",
        pretrained={"name": str(tmp_path / "model"), "tokens": 20},
        data={"file": str(tmp_path / "text.txt")},
        metric="perplexity",
        faults={"kind": "short", "count": 1},
        calibration={"reads": 20},
        repair={"reads": 20},
    )
    row, tokens = config.row(config.run(0, 2)), torch.tensor(config.loaded_model().inputs)
    model = transformers.AutoModelForCausalLM.from_pretrained(tmp_path / "model")
    expected = math.exp(model(tokens, labels=tokens).loss.item())
    assert row["float_perplexity"] == pytest.approx(expected, rel=1e-5)
    assert row["healthy_perplexity"] == pytest.approx(expected, rel=1e-4)
    logs = {s: math.log(row[f"{s}_perplexity"]) for s in ("healthy", "faulty", "repaired")}
    share = (logs["faulty"] - logs["repaired"]) / (logs["faulty"] - logs["healthy"])
    assert row["repaired_won_back"] == pytest.approx(share)
