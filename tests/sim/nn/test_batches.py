"""Calibration and scoring see the inputs that the model is meant to see, with their masks."""

from collections import namedtuple

import numpy as np
import pytest
import torch
import transformers
from support import measure
from torch import nn

import sim

CONVERTERS = {"dac_bits": 8, "adc_bits": 8}
X = torch.rand(512, 16, generator=torch.Generator().manual_seed(0))
pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")


def ranges(model, batches, **options):
    """Each layer's DAC range, after a calibration on these batches."""
    analog = sim.nn.convert(model, code="none", crossbar=CONVERTERS, progress=False)
    sim.nn.calibrate(analog, batches, progress=False, **options)
    return [layer.chips[0].dac.full_scale for layer in sim.nn.analog_layers(analog).values()]


def test_targets_are_left_out_and_lists_of_batches_are_not():
    model, largest = nn.Linear(16, 4), [float(X.max())]
    with pytest.warns(UserWarning, match="inputs and their targets"):
        assert ranges(model, (X, 100 * X)) == largest
    for targets in (100 * X[:, :4], 100 * X[:, 0], torch.arange(512)):
        for batches in ((X, targets), [X, targets], [[X, targets]], [(X.numpy(), targets.numpy())]):
            assert ranges(model, batches) == largest
    growing = X * torch.arange(512)[:, None]
    for batches in (
        growing.split(256),
        [growing[:256].clone(), growing[256:].clone()],
        growing.split(200),
    ):
        assert ranges(model, batches) == [float(growing.max())]
    with pytest.warns(UserWarning, match="taken for two batches"):
        ranges(model, [X, 100 * X])


