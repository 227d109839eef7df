"""The entropy of solvent against bulk, voxel by voxel, from the distances to nearest neighbours.

Such an estimate needs neighbours that are independent of the sample and of each other. Frames that
follow closely are neither: a molecule finds its own past, which lowers the entropy, and leaving
only that out raises it, as the others still come in clumps. So the frames are dealt into series
whose frames are a memory apart. A sample is measured against one series at a time, less its
frames within two memories. With ``n`` neighbours to choose from, of which the nearest closes off
a share ``V`` of the space, ``ln V + ψ(n + 1) - ψ(1)`` then has no bias in a uniform fluid.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel, map_threads
from mda_quat.stats.histograms import uniform_angle_density

Singles = NDArray[np.float32]

FEWEST_FRAMES = 6  # independent ones: three are then left to each sample
_FORGOTTEN = 0.2  # of a correlation, at the lag that is called the memory
_A_LAYER = 6.0  # Å² of displacement, after which another molecule has taken the place
_APART = 2  # memories between a sample and its neighbours
_QUERIES = 200_000, 12  # in all; but in a voxel at least so many, where each adds 1.3 k of noise
_MOST_PAIRS = 1e9  # within voxels: a few seconds
_FURTHEST = 8.0  # Å that a neighbour is sought
_MOST_CELLS = 20_000_000


class PoseSamples(NamedTuple):
    """Molecules on the grid and in its margin."""

    ticks: NDArray[np.int32]  #: the frame, counted in time; far more is added between two runs
    voxels: NDArray[np.int32]  #: -1 in the margin
    points: Singles  #: (n, 3), in Å from the corner of the margin
    quaternions: Singles


class Estimates(NamedTuple):
    """Those of some samples, in k; NaN where there was no neighbour."""

    voxels: NDArray[np.int32]
    ticks: NDArray[np.int32]
    orientational: Singles
    pose: Singles
    reach: float  #: the usual distance to the nearest in six dimensions, in Å or radians


def memory(q: Floats, points: Floats, runs: list[Ints]) -> int:
    """Return the frames after which molecules ``(n_frames, n, ...)`` have forgotten their pose."""
    longest = max(map(len, runs))
    if longest < 4:
        return 1
    lags = np.unique(np.geomspace(1, longest // 2, 40).round().astype(np.intp))
    turned, moved = np.zeros((2, len(lags)))
    for k, lag in enumerate(lags):
        pairs = np.concatenate([np.column_stack([rows[:-lag], rows[lag:]]) for rows in runs])
        first, second = pairs[:: 1 + len(pairs) // 400].T
        squares = np.sum((points[first] - points[second]) ** 2, axis=-1)
        if (known := np.isfinite(squares)).any():
            turned[k] = np.mean(1 - np.sum(q[first] * q[second], axis=-1)[known] ** 2)
            moved[k] = np.median(squares[known])  # a mean would count the leaps across the box
    late = lags >= lags[-1] / 2
    done = turned >= (1 - _FORGOTTEN) * turned[late].mean()
    done &= moved >= (1 - _FORGOTTEN) * min(moved[late].mean(), _A_LAYER)
    return int(lags[done.argmax()])


def estimate(
    samples: PoseSamples, ticks: Ints, n_series: int, group: Floats, density: float, n_threads: int
) -> Estimates:
    """Return estimates for samples evenly spread in each voxel. `ticks` are those of all frames."""
    order = np.flatnonzero(samples.voxels >= 0)
    order = order[np.argsort(samples.voxels[order], kind="stable")]
    starts = np.flatnonzero(np.diff(samples.voxels[order], prepend=-1, append=-1))
    sizes = np.diff(starts)
    wanted = np.minimum(
        sizes,
        max(
            min(_QUERIES[0] // max(len(sizes), 1), int(_MOST_PAIRS / max(len(order), 1))),
            _QUERIES[1],
        ),
    )
    owner = np.repeat(np.arange(len(sizes)), wanted)
    within = np.arange(len(owner)) - np.repeat(np.cumsum(wanted) - wanted, wanted)
    queries = order[
        starts[owner] + ((within + 0.5) * (sizes / np.maximum(wanted, 1))[owner]).astype(np.intp)
    ]
    angles, shares, reaches, volumes = _measures(group)
    own = samples.ticks[queries], samples.quaternions[queries]
    against = (own[0] + np.arange(len(queries))) % n_series
    cells = _Buckets.of(
        samples, n_series, float(np.interp(n_series / (len(ticks) * density), volumes, reaches))
    )
    turning, squares = np.empty((2, len(queries)), dtype=np.float32)
    in_voxels: tuple[Any, Any] = samples.ticks[order], samples.quaternions[order]
    shifts = digamma(np.arange(sizes.max(initial=0) + 1) + 1.0) - digamma(1)
    singles, logs = group.astype(np.float32), np.log(shares)

    def work(part: slice) -> None:
        common = own[0][part], own[1][part], singles, n_series
        bounds = starts[owner[part]], starts[owner[part] + 1]
        _in_voxel(*common, *bounds, *in_voxels, angles, logs, shifts, turning[part])
        others: tuple[Any, ...] = (
            against[part],
            samples.points[queries[part]],
            *cells,
            squares[part],
        )
        _in_six(*common, *others)

    map_threads(work, [slice(k, k + 5000) for k in range(0, len(queries), 5000)], n_threads)
    # The frames of its series that each sample could choose from.
    keys = np.sort(ticks % n_series * 2**32 + ticks)
    ends = (
        np.searchsorted(keys, against * 2**32 + np.clip(t, 0, 2**32 - 1))
        for t in (
            0,
            own[0].astype(np.int64) - _APART * n_series + 1,
            own[0].astype(np.int64) + _APART * n_series,
            2**32,
        )
    )
    low, before, after, high = ends
    with np.errstate(divide="ignore"):
        volume = np.interp(np.log(squares) / 2, np.log(reaches), np.log(volumes))
    pose = volume + np.log(density) + digamma(before - low + high - after + 1.0) - digamma(1)
    reach = (
        float(np.sqrt(np.median(squares[np.isfinite(squares)])))
        if np.isfinite(squares).any()
        else np.inf
    )
    return Estimates(samples.voxels[queries], own[0], turning, pose.astype(np.float32), reach)


def _measures(group: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the share of orientations within angles, and the Å³ of poses within distances."""
    angles = np.geomspace(1e-4, np.pi, 600)
    middles = (angles[1:] + angles[:-1]) / 2
    weights = uniform_angle_density(middles, group) * np.diff(angles)
    first = len(group) * angles[0] ** 3 / (6 * np.pi)
    shares = np.append(first, first + np.cumsum(weights))
    reaches = np.geomspace(1e-3, 2 * _FURTHEST, 300)
    volumes = 4 * np.pi / 3 * np.maximum(reaches[:, None] ** 2 - middles**2, 0) ** 1.5 @ weights
    return angles, shares / shares[-1], reaches, volumes / shares[-1]


