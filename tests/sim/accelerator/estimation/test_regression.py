import numpy as np
import pytest

from crossbar import Drive
from sim.accelerator.estimation.regression import Ridge


def test_the_worst_variance_holds_where_many_rows_are_all_but_idle():
    """As behind a ReLU. The largest eigenvalue is then a cluster, which trips some solvers."""
    for seed in range(600):
        rng = np.random.default_rng(seed)
        inputs = rng.random((200, 32))
        inputs[:, rng.random(32) < 0.3] *= 10.0 ** -rng.integers(3, 8)
        drive = Drive(inputs, np.linalg.norm(inputs, axis=1))
        fit = Ridge(drive, np.zeros((200, 1)), np.ones(200), prior=1.0)
        covariance = np.linalg.inv(inputs.T @ inputs + np.eye(32))
        assert fit.worst_variance() == pytest.approx(np.linalg.norm(covariance, 2), rel=1e-4)
