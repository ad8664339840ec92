"""Track which of a model's matrix products run on chips, by watching its forward passes."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import nn

from sim.nn.layers.base import AnalogLayer
from sim.nn.layers.kinds import DIRECT, LOOKUP, why_digital
from sim.nn.layers.projections import AnalogProjection
from sim.nn.product_watch import ProductWatch

# Attributes that are set on modules, so that they go wherever the model is copied to.
_MULTIPLIES = "_multiplies_digitally"
_EXCLUDED = "_is_excluded_from_chips"


class DigitalLayerWarning(UserWarning):
    """Warns that a layer with a weight matrix was not put on chips, though it was not excluded."""


def every_layer(model: nn.Module) -> dict[str, AnalogLayer]:
    """The layers that have chips, by name, even if the model bypasses them."""
    layers = {name: m for name, m in model.named_modules() if isinstance(m, AnalogLayer)}
    if not layers:
        raise ValueError("the model has no analog layer: pass the copy that convert returned")
    return layers


def analog_layers(model: nn.Module) -> dict[str, AnalogLayer]:
    """Return the model's layers that run on chips, by name.

    A layer is left out if the model never calls it and multiplies by its weight directly.
    """
    return {name: layer for name, layer in every_layer(model).items() if is_analog(layer)}


def is_analog(module: nn.Module) -> bool:
    """Whether the module has chips, and the model does not always bypass them."""
    return isinstance(module, AnalogLayer) and (module.was_called or not _multiplies(module))


def digital_reason(module: nn.Module) -> str | None:
    """Return the reason why the module's weight is multiplied digitally, or None if it is not."""
    reason = why_digital(module)
    return DIRECT if reason in (None, LOOKUP) and _multiplies(module) else reason


def note_choice(model: nn.Module, chosen: set[str]) -> None:
    """Record which layers were `chosen` for conversion, and warn of any that stayed digital.

    Also add hooks that check the model's first forward pass for products that bypass the chips.
    """
    for name, module in model.named_modules():
        if name not in chosen:
            vars(module)[_EXCLUDED] = True
    _warn(model, (m for m in model.modules() if why_digital(m) not in (None, LOOKUP)), 5)
    if not any(isinstance(module, AnalogLayer) for module in model.modules()):
        warnings.warn("no layer was put on chips", DigitalLayerWarning, stacklevel=4)
    first_pass = _FirstPass()
    model.register_forward_pre_hook(first_pass.begin)
    model.register_forward_hook(first_pass.end, always_call=True)


@contextmanager
def watched(model: nn.Module) -> Iterator[None]:
    """A context that watches forward passes, and warns of weights that are used digitally."""
    with ProductWatch(model) as watch:
        yield
    before = {module: digital_reason(module) for module in model.modules()}
    for module in multiplying_directly(watch, lambda m: why_digital(m) not in (None, LOOKUP)):
        vars(module)[_MULTIPLIES] = True
    _warn(model, (m for m, reason in before.items() if digital_reason(m) != reason), 1)


def multiplying_directly(
    watch: ProductWatch, is_known_digital: Callable[[nn.Module], bool]
) -> set[nn.Module]:
    """Return the modules whose weights `watch` saw multiplied outside their own layer.

    A weight is skipped if it is shared with a layer that is known to be digital, as an embedding
    table is with a tied output head.
    """
    unexplained = (holders for holders in watch.found if not any(map(is_known_digital, holders)))
    return {module for holders in unexplained for module in holders}


def warn_left_digital(reasons: Mapping[str, str | None], stacklevel: int) -> None:
    """Issue one `DigitalLayerWarning` that lists each layer in `reasons`, if there are any.

    `reasons` maps a layer's name to why it was not put on chips.
    """
    if left := [f"{name or 'the model'} ({reason})" for name, reason in reasons.items()]:
        warnings.warn(f"left digital: {', '.join(left)}", DigitalLayerWarning, stacklevel + 1)


def _multiplies(module: nn.Module) -> bool:
    owner = module.source.owner if isinstance(module, AnalogProjection) else module
    return _MULTIPLIES in vars(owner)


def _warn(model: nn.Module, modules: Iterable[nn.Module], stacklevel: int) -> None:
    digital = {module for module in modules if _EXCLUDED not in vars(module)}
    reasons = {name: digital_reason(m) for name, m in model.named_modules() if m in digital}
    warn_left_digital(reasons, stacklevel)


class _FirstPass:
    """Forward hooks that check a model's first successful pass for products that bypass chips.

    Later passes are not checked, because the check slows every operation.
    """

    def __init__(self) -> None:
        self._is_done = False
        self._open: ExitStack | None = None

    def begin(self, model: nn.Module, inputs: Any) -> None:
        if torch.compiler.is_compiling():  # The compiler intercepts the operations itself.
            return
        self._close()  # PyTorch calls no hook after Ctrl-C.
        if not self._is_done:
            self._open = ExitStack()
            self._open.enter_context(watched(model))

    def end(self, model: nn.Module, inputs: Any, output: Any) -> None:
        if torch.compiler.is_compiling():
            return
        self._is_done |= output is not None
        self._close()

    def _close(self) -> None:
        if stack := self._open:
            self._open = None
            stack.close()
