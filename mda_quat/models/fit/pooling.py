"""Joining the fits of several replicas into one that has the frames of all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mda_quat._caveat_codes import To
from mda_quat._caveats import passed_on
from mda_quat.models.fit.model import FitModel
from mda_quat.poses.pooling import Placement, pool_series
from mda_quat.poses.series import PoseSeries
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.timeline import Runs, join_timelines


class PooledFits(NamedTuple):
    """Several fits as one."""

    model: FitModel
    #: The poses of each fit, which know its Universe, and how its axes lie on those of the first.
    members: list[tuple[PoseSeries, Placement]]


def pool_fits(fits: Sequence[FitModel], dt: float | None) -> PooledFits:
    """Return a fit that has the frames of all, in the axes of the first. `dt` is in ps."""
    series = [_retimed_poses(fit, dt) for fit in fits]
    pooled = pool_series(series)
    caveats = list(pooled.caveats)
    for number, fit in enumerate(fits):
        for caveat in passed_on(fit.caveats, To.FROM_FIT):
            caveats.append(caveat.with_prefix(f"Fit {number}: "))

    first = fits[0]
    timeline = join_timelines([poses.time for poses in series])
    runs = Runs(pooled.runs, given=False)
    pose_arrays: dict[str, Any] = pooled.pose_arrays
    poses = replace(
        first.poses,
        **pose_arrays,
        anchor_copies=pooled.anchor_copies,
        time=timeline.axis(pose_arrays["quaternions"], runs),
        source=Source(n_threads=first.poses.source.n_threads, pooled=True),
    )
    frame_weights = None
    if any(fit.fit.frame_weights is not None for fit in fits):
        frame_weights = np.concatenate([member.weights for member in series]) / len(series)
    bodies = replace(
        first.fit, options=replace(first.fit.options, runs=None), poses=poses, runs=runs
    ).with_weights(frame_weights)

    trajectories = tuple(name for fit in fits for name in fit.origin.files.trajectories)
    files = first.origin.files._replace(trajectories=trajectories)
    origin = replace(first.origin, timeline=timeline, files=files, command_facts=())
    model = FitModel(origin=origin, caveats=tuple(caveats), fit=bodies)
    return PooledFits(model, list(zip(series, pooled.placements, strict=True)))


def _retimed_poses(fit: FitModel, dt: float | None) -> PoseSeries:
    if dt is None:
        return fit.poses
    time = fit.timeline.with_step(dt).axis(fit.poses.quaternions, fit.fit.runs)
    return replace(fit.poses, time=time)
