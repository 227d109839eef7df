import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import (
    CORE,
    LID,
    NMP,
)
from tests.poses.planted import AXIS, fit_of, off_line, swing
from tests.rotors import product, turn


@pytest.mark.parametrize("span", [(0, 50), (-20, 45), (120, 230), (30, 30), (0, 1)], ids=str)
def test_a_perfect_hinge(span):
    angles = np.linspace(*span, 40)
    hinge = fit_of(*swing(angles)).hinge()
    assert_allclose(hinge.axis, AXIS, atol=1e-4)
    assert_allclose(hinge.angles, angles, atol=1e-3)
    assert off_line(hinge.point) < 1e-2
    assert_allclose([hinge.explained, hinge.explained_displacement], 1, atol=1e-5)


def test_a_noisy_hinge_far_from_the_reference(rng):
    angles = rng.normal(40, 15, 4000)
    q, centers = swing(angles, rng.normal(0, 2, 4000))
    start = turn(np.cross(AXIS, [1, 0, 0]))
    wobble = turn(rng.normal(0, np.radians(3), (4000, 3)))
    hinge = fit_of(product(product(q, start), wobble), centers).hinge()
    assert hinge.axis @ AXIS > 0.9999
    assert off_line(hinge.point) < 0.6
    assert hinge.explained == pytest.approx((225 + 9) / (225 + 27), abs=0.01)
    assert hinge.explained_displacement < 0.75
    assert np.std(hinge.angles - angles) == pytest.approx(3, abs=0.2)


def test_a_rotor_counts_its_turns():
    angles = np.linspace(0, 1000, 90)
    hinge = fit_of(*swing(angles)).hinge(unwrap=True)
    assert_allclose(np.outer(hinge.angles, hinge.axis), np.outer(angles, AXIS), atol=1e-2)


def test_no_hinge_is_doubted(rng):
    with issues("hinge.poor", fact=r"only 3"):
        fit_of(turn(rng.normal(0, 0.1, (2000, 3)))).hinge()
    with issues("hinge.still"):
        assert np.isnan(fit_of(*swing(np.zeros(5))).hinge().axis).all()


def test_the_hinges_of_adenylate_kinase(adk):
    bodies, core = [adk.select_atoms(s) for s in (LID, NMP)], adk.select_atoms(CORE)
    both = mq.OrientationFit(bodies, anchor=core).run()
    lid, hinges = mq.OrientationFit(bodies[0], anchor=core).run().hinge(), both.hinge()
    assert lid.explained > 0.9
    assert lid.angles[-1] == pytest.approx(both.results.angles[-1, 0], abs=1)
    assert_allclose(hinges.point[0], lid.point, atol=1e-6)
    assert hinges.angles.shape == (98, 2)
    # The line runs through the two linkers that join the lid to the core.
    assert np.isin(lid.resids, np.arange(112, 126)).any()
    assert np.isin(lid.resids, np.arange(155, 172)).any()
    atoms = adk.select_atoms("name CA")
    distances = np.linalg.norm(np.cross(atoms.positions - lid.point, lid.axis), axis=1)
    assert lid.resids[0] in atoms.resids[np.argsort(distances)[:2]]
    assert_allclose(lid.distances, distances[lid.resids - 1], atol=1.5)
    assert f"{lid.resnames[0]}{lid.resids[0]}" in repr(lid)
