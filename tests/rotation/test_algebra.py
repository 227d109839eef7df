import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from mda_quat import rotation as rot
from tests.helpers import assert_same_rotation, matrices, random_quaternions
from tests.rotation.cases import ANGLES, AXES, EPS, about_axes, quaternions, vectors

ONE, QI, QJ, QK = np.eye(4)


def test_hamiltons_rules():
    table = [[ONE, QI, QJ, QK], [QI, -ONE, QK, -QJ], [QJ, -QK, -ONE, QI], [QK, QJ, -QI, -ONE]]
    assert_array_equal(rot.multiply(np.eye(4)[:, None], np.eye(4)), table)


@given(quaternions, quaternions)
def test_product_against_exact_fractions(p, q):
    (a, *u), (b, *v) = map(Fraction, p), map(Fraction, q)
    cross = [u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)]
    exact = [a * b - np.dot(u, v), *(a * v[i] + b * u[i] + cross[i] for i in range(3))]
    assert_allclose(rot.multiply(p, q), np.array(exact, dtype=float), rtol=0, atol=2 * EPS)


@given(quaternions, quaternions, quaternions)
def test_horns_identities(p, q, r):
    p, q = 3 * p, q / 2
    pq = rot.multiply(p, q)
    assert_allclose(rot.conjugate(pq), rot.multiply(rot.conjugate(q), rot.conjugate(p)), atol=1e-14)
    assert pq @ rot.multiply(p, r) == pytest.approx((p @ p) * (q @ r), abs=1e-14)
    assert pq @ r == pytest.approx(p @ rot.multiply(r, rot.conjugate(q)), abs=1e-14)
    assert_allclose(rot.multiply(pq, r), rot.multiply(p, rot.multiply(q, r)), atol=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1, 7, 1e200])
def test_inverse_and_normalize_at_any_length(rng, scale):
    unit = random_quaternions(rng, 20)
    assert_allclose(rot.multiply(unit * scale, rot.inverse(unit * scale)) - ONE, 0, atol=4 * EPS)
    assert_allclose(rot.normalize(unit * scale), unit, atol=4 * EPS)


@given(quaternions, quaternions, vectors)
def test_rotate_is_the_sandwich_and_composes(p, q, x):
    sandwich = rot.multiply(rot.multiply(q, [0, *x]), rot.conjugate(q))
    assert_allclose([0, *rot.rotate(q, x)], sandwich, atol=1e-14)
    assert_allclose(rot.rotate(5 * q, x), matrices(q) @ x, atol=1e-14)
    assert_allclose(rot.rotate(rot.multiply(p, q), x), rot.rotate(p, rot.rotate(q, x)), atol=1e-14)


def test_rotate_by_nothing_a_little_and_half_a_turn():
    assert_array_equal(rot.rotate(ONE, [1, 2, 3]), [1, 2, 3])
    assert_allclose(rot.rotate([1, 0, 0, 5e-9], [1, 0, 0]), [1, 1e-8, 0], rtol=2 * EPS)
    assert_array_equal(rot.rotate(QK, [1, 2, 3]), [-1, -2, 3])


def test_exp_is_the_matrix_exponential(rng):
    for q in rng.normal(size=(10, 4)):
        assert_allclose(rot.exp(q), expm(rot.multiply(q, np.eye(4)).T)[:, 0], atol=1e-13)


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_log_power_and_angle_keep_every_digit(angle):
    q, half = about_axes(angle), np.column_stack([np.zeros(len(AXES)), AXES * angle / 2])
    assert_allclose(rot.exp(half)[:, 1:], q[:, 1:], rtol=4 * EPS)
    assert_allclose(rot.exp(half)[:, 0], q[:, 0], atol=2 * EPS, rtol=0)
    assert_allclose(rot.log(q)[:, 1:], half[:, 1:], rtol=4 * EPS)
    assert_allclose(rot.log(q)[:, 0], 0, atol=2 * EPS)
    assert_allclose(rot.power(q, 1 / 3), about_axes(angle / 3), rtol=6 * EPS)
    for sign in (1, -1):
        assert_allclose(rot.angle(sign * q), angle, rtol=4 * EPS)
        assert_allclose(rot.angle_between(ONE, sign * q), angle, rtol=4 * EPS)


