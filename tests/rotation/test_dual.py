import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import expm

from mda_quat import rotation as rot
from tests.helpers import matrices, random_quaternions
from tests.rotation.cases import ANGLES, AXES, quaternions, vectors


def homogeneous(q, d):
    return np.block([[matrices(q), np.reshape(d, (3, 1))], [np.zeros(3), 1]])


@given(quaternions, vectors)
def test_pose_round_trip(q, d):
    dual = rot.to_dual(q, d)
    assert dual[:4] @ dual[4:] == pytest.approx(0, abs=1e-15)
    assert_allclose(np.hstack(rot.from_dual(3 * dual)), [*q, *d], atol=1e-14)
    assert_allclose(rot.to_dual([0, 0, 0, 1], [2, 0, 0]), [0, 0, 0, 1, 0, 0, -1, 0])


@pytest.mark.slow
@given(quaternions, vectors, quaternions, vectors)
def test_product_is_that_of_homogeneous_matrices(p, a, q, b):
    product = rot.multiply_dual(rot.to_dual(p, a), rot.to_dual(q, b))
    expected = homogeneous(p, a) @ homogeneous(q, b)
    assert_allclose(homogeneous(*rot.from_dual(product)), expected, atol=1e-14)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("angle", [*ANGLES[:-1], np.pi - 1e-13])
def test_sclerp_is_the_exponential_of_a_twist(rng, angle):
    twist = np.zeros((4, 4))
    twist[:3, :3], twist[:3, 3] = np.cross(np.eye(3), angle * AXES[3]), rng.normal(size=3)
    start = homogeneous(random_quaternions(rng), rng.normal(size=3))
    a, b = (rot.to_dual(rot.from_matrix(m[:3, :3]), m[:3, 3]) for m in (start, expm(twist) @ start))
    for t in (0, 0.3, 1, 1.7, -0.5):
        for sign in (1, -1):
            found = homogeneous(*rot.from_dual(rot.sclerp(a, sign * b, t)))
            assert_allclose(found, expm(t * twist) @ start, atol=1e-13)


def test_a_door_stays_on_its_hinge_through_exactly_half_a_turn():
    shut, wide = rot.to_dual([1, 0, 0, 0], [0, 0, 0]), rot.to_dual([0, 0, 0, 1], [6, 8, 0])
    q, d = rot.from_dual(rot.sclerp(shut, wide, np.linspace(0, 1, 7)))
    assert_allclose(matrices(q) @ [3, 4, 9] + d - [3, 4, 9], 0, atol=1e-14)
    assert_allclose(rot.angle(q), np.linspace(0, np.pi, 7), atol=1e-14)


def test_a_dual_quaternion_needs_a_real_part():
    with pytest.raises(ValueError, match="real part"):
        rot.from_dual([0, 0, 0, 0, 1, 0, 0, 0])
