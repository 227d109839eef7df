import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_chebyu

from mda_quat import grids, stats
from mda_quat import rotation as rot
from tests.helpers import random_quaternions


@pytest.mark.slow
def test_harmonics_are_orthonormal():
    q, weights = grids.ball_quadrature(np.pi, 20)
    basis = np.array([stats.harmonic_density(row, q) for row in np.eye(35)])
    assert_allclose(basis * weights @ basis.T, np.eye(35), atol=1e-12)


@pytest.mark.parametrize("order", [0, 2, 10, 80])
def test_one_sample_gives_the_addition_theorem(rng, order):
    center = random_quaternions(rng)
    q = np.vstack([random_quaternions(rng, 10), np.eye(4), center])
    coefficients = stats.harmonic_coefficients([center], order)
    expected = sum((n + 1) * eval_chebyu(n, q @ center) for n in range(0, order + 1, 2))
    assert_allclose(stats.harmonic_density(coefficients, q), expected, rtol=1e-11, atol=1e-9)
    assert_allclose(stats.harmonic_coefficients([-center], order), coefficients, atol=1e-10)


def test_the_first_harmonics_are_as_documented():
    w, x, y, z = q = np.array([1, 2, -4, 2]) / 5
    expected = [1, 4 * w * w - 1, *(np.sqrt(24) * w * np.array([y, z, x]))]
    assert_allclose(stats.harmonic_coefficients([q], 2)[:5], expected, atol=1e-14)


@pytest.mark.slow
def test_a_broad_density_is_recovered_from_samples(rng):
    def density(q):  # a dipole in a field
        return np.exp(rot.to_matrix(q)[..., 2, 2]) / np.sinh(1)

    q, probes = random_quaternions(rng, 100_000), random_quaternions(rng, 10, 10)
    kept = q[rng.random(len(q)) * np.e / np.sinh(1) < density(q)]
    for coefficients in (
        stats.harmonic_coefficients(np.vstack([kept, [np.nan] * 4]), 6),
        stats.harmonic_coefficients(q, 6, density(q)),
    ):
        assert coefficients[0] == pytest.approx(1)
        error = stats.harmonic_density(coefficients, probes) - density(probes)
        assert np.sqrt(np.mean(error**2)) < 1.3 * np.sqrt(84 / len(kept))


def test_refusals_and_nan():
    with pytest.raises(ValueError, match="even"):
        stats.harmonic_coefficients(np.eye(4), 3)
    with pytest.raises(ValueError, match="finite sample"):
        stats.harmonic_coefficients([[np.nan] * 4], 2)
    with pytest.raises(ValueError, match="whole orders"):
        stats.harmonic_density(np.ones(5), np.eye(4))
    assert np.isnan(stats.harmonic_density([1], [np.nan] * 4))
