"""A numerical packing of n lines in r dimensions, for a small Δ under D₁. This project's own.

Gradient descent first pushes the lines apart. It then descends on a soft maximum of Δ itself (see
`ecc.thresholds`), which gives up some coherence for less noise in the directions that matter. The
search uses only IEEE arithmetic in a fixed order, so that threads and BLAS cannot change the code.
"""

from functools import lru_cache

import numpy as np

from ecc.arrays import Floats, whole_number
from ecc.code import Code
from ecc.families.sizing import length
from ecc.jit import kernel

# Each phase gives: whether it minimises Δ (or else the coherence), log₂ of the soft maximum's
# power, the number of steps, and the step size as a fraction of the angle between neighbours.
_PHASES = (
    (False, 2, 300, 0.2),
    (False, 4, 600, 0.1),
    (True, 5, 600, 0.06),
    (True, 6, 500, 0.02),
    (True, 8, 400, 0.005),
)
_FULL_EFFORT_LENGTH = 160


def packing(n: int | None = None, *, k: int | None = None, r: int = 3, seed: int = 0) -> Code:
    """A code whose H is a packing of n lines in r dimensions, found by a search.

    The same arguments give the same code. Long codes get fewer steps, to stay within seconds.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `r`: the number of parity columns, from 2 to 64.
    - `seed`: fixes the random lines that the search starts from.
    """
    r = whole_number(r, "r", 2)
    if r > 64:
        raise ValueError(f"packing is limited to r = 64, not {r}")
    n = length("packing", n, k, r, longest=1100)
    return Code(_lines(n, r, whole_number(seed, "seed", 0)), name="packing")


@lru_cache(maxsize=64)
def _lines(n: int, r: int, seed: int) -> Floats:
    lines: Floats = np.random.default_rng(seed).standard_normal((r, n))
    effort = min(1.0, (_FULL_EFFORT_LENGTH / n) ** 2)
    for on_guarantee, squarings, steps, stride in _PHASES:
        lines = _descend(lines, on_guarantee, squarings, max(40, int(steps * effort)), stride)
    return lines


@kernel
def _power(base: float, squarings: int) -> float:
    for _ in range(squarings):
        base = base * base if base > 1e-100 else 0.0
    return base


@kernel
def _normalise(lines: Floats, cosines: Floats) -> float:
    """Scale the lines to unit length, fill in their cosines, and return the coherence."""
    r, n = lines.shape
    for j in range(n):
        squared = 0.0
        for axis in range(r):
            squared += lines[axis, j] ** 2
        for axis in range(r):
            lines[axis, j] /= np.sqrt(squared)
    cosines[:] = 0.0
    coherence = 0.0
    for i in range(n):
        for axis in range(r):
            factor = lines[axis, i]
            for j in range(n):
                cosines[i, j] += factor * lines[axis, j]
        for j in range(i):
            coherence = max(coherence, abs(cosines[i, j]))
    return coherence


@kernel
def _crowding_slopes(cosines: Floats, coherence: float, squarings: int, slopes: Floats) -> None:
    """Fill `slopes` with the gradient, in the cosines, of a soft maximum of 1/sin(angle)."""
    for i in range(len(cosines)):
        for j in range(i):
            squared_sine = 1 - cosines[i, j] ** 2
            weight = _power((1 - coherence**2) / squared_sine, squarings - 1)
            slopes[i, j] = weight * cosines[i, j] * (1 - coherence**2) / squared_sine


@kernel
def _guarantee_slopes(cosines: Floats, coherence: float, squarings: int, slopes: Floats) -> float:
    """Add to `slopes` the gradient, in the cosines, of a soft Δ = θ + L (see `ecc.thresholds`).

    Returns Δ, taken over the pairs of lines that are close.
    """
    n = len(cosines)
    # Pairs this much further apart than the closest have no weight in the soft maximum.
    share = (0.85 - 4.0 / (1 << squarings)) ** 2 * (1 + coherence) / (1 - coherence)
    near = (share - 1) / (share + 1)
    pairs = [(i, j) for i in range(n) for j in range(n) if i != j and abs(cosines[i, j]) >= near]
    contested = np.zeros(len(pairs))
    for index, (i, j) in enumerate(pairs):
        total = 0.0
        for other in range(n):
            total += abs(cosines[j, other] - cosines[i, j] * cosines[i, other])
        contested[index] = total / (1 - abs(cosines[i, j]))
    theta, weights = _soft_maximum(contested, squarings)
    for index, (i, j) in enumerate(pairs):
        if weights[index] < 1e-3 / len(pairs):
            continue
        rho = cosines[i, j]
        weight, by_rho = weights[index] / (1 - abs(rho)), contested[index] * np.sign(rho)
        for other in range(n):
            sign = np.copysign(1.0, cosines[j, other] - rho * cosines[i, other])
            slopes[j, other] += weight * sign
            slopes[i, other] -= weight * sign * rho
            by_rho -= sign * cosines[i, other]
        slopes[i, j] += weight * by_rho

    score_noise = np.zeros(n)
    for i in range(n):
        for j in range(n):
            score_noise[j] += abs(cosines[i, j])
    reach, weights = _soft_maximum(score_noise, squarings)
    for i in range(n):
        for j in range(n):
            slopes[i, j] += np.copysign(weights[i], cosines[i, j])
    return theta + reach


@kernel
def _soft_maximum(values: Floats, squarings: int) -> tuple[float, Floats]:
    """The largest value, and weights that sum to 1 and favour the values near it."""
    largest = 0.0
    total = 0.0
    for value in values:
        largest = max(largest, value)
    weights = np.empty(len(values))
    for index in range(len(values)):
        weights[index] = _power(values[index] / largest, squarings)
        total += weights[index]
    for index in range(len(values)):
        weights[index] /= total
    return largest, weights


@kernel
def _descend(
    start: Floats, on_guarantee: bool, squarings: int, steps: int, stride: float
) -> Floats:
    """The best lines that Adam visits. Each line has its own step size, which decays to zero."""
    r, n = start.shape
    lines = start.copy()
    best = start.copy()
    least = np.inf
    cosines = np.empty((n, n))
    slopes = np.empty((n, n))
    momentum = np.zeros((r, n))
    energy = np.zeros(n)
    gradient = np.empty((r, n))
    for step in range(steps):
        coherence = _normalise(lines, cosines)
        slopes[:] = 0.0
        if on_guarantee:
            value = _guarantee_slopes(cosines, coherence, squarings, slopes)
        else:
            _crowding_slopes(cosines, coherence, squarings, slopes)
            value = coherence
        if value < least:
            best, least = lines.copy(), value
        for i in range(n):
            for j in range(i + 1):
                slopes[i, j] = slopes[j, i] = slopes[i, j] + slopes[j, i]
        gradient[:] = 0.0
        for i in range(n):
            for axis in range(r):
                factor = lines[axis, i]
                for j in range(n):
                    gradient[axis, j] += factor * slopes[i, j]
        size = stride * np.sqrt(1 - coherence**2) * (1 - step / steps)
        for j in range(n):
            outward, squared = 0.0, 0.0
            for axis in range(r):
                outward += gradient[axis, j] * lines[axis, j]
            for axis in range(r):
                tangent = gradient[axis, j] - outward * lines[axis, j]
                momentum[axis, j] = 0.9 * momentum[axis, j] + 0.1 * tangent
                squared += tangent * tangent
            energy[j] = 0.95 * energy[j] + 0.05 * squared
            for axis in range(r):
                lines[axis, j] -= size * momentum[axis, j] / np.sqrt(energy[j] + 1e-200)
    return best
