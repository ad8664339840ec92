import math

import numpy as np
import pytest

import ecc
from ecc.families.packing import _lines

ANY_SIZE = [name for name, family in ecc.FAMILIES.items() if family.any_size]


@pytest.mark.slow
@pytest.mark.parametrize("name", ANY_SIZE)
def test_a_family_has_a_code_for_any_k_that_its_decoder_takes(name):
    family = ecc.FAMILIES[name]
    is_slow = name == "search"
    for k in (1, 3, 7) if is_slow else (1, 2, 3, 7, 12, 25):
        code = family.build(k=k)
        assert code.k == k
        assert np.abs(code.G @ code.H.T).max() < 1e-10
        # The checksum of `screened` has a place of its own, and sums the other parity too.
        assert np.abs(code.G[:, : -1 if name == "screened" else None]).max() <= 1 + 1e-8
        assert ecc.DECODERS[family.decoder](code).guarantee < math.inf
    n = 10 if is_slow else 60
    assert family.build(n=n).n == n


@pytest.mark.parametrize("name", ecc.FAMILIES)
@pytest.mark.parametrize("size", [{"n": 6, "k": 3}, {"n": 1}, {"k": 0}, {"n": 7.5}, {"n": 10**9}])
def test_a_bad_size_is_refused(name, size):
    with pytest.raises(ValueError, match=r"\b[nk]\b"):
        ecc.FAMILIES[name].build(**size)


def test_construction1_meets_the_papers_bounds_at_every_length():
    for n in range(4, 140):
        code = ecc.construction1(n)
        assert np.array_equal(code.H[:, -3:], np.eye(3))
        assert np.allclose(np.linalg.norm(code.H, axis=0), 1)
        gamma_bound, guarantee = ecc.construction1_bounds(n)
        assert ecc.gamma(code, 2) <= ecc.gamma_bound(code) <= gamma_bound * (1 + 1e-9)
        assert ecc.D1Decoder(code).guarantee <= guarantee * (1 + 1e-9)


def test_a_shortened_construction1_is_spread_over_the_whole_sphere():
    H = ecc.construction1(131).H
    assert np.linalg.eigvalsh(H @ H.T) == pytest.approx(np.full(3, 131 / 3), rel=0.1)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_repetition_reaches_four(m):
    assert ecc.gamma(ecc.repetition(k=3, m=m), m) == pytest.approx(4)


@pytest.mark.parametrize(("n", "r"), [(10, 1), (10, 3), (17, 4)])
def test_detection_reaches_its_bound(n, r):
    code, bound = ecc.detection(n, r=r), 2 * math.ceil(n / r)
    assert ecc.gamma(code, 1) == pytest.approx(bound)
    assert ecc.DetectionDecoder(code).guarantee == bound


def test_weight2_keeps_its_rows_level():
    for r in (4, 6, 12):
        for n in range(r + 1, r * (r - 1) + 1):
            code = ecc.weight2(n, r=r)
            assert np.ptp(np.abs(code.H).sum(axis=1)) <= 1
            assert ecc.Weight2Decoder(code).guarantee == 2 * math.ceil(2 * n / r)


def test_spherical_has_orthogonal_rows_of_equal_entries():
    H = ecc.spherical(128).H
    assert np.allclose(np.abs(H), 14**-0.5)
    assert np.allclose(H @ H.T, 128 / 14 * np.eye(14))


def test_permutation_is_spanned_by_the_orderings():
    code = ecc.permutation(k=4, vector=[-1, 0, 2, 5])
    assert (code.n, code.k) == (24, 4)
    first_entries = np.repeat([-1, 0, 2, 5], 6)
    assert np.allclose(code.H[:, code.permutation] @ first_entries, 0)


@pytest.mark.slow
def test_packing_beats_its_targets():
    assert ecc.gamma(ecc.packing(n=129), 2) <= 575
    for r, target in ((4, 305), (6, 165), (8, 122)):
        assert ecc.D1Decoder(ecc.packing(k=128, r=r), thresholds="tight").guarantee <= target


def test_packing_is_a_function_of_its_seed():
    first = ecc.packing(20, r=4, seed=5).H
    _lines.cache_clear()
    assert np.array_equal(first, ecc.packing(20, r=4, seed=5).H)
    assert not np.allclose(first, ecc.packing(20, r=4, seed=6).H)
