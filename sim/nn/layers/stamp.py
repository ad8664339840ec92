"""Tell whether a weight still is what its chips were programmed with.

PyTorch's version counter misses an edit through `.data`, so the values themselves are checked.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ecc.jit import kernel


class Stamp:
    """Checksums of a weight. A cast to another floating-point type does not count as an edit."""

    def __init__(self, weight: Tensor, *, is_exact: bool = True) -> None:
        """`is_exact` is false if a cast has already rounded `weight`."""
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
    """Each word is mixed with its place and squared, so that swaps and flips of sign show too."""
    total = np.uint64(0)
    for place in range(len(words)):
        mixed = np.uint64(np.uint32(words[place] ^ np.uint32(place * 0x9E37_79B1)))
        total += mixed * mixed
    return int(total)
