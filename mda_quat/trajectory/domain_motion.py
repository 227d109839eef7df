"""Helpers of `RigidDomains`: pair its atoms with a reference, and measure how domains rotate."""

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
    """Return the atoms that the reference also has, with their partners in the reference.

    An AtomGroup of the same size as `atoms` is paired with them in order.
    """
    if isinstance(reference, Universe):
        check_group(reference.atoms, "reference")
        pairing = match_reference(atoms, reference, frame=0, unwrap=unwrap)
    elif isinstance(reference, AtomGroup):
        check_group(reference, "reference")
        if len(reference) == len(atoms):
            return Match(atoms, reference, atoms[[]])
        pairing = match(atoms, reference)
    else:
        raise TypeError(
            f"reference must be a Universe or an AtomGroup, got {type(reference).__name__}. For a "
            "file, pass MDAnalysis.Universe(filename)."
        )
    check_partners(pairing, atoms, "atoms", "the reference")
    return pairing


def largest_relative_angles(positions: Floats, reference: Floats, domain_labels: Ints) -> Floats:
    """Return the largest angle by which each domain rotates relative to each other, in degrees.

    `positions` has the shape ``(n_frames, n_atoms, 3)`` and `reference` the shape ``(n_atoms, 3)``.
    `domain_labels` holds the domain of each atom. The result has the shape
    ``(n_domains, n_domains)``.
    """
    by_domain = np.argsort(domain_labels, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(domain_labels)))
    templates = Templates(reference[by_domain], starts, np.ones(len(by_domain)))
    quaternions = templates.fit(positions[:, by_domain]).quaternions

    n_domains = len(starts) - 1
    largest_angles = np.zeros((n_domains, n_domains))
    for i, j in combinations(range(n_domains), 2):
        relative_rotations = multiply(conjugate(quaternions[:, i]), quaternions[:, j])
        largest_angle = np.degrees(angle(relative_rotations).max())
        largest_angles[i, j] = largest_angle
        largest_angles[j, i] = largest_angle
    return largest_angles
