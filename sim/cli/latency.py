"""The decoder's latency on this machine. These are real times, not simulated ones."""

import platform
import time
from pathlib import Path

import numpy as np

import ecc
from ecc.arrays import Floats

LENGTHS = (9, 33, 129, 513, 2049)
#: Each figure's column in a CSV file, and its heading.
FIGURES = {
    "one_word_median_ns": "one word, median",
    "one_word_p99_ns": "one word, 99th percentile",
    "batch_word_ns": "per word in a batch",
    "batch_outlier_word_ns": "per word, all with outliers",
}
_CALLS = 20_000
# A slow decoder gets fewer calls and smaller batches, so that a size takes about this long.
_PATIENCE_NS = 2e9
_BATCH_ENTRIES = 2**22


def cpu_name() -> str:
    """The model name of this machine's processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def noisy_words(decoder: ecc.Decoder, count: int, outlier_share: float) -> Floats:
    """Codewords with uniform noise, a share of which have an outlier of 2Δ, or else a huge one."""
    code, rng = decoder.code, np.random.default_rng(0)
    words = code.encode(rng.standard_normal((count, code.k))) + rng.uniform(-1, 1, (count, code.n))
    hit = np.flatnonzero(rng.random(count) < outlier_share)
    words[hit, rng.integers(code.n, size=len(hit))] += 2 * (
        decoder.guarantee if np.isfinite(decoder.guarantee) else 100.0 * code.n**2
    )
    return words


def decoder_latency(decoder: ecc.Decoder) -> dict[str, float]:
    """Measure the `FIGURES` of a decoder that is built for δ = 1."""

    def timed(words: Floats) -> int:
        start = time.perf_counter_ns()
        decoder.locate(words)
        return time.perf_counter_ns() - start

    singles, trial = list(noisy_words(decoder, 1000, 0.01)), noisy_words(decoder, 16, 1.0)
    one, slowest = (min(timed(words) for _ in range(3)) for words in (singles[0], trial))
    calls = int(min(_CALLS, max(100, _PATIENCE_NS / 2 / one)))
    times = [timed(singles[call % len(singles)]) for call in range(calls)]
    count = int(min(_BATCH_ENTRIES // decoder.code.n, _PATIENCE_NS / slowest)) + 16
    batches = (noisy_words(decoder, count, share) for share in (0.01, 1.0))
    per_word = [min(timed(words) for _ in range(7)) / count for words in batches]
    return dict(zip(FIGURES, map(float, [*np.percentile(times, [50, 99]), *per_word]), strict=True))
