"""Pooling the orientations of replicas and of like bodies, to measure how fast they rotate.

Pooled series need the same time step and common body axes. The common axes are those of the
reference of the first body in the first replica.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, as_integer, check_choice
from mda_quat._caveats import Caveat, advise
from mda_quat._compute import count_threads
from mda_quat._disk import chunk_slices, empty_stored_like
from mda_quat._errors import CannotAnalyseError
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.body_set import BodySet
from mda_quat.poses.body_vectors import is_one_direction, reference_vectors
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, multiply, rotate
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.stats.dynamics.correlation import (
    CorrelationIntegral,
    correlation_function,
    estimate_correlation_time,
)
from mda_quat.stats.dynamics.tracks import Tracks
from mda_quat.trajectory.time_axis import TimeAxis, check_clock
from mda_quat.trajectory.time_steps import EvenStretch

# The time steps of replicas may differ by this fraction. That allows for times that were rounded
# differently, and is too little to bias a result.
_STEP_TOLERANCE = 1e-3
# Two references are unlike if their RMSD exceeds this share of the radius of gyration. It is then
# unclear which axis of the one corresponds to which axis of the other.
MAX_RELATIVE_RMSD = 0.35

# These are the words of the caveat that the same run was listed twice.
REPEAT_TEXT = "Two of the replicas are the same run, so the errors are too small."
REPEAT_REMEDY = "List each run once."


class Replica(NamedTuple):
    """The orientations of one fit in a pool."""

    quaternions: Floats  #: (n_frames, n_bodies, 4).
    axes: Floats  #: (n_bodies, 4): the rotation from the common axes to each body's reference.
    rows: Ints  #: The `EvenStretch.rows` of all stretches, one after another.
    slots: Ints  #: Their `EvenStretch.slots`, so that each 0 marks the start of a stretch.

    def stretches(self) -> list[EvenStretch]:
        """Return the stretches of frames that continue each other."""
        starts = np.flatnonzero(self.slots == 0)[1:]
        pieces = zip(np.split(self.rows, starts), np.split(self.slots, starts), strict=True)
        return [EvenStretch(rows, slots) for rows, slots in pieces]


@dataclass(frozen=True, eq=False)
class Pool:
    """Replicas whose frames are equally far apart."""

    poses: PoseSeries  #: The poses of the first replica.
    replicas: Sequence[Replica]
    step: float  #: The time from one frame to the next, in ps.

    @property
    def n_bodies(self) -> int:
        """The number of bodies in all replicas together."""
        return sum(len(replica.axes) for replica in self.replicas)

    def tracks(self) -> list[Tracks]:
        """Return the orientations in each stretch of each replica."""
        return [
            Tracks(_on_even_grid(replica.quaternions, stretch), replica.axes)
            for replica in self.replicas
            for stretch in replica.stretches()
        ]

    def correlation(self, vector: Any, order: int, n_lags: int) -> Floats:
        """Return the correlation function ``(n_lags,)`` of a body-fixed vector."""
        n_threads = count_threads(self.poses.source.n_threads)
        tracks = self.tracks()
        vectors = self._vectors_of_tracks(vector, tracks)
        return correlation_function(tracks, vectors, order, n_lags, n_threads=n_threads)

    def integral(self, vector: Any, order: int, subtract_plateau: bool) -> CorrelationIntegral:
        """Return the area under the correlation function of a body-fixed vector, in frames."""
        tracks = self.tracks()
        return estimate_correlation_time(
            tracks, self._vectors_of_tracks(vector, tracks), order, subtract_plateau
        )

    def in_common_axes(self, vector: Any) -> Floats:
        """Return a user's vector in the common axes.

        The shape is ``(1, 3)`` for a single direction, and otherwise ``(n_bodies, 3)``, with a row
        for each body of the first replica.
        """
        in_references = reference_vectors(self.poses, vector)
        if is_one_direction(vector):
            return in_references[:1]
        return rotate(conjugate(self.replicas[0].axes), in_references)

    def _vectors_of_tracks(self, vector: Any, all_tracks: list[Tracks]) -> list[Floats]:
        """Return the vector ``(n_bodies, 3)`` in the references of the bodies of each stretch."""
        common = self.in_common_axes(vector)
        vectors = []
        for tracks in all_tracks:
            if len(common) == len(tracks.axes):
                vectors.append(rotate(tracks.axes, common))
            else:
                vectors.append(rotate(tracks.axes, common[0]))
        return vectors


def first_poses(member: PoseSeries | Pool) -> PoseSeries:
    """Return the poses of a single fit, or those of the first replica of a pool."""
    return member.poses if isinstance(member, Pool) else member


def make_pool(members: Sequence[PoseSeries | Pool], dt: float | None) -> tuple[Pool, list[Caveat]]:
    """Pool single fits and all the replicas of earlier pools. `dt`, in ps, overrides the clocks."""
    series = [first_poses(member) for member in members]
    first = series[0]
    check_like_bodies(np.concatenate([poses.bodies.sizes for poses in series]))
    caveats = _compare_anchors([poses.bodies for poses in series])

    steps = []
    replicas = []
    for member, poses in zip(members, series, strict=True):
        time = replace(poses.time, dt=_choose_dt(dt, poses.time, first.time))
        caveats += check_clock(time.clock, time.dt)
        step, stretches = require_even_stretches(time)
        steps.append(step)

        axes, shape_caveats = _find_common_axes(poses.bodies, first.bodies)
        caveats += shape_caveats
        rows = np.concatenate([stretch.rows for stretch in stretches])
        slots = np.concatenate([stretch.slots for stretch in stretches])
        replicas.append(Replica(poses.continuous_quaternions, axes, rows, slots))
        if isinstance(member, Pool):
            # The axes of these replicas start from the first body of their earlier pool.
            for replica in member.replicas[1:]:
                replicas.append(replica._replace(axes=multiply(replica.axes, axes[0])))

    if np.ptp(steps) > _STEP_TOLERANCE * min(steps):
        raise ValueError(
            f"The frames of all replicas must be equally far apart, got {min(steps):g} to "
            f"{max(steps):g} ps. Match them with run(step=...), or correct them with dt=."
        )
    if has_repeats([replica.quaternions for replica in replicas]):
        caveats.append(Caveat("pool.repeat", REPEAT_TEXT, REPEAT_REMEDY))
    return Pool(first, replicas, steps[0]), caveats


def require_even_stretches(time: TimeAxis) -> tuple[float, list[EvenStretch]]:
    """Return the time step in ps and the stretches of frames, of which there must be some."""
    step, stretches = time.even_stretches()
    if not stretches:
        raise CannotAnalyseError("No two frames continue each other. Analyse consecutive frames.")
    return step, stretches


def check_like_bodies(sizes: Ints) -> None:
    """Refuse to pool bodies whose numbers of atoms differ."""
    if np.ptp(sizes):
        raise ValueError(
            f"Bodies and replicas are pooled, so they must be of one kind, but they have from "
            f"{np.min(sizes)} to {np.max(sizes)} atoms. Analyse each kind by itself."
        )


def check_legendre_order(order: int) -> int:
    """Return the order of a correlation function, which must be 1 or 2."""
    order = as_integer(order, "order")
    check_choice(order, "order", (1, 2))
    return order


def has_repeats(quaternions: Sequence[Floats]) -> bool:
    """Return whether two of the series of quaternions are the same."""
    return any(_are_identical(first, second) for first, second in combinations(quaternions, 2))


def _are_identical(first: Floats, second: Floats) -> bool:
    if first.shape != second.shape:
        return False
    return all(
        np.array_equal(first[rows], second[rows], equal_nan=True) for rows in chunk_slices(first)
    )


def _on_even_grid(quaternions: Floats, stretch: EvenStretch) -> Floats:
    """Return the quaternions of a stretch with NaN in its gaps; a view if it has no gaps."""
    rows, slots = stretch
    if stretch.n_slots == len(rows) and (np.diff(rows) == 1).all():
        series = np.ascontiguousarray(quaternions[rows[0] : rows[-1] + 1])
    else:
        series = empty_stored_like(quaternions, (stretch.n_slots, *quaternions.shape[1:]))
        gaps = np.setdiff1d(np.arange(stretch.n_slots), slots)
        series[gaps] = np.nan
        for part in chunk_slices(quaternions[: len(rows)]):
            series[slots[part]] = quaternions[rows[part]]
    # All tracks are read-only, or else the kernels would be compiled for both kinds of array.
    series.flags.writeable = False
    return series


def _choose_dt(dt: float | None, time: TimeAxis, first_time: TimeAxis) -> float | None:
    """Return the time step that the user gave to the pool, to this fit, or to the first fit."""
    if dt is not None:
        return dt
    if time.dt is not None:
        return time.dt
    return first_time.dt


def _compare_anchors(body_sets: Sequence[BodySet]) -> list[Caveat]:
    """Return a caveat if the anchors of the replicas have different numbers of atoms."""
    sizes = {0 if bodies.anchor is None else len(bodies.anchor.indices) for bodies in body_sets}
    if len(sizes) == 1:
        return []
    if 0 in sizes:
        raise ValueError("Replicas must all have an anchor, or none of them; got some of each.")
    text = f"The replicas are seen from unlike anchors, of {min(sizes)} to {max(sizes)} atoms."
    return [Caveat("pool.anchors", text, "Fit them all against the same part.")]


def _find_common_axes(bodies: BodySet, first: BodySet) -> tuple[Floats, list[Caveat]]:
    """Return the rotations ``(n_bodies, 4)`` from the pool's first reference to each body's."""
    template = first.centered[first.rows(0)]
    weights = first.weights[first.rows(0)]
    references = bodies.centered.reshape(len(bodies), -1, 3)
    if (references == template).all():
        return np.tile(IDENTITY, (len(bodies), 1)), []

    match = best_fit(references, template, weights)
    axes = np.ascontiguousarray(match.quaternions)
    radius_of_gyration = np.sqrt(weights @ np.sum(template**2, axis=1))
    is_unlike = match.rmsd > MAX_RELATIVE_RMSD * radius_of_gyration
    if not is_unlike.any():
        return axes, []
    text = (
        f"The references of {is_unlike.sum()} pooled bodies differ in shape from the first, by up "
        f"to {match.rmsd.max():.2g} Å RMSD, so their axes hardly correspond and the anisotropy is "
        "washed out."
    )
    remedy = advise("Pool one kind of body, and give [one template as reference=|--template].")
    return axes, [Caveat("pool.unlike", text, remedy, ("anisotropy", "diffusion_axes"))]
