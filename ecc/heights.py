"""Compute a code's exact heights, which say how large an outlier can hide from every decoder.

The m-height of a codeword is its largest magnitude divided by its (m+1)th largest. The m-height of
a code is the largest over its codewords, and Γₘ = 2·(height + 1). Finding it takes m·C(n, m) small
linear programs, called terms (see `ecc.terms`). A least-squares bound rules out most of them
without solving them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecc.arrays import Floats, Integers, whole_number
from ecc.bounds import TooLargeError, coherence_bound, position_sets
from ecc.code import Code
from ecc.jit import kernel, vector_kernel
from ecc.simplex import copy_into, maximise, release

DEFAULT_LIMIT_S = 900.0
# Run times are estimated from operation counts at this nominal rate, so that every machine refuses
# the same problems.
_OPERATIONS_PER_SECOND = 2e9


def height(code: Code, m: int, *, limit_s: float = DEFAULT_LIMIT_S) -> float:
    """The exact m-height of a code, or `math.inf` if m is at least its minimum distance.

    That is the largest ratio, in any codeword, of the largest magnitude to the (m+1)th largest.

    - `code`: the code to measure.
    - `m`: which height to compute, from 0 up.
    - `limit_s`: a limit in seconds. If the work would take much longer, `TooLargeError` is raised
      at once.

    >>> import ecc
    >>> round(height(ecc.repetition(k=2), 2), 6), height(ecc.repetition(k=2), 3)
    (1.0, inf)
    """
    return _height_and_codeword(code, m, limit_s)[0]


def gamma(code: Code, m: int, *, limit_s: float = DEFAULT_LIMIT_S) -> float:
    """Γₘ: the least Δ/δ at which τ errors are corrected and σ more detected, for m = 2τ + σ.

    - `code`: the code to measure.
    - `m`: 2τ + σ. Γₘ is 2·(m-height + 1).
    - `limit_s`: a limit in seconds, as for `height`.

    >>> import ecc
    >>> round(gamma(ecc.construction1(n=19), 2), 3)
    38.342
    """
    return 2 * (height(code, m, limit_s=limit_s) + 1)


def extremal_codeword(code: Code, m: int, *, limit_s: float = DEFAULT_LIMIT_S) -> Floats:
    """A codeword that attains the code's m-height.

    If the height is infinite, the codeword has at most m non-zero entries.

    - `code`: the code to measure.
    - `m`: which height the codeword attains.
    - `limit_s`: a limit in seconds, as for `height`.
    """
    return _height_and_codeword(code, m, limit_s)[1]


def height_profile(code: Code, *, limit_s: float = DEFAULT_LIMIT_S) -> list[float]:
    """The heights for m = 0, …, n − 1, so that `profile[m]` is the m-height.

    - `code`: the code to measure.
    - `limit_s`: a limit in seconds for each height, as for `height`.
    """
    for m in range(1, code.r + 1):
        if _Search(code, m, np.ones(code.n)).refuse_if_slow(limit_s) == math.inf:
            break
    profile = [1.0]
    while len(profile) < code.n and profile[-1] < math.inf:
        profile.append(height(code, len(profile), limit_s=math.inf))
    return profile + [math.inf] * (code.n - len(profile))


def least_guarantee(
    code: Code, m: int, delta: Floats, limit_s: float = DEFAULT_LIMIT_S
) -> tuple[float, Floats]:
    """Γₘ·δ for a δ per column, and a codeword within ±δ on all but m positions that attains it."""
    if m > code.r:
        return math.inf, code.encode(np.eye(1, code.k)[0])
    search = _Search(code, m, delta)
    search.refuse_if_slow(limit_s)
    for others in position_sets(code.n, m - 1, batch=max(1, 4096 // code.n)):
        if search.best == math.inf:
            break
        search.scan(others, np.arange(code.n))
    return 2 * search.best, search.codeword


class LargestTerms(NamedTuple):
    """Γₘ, the terms that come nearest to it, and the work that finding them took."""

    gamma: float
    #: Each row holds a term's other columns and then its target, as `ecc.terms` takes them.
    positions: Integers
    operations: float


def largest_terms(
    code: Code, m: int, share: float, most: int, at_least: float = 0.0
) -> LargestTerms:
    """The largest terms of Γₘ: at most `most`, and only those above `share` times the largest.

    `at_least` is a known lower bound on Γₘ, which saves work. An infinite Γₘ comes with no terms.
    """
    search = _Search(code, m, np.ones(code.n), share)
    search.best = at_least / 2
    positions = np.empty((0, m), np.int64)
    values = np.empty(0)
    operations = 0.0
    for others in position_sets(code.n, m - 1, batch=max(1, 2**13 // code.n)):
        operations += search.scan(others, np.arange(code.n))
        if search.best == math.inf:
            return LargestTerms(math.inf, positions[:0], operations)
        sets, targets = np.nonzero(search.values)
        positions = np.vstack([positions, np.column_stack([others[sets], targets])])
        values = np.concatenate([values, search.values[sets, targets]])
        kept = np.argsort(-values, kind="stable")[:most]
        positions = positions[kept]
        values = values[kept]
        if len(kept) == most:
            search.floor = values[-1]
    return LargestTerms(2 * search.best, positions[values > share * search.best], operations)


def _height_and_codeword(code: Code, m: int, limit_s: float) -> tuple[float, Floats]:
    if whole_number(m, "m", 0) == 0:
        return 1.0, code.encode(np.eye(1, code.k)[0])
    guarantee, codeword = least_guarantee(code, m, np.ones(code.n), limit_s)
    return guarantee / 2 - 1, codeword


class _Search:
    """The state of a search for the largest term of Γₘ·δ.

    A term is the largest δⱼ + cⱼ over the codewords within ±δ outside j and m − 1 other positions.
    """

    def __init__(self, code: Code, m: int, delta: Floats, share: float = 1 + 1e-12) -> None:
        self.code = code
        self.m = m
        self.delta = delta
        #: A term is solved fully only if it may exceed both `share` times `best`, and `floor`.
        self.share = share
        self.floor = 0.0
        #: The values of such terms in the last scan, as sets × targets. The others are 0.
        self.values: Floats = np.zeros((0, 0))
        self.best = 0.0
        self.codeword: Floats = np.zeros(code.n)

    @cached_property
    def _orthonormal(self) -> Floats:
        return np.array(np.linalg.qr(self.code.checks.T).Q.T, order="C")

    def scan(self, others: Integers, targets: Integers) -> float:
        """Try each target with each row of `others`. Returns the operations spent."""
        self.values = np.zeros((len(others), len(targets)))
        self.best, operations = _scan(
            self.code.checks,
            self._orthonormal,
            self.delta,
            others,
            targets,
            self.best,
            self.share,
            self.floor,
            self.codeword,
            self.values,
        )
        return operations

    def refuse_if_slow(self, limit_s: float) -> float:
        """Raise `TooLargeError` if a sample of the terms predicts more than `limit_s` seconds.

        Returns the largest term found so far.
        """
        code = self.code
        m = self.m
        problems = m * math.comb(code.n, m)
        allowed = limit_s * _OPERATIONS_PER_SECOND
        if problems * 20 * code.r**2 * code.n < allowed:
            return self.best
        rng = np.random.default_rng(0)
        samples = int(np.clip(2e8 / (code.r**2 * code.n), 1, 64))
        others = np.array([rng.choice(code.n, m - 1, replace=False) for _ in range(samples)])
        targets = rng.choice(code.n, min(code.n, samples), replace=False)
        self.scan(others, targets)  # Raises `best`, so the second pass prunes as the search will.
        per_problem = self.scan(others, targets) / (samples * len(targets))
        if self.best < math.inf and problems > allowed / per_problem:
            hours = 10 ** min(
                math.log10(problems) + math.log10(per_problem / _OPERATIONS_PER_SECOND / 3600), 300
            )
            raise TooLargeError(
                f"Γ_{m} of the [{code.n}, {code.k}] code takes {m}·C({code.n}, {m}) ≈ "
                f"10^{math.log10(problems):.1f} small problems, about {hours:.2g} hours. "
                f"Without them: {2 * self.best / self.delta.max():.6g} ≤ Γ_{m} ≤ "
                f"{coherence_bound(code, m):.6g}. Any decoder's guarantee is an upper bound too, "
                "and so is ecc.gamma_bound. Pass a larger limit_s to compute it anyway"
            )
        return self.best


@vector_kernel
def _distances_from_span(columns: Floats, others: Integers, rest: Floats, squares: Floats) -> None:
    """The squared distance of every column from the span of the columns `others`."""
    rows, n = columns.shape
    for row in range(rows):
        for j in range(n):
            rest[row, j] = columns[row, j]
    for other in others:
        axis = rest[:, other].copy()
        squared_length = 0.0
        squares[:] = 0.0
        for row in range(rows):
            squared_length += axis[row] ** 2
            for j in range(n):
                squares[j] += axis[row] * rest[row, j]
        for row in range(rows):
            factor = axis[row] / max(squared_length, 1e-300)
            for j in range(n):
                rest[row, j] -= factor * squares[j]
    squares[:] = 0.0
    for row in range(rows):
        for j in range(n):
            squares[j] += rest[row, j] ** 2


@kernel
def _dependency(
    tableau: Floats, basis: Integers, released: int, column: int, codeword: Floats
) -> None:
    """The codeword that writes `column` in terms of the released columns."""
    codeword[:] = 0.0
    codeword[column] = 1.0
    for row in range(released):
        codeword[basis[row]] = -tableau[row, column]


@kernel
def _scan(
    checks: Floats,
    orthonormal: Floats,
    delta: Floats,
    sets: Integers,
    targets: Integers,
    best: float,
    share: float,
    floor: float,
    codeword: Floats,
    values: Floats,
) -> tuple[float, float]:
    r, n = checks.shape
    parity = np.arange(n - r, n)
    shared = np.empty((r, n))
    shared_basis = parity.copy()
    tableau = np.empty((r, n))
    basis = parity.copy()
    squares = np.empty(n)
    point = np.empty(n)
    noise_energy = (delta * delta).sum()
    operations = 0.0
    for index, others in enumerate(sets):
        free = len(others)
        copy_into(shared, shared_basis, checks, parity)
        for released in range(free):
            if not release(shared, shared_basis, released, others[released]):
                _dependency(shared, shared_basis, released, others[released], codeword)
                return np.inf, operations + 1
        _distances_from_span(orthonormal, others, tableau, squares)
        for other in others:
            squares[other] = np.inf
        for place, target in enumerate(targets):
            operations += 4 * (free + 1) * r
            wanted = max(share * best, floor)
            # By Cauchy–Schwarz the least-squares w bounds this term by ‖δ‖₂ over the distance.
            if squares[target] == np.inf or noise_energy <= wanted**2 * squares[target]:
                continue
            copy_into(tableau, basis, shared, shared_basis)
            if not release(tableau, basis, free, target):
                _dependency(tableau, basis, free, target, codeword)
                return np.inf, operations
            cutoff = wanted - delta[target]
            value, pivots = maximise(tableau, basis, free + 1, delta, cutoff, point)
            operations += (2 * r + pivots * (r + 16)) * n
            if value >= cutoff:
                values[index, place] = value + delta[target]
            if values[index, place] > best:
                best = value + delta[target]
                for j in range(n):
                    codeword[j] = point[j]
    return best, operations
