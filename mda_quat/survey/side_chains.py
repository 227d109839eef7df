"""What the kinds have in common whose parts are side chains."""

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.molecules.parts.layout import MoleculeLayout
from mda_quat.survey.ranking import tiered_score
from mda_quat.survey.system import SurveyedSystem

# The C-alphas within this many Å of the tip of a side chain tell how buried it is.
_BURIAL_RADIUS = 10.0
# In the core of a protein, so many C-alphas lie within that radius.
_NEIGHBOURS_IN_CORE = 24
# The motion of one side chain ranks below all else.
_TIER = 1
# A mobility of this much, in a side chain that is fully buried, scores half way to the next tier.
_HALF_MOBILITY = 0.3


def residues_with_side_chains(system: SurveyedSystem) -> Ints:
    """Return the residues whose side chains or bases are looked at. Those of beads are not."""
    residues = system.polymer_residues
    if system.layout.is_coarse_grained:
        return residues[:0]
    return residues[system.layout.structure.one_letter_codes[residues] != "P"]


def side_chain_score(mobility: float, layout: MoleculeLayout, tip_atom: int) -> float:
    """Return a score in which burial counts, because a side chain on the surface is always free."""
    return tiered_score(_TIER, mobility * _burial(layout, tip_atom), _HALF_MOBILITY)


def _burial(layout: MoleculeLayout, atom: int) -> float:
    """Return a number from nearly 0 for an atom on the surface to 1 for one in the core."""
    traces = layout.trace_atoms[layout.trace_atoms >= 0]
    separations = layout.structure.vectors_between(np.full_like(traces, atom), traces)
    n_neighbours = 1 + np.sum(np.linalg.norm(separations, axis=1) < _BURIAL_RADIUS)
    return float(min(n_neighbours / _NEIGHBOURS_IN_CORE, 1) ** 2)
