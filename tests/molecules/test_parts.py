"""Rings, side chains, helices, chains and fragments, against names, DSSP and chemistry."""

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.dssp import DSSP
from MDAnalysisTests import datafiles

import mda_quat as mq
from mda_quat.molecules.default_groups import default_group
from mda_quat.molecules.selection_text import SelectionWriter
from tests.caveats import issues
from tests.helpers import make_universe


def as_sets(groups):
    return {frozenset(group.indices.tolist()) for group in groups.values()}


def nameless(atoms):
    universe = mda.Universe.empty(len(atoms), trajectory=True)
    universe.atoms.positions = atoms.positions
    return universe


def test_rings_have_their_stems(adk):
    parts = mq.find_parts(adk, "rings")
    aromatic = adk.select_atoms("resname PHE TYR TRP HSD").residues
    assert list(parts.bodies) == list(parts.anchors) == [f"{r.resname}{r.resid}" for r in aromatic]
    assert set(parts.bodies["TYR24"].names) == {"CG", "CD1", "CD2", "CE1", "CE2", "CZ"}
    assert all(set(stem.names) == {"CA", "CB", "CG"} for stem in parts.anchors.values())


def test_side_chains_have_their_backbones(adk):
    parts = mq.find_parts(adk.select_atoms("not backbone"), "side_chains")
    assert len(parts) == adk.select_atoms("not resname GLY ALA PRO").n_residues
    assert set(parts.bodies["SER30"].names) == {"CA", "CB", "OG"}
    assert set(parts.bodies["LEU5"].names) == {"CB", "CG", "CD1", "CD2"}
    assert all(set(atoms.names) == {"N", "CA", "C"} for atoms in parts.anchors.values())


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["rings", "helices", "side_chains"])
@pytest.mark.parametrize("selection", ["all", "not name H*"])
def test_neither_names_nor_bonds_nor_hydrogens_are_needed(adk, kind, selection):
    atoms = adk.select_atoms(selection)
    named, bare = mq.find_parts(atoms, kind), mq.find_parts(nameless(atoms), kind)
    found = as_sets({name: atoms[body.indices] for name, body in bare.bodies.items()})
    if kind == "helices":  # DSSP has a donor more or less at an end
        ours, theirs = (frozenset().union(*sets) for sets in (found, as_sets(named.bodies)))
        assert len(ours & theirs) >= 0.9 * len(ours | theirs)
    else:
        assert len(found & as_sets(named.bodies)) >= 0.95 * max(len(named), len(bare))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["PDB_small", "PDB_closed", "PDB_janin", "GRO", "GRO_MEMPROT"])
def test_helices_are_dssps_and_c_alphas_alone_find_them_too(name):
    universe = mda.Universe(getattr(datafiles, name))
    alphas = universe.select_atoms("protein and name CA")
    full = np.concatenate([b.indices for b in mq.find_parts(universe, "helices").bodies.values()])
    trace = nameless(alphas)
    trace.dimensions = universe.dimensions
    bare = np.concatenate(
        [alphas[b.indices].indices for b in mq.find_parts(trace, "helices").bodies.values()]
    )
    assert len(np.intersect1d(full, bare)) > 0.8 * len(np.union1d(full, bare))
    if name in ("PDB_small", "PDB_closed"):
        helical = alphas[
            DSSP(universe.select_atoms("protein"), heavyatom_names=("N", "CA", "C", "O O1 OT1"))
            .run()
            .results.dssp[0]
            == "H"
        ]
        assert np.isin(full, helical.indices).mean() > 0.97
        assert np.isin(helical.indices, full).mean() > 0.85


@pytest.mark.slow
def test_chains_without_names_see_each_other():
    parts = mq.find_parts(mda.Universe(datafiles.GRO_MEMPROT), "chains")
    assert [len(body) for body in parts.bodies.values()] == [282, 282]
    assert parts.anchors["chain 1"] == parts.bodies["chain 2"]


def test_the_only_chain_is_seen_from_the_laboratory(adk):
    parts = mq.find_parts(adk, "chains")
    assert list(parts.anchors.values()) == [None]
    assert (
        mq.OrientationFit(parts.bodies, anchor=parts.anchors).run(stop=3).parameters["anchor"]
        is None
    )


@pytest.mark.slow
def test_bases_are_rings_and_sugars_are_not():
    parts = mq.find_parts(mda.Universe(datafiles.RNA_PSF, datafiles.RNA_PDB), "rings")
    assert len(parts) == 23
    assert len(parts.bodies["GUA1"]) == 9
    assert set(parts.anchors["GUA1"].names) == {"N9", "C1'", "C2'", "O4'"}


