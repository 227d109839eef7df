"""The structures beside a trajectory's distances: a reference, and how far the domains turn."""

from itertools import combinations

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Floats, Ints
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.matching.match import Match
from mda_quat.molecules.selections import check_group
from mda_quat.rotation.algebra import angle, conjugate, multiply
from mda_quat.trajectory.pairing import check_partners, match, match_reference


def pair_with_reference(atoms: AtomGroup, reference: Universe | AtomGroup, unwrap: bool) -> Match:
    """Return the atoms that a reference has too, and their partners."""
    if isinstance(reference, Universe):
        check_group(reference.atoms, "reference")
        found = match_reference(atoms, reference, 0, unwrap)
    elif isinstance(reference, AtomGroup):
        if len(check_group(reference, "reference")) == len(atoms):
            return Match(atoms, reference, atoms[[]])
        found = match(atoms, reference)
    else:
        raise TypeError(
            f"reference must be a Universe or an AtomGroup, got {type(reference).__name__}. For a "
            "file, pass MDAnalysis.Universe(filename)."
        )
    check_partners(found, atoms, "atoms", "the reference")
    return found


def largest_turns(frames: Floats, reference: Floats, labels: Ints) -> Floats:
    """Return the most ``(k, k)`` that each domain turns against each, in degrees."""
    order = np.argsort(labels, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(labels)))
    q = Templates(reference[order], starts, np.ones(len(order))).fit(frames[:, order]).quaternions
    turns = np.zeros((len(starts) - 1, len(starts) - 1))
    for a, b in combinations(range(len(turns)), 2):
        turns[a, b] = turns[b, a] = np.degrees(angle(multiply(conjugate(q[:, a]), q[:, b])).max())
    return turns
