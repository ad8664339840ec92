import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecc


def assert_above_the_bounds(code):
    for m in (1, 2, 3):
        if m < 3 or code.n < 16:
            assert ecc.gamma(code, m) >= ecc.gamma_lower_bound(code.n, code.r, m) * (1 - 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ecc.FAMILIES)
def test_no_shipped_code_lies_below_the_bounds(name):
    family = ecc.FAMILIES[name]
    sizes = {"search": (1, 3, 7), "permutation": (3, 4)}.get(name, (1, 2, 3, 7, 12, 25))
    for size in [{"k": k} for k in sizes] if family.any_size or name == "permutation" else [{}]:
        assert_above_the_bounds(family.build(**size))


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 30), st.sampled_from([0, 0.3, 2]))
def test_no_random_code_lies_below_the_bounds(seed, r, k, spread):
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((r, r + k))
    lengths = np.exp(spread * rng.standard_normal(r + k))
    assert_above_the_bounds(ecc.Code(directions / np.linalg.norm(directions, axis=0) * lengths))


def test_the_known_optimal_codes_attain_the_bounds():
    for n in (3, 8, 41):
        assert ecc.gamma(ecc.mds(n), 2) == pytest.approx(ecc.gamma_lower_bound(n, 2, 2))
        assert ecc.gamma(ecc.detection(n, r=2), 1) == pytest.approx(ecc.gamma_lower_bound(n, 2, 1))
    assert ecc.gamma_lower_bound(9, 6, 2) == 4 == pytest.approx(ecc.gamma(ecc.repetition(9), 2))


@pytest.mark.parametrize("n", [9, 129, 10_000])
def test_the_caps_on_an_ordinary_sphere_have_their_closed_form(n):
    angle = 2 * math.acos(1 - 1 / n)  # A cap of half this radius has a 2n-th of the area.
    assert ecc.gamma_lower_bound(n, 3, 2) == pytest.approx(2 * n / (3 * math.sin(angle)))


def test_the_caps_in_five_dimensions_fill_their_share_of_the_sphere(rng):
    angle = math.asin(2 * 200 / (5 * ecc.gamma_lower_bound(200, 5, 2)))
    points = rng.standard_normal((400_000, 5))
    inside = np.abs(points[:, 0]) > math.cos(angle / 2) * np.linalg.norm(points, axis=1)
    assert inside.mean() == pytest.approx(1 / 200, rel=0.08)


@pytest.mark.parametrize("size", [(3, 3, 1), (5, 0, 1), (5, 2, 0), (5.5, 2, 1)])
def test_a_size_that_no_code_has_is_refused(size):
    with pytest.raises(ValueError, match=r"\b[nrm]\b"):
        ecc.gamma_lower_bound(*size)
