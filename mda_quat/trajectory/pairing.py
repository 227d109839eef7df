"""Pairing atoms with those of another structure, in given frames of both."""

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Ints
from mda_quat._caveats import warn
from mda_quat.molecules.matching.match import Frame, Match, describe_residues, match_frames
from mda_quat.molecules.selections import check_group
from mda_quat.trajectory.frames import check_ref_frame, read_frame
from mda_quat.trajectory.periodic.crystals import is_crystal
from mda_quat.trajectory.periodic.whole import read_all_atoms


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
    atoms, other = (
        check_group(each.atoms if isinstance(each, Universe) else each, name, minimum=1)
        for each, name in ((atoms, "atoms"), (other, "other"))
    )
    found = _match_present(atoms, other)
    check_partners(found, atoms, "atoms", "other", 1)
    found._caveats.extend(found._losses(atoms, "the selection"))
    warn(*found._caveats)
    return found


def pair_present(atoms: AtomGroup, other: AtomGroup) -> Ints:
    """Return the places ``(2, n)`` of the partners in both groups; none if they are unrelated."""
    try:
        found = _match_present(atoms, other)
    except ValueError:
        return np.zeros((2, 0), dtype=np.intp)
    kept = np.isin(found.partners.indices, other.indices)
    places = []
    for group, paired in ((atoms, found.atoms), (other, found.partners)):
        order = np.argsort(group.indices)
        places.append(order[np.searchsorted(group.indices[order], paired.indices[kept])])
    return np.array(places)


def present_frame(atoms: AtomGroup) -> Frame:
    """Return all positions as they stand, and the cell as the file has it."""
    universe, ts = atoms.universe, atoms.universe.trajectory.ts
    box = read_frame(universe.trajectory, atoms.indices[:1], max(ts.frame, 0), False).cells[0]
    return _frame(atoms, universe.atoms.positions, box * (ts.dimensions is not None))


def frame_of(atoms: AtomGroup, frame: int | None, unwrap: bool = True) -> Frame:
    """Return all positions and the cell of a frame, or else of the first that has these atoms."""
    snapshot = read_all_atoms(atoms, frame, fast_read=False)
    return _frame(atoms, snapshot.positions[0], snapshot.cells[0] * unwrap)


def _match_present(atoms: AtomGroup, other: AtomGroup) -> Match:
    return match_frames(atoms, other, (present_frame(atoms), present_frame(other)))


def match_reference(
    atoms: AtomGroup, other: Universe, frame: int, unwrap: bool, given: Ints | None = None
) -> Match:
    """Pair atoms, as they are in their first frame, with a frame of a reference."""
    if other is atoms.universe:
        return Match(atoms, atoms, atoms[[]])
    frame = check_ref_frame(other.trajectory, frame) if len(other.trajectory) > 1 else 0
    frames = frame_of(atoms, None, unwrap), frame_of(other.atoms, frame, unwrap)
    return match_frames(atoms, other.atoms, frames, given)


def check_partners(found: Match, atoms: AtomGroup, name: str, where: str, least: int = 3) -> None:
    """Refuse a group of which too few atoms have partners."""
    lost = atoms[np.isin(atoms.indices, found.unmatched.indices)]
    if len(atoms) - len(lost) < least:
        raise ValueError(
            f"{len(lost)} of {len(atoms)} atoms of {name} have no partner in {where}: "
            f"{describe_residues(lost)}. It lacks them, or holds no chain of a like sequence and "
            "no molecule with the same bonds. Check that it is a structure of the same molecule."
        )


def _frame(atoms: AtomGroup, positions: np.ndarray, box: np.ndarray) -> Frame:
    return positions, 0 * box if is_crystal(atoms, positions, box) else box
