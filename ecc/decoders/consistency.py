"""The test of whether outliers in given columns, and noise, can explain a word's syndrome.

The syndrome is whitened, and its components along those columns of H are removed. What is left is
the **residual**. Under Gaussian noise its squared length is χ²-distributed, with one degree of
freedom for each check that is left. Under bounded noise, a linear program decides exactly whether
noise within δ can give it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from ecc.arrays import Floats, Integers
from ecc.code import Code
from ecc.decoders.syndromes import in_groups, padded
from ecc.jit import inlined, kernel, vector_kernel
from ecc.simplex import can_explain

Mask = NDArray[np.bool_]

# A bound on a residual's rounding error, relative to the syndrome's length.
_ROUNDING = 2.0**-48
# A column depends on others if less than this share of its length lies outside their span.
_DEPENDENT = 1e-9


class GaussianNoise(NamedTuple):
    """The noise that statistical thresholds assume."""

    #: The r×r covariance of `words @ code.checks.T`.
    covariance: Floats
    #: The share of the words that noise alone may carry beyond a threshold.
    false_alarm: float


class ConsistencyTest:
    """Finds the columns that can explain a word, under bounded or Gaussian noise.

    `delta` is the bound on each column's noise. If `gaussian` is given, it takes its place.
    """

    def __init__(self, code: Code, delta: Floats, gaussian: GaussianNoise | None) -> None:
        self.code = code
        self.is_exact = gaussian is None
        #: The whitened parity checks, r × n.
        self.H: Floats
        #: A whitened syndrome shorter than this can be noise alone, if the noise is bounded.
        self.inner_radius = 0.0
        if gaussian is None:
            orthonormal = np.linalg.qr((code.checks * delta).T).Q
            self.H = np.ascontiguousarray(orthonormal.T / delta)
            self.inner_radius = 1 / float(np.linalg.norm(orthonormal, axis=1).max())
            self._radii = np.full(code.r + 1, math.sqrt(code.n))
        else:
            whitened = np.linalg.solve(np.linalg.cholesky(gaussian.covariance), code.checks)
            self.H = np.ascontiguousarray(whitened)
            # With no check left the residual is rounding alone, which any positive radius admits.
            freedom = np.arange(code.r + 1).clip(min=1)
            self._radii = np.sqrt(chdtri(freedom, gaussian.false_alarm))
        self.padded_H = padded(self.H)
        unwhitener = np.ascontiguousarray(np.linalg.inv(self.H[:, code.k :]))
        self._bounds = self.H * delta, unwhitener, code.checks, delta

    def beyond_noise(self, words: Floats, margin: float) -> Mask:
        """For each word, whether noise within δ·(1 + `margin`) cannot explain it."""
        beyond = np.empty(len(words), np.bool_)
        for group, syndromes in in_groups(words, self.padded_H):
            _beyond_noise(syndromes, self.inner_radius, 1 + margin, *self._bounds, beyond[group])
        return beyond

    def candidates(self, words: Floats, erased: Mask, margin: float) -> Mask:
        """For words that raised an alarm or have erasures, the columns that can hold an outlier.

        These are the `erased` columns, and each column that explains what they leave unexplained.
        A word with no explanation has none.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            syndromes = np.where(erased, 0.0, words) @ self.H.T
        found = np.zeros(erased.shape, np.bool_)
        limits = self._radii, 1 + margin, self.is_exact
        _find_candidates(syndromes, erased, self.H, *limits, *self._bounds, found)
        return found


@inlined
def _length(vector: Floats) -> float:
    squares = 0.0
    for entry in vector:
        squares += entry * entry
    return math.sqrt(squares)


@vector_kernel
def _is_bounded_noise(
    residual: Floats,
    widening: float,
    free: Integers,
    orthonormal: Floats,
    unwhitener: Floats,
    checks: Floats,
    delta: Floats,
) -> bool:
    """Whether noise within δ·`widening`, and any errors in the columns `free`, give `residual`."""
    noise = np.zeros(len(delta))  # The least-squares noise, in units of δ.
    for row in range(len(residual)):
        for j in range(len(noise)):
            noise[j] += orthonormal[row, j] * residual[row]
    too_large = 0
    total = 0.0
    for j in range(len(noise)):
        too_large += abs(noise[j]) > widening
        total += abs(noise[j])
    if too_large == 0:
        return True
    # No noise within δ reaches further than `total` in the residual's own direction.
    if _length(residual) ** 2 > total * widening:
        return False
    syndrome = np.zeros(len(residual))
    for row in range(len(residual)):
        for other in range(len(residual)):
            syndrome[row] += unwhitener[row, other] * residual[other] / widening
    return can_explain(checks, delta, syndrome, free)


