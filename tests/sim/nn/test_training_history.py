"""What one call in training leaves behind for the next: clipped weights, and nothing else."""

import contextlib
import copy

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils import prune
from torch.utils.checkpoint import checkpoint

import sim
from sim.experiments.network.workload import load_workload
from sim.nn.hardening.weights import _each_by_chance

STUCK = {"kind": "stuck_on", "rate": 0.05}
X = torch.randn(64, 64, generator=torch.Generator().manual_seed(0))
pytestmark = pytest.mark.filterwarnings("error::sim.ChipWarning")


def layer():
    torch.manual_seed(0)
    return nn.Linear(64, 64, bias=False)


def relative_error(outputs, exact):
    return ((outputs - exact).norm() / exact.norm()).item()


def wander(model, steps, clip=2.0, blocks=1):
    """Steps of Adam towards random targets, which move each weight a little."""
    optimiser = torch.optim.Adam(model.parameters(), 5e-5)
    for _ in range(blocks):
        with sim.nn.training(model, clip=clip):
            for _ in range(steps):
                optimiser.zero_grad()
                outputs = model(X)
                outputs.backward(torch.randn_like(outputs))
                optimiser.step()


@pytest.mark.parametrize("method", [prune.l1_unstructured, prune.random_unstructured])
@pytest.mark.parametrize(("steps", "blocks"), [(100, 1), (1, 20)])
def test_clipping_leaves_a_sparse_layer_its_function(method, steps, blocks):
    model = prune.remove(method(layer(), "weight", 0.8), "weight")
    before = model(X)
    wander(model, steps, blocks=blocks)
    assert relative_error(model(X), before) < 0.04


@pytest.mark.slow
def test_clipping_leaves_a_pruned_digits_network_its_accuracy():
    workload = load_workload("digits", None)
    model, images = workload.model(), torch.tensor(workload.inputs).float()
    for each in model[::2]:
        prune.remove(prune.l1_unstructured(each, "weight", 0.8), "weight")
    before = (model(images).argmax(1).numpy() == workload.labels).mean()
    wander(model, 50)
    assert (model(images).argmax(1).numpy() == workload.labels).mean() > before - 0.03 > 0.5


def test_a_peaked_kernel_is_clipped_once_and_with_a_warning():
    model = layer()
    model.weight.data.mul_(0.5).add_(torch.eye(64))
    with pytest.warns(sim.ChipWarning, match="a few large ones"), sim.nn.training(model, clip=2.0):
        model(X)
    once = model.weight.detach().clone()
    model = layer()
    model.weight.data.mul_(0.5).add_(torch.eye(64))
    with pytest.warns(sim.ChipWarning, match="a few large ones"):
        wander(model, 100)
    assert relative_error(model.weight, once) < 0.03


def clipped(model, clip, scale="layer"):
    """The weights after a block in which nothing is trained."""
    with sim.nn.training(model, clip=clip, crossbar={"scale": scale}):
        pass
    return model.weight.detach().clone()


def test_clipping_warns_by_how_far_it_moves_the_weights():
    model = layer()
    model.weight.data.normal_(std=0.1)[0, 0] = 4
    before = model.weight.detach().clone()
    with pytest.warns(sim.ChipWarning, match="by over 30%"):
        after = clipped(model, 2.0)
    assert after.norm() > 0.8 * before.norm()
    assert relative_error(after, before) > 0.3

    before = model.weight.data.normal_().clone()
    after = clipped(model, 1.3)  # This takes more off the norm, and changes less.
    assert after.norm() < 0.85 * before.norm()
    assert relative_error(after, before) < 0.3


@pytest.mark.parametrize("scale", ["layer", "column"])
@pytest.mark.parametrize(("sparsity", "clip"), [(0, 1.5), (0, 2.0), (0.8, 1.5)])
def test_a_new_block_keeps_the_limits_that_the_weights_sit_at(sparsity, clip, scale):
    model = layer()
    nn.init.normal_(model.weight)
    prune.remove(prune.random_unstructured(model, "weight", sparsity), "weight")
    before = model.weight.detach().clone()
    once = clipped(model, clip, scale)
    assert not torch.equal(once, before)
    for _ in range(5):
        assert torch.equal(clipped(copy.deepcopy(model), clip, scale), once)
        clipped(model, clip, scale)


def test_a_block_for_each_epoch_clips_as_one_block_does():
    norms = []
    for steps, blocks in ((60, 1), (2, 30)):
        model = layer()
        nn.init.normal_(model.weight, std=0.1)
        prune.remove(prune.random_unstructured(model, "weight", 0.8), "weight")
        wander(model, steps, clip=1.5, blocks=blocks)
        norms.append(model.weight.norm().item())
    assert norms[1] == pytest.approx(norms[0], rel=0.02)


