import MDAnalysis as mda
import pytest


@pytest.fixture
def heavy(adk):
    return adk.select_atoms("not name H*")


@pytest.fixture
def fragment(heavy):
    """Thirteen residues with side chains and two rings: too few for domains, and quick."""
    return heavy.select_atoms("resid 76-88")


@pytest.fixture
def complex_atoms(heavy, peptide):
    """The kinase, with a phenylalanine under other names in its cleft."""
    ligand = mda.Merge(peptide.select_atoms("resid 4 and not name H*"))
    ligand.residues.resnames = "LIG"
    ligand.residues.resids = 300
    ligand.atoms.names = [f"{name[0]}{k}" for k, name in enumerate(ligand.atoms.names)]
    cleft = heavy.select_atoms("resid 13 88 156").centroid()
    ligand.atoms.translate(cleft - ligand.atoms.centroid())
    return mda.Merge(heavy, ligand.atoms).atoms
