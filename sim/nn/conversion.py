"""Copy a model, with chips in place of its layers."""

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

from torch import Tensor, nn
from torch.nn.utils import parametrize
from torch.nn.utils.prune import BasePruningMethod
from torch.nn.utils.spectral_norm import SpectralNorm
from torch.nn.utils.weight_norm import WeightNorm

import ecc
from crossbar import CrossbarConfig
from ecc.arrays import Floats
from sim.accelerator import Accelerator, ChipCodeConfig, ChipDecoderConfig, HardwareConfig
from sim.accelerator.settings.faults import FaultSections
from sim.accelerator.settings.layout import USUAL_TILE
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.settings.sections import SectionMapping
from sim.accelerator.settings.spec import ChipSpec, placing_stray_keywords
from sim.errors import advising_once
from sim.nn.coverage import note_choice
from sim.nn.layers.base import CHIP_STATE, AnalogLayer
from sim.nn.layers.kinds import analog_kind, class_on_chips, open_up
from sim.nn.layers.tools import refuse_resizing
from sim.nn.names import about_layer, matching
from sim.nn.sections import ByLayer, specs_by_name
from sim.progress import following, in_parts

# Calibrating a tile takes memory with the square of its rows, and time with their cube.
_TALLEST_TILE = 8192
_KEPT_ATTRIBUTES = (
    "_modules",
    "_non_persistent_buffers_set",
    "_forward_hooks",
    "_forward_hooks_with_kwargs",
    "_forward_hooks_always_called",
    "_forward_pre_hooks",
    "_forward_pre_hooks_with_kwargs",
    "_backward_hooks",
    "_backward_pre_hooks",
    "_is_full_backward_hook",
)


@advising_once()
@placing_stray_keywords
def convert(
    model: nn.Module,
    *,
    code: ChipCodeConfig | SectionMapping | str | ecc.Code | None = None,
    decoder: ChipDecoderConfig | SectionMapping | None = None,
    crossbar: HardwareConfig | CrossbarConfig | SectionMapping | None = None,
    faults: FaultSections | None = None,
    scrub: ScrubConfig | SectionMapping | None = None,
    seed: int = 0,
    layers: Sequence[str] | str | None = None,
    exclude: Sequence[str] | str = (),
    by_layer: ByLayer | None = None,
    progress: bool = True,
) -> nn.Module:
    """A copy of `model` whose linear, convolutional, attention and recurrent layers run on chips.

    `report` lists the layers that stayed digital.

    - `model`: the floating-point model, which is not changed.
    - `code`, `decoder`, `crossbar`, `scrub`: every chip's sections, as for `Accelerator`.
    - `faults`: the faults that each chip is born with, unless they say `born: false`.
    - `seed`: each layer's seed comes from this and from the layer's name.
    - `layers`: the layers to convert, as names from `named_modules()` or as patterns such as
      "encoder.*.fc1". A name covers all the modules inside it. None converts every layer.
    - `exclude`: names or patterns of layers that stay digital.
    - `by_layer`: maps names or patterns to the sections that differ in those layers.
    - `progress`: whether to show the progress of a long conversion.

    The weights on chips are frozen, and no longer shared with a digital layer. A weight that was
    pruned or normalised becomes a plain `weight`. Each group of a convolution is a chip of its own.

    >>> import torch
    >>> model, inputs = nn.Linear(3, 2), torch.ones(3)
    >>> torch.allclose(convert(model, progress=False)(inputs), model(inputs), atol=1e-6)
    True
    """
    converted = opened_copy(model)
    usual = ChipSpec.of(code, decoder, crossbar, faults, scrub)
    modules = dict(converted.named_modules(remove_duplicate=False))
    chosen, specs = chosen_layers(modules, usual, layers, exclude, by_layer)
    sizes = [cast(Tensor, converted.get_submodule(name).weight).numel() for name in specs]
    with following("Programming", progress):
        for name in in_parts(specs, sizes):
            with about_layer(name):
                build = partial(_chip, specs[name], f"{seed}/{name}")
                _put_on_chips(converted.get_submodule(name), name, build)
    for module in converted.modules():
        if isinstance(module, nn.TransformerEncoderLayer):
            module.activation_relu_or_gelu = 0  # Its fused path would bypass the chips.
    note_choice(converted, chosen)
    refuse_resizing(converted, AnalogLayer)
    converted._register_load_state_dict_pre_hook(_check_before_loading, with_module=True)
    return converted


def chosen_layers(
    modules: Mapping[str, nn.Module],
    usual: ChipSpec,
    layers: Sequence[str] | str | None,
    exclude: Sequence[str] | str,
    by_layer: ByLayer | None,
) -> tuple[set[str], dict[str, ChipSpec]]:
    """Select the layers to convert. Return their names, and their chips' settings by name.

    `usual` has the model-wide settings, and the last three arguments are as for `convert`. Only
    modules that can run on chips get settings, and a shared module only under its first name.
    """
    names = list(modules)
    chosen = set(names) if layers is None else matching(names, layers)
    chosen -= matching(names, exclude)
    first_names: dict[nn.Module, str] = {}
    for name, module in modules.items():
        first_names.setdefault(module, name)
    on_chips = [
        name for module, name in first_names.items() if name in chosen and analog_kind(module)
    ]
    return chosen, specs_by_name(names, on_chips, usual, by_layer)