def test_fragments_are_cut_at_single_bonds_but_not_at_amides(peptide):
    parts = mq.find_parts(peptide.select_atoms("resid 3-5"), "fragments")
    core, *others = parts.bodies
    assert core.endswith("core")
    assert set(parts.bodies[core].names) == {"CG", "CD1", "CD2", "CE1", "CE2", "CZ"}
    assert set(parts.bodies["PHE4 CB"].names) == {"CA", "CB", "CG"}  # it borrows across both cuts
    assert parts.anchors["PHE4 CB"] == parts.bodies[core]
    assert set(parts.bodies["PHE4 C"].names) == {"C", "O", "N"}
    fit = mq.OrientationFit(parts.bodies, anchor=parts.anchors).run(step=20)
    assert fit.results.rmsd.mean(axis=0).max() < 0.12
    assert len(others) == 7


def test_a_rod_joins_its_neighbour():
    turn = np.radians(60) * np.arange(6)
    ring = 1.4 * np.c_[np.cos(turn), np.sin(turn), 0 * turn]
    benzonitrile = np.vstack([ring, [[2.84, 0, 0], [4.0, 0, 0]]])
    universe = make_universe(
        [benzonitrile], names=[f"C{k}" for k in range(7)] + ["N1"], resnames=["LIG"]
    )
    assert [len(body) for body in mq.find_parts(universe, "fragments").bodies.values()] == [8]


@pytest.mark.slow
def test_the_pieces_of_real_lipids_are_rigid(quiet):
    universe = mda.Universe(datafiles.GRO_MEMPROT, datafiles.XTC_MEMPROT)
    lipids = universe.select_atoms("resname POPE").residues[:3].atoms
    parts = mq.find_parts(lipids, "fragments")
    covered = np.unique(np.concatenate([body.indices for body in parts.bodies.values()]))
    np.testing.assert_array_equal(covered, lipids.select_atoms("not name H*").indices)
    assert mq.OrientationFit(parts.bodies, anchor=parts.anchors).run().results.rmsd.max() < 0.25


def test_nothing_found_and_unbonded_beads_are_said(peptide):
    with issues("parts.none", fact="helices"):
        assert mq.find_parts(peptide.select_atoms("resid 4"), "helices").bodies == {}
    with issues("parts.unbonded"):
        mq.find_parts(mda.Universe(datafiles.Martini_membrane_gro).residues[:2].atoms, "fragments")
    with pytest.raises(ValueError, match="side_chains"):
        mq.find_parts(peptide, "sidechains")


def test_a_martini_protein(reference_data):
    universe = mda.Universe(reference_data / "structures" / "martini3.pdb.gz")
    assert len(mq.find_parts(universe, "helices")) >= 8
    assert (
        len(mq.find_parts(universe, "rings"))
        == universe.select_atoms("resname PHE TYR TRP HI*").n_residues
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["GRO_MEMPROT", "RNA_PDB", "PDB_icodes"])
def test_a_written_selection_gives_its_atoms_back(name, rng):
    atoms = mda.Universe(getattr(datafiles, name)).atoms
    select, alphas = SelectionWriter(atoms), atoms.select_atoms("name CA P")
    for group in (
        alphas[: len(alphas) // 3],
        alphas[5:9],
        atoms.residues[3].atoms[1:5],
        atoms[np.unique(rng.integers(500, size=9))],
    ):
        assert atoms.select_atoms(select(group.indices)) == group


@pytest.mark.slow
def test_default_groups_have_the_sizes_that_gromacs_gives():
    """As ``gmx make_ndx`` lists them for this file."""
    universe = mda.Universe(datafiles.GRO)
    sizes = {
        "System": 47681,
        "Protein": 3341,
        "Protein-H": 1656,
        "C-alpha": 214,
        "Backbone": 642,
        "MainChain": 857,
        "MainChain+Cb": 1051,
        "MainChain+H": 1063,
        "SideChain": 2278,
        "SideChain-H": 799,
        "Prot-Masses": 3341,
        "non-Protein": 44340,
        "Water": 44336,
        "SOL": 44336,
        "non-Water": 3345,
        "Ion": 4,
        "Water_and_ions": 44340,
    }
    assert {name: len(default_group(universe, name.lower())[1]) for name in sizes} == sizes
