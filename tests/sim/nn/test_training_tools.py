"""Training under the tools of PyTorch and transformers: it works, and leaves an ordinary model."""

import copy
import io
import warnings

import pytest
import torch
import transformers
from torch import nn
from torch.autograd import forward_ad
from torch.nn.utils import parametrizations, parametrize, prune
from torch.optim import swa_utils

import sim

HARDWARE = {
    "crossbar": {"variation": 0.03, "read_noise": 0.01, "dac_bits": 8, "adc_bits": 8},
    "faults": {"kind": "stuck_on", "rate": 0.01},
    "clip": 2.0,
}
X = torch.randn(32, 16, generator=torch.Generator().manual_seed(0))
pytestmark = pytest.mark.filterwarnings("error::sim.nn.DigitalLayerWarning")


def small():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(16, 32), nn.ReLU(), nn.Linear(32, 4))


def loss_of(model):
    return (model(X).float() - X[:, :4]).square().mean()


def train(model, steps=30, after_step=lambda: None):
    optimiser = torch.optim.Adam(model.parameters(), 1e-2)
    for _ in range(steps):
        optimiser.zero_grad()
        loss_of(model).backward()
        optimiser.step()
        after_step()


def is_noisy(model, x=X):
    return not torch.equal(model(x), model(x))


def assert_ordinary(model, never_trained, call=lambda model: model(X)):
    """It is built as the other is, computes as that does, and leaves a huge weight alone."""
    for ours, theirs in zip(model.modules(), never_trained.modules(), strict=True):
        assert parametrize.type_before_parametrizations(ours) is (
            parametrize.type_before_parametrizations(theirs)
        )
        assert vars(ours).keys() == vars(theirs).keys()
    matrix = [each for each in model.parameters() if each.dim() == 2][-1]
    matrix.data[0, 0] = 50
    never_trained.load_state_dict(model.state_dict())
    assert torch.equal(call(model.eval()), call(never_trained.eval()))
    assert matrix[0, 0] == 50


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
def test_transformers_trainer_in_bfloat16(tmp_path):
    tokens = torch.arange(8).repeat(8, 1)

    def model_and_trainer():
        torch.manual_seed(0)
        sizes = {"n_embd": 16, "n_layer": 1, "n_head": 2, "vocab_size": 8, "n_positions": 8}
        config = transformers.GPT2Config(**sizes, bos_token_id=0, eos_token_id=0)
        model = transformers.GPT2LMHeadModel(config)
        arguments = transformers.TrainingArguments(
            tmp_path,
            bf16=True,
            use_cpu=True,
            max_steps=12,
            learning_rate=2e-2,
            save_strategy="no",
            report_to=[],
            disable_tqdm=True,
        )
        data = [{"input_ids": row, "labels": row, "not_an_argument": "text"} for row in tokens]
        return model, transformers.Trainer(model, arguments, train_dataset=data)

    def logits(model):
        return model(tokens).logits

    plain, trainer = model_and_trainer()
    trainer.train()
    model, trainer = model_and_trainer()
    before = model(tokens, labels=tokens).loss
    with sim.nn.training(model, **HARDWARE):
        trainer.train()
        assert not torch.equal(logits(model.eval()), logits(model))
        copied = copy.deepcopy(model)
        assert torch.equal(logits(copied), logits(copied))
    assert model(tokens, labels=tokens).loss < before / 2
    assert_ordinary(model, plain, logits)
    with sim.nn.training(model, **HARDWARE):  # Now around accelerate's wrapper.
        assert not torch.equal(logits(model), logits(model))
    assert_ordinary(model, plain, logits)


def test_a_grad_scaler_skips_a_batch_that_overflows_and_goes_on():
    model = small()
    optimiser, scaler = torch.optim.Adam(model.parameters(), 1e-2), torch.amp.GradScaler("cpu", 8.0)
    losses = []
    with sim.nn.training(model, **HARDWARE):
        for step in range(30):
            optimiser.zero_grad()
            with torch.autocast("cpu", torch.float16):
                outputs = model(1e6 * X if step == 3 else X)
            losses.append((outputs.float() - X[:, :4]).square().mean())
            scaler.scale(losses[-1]).backward()
            scaler.step(optimiser)
            scaler.update()
    assert [step for step, loss in enumerate(losses) if not loss.isfinite()] == [3]
    assert scaler.get_scale() == 4
    assert losses[-1] < losses[0] / 3
    assert_ordinary(model, small())


