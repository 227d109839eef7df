"""Finding the partner of each atom in another structure, and the `Match` that holds the result."""

from dataclasses import dataclass, field

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.matching.description import (
    describe_pairing,
    describe_residue_ranges,
    judge_pairing,
)
from mda_quat.molecules.matching.equivalent_atoms import pair_hydrogens
from mda_quat.molecules.matching.molecule_pairing import ChainPair, MoleculePairing
from mda_quat.molecules.matching.residue_atoms import pair_heavy_atoms
from mda_quat.molecules.structure import PositionsAndBox, Structure
from mda_quat.molecules.topology import attribute

# There is a warning if more than this fraction of the heavy atoms has no partner. A missing loop or
# a tag is less.
_MAX_UNMATCHED_FRACTION = 0.2
# Two topologies have the same labels if they agree in all of these attributes.
_LABEL_ATTRIBUTES = ("names", "resids", "resnames", "segids", "chainIDs")


@dataclass(frozen=True, repr=False)
class Match:
    """The atoms of one structure, paired with their partners in another structure.

    `mda_quat.match` returns a Match; you do not create one yourself. Print it to see which chains
    and ligands were paired, which residues are mutated, what was left out, and any warnings.

    Attributes
    ----------
    atoms : AtomGroup
        The given atoms that have a partner, in the order in which they were given.
    partners : AtomGroup
        The partner of each of `atoms` in the other structure. The two groups have the same
        length, and ``partners[i]`` corresponds to ``atoms[i]``.
    unmatched : AtomGroup
        The given atoms that have no partner, such as hydrogens that a crystal structure lacks, a
        missing loop, or the side chain of a mutated residue. It may be empty.

    See Also
    --------
    mda_quat.match : Pair the atoms of two structures.
    mda_quat.OrientationFit : Pairs atoms in the same way if ``reference=`` is a Universe.

    Examples
    --------
    Pair a residue with a renumbered copy of the peptide that has no hydrogens:

    >>> import MDAnalysis as mda
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> other = mda.Merge(u.select_atoms("not name H*"))
    >>> other.residues.resids += 100
    >>> pair = mq.match(u.select_atoms("resname PHE"), other)
    >>> len(pair.atoms), len(pair.partners), len(pair.unmatched)
    (11, 11, 9)
    >>> int(pair.atoms[0].resid), int(pair.partners[0].resid)
    (4, 104)
    """

    atoms: AtomGroup
    partners: AtomGroup
    unmatched: AtomGroup
    # Each fact is a label and a text, which make one line of the printed description.
    _facts: list[tuple[str, str]] = field(default_factory=list)
    _caveats: list[Caveat] = field(default_factory=list)
    # These atoms are not missed if they have no partner: hydrogens and alternate locations.
    _dispensable_atoms: Ints | tuple[()] = ()

    def __repr__(self) -> str:
        n_given = len(self.atoms) + len(self.unmatched)
        lines = [f"Match of {len(self.atoms)} of {n_given} atoms"]
        lines += [f"  {label:<9} {text}" for label, text in self._facts]
        lines += [f"  ! {caveat.worded()}" for caveat in self._caveats]
        return "\n".join(lines)

    def _judge_unmatched(self, atoms: AtomGroup, name: str) -> list[Caveat]:
        """Return a caveat if many of `atoms`, which the text calls `name`, have no partner."""
        heavy = atoms[~np.isin(atoms.indices, self._dispensable_atoms)]
        unmatched = heavy[np.isin(heavy.indices, self.unmatched.indices)]
        if len(unmatched) <= _MAX_UNMATCHED_FRACTION * len(heavy):
            return []
        text = (
            f"{len(unmatched)} of the {len(heavy)} heavy atoms of {name} have no partner in the "
            f"reference, and are left out: {describe_residue_ranges(unmatched)}."
        )
        return [Caveat("reference.much_lost", text, "Check that the rest is what you mean to fit.")]


