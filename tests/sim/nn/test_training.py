"""Training on random chips: its noise is the simulator's, and it leaves an ordinary model."""

import copy
import pickle

import numpy as np
import pytest
import torch
import transformers
from support import measure
from torch import nn
from torch.nn.utils import parametrizations
from torch.utils.checkpoint import checkpoint

import sim

STUCK = {"kind": "stuck_on", "rate": 0.05}
TRANSIENTS = {"kind": "transient", "rate": 1.0, "multiple": 10}
NOISY = {"variation": 0.05, "read_noise": 0.02, "dac_bits": 6, "adc_bits": 6}
pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")


def errors_of_both(model, x, draws, **sections):
    """The outputs' errors on so many chips: in training, and in the simulator."""
    with torch.no_grad():
        exact, simulated = model(x), []
        with sim.nn.training(model, seed=0, **sections):
            trained = [model(x) for _ in range(draws)]
        for seed in range(draws):
            analog = sim.nn.convert(model, code="none", seed=seed, progress=False, **sections)
            sim.nn.calibrate(analog, x, progress=False)
            simulated.append(analog(x))
    return [(torch.stack(each) - exact).double().numpy() for each in (trained, simulated)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sections",
    [
        {"crossbar": {"device": "rram_milo"}},
        {"crossbar": {"device": "pcm"}},
        {"crossbar": {"device": "rram_wan", "scale": "column", "rows": 24}},
        {"crossbar": {"device": "pcm", "drift_s": 1e5, "drift_compensation": False}},
        {"crossbar": {"device": "pcm_hermes", "drift_s": 1e5}},
        {"crossbar": {"variation": 0.1, "variation_kind": "lognormal", "levels": 4}},
        {"crossbar": {"variation": 0.05, "weight_slices": {"count": 2, "bits": 2}}},
        {"crossbar": {"scale": "tile", "rows": 24, "columns": 50}, "faults": STUCK},
        {"faults": {"kind": "stuck_off", "rate": 0.2}},
        {"faults": {"kind": "stuck_at", "count": 300, "conductance_us": 60}},
        {"crossbar": {"rows": 8}, "faults": {"kind": "dead_column", "rate": 0.2}},
        {"crossbar": {"columns": 8}, "faults": {"kind": "dead_row", "rate": 0.2}},
        {"crossbar": {"mapping": "offset", "device": "pcm", "drift_s": 1e5, "levels": 8}},
        {"crossbar": {"mapping": "offset", "weight_slices": {"count": 2, "bits": 1}}},
        {"crossbar": {"mapping": "offset"}, "faults": {"kind": "stuck_off", "rate": 0.2}},
        {"crossbar": {"mapping": "double_pair", "device": "pcm_hermes"}, "faults": STUCK},
    ],
    ids=str,
)
def test_the_weights_errors_have_the_simulators_mean_and_variance_at_every_size(sections):
    torch.manual_seed(0)
    model = nn.Linear(64, 128, bias=False)
    weights = model.weight.detach().T.numpy()
    ours, theirs = (
        each * np.sign(weights) for each in errors_of_both(model, torch.eye(64), 16, **sections)
    )
    thirds = (2.999 * abs(weights) / abs(weights).max()).astype(int)
    for third in range(3):
        a, b = ours[:, thirds == third], theirs[:, thirds == third]
        assert a.var() == pytest.approx(b.var(), rel=0.1)
        assert a.mean() == pytest.approx(b.mean(), rel=0.1, abs=0.1 * b.std())


@pytest.mark.parametrize(
    "sections",
    [
        {"crossbar": {"read_noise": 0.02}},
        {"crossbar": {"read_noise": 0.02, "scale": "column", "rows": 8}},
        {"crossbar": {"dac_bits": 3}},
        {"crossbar": {"adc_bits": 5}},
        {"crossbar": {"adc_bits": 5, "scale": "column", "adc_ranges": "column"}},
        {"crossbar": {"noise": {"delta": 0.3}, "rows": 8}},
        {"faults": TRANSIENTS},
        {"faults": TRANSIENTS, "crossbar": {"mapping": "double_pair", "read_noise": 0.1}},
        {"faults": TRANSIENTS | {"rate": 0.5}, "crossbar": {"rows": 8}},
        {"faults": TRANSIENTS, "crossbar": {"rows": 12, "columns": 6}},
        {"faults": TRANSIENTS, "crossbar": {"weight_slices": {"count": 8, "bits": 1}}},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["linear", "convolution"])
def test_the_reads_errors_have_the_simulators_variance(kind, sections):
    torch.manual_seed(0)
    model, shape = (
        (nn.Linear(32, 16), (2000, 32))
        if kind == "linear"
        else (nn.Conv1d(16, 16, 3, groups=2), (40, 16, 52))
    )
    ours, theirs = errors_of_both(model, 3 * torch.rand(shape), 2, **sections)
    assert ours.var() == pytest.approx(theirs.var(), rel=0.1)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.05 * theirs.std())


