"""Finding which ligands of two structures are copies of the same molecule.

Solvent and lipids have too many copies to be assigned by their positions, and are paired here.
"""

from collections import defaultdict
from typing import NamedTuple

from mda_quat._arrays import Ints
from mda_quat.molecules.matching.ligand_atoms import LigandMappings
from mda_quat.molecules.matching.ligands import Ligand, LigandKind

# A ligand has at most this many copies, one for each subunit of a capsid. More copies are solvent
# or a membrane.
_MAX_LIGAND_COPIES = 60


class LigandPair(NamedTuple):
    """A molecule of our structure, and its partner in the other structure."""

    ligand: Ligand
    other: Ligand
    mapping: Ints  #: The position in `other` of the partner of each atom of `ligand`, or -1.
    warning: str  #: The reason why the mapping may be wrong, or empty.


class LigandCandidate(NamedTuple):
    """A molecule of our structure, and a copy in the other structure that could be its partner."""

    ligand: Ligand
    other: Ligand
    mappings: LigandMappings

    def as_pair(self) -> LigandPair:
        """Return the two molecules as partners, with the mapping of their atoms that fits best."""
        mapping = self.mappings.choose(self.ligand, self.other)
        return LigandPair(self.ligand, self.other, mapping, self.mappings.warning)


class LigandCopies(NamedTuple):
    """The molecules of two structures that are the same compound."""

    bulk_pairs: list[LigandPair]  #: Solvent and lipids, which are paired in order or by number.
    candidates: list[LigandCandidate]  #: The possible pairs of all other molecules.


# This table holds the mappings for each kind of our molecules and each kind of the others.
_MappingTable = dict[LigandKind, dict[LigandKind, LigandMappings]]


def find_ligand_copies(
    ligands: list[Ligand], other_ligands: list[Ligand], same_labels: bool
) -> LigandCopies:
    """Pair the molecules that have many copies, and list the possible partners of the others."""
    copies_by_kind = _group_by_kind(ligands)
    other_copies_by_kind = _group_by_kind(other_ligands)
    table: _MappingTable = {}
    # Our molecules are one species if they can be paired with the same kinds of the others.
    species: dict[tuple[LigandKind, ...], list[Ligand]] = defaultdict(list)
    for kind, copies in copies_by_kind.items():
        table[kind] = {
            other_kind: LigandMappings(copies[0], other_copies[0], same_labels)
            for other_kind, other_copies in other_copies_by_kind.items()
        }
        species[_partner_kinds(table[kind])] += copies

    bulk_pairs = []
    candidates = []
    for other_kinds, copies in species.items():
        other_copies = [other for kind in other_kinds for other in other_copies_by_kind[kind]]
        copies.sort(key=lambda ligand: ligand.atoms[0])
        other_copies.sort(key=lambda ligand: ligand.atoms[0])
        if copies[0].is_water or max(len(copies), len(other_copies)) > _MAX_LIGAND_COPIES:
            bulk_pairs += _pair_bulk(copies, other_copies, table)
            continue
        for ligand in copies:
            for other in other_copies:
                candidates.append(LigandCandidate(ligand, other, table[ligand.kind][other.kind]))
    return LigandCopies(bulk_pairs, candidates)


def _group_by_kind(ligands: list[Ligand]) -> dict[LigandKind, list[Ligand]]:
    """Return the copies of each kind of molecule."""
    copies_by_kind = defaultdict(list)
    for ligand in ligands:
        copies_by_kind[ligand.kind].append(ligand)
    return copies_by_kind


def _partner_kinds(mappings_to: dict[LigandKind, LigandMappings]) -> tuple[LigandKind, ...]:
    """Return the kinds in the other structure that are copies of one of our molecules.

    They have the residue name of the kind that matches best. So a copy that lacks some atoms is
    still a copy, but another molecule that is merely similar is not.
    """
    quality = {
        kind: (mappings.shared_fraction, not mappings.warning)
        for kind, mappings in mappings_to.items()
    }
    best_quality = max(quality.values(), default=None)
    best_resnames = {kind.resname for kind in quality if quality[kind] == best_quality}
    return tuple(
        kind
        for kind, mappings in mappings_to.items()
        if mappings.shared_fraction > 0 and kind.resname in best_resnames
    )


def _pair_bulk(
    copies: list[Ligand], other_copies: list[Ligand], table: _MappingTable
) -> list[LigandPair]:
    """Pair the many copies of a molecule. The first pair of two kinds sets the mapping for all."""
    chosen_mappings: dict[tuple[LigandKind, LigandKind], Ints] = {}
    pairs = []
    for ligand, other in _pair_in_order_or_by_number(copies, other_copies):
        kind = ligand.kind
        other_kind = other.kind
        mappings = table[kind][other_kind]
        if (kind, other_kind) not in chosen_mappings:
            chosen_mappings[kind, other_kind] = mappings.choose(ligand, other)
        pairs.append(LigandPair(ligand, other, chosen_mappings[kind, other_kind], mappings.warning))
    return pairs


def _pair_in_order_or_by_number(
    copies: list[Ligand], other_copies: list[Ligand]
) -> list[tuple[Ligand, Ligand]]:
    """Pair the copies in order if both sides have as many, and otherwise by residue number.

    The numbers are used only if they give every one of our copies a partner of its own.
    """
    if len(copies) == len(other_copies):
        return list(zip(copies, other_copies, strict=True))
    others_by_resid = defaultdict(list)
    for other in other_copies:
        others_by_resid[other.resid].append(other)

    partners = []
    for ligand in copies:
        same_number = others_by_resid[ligand.resid]
        if len(same_number) > 1:
            same_number = [other for other in same_number if other.labels == ligand.labels]
        if len(same_number) == 1:
            partners.append(same_number[0])
    if len(set(partners)) == len(copies):
        return list(zip(copies, partners, strict=True))
    # A single molecule other than water is paired with the first copy instead.
    if len(copies) == 1 and not copies[0].is_water and other_copies:
        return [(copies[0], other_copies[0])]
    return []