def match_frames(
    atoms: AtomGroup,
    other: AtomGroup,
    frames: tuple[PositionsAndBox, PositionsAndBox],
    already_paired: Ints | None = None,
) -> Match:
    """Pair `atoms`, which must be distinct, with atoms of `other`.

    `frames` holds a frame of each of the two Universes. `already_paired` ``(2, n)`` holds the
    indices of atoms that are paired already, which help to choose among identical copies.
    """
    our_atoms = atoms.universe.atoms
    their_atoms = other.universe.atoms
    same_size = len(our_atoms) == len(their_atoms) == len(other)
    no_atoms = atoms[[]]
    if not (hasattr(our_atoms, "names") and hasattr(their_atoms, "names")):
        if not same_size:
            raise ValueError(
                "A topology has no names of atoms, so it can only be paired in order with as many "
                f"atoms; got {len(our_atoms)} and {len(other)}. Use files that have names"
                + advise("[, or give an AtomGroup as reference=|].")
            )
        facts = [("pairing", "in order: no names")]
        return Match(atoms, their_atoms[atoms.indices], no_atoms, facts)

    same_labels = same_size and all(
        np.array_equal(attribute(our_atoms, key), attribute(their_atoms, key))
        for key in _LABEL_ATTRIBUTES
    )
    structure = Structure(atoms, *frames[0])
    other_structure = Structure(other, *frames[1])
    if already_paired is None:
        already_paired = np.empty((2, 0), dtype=np.intp)
    pairing = MoleculePairing(structure, other_structure, already_paired, same_labels)
    if same_labels and _pairs_equal_indices(pairing):
        return Match(atoms, their_atoms[atoms.indices], no_atoms)

    residue_partner = _residue_partners(structure, pairing)
    partners = _atom_partners(structure, other_structure, pairing, residue_partner)[atoms.indices]
    has_partner = partners >= 0
    matched = atoms[has_partner]
    unmatched = atoms[~has_partner]
    dispensable = _dispensable_atoms(structure, matched.indices, unmatched.indices)
    chains = _chains_with_selected_atoms(structure, pairing)
    facts = describe_pairing(
        structure, other_structure, chains, pairing.ligands, residue_partner, unmatched, dispensable
    )
    caveats = judge_pairing(chains, pairing.ligands)
    return Match(
        matched, their_atoms[partners[has_partner]], unmatched, facts, caveats, dispensable
    )


def _pairs_equal_indices(pairing: MoleculePairing) -> bool:
    """Return whether every chain and every atom of a ligand is paired with the same index."""
    chains_agree = all(
        np.array_equal(pair.chain.residues, pair.other.residues) for pair in pairing.chains
    )
    return chains_agree and all(
        np.array_equal(pair.ligand.atoms, pair.other.atoms[pair.mapping])
        for pair in pairing.ligands
    )


def _residue_partners(structure: Structure, pairing: MoleculePairing) -> Ints:
    """Return the partner of each residue in the other structure; -1 outside the paired chains."""
    residue_partner = np.full(len(structure), -1)
    for pair in pairing.chains:
        residue_partner[pair.residues] = pair.other_residues
    return residue_partner


def _atom_partners(
    structure: Structure, other: Structure, pairing: MoleculePairing, residue_partner: Ints
) -> Ints:
    """Return the partner of each atom among the selected atoms of `other`, or -1."""
    partner = np.full(len(structure.atoms), -1)
    pair_heavy_atoms(structure, other, residue_partner, partner)
    for pair in pairing.ligands:
        is_mapped = pair.mapping >= 0
        partner[pair.ligand.atoms[is_mapped]] = pair.other.atoms[pair.mapping[is_mapped]]

    selected_hydrogens = structure.selected & structure.is_light
    if selected_hydrogens.any():
        # All hydrogens of these residues are paired, whether or not they are selected.
        in_same_residue = np.isin(
            structure.residue_of_atom, structure.residue_of_atom[selected_hydrogens]
        )
        hydrogens = np.flatnonzero(in_same_residue & structure.is_light)
        pair_hydrogens(structure, other, partner, hydrogens)
    return np.where(other.selected[partner] & (partner >= 0), partner, -1)


def _chains_with_selected_atoms(structure: Structure, pairing: MoleculePairing) -> list[ChainPair]:
    """Return the pairs of chains whose alignment covers a selected atom, in the file's order."""
    has_selected_atom = structure.count_by_residue(structure.selected) > 0
    chains = [pair for pair in pairing.chains if has_selected_atom[pair.residues].any()]
    return sorted(chains, key=lambda pair: pair.residues[0])


def _dispensable_atoms(structure: Structure, matched: Ints, unmatched: Ints) -> Ints:
    """Return all hydrogens, and the `unmatched` atoms of which another location is matched."""
    atoms = np.append(matched, unmatched)
    _, name_of_atom = np.unique(structure.names[atoms], return_inverse=True)
    # The alternate locations of one atom have the same residue and name, and so the same key.
    keys = structure.residue_of_atom[atoms] * (name_of_atom.max() + 1) + name_of_atom
    matched_keys = keys[: len(matched)]
    unmatched_keys = keys[len(matched) :]
    alternates = unmatched[np.isin(unmatched_keys, matched_keys)]
    return np.append(np.flatnonzero(structure.is_light), alternates)
