"""The decoder that only detects an outlier, for codes that cannot locate one."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from ecc.arrays import Floats, Integers, covariance_matrix
from ecc.code import Code
from ecc.decoders.base import FLAGGED
from ecc.decoders.consistency import GaussianNoise
from ecc.decoders.rows import RowDecoder


class DetectionDecoder(RowDecoder):
    """A decoder that flags a word if any entry of its syndrome is more than noise can explain.

    On the `detection` family it reaches Γ₁ = 2⌈n/r⌉. On other codes, `OptimalDecoder(code,
    corrects=0, detects=1)` reaches Γ₁ at a higher cost.

    - `code`: the code to decode. Its H may have no zero column.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    - `false_alarm`: sets the thresholds so that at most this fraction of the clean words is
      flagged, if their syndromes are Gaussian. Nothing is then proven.
    - `covariance`: for `false_alarm`, the measured r×r covariance of `words @ code.checks.T`.
      Without it, the noise is taken as uniform in ±δ.

    >>> import ecc
    >>> code = ecc.detection(n=127)
    >>> DetectionDecoder(code).row_bounds
    array([127.])
    >>> DetectionDecoder(code, false_alarm=1e-4).row_bounds.round()
    array([25.])
    """

    corrects = 0
    detects = 1

    def __init__(
        self,
        code: Code,
        delta: ArrayLike = 1.0,
        *,
        false_alarm: float | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        super().__init__(code, delta)
        if not self._support.any(axis=0).all():
            raise ValueError("H has a zero column, and no decoder can see an error there")
        #: For each column, the size above which an outlier in it is flagged.
        self.guarantees = self._sure_to_mark.min(axis=0)
        self.guarantee = float(self.guarantees.max())
        if false_alarm is None:
            if covariance is not None:
                raise ValueError("covariance does nothing without false_alarm")
            return
        if not 0 < false_alarm < 1:
            raise ValueError(f"false_alarm must lie between 0 and 1, not {false_alarm}")
        # By Šidák's inequality, correlated rows raise no more false alarms than independent ones.
        for_each_row = -math.expm1(math.log1p(-false_alarm) / len(code.H))
        self.row_bounds = -ndtri(for_each_row / 2) * np.sqrt(self._variances(covariance))
        if covariance is None:
            covariance = (code.checks * self.delta**2 / 3) @ code.checks.T
        self._gaussian = GaussianNoise(covariance_matrix(covariance, code.r), false_alarm)
        self.proven = False
        self.guarantee = math.inf
        self.guarantees = np.full(code.n, math.inf)

    def _variances(self, covariance: ArrayLike | None) -> Floats:
        """The variance of each entry of a clean word's syndrome."""
        H = self.code.H
        r = self.code.r
        if covariance is None:
            return np.asarray(H**2 @ self.delta**2 / 3)
        return np.asarray((H[:, -r:] @ covariance_matrix(covariance, r) * H[:, -r:]).sum(axis=1))

    def _name(self, syndromes: Floats, marked: NDArray[np.bool_]) -> Integers:
        return np.full((len(marked), 1), FLAGGED)
