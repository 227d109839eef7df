"""The groups that GROMACS offers without an index file."""

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Bools
from mda_quat.molecules.nomenclature import ONE_LETTER_CODES, guess_element
from mda_quat.molecules.topology import attribute, is_water

# These are the heavy atoms of the main chain, with all names for the terminal oxygens.
_MAIN_CHAIN_ATOMS = ("N", "CA", "C", "O", "O1", "O2", "OC1", "OC2", "OT", "OT1", "OT2", "OXT")
# These are the hydrogens on the nitrogen of the main chain.
_AMIDE_HYDROGENS = ("H", "HN", "H1", "H2", "H3", "HT1", "HT2", "HT3")
# These are the residue names of ions.
_ION_RESNAMES = (
    "NA NA+ K K+ CL CL- MG CA ZN CU CU1 LI RB CS F BR I OH IB+ SOD CLA POT CAL CES LIT ION"
)


def default_group(universe: Universe, name: str) -> tuple[str, AtomGroup] | None:
    """Return the proper spelling and the atoms of a default group, or None if there is none.

    `name` may be in upper or lower case. It may also be a residue name.
    """
    atoms = universe.atoms
    if not (hasattr(atoms, "names") and hasattr(atoms, "resnames")):
        return None
    for group_name, mask in _group_masks(universe).items():
        if group_name.casefold() == name.casefold():
            return group_name, atoms[mask]
    matching = atoms[np.char.upper(atoms.resnames.astype(str)) == name.upper()]
    if not len(matching):
        return None
    return matching.resnames[0], matching


def _group_masks(universe: Universe) -> dict[str, Bools]:
    """Return a mask ``(n_atoms,)`` for each default group, by the name of the group."""
    atoms = universe.atoms
    # Each distinct name is looked up only once.
    resnames, resname_of_atom = np.unique(
        attribute(atoms, "resnames").astype(str), return_inverse=True
    )
    names, name_of_atom = np.unique(atoms.names.astype(str), return_inverse=True)
    codes = np.array(
        [ONE_LETTER_CODES.get(resname.upper(), "") for resname in resnames], dtype="U1"
    )
    elements = np.array([guess_element(name) for name in names])[name_of_atom]

    def has_name(wanted: tuple[str, ...]) -> Bools:
        return np.isin(names, wanted)[name_of_atom]

    protein = np.char.isupper(codes)[resname_of_atom]
    nucleic = np.char.islower(codes)[resname_of_atom]
    water = is_water(universe)[atoms.resindices]
    ion = np.isin(np.char.upper(resnames), _ION_RESNAMES.split())[resname_of_atom]
    ribose_residues = atoms.resindices[has_name(("O2'", "O2*"))]
    rna = nucleic & np.isin(atoms.resindices, ribose_residues)
    main_chain = protein & has_name(_MAIN_CHAIN_ATOMS)
    main_chain_with_hydrogens = main_chain | (protein & has_name(_AMIDE_HYDROGENS))
    side_chain = protein & ~main_chain_with_hydrogens
    return {
        "System": np.ones(len(atoms), dtype=bool),
        "Protein": protein,
        "Protein-H": protein & (elements != "H"),
        "C-alpha": protein & has_name(("CA",)),
        "Backbone": protein & has_name(("N", "CA", "C")),
        "MainChain": main_chain,
        "MainChain+Cb": main_chain | (protein & has_name(("CB",))),
        "MainChain+H": main_chain_with_hydrogens,
        "SideChain": side_chain,
        "SideChain-H": side_chain & (elements != "H"),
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