def test_training_warns_that_it_leaves_out_an_offset_column():
    with (
        pytest.warns(sim.ChipWarning, match="offset column's own errors"),
        sim.nn.training(nn.Linear(1, 1), crossbar={"mapping": "offset_column"}),
    ):
        pass


def test_a_dead_column_of_single_devices_reads_as_minus_the_offset():
    model = nn.Linear(1, 1, bias=False)
    nn.init.ones_(model.weight)
    hardware = {"mapping": "offset", "g_min_us": 20, "adc_bits": 24}
    with (
        pytest.warns(sim.ChipWarning, match="offset out of the ADC's range"),
        sim.nn.training(model, crossbar=hardware, faults={"kind": "dead_column", "count": 1}),
    ):
        assert model(torch.ones(1)).item() == pytest.approx(-1.5)


@pytest.mark.parametrize(
    ("kind", "hardware", "share_in_weights"),
    [
        ("short", {"weight_slices": {"count": 4, "bits": 2}}, 1),
        ("short", {"spares": 8}, 2 / 3),
        ("short", {"spares": 8, "columns": 8, "weight_slices": {"count": 2, "bits": 4}}, 1 / 2),
        ("dead_column", {"spares": 16, "rows": 4}, 1 / 2),
        ("dead_row", {"spares": 16, "columns": 8}, 1),
    ],
    ids=str,
)
def test_a_count_is_shared_by_a_chips_slices_and_spares(kind, hardware, share_in_weights):
    model = nn.Conv1d(32, 32, 1, groups=2, bias=False)  # Two chips of 16×16 weights.
    nn.init.ones_(model.weight)
    x = torch.eye(16).repeat(1, 2)[..., None]
    exact = model(x)
    with sim.nn.training(model, crossbar=hardware, faults={"kind": kind, "count": 3}, seed=0):
        wrong = torch.stack([(model(x) - exact).abs() > 1e-4 for _ in range(60)])
    weights_in_a_fault = {"short": 1, "dead_column": 4, "dead_row": 8}[kind]
    by_chip = wrong.reshape(-1, 2, 16).sum(dim=(0, 2)) / (60 * weights_in_a_fault)
    assert by_chip.tolist() == pytest.approx([3 * share_in_weights] * 2, rel=0.2)


