import numpy as np
import pytest

from crossbar import Drive
from sim.accelerator.estimation.ridge import Ridge


def test_the_worst_variance_holds_where_many_rows_are_all_but_idle():
    """As behind a ReLU. The largest eigenvalue is then a cluster, which trips some solvers."""
    for seed in range(600):
        rng = np.random.default_rng(seed)
        inputs = rng.random((200, 32))
        inputs[:, rng.random(32) < 0.3] *= 10.0 ** -rng.integers(3, 8)
        drive = Drive(inputs, np.linalg.norm(inputs, axis=1))
        fit = Ridge(drive, np.zeros((200, 1)), np.ones(200), prior=1.0)
        covariance = np.linalg.inv(inputs.T @ inputs + np.eye(32))
        assert fit.worst_variance == pytest.approx(np.linalg.norm(covariance, 2), rel=1e-4)


def fits_on_shared_inputs(rng, fixed_variance):
    """Two tiles' fits, whose variances are a + ‖u‖², with 2 for a in the first, and then scaled."""
    inputs = rng.random((500, 24)) * rng.uniform(0.5, 1, (500, 1))
    drive = Drive(inputs, np.linalg.norm(inputs, axis=1))
    outputs = rng.standard_normal((500, 3))
    first = Ridge(drive, outputs, 1 / (2 + drive.norms**2), prior=0.5)
    weights = 3 / (fixed_variance + drive.norms**2)
    precision = (inputs.T * weights) @ inputs + np.eye(24) / 0.2
    coefficients = np.linalg.solve(precision, (inputs.T * weights) @ outputs)
    return Ridge(drive, outputs, weights, 0.2, first.gram), coefficients, np.linalg.inv(precision)


@pytest.mark.parametrize("fixed_variance", [2.0, 20.0], ids=["proportional", "unlike"])
def test_a_fit_is_exact_if_its_weights_are_proportional_to_the_shared_ones_or_unlike_them(
    fixed_variance, rng
):
    fit, coefficients, covariance = fits_on_shared_inputs(rng, fixed_variance)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-10)
    np.testing.assert_allclose(fit.covariance, covariance, atol=1e-9)
    assert fit.worst_variance == pytest.approx(np.linalg.norm(covariance, 2), rel=1e-5)


def test_a_borrowed_gram_matrix_overstates_the_uncertainty_by_at_most_a_tenth(rng):
    fit, coefficients, covariance = fits_on_shared_inputs(rng, 2.3)
    ratios = np.linalg.eigvals(np.linalg.solve(covariance, fit.covariance)).real
    assert 1.001 < ratios.min() <= ratios.max() < 1.1
    assert fit.worst_variance == pytest.approx(np.linalg.norm(fit.covariance, 2), rel=1e-5)
    assert np.abs(fit.coefficients - coefficients).max() < 0.1 * np.sqrt(covariance.max())


@pytest.mark.parametrize(
    ("reads", "least_size"), [(1000, 1.0), (1000, 1e-4), (100, 1.0), (1, 1e-9)]
)
def test_a_tall_tile_never_understates_its_worst_variance(reads, least_size, rng):
    inputs = rng.random((reads, 520)) * least_size ** rng.random(520)
    drive = Drive(inputs, np.linalg.norm(inputs, axis=1))
    fit = Ridge(drive, np.zeros((reads, 1)), np.ones(reads), prior=1.0)
    exact = 1 / (1 + np.linalg.eigvalsh(inputs.T @ inputs)[0])
    assert exact <= fit.worst_variance <= 1.002 * exact
