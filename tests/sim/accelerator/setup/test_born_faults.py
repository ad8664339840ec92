import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import REALISTIC, measure, rms

import sim
from crossbar import PLACERS, Placement, PlacementProblem
from crossbar.devices.mappings.pair import PAIR
from sim.accelerator.scoring import scored_read
from sim.coding import outcomes

WEIGHTS = np.random.default_rng(0).standard_normal((128, 126))
WIRES = {"row_ohm": 2, "column_ohm": 3, "compensation": "program"}


def born(kind, rate, **more):
    return {"kind": kind, "rate": rate, "born": True, **more}


def calibrated(faults, rng, weights=WEIGHTS, decoder="statistical", **hardware):
    chip = sim.Accelerator(
        weights, decoder={"thresholds": decoder}, crossbar=REALISTIC | hardware, faults=faults
    )
    chip.calibrate(rng.random((4096, len(weights))))
    return chip


def error(chip, weights=WEIGHTS):
    inputs = np.random.default_rng(1).random((1000, len(weights)))
    return rms(chip.read(inputs).values - inputs @ weights)


def test_a_partner_makes_up_for_a_stuck_device_as_far_as_it_can():
    weights, faults = (
        [[0.3, -0.4, 1.0]],
        {"kind": "stuck_on", "cells": [[0, 0], [0, 1]], "born": True},
    )

    def outputs(**hardware):
        chip = sim.Accelerator(weights, code="none", crossbar=hardware, faults=faults)
        return [*chip.read([1.0]).values, chip.digital_share]

    assert outputs() == pytest.approx([1, 0.6, 1, 0])
    assert outputs(programming="compensated", correct_above=0.5) == pytest.approx([0.3, 0, 1, 0])
    assert outputs(programming="compensated") == pytest.approx([0.3, -0.4, 1, 1 / 3])
    assert outputs(programming="placed") == pytest.approx([0.3, -0.4, 1, 0])


def test_no_single_swap_or_flip_improves_a_placement(rng):
    weights = rng.uniform(-1, 1, (6, 5))
    stuck = np.where(rng.random((2, 6, 5)) < 0.3, rng.integers(2, size=(2, 6, 5)), np.nan)

    def cost(placement):
        held = np.empty_like(weights)
        held[np.ix_(placement.rows, placement.columns)] = weights * placement.column_signs
        return ((held - held.clip(*PAIR.reach(stuck))) ** 2).sum()

    is_stuck = np.isfinite(stuck).any(axis=0)
    problem = PlacementProblem(weights, is_stuck, *PAIR.reach(stuck), np.ones(5))
    best = PLACERS["placed"].place(problem)
    assert cost(best) < cost(Placement(np.arange(6), np.arange(5), column_signs=np.ones(5))) / 3
    by_rows = min(
        cost(replace(best, rows=np.array(rows))) for rows in itertools.permutations(range(6))
    )
    by_signs = min(
        cost(replace(best, column_signs=np.array(s))) for s in itertools.product((1, -1), repeat=5)
    )
    assert cost(best) <= 1.002 * min(by_rows, by_signs)


@pytest.mark.parametrize(
    ("faults", "most"),
    [
        ([born("stuck_on", 0.018)], 1.05),
        ([born("stuck_on", 0.0175), born("stuck_off", 0.0904)], 1.9),
    ],
    ids=["on", "on and off"],
)
def test_a_placed_chip_hides_its_faults_and_the_code_guards_against_new_ones(faults, most, rng):
    healthy, chip = (
        calibrated([], rng),
        calibrated(faults, rng, programming="placed", correct_above=9),
    )
    assert error(chip) < most * error(healthy) < error(calibrated(faults, rng)) / 2
    assert chip.digital_share == 0
    inputs = rng.random((4000, 128))
    assert outcomes.count(scored_read(chip, inputs).judgements)["clean"] > 3990
    assert chip.diagnose(inputs) == []
    located = []
    for each in (healthy, chip):
        (fault,) = each.inject(3, 7, "short")
        assert (fault.row, fault.column, fault.device, fault.born) == (3, 7, "positive", False)
        assert (each.read(inputs, correct=False).values - inputs @ WEIGHTS)[:, 7].mean() > 10
        located.append(outcomes.count(scored_read(each, inputs).judgements)["located"])
    assert located[1] == pytest.approx(located[0], rel=0.03)
    assert [(cell.row, cell.column) for cell in chip.diagnose(inputs)] == [(3, 7)]


