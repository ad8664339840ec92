"""A decoder of your own. It names the column whose direction leaves the least of the syndrome."""

import numpy as np

import ecc


class LeastResidual(ecc.Decoder):
    guarantee = np.inf  # Its Δ. Infinity promises nothing.
    operations = 900  # For the pipeline's timing.

    def __init__(self, code: ecc.Code, delta: np.ndarray, threshold: float = 5.0) -> None:
        super().__init__(code, delta)
        self.checks = np.linalg.svd(code.H * self.delta, full_matrices=False).Vh / self.delta
        self.directions = self.checks / np.linalg.norm(self.checks, axis=0)
        self.threshold = threshold

    def _decode(self, words: np.ndarray) -> np.ndarray:
        scores = np.abs(words @ self.checks.T @ self.directions)
        verdicts = np.where(scores.max(axis=1) > self.threshold, scores.argmax(axis=1), ecc.CLEAN)
        return np.where(np.isfinite(words).all(axis=1), verdicts, ecc.FLAGGED)[:, None]
