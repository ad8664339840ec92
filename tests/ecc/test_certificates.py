import json
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import height_by_linear_programs

import ecc
from ecc.certificates import checker
from ecc.certificates.tableau import Tableau


@pytest.fixture
def content(tmp_path):
    ecc.certify(ecc.construction1(19), 2).save(tmp_path / "c.json")
    return json.loads((tmp_path / "c.json").read_text())


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_the_certified_value_is_that_of_linear_programs(seed, r, k, has_ties):
    rng = np.random.default_rng(seed)
    part = rng.integers(-2, 3, (r, k)) if has_ties else rng.standard_normal((r, k))
    code, m = ecc.Code(np.hstack([part, np.eye(r)])), int(rng.integers(1, r + 1))
    height = height_by_linear_programs(code.H, m)
    if height == math.inf:
        with pytest.raises(ValueError, match="infinite"):
            ecc.certify(code, m)
    else:
        assert ecc.certify(code, m).gamma == pytest.approx(2 * (height + 1))


def test_closed_forms_are_met_exactly():
    assert ecc.certify(ecc.weight2(30), 2).gamma == 20
    assert ecc.certify(ecc.detection(10, r=3), 1).gamma == 8
    assert ecc.certify(ecc.disjunct(k=4, m=2), 2).gamma.denominator == 1  # It has dependent rows.


def test_a_float_counts_as_the_fraction_that_it_is():
    """With one check, Γ₁ is twice the sum of the entries over the least of them."""
    gamma = ecc.certify(ecc.Code([[0.1, 0.2, 0.3]]), 1).gamma
    assert gamma == 2 * sum(map(Fraction, (0.1, 0.2, 0.3))) / Fraction(0.1) != 12


def test_the_exact_simplex_method_finds_its_way_from_any_basis(rng):
    H = rng.integers(-3, 4, (4, 12))
    H[:, :4] = np.eye(4)
    for others, target in ((0, 1), (2, 3), (3, 0)):
        start = Tableau.of(H.astype(object)).extended([others, target, *range(11, -1, -1)])
        tableau, codeword = start.maximised(2, np.ones(12, object))
        products = tableau.products(1)
        # A feasible w and a feasible codeword of the same value are both optimal.
        assert not (H @ codeword).any()
        assert np.abs(np.delete(codeword, [others, target])).max() <= tableau.scale
        assert (products[others], products[target]) == (0, tableau.scale)
        assert np.abs(products).sum() == codeword[target] + tableau.scale


def raise_gamma(content):
    content["gamma"] = str(Fraction(content["gamma"]) + Fraction(1, 10**60))


def lower_gamma(content):
    content["gamma"] = str(Fraction(content["gamma"]) - Fraction(1, 10**60))


def claim_a_lesser_codeword(content):
    """Its height and Γ agree, so only the terms can show that Γ is too low."""
    row = [1.0] + [0.0] * 15 + [-column[0] for column in content["H"]]
    sizes = sorted((abs(Fraction(entry)) for entry in row), reverse=True)
    content |= {"codeword": row, "gamma": str(2 * (sizes[0] / sizes[2] + 1))}


def move_h_by_one_bit(content):
    content["H"][0] = np.nextafter(content["H"][0], 2).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (raise_gamma, "does not give this Γ"),
        (lower_gamma, "does not give this Γ"),
        (claim_a_lesser_codeword, "may exceed Γ"),
        (move_h_by_one_bit, "fails a check"),
        (lambda c: c["terms"].pop(7), "is missing"),
        (lambda c: c["terms"][-1]["targets"].pop(), "is missing"),
        (lambda c: c["terms"].clear(), "is missing"),
        (lambda c: c["terms"][5].update(w=[x + 1 for x in c["terms"][5]["w"]]), "not feasible"),
        (lambda c: c["terms"][5].update(w=[0, 0, 0]), "not feasible"),
        (lambda c: c["terms"][0].update(targets=list(range(19))), "may exceed Γ"),
        (lambda c: c.update(codeword=[0] * 19), "does not give this Γ"),
        (lambda c: c.update(m=0), "at least 1"),
        (lambda c: c.update(m=1), "does not give this Γ"),
        (lambda c: c.pop("terms"), "not a certificate"),
        (lambda c: c.update(codeword=[math.inf] * 19), "not a certificate"),
    ],
)
def test_the_checker_rejects_each_change(content, change, message, tmp_path):
    change(content)
    (tmp_path / "changed.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        ecc.check_certificate(tmp_path / "changed.json")


def test_the_checker_runs_alone_on_the_standard_library(content, tmp_path):
    def run(name):
        command = [sys.executable, "-I", "-S", "-O", checker.__file__, tmp_path / name]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    assert content["gamma"] in run("c.json").stdout
    content["terms"].pop()
    (tmp_path / "short.json").write_text(json.dumps(content))
    assert run("short.json").returncode == 1


def test_what_cannot_be_certified_is_refused():
    with pytest.raises(ValueError, match="infinite"):
        ecc.certify(ecc.construction1(19), 3)
    with pytest.raises(ecc.TooLargeError, match="too large"):
        ecc.certify(ecc.disjunct(k=64), 4)


def test_it_is_about_the_matrix_that_was_given(rng):
    H = rng.standard_normal((2, 6))
    certificate = ecc.certify(ecc.Code(H), 2)
    assert np.array_equal(certificate.H[:, certificate.permutation], H)
    assert ecc.certify(ecc.repetition(n=6), 2).gamma == 4
