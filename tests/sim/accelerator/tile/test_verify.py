"""`decoder.verify` on chips, and in the experiments that take a decoder section."""

import numpy as np
import pytest

import ecc
import sim
from sim.accelerator.scoring import leaving_no_trace, scored_read
from sim.coding import outcomes

HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (24, 30))


def chip_with(correction="recompute", thresholds="statistical", verify=True, **hardware):
    decoder = {"thresholds": thresholds, "correction": correction, "verify": verify}
    chip = sim.Accelerator(WEIGHTS, decoder=decoder, crossbar=HARDWARE | hardware)
    chip.calibrate(np.random.default_rng(1).random((2000, 24)))
    return chip


def worst_errors(readout, inputs):
    return np.abs(readout.values - inputs @ WEIGHTS).max(axis=1)


@pytest.mark.parametrize("correction", ["recompute", "subtract", "retry", "none"])
def test_a_word_with_several_candidates_is_recomputed_or_untrusted(correction, rng):
    chip = chip_with(correction)
    chip.inject(3, 7, "short", multiple=4)
    inputs = rng.uniform(0.5, 1, (500, 24))
    with leaving_no_trace([chip]):
        raw = chip.read(inputs, correct=False)
    readout = chip.read(inputs)
    ambiguous = readout.ambiguous[:, 0]
    assert ambiguous.mean() > 0.5
    assert (readout.verdicts[ambiguous] == ecc.CLEAN).all()
    assert np.array_equal(raw.untrusted, raw.ambiguous[:, 0] | (raw.verdicts[:, 0] == ecc.FLAGGED))
    if correction == "recompute":
        assert not readout.untrusted.any()
        np.testing.assert_allclose(readout.values[ambiguous, 7], (inputs @ WEIGHTS)[ambiguous, 7])
    elif correction == "retry":
        assert readout.retried[raw.ambiguous].all()
        assert readout.untrusted[ambiguous].all()
    else:
        assert np.array_equal(readout.untrusted, raw.untrusted)
        assert np.array_equal(readout.values[ambiguous], raw.values[ambiguous])


@pytest.mark.parametrize("thresholds", ["statistical", "tight"])
@pytest.mark.parametrize("correction", ["recompute", "subtract", "retry"])
def test_clipped_outputs_are_erasures(correction, thresholds, rng):
    inputs = rng.uniform(0.5, 1, (200, 24))
    chip = chip_with(correction, thresholds)
    plain = chip_with(correction, thresholds, verify=False)
    for count, column in enumerate([2, 9, 20, 27], start=1):
        for each in (chip, plain):
            each.inject(3, column, "short", multiple=1000)
        readout = chip.read(inputs)
        if count == 1:
            assert (readout.verdicts == 2).all()
        if count == 2:
            assert readout.ambiguous.all()
            assert not readout.untrusted.any()
            without = plain.read(inputs, correct=correction == "recompute")
            assert worst_errors(readout, inputs).max() < worst_errors(without, inputs).min() / 3
    assert (readout.verdicts == ecc.FLAGGED).all()
    assert readout.untrusted.all()


def test_a_retry_clears_an_ambiguous_transient(rng):
    chip = chip_with("retry")
    chip.inject_faults({"kind": "transient", "rate": 0.05, "multiple": 4})
    inputs = rng.uniform(0.5, 1, (4000, 24))
    with leaving_no_trace([chip]):
        first = chip.read(inputs, correct=False).ambiguous
    readout = chip.read(inputs)
    assert first.sum() > 50
    assert readout.retried[first].all()
    assert not readout.ambiguous[~readout.retried].any()
    assert readout.untrusted.sum() < 0.15 * first.sum()


@pytest.mark.parametrize("thresholds", ["statistical", "tight"])
@pytest.mark.parametrize("correction", ["recompute", "subtract"])
def test_a_few_reads_at_a_time_give_the_same(correction, thresholds, rng):
    chip = chip_with(correction, thresholds, rows=8, adc_ranges="column")
    chip.inject(3, 7, "short", multiple=3)
    chip.inject(12, 5, "short", multiple=1000)
    chip.inject(12, 11, "short", multiple=1000)
    inputs = rng.random((64, 24))
    with leaving_no_trace([chip]):
        whole = chip.read(inputs)
    parts = [chip.read(part) for part in np.split(inputs, 16)]
    assert chip._reader.banks[np.float64]
    assert whole.ambiguous.any()
    for name in ("located", "ambiguous", "unresolved"):
        assert np.array_equal(
            np.concatenate([getattr(p, name) for p in parts]), getattr(whole, name)
        )
    np.testing.assert_allclose(np.concatenate([p.values for p in parts]), whole.values, atol=1e-9)


