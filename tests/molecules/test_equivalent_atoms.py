"""Symmetry as real molecules have it: incomplete, inside the body, or the anchor's."""

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import assert_same_rotation, make_universe
from tests.molecules.structures import DATA, HEXAGON, disguise, load, oligomer, symmetry_of


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("names", "selection", "group"),
    [
        (["1hvr.pdb"], "name CA and not (chainID B and resid 99)", "C2"),
        (["1hvr.pdb"], "not (chainID A and resid 40-50)", "C2"),
        (["4E43.pdb"], "protein and chainID A B", "C2"),
        (["2r9r-1b.psf", "2r9r-1b.xyz"], "all", "C4"),
        (["mmcif/1BD2.pdb.gz"], "name CA", "C1"),
    ],
)
def test_oligomers_whose_chains_are_incomplete(names, selection, group):
    if not (DATA / names[0]).exists():
        pytest.skip("MDAnalysisTests has this file from release 2.11 on")
    atoms = load(*names).select_atoms(selection)
    assert symmetry_of(atoms) == symmetry_of(disguise(atoms).atoms) == group


def test_a_trimer_from_the_pdb(reference_data):
    u = mda.Universe(reference_data / "structures" / "2nwl.pdb.gz")
    assert symmetry_of(u.select_atoms("protein and name CA")) == "C3"


def test_a_near_miss_is_reported(rng):
    chain = load("adk_open.pdb").select_atoms("name CA")
    u = oligomer(chain, Rotation.from_euler("z", [[0], [160]], degrees=True), [22, 0, 0], rng)
    u.segments[1].atoms.translate([0, 0, 9])
    with issues("fit.near_symmetry", fact="C2, but exchanging"):
        assert symmetry_of(u.atoms) == "C1"
    u = oligomer(chain, Rotation.create_group("C2"), [22, 0, 0], rng)
    with issues("fit.near_symmetry", fact="77 % of its atoms"):
        assert symmetry_of(u.atoms[:-80]) == "C1"
    u.residues[10:200:9].resnames = "TRP"
    with issues("fit.near_symmetry", fact="89 % identical"):
        assert symmetry_of(u.atoms) == "C1"


@pytest.mark.slow
@pytest.mark.parametrize("names", [("adk.psf", "adk_dims.dcd"), ("adk_open.pdb",)])
def test_no_rotation_mirrors_the_surroundings(names):
    u = load(*names)
    tips = "(resname LEU and name CG CD1 CD2) or (resname VAL and name CB CG1 CG2)"
    flat = "(resname ASP and name CG OD1 OD2) or (resname ARG and name CZ NH1 NH2)"
    anonymous = mda.Merge(u.select_atoms("resid 1-60"))
    groups = [anonymous.select_atoms(text) for text in (tips, flat)]
    anonymous.residues.resnames = "LIG"
    for atoms in (u.select_atoms(tips), mda.Merge(u.select_atoms(tips)).atoms, groups[0]):
        assert set(symmetry_of(atoms, compound="residues")) == {"C1"}
    for atoms in (u.select_atoms(flat), groups[1]):
        assert set(symmetry_of(atoms, compound="residues")) == {"C2"}


def test_beads_without_bonds_get_what_they_get_with_them(reference_data, tmp_path):
    bonded = mda.Universe(reference_data / "structures" / "martini3.pdb.gz")
    bonded.atoms.write(tmp_path / "beads.gro")
    for resname, group in (("TRP", "C1"), ("TYR", "C2"), ("PHE", "C2")):
        for u in (bonded, mda.Universe(tmp_path / "beads.gro")):
            beads = u.select_atoms(f"resname {resname} and name SC*")
            assert set(symmetry_of(beads, compound="residues")) == {group}


def test_other_beads_without_bonds_warn():
    x = np.vstack([2.7 * HEXAGON[::2], [6.5, 0, 0]])
    u = make_universe(x[None], names=["R1", "R2", "R3", "T"])
    with issues("fit.unbonded_beads"):
        symmetry_of(u.atoms[:3])


SWAPS = {
    "PHE": [{"CD1": "CD2", "CE1": "CE2", "HD1": "HD2", "HE1": "HE2"}],
    "TYR": [{"CD1": "CD2", "CE1": "CE2", "HD1": "HD2", "HE1": "HE2"}],
    "ASP": [{"OD1": "OD2"}],
    "ARG": [{"HH11": "HH12"}, {"NH1": "NH2", "HH11": "HH21", "HH12": "HH22"}],
    "LYS": [{"HZ1": "HZ2", "HZ2": "HZ3", "HZ3": "HZ1"}],
}


