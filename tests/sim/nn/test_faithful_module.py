"""A converted model does what PyTorch's users expect of a module, or refuses."""

import copy
import io
import pickle

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils import prune

import sim
from sim.nn.traffic import Reservoir

NOISY = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8, "dac_bits": 8, "spares": 1}
pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")


class Mixed(nn.Module):
    def __init__(self, seed=0):
        super().__init__()
        torch.manual_seed(seed)
        self.conv, self.gru = nn.Conv1d(8, 8, 1, groups=2), nn.GRU(8, 8, batch_first=True)
        self.block = nn.TransformerEncoderLayer(8, 2, 24, dropout=0, batch_first=True)

    def forward(self, x):
        return self.block(self.gru(self.conv(x.mT).mT)[0])


def through_a_file(state):
    torch.save(state, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"device": "pcm", "programming": "placed", "rows": 5, "columns": 10, "scale": "column"},
        {
            "wires": {"row_ohm": 2, "column_ohm": 2, "compensation": "program"},
            "adc_ranges": "column",
        },
        {"weight_slices": {"count": 2, "bits": 3}, "input_slices": {"bits": 4}},
    ],
    ids=str,
)
def test_a_state_dict_carries_the_chips_into_any_conversion(hardware):
    sections = {"crossbar": NOISY | hardware, "decoder": {"thresholds": "statistical"}}
    used = sim.nn.convert(Mixed(), **sections, faults={"kind": "stuck_on", "count": 2}).eval()
    inputs = torch.randn(60, 5, 8)
    sim.nn.calibrate(used, inputs)
    sim.nn.inject(used, [{"kind": "short", "count": 2}, {"kind": "transient", "rate": 0.05}])
    assert any(sim.nn.repair(used, sim.nn.diagnose(used, inputs)).values())
    if "device" in hardware:
        sim.nn.drift_to(used, 1e4)
    fresh = sim.nn.convert(Mixed(seed=1), **sections, seed=7).eval()
    fresh.load_state_dict(through_a_file(used.state_dict()))
    twins = [fresh, copy.deepcopy(used), pickle.loads(pickle.dumps(used))]

    def lives_on(model):
        first, faults = model(inputs), sim.nn.inject(model, {"kind": "stuck_on", "count": 1})
        sim.nn.repair(model, sim.nn.diagnose(model, inputs))
        return first, faults, model(inputs)

    first, faults, last = lives_on(used)
    for twin in twins:
        again = lives_on(twin)
        assert again[1] == faults
        torch.testing.assert_close(again[::2], (first, last))


def test_chips_that_cannot_be_had_again_are_refused():
    state = sim.nn.convert(Mixed(), crossbar=NOISY).state_dict()
    with pytest.raises(ValueError, match=r"layer 'conv'.*crossbar\.adc_bits = 8, but these have 6"):
        sim.nn.convert(Mixed(), crossbar=NOISY | {"adc_bits": 6}).load_state_dict(state)
    fresh = sim.nn.convert(Mixed(), crossbar=NOISY)
    for key, problem in (("conv.weight", "Were they edited"), ("conv.chip_state", "damaged")):
        with pytest.raises(ValueError, match=problem):
            fresh.load_state_dict(state | {key: state[key].flip(0)})
    with pytest.raises(RuntimeError, match=r"Missing key.*gru\.ih_l0\.chip_state"):
        fresh.load_state_dict(sim.nn.convert(Mixed(), crossbar=NOISY, exclude="gru").state_dict())
    before = fresh.gru.weight_ih_l0.clone()
    with pytest.raises(ValueError, match="programmed on chips"):
        fresh.gru.load_state_dict(Mixed(seed=1).gru.state_dict())
    assert torch.equal(fresh.gru.weight_ih_l0, before)


def test_attention_loads_what_the_first_release_saved():
    model = nn.MultiheadAttention(4, 2)
    old = {f"out_proj.{key}": value for key, value in model.out_proj.state_dict().items()}
    for kind in ("weight", "bias"):
        parts = getattr(model, f"in_proj_{kind}").detach().chunk(3)
        old |= {f"{name}_proj.{kind}": part for name, part in zip("qkv", parts, strict=True)}
    assert sim.nn.convert(model).load_state_dict(old) == ([], [])


@pytest.mark.parametrize(
    ("edit", "layer"),
    [
        (lambda m: m.conv.weight.data.neg_(), "conv"),
        (lambda m: m.conv.weight.copy_(m.conv.weight.flip(0)), "conv"),
        (lambda m: prune.l1_unstructured(m.block.linear1, "weight", 1), "block.linear1"),
        (lambda m: m.block.self_attn.in_proj_weight.data[9].zero_(), "block.self_attn.k_proj"),
        (lambda m: setattr(m.gru, "weight_hh_l0", nn.Parameter(torch.ones(24, 8))), "gru.hh_l0"),
    ],
)
def test_an_edited_weight_is_refused_but_a_cast_is_not(edit, layer):
    converted, inputs = sim.nn.convert(Mixed()), torch.randn(2, 3, 8)
    assert converted.bfloat16()(inputs.bfloat16()).dtype == torch.bfloat16
    assert converted.double()(inputs.double()).dtype == torch.float64
    edit(converted)
    with pytest.raises(RuntimeError, match=f"layer '{layer}' has changed"):
        converted(inputs.double())


