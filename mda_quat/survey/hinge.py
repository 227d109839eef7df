"""What the kinds have in common whose parts are large and turn about a hinge."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._wording import listed
from mda_quat.poses.hinges import find_hinges
from mda_quat.poses.ranking import main_axis, turns_about_mean
from mda_quat.poses.scenes import motion_scene
from mda_quat.poses.series import PoseSeries
from mda_quat.survey.differences import Difference, compare_mean_poses
from mda_quat.survey.kind import Kind
from mda_quat.survey.model import NamedNumbers
from mda_quat.survey.observation import Observation
from mda_quat.survey.pictures import Picture, time_course
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.ranking import tiered_score
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.turning import Course, exceeds_noise, measure_course, usual_span, word_course

# A part has one hinge if that explains at least this share of its turning.
_SHARE_OF_ONE_HINGE = 0.75
# This many of the residues nearest to the hinge are considered for naming.
_RESIDUES_CONSIDERED = 30
# The hinge passes a residue that is within this many Å of it.
_DISTANCE_AT_HINGE = 4.0
# A residue belongs to a linker, which holds the part, if it is this near to a border in sequence.
_LINKER_LENGTH = 12
# The text names at most this many residues.
_MOST_RESIDUES_NAMED = 4
# The motion of a large part ranks above all but a ligand that leaves its site or changes its pose.
_TIER = 5
# The size of a motion is its angle in degrees times the cube root of the number of residues. This
# size scores half way to the next tier.
_HALF_SIZE = 100


@dataclass(frozen=True)
class KeepsPlace:
    """A part that turns too little to report."""

    anchor_in_words: str
    span: float  #: The degrees that nine in ten frames span.


@dataclass(frozen=True)
class ChangesShape:
    """A part that is not rigid enough to have a hinge."""

    anchor_in_words: str


@dataclass(frozen=True, eq=False, kw_only=True)
class HingeMotion:
    """A part that turns as a rigid body."""

    anchor_in_words: str
    angles: Floats  #: (n_frames,): the turn about the best hinge, in degrees.
    swing: float  #: The whole range of those angles.
    axis: Floats  #: (3,): the direction of the hinge.
    point: Floats  #: (3,): a point on the hinge, in Å.
    explained: float  #: The share of the turning that the hinge explains.
    #: The names of the residues that the hinge passes; None if there is no one hinge.
    hinge_residues: list[str] | None
    course: Course


HingeNumbers: TypeAlias = KeepsPlace | ChangesShape | HingeMotion


class HingeKind(Kind[HingeNumbers]):
    """A kind whose parts are each one large body. A subclass finds them, and sets the premises."""

    #: The degrees that nine in ten frames must span, for the part to count as turning.
    least_span: ClassVar[float]
    #: Whether the parts are rigid by the way in which they are found, so that it needs no check.
    is_known_rigid: ClassVar[bool]

    def measure(self, seen: Observation) -> HingeNumbers:
        """Return the hinge, if the part turns beyond its noise and does so as a rigid body."""
        poses = seen.poses
        anchor_in_words = seen.fit_targets[0].anchor_in_words
        turns = turns_about_mean(poses, 0)
        axis = main_axis(turns)
        span = usual_span(turns @ axis)
        if not (span > self.least_span and exceeds_noise(poses, turns @ axis, axis)):
            return KeepsPlace(anchor_in_words, span)
        if not (self.is_known_rigid or _moves_as_one(poses, turns)):
            return ChangesShape(anchor_in_words)
        return _measure_hinge(poses, turns, anchor_in_words)

    def word(self, numbers: HingeNumbers) -> str:
        """Say how far the part turns, and about which line."""
        against = f"against {numbers.anchor_in_words}"
        if isinstance(numbers, KeepsPlace):
            return f"It keeps its place {against}, within {numbers.span:.0f}°."
        if isinstance(numbers, ChangesShape):
            return f"It changes its shape more than it turns {against}."
        text = f"It turns through {numbers.swing:.0f}° {against}"
        if numbers.hinge_residues is None:
            text += ". It rocks in several directions, and has no one hinge."
        elif numbers.hinge_residues:
            text += f", about one hinge that passes {listed(numbers.hinge_residues)}."
        else:
            text += ", about one hinge."
        return " ".join([text, *word_course(numbers.course)])

    def public_numbers(self, numbers: HingeNumbers) -> NamedNumbers:
        """Return the angle and the hinge of a part that turns."""
        if not isinstance(numbers, HingeMotion):
            return {}
        return {
            "angle": numbers.swing,
            "axis": numbers.axis,
            "point": numbers.point,
            "explained": numbers.explained,
        }

    def score(self, seen: Observation, numbers: HingeNumbers) -> float | None:
        """Score a part that turns by its angle and its extent."""
        if not isinstance(numbers, HingeMotion):
            return None
        n_residues = len(seen.fit_targets[0].body)
        return tiered_score(_TIER, numbers.swing * n_residues ** (1 / 3), _HALF_SIZE)

    def picture(self, seen: Observation, numbers: HingeNumbers) -> Picture:
        """Return the two ends of the motion, and the angle against time."""
        assert isinstance(numbers, HingeMotion)
        curves = {"Turn about the hinge (°)": numbers.angles}
        return time_course(motion_scene(seen.poses), seen.poses.time, curves)

    def recipe(self, seen: Observation, numbers: HingeNumbers) -> Recipe:
        """Return the fit of the part, and its hinge."""
        return Recipe(analysis="OrientationFit", subcommand="fit", call=".hinge()", flags="--hinge")

    def compare(self, pooled: PooledTarget) -> Difference:
        """Compare the mean orientations."""
        return compare_mean_poses(pooled)


def _moves_as_one(poses: PoseSeries, turns: Floats) -> bool:
    """Return whether turning moves a lone body's atoms further than its own flexing does."""
    covariance = poses.bodies.covariances[0]
    x = np.radians(turns)
    mean_squares = np.sum(x**2, axis=1) * np.trace(covariance) - np.sum(x @ covariance * x, axis=1)
    # The RMSD is taken from one frame, which has flexed too, so it holds the flexing twice.
    return bool(np.nanmean(mean_squares) > np.nanmean(poses.rmsd**2) / 2)


