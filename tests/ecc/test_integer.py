import itertools
import math

import numpy as np
import pytest

import ecc
from ecc.thresholds import table_thresholds, tight_thresholds


@pytest.fixture(scope="module", params=[(7, 765), (6, 790)], ids=["7 bits", "6 bits"])
def quantized(request):
    bits, most = request.param
    return ecc.quantize(ecc.construction1(n=129), bits=bits), bits, most


def in_python_integers(decoder, word):
    syndrome = decoder.checks.astype(object) @ word.astype(object)
    sizes = [abs(score) for score in syndrome @ decoder.table.astype(object)]
    return sizes.index(max(sizes)) if max(sizes) > decoder.threshold else ecc.CLEAN


@pytest.mark.slow
def test_the_search_beats_rounding_and_the_decoder_keeps_its_contract(quantized):
    code, bits, most = quantized
    real = ecc.construction1(n=129).H
    rounded = ecc.Code(np.rint(real * (2 ** (bits - 1) - 1)))
    decoder = ecc.IntegerDecoder(code, delta=0.5, word_bits=8)
    assert np.array_equal(code.H, code.H.astype(int))
    assert np.abs(code.H).max() < 2 ** (bits - 1)
    assert decoder.guarantee / 0.5 < ecc.D1Decoder(rounded, thresholds="tight").guarantee <= most
    ecc.check_decoder(decoder)


def test_no_noise_within_delta_misleads_it_and_its_threshold_has_no_slack(quantized):
    decoder = ecc.IntegerDecoder(code := quantized[0], delta=1, word_bits=12)
    scores, worst = decoder.table.T @ decoder.checks, 0
    for column in range(code.n):
        shares = scores[:, column] / scores[column, column]
        rivals = np.argsort(-np.abs(shares))[1:5]
        noises = [-np.sign(scores[column])]
        noises += [np.sign(shares[j] * (scores[j] - shares[j] * scores[column])) for j in rivals]
        sizes = np.r_[0, 500 : math.ceil(decoder.guarantee) + 3]
        words = np.repeat(np.array(noises, dtype=int)[:, None], len(sizes), axis=1)
        words[:, :, column] += sizes
        verdicts = decoder.locate(words)
        assert {*verdicts.ravel()} == {ecc.CLEAN, column}
        assert (verdicts[:, 0] == ecc.CLEAN).all()
        assert (verdicts[:, sizes > decoder.guarantee] == column).all()
        all_scores = np.abs(words @ scores.T.astype(float))
        worst = max(worst, all_scores.max(axis=2)[all_scores.argmax(axis=2) != column].max())
    assert 0.995 * decoder.threshold < worst <= decoder.threshold


@pytest.mark.slow
@pytest.mark.parametrize("word_bits", [4, 8, 24, 32])
def test_words_at_the_rails_overflow_nothing(word_bits, rng):
    decoder = ecc.IntegerDecoder(ecc.quantize(ecc.construction1(n=33), 8), 0.5, word_bits)
    half, directions = (
        2 ** (word_bits - 1),
        np.vstack([decoder.checks, decoder.table.T @ decoder.checks]),
    )
    words = np.vstack(
        [np.where(directions > 0, -half, half - 1), rng.integers(-half, half, (50, 33))]
    )
    words = np.vstack([words, words >> rng.integers(word_bits, size=(len(words), 1))])
    assert decoder.locate(words).tolist() == [in_python_integers(decoder, word) for word in words]
    with pytest.raises(ValueError, match="lie between"):
        decoder.locate(np.full(33, half))


def test_the_threshold_of_a_table_is_the_tight_one_for_unit_columns(rng):
    code, delta = ecc.packing(n=20, r=4), rng.uniform(0.5, 2, 20)
    assert table_thresholds(code.H, code.H, delta).theta == pytest.approx(
        tight_thresholds(code, delta).theta
    )


def test_every_small_word_is_decoded_by_definition_1():
    decoder = ecc.IntegerDecoder(ecc.quantize(ecc.mds(n=5), bits=4), delta=1, word_bits=8)
    noise = np.array(list(itertools.product((-1, 0, 1), repeat=5)))
    for column, size in itertools.product(range(5), range(-40, 41)):
        verdicts = {*decoder.locate(noise + size * np.eye(5, dtype=int)[column])}
        assert verdicts <= {ecc.CLEAN} if not size else verdicts <= {ecc.CLEAN, column}
        assert abs(size) <= decoder.guarantee or verdicts == {column}


def test_a_false_alarm_rate_is_kept(rng):
    code = ecc.quantize(ecc.construction1(n=33))
    decoder = ecc.IntegerDecoder(
        code, word_bits=10, false_alarm=0.01, covariance=code.checks @ code.checks.T * 400
    )
    words = np.rint(20 * rng.standard_normal((100_000, 33))).astype(int)
    assert (decoder.locate(words) >= 0).mean() == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ecc.IntegerDecoder(ecc.mds(9)), "quantize"),
        (lambda: ecc.quantize(ecc.mds(40), 2), "too few"),
        (lambda: ecc.quantize(ecc.mds(9), 40), "from 2 to 16"),
        (lambda: ecc.IntegerDecoder(ecc.quantize(ecc.mds(9)), word_bits=60), "would not fit"),
    ],
)
def test_what_cannot_be_done_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
