"""Detect whether a layer's weight has changed since it was programmed on chips.

PyTorch's version counter misses an edit through `.data`, so the values themselves are checked.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ecc.jit import kernel


class Stamp:
    """A fingerprint of a weight tensor, which detects edits but tolerates casts to 16 bits."""

    def __init__(self, weight: Tensor, *, is_exact: bool = True) -> None:
        """Record the checksums of `weight`. Pass `is_exact=False` if a cast has rounded it."""
        weight = weight.detach()
        half, brain = weight.half(), weight.bfloat16()
        casts = weight, half, brain, half.bfloat16(), brain.half()
        self._checksums = [checksum(each) for each in casts]
        self._is_exact = is_exact

    def is_exactly(self, weight: Tensor) -> bool:
        return self._is_exact and checksum(weight) == self._checksums[0]

    def fits(self, weight: Tensor) -> bool:
        return checksum(weight) in self._checksums


def checksum(tensor: Tensor) -> tuple[tuple[int, ...], int]:
    """A tensor's shape, and a hash of all its values."""
    values = tensor.detach().to("cpu", torch.float32).contiguous().numpy()
    return values.shape, _mixed_sum(values.reshape(-1).view(np.uint32))


@kernel
def _mixed_sum(words: NDArray[np.uint32]) -> int:
    """Hash an array of 32-bit words, so that a reordering or a flipped sign changes the hash."""
    total = np.uint64(0)
    for place in range(len(words)):
        mixed = np.uint64(np.uint32(words[place] ^ np.uint32(place * 0x9E37_79B1)))
        total += mixed * mixed
    return int(total)
