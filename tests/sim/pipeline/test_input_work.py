"""The price of a scale for each vector and of nonlinear devices, worked out by hand."""

import numpy as np
import pytest

import sim

VECTOR = {"input_scale": "vector", "rows": 128}
#: Adding 16 bits, multiplying 16 by 16, and reading 16 bits of 256 entries.
ADD_PJ, MULTIPLY_PJ, LOOK_UP_PJ = 0.05, 0.8, 16 * 5 / 32 / 4


def price(hardware, code="none", inputs=1.0, **pipeline):
    chip = sim.Accelerator(np.ones((256, 10)), code=code, crossbar=hardware)
    return sim.price(chip, np.full(256, inputs), pipeline=pipeline)


def test_the_bare_chip_pays_for_a_scale_for_each_vector_too():
    scaled, plain = price(VECTOR), price({"rows": 128})
    by_hand = (256 + 2 * 16) * ADD_PJ + (256 + 2 * 10) * MULTIPLY_PJ
    assert scaled.parts["scaling"] == pytest.approx(by_hand)
    assert scaled.bare_energy_pj - plain.bare_energy_pj == pytest.approx(by_hand)
    # A read has 120 cycles, so each of the two tiles takes two adders and two multipliers.
    assert scaled.area_parts["scaling"] == pytest.approx(4 * (93 + 4 * 265))
    assert scaled.energy_cost == scaled.area_cost == 0
    assert "scaling" not in plain.parts


def test_each_copy_multiplies_its_own_outputs_back():
    added = price(VECTOR | {"copies": 3}).parts["scaling"] - price(VECTOR).parts["scaling"]
    assert added == pytest.approx(2 * 2 * 10 * MULTIPLY_PJ)


def test_the_devices_response_is_looked_up_only_where_digital_work_needs_it():
    nonlinear = {"nonlinearity": 1.5, "dac_bits": 8}
    assert "response" not in price(nonlinear).parts
    assert "response" not in price(nonlinear | {"input_slices": {"bits": 1}}, code=None).parts
    coded = price(nonlinear, code=None)
    assert coded.parts["response"] == pytest.approx(256 * LOOK_UP_PJ)
    assert coded.bare_energy_pj == price({"dac_bits": 8}).bare_energy_pj
    offset = price(nonlinear | {"mapping": "offset"})
    assert offset.parts["response"] == coded.parts["response"]
    assert offset.energy_cost == 0


@pytest.mark.parametrize("slices", [None, {"bits": 2, "adc": "once"}])
def test_a_nonlinear_device_draws_its_current_times_its_voltage(slices):
    hardware = {"dac_bits": 4, "input_slices": slices}
    linear, nonlinear = (
        price(hardware | {"nonlinearity": b}, inputs=1 / 3, read_volts=0.2).parts["array"]
        for b in (0, 2)
    )
    assert nonlinear / linear == pytest.approx(3 * np.sinh(2 / 3) / np.sinh(2))
