"""Reference implementations of the compiled decoders, in NumPy that reads like their formulas.

Each is called its decoder's twin. Tests compare the kernels with the twins, and the `latency`
experiment times them side by side. A twin takes one finite word or a batch. Like its kernel, it
declares a word with a short syndrome clean without a search.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ecc.arrays import Floats, Integers, unit_columns
from ecc.decoders.base import CLEAN, Decoder, rounding_margin
from ecc.decoders.d1 import D1Decoder
from ecc.decoders.pairwise import PairwiseDecoder
from ecc.decoders.statistical import StatisticalDecoder

Twin = Callable[[Floats], Any]
# Words are searched in blocks of this size, which keeps their scores in cache.
_BLOCK = 256


def numpy_twin(decoder: Decoder) -> Twin | None:
    """The function that does what `decoder.locate` does, or None if this decoder has no twin."""
    H = decoder.syndrome_matrix
    # A subclass may decode in another way, so the type must match exactly.
    if type(decoder) is D1Decoder or type(decoder) is StatisticalDecoder:
        search = partial(_largest_score, unit_columns(H), decoder.theta)
        return partial(_locate, H, decoder.theta, search)
    if type(decoder) is PairwiseDecoder:
        search = partial(_pairwise, unit_columns(H), decoder.table.vectors)
        return partial(_locate, H, decoder.table.radius, search)
    return None


def _locate(H: Floats, radius: float, search: Callable[..., Integers], words: Floats) -> Any:
    syndromes = words @ H.T
    if words.ndim == 1:
        is_short = syndromes @ syndromes < radius**2
        return CLEAN if is_short else search(syndromes[None], words.dtype)[0]
    named = np.full(len(words), CLEAN)
    suspects = np.flatnonzero(np.einsum("wr,wr->w", syndromes, syndromes) >= radius**2)
    for start in range(0, len(suspects), _BLOCK):
        block = suspects[start : start + _BLOCK]
        named[block] = search(syndromes[block], words.dtype)
    return named


def _largest_score(directions: Floats, theta: float, syndromes: Floats, dtype: Any) -> Integers:
    scores = np.abs(syndromes @ directions)
    best = scores.argmax(axis=1)
    return np.where(scores[np.arange(len(best)), best] > theta, best, CLEAN)


def _pairwise(directions: Floats, vectors: Floats, syndromes: Floats, dtype: Any) -> Integers:
    limit = 1 + rounding_margin(dtype)

    def not_ruled_out(syndromes: Floats, columns: Integers) -> Any:
        """For each word, the columns that the tests of its given column do not rule out."""
        return np.abs(syndromes[:, None] @ vectors[columns])[:, 0] <= limit

    first = np.abs(syndromes @ directions).argmax(axis=1)
    left_by_first = not_ruled_out(syndromes, first)
    # A column never rules itself out, so it wins if it is the only one left.
    named = np.where(left_by_first.sum(axis=1) == 1, first, CLEAN)
    undecided = np.flatnonzero(named == CLEAN)
    for word in undecided:
        rivals = np.flatnonzero(left_by_first[word])
        winners = rivals[not_ruled_out(syndromes[word, None], rivals).sum(axis=1) == 1]
        named[word] = winners[0] if len(winners) else CLEAN
    return named
