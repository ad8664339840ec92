"""A campaign beside the same trials in NumPy, and on one worker beside two."""

import math
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import ecc
import sim
from benchmarks.decoder import numpy_d1
from benchmarks.timing import Comparison, best_times
from sim.config import load_campaign

TRIALS, LONG_TRIALS, BLOCK = 2**19, 3e8, 256
UP_TO = 2877.5  # 2Δ, so that half of the words have an outlier to locate.


def config(trials: float) -> dict[str, object]:
    return {
        "experiment": "threshold_sweep",
        "decoder": {"thresholds": "paper"},
        "outlier": {"up_to": UP_TO},
        "budget": {"trials": trials},
    }


def numpy_trials(decoder: ecc.D1Decoder) -> int:
    """How many outliers are located. Like the campaign, it reuses a few codewords."""
    code, rng, located = decoder.code, np.random.default_rng(0), 0
    codewords, rows = code.encode(rng.uniform(-100, 100, (BLOCK, code.k))), np.arange(BLOCK)
    for _ in range(TRIALS // BLOCK):
        words = rng.uniform(-1, 1, codewords.shape)
        words += codewords
        columns, sizes = rng.integers(code.n, size=BLOCK), rng.uniform(-UP_TO, UP_TO, BLOCK)
        words[rows, columns] += sizes
        verdicts = numpy_d1(code.H, decoder.theta, words, BLOCK)
        right = verdicts == columns
        assert not (~right & ((verdicts >= 0) | (np.abs(sizes) > decoder.guarantee))).any()
        located += int(right.sum())
    return located


def compare() -> Iterator[Comparison]:
    point = load_campaign(config(TRIALS)).points[0][1]
    decoder = ecc.D1Decoder(ecc.construction1(129))
    difference = point.run_chunk(0, TRIALS).sums["located"] - numpy_trials(decoder)
    assert abs(difference) < 4 * math.sqrt(TRIALS / 2)  # Four σ: the generators differ.
    times = best_times(
        lambda: point.run_chunk(0, TRIALS), lambda: numpy_trials(decoder), rounds=5, per=TRIALS
    )
    yield Comparison("`threshold_sweep`, per trial", "the same trials in NumPy", *times, 5)

    seconds, results = [], []
    for workers in (2, 1):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            results.append(sim.run(config(LONG_TRIALS), folder, workers=workers, progress=False))
            seconds.append(time.perf_counter() - start)
    assert results[0] == results[1]
    yield Comparison("3·10⁸ trials on 2 workers, start to report", "1 worker", *seconds, 1.7)
