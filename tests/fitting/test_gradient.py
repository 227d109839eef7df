import numpy as np
import pytest
from numpy.testing import assert_allclose

from mda_quat.fitting.gradient import fit_gradient
from tests.caveats import issues
from tests.helpers import naive_fit, pose, random_quaternions


def finite_differences(error, x, h=1e-5):
    steps = h * np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(error(x + step) - error(x - step)) / (2 * h) for step in steps], x.shape)


@pytest.mark.parametrize("weights", [None, [3, 1, 0, 2, 12, 1]])
def test_gradient_by_finite_differences(rng, weights):
    x = rng.normal(size=(6, 3))
    y = pose(x + 0.4 * rng.normal(size=(6, 3)), random_quaternions(rng), [5, 6, 7])
    by_positions = finite_differences(lambda y: naive_fit(y, x, weights)[0][0], y)
    by_reference = finite_differences(lambda x: naive_fit(y, x, weights)[0][0], x)
    assert_allclose(fit_gradient(y, x, weights), by_positions, atol=1e-8)
    assert_allclose(fit_gradient(x, y, weights), by_reference, atol=1e-8)


def test_batches_feel_no_net_force_or_torque(rng):
    y, x = rng.normal(size=(2, 1, 5, 3)), rng.normal(size=(3, 5, 3))
    gradient = fit_gradient(y, x)
    assert_allclose(gradient[1, 2], fit_gradient(y[1, 0], x[2]), atol=1e-14)
    assert_allclose(gradient.sum(axis=-2), 0, atol=1e-14)
    assert_allclose(np.cross(y, gradient).sum(axis=-2), 0, atol=1e-13)


def test_a_flip_is_a_kink_but_a_straight_reference_is_not(rng):
    octahedron = np.vstack([np.eye(3), -np.eye(3)])
    with issues("gradient.kink"):
        fit_gradient(-octahedron, octahedron)
    line, y = np.outer([0, 1, 3], [1, 2, 2]), rng.normal(size=(3, 3))
    expected = finite_differences(lambda y: naive_fit(y, line)[0][0], y)
    assert_allclose(fit_gradient(y, line), expected, atol=1e-8)
