import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.helpers import assert_same_rotation, naive_fit, pose, random_quaternions

HEXAGON = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(6) * np.pi / 3])
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], dtype=float)


def error_of(fit, positions, reference):
    moved = pose(reference, fit.quaternions, fit.translations)
    return np.mean(np.sum((moved - positions) ** 2, axis=-1), axis=-1)


def assert_like_oracle(positions, reference, weights=None):
    fit = mq.best_fit(positions, reference, weights)
    for index, frame in enumerate(positions):
        values, vectors = naive_fit(frame, reference, weights)
        assert_allclose(fit.eigenvalues[index], values, rtol=0, atol=2e-13 * values[3])
        gap = (values[1] - values[0]) / (values[3] - values[0])
        assert fit.gap[index] == pytest.approx(gap, abs=1e-11)
        if gap > 1e-4:
            assert_same_rotation(fit.quaternions[index], vectors[:, 0], atol=1e-10)
    assert_array_equal(fit.quaternions, mq.rotation.canonical(fit.quaternions))


@pytest.mark.slow
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(3, 40),
    noise=st.sampled_from([0, 1e-7, 1e-3, 0.1, 1, 30]),
    axes=st.tuples(*[st.sampled_from([0.03, 0.2, 1, 5])] * 3),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_agrees_with_naive_eigh(seed, n, noise, axes, dtype):
    rng = np.random.default_rng(seed)
    reference = rng.normal(size=(n, 3)) * axes + 7
    positions = pose(reference + noise * rng.normal(size=(12, n, 3)), random_quaternions(rng, 12))
    assert_like_oracle(positions.astype(dtype), reference, rng.uniform(0.1, 16, n))


@pytest.mark.parametrize("shape", [HEXAGON, TETRAHEDRON, HEXAGON[:3]])
@pytest.mark.parametrize("noise", [0, 1e-9, 1e-6, 1e-3, 0.05])
def test_planar_and_symmetric_bodies(rng, shape, noise):
    frames = shape + noise * rng.normal(size=(40, *shape.shape))
    assert_like_oracle(pose(frames, random_quaternions(rng, 40)), shape)


def test_direction_is_that_of_scipy(rng):
    x, y = rng.normal(size=(2, 9, 3))
    expected, distance = Rotation.align_vectors(y - y.mean(0), x - x.mean(0))
    fit = mq.best_fit(y, x)
    assert_same_rotation(fit.quaternions, expected.as_quat(scalar_first=True))
    assert fit.rmsd == pytest.approx(distance / 3)
    assert_allclose(fit.centers, y.mean(0))
    assert error_of(fit, y, x) == pytest.approx(fit.rmsd**2)


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, 0, 0.8]])
def test_exactly_half_a_turn(rng, axis):
    x = rng.normal(size=(8, 3))
    fit = mq.best_fit(2 * np.outer(x @ axis, axis) - x, x)
    assert_same_rotation(fit.quaternions, [0, *axis], atol=1e-15)
    assert fit.rmsd < 1e-14
    assert not fit.ambiguous


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e4), (1e-30, 0), (1e30, 0)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scale_and_distance_from_the_origin(rng, scale, shift, dtype):
    x = rng.normal(size=(30, 3))
    y = pose(x + 0.1 * rng.normal(size=(5, 30, 3)), random_quaternions(rng, 5))
    assert_like_oracle((y * scale + shift).astype(dtype), x * scale + shift)


def test_reference_in_another_unit_gives_the_same_rotation(rng):
    x, y = rng.normal(size=(2, 9, 3))
    assert_same_rotation(mq.best_fit(y, x * 1e-9).quaternions, mq.best_fit(y, x).quaternions)


@pytest.mark.parametrize(
    "reference",
    [np.outer([0, 1, 3, 7], [1, 2, 2]), np.eye(3)[:2], np.ones((1, 3)), np.ones((4, 3))],
    ids=["collinear", "two", "one", "coincident"],
)
def test_degenerate_bodies_get_a_flagged_minimiser(rng, reference):
    y = pose(reference + 0.1 * rng.normal(size=(9, *reference.shape)), random_quaternions(rng, 9))
    fit = mq.best_fit(y, reference)
    assert fit.ambiguous.all()
    assert_allclose(np.linalg.norm(fit.quaternions, axis=1), 1)
    least = [naive_fit(frame, reference)[0][0] for frame in y]
    assert_allclose(error_of(fit, y, reference), least, atol=1e-12)


