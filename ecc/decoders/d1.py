"""The decoder D₁ of Song and Cai (arXiv:2603.07117), for one outlier."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import per_column
from ecc.code import Code
from ecc.decoders.scores import ScoreDecoder
from ecc.thresholds import paper_thresholds, tight_thresholds

_THRESHOLDS = {"paper": paper_thresholds, "tight": tight_thresholds}


class D1Decoder(ScoreDecoder):
    """The decoder D₁: it names the column with the largest score |ξⱼ| if that exceeds θ.

    Otherwise the word is clean. The guarantee Δ depends on how the rows of H are combined, so for
    an H of your own, try `ecc.lewis_basis(code)`.

    - `code`: the code to decode. No two columns of its H may be parallel.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    - `thresholds`: "paper" for the θ of Theorem 2, or "tight" for the smallest θ that is safe.
    - `theta`: sets θ by hand. Below the tight θ, nothing is proven.
    - `ratio`: sets θ by hand through Δ = ratio·δ, where δ is the largest over the data columns. θ
      then lies as far below Δ as under `thresholds`, but never below 0.

    >>> import ecc
    >>> code = ecc.construction1(n=129)
    >>> decoder = D1Decoder(code, delta=1.0, thresholds="tight")
    >>> round(decoder.guarantee, 1)
    739.6
    >>> word = code.encode(np.arange(126.0))
    >>> word[40] += 740
    >>> decoder.locate(word)
    40
    """

    def __init__(
        self,
        code: Code,
        delta: ArrayLike = 1.0,
        thresholds: str = "paper",
        *,
        theta: float | None = None,
        ratio: float | None = None,
    ) -> None:
        if thresholds not in _THRESHOLDS:
            raise ValueError(
                f'thresholds must be "paper" or "tight", not {thresholds!r}. '
                "For a false-alarm rate, use StatisticalDecoder"
            )
        if theta is not None and ratio is not None:
            raise ValueError("give theta or ratio, not both")
        for name, value in (("theta", theta), ("ratio", ratio)):
            if value is not None and not 0 <= value < math.inf:
                raise ValueError(f"{name} must be finite and not negative, not {value}")
        bounds = per_column(delta, code.n)
        safe = _THRESHOLDS[thresholds](code, bounds)
        lengths = np.linalg.norm(code.H, axis=0)
        guarantee = None
        if ratio is not None:
            guarantee = float(ratio * bounds[: code.k].max())
            theta = max(0.0, float((guarantee * lengths - safe.score_noise).min()))
        chosen = safe.theta if theta is None else float(theta)
        self.proven = True
        is_tight = thresholds == "tight"
        if theta is not None:  # A given θ may lie below the paper's and still be safe.
            least = safe.theta if is_tight else tight_thresholds(code, bounds).theta
            is_tight = math.isclose(chosen, least, rel_tol=1e-12)
            self.proven = is_tight or chosen > least
        super().__init__(code, bounds, code.H, chosen, tight=is_tight)
        reached = float(((chosen + safe.score_noise) / lengths).max())
        self.guarantee = reached if guarantee is None else guarantee
