import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import paper_d1

import ecc


@given(st.integers(4, 200), st.integers(0, 10**6), st.sampled_from([np.float32, np.float64]))
def test_it_agrees_word_for_word_with_the_paper(n, seed, dtype):
    rng, code = np.random.default_rng(seed), ecc.construction1(n)
    decoder = ecc.D1Decoder(code)
    words = code.encode(rng.standard_normal((300, code.k))) + rng.uniform(-1, 1, (300, n))
    for _ in range(1 + seed % 2):
        words[np.arange(300), rng.integers(n, size=300)] += (
            rng.uniform(-2, 2, 300) * decoder.guarantee
        )
    words = words.astype(dtype)
    assert np.array_equal(decoder.locate(words), paper_d1(code.H, words))


def random_setting(seed):
    rng = np.random.default_rng(seed)
    r = int(rng.integers(2, 8))
    n = r + int(rng.integers(1, 25))
    return ecc.Code(rng.standard_normal((r, n)) * rng.uniform(0.3, 3, n)), rng.uniform(0.1, 4, n)


@pytest.mark.parametrize("seed", range(20))
def test_the_tight_threshold_is_its_formula(seed):
    code, delta = random_setting(seed)
    lengths = np.linalg.norm(code.H, axis=0)
    unit = code.H / lengths
    noise = np.abs(unit.T @ code.H) @ delta
    contested = [
        np.abs((unit[:, j] - rho * unit[:, i]) @ code.H) @ delta / (1 - abs(rho))
        for (i, j), rho in np.ndenumerate(unit.T @ unit)
        if i != j
    ]
    decoder = ecc.D1Decoder(code, delta, "tight")
    assert decoder.theta == pytest.approx(max(*noise, *contested))
    assert decoder.guarantee == pytest.approx(((decoder.theta + noise) / lengths).max())
    assert ecc.OptimalDecoder(code, delta).guarantee <= decoder.guarantee * (1 + 1e-9)
    assert decoder.guarantee <= ecc.D1Decoder(code, delta, "paper").guarantee


@pytest.mark.parametrize("seed", [None, *range(20)])
def test_the_adversary_fails_at_the_tight_threshold_and_wins_just_below_it(seed):
    code, delta = (ecc.construction1(129), 1.0) if seed is None else random_setting(seed)
    tight = ecc.D1Decoder(code, delta, "tight")
    lower = ecc.D1Decoder(code, delta, theta=0.999 * tight.theta)
    attack = ecc.Adversary(code, delta).strongest()
    assert (np.abs(attack.noise) <= delta).all()
    sizes = attack.size * np.r_[1, np.linspace(0.99, 1.01, 2001)]
    words = attack.noise + np.outer(sizes, np.eye(code.n)[attack.column])
    allowed = [ecc.CLEAN, attack.column] if attack.size else [ecc.CLEAN]
    assert np.isin(tight.locate(words), allowed).all()
    assert lower.locate(words[0]) not in allowed
    assert (tight.proven, lower.proven) == (True, False)


def test_the_tight_guarantee_has_no_slack():
    code = ecc.construction1(129)
    decoder, noise = ecc.D1Decoder(code, 1.0, "tight"), ecc.Adversary(code).hiding(np.arange(129))
    above, below = (noise + np.eye(129) * decoder.guarantee * f for f in (1 + 1e-9, 1 - 1e-6))
    assert np.array_equal(decoder.locate(above), np.arange(129))
    assert ecc.CLEAN in decoder.locate(below)


def test_a_ratio_sets_the_guarantee_and_theta_follows():
    code = ecc.construction1(129)
    decoder = ecc.D1Decoder(code, 2.0, ratio=500)
    assert (decoder.guarantee, decoder.theta) == pytest.approx((1000, 1000 - 2 * 129))
    tight = ecc.D1Decoder(code, 1.0, "tight", ratio=500)
    assert tight.theta == pytest.approx(500 - (739.5897518 - 673.2776875))
    assert ecc.D1Decoder(code, ratio=10).theta == 0
    assert ecc.D1Decoder(code, ratio=900).proven


def test_an_outlier_too_large_to_square_is_still_located():
    assert ecc.D1Decoder(ecc.construction1(9)).locate(1e200 * np.eye(9)[4]) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0}, "positive"),
        ({"delta": np.nan}, "positive"),
        ({"delta": [1, 2]}, "one number or 9"),
        ({"thresholds": "loose"}, "tight"),
        ({"theta": 1, "ratio": 2}, "not both"),
        ({"theta": -1}, "not negative"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ecc.D1Decoder(ecc.construction1(9), **options)


@pytest.mark.parametrize(
    ("decoder", "code"),
    [
        (ecc.D1Decoder, ecc.detection(6)),
        (ecc.OptimalDecoder, ecc.detection(6, r=2)),
        (ecc.Weight2Decoder, ecc.construction1(9)),
        (ecc.DisjunctDecoder, ecc.construction1(9)),
    ],
)
def test_a_decoder_refuses_a_code_that_it_cannot_serve(decoder, code):
    with pytest.raises(ValueError, match=code.name):
        decoder(code)


@pytest.mark.parametrize("code", [ecc.construction1(65), ecc.weight2(30), ecc.mds(20)], ids=repr)
def test_the_statistical_threshold_gives_its_false_alarm_rate(code, rng):
    sigma = rng.uniform(0.5, 4, code.n)
    decoder = ecc.StatisticalDecoder(code, sigma, false_alarm=0.005)
    alarms = decoder.locate(rng.standard_normal((200_000, code.n)) * sigma) != ecc.CLEAN
    assert alarms.mean() == pytest.approx(0.005, rel=0.15)
