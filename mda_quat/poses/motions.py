"""Motions in the words that people use. `OrientationFit`'s methods of these names document them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, as_unit, check_choice, norm
from mda_quat._caveats import Caveat, warn, which
from mda_quat._disk import by_chunks
from mda_quat.poses.body_vectors import reference_vectors
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, continuous, multiply, rotate
from mda_quat.rotation.conversions import to_axis_angle, to_rotvec
from mda_quat.rotation.frames import from_directions
from mda_quat.rotation.screws import Screw, to_screw
from mda_quat.rotation.symmetry import fold
from mda_quat.rotation.tilt_spin import TiltSpin, to_tilt_spin, unwrap_angles
from mda_quat.stats.directions import order_tensor
from mda_quat.trajectory.time_axis import check_clock

ALL = slice(None)
_LARGE_STEP = 150  # degrees: where steps come so near to 180°, some will have passed it
# A frame that equals its reference comes out of the fit turned and shifted by rounding errors,
# whose direction depends on the processor. These limits, in radians and in Å, lie far above such
# errors and far below what single-precision coordinates can resolve.
_NO_ROTATION = 1e-9
_NO_SHIFT = 1e-9
_X_AXIS = (1.0, 0.0, 0.0)  # It stands in for the axis of a body that has not moved.


class OrderParameters(NamedTuple):
    """How well a vector is aligned with a director (`p1`, `p2`), and with itself (`s2`)."""

    p1: float | Floats
    p2: float | Floats
    s2: float | Floats


def folded(poses: PoseSeries) -> Floats:
    """Return the symmetry copy of each orientation that is nearest to the reference."""
    groups = poses.bodies.symmetry
    return poses.quaternions if groups.shape[1] == 1 else fold(poses.quaternions, groups)


def axis_angle(poses: PoseSeries) -> tuple[Floats, Floats]:
    """Return the axis of each rotation, and its angle in degrees, modulo the symmetry."""
    axis, angle = to_axis_angle(folded(poses))
    axis[angle < _NO_ROTATION] = _X_AXIS
    return axis, np.degrees(angle)


def screw_axes(poses: PoseSeries) -> Screw:
    """Return the screw from the reference to each pose, with its angle in degrees."""
    origin = poses.bodies.centers
    shift = poses.centers - origin
    screw = to_screw(folded(poses), shift, origin)
    at_rest = (screw.angle < _NO_ROTATION) & (norm(shift) < _NO_SHIFT)
    axis = np.where(at_rest[..., None], _X_AXIS, screw.axis)
    return screw._replace(axis=axis, angle=np.degrees(screw.angle))


def body_vectors(
    poses: PoseSeries, vector: Any, followed: bool = False, bodies: slice = ALL
) -> Floats:
    """Return a direction fixed in some `bodies` in each frame; `followed` as in `PoseSeries`."""
    q = (poses.followed if followed else poses.quaternions)[:, bodies]
    own = reference_vectors(poses, vector)[bodies]
    return by_chunks(lambda rows: rotate(q[rows], own), q)


def tilt_spin(
    poses: PoseSeries,
    vector: Any,
    director: ArrayLike | None,
    unwrap: bool = False,
    bodies: slice = ALL,
) -> TiltSpin:
    """Return the tilt and the spin of an axis, in degrees."""
    q, axis = poses.quaternions[:, bodies], reference_vectors(poses, vector)[bodies]
    if director is not None:
        director = _as_direction(director)
        q, axis = multiply(q, conjugate(from_directions(axis, director))), director
    tilt, spin = to_tilt_spin(q, axis)
    if unwrap:
        runs = poses.time.by_run()
        for rows in runs:
            spin[rows] = unwrap_angles(spin[rows])
        steps = np.concatenate([np.abs(np.diff(spin[rows], axis=0)) for rows in runs])
        _judge_steps(steps, "whole turns may be miscounted")
    return TiltSpin(np.degrees(tilt), np.degrees(spin))


def lean(poses: PoseSeries, vector: Any, director: ArrayLike | None, bodies: slice) -> Floats:
    """Return in which direction about the director an axis is tilted, in radians."""
    axes = reference_vectors(poses, vector)[bodies]
    poles = axes if director is None else _as_direction(director)
    x, y, _ = np.moveaxis(
        rotate(multiply(from_directions(poles, [0, 0, 1]), poses.quaternions[:, bodies]), axes),
        -1,
        0,
    )
    return np.arctan2(y, x)


def order_parameters(poses: PoseSeries, vector: Any, director: ArrayLike) -> OrderParameters:
    """Return the order parameters ``(n_bodies,)`` of a vector."""
    director = _as_direction(director)
    first, second = order_tensor(body_vectors(poses, vector), poses.weights)
    p2 = 1.5 * (second @ director) @ director - 0.5
    return OrderParameters(first @ director, p2, 1.5 * np.sum(second**2, axis=(1, 2)) - 0.5)


def angular_velocity(poses: PoseSeries, axes: str) -> Floats:
    """Return the angular velocity in degrees/ps."""
    check_choice(axes, "axes", ("lab", "body"))
    q, time = poses.followed, poses.time
    warn(*check_clock(time.clock, time.dt))
    rows, times, linked, _ = time.succession
    before, after = conjugate(q[rows[:-1]]), q[rows[1:]]
    steps = to_rotvec(multiply(before, after) if axes == "body" else multiply(after, before))
    steps[~linked] = np.nan
    _judge_steps(norm(steps), "the angular velocity may be too low, or reversed")
    rates = np.degrees(steps) / np.diff(times)[:, None, None]
    edge = np.full_like(rates[:1], np.nan)
    forward, backward = np.concatenate([rates, edge]), np.concatenate([edge, rates])
    velocities = np.full(poses.centers.shape, np.nan)
    velocities[rows] = np.where(np.isnan(forward), backward, forward)
    moments = time.frames * (time.runs.max() + 1) + time.runs
    _, first, same = np.unique(moments, return_index=True, return_inverse=True)
    return velocities[first[same]]


def relative_orientation(poses: PoseSeries, to: PoseSeries | int | str) -> Floats:
    """Return the orientations as seen from one of the bodies, or from those of another series."""
    if isinstance(to, PoseSeries):
        _check_comparable(poses, to)
        base = to.followed
    else:
        check_one_frame(poses)
        base = poses.followed[:, [poses.bodies.find(to, "to")]]
    return continuous(multiply(conjugate(base), poses.followed))


def check_one_frame(poses: PoseSeries, bodies: Ints | None = None) -> None:
    """Refuse to put together bodies, by default all, that are seen from different anchors."""
    bodies = np.arange(len(poses.bodies)) if bodies is None else bodies
    numbers = poses.bodies.anchor_of_body[bodies]
    if np.ptp(numbers):
        first, other = poses.bodies.names[bodies][[0, int(np.argmax(numbers != numbers[0]))]]
        raise ValueError(
            f"This needs the bodies in one anchor, but {first} and {other} each have their own. "
            "Fit them with a common anchor or with none, or take one with .body(name)."
        )


def _check_comparable(poses: PoseSeries, to: PoseSeries) -> None:
    if not np.array_equal(to.time.frames, poses.time.frames):
        raise ValueError(
            f"Both fits must be of the same frames, but they differ ({len(poses)} and {len(to)} "
            "frames). Run both with the same arguments."
        )
    mine, theirs = poses.bodies.anchor, to.bodies.anchor
    if mine is None or theirs is None:
        if mine is not theirs:
            raise ValueError("Both fits must have the same anchor or none, but only one has one.")
    elif difference := mine.differs(theirs):
        raise ValueError(
            f"Both fits must have the same anchor, but theirs ({mine.label}; {theirs.label}) "
            f"differ in their {difference}. Fit both bodies in one run, as a list."
        )
    if len(to.bodies) not in (1, len(poses.bodies)):
        raise ValueError(f"to must have 1 body or {len(poses.bodies)}, got {len(to.bodies)}.")


def _as_direction(director: ArrayLike) -> Floats:
    return as_unit(as_array(director, "director", (3,), finite=True), "director", (3,))


def _judge_steps(angles: Floats, consequence: str) -> None:
    large = angles > np.radians(_LARGE_STEP)
    if large.any():
        text = (
            f"{large.sum()} of {np.isfinite(angles).sum()} steps from frame to frame exceed "
            f"{_LARGE_STEP}°. A step beyond 180° looks like a shorter one the other way, so "
            f"{consequence}."
        )
        warn(Caveat("motion.large_steps", text, "Use frames that are closer.", bodies=which(large)))
