"""Read noise that depends on the conductance, against its closed form."""

from dataclasses import dataclass

import numpy as np
import pytest

from crossbar import Crossbar, Fault, PolynomialDevice
from crossbar.array.row_access import RowAccess

WEIGHTS = np.random.default_rng(0).uniform(-1, 1, (6, 5))
INPUT = np.array([1.0, 0.4, -0.2, 0.6, 0.0, -0.9])
PROPORTIONAL = {"read_noise": 0.05, "read_noise_kind": "proportional"}
#: g_min over the range, for devices of 5 to 100 µS.
FLOOR = 5 / 95
#: For each mapping, the sum over a cell's devices of (coefficient × G / range)².
SQUARES = {
    "pair": (FLOOR + np.abs(WEIGHTS)) ** 2 + FLOOR**2,
    "two_sided": (FLOOR + (1 + WEIGHTS) / 2) ** 2 + (FLOOR + (1 - WEIGHTS) / 2) ** 2,
    "offset": (2 * FLOOR + 1 + WEIGHTS) ** 2,
}


@dataclass(frozen=True)
class ShotNoise(PolynomialDevice):
    def read_sigma(self, conductances):
        return 0.3 * np.sqrt(conductances)


def spreads(array):
    return array.read(np.tile(INPUT, (30_000, 1))).std(axis=0)


@pytest.mark.parametrize("mapping", SQUARES)
def test_proportional_noise_and_its_forecast_match_the_closed_form(mapping):
    array = Crossbar(WEIGHTS, PROPORTIONAL | {"mapping": mapping})
    variances = 0.05**2 * SQUARES[mapping]
    assert spreads(array) == pytest.approx(np.sqrt(INPUT**2 @ variances), rel=0.02)
    assert array.read_sigmas == pytest.approx(np.sqrt(variances.mean(axis=0)), rel=0.01)
    assert array.largest_read_sigmas == pytest.approx(np.sqrt(variances.max(axis=0)), rel=0.01)


def test_a_devices_own_noise_adds_to_that_of_the_settings():
    array = Crossbar(WEIGHTS, {"read_noise": 0.01}, device=ShotNoise(5.0, 100.0))
    variances = 0.3**2 * (10 + 95 * np.abs(WEIGHTS)) / 95**2 + 2 * 0.01**2
    assert spreads(array) == pytest.approx(np.sqrt(INPUT**2 @ variances), rel=0.02)


def test_the_noise_follows_the_true_conductances_through_faults_drift_and_spares():
    array = Crossbar(WEIGHTS, PROPORTIONAL | {"device": "pcm", "spares": 1})
    spreads(array)  # What this leaves in a cache must not outlive the changes.
    array.inject(Fault("short", 1, 0))
    array.inject(Fault("dead_column", 0, 2))
    array.drift_to(1e7)
    array.move_to_spare(3, WEIGHTS[:, 3])
    squares = ((array.conductances / 25) ** 2).sum(axis=0)[:, [0, 1, 2, 5, 4]]
    sigmas = 0.05 * np.sqrt(squares) * array.drift_gains
    assert array.drift_gains[0] > 1.5 * array.drift_gains[3]
    assert spreads(array) == pytest.approx(np.sqrt(INPUT**2 @ sigmas**2), rel=0.02)

    access, rows = RowAccess(array, reads=1), np.array([5, 1])
    readings = np.array([access.read(rows) for _ in range(500)])
    assert readings.std(axis=0) == pytest.approx(sigmas[rows], rel=0.15)


def test_wires_scale_each_cells_noise_as_they_scale_its_conductance():
    wires = {"row_ohm": 100.0, "column_ohm": 100.0}
    settings = {"wires": wires, "variation": 0.05, "variation_kind": "proportional"}
    # Devices that are drawn anew, and solved exactly each time, are what read noise stands for.
    exact = np.std([Crossbar(WEIGHTS, settings, seed=seed).read(INPUT) for seed in range(200)], 0)
    ratios = spreads(Crossbar(WEIGHTS, PROPORTIONAL | {"wires": wires})) / exact
    assert ratios.mean() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("sigmas", [lambda g: 1.0, lambda g: -g, lambda g: g * np.nan])
def test_a_bad_read_sigma_is_refused(sigmas):
    class Bad(PolynomialDevice):
        read_sigma = staticmethod(sigmas)

    with pytest.raises(ValueError, match=r"Bad\.read_sigma must give one finite σ"):
        Crossbar(WEIGHTS, {"device": Bad(5.0, 100.0)})
