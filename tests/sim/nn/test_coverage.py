"""Whole architectures on ideal chips, against the float model."""

import pytest
import torch
import transformers
from torch import nn
from torch.nn import functional
from torch.nn.utils.rnn import pack_padded_sequence

import sim

TILED = {"crossbar": {"rows": 11, "columns": 13}}
pytestmark = pytest.mark.filterwarnings("error::sim.nn.DigitalLayerWarning")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def randn(*shape):
    return torch.randn(shape, dtype=torch.float64)


def same(model, *inputs, **options):
    converted = sim.nn.convert(model.double().eval(), **TILED)
    with torch.no_grad():
        expected, outputs = (each(*inputs, **options) for each in (model, converted))
    expected, outputs = (getattr(each, "logits", each) for each in (expected, outputs))
    torch.testing.assert_close(outputs, expected, rtol=1e-6, atol=1e-8)
    for row in sim.nn.report(converted):
        assert row["words"] > 0 if row["analog"] else "lookup" in row["reason"], row
    assert not converted.load_state_dict(model.state_dict()).missing_keys
    return converted


class UNet(nn.Module):
    def __init__(self):
        super().__init__()
        self.enter, self.down = nn.Conv2d(3, 4, 3, padding=1), nn.Conv2d(4, 8, 3, 2, 1)
        self.up, self.leave = nn.ConvTranspose2d(8, 4, 3, 2, 1), nn.Conv2d(8, 2, 1)

    def forward(self, x):
        skip = self.enter(x).relu()
        risen = self.up(self.down(skip).relu(), output_size=skip.shape)
        return self.leave(torch.cat([skip, risen], dim=1))


SIZES = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
LANGUAGE = {"vocab_size": 40, "bos_token_id": 0, "eos_token_id": 0, "initializer_range": 0.3}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["GPT2", "Llama"])
def test_a_language_model_gives_its_logits_and_generates_its_text(family):
    more = {"intermediate_size": 24, "num_key_value_heads": 1} if family == "Llama" else {}
    config = getattr(transformers, f"{family}Config")(**SIZES, **LANGUAGE, **more)
    model, prompt = transformers.AutoModelForCausalLM.from_config(config), torch.randint(40, (2, 5))
    converted = same(model, prompt)
    options = {"attention_mask": torch.ones_like(prompt), "min_new_tokens": 6, "max_new_tokens": 6}
    assert torch.equal(converted.generate(prompt, **options), model.generate(prompt, **options))
    sim.nn.convert(model, exclude="lm_head")(prompt)  # The tied table is no news, so no warning.


@pytest.mark.parametrize(
    "config",
    [
        transformers.ViTConfig(**SIZES, intermediate_size=24, image_size=32, patch_size=8),
        transformers.ResNetConfig(embedding_size=8, hidden_sizes=[8, 16], depths=[1, 1]),
    ],
    ids=["ViT", "ResNet"],
)
def test_an_image_model(config):
    same(transformers.AutoModelForImageClassification.from_config(config), randn(2, 3, 32, 32))


def test_a_unet_and_a_block_of_mobilenet():
    same(UNet(), randn(2, 3, 8, 7))
    depthwise = nn.Conv2d(12, 12, 3, 2, 1, groups=12, bias=False)
    same(nn.Sequential(nn.Conv2d(3, 12, 1), nn.ReLU6(), depthwise), randn(2, 3, 8, 8))


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize(
    "options",
    [{}, {"stride": 2, "padding": 1, "groups": 2}, {"stride": 3, "dilation": 2, "bias": False}],
    ids=str,
)
def test_convolutions_of_every_kind(axes, options, monkeypatch):
    monkeypatch.setattr("sim.nn.layers.convolutions._MOST_ENTRIES", 100)
    kernel, places = (3, 2, 1)[:axes], (7, 6, 5)[:axes]
    extra = {"output_padding": options.get("stride", 1) - 1}
    for name, more in (("Conv", {}), ("ConvTranspose", extra)):
        layer = getattr(nn, f"{name}{axes}d")(4, 6, kernel, **options, **more)
        for leading in ((), (3,)):
            same(layer, randn(*leading, 4, *places))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:LSTM with projections")
@pytest.mark.parametrize(
    ("kind", "own"),
    [
        (nn.RNN, {}),
        (nn.RNN, {"nonlinearity": "relu"}),
        (nn.GRU, {}),
        (nn.LSTM, {}),
        (nn.LSTM, {"proj_size": 2}),
    ],
)
@pytest.mark.parametrize(
    "options", [{"bias": False}, {"num_layers": 2, "bidirectional": True, "batch_first": True}]
)
def test_recurrent_layers(kind, own, options):
    layer = kind(5, 4, **own, **options).double()
    packed = pack_padded_sequence(randn(6, 3, 5), [2, 6, 4], enforce_sorted=False)
    for inputs in (randn(6, 3, 5), randn(6, 5), packed):
        same(layer, inputs)
        converted = same(layer, inputs, layer(inputs)[1])
    assert isinstance(converted, kind)
    converted.flatten_parameters()


@pytest.mark.parametrize("kind", [nn.RNNCell, nn.GRUCell, nn.LSTMCell])
def test_recurrent_cells(kind):
    cell = kind(5, 4).double()
    for inputs in (randn(3, 5), randn(5)):
        same(cell, inputs, cell(inputs))


