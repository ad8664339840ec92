"""Chips under the shipped weight mappings: their converters, slices, codes and repairs."""

import numpy as np
import pytest
from support import rms

import sim
from sim.accelerator import scoring, snapshot

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 20))
WEIGHTS[0, 0] = 1.0
INPUTS = np.random.default_rng(1).random((1000, 24))


def chip_with(mapping, hardware, inputs=INPUTS, **sections):
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware | {"mapping": mapping}, **sections)
    chip.calibrate(inputs)
    return chip


def error(chip, inputs=INPUTS):
    return rms(chip.read(inputs).values - inputs @ WEIGHTS)


def test_under_a_digital_offset_the_adcs_range_starts_at_zero_unless_inputs_are_signed():
    hardware = {"adc_bits": 8, "adc_headroom": 1.25, "rows": 4, "g_min_us": 0}
    signed = np.vstack([INPUTS, -INPUTS[:1]])
    unipolar = chip_with("offset", hardware)
    bipolar = chip_with("offset", hardware, signed)
    assert error(unipolar) == pytest.approx(error(bipolar) / 2, rel=0.03)
    assert not bipolar.read(signed).clipped.any()

    few = unipolar.read(INPUTS[:3]).values  # These take the tiles in banks.
    assert few == pytest.approx(unipolar.read(INPUTS).values[:3], abs=1e-12)
    loaded = snapshot.restored(snapshot.snapshot(unipolar), WEIGHTS, unipolar)
    assert np.array_equal(loaded.read(INPUTS).values, unipolar.read(INPUTS).values)
    _, bare = scoring.read_without_code(unipolar, INPUTS)
    without = chip_with("offset", hardware, code="none")
    assert bare == pytest.approx(without.read(INPUTS).values)


def test_a_single_device_of_four_levels_holds_two_bits_of_a_weight():
    hardware = {"weight_slices": {"count": 3, "bits": 2}, "levels": 4}
    chip = chip_with("offset", hardware, code="none")
    on_64_levels = np.rint((1 + WEIGHTS) / 2 * 63) / 63 * 2 - 1
    assert chip.read(INPUTS).values == pytest.approx(INPUTS @ on_64_levels)
