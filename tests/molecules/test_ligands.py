"""Ligands are paired by their bonds; and their RMSD is that of docking."""

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from spyrmsd.rmsd import symmrmsd

import mda_quat as mq
from mda_quat.poses.anchored_rmsd import estimate_anchored_rmsd
from tests.caveats import issues
from tests.helpers import CORE, LID, PHE_BACKBONE, RING, make_universe
from tests.molecules.structures import assert_true_partners, disguise, load
from tests.saved import FIXTURES

NUMBERS = {"H": 1, "C": 6, "N": 7, "O": 8}


def inhibitor():
    return load("1hvr.pdb").select_atoms("resname XK2")


def renamed(atoms, seed, bonds=True, elements=True):
    copy = disguise(atoms, seed)
    letters = [name.lstrip("123")[0] for name in copy.atoms.names]
    copy.atoms.names = [f"{letter}{k}" for k, letter in enumerate(letters, 1)]
    copy.residues.resnames = "UNL"
    for name, kept in (("bonds", bonds), ("elements", elements)):
        if not kept and hasattr(copy.atoms, name):
            copy.del_TopologyAttr(name)
    return copy


@pytest.mark.slow_after_first
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    ("name", "selection"),
    [
        ("1hvr.pdb", "resname XK2"),
        ("1a28.pdb.gz", "resname STR and chainID B"),
        ("19hc.pdb.gz", "resname HEM and chainID B and resid 303"),
        ("analysis/YiiP_lipids.gro.gz", "resname POPG and resid 520"),
    ],
)
def test_whatever_the_names_and_the_order(name, selection, known):
    u = load(name)
    atoms = u.select_atoms(selection)
    other = atoms if "POPG" in selection else u
    copy = renamed(atoms, 1, known, known)
    copy.atoms[copy.atoms.ids == atoms.select_atoms("name FE").indices.sum()].names = "FE"
    assert_true_partners(copy.atoms, other)
    assert_true_partners(atoms, copy)


def test_hydrogens_on_one_side_only(peptide):
    copy = renamed(peptide.select_atoms("resid 3-5"), 0)
    heavy = mda.Merge(copy.select_atoms("not element H"))
    pair = mq.match(copy.atoms, heavy)
    assert set(pair.unmatched.elements) == {"H"}
    np.testing.assert_array_equal(pair.atoms.ids, pair.partners.ids)
    assert "19 hydrogens" in repr(pair)


def test_names_that_contradict_the_bonds_lose():
    copy = disguise(inhibitor(), shuffle=False)
    carbons = copy.select_atoms("element C")
    carbons.names = carbons.names[::-1]
    assert_true_partners(inhibitor(), copy)


def test_names_decide_between_pairings_that_fit_alike():
    for seed in range(5):  # the inhibitor has two like halves
        assert_true_partners(inhibitor(), disguise(inhibitor(), seed, noise=0.15))


def test_a_ligand_that_lacks_some_atoms():
    atoms = load("1a28.pdb.gz").select_atoms("resname STR and chainID A")
    part = renamed(atoms.select_atoms("not name C20 C21 O20"), 0)
    assert_true_partners(atoms, part, 3)
    assert_true_partners(part.atoms, atoms)


def test_another_molecule_of_the_same_name_is_refused():
    other = mda.Merge(load("1a28.pdb.gz").select_atoms("resname STR and chainID A"))
    other.residues.resnames = "XK2"
    with pytest.raises(ValueError, match="no molecule with the same bonds"):
        mq.match(inhibitor(), other)


def test_each_ligand_goes_with_the_one_in_its_own_site():
    u = load("1a28.pdb.gz")
    copy = disguise(u.select_atoms("chainID B and (protein or resname STR)"), noise=0.3)
    ligand, anchor = copy.select_atoms("resname STR"), copy.select_atoms("name CA")
    assert mq.OrientationFit(ligand, u, anchor=anchor).run().results.anchored_rmsd[0] < 1