def test_whole_numbers_are_refused_as_pytorch_refuses_them():
    with pytest.raises(RuntimeError, match="uint8"):
        sim.nn.convert(nn.Conv2d(1, 2, 2))(torch.ones(1, 1, 4, 4, dtype=torch.uint8))


def test_gradients_pass_straight_through():
    model = nn.Sequential(Mixed(), nn.ConvTranspose1d(3, 2, 2, 2)).double()
    gradients, inputs = [], torch.randn(2, 3, 8, dtype=torch.float64, requires_grad=True)
    for each in (model, sim.nn.convert(model).requires_grad_()):
        loss = each(inputs).square().sum()
        gradients.append(torch.autograd.grad(loss, [inputs, *each.parameters()]))
    torch.testing.assert_close(*gradients)


def test_the_layers_around_a_faulty_chip_learn_to_make_up_for_it():
    torch.manual_seed(0)
    model, inputs = nn.Sequential(nn.Linear(6, 6), nn.Linear(6, 6)), torch.rand(200, 6)
    model[1].weight = model[0].weight
    converted = sim.nn.convert(
        model, code="none", layers="1", faults={"kind": "stuck_on", "count": 6}
    )
    targets, losses = model(inputs).detach(), []
    optimizer = torch.optim.Adam(converted.parameters(), 0.01)
    for _ in range(150):
        optimizer.zero_grad()
        (loss := (converted(inputs) - targets).square().mean()).backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] / 5
    assert torch.equal(converted[1].weight, model[1].weight)


def test_a_whole_model_drifts():
    model, inputs = nn.Sequential(nn.Linear(30, 30), nn.Linear(30, 4)), torch.rand(50, 30)
    hardware = {"device": "pcm", "drift_compensation": False}
    converted = sim.nn.convert(model, code="none", crossbar=hardware)
    sizes = [(converted(inputs) - converted(0 * inputs)).norm()]
    sim.nn.drift_to(converted, 1e6)
    sizes.append((converted(inputs) - converted(0 * inputs)).norm())
    assert float(sizes[1] / sizes[0]) == pytest.approx((1e6 / 20) ** (-2 * 0.055), rel=0.3)
    with pytest.raises(ValueError, match="PCM"):
        sim.nn.drift_to(sim.nn.convert(model), 1.0)


def test_the_sample_of_activations_is_uniform_and_its_file_grows_slowly():
    sample, stream = Reservoir(500, spool := io.BytesIO()), np.arange(200_000.0).reshape(-1, 2)
    for part in np.array_split(stream, 300):
        sample.add(part)
    keys = np.random.default_rng(0).random(len(stream))
    assert np.array_equal(sample.vectors(), stream[np.sort(np.argsort(keys)[:500])])
    assert len(spool.getvalue()) < stream.nbytes / 20


def test_long_work_shows_its_time_left(monkeypatch, capsys):
    monkeypatch.setattr("sim.progress._LOG_EVERY_S", 0)
    converted = sim.nn.convert(nn.Linear(20, 20), crossbar={"rows": 5})
    for step in (sim.nn.calibrate, sim.nn.diagnose):
        step(converted, torch.rand(99, 20))
    lines = capsys.readouterr().err.splitlines()
    titles = {line.split(":")[0] for line in lines if line.endswith(" left")}
    assert titles >= {"Programming", "Calibrating", "Diagnosing"}
    sim.nn.calibrate(converted, torch.rand(99, 20), progress=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("hardware", [{}, {"weight_slices": {"count": 2, "bits": 2}}], ids=str)
def test_a_model_that_was_cast_still_saves_its_chips(hardware):
    used, fresh = (sim.nn.convert(Mixed(), crossbar=NOISY | hardware, seed=s) for s in (0, 1))
    fresh.load_state_dict(used.bfloat16().state_dict())
    fresh.load_state_dict(fresh.state_dict())
    inputs = torch.rand(2, 3, 8)
    torch.testing.assert_close(fresh(inputs), used.float()(inputs))


def test_a_refused_checkpoint_changes_nothing():
    state = sim.nn.convert(Mixed(), faults={"kind": "short", "count": 1}).state_dict()
    fresh = sim.nn.convert(Mixed(), by_layer={"block.linear2": {"crossbar": {"adc_bits": 9}}})
    with pytest.raises(ValueError, match="linear2"):
        fresh.load_state_dict(state)
    assert not any(row["faults"] for row in sim.nn.report(fresh))


class OwnLSTM(nn.LSTM): ...


def test_a_subclass_with_a_normalised_weight_converts_and_pickles():
    model, inputs = (
        nn.utils.parametrizations.weight_norm(OwnLSTM(3, 4), "weight_hh_l0"),
        torch.rand(5, 3),
    )
    expected = model(inputs)
    torch.testing.assert_close(pickle.loads(pickle.dumps(sim.nn.convert(model)))(inputs), expected)
    torch.testing.assert_close(model(inputs), expected)
