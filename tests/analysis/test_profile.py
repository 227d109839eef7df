"""Profiles of solvent, against closed forms and against gmx and MAICoS."""

import MDAnalysis as mda
import numpy as np
import pytest

import mda_quat as mq
from tests.helpers import pose, random_quaternions
from tests.rotors import brownian
from tests.solvent import BISECTOR, SIDE, gas, waters

pytestmark = pytest.mark.usefixtures("quiet")


def test_profiles_are_those_of_gmx_and_maicos(reference_data):
    folder = reference_data / "interface"
    atoms = mda.Universe(folder / "slab.tpr", folder / "slab.xtc").atoms
    ours = mq.OrientationProfile(atoms, "dipole", bins=25).run().results
    theirs = np.loadtxt(folder / "h2order.xvg", comments=("#", "@"))[:, -1]
    np.testing.assert_allclose(np.nan_to_num(ours.p1), theirs, atol=1e-5)
    ours = mq.OrientationProfile(atoms, BISECTOR, bins=25, place="mass").run().results
    for name, values in (("cos_theta", ours.p1), ("cos_2_theta", (2 * ours.p2 + 1) / 3)):
        theirs = np.loadtxt(folder / f"maicos.{name}.txt")[:, 1]
        np.testing.assert_allclose(values[ours.counts > 0], theirs[ours.counts > 0], atol=1e-5)


@pytest.mark.slow
def test_shells_and_their_rules_against_loops(rng):
    q = brownian(rng, 60, 30, np.full(3, 0.02))[0]
    centers = gas(rng, 1, 30)[1] + rng.normal(0, 0.4, (60, 30, 3)).cumsum(axis=0)
    solute = np.tile([[1.0, 1, 1], [2.5, 1, 1], [2.5, 2.5, 1]], (60, 1, 1))
    water, group = waters(q, centers, solute=solute)
    profile = mq.OrientationProfile(water, BISECTOR, group, [0, 4, 6], dynamics=True).run()

    offsets = (centers[:, :, None] - solute[:, None] + SIDE / 2) % SIDE - SIDE / 2
    lengths = np.linalg.norm(offsets, axis=-1)
    away = np.take_along_axis(offsets, lengths.argmin(axis=2)[..., None, None], 2)[:, :, 0]
    u, near = pose(np.array([[0.0, 0, 1]]), q)[:, :, 0], lengths.min(axis=2) < 4
    cosines = np.sum(u * away, axis=-1) / lengths.min(axis=2)
    assert profile.results.counts[0] == near.sum()
    assert profile.results.p1[0] == pytest.approx(cosines[near].mean(), abs=1e-5)
    stays = np.all([near[k : 55 + k] for k in range(6)], axis=0)
    p2 = 1.5 * np.sum(u[5:] * u[:-5], axis=-1) ** 2 - 0.5
    for rule, counted in (("stay", stays), ("return", near[5:] & near[:-5]), ("start", near[:-5])):
        found = profile.correlation(0, 4, rule=rule)
        assert found.values[5] == pytest.approx(p2[counted].mean(), abs=1e-5)
        assert found.n_pairs[5] == counted.sum()


def test_a_profiles_errors_cover_the_truth(rng):
    results = mq.OrientationProfile(waters(*gas(rng, 400)), BISECTOR, bins=60).run().results
    for values, errors in ((results.p1, results.p1_errors), (results.p2, results.p2_errors)):
        assert np.std(values / errors) == pytest.approx(1, abs=0.3)


def test_flat_layers_are_measured_from_a_drifting_center(rng):
    """One water stays 2.5 Å above the group and points up. One is 4.5 Å below, pointing down."""
    drift = rng.uniform(0, SIDE, (40, 1, 3))
    flat_group = np.array([[1.0, 0, 0], [0, 1, 0], [-1, -1, 0]])
    q = np.tile([[1.0, 0, 0, 0], [0, 1, 0, 0]], (40, 1, 1))
    water, group = waters(q, drift + [[0, 0, 2.5], [0, 0, -4.5]], solute=drift + flat_group)
    results = mq.OrientationProfile(water, BISECTOR, bins=12, center=group).run().results
    np.testing.assert_allclose(results.edges, np.arange(-6, 7), atol=1e-5)
    assert {layer: count for layer, count in enumerate(results.counts) if count} == {1: 40, 8: 40}
    np.testing.assert_allclose(results.p1[[1, 8]], [-1, 1], atol=1e-5)


def test_shells_begin_at_the_center_of_a_group_or_at_its_nearest_atom(rng):
    """The group is cut by the box, and its first atom is 2 Å from its centre."""
    shape = np.array([[2.0, 0, 0], [-1, 1, 0], [-1, -1, 0]])
    drift = rng.uniform(-1, 1, (30, 1, 3))
    offsets = rng.normal(size=(30, 20, 3))
    offsets *= rng.uniform(2.5, 5.5, (30, 20, 1)) / np.linalg.norm(offsets, axis=-1, keepdims=True)
    q = random_quaternions(rng, 30, 20)
    water, group = waters(q, drift + offsets, 20.0, solute=drift + shape)
    bisectors = pose(np.array([[0, 0, 1.0]]), q)[:, :, 0]
    from_atoms = offsets[:, :, None] - shape
    nearest = np.linalg.norm(from_atoms, axis=-1).argmin(axis=-1)
    from_nearest = np.take_along_axis(from_atoms, nearest[..., None, None], axis=2)[:, :, 0]
    edges = [0, 3, 4, 5, 6]
    for distance, outward in (("center", offsets), ("nearest", from_nearest)):
        results = (
            mq.OrientationProfile(water, BISECTOR, group, edges, distance=distance).run().results
        )
        radii = np.linalg.norm(outward, axis=-1)
        cosines = np.sum(bisectors * outward, axis=-1) / radii
        counts = np.histogram(radii, edges)[0]
        np.testing.assert_array_equal(results.counts, counts)
        sums = np.histogram(radii, edges, weights=cosines)[0]
        np.testing.assert_allclose(results.p1 * counts, sums, atol=1e-3)
