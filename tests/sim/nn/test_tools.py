"""A converted model under PyTorch's everyday tools: it is right, or it is refused in our words."""

import copy

import pytest
import torch
import transformers
from torch import nn
from torch.utils.checkpoint import checkpoint

import sim

X = torch.rand(64, 16, generator=torch.Generator().manual_seed(0))
NOISY = {"crossbar": {"read_noise": 0.02}}
MILO = {
    "crossbar": {"device": "rram_milo", "read_noise": 0.01, "dac_bits": 8, "adc_bits": 8},
    "decoder": {"thresholds": "statistical"},
}
pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")


def small():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(16, 32), nn.ReLU(), nn.Linear(32, 4))


def twins(model=None, **sections):
    return [sim.nn.convert(model or small(), **sections or NOISY, progress=False) for _ in "ab"]


def gradient(function, x=X):
    x = x.clone().requires_grad_()
    function(x).square().sum().backward()
    return x.grad


def gpt2():
    torch.manual_seed(0)
    sizes = {"n_embd": 8, "n_layer": 2, "n_head": 2, "vocab_size": 50, "n_positions": 16}
    config = transformers.GPT2Config(**sizes, initializer_range=0.5, bos_token_id=0, eos_token_id=0)
    return transformers.GPT2LMHeadModel(config)


@pytest.mark.slow
@pytest.mark.parametrize("sections", [NOISY, MILO], ids=["noisy", "milo"])
def test_every_compiled_call_gives_the_outputs_and_the_counts_of_a_plain_one(sections):
    plain, analog = twins(**sections)
    compiled = torch.compile(analog, backend="aot_eager", fullgraph=True)
    for model in (plain, compiled):
        sim.nn.calibrate(model, torch.rand(512, 16, generator=torch.manual_seed(1)), progress=False)
    with torch.no_grad():
        for x in (X, X, X[:5]):
            assert torch.equal(compiled(x), plain(x))
    assert torch.allclose(gradient(compiled), gradient(plain))
    assert sim.nn.report(analog) == sim.nn.report(plain)


def test_the_compiler_neither_merges_nor_drops_a_read():
    def twice(model, x):
        model(2 * x)
        return model(x) - model(x)

    plain, analog = twins()
    compiled = torch.compile(twice, backend="aot_eager")
    assert torch.allclose(
        gradient(lambda x: compiled(analog, x)), gradient(lambda x: twice(plain, x))
    )
    assert sim.nn.report(analog) == sim.nn.report(plain)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("decoder", [{}, {"check_every": 3}])
def test_a_checkpoint_meets_the_noise_of_the_first_pass_and_is_not_counted(reentrant, decoder):
    plain, analog = twins(**NOISY, decoder=decoder, faults={"kind": "transient", "rate": 0.1})
    for _ in range(2):
        again = gradient(lambda x: checkpoint(analog, x, use_reentrant=reentrant))
        assert torch.equal(again, gradient(plain))
    assert sim.nn.report(analog) == sim.nn.report(plain)
    assert torch.equal(analog(X), plain(X))


@pytest.mark.parametrize("reentrant", [False, True])
def test_passes_of_one_batch_are_told_apart_in_whatever_order_they_go_back(reentrant):
    def gradients(run):
        inputs = [X.clone().requires_grad_() for _ in range(3)]
        losses = [run(x).square().sum() for x in inputs]
        with torch.no_grad():
            run(X)
        for at in (1, 0, 2):
            losses[at].backward()
        return torch.stack([x.grad for x in inputs])

    def nested(x):
        inner = checkpoint(analog[:2], x, use_reentrant=reentrant)
        return analog[2](inner)

    plain, analog = twins()
    with (
        pytest.warns() if reentrant else torch.enable_grad()
    ):  # Of the pass that needs no gradient.
        found = gradients(lambda x: checkpoint(nested, x, use_reentrant=reentrant))
    assert torch.equal(found, gradients(plain))


@pytest.mark.parametrize("reentrant", [False, True])
def test_one_input_twice_in_one_checkpoint_is_refused(reentrant):
    analog, _ = twins()
    with pytest.raises(RuntimeError, match=r"torch\.utils\.checkpoint"):
        gradient(lambda x: checkpoint(lambda y: analog(y) * analog(y), x, use_reentrant=reentrant))


def test_the_checkpoints_of_transformers_work_with_dropout():
    found = []
    for model, is_checkpointed in zip(twins(gpt2().train()), (False, True), strict=True):
        if is_checkpointed:
            model.gradient_checkpointing_enable()
        torch.manual_seed(1)
        ids = torch.randint(50, (3, 8))
        model(ids, labels=ids, use_cache=False).loss.backward()
        found.append(model.transformer.wte.weight.grad)
    assert torch.allclose(*found)


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (lambda: nn.Linear(4, 3), (2, 4)),
        (lambda: nn.Conv2d(2, 4, 2, groups=2), (1, 2, 3, 3)),
        (lambda: nn.ConvTranspose1d(2, 3, 2), (1, 2, 3)),
        (lambda: nn.TransformerEncoderLayer(4, 2, 8, 0), (3, 2, 4)),
        (lambda: nn.GRU(4, 3), (3, 2, 4)),
        (lambda: nn.RNN(4, 3), (3, 2, 4)),
        (lambda: nn.LSTMCell(4, 3), (2, 4)),
    ],
)
def test_under_autocast_the_outputs_have_the_float_models_type(layer, shape):
    model, x = layer(), torch.rand(shape)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        outputs = model(x), sim.nn.convert(model, progress=False)(x)
    torch.testing.assert_close(*outputs, atol=0.05, rtol=0.05)


