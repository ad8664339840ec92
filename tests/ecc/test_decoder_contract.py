"""Definition 1 of the paper, for every decoder."""

import numpy as np
import pytest

import ecc
from ecc.decoders.contract import sample_words

_rng = np.random.default_rng(7)
UNEVEN = ecc.Code(_rng.standard_normal((4, 14)) * _rng.uniform(0.2, 5, 14))
DELTAS = _rng.uniform(0.1, 3, 14)
WIDE = ecc.Code(_rng.standard_normal((6, 9)))

BUILDERS = {
    "d1 paper": lambda: ecc.D1Decoder(ecc.construction1(33), 0.5),
    "d1 paper, uneven": lambda: ecc.D1Decoder(UNEVEN, DELTAS),
    "d1 tight": lambda: ecc.D1Decoder(ecc.construction1(19), 2.0, "tight"),
    "d1 tight, uneven": lambda: ecc.D1Decoder(UNEVEN, DELTAS, "tight"),
    "d1 tight, dependent rows": lambda: ecc.D1Decoder(ecc.repetition(k=3), 1.0, "tight"),
    "optimal, r = 2": lambda: ecc.OptimalDecoder(ecc.mds(7)),
    "optimal, r = 3": lambda: ecc.OptimalDecoder(ecc.construction1(19)),
    "optimal, uneven": lambda: ecc.OptimalDecoder(UNEVEN, DELTAS),
    "optimal, sparse": lambda: ecc.OptimalDecoder(ecc.weight2(12)),
    "optimal, detects 1": lambda: ecc.OptimalDecoder(ecc.icosahedral(), detects=1),
    "optimal, corrects 2": lambda: ecc.OptimalDecoder(WIDE, corrects=2, detects=1),
    "optimal, corrects 0": lambda: ecc.OptimalDecoder(ecc.mds(6), corrects=0, detects=2),
    "pairwise, r = 2": lambda: ecc.PairwiseDecoder(ecc.mds(7)),
    "pairwise, r = 3": lambda: ecc.PairwiseDecoder(ecc.construction1(19), 0.5),
    "pairwise, uneven": lambda: ecc.PairwiseDecoder(UNEVEN, DELTAS),
    "pairwise, dependent rows": lambda: ecc.PairwiseDecoder(ecc.repetition(k=3)),
    "weight2": lambda: ecc.Weight2Decoder(ecc.weight2(14), DELTAS),
    "weight2, balanced": lambda: ecc.Weight2Decoder(ecc.balance(ecc.weight2(k=9), np.ones((2, 9)))),
    "disjunct": lambda: ecc.DisjunctDecoder(ecc.disjunct(k=8)),
    "disjunct, detects 2": lambda: ecc.DisjunctDecoder(ecc.disjunct(k=8), detects=2),
    "detection": lambda: ecc.DetectionDecoder(ecc.detection(14, r=3), DELTAS),
    "screened": lambda: ecc.ScreenedDecoder(ecc.screened(14), DELTAS),
    "verifying": lambda: ecc.VerifyingDecoder(ecc.D1Decoder(ecc.construction1(19), 2.0, "tight")),
    "verifying, uneven": lambda: ecc.VerifyingDecoder(ecc.PairwiseDecoder(UNEVEN, DELTAS)),
    "verifying, sparse": lambda: ecc.VerifyingDecoder(ecc.Weight2Decoder(ecc.weight2(14), DELTAS)),
    "verifying, detects 1": lambda: ecc.VerifyingDecoder(
        ecc.OptimalDecoder(ecc.icosahedral(), detects=1)
    ),
    "screened, in integers": lambda: ecc.ScreenedDecoder(
        ecc.screened(33), 0.5, locator=ecc.IntegerDecoder(ecc.screened(33), 0.5)
    ),
}


@pytest.fixture(params=BUILDERS)
def decoder(request):
    return BUILDERS[request.param]()


def test_the_contract(decoder, rng):
    ecc.check_decoder(decoder)
    assert (np.abs(sample_words(decoder, 6000, rng)[1]) > decoder.guarantee).any(
        axis=1
    ).mean() > 0.25


def flawed(change, **attributes):
    class Flawed(ecc.D1Decoder):
        def _decode(self, words):
            return change(super()._decode(words), words)

    decoder = Flawed(ecc.construction1(19), 1.0, "tight")
    vars(decoder).update(attributes)
    return decoder


def overwriting(named, words):
    words[:] = 0
    return named


@pytest.mark.parametrize(
    ("decoder", "message"),
    [
        (flawed(lambda named, _: np.where(named == 3, 4, named)), "a column with no outlier"),
        (flawed(lambda named, _: np.where(named == 3, -2, named)), "flagged a word"),
        (flawed(lambda named, _: np.where(named == 3, -1, named)), "missed an outlier above"),
        (flawed(lambda named, _: named, guarantee=30.0), "missed an outlier above"),
        (flawed(lambda named, _: named.clip(min=-1)), "holds nan"),
        (flawed(lambda named, _: np.sort(named, axis=0)), "the rest of the batch"),
        (flawed(lambda named, _: named[:, 0]), r"shape \(512, 1\)"),
        (flawed(lambda named, _: named * 1.0), "integers"),
        (flawed(lambda named, _: named + 19), "a column's index"),
        (flawed(overwriting), "must not change"),
        (flawed(lambda named, _: named, guarantee=np.nan), "must set `guarantee`"),
    ],
)
def test_the_contract_catches_each_flaw(decoder, message):
    with pytest.raises(ecc.ContractError, match=message):
        ecc.check_decoder(decoder)


def test_any_shape_and_memory_order_gives_the_same_verdicts(decoder, rng):
    words, _ = sample_words(decoder, 60, rng)
    expected = decoder.locate(words)
    assert np.array_equal(expected, decoder.locate_all(words)[:, 0])
    assert [decoder.locate(word) for word in words] == list(expected)
    assert decoder.locate(list(words[0])) == expected[0]
    assert np.array_equal(decoder.locate(np.asfortranarray(words)), expected)
    assert np.array_equal(decoder.locate(words[::-2]), expected[::-2])
    assert np.array_equal(decoder.locate(words.reshape(3, 20, -1)), expected.reshape(3, 20))
    assert decoder.locate(words[:0]).shape == (0,)
    with pytest.raises(ValueError, match="shape"):
        decoder.locate(words[:, 1:])


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_word_that_is_not_finite_is_flagged(decoder, value, dtype):
    words = np.diag(np.full(decoder.code.n, value, dtype))
    assert (decoder.locate(words) == ecc.FLAGGED).all()
    assert decoder.locate(words[1]) == ecc.FLAGGED


def test_correct_removes_noiseless_outliers_and_keeps_its_input(decoder, rng):
    codewords = decoder.code.encode(rng.standard_normal((20, decoder.code.k)))
    hit = rng.random(codewords.shape).argsort(axis=1) < decoder.corrects
    words = codewords + hit * 1e3 * decoder.guarantee
    before = words.copy()
    assert np.allclose(decoder.correct(words), codewords, atol=1e-6 * decoder.guarantee)
    assert np.array_equal(words, before)
