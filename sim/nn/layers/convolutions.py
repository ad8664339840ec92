"""Convolutions of one to three axes, plain and transposed."""

import itertools
import math
from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from sim.nn.layers.base import AnalogLayer, ChipFactory
from sim.nn.names import label

# Patches are many times the size of their image, so a large batch is taken in parts.
_MOST_ENTRIES = 2**24


class _Convolution(AnalogLayer):
    """What plain and transposed convolutions share. `convert` copies the source's settings."""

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
        """For batch × channels × places, with no bias."""

    def _in_parts(self, input: Tensor, *settings: Any) -> Tensor:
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
            outputs = outputs + self.bias.reshape(-1, *[1] * axes)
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
        axes, patches = len(self.kernel_size), functional.pad(images, self._pads, self._pad_mode)
        for axis, (size, stride, dilation) in enumerate(
            zip(self.kernel_size, self.stride, self.dilation, strict=True)
        ):
            span = dilation * (size - 1) + 1
            if span > patches.shape[2 + axis]:
                raise RuntimeError(f"the kernel of {label(self.name)} is larger than its input")
            patches = patches.unfold(2 + axis, span, stride)[..., ::dilation]
        # batch × channels × places × kernel → batch × places × (channels and kernel)
        return self._products(patches.movedim(1, 1 + axes).flatten(1 + axes)).movedim(-1, 1)


class AnalogConvTranspose(_Convolution):
    """A transposed convolution on chips.

    Each place of the input is one read, which gives a patch. Patches are added up digitally.
    """

    output_padding: tuple[int, ...]

    def forward(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        work_out: Any = nn.ConvTranspose2d._output_padding
        sizes = (self.stride, self.padding, self.kernel_size, len(self.stride), self.dilation)
        return self._in_parts(input, *work_out(self, input, output_size, *sizes))

    def _convolved(self, images: Tensor, *extra_padding: Any) -> Tensor:
        places, axes = images.shape[2:], range(len(self.kernel_size))
        patches = self._products(images.movedim(1, -1))
        patches = patches.unflatten(-1, (self.out_channels, *self.kernel_size))
        patches = patches.movedim(1 + len(axes), 1)  # batch × channels × places × kernel
        spans = [(places[a] - 1) * self.stride[a] + 1 for a in axes]
        whole = [
            spans[a] + self.dilation[a] * (self.kernel_size[a] - 1) + extra_padding[a] for a in axes
        ]
        outputs = patches.new_zeros(len(images), self.out_channels, *whole)
        for offset in itertools.product(*map(range, self.kernel_size)):
            starts = [offset[a] * self.dilation[a] for a in axes]
            window = [slice(starts[a], starts[a] + spans[a], self.stride[a]) for a in axes]
            outputs[..., *window] += patches[..., *offset]
        kept: Tensor = outputs[
            ..., *(slice(self.padding[a], whole[a] - self.padding[a]) for a in axes)
        ]
        return kept

    def _matrices(self, weight: Tensor, groups: int) -> Tensor:
        return weight.reshape(groups, len(weight) // groups, -1)
