"""Where users wait: a campaign of chips, a large layer, a diagnosis and the first demo."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sim
from benchmarks.released import CHECKOUT, RELEASED, environment, served
from benchmarks.timing import Comparison, best_times

CHIPS, READS = 16, 16_384
HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
CAMPAIGN = f"""
from sim.config import load_campaign
config = dict(
    experiment="fault_injection",
    crossbar={HARDWARE},
    decoder=dict(thresholds="statistical"),
    faults=dict(kind="short", count=1),
)
point = load_campaign(config).points[0][1]
def work():
    point.run(0, {CHIPS})
"""
# New weights each time, since the balanced codes of a layer are remembered.
LAYER = f"""
import warnings, numpy as np, sim
warnings.simplefilter("ignore")
rng, sizes = np.random.default_rng(0), iter([512] + 99 * [4096])
hardware = dict({HARDWARE}, dac_bits=8, rows=256, columns=256)
weights, inputs = rng.standard_normal((4096, 4096), dtype="f"), rng.random((4096, 4096), dtype="f")
def work():
    global weights
    size, weights = next(sizes), np.roll(weights, 1, axis=0)
    sim.Accelerator(weights[:size, :size], crossbar=hardware).calibrate(inputs[:, :size])
"""


def compare() -> Iterator[Comparison]:
    for rows in (chips, layer, diagnosis, first_demo):
        yield from rows()


def chips() -> Iterator[Comparison]:
    with served(CAMPAIGN, CHECKOUT) as ours, served(CAMPAIGN, RELEASED) as theirs:
        times = best_times(ours, theirs, per=CHIPS)
    yield Comparison("`fault_injection`, per chip", "release 0.2.0", *times, 1 / 1.05)


def layer() -> Iterator[Comparison]:
    with (
        served(LAYER, CHECKOUT) as on_one,
        served(LAYER, CHECKOUT, threads=2) as on_two,
        served(LAYER, RELEASED) as theirs,
    ):
        one, two, released = best_times(on_one, on_two, theirs, rounds=4)
    work = "program and calibrate 4096×4096 on 256×256 tiles"
    yield Comparison(work, "release 0.2.0", one, released, 1 / 1.05)
    yield Comparison("the same on two cores", "one core", two, one, 1.7)


def diagnosis() -> Iterator[Comparison]:
    rng = np.random.default_rng(0)
    weights, inputs = rng.standard_normal((128, 126)), rng.random((READS, 128), dtype="f")
    healthy, faulty = (
        sim.Accelerator(weights, crossbar=HARDWARE, decoder={"thresholds": "statistical"})
        for _ in range(2)
    )
    faulty.calibrate(inputs)
    faulty.inject_faults({"kind": "stuck_on", "rate": 0.01})
    times = best_times(lambda: faulty.diagnose(inputs), lambda: healthy.calibrate(inputs))
    yield Comparison("diagnosing a tile with 1% stuck on", "calibrating it", *times, 1 / 10)


def first_demo() -> Iterator[Comparison]:
    turns = [[_demo_times(tree) for tree in (CHECKOUT, RELEASED)] for _ in range(3)]
    first, second = np.min(turns, axis=0).T
    yield Comparison(
        "the first `demo`: its wait for the compiler", "release 0.2.0", *first - second
    )
    yield Comparison("the first `demo`: all of it", "release 0.2.0", *first)


def _demo_times(tree: Path) -> list[float]:
    """With nothing compiled, and then with everything."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for out in ("first", "second"):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-P", "-m", "sim", "demo", "--out", f"{folder}/{out}"],
                env=environment(tree) | {"NUMBA_CACHE_DIR": f"{folder}/cache"},
                capture_output=True,
                check=True,
            )
            seconds.append(time.perf_counter() - start)
    return seconds
