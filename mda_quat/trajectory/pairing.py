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


def _match_present(atoms: AtomGroup, other: AtomGroup) -> Match:
    frames = []
    for group in (atoms, other):
        universe, ts = group.universe, group.universe.trajectory.ts
        # The atoms are taken as they stand, and only the cell from the file.
        box = read_frame(universe.trajectory, group.indices[:1], max(ts.frame, 0), False).cells[0]
        frames.append(_frame(group, universe.atoms.positions, box * (ts.dimensions is not None)))
    return match_frames(atoms, other, (frames[0], frames[1]))


def match_reference(
    atoms: AtomGroup, other: Universe, frame: int, unwrap: bool, given: Ints | None = None
) -> Match:
    """Pair atoms, as they are in their first frame, with a frame of a reference."""
    if other is atoms.universe:
        return Match(atoms, atoms, atoms[[]])
    frame = check_ref_frame(other.trajectory, frame) if len(other.trajectory) > 1 else 0
    frames = []
    for group, number in ((atoms, None), (other.atoms, frame)):
        snapshot = read_all_atoms(group, number, fast_read=False)
        frames.append(_frame(group, snapshot.positions[0], snapshot.cells[0] * unwrap))
    return match_frames(atoms, other.atoms, (frames[0], frames[1]), given)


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
