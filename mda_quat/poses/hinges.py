"""The hinge of each body of a fit, and the residues that lie along it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, advise, flagged_bodies, warn
from mda_quat.poses.residue_places import residues_of_body, surrounding_residues
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.tilt_spin import unwrap_angles
from mda_quat.stats.hinge import distance_from_line, fit_hinge

# A hinge that explains less than this share of the rotation gets a caveat. A wobble with no axis at
# all gives a third.
_LEAST_EXPLAINED = 0.5
# A hinge that explains at least this share is worth reporting without being asked for.
_CLEAR_HINGE = 0.6


@dataclass(frozen=True, repr=False)
class Hinge:
    """The fixed line about which a body most nearly turns.

    For many bodies, `angles` has the bodies as axis 1 and all else has them as axis 0.

    Attributes
    ----------
    axis : ndarray, shape (3,)
        Its direction, chosen so that the large angles are positive.
    point : ndarray, shape (3,)
        The point on it beside the body's mean centre, in Å. With an anchor, line and direction
        are in the coordinates of the anchor's reference.
    angles : ndarray, shape (n_frames,)
        The right-handed angle about `axis` in degrees; 0 where the hinge is nearest to the
        reference.
    explained : float
        The share, up to 1, of the mean squared angle from the mean orientation that the hinge
        accounts for. A wobble with no preferred axis gives 1/3.
    explained_displacement : float
        The same for the mean squared displacement of the rigid body's atoms. It is the lower
        of the two where the body also slides.
    resids, resnames, segids, distances : ndarray, shape (n_residues,)
        The residues nearest to the line, nearest first, and their distances in Å.
    """

    axis: Floats
    point: Floats
    angles: Floats
    explained: float | Floats
    explained_displacement: float | Floats
    resids: Ints
    resnames: NDArray[np.str_]
    segids: NDArray[np.str_]
    distances: Floats

    def __repr__(self) -> str:
        if self.axis.ndim > 1:
            return f"<Hinge of each of {len(self.axis)} bodies>"
        near = ", ".join(
            f"{name}{resid}" for name, resid in zip(self.resnames, self.resids, strict=True)
        )
        return (
            f"<Hinge along {self.axis.round(3)} through {self.point.round(1)} Å: "
            f"{np.nanmin(self.angles):.1f}° to {np.nanmax(self.angles):.1f}°, explains "
            f"{self.explained:.0%}; near {near}>"
        )


class Hinges(NamedTuple):
    """The fields of `Hinge` for all the bodies of a fit, always with an axis for the bodies."""

    axis: Floats  #: (n_bodies, 3)
    point: Floats  #: (n_bodies, 3), in Å.
    angles: Floats  #: (n_frames, n_bodies), in degrees.
    explained: Floats  #: (n_bodies,)
    explained_displacement: Floats  #: (n_bodies,)
    resids: Ints  #: (n_bodies, n_residues)
    resnames: NDArray[np.str_]  #: (n_bodies, n_residues)
    segids: NDArray[np.str_]  #: (n_bodies, n_residues)
    distances: Floats  #: (n_bodies, n_residues), in Å.

    def turning_bodies(self) -> list[int]:
        """Return the bodies that have any hinge at all, because they turn."""
        return np.flatnonzero(self.explained >= 0).tolist()

    def hinged_bodies(self) -> list[int]:
        """Return the bodies most of whose rotation is about their hinge."""
        return np.flatnonzero(self.explained >= _CLEAR_HINGE).tolist()

    def angle_range(self, body: int) -> float:
        """Return the degrees through which a body turns about its hinge."""
        angles = self.angles[:, body]
        return float(np.nanmax(angles) - np.nanmin(angles))


def find_hinges(poses: PoseSeries, n_residues: int, unwrap: bool) -> Hinges:
    """Return the hinge of each body, and warn of those that mean little."""
    bodies = poses.bodies
    spreads = bodies.covariances
    is_counted = ~poses.missing & (poses.weights[:, None] > 0)
    fullest_row = int(is_counted.sum(axis=1).argmax())
    has_own_anchors = bodies.anchor is not None and bodies.anchor.is_per_body
    surroundings = None if has_own_anchors else surrounding_residues(poses, fullest_row)

    angles = np.full(is_counted.shape, np.nan)
    lines = []
    nearest = []
    distances = []
    for body, is_present in enumerate(~poses.missing.T):
        line = fit_hinge(
            poses.quaternions[is_present, body],
            poses.centers[is_present, body],
            poses.weights[is_present],
            bodies.centers[body],
            spreads[body],
        )
        lines.append(line)
        angles[is_present, body] = line.angles

        residues = residues_of_body(poses, body, row=int(is_counted[:, body].argmax()))
        if has_own_anchors:
            surroundings = surrounding_residues(poses.single_body(body), fullest_row)
        if surroundings is not None:
            residues = residues.joined_with(surroundings)
        to_line = distance_from_line(residues.positions, line.axis, line.point)
        order = np.argsort(to_line, kind="stable")[:n_residues]
        nearest.append(residues.take(order))
        distances.append(to_line[order])

    if unwrap:
        for rows in poses.time.by_run():
            angles[rows] = unwrap_angles(angles[rows])

    # All bodies list as many residues as the one that has fewest.
    n_listed = min(len(values) for values in distances)
    hinges = Hinges(
        axis=np.array([line.axis for line in lines]),
        point=np.array([line.point for line in lines]),
        angles=np.degrees(angles),
        explained=np.array([line.explained_rotation for line in lines]),
        explained_displacement=np.array([line.explained_displacement for line in lines]),
        resids=np.array([residues.resids[:n_listed] for residues in nearest]),
        resnames=np.array([residues.resnames[:n_listed] for residues in nearest]),
        segids=np.array([residues.segids[:n_listed] for residues in nearest]),
        distances=np.array([values[:n_listed] for values in distances]),
    )
    for caveat in _judge_hinges(hinges.explained, bodies.names):
        warn(caveat)
    return hinges


def _judge_hinges(explained: Floats, names: NDArray[np.str_]) -> Iterator[Caveat]:
    is_still = np.isnan(explained)
    if is_still.any():
        name = names[is_still.argmax()]
        text = f"{name} never turns from its reference, so it has no hinge: the line is NaN."
        yield Caveat("hinge.still", text, bodies=flagged_bodies(is_still))
    is_poor = explained < _LEAST_EXPLAINED
    if is_poor.any():
        worst = np.nanargmin(explained)
        text = (
            f"One hinge explains only {explained[worst]:.0%} of the rotation of {names[worst]}, so "
            "its axis means little."
        )
        remedy = advise("If the whole molecule tumbles, fit with [anchor=|--anchor].")
        yield Caveat("hinge.poor", text, remedy, bodies=flagged_bodies(is_poor))
