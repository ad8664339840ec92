"""The columns of `fault_injection`, on chips that are simple enough to work out by hand."""

import numpy as np
import pytest
from support import measure, rms

BUDGET = {"budget": {"chips": 2, "reads": 50}}


@pytest.fixture
def saved(tmp_path):
    def save(**arrays):
        for name, array in arrays.items():
            np.save(tmp_path / f"{name}.npy", array)
        return {name: {"file": tmp_path / f"{name}.npy"} for name in arrays}

    return save


@pytest.mark.parametrize("device", ["positive", "negative"])
def test_one_stuck_device_gives_the_error_of_one_full_scale_weight(device, saved, rng):
    weights, inputs = rng.uniform(-3, 3, (12, 5)), rng.random((1, 12))
    weights[0, 0], weights[4, 2], inputs[0, 0], inputs[0, 4] = 3, 0, 1, 0.5
    faults = {"kind": "stuck_on", "cells": [[4, 2]], "device": device}
    row = measure(
        "fault_injection", **saved(weights=weights, inputs=inputs), faults=faults, **BUDGET
    )
    assert row["output_rms"] == pytest.approx(rms(inputs @ weights))
    assert row["error_unprotected"] == pytest.approx(rms([0, 0, 3 * 0.5, 0, 0]))
    assert row["largest_outlier"] == pytest.approx(0.5)


def test_the_located_share_is_of_all_words_with_an_outlier():
    row = measure(
        "fault_injection",
        weights={"random": {"rows": 12, "columns": 20}},
        inputs={"distribution": "relu"},
        crossbar={"noise": {"delta": 0.002}},
        faults={"kind": "stuck_on", "count": 3},
        budget={"chips": 8, "reads": 200},
    )
    assert min(row[name] for name in ("clean", "located", "missed", "mislocated")) > 0
    with_outlier = row["trials"] - row["clean"] - row["false_alarm"]
    assert row["located_share"] == pytest.approx(row["located"] / with_outlier)


def test_a_large_cell_on_a_row_that_no_input_drives_is_not_named(saved, rng):
    weights, inputs = rng.uniform(-1, 1, (12, 5)), rng.random((300, 12))
    weights[[4, 7], [2, 3]] = inputs[:, 7] = 0
    row = measure(
        "fault_injection",
        **saved(weights=weights, inputs=inputs),
        faults={"kind": "stuck_on", "cells": [[4, 2], [7, 3]]},
        repair={"reads": 300, "reference": "weights"},
        **BUDGET,
    )
    assert (row["large_cells"], row["large_cells_named"]) == (4, 2)
    assert row["large_cells_named_rate"] == 0.5
    assert row["digital_share"] == pytest.approx(1 / weights.size)


@pytest.mark.parametrize(("born", "calibrations"), [(False, 1), (True, 2)])
def test_a_repair_of_born_faults_spends_a_second_calibration(born, calibrations):
    row = measure(
        "fault_injection",
        weights={"random": {"rows": 12, "columns": 5}},
        faults={"kind": "stuck_on", "count": 1, "born": born},
        calibration={"reads": 100},
        repair={"reads": 70, "reference": "weights", "rounds": 1},
        **BUDGET,
    )
    assert row["reads_spent"] == 100 * calibrations + 70
