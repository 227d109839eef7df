"""Symmetry: the group that is found, and what is taken modulo it."""

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests.datafiles import GRO, TPR, XTC
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import PHE_BACKBONE, RING, make_universe, pose, random_quaternions
from tests.molecules.structures import HEXAGON, symmetry_of

C2 = [[1, 0, 0, 0], [0, 1, 0, 0]]


def molecule(rng, positions, names, noise=0.04, **options):
    positions = positions + noise * rng.normal(size=positions.shape)
    return make_universe(pose(positions, random_quaternions(rng, 1)), names=names, **options).atoms


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(3))
def test_small_molecules_from_noisy_frames(seed):
    rng = np.random.default_rng(seed)
    benzene = molecule(rng, np.vstack([1.39 * HEXAGON, 2.47 * HEXAGON]), list("CCCCCCHHHHHH"))
    assert symmetry_of(benzene) == symmetry_of(benzene[:6]) == "D6"
    assert symmetry_of(molecule(rng, 1.39 * HEXAGON, list("NCCCCC"))) == "C2"
    assert symmetry_of(molecule(rng, 1.39 * HEXAGON, list("NCNCNC"))) == "D3"
    corners = 0.63 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    assert symmetry_of(molecule(rng, corners, list("CHHHH"))) == "T"
    assert symmetry_of(molecule(rng, corners, list("CFHHH"))) == "C3"
    assert symmetry_of(molecule(rng, corners, list("CFFHH"))) == "C2"
    assert symmetry_of(molecule(rng, corners, list("CFOHH"))) == "C1"  # a mirror is no rotation
    assert symmetry_of(molecule(rng, corners, list("CHHHH")), weights=[12, 2, 1, 1, 1]) == "C3"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["C5", "D2", "O", "I"])
def test_point_groups_of_bare_points(rng, name):
    points = np.vstack([Rotation.create_group(name).apply(p) for p in ([1, 2, 9.0], [6, 1, 2.0])])
    assert symmetry_of(molecule(rng, points, ["C"] * len(points), noise=0.02)) == name


@pytest.mark.slow
def test_a_random_cloud_has_none(rng):
    assert symmetry_of(make_universe(rng.normal(size=(1, 300, 3))).atoms) == "C1"


@pytest.mark.slow
@pytest.mark.parametrize("topology", [TPR, GRO])
def test_rings_and_water_with_and_without_bonds(topology):
    u = mda.Universe(topology, XTC)
    rings = u.select_atoms("resname PHE TYR and name CG CD1 CD2 CE1 CE2 CZ")
    assert_array_equal(symmetry_of(rings, compound="residues"), ["C2"] * 12)
    assert symmetry_of(u.select_atoms("name CA")) == "C1"
    water = u.select_atoms("resname SOL")[:800]
    results = mq.OrientationFit(water, compound="residues", symmetry="auto").run(stop=1).results
    assert_array_equal(results.symmetry_order, 2)
    o, h1, h2, _ = results.reference_positions.reshape(200, 4, 3).swapaxes(0, 1)
    assert_allclose(mq.rotation.rotate(results.symmetry[:, 1], h1 - o), h2 - o, atol=0.03)


def test_an_outside_bond_is_what_tells_the_ring_from_benzene(rng):
    toluene = np.vstack([1.39 * HEXAGON, [2.9, 0, 0]])
    assert symmetry_of(molecule(rng, toluene, ["C"] * 7)[:6]) == "C2"
    assert symmetry_of(molecule(rng, toluene, ["C"] * 7, residue_size=6)[:6]) == "C2"
    assert symmetry_of(molecule(rng, toluene[:6], ["C"] * 6)) == "D6"


