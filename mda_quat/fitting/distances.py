"""How much the distances between points fluctuate, in memory that grows only with their number.

Each point is measured against a few hundred landmarks, which are points themselves. Distances
are rounded to whole ticks, so their sums are exact and do not depend on the order of the frames.
"""

from itertools import pairwise

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel, map_threads

TICKS_PER_ANGSTROM = 1024.0
_MOST_LANDMARKS, _FEWEST_LANDMARKS, _MOST_PAIRS = 512, 64, 2_600_000
_PAIRS_PER_THREAD = 500_000


def choose_landmarks(n_points: int) -> Ints:
    """Return all points if they are few; otherwise one from each of some equal stretches."""
    count = min(n_points, _MOST_LANDMARKS, max(_FEWEST_LANDMARKS, _MOST_PAIRS // n_points))
    edges = np.arange(count + 1) * n_points // count
    # A fixed stride could fall in step with a repeating structure. This sequence never does.
    within = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    return edges[:-1] + (within * np.diff(edges)).astype(np.intp)


def add_distances(sums: Floats, positions: Floats, landmarks: Ints, n_threads: int = 1) -> None:
    """Add finite frames ``(n_frames, n, 3)`` to `sums` ``(2, n, m)``: of ticks, and of squares."""
    points = np.ascontiguousarray(positions * TICKS_PER_ANGSTROM)
    marks = np.ascontiguousarray(points[:, landmarks].swapaxes(1, 2))
    n_threads = max(1, min(n_threads, len(points) * sums[0].size // _PAIRS_PER_THREAD))
    edges = [sums.shape[1] * index // n_threads for index in range(n_threads + 1)]
    map_threads(
        lambda rows: _add(sums[0], sums[1], points, marks, *rows), list(pairwise(edges)), n_threads
    )


def mean_and_deviation(sums: Floats, n_frames: int) -> tuple[Floats, Floats]:
    """Turn `sums`, in place, into the mean and the standard deviation of each distance in Å."""
    sums /= n_frames
    mean, deviation = sums
    deviation -= mean * mean
    np.sqrt(np.maximum(deviation, 0, out=deviation), out=deviation)
    sums /= TICKS_PER_ANGSTROM
    return mean, deviation


def fluctuations(
    sums: Floats, counts: list[int], reference: Floats | None, landmarks: Ints
) -> tuple[Floats, Floats, list[Floats]]:
    """Return the mean and the deviation of each distance, and the latter among landmarks by half.

    `sums` and `counts` are those of each half of the frames. A `reference` ``(n, 3)`` counts as
    much as the frames together.
    """
    of_reference = np.zeros_like(sums[0]) if reference is not None else None
    if reference is not None and of_reference is not None:
        add_distances(of_reference, reference[None], landmarks)

    def reduce(own: Floats, count: int, rows: Ints | slice) -> tuple[Floats, Floats]:
        if of_reference is None:
            return mean_and_deviation(own, max(count, 1))
        return mean_and_deviation(own / max(count, 1) + of_reference[:, rows], 2)

    halves = [reduce(sums[k][:, landmarks], counts[k], landmarks)[1] for k in range(2)]
    sums[0] += sums[1]
    return *reduce(sums[0], sum(counts), slice(None)), halves


@kernel()
def _add(
    totals: Floats, squares: Floats, points: Floats, marks: Floats, start: int, stop: int
) -> None:
    for i in range(start, stop):
        total, square = totals[i], squares[i]
        for frame in range(points.shape[0]):
            x, y, z = points[frame, i, 0], points[frame, i, 1], points[frame, i, 2]
            xs, ys, zs = marks[frame, 0], marks[frame, 1], marks[frame, 2]
            for j in range(total.shape[0]):
                dx, dy, dz = xs[j] - x, ys[j] - y, zs[j] - z
                ticks = np.rint(np.sqrt(dx * dx + dy * dy + dz * dz))
                total[j] += ticks
                square[j] += ticks * ticks