@pytest.mark.parametrize("way", ["compensated", "placed"])
@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"wires": WIRES},
        {"weight_slices": {"count": 2, "bits": 4}, "scale": "column"},
        {"device": "pcm", "drift_s": 1e3},
    ],
    ids=str,
)
def test_it_works_on_ragged_tiles_with_every_kind_of_fault(hardware, way, rng):
    weights, settings = (
        WEIGHTS[:50, :40],
        hardware | {"rows": 32, "columns": 28, "spares": 1, "adc_bits": 11},
    )
    faults = [born("stuck_on", 0.02), born("stuck_at", 0.003, conductance_us=300)]
    faults += [
        {"kind": kind, "count": 1, "born": True} for kind in ("short", "dead_column", "dead_row")
    ]
    chip = calibrated(faults, rng, weights, "tight", **settings, programming=way)
    assert error(chip, weights) < 1.6 * error(calibrated([], rng, weights, **settings), weights)
    counts = outcomes.count(scored_read(chip, rng.random((2000, 50))).judgements)
    assert (counts["clean"], counts["out_of_model"]) == (counts["trials"], 0)
    assert all(fault.born for fault in chip.injected)


def test_the_true_faults_keep_the_users_numbers_after_placement():
    weights, faults = WEIGHTS[:12, :9], born("stuck_at", 0.03, conductance_us=1000)
    chip = sim.Accelerator(
        weights, code="none", crossbar={"programming": "placed", "correct_above": 99}, faults=faults
    )
    errors = chip.read(np.eye(12)).values - weights
    listed = {(f.row, f.column, f.device == "positive") for f in chip.injected}
    assert listed == {(i, j, errors[i, j] > 0) for i, j in np.argwhere(np.abs(errors) > 1e-9)}
    assert listed != {(f.row, f.column, f.device == "positive") for f in chip.born_unplaced}


def test_programming_knows_a_fault_only_as_well_as_it_reads_it_back():
    weights, faults = np.full((60, 60), 0.5), born("stuck_on", 0.1)
    weights[0, 0] = 1
    hardware = {"programming": "placed", "read_noise": 0.04}
    array = sim.Accelerator(weights, code="none", crossbar=hardware, faults=faults).tiles[0].array
    errors = (array.matrix() - weights)[array.known_stuck]
    assert rms(errors[np.abs(errors) < 0.15]) == pytest.approx(0.04 / np.sqrt(2), rel=0.15)


def test_born_faults_cannot_be_added_later_and_reach_a_model():
    with pytest.raises(ValueError, match="programmed already"):
        sim.Accelerator(np.eye(3)).inject_faults(born("stuck_on", 0.1))
    torch.manual_seed(0)
    model, inputs, faults = (
        torch.nn.Linear(40, 30),
        torch.rand(50, 40),
        {"kind": "stuck_on", "rate": 0.01},
    )
    plain, placed = (
        sim.nn.convert(model, crossbar={"programming": way}, faults=faults)
        for way in ("plain", "placed")
    )
    assert sim.nn.report(placed)[0]["faults"] > 10
    assert (placed(inputs) - model(inputs)).std() < (plain(inputs) - model(inputs)).std() / 10


