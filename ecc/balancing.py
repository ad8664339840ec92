"""Keep the parity weights A′G′ small, by the signs and the order of H's data columns."""

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, finite_matrix
from ecc.code import Code
from ecc.jit import vector_kernel

# The search stops after this many operations at the latest. A count, unlike a clock, gives the
# same code on every run.
_MOST_OPERATIONS = 4e8
_MOST_SWEEPS = 12


def balance(code: Code, weights: ArrayLike) -> Code:
    """A code with the same heights whose parity weights, `weights` @ G′, are small.

    `weights` is inputs × k and stays as it is: only H changes. A local search flips and swaps H's
    data columns to lower the 8-norm of the parity weights, and never makes their peak larger.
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
        found = _search(columns, code.parity_part.astype(np.float32), offsets)
        if np.abs(matrix @ (code.parity_part[found[0]] * found[1][:, None])).max() < peak:
            order, signs = found
    H = np.hstack([code.H[:, order] * signs + 0.0, code.H[:, code.k :]])
    balanced = Code(H, parity=range(code.k, code.n), name=code.name)
    moved = np.concatenate([np.argsort(order), np.arange(code.k, code.n)])
    balanced.permutation = moved[code.permutation]
    return balanced


@vector_kernel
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
def _add(parity: Floats, columns: Floats, generator: Floats, a: int, change: Floats) -> None:
    for check in range(parity.shape[0]):
        generator[a, check] += change[check]
        for row in range(parity.shape[1]):
            parity[check, row] += change[check] * columns[a, row]


@vector_kernel
def _search(columns: Floats, start: Floats, offsets: int) -> tuple[Integers, Floats]:
    k, r = start.shape
    order, signs = np.arange(k), np.ones(k)
    generator = np.zeros((k, r), np.float32)
    parity = np.zeros((r, columns.shape[1]), np.float32)
    change = np.zeros((2, r), np.float32)
    for a in range(k):
        _add(parity, columns, generator, a, start[a])
    best = _cost(parity, columns, 0, 0, change)
    period, idle = k // 2 + 1, 0
    for step in range(offsets):
        idle += 1
        # An offset of 0 pairs a column with itself, which flips its sign.
        for a in range(k):
            b = (a + step % period) % k
            for flips in range(4 if a != b else 1):
                sign_a, sign_b = (1.0 if flips & 1 else -1.0), (1.0 if flips & 2 else -1.0)
                for check in range(r):
                    change[0, check] = sign_a * generator[b, check] - generator[a, check]
                    change[1, check] = sign_b * generator[a, check] - generator[b, check]
                    if a == b:
                        change[1, check] = 0.0
                cost = _cost(parity, columns, a, b, change)
                if cost < best * (1 - 1e-4):
                    _add(parity, columns, generator, a, change[0])
                    _add(parity, columns, generator, b, change[1])
                    order[a], order[b] = order[b], order[a]
                    signs[a], signs[b] = sign_a * signs[b], sign_b * signs[a]
                    best, idle = cost, 0
        if idle > period:
            break
    return order, signs