@given(quaternions)
def test_log_undoes_exp_and_whole_powers_are_products(q):
    q = 1.5 * q
    assert_allclose(rot.exp(rot.log(q)), q, atol=1e-14)
    assert_allclose(rot.power(q, 3), rot.multiply(q, rot.multiply(q, q)), atol=1e-14)
    assert_allclose(rot.power(q, -1), rot.inverse(q), atol=1e-14)
    assert_array_equal(rot.power(q, 0), ONE)


def test_square_root(rng):
    q = random_quaternions(rng, 100)
    assert_allclose(rot.power(q, 0.5), (ONE + q) / np.sqrt(2 * (1 + q[:, :1])), atol=1e-13)
    for hard in (-ONE, [-1, 1e-9, 0, 1e-9], QJ, [-4, 0, 0, 0]):  # the slide's formula fails at -1
        root = rot.power(hard, 0.5)
        assert_allclose(rot.multiply(root, root), hard, atol=2e-15, rtol=0)


def test_angle_between_matches_scipy_and_resolves_1e_8(rng):
    p, q = random_quaternions(rng, 2, 200)
    a, b = (Rotation.from_quat(x, scalar_first=True) for x in (p, q))
    assert_allclose(rot.angle_between(p, q), (b * a.inv()).magnitude(), atol=1e-14)
    assert_array_equal(rot.angle_between(p, -p), 0)
    assert_allclose(rot.angle_between(p, rot.multiply([1, 0, 5e-9, 0], p)), 1e-8, atol=4 * EPS)


def test_canonical(rng):
    q = random_quaternions(rng, 100)
    assert_array_equal(rot.canonical(q), rot.canonical(-q))
    assert_array_equal(rot.canonical(q).max(axis=1), np.abs(q).max(axis=1))
    assert_array_equal(rot.canonical([-1, 1, 0, 0]), rot.canonical([1, -1, 0, 0]))


def test_continuous_steps_over_gaps_and_remembers_the_belt_trick(rng):
    path = rot.from_axis_angle(AXES, np.linspace(0, 4 * np.pi, 41)[:, None])
    path[[7, 8], 1] = path[0, 2] = np.nan
    mended = rot.continuous(path * rng.choice([-1, 1], size=(41, 5, 1)))
    assert_array_equal(mended, path)
    assert_allclose(mended[[20, 40], 0], [-ONE, ONE], atol=1e-15)
    assert rot.continuous(np.empty((0, 4))).shape == (0, 4)


def test_fold_finds_the_nearest_copy(rng):
    group = Rotation.create_group("D3").as_quat(scalar_first=True)
    q, toward = random_quaternions(rng, 2, 50)
    copies = rot.multiply(q[:, None], group)
    nearest = rot.angle_between(copies, toward[:, None]).argmin(axis=1)
    assert_same_rotation(rot.fold(q, group, toward), copies[np.arange(50), nearest])


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"p must have shape \(..., 4\), got \(3,\)"):
        rot.multiply([1, 0, 0], ONE)
    with pytest.raises(TypeError, match="real numbers"):
        rot.conjugate("wxyz")
    for function in (rot.inverse, rot.normalize, rot.log, rot.angle, rot.to_matrix, rot.to_turn):
        with pytest.raises(ValueError, match="must not be zero"):
            function([0, 0, 0, 0])


@pytest.mark.slow
def test_importing_is_light():
    code = (
        "import sys, mda_quat.rotation\n"
        "assert not {'numba', 'scipy'} & set(sys.modules)\n"
        "import mda_quat.grids, mda_quat.stats\n"
        "assert not {'sklearn', 'MDAnalysis', 'matplotlib'} & set(sys.modules)\n"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