@pytest.mark.slow
@pytest.mark.parametrize("resname", SWAPS)
@pytest.mark.parametrize("bonds", [True, False])
@pytest.mark.parametrize("reference", [None, "average"])
@pytest.mark.usefixtures("quiet")
def test_like_atoms_that_trade_places_change_nothing(adk, rng, resname, bonds, reference):
    atoms = adk.select_atoms(f"resname {resname}").residues[1].atoms
    x = adk.trajectory.timeseries(atoms, order="fac")
    swapped, names = x.copy(), list(atoms.names)
    for swap in SWAPS[resname]:
        swap = {b: a for a, b in swap.items()} | swap
        rows = np.flatnonzero(rng.random(97) < 0.5) + 1
        swapped[rows] = swapped[rows][:, [names.index(swap.get(name, name)) for name in names]]
    fits = []
    for frames in (x, swapped):
        u = mda.Merge(atoms).load_new(frames, order="fac")
        if not bonds:
            u.del_TopologyAttr("bonds")
        fits.append(mq.OrientationFit(u.atoms, reference, symmetry="auto").run().results)
    assert_same_rotation(fits[0].quaternions, fits[1].quaternions, 1e-7)
    for name in ("rmsd", "anchored_rmsd", "flips"):
        assert_allclose(fits[0][name], fits[1][name], atol=1e-6)
    assert mq.OrientationFit(u.atoms).run().results.rmsd.mean() > fits[1].rmsd.mean()


def test_a_ring_that_is_the_body_flips_however_its_methyl_lies(rng):
    methyl = Rotation.from_euler("x", [[15], [135], [255]], degrees=True).apply([3.27, 1.03, 0])
    x = np.vstack([1.39 * HEXAGON, [2.9, 0, 0], 2.47 * HEXAGON[1:], methyl])
    turns = Rotation.from_euler("x", [[0], [180], [20], [200]], degrees=True)
    frames = x @ turns.as_matrix().swapaxes(1, 2)
    frames[:, -3:] = methyl
    u = make_universe(frames, names=["C"] * 7 + ["H"] * 8)
    results = mq.OrientationFit(u.atoms, symmetry="auto").run().results
    assert results.symmetry_name == "C2"
    assert_allclose(results.angles, [0, 0, 20, 20], atol=8)


@pytest.mark.slow
@pytest.mark.usefixtures("quiet")
def test_a_ligand_in_either_site_of_a_dimer_is_in_one_pose(rng, tmp_path):
    chain, ligand = (
        load("adk_open.pdb").select_atoms("name CA"),
        load("1a28.pdb.gz").select_atoms("resname STR")[:23],
    )
    dimer = oligomer(chain, Rotation.create_group("C2"), [22, 0, 0], rng, noise=0).atoms[:-9]
    site = ligand.positions - ligand.centroid() + [20, 14, 3]
    wobble = Rotation.from_rotvec(rng.normal(0, 0.1, (600, 3))).as_matrix().swapaxes(1, 2)
    poses = (site - site.mean(0)) @ wobble + site.mean(0)
    moved = poses * np.where(np.arange(600) // 50 % 2, -1, 1)[:, None, None] ** np.array([1, 1, 0])
    tumbling = Rotation.random(600, random_state=rng).as_matrix()
    fits = []
    for x, option in ((poses, None), (moved, None), (moved, "auto")):
        frames = np.hstack([np.tile(dimer.positions, (600, 1, 1)), x]) @ tumbling
        u = mda.Merge(dimer, ligand).load_new(frames.astype("f4"), order="fac", dt=2.0)
        options = {"anchor": u.atoms[:-23], "anchor_symmetry": option, "translation": True}
        fits.append(mq.OrientationDistribution(u.atoms[-23:], **options).run())
    assert [fit.results.n_states for fit in fits] == [1, 2, 1]
    fits[2].save(tmp_path / "a.npz")
    for name in ("quaternions", "centers", "angles", "anchored_rmsd"):
        assert_allclose(mq.load(tmp_path / "a.npz").results[name], fits[0].results[name], atol=1e-3)
    assert "anchor symmetry  C2" in fits[2].summary()
    with issues("motion.large_steps"):  # real motion is not folded away
        assert_allclose(fits[2].angular_velocity(), fits[1].angular_velocity(), atol=1e-6)
    fits[2].write_morph(tmp_path / "m.pdb", 0, 60, 2, atoms=u.atoms[-23:])
    assert_allclose(
        mda.Universe(tmp_path / "m.pdb").trajectory[1].positions.mean(0),
        fits[0].results.centers[60],
        atol=0.01,
    )


def test_bonds_that_are_listed_from_both_ends(tmp_path, peptide):
    atoms = peptide.select_atoms("resid 3-5 and not name H*")
    atoms.write(tmp_path / "conect.pdb", bonds="all")
    side_chain = mda.Universe(tmp_path / "conect.pdb").select_atoms("resname PHE and not backbone")
    assert mq.OrientationFit(side_chain, symmetry="auto").run().results.symmetry_name == "C2"
