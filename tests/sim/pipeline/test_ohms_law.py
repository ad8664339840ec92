"""With `read_volts`, the array's energy is Σ V²·G·t."""

import numpy as np
import pytest

import sim

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (32, 20))
WEIGHTS[0, 0] = 1
INPUTS = np.random.default_rng(1).random((400, 32))
DEVICES = {"g_min_us": 2, "g_max_us": 50}
#: Each pair's conductance in siemens: one device holds the weight, and the other rests.
PAIRS = 1e-6 * (2 * 2 + 48 * np.abs(WEIGHTS))
OHM = {"read_volts": 0.2}


def joules(inputs, pairs):
    return np.mean(((0.2 * inputs) ** 2 @ pairs).sum(axis=1)) * 100e-9


def chip_of(**hardware):
    return sim.Accelerator(WEIGHTS, code="none", crossbar=DEVICES | hardware)


@pytest.mark.parametrize("tiles", [{}, {"rows": 12, "columns": 8}])
def test_a_healthy_chip_draws_what_its_pairs_and_inputs_say(tiles):
    price = sim.price(chip_of(**tiles), INPUTS, pipeline=OHM)
    assert price.parts["array"] == pytest.approx(1e12 * joules(INPUTS, PAIRS))
    assert "array" not in sim.price(chip_of(**tiles), 0 * INPUTS, pipeline=OHM).parts


def test_variation_is_no_cost_of_protection_but_copies_are():
    assert sim.price(chip_of(variation=0.1), INPUTS, pipeline=OHM).energy_cost == 0
    copies = sim.price(chip_of(copies=3), INPUTS, pipeline=OHM)
    assert copies.parts["array"] == pytest.approx(3e12 * joules(INPUTS, PAIRS))
    assert copies.bare_energy_pj == pytest.approx(
        sim.price(chip_of(), INPUTS, pipeline=OHM).energy_pj
    )


def test_a_short_costs_what_it_draws_until_its_column_is_switched_off():
    chip = chip_of(adc_bits=8)
    chip.calibrate(np.vstack([INPUTS, np.ones(32)]))
    chip.inject(0, 0, "short", device="negative")
    pairs = PAIRS.copy()
    pairs[0, 0] = 1e-6 * (50 + 100 * 50)
    price = sim.price(chip, INPUTS, pipeline=OHM)
    drawn_pj = 1e12 * joules(INPUTS, pairs - PAIRS)
    assert price.energy_pj - price.bare_energy_pj == pytest.approx(drawn_pj)
    chip.repair(chip.diagnose(INPUTS, reference="weights"))
    rest_pj = 1e12 * joules(INPUTS, PAIRS[:, 1:])
    assert sim.price(chip, INPUTS, pipeline=OHM).parts["array"] == pytest.approx(rest_pj)


def test_a_raised_partner_costs_what_it_draws():
    chip = sim.Accelerator(WEIGHTS, code="none", crossbar=DEVICES, scrub={})
    chip.calibrate(np.vstack([INPUTS, np.ones(32)]))
    row, column = np.argwhere((WEIGHTS > 0.2) & (WEIGHTS < 0.4))[0]
    chip.inject(row, column, "stuck_on")
    chip.repair(chip.scrub(), "partner")
    pairs = PAIRS.copy()
    pairs[row, column] = 1e-6 * (2 * 50 - 48 * WEIGHTS[row, column])
    added_pj = sim.price(chip, INPUTS, pipeline=OHM).parts["array"] - 1e12 * joules(INPUTS, PAIRS)
    assert added_pj == pytest.approx(1e12 * joules(INPUTS, pairs - PAIRS), rel=0.01)


@pytest.mark.parametrize("adc", ["each", "once"])
def test_each_bit_of_a_sliced_input_drives_its_row_at_the_full_voltage(adc):
    levels = np.rint(7 * INPUTS).astype(int)
    chip = chip_of(dac_bits=3, input_slices={"bits": 1, "adc": adc})
    expected = sum(joules(levels >> bit & 1, PAIRS) for bit in range(3))
    assert sim.price(chip, levels / 7, pipeline=OHM).parts["array"] == pytest.approx(
        1e12 * expected
    )


def test_it_takes_the_place_of_the_energy_of_a_cell():
    with pytest.raises(ValueError, match="does nothing with `read_volts`"):
        sim.PipelineConfig(read_volts=0.2, cell_pj=1)
