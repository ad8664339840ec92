"""distilgpt2 on two cores: a pass beside the float model's, and calibration beside release 0.3.0.

It downloads 350 MB. The hardware is that of configs/distilgpt2.yaml, with and without read noise.
"""

from collections.abc import Iterator
from functools import partial

from benchmarks.released import CHECKOUT, RELEASED, served
from benchmarks.timing import Comparison, best_times

TILES = {
    "rows": 256,
    "columns": 256,
    "scale": "column",
    "adc_ranges": "column",
    "dac_bits": 8,
    "adc_bits": 8,
}
_RRAM = TILES | {"device": "rram_milo"}
HARDWARE = {"no read noise": _RRAM, "1% read noise": _RRAM | {"read_noise": 0.01}}
SCRIPT = """
import warnings, torch, sim.nn
from sim.experiments.network.pretrained import PretrainedConfig
warnings.simplefilter("ignore")
torch.set_num_threads(2)
torch.set_grad_enabled(False)
source = PretrainedConfig(name="distilbert/distilgpt2", tokens=128, test_samples=8)
model = source.model()
sample, test = map(torch.from_numpy, source.samples(model, None))
on_chips = sim.nn.convert(
    model, crossbar={hardware}, decoder=dict(thresholds="statistical"), exclude="lm_head",
    progress=False,
)
def work(job, windows):
    if job == "calibrate":
        sim.nn.calibrate(on_chips, sample[: int(windows)].split(4), quantile=1, progress=False)
    else:
        (model if job == "floats" else on_chips)(test[: int(windows)])
"""


def compare() -> Iterator[Comparison]:
    for label, hardware in HARDWARE.items():
        script = SCRIPT.format(hardware=hardware)
        with (
            served(script, CHECKOUT, threads=2) as ours,
            served(script, RELEASED, threads=2) as theirs,
        ):
            rivals = (partial(tree, "calibrate", 32) for tree in (ours, theirs))
            times = best_times(*rivals, rounds=2)
            yield Comparison(f"calibrating on 4,096 tokens, {label}", "release 0.3.0", *times)
            for windows in (8, 1):
                jobs = (ours, "chips"), (ours, "floats"), (theirs, "chips")
                rivals = (partial(tree, job, windows) for tree, job in jobs)
                chips, floats, released = best_times(*rivals, rounds=5)
                work = f"a pass over {128 * windows:,} tokens, {label}"
                yield Comparison(work, "the float model", chips, floats)
                yield Comparison(work, "release 0.3.0", chips, released)
