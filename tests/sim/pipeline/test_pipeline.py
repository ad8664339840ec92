import numpy as np
import pytest
from support import measure

from sim.pipeline import Stage, simulate

CHIP = {"weights": {"random": {"rows": 24, "columns": 13}}, "calibration": {"reads": 100}}
SHORT = {"faults": {"kind": "short", "cells": [[0, 0]]}, "inputs": {"distribution": "gaussian"}}


def throughput(reads=1500, **sections):
    return measure("throughput", **(CHIP | sections), budget={"reads": reads})


@pytest.mark.parametrize(
    ("stage", "pipeline", "period_ns"),
    [
        ("dac", {"dac_ns": 250}, 250),
        ("array", {"read_ns": 300}, 300),
        ("hold", {"hold_ns": 200}, 200),
        ("adc", {"adc_ns": 50, "adc_count": 3}, 6 * 50),
        ("correction", {"clock_ghz": 0.1}, 24 / 0.1),
    ],
)
def test_saturated_throughput_is_that_of_the_slowest_stage(stage, pipeline, period_ns):
    row = throughput(pipeline=pipeline, **SHORT)
    assert row["reads_per_us"] == pytest.approx(1e3 / period_ns, rel=0.01)
    assert row["bottleneck"] == stage
    assert row[f"utilisation_{stage}"] > 0.99


def test_a_slow_decoder_is_the_bottleneck():
    # The [15, 13] checksum code has 30 entries in H. Each is used twice, then come n comparisons
    # and r gains.
    sections = {"code": {"family": "checksum"}, "pipeline": {"decoder_lanes": 1, "clock_ghz": 0.5}}
    row = throughput(**sections, decoder={"kind": "d1"})
    assert row["reads_per_us"] == pytest.approx(1e3 * 0.5 / (2 * 30 + 15 + 2), rel=0.01)
    assert (row["bottleneck"], row["bare_bottleneck"]) == ("decoder", "array")


@pytest.mark.slow
def test_the_wait_at_one_slow_stage_is_that_of_an_md1_queue():
    load, service = 0.5, 100
    row = throughput(40_000, pipeline={"arrivals": {"kind": "poisson", "rate_per_us": 5}})
    assert row["mean_wait_ns"] == pytest.approx(load * service / (2 * (1 - load)), rel=0.05)
    assert row["utilisation_array"] == pytest.approx(load, rel=0.02)


def test_isaac_and_hermes_give_their_published_figures():
    square = {"weights": {"random": {"rows": 128, "columns": 128}}, "code": {"family": "none"}}
    isaac = throughput(50, **square, pipeline={"arrivals": {"kind": "periodic", "rate_per_us": 1}})
    assert isaac["energy_pj"] == pytest.approx((0.5 + 0.3 + 2) * 100)
    assert isaac["latency_p99_ns"] == pytest.approx(200 + 2 / 1.2)
    assert isaac["mean_wait_ns"] == pytest.approx(0, abs=1e-6)
    hermes = throughput(50, **square, pipeline={"preset": "hermes"})
    assert hermes["reads_per_us"] == pytest.approx(1e3 / 133)


def test_verdicts_and_repairs_set_the_time():
    hardware = {"crossbar": {"adc_bits": 12, "rows": 12}}
    healthy, faulty = throughput(300, **hardware), throughput(300, **hardware, **SHORT)
    recomputed = throughput(300, **hardware, **SHORT, repair={"reads": 500})
    hardware["crossbar"]["spares"] = 1
    moved = throughput(300, **hardware, **SHORT, repair={"reads": 500})
    assert healthy["utilisation_correction"] == moved["utilisation_correction"] == 0
    assert faulty["reads_located"] > 250
    assert recomputed["reads_located"] == 0
    assert recomputed["utilisation_correction"] == pytest.approx(12 / 1.2 / 100, rel=0.02)


def test_back_pressure_bounds_the_reads_in_flight():
    stages = [Stage("fast", np.ones(200)), Stage("slow", np.full(200, 10.0), has_queue=True)]
    flow = simulate(stages, None, queue_depth=3)
    assert flow.latencies_ns.max() == (3 + 1 + 3 + 1) * 10
    assert flow.utilisation["fast"] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(("adc", "conversions"), [("each", 4), ("once", 1)])
def test_every_read_and_conversion_of_a_sliced_chip_is_charged(adc, conversions):
    hardware = {
        "dac_bits": 8,
        "input_slices": {"bits": 2, "adc": adc},
        "weight_slices": {"count": 3, "bits": 2},
    }
    prices = {
        "dac_pj": 1,
        "cell_pj": 0.1,
        "adc_pj": 7,
        "operation_pj": 0,
        "spread_over_reads": 1e18,
        "dac_ns": 0,
        "hold_ns": 0,
        "adc_ns": 1,
    }
    row = throughput(200, crossbar=hardware, pipeline=prices)
    for name, columns in (("energy_pj", 16), ("bare_energy_pj", 13)):
        assert row[name] == pytest.approx(
            4 * 24 + 3 * (4 * 24 * 0.1 * columns + conversions * 7 * columns)
        )
    assert (row["reads"], row["reads_per_us"]) == (200, pytest.approx(1e3 / 400))
    slow = prices | {"arrivals": {"kind": "periodic", "rate_per_us": 1}}
    row = throughput(20, crossbar=hardware, pipeline=slow)
    assert row["bare_latency_p99_ns"] == pytest.approx(400 + 13)
    assert row["mean_wait_ns"] == pytest.approx(0, abs=1e-6)


LAYER = {"weights": {"random": {"rows": 128, "columns": 126}}, "calibration": {"reads": 1000}}


def test_the_cost_is_the_capacity_that_is_lost_however_seldom_reads_come():
    slow, seldom = {"decoder_lanes": 1}, {"arrivals": {"kind": "periodic", "rate_per_us": 0.5}}
    saturated, idle = (throughput(99, **LAYER, pipeline=each) for each in (slow, slow | seldom))
    assert idle["throughput_cost"] == saturated["throughput_cost"] == pytest.approx(0.85, abs=0.01)
    assert idle["reads_per_us"] == pytest.approx(0.5)


def test_the_bare_chip_is_the_one_that_would_be_built_with_no_code():
    square = {"weights": {"random": {"rows": 128, "columns": 128}}, "crossbar": {"columns": 128}}
    coded, bare = (throughput(9, **square, code=code) for code in ("construction1", "none"))
    assert coded["bare_energy_pj"] == bare["energy_pj"] == pytest.approx(280)
    assert (coded["tiles"], coded["bare_tiles"], coded["energy_dac_pj"]) == (2, 1, 50)


def test_the_wired_circuit_costs_under_a_third_more_energy_and_less_if_it_checks_less_often():
    sections = LAYER | {
        "crossbar": {"adc_bits": 8},
        "pipeline": {"decoder": "circuit", "wired": True, "spread_over_reads": 1e18},
    }
    every, tenth = (throughput(200, **sections, decoder={"check_every": m}) for m in (1, 10))
    assert 0.1 < every["energy_cost"] <= 0.33
    assert 0 < every["throughput_cost"] <= 0.01
    cells_of_parity = 3 * 128 * 0.3 * 100 / 128**2
    extra = [row["energy_pj"] - row["bare_energy_pj"] - cells_of_parity for row in (every, tenth)]
    assert extra[1] == pytest.approx(extra[0] / 10)
