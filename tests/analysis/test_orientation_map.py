"""Maps of solvent, against closed forms and against cpptraj."""

import MDAnalysis as mda
import numpy as np
import pytest
from gridData import Grid
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import pose
from tests.rotors import brownian
from tests.solvent import BISECTOR, gas, waters

pytestmark = pytest.mark.usefixtures("quiet")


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


@pytest.mark.slow
def test_frames_that_remember_do_not_look_ordered(rng):
    q = brownian(rng, 1500, 50, np.full(3, 0.01))[0]
    centers = gas(rng, 1)[1] + rng.normal(0, 0.25, (1500, 50, 3)).cumsum(axis=0)
    space = mq.OrientationMap(waters(q, centers), spacing=2).run()
    assert space.results.n_independent < 150
    assert np.all(np.abs(each(space)[::2]) < [0.1, 0.2])
    with issues("map.few_samples"):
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


@pytest.mark.slow
def test_the_gaussian_case_is_met_within_its_error(reference_data):
    folder = reference_data / "gist"
    u = mda.Universe(folder / "ten-wat.parm7", folder / "ten-wat-gauss-distribution.nc")
    found = each(mq.OrientationMap(u.atoms, spacing=10, bulk_density=0.01, symmetry=None).run())
    assert np.all(np.abs(found[::2] - [-4.73, -9.46]) < 2 * found[1::2])


@pytest.mark.slow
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