class Averaging(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.embedding, self.head = nn.Embedding(20, 16, padding_idx=0), nn.Linear(16, 4)

    def forward(self, ids, mask=None):
        mask = torch.ones_like(ids) if mask is None else mask
        return self.head((self.embedding(ids) * mask[..., None]).sum(1) / mask.sum(1, keepdim=True))


def padded(count, length, lengths=(2, 5), left=False, vocabulary=20):
    generator = torch.Generator().manual_seed(count)
    mask = (torch.arange(length) < torch.randint(*lengths, (count, 1), generator=generator)).long()
    mask = mask.flip(1) if left else mask
    return torch.randint(1, vocabulary, mask.shape, generator=generator) * mask, mask


def test_a_mask_reaches_the_model_in_every_usual_shape_of_batch():
    model, (ids, mask), labels = Averaging(), padded(64, 32), torch.arange(64) % 2
    right, Batch = ranges(model, {"ids": ids, "mask": mask}), namedtuple("Batch", "mask ids labels")
    assert right[0] > 5 * ranges(model, ids)[0]
    for batches in (
        [(ids, mask, labels)],
        (ids, mask, labels),
        [ids, mask],
        [(ids, labels, mask.bool())],
        [((ids, mask), labels)],
        [({"ids": ids, "mask": mask}, labels)],
        [Batch(mask, ids, labels)],
        {"ids": ids.numpy(), "mask": mask.numpy(), "labels": labels},
        torch.utils.data.DataLoader(torch.utils.data.TensorDataset(ids, mask, labels), 16),
    ):
        assert ranges(model, batches) == pytest.approx(right)


def test_a_part_that_may_be_an_input_is_asked_about():
    model, (ids, mask) = Averaging(), padded(64, 32)
    scattered = torch.randint(2, ids.shape) | mask
    with pytest.raises(ValueError, match="forward=lambda"):
        ranges(model, [(ids, scattered, torch.arange(64))])
    with pytest.warns(UserWarning, match="not for `mask`"):
        ranges(model, [(ids, scattered)])


SIZES = {
    "hidden_size": 8,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 16,
}
TOKENS = {"vocab_size": 20, "pad_token_id": 0, "initializer_range": 0.5}


def built(name):
    torch.manual_seed(0)
    bert = transformers.BertConfig(**SIZES, **TOKENS, num_labels=3)
    ends = {"bos_token_id": 19, "eos_token_id": 19}
    kind, config = {
        "bert": (transformers.BertForSequenceClassification, bert),
        "masked": (transformers.BertForMaskedLM, bert),
        "gpt2": (
            transformers.GPT2LMHeadModel,
            transformers.GPT2Config(n_embd=8, n_layer=1, n_head=2, **TOKENS, **ends),
        ),
        "llama": (
            transformers.LlamaForCausalLM,
            transformers.LlamaConfig(**SIZES, **TOKENS, **ends),
        ),
        "opt": (
            transformers.OPTForCausalLM,
            transformers.OPTConfig(**SIZES, **TOKENS, ffn_dim=16, word_embed_proj_dim=8),
        ),
        "vit": (
            transformers.ViTForImageClassification,
            transformers.ViTConfig(**SIZES, image_size=8, patch_size=4),
        ),
    }[name]
    return kind(config).eval()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bert", "gpt2", "llama", "opt"])
def test_padding_changes_nothing_in_a_calibration_or_in_the_real_outputs(name):
    model, (ids, mask) = built(name), padded(32, 32, (4, 5))
    model.get_input_embeddings().weight.data[0, 3] = 50
    batch = {"input_ids": ids, "attention_mask": mask}
    alone = ranges(model, ids[:, :4], quantile=0.99)
    assert ranges(model, batch, quantile=0.99) == pytest.approx(alone, rel=1e-4)
    assert ranges(model, [(ids, mask, ids)], quantile=0.99) == pytest.approx(alone, rel=1e-4)
    assert torch.allclose(
        sim.nn.convert(model, progress=False)(**batch).logits, model(**batch).logits, atol=1e-3
    )


def test_a_vision_transformer_takes_its_labelled_batches():
    model, images = built("vit"), torch.rand(16, 3, 8, 8)
    images[:, :, 6:] = 0
    analog = sim.nn.convert(model, crossbar={"dac_bits": 12, "adc_bits": 14}, progress=False)
    sim.nn.calibrate(analog, [(images, torch.arange(16) % 2)], progress=False)
    exact = model(images).logits
    assert (analog(images).logits - exact).norm() < 0.01 * exact.norm()


@pytest.mark.parametrize("batch_first", [True, False])
def test_pytorchs_own_mask_marks_the_padding_and_not_the_real_places(batch_first):
    torch.manual_seed(0)
    model, x = (
        nn.TransformerEncoderLayer(16, 2, 8, batch_first=batch_first),
        X[:64].reshape(8, 8, 16).clone(),
    )
    x[:, 3:], is_padding = 99, (torch.arange(8) >= 3).expand(8, 8)
    whole, real = (each.transpose(0, int(not batch_first)) for each in (x, x[:, :3]))
    found = ranges(model, {"src": whole, "src_key_padding_mask": is_padding})
    assert found == pytest.approx(ranges(model, real), rel=1e-4)


@pytest.fixture
def campaign(tmp_path):
    def run(model, arrays, data=(), **sections):
        model.save_pretrained(tmp_path / "model")
        np.savez(tmp_path / "data.npz", **arrays)
        return measure(
            "network",
            model="pretrained",
            pretrained={"name": str(tmp_path / "model")},
            data={"file": str(tmp_path / "data.npz"), "integers": True} | dict(data),
            code="none",
            calibration={"reads": 8},
            budget={"chips": 1},
            **sections,
        )

    return run


@pytest.mark.slow
@pytest.mark.parametrize("has_mask", [True, False])
def test_a_campaign_gives_a_classifier_its_mask(has_mask, campaign):
    model, (ids, mask) = built("bert"), padded(100, 16, (4, 9))
    labels = model(ids, attention_mask=mask).logits.argmax(1)
    arrays = {"calibration": padded(20, 16, (4, 9))[0], "inputs": ids, "labels": labels}
    if has_mask:
        arrays["attention_mask"], model.config.pad_token_id = mask, None
    row = campaign(model, arrays)
    assert row["float_accuracy"] == row["healthy_accuracy"] == 1
    assert campaign(model, arrays, {"mask": None})["float_accuracy"] < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gpt2", "llama"])
@pytest.mark.parametrize("has_labels", [True, False])
def test_the_perplexity_of_left_padded_text_is_that_of_each_text_alone(name, has_labels, campaign):
    model, (ids, mask) = built(name), padded(12, 16, (4, 12), left=True)
    texts = [own[own != 0][None] for own in ids]
    with torch.no_grad():
        nats = sum(model(text, labels=text).loss * (text.numel() - 1) for text in texts)
    arrays = {"calibration": padded(9, 16, (4, 12), left=True)[0], "inputs": ids}
    if has_labels:
        arrays["labels"] = torch.where(mask.cumsum(1) > 1, ids, -100)
    row = campaign(model, arrays, metric="perplexity")
    expected = float((nats / (mask.sum() - len(ids))).exp())
    assert (row["float_perplexity"], row["healthy_perplexity"]) == pytest.approx(
        (expected,) * 2, rel=1e-3
    )
    if has_labels:
        model.config.pad_token_id = None
        with pytest.raises(sim.InputError, match=r"data\.mask.*look padded"):
            campaign(model, arrays, metric="perplexity")


WRAPPED = """
import torch, transformers
class Wrapped(torch.nn.Module):
    def __init__(self, folder):
        super().__init__()
        self.inner = transformers.AutoModelForCausalLM.from_pretrained(folder)
    def forward(self, x, attention_mask=None):
        return self.inner(x, attention_mask=attention_mask).logits
"""


def test_so_it_is_for_a_model_that_takes_no_positions(campaign, tmp_path):
    ids, mask = padded(12, 16, (4, 12), left=True)
    arrays = {"calibration": padded(9, 16, (4, 12), left=True)[0], "inputs": ids}
    expected = campaign(built("gpt2"), arrays, metric="perplexity")["float_perplexity"]
    (tmp_path / "wrapped.py").write_text(WRAPPED)
    sections = {"model": f"{tmp_path}/wrapped.py:Wrapped", "metric": "perplexity"}
    sections |= {"model_options": {"folder": str(tmp_path / "model")}, "budget": {"chips": 1}}
    row = measure(
        "network", **sections, data={"file": str(tmp_path / "data.npz")}, calibration={"reads": 8}
    )
    assert row["float_perplexity"] == pytest.approx(expected)
    np.savez(tmp_path / "other.npz", **arrays, mask=mask)
    with pytest.raises(sim.InputError, match="has an array called mask"):
        measure("network", **sections, data={"file": str(tmp_path / "other.npz")})


def test_a_model_that_sees_the_token_has_no_perplexity(campaign):
    arrays = {"calibration": padded(9, 8, (8, 9))[0], "inputs": padded(5, 8, (8, 9))[0]}
    with pytest.raises(sim.InputError, match="foretells the next token"):
        campaign(built("masked"), arrays, metric="perplexity")


class Sequences(nn.Module):
    def __init__(self, inner):
        super().__init__()
        self.inner, self.head = inner, nn.Linear(4, 3)

    def forward(self, x, attention_mask):
        if isinstance(self.inner, nn.RNNBase):
            return self.head(self.inner(x)[0])
        return self.head(self.inner(x.transpose(0, 1), src_key_padding_mask=attention_mask == 0))


@pytest.mark.parametrize(
    "inner",
    [lambda: nn.LSTM(4, 4, batch_first=True), lambda: nn.TransformerEncoderLayer(4, 2, 8, 0)],
    ids=["recurrent", "time first, and as long as the batch"],
)
def test_padding_is_left_out_where_the_masks_shape_alone_cannot_tell_it(inner):
    torch.manual_seed(0)
    model, x = Sequences(inner()).eval(), torch.rand(16, 16, 4)
    mask = torch.arange(16) < torch.randint(2, 12, (16, 1))
    found = [
        ranges(model, {"x": x.where(mask[..., None], pad), "attention_mask": mask.long()})
        for pad in (0.0, 50.0)
    ]
    assert found[0] == found[1]
