"""How time and memory grow. Memory is the peak of a fresh process."""

import subprocess
import sys
import tempfile
import time
from functools import partial

import ecc
from benchmarks.timing import best_times, duration, print_markdown
from sim.experiments.latency.words import noisy_words

# Not getrusage, whose peak a child inherits from its parent.
PEAK = """print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)"""
LAYER = """
import numpy as np, sim
rng = np.random.default_rng(0)
hardware = dict(variation=0.02, read_noise=0.01, dac_bits=8, adc_bits=8, {tiles})
chip = sim.Accelerator(rng.standard_normal(({size}, {size}), dtype="f"), crossbar=hardware)
chip.calibrate(rng.random((4096, {size}), dtype="f"))
chip.read(rng.random(({reads}, {size}), dtype="f"))
"""
CAMPAIGN = """
import sim
config = dict(experiment="threshold_sweep", outlier=dict(up_to=1500), budget=dict(trials={trials}))
sim.run(config, {folder!r}, workers=1, progress=False)
"""


def in_a_process(script: str) -> list[str]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", script + PEAK], capture_output=True, check=True)
    return [duration(time.perf_counter() - start), f"{float(done.stdout):,.0f} MiB"]


def report() -> None:
    rows = [["n", "code and tight θ", "per entry, 1% outliers", "per entry, all outliers"]]
    for n in (33, 129, 513, 2049, 8193):
        start = time.perf_counter()
        decoder = ecc.D1Decoder(ecc.construction1(n), thresholds="tight")
        built = time.perf_counter() - start
        batches = [noisy_words(decoder, 2**23 // n, share) for share in (0.01, 1.0)]
        times = best_times(*(partial(decoder.locate, b) for b in batches), per=batches[0].size)
        rows.append([f"{n:,}", duration(built), *map(duration, times)])
    print_markdown(rows)

    command = [sys.executable, "-m", "sim", "--help"]
    (help_s,) = best_times(lambda: subprocess.run(command, capture_output=True, check=True))
    rows = [["Work", "Time", "Peak memory"], ["`crossbar-ecc --help`", duration(help_s), ""]]
    for work, size, tiles, reads in (
        (
            "4096×4096 on 256×256 tiles: program, calibrate, read",
            4096,
            "rows=256, columns=256",
            1000,
        ),
        ("4096×4096 on one tile: the same", 4096, "", 1000),
        ("256×256, 1,000 reads", 256, "", 1000),
        ("256×256, 2²⁰ reads, whose inputs and outputs take 2,048 MiB", 256, "", 2**20),
    ):
        rows.append([work, *in_a_process(LAYER.format(size=size, tiles=tiles, reads=reads))])
    for name, trials in (("3·10⁷", 3e7), ("3·10⁸", 3e8)):
        with tempfile.TemporaryDirectory() as folder:
            script = CAMPAIGN.format(trials=trials, folder=folder)
            rows.append([f"`threshold_sweep`, {name} trials", *in_a_process(script)])
    print_markdown(rows)