@pytest.mark.slow
@pytest.mark.usefixtures("svg_only")
def test_every_kind_of_protection_meets_the_same_faults_and_shows_its_cost(tmp_path):
    config = {
        "experiment": "fault_injection",
        "weights": {"random": {"rows": 32, "columns": 30}},
        "crossbar": REALISTIC,
        "faults": [
            born("stuck_on", 0.02),
            {"kind": "stuck_on", "cells": [[1, 2], [9, 20], [17, 5], [30, 11]]},
        ],
        "calibration": {"reads": 2000},
        "budget": {"chips": 3, "reads": 300},
        "cases": [
            {"code.family": "none", "crossbar.programming": "placed"},
            {"code.family": "none", "repair": {"reference": "weights", "reads": 500}},
            {"repair": {"reads": 2000}, "decoder.correction": "none"},
            {
                "repair": {"reads": 2000},
                "crossbar.programming": "placed",
                "decoder.correction": "none",
            },
        ],
    }
    placed, copy, code, both = results = sim.run(config, tmp_path, workers=1)
    healthy = both["error_healthy"]
    assert placed["error_unprotected"] == pytest.approx(copy["error_unprotected"], rel=0.03)
    assert (
        max(copy["error_repaired"], both["error_repaired"])
        < 1.2 * healthy
        < placed["error_corrected"]
    )
    assert code["error_repaired"] > 2 * healthy
    assert [row["reads_spent"] for row in results] == [64, 500, 6000, 4064]
    # A chip stores the order of its rows, or of its columns, only if it moved any.
    assert copy["stored_bits"] > 8 * 32 * 30 > placed["stored_bits"] == 32 * 5 + 30 * 6 + 16 * 26
    assert both["stored_bits"] > 16 * 32 * 33 / 2 + placed["stored_bits"]
    with_a_baseline = min(both["energy_cost"], code["energy_cost"])
    assert 0 < placed["energy_cost"] < copy["energy_cost"] < with_a_baseline
    assert copy["digital_share"] > 3 * both["digital_share"] > placed["digital_share"]
    page = results.report.read_text("utf-8")
    assert all(
        f">{way}</th>" in page
        for way in ("none", "digital copy", "placed programming + code with repair")
    )
    assert "syndromes cannot show them" in page
    assert list((tmp_path / "figures").glob("*-array.svg"))


def test_the_pipeline_charges_for_repairs_on_a_chip_with_no_code():
    sections = {
        "code": "none",
        "weights": {"random": {"rows": 16, "columns": 16}},
        "budget": {"reads": 20},
    }
    sections |= {
        "faults": {"kind": "stuck_on", "cells": [[0, 1], [2, 3]]},
        "repair": {"reference": "weights", "reads": 99},
    }
    row = measure("throughput", **sections)
    # Each cell takes 24 bits from a table of 16 cells, a product of 16 bits by 8, and a sum of 25.
    each = 24 * 5 / 32 * (16 * 24 / 65536) ** 0.5 + 0.4 + 0.1 * 25 / 32
    added = row["energy_pj"] - row["bare_energy_pj"]
    assert added - row["energy_diagnosis_pj"] == pytest.approx(2 * each)


@pytest.mark.parametrize("way", ["compensated", "placed"])
def test_a_row_is_not_programmed_against_a_short_that_is_then_switched_off(way):
    weights, faults = WEIGHTS[:48, :40], {"kind": "short", "count": 3, "born": True}
    # A spare that is taken into use loads every row a little, which no other column was set for.
    for seed, (spares, allowed) in enumerate([(0, 1e-3), (0, 1e-3), (2, 0.1), (2, 0.1)]):
        hardware = {"programming": way, "spares": spares, "wires": WIRES}
        chip = sim.Accelerator(weights, crossbar=hardware, faults=faults, seed=seed)
        assert np.abs(chip.read(np.eye(48), correct=False).values - weights).max() < allowed


def test_a_row_that_is_born_dead_is_corrected_whole():
    faults = {"kind": "dead_row", "count": 2, "born": True}
    chip = sim.Accelerator(WEIGHTS[:9, :12], crossbar={"programming": "placed"}, faults=faults)
    assert np.allclose(chip.read(np.eye(9), correct=False).values, WEIGHTS[:9, :12])
    with pytest.warns(sim.ChipWarning, match="born: true"):
        sim.Accelerator(
            np.eye(3), crossbar={"programming": "placed"}, faults={"kind": "short", "count": 1}
        )
