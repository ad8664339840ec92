"""Test vectors for a circuit's bench: words at full scale, at the threshold, and with ties."""

from collections.abc import Iterator

import numpy as np

import ecc
from ecc.arrays import Floats, Integers
from sim.circuit.plan import checks_of, row_limits

# A word is brought exactly to a target by steps of ±1 in this many of its columns.
_ADJUSTED = 32
_ATTEMPTS = 16


def ordinary_words(code: ecc.Code, half: int, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` random codewords that peak at `half` / 2, where the ADC's range is ±`half`."""
    words = code.encode(rng.uniform(-1, 1, (count, code.k)))
    words *= half / 2 / np.abs(words).max(axis=1, keepdims=True)
    return words


def trial_words(decoder: ecc.Decoder, word_bits: int, count: int, seed: int = 0) -> Integers:
    """`count` words with which to test a decoder's circuit.

    Up to a tenth of them lie exactly on a decision boundary between two verdicts.
    """
    rng = np.random.default_rng(seed)
    code = decoder.code
    half = 2 ** (word_bits - 1)
    shape = (count, code.n)
    H = checks_of(decoder)
    clean = ordinary_words(code, half, count, rng)
    reach = 2 * min(decoder.guarantee, half)
    outliers = rng.uniform(-reach, reach, shape) * (
        rng.random(shape).argsort(axis=1) < rng.integers(1, 3, (count, 1))
    )
    along = np.sign(rng.standard_normal((count, len(H))) * (rng.random((count, len(H))) < 0.6) @ H)
    kinds = [
        clean + decoder.delta * rng.uniform(-1, 1, shape),
        clean + outliers,
        clean + along * half * 2 ** rng.uniform(-word_bits, 0, (count, 1)),
        rng.uniform(-half, half, shape),
        half * along,  # These drive the accumulators to their extremes.
        half * rng.choice([-1, 1], shape),
    ]
    words = np.choose(rng.integers(len(kinds), size=(count, 1)), kinds)
    for index, word in zip(
        range(0, count, 10), _on_decision_boundaries(decoder, count // 10, rng), strict=False
    ):
        words[index] = word
    if isinstance(decoder, ecc.IntegerDecoder):
        edge = _around_the_quiet_limit(decoder, len(words[5::50]), rng)
        words[5::50] = edge
    return np.rint(words).clip(-half, half - 1).astype(np.int64)


def _around_the_quiet_limit(
    decoder: ecc.IntegerDecoder, count: int, rng: np.random.Generator
) -> Integers:
    """Return `count` integer words that lie as near as can be found to triggering a search.

    The decoder searches for a column when the syndrome's squared norm exceeds its `quiet_limit`.
    """
    syndromes = rng.standard_normal((min(100 * count, 20_000) + count, len(decoder.checks)))
    syndromes *= decoder.quiet_limit**0.5 / np.linalg.norm(syndromes, axis=1, keepdims=True)
    words = syndromes @ np.linalg.pinv(decoder.checks).T
    words = np.floor(words + rng.random(words.shape))
    misses = np.abs(((words @ decoder.code.H.T) ** 2).sum(axis=1) - decoder.quiet_limit)
    return words[np.argsort(misses)[:count]].astype(np.int64)


def _on_decision_boundaries(
    decoder: ecc.Decoder, count: int, rng: np.random.Generator
) -> Iterator[Integers]:
    H = checks_of(decoder)
    inverse = np.linalg.pinv(H)
    for turn in range(count):
        column = int(rng.integers(decoder.code.n))
        sign = int(rng.choice([-1, 1]))
        if not isinstance(decoder, ecc.IntegerDecoder):
            row = int(rng.choice(np.flatnonzero(H[:, column])))
            target = row_limits(decoder)[row] + turn % 2
            start = np.eye(decoder.code.n)[column] * target / H[row, column]
            if isinstance(decoder, ecc.DetectionDecoder):  # One sample may not hold it all.
                start = inverse[:, row] * target
            yield sign * _adjusted(start, H[row], target, rng)
            continue
        direction = decoder.table[:, column]
        syndrome = H[:, column].astype(float)
        scores = decoder.table.T @ syndrome
        functional = direction @ H
        target = decoder.threshold + turn % 3
        rival = int(np.argsort(np.abs(scores))[-2])
        if turn % 3 == 2 and scores[rival]:  # Halfway to the closest column, where the two tie.
            other = decoder.table[:, rival] * int(np.sign(scores[rival]))
            toward = H[:, rival] * np.sign(scores[rival])
            syndrome -= toward * ((direction - other) @ syndrome) / ((direction - other) @ toward)
            functional = (direction - other) @ H
            target = 0
        start = inverse @ syndrome * max(decoder.threshold, 1) / (direction @ syndrome)
        if turn % 3 == 2:
            start *= 2
        for _ in range(_ATTEMPTS):
            if functional @ (word := _adjusted(start, functional, target, rng)) == target:
                break
        yield sign * word


def _adjusted(
    start: Floats, functional: Integers, target: int, rng: np.random.Generator
) -> Integers:
    """Return an integer word near `start` whose dot product with `functional` is `target`.

    If a few changes of ±1 to its entries cannot reach the target, the result only comes close.
    """
    word = np.floor(start + rng.random(len(start))).astype(np.int64)
    chosen = rng.permutation(len(word))[:_ADJUSTED]
    steps = np.concatenate([functional[chosen], -functional[chosen], [0]])
    for _ in range(_ADJUSTED):  # First as near as single steps get.
        best = int(np.abs(target - functional @ word - steps).argmin())
        if not steps[best]:
            break
        word[chosen[best % len(chosen)]] += 1 if best < len(chosen) else -1
    pairs = np.add.outer(steps, steps).ravel()
    _, firsts, seconds = np.intersect1d(
        pairs, target - functional @ word - pairs, return_indices=True
    )
    if len(firsts):
        pick = len(firsts) // 2
        for step in (*divmod(firsts[pick], len(steps)), *divmod(seconds[pick], len(steps))):
            if step < 2 * len(chosen):
                word[chosen[step % len(chosen)]] += 1 if step < len(chosen) else -1
    return word
