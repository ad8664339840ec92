"""Chips under the shipped weight mappings: their converters, slices, codes and repairs."""

from pathlib import Path

import numpy as np
import pytest
from support import REALISTIC, rms

import ecc
import sim
from crossbar import MAPPINGS
from sim.accelerator import scoring, snapshot
from sim.accelerator.estimation.budget import NoiseBudget
from sim.coding import outcomes
from sim.files.yaml import read_document

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 20))
WEIGHTS[0, 0] = 1.0
INPUTS = np.random.default_rng(1).random((1000, 24))
all_but_the_pair = pytest.mark.parametrize("mapping", list(MAPPINGS)[1:])


def chip_with(mapping, hardware, inputs=INPUTS, **sections):
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware | {"mapping": mapping}, **sections)
    chip.calibrate(inputs)
    return chip


def error(chip, inputs=INPUTS):
    return rms(chip.read(inputs).values - inputs @ WEIGHTS)


def test_under_a_digital_offset_the_adcs_range_starts_at_zero_unless_inputs_are_signed():
    hardware = {"adc_bits": 8, "adc_headroom": 1.25, "rows": 4, "g_min_us": 0}
    signed = np.vstack([INPUTS, -INPUTS[:1]])
    unipolar = chip_with("offset", hardware)
    bipolar = chip_with("offset", hardware, signed)
    assert error(unipolar) == pytest.approx(error(bipolar) / 2, rel=0.03)
    assert not bipolar.read(signed).clipped.any()
    with pytest.warns(sim.ChipWarning, match="Negative inputs have now clipped"):
        assert unipolar.read(signed).clipped[-1].all()

    few = unipolar.read(INPUTS[:3]).values  # These take the tiles in banks.
    assert few == pytest.approx(unipolar.read(INPUTS).values[:3], abs=1e-12)
    loaded = snapshot.restored(snapshot.snapshot(unipolar), WEIGHTS, unipolar)
    assert np.array_equal(loaded.read(INPUTS).values, unipolar.read(INPUTS).values)
    _, bare = scoring.read_without_code(unipolar, INPUTS)
    without = chip_with("offset", hardware, code="none")
    assert bare == pytest.approx(without.read(INPUTS).values)


def test_a_single_device_of_four_levels_holds_two_bits_of_a_weight():
    hardware = {"weight_slices": {"count": 3, "bits": 2}, "levels": 4}
    chip = chip_with("offset", hardware, code="none")
    on_64_levels = np.rint((1 + WEIGHTS) / 2 * 63) / 63 * 2 - 1
    assert chip.read(INPUTS).values == pytest.approx(INPUTS @ on_64_levels)


def test_isaacs_arrays_are_exact_but_for_the_rounding_of_weights_and_inputs():
    hardware = read_document(Path(__file__).parents[3] / "configs" / "isaac.yaml").data["crossbar"]
    chip = sim.Accelerator(WEIGHTS, code="none", crossbar=hardware)
    chip.calibrate(np.ones(24))
    top = 2**16 - 1
    weights = np.rint((1 + WEIGHTS) / 2 * top) / top * 2 - 1
    exact = np.rint(INPUTS[:50] * top) / top @ weights
    assert chip.read(INPUTS[:50]).values == pytest.approx(exact, abs=1e-10)
    assert chip.tiles[0].array.adc.step == pytest.approx(2 / 3)


@all_but_the_pair
@pytest.mark.parametrize(
    ("scrub", "wires"),
    [({}, {}), ({"adc_range": "fixed"}, {}), ({"reference": "weights"}, {"row_ohm": 2})],
    ids=["syndromes", "fixed", "weights"],
)
def test_scans_find_stuck_devices_shorts_and_dead_lines(mapping, scrub, wires):
    hardware = REALISTIC | {"variation": 0.01, "adc_bits": 12, "spares": 1, "wires": wires}
    chip = chip_with(mapping, hardware, scrub=scrub)
    healthy = error(chip)
    assert not chip.scrub().tiles
    row = int(WEIGHTS[:, 9].argmin())
    chip.inject(row, 9, "stuck_on")
    chip.inject(2, kind="dead_row")
    found = chip.scrub()
    assert [(cell.row, cell.column) for cell in found] == [(row, 9)]
    assert [dead.row for dead in found.dead_rows] == [2]
    chip.repair(found)
    chip.inject(5, 4, "short")
    assert [done.action for done in chip.repair(chip.scrub())] == ["moved"]
    chip.inject(column=16, kind="dead_column")
    found = chip.scrub()
    assert [dead.column for dead in found.dead_columns] == [16]
    chip.repair(found)
    assert not chip.scrub().tiles
    assert error(chip) < 1.2 * healthy


