"""What checking a decoder's answers costs in time, on clean words and on words with an outlier."""

from collections.abc import Iterator

import ecc
from benchmarks.timing import Comparison, best_times
from sim.experiments.latency.words import noisy_words

WORDS = 200_000
SINGLE_WORDS = 5000


def compare() -> Iterator[Comparison]:
    code = ecc.construction1(129)
    yield from _beside_plain("tight D₁", ecc.D1Decoder(code, thresholds="tight"))
    yield from _beside_plain("statistical D₁", ecc.StatisticalDecoder(code, sigma=3**-0.5))


def _beside_plain(name: str, plain: ecc.Decoder) -> Iterator[Comparison]:
    verifying = ecc.VerifyingDecoder(plain)
    clean = noisy_words(plain, WORDS, 0.0)
    times = best_times(lambda: verifying.locate(clean), lambda: plain.locate(clean), per=WORDS)
    yield Comparison("`verify` on a batch of clean words", name, *times)

    singles = list(clean[:SINGLE_WORDS])
    times = best_times(
        lambda: list(map(verifying.locate, singles)),
        lambda: list(map(plain.locate, singles)),
        per=len(singles),
    )
    yield Comparison("the same, one word to a call", name, *times)

    hit = noisy_words(plain, WORDS // 4, 1.0)
    times = best_times(lambda: verifying.locate(hit), lambda: plain.locate(hit), per=len(hit))
    yield Comparison("the same batch, an outlier in every word", name, *times)