def test_proven_thresholds_break_no_guarantee_on_a_chip(rng):
    chip = chip_with(thresholds="tight", variation=0, read_noise=1e-4, adc_bits=14)
    for multiple in (0.1, 2, 100):
        chip.inject_faults({"kind": "transient", "rate": 0.2, "multiple": multiple})
    scored = scored_read(chip, rng.random((5000, 24)))
    counts = outcomes.count(scored.judgements)
    assert counts["above_guarantee"] > 500
    assert counts["clipped"] > 100
    assert scored.readout.ambiguous.sum() > 50
    assert counts["violations"] == 0


def test_ambiguous_words_call_for_a_scan(rng):
    chip = chip_with()
    chip.inject(3, 7, "short", multiple=3)
    readout = chip.read(rng.uniform(0.5, 1, (100, 24)))
    assert (readout.verdicts != ecc.CLEAN).sum() < 8
    assert chip.tiles_hit(readout) == [0]


@pytest.mark.parametrize("correction", ["recompute", "subtract"])
def test_the_price_counts_the_tests_and_each_corrected_candidate(correction, rng):
    inputs = rng.uniform(0.5, 1, (50, 24))
    chip, plain = chip_with(correction), chip_with(correction, verify=False)
    assert chip.stored_bits() - plain.stored_bits() == 3 * 16
    assert sim.price(chip, inputs).period_ns == sim.price(plain, inputs).period_ns
    for each in (chip, plain):
        each.inject(3, 7, "short", multiple=4)
    reads = []
    with leaving_no_trace([chip]):
        chip.read(inputs, observer=lambda index, place, read: reads.append(read))
    found = reads[0].verification
    assert len(found.suspects) == 50
    ours, theirs = (sim.price(each, inputs, pipeline={"operation_pj": 1}) for each in (chip, plain))
    assert ours.parts["decoder"] - theirs.parts["decoder"] == pytest.approx((3 * 3 + 1) * 33)
    assert ours.latency_ns > theirs.latency_ns
    corrected = found.candidates[:, :30] & (found.is_settled | (correction == "recompute"))[:, None]
    data_named = (plain.read(inputs).verdicts < 30).mean()
    assert ours.parts["correction"] / theirs.parts["correction"] == pytest.approx(
        corrected.sum(axis=1).mean() / data_named, rel=0.15
    )


def test_the_channels_columns_count_the_candidates():
    config = {
        "experiment": "threshold_sweep",
        "code": {"n": 129},
        "noise": {"kind": "gaussian"},
        "decoder": {"thresholds": "statistical", "verify": True},
        "outlier": {"ratio": 300, "up_to": 600},
        "budget": {"trials": 4000},
        "sweep": {"outlier.count": [1, 2]},
    }
    one, two = sim.run(config, workers=1)
    assert one["alarms"] == one["located"] + one["flagged"] + one["ambiguous"] == 4000
    assert one["left_behind"] <= 2
    assert one["mean_candidates"] == pytest.approx(1, abs=0.02)
    assert two["left_behind_share"] == pytest.approx(0.24, abs=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code": "detection"}, "locates none"),
        ({"decoder": {"verify": True, "kind": "integer"}}, "has no circuit"),
        ({"decoder": {"verify": True, "check_every": 4}}, "must be 1 for `verify`"),
        ({"pipeline": {"decoder": "circuit"}}, "no circuit for `decoder.verify`"),
    ],
)
def test_what_cannot_verify_is_refused(changes, message):
    config = {"experiment": "fault_injection", "crossbar": HARDWARE, "decoder": {"verify": True}}
    with pytest.raises(ValueError, match=message):
        sim.run(config | changes, workers=1)
