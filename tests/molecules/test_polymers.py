"""Chains are paired by sequence and place, and their atoms whatever a program calls them."""

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from MDAnalysis.analysis.rms import rmsd
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.molecules.structures import DATA, assert_true_partners, disguise, load, oligomer

RESIDUES = [
    "ALA",
    "ARG",
    "ASN",
    "ASP",
    "CYS",
    "GLN",
    "GLU",
    "GLY",
    "HIS",
    "ILE",
    "LEU",
    "LYS",
    "MET",
    "PHE",
    "PRO",
    "SER",
    "THR",
    "TRP",
    "TYR",
    "VAL",
]


def adk(selection="name CA"):
    return load("adk_open.pdb").select_atoms(selection)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "name",
    ["1hvr.pdb", "1osm.pdb.gz", "1a28.pdb.gz", "mmcif/3KPR.cif.gz", "analysis/1k5i_c36.pdb.gz"],
)
def test_a_disguised_structure_finds_itself(name):
    if ".cif" in name and "CIF" not in mda._READERS:
        pytest.skip("this MDAnalysis reads no mmCIF")
    u = load(name)
    atoms = u.select_atoms("(protein or nucleic or resname XK2 CSO STR) and not altloc B")
    copy = disguise(atoms)
    assert_true_partners(copy.atoms, u)
    assert_true_partners(atoms, copy)
    assert_true_partners(copy.residues[-20:-8].atoms, u)


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 213), st.integers(1, 12)), max_size=3), st.booleans())
def test_missing_loops_and_ends(gaps, mine_lacks):
    whole = adk()
    keep = np.ones(214, dtype=bool)
    for start, length in gaps:
        keep[start : start + length] = False
    pieces = np.split(keep, np.flatnonzero(np.diff(keep)) + 1)
    keep = np.concatenate([piece & (len(piece) > 3) for piece in pieces])  # fewer can lie anywhere
    copy = disguise(whole[keep])
    if mine_lacks:
        assert_true_partners(copy.atoms, whole.universe)
    else:
        assert_true_partners(whole, copy, np.sum(~keep))


def test_a_loop_that_one_chain_lacks_is_not_taken_from_another():
    u = load("1hvr.pdb")
    copy = disguise(u.select_atoms("name CA and not (chainID A and resid 44-56)"))
    pair = assert_true_partners(u.select_atoms("name CA"), copy, 13)
    assert "13 atoms of PRO44-VAL56" in repr(pair)


@pytest.mark.parametrize("share", [0.02, 0.25])
def test_mutants_and_homologues(rng, share):
    copy = disguise(adk("not name H*"), noise=0.2)
    for residue in rng.choice(copy.residues[2:-2], int(214 * share), replace=False):
        residue.resname = rng.choice([name for name in RESIDUES if name != residue.resname])
    assert "% identical" in repr(assert_true_partners(adk("backbone"), copy))
    pair = mq.match(adk("not name H*"), copy)
    mutated = (pair.atoms.resnames != pair.partners.resnames) & (pair.atoms.resnames != "HSD")
    assert set(pair.atoms[mutated].names) == {"N", "CA", "C", "O", "CB"}


def test_a_distant_relative_warns(rng):
    copy = disguise(adk())
    for residue in rng.choice(copy.residues, 110, replace=False):
        residue.resname = rng.choice(RESIDUES)
    with issues("reference.low_identity"):
        mq.match(adk(), copy)


@pytest.mark.slow
def test_unrelated_proteins_are_refused():
    paths = sorted((DATA / "dssp").glob("[1-4]*[A-Z].pdb.gz"))[:12]
    chains = [load(f"dssp/{path.name}") for path in paths]
    for index, one in enumerate(chains):
        for other in chains[:index]:
            with pytest.raises(ValueError, match="no chain of a like sequence"):
                mq.match(one.select_atoms("name CA"), other)


