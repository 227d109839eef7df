"""What the search for rigid domains has found."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat.models.base import Model
from mda_quat.trajectory.source import Source


@dataclass(frozen=True, kw_only=True)
class DomainOptions:
    """The arguments of `RigidDomains`."""

    n_domains: int | Literal["auto"]
    level: str  #: ``"residues"`` or ``"atoms"``: what is kept together.
    unwrap: bool
    #: How the atoms were matched with those of a reference: a label and a text for each fact.
    pairing: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True)
class DividedAtoms(ReadOnly):
    """The atoms that were divided, in the order given. Each field has shape (n_atoms,)."""

    indices: Ints
    names: NDArray[np.str_]
    resids: Ints
    resnames: NDArray[np.str_]
    segids: NDArray[np.str_]
    chains: NDArray[np.str_]


@dataclass(frozen=True, eq=False, kw_only=True)
class DomainEvidence(ReadOnly):
    """How good the best division was, for each number of domains that was tried."""

    n_domains: Ints
    fluctuation: Floats  #: The mean fluctuation of the distances within domains, in Å.
    contrast: Floats  #: That of the least distinct pair of domains; NaN for a single domain.


class DomainStructure(NamedTuple):
    """A structure on which the domains can be drawn."""

    positions: Floats  #: (n_points, 3), in Å. A point is an atom that was followed.
    rows: Ints  #: (n_points,): the place of each point among the divided atoms.


@dataclass(frozen=True, eq=False, kw_only=True)
class DomainModel(Model):
    """The model of `RigidDomains`, whose docstring gives the shapes and units of the fields.

    The fields that may be None were not saved by the first release.
    """

    made_by = "RigidDomains"

    options: DomainOptions
    source: Source
    atoms: DividedAtoms
    labels: Ints
    fluctuations: Floats
    global_fluctuations: Floats
    domain_fluctuations: Floats
    domain_angles: Floats | None
    divisions: Ints | None
    evidence: DomainEvidence
    missing: Bools
    structure: DomainStructure | None

    @property
    def n_domains(self) -> int:
        """The number of domains."""
        return len(self.domain_fluctuations)

    @property
    def domains(self) -> list[Ints]:
        """The indices of the atoms of each domain, the largest domain first."""
        return [self.atoms.indices[self.labels == domain] for domain in range(self.n_domains)]

    @property
    def contrast(self) -> float:
        """How many times more the least distinct domains move than they flex; NaN for one."""
        return float(self.evidence.contrast[self.n_domains - 1])

    @property
    def overall_fluctuation(self) -> float:
        """The mean fluctuation of the distances in the whole selection, in Å."""
        return float(self.evidence.fluctuation[0])

    @property
    def fluctuation_within_domains(self) -> float:
        """The mean fluctuation of the distances within the domains, in Å."""
        return float(self.evidence.fluctuation[self.n_domains - 1])

    def rows_of(self, domain: int) -> Ints:
        """Return the places of a domain's atoms among `atoms`, in the order of the topology."""
        order = np.argsort(self.atoms.indices)
        return order[self.labels[order] == domain]

    def splits_a_residue(self, domain: int) -> bool:
        """Return whether some residue has atoms both in this domain and in another."""
        atoms = self.atoms
        residues = zip(
            atoms.chains.tolist(), atoms.resnames.tolist(), atoms.resids.tolist(), strict=True
        )
        inside = set()
        outside = set()
        for residue, label in zip(residues, self.labels.tolist(), strict=True):
            if label == domain:
                inside.add(residue)
            else:
                outside.add(residue)
        return not inside.isdisjoint(outside)

    def require_structure(self) -> DomainStructure:
        """Return the structure to draw the domains on, or say why there is none."""
        if self.structure is None:
            raise ValueError(
                "These domains were saved by an earlier release, without a structure to draw them "
                "on. Run the analysis again."
            )
        return self.structure
