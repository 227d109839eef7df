"""The groups that GROMACS offers without an index file."""

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Bools
from mda_quat.molecules.nomenclature import LETTERS, guess_element
from mda_quat.molecules.topology import attribute, is_water

_MAIN_CHAIN = ("N", "CA", "C", "O", "O1", "O2", "OC1", "OC2", "OT", "OT1", "OT2", "OXT")
_AMIDE = ("H", "HN", "H1", "H2", "H3", "HT1", "HT2", "HT3")
_IONS = "NA NA+ K K+ CL CL- MG CA ZN CU CU1 LI RB CS F BR I OH IB+ SOD CLA POT CAL CES LIT ION"


def default_group(universe: Universe, name: str) -> tuple[str, AtomGroup] | None:
    """Return the group of this name, in any case, or all residues that are called so."""
    atoms = universe.atoms
    if not (hasattr(atoms, "names") and hasattr(atoms, "resnames")):
        return None
    for title, flags in _groups(universe).items():
        if title.casefold() == name.casefold():
            return title, atoms[flags]
    named = atoms[np.char.upper(atoms.resnames.astype(str)) == name.upper()]
    return (named.resnames[0], named) if len(named) else None


def _groups(universe: Universe) -> dict[str, Bools]:
    atoms = universe.atoms
    kinds, of_atom = np.unique(attribute(atoms, "resnames").astype(str), return_inverse=True)
    letters = np.array([LETTERS.get(kind.upper(), "") for kind in kinds], dtype="U1")[of_atom]
    names, word = np.unique(atoms.names.astype(str), return_inverse=True)
    elements = np.array([guess_element(name) for name in names])[word]
    protein, nucleic, water = (
        np.char.isupper(letters),
        np.char.islower(letters),
        is_water(universe)[atoms.resindices],
    )
    ion = np.isin(np.char.upper(kinds), _IONS.split())[of_atom]

    def named(*wanted: str) -> Bools:
        return protein & np.isin(names, wanted)[word]

    sugars = atoms.resindices[np.isin(names, ("O2'", "O2*"))[word]]
    rna, side = nucleic & np.isin(atoms.resindices, sugars), protein & ~named(*_MAIN_CHAIN, *_AMIDE)
    return {
        "System": np.ones(len(atoms), dtype=bool),
        "Protein": protein,
        "Protein-H": protein & (elements != "H"),
        "C-alpha": named("CA"),
        "Backbone": named("N", "CA", "C"),
        "MainChain": named(*_MAIN_CHAIN),
        "MainChain+Cb": named(*_MAIN_CHAIN, "CB"),
        "MainChain+H": named(*_MAIN_CHAIN, *_AMIDE),
        "SideChain": side,
        "SideChain-H": side & (elements != "H"),
        "Prot-Masses": protein & (elements != "M"),
        "non-Protein": ~protein,
        "DNA": nucleic & ~rna,
        "RNA": rna,
        "Water": water,
        "non-Water": ~water,
        "Ion": ion,
        "Water_and_ions": water | ion,
        "Other": ~(protein | nucleic | water | ion),
    }
