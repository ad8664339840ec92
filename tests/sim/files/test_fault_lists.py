"""A list of faults breaks what `inject` does, and each refusal names its file and line."""

from pathlib import Path

import numpy as np
import pytest
from support import point

import sim

WEIGHTS = np.random.default_rng(0).uniform(0.5, 1, (16, 14))
TILED = {"code": "none", "crossbar": {"rows": 8, "columns": 7}}
HEADER = "row,column,kind,device,conductance_us,multiple\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def listed(text, **options):
    Path("f.csv").write_text(text)
    return {"file": "f.csv", **options}


@pytest.mark.parametrize("header", ["", HEADER])
@pytest.mark.parametrize(
    ("line", "place", "dead"),
    [
        ("5,10,dead_row", (5, 10), np.s_[5, 7:]),
        ("5,,dead_row", (5, None), np.s_[5, :]),
        ("13,NA,dead_row", (13, None), np.s_[13, :]),
        ("12,3,dead_column", (12, 3), np.s_[8:, 3]),
        (",10,dead_column", (None, 10), np.s_[:, 10]),
        ("all,10,dead_column", (None, 10), np.s_[:, 10]),
    ],
)
def test_a_dead_line_falls_where_inject_puts_it(header, line, place, dead):
    chip = sim.Accelerator(WEIGHTS, **TILED, faults=listed(header + line))
    expected = WEIGHTS.copy()
    expected[dead] = 0
    assert chip.read(np.eye(16)).values == pytest.approx(expected, abs=1e-5)
    by_hand = sim.Accelerator(WEIGHTS, **TILED)
    assert by_hand.inject(*place, line.rpartition(",")[2]) == chip.injected


def test_one_row_can_die_in_two_tiles_on_two_lines():
    faults = listed("5,2,dead_row\n5,10,dead_row\n6,,dead_row\n", born=True)
    outputs = sim.Accelerator(WEIGHTS, **TILED, faults=faults).read(np.eye(16)).values
    assert np.flatnonzero(np.abs(outputs).max(axis=1) < 1e-5).tolist() == [5, 6]


def test_only_a_dead_line_goes_without_a_coordinate():
    for kind, cell in (("short", [1, None]), ("dead_row", [None, 1]), ("dead_column", [1, None])):
        with pytest.raises(ValueError, match=f"a {kind} needs its"):
            sim.Accelerator(WEIGHTS, faults={"kind": kind, "cells": [cell]})


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("1,2,stuck_at,,high", "conductance_us must be a number.*'high'"),
        ("1,2,stuck_at,,940 µS", "no unit"),
        ("1,2,stuck_at,,TRUE", "'TRUE'"),
        ("1,2,stuck_at,,-5", "conductance_us"),
        ("1,2,stuck_at,,1e999", "conductance_us"),
        ("1,2,stuck_at,,NaN", "needs `conductance_us`"),
        ("1,2,stuck_on,,940", "does nothing"),
        ("1,2,short,,,0", "multiple"),
        ("1,2,short,negativ", "Did you mean 'negative'"),
        ("1,2,short,-", "write negative"),
        ("1,,short", "column must be"),
        (",,dead_row", "row must be"),
        ("1,x,dead_row", "leave it empty"),
        ("1,14,dead_row", "outside 16×14"),
        ("16,,dead_row", "outside 16×14"),
        ("1,99,short", "outside 16×14"),
    ],
)
def test_a_bad_line_is_named_with_its_file(line, problem):
    faults = listed(f"{HEADER}{line}\n0,0,stuck_off\n")
    with pytest.raises(ValueError, match=rf"f\.csv:2: .*{problem}"):
        sim.Accelerator(WEIGHTS, faults=faults)
    with pytest.raises(sim.InputError, match=rf"f\.csv:2: .*{problem}"):
        point("fault_injection", weights={"random": {"rows": 16, "columns": 14}}, faults=faults)


def test_a_heading_that_stands_twice_is_refused():
    with pytest.raises(ValueError, match=r"f\.csv:1: two columns give the column"):
        sim.Accelerator(WEIGHTS, faults=listed("row,col,column,kind\n1,2,3,short"))


def test_a_list_gives_the_same_settings_as_its_section():
    from_file = point("fault_injection", faults=listed("5,,dead_row"))
    assert (
        from_file.faults
        == point("fault_injection", faults={"kind": "dead_row", "cells": [[5, None]]}).faults
    )
