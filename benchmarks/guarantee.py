"""Test the proven guarantee on every shipped mapping, under each error of devices and converters.

`python -m benchmarks.guarantee [WORDS]` prints a row for each, of a million words by default. In
each case one error is most of the noise bound δ, so a δ without it would put most words outside
the paper's model. Transient shorts of random sizes and places are the outliers.
"""

import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np

import sim
from benchmarks.timing import print_markdown
from crossbar import PolynomialDevice
from crossbar.devices.mappings import SHIPPED_MAPPINGS
from ecc.arrays import Floats
from sim.accelerator.scoring import scored_read
from sim.coding import outcomes

SHAPE = (32, 30)
SHORTS = {"kind": "transient", "rate": 0.2, "multiple": {"from": 2, "to": 1000}}
COUNTS = ("trials", "violations", "out_of_model", "above_guarantee")
_BATCH = 2**14


class ShotNoise(PolynomialDevice):
    """A device with read noise of its own, which grows as the root of the conductance."""

    def __init__(self) -> None:
        super().__init__(5.0, 100.0)

    def read_sigma(self, conductances: Floats) -> Floats:
        return 0.01 * np.sqrt(conductances)


# A short of up to a thousand times g_max fits this range, at a step of 1/256.
_ADC = {"adc_bits": 20, "adc_full_scale": 2048}
#: The settings that switch each error on. A baseline takes in programming error, except in the
#: first case, where δ must hold it.
ERRORS: dict[str, dict[str, Any]] = {
    "proportional variation": {"variation": 0.001, "variation_kind": "proportional"},
    "proportional read noise": {"read_noise": 0.001, "read_noise_kind": "proportional"},
    "a device's own read noise": {"device": f"{__file__}:ShotNoise"},
    "ADC noise": _ADC | {"adc_noise_steps": 1},
    "INL": _ADC | {"adc_inl_steps": 2},
    "a scale for each vector": {"input_scale": "vector", "dac_bits": 8, "read_noise": 0.001},
    "nonlinearity": {"nonlinearity": 1.5, "variation": 0.02, "read_noise": 0.0002},
}
ERRORS["all of them"] = {key: value for part in ERRORS.values() for key, value in part.items()}


def outcome_counts(mapping: str, error: str, words: int) -> Counter[str]:
    """The outcomes of so many `words` on one chip, whose proven thresholds are the default ones."""
    rng = np.random.default_rng(0)
    hardware = ERRORS[error] | {"mapping": mapping}
    chip = sim.Accelerator(rng.standard_normal(SHAPE), crossbar=hardware)

    def traffic(count: int) -> Floats:
        """Inputs whose vectors differ in size, and of which some drive only a few rows."""
        is_driven = rng.random((count, SHAPE[0])) < rng.uniform(0.05, 1, (count, 1))
        return is_driven * rng.uniform(-1, 1, is_driven.shape) * rng.uniform(0.2, 1, (count, 1))

    chip.calibrate(traffic(2048), baseline=error != "proportional variation")
    chip.inject_faults(SHORTS)
    counts: Counter[str] = Counter()
    for start in range(0, words, _BATCH):
        scored = scored_read(chip, traffic(min(_BATCH, words - start)))
        counts.update(outcomes.count(scored.judgements))
    return counts


def main(words: int) -> None:
    rows = [["Mapping", "Error", *COUNTS]]
    for mapping in SHIPPED_MAPPINGS:
        for error in ERRORS:
            counts = outcome_counts(mapping, error, words)
            rows.append([mapping, error, *(f"{counts[name]:,}" for name in COUNTS)])
    print_markdown(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sim.ChipWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 10**6)
