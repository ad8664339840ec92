"""The presets against their chips' published figures, and one protection on all of them."""

import numpy as np
import pytest
from support import REALISTIC, measure

import sim
from sim.circuit.scaling import Process
from sim.pipeline.logic import Logic
from sim.pipeline.presets import PRESETS
from sim.report.numbers import change

WEIGHTS = np.random.default_rng(0).standard_normal((32, 20))
INPUTS = np.random.default_rng(1).random((400, 32))


@pytest.mark.parametrize(
    ("preset", "shape", "converters", "ns", "pj", "um2"),
    [
        ("isaac", (128, 128), {}, 100, 280, 1200 + 21 + 25),
        ("isaac_tile", (128, 128), {}, 100, 330 * 100 / 96, 372_000 / 96),
        ("hermes", (256, 256), {}, 133, 13_400, 636_000),
        ("hermes", (256, 256), {"dac_bits": 8, "adc_bits": 8}, 133, 13_400, 636_000),
        ("hermes_4phase", (256, 256), {}, 520, 52_900, 636_000),
        ("neurram", (128, 256), {}, 11_900, 10_200, 1_161_000),
        ("neurram", (128, 256), {"dac_bits": 4, "adc_bits": 6}, 4200, 4110, 1_161_000),
    ],
)
def test_a_chip_with_no_protection_has_its_published_figures(
    preset, shape, converters, ns, pj, um2
):
    chip = sim.Accelerator(np.ones(shape), code="none", crossbar=converters)
    price = sim.price(chip, np.zeros(shape[0]), pipeline={"preset": preset})
    assert (price.period_ns, price.energy_pj) == pytest.approx((ns, pj), rel=0.02)
    assert price.area_um2 == pytest.approx(um2, rel=0.1 if preset == "isaac" else 0.03)
    assert sum(price.parts.values()) == pytest.approx(price.bare_energy_pj)
    assert sum(price.area_parts.values()) == pytest.approx(price.bare_area_um2)


def test_memories_take_the_published_area_at_each_size_and_node():
    per_bit = {size: Logic().memory_area(8 * size) / (8 * size) for size in (256, 2048, 65_536)}
    assert 0.27 < per_bit[256] < 0.38
    assert 0.13 < per_bit[2048] < 0.24
    assert per_bit[65_536] == pytest.approx(0.158, abs=0.001)
    for node, sram_um2 in {130: 2.45, 14: 0.064}.items():
        scaled = Logic().scaled_to(Process(node)).memory_um2
        assert scaled / Logic().memory_um2 == pytest.approx(sram_um2 / 0.171, rel=0.05)


@pytest.mark.parametrize("model", ["operations", "circuit"])
def test_one_run_gives_the_price_that_a_run_on_each_preset_gives(model):
    chips = {
        "weights": {"random": {"rows": 16, "columns": 10}},
        "crossbar": REALISTIC,
        "decoder": {"thresholds": "statistical", "correction": "retry"},
        "faults": {"kind": "transient", "rate": 0.2},
        "calibration": {"reads": 100},
        "budget": {"chips": 1, "reads": 50},
    }
    mine = {"decoder": model, "decoder_lanes": 2, "adc_pj": 7, "add_pj": 1, "node_nm": 65}
    row = measure("fault_injection", **chips, pipeline=mine)
    assert row["energy_cost_on_isaac"] == row["energy_cost"]
    for preset in ("isaac_tile", "hermes", "neurram"):
        pipeline = {"decoder": model, "decoder_lanes": 2, "preset": preset}
        there = measure("fault_injection", **chips, pipeline=pipeline)
        for name in ("energy_cost", "throughput_cost", "area_cost"):
            assert row[f"{name}_on_{preset}"] == pytest.approx(there[name]), (preset, name)


