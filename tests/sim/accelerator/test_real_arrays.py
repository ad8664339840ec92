"""Scales, ranges, wires and slices on a whole chip."""

import warnings

import numpy as np
import pytest
from support import REALISTIC, rms

import ecc
import sim
from sim.accelerator.scoring import scored_read
from sim.accelerator.setup import calibrate as calibration
from sim.coding import outcomes

pytestmark = pytest.mark.filterwarnings("error::sim.ChipWarning")
RAGGED = {"rows": 24, "columns": 20}
WIRES = {"row_ohm": 4, "column_ohm": 6, "driver_ohm": 20}
SLICED = {"dac_bits": 5, "weight_slices": {"count": 2, "bits": 3}}
COMBINATIONS = {
    "plain wires": {"wires": WIRES | {"compensation": "none"}},
    "gain, by column": {
        "wires": WIRES | {"compensation": "gain"},
        "scale": "column",
        "adc_ranges": "column",
    },
    "programmed, each": SLICED
    | {"wires": WIRES | {"compensation": "program"}, "input_slices": {"bits": 2}},
    "once, by tile": SLICED
    | {
        "wires": WIRES | {"compensation": "gain"},
        "input_slices": {"bits": 1, "adc": "once"},
        "scale": "tile",
    },
    "drifted, in levels": {
        "wires": WIRES | {"compensation": "program"},
        "device": "pcm",
        "drift_s": 1e4,
        "levels": 16,
    },
}
combinations = pytest.mark.parametrize("hardware", COMBINATIONS.values(), ids=COMBINATIONS)


def relative_error(chip, inputs, weights):
    return rms(chip.read(inputs).values - inputs @ weights) / rms(inputs @ weights)


def quantised(values, scale, bits):
    return np.rint(values / scale * (2**bits - 1)) / (2**bits - 1) * scale


