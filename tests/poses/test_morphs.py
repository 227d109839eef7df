import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.align import rotation_matrix
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import CORE, LID, NMP, fitted_atoms, make_universe, pose

SHAPE = np.array([[0, 0, 0], [1.5, 0, 0], [0, 2, 0], [0, 0.5, 2.5]])
SHAPE -= SHAPE.mean(axis=0)
AXIS = np.array([2, 3, 6]) / 7


def turned(angles):
    return Rotation.from_rotvec(np.outer(angles, AXIS)).as_quat(scalar_first=True)


def drifting(t):
    """A body that spins and drifts steadily."""
    return pose(SHAPE, turned(0.9 * t), np.outer(t, [3, 1, 0]) + 5)


def swinging(t):
    """A door whose hinge passes through the origin."""
    return pose(SHAPE + np.array([6, 0, 0]), turned(2 * t))


def read(path):
    universe = mda.Universe(str(path))
    return np.array([ts.positions.copy() for ts in universe.trajectory])


@pytest.mark.parametrize("kind", ["linear", "catmull-rom", "b-spline", "bezier"])
def test_resampling_restores_a_steady_motion(tmp_path, kind):
    fit = mq.OrientationFit(make_universe(drifting(np.arange(7.0)), dt=2).atoms).run()
    fit.write_resampled(tmp_path / "fine.trr", 25, kind=kind)
    assert_allclose(read(tmp_path / "fine.trr"), drifting(np.linspace(0, 6, 25)), atol=2e-5)
    times = [ts.time for ts in mda.Universe(str(tmp_path / "fine.trr")).trajectory]
    assert_allclose(times, np.linspace(0, 12, 25))


def test_a_spline_follows_a_curved_motion_better(tmp_path):
    fit = mq.OrientationFit(make_universe(swinging(np.linspace(0, 2, 9))).atoms).run()
    errors = []
    for kind in ("linear", "catmull-rom"):
        fit.write_resampled(tmp_path / "door.trr", 33, kind=kind)
        errors.append(
            np.abs(read(tmp_path / "door.trr") - swinging(np.linspace(0, 2, 33)))[4:-4].max()
        )
    assert errors[1] < errors[0] / 10


@pytest.mark.parametrize("name", ["a.pdb", "a.b.xtc", "a.dcd", "a.xyz", "a.pdb.gz", "a.ncdf"])
def test_formats(tmp_path, name):
    universe = make_universe(drifting(np.arange(3.0)), names=["C", "N", "O", "S"], resnames=["LIG"])
    mq.OrientationFit(universe.atoms).run().write_resampled(tmp_path / name, 5)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert_allclose(read(tmp_path / name), drifting(np.linspace(0, 2, 5)), atol=0.006)
    if "pdb" in name:
        written = mda.Universe(str(tmp_path / name)).atoms
        assert (written.names.tolist(), written.resnames[0]) == (["C", "N", "O", "S"], "LIG")


def test_uneven_and_missing_frames_of_many_bodies_of_a_loaded_fit(tmp_path, quiet):
    t = np.arange(7.0)
    positions = np.hstack([drifting(t), drifting(-t) + 20])
    positions[1, 5] = np.nan
    fit = mq.OrientationFit(make_universe(positions, residue_size=4).atoms, compound="residues")
    fit.run(frames=[0, 1, 2, 5, 6]).save(tmp_path / "fit.npz")
    mq.load(tmp_path / "fit.npz").write_resampled(tmp_path / "even.trr", 7)
    assert_allclose(
        read(tmp_path / "even.trr"), np.hstack([drifting(t), drifting(-t) + 20]), atol=2e-5
    )


