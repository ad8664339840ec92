import copy

import numpy as np
import pytest
import torch
from support import measure
from torch import nn
from torch.nn.utils import prune

import sim

TILED = {"crossbar": {"rows": 7, "columns": 9}}
NOISY = {"crossbar": {"variation": 0.01, "read_noise": 0.002, "adc_bits": 10, "spares": 2}}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def mlp():
    return nn.Sequential(nn.Linear(20, 30), nn.ReLU(), nn.Sequential(nn.Linear(30, 5, bias=False)))


def assert_same_outputs(model, *inputs, **options):
    model = model.double().eval()
    converted = sim.nn.convert(model, **TILED)
    with torch.no_grad():
        expected, outputs = model(*inputs, **options), converted(*inputs, **options)
    torch.testing.assert_close(outputs, expected, rtol=1e-9, atol=1e-9)
    analog = [row for row in sim.nn.report(converted) if row["analog"]]
    assert all(row["words"] > 0 == row["words_named"] for row in analog)
    return analog


def randn(*shape):
    return torch.randn(shape, dtype=torch.float64)


@pytest.mark.parametrize("leading", [(), (3,), (2, 3, 4)])
def test_an_mlp(leading):
    assert [row["layer"] for row in assert_same_outputs(mlp(), randn(*leading, 20))] == ["0", "2.0"]


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stride": 2, "padding": 1, "bias": False},
        {"dilation": 2, "groups": 2, "padding": 3, "padding_mode": "reflect"},
        {"groups": 4, "padding": "same", "padding_mode": "circular"},
        {"padding": "same", "dilation": 3},
    ],
    ids=str,
)
def test_convolutions(axes, options):
    layer = nn.Conv1d(4, 8, 4, **options) if axes == 1 else nn.Conv2d(4, 8, (2, 3), **options)
    for leading in ((), (2,)):
        assert_same_outputs(layer, randn(*leading, 4, *(11, 9)[:axes]))


@pytest.mark.filterwarnings("ignore:.*nested")
@pytest.mark.parametrize("batch_first", [True, False])
def test_a_transformer_with_masks(batch_first):
    model = nn.Transformer(8, 2, 2, 1, 16, batch_first=batch_first)
    padding = torch.arange(4).expand(4, 4) > torch.tensor([[3], [2], [1], [3]])
    masks = {"src_key_padding_mask": padding, "memory_key_padding_mask": padding}
    causal = model.generate_square_subsequent_mask(4, dtype=torch.float64)
    layers = assert_same_outputs(model, randn(4, 4, 8), randn(4, 4, 8), tgt_mask=causal, **masks)
    assert len(layers) == 2 * 6 + 10


def test_attention_with_its_rarer_options():
    model = nn.MultiheadAttention(8, 2, kdim=5, vdim=3, add_bias_kv=True, add_zero_attn=True)
    assert len(assert_same_outputs(model, randn(4, 8), randn(6, 5), randn(6, 3))) == 4


