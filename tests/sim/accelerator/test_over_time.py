"""A chip that ages, is calibrated again, or breaks more than once."""

import warnings

import numpy as np
import pytest
from support import REALISTIC

import sim

WEIGHTS = np.random.default_rng(0).standard_normal((64, 40))
PLACES = [(3, 7), (20, 11), (41, 30), (60, 2)]


def stick_the_idle_devices(chip):
    for at in PLACES:
        chip.inject(*at, "stuck_on", device="negative" if WEIGHTS[at] > 0 else "positive")


@pytest.mark.filterwarnings("ignore::sim.ChipWarning")
def test_a_diagnosis_goes_by_the_age_and_not_by_its_steps(rng):
    inputs, found = rng.random((2, 4096, 64)), []
    for steps in (1, 12):
        chip = sim.Accelerator(WEIGHTS, crossbar={"device": "pcm"})
        chip.calibrate(inputs[0])
        for seconds in np.linspace(0, 3600, steps + 1)[1:]:
            chip.drift_to(seconds)
        stick_the_idle_devices(chip)
        found.append(chip.diagnose(inputs[1]))
    assert [(cell.row, cell.column) for cell in found[1]] == PLACES
    assert [cell.size for cell in found[0]] == pytest.approx([cell.size for cell in found[1]])


def test_a_calibration_warns_if_it_takes_in_faults_and_only_then(rng):
    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC)
    with warnings.catch_warnings(action="error"):
        for _ in range(3):
            chip.calibrate(rng.random((4096, 64)))
        chip.inject(9, 9, "stuck_on", device="negative" if WEIGHTS[9, 9] > 0 else "positive")
        chip.repair(chip.diagnose(rng.random((4096, 64))))
        chip.calibrate(rng.random((4096, 64)))
    stick_the_idle_devices(chip)
    with pytest.warns(sim.ChipWarning, match="takes in faults"):
        chip.calibrate(rng.random((4096, 64)))


@pytest.mark.parametrize("amount", [{"rate": 0.05}, {"count": 100}])
def test_random_faults_fall_only_on_what_still_works(amount):
    chip = sim.Accelerator(WEIGHTS[:32, :29])
    for _ in range(10):
        chip.inject_faults({"kind": "short", **amount})
    shorts = (chip.tiles[0].array.conductances == 10_000).sum()
    expected = 1000 if "count" in amount else pytest.approx(2048 * (1 - 0.95**10), rel=0.08)
    assert len(chip.injected) == shorts == expected
    chip.inject_faults({"kind": "stuck_off", "rate": 0.5})
    assert (chip.tiles[0].array.conductances == 10_000).sum() == shorts


def test_no_fault_falls_on_a_dead_line():
    chip = sim.Accelerator(WEIGHTS[:4, :3], code="none")
    chip.inject_faults({"kind": "dead_column", "count": 1})
    (dead,) = {fault.column for fault in chip.injected}
    assert dead not in {f.column for f in chip.inject_faults({"kind": "short", "count": 16})}
    assert len(chip.inject_faults({"kind": "dead_column", "rate": 1})) == 2


def test_an_onset_needs_a_life():
    with pytest.raises(ValueError, match="lifetime"):
        sim.Accelerator(WEIGHTS, faults={"kind": "short", "count": 1, "onset": "weibull"})
