"""Recommend rewriting a user's parity-check matrix in its Lewis basis, if decoder D₁ gains.

The Lewis basis combines the matrix's rows so that its columns point in all directions alike.
"""

from functools import lru_cache

import ecc
from ecc.families import SHIPPED_FAMILIES
from ecc.lewis import anisotropy
from sim.advice import Advice, suggest
from sim.errors import advise

HOW_TO_TAKE_IT = suggest(
    "Set {} in a config, or call ecc.lewis_basis in Python.", {"code.basis": "lewis"}
)
# The basis is offered if it lowers Δ to this share, or less.
_WORTHWHILE = 0.9
_GAINS = (1.1, 1.5, 2, 3, 5, 10, 20, 50, 100, 1000)
# An H whose anisotropy is below this is too close to that basis for a trial to be worth its time.
_NEARLY_ISOTROPIC = 1.05

in_lewis_basis = lru_cache(maxsize=64)(ecc.lewis_basis)


def lewis_helps(given: float | None, lewis: float | None) -> bool:
    """Whether the decoder's guarantee Δ is clearly lower in the Lewis basis than in the given one.

    `given` and `lewis` are the two values of Δ. None means that there is no guarantee.
    """
    return lewis is not None and (given is None or lewis <= _WORTHWHILE * given)


def offer_lewis_basis(decoder: ecc.Decoder, thresholds: str) -> None:
    """Warn if this D₁ decoder would locate smaller errors with its H in the Lewis basis.

    Only a user's own code is tried, with the same noise bound δ.
    """
    code = decoder.code
    if code.name in SHIPPED_FAMILIES or anisotropy(code) < _NEARLY_ISOTROPIC:
        return
    rebased = ecc.D1Decoder(in_lewis_basis(code), decoder.delta, thresholds)
    if lewis_helps(decoder.guarantee, rebased.guarantee):
        # Each chip has its own δ. A rounded gain keeps their warnings alike, so that they merge.
        gain = decoder.guarantee / rebased.guarantee
        factor = max(step for step in _GAINS if step <= gain)
        problem = (
            "The decoder D₁ depends on how the rows of H are combined. On the same code in its "
            f"Lewis basis, its Δ is lower by a factor of {factor:g} or more."
        )
        advise(Advice(problem, HOW_TO_TAKE_IT))