@pytest.mark.filterwarnings("ignore:.*nested")
@pytest.mark.parametrize("grad", [False, True])
def test_an_encoder_gives_the_same_even_where_it_is_padded(grad):
    layer = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True)
    model = nn.TransformerEncoder(layer, 2, norm=nn.LayerNorm(8)).double().eval()
    inputs, padding = randn(3, 5, 8), torch.arange(5) > torch.tensor([[3], [1], [2]])
    converted = sim.nn.convert(model)
    for _ in range(2):  # The first pass is watched.
        with torch.set_grad_enabled(grad):
            outputs, expected = (
                m(inputs, src_key_padding_mask=padding) for m in (converted, model)
            )
        torch.testing.assert_close(outputs, expected)
    assert all(row["words"] for row in sim.nn.report(converted))


@pytest.mark.slow
def test_a_layer_of_any_width_or_height_is_tiled():
    for shape, tiles in (((2, 50257), 199), ((9000, 2), 36)):
        model, inputs = nn.Linear(*shape).double(), randn(3, shape[0])
        converted = sim.nn.convert(model)
        torch.testing.assert_close(converted(inputs), model(inputs))
        assert sim.nn.report(converted)[0]["tiles"] == tiles


class Bypassing(nn.Module):
    def __init__(self, way):
        super().__init__()
        self.first, self.fc, self.table, self.way = (
            nn.Linear(4, 4),
            nn.Linear(4, 4),
            nn.Embedding(4, 4),
            way,
        )

    def forward(self, x):
        return self.way(self, self.first(x))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode, torch.enable_grad])
@pytest.mark.parametrize(
    ("way", "digital"),
    [
        (lambda m, x: functional.linear(x, m.fc.weight, m.fc.bias), "fc"),
        (lambda m, x: x @ functional.normalize(m.fc.weight).T, "fc"),
        (lambda m, x: torch.einsum("bi,oi->bo", x, m.fc.weight.data[:2]), "fc"),
        (lambda m, x: m.fc(x) @ m.fc.weight, "fc.weight"),
        (lambda m, x: m.fc(x) @ m.table.weight.T, "table"),
    ],
)
def test_a_product_that_passes_its_chip_by_is_reported_as_digital(way, digital, mode):
    converted = sim.nn.convert(Bypassing(way))
    with pytest.warns(sim.nn.DigitalLayerWarning, match="directly") as caught, mode():
        converted(torch.randn(3, 4)), converted(torch.randn(3, 4))
    assert len(caught) == 1
    rows = [row for row in sim.nn.report(converted) if "directly" in row.get("reason", "")]
    assert [(row["layer"], row["analog"]) for row in rows] == [(digital, False)]
    assert ("fc" in sim.nn.inject(converted, {"kind": "short", "count": 1})) == (digital != "fc")


def test_sections_differ_by_layer_and_an_error_names_its_layer():
    model = nn.Sequential(nn.Linear(6, 6), nn.Sequential(nn.Linear(6, 30)), nn.Linear(30, 3))
    hardware = {"adc_bits": 8, "wires": {"row_ohm": 1, "column_ohm": 2}}
    by_layer = {
        "1": {"crossbar": {"wires": {"row_ohm": 3}}, "faults": {"kind": "stuck_on", "count": 2}},
        "2": {"code": "none"},
    }
    converted = sim.nn.convert(model, crossbar=hardware, by_layer=by_layer)
    chips = [layer.chips[0] for layer in sim.nn.analog_layers(converted).values()]
    wires = [
        (c.hardware.wires.row_ohm, c.hardware.wires.column_ohm, c.hardware.adc_bits) for c in chips
    ]
    assert wires == [(1, 2, 8), (3, 2, 8), (1, 2, 8)]
    assert [(len(c.injected), c.extra_columns > 0) for c in chips] == [
        (0, True),
        (2, True),
        (0, False),
    ]
    assert list(sim.nn.diagnose(converted, torch.rand(200, 6))) == ["0", "1.0"]
    assert list(sim.nn.inject(converted, {"kind": "short", "count": 1}, layers="1")) == ["1.0"]
    with pytest.raises(ValueError, match="layer '0'"):
        sim.nn.inject(converted, {"kind": "short", "count": 200})
    with pytest.raises(ValueError, match=r"layer '2'.*Did you mean 'crossbar'"):
        sim.nn.convert(model, by_layer={"2": {"crosbar": {}}})
    with pytest.raises(ValueError, match=r"layer '1\.0'"):
        sim.nn.convert(model, by_layer={"1": {"code": {"n": 40}, "crossbar": {"columns": 9}}})
    with pytest.raises(ValueError, match="layer '0' takes 6 inputs"):
        converted(torch.rand(2, 5))


def test_a_layer_in_a_plain_list_is_on_chips_and_one_in_a_lambda_is_reported():
    model = Bypassing(lambda m, x: m.through(m.listed[0](x)))
    model.listed, model.through = [model.first], lambda x: model.fc(x)
    converted = sim.nn.convert(model)
    with pytest.warns(sim.nn.DigitalLayerWarning, match="fc"):
        converted(torch.randn(3, 4))
    assert [row.get("words") for row in sim.nn.report(converted)] == [6, None, None]
