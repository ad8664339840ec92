"""The optimal decoder, which reaches the least possible Δ/δ, namely Γ, for any code."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, whole_number
from ecc.bounds import TooLargeError, position_sets
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.heights import least_guarantee
from ecc.jit import kernel, vector_kernel
from ecc.simplex import can_explain

_MOST_SETS = 1_000_000


class OptimalDecoder(Decoder):
    """The decoder that corrects τ errors and detects σ more with the least possible Δ, Γ₂τ₊σ·δ.

    A set of τ positions is consistent if errors there, and noise within δ, explain the syndrome.
    The decoder names the positions that all consistent sets share, and flags the word if there is
    no such set. Least squares settles most sets. For τ = 1 the rest take a formula at r = 2 and one
    weighted median at r = 3; see `ecc.simplex`.

    - `code`: any code whose Γ₂τ₊σ is finite.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    - `corrects`: τ, how many outliers to locate.
    - `detects`: σ, how many more outliers to detect.

    >>> import ecc
    >>> round(OptimalDecoder(ecc.construction1(n=129)).guarantee, 2)
    679.81
    """

    def __init__(
        self, code: Code, delta: ArrayLike = 1.0, *, corrects: int = 1, detects: int = 0
    ) -> None:
        super().__init__(code, delta)
        self.corrects = whole_number(corrects, "corrects", 0)
        self.detects = whole_number(detects, "detects", 0)
        m = 2 * corrects + detects
        if m == 0:
            raise ValueError("a decoder must correct or detect at least one error")
        if (sets := math.comb(code.n, corrects)) > _MOST_SETS:
            raise TooLargeError(
                f"correcting {corrects} errors would try {sets:,} sets for each word. "
                "The disjunct code's decoder needs no such search"
            )
        self.guarantee = least_guarantee(code, m, self.delta)[0]
        if self.guarantee == math.inf:
            raise ValueError(
                f"Γ_{m} of the {code.name} [{code.n}, {code.k}] code is infinite: no decoder can "
                f"correct {corrects} and detect {detects} more errors in it"
            )
        self._sets = next(position_sets(code.n, corrects, batch=sets))
        # In these coordinates the noise's part of the syndrome is no longer than √n.
        orthonormal, triangle = np.linalg.qr((code.checks * self.delta).T)
        self._whitener = np.ascontiguousarray(np.linalg.inv(triangle.T))
        self._columns = np.array(orthonormal, order="C")
        spans = self._columns[self._sets]
        self._inverse_grams = np.linalg.inv(spans @ spans.transpose(0, 2, 1))

    @property
    def operations(self) -> int:
        """The operations for the syndrome, and for one pass over the r×n checks for each set."""
        return (1 + len(self._sets)) * self.code.r * self.code.n

    def _decode(self, words: Floats) -> Integers:
        named = np.full((len(words), max(self.corrects, 1)), CLEAN)
        with np.errstate(invalid="ignore", over="ignore"):
            syndromes = words @ self.code.checks.T
        _decode(
            syndromes,
            self.code.checks,
            self.delta * (1 + rounding_margin(words.dtype)),
            self._whitener,
            self._columns,
            self._sets,
            self._inverse_grams,
            named,
        )
        return named


@vector_kernel
def _apply(matrix: Floats, vector: Floats, out: Floats) -> float:
    """Set out = matrix @ vector, and return the largest magnitude in `out`."""
    peak = 0.0
    for row in range(len(out)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[row, j] * vector[j]
        out[row] = total
        peak = max(peak, abs(total))
    return peak


@kernel
def _count_shared(named: Integers, count: int, positions: Integers, keep: bool) -> int:
    """Count the first `count` named columns that are in `positions`. `keep` drops the others."""
    shared = 0
    for slot in range(count):
        name = named[slot]
        if keep:
            named[slot] = CLEAN
        for position in positions:
            if position == name:
                if keep:
                    named[shared] = name
                shared += 1
    return shared


@kernel
def _decode(
    syndromes: Floats,
    checks: Floats,
    delta: Floats,
    whitener: Floats,
    columns: Floats,
    sets: Integers,
    inverse_grams: Floats,
    named: Integers,
) -> None:
    r, n = checks.shape
    tau = sets.shape[1]
    white = np.empty(r)
    rest = np.empty(r)
    scores = np.empty(n)
    noise = np.empty(n)
    sizes = np.empty(tau)
    for word in range(len(syndromes)):
        _apply(whitener, syndromes[word], white)
        energy = 0.0
        for row in range(r):
            energy += white[row] ** 2
        if not energy < np.inf:
            named[word, 0] = FLAGGED
            continue
        # `scores` is also the least-squares noise, in units of δ, that would explain the word with
        # no outlier.
        if _apply(columns, white, scores) <= 1.0:
            continue
        common = -1
        for index in range(len(sets)):
            explained = 0.0
            for a in range(tau):
                sizes[a] = 0.0
                for b in range(tau):
                    sizes[a] += inverse_grams[index, a, b] * scores[sets[index, b]]
                explained += sizes[a] * scores[sets[index, a]]
            if energy - explained > 1.001 * n + 1e-6 * energy:
                continue
            positions = sets[index]
            if common > 0 and _count_shared(named[word], common, positions, False) == common:
                continue
            for row in range(r):
                rest[row] = white[row]
                for a in range(tau):
                    rest[row] -= sizes[a] * columns[positions[a], row]
            if _apply(columns, rest, noise) > 1.0 and not can_explain(
                checks, delta, syndromes[word], positions
            ):
                continue
            if common < 0:
                common = tau
                for a in range(tau):
                    named[word, a] = positions[a]
            else:
                common = _count_shared(named[word], common, positions, True)
            if common == 0:
                break
        if common < 0:
            named[word, 0] = FLAGGED
