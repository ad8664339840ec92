"""D₁ on a whitened syndrome, with θ set for a false-alarm rate. This project's own."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ecc.arrays import Floats, covariance_matrix, per_column, unit_columns
from ecc.code import Code
from ecc.decoders.consistency import GaussianNoise
from ecc.decoders.scores import ScoreDecoder
from ecc.jit import vector_kernel
from ecc.thresholds import require_distinct_columns

_SAMPLES = 1024


class StatisticalDecoder(ScoreDecoder):
    """D₁ on a whitened syndrome, with θ set for a rate of false alarms.

    θ is in standard deviations of a score. Nothing is proven, so `guarantee` is infinite.

    - `code`: the code to decode. No two columns of its H may be parallel.
    - `sigma`: the noise's standard deviation, as one number or one for each column.
    - `false_alarm`: the fraction of clean words in which a column is named, if their syndromes are
      Gaussian.
    - `covariance`: the measured r×r covariance of `words @ code.checks.T`, in place of `sigma`.

    >>> import ecc
    >>> decoder = StatisticalDecoder(ecc.construction1(n=19), sigma=1.0, false_alarm=1e-4)
    >>> decoder.locate(40 * np.eye(19)[7])
    7
    """

    proven = False
    guarantee = math.inf

    def __init__(
        self,
        code: Code,
        sigma: ArrayLike = 1.0,
        false_alarm: float = 1e-4,
        *,
        covariance: ArrayLike | None = None,
    ) -> None:
        require_distinct_columns(code)
        if not 0 < false_alarm < 1:
            raise ValueError(f"false_alarm must lie between 0 and 1, not {false_alarm}")
        spread = per_column(sigma, code.n, "sigma")
        if covariance is None:
            covariance = (code.checks * spread**2) @ code.checks.T
        matrix = covariance_matrix(covariance, code.r)
        whitened = np.linalg.solve(np.linalg.cholesky(matrix), code.checks)
        theta = _threshold(unit_columns(whitened).tobytes(), code.r, false_alarm)
        super().__init__(code, spread, whitened, theta)
        self.false_alarm = false_alarm
        self._gaussian = GaussianNoise(matrix, false_alarm)


@lru_cache(maxsize=16)
def _threshold(packed_directions: bytes, r: int, false_alarm: float) -> float:
    """The θ that the largest |score| of a standard normal syndrome exceeds at the given rate.

    Neighbouring columns exceed θ together, so the union bound counts one false alarm many times.
    Importance sampling corrects for the number of columns that share an alarm (the estimator of
    Owen, Maximov and Chertkov).
    """
    directions = np.frombuffer(packed_directions).reshape(r, -1)
    n = directions.shape[1]
    rng = np.random.default_rng(0)
    alarmed = directions.take(rng.permutation(max(n, _SAMPLES))[:_SAMPLES] % n, axis=1)
    across = rng.standard_normal((_SAMPLES, r)).T.copy()
    across -= (across * alarmed).sum(axis=0) * alarmed
    depths = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    theta = float(-ndtri(false_alarm / (2 * n)))
    columns = directions.astype(np.float32)
    for _ in range(4):
        syndromes = (across - ndtri(depths * ndtr(-theta)) * alarmed).astype(np.float32)
        sharing = _alarms(columns, syndromes, np.float32(theta)).clip(1)
        theta = float(-ndtri(min(0.5, false_alarm / (2 * n * np.mean(1 / sharing)))))
    return theta


@vector_kernel
def _alarms(columns: Floats, syndromes: Floats, theta: np.float32) -> NDArray[np.int32]:
    """For each column of `syndromes`, how many of its scores reach θ."""
    samples = syndromes.shape[1]
    counts = np.zeros(samples, np.int32)
    scores = np.zeros(samples, np.float32)
    for column in range(columns.shape[1]):
        for row in range(len(columns)):
            factor = columns[row, column]
            for sample in range(samples):
                scores[sample] += factor * syndromes[row, sample]
        for sample in range(samples):
            counts[sample] += np.int32(abs(scores[sample]) >= theta)
            scores[sample] = 0
    return counts
