"""Chips under the shipped weight mappings: their converters, slices, codes and repairs."""

import numpy as np
import pytest
from support import REALISTIC, rms

import sim
from crossbar import MAPPINGS
from sim.accelerator import scoring, snapshot

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 20))
WEIGHTS[0, 0] = 1.0
INPUTS = np.random.default_rng(1).random((1000, 24))
all_but_the_pair = pytest.mark.parametrize("mapping", list(MAPPINGS)[1:])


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


@all_but_the_pair
@pytest.mark.parametrize(
    ("scrub", "wires"),
    [({}, {}), ({"adc_range": "fixed"}, {}), ({"reference": "weights"}, {"row_ohm": 2})],
    ids=["syndromes", "fixed", "weights"],
)
def test_scans_find_stuck_devices_shorts_and_dead_lines(mapping, scrub, wires):
    hardware = REALISTIC | {"variation": 0.01, "adc_bits": 12, "spares": 1, "wires": wires}
    chip = chip_with(mapping, hardware, scrub=scrub)
    healthy = error(chip)
    assert not chip.scrub().tiles
    row = int(WEIGHTS[:, 9].argmin())
    chip.inject(row, 9, "stuck_on")
    chip.inject(2, kind="dead_row")
    found = chip.scrub()
    assert [(cell.row, cell.column) for cell in found] == [(row, 9)]
    assert [dead.row for dead in found.dead_rows] == [2]
    chip.repair(found)
    chip.inject(5, 4, "short")
    assert [done.action for done in chip.repair(chip.scrub())] == ["moved"]
    chip.inject(column=16, kind="dead_column")
    found = chip.scrub()
    assert [dead.column for dead in found.dead_columns] == [16]
    chip.repair(found)
    assert not chip.scrub().tiles
    assert error(chip) < 1.2 * healthy


@all_but_the_pair
@pytest.mark.filterwarnings("ignore:drift makes the baseline stale")
def test_scans_allow_for_drift_and_a_refresh_undoes_it(mapping):
    chip = chip_with(mapping, {"device": "pcm", "read_noise": 0.01}, code="none", scrub={})
    new = chip.tiles[0].static_error().mean_square.mean() ** 0.5
    chip.drift_to(1e7)
    assert not chip.scrub().tiles
    assert rms(chip.tiles[0].array.matrix() - WEIGHTS) > 1.5 * new
    chip.refresh()
    assert rms(chip.tiles[0].array.matrix() - WEIGHTS) == pytest.approx(new, rel=0.15)
    assert chip.upkeep.jobs["refreshing"].writes == chip.tiles[0].array.conductances.size
    assert not chip.scrub().tiles