def test_all_digital_work_follows_the_node_but_a_given_figure_does_not():
    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC)
    chip.calibrate(INPUTS)
    price = sim.price(chip, INPUTS)
    area, _, energy = Process(130).over(Process(32))
    older = price.presets["neurram"]
    for part in ("decoder", "baseline"):
        assert older.parts[part] == pytest.approx(energy * price.parts[part])
    for part in ("decoder", "correction", "memory"):
        assert older.area_parts[part] == pytest.approx(area * price.area_parts[part])
    given = sim.price(chip, INPUTS, pipeline={"preset": "neurram", "operation_pj": 0.5})
    assert given.parts["decoder"] == pytest.approx(2 * price.parts["decoder"])
    at_32 = sim.price(chip, INPUTS, pipeline={"preset": "neurram", "node_nm": 32})
    assert at_32.area_parts["memory"] == price.area_parts["memory"]


@pytest.mark.parametrize("given", [{}, {"node_nm": 32}, {"node_nm": 14}, {"node_nm": 45}])
@pytest.mark.parametrize("preset", PRESETS)
def test_the_node_survives_a_dump_without_defaults(preset, given):
    config = sim.PipelineConfig(preset=preset, **given)
    assert config.node_nm == given.get("node_nm", PRESETS[preset].node_nm)
    assert sim.PipelineConfig(**config.model_dump(exclude_defaults=True)) == config


def test_a_built_core_does_not_shrink_for_coarser_converters():
    def area(**converters):
        chip = sim.Accelerator(WEIGHTS, code="none", crossbar=converters)
        return sim.price(chip, INPUTS, pipeline={"preset": "hermes"}).area_parts["adc"]

    assert area(adc_bits=4) == area(adc_bits=8) == area(adc_bits=10) / 4


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["isaac", "hermes"])
def test_the_verdict_judges_area_and_names_its_preset(preset, tmp_path):
    config = {
        "experiment": "fault_injection",
        "weights": {"random": {"rows": 32, "columns": 128}},
        "code": "none",
        "crossbar": REALISTIC | {"programming": "placed_rows"},
        "faults": {"kind": "stuck_on", "rate": 0.005, "born": True},
        "pipeline": {"preset": preset},
        "calibration": {"reads": 100},
        "budget": {"chips": 6, "reads": 50},
    }
    results = sim.run(config, tmp_path, workers=1, progress=False)
    row, story = results[0], results.story()
    assert max(row["energy_cost"], row["area_cost_on_hermes"]) < 0.1 < row["area_cost_on_isaac"]
    beside = story.tables[0]
    areas = {
        group: cell
        for group, heading, cell in zip(beside.groups, *beside.cells[::2], strict=True)
        if heading == "area"
    }
    expected = {"on a bare array": row["area_cost"]} if preset == "isaac" else {}
    expected["on HERMES"] = row["area_cost_on_hermes"]
    assert areas == {group: change(share) for group, share in expected.items()}
    assert f"`{preset}`" in beside.caption
    (table,) = (table for table in story.tables if "each preset" in table.caption)
    areas = dict(zip(table.cells[0], table.cells[3], strict=True))
    assert areas["NeuRRAM"] == change(row["area_cost_on_neurram"])
    assert any("sized after the faults were known" in limit for limit in story.limits)


def test_a_dump_run_on_another_preset_takes_that_ones_node_but_keeps_a_given_figure():
    config = sim.PipelineConfig(preset="hermes", multiplier_um2=265)
    assert config.logic().multiplier_um2 == 265 > 2 * config.logic().adder_um2
    moved = sim.PipelineConfig(**config.model_dump() | {"preset": "neurram"})
    assert (moved.node_nm, moved.own_figures) == (130, ["multiplier_um2"])


def test_an_integrating_adc_converts_a_word_again_only_in_another_read():
    chip = sim.Accelerator(WEIGHTS, code="screened", crossbar={"adc_bits": 12})
    chip.calibrate(INPUTS)
    healthy = sim.price(chip, 0.5 + INPUTS / 2).presets
    chip.inject(3, 7, "short")
    shorted = sim.price(chip, 0.5 + INPUTS / 2).presets
    assert shorted["hermes"].period_ns > 1.9 * healthy["hermes"].period_ns
    assert shorted["isaac"].period_ns < 1.1 * healthy["isaac"].period_ns
    analog_pj = sum(shorted["hermes"].parts[part] for part in ("dac", "array", "adc"))
    assert shorted["hermes"].parts["decoder"] > analog_pj
