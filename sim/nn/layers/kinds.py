"""Map PyTorch modules to their analog layer classes, or give the reason they stay digital."""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import nn

from sim.nn.layers import recurrent
from sim.nn.layers.attention import AnalogAttention
from sim.nn.layers.base import AnalogConv1D, AnalogLayer, AnalogLinear, ChipFactory
from sim.nn.layers.convolutions import AnalogConv, AnalogConvTranspose
from sim.nn.layers.projections import AnalogProjection, Opened, Projection

NOT_CHOSEN = "not chosen"
LOOKUP = "a lookup, not a product"
DIRECT = "the model multiplies by its weight directly"
_LAYERS: dict[type[nn.Module], Callable[[Any, ChipFactory], AnalogLayer]] = {
    nn.Linear: AnalogLinear,
    Projection: AnalogProjection,
    **dict.fromkeys((nn.Conv1d, nn.Conv2d, nn.Conv3d), AnalogConv),
    **dict.fromkeys(
        (nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d), AnalogConvTranspose
    ),
}
_OPENED: dict[type[nn.Module], type[Opened]] = {
    nn.MultiheadAttention: AnalogAttention,
    nn.RNN: recurrent.AnalogRNN,
    nn.LSTM: recurrent.AnalogLSTM,
    nn.GRU: recurrent.AnalogGRU,
    nn.RNNCell: recurrent.AnalogRNNCell,
    nn.LSTMCell: recurrent.AnalogLSTMCell,
    nn.GRUCell: recurrent.AnalogGRUCell,
}


def open_up(module: nn.Module) -> None:
    """Give an attention or recurrent module one submodule per weight matrix, in place."""
    if kind := _plain_kind(module, _OPENED):
        mixed: Any = _OPENED[kind]
        own: Any = type(module)
        if own is not kind:  # A subclass keeps its further methods and properties.
            mixed = _mixture(mixed, own, own.__name__)
        mixed.open(module)


def opened_view(module: nn.Module) -> Opened | None:
    """Return a proxy of an attention or recurrent module, with one submodule per weight matrix.

    The module itself is unchanged. Return None for any other kind of module.
    """
    if not (kind := _plain_kind(module, _OPENED)):
        return None
    opened: Any = _OPENED[kind]
    view: Opened = _mixture(_View, opened, kind.__name__)(module)
    return view


class _View:
    """A proxy of an attention or recurrent module, with one submodule per weight matrix.

    Weights, settings and all other attributes are read from the original module.
    """

    def __init__(self: Any, module: nn.Module) -> None:
        vars(self).update(_viewed=module, _modules={})
        for name, source in self.sources().items():
            self._modules[name] = Projection(source._replace(owner=module))

    def __getattr__(self, name: str) -> Any:
        return self._modules[name] if name in self._modules else getattr(self._viewed, name)


def class_on_chips(ours: Any, module: nn.Module) -> Any:
    """Return a subclass of both the analog class `ours` and the module's PyTorch class.

    Libraries such as PEFT then still recognise the converted layer by its type.
    """
    theirs: Any = _plain_kind(module, _LAYERS) or type(module)
    return ours if theirs is Projection else _mixture(ours, theirs, ours.__name__)


@cache
def _mixture(ours: Any, theirs: Any, name: str) -> Any:
    def pickled(self: Any, protocol: int) -> tuple[Any, ...]:
        return _blank, (ours, theirs, name), self.__getstate__()

    return type(name, (ours, theirs), {"__reduce_ex__": pickled})


def _blank(ours: Any, theirs: Any, name: str | None = None) -> Any:
    return object.__new__(_mixture(ours, theirs, name or theirs.__name__))


def analog_kind(module: nn.Module) -> Callable[[Any, ChipFactory], AnalogLayer] | None:
    """The class of the analog layer that can replace this module, if there is one."""
    if _is_lazy(module):
        return None
    if kind := _plain_kind(module, _LAYERS):
        return _LAYERS[kind]
    return AnalogConv1D if _is_conv1d_of_transformers(module) else None


def why_digital(module: nn.Module) -> str | None:
    """Return the reason why a module's weight matrix is not on a chip.

    Return None if the module is on a chip, or has no weight matrix.
    """
    if isinstance(module, AnalogLayer | Opened | nn.LayerNorm | nn.RMSNorm):
        return None
    if _is_lazy(module):
        return "it has no weights until it has run once"
    if analog_kind(module):
        return NOT_CHOSEN
    if isinstance(module, (*_LAYERS, *_OPENED)):
        return "it has a forward of its own"
    if isinstance(module, nn.Embedding | nn.EmbeddingBag):
        return LOOKUP
    # Class tokens, position tables and scales have axes of length 1, to be added or broadcast.
    if any(p.dim() > 1 and len(p) > 1 and p.numel() > len(p) for p in module.parameters(False)):
        return f"{type(module).__name__} is not supported"
    return None


def _is_lazy(module: nn.Module) -> bool:
    return any(map(nn.parameter.is_lazy, module.parameters(recurse=False)))


def _plain_kind(module: nn.Module, kinds: dict[type[nn.Module], Any]) -> type[nn.Module] | None:
    for kind in kinds:
        if isinstance(module, kind) and "forward" not in vars(module):
            methods = ("forward", "_conv_forward")
            if all(getattr(type(module), m, None) is getattr(kind, m, None) for m in methods):
                return kind
    return None


def _is_conv1d_of_transformers(module: Any) -> bool:
    """Return whether `module` is Hugging Face's `Conv1D`, without importing transformers."""
    weight, bias = getattr(module, "weight", None), getattr(module, "bias", None)
    if type(module).__name__ != "Conv1D" or not all(map(torch.is_tensor, (weight, bias))):
        return False
    weight = module.weight
    if weight.dim() != 2 or weight.shape[1] != getattr(module, "nf", None):
        return False
    if weight.is_meta:  # It has no values to try.
        return True
    probe = torch.arange(2 * len(weight)).cos().reshape(1, 2, -1).to(weight)
    with torch.no_grad():
        outputs = module.forward(probe)
        expected = probe @ weight + bias
    return bool(
        outputs.shape == expected.shape and (outputs - expected).norm() <= expected.norm() / 50
    )