def test_the_original_is_untouched_and_hooks_and_sharing_carry_over():
    shared = nn.Linear(4, 4)
    shared.register_forward_hook(lambda module, inputs, output: 2 * output)
    model, inputs = nn.Sequential(shared, nn.BatchNorm1d(4), shared), torch.randn(50, 4)
    before = copy.deepcopy(model.state_dict())
    converted = sim.nn.convert(model)
    sim.nn.calibrate(converted, inputs)
    assert converted.training
    assert converted[0] is converted[2]
    assert model[0] is shared
    torch.testing.assert_close(model.state_dict(), before)
    torch.testing.assert_close(converted.eval()(inputs), model.eval()(inputs), atol=1e-4, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*weight_norm")
def test_pruned_and_normalised_layers():
    model = nn.Sequential(*(nn.Linear(6, 6) for _ in range(4))).double()
    prune.l1_unstructured(model[0], "weight", 0.5)
    nn.utils.spectral_norm(model[1])
    nn.utils.weight_norm(model[2])
    nn.utils.parametrizations.weight_norm(model[3])
    assert len(assert_same_outputs(model, randn(5, 6))) == 4


def test_chips_are_never_left_behind_by_new_weights_or_settings():
    converted = sim.nn.convert(mlp())
    converted.load_state_dict(converted.state_dict())
    with pytest.raises(ValueError, match="programmed on chips"):
        converted.load_state_dict(mlp().state_dict())
    with pytest.raises(ValueError, match="already on chips"):
        sim.nn.convert(converted)


def test_nothing_is_left_digital_in_silence():
    class Doubled(nn.Linear):
        def forward(self, inputs):
            return 2 * super().forward(inputs)

    parts = {
        "kept": nn.Linear(2, 2),
        "own": Doubled(2, 2),
        "pair": nn.Bilinear(2, 2, 2),
        "block": mlp(),
    }
    model = nn.ModuleDict(parts | {"table": nn.Embedding(3, 2)})
    with pytest.warns(sim.nn.DigitalLayerWarning, match=r"own \(.*forward.*\), pair \(Bilinear"):
        converted = sim.nn.convert(model, exclude=["kept", "block.2"])
    digital = [row["layer"] for row in sim.nn.report(converted) if not row["analog"]]
    assert digital == ["kept", "own", "pair", "block.2.0", "table"]
    assert list(sim.nn.analog_layers(sim.nn.convert(model, layers="block.*.0"))) == ["block.2.0"]
    with pytest.raises(ValueError, match="Did you mean 'block'"):
        sim.nn.convert(model, exclude="blok")


def test_each_layer_has_its_own_seed_whichever_others_are_converted():
    layer = nn.Linear(6, 6)
    model = nn.Sequential(layer, copy.deepcopy(layer))
    both, one = (sim.nn.convert(model, **NOISY, seed=1, layers=names) for names in (None, "1"))
    first, second, alone = (m.chips[0].tiles[0].array.matrix() for m in (*both, one[1]))
    assert not np.allclose(first, second)
    assert np.array_equal(second, alone)


def test_a_whole_model_is_calibrated_broken_diagnosed_and_repaired():
    model = nn.Sequential(nn.Conv1d(4, 8, 3, groups=2), nn.ReLU(), nn.Flatten(), nn.Linear(48, 5))
    loader = [(torch.randn(500, 4, 8), None) for _ in range(4)]
    converted, inputs = sim.nn.convert(model, **NOISY), torch.randn(200, 4, 8)

    def error():
        return float((converted(inputs) - model(inputs).detach()).square().mean().sqrt())

    sim.nn.calibrate(converted, loader)
    healthy = error()
    faults = sim.nn.inject(converted, {"kind": "short", "cells": [[1, 2]]})
    assert {name: len(placed) for name, placed in faults.items()} == {"0": 2, "3": 1}
    with sim.nn.uncorrected(converted):
        faulty = error()
    sim.nn.report(converted, reset=True)
    with sim.nn.scoring(converted):
        assert error() < faulty / 3
    assert all(row["located"] == row["words_named"] > 0 for row in sim.nn.report(converted))
    repairs = sim.nn.repair(converted, sim.nn.diagnose(converted, loader))
    assert [[done.column for done in layer] for layer in repairs.values()] == [[2, 2], [2]]
    assert error() < 1.3 * healthy < faulty / 10


@pytest.mark.slow
def test_the_digits_network_survives_shorts_and_is_tuned_without_its_test_set(monkeypatch):
    from sim.experiments.network.workload import load_workload

    seen, calibrate, diagnose = [], sim.nn.calibrate, sim.nn.diagnose
    for original in (calibrate, diagnose):

        def spy(model, batches, original=original, **options):
            seen.extend(batches)
            return original(model, batches, **options)

        monkeypatch.setattr(sim.nn, original.__name__, spy)
    row = measure(
        "network",
        decoder={"thresholds": "statistical"},
        crossbar={"device": "rram_milo", "adc_bits": 8, "spares": 5},
        faults={"kind": "short", "rate": 3e-4},
        repair={"reads": 2048},
        budget={"chips": 8},
    )
    assert row["faulty_accuracy"] < 0.9 < row["healthy_accuracy"] <= row["float_accuracy"]
    assert row["repaired_won_back"] > 0.9
    assert row["extra_columns"] == pytest.approx(3 * 8 / 266)
    test_set = {sample.tobytes() for sample in load_workload("digits", None).inputs.astype("f")}
    assert test_set.isdisjoint(sample.tobytes() for sample in torch.cat(seen).numpy())


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only", "one_worker_process")
def test_a_users_model_reaches_workers_that_cannot_import_it(tmp_path, rng):
    (tmp_path / "parts.py").write_text("import torch\nclass Net(torch.nn.Sequential): pass\n")
    (tmp_path / "mine.py").write_text(
        "import torch\nfrom parts import Net\ndef build(): return Net(torch.nn.Linear(4, 3))\n"
    )
    inputs = {name: rng.standard_normal((99, 4)) for name in ("calibration", "inputs")}
    np.savez(tmp_path / "data.npz", **inputs, labels=rng.integers(3, size=99))
    (tmp_path / "c.yaml").write_text(
        "experiment: network\nmodel: mine:build\ndata: {file: data.npz}\nbudget: {chips: 3}"
    )
    (row,) = sim.run(tmp_path / "c.yaml", tmp_path / "out", workers=2)
    assert row["healthy_accuracy"] == pytest.approx(row["float_accuracy"])
    with pytest.raises(sim.InputError, match="must not see the test set"):
        sim.run(tmp_path / "c.yaml", tmp_path / "out", overrides={"data.calibration": "inputs"})


def test_a_model_takes_wires_slices_and_scales_and_warns_once_for_all_its_layers():
    model = nn.Sequential(
        nn.Conv1d(4, 4, 3, groups=4), nn.Flatten(), nn.Linear(24, 30), nn.Linear(30, 9)
    )
    with torch.no_grad():
        model[0].weight[1] = 0
        model[2].weight[0, 0] = model[3].weight[0, 0] = 20
    inputs, hardware = (
        torch.randn(600, 4, 8),
        {"variation": 0.005, "rows": 16, "columns": 20, "dac_bits": 10},
    )
    with pytest.warns(sim.ChipWarning, match="scale: column") as caught:
        spoilt = sim.nn.convert(model, crossbar=hardware)
    assert len(caught) == 1
    hardware |= {
        "scale": "column",
        "wires": {"row_ohm": 2, "column_ohm": 2, "compensation": "program"},
        "weight_slices": {"count": 2, "bits": 4},
        "input_slices": {"bits": 4},
    }
    mended, errors = sim.nn.convert(model, crossbar=hardware), []
    for converted in (spoilt, mended):
        sim.nn.calibrate(converted, inputs)
        errors.append(float((converted(inputs) - model(inputs).detach())[:, 1:].std()))
    assert errors[1] < errors[0] / 10
    assert not mended[0](inputs)[:, 1].sub(model[0].bias[1].detach()).any()
    sim.nn.calibrate(mended, inputs, quantile=0.9)
    with pytest.warns(sim.ChipWarning, match="beyond the DAC"), sim.nn.scoring(mended):
        mended(inputs)
    assert all(row["inputs_clipped"] > 100 for row in sim.nn.report(mended))
