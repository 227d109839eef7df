"""Pair atoms with the atoms of another structure, using one frame of each structure."""

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Ints, Reals
from mda_quat._caveats import warn
from mda_quat.molecules.matching.description import describe_residue_ranges
from mda_quat.molecules.matching.match import Match, match_frames
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.structure import PositionsAndBox
from mda_quat.trajectory.frames import read_frame, reference_frame_number
from mda_quat.trajectory.periodic.crystals import is_crystal
from mda_quat.trajectory.periodic.whole_atoms import read_all_atoms

# It takes this many atoms to define an orientation.
MIN_FITTED_ATOMS = 3


def match(atoms: AtomGroup, other: Universe | AtomGroup) -> Match:
    """Find the partner of each atom in another structure, whatever its labels.

    Chains are paired by sequence, and ligands by their bonds. Among identical copies, the
    assignment is the one under which `atoms` fit best, in the present frames of both Universes.
    A Universe as ``reference=`` goes through this.

    Parameters
    ----------
    atoms : AtomGroup
        The rest of their chains helps to place them, so a few residues are enough.
    other : Universe or AtomGroup
        The atoms among which partners are sought.

    Returns
    -------
    Match
        With the AtomGroups ``atoms`` and ``partners``, which are paired in order, and
        ``unmatched``. Print it to see which chain went with which, and what was left out.

    Raises
    ------
    ValueError
        If no atom has a partner.

    Examples
    --------
    >>> import MDAnalysis as mda
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> other = mda.Merge(u.select_atoms("not name H*"))
    >>> other.residues.resids += 100
    >>> pair = mq.match(u.select_atoms("resname PHE"), other)
    >>> len(pair.atoms), len(pair.unmatched), int(pair.partners[0].resid)
    (11, 9, 104)
    """
    atoms = _as_checked_group(atoms, "atoms")
    other = _as_checked_group(other, "other")
    pairing = _match_in_current_frames(atoms, other)
    check_partners(pairing, atoms, "atoms", "other", min_partners=1)
    pairing._caveats.extend(pairing._judge_unmatched(atoms, "the selection"))
    warn(*pairing._caveats)
    return pairing


def pair_in_current_frames(atoms: AtomGroup, other: AtomGroup) -> Ints:
    """Pair two groups in their current frames, and return the pairs with shape ``(2, n)``.

    The first row holds indices into `atoms`, and the second row indices into `other`. If the
    groups are unrelated, there are no pairs.
    """
    try:
        pairing = _match_in_current_frames(atoms, other)
    except ValueError:
        return np.zeros((2, 0), dtype=np.intp)
    partner_is_selected = np.isin(pairing.partners.indices, other.indices)
    rows_in_atoms = _rows_in_group(atoms, pairing.atoms.indices[partner_is_selected])
    rows_in_other = _rows_in_group(other, pairing.partners.indices[partner_is_selected])
    return np.array([rows_in_atoms, rows_in_other])


def current_positions_and_box(atoms: AtomGroup) -> PositionsAndBox:
    """Return the current positions of all atoms of the Universe, and the cell from its file."""
    universe = atoms.universe
    ts = universe.trajectory.ts
    block = read_frame(universe.trajectory, atoms.indices[:1], max(ts.frame, 0), fast=False)
    box = block.cells[0]
    if ts.dimensions is None:
        box = 0 * box
    return _without_crystal_cell(atoms, universe.atoms.positions, box)


def positions_and_box_at(
    atoms: AtomGroup, frame: int | None, unwrap: bool = True
) -> PositionsAndBox:
    """Return the positions of all atoms of the Universe in one frame, and the cell.

    If `frame` is None, the first frame in which `atoms` have coordinates is used. Without
    `unwrap`, the cell is zeros.
    """
    snapshot = read_all_atoms(atoms, frame, fast_read=False)
    box = snapshot.cells[0]
    if not unwrap:
        box = 0 * box
    return _without_crystal_cell(atoms, snapshot.positions[0], box)


def match_reference(
    atoms: AtomGroup, reference: Universe, frame: int, unwrap: bool, known_pairs: Ints | None = None
) -> Match:
    """Pair `atoms`, as they lie in their first frame, with one frame of the `reference`.

    `known_pairs` holds pairs ``(2, n)`` of atom indices that are already known to be partners.
    """
    if reference is atoms.universe:
        return Match(atoms, atoms, atoms[[]])
    frame = reference_frame_number(reference.trajectory, frame)
    first_frame = positions_and_box_at(atoms, None, unwrap)
    reference_frame = positions_and_box_at(reference.atoms, frame, unwrap)
    return match_frames(atoms, reference.atoms, (first_frame, reference_frame), known_pairs)


def check_partners(
    pairing: Match,
    atoms: AtomGroup,
    name: str,
    reference_name: str,
    min_partners: int = MIN_FITTED_ATOMS,
) -> None:
    """Raise a ValueError if fewer than `min_partners` of the atoms have a partner.

    `name` and `reference_name` are what the message calls the atoms and the other structure.
    """
    unmatched = atoms[np.isin(atoms.indices, pairing.unmatched.indices)]
    if len(atoms) - len(unmatched) < min_partners:
        raise ValueError(
            f"{len(unmatched)} of {len(atoms)} atoms of {name} have no partner in "
            f"{reference_name}: {describe_residue_ranges(unmatched)}. "
            "It lacks them, or holds no chain of a like sequence and "
            "no molecule with the same bonds. Check that it is a structure of the same molecule."
        )


def _as_checked_group(atoms: AtomGroup | Universe, name: str) -> AtomGroup:
    """Return the argument called `name` as an AtomGroup that has at least one atom."""
    if isinstance(atoms, Universe):
        atoms = atoms.atoms
    return check_group(atoms, name, minimum=1)


def _match_in_current_frames(atoms: AtomGroup, other: AtomGroup) -> Match:
    """Pair two groups, each in the frame at which its trajectory stands."""
    return match_frames(
        atoms, other, (current_positions_and_box(atoms), current_positions_and_box(other))
    )


def _rows_in_group(group: AtomGroup, atom_indices: Ints) -> Ints:
    """Return where in `group` the atoms with these indices are. All must be in the group."""
    order = np.argsort(group.indices)
    return order[np.searchsorted(group.indices[order], atom_indices)]


def _without_crystal_cell(atoms: AtomGroup, positions: Reals, box: Reals) -> PositionsAndBox:
    """Return the positions and the box, with the box set to zero if it is a crystal's cell."""
    if is_crystal(atoms, positions, box):
        return positions, 0 * box
    return positions, box
