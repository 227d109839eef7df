"""A local frame from three named atoms of each residue, and the links between the residues."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints, Reals, norm
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.topology import attribute, bond_pairs
from mda_quat.rotation.frames import from_points

# Each entry holds an atom of one residue, an atom of the next residue, and the distance in Å beyond
# which the chain is broken there. The first pair of atoms that the two residues have decides.
_LINKS = (
    ("C", "N", 2.2),
    ("O3'", "P", 2.4),
    ("O3*", "P", 2.4),
    ("CA", "CA", 4.4),
    ("BB", "BB", 4.8),
    ("P", "P", 8.0),
)
# A name with one of these prefixes means an atom of the previous or the next residue.
_RESIDUE_OFFSETS = {"-": -1, "+": 1}


class BackboneFrames(NamedTuple):
    """The local frames of the residues in a block of trajectory frames."""

    #: The orientations ``(n_frames, n_residues, 4)``. They are NaN where a frame needs an atom
    #: of a neighbouring residue and the chain is broken there.
    quaternions: Floats
    #: The positions ``(n_frames, n_residues, 3)`` of the second of the three atoms, in Å.
    origins: Floats
    #: Whether each residue is bonded to the next one, ``(n_frames, n_residues)``.
    linked: Bools


class _ResidueLinks(NamedTuple):
    """The link from each residue of the Universe to the next residue.

    A spare last row, which has no link, serves as residue -1 and as the residue past the end.
    """

    atoms: Ints  #: The two atoms ``(n_residues + 1, 2)`` of each link, or -1 if there is none.
    max_lengths: Floats  #: The length in Å beyond which each link is broken.


class Backbone:
    """The residues of `atoms` that have atoms with the three `names`, as plain arrays.

    Attributes
    ----------
    residues : ndarray, shape (n,)
        The indices of these residues in the Universe, ascending.
    frame_atoms : ndarray, shape (n, 3)
        The indices of the three atoms of each residue.
    indices : ndarray
        The sorted indices of all atoms that must be read.
    duplicate_atoms : ndarray
        The atoms that were ignored because an earlier atom of their residue has the same name.
    """

    def __init__(self, atoms: AtomGroup, names: Sequence[str]) -> None:
        atoms = atoms.unique
        offsets = [_RESIDUE_OFFSETS.get(name[0], 0) for name in names]
        bare_names = [name[1:] if name[0] in _RESIDUE_OFFSETS else name for name in names]
        atom_by_name = {name: _first_atom_named(atoms, name) for name in bare_names}
        links = _find_links(atoms)

        residues = np.unique(atoms.resindices)
        columns = []
        for name, offset in zip(bare_names, offsets, strict=True):
            columns.append(atom_by_name[name][residues + offset])
        triples = np.transpose(columns)

        # Column 0 is the link from the previous residue, and column 1 is the link to the next. A
        # frame that takes an atom from a neighbouring residue needs the link to that residue.
        link_rows = np.column_stack([residues - 1, residues])
        self._needed_links = [column for column, offset in enumerate((-1, 1)) if offset in offsets]
        has_atoms = (triples >= 0).all(axis=1)
        has_links = (links.atoms[link_rows[:, self._needed_links], 0] >= 0).all(axis=1)
        usable = has_atoms & has_links
        if not usable.any():
            raise ValueError(_no_residue_message(atoms, names, atom_by_name))
        self.residues = residues[usable]
        self.frame_atoms = triples[usable]
        link_rows = link_rows[usable]

        # A missing link gets an atom of the triple for both ends. Its maximum length is negative,
        # so it is always broken.
        link_atoms = links.atoms[link_rows]
        link_atoms = np.where(link_atoms < 0, self.frame_atoms[:, :1, None], link_atoms)
        self.indices = np.union1d(self.frame_atoms, link_atoms)
        self._triple_rows = np.searchsorted(self.indices, self.frame_atoms)
        self._link_atom_rows = np.searchsorted(self.indices, link_atoms)
        self._max_link_lengths = links.max_lengths[link_rows]
        self._next_is_included = np.append(np.diff(self.residues) == 1, False)

        named = atoms[np.isin(atoms.names, bare_names) & np.isin(atoms.resindices, self.residues)]
        self.duplicate_atoms = np.setdiff1d(named.indices, list(atom_by_name.values()))

    def measure(self, block: Reals, boxes: Reals) -> BackboneFrames:
        """Return the local frames for the positions ``(n_frames, n_atoms, 3)`` of `indices`."""
        positions = block.astype(np.float64)
        positions[~np.isfinite(positions)] = np.nan
        origins = positions[:, self._triple_rows[:, 1]]
        outer_rows = self._triple_rows[:, ::2]
        arms = minimum_image(positions[:, outer_rows] - origins[:, :, None], boxes)
        quaternions = from_points(arms[:, :, 0], np.zeros(3), arms[:, :, 1])

        link_rows = self._link_atom_rows
        link_vectors = positions[:, link_rows[..., 1]] - positions[:, link_rows[..., 0]]
        is_intact = norm(minimum_image(link_vectors, boxes)) <= self._max_link_lengths
        quaternions[~is_intact[..., self._needed_links].all(axis=-1)] = np.nan
        return BackboneFrames(quaternions, origins, is_intact[..., 1] & self._next_is_included)


def check_frame_atom_names(names: Sequence[str]) -> list[str]:
    """Return three different atom names, from a sequence or from one string."""
    listed = names.split() if isinstance(names, str) else names
    if not (
        isinstance(listed, Sequence | np.ndarray)
        and all(isinstance(name, str) and name.strip("+- ") for name in listed)
        and len(listed) == len(set(listed)) == 3
    ):
        raise ValueError(
            f"names must be three different atom names, such as ('N', 'CA', 'C'); got {names!r}."
        )
    return [str(name) for name in listed]


def _first_atom_named(atoms: AtomGroup, name: str) -> Ints:
    """Return the index of the first atom with this name in each residue of the Universe, or -1.

    A spare last entry, which is -1, serves as residue -1 and as the residue past the end.
    """
    named = atoms[atoms.names == name]
    residues, first_rows = np.unique(named.resindices, return_index=True)
    atom_of_residue = np.full(len(atoms.universe.residues) + 1, -1, dtype=np.intp)
    atom_of_residue[residues] = named.indices[first_rows]
    return atom_of_residue


def _find_links(atoms: AtomGroup) -> _ResidueLinks:
    """Return the two atoms that link each residue to the next one."""
    universe = atoms.universe
    n_rows = len(universe.residues) + 1
    link_atoms = np.full((n_rows, 2), -1, dtype=np.intp)
    max_lengths = np.full(n_rows, -1.0)

    # The selected atoms come first, so that they are preferred among alternate locations.
    candidates = atoms + (atoms.residues.atoms - atoms)
    chain = attribute(universe.atoms, "chainIDs")
    segment = universe.atoms.segindices
    for name, next_name, max_length in _LINKS:
        atom = _first_atom_named(candidates, name)
        next_atom = np.roll(_first_atom_named(candidates, next_name), -1)
        same_chain = (segment[atom] == segment[next_atom]) & (chain[atom] == chain[next_atom])
        is_new = (link_atoms[:, 0] < 0) & (atom >= 0) & (next_atom >= 0) & same_chain
        link_atoms[is_new] = np.column_stack([atom, next_atom])[is_new]
        max_lengths[is_new] = max_length

    # In other polymers the link is a bond of the topology, which may have any length.
    residues = np.unique(atoms.resindices)
    if (link_atoms[residues[:-1], 0] < 0).any():
        bonds = bond_pairs(universe)
        bond_residues = universe.atoms.resindices[bonds]
        earlier_residue = bond_residues.min(axis=1)
        is_new = (np.ptp(bond_residues, axis=1) == 1) & (link_atoms[earlier_residue, 0] < 0)
        link_atoms[earlier_residue[is_new]] = bonds[is_new]
        max_lengths[earlier_residue[is_new]] = np.inf
    return _ResidueLinks(link_atoms, max_lengths)


def _no_residue_message(
    atoms: AtomGroup, names: Sequence[str], atom_by_name: dict[str, Ints]
) -> str:
    """Return the error message for a selection in which no residue has all three atoms."""
    absent = [name for name, indices in atom_by_name.items() if (indices < 0).all()]
    reason = f"None is named {' or '.join(absent)}" if absent else "They are never found together"
    distinct_names = list(dict.fromkeys(atoms.names))
    present = " ".join(distinct_names[:12])
    return (
        f"No residue has the atoms {', '.join(names)} among those selected. {reason}; the names "
        f"begin {present}. Select whole residues, or give other names=, such as "
        "('-CA', 'CA', '+CA')."
    )