@pytest.mark.parametrize(
    ("hardware", "faults"),
    [
        ({"rows": 4}, {"kind": "short", "rate": 0.02}),
        ({"rows": 8, "columns": 6, "scale": "tile"}, {"kind": "short", "rate": 0.02}),
        ({"weight_slices": {"count": 4, "bits": 2}}, {"kind": "short", "rate": 0.02}),
        ({"rows": 8, "read_noise": 0.02}, {"kind": "transient", "rate": 0.2}),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["linear", "convolution"])
def test_each_tiles_own_adc_cuts_off_its_shorts_and_transients(kind, hardware, faults):
    torch.manual_seed(0)
    model, x = (
        (nn.Linear(24, 48), torch.randn(128, 24))
        if kind == "linear"
        else (nn.Conv1d(16, 48, 3, groups=2), torch.randn(4, 16, 34))
    )
    hardware = hardware | {"adc_bits": 6}
    exact, simulated = model(x), []
    with sim.nn.training(model, crossbar=hardware, faults=faults, seed=0):
        trained = [model(x) for _ in range(8)]
    for seed in range(4):
        analog = sim.nn.convert(model, code="none", crossbar=hardware, seed=seed, progress=False)
        sim.nn.calibrate(analog, x, progress=False)
        sim.nn.inject(analog, faults)
        simulated.append(analog(x))
    ours, theirs = ((torch.stack(each) - exact).std().item() for each in (trained, simulated))
    assert ours == pytest.approx(theirs, rel=0.1)


@pytest.mark.parametrize("bad", [float("nan"), float("inf")])
@pytest.mark.parametrize("scale", ["layer", "column"])
def test_a_weight_that_is_not_finite_shows_in_the_outputs_and_spreads_to_no_other(bad, scale):
    model = nn.Linear(4, 4)
    model.weight.data[0, 0] = bad
    with sim.nn.training(model, crossbar={"device": "rram_milo", "scale": scale}, clip=2.0):
        assert not model(torch.ones(4))[0].isfinite()
    assert model.weight.isfinite().sum() == 15


LAYERS = {
    "linear": (lambda: nn.Linear(4, 3), (5, 4)),
    "conv1d of transformers": (lambda: transformers.Conv1D(3, 4), (5, 4)),
    "conv2d": (
        lambda: nn.Conv2d(2, 4, 2, padding=1, padding_mode="reflect", groups=2),
        (2, 2, 4, 4),
    ),
    "conv3d, one sample": (lambda: nn.Conv3d(2, 3, 2), (2, 3, 3, 3)),
    "transposed": (lambda: nn.ConvTranspose2d(2, 4, 2, stride=2, groups=2), (2, 2, 3, 3)),
    "transformer": (lambda: nn.TransformerEncoderLayer(4, 2, 8, 0, batch_first=True), (2, 3, 4)),
    "lstm": (lambda: nn.LSTM(4, 3, 2, bidirectional=True, proj_size=2), (3, 2, 4)),
    "gru cell": (lambda: nn.GRUCell(4, 3), (2, 4)),
    "normalised": (lambda: parametrizations.weight_norm(nn.Linear(4, 3)), (5, 4)),
}


def run(model, x):
    model.zero_grad()
    outputs = outputs[0] if isinstance(outputs := model(x), tuple) else outputs
    torch.relu_(outputs + 0).square().sum().backward()
    return outputs, [parameter.grad for parameter in model.parameters()]


@pytest.mark.parametrize("name", LAYERS)
def test_every_layer_is_exact_on_ideal_chips_disturbed_on_others_and_then_as_it_was(name):
    torch.manual_seed(0)
    model, x = LAYERS[name][0](), torch.randn(LAYERS[name][1])
    before, described = run(model, x), (repr(model), [type(each) for each in model.modules()])
    with sim.nn.training(model):
        torch.testing.assert_close(run(model, x), before)
    with pytest.raises(KeyError), sim.nn.training(model, crossbar=NOISY, faults=STUCK):  # noqa: PT012
        assert not torch.allclose(run(model, x)[0], before[0], atol=1e-4)
        raise KeyError
    torch.testing.assert_close(run(model, x), before, rtol=0, atol=0)
    assert (repr(model), [type(each) for each in model.modules()]) == described
    with sim.nn.training(
        model.to("meta"), crossbar=NOISY | {"device": "pcm"}, faults=STUCK, clip=2
    ):
        assert run(model, x.to("meta"))[0].shape == before[0].shape


def test_it_covers_the_layers_that_convert_does_also_where_no_gradient_is_needed():
    torch.manual_seed(0)
    model, x = LAYERS["transformer"][0]().eval(), torch.randn(2, 3, 4)
    with torch.no_grad():
        for name in sim.nn.analog_layers(sim.nn.convert(model, progress=False)):
            with sim.nn.training(model, crossbar={"variation": 0.2}, layers=name):
                assert (model(x) - model(x)).abs().max() > 1e-4, name


def test_a_chip_lasts_for_one_step_and_follows_the_seed():
    class Twice(nn.Linear):
        pass

    class Model(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = Twice(8, 8)

        def forward(self, x):
            return self.layer(x), self.layer(x)

    model, seen = Model(), []
    for _ in range(2):
        torch.manual_seed(3)
        with sim.nn.training(model, crossbar={"variation": 0.1}):
            seen.append(
                [*model(torch.ones(8)), model(torch.ones(8))[0], model.layer(torch.ones(8))]
            )
    assert [torch.equal(seen[0][0], other) for other in seen[0][1:]] == [True, False, False]
    torch.testing.assert_close(*seen)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_checkpoints_give_the_gradients_of_plain_passes(reentrant, whole):
    class Model(nn.Sequential):
        def forward(self, x):
            return self[1](self.through(self[0], x).relu())

    found = []
    for is_checkpointed in (False, True):
        torch.manual_seed(0)
        model, x = Model(nn.Linear(8, 8), nn.Linear(8, 2)), torch.rand(4, 8, requires_grad=True)

        def through(part, x, is_on):
            return checkpoint(part, x, use_reentrant=reentrant) if is_on else part(x)

        model.through = lambda part, x, is_on=is_checkpointed: through(part, x, is_on and not whole)
        with sim.nn.training(model, crossbar=NOISY | {"adc_bits": None}, faults=STUCK):
            sum(
                through(model, x, is_checkpointed and whole).square().sum() for _ in "ab"
            ).backward()
        found.append(model[0].weight.grad)
    torch.testing.assert_close(*found)


@pytest.mark.parametrize("scale", ["layer", "column"])
def test_clipping_holds_the_trained_weights_and_leaves_frozen_ones(scale):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(64, 8), nn.Linear(8, 8).requires_grad_(False))
    for layer in model:
        layer.weight.data.normal_().mul_(torch.arange(1, 9)[:, None])
    frozen, optimiser = model[1].weight.clone(), torch.optim.SGD(model.parameters(), 1e-8)
    axis = 1 if scale == "column" else None
    start = model[0].weight.detach().numpy().copy()
    limits = 2 * np.sqrt(np.mean(start**2, axis, keepdims=True))
    with sim.nn.training(model, crossbar={"scale": scale}, clip=2.0):
        for _ in range(20):
            run(model, torch.rand(4, 64))
            optimiser.step()
    assert model[0].weight.detach().numpy() == pytest.approx(start.clip(-limits, limits), abs=0.03)
    assert torch.equal(model[1].weight, frozen)


def test_a_copy_that_is_made_inside_is_an_ordinary_model():
    model, x = nn.Sequential(nn.Linear(4, 4), nn.GRUCell(4, 3)), torch.rand(2, 4)
    with sim.nn.training(model, crossbar=NOISY):
        copies = (
            copy.deepcopy(model),
            pickle.loads(pickle.dumps(model)),
            sim.nn.convert(model, progress=False),
        )
    assert len(sim.nn.analog_layers(copies[2])) == 3
    for each in copies:
        assert torch.allclose(each(x), model(x), atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clip": 0.5}, "above 1"),
        ({"first_step": 3}, "needs a `seed`"),
        ({"seed": 0, "first_step": -1}, "first_step"),
        ({"layers": "fc"}, "no layer 'fc'"),
        ({"faults": {"kind": "short", "cells": [[0, 0]]}}, "drawn anew"),
        ({"faults": {"kind": "short", "count": 999}}, "places for a short"),
    ],
)
def test_misuse_is_explained_and_leaves_the_model_alone(arguments, message):
    model = nn.Sequential(nn.GRUCell(4, 3))
    with pytest.raises(ValueError, match=message), sim.nn.training(model, **arguments):
        model(torch.ones(4))
    assert [type(each) for each in model.modules()] == [nn.Sequential, nn.GRUCell]


