"""Pairing the heavy atoms of amino acids and nucleotides whose residues are paired already.

An array `partner` holds the index of each atom's partner in the other structure, or -1. An array
`residue_partner` holds the same for each residue.
"""

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.matching.equivalent_atoms import pair_by_position
from mda_quat.molecules.nomenclature import SHARED_WITH_MUTANT
from mda_quat.molecules.structure import Structure
from mda_quat.rotation.algebra import rotate

# To tell alternate locations apart, this many residues on either side are superposed.
_N_NEIGHBOURS = 5
# Squared distances, in Å², are compared to this many decimals. If both structures hold the same two
# locations, the first pair then wins whatever the round-off.
_DISTANCE_DECIMALS = 5


def pair_heavy_atoms(
    structure: Structure, other: Structure, residue_partner: Ints, partner: Ints
) -> None:
    """Fill in `partner` by the standard names of the atoms."""
    # The hydrogens of a residue that has no heavy atoms can only be paired by name, too.
    has_only_hydrogens = structure.count_by_residue(~structure.is_light) == 0
    is_wanted = (residue_partner >= 0) & (structure.count_by_residue(structure.selected) > 0)
    goes_by_name = ~structure.is_light | has_only_hydrogens[structure.residue_of_atom]
    atoms = np.flatnonzero(is_wanted[structure.residue_of_atom] & goes_by_name)
    atoms = _without_mutated_side_chains(structure, other, residue_partner, atoms)
    is_offered = other.selected & other.in_polymer
    if not has_only_hydrogens.any():
        is_offered &= ~other.is_light
    other_atoms = np.flatnonzero(is_offered)

    # An atom and its partner get the same key, from the residue in `other` and the atom's name.
    names = np.append(structure.names[atoms], other.names[other_atoms])
    distinct_names, name_indices = np.unique(names, return_inverse=True)
    n_names = len(distinct_names)
    keys = residue_partner[structure.residue_of_atom[atoms]] * n_names + name_indices[: len(atoms)]
    other_keys = other.residue_of_atom[other_atoms] * n_names + name_indices[len(atoms) :]

    # Among alternate locations, the selected ones come first, and then the order is alphabetical.
    order = np.lexsort((structure.altlocs[atoms], ~structure.selected[atoms], keys))
    atoms = atoms[order]
    keys, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    other_order = np.lexsort((other.altlocs[other_atoms], other_keys))
    other_atoms = other_atoms[other_order]
    other_keys = other_keys[other_order]
    other_starts = np.searchsorted(other_keys, keys, side="left")
    other_counts = np.searchsorted(other_keys, keys, side="right") - other_starts

    is_unambiguous = (counts == 1) & (other_counts == 1)
    partner[atoms[starts[is_unambiguous]]] = other_atoms[other_starts[is_unambiguous]]
    for k in np.flatnonzero(~is_unambiguous & (other_counts > 0)):
        alternates = atoms[starts[k] : starts[k] + counts[k]]
        if structure.selected[alternates[0]]:
            alternates = alternates[structure.selected[alternates]]
        other_alternates = other_atoms[other_starts[k] : other_starts[k] + other_counts[k]]
        atom, other_atom = _choose_alternates(
            structure, other, residue_partner, alternates, other_alternates
        )
        partner[atom] = other_atom
    _pair_terminal_oxygens(structure, other, residue_partner, partner)


def _without_mutated_side_chains(
    structure: Structure, other: Structure, residue_partner: Ints, atoms: Ints
) -> Ints:
    """Return `atoms`, of which a mutated residue keeps only its backbone, its CB and its sugar."""
    residues = structure.residue_of_atom[atoms]
    is_mutated = (
        structure.one_letter_codes[residues] != other.one_letter_codes[residue_partner[residues]]
    )
    names = structure.names[atoms]
    is_shared = np.isin(names, SHARED_WITH_MUTANT) | np.char.endswith(names, "'")
    return atoms[is_shared | ~is_mutated]


