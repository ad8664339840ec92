"""Programming error that grows with the conductance, against its closed form."""

import numpy as np
import pytest

from crossbar import Crossbar

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (256, 256))
#: g_min over the range, for devices of 5 to 100 µS.
FLOOR = 5 / 95
#: For each mapping, the sum over a cell's devices of (coefficient × G / range)².
SQUARES = {
    "pair": (FLOOR + np.abs(WEIGHTS)) ** 2 + FLOOR**2,
    "two_sided": (FLOOR + (1 + WEIGHTS) / 2) ** 2 + (FLOOR + (1 - WEIGHTS) / 2) ** 2,
    "offset": (2 * FLOOR + 1 + WEIGHTS) ** 2,
}


@pytest.mark.parametrize("mapping", SQUARES)
def test_each_weights_error_follows_its_conductances(mapping):
    settings = {"mapping": mapping, "variation": 0.05, "variation_kind": "proportional"}
    array = Crossbar(WEIGHTS, settings)
    sigmas = 0.05 * np.sqrt(SQUARES[mapping])
    scores = (array.matrix() - WEIGHTS) / sigmas
    for part in (np.abs(WEIGHTS) < 0.3, WEIGHTS > 0.3, WEIGHTS < -0.3):
        assert np.sqrt(np.mean(scores[part] ** 2)) == pytest.approx(1, rel=0.02)
    predicted = array.static_error(WEIGHTS)
    assert predicted.mean_square == pytest.approx((sigmas**2).mean(axis=0), rel=0.03)
    assert predicted.sigma == pytest.approx(sigmas.max(axis=0), rel=0.03)
