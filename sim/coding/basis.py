"""Recommend the Lewis basis for a user's H, where a trial shows that D₁ does better in it."""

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
    """Whether D₁'s Δ is clearly lower in the Lewis basis. None stands for no guarantee."""
    return lewis is not None and (given is None or lewis <= _WORTHWHILE * given)


def offer_lewis_basis(decoder: ecc.Decoder, thresholds: str) -> None:
    """Try this D₁ in the Lewis basis of a user's code, with the same δ, and warn if that helps."""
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
