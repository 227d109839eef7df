from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mda_quat import grids
from tests.helpers import matrices, pose, random_quaternions

CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


def assert_snug(box, points, padding=0.0):
    inside = (points - box.center) @ matrices(box.quaternion).T
    assert_allclose(inside.max(axis=0), box.lengths / 2 - padding, atol=1e-9)
    assert_allclose(inside.min(axis=0), padding - box.lengths / 2, atol=1e-9)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "lengths", [(7, 5, 2), (3, 3, 3), (90, 2, 1), (5, 3, 0), (4, 0, 0), (0, 0, 0)]
)
def test_a_brick_is_its_own_box(rng, lengths):
    lopsided = rng.uniform(0, 0.5, size=(40, 1)) + rng.uniform(-0.5, 0, size=(40, 3))
    points = pose(np.vstack([CORNERS, lopsided]) * lengths, random_quaternions(rng), [9, -4, 1e3])
    box = grids.smallest_box(points)
    assert_allclose(box.lengths, lengths, atol=1e-7)
    assert_snug(box, points)


def test_a_tetrahedron_sits_in_a_cube_with_no_face_on_a_wall(rng):
    points = pose(CORNERS[CORNERS.prod(axis=1) > 0], random_quaternions(rng))
    assert_allclose(grids.smallest_box(points).lengths, 1, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("padding", [0, 10])
def test_a_protein_against_a_search_of_all_orientations(adk, rng, padding):
    points = adk.atoms.positions.astype(float)
    hull = points[ConvexHull(points).vertices]

    def volume(rotvec):
        turned = hull @ Rotation.from_rotvec(rotvec).as_matrix().swapaxes(-1, -2)
        return np.prod(np.ptp(turned, axis=-2) + 2 * padding, axis=-1)

    trials = Rotation.from_quat(random_quaternions(rng, 20_000)).as_rotvec()
    starts = trials[volume(trials).argsort()[:8]]
    naive = min(minimize(volume, start, method="Nelder-Mead").fun for start in starts)
    box = grids.smallest_box(points, padding)
    assert 0.99 * naive < box.lengths.prod() <= naive * (1 + 1e-10)
    assert box.lengths.prod() < 0.9 * volume(np.zeros(3))
    assert_snug(box, points, padding)
    turned = grids.smallest_box(pose(points, random_quaternions(rng)), padding)
    assert_allclose(turned.lengths, box.lengths, rtol=1e-8)


def test_refusals():
    with pytest.raises(ValueError, match="at least one point"):
        grids.smallest_box(np.empty((0, 3)))
    with pytest.raises(ValueError, match="padding must be zero or more"):
        grids.smallest_box(CORNERS, -1)