@pytest.mark.parametrize("earlier", ["a larger clip", "rounding"])
def test_equal_weights_far_above_the_limit_are_clipped(earlier):
    model = layer()
    nn.init.normal_(model.weight)
    if earlier == "rounding":
        model.weight.data.round_().clamp_(-3, 3)
    else:
        clipped(model, 2.5)
    limit = 2 * model.weight.square().mean().sqrt().item()
    assert clipped(model, 2.0).max().item() == pytest.approx(limit)


@pytest.mark.parametrize("other", [nn.Embedding, nn.Linear])
def test_a_weight_that_is_tied_to_a_digital_module_is_named_and_not_clipped(other):
    model = nn.Sequential(other(64, 64), layer())
    model[1].weight = nn.init.normal_(model[0].weight)
    before = model[0].weight.detach().clone()
    with (
        pytest.warns(sim.ChipWarning, match="layer '1' is tied to that of layer '0'"),
        sim.nn.training(model, clip=2.0, layers="1"),
    ):
        model[1](X)
    assert torch.equal(model[0].weight, before)


def test_a_weight_that_is_resized_inside_the_block_gets_new_limits():
    model = layer()
    larger = torch.randn(80, 64)
    with sim.nn.training(model, clip=2.0, crossbar={"scale": "column"}):
        model(X)
        model.weight = nn.Parameter(larger.clone())
        assert model(X).shape == (64, 80)
    limits = 2 * larger.square().mean(dim=1, keepdim=True).sqrt()
    torch.testing.assert_close(model.weight.data, larger.clamp(-limits, limits), atol=0.1, rtol=0)


@pytest.mark.parametrize("factor", [0.3, 3])
def test_the_limit_follows_weights_that_shrink_or_grow(factor):
    model = layer()
    nn.init.normal_(model.weight)
    with sim.nn.training(model, clip=2.0):
        model(X)
        model.weight.data *= factor
        model.weight.data[0, 0] = 4 * factor
    assert model.weight[0, 0].item() == pytest.approx(2 * factor, rel=0.06)


def test_a_weight_that_two_layers_share_is_clipped_once():
    model = nn.Sequential(layer(), layer())
    model[1].weight = nn.init.normal_(model[0].weight)
    limit = 1.5 * model[0].weight.square().mean().sqrt().item()
    with sim.nn.training(model, clip=1.5):
        model(X)
    assert model[0].weight.max().item() == pytest.approx(limit)


@pytest.mark.parametrize("earlier", [0, 1e4, float("inf"), float("nan")])
@pytest.mark.parametrize("ranges", ["tile", "column"])
def test_a_batch_has_no_effect_on_the_next(earlier, ranges):
    model, seen = layer(), []
    hardware = {"dac_bits": 8, "adc_bits": 8, "adc_ranges": ranges, "noise": {"delta": 0.1}}
    for factor in (1, earlier):
        with sim.nn.training(model, crossbar=hardware, faults=STUCK, seed=0):
            model(factor * X)
            torch.manual_seed(0)
            seen.append(model(X))
    assert torch.equal(*seen)


@pytest.mark.parametrize("zero", ["inputs", "weights"])
def test_the_first_real_call_after_zeros_has_the_error_of_its_adc(zero):
    model = layer()
    exact = model(X)
    with sim.nn.training(model, crossbar={"adc_bits": 12}):
        model.weight.data *= zero != "weights"
        assert not model(X * (zero != "inputs")).any()
        model.load_state_dict(layer().state_dict())
        error = (model(X) - exact).std()
    step = 2 * exact.abs().max() / 2**11
    assert error.item() == pytest.approx(step.item() / 12**0.5, rel=0.05)


@pytest.mark.parametrize("ranges", ["tile", "column"])
@pytest.mark.parametrize(
    ("build", "shape"),
    [
        (layer, (64, 64)),
        (layer, (8, 128, 64)),
        (lambda: nn.Conv2d(16, 32, 3, padding=1, groups=2, bias=False), (2, 16, 24, 24)),
    ],
)
def test_a_short_is_clipped_at_the_range_of_the_healthy_chip(build, shape, ranges):
    torch.manual_seed(0)
    model, x = build(), torch.randn(shape)
    hardware, shorts = {"adc_bits": 10, "adc_ranges": ranges}, {"kind": "short", "count": 2}
    exact = model(x)
    with sim.nn.training(model, crossbar=hardware, faults=shorts):
        outputs = model(x)
    assert 1.1 < outputs.abs().max() / exact.abs().max() < 2.01
    axis = 1 if len(shape) == 4 else -1
    errors = (outputs - exact).movedim(axis, 0).flatten(1).abs().amax(dim=1)
    assert 1 <= (errors > 0.01 * exact.abs().max()).sum() <= 4  # No other column is clipped.


def test_a_single_read_does_not_give_each_column_a_range_that_fits_it():
    model = layer()
    exact = model(X[0])
    with sim.nn.training(model, crossbar={"adc_bits": 4, "adc_ranges": "column"}):
        outputs = model(X[0])
    step = 2 * exact.abs().max() / 8
    torch.testing.assert_close(outputs, (exact / step).round() * step)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("part", ["model", "layers", "model twice"])
