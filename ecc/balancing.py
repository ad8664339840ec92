"""Keep the parity weights A′G′ small, by the signs and the order of H's data columns."""

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, finite_matrix
from ecc.code import Code
from ecc.jit import inlined, vector_kernel

# The search stops after this many operations at the latest. A count, unlike a clock, gives the
# same code on every run.
_MOST_OPERATIONS = 6e8
_MOST_SWEEPS = 12
# A forecast leaves out how two columns act together, so it counts only this share of the curvature,
# and less where there are few rows to average that out.
_TRUST = 0.4
_STALE_AFTER = 8


def balance(code: Code, weights: ArrayLike) -> Code:
    """A code with the same heights whose parity weights, `weights` @ G′, are small.

    `weights` is inputs × k and stays as it is: only H changes. A local search flips and swaps H's
    data columns to lower the 8-norm of the parity weights, and never makes their peak larger.

    >>> import ecc
    >>> code, weights = ecc.construction1(k=16), np.ones((4, 16))
    >>> for each in (code, balance(code, weights)):
    ...     print(np.abs(weights @ each.parity_part).max().round(1))
    7.5
    1.2
    """
    matrix = finite_matrix(weights, "weights")
    if matrix.shape[1] != code.k:
        raise ValueError(f"weights must have k = {code.k} columns, not {matrix.shape[1]}")
    peak = np.abs(matrix @ code.parity_part).max()
    order: Integers = np.arange(code.k)
    signs: Floats = np.ones(code.k)
    if peak > 0:
        # Scaled so that eighth powers neither overflow nor vanish in float32.
        scale = max(peak, np.abs(matrix).max())
        columns = np.ascontiguousarray(matrix.T / scale, dtype=np.float32)
        swaps_per_sweep = code.k * (code.k // 2)
        affordable = _MOST_OPERATIONS / (4 * code.r * len(matrix))
        offsets = int(min(_MOST_SWEEPS * swaps_per_sweep, affordable) // code.k) + 1
        found = _search(columns, code.parity_part.T.astype(np.float32, order="C"), offsets)
        if np.abs(matrix @ (code.parity_part[found[0]] * found[1][:, None])).max() < peak:
            order, signs = found
    H = np.hstack([code.H[:, order] * signs + 0.0, code.H[:, code.k :]])
    balanced = Code(H, parity=range(code.k, code.n), name=code.name)
    moved = np.concatenate([np.argsort(order), np.arange(code.k, code.n)])
    balanced.permutation = moved[code.permutation]
    return balanced


def _search(columns: Floats, generator: Floats, offsets: int) -> tuple[Integers, Floats]:
    """The order and the signs that the search finds for the data columns. `generator` is G′ᵀ."""
    (r, k), rows = generator.shape, columns.shape[1]
    order, signs = np.arange(k), np.ones(k)
    trust = np.float32(_TRUST * min(1.0, rows / 128))
    room = (np.zeros(shape, np.float32) for shape in ((r, k), (r, k), (2, rows), (2, r), (4, k)))
    _improve(generator @ columns, columns, generator, order, signs, offsets, trust, *room)
    return order, signs


@inlined
def _derive(
    parity: Floats,
    columns: Floats,
    trust: np.float32,
    powers: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """The cost's slope and curvature along each entry of G′, which tell the moves worth trying."""
    for check in range(len(parity)):
        for row in range(parity.shape[1]):
            value = parity[check, row]
            cube = value * value * value
            powers[0, row] = np.float32(8) * cube * cube * value
            powers[1, row] = np.float32(28) * trust * cube * cube
        for a in range(len(columns)):
            slope = curvature = np.float32(0.0)
            for row in range(parity.shape[1]):
                slope += powers[0, row] * columns[a, row]
                curvature += powers[1, row] * columns[a, row] * columns[a, row]
            slopes[check, a], curvatures[check, a] = slope, curvature


@inlined
def _cost(parity: Floats, columns: Floats, a: int, b: int, change: Floats) -> float:
    """Σ parity⁸ once G′ gains change[0] in row a and change[1] in row b."""
    total = np.float32(0.0)
    for check in range(parity.shape[0]):
        by_a, by_b = change[0, check], change[1, check]
        for row in range(parity.shape[1]):
            value = parity[check, row] + by_a * columns[a, row] + by_b * columns[b, row]
            value *= value
            value *= value
            total += value * value
    return float(total)


@vector_kernel
def _improve(
    parity: Floats,
    columns: Floats,
    generator: Floats,
    order: Integers,
    signs: Floats,
    offsets: int,
    trust: np.float32,
    slopes: Floats,
    curvatures: Floats,
    powers: Floats,
    change: Floats,
    forecasts: Floats,
) -> None:
    """Each step pairs every column with the one that is `offset` further on."""
    (r, k), moves, step, idle = generator.shape, _STALE_AFTER, 0, 0
    period, best = k // 2 + 1, _cost(parity, columns, k - 1, k - 1, change)
    while step < offsets and idle <= period:
        if moves >= _STALE_AFTER:
            _derive(parity, columns, trust, powers, slopes, curvatures)
            moves = 0
        offset, step, idle = step % period, step + 1, idle + 1
        # What a gains by taking b's entries negated or as they are, and then b by taking a's.
        for side in range(4):
            sign = np.float32(1 if side & 1 else -1)
            for a in range(k):
                forecasts[side, a] = 0
            for check in range(r):
                for start, stop, shift in ((0, k - offset, offset), (k - offset, k, offset - k)):
                    own, other = (start, start + shift) if side < 2 else (start + shift, start)
                    for i in range(stop - start):
                        at, to = np.uint64(own + i), np.uint64(start + i)
                        delta = sign * generator[check, np.uint64(other + i)] - generator[check, at]
                        forecasts[side, to] += delta * (
                            slopes[check, at] + curvatures[check, at] * delta
                        )
        for a in range(k):
            b = a + offset - (k if a + offset >= k else 0)
            # An offset of 0 pairs a column with itself, which flips its sign.
            for flips in range(4 if offset else 1):
                if forecasts[flips & 1, a] + (offset > 0) * forecasts[2 + flips // 2, a] >= 0:
                    continue
                sign_a, sign_b = (1.0 if flips & 1 else -1.0), (1.0 if flips & 2 else -1.0)
                for check in range(r):
                    change[0, check] = sign_a * generator[check, b] - generator[check, a]
                    change[1, check] = (sign_b * generator[check, a] - generator[check, b]) * (
                        a != b
                    )
                cost = _cost(parity, columns, a, b, change)
                if cost < best * (1 - 1e-4):
                    for check in range(r):
                        by_a, by_b = change[0, check], change[1, check]
                        generator[check, a] += by_a
                        generator[check, b] += by_b
                        for row in range(parity.shape[1]):
                            parity[check, row] += by_a * columns[a, row] + by_b * columns[b, row]
                    order[a], order[b] = order[b], order[a]
                    signs[a], signs[b] = sign_a * signs[b], sign_b * signs[a]
                    best, idle, moves = cost, 0, moves + 1
