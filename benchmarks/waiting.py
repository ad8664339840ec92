"""Where users wait: a large layer, a diagnosis, a short sweep and the first demo."""

import compileall
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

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
    for rows in (layer, diagnosis, short_sweep, first_demo):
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


def short_sweep(rounds: int = 5) -> Iterator[Comparison]:
    """From the command to the report, on every core."""
    for package in ("ecc", "crossbar", "sim"):  # pip has done this for the release.
        compileall.compile_dir(CHECKOUT / package, quiet=1)
    config = str(CHECKOUT / "configs" / "threshold_sweep.yaml")

    def sweep(tree: Path) -> None:
        with tempfile.TemporaryDirectory() as folder:
            _command("run", config, "--out", folder, env=environment(tree))

    times = best_times(partial(sweep, CHECKOUT), partial(sweep, RELEASED), rounds=rounds)
    yield Comparison("`run configs/threshold_sweep.yaml`, to its report", "release 0.3.0", *times)


def first_demo() -> Iterator[Comparison]:
    """With nothing compiled, and then with everything."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        env = environment(CHECKOUT) | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        for out in ("first", "second"):
            start = time.perf_counter()
            _command("demo", "--out", f"{folder}/{out}", env=env)
            seconds.append(time.perf_counter() - start)
    yield Comparison("the first `demo`, which compiles the kernels", "the second", *seconds)


def _command(*arguments: str, env: dict[str, str]) -> None:
    command = [sys.executable, "-P", "-m", "sim", *arguments]
    subprocess.run(command, env=env, capture_output=True, check=True)
