"""The whole price of a chip. examples/price_by_hand.py works one out, and test_docs.py runs it."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import REALISTIC, measure

import sim
from sim.accelerator.repair.replacing import replace_column
from sim.pipeline import Stage, simulate
from sim.pipeline.flow import least_times
from sim.pipeline.logic import Logic

WEIGHTS = np.random.default_rng(0).standard_normal((32, 20))
INPUTS = np.random.default_rng(1).random((400, 32))
ADC_PJ, DAC_PJ, CELL_PJ = 2 / 1.28, 50 / 128, 30 / 128**2


def bare(**hardware):
    return sim.Accelerator(WEIGHTS, code="none", crossbar=hardware)


def test_digital_work_follows_the_published_figures():
    energy = Logic()
    assert [energy.adding_pj(bits) for bits in (8, 16, 32)] == pytest.approx([0.03, 0.05, 0.1])
    assert (energy.multiplying_pj(8, 8), energy.reading_pj(32, 8 * 8192)) == (0.2, 5)
    assert energy.multiplying_pj(32, 32) == pytest.approx(3.1, rel=0.04)


def test_a_chip_with_no_protection_costs_nothing_more():
    price = sim.price(bare(rows=12, columns=8), INPUTS)
    assert (price.energy_cost, price.throughput_cost, price.area_cost) == pytest.approx((0, 0, 0))
    assert (price.stored_bits, price.tiles, price.bare_tiles) == (0, 9, 9)
    assert price.energy_pj == pytest.approx(32 * DAC_PJ + 640 * CELL_PJ + 3 * 20 * ADC_PJ)


def test_the_converters_follow_their_bits_unless_their_figures_are_given():
    chip = bare(adc_bits=10, dac_bits=6)
    price = sim.price(chip, INPUTS)
    assert price.parts["adc"] == pytest.approx(4 * 20 * ADC_PJ)
    assert price.parts["dac"] == pytest.approx(6 * 32 * DAC_PJ)
    assert price.area_parts["adc"] == 4 * 1200
    assert sim.price(chip, INPUTS, pipeline={"adc_growth": 1}).parts["adc"] == 20 * ADC_PJ
    assert sim.price(chip, INPUTS, pipeline={"adc_pj": 3}).parts["adc"] == 60


def test_copies_share_their_dacs_and_pay_for_the_rest():
    parts = sim.price(bare(copies=3), INPUTS, pipeline={"spread_over_reads": 1e6}).parts
    assert parts == pytest.approx(
        {
            "dac": 32 * DAC_PJ,
            "array": 3 * 640 * CELL_PJ,
            "adc": 3 * 20 * ADC_PJ,
            "vote": 20 * 3 * 0.05,
            "programming": 2 * 640 * (2 * 500 + 8 * 8) / 1e6,
        }
    )


def test_placed_lines_pay_for_their_tables_in_every_read():
    faults = {"kind": "stuck_on", "rate": 0.03, "born": True}
    chip = sim.Accelerator(WEIGHTS, code="none", crossbar={"programming": "placed"}, faults=faults)
    price = sim.price(chip, INPUTS)
    assert price.memory == {"row order": 32 * 5, "column order": 20 * 6, "corrections": 16 * 26}
    reading = sum(5 / 32 * bits * math.sqrt(bits / 65536) for bits in (160, 120))
    assert price.parts["routing"] == pytest.approx(reading)
    assert price.parts["programming"] > 2 * 2 * 640 * 500 / 1e9


def test_a_recomputed_column_is_read_from_the_copy_and_a_spare_is_written():
    chip = sim.Accelerator(WEIGHTS, crossbar={"adc_bits": 12, "spares": 1})
    chip.calibrate(INPUTS)
    chip.inject(3, 7, "short")
    inputs, once = 0.5 + INPUTS / 2, {"spread_over_reads": 1}
    each = 0.2 + 0.1 * (16 + 5) / 32 + 5 / 32 * 8 * math.sqrt(32 * 20 * 8 / 65536)
    assert sim.price(chip, inputs).parts["correction"] == pytest.approx(32 * each)
    chip.repair(chip.diagnose(INPUTS))
    after = sim.price(chip, inputs, pipeline=once)
    assert "correction" not in after.parts
    assert after.parts["replacing"] == 32 * (2 * 500 + 12 * 8)
    # Calibration and diagnosis send each input and output to the host, and a column comes back.
    moved_bytes = (2 * 400 * (32 + 23) + 32) * 12 / 8
    link_ns = 1e9 * moved_bytes / (25.6e9 / 16_128)
    assert after.period_ns == pytest.approx(100 + link_ns + 64 * 56_000)
    quick_link = sim.price(chip, inputs, pipeline=once | {"host_mb_per_s": 1e12})
    assert quick_link.period_ns == pytest.approx(100 + 2 * 400 * 100 + 64 * 56_000)


def test_the_memory_for_diagnosis_is_charged_once_it_is_used_or_asked_for():
    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC, decoder={"correction": "subtract"})
    chip.calibrate(INPUTS)
    assert sim.price(chip, INPUTS).stored_bits == chip.stored_bits()
    asked = sim.price(chip, INPUTS, reference="syndromes")
    assert asked.memory["covariance"] == 16 * 32 * 33 // 2
    chip.diagnose(INPUTS)
    assert sim.price(chip, INPUTS).memory == asked.memory
    assert asked.stored_bits == chip.stored_bits("syndromes") == chip.stored_bits()


def test_pricing_changes_no_later_read():
    chips = [sim.Accelerator(WEIGHTS, crossbar=REALISTIC, decoder={"check_every": 3}) for _ in "ab"]
    sim.price(chips[0], INPUTS)
    assert np.array_equal(*(chip.read(INPUTS).values for chip in chips))


def test_a_broken_chip_is_no_cheaper_than_a_healthy_one():
    chip = bare(adc_bits=14)
    chip.calibrate(INPUTS)
    chip.inject(column=3, kind="dead_column")
    chip.repair(chip.diagnose(INPUTS, reference="weights"))
    price = sim.price(chip, INPUTS)
    assert price.corrections == {"cells": 0, "columns": 1}
    assert price.parts["adc"] == pytest.approx(64 * 20 * ADC_PJ)
    assert price.energy_cost > 0


@pytest.mark.parametrize("scrub", [None, {}])
def test_asking_changes_no_price(scrub):
    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC, scrub=scrub)
    before = chip.stored_bits(), sim.price(chip, INPUTS).area_um2
    assert (chip.service(0).scanner is None) == (scrub is None)
    assert (chip.stored_bits(), sim.price(chip, INPUTS).area_um2) == before


def test_a_table_with_a_capacity_takes_the_same_area_whatever_the_faults():
    def area(stuck, table):
        chip = bare(correction_table=table)
        chip.calibrate(INPUTS)
        for row in range(stuck):
            chip.inject(row, row, "stuck_at", conductance_us=200)
        chip.repair(chip.diagnose(INPUTS, reference="weights"))
        return sim.price(chip, INPUTS).area_um2

    assert area(0, {"cells": 32}) == area(20, {"cells": 32}) == area(20, None) > area(0, None)
    assert area(0, {"cells": 0}) == sim.price(bare(), INPUTS).area_um2


def test_the_area_of_a_point_is_that_of_its_fullest_chip():
    chips = {
        "weights": {"random": {"rows": 32, "columns": 20}},
        "code": "none",
        "faults": {"kind": "stuck_on", "rate": 0.012},
        "repair": {"reads": 200, "reference": "weights"},
        "calibration": {"reads": 100},
        "budget": {"chips": 6, "reads": 20},
    }
    sized_after = measure("fault_injection", **chips)
    assert 640 * sized_after["digital_share"] < 16 < sized_after["most_corrected_cells"] <= 32
    sized_before = measure("fault_injection", **chips, crossbar={"correction_table": {"cells": 32}})
    assert sized_after["area_cost"] == sized_before["area_cost"]


def test_the_hosts_copy_of_the_weights_counts_alike_for_scans_and_diagnosis():
    scrubbed = sim.Accelerator(WEIGHTS, code="none", scrub={"reference": "weights"})
    prices = sim.price(scrubbed, INPUTS), sim.price(bare(), INPUTS, reference="weights")
    assert [price.host_memory["copy"] for price in prices] == [8 * WEIGHTS.size] * 2
    assert prices[0].area_um2 == prices[1].area_um2
    recomputing = sim.price(sim.Accelerator(WEIGHTS), INPUTS)
    assert (recomputing.memory["copy"], recomputing.host_bits) == (8 * WEIGHTS.size, 0)


def test_scans_on_a_circuit_keep_their_syndromes_on_the_chip_and_need_no_link():
    chip = sim.Accelerator(WEIGHTS, code="none", crossbar=REALISTIC, scrub={})
    chip.calibrate(INPUTS)
    for _ in range(20):
        chip.scrub()
    circuit, host = (
        sim.price(chip, INPUTS, pipeline={"decoder": "circuit", "scans_on_host": on_host})
        for on_host in (False, True)
    )
    assert host.host_bits - circuit.host_bits == host.host_memory["syndromes"]
    assert host.stored_bits == circuit.stored_bits
    assert host.area_um2 == sim.price(chip, INPUTS).area_um2 < circuit.area_um2
    assert host.throughput_cost > 5 * circuit.throughput_cost


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": INPUTS[:0]}, "at least one input"),
        ({"inputs": INPUTS, "pipeline": {"decoder": "circuit"}}, "only the integer decoder"),
        ({"inputs": INPUTS, "reference": "copy"}, "reference must be"),
    ],
)
def test_misuse_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        sim.price(sim.Accelerator(WEIGHTS), **arguments)


@pytest.mark.parametrize("seed", range(12))
def test_the_quick_period_is_that_of_simpy(seed):
    rng = np.random.default_rng(seed)
    depth, passes = rng.integers(1, 4, size=2).tolist()
    stages = [
        Stage(
            str(at),
            rng.exponential(size=120) * (rng.random(120) < 0.6),
            has_queue=at > 0 and rng.random() < 0.5,
            is_alongside=at == 2 and seed % 2 == 0,
            holds_up=at == 3 and seed % 3 == 0,
        )
        for at in range(5)
    ]
    simulated = simulate(stages, None, depth, passes).reads_per_us
    assert least_times(stages, depth, passes).period_ns == pytest.approx(1e3 / simulated, rel=1e-12)


@pytest.mark.parametrize("model", ["operations", "circuit"])
def test_both_experiments_give_one_chip_one_price(model):
    chip = {
        "weights": {"random": {"rows": 32, "columns": 20}},
        "crossbar": REALISTIC,
        "decoder": {"thresholds": "statistical", "false_alarm": 1e-9},
        "faults": {"kind": "stuck_at", "conductance_us": 140, "cells": [[3, 7], [9, 2]]},
        "repair": {"reads": 2000},
        "pipeline": {"decoder": model, "clock_ghz": 0.1},
    }
    timed = measure("throughput", **chip, budget={"reads": 200})
    faulty = measure("fault_injection", **chip, budget={"chips": 1, "reads": 200})
    assert timed["energy_repairs_pj"] > 0 < timed["energy_baseline_pj"]
    for name in ("energy_pj", "energy_cost", "throughput_cost", "area_cost", "stored_bits"):
        assert faulty[name] == pytest.approx(timed[name], rel=0.01)
    parts = [name for name in timed if name.startswith("energy_") and name.count("_") == 2]
    assert sum(timed[name] for name in parts) == pytest.approx(timed["energy_pj"])


def test_a_lifes_price_by_hand_is_the_programs():
    names = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "life_price_by_hand.py"))
    assert names["row"]["energy_pj"] == pytest.approx(sum(names["energy"].values()))


def test_spares_take_area_but_no_energy():
    cost = sim.price(bare(spares=3), INPUTS)
    assert cost.memory == {"replaced columns": 3 * 5}
    devices_um2 = cost.area_um2 - cost.bare_area_um2 - cost.area_parts["memory"]
    assert devices_um2 == pytest.approx(32 * 3 * 8 * 0.032**2)
    assert cost.energy_cost == 0


def test_a_table_sized_in_hindsight_holds_the_most_that_it_ever_held():
    chip = bare()
    chip.calibrate(INPUTS)
    for row in range(20):
        chip.inject(row, 4, "stuck_at", conductance_us=200)
    chip.repair(chip.diagnose(INPUTS, reference="weights"))
    replace_column(chip.tiles[0], 4, use_spare=False)
    assert sim.price(chip, INPUTS).corrections == {"cells": 20, "columns": 1}
