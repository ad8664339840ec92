import numpy as np
import pytest
from support import REALISTIC, rms

import sim
from sim.experiments.chips.matrix import InputsConfig

WEIGHTS = np.random.default_rng(0).standard_normal((128, 126))
READS = 16_384


def calibrated(rng, seed=0, distribution="uniform", **hardware):
    def draw(count=READS):
        return InputsConfig(distribution=distribution).draw(count, 128, rng)

    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC | hardware, seed=seed)
    chip.calibrate(draw())
    return chip, draw


def error(chip, inputs):
    return rms(chip.read(inputs).values - inputs @ WEIGHTS)


def places(cells):
    return {(cell.row, cell.column) for cell in cells}


def stick_on(chip, rng, count):
    """Cells in different rows, each then off by at least half of full scale."""
    low = 0.5 * chip.weight_scale >= WEIGHTS
    cells = {(r, rng.choice(np.flatnonzero(low[r]))) for r in rng.choice(128, count, replace=False)}
    for row, column in cells:
        chip.inject(row=row, column=column, kind="stuck_on")
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ["uniform", "relu"])
def test_stuck_cells_far_below_the_guarantee_are_named_and_repaired(distribution, rng):
    named = 0
    for seed in range(6):
        chip, draw = calibrated(rng, seed, distribution)
        assert chip.diagnose(draw()) == []
        inputs = draw(2000)
        healthy = error(chip, inputs)
        cells = stick_on(chip, rng, 16)
        assert (chip.read(inputs).verdicts < 0).all()
        assert error(chip, inputs) > 1.2 * healthy
        found = chip.diagnose(draw())
        named += len(places(found) & cells)
        chip.repair(found)
        assert error(chip, inputs) < 1.1 * healthy
    assert named >= 0.95 * 6 * 16


def test_the_size_is_in_the_users_units_and_a_repair_is_applied_once(rng):
    weights, inputs = 10 * rng.standard_normal((8, 5)), rng.random((100, 8))
    chip = sim.Accelerator(weights, decoder={"correction": "none"})
    chip.inject(2, 3, "stuck_on")
    chip.inject(6, parity=1, kind="short")
    cells = chip.diagnose(inputs)
    assert [(cell.row, cell.column) for cell in cells] == [(2, 3), (6, None)]
    assert cells[0].size == pytest.approx(np.abs(weights).max() - max(weights[2, 3], 0))
    again = chip.diagnose(inputs[::2])
    assert len(chip.repair(cells + again)) == 2
    assert chip.repair(cells) == chip.repair(again) == []
    assert np.allclose(chip.read(inputs).values, inputs @ weights)
    assert (chip.read(inputs).verdicts < 0).all()
    assert chip.diagnose(inputs) == []


def test_it_says_what_it_cannot_tell(rng):
    chip = sim.Accelerator(rng.standard_normal((10, 20)), crossbar={"read_noise": 1e-4})
    inputs = rng.random((2000, 10))
    inputs[:, 4], inputs[:, 7] = 0, inputs[:, 6]
    for row, column in ((1, 2), (1, 11), (4, 0), (6, 3)):
        chip.inject(row, column, "stuck_on")
    found = chip.diagnose(inputs)
    assert places(found) == {(1, 2), (1, 11)}
    assert (found.unexplained_rows, found.unexercised_rows) == ([], [4])
    assert found.ambiguous_rows in ([6], [7])


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ["uniform", "relu", "binary"])
def test_shorts_that_clip_are_moved_or_recomputed_and_then_smaller_faults_show(distribution, rng):
    chip, draw = calibrated(rng, distribution=distribution, spares=2)
    inputs, shorts = draw(2000), {(3, 7), (50, 7), (9, 70), (9, 71)}
    healthy = error(chip, inputs)
    for row, column in shorts:
        chip.inject(row, column, "short")
    chip.inject(20, 20, "stuck_on")
    assert chip.read(inputs).clipped.mean() > 0.2
    first = chip.diagnose(draw())
    assert places(cell for cell in first if cell.clips) == shorts
    actions = [repair.action for repair in chip.repair(first) if repair.column != 20]
    assert sorted(actions) == ["moved", "moved", "recomputed"]
    second = chip.diagnose(draw())
    chip.repair(second)
    assert places(first) | places(second) == shorts | {(20, 20)}
    assert not chip.read(inputs).clipped.any()
    assert error(chip, inputs) < 1.05 * healthy


