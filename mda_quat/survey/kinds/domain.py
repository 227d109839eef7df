"""Rigid domains, each of which turns about a hinge against the largest."""

from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.molecules.parts.layout import MoleculeLayout
from mda_quat.molecules.selection_text import format_ranges
from mda_quat.survey.hinge import HingeKind
from mda_quat.survey.kind import KindStyle
from mda_quat.survey.parts import LARGE_BODIES, FitTarget, SurveyPart
from mda_quat.survey.system import SurveyedSystem

# In the name of a domain, a range goes on if the next residue is at most this far in sequence.
_LONGEST_STEP_IN_RANGE = 3
# A range is left out of the name unless it holds more than one in so many of the residues.
_STRAY_RANGE_DIVISOR = 12


class DomainKind(HingeKind):
    """The motion of a rigid domain."""

    name = "domain"
    style = KindStyle(singular="domain", plural="domains", activity="turning", listing_order=20)
    search_order = 10
    # A domain was found because it moves as a rigid body, so any turn beyond its noise counts.
    least_span = 0.0
    is_known_rigid = True

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield each domain but the largest, which is the anchor."""
        for body in system.domains[1:]:
            target = FitTarget(
                name=f"domain {_describe_residues(system.layout, body)}",
                body=body,
                anchor=system.domains[0],
                anchor_in_words="the largest domain",
                batch=LARGE_BODIES,
                body_may_lack_atoms=True,
                anchor_may_lack_atoms=True,
            )
            yield SurveyPart.of(target)


def _describe_residues(layout: MoleculeLayout, atoms: Ints) -> str:
    """Return ``122-159``, or ``A:1-20, B:2-22``. Stray residues beside long ranges are left out."""
    residues = np.unique(layout.structure.residue_of_atom[atoms])
    stretches = np.split(residues, np.flatnonzero(np.diff(residues) > _LONGEST_STEP_IN_RANGE) + 1)
    filled_stretches = [
        np.arange(stretch[0], stretch[-1] + 1)
        for stretch in stretches
        if len(stretch) > len(residues) / _STRAY_RANGE_DIVISOR
    ]
    if filled_stretches:
        residues = np.concatenate(filled_stretches)

    resids = layout.structure.residue_attribute("resids")[residues]
    if len(layout.chains) == 1:
        return ", ".join(format_ranges(resids).split())
    chains = layout.chain_of_residue[residues]
    return ", ".join(
        f"{layout.chain_names[chain]}:{span}"
        for chain in np.unique(chains)
        for span in format_ranges(resids[chains == chain]).split()
    )


KIND = DomainKind()