class _Buckets(NamedTuple):
    """The samples, sorted by their series and then by cubic cells."""

    size: float
    shape: Ints
    starts: Ints
    ticks: NDArray[np.int32]
    points: Singles
    quaternions: Singles

    @classmethod
    def of(cls, samples: PoseSamples, n_series: int, size: float) -> "_Buckets":
        extent = samples.points.max(axis=0, initial=1).astype(np.float64)
        size = max(size, float(np.cbrt(np.prod(extent + 1) * n_series / _MOST_CELLS)))
        shape = (extent / size).astype(np.intp) + 1
        places = np.minimum((samples.points / size).astype(np.int32), shape - 1)
        keys = np.ravel_multi_index((samples.ticks % n_series, *places.T), (n_series, *shape))
        order, starts = _sort(keys, n_series * int(shape.prod()))
        arrays: tuple[Any, ...] = samples.ticks, samples.points, samples.quaternions
        return cls(size, shape, starts, *(each.take(order, axis=0) for each in arrays))


@kernel()
def _sort(keys: Ints, count: int) -> tuple[Ints, Ints]:
    starts, order = np.zeros(count + 2, np.intp), np.empty(len(keys), np.intp)
    for key in keys:
        starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    for row, key in enumerate(keys):
        order[starts[key + 1]] = row
        starts[key + 1] += 1
    return order, starts