def test_checkpointed_calls_keep_their_own_ranges_chips_and_noise(part, reentrant):
    found = []
    for is_checkpointed in (False, True):
        model, x = nn.Sequential(layer(), nn.Tanh(), layer()), X.clone().requires_grad_()
        region = {
            "model": model,
            "layers": model[:],  # Each of them begins a step.
            "model twice": lambda x, model=model: model(model(x)),
        }[part]
        hardware = {"dac_bits": 4, "adc_bits": 4, "read_noise": 0.02}
        with sim.nn.training(model, crossbar=hardware, faults=STUCK, seed=0):
            outputs = [
                checkpoint(region, each, use_reentrant=reentrant)
                if is_checkpointed
                else region(each)
                for each in (x, 5 * x)
            ]
            torch.cat(outputs).square().mean().backward()
        found.append([x.grad, *(each.grad for each in model.parameters())])
    torch.testing.assert_close(*found)


@pytest.mark.parametrize("reentrant", [None, False, True])
def test_backward_after_the_block_is_right_or_refused(reentrant):
    model, x = layer(), torch.eye(64).requires_grad_()
    with sim.nn.training(model, faults=STUCK):
        held = model(x) if reentrant is None else checkpoint(model, x, use_reentrant=reentrant)
    if reentrant is None:
        held.backward(X)
        torch.testing.assert_close(x.grad, X @ held.T)
    else:
        with pytest.raises(RuntimeError, match="`backward` inside the block"):
            held.backward(X)
        assert model.weight.grad is None


def test_a_checkpoint_that_keeps_no_generator_is_right_or_refused():
    def gradient(crossbar, is_checkpointed):
        model = nn.Sequential(layer(), nn.Tanh(), layer())
        options = {"use_reentrant": False, "preserve_rng_state": False}
        with sim.nn.training(model, crossbar=crossbar, faults=STUCK, seed=0):
            calls = [checkpoint(model, X, **options) if is_checkpointed else model(X) for _ in "ab"]
            torch.cat(calls).square().mean().backward()
        return model[0].weight.grad

    torch.testing.assert_close(gradient({"adc_bits": 4}, True), gradient({"adc_bits": 4}, False))
    with pytest.raises(RuntimeError, match="preserve_rng_state"):
        gradient({"read_noise": 0.02}, True)


@pytest.mark.parametrize("seed", [None, 5])
def test_a_resumed_run_goes_on_as_the_whole_one_does(seed):
    model = layer()
    hardware = {"crossbar": {"read_noise": 0.02, "adc_bits": 6}, "faults": STUCK, "seed": seed}
    with sim.nn.training(model, **hardware):
        whole = [model(X), model(3 * X)]
        saved = torch.get_rng_state()
        whole += [model(X), model(X)]
    with sim.nn.training(model, **hardware, first_step=2 if seed else 0):
        torch.set_rng_state(saved)
        torch.testing.assert_close([model(X), model(X)], whole[2:], rtol=0, atol=0)
    assert relative_error(whole[2], whole[0]) > 0.2


@pytest.mark.parametrize("seed", [None, 5])
def test_two_ranks_meet_different_chips(seed):
    from torch.testing._internal.distributed.fake_pg import FakeStore

    seen = []
    for rank in (0, 1, 1):
        model = layer()
        with sim.nn.training(model, faults=STUCK, seed=seed), contextlib.ExitStack() as stack:
            torch.distributed.init_process_group("fake", FakeStore(), rank=rank, world_size=2)
            stack.callback(torch.distributed.destroy_process_group)
            seen.append(model(X))
    assert [torch.equal(seen[1], each) for each in seen] == [False, True, True]


@pytest.mark.parametrize("programming", ["compensated", "placed_rows", "placed"])
def test_programming_around_born_faults_is_named_where_it_acts(programming):
    model, errors = layer(), {}
    hardware = {"programming": programming}
    with sim.nn.training(model, crossbar=hardware, faults=STUCK | {"born": False}):
        errors["in use"] = model(X)
    with (
        pytest.warns(sim.ChipWarning, match=f"programming: {programming}`"),
        sim.nn.training(model, crossbar=hardware, faults=STUCK),  # They are born, as in `convert`.
    ):
        errors["born"] = model(X)
    in_use, born = (relative_error(each, model(X)) for each in errors.values())
    assert born < 0.6 * in_use


@pytest.mark.parametrize("rate", [0, 1e-300, 0.02, 0.5, 1])
def test_each_device_breaks_by_its_own_chance(rate, rng):
    hits = np.array([np.bincount(_each_by_chance(8, rate, rng), minlength=8) for _ in range(2000)])
    variance = rate * (1 - rate)
    assert hits.max() <= 1
    assert hits.mean(axis=0) == pytest.approx([rate] * 8, abs=4 * (variance / 2000) ** 0.5 + 1e-9)
    assert hits.sum(axis=1).var() == pytest.approx(8 * variance, rel=0.2)
