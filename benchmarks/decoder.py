"""D₁ beside the paper's formula in NumPy, and the pairwise decoder beside D₁."""

from collections.abc import Iterator

import numba
import numpy as np

import ecc
from benchmarks.timing import Comparison, best_times
from ecc.arrays import Floats, Integers
from ecc.decoders.twins import numpy_twin
from sim.experiments.latency.words import noisy_words

WORDS = 200_000
BLOCKS = (128, 256, 512, 1024)
#: Outliers' sizes over Γ₂. They are densest where the pairwise decoder needs its table.
SIZES = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1, 1.1, 2, 100)


def numpy_d1(H: Floats, theta: float, words: Floats, block: int) -> Integers:
    verdicts, rows = np.empty(len(words), np.int64), np.arange(block)
    for start in range(0, len(words), block):
        scores = words[start : start + block] @ H.T @ H
        largest = np.abs(scores, out=scores).argmax(axis=1)
        speaks = scores[rows[: len(scores)], largest] > theta
        verdicts[start : start + block] = np.where(speaks, largest, ecc.CLEAN)
    return verdicts


@numba.njit(fastmath=True)
def vectorised_sum(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


def compare() -> Iterator[Comparison]:
    yield from d1()
    for code in (ecc.construction1(129), ecc.packing(129)):
        yield from pairwise(code)


def beside_twin(decoder: ecc.Decoder, work: str, words: Floats) -> Comparison:
    twin = numpy_twin(decoder)
    assert twin
    assert np.array_equal(decoder.locate(words), twin(words))
    times = best_times(lambda: decoder.locate(words), lambda: twin(words), per=len(words))
    return Comparison(work, "its NumPy twin, which skips clean words too", *times)


def pairwise(code: ecc.Code) -> Iterator[Comparison]:
    decoder = ecc.PairwiseDecoder(code)
    rivals = {"D₁": ecc.D1Decoder(code, thresholds="tight"), "optimal": ecc.OptimalDecoder(code)}

    def beside(name: str, work: str, words: Floats) -> Comparison:
        rival = rivals[name]
        times = best_times(
            lambda: decoder.locate(words), lambda: rival.locate(words), per=len(words)
        )
        return Comparison(work, name, *times)

    work = f"pairwise on {code.name}, 1% with an outlier"
    words = noisy_words(decoder, WORDS, 0.01)
    yield beside("D₁", work, words)
    yield beside("optimal", "the same", words)
    yield beside_twin(decoder, "the same", words)
    at_each_size = [
        beside(
            "D₁",
            f"the same, an outlier of the worst size in every word: {size:g}·Γ₂",
            noisy_words(decoder, WORDS // 4, 1.0, size),
        )
        for size in SIZES
    ]
    yield max(at_each_size, key=lambda each: each.ours_s / each.theirs_s)


def d1() -> Iterator[Comparison]:
    decoder = ecc.D1Decoder(ecc.construction1(129))
    H, theta = decoder.code.H, decoder.theta

    def batch(words: Floats) -> tuple[float, float, float]:
        assert np.array_equal(decoder.locate(words), numpy_d1(H, theta, words, 256))
        ours, summed, numpy_sum, *blocked = best_times(
            lambda: decoder.locate(words),
            lambda: vectorised_sum(words.ravel()),
            words.sum,
            *(lambda block=block: numpy_d1(H, theta, words, block) for block in BLOCKS),
            per=WORDS,
        )
        return ours, min(blocked), min(summed, numpy_sum)

    words = noisy_words(decoder, WORDS, 0.01)
    ours, theirs, summed = batch(words)
    yield Comparison("D₁ on a batch, 1% with an outlier", "NumPy, in blocks", ours, theirs)
    yield Comparison("the same", "one pass that only sums", ours, summed)
    yield beside_twin(decoder, "the same", words)
    ours, theirs, _ = batch(noisy_words(decoder, WORDS, 1.0))
    yield Comparison("the same, an outlier in every word", "NumPy, in blocks", ours, theirs)

    def numpy_one(word: Floats) -> int:
        scores = np.abs(H @ word @ H)
        largest = scores.argmax()
        return largest if scores[largest] > theta else ecc.CLEAN

    singles = list(words[:5000])
    assert list(map(decoder.locate, singles)) == list(map(numpy_one, singles))
    times = best_times(
        lambda: list(map(decoder.locate, singles)),
        lambda: list(map(numpy_one, singles)),
        per=len(singles),
    )
    yield Comparison("D₁ on one word, from Python", "NumPy", *times)
