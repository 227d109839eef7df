"""From a list of fits to one that has the frames of all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mda_quat.analysis.fit import OrientationFit, check_fit
from mda_quat.io import format1
from mda_quat.poses.pooling import pool_series
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.time_axis import TimeAxis


def as_fits(fit: OrientationFit | Sequence[OrientationFit]) -> list[OrientationFit]:
    """Return the argument of a ``from_fit`` as a list of finished fits."""
    fits: list[Any] = list(fit) if isinstance(fit, list | tuple) else [fit]
    if not fits:
        raise ValueError("fit must be an OrientationFit or a list of them, got an empty list.")
    if len({id(each) for each in fits}) < len(fits):
        raise ValueError("Each replica must be listed once: a repeat would shrink the errors.")
    return [check_fit(each) for each in fits]


def join(fits: Sequence[OrientationFit], dt: float | None) -> OrientationFit:
    """Return a fit that has the frames of all, in the axes of the first."""
    series = [replace(fit._poses(), time=_retimed(fit, dt)) for fit in fits]
    arrays, places, caveats = pool_series(series)
    joined = OrientationFit._from_fit(fits[0], None)
    format1.put_members(joined, [poses.time for poses in series])
    joined.n_frames = len(joined.frames)
    files = [each.parameters["files"]["trajectories"] for each in fits]
    joined.parameters["files"]["trajectories"] = [name for names in files for name in names]
    format1.put_series(joined, arrays, series[0].bodies)
    for number, fit in enumerate(fits):
        for caveat in format1.get_caveats(fit):
            if caveat.stage in format1.FIT_STAGES:
                caveats.append(replace(caveat, text=f"Fit {number}: {caveat.text}"))
    format1.put_caveats(joined, caveats)
    joined.results["frame_weights"] = None
    if any(fit.results.get("frame_weights") is not None for fit in fits):
        joined.results["frame_weights"] = np.concatenate([poses.weights for poses in series])
    joined._source = Source(n_threads=fits[0]._source.n_threads, pooled=True)
    joined._members = list(zip(series, places, strict=True))
    return joined


def _retimed(fit: OrientationFit, dt: float | None) -> TimeAxis:
    time = fit._poses().time
    if dt is None:
        return time
    return replace(time, dt=dt, times=OrientationFit._from_fit(fit, dt).times)