def _choose_alternates(
    structure: Structure, other: Structure, residue_partner: Ints, atoms: Ints, other_atoms: Ints
) -> tuple[int, int]:
    """Return one of the alternate locations of an atom in each structure, to be partners.

    These are the two with the same label, or else the first two. If the locations have no labels,
    they are the two that are closest once the neighbouring residues are superposed.
    """
    if _are_unlabelled(structure, atoms) or _are_unlabelled(other, other_atoms):
        distances = _superposed_distances(structure, other, residue_partner, atoms, other_atoms)
        best = distances.round(_DISTANCE_DECIMALS).argmin()
    else:
        same_label = structure.altlocs[atoms, None] == other.altlocs[other_atoms]
        best = same_label.argmax()
    row, column = np.unravel_index(best, (len(atoms), len(other_atoms)))
    return int(atoms[row]), int(other_atoms[column])


def _are_unlabelled(structure: Structure, alternates: Ints) -> bool:
    """Return whether an atom has several locations that carry no label."""
    return len(alternates) > 1 and not structure.altlocs[alternates[0]]


def _superposed_distances(
    structure: Structure, other: Structure, residue_partner: Ints, atoms: Ints, other_atoms: Ints
) -> Floats:
    """Return the squared distances ``(n_atoms, n_other_atoms)`` in Å², after a local fit.

    The atoms are those of one residue, and the fit is on the trace atoms of its neighbours.
    """
    residue = structure.residue_of_atom[atoms[0]]
    start = max(residue - _N_NEIGHBOURS, 0)
    stop = min(residue + _N_NEIGHBOURS + 1, len(structure))
    neighbours = np.arange(start, stop)
    neighbours = neighbours[residue_partner[neighbours] >= 0]

    # Both arrays hold the alternate locations first, and then the trace atoms.
    trace = structure.trace_atom[neighbours]
    x = structure.vectors_between(structure.first_atom[[residue]], np.append(atoms, trace))
    other_trace = other.trace_atom[residue_partner[neighbours]]
    other_origin = other.first_atom[residue_partner[[residue]]]
    y = other.vectors_between(other_origin, np.append(other_atoms, other_trace))

    fit = best_fit(x[len(atoms) :], y[len(other_atoms) :], n_threads=1)
    superposed = rotate(fit.quaternions, y[: len(other_atoms)]) + fit.translations
    return np.sum((x[: len(atoms), None] - superposed) ** 2, axis=-1)


def _pair_terminal_oxygens(
    structure: Structure, other: Structure, residue_partner: Ints, partner: Ints
) -> None:
    """Pair the oxygens of a C-terminus by their positions, if the structures name them otherwise.

    Programs differ in which of the two oxygens they call O.
    """
    residues = np.flatnonzero(residue_partner >= 0)
    oxygens = _carboxyl_oxygens(structure, residues)
    other_oxygens = _carboxyl_oxygens(other, residue_partner[residues])
    carbons = structure.atom_named("C")[residues]
    has_oxt = (oxygens[:, 1] >= 0) | (other_oxygens[:, 1] >= 0)
    is_terminus = has_oxt & (carbons >= 0) & (partner[carbons] >= 0)
    oxygens = oxygens[is_terminus]
    other_oxygens = other_oxygens[is_terminus]
    carbons = carbons[is_terminus]

    is_renamed = structure.atoms[oxygens[:, 0]].names != other.atoms[other_oxygens[:, 0]].names
    other_oxygens = np.where(other.selected[other_oxygens], other_oxygens, -1)
    pair_by_position(
        structure,
        other,
        partner,
        carbons[is_renamed],
        oxygens[is_renamed],
        other_oxygens[is_renamed],
    )


def _carboxyl_oxygens(structure: Structure, residues: Ints) -> Ints:
    """Return the atoms O and OXT ``(n, 2)`` of some residues, with -1 for a missing atom."""
    return np.column_stack([structure.atom_named(name)[residues] for name in ("O", "OXT")])
