import numpy as np
import pytest
from support import height_by_linear_programs

import ecc
from ecc.descent import Schedule, _gradient, descend
from ecc.families.search import _search
from ecc.heights import largest_terms


def test_it_finds_the_best_known_six_three_code():
    code = ecc.search_code(6, 3, 2)
    assert 2 * (height_by_linear_programs(code.H, 2) + 1) == pytest.approx(6, rel=0.01)


@pytest.mark.slow
def test_it_is_a_function_of_its_seed():
    first = ecc.search_code(7, 4, 3, seed=5).H
    _search.cache_clear()
    assert np.array_equal(first, ecc.search_code(k=3, r=4, m=3, seed=5).H)
    assert not np.allclose(first, ecc.search_code(7, 4, 3, seed=6).H)


def test_a_short_descent_already_beats_the_best_of_many_random_codes_for_two_errors(rng):
    """The best of 50 random [33, 27] codes has a Γ₄ of about 550."""
    schedule = Schedule(steps=60, operations=1e10, powers=(1, 60), strides=(0.1, 0.005))
    found, _ = descend(rng.standard_normal((6, 33)), 4, schedule)
    assert found.gamma == pytest.approx(ecc.gamma(ecc.Code(found.H), 4))
    assert found.gamma < 350


def test_the_gradient_is_that_of_the_height(rng):
    H = rng.standard_normal((4, 8))
    code = ecc.Code(H)
    worst = np.argsort(code.permutation)[largest_terms(code, 3, 0.5, most=1).positions]
    steps = 1e-7 * np.eye(H.size).reshape(-1, *H.shape)
    slopes = np.array([ecc.gamma(ecc.Code(H + step), 3) - ecc.gamma(code, 3) for step in steps])
    assert np.allclose(
        _gradient(code, worst, 2).ravel(), slopes / np.linalg.norm(slopes), atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "known"),
    [
        ((20, 2, 2), ecc.mds(20)),
        ((20, 5, 1), ecc.detection(20, r=5)),
        ((12, 4, 2), ecc.weight2(12)),
        ((10, 3, 3), ecc.dodecahedral()),
        ((12, 9, 2), ecc.repetition(n=12, m=3)),
    ],
)
def test_it_is_never_worse_than_another_family(size, known):
    m = size[2]
    assert ecc.gamma(ecc.search_code(*size), m) <= ecc.gamma(known, m) * (1 + 1e-9)


def test_a_search_that_cannot_succeed_is_refused():
    with pytest.raises(ValueError, match="at most r"):
        ecc.search_code(20, 3, 4)
    with pytest.raises(ecc.TooLargeError, match="too many"):
        ecc.search_code(300, 10, 5)
    with pytest.raises(ecc.TooLargeError, match="too many"):
        ecc.search_code(1000, 8, 2)
