import numpy as np
import pytest
from scipy.optimize import linprog

import ecc


def verdict_by_linear_programs(code, word):
    consistent = [
        j
        for j in range(code.n)
        if linprog(
            np.zeros(code.n),
            A_eq=code.H,
            b_eq=code.H @ word,
            bounds=[(None, None) if i == j else (-1, 1) for i in range(code.n)],
        ).success
    ]
    return ecc.FLAGGED if not consistent else consistent[0] if len(consistent) == 1 else ecc.CLEAN


@pytest.mark.slow
@pytest.mark.parametrize("code", [ecc.mds(6), ecc.construction1(9), ecc.weight2(10)], ids=repr)
def test_it_names_the_only_consistent_column(code, rng):
    decoder = ecc.OptimalDecoder(code)
    outliers = (rng.random((80, code.n)) < 1.5 / code.n) * rng.normal(
        0, decoder.guarantee, (80, code.n)
    )
    words = rng.uniform(-1, 1, (80, code.n)) + outliers
    expected = [verdict_by_linear_programs(code, word) for word in words]
    assert decoder.locate(words).tolist() == expected
    assert {ecc.CLEAN, ecc.FLAGGED, 0} <= {min(verdict, 0) for verdict in expected}


def test_no_decoder_can_promise_less_than_gamma():
    code = ecc.construction1(129)
    decoder, codeword = ecc.OptimalDecoder(code), 2 * ecc.extremal_codeword(code, 2)
    first, second = np.argsort(-np.abs(codeword))[:2]
    # One word, read in two ways: 0 + noise + an outlier of Γ₂ in one column, or
    # `codeword` + other noise + an outlier in another.
    noise = np.clip(codeword / 2, -1, 1) * np.where(np.arange(129) == first, -1, 1)
    word = noise + np.eye(129)[first] * np.sign(codeword[first]) * decoder.guarantee
    other_noise = np.delete(word - codeword, second)
    assert decoder.guarantee == pytest.approx(679.81, abs=0.005)
    assert np.allclose(code.H @ codeword, 0, atol=1e-9)
    assert np.abs(other_noise).max() <= 1 + 1e-9
    assert decoder.locate(word) == ecc.CLEAN
    word[first] *= 1 + 1e-6
    assert decoder.locate(word) == first


def test_too_many_sets_are_refused():
    with pytest.raises(ecc.TooLargeError, match="sets for each word"):
        ecc.OptimalDecoder(ecc.disjunct(k=300, m=8), corrects=4)
