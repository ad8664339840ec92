"""Where users wait: a large layer, a diagnosis and the first demo."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import sim
from benchmarks.released import CHECKOUT, RELEASED, environment, served
from benchmarks.timing import Comparison, best_times

READS = 16_384
HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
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
    for rows in (layer, diagnosis, first_demo):
        yield from rows()


def layer() -> Iterator[Comparison]:
    with (
        served(LAYER, CHECKOUT) as on_one,
        served(LAYER, CHECKOUT, threads=2) as on_two,
        served(LAYER, RELEASED) as theirs,
    ):
        one, two, released = best_times(on_one, on_two, theirs, rounds=4)
    work = "program and calibrate 4096×4096 on 256×256 tiles"
    yield Comparison(work, "release 0.3.0", one, released)
    yield Comparison("the same on two cores", "one core", two, one)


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
    yield Comparison("diagnosing a tile with 1% stuck on", "calibrating it", *times)


def first_demo() -> Iterator[Comparison]:
    """With nothing compiled, and then with everything."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for out in ("first", "second"):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-P", "-m", "sim", "demo", "--out", f"{folder}/{out}"],
                env=environment(CHECKOUT) | {"NUMBA_CACHE_DIR": f"{folder}/cache"},
                capture_output=True,
                check=True,
            )
            seconds.append(time.perf_counter() - start)
    yield Comparison("the first `demo`, which compiles the kernels", "the second", *seconds)
