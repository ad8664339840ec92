"""The limits of a figure over chips, against the formulas of the methods that they join."""

import numpy as np
import pytest
from scipy import stats

from sim.campaign.sample import ChipSample, SamplingDesign, in_stratum
from sim.campaign.strata import spread
from sim.campaign.tally import Tally

pytestmark = pytest.mark.usefixtures("one_preset")

#: How far the saddlepoint formula may miss an exact limit.
SADDLE = 3e-4


def test_strata_join_their_limits_as_the_root_of_the_sum_of_squares():
    # A chip fails wholly or not at all, so each stratum has Clopper and Pearson's interval.
    weights, failed, chips = np.array([0.7, 0.3]), np.array([3, 10]), np.array([21, 20])
    tally = Tally()
    for stratum in (0, 1):
        for index in range(chips[stratum]):
            chip = Tally()
            chip.add_unit("rate", 500 * (index < failed[stratum]), 500)
            in_stratum(chip, stratum)
            tally.merge(chip)
    design = SamplingDesign(True, weights=tuple(weights))
    found = ChipSample(tally, design, "rate", for_unseen=True).rate("rate")
    rates = failed / chips
    limits = np.array(
        [each.proportion_ci() for each in map(stats.binomtest, failed, chips, strict=True)]
    )
    down, up = (np.linalg.norm(weights * (ends - rates)) for ends in limits.T)
    assert tuple(found) == pytest.approx(weights @ rates + np.array([0, -down, up]), abs=SADDLE)


def mean_error(errors, unprotected, faults=1):
    """Of chips whose error is 1 while they are healthy."""
    tally = Tally()
    for error, bare in zip(errors, unprotected, strict=True):
        tally.add("faults", faults)
        for name, value in (("healthy", 1.0), ("error", error), ("bare", bare)):
            tally.add_unit(name, value)
    sample = ChipSample(tally, SamplingDesign(True), "healthy", for_unseen=True)
    return sample.mean("error", healthy="healthy", unprotected="bare")


@pytest.mark.parametrize(("unprotected", "harm"), [(1, 2), (41, 40 / 4**0.5)])
def test_an_unseen_chip_may_add_the_larger_of_its_own_harm_and_the_unprotected(unprotected, harm):
    # Where all chips are alike, Gaffke's limits go Clopper and Pearson's way toward each bound.
    way = stats.binomtest(0, 10).proportion_ci().high
    found = mean_error([3.0] * 10, [unprotected] * 10, faults=4)
    assert np.subtract(found, 3) == pytest.approx((0, -2 * way, harm * way), rel=0.005)


def test_a_few_chips_that_differ_get_students_limits_and_upward_on_the_logarithm():
    errors = np.array([3.0, 5.0, 5.0, 7.0])
    reach, added = stats.t.ppf(0.975, 3) * stats.sem(errors), errors.mean() - 1
    expected = (errors.mean(), errors.mean() - reach, 1 + added * np.exp(reach / added))
    assert mean_error(errors, errors) == pytest.approx(expected)


def test_a_fault_in_every_place_fills_each_part_exactly(rng):
    assert spread(9, [2, 0, 3, 4], rng) == [2, 0, 3, 4]