@pytest.mark.slow
def test_in_a_campaign_it_wins_back_most_on_the_same_faults_for_nothing(monkeypatch):
    seen, plain_loss = [], sim.experiments.network.training._loss

    def loss(bench, model, chosen):
        seen.append(bench.calibration_samples(chosen)[0])
        return plain_loss(bench, model, chosen)

    monkeypatch.setattr("sim.experiments.network.training._loss", loss)
    sections = {
        "code": "none",
        "faults": {"kind": "stuck_on", "rate": 0.018},
        "budget": {"chips": 4},
    }
    sections |= {"calibration": {"reads": 100}}
    plain, trained = (measure("network", **sections, training=t) for t in (None, {"steps": 300}))
    assert trained["faulty_right"] == plain["faulty_right"]
    assert trained["corrected_won_back"] > 0.7
    assert trained["trained_float_accuracy"] > trained["float_accuracy"] - 0.015
    assert (trained["energy_cost"], trained["area_cost"]) == (0, 0)
    test_set = sim.experiments.network.workload.load_workload("digits", None).inputs
    assert not {row.tobytes() for row in np.vstack(seen)} & {row.tobytes() for row in test_set}


def test_weights_that_no_step_has_moved_are_not_clipped_again():
    torch.manual_seed(0)
    model = nn.Linear(32, 32)
    nn.init.normal_(model.weight)
    with sim.nn.training(model, clip=1.5):
        model(torch.ones(32))
        once = model.weight.detach().clone()
        for _ in range(5):
            model(torch.ones(32))
        assert torch.equal(model.weight, once)
        model.weight.data *= 2
    assert model.weight.abs().max() < 2 * once.abs().max()


def test_a_fixed_range_under_an_offset_is_said_to_clip():
    hardware = {"mapping": "offset", "adc_bits": 8, "adc_full_scale": 4}
    with (
        pytest.warns(sim.ChipWarning, match="adc_full_scale` may clip on the chip"),
        sim.nn.training(nn.Linear(1, 1), crossbar=hardware),
    ):
        pass
