"""Maps and profiles, against closed forms and against cpptraj, gmx and MAICoS."""

import MDAnalysis as mda
import numpy as np
import pytest
from gridData import Grid
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.helpers import make_universe, pose, random_quaternions
from tests.rotors import brownian

pytestmark = pytest.mark.usefixtures("quiet")

WATER = np.array([[0, 0, 0], [0.757, 0, 0.586], [-0.757, 0, 0.586]])
BISECTOR, SIDE = ("OW", "HW1 HW2"), 12.0


def waters(q, centers, side=SIDE, solute=None):
    """Return waters, each atom wrapped by itself; and a solute of three atoms, if given."""
    x = pose(WATER, q, centers).reshape(len(q), -1, 3)
    x = x if solute is None else np.concatenate([x, solute], axis=1)
    n, extra = q.shape[1], int(solute is not None)
    u = make_universe(
        x % side,
        box=[side] * 3 + [90] * 3,
        residue_size=3,
        names=["OW", "HW1", "HW2"] * n + ["C1", "C2", "C3"] * extra,
        resnames=["SOL"] * n + ["LIG"] * extra,
    )
    return u.atoms if solute is None else (u.atoms[: 3 * n], u.atoms[3 * n :])


def gas(rng, n_frames=300, n=50):
    return random_quaternions(rng, n_frames, n), rng.uniform(0, SIDE, (n_frames, n, 3))


def each(space):
    totals = space.totals()
    return np.array(totals[2:]) / totals.n_molecules


@pytest.mark.parametrize("spacing", [1.0, 2.5, 7.0])
def test_an_ideal_gas_is_the_bulk(rng, spacing):
    q, centers = gas(rng)
    space = mq.OrientationMap(waters(q, centers), spacing=spacing).run()
    counts = np.histogramdd(centers.astype(np.float32).reshape(-1, 3), space.results.edges)[0]
    np.testing.assert_array_equal(space.results.counts, counts)
    assert space.results.density.mean() == pytest.approx(1, abs=0.03)
    assert space.results.symmetry_name == "C2"
    np.testing.assert_allclose(each(space)[::2], 0, atol=0.05)


def test_frames_that_remember_do_not_look_ordered(rng):
    q = brownian(rng, 1500, 50, np.full(3, 0.01))[0]
    centers = gas(rng, 1)[1] + rng.normal(0, 0.25, (1500, 50, 3)).cumsum(axis=0)
    space = mq.OrientationMap(waters(q, centers), spacing=2).run()
    assert space.results.n_independent < 150
    assert np.all(np.abs(each(space)[::2]) < [0.1, 0.2])
    with pytest.warns(mq.TrustWarning, match="too few samples"):
        mq.OrientationMap(waters(q[:5], centers[:5]), spacing=2).run()


def test_a_site_beside_a_tumbling_solute(rng):
    """A Gaussian site has a closed form, whatever the solute does in the box."""
    n, width, turning = 3000, 0.3, 0.25
    shape, site = np.array([[0, 0, 0], [1.5, 0, 0], [2.0, 1.2, 0.0]]), np.array([0, 0, 3.0])
    tumbling, drift = Rotation.random(n, random_state=1), rng.uniform(0, 20, (n, 3))
    tumbling, drift[0] = tumbling * tumbling[0].inv(), 10
    q = (tumbling * Rotation.from_rotvec(rng.normal(0, turning, (n, 3)))).as_quat()[
        :, None, [3, 0, 1, 2]
    ]
    centers = tumbling.apply(site + rng.normal(0, width, (n, 3))) + drift
    solute = pose(shape, tumbling.as_quat()[:, [3, 0, 1, 2]], drift)
    water, anchor = waters(q, centers[:, None], 20.0, solute)
    space = mq.OrientationMap(water, anchor, 4, center=site + 10, size=4, bulk_density=0.03).run()
    orientational = 1.5 * np.log(2 * np.pi * np.e * turning**2) - np.log(8 * np.pi**2 / 2)
    translational = 1.5 * np.log(2 * np.pi * np.e * width**2) + np.log(0.03)
    found = each(space)
    assert space.results.counts.tolist() == [[[n]]]
    assert found[0] == pytest.approx(orientational, abs=0.1)
    assert found[2] == pytest.approx(orientational + translational, abs=0.2)
    np.testing.assert_allclose(space.mean_vector(BISECTOR)[0, 0, 0], [0, 0, 0.94], atol=0.02)


