import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly, BSpline, CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

from mda_quat import rotation as rot
from tests.helpers import assert_same_rotation, matrices, random_quaternions
from tests.rotation.cases import EPS, quaternions

KINDS = ("linear", "catmull-rom", "b-spline", "bezier")
T = np.linspace(0, 1, 11)


def test_slerp_is_equation_20_and_scipys(rng):
    for p, q in random_quaternions(rng, 20, 2):
        near = q * np.sign(p @ q)
        theta = np.arccos(p @ near)
        expected = np.outer(np.sin(theta - T * theta), p) + np.outer(np.sin(T * theta), near)
        assert_allclose(rot.slerp(p, q, T), expected / np.sin(theta), atol=1e-14)
        theirs = Slerp([0, 1], Rotation.from_quat([p, q], scalar_first=True))(T)
        assert_allclose(matrices(rot.slerp(p, q, T)), theirs.as_matrix(), atol=1e-14)


@given(quaternions, quaternions)
def test_slerp_has_constant_angular_velocity(p, q):
    path = rot.slerp(p, q, np.linspace(-1, 2, 31))
    steps = rot.to_rotvec(rot.multiply(path[1:], rot.conjugate(path[:-1])))
    assert_allclose(steps - steps[0], 0, atol=1e-14)
    assert 10 * np.linalg.norm(steps[0]) == pytest.approx(rot.angle_between(p, q), abs=1e-13)


@pytest.mark.slow
@given(quaternions)
def test_slerp_between_equal_close_and_opposite_ends(p):
    for sign in (1, -1):
        assert_allclose(rot.slerp(p, sign * p, T) - p, 0, atol=2 * EPS)
        close = sign * rot.multiply([1, 5e-9, 0, 0], p)
        assert_allclose(rot.angle_between(p, rot.slerp(p, close, T)), 1e-8 * T, atol=8 * EPS)
    far = rot.multiply([0, 0, 1, 0], p)
    assert_allclose(rot.angle_between(p, rot.slerp(p, far, T)), np.pi * T, atol=1e-14)
    assert_allclose(rot.slerp(p, far, T), rot.slerp(p, -far, T), atol=1e-15)


def test_the_chosen_point_moves_in_a_straight_line(rng):
    (p, q), (a, b, point) = random_quaternions(rng, 2), rng.normal(size=(3, 3))
    turns, shifts = rot.interpolate_configuration((p, a), (q, b), T, point=point)
    line = np.linspace(matrices(p) @ point + a, matrices(q) @ point + b, 11)
    assert_allclose(matrices(turns) @ point + shifts, line, atol=1e-14)
    assert_allclose(turns, rot.slerp(p, q, T), atol=1e-15)
    assert_allclose(shifts[[0, -1]], [a, b], atol=1e-14)
    with pytest.raises(TypeError, match="pair of a quaternion and a vector"):
        rot.interpolate_configuration(p, q, T)


@pytest.mark.parametrize("kind", KINDS)
def test_splines_about_one_axis_are_the_plane_splines(rng, kind):
    angles, t = rng.uniform(-2, 2, 7).cumsum(), np.linspace(0, 6, 61)
    padded = np.pad(angles, 1, mode="reflect", reflect_type="odd")
    plane = {
        "linear": lambda t: np.interp(t, range(7), angles),
        "catmull-rom": CubicHermiteSpline(range(7), angles, np.gradient(angles)),
        "b-spline": BSpline(np.arange(-3, 10), padded, 3),
        "bezier": BPoly(np.column_stack([angles[:4], angles[3:]]), [0, 3, 6]),
    }[kind]
    controls = rot.from_axis_angle([1, 2, 3], angles) * rng.choice([-1, 1], size=(7, 1))
    assert_same_rotation(rot.spline(controls, t, kind), rot.from_axis_angle([1, 2, 3], plane(t)))


@pytest.mark.parametrize(
    ("kind", "through", "smooth"),
    [("linear", 1, 0), ("catmull-rom", 1, 1), ("b-spline", 6, 2), ("bezier", 3, 0)],
)
def test_splines_meet_their_points_and_are_as_smooth_as_in_the_plane(rng, kind, through, smooth):
    controls = random_quaternions(rng, 7)
    assert_same_rotation(rot.spline(controls, range(0, 7, through), kind), controls[::through])
    h = 1e-4
    before, after = (rot.spline(controls, 3 + h * np.arange(k, k + 4), kind) for k in (-3, 0))
    for n in range(smooth + 2):
        jump = np.abs(np.diff(before, n, axis=0)[-1] - np.diff(after, n, axis=0)[0]).max() / h**n
        assert jump < 0.01 if n <= smooth else jump > 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_splines_ignore_the_axes_and_take_batches(rng, kind):
    controls, (left, right) = random_quaternions(rng, 4), random_quaternions(rng, 2, 5)
    t = np.linspace(0, 3, 60).reshape(2, 30)
    batch = rot.spline(rot.multiply(rot.multiply(left, controls[:, None]), right), t, kind)
    single = rot.spline(controls, t, kind)
    assert batch.shape == (2, 30, 5, 4)
    assert_same_rotation(batch, rot.multiply(rot.multiply(left, single[:, :, None]), right))
    assert np.abs(np.diff(single.reshape(-1, 4), axis=0)).max() < 0.2
    assert rot.spline(controls, 1.5, kind).shape == (4,)


@pytest.mark.parametrize(
    ("count", "t", "kind", "message"),
    [
        (1, 0, "linear", "at least 2"),
        (5, 0, "bezier", "4, 7, 10"),
        (3, 2.5, "b-spline", "from 0 to 2"),
        (3, np.nan, "linear", "finite"),
        (3, 0, "cubic", "kind must be one of"),
    ],
)
def test_spline_refusals(rng, count, t, kind, message):
    with pytest.raises(ValueError, match=message):
        rot.spline(random_quaternions(rng, count), t, kind)
