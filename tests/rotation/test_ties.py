"""Choices that mathematics leaves open do not depend on the last digits of the input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat.fitting.point_groups import symmetrise
from mda_quat.rotation import ties
from mda_quat.stats.dynamics.rotor_models import describe_spin
from tests.helpers import make_universe

pytestmark = pytest.mark.usefixtures("quiet")

SHAPE = np.array([[3.0, 1, 0.5], [-3, 1, -0.5], [2, -1, -0.75], [-2, -1, 0.75]])


def jiggled(values, n_copies=12):
    """Yield copies that differ as they might after another processor's rounding."""
    for seed in range(n_copies):
        yield values + 1e-13 * np.random.default_rng(seed).normal(size=np.shape(values))


def assert_all_equal(results):
    for result in results[1:]:
        assert_allclose(result, results[0], atol=1e-6)


def turned(rotation_vectors):
    """Return the atoms of SHAPE, turned by each rotation vector in degrees."""
    matrices = Rotation.from_rotvec(rotation_vectors, degrees=True).as_matrix()
    return make_universe(SHAPE @ matrices.swapaxes(1, 2)).atoms


def test_equal_values_keep_their_order():
    for values in jiggled(np.array([1.0, 0.5, 1.0, np.nan, 0.5])):
        assert ties.ascending_order(values).tolist() == [1, 4, 0, 2, 3]
        assert ties.first_smallest(values[[0, 1, 2, 4]]) == 1


@pytest.mark.parametrize("axis", [[0, 0, 1], [1, 1, 1], [-1, 1, 0], [0.3, -0.8, 0.5]])
def test_a_body_that_only_spins_has_definite_right_handed_axes(axis):
    axis = axis / np.linalg.norm(axis)
    axes = [describe_spin(np.eye(3), np.ones((4, 3, 3)), copy).axes for copy in jiggled(axis)]
    assert_all_equal(axes)
    assert_allclose(axes[0] @ axes[0].T, np.eye(3), atol=1e-9)
    assert np.linalg.det(axes[0]) == pytest.approx(1)
    assert abs(axes[0][2] @ axis) == pytest.approx(1)


def test_the_rotations_of_a_tetrahedron_have_definite_signs():
    corners = np.array([[1.0, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    turns = Rotation.create_group("T").as_matrix()
    permutations = (corners @ turns.swapaxes(1, 2) @ corners.T).argmax(axis=-1)
    assert_all_equal([symmetrise(copy, permutations)[1] for copy in jiggled(corners)])


def test_a_half_turn_has_a_definite_axis_and_slide():
    atoms = turned([[0, 0, 180]])
    atoms.positions += np.float32([0, 0, 2])
    for reference in jiggled(SHAPE):
        fit = mq.OrientationFit(atoms, reference).run()
        assert_allclose(fit.axis_angle()[0], [[0, 0, 1]], atol=1e-9)
        assert_allclose(fit.screw_axes().axis, [[0, 0, 1]], atol=1e-9)
        assert_allclose(fit.screw_axes().slide, [2], atol=1e-6)


def test_a_hinge_that_swings_equally_both_ways_has_a_definite_axis():
    atoms = turned([[0, 0, 0], [0, 0, 90], [0, 0, -90]])
    for reference in jiggled(SHAPE):
        hinge = mq.OrientationFit(atoms, reference).run().hinge()
        assert_allclose(hinge.axis, [0, 0, 1], atol=1e-6)
        assert_allclose(hinge.angles, [0, 90, -90], atol=1e-4)


def test_a_state_of_two_frames_has_definite_axes_and_is_shown_by_the_first():
    atoms = turned([[0, 0, 0], [3, 7, -5]])
    states = [
        mq.OrientationDistribution(atoms, reference, n_states=1).run().results
        for reference in jiggled(SHAPE, 6)
    ]
    assert_all_equal([results.state_axes for results in states])
    assert_array_equal([results.representative_frames for results in states], 0)


def test_bodies_that_do_not_move_are_ranked_in_their_order(peptide):
    fit = mq.OrientationFit(peptide.select_atoms("resid 2-7"), compound="residues").run(5, 6)
    assert fit.ranking()["body"].tolist() == [0, 1, 2, 3, 4, 5]


def test_the_normal_of_flat_solvent_follows_the_order_of_its_atoms():
    """The atoms run anticlockwise when seen from +z, however the molecule lies in the plane."""
    molecule = np.array([[0.0, 0, 0], [1.5, 0, 0], [1.7, 1.2, 0]])
    for degrees in range(0, 360, 40):
        for upside_down in (False, True):
            turn = Rotation.from_euler("xz", [180 * upside_down, degrees], degrees=True)
            positions = turn.apply(molecule)[None]
            atoms = make_universe(positions, names=["C1", "N1", "O1"], resnames=["FLT"]).atoms
            p1 = mq.OrientationProfile(atoms, "normal", bins=1).run().results.p1
            assert p1[0] == pytest.approx(-1 if upside_down else 1)