def test_a_body_that_leaves_the_box_does_not_fly_back(tmp_path):
    t = np.arange(13.0)
    wrapped = drifting(t) - 37 * (drifting(t).mean(axis=1, keepdims=True) // 37)
    fit = mq.OrientationFit(make_universe(wrapped, box=[37] * 3 + [90] * 3).atoms).run()
    fit.write_resampled(tmp_path / "out.trr", 25)
    assert_allclose(read(tmp_path / "out.trr"), drifting(np.linspace(0, 12, 25)), atol=2e-5)
    for atoms in (None, fitted_atoms(fit)):
        fit.write_morph(tmp_path / "out.trr", 10, 12, 3, atoms=atoms)
        assert_allclose(read(tmp_path / "out.trr"), drifting(t[10:]), atol=2e-5)
    fit.save(tmp_path / "fit.npz")
    with issues("movie.leaps", fact="34 Å"):
        mq.load(tmp_path / "fit.npz").write_resampled(tmp_path / "out.trr", 25)


def test_flips_are_not_passed_off_as_motion(peptide, tmp_path):
    with issues("fit.flips"):
        fit = mq.OrientationFit(peptide.select_atoms("not name H*")).run(stop=600)
    with issues("movie.flips"):
        fit.write_resampled(tmp_path / "flips.dcd", 10)


@pytest.mark.parametrize("about", ["screw", (0, 0, 0), AXIS[None]], ids=str)
def test_a_door_morphs_on_its_hinge(tmp_path, about):
    fit = mq.OrientationFit(make_universe(swinging(np.array([0, 0.3, 1.0]))).atoms).run()
    fit.write_morph(tmp_path / "door.trr", 1, -1, 8, about=about)
    assert_allclose(read(tmp_path / "door.trr"), swinging(np.linspace(0.3, 1, 8)), atol=2e-5)


def test_morph_between_poses_keeps_the_centre_on_a_line(tmp_path):
    fit = mq.OrientationFit(make_universe(SHAPE[None]).atoms).run()
    fit.write_morph(
        tmp_path / "m.trr", ([1, 0, 0, 0], [5, 5, 5]), (turned([2.7])[0], [14, 8, 5]), 4
    )
    assert_allclose(read(tmp_path / "m.trr"), drifting(np.arange(4.0)), atol=2e-5)


def test_a_symmetric_body_takes_the_nearest_copy(tmp_path):
    rectangle = np.array([[2, 1, 0], [-2, 1, 0], [-2, -1, 0], [2, -1, 0]])
    fit = mq.OrientationFit(make_universe([rectangle, -rectangle]).atoms, symmetry=[[0, 0, 0, 1]])
    fit.run().write_morph(tmp_path / "still.trr", 0, 1, 3)
    assert_allclose(read(tmp_path / "still.trr"), [rectangle] * 3, atol=2e-5)


@pytest.mark.slow
def test_the_whole_protein_opens(adk, tmp_path):
    core, lid = adk.select_atoms(CORE), adk.select_atoms(LID)
    fit = mq.OrientationFit([lid, adk.select_atoms(NMP)], anchor=core).run(frames=[0, 97])
    fit.write_morph(tmp_path / "opening.pdb", 0, 97, 3, about="screw", atoms=adk.atoms)
    written = mda.Universe(str(tmp_path / "opening.pdb"))
    assert_array_equal(written.atoms.names, adk.atoms.names)
    movie, first = read(tmp_path / "opening.pdb"), adk.atoms.positions
    assert adk.trajectory.frame == 0
    assert_allclose(movie[0], first, atol=1e-3)
    adk.trajectory[97]
    matrix = rotation_matrix(
        core.positions - core.centroid(), first[core.ix] - first[core.ix].mean(0)
    )[0]
    last = (adk.atoms.positions - core.centroid()) @ matrix.T + first[core.ix].mean(0)
    assert_allclose(movie[-1], last, atol=1e-3)
    half = mq.OrientationFit(written.select_atoms(LID), anchor=written.select_atoms(CORE)).run()
    assert_allclose(half.results.angles, [0, 52.09 / 2, 52.09], atol=0.02)
    # A straight line between the ends would shrink the lid by several per cent.
    sizes = [pdist(x[lid.residues.atoms.ix]).mean() for x in (*movie, (first + last) / 2)]
    assert sizes[1] == pytest.approx((sizes[0] + sizes[2]) / 2, rel=0.015)
    assert sizes[3] < 0.95 * sizes[1]


def test_refusals(tmp_path):
    atoms, path = make_universe(drifting(np.arange(4.0))).atoms, tmp_path / "kept.gro"
    fit = mq.OrientationFit(atoms)
    with pytest.raises(RuntimeError, match="no results yet"):
        fit.write_resampled(path, 5)
    with pytest.raises(ValueError, match="times that increase"):
        fit.run(frames=[2, 0]).write_resampled(path, 5)
    path.write_text("old")
    for arguments, options, message in [
        ((0, 2), {}, "holds many frames"),
        ((0, 1), {}, "one of the frames that were analysed"),
        ((0, 2, 1), {}, "at least 2"),
        ((0, 2), {"about": "hinge"}, "about must be one of"),
        ((0, 2), {"about": np.eye(3)}, "about must have shape"),
        ((0, ([1, 0, 0, 0], [0, 0, 0])), {"atoms": atoms}, "must be frame numbers"),
        ((0, ([1, 0, 0, 0], [0, np.nan, 0])), {}, "no pose"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.write_morph(path, *arguments, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