def test_a_column_that_always_clips_is_replaced_although_its_row_stays_unknown(rng):
    chip, draw = calibrated(rng)
    chip.inject(3, 7, "short")
    found = chip.diagnose(0.5 + draw() / 2)
    assert [column.column for column in found.clipping] == [7]
    assert [(done.column, done.action) for done in chip.repair(found)] == [(7, "recomputed")]


def test_healthy_columns_that_clip_under_larger_inputs_are_left_alone(rng):
    chip, draw = calibrated(rng)
    inputs = 4 * draw()
    assert chip.read(inputs).clipped.mean() > 0.2
    assert chip.repair(chip.diagnose(inputs)) == []


def test_two_shorts_in_one_row_are_found_although_nothing_clips(rng):
    chip, inputs = sim.Accelerator(WEIGHTS), rng.random((1000, 128))
    for column in (7, 11):
        chip.inject(3, column, "short")
    found = chip.diagnose(inputs)
    assert places(found) == {(3, 7), (3, 11)}
    chip.repair(found)
    assert error(chip, inputs) < 1e-12


def test_a_dead_column_moves_to_a_spare(rng):
    chip, draw = calibrated(rng, spares=1)
    chip.inject(column=5, kind="dead_column")
    repairs = chip.repair(chip.diagnose(draw()))
    assert (repairs[0].column, repairs[0].action) == (5, "moved")
    inputs = draw(500)
    assert rms((chip.read(inputs).values - inputs @ WEIGHTS)[:, 5]) < 2 * error(chip, inputs)


def test_transients_neither_hide_a_cell_nor_pose_as_one(rng):
    chip, draw = calibrated(rng, adc_bits=None)
    cells = stick_on(chip, rng, 3)
    chip.inject_faults({"kind": "transient", "rate": 0.02})
    assert places(chip.diagnose(draw())) == cells


def test_without_a_baseline_only_what_stands_out_of_the_variation_is_named(rng):
    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC)
    chip.calibrate(rng.random((500, 128)), baseline=False)
    assert chip.diagnose(rng.random((READS, 128))) == []
    chip.inject(3, 7, "short")
    assert places(chip.diagnose(rng.random((READS, 128)))) == {(3, 7)}


def test_repeated_inputs_do_not_turn_adc_rounding_into_cells(rng):
    chip, inputs = sim.Accelerator(WEIGHTS, crossbar={"adc_bits": 6}), rng.random((200, 128))
    chip.calibrate(inputs)
    found = chip.diagnose(np.tile(inputs, (80, 1)))
    assert found == found.unexplained_rows == found.ambiguous_rows == []


def test_diagnosis_uses_neither_the_weights_nor_the_ground_truth(rng, monkeypatch):
    chip, draw = calibrated(rng)
    cells, tile = stick_on(chip, rng, 4), chip.tiles[0]
    tile.weights[:] = np.nan
    chip.injected.clear()
    monkeypatch.setattr(type(tile.array), "fault_free", None)
    assert places(chip.diagnose(draw())) == cells


@pytest.mark.parametrize("reference", ["syndromes", "weights"])
def test_rare_rows_that_only_meet_a_shorts_clipping_are_not_blamed_for_it(reference):
    rng = np.random.default_rng(0)

    def traffic():
        inputs = rng.random((8192, 64))
        inputs[:, 10:30] *= rng.random((8192, 20)) < 4e-4
        return inputs

    hardware = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
    chip = sim.Accelerator(rng.standard_normal((64, 40)), crossbar=hardware)
    chip.calibrate(traffic())
    chip.inject(row=3, column=7, kind="short")
    found = chip.diagnose(traffic(), reference=reference)
    assert [(cell.row, cell.column) for cell in found] == [(3, 7)]


def test_too_few_reads_are_named_as_the_cause():
    rng = np.random.default_rng(0)
    chip = sim.Accelerator(
        rng.standard_normal((128, 126)),
        decoder={"thresholds": "statistical"},
        crossbar={"variation": 0.02, "read_noise": 0.01, "adc_bits": 8},
    )
    with pytest.warns(sim.ChipWarning, match="too few inputs"):
        chip.calibrate(rng.random((20, 128)))
    chip.calibrate(rng.random((4096, 128)))
    chip.inject(row=3, column=7, kind="short")
    with pytest.warns(sim.ChipWarning, match="too little of most rows"):
        chip.diagnose(rng.random((10, 128)))
