"""A code's figures of merit, for the `crossbar-ecc code` command and `code_comparison`."""

import math
from collections.abc import Callable
from functools import partial

import ecc

DECODER_LABELS = {
    "d1_paper": "D₁, the paper's thresholds",
    "d1_tight": "D₁, tight thresholds",
    "d1_lewis": "D₁, tight thresholds, in the Lewis basis",
    "weight2": "weight-2 decoder",
    "disjunct": "disjunct decoder",
    "optimal": "pairwise or optimal decoder",
    "detection": "detection alone",
}


def adc_bits(ratio: float) -> int:
    """Return the fewest ADC bits b with 2ᵇ > `ratio`, which is a decoder's Δ/δ.

    With fewer bits, the ADC clips an outlier before it is large enough to be surely located.

    >>> adc_bits(1438.8), adc_bits(739.6)
    (11, 10)
    """
    return math.floor(math.log2(max(ratio, 1.0)) + 1e-9) + 1


def lower_bounds(n: int, r: int) -> dict[str, float]:
    """The lower bounds on Γ₁ and Γ₂ for any code of length n with r parity columns."""
    return {f"gamma{m}_lower_bound": ecc.gamma_lower_bound(n, r, m) for m in (1, 2)}


def code_figures(code: ecc.Code, limit_s: float) -> dict[str, float | None]:
    """Return a code's figures of merit by name: its size, Γ₁, Γ₂ and each decoder's Δ/δ.

    Γ₁ and Γ₂ are the least Δ/δ at which any decoder can detect, or locate, one outlier. A figure is
    None if the decoder does not fit the code, or if a Γ would take over `limit_s` seconds.
    """

    def attempt(figure: Callable[[], float]) -> float | None:
        try:
            return figure()
        except ValueError:
            return None

    def guarantee(decoder: Callable[[ecc.Code], ecc.Decoder]) -> float | None:
        return attempt(lambda: decoder(code).guarantee)

    gamma2 = attempt(lambda: ecc.gamma(code, 2, limit_s=limit_s))
    return {
        "n": code.n,
        "k": code.k,
        "r": code.r,
        "coherence": code.coherence,
        "gamma2_bound": ecc.gamma_bound(code),
        "gamma1": attempt(lambda: ecc.gamma(code, 1, limit_s=limit_s)),
        "gamma2": gamma2,
        "d1_paper": guarantee(partial(ecc.D1Decoder, thresholds="paper")),
        "d1_tight": guarantee(partial(ecc.D1Decoder, thresholds="tight")),
        "d1_lewis": guarantee(lambda given: ecc.D1Decoder(ecc.lewis_basis(given), 1.0, "tight")),
        "weight2": guarantee(ecc.Weight2Decoder),
        "disjunct": guarantee(ecc.DisjunctDecoder),
        "optimal": gamma2 if gamma2 != math.inf else None,  # Its guarantee is Γ₂ by construction.
        "detection": guarantee(ecc.DetectionDecoder),
    }
