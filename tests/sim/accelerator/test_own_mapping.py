"""A user's weight mapping either gives the results that its formulas predict, or is refused."""

from pathlib import Path

import numpy as np
import pytest
from support import REALISTIC, rms

import ecc
import sim
from crossbar import MAPPINGS, Crossbar, Fault

TWO_SIDED = f"{Path(__file__).parents[3] / 'examples' / 'own_parts' / 'my_mapping.py'}:TwoSided"
WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 20))
INPUTS = np.random.default_rng(1).random((1500, 24))


class Referenced:
    """G⁻ is a reference in the middle of the range, so a device's error counts twice."""

    def conductances(self, weights):
        return np.stack([(1 + weights) / 2, np.full(weights.shape, 0.5)])

    def weights(self, conductances):
        return 2 * (conductances[0] - conductances[1])


class OwnPair:
    def conductances(self, weights):
        return np.stack([np.maximum(weights, 0), np.maximum(-weights, 0)])

    def weights(self, conductances):
        return conductances[0] - conductances[1]


def chip_with(mapping, hardware=REALISTIC, **sections):
    chip = sim.Accelerator(WEIGHTS, crossbar=hardware | {"mapping": mapping}, **sections)
    chip.calibrate(INPUTS)
    return chip


def error(chip):
    return rms(chip.read(INPUTS).values - INPUTS @ WEIGHTS)


def test_an_entry_in_the_table_sets_the_conductances_and_what_faults_do(monkeypatch):
    monkeypatch.setitem(MAPPINGS, "referenced", Referenced)
    array = Crossbar([[0.5, -1.0]], {"mapping": "referenced", "g_min_us": 20, "g_max_us": 100})
    assert array.conductances.tolist() == [[[80, 20]], [[60, 60]]]
    assert array.read([1.0]) == pytest.approx([0.5, -1.0])
    array.inject(Fault("stuck_off", 0, 0))
    array.inject(Fault("stuck_on", 0, 1, "negative"))
    assert array.read([1.0]) == pytest.approx([-1.0, -2.0])
    assert f"output 0 = {1 / (1e-6 * 40)!r} *" in array.netlist([1.0])


def test_a_transient_short_counts_with_the_mappings_gain():
    array = Crossbar([[0.0]], {"mapping": Referenced(), "g_min_us": 0})
    array.add_transients(rate=1.0, multiple=3)
    assert np.abs(array.read(np.ones((8, 1)))) == pytest.approx(2 * (3 - 0.5))


def test_errors_and_their_forecast_follow_the_closed_form():
    weights = np.random.default_rng(2).uniform(-0.8, 0.8, (100, 100))
    sigma = 2 * np.sqrt(2) * 0.01
    array = Crossbar(weights, {"mapping": Referenced(), "variation": 0.01, "read_noise": 0.01})
    assert rms(array.matrix() - weights) == pytest.approx(sigma, rel=0.03)
    assert array.static_error(weights).mean_square == pytest.approx(sigma**2, rel=0.05)
    assert rms(array.read(np.eye(100)) - array.matrix()) == pytest.approx(sigma, rel=0.03)


def test_the_forecast_holds_on_few_levels_and_after_drift():
    weights = np.random.default_rng(2).uniform(-1, 1, (200, 50))
    settings = {"mapping": Referenced(), "device": "pcm", "levels": 8, "drift_s": 1e5}
    array = Crossbar(weights, settings)
    expected = array.static_error(weights).mean_square.mean()
    assert np.mean((array.matrix() - weights) ** 2) == pytest.approx(expected, rel=0.05)


def test_the_pair_written_by_a_user_gives_the_shipped_pairs_results():
    hardware = REALISTIC | {"device": "pcm", "levels": 16, "drift_s": 1e3, "parity_read_back": 4}
    own, shipped = chip_with(OwnPair, hardware), chip_with("pair", hardware)
    assert own.tiles[0].bound().delta == pytest.approx(shipped.tiles[0].bound().delta, rel=0.02)
    assert np.array_equal(own.read(INPUTS).values, shipped.read(INPUTS).values)


