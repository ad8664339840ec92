import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecc


def tight(code):
    return ecc.D1Decoder(code, thresholds="tight").guarantee


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 20))
def test_it_is_the_same_code_with_isotropic_columns(seed, r, k):
    rng = np.random.default_rng(seed)
    code = ecc.Code(rng.standard_normal((r, r + k)) * 10.0 ** rng.uniform(-2, 2, r + k))
    rebased = ecc.lewis_basis(code)
    assert np.allclose(rebased.G, code.G, atol=1e-8)
    assert np.array_equal(rebased.permutation, code.permutation)
    frame = rebased.H / np.linalg.norm(rebased.H, axis=0) @ rebased.H.T
    assert np.allclose(frame, code.n / r * np.eye(r), atol=1e-8)


def test_it_undoes_a_mixing_of_the_rows(rng):
    code = ecc.packing(n=129)
    mixed = ecc.Code(np.diag([1, 2, 4]) @ np.linalg.qr(rng.standard_normal((3, 3))).Q @ code.H)
    assert tight(mixed) > 3 * tight(code)
    assert tight(ecc.lewis_basis(mixed)) == pytest.approx(tight(code), rel=0.01)


def test_it_takes_dependent_rows_and_zero_columns():
    assert ecc.lewis_basis(ecc.repetition(k=2)).H.shape == (4, 6)
    assert not ecc.lewis_basis(ecc.Code([[1, 0, 2, 1], [0, 0, 1, 3]])).H.any(axis=0).all()


def test_d1_points_to_it_where_the_given_columns_are_too_close():
    code = ecc.Code(np.vander(np.arange(1.0, 130), 8, increasing=True).T * 1e9 ** np.eye(8, 1, -7))
    with pytest.raises(ValueError, match="lewis"):
        ecc.D1Decoder(code)
    assert tight(ecc.lewis_basis(code)) < 2 * ecc.gamma(code, 2)
