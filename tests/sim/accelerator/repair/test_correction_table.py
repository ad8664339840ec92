"""A table of digital corrections holds no more than it was built for."""

import warnings

import numpy as np
import pytest

import sim

ROWS, COLUMNS = 32, 20
WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (ROWS, COLUMNS))
INPUTS = np.random.default_rng(1).random((600, ROWS))
NO_ROOM = "no room for a digital correction"


def chip_with(table, **sections):
    hardware = {"adc_bits": 12, "correction_table": table} | sections.pop("crossbar", {})
    chip = sim.Accelerator(WEIGHTS, code="none", crossbar=hardware, **sections)
    chip.calibrate(INPUTS)
    return chip


def wrong_cells(chip):
    errors = np.linalg.lstsq(INPUTS, chip.read(INPUTS).values)[0] - WEIGHTS
    return {tuple(cell) for cell in np.argwhere(np.abs(errors) > 0.1).tolist()}


def test_a_full_table_keeps_the_largest_errors_and_says_that_the_rest_stay():
    chip = chip_with({"cells": 2})
    for index, conductance in enumerate([150, 300, 200, 250]):
        chip.inject(index, index, "stuck_at", conductance_us=conductance)
    found = chip.diagnose(INPUTS, reference="weights")
    with pytest.warns(UserWarning, match=f"{NO_ROOM}.*how many cells"):
        repairs = chip.repair(found)
    assert {repair.column for repair in repairs} == {1, 3}
    assert wrong_cells(chip) == {(0, 0), (2, 2)}


def test_a_table_that_is_large_enough_changes_nothing():
    outputs = []
    for table in (None, {"cells": 1 + COLUMNS, "columns": 1}):
        chip = chip_with(table, scrub={"reference": "weights"})
        chip.inject(3, 4, "stuck_at", conductance_us=150)
        chip.inject(row=9, kind="dead_row")
        chip.inject(5, 6, "short")
        chip.repair(chip.scrub(), "digital")
        assert wrong_cells(chip) == set()
        outputs.append(chip.read(INPUTS).values)
    assert np.array_equal(*outputs)


@pytest.mark.parametrize("reference", ["syndromes", "weights"])
@pytest.mark.parametrize("method", ["digital", "partner", "rewrite"])
@pytest.mark.parametrize(
    "fault",
    [
        {"row": 5, "column": 6, "kind": "short"},
        {"row": 9, "kind": "dead_row"},
        {"column": 3, "kind": "dead_column"},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_lost_line_with_no_room_stays_and_raises_no_further_alarm(reference, method, fault):
    chip = chip_with({"cells": 0}, scrub={"reference": reference})
    chip.inject(**fault)
    with warnings.catch_warnings(record=True, action="always") as caught:
        chip.repair(chip.scrub(), method)
    assert any(NO_ROOM in str(warning.message) for warning in caught)
    assert chip.digital_share == 0
    assert wrong_cells(chip)
    assert not chip.scrub().tiles


def test_programming_leaves_born_shorts_beyond_the_room_for_columns():
    with warnings.catch_warnings(record=True, action="always") as caught:
        chip = chip_with(
            {"columns": 1},
            crossbar={"programming": "compensated"},
            faults={"kind": "short", "count": 3, "born": True},
        )
    assert any("how many columns" in str(warning.message) for warning in caught)
    assert chip.tiles[0].digital_operations == ROWS
