"""Detect first, and locate only what was detected. docs/internals/proof.md has the guarantee."""

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, covariance_matrix
from ecc.code import Code
from ecc.decoders.base import CLEAN, Decoder
from ecc.decoders.d1 import D1Decoder
from ecc.decoders.detection import DetectionDecoder
from ecc.decoders.statistical import StatisticalDecoder


class ScreenedDecoder(Decoder):
    """A two-stage decoder: a `checker` detects errors, and a `locator` runs only when it does.

    The checker tests the last row of H, and a word that passes is clean. Δ is the larger of the two
    stages' guarantees.

    - `code`: a code with no zero in the last row of H, as `ecc.screened` builds.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    - `false_alarm`, `covariance`: set both thresholds as for `StatisticalDecoder`. Nothing is then
      proven.
    - `locator`: a decoder of the same code for one outlier. By default it is D₁ with tight
      thresholds, or a `StatisticalDecoder` if `false_alarm` is given.

    >>> import ecc
    >>> decoder = ScreenedDecoder(ecc.screened(n=129), delta=1.0)
    >>> round(decoder.checker.guarantee), round(decoder.guarantee)
    (260, 708)
    >>> int(decoder.locate(710 * np.eye(129)[40]))
    40
    """

    def __init__(
        self,
        code: Code,
        delta: ArrayLike = 1.0,
        *,
        false_alarm: float | None = None,
        covariance: ArrayLike | None = None,
        locator: Decoder | None = None,
    ) -> None:
        super().__init__(code, delta)
        if not code.H[-1].all():
            raise ValueError(
                "the screened decoder needs a last row of H with no zero, as the `screened` code "
                f"has, and the {code.name} code does not"
            )
        row = code.H[-1:] / _common_factor(code.H[-1])
        variance = None
        if covariance is not None:
            through = row[:, code.k :] / row[0, -1]
            variance = through @ covariance_matrix(covariance, code.r) @ through.T
        last_row = Code(row, parity=[code.n - 1], name="detection")
        self.checker = DetectionDecoder(
            last_row, self.delta, false_alarm=false_alarm, covariance=variance
        )
        if locator is None and false_alarm is None:
            locator = D1Decoder(code, self.delta, "tight")
        elif locator is None:
            assert false_alarm is not None
            sigma = self.delta / np.sqrt(3)
            locator = StatisticalDecoder(code, sigma, false_alarm, covariance=covariance)
        if (locator.corrects, locator.detects) != (1, 0) or not np.array_equal(
            locator.code.H, code.H
        ):
            raise ValueError("the locator must be a decoder of the same code, for one outlier")
        self.locator = locator
        self._gaussian = locator._gaussian
        self.proven = self.checker.proven and locator.proven
        self.guarantee = max(self.checker.guarantee, locator.guarantee)

    @property
    def operations(self) -> int:
        return self.checker.operations + self.locator.operations

    @property
    def syndrome_matrix(self) -> Floats:
        return self.locator.syndrome_matrix

    def _decode(self, words: Floats) -> Integers:
        named = np.full((len(words), 1), CLEAN)
        hits = self.checker.locate(words.astype(np.result_type(words, 1.0), copy=False)) != CLEAN
        named[hits] = self.locator.locate_all(words[hits])
        return named


def _common_factor(row: Floats) -> float:
    return 1.0 if (row % 1).any() else float(np.gcd.reduce(row.astype(np.int64)))
