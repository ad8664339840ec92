import numpy as np
import pytest
from support import REALISTIC, rms

import crossbar
import ecc
import sim
from sim.accelerator.scoring import scored_read
from sim.coding import outcomes

TILED = {"rows": 128, "columns": 129}


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (300, 7), (513, 1000)])
def test_an_ideal_tiled_chip_multiplies_and_finds_a_short_in_any_tile(shape, rng):
    weights, inputs = rng.standard_normal(shape), rng.standard_normal((200, shape[0]))
    chip = sim.Accelerator(weights, crossbar=TILED)
    for scaled in (inputs, 1e6 * inputs, (1e3 * np.abs(inputs)).astype(np.float32)):
        readout, exact = chip.read(scaled), scaled @ weights
        assert readout.values.dtype == scaled.dtype
        assert rms(readout.values - exact) < 50 * np.finfo(scaled.dtype).eps * rms(exact)
        assert (readout.verdicts == ecc.CLEAN).all()
    cells = [(tile.rows.stop - 1, int(rng.choice(tile.labels[: tile.k]))) for tile in chip.tiles]
    for row, column in cells:
        chip.inject(row=row, column=column, kind="short")
    readout = chip.read(inputs)
    assert (readout.verdicts == [column for _, column in cells]).all()
    assert np.allclose(readout.values, inputs @ weights)
    assert sorted((cell.row, cell.column) for cell in chip.diagnose(inputs)) == sorted(cells)


@pytest.mark.slow
@pytest.mark.parametrize("family", [*ecc.FAMILIES, "none"])
def test_every_family_works_on_ragged_tiles(family, rng):
    weights, inputs = rng.standard_normal((20, 37)), rng.random((50, 20))
    code = {"family": family} | ({"k": 3} if family == "permutation" else {})
    chip = sim.Accelerator(weights, code=code, crossbar={"rows": 12, "columns": 25})
    assert max(tile.n for tile in chip.tiles) <= 25
    assert np.allclose(chip.read(inputs).values, inputs @ weights)
    assert (chip.read(inputs).verdicts == ecc.CLEAN).all()
    chip.inject(19, 36, "short")
    expected = {"none": ecc.CLEAN, "detection": ecc.FLAGGED}.get(family, 36)
    assert (chip.read(inputs).verdicts[:, -1] == expected).all()


def test_sections_may_be_models_codes_or_files(rng, tmp_path):
    np.save(tmp_path / "G.npy", rng.standard_normal((4, 8)))
    weights, hardware = rng.standard_normal((5, 6)), crossbar.CrossbarConfig(spares=1)
    for code in (ecc.mds(6), {"file": tmp_path / "G.npy", "holds": "G"}):
        chip = sim.Accelerator(weights, code=code, crossbar=hardware)
        assert [tile.k for tile in chip.tiles] == [4, 2]
        assert np.allclose(chip.read(np.eye(5)).values, weights)


def test_leading_dimensions_types_and_empty_batches(rng):
    weights, inputs = rng.standard_normal((4, 3)), rng.integers(5, size=(2, 6, 4))
    chip = sim.Accelerator(weights)
    assert np.allclose(chip.read(inputs).values, inputs @ weights)
    assert chip.read(inputs).verdicts.shape == (2, 6, 1)
    assert chip.read(np.empty((0, 4))).values.shape == (0, 3)
    assert not sim.Accelerator(np.zeros((4, 3))).read(inputs).values.any()


def test_parity_fits_the_devices_and_its_delta_grows_by_its_gain():
    weights = np.ones((6, 30))
    hardware = {"noise": {"delta": 0.01}}
    plain = sim.Accelerator(weights, code={"balance": False}, crossbar=hardware).tiles[0]
    expected = np.abs(weights @ plain.code.G).max(axis=0).clip(min=1)
    assert plain.decoder().delta == pytest.approx(0.01 * expected)
    assert plain.array.conductances.max() <= 100 + 1e-9
    assert sim.Accelerator(weights, crossbar=hardware).tiles[0].gains.max() < expected.max() / 5
    by_hand = sim.Accelerator(weights, code={"balance": False}, decoder={"delta": 0.5}).tiles[0]
    assert by_hand.decoder().delta == pytest.approx(0.5 * expected)