def opened_copy(model: nn.Module) -> nn.Module:
    """Copy the model, splitting attention and recurrent layers into one submodule per matrix."""
    if not isinstance(model, nn.Module):
        raise TypeError(f"convert takes a torch.nn.Module, not {type(model).__name__}")
    if any(isinstance(module, AnalogLayer) for module in model.modules()):
        raise ValueError("this model is already on chips: convert the float model instead")
    copied = _copied(model)
    for module in list(copied.modules()):
        if isinstance(module, nn.RNNBase | nn.RNNCellBase | nn.MultiheadAttention):
            settle_weights(module)
        open_up(module)
    return copied


def layer_names(model: nn.Module) -> list[str]:
    """Return the names of all the model's modules, listing a shared module under every name."""
    return [name for name, _ in model.named_modules(remove_duplicate=False)]


def born_by_default(spec: ChipSpec) -> ChipSpec:
    """Return `spec` with its permanent faults marked as manufacturing defects (`born: true`).

    A fault for which the user has set `born` is left as it is.
    """
    return spec.with_faults(
        part
        if "born" in part.model_fields_set
        else part.model_copy(update={"born": part.kind != "transient"})
        for part in spec.faults
    )


def _chip(spec: ChipSpec, layer_seed: str, group: int, weights: Floats) -> Accelerator:
    if spec.crossbar.rows is None and len(weights) > _TALLEST_TILE:
        spec = replace(spec, crossbar=spec.crossbar.model_copy(update={"rows": USUAL_TILE}))
    seed = int.from_bytes(hashlib.sha256(f"{layer_seed}/{group}".encode()).digest()[:8])
    return Accelerator(weights, **vars(born_by_default(spec)), seed=seed)


def settle_weights(module: Any) -> None:
    """Replace each parametrized weight of `module`, in place, by a plain parameter of equal value.

    PyTorch's `remove_parametrizations` would also change the model that `module` was copied from.
    """
    if parametrize.is_parametrized(module):
        weights = {key: getattr(module, key).detach() for key in module.parametrizations}
        module.__class__ = parametrize.type_before_parametrizations(module)
        del module.parametrizations
        module._load_state_dict_pre_hooks.clear()  # They would rename keys for it.
        for key, weight in weights.items():
            setattr(module, key, nn.Parameter(weight))


def _put_on_chips(module: nn.Module, name: str, build: Callable[..., Accelerator]) -> None:
    """Turn a module into its analog layer in place, keeping its hooks and its attributes.

    Replacing it would not do, since a model may also hold it in a plain list.
    """
    kind = analog_kind(module)
    assert kind
    settle_weights(module)
    layer = kind(module, build).train(module.training)
    layer.name = name
    for key, value in vars(module).items():
        if key in _KEPT_ATTRIBUTES or not (key.startswith("_") or hasattr(layer, key)):
            vars(layer)[key] = value
    for table in ("_parameters", "_buffers"):
        others = vars(module)[table].items()
        vars(layer)[table] |= {k: v for k, v in others if k.split("_")[0] not in ("weight", "bias")}
    module.__class__, module.__dict__ = class_on_chips(type(layer), module), vars(layer)
    cast(AnalogLayer, module).enrol()


def _check_before_loading(
    model: nn.Module, state: Any, prefix: str, metadata: Any, strict: bool, missing: Any, *_: Any
) -> None:
    """A `load_state_dict` pre-hook that rejects a mismatched checkpoint before any layer changes.

    A floating-point checkpoint has no saved chip states. A checkpoint with the chip state of any
    layer must have that of every analog layer.
    """
    has_chips = any(key.startswith(prefix) and key.endswith(CHIP_STATE) for key in state)
    for name, module in model.named_modules():
        if isinstance(module, AnalogLayer):
            layer_prefix = f"{prefix}{name}." if name else prefix
            key = layer_prefix + CHIP_STATE
            module.check_loading(state.get(key), module.weight_in(state, layer_prefix))
            if has_chips and key not in state:
                missing.append(key)


def _copied(model: nn.Module) -> nn.Module:
    """A deep copy, in which pruning, weight norm and spectral norm are applied once and removed."""
    derived = {
        id(value): value.detach().clone()
        for module in model.modules()
        for value in (*vars(module).values(), *vars(module).get("_flat_weights", ()))
        if isinstance(value, Tensor) and not value.is_leaf  # deepcopy refuses these.
    }
    copied = copy.deepcopy(model, derived)
    for module in copied.modules():
        for key, hook in list(module._forward_pre_hooks.items()):
            if isinstance(hook, BasePruningMethod | SpectralNorm | WeightNorm):
                hook(module, None)
                del module._forward_pre_hooks[key]
    return copied