@pytest.mark.parametrize("mapping", [TWO_SIDED, Referenced])
def test_the_code_locates_a_short_and_a_repair_by_the_weights_removes_faults(mapping):
    chip = chip_with(mapping, decoder={"thresholds": "statistical"})
    healthy = error(chip)
    assert (chip.read(INPUTS).verdicts == ecc.CLEAN).mean() > 0.99
    chip.inject(3, 5, "short", multiple=10)
    assert (chip.read(INPUTS[INPUTS[:, 3] > 0.5]).verdicts == 5).all()
    row = int(WEIGHTS[:, 9].argmin())
    chip.inject(row, 9, "stuck_on")
    found = chip.diagnose(INPUTS, reference="weights")
    assert {(cell.row, cell.column) for cell in found} == {(3, 5), (row, 9)}
    chip.repair(found)
    assert error(chip) < 1.1 * healthy
    resumed = sim.Accelerator(WEIGHTS, crossbar=chip.hardware, decoder=chip.decoding)
    resumed.resume(chip.history())
    assert np.array_equal(resumed.read(INPUTS).values, chip.read(INPUTS).values)


def test_programming_compensates_for_a_stuck_device_as_far_as_the_mapping_allows():
    faults = {"kind": "stuck_on", "cells": [[0, 0], [0, 1]], "born": True}
    hardware = {"mapping": Referenced, "programming": "compensated", "correct_above": 1e9}
    chip = sim.Accelerator([[0.3, -0.4, 1.0]], code="none", crossbar=hardware, faults=faults)
    assert chip.read([1.0]).values == pytest.approx([0.3, 0.0, 1.0])


def test_diagnosis_by_syndromes_refuses_another_mapping():
    with pytest.raises(
        ValueError, match=r"by syndromes.* only with `crossbar.mapping: pair`.*TwoS"
    ):
        chip_with(TWO_SIDED).diagnose(INPUTS)


@pytest.mark.parametrize("method", ["partner", "rewrite"])
def test_a_refused_repair_leaves_the_chip_as_it_was(method):
    chip = chip_with(TWO_SIDED, {})
    chip.inject(int(WEIGHTS[:, 0].argmin()), 0, "stuck_on")
    found = chip.diagnose(INPUTS, reference="weights")
    before = chip.read(INPUTS).values
    with pytest.raises(ValueError, match=f"`{method}` works only with `crossbar.mapping: pair`"):
        chip.repair(found, method)
    assert np.array_equal(chip.read(INPUTS).values, before)


def both_sides(weights):
    return np.stack([(1 + weights) / 2, (1 - weights) / 2])


def difference(conductances):
    return conductances[0] - conductances[1]


@pytest.mark.parametrize(
    ("conductances", "weights", "message"),
    [
        (both_sides, None, "has no weights"),
        (lambda w: np.sqrt(both_sides(w)[:1]), lambda g: 2 * g[0] ** 2 - 1, "a fixed number"),
        (lambda w: np.moveaxis(both_sides(w), 0, -1), difference, "new first axis"),
        (lambda w: 100 * both_sides(w), difference, "from 0 .g_min. to 1"),
        (lambda w: np.nan * both_sides(w), difference, "from 0 .g_min. to 1"),
        (lambda w: both_sides(-w), difference, "must undo"),
        (both_sides, lambda g: 2 * g[0] - 1, "ignores number 1"),
        (both_sides, lambda g: difference(g).clip(-1, 1), "a fixed number"),
        (lambda w: both_sides(w) - (1 - np.abs(w).max()) / 2, difference, "each weight by itself"),
    ],
)
def test_a_mapping_that_the_array_cannot_model_is_refused(conductances, weights, message):
    mapping = OwnPair()
    mapping.conductances, mapping.weights = conductances, weights
    with pytest.raises(ValueError, match=message):
        Crossbar([[1.0]], {"mapping": mapping})


def test_a_mapping_is_checked_on_the_real_weights_too():
    class Pruning(OwnPair):
        def conductances(self, weights):
            return super().conductances(np.where(np.abs(weights) < 0.01, 0, weights))

    with pytest.raises(ValueError, match="must undo"):
        Crossbar([[1.0, 0.005]], {"mapping": Pruning()})


@pytest.mark.parametrize(
    ("mapping", "sections", "message"),
    [
        ("builtins:object", {}, "object has no conductances"),
        (TWO_SIDED, {"repair": {}}, "diagnosis by syndromes"),
        (TWO_SIDED, {"repair": {"reference": "weights", "method": "partner"}}, "`partner`"),
        (TWO_SIDED, {"experiment": "lifetime", "scrub": {}}, "`repair.method: auto`"),
    ],
)
def test_a_campaign_is_refused_before_it_runs(mapping, sections, message, tmp_path):
    faults = {"kind": "stuck_on", "rate": 0.01}
    config = {"experiment": "fault_injection", "crossbar": {"mapping": mapping}, "faults": faults}
    with pytest.raises(ValueError, match=f"crossbar.mapping.*{message}"):
        sim.run(config | sections, tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()
