"""Warn of the matrix products that bypass the simulated hardware in training."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import CodeType
from typing import Any

import torch
from torch import nn
from torch.nn.utils import parametrize

from sim.nn.coverage import multiplying_directly, warn_left_digital
from sim.nn.layers.kinds import DIRECT, LOOKUP, NOT_CHOSEN, analog_kind, why_digital
from sim.nn.layers.projections import Opened
from sim.nn.product_watch import ProductWatch

# Models from these libraries compute only in `forward`. Their other methods initialise, resize, tie
# and load weights.
_LIBRARIES = ("torch.", "transformers.")


class Bypasses:
    """Warns of matrix products that bypass the simulated hardware in hardware-aware training."""

    def __init__(
        self, model: nn.Module, chosen: set[str], views: Mapping[nn.Module, Opened]
    ) -> None:
        self._model = model
        self._is_watching = False
        self._known_direct: set[nn.Module] = set()
        self._at_start = dict(model.named_modules())
        self._chosen = {name: each for name, each in model.named_modules() if name in chosen}
        # A parametrisation's modules are part of their layer's weight, and get no warning of their
        # own.
        parts_of_weights = {
            part
            for module in model.modules()
            if parametrize.is_parametrized(module) and (module in views or analog_kind(module))
            for part in module.get_submodule("parametrizations").modules()
        }
        #: For each module whose matrix stays digital, the reason.
        self._reasons = {
            module: reason
            for name, module in model.named_modules()
            if (reason := why_digital(module)) not in (None, LOOKUP)
            and not (name in chosen and reason == NOT_CHOSEN)
            and module not in views
            and module not in parts_of_weights
        }
        self._warn(self._reasons)

    def watching_first_calls(
        self, module: nn.Module, method: Callable[..., Any]
    ) -> Callable[..., Any]:
        """Wrap `method` so that it is checked for matrix products that bypass the simulated chips.

        The check is slow, so it runs only until one call has succeeded. It runs once in training
        mode and once in evaluation mode, since the method may take a different path in each.
        """
        watched_modes: set[bool] = set()

        def watched(*args: Any, **kwargs: Any) -> Any:
            mode = module.training
            with self._watching():
                outputs = method(*args, **kwargs)
            watched_modes.add(mode)
            return outputs

        uncompiled = torch.compiler.disable(watched)

        def either(*args: Any, **kwargs: Any) -> Any:
            return (method if module.training in watched_modes else uncompiled)(*args, **kwargs)

        return either

    def watched_methods(self, module: nn.Module) -> dict[str, Callable[..., Any]]:
        """Return checked wrappers, by name, of the module's methods that might bypass the chips.

        The wrappers warn of weights that are multiplied outside their layer. Only methods that
        mention a weight, and steps such as Lightning's `training_step`, are wrapped. Wrapping every
        method would slow down a `fit` or a `generate` from start to end.
        """
        if module is not self._model and not any(module.children()):
            return {}
        names = {
            name
            for kind in type(module).__mro__
            if not kind.__module__.startswith(_LIBRARIES)
            for name, function in vars(kind).items()
            if inspect.isfunction(function)
            and not name.startswith("__")
            and (name.endswith("_step") or _names_a_weight(inspect.unwrap(function)))
        }
        return {
            name: self.watching_first_calls(module, getattr(module, name))
            for name in names
            if inspect.isfunction(inspect.getattr_static(module, name)) and name not in vars(module)
        }

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """A context that warns, once per layer, of weights multiplied outside their layer."""
        if self._is_watching:  # One watched method has called another.
            yield
            return
        self._is_watching = True
        try:
            with ProductWatch(self._model) as watch:
                yield
        finally:
            self._is_watching = False
        direct = multiplying_directly(watch, self._reasons.__contains__) - self._known_direct
        self._known_direct |= direct
        self._warn(dict.fromkeys(direct, DIRECT))

    def warn_of_new_layers(self) -> None:
        """Warn of layers that were added during training, unless they replace an excluded one."""
        known = set(self._at_start.values())
        not_chosen = self._at_start.keys() - self._chosen.keys()
        new = [
            name
            for name, module in self._model.named_modules()
            if module not in known and name not in not_chosen and why_digital(module) == NOT_CHOSEN
        ]
        warn_left_digital(dict.fromkeys(new, "added inside `training`"), stacklevel=1)

    def _warn(self, reasons: Mapping[nn.Module, str | None]) -> None:
        left = {name: reasons[each] for name, each in self._chosen.items() if each in reasons}
        warn_left_digital(left, stacklevel=1)


def _names_a_weight(function: Any) -> bool:
    """Whether a function's code has a name such as `weight`, `in_proj_weight` or `weight_hh_l0`."""
    codes = [function.__code__] if inspect.isfunction(function) else []
    for code in codes:
        if any("weight" in name.split("_") for name in code.co_names):
            return True
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    return False
