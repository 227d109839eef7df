"""The atoms of the bodies of a fit as one AtomGroup, and the names of the bodies."""

from dataclasses import dataclass

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints
from mda_quat.molecules.selection_text import format_ranges
from mda_quat.molecules.topology import attribute

# The name of a body lists at most this many ranges of residues.
_MAX_RANGES_IN_NAME = 4


@dataclass(frozen=True)
class BodyAtoms:
    """The concatenated atoms of some bodies. Body ``b`` is ``atoms[starts[b]:starts[b + 1]]``."""

    atoms: AtomGroup
    starts: Ints
    #: Whether the results have an axis for the bodies.
    has_body_axis: bool
    #: The names that the user gave. A body whose entry is None is named after its residues.
    given_names: tuple[str | None, ...] = ()

    @classmethod
    def single(cls, atoms: AtomGroup) -> "BodyAtoms":
        """Return a single body that consists of `atoms`."""
        return cls(atoms, np.array([0, len(atoms)]), has_body_axis=False)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, body: int) -> AtomGroup:
        return self.atoms[self.rows(body)]

    @property
    def sizes(self) -> Ints:
        """The number of atoms in each body."""
        return np.diff(self.starts)

    def rows(self, body: int) -> slice:
        """Return the rows of one body's atoms."""
        return slice(self.starts[body], self.starts[body + 1])

    def subset(self, mask: Bools) -> "BodyAtoms":
        """Return the bodies with only the flagged atoms. A body that is left empty is dropped."""
        starts = np.append(0, np.cumsum(mask))[self.starts]
        sizes = np.diff(starts)
        names = tuple(name for name, size in zip(self.given_names, sizes, strict=False) if size)
        return BodyAtoms(self.atoms[mask], np.unique(starts), self.has_body_axis, names)

    def n_repeats_for(self, count: int, name: str) -> int:
        """Return how often `count` values must be repeated to give one value for each atom.

        `name` is the name of the user's argument, for the error message.
        """
        if count == len(self.atoms):
            return 1
        if (self.sizes == count).all():
            return len(self)
        expected = f"{len(self.atoms)}"
        if len(self) > 1 and np.ptp(self.sizes) == 0:
            expected += f", or {self.sizes[0]} to serve every body"
        raise ValueError(
            f"{name} must have one entry for each atom that is fitted: expected {expected}, "
            f"got {count}. Select the same atoms on both sides."
        )

    def names(self) -> NDArray[np.str_]:
        """Return a name for each body, such as ``PHE4`` or ``B:MET1-GLY214``."""
        names = self._names_from_residues().tolist()
        for body, name in enumerate(names):
            if self.given_names and self.given_names[body]:
                names[body] = self.given_names[body]
            elif not name:
                names[body] = f"body {body}"
        return np.array(names)

    def _names_from_residues(self) -> NDArray[np.str_]:
        """Name each body after its first and last residue, and its segment if these differ."""
        first_atoms = self.atoms[self.starts[:-1]]
        last_atoms = self.atoms[self.starts[1:] - 1]
        first_labels = _residue_labels(first_atoms)
        spans = np.char.add(np.char.add(first_labels, "-"), _residue_labels(last_atoms))
        in_one_residue = first_atoms.resindices == last_atoms.resindices
        names = np.where(in_one_residue, first_labels, spans)
        if not in_one_residue.all():
            names = self._rename_bodies_with_gaps(names.tolist())
        if np.ptp(first_atoms.segindices) > 0 and hasattr(first_atoms, "segids"):
            prefixes = np.char.add(first_atoms.segids.astype(str), ":")
            names = np.char.add(prefixes, names)
        return names

    def _rename_bodies_with_gaps(self, names: list[str]) -> NDArray[np.str_]:
        """Rename the bodies that skip residues, as their first and last residue would mislead."""
        residue_of_atom = self.atoms.resindices
        rows_after_gaps = np.flatnonzero(np.abs(np.diff(residue_of_atom)) > 1) + 1
        if not len(rows_after_gaps):
            return np.array(names)
        # A gap between two bodies does not count.
        rows_after_gaps = np.setdiff1d(rows_after_gaps, self.starts)
        all_residues = self.atoms.universe.residues
        for body in np.unique(np.searchsorted(self.starts, rows_after_gaps, side="right") - 1):
            residues = np.unique(residue_of_atom[self.rows(body)])
            if len(residues) > np.ptp(residues):
                # No residue is missing. The atoms are only out of order.
                continue
            resids = attribute(all_residues[residues], "resids", 0)
            spans = format_ranges(resids).split()
            if len(spans) <= _MAX_RANGES_IN_NAME and (np.diff(resids) > 0).all():
                names[body] = f"residues {', '.join(spans)}"
            else:
                names[body] = f"{len(residues)} residues of {names[body]}"
        return np.array(names)


def _residue_labels(atoms: AtomGroup) -> NDArray[np.str_]:
    """Return the name and number of each atom's residue, such as ``PHE4``."""
    resnames = attribute(atoms, "resnames").astype(str)
    resids = attribute(atoms, "resids").astype(str)
    return np.char.add(resnames, resids)