def test_calibration_sets_the_converters_ranges(rng):
    weights, inputs = rng.standard_normal((32, 20)), 7 * rng.random((500, 32))
    chip = sim.Accelerator(weights, crossbar={"adc_bits": 10, "dac_bits": 10, "adc_headroom": 3})
    with pytest.warns(sim.ChipWarning, match="beyond the DAC's range"):
        assert rms(chip.read(inputs).values - inputs @ weights) > 0.5 * rms(inputs @ weights)
    chip.calibrate(inputs)
    tile = chip.tiles[0]
    largest = np.abs(inputs @ weights @ tile.code.G / tile.gains).max()
    assert tile.array.adc.full_scale * chip.output_scale == pytest.approx(3 * largest, rel=0.01)
    assert rms(chip.read(inputs).values - inputs @ weights) < 0.01 * rms(inputs @ weights)


def test_recomputing_beats_subtracting_which_beats_nothing(rng):
    weights, inputs = rng.standard_normal((32, 40)), rng.uniform(0.5, 1, (500, 32))
    errors = {}
    for correction in ("recompute", "subtract", "none"):
        hardware, decoder = {"noise": {"delta": 0.01}}, {"correction": correction}
        chip = sim.Accelerator(weights, crossbar=hardware, decoder=decoder)
        chip.inject(3, 7, "short")
        errors[correction] = (
            rms((chip.read(inputs).values - inputs @ weights)[:, 7]) / chip.output_scale
        )
    assert errors["recompute"] < 1e-12
    assert errors["subtract"] == pytest.approx(0.01 * np.sqrt(43 / 9), rel=0.3)
    assert errors["none"] > 50


@pytest.mark.parametrize("calibration", [None, "ranges", "baseline", "few reads"])
@pytest.mark.parametrize(
    "hardware",
    [
        {"noise": {"kind": "adversarial", "delta": 0.01}},
        {"noise": {"kind": "gaussian", "delta": 0.01}, "dac_bits": 3},
        {"variation": 0.02},
        {"levels": 8, "adc_bits": 9},
        {"device": "rram_wan", "read_noise": 0.01, "adc_bits": 12},
        {"device": "pcm", "drift_s": 1e5, "drift_compensation": False},
    ],
    ids=str,
)
def test_the_derived_delta_covers_the_noise_and_the_guarantee_holds(hardware, calibration, rng):
    chip = sim.Accelerator(rng.random((24, 12)), crossbar=hardware, seed=4)
    if calibration:
        reads = 5 if calibration == "few reads" else 500
        chip.calibrate(rng.random((reads, 24)), baseline=calibration != "ranges")
    healthy = outcomes.count(scored_read(chip, rng.random((2000, 24))).judgements)
    assert (healthy["clean"], healthy["out_of_model"]) == (2000, 0)
    chip.inject(3, 5, "short", multiple=1000)
    faulty = outcomes.count(scored_read(chip, rng.random((2000, 24))).judgements)
    assert faulty["violations"] == 0
    assert faulty["above_guarantee"] > 1000 or "adc_bits" in hardware


def test_a_baseline_takes_variation_out_of_the_guarantee(rng):
    chip = sim.Accelerator(
        rng.standard_normal((32, 30)), crossbar={"variation": 0.02, "adc_bits": 14}
    )
    guarantees = []
    for baseline in (False, True):
        chip.calibrate(rng.random((2000, 32)), baseline=baseline)
        guarantees.append(chip.tiles[0].decoder().guarantee)
    assert guarantees[1] < guarantees[0] / 100


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-3, 1e-4])
def test_statistical_thresholds_keep_their_false_alarm_rate(rate, rng):
    decoder = {"thresholds": "statistical", "false_alarm": rate}
    chip = sim.Accelerator(rng.standard_normal((128, 126)), decoder=decoder, crossbar=REALISTIC)
    with pytest.raises(ValueError, match="calibrate first"):
        chip.read(np.ones(128))
    chip.calibrate(rng.random((16_384, 128)))
    for size in (1.0, 0.3):  # The threshold has to follow the input down as well.
        batches = (size * rng.random((100_000, 128), dtype=np.float32) for _ in range(10))
        alarms = np.mean([(chip.read(batch).verdicts != ecc.CLEAN).mean() for batch in batches])
        assert rate / 2 < alarms < 2 * rate