@kernel
def _beyond_noise(
    syndromes: Floats,
    inner_radius: float,
    widening: float,
    orthonormal: Floats,
    unwhitener: Floats,
    checks: Floats,
    delta: Floats,
    beyond: Mask,
) -> None:
    r = len(checks)
    free = np.empty(0, np.int64)
    for word in range(len(beyond)):
        squares = 0.0
        for row in range(r):
            squares += syndromes[word, row] ** 2
        beyond[word] = not squares < inner_radius**2  # NaN is beyond.
        if beyond[word] and squares <= len(delta) * widening**2:
            beyond[word] = not _is_bounded_noise(
                syndromes[word, :r], widening, free, orthonormal, unwhitener, checks, delta
            )


@vector_kernel
def _remove_component(vectors: Floats, column: int) -> None:
    """Remove from each column of `vectors` its component along the one at `column`."""
    direction = vectors[:, column] / _length(vectors[:, column])
    for j in range(vectors.shape[1]):
        along = 0.0
        for row in range(len(direction)):
            along += direction[row] * vectors[row, j]
        for row in range(len(direction)):
            vectors[row, j] -= along * direction[row]


@vector_kernel
def _residual_squares(vectors: Floats, norms: Floats, sizes: Floats, squares: Floats) -> None:
    """Fit the last column of `vectors` by each other column alone, by least squares.

    `norms` gets the columns' squared lengths, `sizes` the fitted outliers, and `squares` the
    residuals' squared lengths. ‖s‖² − ξ² would lose the noise beside a large outlier.
    """
    r, n = len(vectors), len(sizes)
    for j in range(n):
        norms[j] = sizes[j] = squares[j] = 0.0
    for row in range(r):
        entry = vectors[row, n]
        for j in range(n):
            norms[j] += vectors[row, j] ** 2
            sizes[j] += vectors[row, j] * entry
    for j in range(n):
        sizes[j] /= norms[j]
    for row in range(r):
        entry = vectors[row, n]
        for j in range(n):
            squares[j] += (entry - sizes[j] * vectors[row, j]) ** 2


@kernel
def _find_candidates(
    syndromes: Floats,
    erased: Mask,
    H: Floats,
    radii: Floats,
    least_widening: float,
    is_exact: bool,
    orthonormal: Floats,
    unwhitener: Floats,
    checks: Floats,
    delta: Floats,
    found: Mask,
) -> None:
    """Fill in `found`. `radii[d]` is the longest residual that noise gives with d checks left."""
    r, n = H.shape
    vectors = np.empty((r, n + 1))  # H, and the syndrome beside it.
    free = np.empty(r + 1, np.int64)
    residual = np.empty(r)
    norms = np.empty(n)
    sizes = np.empty(n)
    squares = np.empty(n)
    shortest = np.empty(n)
    for j in range(n):
        shortest[j] = _DEPENDENT * _length(H[:, j])
    for word in range(len(syndromes)):
        widening = least_widening + _ROUNDING * _length(syndromes[word])
        is_usable = widening < np.inf
        for row in range(r):
            vectors[row, n] = syndromes[word, row]
            for j in range(n):
                vectors[row, j] = H[row, j]
        erasures = 0
        for j in range(n):
            if erased[word, j] and is_usable:
                is_usable = erasures < r and _length(vectors[:, j]) > shortest[j]
                if is_usable:
                    _remove_component(vectors, j)
                    free[erasures] = j
                    erasures += 1
        if not is_usable:
            continue

        checks_left = r - erasures
        is_explained = False
        if erasures:
            for row in range(r):
                residual[row] = vectors[row, n]
            is_explained = _length(residual) <= radii[checks_left] * widening
            if is_explained and is_exact:
                is_explained = _is_bounded_noise(
                    residual, widening, free[:erasures], orthonormal, unwhitener, checks, delta
                )
        # A further outlier takes two checks to locate. With one left, it is only detected.
        if not is_explained and (checks_left >= 2 or not erasures):
            _residual_squares(vectors, norms, sizes, squares)
            limit = (radii[checks_left - 1] * widening) ** 2
            for j in range(n):
                fits = squares[j] <= limit and norms[j] > shortest[j] ** 2
                if fits and is_exact:
                    for row in range(r):
                        residual[row] = vectors[row, n] - sizes[j] * vectors[row, j]
                    free[erasures] = j
                    columns = free[: erasures + 1]
                    fits = _is_bounded_noise(
                        residual, widening, columns, orthonormal, unwhitener, checks, delta
                    )
                found[word, j] = fits
                is_explained |= fits
        for slot in range(erasures):
            found[word, free[slot]] = is_explained
