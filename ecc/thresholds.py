"""Thresholds for D₁: the paper's, and the smallest that is safe.

Write ĥⱼ for column j of H at unit length, ρᵢⱼ = ⟨ĥᵢ, ĥⱼ⟩, and ‖v‖ = Σ δₗ|vₗ|.
docs/internals/proof.md derives both.
"""

import math
from dataclasses import dataclass

import numpy as np

from ecc.arrays import Floats, Integers, unit_columns
from ecc.code import Code
from ecc.jit import inlined, vector_kernel
from ecc.lewis import lewis_basis


@dataclass(frozen=True)
class Thresholds:
    """A safe θ, and for each column the most by which noise can lower that column's score."""

    theta: float
    score_noise: Floats


def paper_thresholds(code: Code, delta: Floats) -> Thresholds:
    """The thresholds of Theorem 2: θ = √((1 + ρ)/(1 − ρ))·nδ and Δ = θ + nδ.

    Σ δₗ‖hₗ‖₂ stands in place of nδ.
    """
    require_distinct_columns(code)
    reach = float(delta @ np.linalg.norm(code.H, axis=0))
    theta = math.sqrt((1 + code.coherence) / (1 - code.coherence)) * reach
    return Thresholds(theta, np.full(code.n, reach))


def tight_thresholds(code: Code, delta: Floats) -> Thresholds:
    """The smallest safe threshold: θ = max(L, Nᵢⱼ/(1 − |ρᵢⱼ|)).

    Here L = max ‖Hᵀĥⱼ‖ and Nᵢⱼ = ‖Hᵀ(ĥⱼ − ρᵢⱼĥᵢ)‖.
    """
    score_noise, _, contested = rivalries(code, delta)
    return Thresholds(float(max(score_noise.max(), contested.max())), score_noise)


def rivalries(code: Code, delta: Floats) -> tuple[Floats, Integers, Floats]:
    """Three arrays that say, for each column i, how far noise can mislead D₁.

    - The most by which noise can change the score of i: ‖Hᵀĥᵢ‖.
    - The rival of i: the column j that can outscore the largest outlier at i.
    - The contested score Nᵢⱼ/(1 − |ρᵢⱼ|), up to which that rival can win.
    """
    require_distinct_columns(code)
    weighted = np.ascontiguousarray(code.H * delta)
    # By Cauchy–Schwarz, no unit vector v has ‖Hᵀv‖ above this.
    reach = math.sqrt(delta.sum() * np.linalg.eigvalsh(weighted @ code.H.T)[-1])
    score_noise = np.zeros(code.n)
    rivals = np.zeros(code.n, np.int64)
    contested = np.zeros(code.n)
    scratch = np.empty((3, code.n))
    _rivalries(weighted, unit_columns(code.H), reach, score_noise, rivals, contested, *scratch)
    return score_noise, rivals, contested


def table_thresholds(H: Floats, table: Floats, delta: Floats) -> Thresholds:
    """The tight θ where the scores are ⟨s, uⱼ⟩, for any columns uⱼ of `table` near the ĥⱼ.

    ρᵢⱼ becomes ⟨uⱼ, hᵢ⟩/⟨uᵢ, hᵢ⟩, and the rest stays as it is.
    """
    weighted = H * delta
    spread = delta.sum() * weighted @ H.T
    score_noise = np.array([np.abs(column @ weighted).sum() for column in table.T])
    theta = float(score_noise.max())
    for i in range(len(delta)):
        rhos = H[:, i] @ table / (H[:, i] @ table[:, i])
        rhos[i] = 0.0
        if np.abs(rhos).max() >= 1:
            raise ValueError("two columns are too close for the table to tell them apart")
        residuals = table - np.outer(table[:, i], rhos)
        gaps = 1 - np.abs(rhos)
        # By Cauchy–Schwarz, only these columns can raise θ.
        rivals = (residuals * (spread @ residuals)).sum(axis=0) > (theta * gaps) ** 2
        theta = (np.abs(residuals[:, rivals].T @ weighted).sum(axis=1) / gaps[rivals]).max(
            initial=theta
        )
    return Thresholds(float(theta), score_noise)


def require_distinct_columns(code: Code) -> None:
    """Raise unless the columns of H are non-zero and no two of them are parallel."""
    if code.coherence > 1 - 1e-13:
        if lewis_basis(code).coherence <= 1 - 1e-13:
            raise ValueError(
                f"in the basis in which the {code.name} code's H is given, two columns are too "
                "close in direction for D₁. The same code in its Lewis basis has no such pair: "
                "take `ecc.lewis_basis(code)`, or `code.basis: lewis` in a config"
            )
        raise ValueError(
            f"the {code.name} code has a zero column or two parallel ones, so no decoder can "
            "locate an error in it. The detection decoder needs only non-zero columns"
        )


@inlined
def _project(matrix: Floats, directions: Floats, column: int, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for row in range(matrix.shape[0]):
        factor = directions[row, column]
        if factor != 0.0:
            for j in range(len(out)):
                out[j] += factor * matrix[row, j]


@vector_kernel
def _rivalries(
    weighted: Floats,
    directions: Floats,
    reach: float,
    score_noise: Floats,
    rivals: Integers,
    contested: Floats,
    cosines: Floats,
    own: Floats,
    other: Floats,
) -> None:
    """Fill in the three arrays of `rivalries`.

    `cosines`, `own` and `other` are scratch arrays, since numba is slow to compile an allocation.
    """
    n = weighted.shape[1]
    for i in range(n):
        _project(directions, directions, i, cosines)
        _project(weighted, directions, i, own)
        nearest = 1 if i == 0 else 0
        for j in range(n):
            score_noise[i] += abs(own[j])
            if j != i and abs(cosines[j]) > abs(cosines[nearest]):
                nearest = j
        # The nearest column goes first: its score rules out all but a few of the others.
        for step in range(n):
            j = nearest + step if nearest + step < n else nearest + step - n
            rho = abs(cosines[j])
            if j == i or reach**2 * (1 + rho) <= contested[i] ** 2 * (1 - rho):
                continue
            _project(weighted, directions, j, other)
            total = 0.0
            for position in range(n):
                total += abs(other[position] - cosines[j] * own[position])
            if total / (1 - rho) > contested[i]:
                contested[i], rivals[i] = total / (1 - rho), j
