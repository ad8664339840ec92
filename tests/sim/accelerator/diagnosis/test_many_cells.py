"""Stuck cells at the rates of real arrays, always at random places."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats
from support import REALISTIC, rms

import ecc
import sim
from sim.accelerator.diagnosis.search import search_row
from sim.accelerator.faults import fault_map

WEIGHTS = np.random.default_rng(0).standard_normal((128, 126))
SMALL = WEIGHTS[:40, :62]


class Trial:
    def __init__(self, faults, seed=0, weights=WEIGHTS, code=None, reads=16_384, **hardware):
        self.rng, self.weights, self.reads = np.random.default_rng(seed), weights, reads
        sections = {"code": code, "decoder": {"thresholds": "statistical"}, "seed": seed}
        self.chip = sim.Accelerator(weights, crossbar=REALISTIC | hardware, **sections)
        self.chip.calibrate(self.draw())
        self.probe = self.draw(1000)
        self.healthy = 1.0
        self.healthy = self.error()
        self.chip.inject_faults(faults)
        self.truth = fault_map.Truth.of(self.chip.tiles[0])

    def draw(self, reads=None):
        return self.rng.random((reads or self.reads, len(self.weights)), dtype="f")

    def error(self):
        return rms(self.chip.read(self.probe).values - self.probe @ self.weights) / self.healthy

    def shares(self, found):
        """Of the large cells that were named, and of the named ones that are healthy."""
        (named,) = fault_map.named_cells(self.chip.tiles, found)
        return named[self.truth.large].mean(), 1 - self.truth.faulty[named].mean()


def test_the_search_agrees_with_a_sum_over_every_hypothesis(rng):
    signatures, priors = 6 * rng.standard_normal((7, 3)), rng.dirichlet([6, 1, 1], 7)
    means, variances = rng.standard_normal((7, 3)), rng.uniform(0.001, 0.1, (7, 3))
    means[:, 0] = variances[:, 0] = 0
    syndrome = means[[1, 4], [1, 2]] @ signatures[[1, 4]] + rng.standard_normal(3)
    total, chances, errors, cells = 0, np.zeros(7), np.zeros(7), np.arange(7)
    for modes in itertools.product(range(3), repeat=7):
        mean, variance = means[cells, modes], variances[cells, modes]
        covariance, rest = (
            np.eye(3) + signatures.T * variance @ signatures,
            syndrome - mean @ signatures,
        )
        weight = priors[cells, modes].prod() * stats.multivariate_normal.pdf(rest, cov=covariance)
        total, chances = total + weight, chances + weight * np.greater(modes, 0)
        errors += weight * (mean + variance * (signatures @ np.linalg.solve(covariance, rest)))
    wide = np.eye(3) + signatures.T @ signatures / 7
    lookahead = np.zeros(7), np.linalg.inv(wide), -np.linalg.slogdet(wide)[1]
    moments, fit = search_row(
        syndrome, *(part.T.copy() for part in (signatures, priors, means, variances)), *lookahead
    )
    assert moments[3:].sum(axis=0) == pytest.approx(chances / total, abs=0.03)
    assert moments[0] == pytest.approx(errors / total, abs=0.03)
    assert fit == pytest.approx(np.log(total * (2 * np.pi) ** 1.5), abs=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::sim.ChipWarning")
@pytest.mark.parametrize(("rate", "named", "error"), [(0.002, 0.97, 1.05), (0.01, 0.93, 1.6)])
def test_several_cells_in_a_row_are_named_with_no_copy_and_their_rate_is_estimated(
    rate, named, error
):
    results = []
    for seed in range(3):
        trial = Trial({"kind": "stuck_on", "rate": rate}, seed)
        trial.chip.tiles[0].weights[:] = np.nan
        found = trial.chip.diagnose(trial.draw())
        trial.chip.tiles[0].weights[:, :126] = WEIGHTS / trial.chip.weight_scale
        trial.chip.repair(found)
        results.append([*trial.shares(found), trial.error(), trial.chip.digital_share])
        assert found.rates["stuck_on"] == pytest.approx(len(trial.chip.injected) / 33_024, rel=0.1)
        assert trial.chip.digital_share == len(found) / WEIGHTS.size
        assert len(trial.chip.diagnose(trial.draw())) < len(found) / 10
    assert np.mean(results, axis=0)[0] > named
    assert (np.mean(results, axis=0)[1:] < [0.06, error, 0.03]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
def test_a_confidence_is_the_share_of_such_cells_that_are_faulty():
    calls = []
    for seed in range(8):
        trial = Trial({"kind": "stuck_on", "rate": 0.015}, seed, reads=4096, scale="column")
        found = trial.chip.diagnose(trial.draw())
        calls += [(cell.confidence, trial.truth.faulty[cell.row, cell.position]) for cell in found]
    confidences, are_right = np.array(calls).T
    for near in (0.6, 0.9):
        chosen = are_right[np.abs(confidences - near) < 0.08]
        assert len(chosen) > 150
        assert chosen.mean() == pytest.approx(near, abs=0.08)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
@pytest.mark.parametrize("scale", ["tile", "column"])
@pytest.mark.parametrize(
    "kind",
    [{"kind": "stuck_on"}, {"kind": "stuck_off"}, {"kind": "stuck_at", "conductance_us": 45}],
    ids=lambda kind: kind["kind"],
)
def test_on_average_a_repair_does_no_harm_at_any_rate(kind, scale):
    for rate in (0.002, 0.02, 0.11):
        changes = []
        for seed in range(3):
            trial = Trial(kind | {"rate": rate}, seed, SMALL, reads=4096, scale=scale, rows=25)
            before = trial.error()
            trial.chip.repair(trial.chip.diagnose(trial.draw()))
            changes.append(trial.error() / before)
        assert np.mean(changes) < 1.01


def test_a_chip_that_is_beyond_the_code_says_so_and_yields_to_the_copy():
    trial = Trial({"kind": "stuck_off", "rate": 0.09}, weights=SMALL)
    with pytest.warns(sim.ChipWarning, match="beyond the code"):
        found = trial.chip.diagnose(trial.draw())
    assert found.beyond_repair
    assert found.rates["stuck_off"] == pytest.approx(0.09, rel=0.25)
    trial.chip.repair(found)
    assert trial.error() > 1.5
    trial.chip.repair(trial.chip.diagnose(trial.draw(), reference="weights"))
    assert trial.error() < 1.25


@pytest.mark.parametrize("conductance", [150, 400])
def test_devices_that_stick_at_a_level_of_their_own_are_corrected_cell_by_cell(conductance):
    trial = Trial({"kind": "stuck_at", "rate": 0.01, "conductance_us": conductance}, weights=SMALL)
    found = trial.chip.diagnose(trial.draw())
    assert trial.shares(found) == pytest.approx((1, 0), abs=0.03)
    assert found.rates["stuck_at"] > 10 * found.rates["stuck_on"]
    trial.chip.repair(found)
    assert trial.error() < 1.1


@pytest.mark.parametrize("reference", ["syndromes", "weights"])
def test_dead_lines_are_found_as_lines_and_mended_once(reference):
    trial = Trial([], weights=SMALL, spares=1)
    chip = trial.chip
    chip.inject(7, kind="dead_row")
    chip.inject(column=9, kind="dead_column")
    found = chip.diagnose(trial.draw(), reference=reference)
    assert ([row.row for row in found.dead_rows], [c.column for c in found.dead_columns]) == (
        [7],
        [9],
    )
    assert [(done.action, done.row) for done in chip.repair(found)] == [
        ("moved", None),
        ("recomputed", 7),
    ]
    assert chip.repair(found) == []
    assert trial.error() < 1.05
    assert (chip.read(trial.probe).verdicts == ecc.CLEAN).mean() > 0.99
    assert chip.digital_share == pytest.approx(65 / SMALL.size)
    again = chip.diagnose(trial.draw(), reference=reference)
    assert again == again.dead_rows == again.dead_columns == []


def test_a_thousand_reads_against_the_copy_need_no_code():
    trial = Trial({"kind": "stuck_on", "rate": 0.01}, code="none")
    with pytest.raises(ValueError, match='reference="weights"'):
        trial.chip.diagnose(trial.draw(1000))
    found = trial.chip.diagnose(trial.draw(1000), reference="weights")
    assert trial.shares(found) == pytest.approx((1, 0), abs=0.01)
    trial.chip.repair(found)
    assert trial.error() < 1.02
    cells = 512 * (7 + 7 + 16) + len(found) * 18
    sketch = 16 * (2 * 61 + 128 + 2 * 126) + 7 * 126
    assert trial.chip.stored_bits("weights") == 8 * WEIGHTS.size + cells + sketch + 16 * 3 * 126


@pytest.mark.filterwarnings("error::sim.ChipWarning")
@pytest.mark.parametrize("reference", ["syndromes", "weights"])
@pytest.mark.parametrize(
    "hardware",
    [
        {"scale": "column"},
        {"adc_bits": 4},
        {"device": "rram_wan", "levels": 8},
        {"device": "pcm", "drift_s": 1e5},
        {"wires": {"row_ohm": 3, "column_ohm": 3, "compensation": "gain"}},
        {
            "variation": 0,
            "read_noise": 0,
            "dac_bits": 6,
            "input_slices": {"bits": 1},
            "weight_slices": {"count": 3, "bits": 1},
        },
    ],
    ids=str,
)
def test_a_healthy_chip_stays_silent(hardware, reference):
    for seed in range(3):
        trial = Trial([], seed, SMALL, reads=2000, **hardware)
        found = trial.chip.diagnose(trial.draw(), reference=reference)
        assert found == found.dead_rows == found.dead_columns == found.ambiguous_rows == []


def test_drift_since_calibration_is_not_taken_for_faults():
    trial = Trial([], weights=SMALL, device="pcm")
    with pytest.warns(UserWarning, match="stale"):
        trial.chip.drift_to(1e6)
    assert trial.chip.diagnose(trial.draw()) == []


def test_inputs_that_are_all_alike_exercise_no_row():
    trial = Trial({"kind": "stuck_on", "count": 20}, weights=SMALL)
    with warnings.catch_warnings(action="ignore"):
        found = trial.chip.diagnose(np.ones((200, 40)))
    assert (found, len(found.unexercised_rows + found.ambiguous_rows)) == ([], 40)


def test_the_picture_marks_each_cell_as_it_is():
    chip = sim.Accelerator(SMALL, crossbar={"rows": 20, "spares": 2})
    for place in ((22, 3), (30, 8)):
        chip.inject(*place, "stuck_on", device="negative" if SMALL[place] > 0 else "positive")
    named, _ = chip.diagnose(np.random.default_rng(0).random((200, 40)))
    wrong = sim.Cell(**vars(named) | {"row": 25})
    (axes,) = chip.plot([named, wrong], tiles=[1]).axes
    marks = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert marks == {"named": [[3, 22]], "missed": [[8, 30]], "named, but healthy": [[3, 25]]}
    assert [(p.get_label(), p.get_x(), p.get_width()) for p in axes.patches] == [
        ("parity columns", 61.5, 3),
        ("spares", 64.5, 2),
    ]
    assert [len(each.lines) for each in chip.plot().axes] == [0, 1]


@pytest.mark.slow
def test_a_lone_cell_is_not_taken_for_two_whose_columns_add_up_to_its_own():
    """The weight-2 code has many such pairs, and on a noisy device they look marked."""
    weights = np.random.default_rng(1).standard_normal((32, 126))
    hardware = {"device": "rram_wan", "scale": "column", "read_noise": 0.01, "adc_bits": 10}
    misnamed = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        chip = sim.Accelerator(weights, code="weight2", crossbar=hardware, seed=seed)
        chip.calibrate(rng.random((2048, 32)))
        cell = int(rng.integers(32)), int(rng.integers(126))
        chip.inject(row=cell[0], column=cell[1], kind="stuck_on")
        named = [(found.row, found.column) for found in chip.diagnose(rng.random((2048, 32)))]
        misnamed += named != [cell]
    assert misnamed <= 1
