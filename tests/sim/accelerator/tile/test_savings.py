"""The integer decoder on chips, parity from read-back weights, and checking only some reads."""

import numpy as np
import pytest
from support import REALISTIC, measure

import ecc
import sim

SMALL = {"weights": {"random": {"rows": 24, "columns": 20}}, "calibration": {"reads": 500}}
WIRES = {"row_ohm": 2, "column_ohm": 2, "compensation": "gain"}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["construction1", "weight2"])
@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"noise": {"kind": "adversarial", "delta": 0.002}},
        {"variation": 0.001, "adc_ranges": "column", "scale": "column", "rows": 16, "columns": 16},
        {"variation": 0.02, "parity_read_back": 4, "wires": WIRES, "read_noise": 1e-4},
    ],
    ids=str,
)
def test_a_chip_decodes_its_adcs_codes_with_no_violation(family, hardware):
    row = measure(
        "fault_injection",
        **SMALL,
        code={"family": family, "bits": 6},
        decoder={"kind": "integer"},
        crossbar={"adc_bits": 12} | hardware,
        faults={"kind": "short", "count": 1},
        faults_from_read=200,
        budget={"chips": 6, "reads": 600},
    )
    assert (row["violations"], row["false_alarm"], row["basis"]) == (0, 0, "proven")
    assert row["located_share"] > 0.55  # The noisiest case has 0.68, over 60 chips.
    assert row["above_guarantee"] > 0


def test_the_decoder_gets_exactly_what_the_adc_gave(rng):
    weights, inputs = rng.standard_normal((24, 20)), rng.random((200, 24))
    sections = {"code": {"bits": 5, "balance": False}, "decoder": {"kind": "integer"}}
    chip, seen = sim.Accelerator(weights, **sections, crossbar={"adc_bits": 8}), []
    chip.calibrate(inputs)
    (tile,) = chip.tiles
    chip.read(inputs, observer=lambda _, reads, read: seen.append(tile.decoder().codes(read.words)))
    exact = inputs / inputs.max() @ tile.weights
    assert np.array_equal(seen[0], np.rint(exact / tile.array.adc.step))
    assert tile.gains.max() >= 2 > 0 == (tile.gains % 1).max()
    with pytest.raises(ValueError, match="adc_bits"):
        sim.Accelerator(weights, **sections)


def test_parity_from_read_back_weights_does_the_work_of_a_baseline():
    def run(baseline, **hardware):
        return measure(
            "fault_injection",
            weights={"random": {"rows": 32, "columns": 60}},
            decoder={"thresholds": "statistical"},
            crossbar=REALISTIC | {"variation": 0.05, "adc_bits": 10, "adc_headroom": 8} | hardware,
            calibration={"reads": 1000, "baseline": baseline},
            search={"located": 0.9},
            budget={"chips": 3, "reads": 500},
        )["smallest_located"]

    with_baseline, without, read_back = run(True), run(False), run(False, parity_read_back=64)
    assert read_back < 0.6 * without
    assert read_back < 1.6 * with_baseline


def test_a_chip_whose_parity_was_read_back_is_diagnosed_repaired_and_aged(rng):
    weights, inputs = rng.standard_normal((24, 20)), rng.random((3000, 24))
    hardware = {"device": "pcm", "read_noise": 0.002, "adc_bits": 12, "spares": 1}
    chip = sim.Accelerator(weights, crossbar=hardware | {"parity_read_back": 16})
    chip.calibrate(inputs, baseline=False)
    assert chip.diagnose(inputs) == chip.diagnose(inputs, reference="weights") == []
    chip.inject(3, 4, "short")
    assert [done.action for done in chip.repair(chip.diagnose(inputs))] == ["moved"]
    for seconds in (0, 1e5):
        chip.drift_to(seconds)
        assert (chip.read(inputs).verdicts == ecc.CLEAN).all()


def test_a_verdict_stands_until_the_next_check_however_the_reads_are_batched(rng):
    weights, inputs = rng.standard_normal((6, 5)), rng.random((50, 6)) * (rng.random((50, 6)) < 0.5)
    verdicts = []
    for every, parts in ((1, 1), (4, 1), (4, 17)):
        chip = sim.Accelerator(weights, decoder={"check_every": every})
        chip.inject(1, 2, "short")
        verdicts.append(np.vstack([chip.read(x).verdicts for x in np.array_split(inputs, parts)]))
    assert np.array_equal(verdicts[1], np.repeat(verdicts[0][::4], 4, axis=0)[:50])
    assert np.array_equal(verdicts[1], verdicts[2])
    transients = {"kind": "transient", "rate": 0.3}
    row = measure(
        "fault_injection",
        **SMALL,
        decoder={"check_every": 4},
        faults=transients,
        budget={"chips": 2},
    )
    assert (row["violations"], row["out_of_model_rate"]) == (0, 0.75)
