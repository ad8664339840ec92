"""Programming, a diagnosis, a scan and a life all repair through one procedure."""

import numpy as np
import pytest
from support import measure

import sim
from sim.accelerator.repair.remedies import Remedies

WEIGHTS = np.random.default_rng(0).standard_normal((16, 12))
INPUTS = np.random.default_rng(1).random((200, 16))


def faulty_chip(**sections):
    chip = sim.Accelerator(WEIGHTS, code="none", crossbar={"spares": 1, "adc_bits": 14}, **sections)
    chip.calibrate(INPUTS)
    chip.inject(3, 5, "short")
    return chip


def repaired_by(finder):
    if finder == "programming":
        born = {"kind": "short", "cells": [[3, 5]], "born": True}
        hardware = {"spares": 1, "programming": "compensated"}
        return sim.Accelerator(WEIGHTS, code="none", crossbar=hardware, faults=born)
    if finder == "scan":
        chip = faulty_chip(scrub={})
        chip.repair(chip.scrub())
    else:
        chip = faulty_chip()
        chip.repair(chip.diagnose(INPUTS, reference="weights"))
    return chip


def largest_error(chip):
    return np.abs(chip.read(INPUTS).values - INPUTS @ WEIGHTS).max()


@pytest.mark.parametrize("finder", ["programming", "diagnosis", "scan"])
def test_a_short_gets_its_spare_from_the_same_remedies_whoever_finds_it(finder, monkeypatch):
    chip = repaired_by(finder)
    assert chip.tiles[0].replaced == [(5, True)]
    assert largest_error(chip) < 0.01

    # No other path may have handed out the spare by the time that the remedies are asked.
    monkeypatch.setattr(Remedies, "apply", raise_applied)
    with pytest.raises(Applied):
        repaired_by(finder)


class Applied(Exception):
    pass


def raise_applied(remedies, damage):
    assert remedies.tile.replaced == []
    assert list(damage.lost_columns) == [5]
    raise Applied


@pytest.mark.parametrize("method", ["digital", "partner"])
def test_the_released_service_repairs_as_the_chip_does(method):
    by_chip, by_service = faulty_chip(scrub={}), faulty_chip(scrub={})
    done = by_chip.repair(by_chip.scrub(), method)
    assert done
    assert by_service.service(0).repair(by_service.scrub(), method, 0.5) == done
    assert largest_error(by_service) == largest_error(by_chip) < 0.01


@pytest.mark.parametrize("short_cuts", [True, False])
def test_a_life_repairs_through_the_users_call(short_cuts, monkeypatch):
    def final_error():
        row = measure(
            "lifetime",
            weights={"random": {"rows": 16, "columns": 12}},
            code="none",
            crossbar={"variation": 0.01},
            calibration={"reads": 64},
            faults={"kind": "stuck_on", "count": 4},
            scrub={"every_s": 1e6},
            life={"years": 1, "checkpoints": 1, "short_cuts": short_cuts},
            budget={"chips": 1, "reads": 32},
        )
        return row["error_end"] / row["error_unprotected"]

    assert final_error() < 0.3
    monkeypatch.setattr(sim.Accelerator, "repair", lambda *_, **__: [])
    assert final_error() == pytest.approx(1)
