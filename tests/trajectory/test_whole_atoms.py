"""Periodic boundaries. The truth is the trajectory before it was wrapped."""

import re

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from MDAnalysis.lib.mdamath import make_whole, triclinic_vectors
from MDAnalysisTests.datafiles import DCD, GRO, LAMMPSDUMP, PSF, TPR, XTC, PDB_multiframe
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from mda_quat.models.fit.plan import FitPlan
from mda_quat.molecules.box import Cells
from tests.caveats import allowing, issues
from tests.helpers import (
    CORE,
    LID,
    NMP,
    assert_same_rotation,
    make_universe,
    pose,
    random_quaternions,
)

ANGLES = [(90, 90, 90), (60, 60, 90), (70.53, 109.47, 70.53), (80, 100, 115)]
CUBE = [40, 40, 40, 90, 90, 90]


def wrap(positions, boxes, offset=0.0):
    boxes = np.broadcast_to(np.float32(boxes), (len(positions), 6))
    cells = np.array([triclinic_vectors(box, dtype=np.float64) for box in boxes])
    return ((positions + offset) @ np.linalg.inv(cells) % 1) @ cells


def helix(n):
    turn = np.radians(100) * np.arange(n)
    return np.column_stack([2.3 * np.cos(turn), 2.3 * np.sin(turn), 1.5 * np.arange(n)])


def with_boxes(u, positions, boxes):
    boxes = np.broadcast_to(np.float32(boxes), (len(positions), 6)).copy()
    return u.load_new(np.float32(positions), order="fac", dimensions=boxes)


@pytest.fixture(scope="module")
def adk_frames():
    return mda.Universe(PSF, DCD).trajectory.timeseries(order="fac")[::14].astype(float)


@pytest.fixture(scope="module")
def topologies():
    bare = mda.Universe(PSF)
    bare.del_TopologyAttr("bonds")
    return {True: mda.Universe(PSF), False: bare}


