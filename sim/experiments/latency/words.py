"""The words on which a decoder is timed."""

import math

import numpy as np

import ecc
from ecc.arrays import Floats


def outlier_size(decoder: ecc.Decoder, over_guarantee: float) -> float:
    """Return the test outliers' size: `over_guarantee` times the decoder's guarantee Δ.

    If the decoder has no guarantee, 100·n² takes the place of Δ.
    """
    has_guarantee = math.isfinite(decoder.guarantee)
    return over_guarantee * (decoder.guarantee if has_guarantee else 100.0 * decoder.code.n**2)


def noisy_words(
    decoder: ecc.Decoder,
    count: int,
    outlier_share: float,
    over_guarantee: float = 2.0,
    *,
    whole: bool = False,
    seed: int = 0,
) -> Floats:
    """Return `count` random codewords plus uniform noise within δ = 1, some with one outlier.

    The fraction `outlier_share` has an outlier, of `over_guarantee` times the decoder's guarantee.
    With `whole`, the words are rounded to integers, and half of δ is left for that rounding.
    """
    code = decoder.code
    rng = np.random.default_rng(seed)
    noise = 0.5 if whole else 1.0
    words = code.encode(rng.standard_normal((count, code.k)))
    words += rng.uniform(-noise, noise, words.shape)
    hit = rng.choice(count, round(outlier_share * count), replace=False)
    columns = rng.integers(code.n, size=len(hit))
    words[hit, columns] += rng.choice([-1, 1], len(hit)) * outlier_size(decoder, over_guarantee)
    return np.rint(words) if whole else words
