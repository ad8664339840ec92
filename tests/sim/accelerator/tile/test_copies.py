"""Several copies of a chip, voted or averaged."""

import numpy as np
import pytest
from support import measure, rms

import sim
from sim.accelerator.snapshot import restored, snapshot

WEIGHTS = np.random.default_rng(0).standard_normal((40, 30))
INPUTS = np.random.default_rng(1).standard_normal((200, 40))


def chip(count, combine="vote", code="none", **hardware):
    copies = {"count": count, "combine": combine} if count > 1 else None
    return sim.Accelerator(WEIGHTS, code=code, crossbar=hardware | {"copies": copies})


@pytest.mark.parametrize("code", ["none", "construction1"])
@pytest.mark.parametrize("tiling", [{}, {"rows": 16, "columns": 12}])
def test_a_vote_outvotes_a_short_and_a_mean_keeps_a_third_of_it(code, tiling):
    errors = {}
    for count, combine in ((1, "vote"), (3, "vote"), (3, "mean")):
        faulty = chip(count, combine, code, **tiling)
        faulty.inject(20, 17, "short", copy=count - 1)
        errors[count, combine] = faulty.read(INPUTS, correct=False).values - INPUTS @ WEIGHTS
    assert np.abs(errors[3, "vote"]).max() < 1e-9 < 100 < np.abs(errors[1, "vote"]).max()
    assert errors[3, "mean"] == pytest.approx(errors[1, "vote"] / 3, abs=1e-9)


def test_each_copy_has_its_own_variation_so_four_halve_the_error():
    one, four = (
        rms(chip(count, "mean", variation=0.02).read(INPUTS).values - INPUTS @ WEIGHTS)
        for count in (1, 4)
    )
    assert four / one == pytest.approx(0.5, rel=0.08)


def test_faults_fall_on_every_copy_and_the_first_has_those_of_a_single_chip():
    single, triple = chip(1), chip(3)
    alone, among = (
        each.inject_faults({"kind": "stuck_on", "rate": 0.05}) for each in (single, triple)
    )
    assert [fault for fault in among if fault.tile == 0] == alone
    assert np.bincount([fault.tile for fault in among]) == pytest.approx([120] * 3, rel=0.3)
    assert (triple.extra_columns, chip(2, code="mds").extra_columns) == (2, 34 / 30)


def test_copies_are_diagnosed_repaired_saved_and_read_one_input_at_a_time():
    faulty = chip(3, "mean", rows=16)
    faulty.inject(20, 17, "stuck_at", conductance_us=150, copy=1)
    faulty.repair(faulty.diagnose(INPUTS, reference="weights"))
    assert faulty.digital_share == 1 / WEIGHTS.size
    again = restored(snapshot(faulty, with_weights=True), WEIGHTS, chip(3, "mean", rows=16))
    assert again.read(INPUTS[0]).values == pytest.approx(INPUTS[0] @ WEIGHTS, abs=1e-4)
    with pytest.raises(ValueError, match="copy must be below 3"):
        faulty.inject(0, 0, copy=3)


def test_in_a_campaign_every_protection_has_the_same_yardstick_and_the_same_faults():
    def row(code, **hardware):
        return measure(
            "fault_injection",
            weights={"random": {"rows": 16, "columns": 20}},
            code=code,
            crossbar={"variation": 0.02} | hardware,
            faults={"kind": "stuck_on", "rate": 0.005},
            calibration={"reads": 100},
            budget={"chips": 6, "reads": 100},
        )

    plain, voted = row("none"), row("none", copies=3)
    assert voted["error_unprotected"] == plain["error_unprotected"] > 2 * plain["error_healthy"]
    assert voted["error_healthy_bare"] == plain["error_healthy_bare"] == plain["error_healthy"]
    assert voted["error_corrected"] < plain["error_unprotected"] / 2
    assert row("construction1")["error_healthy_bare"] == pytest.approx(
        plain["error_healthy"], rel=0.1
    )
