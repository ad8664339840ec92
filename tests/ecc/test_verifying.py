"""Candidates, erasures and `VerifyingDecoder`, against linear programs and least squares."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import chi2

import ecc

LONG = ecc.construction1(129)
_rng = np.random.default_rng(3)
UNEVEN = ecc.Code(_rng.standard_normal((4, 9)) * _rng.uniform(0.2, 5, 9))
DELTAS = _rng.uniform(0.1, 3, 9)


def with_outliers(words, count, low, high, rng):
    hit = rng.random(words.shape).argsort(axis=1) < count
    return words + hit * rng.uniform(low, high, words.shape) * rng.choice([-1, 1], words.shape), hit


def by_the_rule(code, explains, erased, alarm):
    """The candidates of one word, from a function that says whether some columns explain it."""
    lost = np.flatnonzero(erased).tolist()
    if len(lost) > code.r or not (lost or alarm):
        return []
    if lost and explains(lost):
        return lost
    if code.r - len(lost) < 2:
        return []
    further = [j for j in range(code.n) if j not in lost and explains([*lost, j])]
    return sorted(lost + further) if further else []


def trial_words(noise, largest, rng):
    count = len(noise)
    words = UNEVEN.encode(rng.normal(0, 50, (count, UNEVEN.k))) + noise
    words, _ = with_outliers(words, rng.integers(3, size=(count, 1)), 0, largest, rng)
    erased = rng.random(words.shape).argsort(axis=1) < rng.integers(-3, 6, (count, 1))
    return words, erased


@pytest.mark.slow
def test_bounded_candidates_are_those_of_a_linear_program(rng):
    words, erased = trial_words(rng.choice([-0.99, 0.99], (100, 9)) * DELTAS, 40, rng)
    found = ecc.D1Decoder(UNEVEN, DELTAS).candidates(np.where(erased, np.nan, words), erased)
    for word, lost, marks in zip(words, erased, found, strict=True):

        def explains(columns, word=word):
            bounds = [(None, None) if j in columns else (-d, d) for j, d in enumerate(DELTAS)]
            return linprog(np.zeros(9), A_eq=UNEVEN.H, b_eq=UNEVEN.H @ word, bounds=bounds).success

        expected = by_the_rule(UNEVEN, explains, lost, not explains([]))
        assert np.flatnonzero(marks).tolist() == expected
    assert {0, 1, 2, 3, 4} <= set(found.sum(axis=1))


def test_statistical_candidates_are_those_of_a_chi_squared_test(rng):
    decoder = ecc.StatisticalDecoder(UNEVEN, DELTAS, false_alarm=0.01)
    words, erased = trial_words(rng.standard_normal((400, 9)) * DELTAS, 40, rng)
    found = decoder.candidates(np.where(erased, np.inf, words), erased)
    for word, lost, marks in zip(words, erased, found, strict=True):

        def explains(columns, word=word):
            # Fit a codeword to the other columns, each weighted by its noise.
            kept = np.setdiff1d(np.arange(9), columns)
            design = (UNEVEN.G / DELTAS).T[kept]
            target = (word / DELTAS)[kept]
            rest = target - design @ np.linalg.lstsq(design, target)[0]
            return len(columns) == 4 or rest @ rest <= chi2.isf(0.01, 4 - len(columns))

        expected = by_the_rule(UNEVEN, explains, lost, decoder.locate(word) != ecc.CLEAN)
        assert np.flatnonzero(marks).tolist() == expected


def test_the_grey_zone_leaves_no_outlier_behind_and_pairs_are_flagged(rng):
    plain = ecc.StatisticalDecoder(LONG)
    decoder = ecc.VerifyingDecoder(plain)
    noise = rng.standard_normal((8000, 129))
    words, hit = with_outliers(noise, 1, 30, 60, rng)
    named = plain.locate(words)
    alarmed = named != ecc.CLEAN
    assert (named != hit.argmax(axis=1))[alarmed].mean() > 0.5
    assert (~decoder.candidates(words)[hit])[alarmed].mean() <= 1e-3
    assert 1 < decoder.candidates(with_outliers(noise, 1, 100, 200, rng)[0]).sum(axis=1).mean() < 3
    pairs, _ = with_outliers(noise, 2, 1000, 2000, rng)
    assert (decoder.locate(pairs) == ecc.FLAGGED).mean() > 0.95


@pytest.mark.parametrize("size", [1e4, 1e9, 1e13])
@pytest.mark.parametrize("build", [ecc.D1Decoder, ecc.StatisticalDecoder])
def test_a_huge_outlier_is_not_flagged_for_its_rounding(build, size, rng):
    words = rng.choice([-1.0, 1.0], (129, 129)) + size * np.eye(129)
    assert ecc.VerifyingDecoder(build(LONG)).locate(words).tolist() == list(range(129))


def test_exact_verdicts_are_the_optimal_decoders(rng):
    code = ecc.construction1(19)
    noise = np.sign(rng.standard_normal((3000, 3)) @ code.H)
    words, hit = with_outliers(noise, rng.integers(3, size=(3000, 1)), 0, 80, rng)
    decoder = ecc.VerifyingDecoder(ecc.D1Decoder(code))
    named = decoder.locate(words)
    assert np.array_equal(named, ecc.OptimalDecoder(code).locate(words))
    assert [decoder.locate(word) for word in words[:100]] == named[:100].tolist()
    marks = decoder.candidates(words)
    lone = (hit.sum(axis=1) == 1) & marks.any(axis=1)
    assert marks[lone][hit[lone]].all()
    assert np.array_equal(decoder.verify(words).ambiguous, np.flatnonzero(marks.sum(axis=1) > 1))


@pytest.mark.parametrize("build", [ecc.D1Decoder, ecc.StatisticalDecoder])
@pytest.mark.parametrize(
    ("lost", "outlier", "verdict", "is_restored"),
    [
        ([5], None, 5, True),
        ([5], 8, ecc.CLEAN, True),
        ([5, 17], None, ecc.CLEAN, True),
        ([5, 17], 8, ecc.FLAGGED, False),
        ([1, 5, 17], None, ecc.CLEAN, True),
        ([1, 5, 9, 17], None, ecc.FLAGGED, False),
    ],
)
def test_an_erasure_takes_one_check(build, lost, outlier, verdict, is_restored):
    code = ecc.construction1(19)
    decoder = ecc.VerifyingDecoder(build(code, 1e-3))
    sent = code.encode(np.arange(16.0))
    word = sent + 50 * (np.arange(19) == outlier)
    word[lost] = np.nan
    assert decoder.locate(word, np.isnan(word)) == verdict
    assert decoder.locate(word) == ecc.FLAGGED
    corrected = decoder.correct([[word, word]], np.isnan(word))
    np.testing.assert_allclose(corrected[0, 1], sent if is_restored else word, atol=1e-9)


def test_every_kind_of_decoder_has_candidates():
    def marked(decoder, columns, size=1e4):
        word = size * np.isin(np.arange(decoder.code.n), columns)
        return np.flatnonzero(decoder.candidates(word)).tolist()

    whole = ecc.quantize(ecc.construction1(19), bits=6)
    assert marked(ecc.IntegerDecoder(whole), [4], size=120) == [4]
    assert marked(ecc.IntegerDecoder(whole, false_alarm=1e-3), [4], size=120) == [4]
    assert marked(ecc.ScreenedDecoder(ecc.screened(33), false_alarm=1e-3), [7]) == [7]
    assert marked(ecc.DisjunctDecoder(ecc.disjunct(k=8)), [2, 5]) == [2, 5]
    assert marked(ecc.DetectionDecoder(ecc.detection(9), false_alarm=1e-3), [2]) == list(range(9))
    groups = ecc.detection(12, r=3)
    same_check = np.flatnonzero(groups.H[groups.H[:, 2] != 0][0]).tolist()
    assert marked(ecc.DetectionDecoder(groups), [2]) == same_check
    assert marked(ecc.D1Decoder(whole), []) == []


def test_bad_input_is_refused():
    decoder = ecc.D1Decoder(ecc.construction1(19))
    for erased in ([3, 4], np.zeros(19, int), np.zeros((3, 19), bool)):
        with pytest.raises(ValueError, match="erased must be a boolean mask"):
            decoder.candidates(np.zeros((2, 19)), erased)
    with pytest.raises(ValueError, match="locates none"):
        ecc.VerifyingDecoder(ecc.DetectionDecoder(ecc.detection(9)))
    with pytest.raises(TypeError, match="a built decoder"):
        ecc.VerifyingDecoder(decoder.code)
    assert decoder.candidates(np.zeros((0, 19))).shape == (0, 19)


def test_a_word_whose_erasure_cannot_be_filled_in_is_flagged():
    decoder = ecc.VerifyingDecoder(ecc.StatisticalDecoder(ecc.construction1(n=33), sigma=1.0))
    words = 1e4 * np.eye(33)[1:]
    words[:, 0] = np.nan
    erased = np.isnan(words)
    is_left = np.isnan(decoder.correct(words, erased)).any(axis=1)
    assert 0 < is_left.sum() < 32
    assert np.array_equal(decoder.locate(words, erased) == ecc.FLAGGED, is_left)