@all_but_the_pair
@pytest.mark.filterwarnings("ignore:drift makes the baseline stale")
def test_scans_allow_for_drift_and_a_refresh_undoes_it(mapping):
    chip = chip_with(mapping, {"device": "pcm", "read_noise": 0.01}, code="none", scrub={})
    new = chip.tiles[0].static_error().mean_square.mean() ** 0.5
    chip.drift_to(1e7)
    assert not chip.scrub().tiles
    assert rms(chip.tiles[0].array.matrix() - WEIGHTS) > 1.5 * new
    chip.refresh()
    assert rms(chip.tiles[0].array.matrix() - WEIGHTS) == pytest.approx(new, rel=0.25)
    assert chip.upkeep.jobs["refreshing"].writes == chip.tiles[0].array.conductances.size
    assert not chip.scrub().tiles


def judged(mapping, errors, reads):
    """The outcomes of reads under transients. Each input has the largest norm, so δ is tight."""
    rng = np.random.default_rng(2)
    inputs = rng.integers(2, size=(reads, 64), dtype=np.int8).astype(np.float32) * 2 - 1
    hardware = {"mapping": mapping, "adc_bits": 20, "adc_headroom": 40} | errors
    # Under proportional errors, these weights have less noise than an offset column has.
    chip = sim.Accelerator(rng.uniform(-1, -0.5, (64, 6)), crossbar=hardware)
    chip.calibrate(inputs[:1000], baseline=False)
    chip.inject_faults({"kind": "transient", "rate": 0.05, "multiple": {"from": 2, "to": 50}})
    return outcomes.count(scoring.scored_read(chip, inputs).judgements)


ERRORS = [
    {"read_noise": 0.002},
    {"variation": 0.002},
    {"read_noise": 0.004, "read_noise_kind": "proportional"},
    {"variation": 0.004, "variation_kind": "proportional"},
]


@pytest.mark.slow
@all_but_the_pair
def test_the_guarantee_holds_in_a_million_words(mapping):
    counts = [judged(mapping, errors, 250_000) for errors in ERRORS]
    assert sum(count["violations"] for count in counts) == 0
    assert max(count["out_of_model"] / count["trials"] for count in counts) < 1e-5
    assert sum(count["above_guarantee"] for count in counts) > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("errors", [ERRORS[0], *ERRORS[2:]], ids=str)
def test_without_the_offset_columns_own_bound_words_leave_the_model(errors, monkeypatch):
    with_it = NoiseBudget._with_offset_column
    monkeypatch.setattr(
        NoiseBudget, "_with_offset_column", lambda self, bound, _: with_it(self, bound, 0.0)
    )
    assert judged("offset_column", errors, 250_000)["out_of_model"] > 1e-5 * 250_000


@all_but_the_pair
@pytest.mark.parametrize("kind", ["normal", "proportional"])
def test_statistical_thresholds_keep_their_false_alarm_rate(mapping, kind):
    inputs = np.random.default_rng(3).random((44_000, 24), np.float32)
    hardware = REALISTIC | {"variation_kind": kind, "read_noise_kind": kind}
    decoder = {"thresholds": "statistical", "false_alarm": 0.01}
    chip = chip_with(mapping, hardware, inputs[:4000], decoder=decoder)
    alarms = chip.read(inputs[4000:]).verdicts != ecc.CLEAN
    assert alarms.mean() == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("mapping", ["two_sided", "offset", "offset_column"])
def test_a_short_that_shifts_its_columns_currents_takes_the_spare(mapping):
    weights = np.random.default_rng(0).standard_normal((32, 30))
    inputs = np.random.default_rng(1).random((400, 32))
    wires = {"row_ohm": 0.3, "column_ohm": 0.3, "compensation": "program"}
    chip = sim.Accelerator(weights, crossbar={"mapping": mapping, "spares": 1, "wires": wires})
    chip.calibrate(inputs)
    chip.inject(3, 4, "short")
    repairs = chip.repair(chip.diagnose(inputs, reference="weights"))
    assert [repair.action for repair in repairs] == ["moved"]
    exact = inputs @ weights
    error = chip.read(inputs, correct=False).values - exact
    assert np.linalg.norm(error) < 0.005 * np.linalg.norm(exact)
