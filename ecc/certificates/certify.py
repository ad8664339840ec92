"""Prove a code's Γₘ in exact arithmetic.

Γₘ is twice the largest of many terms, each a minimum over vectors w (see `ecc.terms`). The best w
of a term is found in floating point, and rounded to an integer w that is exactly feasible. That w
usually bounds many other terms as well. Only a term that ties with the largest has to be solved
exactly.
"""

import itertools
import json
import math
import os
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ecc.arrays import Floats, whole_number
from ecc.bounds import TooLargeError
from ecc.certificates.checker import integers, proven_gamma
from ecc.certificates.tableau import Exact, Tableau
from ecc.code import Code
from ecc.heights import largest_terms
from ecc.rank import independent_row_numbers
from ecc.terms import solve_terms

# At these limits, the file takes about 30 MB and the proof a few minutes.
_MOST_TERMS = 5_000_000
_MOST_OPERATIONS = 5e7


@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof of a code's exact Γₘ, in which each float of H counts as an exact fraction.

    `ecc.certify` makes one.

    - `m`: the m of Γₘ.
    - `gamma`: the value that is proven.
    - `H`: the independent rows of the code's H.
    - `codeword`: a codeword of integers that attains Γₘ, which proves the lower bound.
    - `terms`: the proof of the upper bound. Each entry has a vector `w`, the columns `others` that
      w is orthogonal to, and the columns `targets` whose terms w bounds.
    - `permutation`: column j of the matrix that the code was made from is column `permutation[j]`
      of `H`.
    """

    m: int
    gamma: Fraction
    H: Floats = field(repr=False)
    codeword: list[int] = field(repr=False)
    terms: list[dict[str, list[int]]] = field(repr=False)
    permutation: list[int] = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate to `path`, as the JSON file that `ecc.check_certificate` reads."""
        Path(path).write_text(json.dumps(self._content()) + "\n", encoding="utf-8")

    def _content(self) -> dict[str, Any]:
        return {
            "m": self.m,
            "gamma": str(self.gamma),
            "H": self.H.tolist(),
            "permutation": self.permutation,
            "codeword": self.codeword,
            "terms": self.terms,
        }


def certify(code: Code, m: int) -> Certificate:
    """A certificate of a code's exact Γₘ, which has already passed the checker.

    The m-height is Γₘ/2 − 1. Raises `ValueError` if Γₘ is infinite, and `TooLargeError` at once if
    the certificate would take more than a few minutes.

    - `code`: the code to certify.
    - `m`: 2τ + σ, to correct τ outliers and detect σ more.

    >>> import ecc
    >>> certify(ecc.weight2(n=12), 2).gamma
    Fraction(12, 1)
    """
    if not isinstance(code, Code):
        raise TypeError(f"certify takes a Code, such as ecc.Code(H), not a {type(code).__name__}")
    m = whole_number(m, "m", 1)
    if m > code.r:
        raise _infinite(code, m)
    _refuse_if_large(code, m)
    largest = largest_terms(code, m, share=0.5, most=1)
    if largest.gamma == math.inf:
        raise _infinite(code, m)
    H = _rows_of(code)
    prover = _Prover(code, H)
    # Starting with the largest term leaves few of the others in need of an exact solution.
    *others, target = largest.positions[0].tolist()
    prover.bounding_row(prover.start.extended(others), target)
    every_set = itertools.combinations(range(code.n), m - 1)
    terms = [term for others in every_set for term in prover.bound_terms(others)]
    codeword = _lowest_terms(prover.codeword)
    certificate = Certificate(m, 2 * prover.largest, H, codeword, terms, code.permutation.tolist())
    proven_gamma(certificate._content())
    return certificate


def _rows_of(code: Code) -> Floats:
    """The r independent rows of H that define the code.

    If H has more than r rows, they are dependent only up to rounding, and each choice of r gives a
    slightly different code. If the systematic checks are integers, they are taken as the code that
    was meant.
    """
    whole: Floats = np.rint(code.checks) + 0.0
    if len(code.H) > code.r and np.allclose(code.checks, whole, rtol=0, atol=1e-14):
        return whole
    return code.H[independent_row_numbers(code.H)]


