"""Copy a model, with chips in place of its layers."""

import copy
import fnmatch
import hashlib
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from torch import Tensor, nn
from torch.nn.utils.prune import BasePruningMethod
from torch.nn.utils.spectral_norm import SpectralNorm
from torch.nn.utils.weight_norm import WeightNorm

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.fault_settings import fault_sections
from sim.errors import advising_once, suggestion
from sim.nn.layers import AnalogAttention, AnalogConv, AnalogLayer, AnalogLinear

NOT_CHOSEN = "not chosen"
_CONVERTED = (nn.Linear, nn.Conv1d, nn.Conv2d)
_HOOKS = (
    "_forward_hooks",
    "_forward_hooks_with_kwargs",
    "_forward_pre_hooks",
    "_forward_pre_hooks_with_kwargs",
)


class DigitalLayerWarning(UserWarning):
    """A layer with a matrix of weights stays digital, although it was not excluded."""


@advising_once()
def convert(
    model: nn.Module,
    *,
    code: Any = None,
    decoder: Any = None,
    crossbar: Any = None,
    faults: Any = None,
    seed: int = 0,
    layers: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str = (),
) -> nn.Module:
    """A copy of `model` whose `Linear`, `Conv1d`, `Conv2d` and attention projections run on chips.

    `code`, `decoder` and `crossbar` are as for `Accelerator`. `layers` and `exclude` hold names
    from `named_modules()`, or patterns such as "encoder.*.fc1"; a name covers all inside it.
    `faults` are those that each chip is born with, unless they say `born: false`.
    Each layer's seed comes from `seed` and its own name. `report` lists what stayed digital.
    """
    if not isinstance(model, nn.Module):
        raise TypeError(f"convert takes a torch.nn.Module, not {type(model).__name__}")
    if any(isinstance(module, AnalogLayer) for module in model.modules()):
        raise ValueError("this model is already on chips: convert the float model instead")
    converted = _replaced(_copied(model), _opened_attention)
    names = [name for name, _ in converted.named_modules(remove_duplicate=False)]
    chosen = set(names) if layers is None else _matching(names, layers)
    chosen -= _matching(names, exclude)

    born = [
        part
        if "born" in part.model_fields_set
        else part.model_copy(update={"born": part.kind != "transient"})
        for part in fault_sections(faults)
    ]

    def build(name: str, group: int, weights: Floats) -> Accelerator:
        own_seed = int.from_bytes(hashlib.sha256(f"{seed}/{name}/{group}".encode()).digest()[:8])
        return Accelerator(
            weights, code=code, decoder=decoder, crossbar=crossbar, faults=born, seed=own_seed
        )

    def on_chips(name: str, module: nn.Module) -> nn.Module:
        if name not in chosen or why_digital(module) != NOT_CHOSEN:
            return module
        if isinstance(module, nn.Conv1d | nn.Conv2d):
            return AnalogConv(module, partial(build, name))
        assert isinstance(module, nn.Linear)
        return AnalogLinear(module.weight, module.bias, partial(build, name))

    converted = _replaced(converted, on_chips)
    left = []
    for name, module in converted.named_modules():
        # These fused paths read their children's weights, and would pass the chips by.
        if isinstance(module, nn.TransformerEncoder):
            module.use_nested_tensor = False
        if isinstance(module, nn.TransformerEncoderLayer):
            module.activation_relu_or_gelu = 0
        if name in chosen and (reason := why_digital(module)) and not _is_lookup(module):
            left.append(f"{name or 'the model'} ({reason})")
    if left:
        warnings.warn(f"left digital: {', '.join(left)}", DigitalLayerWarning, stacklevel=2)
    return converted


def why_digital(module: nn.Module) -> str | None:
    """Why a module with a matrix of its own is not on a chip. None for every other module."""
    if isinstance(module, AnalogLayer | AnalogAttention):
        return None
    if isinstance(module, nn.modules.lazy.LazyModuleMixin):
        return "it has no weights until it has run once"
    for kind in _CONVERTED:
        if isinstance(module, kind):
            return NOT_CHOSEN if _is_plain(module, kind) else "it has a forward of its own"
    if not any(parameter.dim() > 1 for parameter in module.parameters(recurse=False)):
        return None
    if _is_lookup(module):
        return "a lookup, not a product"
    return f"{type(module).__name__} is not supported"


def _copied(model: nn.Module) -> nn.Module:
    """A deep copy, in which a weight that a hook derives in each call is worked out once."""
    derived = {
        id(value): value.detach().clone()
        for module in model.modules()
        for value in vars(module).values()
        if isinstance(value, Tensor) and not value.is_leaf  # deepcopy refuses these.
    }
    copied = copy.deepcopy(model, derived)
    for module in copied.modules():
        for key, hook in list(module._forward_pre_hooks.items()):
            if isinstance(hook, BasePruningMethod | SpectralNorm | WeightNorm):
                hook(module, None)
                del module._forward_pre_hooks[key]
    return copied


def _is_lookup(module: nn.Module) -> bool:
    return isinstance(module, nn.Embedding | nn.EmbeddingBag)


def _is_plain(module: nn.Module, kind: type[nn.Module]) -> bool:
    return "forward" not in vars(module) and all(
        getattr(type(module), method, None) is getattr(kind, method, None)
        for method in ("forward", "_conv_forward")
    )


def _opened_attention(name: str, module: nn.Module) -> nn.Module:
    if isinstance(module, nn.MultiheadAttention) and _is_plain(module, nn.MultiheadAttention):
        return AnalogAttention(module)
    return module


def _replaced(model: nn.Module, replace: Callable[[str, nn.Module], nn.Module]) -> nn.Module:
    """A module that is used in several places is replaced once, and stays shared."""
    replacements: dict[nn.Module, nn.Module] = {}

    def visit(name: str, module: nn.Module) -> nn.Module:
        if module not in replacements:
            replacements[module] = new = replace(name, module)
            if new is not module:
                new.train(module.training)
                vars(new).update({hooks: getattr(module, hooks) for hooks in _HOOKS})
            else:
                for key, child in list(module._modules.items()):
                    if child is not None:
                        module._modules[key] = visit(f"{name}.{key}".lstrip("."), child)
        return replacements[module]

    return visit("", model)


def _matching(names: list[str], patterns: Sequence[str] | str) -> set[str]:
    matched = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        found = fnmatch.filter(names, pattern) + fnmatch.filter(names, f"{pattern}.*")
        if not found:
            raise ValueError(
                f"the model has no layer {pattern!r}. {suggestion(pattern, names)[:400]}"
            )
        matched.update(found)
    return matched
