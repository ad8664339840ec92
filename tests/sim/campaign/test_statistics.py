import numpy as np
import pytest
from scipy import stats
from support import measure, point

import sim
from sim.campaign.sample import ChipSample, SamplingDesign
from sim.campaign.statistics import Moments, binomial_rate, clustered_rate, gaffke_reach, mean_ratio
from sim.campaign.strata import Source, Strata
from sim.campaign.tally import Tally

pytestmark = pytest.mark.usefixtures("one_preset")


def moments(events, reads):
    return Moments(*np.sum([Moments.of_unit(x, reads) for x in events], axis=0))


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.mark.parametrize(("events", "trials"), [(0, 10), (3, 40), (40, 40), (7, 10**9)])
def test_the_binomial_interval_is_clopper_and_pearsons(events, trials):
    expected = stats.binomtest(events, trials).proportion_ci()
    assert binomial_rate(events, trials)[1:] == pytest.approx(tuple(expected), rel=1e-3)


def test_it_holds_where_scipys_inverse_does_not():
    low, high = stats.chi2.ppf([0.025, 0.975], [2000, 2002]) / 2e9
    assert binomial_rate(1000, 10**9)[1:] == pytest.approx((low, high), rel=1e-5)


def sample_of(events, reads, random_faults=True, for_unseen=True):
    tally = Tally()
    for count in events:
        tally.add_unit("rate", count, reads)
    return ChipSample(tally, SamplingDesign(random_faults), "rate", for_unseen=for_unseen)


@pytest.mark.parametrize("failed", [0, 1, 7, 20])
def test_chips_that_fail_wholly_count_once_each(failed):
    estimate = sample_of([500] * failed + [0] * (20 - failed), 500).rate("rate")
    exact = binomial_rate(failed, 20)
    assert tuple(estimate) == pytest.approx(tuple(exact), abs=1e-3)  # The saddlepoint's error.


@pytest.mark.parametrize(("chips", "a", "b"), [(30, 2, 5), (30, 0.1, 3), (3, 2, 2), (100, 9, 0.05)])
def test_gaffkes_limits_are_those_of_random_weights(chips, a, b, rng):
    events = rng.binomial(200, rng.beta(a, b, chips))
    weights = rng.dirichlet(np.ones(chips + 1), 100_000)
    ends = [
        np.quantile(weights @ np.r_[events / 200, end], q) for end, q in ((0, 0.025), (1, 0.975))
    ]
    assert sample_of(events, 200).rate("rate")[1:] == pytest.approx(ends, abs=0.015 * np.ptp(ends))


def test_a_share_won_back_has_one_interval_whichever_way_the_loss_is_counted():
    def estimates(sign, repeats):
        tally = Tally()
        for won, lost in ((9.9, 10), (8, 8), (10.5, 11)) * repeats:
            tally.add_share("won", sign * won, sign * lost)
        samples = (
            ChipSample(tally, SamplingDesign(True), "won", for_unseen=f) for f in (True, False)
        )
        return [end for sample in samples for end in sample.share("won")]

    few, many = estimates(1, 1), estimates(1, 8)
    assert (estimates(-1, 1), estimates(-1, 8)) == (pytest.approx(few), pytest.approx(many))
    # Three chips cannot show how the loss that is left is spread, so they allow for an unseen one.
    assert few[:3] == few[3:]
    assert few[1] < 0.5 < 1 < few[2] < 1.1
    _, unseen_low, _, value, low, high = many
    assert unseen_low < 0.9 < 0.95 < low < value < high < 1


def test_korn_and_graubards_interval_follows_their_formula():
    events = np.array([3, 9, 4, 14, 6])
    rate = events.sum() / 5000
    trials = rate * (1 - rate) / (np.var(events / 1000, ddof=1) / 5)
    trials *= (stats.t.ppf(0.975, 4999) / stats.t.ppf(0.975, 4)) ** 2
    low = stats.beta.ppf(0.025, rate * trials, trials - rate * trials + 1)
    high = stats.beta.ppf(0.975, rate * trials + 1, trials - rate * trials)
    assert clustered_rate(moments(events, 1000)) == pytest.approx((rate, low, high))


@pytest.mark.parametrize("random_faults", [True, False])
@pytest.mark.parametrize("same_chip", [True, False])
def test_a_failure_never_lowers_the_upper_limit(random_faults, same_chip):
    events, highs = np.zeros(100), []
    for failure in range(150):
        highs.append(sample_of(events, 1000, random_faults).rate("rate").high)
        events[0 if same_chip else failure % 100] += 1
    assert highs == sorted(highs)


@pytest.mark.slow
@pytest.mark.parametrize("chips", [3, 10, 100])
@pytest.mark.parametrize(("a", "b"), [(50, 50), (0.3, 30), (20, 1), (0.05, 0.5), (1, 5000)])
def test_the_interval_between_chips_covers_skewed_rates(chips, a, b, rng):
    samples = rng.binomial(200, rng.beta(a, b, (300, chips)))
    assert np.mean([covers(sample_of(x, 200).rate("rate"), a / (a + b)) for x in samples]) >= 0.93