@kernel(_nrt=False, inline="always")
def _set_copies(q: Singles, group: Singles, copies: Singles) -> None:
    for g in range(len(group)):
        p = group[g]
        copies[g, 0] = q[0] * p[0] - q[1] * p[1] - q[2] * p[2] - q[3] * p[3]
        copies[g, 1] = q[0] * p[1] + q[1] * p[0] + q[2] * p[3] - q[3] * p[2]
        copies[g, 2] = q[0] * p[2] + q[2] * p[0] + q[3] * p[1] - q[1] * p[3]
        copies[g, 3] = q[0] * p[3] + q[3] * p[0] + q[1] * p[2] - q[2] * p[1]


@kernel(_nrt=False, inline="always")
def _chord(copies: Singles, q: Singles, k: int) -> float:
    """Return the least squared distance from a copy to ``±q[k]``, exact even where it is tiny."""
    least = np.float32(4)
    for g in range(len(copies)):
        dot = (
            copies[g, 0] * q[k, 0]
            + copies[g, 1] * q[k, 1]
            + copies[g, 2] * q[k, 2]
            + copies[g, 3] * q[k, 3]
        )
        square = np.float32(2) - np.float32(2) * abs(dot)
        if square < 1e-3:
            square = np.float32(0)
            for i in range(4):
                square += (copies[g, i] - (q[k, i] if dot > 0 else -q[k, i])) ** 2
        least = min(least, square)
    return float(least)


@kernel()
def _in_voxel(
    own_ticks: Ints,
    own: Singles,
    group: Singles,
    n_series: int,
    starts: Ints,
    stops: Ints,
    ticks: Ints,
    q: Singles,
    angles: Floats,
    logs: Floats,
    shifts: Floats,
    out: Singles,
) -> None:
    copies, nearest, counts = np.empty_like(group), np.empty(n_series), np.zeros(n_series, np.intp)
    step = math.log(angles[1] / angles[0])
    for row in range(len(own)):
        _set_copies(own[row], group, copies)
        nearest[:], counts[:] = 4.0, 0
        for k in range(starts[row], stops[row]):
            if abs(ticks[k] - own_ticks[row]) >= _APART * n_series:
                series = ticks[k] % n_series if n_series > 1 else 0
                nearest[series] = min(nearest[series], _chord(copies, q, k))
                counts[series] += 1
        total, used = 0.0, 0
        for series in range(n_series):
            if counts[series]:
                angle = max(4 * math.asin(min(math.sqrt(nearest[series]) / 2, 1.0)), angles[0])
                place = min(math.log(angle / angles[0]) / step, len(angles) - 1.001)
                low = int(place)
                total += (
                    logs[low] + (place - low) * (logs[low + 1] - logs[low]) + shifts[counts[series]]
                )
                used += 1
        out[row] = total / used if used else math.nan


@kernel()
def _in_six(
    own_ticks: Ints,
    own: Singles,
    group: Singles,
    n_series: int,
    against: Ints,
    places: Singles,
    size: float,
    shape: Ints,
    starts: Ints,
    ticks: Ints,
    points: Singles,
    q: Singles,
    out: Singles,
) -> None:
    copies = np.empty_like(group)
    for row in range(len(own)):
        _set_copies(own[row], group, copies)
        x, y, z = places[row, 0], places[row, 1], places[row, 2]
        best, radius = math.inf, size
        while True:  # ever wider, until nothing nearer can lie outside
            low, high = (
                max(int((z - radius) / size), 0),
                min(int((z + radius) / size), shape[2] - 1),
            )
            for i in range(
                max(int((x - radius) / size), 0), min(int((x + radius) / size), shape[0] - 1) + 1
            ):
                for j in range(
                    max(int((y - radius) / size), 0),
                    min(int((y + radius) / size), shape[1] - 1) + 1,
                ):
                    line = ((against[row] * shape[0] + i) * shape[1] + j) * shape[2]
                    for k in range(starts[line + low], starts[line + high + 1]):
                        at = np.uintp(k)
                        square = (
                            (points[at, 0] - x) ** 2
                            + (points[at, 1] - y) ** 2
                            + (points[at, 2] - z) ** 2
                        )
                        if square < best and abs(ticks[at] - own_ticks[row]) >= _APART * n_series:
                            chord = _chord(copies, q, k)
                            if square + 4 * chord < best:
                                angle = 4 * math.asin(min(math.sqrt(chord) / 2, 1.0))
                                best = min(best, square + angle * angle)
            if best <= radius * radius or radius >= _FURTHEST:
                break
            radius = min(math.sqrt(best) * 1.0001, 2 * radius, _FURTHEST)
        out[row] = best if best < math.inf else math.nan
