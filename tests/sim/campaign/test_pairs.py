"""Intervals where every chip has faults: of one figure, of a difference, and of pooled runs."""

import numpy as np
import pytest
from scipy import stats
from support import REALISTIC, measure, point

from sim.campaign.tally import Tally

pytestmark = pytest.mark.usefixtures("one_preset")

CHIP = {
    "weights": {"random": {"rows": 8, "columns": 12}},
    "crossbar": REALISTIC,
    "decoder": {"thresholds": "statistical"},
    "calibration": {"reads": 100},
    "budget": {"reads": 60},
}
# Every chip misses this short in some reads. If few did, the limits would allow for an unseen chip.
FAULTS = {
    "short": {"kind": "short", "count": 1, "multiple": 5},
    "dead column": {"kind": "dead_column", "count": 1},
}
CAMPAIGNS = 200


@pytest.fixture(params=FAULTS)
def pool(request, one_preset):
    """A point, and each of many chips' tallies. Together they are the truth."""
    config = point("fault_injection", **CHIP, faults=FAULTS[request.param])
    return config, [config.run(index, index + 1) for index in range(300)]


def row_of(config, chips):
    tally = Tally()
    for chip in chips:
        tally.merge(chip)
    return config.row(tally)


@pytest.mark.slow
@pytest.mark.usefixtures("no_silent_columns")
def test_the_intervals_hold_the_truth_and_with_a_short_are_near_the_spread_of_repeats(pool, rng):
    config, chips = pool
    truth = row_of(config, chips)
    rows = [row_of(config, rng.choice(chips, 20)) for _ in range(CAMPAIGNS)]
    for name in ("error_corrected", "located_share", "error_corrected_change"):
        values, lows, highs = (
            np.array([r[name + end] for r in rows], float) for end in ("", "_low", "_high")
        )
        given = ~np.isnan(lows)
        assert given.mean() > 0.6
        assert np.mean((lows <= truth[name]) & (truth[name] <= highs), where=given) >= 0.93, name
        if config.faults[0].kind == "short":
            assert np.nanmedian(highs - lows) < 2 * np.ptp(np.quantile(values, [0.025, 0.975]))
    assert all(r["error_corrected_unseen_high"] >= r["error_corrected_high"] for r in rows)


@pytest.mark.slow
@pytest.mark.usefixtures("no_silent_columns")
def test_a_difference_in_strata_of_common_faults_is_near_the_spread_of_repeats(rng):
    faults = {"kind": "stuck_on", "rate": 0.05}
    config = point("fault_injection", **CHIP, faults=faults, sampling="stratified")
    chips = np.array([config.run(index, index + 1) for index in range(160)]).reshape(-1, 4)
    truth = row_of(config, chips.flat)["error_corrected_change"]
    rows = [row_of(config, chips[rng.integers(40, size=10)].flat) for _ in range(60)]
    values, lows, highs = (
        np.array([row[f"error_corrected_change{end}"] for row in rows])
        for end in ("", "_low", "_high")
    )
    assert np.mean((lows <= truth) & (truth <= highs)) >= 0.93
    assert np.median(highs - lows) < 2 * (2 * 1.96 * values.std())


def test_pairs_decide_what_overlapping_intervals_cannot():
    faults = [{"kind": "dead_column", "count": 1}, {"kind": "stuck_on", "count": 8}]
    config = point("fault_injection", **CHIP, faults=faults)
    tally = config.run(0, 40)
    row = config.row(tally)
    before, after = (
        np.divide(*np.transpose(tally.units[f"error_{p}"])) for p in ("unprotected", "corrected")
    )
    assert stats.ttest_rel(before, after).pvalue < 1e-3
    assert row["error_corrected_high"] > row["error_unprotected_low"]
    assert row["error_corrected_change"] == pytest.approx(
        np.sqrt(after.mean()) - np.sqrt(before.mean())
    )
    assert row["error_corrected_change_high"] < 0


def test_a_run_that_kept_only_sums_keeps_its_wider_intervals_and_its_columns():
    config = point("fault_injection", **CHIP, faults={"kind": "short", "count": 1})
    tally = config.run(0, 12)
    new = config.row(tally)
    tally.units.clear()
    old = config.row(tally)
    assert not [name for name in old if "unseen" in name or "change" in name]
    widest = new.get("located_share_unseen_low", new["located_share_low"])
    assert old["located_share_low"] == pytest.approx(widest, abs=0.02)


def test_rare_faults_have_no_limits_apart():
    faults = {"kind": "short", "rate": 1e-5}
    sections = CHIP | {"budget": {"chips": 8, "reads": 60}, "sampling": "stratified"}
    row = measure("fault_injection", **sections, faults=faults)
    assert row["error_corrected_change_low"] < row["error_corrected_change"]
    assert not [name for name in row if "unseen" in name]
