import numpy as np
import pytest

import ecc
from ecc.adversary import PairwiseAdversary
from ecc.decoders.contract import sample_words
from ecc.decoders.twins import numpy_twin

_rng = np.random.default_rng(3)
CASES = {
    "construction1": lambda: (ecc.construction1(129), 1.0),
    "packing, r = 4": lambda: (ecc.packing(40, r=4), 0.01),
    "mds": lambda: (ecc.mds(17), 3.0),
    "weight2": lambda: (ecc.weight2(30), np.linspace(0.5, 2, 30)),
    "uneven": lambda: (ecc.Code(UNEVEN), np.geomspace(0.1, 3, 24)),
}
UNEVEN = _rng.standard_normal((5, 24)) * _rng.uniform(0.2, 5, 24)


@pytest.fixture(params=CASES, scope="module")
def decoder(request):
    return ecc.PairwiseDecoder(*CASES[request.param]())


def by_its_definition(decoder, words):
    """Name the column whose tests rule out all others, trying every column, with no short cut."""
    tests = np.einsum("wr,irj->wij", words @ decoder.table.H.T, decoder.table.vectors)
    wins = (np.abs(tests) > 1 + ecc.rounding_margin(words.dtype)).sum(axis=2) == decoder.code.n - 1
    return np.where(wins.any(axis=1), wins.argmax(axis=1), ecc.CLEAN)


def test_its_guarantee_is_that_of_the_optimal_decoder(decoder):
    optimal = ecc.OptimalDecoder(decoder.code, decoder.delta)
    assert decoder.guarantee == pytest.approx(optimal.guarantee, rel=1e-9)


def test_each_test_vector_ignores_its_column_and_bounds_the_noise(decoder):
    products = np.einsum("irj,rl->ijl", decoder.table.vectors, decoder.table.H)
    assert np.abs(np.einsum("ijj->ij", products)).max() < 1e-12 * np.abs(products).max()
    assert (np.abs(products) @ decoder.delta).max() <= 1 + 1e-12


def test_the_kernel_and_its_twin_do_what_the_definition_says(decoder, rng):
    words, errors = sample_words(decoder, 600, rng)
    words -= errors * rng.uniform(0, 0.8, (600, 1))  # Most lie near the point of decision.
    expected = by_its_definition(decoder, words)
    decided = expected != ecc.CLEAN
    assert 50 < decided.sum() < 550
    # Below the length that any outlier above Δ gives, a word may be passed without its tests.
    is_short = np.linalg.norm(words @ decoder.table.H.T, axis=1) < decoder.table.radius
    expected[is_short] = ecc.CLEAN
    assert np.array_equal(decoder.locate(words), expected)
    twin = numpy_twin(decoder)
    assert np.array_equal(twin(words), expected)
    assert [twin(word) for word in words[:50]] == list(expected[:50])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_worst_noise_breaks_no_guarantee(decoder, dtype, rng):
    adversary, count = PairwiseAdversary(decoder), 20_000
    columns = rng.integers(decoder.code.n, size=count)
    ratios = rng.choice([0, 1.001, 30], count) * np.where(
        rng.random(count) < 0.5, 1, rng.random(count)
    )
    for noise in (adversary.hiding(columns), adversary.misleading(columns)):
        noise[np.arange(count), columns] += ratios * decoder.guarantee
        named = decoder.locate(noise.astype(dtype))
        assert np.array_equal(named[ratios > 1.0005], columns[ratios > 1.0005])
        assert ((named == ecc.CLEAN) | (named == columns) & (ratios > 0)).all()


def test_the_worst_noise_hides_an_outlier_just_below_the_guarantee(decoder):
    attack = PairwiseAdversary(decoder).strongest()
    outlier = attack.size * np.eye(decoder.code.n)[attack.column]
    assert decoder.locate(attack.noise + outlier) == attack.column
    assert decoder.locate(attack.noise + outlier * (1 - 1e-5)) == ecc.CLEAN


def test_its_verdicts_do_not_depend_on_the_basis_of_h(rng):
    code = ecc.packing(33)
    other = ecc.Code(rng.standard_normal((3, 3)) @ code.H, parity=range(30, 33))
    first, second = ecc.PairwiseDecoder(code), ecc.PairwiseDecoder(other)
    words, _ = sample_words(first, 2000, rng)
    assert np.array_equal(first.locate(words), second.locate(words))


def test_a_table_beyond_the_limit_is_refused(rng):
    with pytest.raises(ecc.TooLargeError, match="16,779,675 numbers"):
        ecc.PairwiseDecoder(ecc.Code(rng.standard_normal((3, 2365))))


@pytest.mark.parametrize("code", [ecc.detection(8, r=2), ecc.detection(8)])
def test_a_code_that_cannot_locate_is_refused(code):
    with pytest.raises(ValueError, match="infinite"):
        ecc.PairwiseDecoder(code)


@pytest.mark.parametrize("build", [ecc.D1Decoder, lambda code: ecc.D1Decoder(code, 1.0, "tight")])
def test_the_twin_of_d1_agrees_with_its_kernel(build, rng):
    decoder = build(ecc.construction1(33))
    words, _ = sample_words(decoder, 1000, rng)
    words += rng.normal(0, 1e-3, words.shape)  # No score may tie with θ itself.
    assert np.array_equal(numpy_twin(decoder)(words), decoder.locate(words))
    assert numpy_twin(ecc.OptimalDecoder(decoder.code)) is None
