"""Chips with noise that follows the conductance, imperfect converters and nonlinear devices."""

import numpy as np
import pytest

import ecc
import sim
from sim.accelerator.scoring import scored_read

WEIGHTS = np.random.default_rng(0).standard_normal((24, 20))
INPUTS = np.random.default_rng(1).uniform(-1, 1, (2000, 24))
PROPORTIONAL = {"read_noise": 0.01, "read_noise_kind": "proportional"}
REAL_ADC = {"adc_bits": 10, "adc_full_scale": 8, "adc_noise_steps": 1, "adc_inl_steps": 1}
OPTIONS = {
    "proportional": PROPORTIONAL,
    "adc": REAL_ADC,
    "calibrated adc": {"adc_bits": 9, "adc_ranges": "column", "adc_inl_steps": 1.5},
    "vector": {"input_scale": "vector", "dac_bits": 6, "read_noise": 0.005},
    "nonlinear": {"nonlinearity": 1.5, "read_noise": 0.005},
}
EVERYTHING = OPTIONS["vector"] | OPTIONS["nonlinear"] | PROPORTIONAL | REAL_ADC
OPTIONS["everything"] = EVERYTHING
each_option = pytest.mark.parametrize("option", OPTIONS.values(), ids=OPTIONS)


def calibrated(hardware, weights=WEIGHTS, inputs=INPUTS, **sections):
    chip = sim.Accelerator(weights, crossbar=hardware, **sections)
    chip.calibrate(inputs)
    return chip


def hit_share(chip, inputs):
    return (chip.read(inputs).verdicts != ecc.CLEAN).mean()


@each_option
def test_few_reads_a_large_batch_and_a_resumed_chip_agree(option):
    hardware = option | {"rows": 8, "columns": 13, "variation": 0.01}
    decoder = {"thresholds": "statistical"}
    chip = calibrated(hardware, decoder=decoder)
    chip.inject(row=9, column=3, kind="short", multiple=5)
    history = chip.history()
    whole = chip.read(INPUTS[:40])
    assert (whole.verdicts == 3).any()

    resumed = sim.Accelerator(WEIGHTS, crossbar=hardware, decoder=decoder)
    resumed.resume(history)
    parts = [resumed.read(part) for part in np.split(INPUTS[:40], 10)]
    assert any(resumed._reader.banks.values())
    assert np.vstack([part.values for part in parts]) == pytest.approx(whole.values, abs=1e-9)
    assert np.array_equal(np.vstack([part.verdicts for part in parts]), whole.verdicts)


@pytest.mark.slow
@each_option
def test_a_healthy_chip_keeps_its_false_alarm_rate(option, rng):
    """Some rows' weights are five times the others', and a read may drive few rows."""
    weights = rng.standard_normal((64, 61)) * np.where(np.arange(64) % 8, 1, 5)[:, None]
    inputs = rng.uniform(-1, 1, (40_000, 64)) * (rng.random((40_000, 64)) < 0.2)
    decoder = {"thresholds": "statistical", "false_alarm": 0.005}
    chip = calibrated(option | {"variation": 0.01}, weights, inputs[:8000], decoder=decoder)
    assert 0.0005 < hit_share(chip, inputs[8000:]) < 0.007


@each_option
def test_diagnosis_and_scans_name_a_stuck_device(option):
    chip = calibrated(option | {"variation": 0.01}, scrub={})
    assert not chip.diagnose(INPUTS)
    assert not chip.scrub()
    row = int(WEIGHTS[:, 5].argmin())
    chip.inject(row=row, column=5, kind="stuck_on")
    for found in (chip.diagnose(INPUTS), chip.diagnose(INPUTS, reference="weights"), chip.scrub()):
        assert [(cell.row, cell.column) for cell in found] == [(row, 5)]


@pytest.mark.parametrize("thresholds", ["tight", "statistical"])
def test_thresholds_allow_for_the_noise_of_a_corrected_short(thresholds):
    chip = calibrated(PROPORTIONAL, decoder={"thresholds": thresholds})
    chip.inject(row=2, column=5, kind="short", multiple=1000)
    chip.repair(chip.diagnose(INPUTS, reference="weights"))
    assert list(chip.tiles[0].corrections.errors) == [(2, 5)]
    assert hit_share(chip, INPUTS) < 0.002


@pytest.mark.parametrize("method", ["digital", "partner"])
def test_repaired_stuck_devices_raise_no_false_alarms(method):
    weights = WEIGHTS.copy()
    weights[0, 0] = 15  # So the other cells are quiet, beside one that is stuck on.
    decoder = {"thresholds": "statistical", "false_alarm": 1e-3}
    chip = calibrated(PROPORTIONAL | {"scale": "layer"}, weights, decoder=decoder, scrub={})
    for row in range(4, 8):
        chip.inject(row=row, column=int(weights[row].argmax()), kind="stuck_on")
    assert chip.repair(chip.scrub(), method)
    assert hit_share(chip, INPUTS) < 0.003


def test_scoring_replays_the_adcs_noise_and_a_retry_does_not():
    chip = calibrated(REAL_ADC)
    scored = scored_read(chip, INPUTS, unprotected=True)
    assert scored.largest_outlier == 0
    assert np.array_equal(scored.unprotected, scored.readout.values)
    array, drive = chip.tiles[0].array, chip.dac.convert(INPUTS)
    difference = array.sense(drive)[0] - array.sense_again(drive)[0]
    assert difference.std() > array.adc.step


def test_calibration_keeps_a_fixed_range_and_warns_if_it_clips():
    assert calibrated(REAL_ADC).tiles[0].adc_range == 8
    with pytest.warns(sim.ChipWarning, match="Healthy outputs pass `crossbar.adc_full_scale`"):
        calibrated(REAL_ADC | {"adc_full_scale": 2})


