"""A layer's reads as a custom PyTorch operator, which is opaque to torch.compile and torch.vmap."""

import itertools
import weakref
from typing import Any, Protocol

import torch
from torch import Tensor


class Reader(Protocol):
    def read(self, groups: Tensor, weight: Tensor) -> Tensor:
        """Multiply inputs on a layer's chips: (..., groups, inputs) → (..., groups, outputs)."""

    def read_alike(self, groups: Tensor, weight: Tensor) -> Tensor:
        """Multiply inputs on a layer's chips, with identical noise along the first axis."""


# An operator takes only tensors and numbers, so a layer is known by a number.
_readers: weakref.WeakValueDictionary[int, Reader] = weakref.WeakValueDictionary()
_handles = itertools.count()


def handle_for(reader: Reader) -> int:
    """Register a layer, and return the integer by which the custom operator `read` finds it."""
    _readers[handle := next(_handles)] = reader
    return handle


@torch.library.custom_op(
    "crossbar_ecc::read", mutates_args=(), tags=(torch.Tag.nondeterministic_seeded,)
)
def read(groups: Tensor, weight: Tensor, handle: int, outputs: int, alike: int) -> Tensor:
    """Multiply the inputs `groups` on the chips of the layer with this `handle`.

    This is a custom PyTorch operator with no gradient. Bit i of `alike` is set if all entries along
    axis i must get identical noise.
    """
    if not alike or not groups.numel():
        return _readers[handle].read(groups, weight)
    axes = [axis for axis in range(groups.dim()) if alike >> axis & 1]
    first = list(range(len(axes)))
    moved = groups.movedim(axes, first)
    sums = _readers[handle].read_alike(moved.flatten(0, first[-1]), weight)
    return sums.reshape(*moved.shape[:-1], outputs).movedim(first, axes).contiguous()


@read.register_fake
def _shape_alone(groups: Tensor, weight: Tensor, handle: int, outputs: int, alike: int) -> Tensor:
    return groups.new_empty((*groups.shape[:-1], outputs))


def _mapped(
    info: Any, axes: Any, groups: Tensor, weight: Tensor, handle: int, outputs: int, alike: int
) -> tuple[Tensor, int]:
    """The `torch.vmap` rule of the chip-read operator: treat the mapped axis as a batch axis."""
    if axes[1] is not None:
        raise RuntimeError("torch.vmap cannot map over weights on chips: convert each model alone")
    alike = alike << 1 | (info.randomness == "same")
    return read(groups.movedim(axes[0], 0), weight, handle, outputs, alike), 0


read.register_vmap(_mapped)
# So that the compiler keeps every read, and their order.
read.register_effect(torch._library.effects.EffectType.ORDERED)