def test_the_transforms_of_torch_func_see_a_product():
    model = small()
    analog = sim.nn.convert(model, progress=False)
    for transform in (torch.vmap, torch.func.jacrev, torch.func.jacfwd):
        assert torch.allclose(transform(analog)(X[:3]), transform(model)(X[:3]), atol=1e-5)


@pytest.mark.parametrize("is_mapped", [False, True])
@pytest.mark.parametrize("outer", ["same", "different"])
@pytest.mark.parametrize("inner", ["same", "different"])
def test_vmap_shares_the_noise_where_it_shares_dropouts_mask(inner, outer, is_mapped):
    def which_are_equal(model):
        def call(x):
            return model(x if is_mapped else X[:4])

        nested = torch.vmap(torch.vmap(call, randomness=inner), randomness=outer)
        outputs = nested(X[:4].expand(2, 3, 4, 16)).flatten(0, 1)
        assert not torch.equal(outputs[0], nested(X[:4].expand(2, 3, 4, 16))[0, 0])
        return [[torch.equal(a, b) for a in outputs] for b in outputs]

    analog = sim.nn.convert(small(), **NOISY, progress=False)
    generator = torch.get_rng_state()
    ours = which_are_equal(analog)
    assert torch.equal(torch.get_rng_state(), generator)
    assert ours == which_are_equal(nn.Dropout())


def test_vmap_asks_for_randomness_only_where_reads_are_random():
    analog, twin = twins()
    with pytest.raises(RuntimeError, match="randomness"):
        torch.vmap(analog)(X)
    with sim.nn.digital(analog):
        assert torch.allclose(torch.vmap(analog)(X), small()(X), atol=1e-5)
    analog, _ = twins()
    assert torch.equal(torch.vmap(analog, randomness="different")(X), twin(X))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("name", "tool"),
    [
        ("torch.export", lambda model: torch.export.export(model, (X,))),
        ("torch.fx", torch.fx.symbolic_trace),
    ],
)
def test_a_tool_that_would_leave_the_chips_behind_is_refused(name, tool):
    analog, plain = twins()
    with pytest.raises(RuntimeError, match=f"{name} .* float model"):
        tool(analog)
    assert torch.equal(analog(X), plain(X))


def test_a_copy_reads_its_own_chips():
    analog, _ = twins()
    copied = copy.deepcopy(analog)
    copied(X)
    assert [sim.nn.report(each)[0]["words"] for each in (analog, copied)] == [0, 64]


def test_resizing_is_refused_before_anything_changes_unless_the_head_is_digital():
    analog = sim.nn.convert(gpt2(), progress=False)
    with pytest.raises(RuntimeError, match="Resize the float model"):
        copy.deepcopy(analog).resize_token_embeddings(60)
    analog = sim.nn.convert(gpt2(), exclude="lm_head", progress=False)
    analog.resize_token_embeddings(60)
    assert analog(torch.tensor([[55]])).logits.shape == (1, 1, 60)


@pytest.mark.parametrize("kind", ["linear", "gpt2"])
def test_an_adapter_trains_beside_the_chip(kind):
    peft = pytest.importorskip("peft")
    model, x, target = (
        (small(), X, "0")
        if kind == "linear"
        else (gpt2().eval(), torch.ones(2, 4).long(), "c_attn")
    )
    analog = sim.nn.convert(model, faults={"kind": "stuck_on", "rate": 0.02}, progress=False)
    config = peft.LoraConfig(r=4, target_modules=[target], fan_in_fan_out=kind == "gpt2")
    adapted, aim, losses = peft.get_peft_model(analog, config), model(x)[0].detach(), []
    optimiser = torch.optim.Adam([p for p in adapted.parameters() if p.requires_grad], 1e-2)
    for _ in range(30):
        optimiser.zero_grad()
        losses.append((adapted(x)[0] - aim).square().mean())
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < losses[0] / 2
    assert all(row["words"] for row in sim.nn.report(adapted) if row["analog"])


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("mode", [sim.nn.uncorrected, sim.nn.digital])
def test_a_checkpoint_repeats_a_call_in_the_mode_that_it_had(mode, reentrant):
    gradients = []
    for model, run in zip(twins(**MILO), (lambda f, x, **_: f(x), checkpoint), strict=True):
        sim.nn.calibrate(model, torch.rand(512, 16, generator=torch.manual_seed(1)), progress=False)
        sim.nn.inject(model, {"kind": "short", "count": 2})
        x = X.clone().requires_grad_()
        with mode(model):
            outputs = run(model, x, use_reentrant=reentrant)
        outputs.square().sum().backward()
        gradients.append(x.grad)
    assert torch.allclose(*gradients)


def test_a_reentrant_checkpoint_works_behind_an_adc_that_gives_minus_zero():
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(16, 24, bias=False), nn.Linear(24, 8))
    plain, analog = twins(model, crossbar={"read_noise": 0.01, "adc_bits": 6})
    through = gradient(lambda x: checkpoint(analog, x, use_reentrant=True))
    assert torch.allclose(through, gradient(plain))
