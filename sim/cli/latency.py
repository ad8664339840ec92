"""The decoder's latency on this machine. These are real times, not simulated ones."""

import platform
import time
from pathlib import Path

import numpy as np

import ecc
from ecc.arrays import Floats

LENGTHS = (9, 33, 129, 513, 2049)
_CALLS = 20_000
_BATCH_ENTRIES = 2**22


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def noisy_words(decoder: ecc.Decoder, count: int, outlier_share: float) -> Floats:
    """Codewords with uniform noise, a share of which have an outlier of 2Δ."""
    code, rng = decoder.code, np.random.default_rng(0)
    words = code.encode(rng.standard_normal((count, code.k))) + rng.uniform(-1, 1, (count, code.n))
    hit = np.flatnonzero(rng.random(count) < outlier_share)
    words[hit, rng.integers(code.n, size=len(hit))] += 2 * decoder.guarantee
    return words


def decoder_latency(n: int) -> dict[str, float]:
    """In ns, for tight D₁ on Construction 1, in float64 on one thread."""
    decoder = ecc.D1Decoder(ecc.construction1(n), thresholds="tight")
    count = _BATCH_ENTRIES // n
    mixed, faulty = noisy_words(decoder, count, 0.01), noisy_words(decoder, count, 1.0)
    singles, times = list(mixed[:1000]), np.empty(_CALLS)
    decoder.locate(singles[0])
    for call in range(_CALLS):
        word = singles[call % len(singles)]
        start = time.perf_counter_ns()
        decoder.locate(word)
        times[call] = time.perf_counter_ns() - start

    def per_word(words: Floats) -> float:
        best = np.inf
        for _ in range(7):
            start = time.perf_counter_ns()
            decoder.locate(words)
            best = min(best, time.perf_counter_ns() - start)
        return float(best / count)

    return {
        "one word, median": float(np.median(times)),
        "one word, 99th percentile": float(np.percentile(times, 99)),
        "per word in a batch": per_word(mixed),
        "per word, all with outliers": per_word(faulty),
    }