@pytest.mark.parametrize("angles", ANGLES)
def test_cells_are_those_of_mdanalysis(angles):
    box = np.array([30, 40, 50, *angles], dtype=np.float32)
    cells = Cells.from_boxes(box[None])
    assert_allclose(cells.vectors[0], triclinic_vectors(box, dtype=np.float64), atol=1e-10)
    assert_allclose(cells.vectors[0] @ cells.inverse[0], np.eye(3), atol=1e-14)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32),
    angles=st.sampled_from(ANGLES),
    bonds=st.booleans(),
    selection=st.sampled_from(["all", "name CA", CORE, LID, "name CA and resid 40 128 150 214"]),
)
@allowing("fit.not_rigid")  # of three domains
def test_wrapping_changes_nothing(adk_frames, topologies, seed, angles, bonds, selection):
    rng = np.random.default_rng(seed)
    frames = pose(adk_frames, random_quaternions(rng, 7))
    boxes = np.column_stack([rng.uniform(66, 72, (7, 3)), np.tile(angles, (7, 1))])
    u, fits = topologies[bonds], []
    for wrapped in False, True:
        with_boxes(
            u, wrap(frames, boxes, rng.uniform(0, 70, (7, 1, 3))) if wrapped else frames, boxes
        )
        atoms, anchor = u.select_atoms(selection), u.select_atoms(NMP)
        fits.append(mq.OrientationFit(atoms, anchor=anchor, unwrap=wrapped).run().results)
    assert_same_rotation(fits[1].quaternions, fits[0].quaternions, 1e-5)
    assert_allclose(fits[1].rmsd, fits[0].rmsd, atol=1e-4)
    shifts = [fit.centers - fit.reference_centers for fit in fits]
    assert_allclose(*shifts, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("topology", [TPR, GRO])
def test_adk_broken_in_a_dodecahedron(topology, monkeypatch):
    n_atoms_read = []
    prepare = FitPlan.prepare

    def prepare_and_count(*arguments, **options):
        prepared = prepare(*arguments, **options)
        n_atoms_read.append(len(prepared.tracker.whole.indices))
        return prepared

    monkeypatch.setattr(FitPlan, "prepare", prepare_and_count)
    truth = mda.Universe(TPR, XTC)
    protein = truth.select_atoms("protein")
    frames = np.array([make_whole(protein, inplace=False) for _ in truth.trajectory])
    u = mda.Universe(topology, XTC)
    for selection in "protein", "name CA", CORE, LID:
        atoms = u.select_atoms(selection)
        expected = mq.best_fit(frames[:, atoms.indices], frames[0, atoms.indices])
        fit = mq.OrientationFit(atoms).run()
        assert_same_rotation(fit.results.quaternions, expected.quaternions, 1e-6)
        assert n_atoms_read.pop() <= len(atoms) + 40


@pytest.mark.slow_after_first
@pytest.mark.parametrize("topology", [TPR, GRO])
def test_every_water_is_whole(topology):
    water = mda.Universe(topology, XTC).select_atoms("resname SOL")
    fit = mq.OrientationFit(water, water[:4], compound="residues").run(stop=3)
    assert fit.results.rmsd.shape == (3, 11084)
    assert fit.results.rmsd.max() < 0.03


def test_lammps_water_dump():
    u = mda.Universe(LAMMPSDUMP, format="LAMMPSDUMP")
    molecules = [u.atoms[i : i + 3] for i in range(0, len(u.atoms), 3)]
    assert mq.OrientationFit(molecules, molecules[0]).run().results.rmsd.max() < 0.02


def test_gmx_rotmat(reference_data):
    folder = reference_data / "gromacs"
    u = mda.Universe(folder / "lysozyme.pdb")
    u.load_new(
        np.array(
            [f.x * 10 for f in mda.lib.formats.libmdaxdr.XTCFile(str(folder / "lysozyme.xtc"))]
        ),
        order="fac",
        dimensions=u.dimensions,
    )
    reference = mda.Universe(folder / "lysozyme.pdb")
    fit = mq.OrientationFit(u.select_atoms("name N CA C"), reference, weights="mass").run(stop=2)
    printed = re.findall("<Real>(.*)</Real>", next(folder.glob("*.xml")).read_text())
    expected = np.array(printed, dtype=float).reshape(2, 10)[:, 1:].reshape(2, 3, 3)
    assert_allclose(
        mq.rotation.to_matrix(fit.results.quaternions), expected.swapaxes(1, 2), atol=1e-4
    )


@pytest.mark.parametrize("residue_size", [1, None])
@pytest.mark.parametrize("atoms", [slice(None), [0, 1, 2, 21, 22, 23]])
def test_a_body_longer_than_half_the_box(rng, residue_size, atoms):
    q = random_quaternions(rng, 30)
    positions = wrap(pose(helix(24), q), CUBE, rng.uniform(0, 40, (30, 1, 3)))
    u = make_universe(positions, box=CUBE, residue_size=residue_size)
    fit = mq.OrientationFit(u.atoms[atoms]).run()
    assert_same_rotation(mq.rotation.multiply(fit.results.quaternions, q[0]), q, 1e-5)


def test_a_chain_that_unfolds_is_followed_along_its_bonds(quiet):
    bend = np.linspace(0.29, 0.02, 20)[:, None] * np.arange(20)
    frames = np.cumsum(1.5 * np.stack([np.cos(bend), np.sin(bend), 0 * bend], axis=-1), axis=1)
    bonds = [(i, i + 1) for i in range(19)]
    u = make_universe(wrap(frames, CUBE), box=CUBE, bonds=bonds)
    fit = mq.OrientationFit(u.atoms[[0, 1, 19]]).run()
    expected = mq.best_fit(frames[:, [0, 1, 19]], frames[0, [0, 1, 19]])
    assert_allclose(fit.results.rmsd, expected.rmsd, atol=1e-4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("given_reference", [False, True])
def test_chains_in_different_images(adk, rng, given_reference):
    chain = adk.atoms.positions - adk.atoms.center_of_geometry()
    dimer = np.vstack([chain, chain * [-1, -1, 1] + [38, 0, 0]])
    u = mda.Merge(adk.atoms, adk.atoms)
    q = random_quaternions(rng, 6)
    images = np.repeat(110 * rng.integers(-1, 2, (6, 2, 3)), len(chain), axis=1)
    with_boxes(u, pose(dimer, q) + images, [110, 110, 110, 90, 90, 90])
    atoms = u.select_atoms("name CA")
    fit = mq.OrientationFit(atoms, dimer[atoms.indices] if given_reference else None).run()
    assert fit.results.rmsd.max() < 1e-4
    start = [1, 0, 0, 0] if given_reference else q[0]
    assert_same_rotation(mq.rotation.multiply(fit.results.quaternions, start), q, 1e-5)


@pytest.mark.parametrize("box", [[45, 50, 40, 90, 90, 90], [1, 1, 1, 90, 90, 90], [0] * 6])
def test_what_is_whole_is_left_alone(adk_frames, topologies, rng, box):
    u = with_boxes(topologies[False], pose(adk_frames, random_quaternions(rng, 7)), box)
    on, off = (
        mq.OrientationFit(u.select_atoms(LID), anchor=u.select_atoms(CORE), unwrap=unwrap).run()
        for unwrap in (True, False)
    )
    assert_array_equal(on.results.quaternions, off.results.quaternions)
    assert_array_equal(on.results.centers, off.results.centers)


def test_an_nmr_ensemble(quiet):
    atoms = mda.Universe(PDB_multiframe).select_atoms("name CA")
    on, off = (mq.OrientationFit(atoms, unwrap=unwrap).run() for unwrap in (True, False))
    assert_array_equal(on.results.rmsd, off.results.rmsd)


def test_a_crystal_keeps_its_own_interface():
    pair = np.vstack([helix(10), helix(10) + [9, 0, 0]])  # the lattice contact is a little closer
    u = make_universe(pair[None], box=[17.5, 30, 30, 90, 90, 90], residue_size=10)
    assert_allclose(mq.OrientationFit(u.atoms).run().results.reference_positions, pair, atol=1e-5)


def test_true_ambiguity_is_reported():
    apart = np.vstack([helix(10), helix(10) + [20, 0, 0]])
    u = make_universe(wrap(apart[None], CUBE), box=CUBE, residue_size=10)
    with issues("fit.ambiguous_contacts"):
        mq.OrientationFit(u.atoms).run()


def test_parts_that_drift_half_a_box_apart_are_reported():
    frames = np.array([np.vstack([helix(10), helix(10) + [x, 0, 0]]) for x in (8, 12, 24)])
    u = make_universe(wrap(frames, CUBE), box=CUBE, residue_size=10)
    with issues("fit.ambiguous_images", fact=r"1 frame \(first at frame 2"):
        mq.OrientationFit(u.atoms).run()


def test_a_reference_vouches_for_long_links(rng):
    corners = 13 * np.array([[1, 0, 0], [-1, 0.1, 0], [0, 1.5, 0], [0, 0.4, 1.7]])
    q = random_quaternions(rng, 9)
    u = make_universe(pose(corners, q), box=[30, 30, 30, 90, 90, 90])
    assert_same_rotation(mq.OrientationFit(u.atoms, corners).run().results.quaternions, q, 1e-6)


def ligand_run(rng, path, anchor, box, tumbling):
    ligand = np.array([[1.0, 0, 0], [0, 1.2, 0], [-1, -1.2, 0]])
    frames = np.concatenate([np.tile(anchor, (len(path), 1, 1)), ligand + path[:, None]], axis=1)
    if tumbling:
        frames = pose(frames, random_quaternions(rng, len(path)))
    frames = wrap(frames, box, rng.uniform(0, 40, (len(path), 1, 3)))
    u = make_universe(frames, box=box, residue_size=len(anchor))
    fit = mq.OrientationFit(u.atoms[-3:], ligand, anchor=u.atoms[:-3], anchor_reference=anchor)
    return fit.run().results.centers


@pytest.mark.parametrize("angles", ANGLES)
def test_a_ligand_stays_at_the_tip_of_a_long_anchor(rng, angles):
    path = np.array([0, 0, 56.0]) + rng.normal(scale=0.3, size=(40, 3))
    found = ligand_run(rng, path, helix(36), [68, 68, 68, *angles], tumbling=True)
    assert_allclose(found, path, atol=1e-3)


def test_a_ligand_hovering_at_half_the_box_does_not_jump(rng):
    path = np.outer(20 - 4 * np.cos(np.arange(60) / 3), [1, 0, 0])
    assert_allclose(ligand_run(rng, path, helix(4), CUBE, tumbling=False), path, atol=1e-3)


def test_a_ligand_hopping_between_two_sides(rng):
    path = np.outer(rng.choice([-12, 12], 30), [1, 0, 0])
    assert_allclose(ligand_run(rng, path, helix(4), CUBE, tumbling=False), path, atol=1e-3)


def test_a_ligand_that_binds_another_image_ends_beside_the_anchor(rng):
    path = np.outer(np.linspace(6, 35, 59), [1, 0, 0])
    with issues("fit.left_anchor", fact="1 times"):
        found = ligand_run(rng, path, helix(4), CUBE, tumbling=False)
    assert_allclose(found[[0, -1], 0], [6, -5], atol=1e-3)


def test_residues_of_a_chain_that_is_bonded_around_the_box():
    chain = helix(18)
    box, bonds = [30, 30, 27, 90, 90, 90], [(i, (i + 1) % 18) for i in range(18)]
    u = make_universe(wrap(chain[None], box, 5.0), box=box, bonds=bonds, residue_size=6)
    fit = mq.OrientationFit(u.atoms, chain, compound="residues").run()
    assert fit.results.rmsd.max() < 1e-5


def test_bonds_that_are_edited_are_seen_afresh():
    from mda_quat.molecules.topology import bond_pairs

    universe = make_universe(np.zeros((1, 4, 3)), bonds=[(0, 1), (1, 2)])
    assert len(bond_pairs(universe)) == 2
    universe.delete_bonds([(0, 1)])
    universe.add_bonds([(2, 3)])
    assert bond_pairs(universe).tolist() == [[1, 2], [2, 3]]