def test_a_short_at_calibration_neither_sets_the_range_nor_hides_in_the_baseline(rng):
    weights, inputs = rng.standard_normal((64, 40)), rng.random((2000, 64))
    sections = {"decoder": {"thresholds": "statistical"}, "crossbar": REALISTIC}
    chip, healthy = (sim.Accelerator(weights, **sections) for _ in range(2))
    healthy.calibrate(inputs)
    chip.inject(2, 3, "short")
    with pytest.warns(UserWarning, match="met a short"):
        chip.calibrate(inputs)
    assert chip.tiles[0].array.adc == healthy.tiles[0].array.adc
    assert (chip.read(inputs).verdicts == 3).mean() > 0.8
    assert [(cell.row, cell.column) for cell in chip.diagnose(inputs)] == [(2, 3)]


def test_chips_of_one_seed_have_the_same_broken_weights_whatever_their_code():
    def broken(code):
        faults = {"kind": "short", "rate": 0.02}
        chip = sim.Accelerator(
            np.ones((30, 50)), code=code, crossbar={"columns": 30}, faults=faults
        )
        return {(f.row, f.column, f.device) for f in chip.injected if f.column is not None}

    assert broken("none") == broken("mds") == broken("weight2")
    assert len(broken("none")) == pytest.approx(60, abs=25)


def test_random_faults_fall_evenly_on_data_parity_and_spares(rng):
    chip = sim.Accelerator(np.ones((400, 10)), crossbar={"rows": 150, "columns": 8, "spares": 2})
    faults = chip.inject_faults({"kind": "stuck_on", "rate": 0.2})
    assert len(faults) == pytest.approx(0.2 * 2 * 400 * 20, rel=0.05)
    assert np.mean([fault.column is None for fault in faults]) == pytest.approx(0.5, abs=0.03)
    assert np.mean([fault.row for fault in faults]) == pytest.approx(200, rel=0.05)
    assert len(set(chip.inject_faults({"kind": "dead_column", "count": 60}))) == 60


def test_a_map_places_faults_in_the_users_matrix(tmp_path):
    marks = np.zeros((6, 10 + 6))
    marks[5, 8], marks[0, 1], marks[4, 14] = 1, -1, 1
    np.save(tmp_path / "map.npy", marks)
    faults = {"kind": "stuck_on", "map": {"file": tmp_path / "map.npy"}}
    weights = np.zeros((6, 10))
    weights[2, 2] = 1
    chip = sim.Accelerator(weights, crossbar={"rows": 3, "columns": 8}, faults=faults)
    readout = chip.read(np.eye(6), correct=False)
    assert np.allclose(readout.values, weights + marks[:, :10])
    assert readout.verdicts.max(axis=1).tolist() == [1, -1, -1, -1, 14, 8]


def test_drift_after_calibration_makes_the_baseline_stale(rng):
    chip = sim.Accelerator(rng.standard_normal((16, 9)), crossbar={"device": "pcm", "adc_bits": 14})
    inputs = rng.random((500, 16))
    chip.calibrate(inputs)
    with pytest.warns(UserWarning, match="stale"):
        chip.drift_to(1e6)
    assert (chip.read(inputs).verdicts != ecc.CLEAN).mean() > 0.5
    chip.calibrate(inputs)
    assert (chip.read(inputs).verdicts == ecc.CLEAN).all()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda chip: chip.read(np.ones(3)), "inputs × outputs"),
        (lambda chip: chip.read([1, 2, np.nan, 4]), "finite"),
        (lambda chip: chip.calibrate(np.zeros((5, 4))), "not all zero"),
        (lambda chip: chip.inject(4, 0), "row must be below 4"),
        (lambda chip: chip.inject(0, -1), "column must be at least 0"),
        (lambda chip: chip.inject(0, 0, "melted"), "kind must be"),
        (lambda chip: chip.repair([(0, 1)]), "diagnose"),
        (lambda chip: sim.Accelerator([[1.0]], crossbar={"columns": 3}), "no construction1 code"),
        (lambda chip: sim.Accelerator([[1.0]], decoder={"kind": "weight2"}), "two entries"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse(sim.Accelerator(np.ones((4, 3))))