@pytest.mark.parametrize("average", [None, swa_utils.get_ema_multi_avg_fn(0.8)], ids=["swa", "ema"])
def test_an_averaged_copy_is_ordinary_inside_the_block_and_after_it(average):
    model = small()
    with sim.nn.training(model, **HARDWARE):
        averaged = swa_utils.AveragedModel(model, multi_avg_fn=average)
        train(model, after_step=lambda: averaged.update_parameters(model))
        assert is_noisy(model)
        assert loss_of(averaged) < loss_of(small()) / 2
        assert_ordinary(averaged.module, small())
    assert_ordinary(averaged.module, small())
    assert_ordinary(model, small())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_pruned_inside", [False, True])
def test_a_pruned_model_learns_is_clipped_and_stays_pruned(is_pruned_inside):
    def pruned(model):
        for layer in model[::2]:
            prune.l1_unstructured(layer, "weight", 0.7)
        return model

    model = small() if is_pruned_inside else pruned(small())
    with sim.nn.training(model, **HARDWARE):
        if is_pruned_inside:
            assert is_noisy(model)
            pruned(model)
        train(model)
        assert is_noisy(model)
        kept = model[0].weight_mask.bool()
        row, column = kept.nonzero()[0]
        model[0].weight_orig.data[row, column] = 1.2
    assert model[0].weight_orig[row, column] < 1
    assert loss_of(model) < loss_of(pruned(small())) / 2
    assert not model[0].weight[~kept].any()
    assert_ordinary(model, pruned(small()))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", ["weight_norm", "spectral_norm", "attention", "lstm"])
def test_a_copy_has_weights_of_its_own_and_no_noise(kind):
    def build():
        torch.manual_seed(0)
        if kind == "attention":
            return nn.TransformerEncoderLayer(16, 2, 8, 0, batch_first=True)
        if kind == "lstm":
            return parametrizations.weight_norm(nn.LSTMCell(16, 4), "weight_hh")
        return getattr(parametrizations, kind)(nn.Linear(16, 4))

    def call(model):
        return model(X)[0]

    model = build().eval()
    with sim.nn.training(model, crossbar=HARDWARE["crossbar"]):
        copied = copy.deepcopy(model)
        assert not torch.equal(call(model), call(model))
        assert_ordinary(copied, build(), call)
        if kind == "attention":  # PyTorch pickles no parametrised module.
            torch.save(model, file := io.BytesIO())
            assert b"sim.nn" not in file.getvalue()
    assert torch.equal(call(model), call(build().eval()))
    assert_ordinary(copied, build(), call)


@pytest.mark.parametrize(("kind", "name"), [(nn.Linear, "weight"), (nn.GRUCell, "weight_ih")])
def test_a_parametrisation_may_be_added_or_removed_inside(kind, name):
    def plain():
        return kind(16, 4)

    def normalised():
        return parametrizations.weight_norm(plain(), name)

    model = plain()
    with sim.nn.training(model, **HARDWARE):
        parametrizations.weight_norm(model, name)
        with pytest.warns(sim.ChipWarning, match="not clipped"):
            train(model, 2)
        assert is_noisy(model)
        assert all(each.grad.any() for each in model.parametrizations.parameters())
    assert_ordinary(model, normalised())
    with sim.nn.training(model, crossbar=HARDWARE["crossbar"]):
        parametrize.remove_parametrizations(model, name)
        assert is_noisy(model)
    assert type(model) is kind
    assert_ordinary(model, plain())


def test_a_convolution_of_raw_pixels_under_float16_matches_float32():
    torch.manual_seed(0)
    model, pixels = nn.Conv2d(3, 4, 3), 255 * torch.rand(2, 3, 8, 8)
    outputs = []
    with sim.nn.training(model, crossbar={"read_noise": 0.01, "dac_bits": 17}):
        for is_half in (False, True):
            torch.manual_seed(1)
            with torch.autocast("cpu", torch.float16, enabled=is_half):
                outputs.append(model(pixels.half() if is_half else pixels))
    assert outputs[1].dtype == torch.float16
    assert (outputs[1] - outputs[0]).abs().max() < (model(pixels) - outputs[0]).std() / 4