@pytest.mark.slow
def test_the_hot_ring_in_many_frames(peptide):
    ring = peptide.select_atoms(RING)
    assert {symmetry_of(ring, ref_frame=frame) for frame in range(0, 4000, 200)} == {"C2"}
    assert symmetry_of(mda.Merge(ring).atoms) == "C2"
    assert symmetry_of(peptide.select_atoms(PHE_BACKBONE)) == "C1"
    assert_array_equal(symmetry_of([ring, peptide.select_atoms(PHE_BACKBONE)]), ["C2", "C1"])


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["name CA", "all"])
@pytest.mark.parametrize("one_segment", [False, True])
def test_a_homotrimer_of_different_conformations(adk, selection, one_segment):
    chain = adk.select_atoms(selection)
    u = mda.Merge(chain, chain, chain)
    turns = Rotation.create_group("C3").as_matrix()
    frames = adk.trajectory.timeseries(chain, order="fac")[[0, 8, 16]] + [28, 0, 0]
    u.atoms.positions = (frames @ turns).reshape(-1, 3)
    if one_segment:
        u.residues.segments = u.segments[0]
        u.residues.resids = np.arange(1, 643)
    assert symmetry_of(u.atoms) == "C3"
    assert symmetry_of(u.atoms[: 2 * len(chain)]) == "C1"


def test_a_helix_is_not_turned_end_for_end():
    turn = np.radians(100) * np.arange(12)
    trace = np.column_stack([2.3 * np.cos(turn), 2.3 * np.sin(turn), 1.5 * np.arange(12)])
    u = make_universe(trace[None], residue_size=1, names=["CA"] * 12, resnames=["ALA"] * 12)
    assert symmetry_of(u.atoms) == "C1"


def ring_run(spin, symmetry=C2):
    q = Rotation.from_rotvec(np.outer(spin, [1, 0, 0]), degrees=True).as_quat(scalar_first=True)
    return mq.OrientationFit(make_universe(pose(HEXAGON, q)).atoms, symmetry=symmetry).run().results


def test_ring_flips_are_jumps_and_not_flips():
    results = ring_run([0, 10, 185, 170, -5, 20])
    assert_allclose(results.angles, [0, 10, 5, 10, 5, 20], atol=1e-4)
    assert np.flatnonzero(results.symmetry_jumps).tolist() == [2, 4]
    assert not results.flips.any()
    assert_array_equal(results.quaternions, ring_run([0, 10, 185, 170, -5, 20], None).quaternions)


def test_a_slow_flip_is_one_jump_and_a_failed_one_none():
    assert (
        ring_run([*range(0, 100, 10), 80, 100, 80, *range(100, 190, 10)]).symmetry_jumps.sum() == 1
    )
    assert ring_run([*range(0, 110, 10), *range(110, -10, -10)]).symmetry_jumps.sum() == 0


def test_the_identity_may_be_left_out():
    assert ring_run([0], C2[1:]).symmetry_order == 2


def test_one_group_for_many_references_is_doubted(peptide):
    ring = peptide.select_atoms(RING)
    with issues("fit.symmetry_axes"):
        mq.OrientationFit([ring, ring], symmetry=C2).run(stop=2)


def test_real_ring_flips_are_those_of_the_chi2_dihedral(peptide):
    phe = peptide.select_atoms("resname PHE")
    x = peptide.trajectory.timeseries(order="fac")
    corners = [x[:, phe.indices[phe.names == name][0]] for name in ("CA", "CB", "CG", "CD1")]
    chi2 = np.degrees(mda.lib.distances.calc_dihedrals(*corners))
    settled = np.flatnonzero(np.abs(np.abs(chi2) - 90) < 50)
    expected = settled[1:][np.diff(np.sign(chi2[settled])) != 0]
    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    fit = mq.OrientationFit(ring, anchor=backbone, symmetry="auto").run()
    jumps = np.flatnonzero(fit.results.symmetry_jumps)
    near = np.abs(expected[:, None] - jumps) <= 2
    assert near.any(axis=0).mean() > 0.9
    assert near.any(axis=1).mean() > 0.8