def test_calibration_finds_a_short_through_a_fixed_range():
    chip = sim.Accelerator(WEIGHTS, crossbar=REAL_ADC | {"variation": 0.01})
    chip.inject(row=2, column=5, kind="short")
    with pytest.warns(sim.ChipWarning, match="The calibration met a short"):
        chip.calibrate(INPUTS)


@pytest.mark.parametrize("slices", [None, {"bits": 2}, {"bits": 2, "adc": "once"}])
def test_each_vector_in_each_tile_has_its_own_scale(slices, rng):
    inputs = INPUTS[:50] * 10.0 ** rng.integers(-6, 6, (50, 1))
    inputs[:, :12] *= 100
    inputs[7, 12:] = 0
    hardware = {"input_scale": "vector", "dac_bits": 4, "rows": 12, "input_slices": slices}
    halves = inputs.reshape(50, 2, 12)
    steps = np.abs(halves).max(axis=2, keepdims=True).clip(min=1e-300) / 15
    expected = (np.rint(halves / steps) * steps).reshape(50, 24) @ WEIGHTS
    for chip in (calibrated(hardware), sim.Accelerator(WEIGHTS, crossbar=hardware)):
        scored = scored_read(chip, inputs, unprotected=True)
        assert not scored.readout.inputs_clipped.any()
        for outputs in (scored.readout.values, scored.uncorrected, scored.unprotected):
            assert outputs == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_a_scale_for_each_vector_hides_no_bad_input(value):
    chip = sim.Accelerator(WEIGHTS, crossbar={"input_scale": "vector"})
    with pytest.raises(ValueError, match="inputs must be finite"):
        chip.read(np.r_[value, np.ones(23)])


@pytest.mark.parametrize("adc", ["each", "once"])
def test_each_input_slice_meets_the_nonlinearity_by_itself(adc):
    hardware = {"nonlinearity": 2, "dac_bits": 4, "input_slices": {"bits": 2, "adc": adc}}
    high, low = np.divmod(np.rint(15 * np.abs(INPUTS)), 4)
    responses = np.sign(INPUTS) * (12 * np.sinh(2 * high / 3) + 3 * np.sinh(2 * low / 3))
    readout = sim.Accelerator(WEIGHTS, crossbar=hardware).read(INPUTS)
    assert readout.values == pytest.approx(responses / (15 * np.sinh(2)) @ WEIGHTS)
    assert (readout.verdicts == ecc.CLEAN).all()


def test_no_code_sees_the_nonlinearity_and_repairs_keep_to_it():
    chip = sim.Accelerator(WEIGHTS, crossbar={"nonlinearity": 2, "mapping": "offset"})
    chip.inject(row=2, column=5, kind="stuck_on")
    chip.repair(chip.diagnose(INPUTS, reference="weights"))
    readout = chip.read(INPUTS)
    assert (readout.verdicts == ecc.CLEAN).all()
    assert readout.values == pytest.approx(np.sinh(2 * INPUTS) / np.sinh(2) @ WEIGHTS, abs=1e-4)


def test_nonlinear_devices_are_not_driven_beyond_full_scale():
    chip = sim.Accelerator(WEIGHTS, crossbar={"nonlinearity": 2})
    with pytest.warns(sim.ChipWarning, match="beyond the DAC's range"):
        readout = chip.read([np.full(24, 500.0), np.ones(24)])
    assert readout.inputs_clipped.tolist() == [True, False]
    assert readout.values[0] == pytest.approx(WEIGHTS.sum(axis=0))


def test_settings_that_these_make_idle_are_refused():
    with pytest.raises(ValueError, match="quantile does nothing"):
        sim.Accelerator(WEIGHTS, crossbar=OPTIONS["vector"]).calibrate(INPUTS, quantile=0.9)
    with pytest.raises(ValueError, match="adc_ranges: does nothing where `adc_full_scale`"):
        sim.Accelerator(WEIGHTS, crossbar=REAL_ADC | {"adc_ranges": "column"})
    with pytest.raises(ValueError, match=r"scrub\.adc_range: does nothing"):
        sim.Accelerator(WEIGHTS, crossbar=REAL_ADC, scrub={"adc_range": 4})


def test_the_noise_that_is_expected_follows_rewritten_rows_as_on_a_resumed_chip():
    wires = {"row_ohm": 20, "column_ohm": 20, "compensation": "gain"}
    sections = {"decoder": {"thresholds": "statistical"}, "scrub": {}}
    chip = calibrated(PROPORTIONAL | {"wires": wires}, **sections)
    chip.inject(row=int(WEIGHTS[:, 5].argmin()), column=5, kind="stuck_on")
    chip.repair(chip.scrub(), "rewrite")
    resumed = sim.Accelerator(WEIGHTS, crossbar=chip.hardware, **sections)
    resumed.resume(chip.history())
    drive = chip.dac.convert(INPUTS[:20])
    ours, theirs = (each.tiles[0].thresholds.scales(drive) for each in (chip, resumed))
    assert ours == pytest.approx(theirs, rel=1e-9)


def test_a_fixed_range_that_clips_an_uncalibrated_chip_gets_one_warning(recwarn):
    for full_scale, warnings in ((24, 0), (1, 1)):
        hardware = {"adc_bits": 8, "adc_full_scale": full_scale}
        chip = sim.Accelerator(WEIGHTS, code="none", crossbar=hardware)
        chip.read(INPUTS)
        chip.read(INPUTS)
        assert sum("adc_full_scale" in str(each.message) for each in recwarn) == warnings
