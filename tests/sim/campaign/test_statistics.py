import numpy as np
import pytest
from scipy import stats
from support import point

from sim.campaign.statistics import Moments, binomial_rate, clustered_rate, mean_ratio


def moments(events, reads):
    return Moments(*np.sum([Moments.of_unit(x, reads) for x in events], axis=0))


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.mark.parametrize(("events", "trials"), [(0, 10), (3, 40), (40, 40), (7, 10**9)])
def test_the_binomial_interval_is_clopper_and_pearsons(events, trials):
    expected = stats.binomtest(events, trials).proportion_ci()
    assert binomial_rate(events, trials)[1:] == pytest.approx(tuple(expected), rel=1e-3)


@pytest.mark.parametrize("failed", [0, 1, 7, 20])
def test_chips_that_fail_wholly_count_once_each(failed):
    estimate = clustered_rate(moments([500] * failed + [0] * (20 - failed), 500))
    assert estimate == pytest.approx(binomial_rate(failed, 20))


@pytest.mark.parametrize("chips", [3, 10, 100])
@pytest.mark.parametrize(("a", "b"), [(50, 50), (0.3, 30), (20, 1), (0.05, 0.5), (1, 5000)])
def test_the_interval_between_chips_covers_skewed_rates(chips, a, b, rng):
    samples = rng.binomial(200, rng.beta(a, b, (600, chips)))
    coverage = np.mean([covers(clustered_rate(moments(x, 200)), a / (a + b)) for x in samples])
    assert coverage >= 0.93


def test_a_mean_has_students_interval(rng):
    values = rng.normal(5, 2, 12)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_ratio(moments(values, 1))[1:] == pytest.approx(tuple(expected))


def test_intervals_cover_a_known_rate_on_the_channel():
    # Far from its neighbours, an outlier is missed when its own score, of σ = 2, stays below θ.
    sections = {"code": {"family": "mds", "n": 8}, "noise": {"kind": "gaussian"}}
    config = point("threshold_sweep", **sections, decoder={"theta": 200}, outlier={"ratio": 203})
    rows = [config.row(config.run_chunk(start, start + 300)) for start in range(0, 300_000, 300)]
    truth = stats.norm.sf(1.5)
    assert np.mean([row["missed_low"] <= truth <= row["missed_high"] for row in rows]) >= 0.93


def test_intervals_cover_the_long_run_rate_on_chips(rng):
    config = point(
        "fault_injection",
        weights={"random": {"rows": 8, "columns": 6}},
        code={"balance": False},
        crossbar={"adc_bits": 8},
        faults={"kind": "short", "rate": 0.005},
        calibration={"reads": 50},
        budget={"reads": 50},
    )
    chips = [config.run_chunk(index, index + 1) for index in range(600)]
    for name in ("located", "missed", "mislocated"):
        units = np.array([chip.sums[name] for chip in chips])
        truth = units[:, 1].sum() / units[:, 2].sum()
        samples = [Moments(*rng.choice(units, 20).sum(axis=0)) for _ in range(500)]
        assert np.mean([covers(clustered_rate(sample), truth) for sample in samples]) >= 0.93
    naive = np.mean([covers(binomial_rate(sample.x, sample.y), truth) for sample in samples])
    assert naive < 0.8
