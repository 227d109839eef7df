import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from scipy.stats import chisquare

import mda_quat as mq
from mda_quat import grids
from mda_quat import rotation as rot
from tests.grids.hulls import hull_radius
from tests.helpers import PHE_BACKBONE, RING, random_quaternions


@pytest.mark.slow
@given(st.integers(4, 30), st.sampled_from([0.02, 0.5, 10]), st.integers(0, 1000))
def test_cells_of_any_set_fill_space_and_give_the_hulls_radius(size, spread, seed):
    grid = grids.Grid(rot.from_rotvec(np.random.default_rng(seed).normal(0, spread, (size, 3))))
    assert grid._make_weights().sum() == pytest.approx(1, abs=1e-11)  # before any normalising
    assert grid.radius == pytest.approx(hull_radius(grid.quaternions), abs=1e-11)


@pytest.mark.parametrize("rank", [2, 3, 4])
def test_weights_are_the_shares_of_random_orientations(rng, rank):
    points = rot.multiply(random_quaternions(rng), rng.normal(size=(9, 4)) * (np.arange(4) < rank))
    grid, q = grids.Grid(points), random_quaternions(rng, 100_000)
    nearest = np.abs(q @ grid.quaternions.T).argmax(axis=1)
    assert_array_equal(grid.index(q), nearest)
    assert chisquare(np.bincount(nearest), len(q) * grid.weights).pvalue > 1e-3
    assert (grid.radius == np.pi) == (rank < 4)


def test_tiny_sets_and_repeats():
    one = grids.Grid([[0, 2, 0, 0]])
    assert (one.weights.tolist(), one.radius, one.coverage) == ([1], np.pi, pytest.approx(1))
    assert_allclose(grids.Grid([[1, 0, 0, 0], [1, 1, 0, 0]]).weights, 0.5)
    repeated = grids.Grid([*np.eye(4), [-1, 0, 0, 0]])
    assert_allclose(repeated.weights, [1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8])
    assert repeated.radius == pytest.approx(2 * np.pi / 3)


def test_a_grid_cannot_be_spoilt_and_can_be_pickled():
    grid = grids.covering("c48u27")
    for array in (grid.quaternions, grid.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert_array_equal(pickle.loads(pickle.dumps(grid)).weights, grid.weights)


def test_index_takes_any_shape_and_nan():
    grid = grids.covering("c600v")
    assert grid.index(-grid.quaternions[7]) == 7
    assert grid.index([[grid.quaternions[3], [np.nan] * 4]]).tolist() == [[3, -1]]
    assert grid.index([np.nan] * 4) == -1


@pytest.mark.parametrize("grid", [grids.covering("c48u9"), grids.tesseract(3)], ids=repr)
def test_histogram_is_flat_for_uniform_orientations(rng, grid):
    density = grid.histogram(random_quaternions(rng, 20_000, 5))
    assert grid.weights @ density == pytest.approx(1)
    assert chisquare(1e5 * grid.weights * density, 1e5 * grid.weights).pvalue > 1e-3


@pytest.mark.slow
def test_free_energy_recovers_a_potential_from_weighted_samples(rng):
    grid, q = grids.covering("c48u27"), random_quaternions(rng, 200_000)
    energy = -rot.to_matrix(q)[:, 2, 2]
    expected = np.log(np.sinh(1)) - rot.to_matrix(grid.quaternions)[:, 2, 2]
    error = grid.free_energy(q, np.exp(-energy)) - expected
    assert abs(error.mean()) < 0.02
    assert error.std() < 1.2 / np.sqrt(len(q) / len(grid))


def test_histogram_with_symmetry_nan_and_empty_cells():
    grid, c2 = grids.covering("c48u1"), Rotation.create_group("C2").as_quat(scalar_first=True)
    turned = rot.from_axis_angle([1, 0, 0], np.pi / 2)
    expected = np.full(24, np.inf)
    expected[grid.index(rot.multiply(turned, c2))] = -np.log(12)
    assert_allclose(grid.free_energy([turned, [np.nan] * 4], symmetry=c2), expected)
    for nothing in ([[np.nan] * 4], np.empty((0, 4))):
        with pytest.raises(ValueError, match="at least one finite sample"):
            grid.histogram(nothing)


def test_free_energy_map_of_a_side_chain(peptide):
    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    results = mq.OrientationFit(ring, anchor=backbone).run().results
    grid = grids.covering("c48u27")
    energy = grid.free_energy(results.quaternions)
    counts = np.bincount(
        np.abs(results.quaternions @ grid.quaternions.T).argmax(axis=1), minlength=648
    )
    assert_allclose(4000 * grid.weights * np.exp(-energy), counts)
    assert energy.min() < -3
    assert np.isinf(energy).mean() > 0.5


@pytest.mark.parametrize("points", [np.empty((0, 4)), [1, 0, 0, 0], [[np.nan, 0, 0, 0]]])
def test_bad_sets(points):
    with pytest.raises(ValueError, match="quaternions must"):
        grids.Grid(points)


@pytest.mark.parametrize("spread", [1e-6, 2e-7])
def test_cells_that_round_off_would_spoil_are_refused(rng, spread):
    grid = grids.Grid(np.eye(4)[0] + spread * random_quaternions(rng, 20))
    with pytest.raises(ValueError, match="lost in round-off"):
        _ = grid.weights
