import numpy as np
import pytest
from support import measure


def test_misses_are_weighted_right_where_some_columns_have_most_of_them(tmp_path, rng):
    # Six columns crowd together, so their scores are noisier than that of the seventh.
    angles = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 1.8])
    H, theta, size = np.array([np.cos(angles), np.sin(angles)]), 20, 24
    np.save(tmp_path / "h.npy", H)
    words = rng.standard_normal((400_000, 7)) + size * np.eye(7)[rng.integers(7, size=400_000)]
    expected = np.mean(np.abs(words @ H.T @ H).max(axis=1) <= theta)
    row = measure(
        "threshold_sweep",
        code={"file": tmp_path / "h.npy"},
        decoder={"kind": "d1", "theta": theta},
        noise={"kind": "gaussian"},
        outlier={"ratio": size},
        sampling="importance",
        budget={"trials": 50_000},
    )
    assert row["missed_rate"] == pytest.approx(expected, rel=0.04)
