"""The syndromes of a batch of words, as the compiled decoders form them."""

import math
from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from ecc.arrays import Floats
from ecc.jit import vector_kernel

# Syndromes are formed in groups of this size, so that they are still in cache when decoded.
_GROUP = 2048
_CACHE_LINE = 64
_KERNEL_TYPES = (np.dtype(np.float64), np.dtype(np.float32))


def padded(matrices: Floats) -> Floats:
    """A copy of the matrices, zero-padded to a multiple of 3 rows and of 8 columns.

    The kernels take three rows a pass, so at r = 3 they read a word only once. Each row of the copy
    starts on a cache line.
    """
    *stack, rows, n = matrices.shape
    shape = (*stack, rows + -rows % 3, n + -n % 8)
    memory = np.zeros(math.prod(shape) + _CACHE_LINE, matrices.dtype)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    copy = memory[start : start + math.prod(shape)].reshape(shape)
    copy[..., :rows, :n] = matrices
    return copy


def in_groups(words: Floats, H: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield a slice for each group of the words, with the group's syndromes under a padded H.

    The array of syndromes is reused for the next group, and may be longer than the last group.
    """
    syndromes = np.empty((min(_GROUP, len(words)), len(H)))
    for start in range(0, len(words), _GROUP):
        group = slice(start, start + _GROUP)
        form_syndromes(words[group], H, syndromes)
        yield group, syndromes


@vector_kernel
def form_syndromes(words: Floats, H: Floats, out: Floats) -> None:
    """Write the syndromes of `words` to `out`.

    Four words and three rows are taken at a time, so each entry is loaded once for several
    products.
    """
    # The four words lie a quarter of the batch apart: neighbours would defeat CPU prefetching.
    apart = (len(words) + 3) // 4
    last = len(words) - 1
    for w in range(apart):
        x = w + apart if w + apart < last else last
        y = x + apart if x + apart < last else last
        z = y + apart if y + apart < last else last
        for row in range(0, len(H), 3):
            wa = wb = wc = xa = xb = xc = ya = yb = yc = za = zb = zc = 0.0  # Always float64.
            for j in range(words.shape[1]):
                a, b, c = H[row, j], H[row + 1, j], H[row + 2, j]
                wa, wb, wc = wa + a * words[w, j], wb + b * words[w, j], wc + c * words[w, j]
                xa, xb, xc = xa + a * words[x, j], xb + b * words[x, j], xc + c * words[x, j]
                ya, yb, yc = ya + a * words[y, j], yb + b * words[y, j], yc + c * words[y, j]
                za, zb, zc = za + a * words[z, j], zb + b * words[z, j], zc + c * words[z, j]
            out[w, row], out[w, row + 1], out[w, row + 2] = wa, wb, wc
            out[x, row], out[x, row + 1], out[x, row + 2] = xa, xb, xc
            out[y, row], out[y, row + 1], out[y, row + 2] = ya, yb, yc
            out[z, row], out[z, row + 1], out[z, row + 2] = za, zb, zc


@vector_kernel
def syndrome_of_one(word: Floats, H: Floats) -> Floats:
    """The syndrome of a single word under a padded H, as a batch of one."""
    batch = np.empty((1, len(word)))
    for j in range(len(word)):
        batch[0, j] = word[j]
    syndromes = np.empty((1, len(H)))
    form_syndromes(batch, H, syndromes)
    return syndromes


@vector_kernel
def is_short(word: Floats, H: Floats, radius: float) -> bool:
    """Whether a single word's syndrome under a padded H is shorter than `radius`."""
    squares = 0.0
    for entry in syndrome_of_one(word, H)[0]:
        squares += entry * entry
    return squares < radius * radius


def is_one_word(words: Any, n: int) -> TypeGuard[Floats]:
    """Whether this is a single word that a kernel can take as it is.

    For one word, the general checks would cost several times the decoding.
    """
    return type(words) is np.ndarray and words.shape == (n,) and words.dtype in _KERNEL_TYPES
