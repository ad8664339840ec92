"""Convolutions of one to three axes, plain and transposed."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from sim.nn.layers.base import AnalogLayer, ChipFactory
from sim.nn.layers.tools import refuse_export
from sim.nn.names import label

# Patches are many times the size of their image, so a large batch is taken in parts.
_MOST_ENTRIES = 2**24


class _Convolution(AnalogLayer):
    """Base class of plain and transposed convolutions on chips.

    `convert` copies in the stride, the padding and the original layer's other settings.
    """

    in_channels: int
    out_channels: int
    kernel_size: tuple[int, ...]
    stride: tuple[int, ...]
    dilation: tuple[int, ...]
    padding: Any

    def __init__(self, source: Any, build: ChipFactory) -> None:
        super().__init__(source.weight, source.bias, source.groups, build)

    @abstractmethod
    def _convolved(self, images: Tensor, *settings: Any) -> Tensor:
        """The convolution of images that are batch × channels × positions, with no bias."""

    def _in_parts(self, input: Tensor, *settings: Any) -> Tensor:
        refuse_export(input)
        axes = len(self.kernel_size)
        if input.dim() <= axes or input.shape[-axes - 1] != self.in_channels:
            raise ValueError(
                f"{label(self.name)} takes {self.in_channels} channels, and then {axes} axes, "
                f"not the shape {tuple(input.shape)}"
            )
        images = input.reshape(-1, *input.shape[-axes - 1 :])
        each = math.prod(images.shape[1:]) * math.prod(self.kernel_size)
        parts = images.split(max(1, _MOST_ENTRIES // max(each, 1)))
        outputs = torch.cat([self._convolved(part, *settings).contiguous() for part in parts])
        if self.bias is not None:
            outputs = outputs + self.bias.reshape(-1, *[1] * axes).to(outputs.dtype)
        return outputs.reshape(*input.shape[: -axes - 1], *outputs.shape[1:])


class AnalogConv(_Convolution):
    """A convolution on chips. Each patch of the input is one read."""

    def __init__(self, source: Any, build: ChipFactory) -> None:
        super().__init__(source, build)
        self._pads = source._reversed_padding_repeated_twice  # It has "same" worked out.
        self._pad_mode = "constant" if source.padding_mode == "zeros" else source.padding_mode

    def forward(self, input: Tensor) -> Tensor:
        return self._in_parts(input)

    def _convolved(self, images: Tensor, *settings: Any) -> Tensor:
        padded = functional.pad(images, self._pads, self._pad_mode)
        for length, size, dilation in zip(
            padded.shape[2:], self.kernel_size, self.dilation, strict=True
        ):
            if dilation * (size - 1) + 1 > length:
                raise RuntimeError(f"the kernel of {label(self.name)} is larger than its input")
        return self._products(patches_of(self, padded).flatten(padded.dim() - 1)).movedim(-1, 1)


class AnalogConvTranspose(_Convolution):
    """A transposed convolution on chips.

    Each position of the input is one read, which gives a patch. Patches are added up digitally.
    """

    output_padding: tuple[int, ...]
    has_inputs_first = True

    def forward(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        return self._in_parts(input, *extra_padding(self, input, output_size))

    def _convolved(self, images: Tensor, *extra: Any) -> Tensor:
        return patches_added_up(self, self._products(images.movedim(1, -1)), extra)


def patches_of(layer: Any, padded: Tensor) -> Tensor:
    """Unfold padded images into a convolution's patches (im2col), without copying.

    The result has the shape batch × positions × channels × kernel.
    """
    patches = padded
    for axis, (size, stride, dilation) in enumerate(
        zip(layer.kernel_size, layer.stride, layer.dilation, strict=True)
    ):
        patches = patches.unfold(2 + axis, dilation * (size - 1) + 1, stride)[..., ::dilation]
    return patches.movedim(1, padded.dim() - 1)


def extra_padding(layer: Any, input: Tensor, output_size: list[int] | None) -> list[int]:
    """Return the output padding that a transposed convolution adds at the end of each axis."""
    work_out: Any = nn.ConvTranspose2d._output_padding
    sizes = (layer.stride, layer.padding, layer.kernel_size, len(layer.stride), layer.dilation)
    return list(work_out(layer, input, output_size, *sizes))


def patches_added_up(layer: Any, patches: Tensor, extra: Sequence[int]) -> Tensor:
    """Overlap-add `patches` (batch × positions × patch) into a transposed convolution's output.

    `extra` is the output padding of each axis.
    """
    places = patches.shape[1:-1]
    axes = range(len(layer.kernel_size))
    patches = patches.unflatten(-1, (layer.out_channels, *layer.kernel_size))
    patches = patches.movedim(1 + len(axes), 1)  # batch × channels × positions × kernel
    spans = [(places[a] - 1) * layer.stride[a] + 1 for a in axes]
    whole = [spans[a] + layer.dilation[a] * (layer.kernel_size[a] - 1) + extra[a] for a in axes]
    outputs = patches.new_zeros(len(patches), layer.out_channels, *whole)
    offsets: Any = itertools.product(*map(range, layer.kernel_size))
    for offset in offsets:
        starts = [offset[a] * layer.dilation[a] for a in axes]
        window: Any = [slice(starts[a], starts[a] + spans[a], layer.stride[a]) for a in axes]
        outputs[..., *window] += patches[..., *offset]
    kept: Any = [slice(layer.padding[a], whole[a] - layer.padding[a]) for a in axes]
    return outputs[..., *kept]
