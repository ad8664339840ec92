"""Warn of the products that meet no hardware in training."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn
from torch.nn.utils import parametrize

from sim.nn.coverage import multiplying_directly, warn_left_digital
from sim.nn.layers.kinds import DIRECT, LOOKUP, NOT_CHOSEN, analog_kind, why_digital
from sim.nn.layers.projections import Opened
from sim.nn.product_watch import ProductWatch


class Bypasses:
    """Gives the warnings of `convert` about the products that meet no hardware."""

    def __init__(
        self, model: nn.Module, chosen: set[str], views: Mapping[nn.Module, Opened]
    ) -> None:
        self._model = model
        self._is_watched = False
        self._at_start = dict(model.named_modules())
        self._chosen = {name: each for name, each in model.named_modules() if name in chosen}
        # What a parametrisation holds meets the hardware, or does not, as its layer's weight.
        parts_of_weights = {
            part
            for module in model.modules()
            if parametrize.is_parametrized(module) and (module in views or analog_kind(module))
            for part in module.get_submodule("parametrizations").modules()
        }
        #: For each module whose matrix is not going to meet the hardware, the reason.
        self._reasons = {
            module: reason
            for name, module in model.named_modules()
            if (reason := why_digital(module)) not in (None, LOOKUP)
            and not (name in chosen and reason == NOT_CHOSEN)
            and module not in views
            and module not in parts_of_weights
        }
        self._warn(self._reasons)

    def watching_first_call(self, forward: Callable[..., Any]) -> Callable[..., Any]:
        """`forward`, which is watched until one call has ended well. Watching is slow."""

        def watched(*args: Any, **kwargs: Any) -> Any:
            with ProductWatch(self._model) as watch:
                outputs = forward(*args, **kwargs)
            self._is_watched = True
            direct = multiplying_directly(watch, self._reasons.__contains__)
            self._warn(dict.fromkeys(direct, DIRECT))
            return outputs

        uncompiled = torch.compiler.disable(watched)

        def either(*args: Any, **kwargs: Any) -> Any:
            return (forward if self._is_watched else uncompiled)(*args, **kwargs)

        return either

    def warn_of_new_layers(self) -> None:
        """Name the layers that were put in since the start, unless in place of one not chosen."""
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