def test_counts_are_cpptrajs(reference_data):
    folder = reference_data / "gist"
    u = mda.Universe(folder / "tz2.ortho.parm7", folder / "tz2.ortho.autoimaged.nc")
    space = mq.OrientationMap(u.select_atoms("resname WAT"), center=[1.5, 1, 0], size=[17, 22, 18])
    theirs, counts = (
        np.loadtxt(folder / "gist.out.occupied.save", skiprows=2),
        space.run().results.counts,
    )
    assert counts.sum() == theirs[:, 4].sum()
    np.testing.assert_array_equal(counts.ravel()[theirs[:, 0].astype(int)], theirs[:, 4])


def test_the_gaussian_case_is_met_within_its_error(reference_data):
    folder = reference_data / "gist"
    u = mda.Universe(folder / "ten-wat.parm7", folder / "ten-wat-gauss-distribution.nc")
    found = each(mq.OrientationMap(u.atoms, spacing=10, bulk_density=0.01, symmetry=None).run())
    assert np.all(np.abs(found[::2] - [-4.73, -9.46]) < 2 * found[1::2])


@pytest.mark.parametrize(("step", "spacing"), [(1, 0.5), (1, 3), (20, 3)])
def test_real_bulk_water_is_the_bulk(reference_data, step, spacing):
    (path,) = reference_data.glob("*/bulk.tpr")
    u = mda.Universe(path, path.with_suffix(".xtc"))
    found = each(mq.OrientationMap(u.atoms, spacing=spacing).run(step=step))
    assert np.all(np.abs(found[::2]) < [0.1, 0.2])


def test_a_map_on_workers_saved_and_as_dx(rng, tmp_path):
    atoms = waters(*gas(rng, 40))
    space, shared = (mq.OrientationMap(atoms, spacing=3).run(n_workers=n) for n in (1, 2))
    np.testing.assert_array_equal(shared.results.pose_entropy, space.results.pose_entropy)
    space.save(tmp_path / "m.npz")
    loaded = mq.load(tmp_path / "m.npz")
    assert loaded.totals(center=[3, 3, 3], radius=4) == space.totals(center=[3, 3, 3], radius=4)
    loaded.write_dx(tmp_path / "m.dx")
    grid = Grid(str(tmp_path / "m.dx"))
    np.testing.assert_allclose(grid.grid, space.results.density, atol=1e-5)
    np.testing.assert_allclose(grid.edges, space.results.edges, atol=1e-5)


def test_refusals(rng, peptide):
    atoms = waters(*gas(rng, 2))
    with pytest.raises(ValueError, match="5,000,000 voxels"):
        mq.OrientationMap(atoms, spacing=0.01)
    with pytest.raises(ValueError, match="one kind"):
        mq.OrientationMap(peptide.atoms)
    with pytest.raises(ValueError, match="dynamics=True"):
        mq.OrientationProfile(atoms, BISECTOR).run().correlation(0, 3)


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


def test_totals_within_a_radius_count_the_molecules_inside_it(rng):
    q, centers = gas(rng)
    space = mq.OrientationMap(waters(q, centers), spacing=1.0).run()
    points = np.array([[3.0, 4.0, 5.0], [9.0, 9.0, 2.0]])
    voxel_centers = np.floor(centers.astype(np.float32)) + 0.5
    distances = np.linalg.norm(voxel_centers[:, :, None] - points, axis=-1)
    one = space.totals(center=points[0], radius=2.5).n_molecules
    both = space.totals(center=points, radius=2.5).n_molecules
    assert one == pytest.approx(np.sum(distances[..., 0] <= 2.5) / len(q))
    assert both == pytest.approx(np.sum(distances.min(axis=-1) <= 2.5) / len(q))
    upper_half = np.broadcast_to(np.arange(12) >= 5, (12, 12, 12))
    cap = space.totals(upper_half, center=points[0], radius=2.5).n_molecules
    assert cap == pytest.approx(
        np.sum((distances[..., 0] <= 2.5) & (centers[..., 2] >= 5)) / len(q)
    )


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
