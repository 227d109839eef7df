"""The geometry of a helix, from one point for each residue."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats
from mda_quat.fitting.superpose import best_fit
from mda_quat.rotation.conversions import to_axis_angle

# Consecutive residues are no further apart than this, in Å. C-alphas are 3.8 Å apart, and Martini's
# beads are closer.
MAX_RESIDUE_SPACING = 4.5

# The next four limits reach from the pi helix (87° and 1.15 Å per residue) over the alpha helix
# (100°, 1.5 Å) to the 3-10 helix (120°, 2.0 Å). They leave room for thermal motion and for
# coarse-grained beads. The twists are in degrees, and the rises are in Å.
_MIN_TWIST = 78
_MAX_TWIST = 125
_MIN_RISE = 0.9
_MAX_RISE = 2.3

# A stretch is regular if it fits on itself, shifted by one residue, with an RMSD below this
# fraction of the spacing of its points.
_MAX_RELATIVE_RMSD = 0.125
# A stretch of this many residues is tested at a time. It is more than one turn.
_WINDOW_RESIDUES = 5


class HelixStep(NamedTuple):
    """The screw motion that takes each residue to the next one."""

    axis: Floats  #: The unit vector ``(..., 3)`` along the helix, in the direction of the chain.
    twist: Floats  #: The rotation in degrees, which is negative for a left-handed helix.
    rise: Floats  #: The translation along the axis, in Å.
    rmsd: Floats  #: The RMSD that the screw motion leaves, in Å.

    @property
    def is_helical(self) -> Bools:
        """Whether the twist and the rise are those of a protein helix."""
        has_helical_twist = (self.twist > _MIN_TWIST) & (self.twist < _MAX_TWIST)
        has_helical_rise = (self.rise > _MIN_RISE) & (self.rise < _MAX_RISE)
        return has_helical_twist & has_helical_rise


def fit_helix_step(before: Floats, after: Floats) -> HelixStep:
    """Return the screw motion that best takes the points `before` ``(n, 3)`` to `after`.

    Unlike a principal axis, the screw axis is exact for an ideal helix of any length.
    """
    fit = best_fit(after, before)
    axis, twist = to_axis_angle(fit.quaternions)
    rise = axis @ (after - before).mean(axis=0)
    sign = -1.0 if rise < 0 else 1.0
    return HelixStep(sign * axis, sign * np.degrees(twist), sign * rise, fit.rmsd)


def helical_residues(trace: Floats) -> Bools:
    """Return which points ``(n, 3)`` of an unbroken chain lie in a regular turn of a helix."""
    is_helical = np.zeros(len(trace), dtype=bool)
    for start in range(len(trace) - _WINDOW_RESIDUES + 1):
        stop = start + _WINDOW_RESIDUES
        points = trace[start:stop]
        is_extended = np.linalg.norm(points[-1] - points[0]) > 2 * MAX_RESIDUE_SPACING
        if is_extended:
            continue
        step = fit_helix_step(points[:-1], points[1:])
        spacing = np.linalg.norm(np.diff(points, axis=0), axis=1).mean()
        if step.is_helical and step.rmsd < _MAX_RELATIVE_RMSD * spacing:
            is_helical[start + 1 : stop - 1] = True
    return is_helical