@pytest.mark.parametrize("rates", [(1e-9, 3e-9), (1e-3, 2e-4), (0.02, 0.3)])
def test_strata_have_the_binomial_probabilities_and_draw_without_bias(rates, rng):
    strata = Strata([Source(places, rate) for places, rate in zip((500, 80), rates, strict=True)])
    assert sum(strata.weights) == pytest.approx(1)
    if rates[0] < 0.01:
        none = stats.binom.pmf(0, (500, 80), rates).prod()
        expected = [none, *stats.binom.pmf([1, 2], 80, rates[1])]
        assert strata.weights[:3] == pytest.approx(expected, rel=1e-9, abs=0)
    count, usual = len(strata.weights), np.multiply((500, 80), rates)
    drawn = [dict(enumerate(usual)) | strata.draw(index, rng) for index in range(500 * count)]
    counts = np.array([[each[0], each[1]] for each in drawn]).reshape(-1, count, 2)
    assert strata.weights @ counts.mean(axis=0) == pytest.approx(usual, rel=0.02, abs=0)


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


CHIP = {
    "weights": {"random": {"rows": 8, "columns": 6}},
    "crossbar": {"adc_bits": 8, "variation": 0.02},
    "calibration": {"reads": 50},
}


@pytest.mark.slow
@pytest.mark.usefixtures("one_preset", "no_silent_columns")
def test_intervals_hold_the_truth_of_a_pool_of_chips(monkeypatch):
    from benchmarks import intervals

    monkeypatch.setattr(intervals, "SIZES", (20, 100))
    faults = {"faults": {"kind": "short", "rate": 0.002}, "budget": {"reads": 50}}
    config = CHIP | faults | {"experiment": "fault_injection"}
    found = intervals.campaigns_of(intervals.Case("", config), pool=640, campaigns=150)
    assert "error_corrected" not in found["plain"][20]
    for drawn in (found["plain"][100], *found["stratified"].values()):
        for name in ("error_unprotected", "error_corrected", "failures", "located_share"):
            assert intervals.coverage(drawn[name]) >= 0.92


@pytest.mark.slow
def test_a_rate_of_one_in_a_billion_is_measured_from_a_hundred_chips():
    def run(faults, **more):
        return measure("fault_injection", **CHIP, faults=faults, budget={"reads": 50}, **more)

    rare = {"kind": "short", "rate": 1e-9}
    stratified, one = run(rare, sampling="stratified"), run({"kind": "short", "count": 1})
    expected = 2 * 8 * 9 * 1e-9
    assert stratified["faults_per_chip"] == pytest.approx(expected)
    assert stratified["located_rate"] == pytest.approx(expected * one["located_rate"], rel=0.15)
    assert stratified["located_share_low"] < one["located_share"] < stratified["located_share_high"]
    mixed = run([rare, {"kind": "stuck_off", "rate": 1e-5}], sampling="stratified")
    assert mixed["faults_per_chip"] == pytest.approx(expected * (1 + 1e4))
    assert mixed["largest_outlier"] > stratified["largest_outlier"] / 2
    plain = run(rare)
    assert (plain["no_interval"], plain["failures_high"]) == ("no fault was drawn", None)
    with pytest.raises(sim.InputError, match="does nothing without"):
        run({"kind": "short", "count": 1}, sampling="stratified")


@pytest.mark.slow
def test_the_digits_network_has_useful_intervals_when_healthy_and_when_faults_are_rare():
    hardware = {"crossbar": {"device": "rram_milo", "adc_bits": 8}, "calibration": {"reads": 300}}
    row = measure("network", **hardware, budget={"chips": 4})
    assert 0.95 < row["healthy_accuracy_low"] < row["healthy_accuracy_high"] < 0.995
    faults = {"kind": "short", "rate": 1e-7, "born": True}
    row = measure("network", **hardware, faults=faults, sampling="stratified", budget={"chips": 8})
    assert row["faults_per_chip"] == pytest.approx(1e-7 * 2 * (64 * 131 + 128 * 144), rel=1e-3)
    assert 0.8 < row["faulty_accuracy_low"] < row["faulty_accuracy"]


def test_gaffkes_limit_is_found_for_units_of_any_scale_and_shape(rng):
    for _ in range(300):
        count = rng.choice([2, 3, 8, 100])
        values = rng.standard_normal(count) ** rng.choice([1, 3, 9]) * (rng.random(count) < 0.6)
        deviations, ahead = values - values.mean(), 10.0 ** rng.uniform(-20, 20)
        assert -1e-9 <= gaffke_reach(deviations, ahead) <= max(ahead, deviations.max()) * (1 + 1e-6)
