"""Three named atoms in each residue, and which residues follow each other in a chain."""

from collections.abc import Sequence

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints, Reals, norm
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.topology import attribute, bond_pairs
from mda_quat.rotation.frames import from_points

# An atom of one residue, an atom of the next, and the Å beyond which the chain is broken there.
# The first pair that the two residues have decides.
_LINKS = (
    ("C", "N", 2.2),
    ("O3'", "P", 2.4),
    ("O3*", "P", 2.4),
    ("CA", "CA", 4.4),
    ("BB", "BB", 4.8),
    ("P", "P", 8.0),
)
_OFFSETS = {"-": -1, "+": 1}


class Backbone:
    """The residues of `atoms` that have the three `names`. It holds arrays only.

    Attributes
    ----------
    residues : ndarray, shape (n,)
        Their indices in the Universe, ascending.
    triples : ndarray, shape (n, 3)
        The atoms of each.
    indices : ndarray
        All atoms to read, sorted.
    repeated : ndarray
        Atoms that were passed over because an earlier one of their residue has their name.
    """

    def __init__(self, atoms: AtomGroup, names: Sequence[str]) -> None:
        atoms = atoms.unique
        offsets = [_OFFSETS.get(name[0], 0) for name in names]
        plain = [name[abs(offset) :] for name, offset in zip(names, offsets, strict=True)]
        found = {name: _first_named(atoms, name) for name in plain}
        links, limits = _find_links(atoms)

        own = np.unique(atoms.resindices)
        triples = np.transpose(
            [found[name][own + k] for name, k in zip(plain, offsets, strict=True)]
        )
        usable = (triples >= 0).all(axis=1)
        # A frame that borrows an atom from a neighbour needs the link to it.
        self._needed = [column for column, k in enumerate((-1, 1)) if k in offsets]
        sides = np.column_stack([own - 1, own])
        usable &= (links[sides[:, self._needed], 0] >= 0).all(axis=1)
        if not usable.any():
            raise ValueError(_no_residue(atoms, names, found))
        self.residues, self.triples, sides = own[usable], triples[usable], sides[usable]

        self._follows = np.append(np.diff(self.residues) == 1, False)
        pairs = np.where(links[sides] < 0, self.triples[:, :1, None], links[sides])
        self.indices = np.union1d(self.triples, pairs)
        self._rows, self._pairs = (np.searchsorted(self.indices, a) for a in (self.triples, pairs))
        self._limits = limits[sides]
        named = atoms[np.isin(atoms.names, plain) & np.isin(atoms.resindices, self.residues)]
        self.repeated = np.setdiff1d(named.indices, list(found.values()))

    def measure(self, block: Reals, boxes: Reals) -> tuple[Floats, Floats, Bools]:
        """Return frames ``(F, n, 4)``, origins and links to the next, for a block of `indices`."""
        positions = block.astype(np.float64)
        positions[~np.isfinite(positions)] = np.nan
        origins = positions[:, self._rows[:, 1]]
        arms = minimum_image(positions[:, self._rows[:, ::2]] - origins[:, :, None], boxes)
        q = from_points(arms[:, :, 0], np.zeros(3), arms[:, :, 1])
        spans = positions[:, self._pairs[..., 1]] - positions[:, self._pairs[..., 0]]
        joined = norm(minimum_image(spans, boxes)) <= self._limits
        q[~joined[..., self._needed].all(axis=-1)] = np.nan
        return q, origins, joined[..., 1] & self._follows


def check_names(names: Sequence[str]) -> list[str]:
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


def _first_named(atoms: AtomGroup, name: str) -> Ints:
    """Return for each residue of the Universe, and one more, its first such atom, or -1."""
    named = atoms[atoms.names == name]
    residues, first = np.unique(named.resindices, return_index=True)
    table = np.full(len(atoms.universe.residues) + 1, -1, dtype=np.intp)
    table[residues] = named.indices[first]
    return table


def _find_links(atoms: AtomGroup) -> tuple[Ints, Floats]:
    """Return for each residue two atoms that tie it to the next, or -1, and their longest span."""
    universe = atoms.universe
    size = len(universe.residues) + 1  # the spare row is residue -1, and the one past the end
    links, limits = np.full((size, 2), -1, dtype=np.intp), np.full(size, -1.0)
    candidates = atoms + (atoms.residues.atoms - atoms)  # among alternates, the chosen one first
    chain = attribute(universe.atoms, "chainIDs")
    segment = universe.atoms.segindices
    for first, second, limit in _LINKS:
        one, other = _first_named(candidates, first), np.roll(_first_named(candidates, second), -1)
        new = (links[:, 0] < 0) & (one >= 0) & (other >= 0)
        new &= (segment[one] == segment[other]) & (chain[one] == chain[other])
        links[new], limits[new] = np.column_stack([one, other])[new], limit
    own = np.unique(atoms.resindices)
    if (links[own[:-1], 0] < 0).any():  # other polymers: a bond of the topology, of any length
        bonds = bond_pairs(universe)
        residues = universe.atoms.resindices[bonds]
        low = residues.min(axis=1)
        new = (np.ptp(residues, axis=1) == 1) & (links[low, 0] < 0)
        links[low[new]], limits[low[new]] = bonds[new], np.inf
    return links, limits


def _no_residue(atoms: AtomGroup, names: Sequence[str], found: dict[str, Ints]) -> str:
    absent = [name for name, table in found.items() if (table < 0).all()]
    why = f"None is named {' or '.join(absent)}" if absent else "They are never found together"
    present = " ".join(list(dict.fromkeys(atoms.names))[:12])
    return (
        f"No residue has the atoms {', '.join(names)} among those selected. {why}; the names begin "
        f"{present}. Select whole residues, or give other names=, such as ('-CA', 'CA', '+CA')."
    )