class Bypassing(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.fc = nn.Linear(16, 16), nn.Linear(16, 4)

    def forward(self, x):
        return nn.functional.linear(self.first.forward(x), self.fc.weight)


def mixtral():
    sizes = {"hidden_size": 8, "intermediate_size": 8, "vocab_size": 9, "num_hidden_layers": 1}
    heads = {"num_attention_heads": 2, "num_key_value_heads": 2, "num_local_experts": 2}
    return transformers.MixtralForCausalLM(transformers.MixtralConfig(**sizes, **heads))


@pytest.mark.parametrize(
    ("build", "x", "options", "count"),
    [
        (Bypassing, X, {}, 1),
        (Bypassing, X, {"exclude": "fc"}, 0),
        (mixtral, torch.arange(8)[None], {}, None),  # That depends on the release of transformers.
        (lambda: nn.Sequential(nn.Linear(16, 4), nn.LazyLinear(4)), X, {}, 1),
    ],
)
def test_products_that_meet_no_hardware_get_the_warnings_of_convert(build, x, options, count):
    model = build()
    with warnings.catch_warnings(record=True, action="always") as of_convert:
        sim.nn.convert(model, code="none", progress=False, **options)(x)
    with (
        warnings.catch_warnings(record=True, action="always") as of_training,
        sim.nn.training(model, **options),
    ):
        model(x)
        model(x)
    ours, theirs = (
        [str(each.message) for each in caught if each.category is sim.nn.DigitalLayerWarning]
        for caught in (of_training, of_convert)
    )
    assert ours == theirs
    assert count is None or len(ours) == count


class BypassingInTraining(nn.Module):
    def __init__(self):
        super().__init__()
        self.fc = nn.Linear(16, 4)

    def forward(self, x):
        return self.directly(x) if self.training else self.fc(x)

    def directly(self, x):
        return nn.functional.linear(x, self.fc.weight)

    def training_step(self, x):
        return x @ next(self.parameters()).T

    def penalised(self, x):
        return self.fc(x).sum() + (self.fc.weight @ self.fc.weight.T).sum()


@pytest.mark.parametrize("method", ["forward", "directly", "training_step"])
@pytest.mark.parametrize("is_a_part", [False, True])
def test_a_bypass_is_named_once_in_any_mode_or_method(method, is_a_part):
    part = BypassingInTraining()
    model = nn.Sequential(part) if is_a_part else part
    attributes = set(vars(part))
    with sim.nn.training(model, crossbar={"variation": 0.1}):
        model.eval()(X)
        part.penalised(X)
        call = model.train() if method == "forward" else getattr(part.train(), method)
        with pytest.warns(sim.nn.DigitalLayerWarning, match=r"fc \(the model multiplies"):
            call(X)
        part.directly(X)
        copied = copy.deepcopy(part)
    assert set(vars(part)) == set(vars(copied)) == attributes


def test_a_model_of_lazy_layers_alone_runs_with_a_warning():
    model = nn.Sequential(nn.LazyLinear(4), nn.LazyLinear(3))
    with pytest.warns(sim.nn.DigitalLayerWarning), sim.nn.training(model, **HARDWARE):
        outputs = model(X)
    assert torch.equal(outputs, model(X))


def test_a_layer_that_is_put_in_inside_the_block_is_named_unless_it_was_excluded():
    def replace_the_head(**options):
        with sim.nn.training(small(), **HARDWARE, **options) as model:
            model[2] = nn.Linear(32, 5)

    replace_the_head(exclude="2")
    with pytest.warns(sim.nn.DigitalLayerWarning, match=r"left digital: 2 \(added inside"):
        replace_the_head()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    "tool",
    [
        lambda model: torch.vmap(model, randomness="different")(X),
        lambda model: torch.func.grad(lambda x: model(x).sum())(X),
        lambda model: torch.func.jacfwd(model[0])(X[0]),
        lambda model: torch.export.export(model, (X,)),
        lambda model: model._replicate_for_data_parallel(),  # As DataParallel does on two GPUs.
    ],
)
def test_a_transform_or_a_trace_is_refused_and_training_goes_on(tool):
    model = small()
    with sim.nn.training(model, crossbar={"variation": 0.1}):
        with pytest.raises(RuntimeError, match="inside `training`"):
            tool(model)
        assert is_noisy(model)


def test_the_gradient_of_the_inputs_is_that_of_the_chip_and_of_the_weights_as_if_exact():
    torch.manual_seed(0)
    model, x = nn.Linear(16, 4, bias=False), torch.eye(16).requires_grad_()
    with sim.nn.training(model, faults={"kind": "stuck_on", "rate": 0.2}):
        held = model(x)
        held.backward(X[:16, :4])
        with forward_ad.dual_level():
            dual = forward_ad.unpack_dual(model(forward_ad.make_dual(x.detach(), 2 * x.detach())))
    assert not torch.allclose(held, model.weight.T, atol=0.01)
    torch.testing.assert_close(x.grad, X[:16, :4] @ held.T)
    torch.testing.assert_close(model.weight.grad, X[:16, :4].T)
    torch.testing.assert_close(dual.tangent, 2 * dual.primal)


@pytest.mark.slow
def test_a_compiled_model_meets_the_same_chips_inside_and_none_outside():
    model = small()
    compiled, exact, seen = torch.compile(model, backend="eager"), model(X), []
    assert torch.equal(compiled(X), exact)
    for each in (model, compiled):
        with sim.nn.training(model, crossbar={"variation": 0.1}, seed=0):
            seen.append([each(X) for _ in range(3)])
    torch.testing.assert_close(*seen)
    assert torch.equal(compiled(X), exact)