@pytest.mark.slow
def test_a_search_that_would_not_end_is_refused():
    # A binary tree of seven levels can be laid on itself in 2^63 ways.
    bonds = [((child - 1) // 2, child) for child in range(1, 127)]
    x = np.random.default_rng(0).normal(size=(1, 127, 3))

    def tree(order):
        names = [f"C{k}" for k in order]
        return make_universe(x, bonds=bonds, names=names, resnames=["DEN"], elements=["C"] * 127)

    with pytest.raises(ValueError, match="over 5,000 ways"):
        mq.match(tree(range(127)).atoms, tree(np.roll(range(127), 1)))
    assert len(mq.match(tree(range(127)).atoms[:-1], tree(range(127))).atoms) == 126


@pytest.mark.slow
def test_solvent_is_paired_in_order():
    u = load("cobrotoxin.pdb")
    water = u.select_atoms("resname SOL").residues[:100].atoms
    copy = disguise(water, shuffle=False)
    copy.residues.resnames = "WAT"
    copy.atoms.names = ["O", "H1", "H2", "EPW"] * 100
    assert_true_partners(copy.atoms, water)


def superposed(atoms, anchor):
    """The frames with the anchor on its first, by scipy."""
    frames, first = [], anchor.positions.astype(float)
    for _ in atoms.universe.trajectory:
        turn = Rotation.align_vectors(first - first.mean(0), anchor.positions - anchor.centroid())[
            0
        ]
        frames.append(turn.apply(atoms.positions - anchor.centroid()) + first.mean(0))
    return np.array(frames)


def docking_rmsd(atoms, frames):
    bonds = np.searchsorted(atoms.indices, atoms.intra_bonds.indices)
    adjacency = np.zeros((len(atoms), len(atoms)), dtype=int)
    adjacency[tuple(bonds.T)] = adjacency[tuple(bonds.T[::-1])] = 1
    numbers = np.array([NUMBERS[name[0]] for name in atoms.names])
    return symmrmsd(frames[0], list(frames), numbers, numbers, adjacency, adjacency)


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["resid 4", "resid 3-5 and not element H", "resid 2-4"])
@pytest.mark.usefixtures("quiet")
def test_anchored_rmsd_is_spyrmsds(peptide, selection):
    peptide.transfer_to_memory(step=100)
    ligand, anchor = peptide.select_atoms(selection), peptide.select_atoms("resid 6 7 and backbone")
    frames = superposed(ligand, anchor)
    plain = mq.OrientationFit(ligand, anchor=anchor).run().results.anchored_rmsd
    assert_allclose(plain, np.sqrt(np.mean(np.sum((frames - frames[0]) ** 2, 2), 1)), atol=1e-4)
    found = mq.OrientationFit(ligand, anchor=anchor, symmetry="auto").run().results.anchored_rmsd
    assert (found < plain - 1e-3).any()
    if "resid 4" not in selection:  # cut out, its N has like ends that are not alike in the chain
        assert_allclose(found, docking_rmsd(ligand, frames), atol=1e-4)


@pytest.mark.usefixtures("quiet")
def test_anchored_rmsd_of_a_symmetric_inhibitor_without_an_anchor(rng):
    atoms = inhibitor()
    turns = Rotation.random(12, random_state=rng).as_matrix()
    x = (atoms.positions - atoms.centroid()) @ turns + rng.normal(0, 0.1, (12, len(atoms), 3))
    u = mda.Merge(atoms).load_new(x.astype("f4"), order="fac")
    found = mq.OrientationFit(u.atoms, symmetry="auto").run().results.anchored_rmsd
    assert_allclose(found, docking_rmsd(u.atoms, x), atol=1e-4)


def test_anchored_rmsd_modulo_a_given_group(peptide):
    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    found = mq.OrientationFit(ring, anchor=backbone, symmetry="auto").run(step=20).results
    given = mq.OrientationFit(ring, anchor=backbone, symmetry=found.symmetry).run(step=20).results
    assert_allclose(given.anchored_rmsd, found.anchored_rmsd, atol=0.06)


@pytest.mark.slow
def test_files_without_the_anchored_rmsd_give_it_where_it_can_be_told(peptide, adk):
    old = mq.load(FIXTURES / "format-1" / "fit.npz")
    ring, anchor = (
        peptide.atoms[old.results.atom_indices],
        peptide.atoms[old.parameters["anchor_indices"]],
    )
    new = mq.OrientationFit(ring, anchor=anchor, symmetry="auto").run(frames=old.frames)
    assert_allclose(old.results.anchored_rmsd, new.results.anchored_rmsd, atol=0.05)
    assert "estimated" in old.summary()
    with issues("states.sparse"):
        assert "anchored_rmsd" in mq.OrientationDistribution.from_fit(old).results

    fit = mq.OrientationFit(adk.select_atoms(LID), anchor=adk.select_atoms(CORE)).run()
    assert_allclose(
        estimate_anchored_rmsd(fit._poses())[:, 0], fit.results.anchored_rmsd, rtol=0.01, atol=1e-4
    )
    with issues("fit.flips"):
        floppy = mq.OrientationFit(peptide.atoms).run(step=10)
    estimate, truth = (
        estimate_anchored_rmsd(floppy._poses())[:, 0],
        floppy.results.anchored_rmsd,
    )
    assert np.isnan(estimate).any()
    assert not (np.abs(estimate - truth) > 0.1 * np.maximum(estimate, 1)).any()
