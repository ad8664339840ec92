"""A few inputs take a way of their own through a chip, and must come out the same."""

import numpy as np
import pytest

import sim
from sim.accelerator.tile.bank import TileBank

pytestmark = pytest.mark.filterwarnings("ignore::sim.ChipWarning")

TILES = {"rows": 16, "columns": 15, "spares": 1}
NOISY = {"variation": 0.01, "read_noise": 0.002, "dac_bits": 8, "adc_bits": 12}
STATISTICAL = {"thresholds": "statistical", "false_alarm": 0.02}
CASES = {
    "ideal": {},
    "proven": {"crossbar": NOISY | {"noise": {"delta": 0.002}}},
    "statistical": {"crossbar": NOISY | {"adc_ranges": "column"}, "decoder": STATISTICAL},
    "no code": {"crossbar": NOISY | {"scale": "column"}, "code": "none"},
    "every third": {"crossbar": NOISY, "decoder": {"check_every": 3}},
    "subtract": {"crossbar": NOISY, "decoder": {"correction": "subtract"}},
    "integer": {"crossbar": NOISY, "decoder": {"kind": "integer"}, "code": {"bits": 6}},
    "weight 2": {"crossbar": NOISY, "code": "weight2"},
    "slices": {"crossbar": NOISY | {"weight_slices": {"count": 2, "bits": 3}}},
    "wires": {"crossbar": NOISY | {"wires": {"row_ohm": 1, "column_ohm": 1}}},
    "drift": {
        "crossbar": NOISY | {"device": "pcm", "noise": {"kind": "adversarial", "delta": 0.01}}
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("name", CASES)
def test_it_gives_what_going_tile_by_tile_gives_all_through_a_chips_life(name, real, rng):
    sections = CASES[name] | {"crossbar": TILES | CASES[name].get("crossbar", {})}
    # Whole tiles, those at each ragged edge, and the corner.
    weights, sample = rng.standard_normal((38, 29)), rng.random((600, 38)).astype(real)
    chips = [sim.Accelerator(weights, **sections) for _ in range(2)]
    reference = "weights" if name == "no code" else "syndromes"
    steps = [
        lambda chip: chip.calibrate(sample),
        lambda chip: chip.inject_faults({"kind": "short", "count": 9}),
        lambda chip: chip.inject_faults({"kind": "stuck_on", "count": 6}),
        lambda chip: chip.repair(chip.diagnose(sample, reference=reference)),
        lambda chip: chip.read(sample[:40]),
        lambda chip: chip.calibrate(sample / 2),
        lambda chip: chip.drift_to(100.0 * (name == "drift")),
        lambda chip: chip.inject_faults({"kind": "transient", "rate": 0.3}),
    ]
    named = 0
    for step in steps:
        for chip in chips:
            step(chip)
        for count, correct in ((1, True), (16, True), (3, False), (16, True)):
            inputs = rng.random((count, 38)).astype(real)
            ours = chips[0].read(inputs, correct=correct)
            # An observer sees each tile's own read.
            theirs = chips[1].read(inputs, correct=correct, observer=lambda *seen: None)
            assert ours.values.dtype == real
            np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-5, atol=1e-4)
            for part in ("located", "clipped", "inputs_clipped"):
                np.testing.assert_array_equal(getattr(ours, part), getattr(theirs, part))
            named += (ours.verdicts >= 0).sum()
    assert bool(named) == (name != "no code")


def test_it_is_the_way_that_few_inputs_take(rng, monkeypatch):
    calls, read = [], TileBank.read
    monkeypatch.setattr(TileBank, "read", lambda *args, **more: calls.append(read(*args, **more)))
    weights, inputs = rng.standard_normal((70, 55)), rng.random((100, 70))
    chip = sim.Accelerator(weights, crossbar=TILES)
    chip.read(inputs)
    assert not calls
    np.testing.assert_allclose(chip.read(inputs[0]).values, inputs[0] @ weights, atol=1e-12)
    assert len(calls) == 4  # Whole tiles, those at each ragged edge, and the corner.
    with pytest.raises(ValueError, match="finite"):
        chip.read(np.full(70, np.nan))
