"""A chip that is saved, or repaired twice."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import REALISTIC, rms
from torch import nn

import sim
from crossbar import Crossbar
from crossbar.devices import DEVICES
from sim.accelerator.snapshot import restored, snapshot

pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")
WEIGHTS = np.random.default_rng(0).uniform(-0.4, 0.4, (16, 14))
WEIGHTS[0, 0] = 1.0
WEIGHTS[3, 5] = -0.45
INPUTS = np.random.default_rng(1).uniform(-1, 1, (500, 16))


def calibrated(baseline=True, **sections):
    chip = sim.Accelerator(WEIGHTS, **sections)
    chip.calibrate(INPUTS, baseline=baseline)
    return chip


def break_and_repair(chip, row, column, kind, method="auto"):
    chip.inject(row, column, kind)
    return chip.repair(chip.diagnose(INPUTS, reference="weights"), method)


def weights_of(chip):
    return chip.read(np.eye(16), correct=False).values


@pytest.mark.parametrize("method", ["auto", "partner"])
@pytest.mark.parametrize("spares", [0, 1])
@pytest.mark.parametrize("baseline", [False, True])
def test_a_replaced_column_gets_the_hosts_weights_and_not_what_was_read_back(
    baseline, spares, method
):
    hardware = {"parity_read_back": 16, "spares": spares, "adc_bits": 12, "variation": 0.005}
    chip = calibrated(baseline, crossbar=hardware, decoder={"thresholds": "statistical"})
    break_and_repair(chip, 3, 5, "stuck_on", "partner")
    assert weights_of(chip)[3, 5] == pytest.approx(0, abs=0.03)
    break_and_repair(chip, 9, 5, "short", method)
    assert chip.tiles[0].replaced == [(5, bool(spares))]
    assert weights_of(chip)[:, 5] == pytest.approx(WEIGHTS[:, 5], abs=0.03 if spares else 1e-12)
    assert (chip.read(INPUTS).verdicts >= 0).mean() < 0.005  # The parity has followed.


def test_so_does_a_dead_row_and_a_column_that_was_born_faulty():
    born = {"kind": "stuck_on", "cells": [[7, 2]], "born": True}
    chip = calibrated(crossbar={"parity_read_back": 16}, faults=born)
    break_and_repair(chip, 3, 5, "stuck_on", "partner")
    break_and_repair(chip, 3, None, "dead_row")
    break_and_repair(chip, None, 2, "dead_column")
    assert weights_of(chip) == pytest.approx(WEIGHTS)
    assert (chip.read(INPUTS).verdicts == -1).all()


@pytest.mark.parametrize("spares", [0, 1])
def test_a_history_shares_nothing_with_the_chips_that_give_or_take_it(spares):
    chip, second, third = (calibrated(crossbar=REALISTIC | {"spares": spares}) for _ in range(3))
    history = chip.history()
    healthy = chip.read(INPUTS).values
    assert break_and_repair(chip, 9, 5, "short")
    second.resume(history)
    assert np.array_equal(second.read(INPUTS).values, healthy)
    assert break_and_repair(second, 2, 8, "short")
    for other in (third, chip):  # The last has been repaired, which is undone.
        other.resume(history)
        assert np.array_equal(other.read(INPUTS).values, healthy)
        assert not other.injected
        assert other.digital_share == 0


def test_a_chip_that_is_made_with_its_faults_does_not_get_them_twice():
    faults = [{"kind": "short", "count": 1, "born": True}, {"kind": "transient", "rate": 0.1}]
    sections = {"crossbar": REALISTIC | {"programming": "placed", "spares": 1}, "faults": faults}
    chip, again = calibrated(**sections), sim.Accelerator(WEIGHTS, **sections)
    again.resume(chip.history())
    assert again.tiles[0].array.faults == chip.tiles[0].array.faults
    assert np.allclose(again.read(INPUTS).values, chip.read(INPUTS).values)


def test_the_history_of_another_chip_is_refused():
    with pytest.raises(ValueError, match="same weights, sections and seed"):
        sim.Accelerator(WEIGHTS[:, :9]).resume(calibrated().history())


def test_an_array_alone_resumes_with_its_spares():
    config = {"variation": 0.05, "spares": 2, "wires": {"row_ohm": 2.5, "compensation": "gain"}}
    array, again = Crossbar(WEIGHTS, config), Crossbar(WEIGHTS, config)
    array.move_to_spare(4, WEIGHTS[:, 4])
    again.resume(array.history())
    for each in (array, again):
        each.move_to_spare(7, WEIGHTS[:, 7])
    assert np.array_equal(again.read(INPUTS), array.read(INPUTS))


@pytest.mark.parametrize("ohm", [0.35, 2.5])
def test_a_model_loads_after_rewriting_and_then_spares_behind_wires(ohm):
    layer = nn.Linear(16, 14, bias=False).double()
    layer.weight.data = torch.tensor(WEIGHTS.T)
    wires = {"row_ohm": ohm, "column_ohm": ohm, "compensation": "gain"}
    hardware = {"spares": 2, "wires": wires, "adc_bits": 12}
    model, loaded = (sim.nn.convert(layer, crossbar=hardware, progress=False) for _ in range(2))
    (chip,) = model.chips
    chip.calibrate(INPUTS)
    for row in (1, 5, 8):  # No partner can keep these weights negative, so their rows move.
        break_and_repair(chip, row, WEIGHTS[row].argmin(), "stuck_on", "rewrite")
    assert chip.tiles[0].array.routing.moves_rows
    for row, column in [(9, 6), (12, 9)]:
        break_and_repair(chip, row, column, "short")
    assert not chip.tiles[0].array.free_spares
    loaded.load_state_dict(model.state_dict())
    assert torch.equal(loaded(torch.tensor(INPUTS)), model(torch.tensor(INPUTS)))


def test_a_worn_out_chip_with_read_back_parity_is_restored_with_its_copy():
    hardware = REALISTIC | {"parity_read_back": 16, "endurance": 1, "spares": 2}
    chip = calibrated(crossbar=hardware)
    break_and_repair(chip, 3, 5, "stuck_on", "partner")
    again = restored(snapshot(chip), WEIGHTS, sim.Accelerator(WEIGHTS, crossbar=hardware))
    for each in (chip, again):
        break_and_repair(each, 9, 8, "short", "partner")
    assert np.allclose(again.tiles[0].weights, chip.tiles[0].weights, rtol=0, atol=1e-12)
    assert rms(again.read(INPUTS).values - chip.read(INPUTS).values) < 1e-12


def test_an_aged_chip_of_an_earlier_device_model_loads_with_a_warning(monkeypatch):
    def saved_then(seconds):
        with monkeypatch.context() as patch:
            patch.setitem(DEVICES, "rram_cmo", replace(DEVICES["rram_cmo"], stays_in_range=False))
            chip = sim.Accelerator(WEIGHTS, crossbar={"device": "rram_cmo"})
            chip.drift_to(seconds)
            return snapshot(chip) | {"format": 2}

    like = sim.Accelerator(WEIGHTS, crossbar={"device": "rram_cmo"})
    with pytest.warns(sim.ChipWarning, match="has been corrected since"):
        restored(saved_then(1e8), WEIGHTS, like)
    for saved, weights in [
        (saved_then(1e8), 2 * WEIGHTS),
        (saved_then(1e8) | {"format": 3}, WEIGHTS),
        (saved_then(0), -WEIGHTS),
    ]:
        with pytest.raises(ValueError, match="do not give the saved chips"):
            restored(saved, weights, like)


@pytest.mark.parametrize("method", ["auto", "digital", "spare"])
def test_a_repair_does_the_same_whether_or_not_the_chip_was_refreshed(method):
    outcomes = []
    for refreshes in (False, True):
        chip = calibrated(crossbar={"adc_bits": 10, "spares": 1})
        if refreshes:
            chip.refresh()
        chip.inject(9, 5, "short")
        found = chip.diagnose(INPUTS)
        reads = chip.upkeep.reads
        outcomes.append((chip.repair(found, method), chip.upkeep.reads - reads))
    assert outcomes[0][0]
    assert outcomes[1] == (outcomes[0][0], 0) == outcomes[0]


def test_a_finding_that_was_mended_in_the_devices_is_not_corrected_as_well():
    chip = calibrated()
    chip.inject(3, 5, "stuck_on")
    found = chip.diagnose(INPUTS)
    assert chip.repair(found, "rewrite")
    assert chip.repair(found, "auto") == []


def test_a_correction_for_a_short_that_has_gone_is_undone_by_the_next_repair(rng):
    weights, inputs = rng.uniform(-1, 1, (12, 10)), rng.uniform(-1, 1, (200, 12))
    for later in ({"kind": "dead_column"}, {"kind": "stuck_off", "row": 3}):
        chip = sim.Accelerator(weights, code="none")
        for fault in ({"kind": "short", "row": 3}, later):
            chip.inject(column=5, **fault)
            chip.repair(chip.diagnose(inputs, reference="weights"))
        assert rms(chip.read(inputs).values - inputs @ weights) < 1e-3


@pytest.mark.parametrize("second", ["partner", "rewrite", "digital"])
@pytest.mark.parametrize("finder", ["the same", "diagnosis", "scan"])
def test_a_finding_that_was_corrected_is_not_repaired_again(second, finder):
    chip = calibrated(scrub={} if finder == "scan" else None)
    chip.inject(2, 3)
    chip.inject(5, 7, device="negative")
    stale = first = chip.diagnose(INPUTS, reference="weights")
    if finder != "the same":
        stale = chip.scrub() if finder == "scan" else chip.diagnose(INPUTS, reference="weights")
    chip.repair(first, "digital")
    chip.repair(stale, second)
    assert rms(chip.read(INPUTS).values - INPUTS @ WEIGHTS) < 1e-3


@pytest.mark.parametrize(
    ("weights", "changes", "message"),
    [
        (WEIGHTS, {"seed": 0}, "another seed"),
        (WEIGHTS[::-1], {}, "other weights"),
        (WEIGHTS, {"crossbar": {}}, "crossbar.spares = 1"),
    ],
)
def test_another_chips_history_is_refused(weights, changes, message):
    sections = {"seed": 1, "crossbar": {"spares": 1}}
    history = calibrated(**sections).history()
    with pytest.raises(ValueError, match=message):
        sim.Accelerator(weights, **sections | changes).resume(history)


@pytest.mark.parametrize("rate", [0.01, 0.1])
@pytest.mark.parametrize("code", ["none", "construction1"])
def test_transients_do_not_set_the_range_of_the_adc(code, rate):
    sections = {"code": code, "crossbar": {"adc_bits": 8, "read_noise": 0.01}}
    quiet = calibrated(**sections)
    struck = calibrated(**sections, faults={"kind": "transient", "rate": rate})
    assert struck.tiles[0].array.adc.step == pytest.approx(quiet.tiles[0].array.adc.step, rel=0.05)
