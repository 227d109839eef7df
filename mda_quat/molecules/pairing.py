"""Finding the atoms of a body in another structure."""

from collections import defaultdict
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.topology import attribute, describe_atoms

# What must agree besides residue number and atom name, from the most to the least.
_KEYS = [
    ("segids", "resnames"),
    ("chainIDs", "resnames"),
    ("resnames",),
    ("segids",),
    ("chainIDs",),
    (),
]
_MOST_MUTATED = 0.5  # of the atoms; a shifted numbering changes nearly all residues, a mutant few
# Force fields' names for the protonation states of a residue.
_VARIANTS = {
    **dict.fromkeys(["HSD", "HSE", "HSP", "HID", "HIE", "HIP", "HISA", "HISB", "HISH"], "HIS"),
    **dict.fromkeys(["HISD", "HISE", "HIS1"], "HIS"),
    **dict.fromkeys(["CYX", "CYM", "CYS2", "CYSH"], "CYS"),
    **dict.fromkeys(["ASH", "ASPH", "ASPP"], "ASP"),
    **dict.fromkeys(["GLH", "GLUH", "GLUP"], "GLU"),
    **dict.fromkeys(["LYN", "LYSH", "LYSN", "LSN"], "LYS"),
}


def find_atoms(atoms: AtomGroup, other: Universe, name: str) -> tuple[AtomGroup, list[Caveat]]:
    """Return the atoms of `other` with the residues and names of `atoms`, in their order."""
    in_order = advise("[, or give {name} as an AtomGroup, which is paired in order|].", name=name)
    own = atoms.universe.atoms
    if len(own) == len(other.atoms) and all(
        np.array_equal(attribute(own, key), attribute(other.atoms, key))
        for key in ("resids", "names", "resnames", "segids", "chainIDs")
    ):
        return other.atoms[atoms.indices], []
    if not all(hasattr(group, key) for group in (own, other.atoms) for key in ("names", "resids")):
        if len(own) == len(other.atoms):
            return other.atoms[atoms.indices], []
        raise ValueError(
            f"A Universe as {name} is matched by residue and atom name, but a topology lacks "
            "them. Use files that have both" + in_order
        )
    own, theirs = (group[np.isin(group.resids, atoms.resids)] for group in (own, other.atoms))
    found = np.full(len(atoms.universe.atoms), -1)
    wanted = np.isin(own.indices, atoms.indices)
    for extra in _KEYS:
        if all(hasattr(group, key) for group in (own, theirs) for key in extra):
            _match(own, wanted, theirs, extra, found)
            if (found[atoms.indices] >= 0).all():
                break
    else:
        lost = atoms[found[atoms.indices] < 0]
        raise ValueError(
            f"{len(lost)} of {len(atoms)} atoms have no single partner of the same residue number "
            f"and name in {name}: {describe_atoms(lost)}. Leave them out of the selection"
            + in_order
        )
    partners = other.atoms[found[atoms.indices]]
    return partners, _check_residues(atoms, partners, name, in_order)


def check_order(atoms: AtomGroup, partners: AtomGroup, name: str) -> list[Caveat]:
    """Return a caveat if `partners`, repeated as needed, have other names than `atoms`."""
    if not (hasattr(atoms, "names") and hasattr(partners, "names")):
        return []
    differ = np.flatnonzero(atoms.names.reshape(-1, len(partners)) != partners.names)
    if not differ.size:
        return []
    text = (
        f"The {name} is paired with the atoms in order, and {differ.size} of {len(atoms)} "
        f"names disagree: {describe_atoms(atoms[differ], 4)} against "
        f"{describe_atoms(partners[differ % len(partners)], 4)}."
    )
    remedy = advise(
        "Check the order[ (select_atoms sorts), or pass the Universe to match by residue and "
        "name|: an index group can set it]."
    )
    return [Caveat("reference.names", text, remedy)]


def _match(
    own: AtomGroup, wanted: Any, theirs: AtomGroup, extra: tuple[str, ...], found: Ints
) -> None:
    """Fill in `found` where the key has one partner, or as many as it has copies here."""
    mine, candidates = _by_key(own, extra), _by_key(theirs, extra)
    indices, other_indices, taken = own.indices, theirs.indices, set(found[found >= 0].tolist())
    for key, rows in mine.items():
        partners = candidates.get(key, [])
        if len(partners) == 1 and len(rows) > 1:
            rows = [row for row in rows if wanted[row]]
        if len(partners) == len(rows):
            for row, partner in zip(rows, partners, strict=True):
                if wanted[row] and found[indices[row]] < 0 and other_indices[partner] not in taken:
                    found[indices[row]] = other_indices[partner]


def _by_key(atoms: AtomGroup, extra: tuple[str, ...]) -> dict[tuple[Any, ...], list[int]]:
    """Group rows by their labels; of alternate locations, only the first counts."""
    columns = [attribute(atoms, key).tolist() for key in ("resids", "icodes", "names", *extra)]
    locations = attribute(atoms, "altLocs").tolist()
    rows: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(*columns, strict=True)):
        same = rows[key]
        if not (same and locations[row] and locations[same[0]] not in ("", locations[row])):
            same.append(row)
    return rows


def _check_residues(atoms: AtomGroup, partners: AtomGroup, name: str, remedy: str) -> list[Caveat]:
    if not (hasattr(atoms, "resnames") and hasattr(partners, "resnames")):
        return []
    ours, theirs = ([_VARIANTS.get(n, n) for n in group.resnames] for group in (atoms, partners))
    differ = np.array(ours) != np.array(theirs)
    if not differ.any():
        return []
    problem = (
        f"{differ.sum()} of {len(atoms)} atoms are in another kind of residue in the {name}: "
        f"{describe_atoms(atoms[differ], 4)} against {describe_atoms(partners[differ], 4)}."
    )
    if differ.mean() > _MOST_MUTATED and len(atoms.residues) > 1:
        raise ValueError(f"{problem} The numbering probably differs. Renumber" + remedy)
    return [Caveat("reference.residues", problem, "Check that the numbering is the same.")]
