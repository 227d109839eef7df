"""The names of bonds, and the groups in which bonds of like names are averaged."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from MDAnalysis import Universe
from numpy.typing import NDArray

from mda_quat._arrays import Ints, ReadOnly
from mda_quat.molecules.graphs import number_distinct
from mda_quat.molecules.topology import POLYMER_RESNAMES, attribute

#: How bonds are averaged: by the names of the residue and the first atom, by those of the residue
#: and both atoms, or not at all.
By: TypeAlias = Literal["name", "pair"] | None

# Whether the bonds are those of a polymer is judged from at most this many of them.
_BONDS_FOR_POLYMER = 2000


class BondGroups(NamedTuple):
    """A division of the bonds into groups, over which results are averaged."""

    names: NDArray[np.str_]  #: (n_groups,).
    group_of_bond: Ints  #: (n_bonds,).

    def sizes(self) -> Ints:
        """Return the number of bonds in each group."""
        return np.bincount(self.group_of_bond)

    def members(self) -> list[Ints]:
        """Return the indices of the bonds in each group."""
        sorted_bonds = np.argsort(self.group_of_bond, kind="stable")
        return np.split(sorted_bonds, np.cumsum(self.sizes())[:-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class BondLabels(ReadOnly):
    """Which atoms the bonds join. The residue of a bond is that of its first atom."""

    names: NDArray[np.str_]  #: (n_bonds,): a label such as ``"ILE3 N-H"``.
    atom_indices: Ints  #: (n_bonds, 2).
    atom_names: NDArray[np.str_]  #: (n_bonds, 2).
    resids: Ints  #: (n_bonds,).
    resnames: NDArray[np.str_]  #: (n_bonds,).
    #: (n_bonds,): the place of each bond's residue among the residues that have bonds here.
    residue_of_bond: Ints

    @classmethod
    def of(cls, universe: Universe, pairs: Ints) -> "BondLabels":
        """Return the labels of the bonds between the atoms whose indices are ``(n_bonds, 2)``."""
        atoms = universe.atoms[pairs.ravel()]
        first_atoms = atoms[::2]
        atom_names = attribute(atoms, "names").astype(str).reshape(-1, 2)
        resnames = attribute(first_atoms, "resnames").astype(str)
        resids = attribute(first_atoms, "resids", 0)
        ends = atom_names if hasattr(atoms, "names") else pairs
        rows = zip(resnames.tolist(), resids.tolist(), ends.tolist(), strict=True)
        names = [f"{resname}{resid} {first}-{second}" for resname, resid, (first, second) in rows]
        return cls(
            names=np.array(names),
            atom_indices=pairs,
            atom_names=atom_names,
            resids=resids,
            resnames=resnames,
            residue_of_bond=np.unique(first_atoms.resindices, return_inverse=True)[1],
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_along_a_chain(self) -> bool:
        """Whether most bonds are in a protein or a nucleic acid, where each is shown by itself."""
        in_polymer = [name in POLYMER_RESNAMES for name in self.resnames[:_BONDS_FOR_POLYMER]]
        return bool(np.mean(in_polymer) > 0.5)

    def groups(self, by: By) -> BondGroups:
        """Return the groups of the bonds, in the order in which they first appear."""
        if by is None:
            return BondGroups(self.names.copy(), np.arange(len(self)))
        keys = _join(self.resnames, " ", self.atom_names[:, 0])
        if by == "pair":
            keys = _join(keys, "-", self.atom_names[:, 1])
        group_of_bond = number_distinct(keys.tolist())
        first_members = np.unique(group_of_bond, return_index=True)[1]
        return BondGroups(np.char.strip(keys[first_members]), group_of_bond)


def _join(left: NDArray[np.str_], separator: str, right: NDArray[np.str_]) -> NDArray[np.str_]:
    return np.char.add(np.char.add(left, separator), right)