@pytest.mark.parametrize("scale", ["layer", "tile", "column"])
@pytest.mark.parametrize(
    "inputs", [None, {"bits": 1}, {"bits": 3}, {"bits": 2, "adc": "once"}], ids=str
)
def test_an_ideal_sliced_chip_gives_the_product_of_the_quantised_values(inputs, scale, rng):
    weights, batch = rng.standard_normal((30, 25)), rng.standard_normal((2, 40, 30))
    hardware = {"dac_bits": 7, "weight_slices": {"count": 3, "bits": 2}, "input_slices": inputs}
    chip = sim.Accelerator(weights, crossbar=RAGGED | hardware | {"scale": scale})
    chip.calibrate(batch)
    expected = np.empty_like(weights)
    for block in (np.s_[r : r + 24, c : c + 17] for r in (0, 24) for c in (0, 17)):
        peaks = np.abs(weights if scale == "layer" else weights[block])
        expected[block] = quantised(
            weights[block], peaks.max(axis=0 if scale == "column" else None), 6
        )
    readout = chip.read(batch)
    assert (
        np.abs(readout.values - quantised(batch, np.abs(batch).max(), 7) @ expected).max() < 1e-12
    )
    each = 1 if not inputs or "adc" in inputs else -(-7 // inputs["bits"])
    assert readout.verdicts.shape == readout.clipped.shape == (2, 40, 12 * each)
    assert (readout.verdicts == ecc.CLEAN).all()
    assert {round(3 * abs(w), 9) for t in chip.tiles for w in t.weights[:, : t.k].ravel()} == {
        0,
        1,
        2,
        3,
    }


def test_slices_that_are_summed_add_their_read_noise_by_their_shares():
    hardware = {"read_noise": 0.01, "dac_bits": 2, "input_slices": {"bits": 1, "adc": "once"}}
    for adc in ("once", "each"):
        hardware["input_slices"]["adc"] = adc
        chip = sim.Accelerator(np.ones((4, 50)), code="none", crossbar=hardware)
        sigma = 0.01 * np.sqrt(2 * 4 * (4 / 9 + 1 / 9))
        assert chip.read(np.ones((1000, 4))).values.std() == pytest.approx(sigma, rel=0.02)


@pytest.mark.parametrize("baseline", [True, False])
@combinations
def test_proven_thresholds_hold_and_a_healthy_chip_is_silent(hardware, baseline, rng):
    noise = {"variation": 0.002, "noise": {"kind": "extreme", "delta": 0.002}, "adc_bits": 16}
    chip = sim.Accelerator(
        rng.standard_normal((30, 25)), crossbar=RAGGED | noise | hardware | {"adc_headroom": 400}
    )
    chip.calibrate(rng.random((1000, 30)), baseline=baseline)
    healthy = outcomes.count(scored_read(chip, rng.random((3000, 30))).judgements)
    assert (healthy["clean"], healthy["out_of_model"]) == (healthy["trials"], 0)
    chip.inject_faults([{"kind": "short", "count": 3}, {"kind": "transient", "rate": 0.02}])
    faulty = outcomes.count(scored_read(chip, rng.random((3000, 30))).judgements)
    assert faulty["violations"] == 0
    assert faulty["located"] > 500 or not baseline


@pytest.mark.slow
def test_a_million_words_behind_wires_and_slices_test_the_guarantee_and_keep_it(rng):
    hardware = SLICED | {"input_slices": {"bits": 1}, "read_noise": 0.005, "variation": 0.02}
    hardware["wires"] = {"row_ohm": 0.35, "column_ohm": 0.32, "compensation": "program"}
    chip = sim.Accelerator(rng.standard_normal((32, 24)), code="weight2", crossbar=hardware)
    chip.calibrate(rng.random((2000, 32)))
    for part in range(2):
        chip.inject(5, 7 + part, "short", weight_slice=part)
    counts = outcomes.count(scored_read(chip, rng.random((100_000, 32))).judgements)
    assert (counts["trials"], counts["violations"], counts["false_alarm"]) == (10**6, 0, 0)
    assert counts["above_guarantee"] > 400_000


@pytest.mark.slow
@combinations
def test_statistical_thresholds_keep_their_false_alarm_rate(hardware, rng):
    decoder = {"thresholds": "statistical", "false_alarm": 1e-3}
    chip = sim.Accelerator(
        rng.standard_normal((48, 34)), decoder=decoder, crossbar=RAGGED | REALISTIC | hardware
    )
    chip.calibrate(rng.random((16_384, 48)))
    alarms = (chip.read(rng.random((50_000, 48), dtype="f")).verdicts != ecc.CLEAN).mean()
    assert 0.5e-3 < alarms < 2e-3


@pytest.mark.slow
@combinations
def test_each_slice_is_diagnosed_and_repaired(hardware, rng):
    weights, inputs = rng.standard_normal((30, 25)), rng.random((6000, 30))
    weights[2, 3] = weights[27, 20] = 0
    settings = RAGGED | {"read_noise": 0.002, "adc_bits": 11, "spares": 1} | hardware
    chip = sim.Accelerator(weights, crossbar=settings)
    chip.calibrate(inputs)
    healthy, last = relative_error(chip, inputs, weights), chip.tiles[-1].weight_slice
    assert chip.diagnose(inputs) == []
    chip.inject(2, 3, "stuck_on")
    chip.inject(27, 20, "short", weight_slice=last)
    cells = chip.diagnose(inputs)
    found = [(cell.row, cell.column, chip.tiles[cell.tile].weight_slice) for cell in cells]
    assert found == [(2, 3, 0), (27, 20, last)]
    assert [done.action for done in chip.repair(cells)] == ["moved", "corrected"]
    assert relative_error(chip, inputs, weights) < 1.05 * healthy
    assert (chip.read(inputs).verdicts == ecc.CLEAN).all()
    assert chip.diagnose(inputs) == []


def test_a_cells_size_is_in_the_users_units_under_any_scale(rng):
    weights, inputs = rng.standard_normal((8, 5)) * [1, 10, 100, 1, 1], rng.random((100, 8))
    chip = sim.Accelerator(weights, crossbar={"scale": "column"}, decoder={"correction": "none"})
    chip.inject(2, 1, "stuck_on")
    (cell,) = cells = chip.diagnose(inputs)
    assert cell.size == pytest.approx(np.abs(weights[:, 1]).max() - max(weights[2, 1], 0))
    chip.repair(cells)
    assert np.allclose(chip.read(inputs).values, inputs @ weights)


@pytest.mark.parametrize("calibrated", [True, False])
def test_inputs_that_the_dac_clips_are_counted_and_warned_of_once(calibrated, rng):
    chip, inputs = sim.Accelerator(np.eye(6), crossbar={"dac_bits": 8}), 4 * rng.random((500, 6))
    if calibrated:
        chip.calibrate(inputs / 4)
    inputs[::2] /= 5
    with pytest.warns(sim.ChipWarning, match="beyond the DAC's range") as caught:
        readouts = [chip.read(inputs) for _ in range(3)]
    assert (len(caught), caught[0].filename) == (1, __file__)
    beyond = (inputs > chip.dac.full_scale * (1 + 0.5 / 255)).any(axis=1)
    assert np.array_equal(readouts[2].inputs_clipped, beyond)
    assert not sim.Accelerator(np.eye(6)).read(inputs).inputs_clipped.any()


@pytest.mark.parametrize("converters", [{"dac_bits": 6, "adc_bits": 6}, {"adc_bits": 6}], ids=str)
def test_a_quantile_keeps_one_large_input_from_setting_the_ranges(converters, rng):
    weights, inputs = rng.standard_normal((64, 32)), rng.random((2000, 64))
    sample, chip = inputs.copy(), sim.Accelerator(weights, crossbar=converters)
    sample[0, 0] = 60
    with pytest.warns(sim.ChipWarning, match="`quantile`"):
        chip.calibrate(sample)
    assert relative_error(chip, inputs, weights) > 0.2
    chip.calibrate(sample, quantile=0.9999)
    assert chip.dac.full_scale == np.quantile(sample, 0.9999)
    assert relative_error(chip, inputs, weights) < 0.1


def test_a_scale_for_each_column_confines_one_large_weight(rng):
    weights, inputs = rng.standard_normal((64, 32)), rng.random((500, 64))

    def error_elsewhere(**scale):
        chip = sim.Accelerator(weights, crossbar={"device": "rram_milo", **scale})
        return rms((chip.read(inputs).values - inputs @ weights)[:, 1:])

    before = error_elsewhere(scale="column")
    assert error_elsewhere() > before
    weights[0, 0] = 159
    assert error_elsewhere(scale="column") == pytest.approx(before)
    with pytest.warns(sim.ChipWarning, match="`crossbar.scale: column`"):
        assert error_elsewhere() > 30 * before
    sim.Accelerator(weights)  # An ideal chip is spoilt by nothing.


def test_a_range_for_each_column_serves_small_outputs_beside_a_large_one(rng):
    weights, inputs = rng.standard_normal((64, 20)), rng.random((500, 64))
    weights[:, 0] = 3

    def error_elsewhere(**ranges):
        chip = sim.Accelerator(weights, code="none", crossbar={"adc_bits": 8, **ranges})
        chip.calibrate(inputs)
        return rms((chip.read(inputs).values - inputs @ weights)[:, 1:])

    steps = 2 * np.abs(inputs @ weights).max(axis=0)[1:] / 128
    assert error_elsewhere(adc_ranges="column") == pytest.approx(rms(steps) / 12**0.5, rel=0.03)
    with pytest.warns(sim.ChipWarning, match="`crossbar.adc_ranges: column`"):
        assert error_elsewhere() > 5 * error_elsewhere(adc_ranges="column")


def test_wires_that_nothing_compensates_are_warned_of(rng):
    with pytest.warns(sim.ChipWarning, match="wires.compensation"):
        sim.Accelerator(rng.standard_normal((40, 40)), crossbar={"wires": WIRES})
    sim.Accelerator(rng.standard_normal((4, 4)), crossbar={"wires": {"row_ohm": 0.1}})


@pytest.mark.parametrize("scale", ["layer", "tile", "column"])
def test_weights_that_are_all_zero_give_no_error(scale, rng):
    weights, inputs = np.zeros((9, 4)), rng.random((100, 9))
    weights[0, 0] = scale == "column"
    chip = sim.Accelerator(weights, crossbar=REALISTIC | {"scale": scale, "adc_ranges": "column"})
    chip.calibrate(inputs)
    chip.inject(1, 2, "short")
    chip.repair(chip.diagnose(inputs))
    assert not chip.read(inputs).values[:, 1:].any()


def test_calibration_looks_for_shorts_through_the_adc(rng, monkeypatch):
    seen, search = [], calibration.shorted_columns

    def spy(inputs, outputs, *rest):
        seen.append(len(np.unique(outputs)))
        return search(inputs, outputs, *rest)

    monkeypatch.setattr(calibration, "shorted_columns", spy)
    weights, inputs = rng.standard_normal((64, 40)), rng.random((2000, 64))
    chip, healthy = (sim.Accelerator(weights, crossbar={"adc_bits": 2}) for _ in range(2))
    chip.inject(2, 3, "short")
    chip.inject(9, 8, "short", multiple=20)
    with warnings.catch_warnings(action="ignore"):
        chip.calibrate(inputs)
    healthy.calibrate(inputs)
    assert 1 < min(seen) <= max(seen) <= 4
    assert chip.tiles[0].array.adc == healthy.tiles[0].array.adc


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        ({"input_slices": {"bits": 1}}, "input_slices: needs `dac_bits`"),
        ({"input_slices": {"bits": 4}, "dac_bits": 4}, "more bits than one slice"),
        ({"adc_ranges": "column"}, "does nothing without `adc_bits`"),
        ({"weight_slices": {"count": 9, "bits": 9}}, "limited to 48 bits"),
    ],
)
def test_what_cannot_act_is_refused_by_name(hardware, message):
    with pytest.raises(ValueError, match=message):
        sim.Accelerator(np.eye(3), crossbar=hardware)
