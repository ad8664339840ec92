"""The work that campaigns are made of, beside the same under release 0.3.0."""

from collections.abc import Iterator

from benchmarks.released import CHECKOUT, RELEASED, served
from benchmarks.timing import Comparison, best_times

SHAPES = ((64, 30), (128, 126), (256, 200))
SETUP = """
import numpy as np, sim
from sim.config import load_campaign
rng = np.random.default_rng(0)
plain = dict(variation=0.02, read_noise=0.01, adc_bits=8)
wired = dict(plain, wires=dict(row_ohm=0.35, column_ohm=0.35, compensation="program"))
decoder = dict(thresholds="statistical")
"""
CAMPAIGN = """
point = load_campaign(dict(
    experiment="fault_injection", weights=dict(random=dict(rows=rows, columns=columns)),
    crossbar={hardware}, decoder=decoder, faults=dict(kind="short", count=1),
)).points[0][1]
def work():
    point.run(0, count)
"""
# New weights each time, since a compensation for the wires is remembered. The read solves them.
PROGRAMMING = """
def work():
    chip = sim.Accelerator(rng.standard_normal((rows, columns)), crossbar=wired)
    chip.read(np.ones(rows))
"""
CALIBRATED = """
inputs = rng.random((16384, rows), dtype="f")
chip = sim.Accelerator(rng.standard_normal((rows, columns)), crossbar=plain, decoder=decoder)
chip.calibrate(inputs)
"""
READ = "def work():\n    chip.read(inputs)\n"
DIAGNOSIS = """
chip.inject_faults(dict(kind="stuck_on", rate=0.01))
def work():
    chip.diagnose(inputs)
"""
CHANNEL = """
config = dict(experiment="threshold_sweep", code=dict(k=columns), outlier=dict(up_to=1500))
point = load_campaign(config).points[0][1]
def work():
    point.run(0, count)
"""
#: For each kind of work: its script, its units in one call, its rounds, and its shapes.
WORK = {
    "a chip in a campaign": (CAMPAIGN.format(hardware="plain"), 16, 9, SHAPES),
    "the same with wires": (CAMPAIGN.format(hardware="wired"), 1, 2, SHAPES),
    "programming with wires": (PROGRAMMING, 1, 2, SHAPES),
    "a read": (CALIBRATED + READ, 16_384, 25, SHAPES),
    "a diagnosis": (CALIBRATED + DIAGNOSIS, 1, 9, SHAPES[1:2]),
    "a trial of `threshold_sweep`": (CHANNEL, 2**19, 9, SHAPES[1:2]),
}


def compare() -> Iterator[Comparison]:
    for label, (work, count, rounds, shapes) in WORK.items():
        for rows, columns in shapes:
            script = f"{SETUP}rows, columns, count = {rows}, {columns}, {count}\n{work}"
            with served(script, CHECKOUT) as ours, served(script, RELEASED) as theirs:
                times = best_times(ours, theirs, rounds=rounds, per=count)
            yield Comparison(f"{label}, {rows}×{columns}", "release 0.3.0", *times)
