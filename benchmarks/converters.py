"""A read with each option of the devices and converters, beside the same read without it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sim
from benchmarks.released import CHECKOUT, RELEASED, served
from benchmarks.timing import Comparison, best_times
from crossbar import MAPPINGS
from ecc.arrays import Floats

SHAPE = (256, 128)
READS = 16_384
PLAIN = {"variation": 0.02, "read_noise": 0.01, "dac_bits": 8, "adc_bits": 8}
OPTIONS: dict[str, dict[str, Any]] = {
    "proportional variation": {"variation_kind": "proportional"},
    "proportional read noise": {"read_noise_kind": "proportional"},
    "a fixed ADC range": {"adc_full_scale": 32},
    "ADC noise": {"adc_noise_steps": 1},
    "INL": {"adc_inl_steps": 0.5},
    "a scale for each vector": {"input_scale": "vector"},
    "nonlinearity": {"nonlinearity": 1.5},
    **{f"the {name} mapping": {"mapping": name} for name in MAPPINGS if name != "pair"},
}
#: Few reads go another way, through a bank of tiles.
_MANY_TILES = {"rows": 64, "columns": 35}
_SINGLE_READS = 256
_RELEASED_READ = """
import numpy as np, sim
rng = np.random.default_rng(0)
inputs = rng.random(({reads}, {shape[0]}), dtype="f")
chip = sim.Accelerator(rng.standard_normal({shape}), crossbar={hardware})
chip.calibrate(inputs)
def work():
    for batch in {batches}:
        chip.read(batch)
"""


def compare(reads: int = READS) -> Iterator[Comparison]:
    inputs = np.random.default_rng(0).random((reads, SHAPE[0]), dtype=np.float32)
    singles = min(reads, _SINGLE_READS)
    kinds = (
        ("a read in a batch", PLAIN, "[inputs]", [inputs], reads),
        ("one input", PLAIN | _MANY_TILES, f"inputs[:{singles}]", list(inputs[:singles]), singles),
    )
    for work, hardware, source, batches, count in kinds:
        script = _RELEASED_READ.format(reads=reads, shape=SHAPE, hardware=hardware, batches=source)
        with served(script, CHECKOUT) as ours, served(script, RELEASED) as theirs:
            yield Comparison(work, "release 0.3.0", *best_times(ours, theirs, rounds=25, per=count))
        plain = partial(_read, _calibrated(hardware, inputs), batches)
        for name, option in OPTIONS.items():
            changed = partial(_read, _calibrated(hardware | option, inputs), batches)
            times = best_times(changed, plain, per=count)
            yield Comparison(f"{work}, with {name}", "the same without", *times)


def _calibrated(hardware: dict[str, Any], inputs: Floats) -> sim.Accelerator:
    chip = sim.Accelerator(np.random.default_rng(0).standard_normal(SHAPE), crossbar=hardware)
    chip.calibrate(inputs)
    return chip


def _read(chip: sim.Accelerator, batches: list[Floats]) -> None:
    for batch in batches:
        chip.read(batch)
