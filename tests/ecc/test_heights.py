import itertools
import math

import numpy as np
import pytest
from support import height_by_linear_programs

import ecc


def random_code(seed):
    """Gaussian or ternary, some with a repeated, a zero or a dependent column."""
    rng = np.random.default_rng(seed)
    r = int(rng.integers(1, 5))
    n = r + int(rng.integers(1, 4))
    H = rng.standard_normal((r, n)) if seed % 2 else rng.integers(-1, 2, (r, n)).astype(float)
    H[0, 0] = 1
    H[:, -1] = [H[:, -1], H[:, -1], -2 * H[:, 0], 0 * H[:, 0], H[:, 0] + H[:, 1]][seed % 5]
    return ecc.Code(H)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Of the .* rows of H")
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_heights_agree_with_linear_programs_and_are_attained(first):
    for code in map(random_code, range(first, first + 50)):
        for m, height in enumerate(ecc.height_profile(code)):
            assert height == pytest.approx(height_by_linear_programs(code.H, m), rel=1e-7)
            codeword = ecc.extremal_codeword(code, m)
            sizes = np.sort(np.abs(codeword))[::-1]
            assert np.abs(code.H @ codeword).max() < 1e-8 * sizes[0]
            assert sizes[m] == pytest.approx(sizes[0] / height, abs=1e-8 * sizes[0])


def test_pruning_loses_nothing_on_a_longer_code(rng):
    code = ecc.Code(rng.standard_normal((4, 18)) * rng.uniform(0.3, 3, 18))
    assert ecc.height(code, 2) == pytest.approx(height_by_linear_programs(code.H, 2))


@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_theorem_1_matches_its_definition_and_bounds_gamma(m, rng):
    H = rng.standard_normal((4, 8))
    code = ecc.Code(H / np.linalg.norm(H, axis=0))
    rho = max(
        np.linalg.norm(span @ np.linalg.pinv(span) @ code.H[:, j])
        for others in itertools.combinations(range(8), m - 1)
        for span in [code.H[:, list(others)]]
        for j in set(range(8)) - set(others)
    )
    assert ecc.gamma_bound(code, m) == pytest.approx(16 / math.sqrt(1 - rho**2))
    assert ecc.gamma(code, m) <= ecc.gamma_bound(code, m)


def test_coplanar_columns_give_infinity():
    code = ecc.construction1(n=19)
    assert ecc.gamma(code, 3) == ecc.gamma_bound(code, 3) == ecc.height(code, 50) == math.inf


def test_a_request_for_hours_is_refused_with_its_size_and_bounds(rng):
    code = ecc.Code(rng.standard_normal((12, 200)))
    for request in (lambda: ecc.gamma(code, 8), lambda: ecc.height_profile(code)):
        with pytest.raises(ecc.TooLargeError, match=r"C\(200, \d\).*hours.*\d ≤ Γ_\d ≤"):
            request()
    with pytest.raises(ecc.TooLargeError, match="coherence"):
        ecc.gamma_bound(code, 8)


@pytest.mark.parametrize("m", [-1, 1.5])
def test_m_is_a_whole_number(m):
    with pytest.raises(ValueError, match="m must be"):
        ecc.height(ecc.mds(5), m)