def test_a_fusion_and_a_tag_take_no_part():
    foreign = load("dssp/1h4aX.pdb.gz").select_atoms("name CA")
    start, end = disguise(adk()[:120]), disguise(adk()[135:])
    fused = mda.Merge(foreign[150:158], start.atoms, foreign[:140], end.atoms)
    fused.add_TopologyAttr("ids", np.r_[[-1] * 8, start.atoms.ids, [-1] * 140, end.atoms.ids])
    fused.residues.resids = np.arange(len(fused.residues))
    fused.segments.segids = "SYSTEM"
    assert_true_partners(adk(), fused, 15)


def test_one_chain_of_a_file_may_be_two_of_the_other():
    u = load("1hvr.pdb")
    atoms = u.select_atoms("name CA")
    tethered = disguise(atoms)
    tethered.add_TopologyAttr("chainIDs", ["A"] * len(atoms))
    assert_true_partners(tethered.atoms, u)
    halves = mda.Merge(disguise(adk()[100:]).atoms, disguise(adk()[:95]).atoms)
    assert_true_partners(adk(), halves, 5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("group", ["C3", "D6", "O"])
def test_identical_chains_are_assigned_by_their_fit(rng, group):
    u = oligomer(adk()[:60], Rotation.create_group(group), [20, 35, 50], rng)
    order = rng.permutation(len(u.segments))
    copy = mda.Merge(*(disguise(u.segments[k].atoms).atoms for k in order))
    assert_true_partners(copy.atoms, u)
    copy.segments.segids = u.segments.segids  # labels that contradict the places lose
    pair = mq.match(copy.atoms, u)
    np.testing.assert_array_equal(pair.partners.indices, copy.atoms.ids)


def test_body_and_anchor_are_assigned_together(rng):
    turns = Rotation.create_group("C4")
    u = oligomer(adk()[:60], turns, [20, 0, 5], rng, noise=0)
    other = mda.Merge(*(disguise(u.segments[k].atoms).atoms for k in (2, 1, 3, 0)))
    fit = mq.OrientationFit(u.segments[1].atoms, other, anchor=u.segments[0].atoms).run()
    assert fit.results.anchored_rmsd[0] < 1e-4
    first = other.segments[0].atoms
    fit = mq.OrientationFit(u.segments[1].atoms, first, anchor=u.segments[0].atoms).run()
    assert fit.results.anchored_rmsd[0] < 1e-4


def test_labels_decide_between_chains_that_fit_alike(rng):
    turns = Rotation.create_group("C2")
    for _ in range(5):
        one, other = (oligomer(adk(), turns, [20, 0, 0], rng) for _ in range(2))
        other.residues.resids += 5
        for segment in one.segments:
            assert set(mq.match(segment.atoms, other).partners.segids) == {segment.segid}


def test_chains_that_the_box_has_parted_are_still_assigned(rng):
    u = oligomer(adk()[:60], Rotation.create_group("C3"), [14, 0, 0], rng)
    copy = mda.Merge(*(disguise(u.segments[k].atoms).atoms for k in (1, 0, 2)))
    copy.dimensions = [90, 90, 90, 90, 90, 90]
    copy.atoms.positions %= 90
    assert_true_partners(copy.atoms, u)


@pytest.mark.slow
def test_the_names_of_charmm_against_opls():
    charmm, opls = adk("all"), load("adk_oplsaa.tpr", "adk_oplsaa.gro")
    pair = mq.match(charmm, opls)
    assert set(pair.unmatched.resnames) <= {"HSD"}  # its proton is on the other nitrogen
    assert (pair.atoms.resids == pair.partners.resids - opls.atoms[0].resid + 1).all()
    assert len(set(pair.partners.indices)) == len(pair.partners)

    def hands(atoms):  # of each CB that has two hydrogens
        names = np.char.add(pair.atoms.resids.astype(str), pair.atoms.names.astype(str))
        row = dict(zip(names, range(len(names)), strict=True))
        wanted = [[f"{i}{n}" for n in ("CB", "CA", "HB1", "HB2")] for i in adk("name CG").resids]
        x = atoms.positions[[[row[name] for name in four] for four in wanted]]
        arms = mda.lib.distances.minimize_vectors(
            (x[:, 1:] - x[:, :1]).reshape(-1, 3), opls.dimensions
        )
        return np.sign(np.linalg.det(arms.reshape(-1, 3, 3)))

    renamed = mda.Merge(opls.select_atoms("protein"))
    renamed.dimensions = opls.dimensions
    renamed.atoms.names = [
        n[-1] + n[:-1] if n[0] == "H" and n[-1].isdigit() else n for n in renamed.atoms.names
    ]
    pair = mq.match(charmm, renamed)
    np.testing.assert_array_equal(hands(pair.atoms), hands(pair.partners))


def test_other_names_for_the_same_atoms():
    atoms = adk("all")
    copy = disguise(atoms)
    new = {
        "OT1": "OC2",
        "OT2": "OC1",
        "HN": "H",
        "HB1": "HB3",
        "HA1": "HA3",
        "HT1": "H1",
        "SD": "SE",
    }
    copy.atoms.names = [new.get(name, name) for name in copy.atoms.names]
    copy.select_atoms("resname ALA and name HB*").names = ["1HB", "2HB", "3HB"] * 19
    copy.select_atoms("resname ILE and name CD").names = "CD1"
    kinds = {"HSD": "HID", "MET": "MSE", "LYS": "LYSH", "CYS": "CYX"}
    copy.residues.resnames = [kinds.get(name, name) for name in copy.residues.resnames]
    assert_true_partners(atoms, copy)

    rna = load("analysis/1k5i_c36.pdb.gz").select_atoms("nucleic")
    copy = disguise(rna)
    new = {"O1P": "OP1", "O2P": "OP2"}
    copy.atoms.names = [new.get(name, name).replace("'", "*") for name in copy.atoms.names]
    copy.residues.resnames = [f"R{name[0]}" for name in copy.residues.resnames]
    assert_true_partners(rna, copy)

    beads = disguise(adk())
    beads.atoms.names = "BB"
    assert_true_partners(beads.atoms, atoms.universe)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("kept", ["A", "B"])
def test_alternate_locations_on_either_side(marked, kept):
    u = load("4E43.pdb")
    both = disguise(u.select_atoms("protein and chainID A B"))
    if not marked:
        both.atoms.altLocs = ""
    single = u.select_atoms(f"protein and chainID A B and not altloc {'B' if kept == 'A' else 'A'}")
    alone = mda.Merge(single)
    for pair in (mq.match(single, both), mq.match(both.atoms, alone)):
        assert len(pair.atoms) == len(single)
        assert rmsd(pair.atoms.positions, pair.partners.positions, superposition=True) < 1e-3


def test_residues_that_ran_together_in_a_file_without_insertion_codes(tmp_path):
    atoms = adk("not name H*")
    copy = disguise(atoms, shuffle=False)
    twins = np.flatnonzero(copy.residues.resnames[1:] == copy.residues.resnames[:-1])
    copy.residues[twins + 1].resids = copy.residues[twins].resids
    copy.atoms.write(tmp_path / "copy.gro")
    read = mda.Universe(tmp_path / "copy.gro")
    assert len(read.residues) < 205
    np.testing.assert_array_equal(mq.match(read.atoms, atoms.universe).partners.ix, atoms.ix)


def test_only_the_atoms_of_a_group_are_offered():
    u = load("1hvr.pdb")
    pair = mq.match(u.select_atoms("chainID A and name CA"), u.select_atoms("chainID B"))
    assert (len(pair.atoms), set(pair.partners.chainIDs)) == (99, {"B"})
    assert "A (1-99) with B (1-99)" in repr(pair)


def test_a_simulation_against_its_crystal(reference_data):
    u, crystal = (
        mda.Universe(reference_data / "gpcr" / f"{n}.pdb.gz") for n in ("gs-b2ar", "3SN6")
    )
    pair = mq.match(u.residues[:1043].atoms.select_atoms("name CA"), crystal)
    assert (pair.atoms.resids == pair.partners.resids).all()
    chains = np.repeat(list("ABGR"), [354, 340, 66, 283])[pair.atoms.resindices]
    assert (chains == pair.partners.chainIDs).all()
    assert len(pair.atoms) > 880
