"""The parts that a survey looks at, and what is to be measured of each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Ints


class FitBatch(NamedTuple):
    """Bodies that are fitted together, in one pass over the trajectory."""

    title: str  #: The label of the progress bar.
    uses_symmetry: bool  #: Whether poses are taken modulo the symmetry of each body.


LARGE_BODIES = FitBatch("domains and helices", uses_symmetry=False)
SMALL_BODIES = FitBatch("ligands and rings", uses_symmetry=True)
#: The order of the passes. The first that has any bodies says where the runs begin and end.
FIT_BATCHES = (LARGE_BODIES, SMALL_BODIES)


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """One thing to measure in every frame: some atoms, as they are seen from others.

    Conditions are compared target by target. Atoms are given by their indices in the Universe.
    """

    name: str
    body: Ints
    anchor: Ints | None  #: None for the laboratory.
    #: Whether conditions are still compared if one of them lacks a few atoms of the body. That
    #: suits the C-alphas of many residues, and does not suit the atoms of a small molecule.
    body_may_lack_atoms: bool = False
    anchor_may_lack_atoms: bool = False  #: The same for the anchor.

    @property
    def uses_symmetry(self) -> bool:
        """Whether the body is followed modulo its symmetry."""
        return False


@dataclass(frozen=True, eq=False, kw_only=True)
class FitTarget(Target):
    """A body whose pose is fitted."""

    anchor_in_words: str  #: Such as ``"the largest domain"``.
    batch: FitBatch

    @property
    def uses_symmetry(self) -> bool:
        """Whether the body is followed modulo its symmetry."""
        return self.batch.uses_symmetry


@dataclass(frozen=True, eq=False, kw_only=True)
class DihedralTarget(Target):
    """A dihedral angle. Its first three atoms are the anchor, and its last three the body."""

    anchor: Ints

    @classmethod
    def of(cls, name: str, atoms: Ints) -> "DihedralTarget":
        """Return the dihedral angle of four atoms."""
        return cls(name=name, body=atoms[1:], anchor=atoms[:3])

    @property
    def atoms(self) -> Ints:
        """The four atoms, in order."""
        return np.append(self.anchor, self.body[-1])


@dataclass(frozen=True, eq=False)
class SurveyPart:
    """Something that can get one finding, such as a side chain with all its χ angles."""

    name: str
    targets: tuple[Target, ...]
    #: The name of the part of which this is a piece. That part may quote what is said of this one.
    piece_of: str | None = None
    #: Among kinds that have the same `search_order`, parts are in the order of this number.
    molecule_number: int = 0

    @classmethod
    def of(cls, target: Target) -> "SurveyPart":
        """Return the part that consists of one target, and has its name."""
        return cls(target.name, (target,))
