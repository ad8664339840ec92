"""The Lewis basis of a code's parity checks, in which D₁ does about as well as the code allows.

H and M·H give the same code for any invertible M, but D₁'s scores depend on M. Source: Lewis,
"Finite dimensional subspaces of Lp" (Studia Mathematica, 1978). The original was not read.
"""

import numpy as np

from ecc.arrays import Floats, unit_columns
from ecc.code import Code

# Each iteration at least halves the distance to the Lewis basis.
_MOST_STEPS = 100
_TOLERANCE = 1e-12


def lewis_basis(code: Code) -> Code:
    """The same `code` with another H, for which Σ hₗhₗᵀ/‖hₗ‖₂ is a multiple of the identity.

    The columns of that H are spread evenly over all directions, which is what D₁ needs. They keep
    their order, and their mean length is 1. The codewords and the heights stay as they are.

    >>> import ecc
    >>> code = ecc.checksum(n=33)
    >>> [round(ecc.D1Decoder(c, thresholds="tight").guarantee) for c in (code, lewis_basis(code))]
    [24203, 2179]
    """
    if not isinstance(code, Code):
        raise TypeError(
            f"lewis_basis takes a Code, such as ecc.Code(H), not a {type(code).__name__}"
        )
    H = code.checks
    for _ in range(_MOST_STEPS):
        eigenvalues, eigenvectors = np.linalg.eigh(_frame_operator(H))
        if eigenvalues[-1] < (1 + _TOLERANCE) * eigenvalues[0]:
            break
        H = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.T @ H
    H = H / np.linalg.norm(H, axis=0).mean()
    rebased = Code(H, parity=range(code.k, code.n), name=code.name)
    rebased.permutation = code.permutation
    return rebased


def anisotropy(code: Code) -> float:
    """The condition number of Σ hₗhₗᵀ/‖hₗ‖₂, which is 1 if H is in the Lewis basis."""
    eigenvalues = np.linalg.eigvalsh(_frame_operator(code.H))[-code.r :]
    return float(eigenvalues[-1] / eigenvalues[0]) if eigenvalues[0] > 0 else np.inf


def _frame_operator(H: Floats) -> Floats:
    return unit_columns(H) @ H.T
