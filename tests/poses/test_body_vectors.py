import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import (
    RING,
    make_universe,
    matrices,
    random_quaternions,
)
from tests.poses.planted import AXIS, fit_of
from tests.rotors import SHAPE, turn, universe_of


def test_vectors_match_the_atoms_of_a_real_ring(peptide):
    ring = peptide.select_atoms(RING)
    fit = mq.OrientationFit(ring).run(step=40)
    x = {
        a.name: peptide.trajectory.timeseries(order="fac")[::40, a.index]
        for a in ring.residues.atoms
    }

    def cosines(vector, seen):
        return np.sum(fit.body_vectors(vector) * seen, axis=1) / np.linalg.norm(seen, axis=1)

    normal = cosines("normal", np.cross(x["CE1"] - x["CG"], x["CE2"] - x["CG"]))
    assert (normal * np.sign(normal[0]) > 0.98).all()
    assert (cosines(("CG", "CZ"), x["CZ"] - x["CG"]) > 0.98).all()
    assert (cosines(("CD1 CD2", "CE1 CE2"), x["CZ"] - x["CG"]) > 0.98).all()
    assert (cosines(ring[[5, 0]], x[ring[0].name] - x[ring[5].name]) > 0.98).all()
    outside = peptide.select_atoms("resid 4 and name CB", "resid 4 and name CZ")
    assert (cosines(outside, x["CZ"] - x["CB"]) > 0.97).all()
    with issues("vector.loose"):
        fit.body_vectors(peptide.atoms[[0, 1]])


@pytest.mark.parametrize("name", ["long", "middle", "short"])
def test_like_bodies_get_like_principal_axes(rng, name):
    q = random_quaternions(rng, 4, 30)
    own = mq.OrientationFit(universe_of(q).atoms, compound="residues").run()
    assert_allclose(own.body_vectors(name), fit_of(q).body_vectors(name), atol=1e-5)
    expected = np.linalg.svd(SHAPE)[2][["long", "middle", "short"].index(name)]
    assert_allclose(np.abs(np.sum(own.body_vectors(name) * (matrices(q) @ expected), -1)), 1, 1e-6)


def test_a_helix_points_from_first_atom_to_last():
    k = np.arange(20)
    helix = np.column_stack([2.3 * np.cos(1.75 * k), 2.3 * np.sin(1.75 * k), -1.5 * k])
    assert mq.OrientationFit(make_universe([helix]).atoms).run().body_vectors("long")[0, 2] < -0.99


def test_an_axis_that_the_shape_leaves_open_is_doubted():
    fit = mq.OrientationFit(
        make_universe([[[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]]).atoms
    ).run()
    assert_allclose(fit.body_vectors("normal"), [[0, 0, 1]], atol=1e-9)
    with issues("vector.arbitrary", fact="long axis"):
        fit.body_vectors("long")


def test_order_parameters_on_a_cone():
    q = turn(np.outer(np.linspace(0, 2 * np.pi, 36, endpoint=False), AXIS))
    fit, p2 = fit_of(q), 1.5 * AXIS[2] ** 2 - 0.5
    assert_allclose(fit.order_parameters([0, 0, 1], AXIS), [AXIS[2], p2, p2**2], atol=1e-6)
    assert_allclose(fit.order_parameters(AXIS), [AXIS[2], p2, 1], atol=1e-6)
