"""The geometry of a helix, from one point for each residue."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats
from mda_quat.fitting.superpose import best_fit
from mda_quat.rotation.conversions import to_axis_angle

NEXT_RESIDUE = 4.5  # Å; C-alphas are 3.8 apart, and Martini's beads less
# The twist in degrees and the rise in Å for each residue, from the pi helix (87, 1.15) by the alpha
# helix (100, 1.5) to the 3-10 helix (120, 2.0), with room for heat and for coarse-grained beads.
_TWIST, _RISE = (78, 125), (0.9, 2.3)
_REGULAR = 0.125  # of the points' spacing: the RMSD of a stretch on itself, one residue further
_WINDOW = 5  # residues: over one turn


class HelixStep(NamedTuple):
    """What takes each residue to the next."""

    axis: Floats  #: (..., 3), in the direction of the chain
    twist: Floats  #: in degrees; negative for a left-handed helix
    rise: Floats  #: in Å
    rmsd: Floats  #: in Å

    @property
    def helical(self) -> Bools:
        """Whether that is as in a protein's helices."""
        twist, rise = (self.twist > _TWIST[0]) & (self.twist < _TWIST[1]), self.rise
        return twist & (rise > _RISE[0]) & (rise < _RISE[1])


def screw_of(before: Floats, after: Floats) -> HelixStep:
    """Return the screw that best takes points ``(n, 3)`` to their successors.

    Unlike a principal axis, its axis is exact for an ideal helix of any length.
    """
    fit = best_fit(after, before)
    axis, twist = to_axis_angle(fit.quaternions)
    rise = axis @ (after - before).mean(axis=0)
    sign = -1.0 if rise < 0 else 1.0
    return HelixStep(sign * axis, sign * np.degrees(twist), sign * rise, fit.rmsd)


def helical_residues(trace: Floats) -> Bools:
    """Return which points ``(n, 3)`` of an unbroken chain lie in a regular turn of a helix."""
    found = np.zeros(len(trace), dtype=bool)
    for start in range(len(trace) - _WINDOW + 1):
        points = trace[start : start + _WINDOW]
        if np.linalg.norm(points[-1] - points[0]) > 2 * NEXT_RESIDUE:  # stretched out
            continue
        screw = screw_of(points[:-1], points[1:])
        spacing = np.linalg.norm(np.diff(points, axis=0), axis=1).mean()
        if screw.helical and screw.rmsd < _REGULAR * spacing:
            found[start + 1 : start + _WINDOW - 1] = True
    return found