def test_degenerate_fit_is_the_smallest_rotation():
    fit = mq.best_fit([[0, 0, 0], [0, 1, 0]], [[0, 0, 0], [1, 0, 0]])
    assert_same_rotation(fit.quaternions, np.array([1, 0, 0, 1]) / np.sqrt(2))
    reversed_ = mq.best_fit([[1, 0, 0], [0, 0, 0]], [[0, 0, 0], [1, 0, 0]])
    assert reversed_.rmsd < 1e-15


def test_inverted_tetrahedron_has_three_equal_eigenvalues():
    fit = mq.best_fit(-TETRAHEDRON, TETRAHEDRON)
    assert_allclose(fit.eigenvalues, [4, 4, 4, 12])
    assert fit.ambiguous
    assert error_of(fit, -TETRAHEDRON, TETRAHEDRON) == pytest.approx(4)


def test_mirror_image(rng):
    x, q = rng.normal(size=(9, 3)), random_quaternions(rng)
    y = pose(0.05 * rng.normal(size=(9, 3)) - x, q, [1, 2, 3])
    proper, mirrored = mq.best_fit(y, x), mq.best_fit(y, x, mirror=True)
    assert_same_rotation(mirrored.quaternions, naive_fit(y, x)[1][:, 3])
    assert mirrored.rmsd == pytest.approx(proper.mirror_rmsd)
    assert mirrored.mirror_rmsd == pytest.approx(proper.rmsd)
    assert error_of(mirrored, y, -x) == pytest.approx(mirrored.rmsd**2)


def test_batches_broadcast_and_nothing_is_written(rng):
    y, x = rng.normal(size=(3, 1, 6, 3)), rng.normal(size=(4, 6, 3))
    before = y.copy()
    fit = mq.best_fit(y, x)
    assert fit.quaternions.shape == (3, 4, 4)
    assert_allclose(error_of(fit, y, x), fit.rmsd**2)
    assert_same_rotation(fit.quaternions[2, 1], naive_fit(y[2, 0], x[1])[1][:, 0])
    assert mq.best_fit(np.empty((0, 6, 3)), x[0]).rmsd.shape == (0,)
    assert_array_equal(y, before)
    assert y.flags.writeable


def test_threads_change_nothing(rng):
    y = rng.normal(size=(5000, 21, 3)).astype(np.float32)
    one, three = (mq.best_fit(y, y[0], n_threads=n) for n in (1, 3))
    assert_array_equal(one.quaternions, three.quaternions)
    assert_array_equal(one.eigenvalues, three.eigenvalues)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_bad_frames_are_nan_not_the_identity(rng, bad):
    y = rng.normal(size=(3, 5, 3))
    y[1, 2, 0] = bad
    fit = mq.best_fit(y, y[0])
    assert_array_equal(fit.ambiguous, [False, True, False])
    for values in (fit.quaternions, fit.centers, fit.rmsd, fit.eigenvalues, fit.gap):
        assert np.isnan(values[1]).all()
        assert np.isfinite(values[2]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((4, 3)), np.ones((5, 3))), "same number of points"),
        ((np.ones((4, 2)), np.ones((4, 2))), r"shape \(\.\.\., n, 3\)"),
        ((np.ones((2, 4, 3)), np.ones((3, 4, 3))), "broadcast"),
        ((np.eye(3), np.full((3, 3), np.nan)), "finite"),
        ((np.eye(3), np.eye(3), [1, -1, 1]), "negative"),
        ((np.eye(3), np.eye(3), [0, 0, 0]), "all zero"),
        ((np.eye(3), np.eye(3), [1, np.nan, 1]), "finite"),
        ((np.eye(3), np.eye(3), [1, 1]), r"shape \(3,\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        mq.best_fit(*arguments)
