"""A short can be larger than any number in the table of faulty cells."""

import pytest

import sim


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["auto", "partner", "rewrite"])
def test_it_is_repaired_with_no_overflow(method, rng):
    weights = rng.standard_normal((12, 10))
    inputs = rng.random((100, 12))
    chip = sim.Accelerator(weights, scrub={"reads": 4})
    chip.calibrate(inputs)
    chip.inject(3, 4, "short", multiple=1e6)
    chip.repair(chip.scrub(), method)
    chip.refresh()
    assert not chip.scrub()
    assert chip.read(inputs, correct=False).values == pytest.approx(inputs @ weights, abs=1e-6)
