"""Split a module with several weight matrices, such as attention, into a layer for each product.

The weights stay in the module, so its parameters and checkpoints match the floating-point model's.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from sim.nn.layers.base import CHIP_STATE, AnalogLayer, ChipFactory
from sim.nn.product_watch import unwatched


class Source(NamedTuple):
    """Locates one projection's weight and bias: the owning module, attribute names and rows."""

    owner: nn.Module
    weight: str
    bias: str | None = None
    weight_rows: slice = slice(None)
    bias_rows: slice = slice(None)


class _FromSource:
    source: Source

    @property
    def weight(self) -> Any:
        return getattr(self.source.owner, self.source.weight)[self.source.weight_rows]

    @property
    def bias(self) -> Any:
        whole = self.source.bias and getattr(self.source.owner, self.source.bias)
        return None if whole is None else whole[self.source.bias_rows]


class Projection(_FromSource, nn.Module):
    """One linear projection of an attention or recurrent module, computed digitally."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source = source

    def forward(self, input: Tensor) -> Tensor:
        with unwatched():
            return functional.linear(input, self.weight, self.bias)


class AnalogProjection(_FromSource, AnalogLayer):  # type: ignore[override]
    """One linear projection of an attention or recurrent module, computed on a chip.

    Its weight is still stored in the parent module.
    """

    def __init__(self, digital: Projection, build: ChipFactory) -> None:
        vars(self)["source"] = digital.source
        super().__init__(digital.weight, digital.bias, 1, build)

    def forward(self, input: Tensor) -> Tensor:
        return self.multiply(input)

    def weight_in(self, state_dict: Mapping[str, Tensor], prefix: str) -> Tensor | None:
        owners_prefix = prefix[: prefix.rfind(".", 0, -1) + 1]
        whole = state_dict.get(owners_prefix + self.source.weight)
        return None if whole is None else whole[self.source.weight_rows]

    def _hold(self, weight: Tensor, bias: Tensor | None) -> None:
        for name in filter(None, (self.source.weight, self.source.bias)):
            if isinstance(whole := getattr(self.source.owner, name), nn.Parameter):
                whole.requires_grad_(False)


class Opened(nn.Module):
    """Base class of attention and recurrent modules with one submodule per weight matrix.

    `open` converts an ordinary PyTorch module to this class, in place.
    """

    def sources(self) -> dict[str, Source]:
        """Return where each projection's weight and bias are stored, by its submodule's name."""
        raise NotImplementedError

    @classmethod
    def open(cls, module: nn.Module) -> None:
        module.__class__ = cls
        assert isinstance(module, cls)
        for name, source in module.sources().items():
            module.add_module(name, Projection(source).train(module.training))

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *rest: Any, **options: Any
    ) -> None:
        sources = self.sources()
        _join_parts(state_dict, prefix, sources)
        for name in sources:
            if isinstance(layer := self.get_submodule(name), AnalogLayer):
                layer_prefix = f"{prefix}{name}."
                saved = state_dict.pop(layer_prefix + CHIP_STATE, None)
                layer.load_chips(saved, layer.weight_in(state_dict, layer_prefix))
        super()._load_from_state_dict(state_dict, prefix, *rest, **options)


def _join_parts(state_dict: dict[str, Any], prefix: str, sources: dict[str, Source]) -> None:
    """Upgrade a release 0.1.0 `state_dict` in place, by concatenating per-projection tensors.

    That release saved each projection's weight and bias under the projection's own name.
    """
    parts: dict[str, list[Tensor]] = {}
    for name, source in sources.items():
        for kind, key in (("weight", source.weight), ("bias", source.bias)):
            if (part := state_dict.pop(f"{prefix}{name}.{kind}", None)) is not None:
                parts.setdefault(f"{prefix}{key}", []).append(part)
    state_dict.update({key: torch.cat(each) for key, each in parts.items()})
