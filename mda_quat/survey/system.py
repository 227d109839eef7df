"""The system in which the kinds of finding look for their parts."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, collecting, passed_on
from mda_quat.models.domains.plan import DomainPlan
from mda_quat.molecules.parts.fragments import rigid_fragments
from mda_quat.molecules.parts.inventory import Inventory
from mda_quat.molecules.parts.layout import MoleculeLayout, RigidPart
from mda_quat.running.run import Run

# Domains are found from at most this many frames. More frames change no border.
_FRAMES_FOR_DOMAINS = 400
# Domains are sought only if the chains have at least this many residues.
_FEWEST_RESIDUES_FOR_DOMAINS = 40


class CutMolecule(NamedTuple):
    """A ligand or a cofactor, cut at its rotatable bonds."""

    name: str  #: With its `suffix`.
    suffix: str  #: Such as ``" (2)"``, if an earlier molecule has the same name; or else empty.
    atoms: Ints
    pieces: list[RigidPart]  #: The core comes first. A molecule that is a rod has no pieces.


class DomainSearch(NamedTuple):
    """The rigid domains of a system, and the caveats on them that the survey must show."""

    domains: list[Ints]
    caveats: list[Caveat]


@dataclass(frozen=True, eq=False)
class SurveyedSystem:
    """The molecules in the first analysed frame; with conditions, those of the first system."""

    layout: MoleculeLayout
    inventory: Inventory
    domains: list[Ints]  #: The C-alphas of each rigid domain, the largest first.

    @property
    def membrane_normal(self) -> Floats | None:
        """The unit normal of the membrane, if there is one."""
        if self.inventory.membrane is None:
            return None
        return self.inventory.membrane.normal

    @property
    def polymer_residues(self) -> Ints:
        """The chosen residues of all chains, and then those of the peptides that are ligands."""
        chains = [*self.inventory.chains.values(), *self.inventory.peptides.values()]
        return _joined(chains)

    @cached_property
    def small_molecules(self) -> list[CutMolecule]:
        """The ligands and cofactors that are not peptides."""
        n_named: Counter[str] = Counter()
        molecules = []
        for atoms, bonds in self.inventory.ligands:
            name = self.layout.residue_range_name(atoms)
            n_named[name] += 1
            suffix = f" ({n_named[name]})" if n_named[name] > 1 else ""
            pieces = rigid_fragments(self.layout, atoms, bonds)
            molecules.append(CutMolecule(name + suffix, suffix, atoms, pieces))
        return molecules


def search_domains(
    layout: MoleculeLayout, inventory: Inventory, run: Run, unwrap: bool
) -> DomainSearch:
    """Return the rigid domains of the chains, from a sample of the frames."""
    trace = layout.trace_atoms_of(_joined(list(inventory.chains.values())))
    if len(trace) < _FEWEST_RESIDUES_FOR_DOMAINS or np.ptp(run.frames) == 0:
        return DomainSearch([], [])
    stride = -(-len(run.frames) // _FRAMES_FOR_DOMAINS)
    plan = DomainPlan.of(layout.universe.atoms[trace], level="residues", unwrap=unwrap)
    with collecting():
        model = plan.find(run.within("domains", run.frames[::stride]))
    return DomainSearch(list(model.domains), passed_on(model.caveats, To.SURVEY))


def _joined(residues_of_chains: list[Ints]) -> Ints:
    if not residues_of_chains:
        return np.zeros(0, dtype=np.intp)
    return np.concatenate(residues_of_chains)
