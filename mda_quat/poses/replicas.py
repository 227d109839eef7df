"""From series of poses to tracks that can be pooled: an even time axis, and common body axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, as_integer, check_choice
from mda_quat._caveats import Caveat, advise
from mda_quat._compute import count_threads
from mda_quat._disk import chunks, empty_beside
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.body_set import BodySet
from mda_quat.poses.body_vectors import is_one_direction, reference_vectors
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, multiply, rotate
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.stats.dynamics.correlation import Integral, correlate, integrate
from mda_quat.stats.dynamics.model_check import InternalMotion, predict
from mda_quat.stats.dynamics.tracks import Tracks
from mda_quat.trajectory.time_axis import check_clock

_SAME_STEP = 1e-3  # relative: times that were rounded differently, and no bias worth a digit
UNLIKE = 0.35  # of the radius of gyration: an RMSD that blurs which axis is which


class Replica(NamedTuple):
    """One run of a pool."""

    quaternions: Floats  #: (n_frames, n_bodies, 4)
    axes: Floats  #: (n_bodies, 4): from the pool's first reference to each body's
    rows: Ints  #: of the quaternions, one evenly spaced stretch after another
    slots: Ints  #: their places in time, from 0 in each stretch


@dataclass(frozen=True)
class Pool:
    """Replicas whose frames are `step` ps apart. The first is `poses`, in whose axes all are."""

    poses: PoseSeries
    replicas: Sequence[Replica]
    step: float

    def tracks(self) -> list[Tracks]:
        """Return each stretch of each replica; a view, where there are no gaps."""
        tracks = []
        for q, axes, all_rows, all_slots in self.replicas:
            cuts = np.flatnonzero(all_slots == 0)[1:]
            for rows, slots in zip(
                np.split(all_rows, cuts), np.split(all_slots, cuts), strict=True
            ):
                if slots[-1] + 1 == len(rows) and (np.diff(rows) == 1).all():
                    series = np.ascontiguousarray(q[rows[0] : rows[-1] + 1])
                else:
                    series = empty_beside(q, (slots[-1] + 1, *q.shape[1:]))
                    series[np.setdiff1d(np.arange(len(series)), slots)] = np.nan
                    for part in chunks(q[: len(rows)]):
                        series[slots[part]] = q[rows[part]]
                series.flags.writeable = False  # so that all need the same compiled code
                tracks.append(Tracks(series, axes))
        return tracks

    def correlation(self, vector: Any, order: int, n_lags: int) -> Floats:
        """Return the correlation function of a body-fixed vector."""
        n_threads = count_threads(self.poses.source.n_threads)
        return correlate(*self._carried(vector, order), n_lags, n_threads=n_threads)

    def integral(self, vector: Any, order: int, centered: bool) -> Integral:
        """Return the area under that function, in frames."""
        return integrate(*self._carried(vector, order), centered)

    def predict(
        self, vector: Any, order: int, tensor: Floats, internal: InternalMotion, lags: Floats
    ) -> Floats:
        """Return that function for a diffusion tensor, and the motion on top of it."""
        return predict(tensor, internal, self._common(vector), _check_order(order), lags)

    def _common(self, vector: Any) -> Floats:
        """Return the vector in the common axes: one for all, or one for each body."""
        own = reference_vectors(self.poses, vector)
        return (
            own[:1] if is_one_direction(vector) else rotate(conjugate(self.replicas[0].axes), own)
        )

    def _carried(self, vector: Any, order: int) -> tuple[list[Tracks], list[Floats], int]:
        order, common, tracks = _check_order(order), self._common(vector), self.tracks()
        own = [rotate(t.axes, common if len(common) == len(t.axes) else common[0]) for t in tracks]
        return tracks, own, order


def make_pool(members: Sequence[PoseSeries | Pool], dt: float | None) -> tuple[Pool, list[Caveat]]:
    """Pool series, and all the replicas of earlier pools. `dt` overrides their clocks."""
    series = [each.poses if isinstance(each, Pool) else each for each in members]
    check_like_bodies(np.concatenate([poses.bodies.sizes for poses in series]))
    caveats = _compare_anchors([poses.bodies for poses in series])
    steps, replicas = [], []
    for member, poses in zip(members, series, strict=True):
        time = replace(poses.time, dt=dt or poses.time.dt or series[0].time.dt)
        caveats += check_clock(time.clock, time.dt)
        step, stretches = time.even_stretches()
        if not stretches:
            raise ValueError("No two frames continue each other. Analyse consecutive frames.")
        steps.append(step)
        axes, unlike = _common_axes(poses.bodies, series[0].bodies)
        caveats += unlike
        rows, slots = map(np.concatenate, zip(*stretches, strict=True))
        replicas.append(Replica(poses.followed, axes, rows, slots))
        if isinstance(member, Pool):
            replicas += [r._replace(axes=multiply(r.axes, axes[0])) for r in member.replicas[1:]]
    if np.ptp(steps) > _SAME_STEP * min(steps):
        raise ValueError(
            f"The frames of all replicas must be equally far apart, got {min(steps):g} to "
            f"{max(steps):g} ps. Match them with run(step=...), or correct them with dt=."
        )
    return Pool(series[0], replicas, steps[0]), caveats + find_repeats(
        [r.quaternions for r in replicas]
    )


def check_like_bodies(sizes: Ints) -> None:
    """Refuse to pool bodies that cannot be superposed."""
    if np.ptp(sizes):
        raise ValueError(
            f"Bodies and replicas are pooled, so they must be of one kind, but they have from "
            f"{np.min(sizes)} to {np.max(sizes)} atoms. Analyse each kind by itself."
        )


def _compare_anchors(sets: Sequence[BodySet]) -> list[Caveat]:
    sizes = sorted({len(bodies.anchor.indices) if bodies.anchor else 0 for bodies in sets})
    if len(sizes) == 1:
        return []
    if not sizes[0]:
        raise ValueError("Replicas must all have an anchor, or none of them; got some of each.")
    text = f"The replicas are seen from unlike anchors, of {sizes[0]} to {sizes[-1]} atoms."
    return [Caveat("pool.anchors", text, "Fit them all against the same part.")]


def find_repeats(quaternions: Sequence[Floats]) -> list[Caveat]:
    """Notice a run that is listed twice."""
    for one, other in combinations(quaternions, 2):
        alike = (np.array_equal(one[rows], other[rows], equal_nan=True) for rows in chunks(one))
        if one.shape == other.shape and all(alike):
            text = "Two of the replicas are the same run, so the errors are too small."
            return [Caveat("pool.repeat", text, "List each run once.")]
    return []


def _common_axes(bodies: BodySet, first: BodySet) -> tuple[Floats, list[Caveat]]:
    """Return the rotations ``(n_bodies, 4)`` from the very first reference to each body's."""
    template, weights = first.centered[first.rows(0)], first.weights[first.rows(0)]
    references = bodies.centered.reshape(len(bodies), -1, 3)
    if (references == template).all():
        return np.tile(IDENTITY, (len(bodies), 1)), []
    match = best_fit(references, template, weights)
    unlike = match.rmsd > UNLIKE * np.sqrt(weights @ np.sum(template**2, axis=1))
    text = (
        f"The references of {unlike.sum()} pooled bodies differ in shape from the first, by up to "
        f"{match.rmsd.max():.2g} Å RMSD, so their axes hardly correspond and the anisotropy is "
        "washed out."
    )
    remedy = advise("Pool one kind of body, and give [one template as reference=|--template].")
    caveat = Caveat("pool.unlike", text, remedy, ("anisotropy", "diffusion_axes"))
    return np.ascontiguousarray(match.quaternions), [caveat] if unlike.any() else []


def _check_order(order: int) -> int:
    order = as_integer(order, "order")
    check_choice(order, "order", (1, 2))
    return order
