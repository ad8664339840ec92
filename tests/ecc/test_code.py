from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecc


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 12), st.integers(0, 2))
def test_any_matrix_gives_a_well_conditioned_systematic_code(seed, r, k, dependent_rows):
    rng = np.random.default_rng(seed)
    H = rng.standard_normal((r, r + k)) * 10.0 ** rng.uniform(-2, 2, r + k)
    H = np.vstack([H, rng.standard_normal((dependent_rows, r)) @ H])
    with pytest.warns(match="on the others") if dependent_rows else nullcontext():
        code = ecc.Code(H)
    assert (code.n, code.k, code.r) == (r + k, k, r)
    assert np.array_equal(code.H[:, code.permutation], H)
    assert np.array_equal(code.G[:, :k], np.eye(k))
    assert np.abs(code.G).max() <= 1 + 1e-8
    assert np.abs(code.G @ code.H.T).max() < 1e-10 * np.abs(H).max()


def test_a_generator_gives_the_code_that_it_spans(rng):
    G = rng.standard_normal((3, 8))
    with pytest.warns(match=r"4 rows of G, counted from 0, row \d depends on the others"):
        code = ecc.Code.from_generator(np.vstack([G, G[0] + G[1]]))
    assert code.k == 3
    assert np.allclose(G @ code.H[:, code.permutation].T, 0)


def test_encode_keeps_the_leading_shape_and_the_type(rng):
    code, data = ecc.construction1(k=5), rng.standard_normal((2, 3, 5)).astype(np.float32)
    words = code.encode(data)
    assert (words.shape, words.dtype) == ((2, 3, 8), np.float32)
    assert np.allclose(words, data @ code.G, atol=1e-5)
    with pytest.raises(ValueError, match=r"\(\.\.\., 5\)"):
        code.encode(np.ones(8))


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (np.zeros((2, 5)), "checks nothing"),
        (np.eye(3), "no room for data"),
        (np.ones(4), "non-empty matrix"),
        (np.empty((0, 4)), "non-empty matrix"),
        ([[1, np.nan, 2]], r"\[0, 1\] is nan"),
        ([[1j, 1, 2]], "real numbers"),
        ([[1, 2], [3]], "rectangular"),
    ],
)
def test_a_matrix_that_gives_no_code_is_explained(H, message):
    with pytest.raises(ValueError, match=message):
        ecc.Code(H)


def test_dependent_parity_positions_are_refused():
    with pytest.raises(ValueError, match="independent"):
        ecc.Code([[1, 2, 0], [1, 2, 1]], parity=[0, 1])


def test_balancing_shrinks_the_parity_and_keeps_the_heights(rng):
    code = ecc.construction1(n=129)
    cases = [(rng.standard_normal((128, 126)), 2), (rng.uniform(-1, 1, (128, 126)), 4)]
    for weights, limit in cases:
        balanced = ecc.balance(code, weights)
        assert np.abs(weights @ code.G[:, 126:]).max() > limit * np.abs(weights).max()
        assert np.abs(weights @ balanced.G[:, 126:]).max() <= limit * np.abs(weights).max()
        for m in (1, 2):
            assert ecc.height(balanced, m) == pytest.approx(ecc.height(code, m))
        moved, original = balanced.H[:, balanced.permutation], code.H[:, code.permutation]
        assert np.allclose(np.abs((moved * original).sum(axis=0)), 1)


@pytest.mark.parametrize("weights", [np.zeros((3, 4)), np.ones((1, 4)), 1e-200 * np.eye(4)])
def test_balancing_never_makes_the_parity_larger(weights):
    code = ecc.construction1(k=4)
    before, after = (
        np.abs(weights @ c.parity_part).max() for c in (code, ecc.balance(code, weights))
    )
    assert after <= before


REED_SOLOMON = np.vander(np.arange(1.0, 130), 8, increasing=True).T


@pytest.mark.parametrize("scales", [1.0, 1 / np.linalg.norm(REED_SOLOMON, axis=1, keepdims=True)])
def test_rows_of_very_different_sizes_all_count(scales):
    code = ecc.Code(REED_SOLOMON * scales)
    assert (code.n, code.k) == (129, 121)
    assert ecc.gamma(code, 2) == pytest.approx(1437.48, abs=0.01)
    unit_rows = REED_SOLOMON / np.linalg.norm(REED_SOLOMON, axis=1, keepdims=True)
    assert np.abs(code.G[:, code.permutation] @ unit_rows.T).max() < 1e-12


def test_rows_of_a_generator_all_count_whatever_their_size(rng):
    assert ecc.Code.from_generator(rng.standard_normal((3, 8)) * [[1], [1e-20], [1e20]]).k == 3


@pytest.mark.parametrize(
    "rounded",
    [
        lambda H: H.round(6),
        lambda H: H.astype(np.float32),
        lambda H: np.vectorize(lambda entry: float(f"{entry:.7e}"))(H),
        lambda H: H + 1e-12 * np.eye(*H.shape),
    ],
    ids=["decimals", "float32", "digits", "nudged"],
)
def test_a_rank_that_rounding_leaves_in_doubt_is_refused(rounded, rng):
    H = rng.standard_normal((3, 20))
    with pytest.raises(ValueError, match="in doubt"):
        ecc.Code(rounded(np.vstack([H, H[0] - H[2] / 3])))
    assert ecc.Code(rounded(H)).r == 3
