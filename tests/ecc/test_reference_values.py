"""Figures for δ = 1 that were computed independently of this project."""

import math

import pytest

import ecc

# n, coherence, the bound on Γ₂, Γ₂, the paper's θ and Δ, the tight θ and Δ.
CONSTRUCTION1 = """
  9 0.707106781    25.4558441   12.4852814    21.7279221    30.7279221   10.6568542   15.0710678
 19 0.866025404    76.0000000   38.3416878    70.9089653    89.9089653   35.7732818   45.4727181
 33 0.923879533   172.4663114   87.8061198   165.9022032   198.9022032   84.4641983  101.2651720
 51 0.951056516   330.0789337  168.8003468   322.0013272   373.0013272  164.6695083  190.7505962
 73 0.965925826   564.1006826  289.2013757   554.4900502   627.4900502  284.2742268  321.6996387
129 0.980785280  1322.4643710  679.8088557  1309.7589800  1438.7589800  673.2776875  739.5897518
289 0.991444861  4428.2299987 2280.9810991  4409.2879379  4698.2879379 2271.2240444 2420.0879331
513 0.995184727 10467.5569656 5395.9313138 10442.3548916 10955.3548916 5382.9398718 5647.3867502
"""


@pytest.mark.parametrize(
    "line", CONSTRUCTION1.strip().splitlines(), ids=lambda line: line.split()[0]
)
def test_construction1(line):
    n, *expected = map(float, line.split())
    code = ecc.construction1(n=int(n))
    paper, tight = ecc.D1Decoder(code), ecc.D1Decoder(code, thresholds="tight")
    measured = [code.coherence, ecc.gamma_bound(code), ecc.gamma(code, 2)]
    measured += [paper.theta, paper.guarantee, tight.theta, tight.guarantee]
    assert measured == pytest.approx(expected, abs=1e-6, rel=0)
    assert ecc.construction1_bounds(int(n)) == pytest.approx([expected[1], expected[4]], abs=1e-6)


@pytest.mark.parametrize(("n", "gamma"), [(9, 33.1634375), (17, 117.4611916), (33, 441.6885604)])
def test_mds(n, gamma):
    assert ecc.gamma(ecc.mds(n), 2) == pytest.approx(gamma, abs=1e-6)
    assert gamma == pytest.approx(1 / math.sin(math.pi / (2 * n)) ** 2)


@pytest.mark.parametrize(("n", "r", "gamma"), [(12, 4, 12), (30, 6, 20)])
def test_weight2(n, r, gamma):
    assert ecc.gamma(ecc.weight2(n, r=r), 2) == pytest.approx(gamma, abs=1e-6)


@pytest.mark.parametrize(
    ("code", "heights"),
    [  # From arXiv:2602.20366, Tables I to III.
        (ecc.icosahedral(), [2.2360680, 2.2360680, 4.2360680]),
        (ecc.dodecahedral(), [4.2360680, 6.2360680, 17.9442719]),
        (
            ecc.Code.from_generator(ecc.dodecahedral().H),
            [1.3416408, 1.6180340, 1.7639320, 3, 4.2360680, 4.2360680, 9.4721360],
        ),
    ],
)
def test_polyhedral_profiles(code, heights):
    expected = [1, *heights] + [math.inf] * (code.k - 1)
    assert ecc.height_profile(code) == pytest.approx(expected, abs=1e-6)