def _measure_hinge(poses: PoseSeries, turns: Floats, anchor_in_words: str) -> HingeMotion:
    hinges = find_hinges(poses, _RESIDUES_CONSIDERED, unwrap=False)
    angles = hinges.angles[:, 0]
    explained = float(hinges.explained[0])
    hinge_residues = None
    if explained >= _SHARE_OF_ONE_HINGE:
        is_at_hinge = hinges.distances[0] < _DISTANCE_AT_HINGE
        hinge_residues = _name_hinge_residues(
            hinges.resnames[0][is_at_hinge], hinges.resids[0][is_at_hinge], poses.bodies.atom_resids
        )
    return HingeMotion(
        anchor_in_words=anchor_in_words,
        angles=angles,
        swing=hinges.angle_range(0),
        axis=hinges.axis[0],
        point=hinges.point[0],
        explained=explained,
        hinge_residues=hinge_residues,
        course=measure_course(poses, angles, turns),
    )


def _name_hinge_residues(resnames: NDArray[np.str_], resids: Ints, body_resids: Ints) -> list[str]:
    """Return the first names of the residues at a hinge; only those in linkers, if any are."""
    in_body = np.unique(body_resids)
    is_interior = np.isin(in_body - 1, in_body) & np.isin(in_body + 1, in_body)
    borders = in_body[~is_interior]
    is_linker = (np.abs(resids[:, None] - borders) <= _LINKER_LENGTH).any(axis=1)
    if is_linker.any():
        resnames = resnames[is_linker]
        resids = resids[is_linker]
    names = [f"{resname}{resid}" for resname, resid in zip(resnames, resids, strict=True)]
    return names[:_MOST_RESIDUES_NAMED]
