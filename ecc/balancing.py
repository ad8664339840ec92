"""Keep the parity weights A′G′ small, by choosing the signs and order of H's data columns."""

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, finite_matrix
from ecc.code import Code
from ecc.jit import inlined, vector_kernel

# The search stops after this many operations at the latest. A limit on operations, unlike one on
# time, gives the same code on every run.
_MOST_OPERATIONS = 6e8
_MOST_SWEEPS = 12
# A move's change of cost is predicted from slopes and curvatures. The prediction ignores how two
# columns interact, so the curvature is damped by this factor, and further if there are few rows.
_DAMPING = 0.4
# The slopes and curvatures are computed again after this many accepted moves.
_STALE_AFTER = 8


def balance(code: Code, weights: ArrayLike) -> Code:
    """A code with the same heights whose parity weights, `weights` @ G′, are small.

    A local search flips and swaps H's data columns to lower the 8-norm of the parity weights. It
    never makes their peak larger.

    - `code`: the code to start from.
    - `weights`: the matrix to be encoded, as inputs × k. Only H is changed, never the weights.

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
        generator = code.parity_part.T.astype(np.float32, order="C")
        new_order, new_signs = _search(columns, generator, offsets)
        if np.abs(matrix @ (code.parity_part[new_order] * new_signs[:, None])).max() < peak:
            order = new_order
            signs = new_signs
    H = np.hstack([code.H[:, order] * signs + 0.0, code.H[:, code.k :]])
    balanced = Code(H, parity=range(code.k, code.n), name=code.name)
    moved = np.concatenate([np.argsort(order), np.arange(code.k, code.n)])
    balanced.permutation = moved[code.permutation]
    return balanced


def _search(columns: Floats, generator: Floats, offsets: int) -> tuple[Integers, Floats]:
    """The order and the signs that the search finds for the data columns. `generator` is G′ᵀ."""
    r, k = generator.shape
    rows = columns.shape[1]
    order = np.arange(k)
    signs = np.ones(k)
    damping = np.float32(_DAMPING * min(1.0, rows / 128))
    scratch = (np.zeros(shape, np.float32) for shape in ((r, k), (r, k), (2, rows), (2, r), (4, k)))
    _improve(generator @ columns, columns, generator, order, signs, offsets, damping, *scratch)
    return order, signs


@inlined
def _derivatives(
    parity: Floats,
    columns: Floats,
    damping: np.float32,
    powers: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """Fill in the cost's slope and curvature along each entry of G′, to screen the moves."""
    for check in range(len(parity)):
        for row in range(parity.shape[1]):
            value = parity[check, row]
            cube = value * value * value
            powers[0, row] = np.float32(8) * cube * cube * value
            powers[1, row] = np.float32(28) * damping * cube * cube
        for a in range(len(columns)):
            slope = curvature = np.float32(0.0)
            for row in range(parity.shape[1]):
                slope += powers[0, row] * columns[a, row]
                curvature += powers[1, row] * columns[a, row] * columns[a, row]
            slopes[check, a], curvatures[check, a] = slope, curvature


@inlined
def _cost(parity: Floats, columns: Floats, a: int, b: int, change: Floats) -> float:
    """The cost Σ parity⁸ after change[0] is added to row a of G′, and change[1] to row b."""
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
    damping: np.float32,
    slopes: Floats,
    curvatures: Floats,
    powers: Floats,
    change: Floats,
    predictions: Floats,
) -> None:
    """Run the local search in place. Each step pairs every column a with b = a + `offset`."""
    r, k = generator.shape
    moves = _STALE_AFTER
    step = 0
    idle = 0
    period = k // 2 + 1
    best = _cost(parity, columns, k - 1, k - 1, change)
    while step < offsets and idle <= period:
        if moves >= _STALE_AFTER:
            _derivatives(parity, columns, damping, powers, slopes, curvatures)
            moves = 0
        offset, step, idle = step % period, step + 1, idle + 1
        # Predict the change of cost if a takes b's entries, negated or not (sides 0 and 1), and if
        # b takes a's (sides 2 and 3).
        for side in range(4):
            sign = np.float32(1 if side & 1 else -1)
            for a in range(k):
                predictions[side, a] = 0
            for check in range(r):
                for start, stop, shift in ((0, k - offset, offset), (k - offset, k, offset - k)):
                    own, other = (start, start + shift) if side < 2 else (start + shift, start)
                    for i in range(stop - start):
                        at, to = np.uint64(own + i), np.uint64(start + i)
                        delta = sign * generator[check, np.uint64(other + i)] - generator[check, at]
                        predictions[side, to] += delta * (
                            slopes[check, at] + curvatures[check, at] * delta
                        )
        for a in range(k):
            b = a + offset - (k if a + offset >= k else 0)
            # An offset of 0 pairs a column with itself, which flips its sign.
            for flips in range(4 if offset else 1):
                if predictions[flips & 1, a] + (offset > 0) * predictions[2 + flips // 2, a] >= 0:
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
