"""Each feature at its usual size and at ten times that, in a fresh process for each."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import sim
from benchmarks.timing import duration, print_markdown

Work = Callable[[], object]

HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8, "scale": "tile"}
TILED = {"rows": 128, "columns": 129}
WIRES = {"wires": {"row_ohm": 0.35, "column_ohm": 0.32, "compensation": "program"}}
SLICES = {"weight_slices": {"count": 4, "bits": 2}, "dac_bits": 8, "input_slices": {"bits": 2}}
STUCK = {"kind": "stuck_on", "rate": 0.01}
READS = 16_384
# Every chip gets new weights, since balanced codes and solved wires are remembered.
RNG = np.random.default_rng(0)


def _chip(shape: tuple[int, int], faults: Any = (), **hardware: Any) -> sim.Accelerator:
    weights = RNG.standard_normal(shape)
    return sim.Accelerator(
        weights, crossbar=HARDWARE | hardware, decoder={"thresholds": "statistical"}, faults=faults
    )


def _inputs(reads: int, rows: int) -> np.ndarray:
    return RNG.random((reads, rows), dtype=np.float32)


def _one_tile(cells: int) -> tuple[int, int]:
    return round(128 * cells**0.5), round(126 * cells**0.5)


def _sliced_reads(tiles: int, reads: int) -> Work:
    chip, inputs = _chip((128, 126 * tiles), **TILED, **SLICES), _inputs(reads, 128)
    chip.calibrate(inputs[:2048])
    return lambda: chip.read(inputs)


def _diagnosis(shape: tuple[int, int], reads: int, **hardware: Any) -> Work:
    chip, inputs = _chip(shape, **hardware), _inputs(reads, shape[0])
    chip.calibrate(inputs[:READS])
    chip.inject_faults(STUCK)
    return lambda: chip.diagnose(inputs)


def _placing(shape: tuple[int, int], **hardware: Any) -> Work:
    return lambda: _chip(shape, STUCK | {"born": True}, programming="placed", **hardware)


def _network(layers: int, reads: int) -> Work:
    import torch

    batches = torch.rand(reads, 256).split(512)

    def work() -> None:
        model = torch.nn.Sequential(*(torch.nn.Linear(256, 256) for _ in range(layers)))
        analog = sim.nn.convert(model, crossbar=HARDWARE, progress=False)
        sim.nn.calibrate(analog, batches, progress=False)

    return work


def _campaign(**config: Any) -> Work:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            sim.run(config | {"crossbar": HARDWARE}, folder, workers=1, progress=False)

    return work


#: (what, what grows tenfold) → the work, for a size of 1 or 10.
FEATURES: dict[tuple[str, str], Callable[[int], Work]] = {
    ("Programming against wires", "tiles"): lambda size: (
        lambda: _chip((128, 126 * size), **TILED, **WIRES)
    ),
    ("Programming against wires", "cells of one tile"): lambda size: (
        lambda: _chip(_one_tile(size), **WIRES)
    ),
    ("Placed programming", "tiles"): lambda size: _placing((128, 126 * size), **TILED),
    ("Placed programming", "cells of one tile"): lambda size: _placing(_one_tile(size)),
    ("Sliced reads", "tiles"): lambda size: _sliced_reads(size, 4096),
    ("Sliced reads", "reads"): lambda size: _sliced_reads(1, 4096 * size),
    ("Diagnosis", "tiles"): lambda size: _diagnosis((128, 126 * size), READS, **TILED),
    ("Diagnosis", "reads"): lambda size: _diagnosis((128, 126), READS * size),
    ("Diagnosis", "cells of one tile"): lambda size: _diagnosis(_one_tile(size), READS),
    ("`sim.nn`: convert and calibrate", "layers"): lambda size: _network(4 * size, 8192),
    ("`sim.nn`: convert and calibrate", "reads"): lambda size: _network(4, 8192 * size),
    ("A stratified campaign", "chips"): lambda size: _campaign(
        experiment="fault_injection",
        faults={"kind": "short", "rate": 1e-9},
        sampling="stratified",
        budget={"chips": 40 * size},
    ),
    ("The pipeline with a circuit", "reads"): lambda size: _campaign(
        experiment="throughput", pipeline={"decoder": "circuit"}, budget={"reads": 2000 * size}
    ),
}


def measure(feature: int, size: int) -> tuple[float, float]:
    """Seconds, and the most MiB that the work allocates beyond what it is given."""
    warnings.simplefilter("ignore", sim.ChipWarning)
    build, seconds = list(FEATURES.values())[feature], []
    build(1)()  # Loads the kernels.
    work = build(size)
    while len(seconds) < 5 and sum(seconds) < 10:
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    work()
    return min(seconds), tracemalloc.get_traced_memory()[1] / 2**20


def report() -> None:
    rows = [["Work", "Ten times the", "Usual time", "Grows", "Usual memory", "Grows"]]
    for feature, names in enumerate(FEATURES):
        (seconds, memory), (long, large) = (_in_a_process(feature, size) for size in (1, 10))
        growth = [f"{long / seconds:.1f}×", f"{memory:.1f} MiB", f"{large / memory:.1f}×"]
        rows.append([*names, duration(seconds), *growth])
    print_markdown(rows)


def _in_a_process(feature: int, size: int) -> list[float]:
    script = f"""
from benchmarks.growth import measure
from sim.campaign.workers import one_thread
with one_thread():
    print(*measure({feature}, {size}))
"""
    done = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True)
    return [float(number) for number in done.stdout.split()]
