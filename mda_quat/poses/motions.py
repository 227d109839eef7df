"""Axes, angles, order parameters and angular velocities that are derived from a series of poses.

The methods of `OrientationFit` that have the same names document the arguments. Here, every
per-frame result has the shape ``(n_frames, n_bodies, ...)``, even for a single body.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, as_unit, check_choice, norm
from mda_quat._caveats import Caveat, flagged_bodies, warn
from mda_quat._disk import compute_in_chunks
from mda_quat.poses.body_vectors import reference_vectors
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, continuous, multiply, rotate
from mda_quat.rotation.conversions import to_axis_angle, to_rotvec
from mda_quat.rotation.frames import from_directions
from mda_quat.rotation.screws import Screw, to_screw
from mda_quat.rotation.symmetry import fold
from mda_quat.rotation.ties import definite_sign
from mda_quat.rotation.tilt_spin import TiltSpin, to_tilt_spin, unwrap_angles
from mda_quat.stats.directions import direction_moments
from mda_quat.trajectory.time_axis import check_clock

_ALL_BODIES = slice(None)
# If steps from frame to frame exceed this angle in degrees, some will have passed 180°.
_LARGE_STEP = 150
# A frame that equals its reference comes out of the fit rotated by rounding errors, about an axis
# that depends on the processor. This limit, in radians, lies far above such errors and far below
# what single-precision coordinates can resolve.
_NO_ROTATION = 1e-9
# This is the same limit for a shift, in Å.
_NO_SHIFT = 1e-9
# This direction is reported as the axis of a body that has not moved.
_X_AXIS = (1.0, 0.0, 0.0)


class OrderParameters(NamedTuple):
    """How well a vector is aligned with a director (`p1`, `p2`), and with itself (`s2`)."""

    p1: float | Floats
    p2: float | Floats
    s2: float | Floats


class AxesAndAngles(NamedTuple):
    """The rotation of each body in each frame."""

    axes: Floats  #: (n_frames, n_bodies, 3): unit vectors.
    angles: Floats  #: (n_frames, n_bodies), in degrees.


def axis_angle(poses: PoseSeries) -> AxesAndAngles:
    """Return the axis and the angle of each rotation, modulo the symmetry."""
    axes, angles = to_axis_angle(_nearest_symmetry_copies(poses))
    axes[angles < _NO_ROTATION] = _X_AXIS
    axes *= _half_turn_signs(axes, angles)
    return AxesAndAngles(axes, np.degrees(angles))


def screw_axes(poses: PoseSeries) -> Screw:
    """Return the screw from the reference to each pose, with its angle in degrees."""
    origin = poses.bodies.centers
    shift = poses.centers - origin
    screw = to_screw(_nearest_symmetry_copies(poses), shift, origin)
    at_rest = (screw.angle < _NO_ROTATION) & (norm(shift) < _NO_SHIFT)
    axis = np.where(at_rest[..., None], _X_AXIS, screw.axis)
    signs = _half_turn_signs(axis, screw.angle)
    return Screw(axis * signs, screw.point, np.degrees(screw.angle), screw.slide * signs[..., 0])


def _half_turn_signs(axes: Floats, angles: Floats) -> Floats:
    """Return -1 ``(..., 1)`` for the axes to reverse. A half turn is the same about either sign."""
    is_half_turn = np.pi - angles < _NO_ROTATION
    return np.where(is_half_turn[..., None], definite_sign(axes), 1.0)


def body_vectors(
    poses: PoseSeries, vector: Any, continuous: bool = False, bodies: slice = _ALL_BODIES
) -> Floats:
    """Return a unit vector that is fixed in each of some `bodies`, in each frame.

    With `continuous`, the orientations are `PoseSeries.continuous_quaternions` and not
    `PoseSeries.quaternions`.
    """
    all_quaternions = poses.continuous_quaternions if continuous else poses.quaternions
    q = all_quaternions[:, bodies]
    in_reference = reference_vectors(poses, vector)[bodies]
    return compute_in_chunks(lambda rows: rotate(q[rows], in_reference), q)


def tilt_spin(
    poses: PoseSeries,
    vector: Any,
    director: ArrayLike | None,
    unwrap: bool = False,
    bodies: slice = _ALL_BODIES,
) -> TiltSpin:
    """Return the tilt of an axis of the bodies, and their spin about it, in degrees."""
    q = poses.quaternions[:, bodies]
    axis = reference_vectors(poses, vector)[bodies]
    if director is not None:
        # Measure from a reference that has been rotated to have its axis along the director.
        director = _as_director(director)
        q = multiply(q, conjugate(from_directions(axis, director)))
        axis = director
    tilt, spin = to_tilt_spin(q, axis)
    if unwrap:
        steps = []
        for rows in poses.time.by_run():
            spin[rows] = unwrap_angles(spin[rows])
            steps.append(np.abs(np.diff(spin[rows], axis=0)))
        _warn_of_large_steps(np.concatenate(steps), "whole turns may be miscounted")
    return TiltSpin(np.degrees(tilt), np.degrees(spin))


def tilt_azimuth(
    poses: PoseSeries, vector: Any, director: ArrayLike | None, bodies: slice
) -> Floats:
    """Return the azimuth about the director towards which an axis is tilted, in radians."""
    axes = reference_vectors(poses, vector)[bodies]
    poles = axes if director is None else _as_director(director)
    pole_to_z = from_directions(poles, [0, 0, 1])
    directions = rotate(multiply(pole_to_z, poses.quaternions[:, bodies]), axes)
    return np.arctan2(directions[..., 1], directions[..., 0])


def order_parameters(poses: PoseSeries, vector: Any, director: ArrayLike) -> OrderParameters:
    """Return the order parameters ``(n_bodies,)`` of a vector."""
    director = _as_director(director)
    mean_vectors, second_moments = direction_moments(body_vectors(poses, vector), poses.weights)
    return OrderParameters(
        p1=mean_vectors @ director,
        p2=1.5 * (second_moments @ director) @ director - 0.5,
        s2=1.5 * np.sum(second_moments**2, axis=(1, 2)) - 0.5,
    )


def angular_velocity(poses: PoseSeries, axes: str) -> Floats:
    """Return the angular velocity ``(n_frames, n_bodies, 3)`` in degrees/ps."""
    check_choice(axes, "axes", ("lab", "body"))
    q = poses.continuous_quaternions
    time = poses.time
    warn(*check_clock(time.clock, time.dt))
    succession = time.succession
    inverse_before = conjugate(q[succession.rows[:-1]])
    after = q[succession.rows[1:]]
    if axes == "body":
        steps = to_rotvec(multiply(inverse_before, after))
    else:
        steps = to_rotvec(multiply(after, inverse_before))
    steps[~succession.linked] = np.nan
    _warn_of_large_steps(norm(steps), "the angular velocity may be too low, or reversed")
    rates = np.degrees(steps) / np.diff(succession.times)[:, None, None]

    # A frame takes the step to the next frame. If there is none, it takes the step that led to it.
    no_step = np.full_like(rates[:1], np.nan)
    forward = np.concatenate([rates, no_step])
    backward = np.concatenate([no_step, rates])
    velocities = np.full(poses.centers.shape, np.nan)
    velocities[succession.rows] = np.where(np.isnan(forward), backward, forward)

    # A frame that was analysed more than once has a value in its first row only. Copy that value.
    frame_ids = time.frames * (time.runs.max() + 1) + time.runs
    _, first_rows, distinct_frame = np.unique(frame_ids, return_index=True, return_inverse=True)
    return velocities[first_rows[distinct_frame]]


def relative_orientation(poses: PoseSeries, to: PoseSeries | int | str) -> Floats:
    """Return the orientations relative to one of the bodies, or to the bodies of another series."""
    if isinstance(to, PoseSeries):
        _check_comparable(poses, to)
        base = to.continuous_quaternions
    else:
        check_common_anchor(poses)
        base = poses.continuous_quaternions[:, [poses.bodies.index_of(to, "to")]]
    return continuous(multiply(conjugate(base), poses.continuous_quaternions))


def check_common_anchor(poses: PoseSeries, bodies: Ints | None = None) -> None:
    """Raise ValueError unless these bodies, by default all, have the same anchor or none."""
    if bodies is None:
        bodies = np.arange(len(poses.bodies))
    anchors = poses.bodies.anchor_of_body[bodies]
    has_other_anchor = anchors != anchors[0]
    if has_other_anchor.any():
        names = poses.bodies.names[bodies]
        first = names[0]
        other = names[has_other_anchor.argmax()]
        raise ValueError(
            f"This needs the bodies in one anchor, but {first} and {other} each have their own. "
            "Fit them with a common anchor or with none, or take one with .body(name)."
        )


def _nearest_symmetry_copies(poses: PoseSeries) -> Floats:
    """Return the symmetry copy of each orientation that is nearest to the reference."""
    groups = poses.bodies.symmetry
    if groups.shape[1] == 1:
        return poses.quaternions
    return fold(poses.quaternions, groups)


def _check_comparable(poses: PoseSeries, to: PoseSeries) -> None:
    """Raise ValueError unless two series have the same frames and anchor, and bodies that pair."""
    if not np.array_equal(to.time.frames, poses.time.frames):
        raise ValueError(
            f"Both fits must be of the same frames, but they differ ({len(poses)} and {len(to)} "
            "frames). Run both with the same arguments."
        )
    anchor = poses.bodies.anchor
    other_anchor = to.bodies.anchor
    if (anchor is None) != (other_anchor is None):
        raise ValueError("Both fits must have the same anchor or none, but only one has one.")
    if anchor is not None and other_anchor is not None:
        difference = anchor.difference_from(other_anchor)
        if difference:
            raise ValueError(
                f"Both fits must have the same anchor, but theirs ({anchor.label}; "
                f"{other_anchor.label}) differ in their {difference}. Fit both bodies in one run, "
                "as a list."
            )
    if len(to.bodies) not in (1, len(poses.bodies)):
        raise ValueError(f"to must have 1 body or {len(poses.bodies)}, got {len(to.bodies)}.")


def _as_director(director: ArrayLike) -> Floats:
    """Check the user's director, and return it as a unit vector ``(3,)``."""
    return as_unit(as_array(director, "director", (3,), finite=True), "director", (3,))


def _warn_of_large_steps(angles: Floats, consequence: str) -> None:
    """Warn if some steps ``(n_steps, n_bodies)``, in radians, come close to half a turn."""
    is_large = angles > np.radians(_LARGE_STEP)
    if is_large.any():
        text = (
            f"{is_large.sum()} of {np.isfinite(angles).sum()} steps from frame to frame exceed "
            f"{_LARGE_STEP}°. A step beyond 180° looks like a shorter one the other way, so "
            f"{consequence}."
        )
        remedy = "Use frames that are closer."
        warn(Caveat("motion.large_steps", text, remedy, bodies=flagged_bodies(is_large)))
