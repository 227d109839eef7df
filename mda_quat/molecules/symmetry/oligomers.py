"""The symmetry of an oligomer, whose chains are alike although each may lack other residues."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting import point_groups
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.alignment import align
from mda_quat.molecules.chains import Chain, find_chains
from mda_quat.molecules.structure import PositionsAndBox, Structure
from mda_quat.rotation.symmetry import group_name

# Chains with this sequence identity are copies, in which a residue or two may be built wrongly.
_IDENTITY_OF_COPIES = 0.98
# Chains with this sequence identity are relatives, whose symmetry is reported but not applied.
_IDENTITY_OF_RELATIVES = 0.6
# Copies must share this fraction of the body's atoms. Loops and ends are under a fifth of a fold.
_MIN_COMMON_FRACTION_OF_COPIES = 0.8
# Relatives must share this fraction of the body's atoms.
_MIN_COMMON_FRACTION_OF_RELATIVES = 0.5
# A chain must have this many atoms in common with the others of its family.
_MIN_ATOMS_PER_CHAIN = 3
# An oligomer has at least two such chains.
_MIN_COMMON_ATOMS = 2 * _MIN_ATOMS_PER_CHAIN
# Whole chains also differ in their side chains and ends, which in a small oligomer may exceed the
# usual tolerance. So the tolerance is raised towards this RMSD, in Å.
_THERMAL_RMSD = 3.5
# The tolerance is raised by at most this factor.
_MAX_TOLERANCE_FACTOR = 1.35
# A symmetry within this multiple of the usual tolerance is a near miss. Chains that lie at
# unrelated angles leave more than three times the tolerance.
_NEAR_MISS_FACTOR = 2.5

# This table holds the row in the body of each heavy atom, by the atom's residue and name.
_AtomRows = dict[tuple[int, str], int]


class Oligomer(NamedTuple):
    """The atoms that all copies of a chain have, and the symmetry that exchanges the copies."""

    rows: Ints  #: The rows of these atoms in the body.
    permutations: Ints  #: The permutations ``(order, n_rows)`` of `rows`.
    near_miss: str  #: A larger group that the body nearly has, and why it fails; or empty.


class _FamilyMember(NamedTuple):
    """A chain in a family of chains with similar sequences."""

    chain: Chain
    positions: Ints  #: The position of each residue in the longest chain of the family, or -1.
    identity: float  #: The sequence identity with that chain.


class _CommonAtoms(NamedTuple):
    """The atoms that chains have in common with all others of their family."""

    rows: Ints  #: The rows in the body, one chain after another, in corresponding order.
    starts: Ints  #: The position in `rows` at which each chain starts, and the end of the last.
    families: Ints  #: The index of each chain's family.
    lowest_identity: float  #: The lowest sequence identity within any family.

    def permutations(self, x: Floats, tolerance: float) -> Ints:
        """Return the permutations of `rows` that exchange chains within an RMSD, in Å."""
        return point_groups.subunit_permutations(
            x[self.rows], self.starts, self.families, tolerance
        )


def find_oligomer(atoms: AtomGroup, x: Floats, frame: PositionsAndBox) -> Oligomer:
    """Return the symmetry that exchanges the chains of a body with the reference `x`."""
    structure = Structure(atoms, *frame)
    heavy_rows = np.flatnonzero(~structure.is_light[atoms.indices])
    residues = structure.residue_of_atom[atoms.indices[heavy_rows]]
    names = structure.names[atoms.indices[heavy_rows]]
    atom_rows: _AtomRows = {}
    for residue, name, row in zip(
        residues.tolist(), names.tolist(), heavy_rows.tolist(), strict=True
    ):
        # Of the alternate locations of an atom, the first is kept.
        atom_rows.setdefault((residue, name), row)
    n_atoms = len(atom_rows)
    chains = [chain for chain in find_chains(structure) if np.isin(chain.residues, residues).any()]

    rows = heavy_rows
    permutations = np.arange(len(heavy_rows))[None]
    copies = _common_atoms(chains, atom_rows, _IDENTITY_OF_COPIES)
    if len(copies.rows) >= max(_MIN_COMMON_FRACTION_OF_COPIES * n_atoms, _MIN_COMMON_ATOMS):
        rows = copies.rows
        permutations = copies.permutations(x, _tolerance_for_chains(x[rows]))

    near_miss = ""
    relatives = _common_atoms(chains, atom_rows, _IDENTITY_OF_RELATIVES)
    if len(relatives.rows) >= max(_MIN_COMMON_FRACTION_OF_RELATIVES * n_atoms, _MIN_COMMON_ATOMS):
        loose_tolerance = _NEAR_MISS_FACTOR * point_groups.symmetry_tolerance(x[relatives.rows])
        loose_permutations = relatives.permutations(x, loose_tolerance)
        if len(loose_permutations) > len(permutations):
            near_miss = _describe_near_miss(x, relatives, loose_permutations, n_atoms)
    return Oligomer(rows, permutations, near_miss)


def _tolerance_for_chains(x: Floats) -> float:
    """Return the RMSD, in Å, that exchanging the chains of a symmetric oligomer may leave."""
    usual = point_groups.symmetry_tolerance(x)
    return float(np.clip(_THERMAL_RMSD, usual, _MAX_TOLERANCE_FACTOR * usual))


def _describe_near_miss(x: Floats, common: _CommonAtoms, permutations: Ints, n_atoms: int) -> str:
    """Return the name of a group that a body of `n_atoms` nearly has, and why it is rejected."""
    x = x[common.rows]
    _, rotations = point_groups.symmetrise(x, permutations)
    if common.lowest_identity < _IDENTITY_OF_COPIES:
        reason = f"its chains are only {int(100 * common.lowest_identity)} % identical"
    elif len(x) < _MIN_COMMON_FRACTION_OF_COPIES * n_atoms:
        reason = f"only {int(100 * len(x) / n_atoms)} % of its atoms are in all copies"
    else:
        rmsd = best_fit(x[permutations], x).rmsd.max()
        tolerance = _tolerance_for_chains(x)
        reason = f"exchanging its chains leaves an RMSD of {rmsd:.1f} Å, over {tolerance:.1f} Å"
    return f"{group_name(rotations)}, but {reason}"


def _common_atoms(chains: list[Chain], atom_rows: _AtomRows, min_identity: float) -> _CommonAtoms:
    """Return the common atoms of the chains that have a relative of at least `min_identity`."""
    rows: list[int] = []
    starts = [0]
    family_of_chain = []
    lowest_identity = 1.0
    for index, family in enumerate(_chain_families(chains, min_identity)):
        if len(family) < 2:
            continue
        lowest_identity = min(lowest_identity, *(member.identity for member in family))
        tables = [_rows_by_aligned_position(member, atom_rows) for member in family]
        common_keys = sorted(set(tables[0]).intersection(*tables[1:]))
        if len(common_keys) < _MIN_ATOMS_PER_CHAIN:
            continue
        for table in tables:
            rows += [table[key] for key in common_keys]
            starts.append(len(rows))
            family_of_chain.append(index)
    return _CommonAtoms(
        np.array(rows, dtype=np.intp), np.array(starts), np.array(family_of_chain), lowest_identity
    )


def _chain_families(chains: list[Chain], min_identity: float) -> list[list[_FamilyMember]]:
    """Group the chains by sequence. The first member of a family is its longest chain."""
    families: list[list[_FamilyMember]] = []
    for chain in sorted(chains, key=len, reverse=True):
        for family in families:
            alignment = align(chain, family[0].chain)
            if alignment is None:
                continue
            covers_most_of_chain = 2 * len(alignment.first) > len(chain)
            if alignment.identity >= min_identity and covers_most_of_chain:
                positions = np.full(len(chain), -1)
                positions[alignment.first] = alignment.second
                family.append(_FamilyMember(chain, positions, alignment.identity))
                break
        else:
            # The chain fits no family, so it starts a new one.
            families.append([_FamilyMember(chain, np.arange(len(chain)), identity=1.0)])
    return families


def _rows_by_aligned_position(member: _FamilyMember, atom_rows: _AtomRows) -> _AtomRows:
    """Return the rows of a chain's atoms, by their residue's aligned position and their name."""
    position_of = dict(zip(member.chain.residues.tolist(), member.positions.tolist(), strict=True))
    rows = {}
    for (residue, name), row in atom_rows.items():
        position = position_of.get(residue, -1)
        if position >= 0:
            rows[position, name] = row
    return rows