class _Prover:
    """The state of a proof: the largest term so far, exactly, and the codeword that attains it."""

    def __init__(self, code: Code, H: Floats) -> None:
        self.code = code
        whole = np.array(integers(H.tolist()), dtype=object)
        self.start = Tableau.of(whole // math.gcd(*whole.flat))
        self.largest = Fraction(0)
        self.codeword: Exact = np.zeros(code.n, dtype=object)

    def bound_terms(self, others: tuple[int, ...]) -> list[dict[str, list[int]]]:
        """A few vectors w that together bound every term whose other columns are `others`."""
        shared = self.start.extended(others)
        unbounded = np.setdiff1d(np.arange(self.code.n), others)
        terms = []
        while len(unbounded):
            row = self.bounding_row(shared, int(unbounded[0]))
            is_bounded = self._is_bounded(row)[unbounded]
            w = _lowest_terms(row[self.code.n :])
            terms.append(
                {"others": list(others), "w": w, "targets": unbounded[is_bounded].tolist()}
            )
            unbounded = unbounded[~is_bounded]
        return terms

    def bounding_row(self, shared: Tableau, target: int) -> Exact:
        """A tableau row whose w bounds one term by `largest`, which is raised if no w does.

        The basic columns of `shared` are the term's other columns. The rounded floating-point w is
        tried first, then the exact w of the same basis, and last the exact simplex method.
        """
        positions = (*shared.basis, target)
        m = len(positions)
        floating = solve_terms(self.code, np.array([positions]), np.ones(self.code.n))
        rounded = shared.nearest_free_row(floating.duals[0] @ self.code.checks)
        if self._is_bounded(rounded)[target]:
            return rounded
        tableau = shared.extended([target, *floating.bases[0, m:].tolist(), *range(self.code.n)])
        if tableau.basis[:m] != positions:
            raise _infinite(self.code, m)
        if not self._is_bounded(tableau.entries[m - 1])[target]:
            signs = np.where(floating.codewords[0] < 0, -1, 1).astype(object)
            tableau, codeword = tableau.maximised(m, signs)
            value = Fraction(codeword[target], tableau.scale) + 1
            if value > self.largest:
                self.largest = value
                self.codeword = codeword
        row: Exact = tableau.entries[m - 1]
        return row

    def _is_bounded(self, row: Exact) -> Any:
        """For each target, whether the w of a tableau's row bounds its term by `largest`."""
        sizes = np.abs(row[: self.code.n])
        least = math.ceil(sizes.sum() / self.largest) if self.largest else math.inf
        return sizes >= max(least, 1)


def _lowest_terms(vector: Exact) -> list[int]:
    divisor = math.gcd(*vector)
    return [int(entry // divisor) for entry in vector]


def _infinite(code: Code, m: int) -> ValueError:
    return ValueError(
        f"Γ_{m} of the {code.name} [{code.n}, {code.k}] code is infinite, as far as rounding lets "
        "one tell, so there is no fraction to certify. ecc.extremal_codeword gives a codeword "
        f"with at most {m} non-zero entries"
    )


def _refuse_if_large(code: Code, m: int) -> None:
    terms = m * math.comb(code.n, m)
    # Each set of other columns takes a few eliminations.
    operations = math.comb(code.n, m - 1) * code.r**2 * (code.n + code.r)
    if terms > _MOST_TERMS or operations > _MOST_OPERATIONS:
        raise TooLargeError(
            f"a certificate of Γ_{m} for a [{code.n}, {code.k}] code has {m}·C({code.n}, {m}) ≈ "
            f"10^{math.log10(terms):.1f} terms in {code.r} dimensions, which is too large for "
            "exact arithmetic. ecc.gamma computes it in floating point"
        )
