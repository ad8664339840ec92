"""A user's placer on a whole chip: its error, its price, and what follows programming."""

from pathlib import Path

import numpy as np
import pytest
from support import REALISTIC, rms

import sim
from crossbar import PLACERS, Placement

SIGNS = f"{Path(__file__).parents[4] / 'examples' / 'own_parts' / 'my_placer.py'}:Signs"
WEIGHTS = np.random.default_rng(0).standard_normal((128, 126))
INPUTS = np.random.default_rng(1).random((2000, 128))
BORN = {"kind": "stuck_on", "rate": 0.01, "born": True}
HARDWARE = REALISTIC | {"scale": "column"}


def chip_with(programming, seed=0, **sections):
    hardware = HARDWARE | {"programming": programming, "correct_above": 1e9}
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware, faults=BORN, seed=seed, **sections)
    chip.calibrate(INPUTS)
    return chip


def error(chip):
    return rms(chip.read(INPUTS).values - INPUTS @ WEIGHTS)


def test_the_example_leaves_the_reference_chip_almost_healthy():
    ratios = []
    for seed in range(4):
        healthy = sim.Accelerator(WEIGHTS, crossbar=HARDWARE, seed=seed)
        healthy.calibrate(INPUTS)
        signed, unsigned = chip_with(SIGNS, seed), chip_with("compensated", seed)
        assert signed.digital_share == 0
        ratios.append([error(signed) / error(healthy), error(unsigned) / error(healthy)])
    with_signs, without = np.mean(ratios, axis=0)
    assert with_signs <= 1.1 < 1.25 < without


def test_its_table_costs_a_bit_for_each_line_and_its_search_is_charged():
    signed, unsigned = chip_with(SIGNS, code="none"), chip_with("compensated", code="none")
    assert signed.stored_bits() - unsigned.stored_bits() == 128 + 126
    assert sim.price(signed, INPUTS[:20]).parts["routing"] > 0
    stuck_cells = signed.tiles[0].array.known_stuck.sum()
    work = [chip.upkeep.job("programming").multiply_adds for chip in (signed, unsigned)]
    assert work[0] - work[1] == 300 * (2 * stuck_cells + 128 + 126)


def test_later_faults_are_scrubbed_and_the_chip_resumes():
    sections = {"code": "none", "scrub": {"reference": "weights"}}
    chip = chip_with(SIGNS, **sections)
    before = error(chip)
    chip.inject_faults({"kind": "stuck_on", "rate": 0.005})
    assert error(chip) > 2 * before
    chip.repair(chip.scrub(), method="rewrite")
    assert error(chip) < 1.2 * before
    resumed = chip_with(SIGNS, **sections)
    resumed.resume(chip.history())
    assert np.array_equal(resumed.read(INPUTS).values, chip.read(INPUTS).values)


class Negating:
    def place(self, problem):
        return Placement(row_signs=-np.ones(len(problem.weights)))

    def multiply_adds(self, problem):
        return 0


@pytest.mark.parametrize("programming", ["negating", Negating, Negating()])
def test_an_entry_in_the_table_or_the_placer_itself_serves_as_a_name(programming, monkeypatch):
    monkeypatch.setitem(PLACERS, "negating", Negating)
    faults = {"kind": "stuck_on", "cells": [[0, 0]], "born": True}
    hardware = {"programming": programming, "correct_above": 1e9}
    chip = sim.Accelerator([[-0.4, 1.0]], code="none", crossbar=hardware, faults=faults)
    assert chip.read([1.0]).values == pytest.approx([-0.4, 1.0])
    chip.inject(0, 1, "stuck_on", device="negative")  # As the user's matrix has its polarities.
    assert chip.read([1.0]).values == pytest.approx([-0.4, 0.0])


def test_a_campaign_refuses_what_is_no_placer_before_it_runs(tmp_path):
    config = {"experiment": "fault_injection", "faults": BORN}
    with pytest.raises(ValueError, match=r"crossbar.programming.*object has no place"):
        sim.run(config | {"crossbar": {"programming": "builtins:object"}}, tmp_path, workers=1)


def test_a_history_is_refused_once_its_placer_has_changed(monkeypatch):
    class Reversing:
        step = -1

        def place(self, problem):
            return Placement(rows=np.arange(len(problem.weights))[:: self.step])

        def multiply_adds(self, problem):
            return 0

    monkeypatch.setitem(PLACERS, "mine", placer := Reversing())
    sections = {"crossbar": {"programming": "mine"}, "faults": BORN | {"rate": 0.1}}
    history = sim.Accelerator(WEIGHTS[:8, :6], **sections).history()
    sim.Accelerator(WEIGHTS[:8, :6], **sections).resume(history)
    monkeypatch.setattr(type(placer), "step", 1)
    with pytest.raises(ValueError, match=r"Was the placer changed|crossbar\.programming"):
        sim.Accelerator(WEIGHTS[:8, :6], **sections).resume(history)
