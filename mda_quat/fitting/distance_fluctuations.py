"""How much the distances between points fluctuate over a trajectory.

Each point is measured against at most a few hundred of the points, the *landmarks*, so the memory
that is needed grows only linearly with the number of points. Distances are rounded to whole
*ticks*, so their sums are exact and do not depend on the order of the frames.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel, map_threads

# Distances are counted in ticks, of which one Å has this many.
TICKS_PER_ANGSTROM = 1024.0
# There are never more landmarks than this.
_MAX_LANDMARKS = 512
# With very many points there are fewer landmarks, so that there are at most this many distances.
_MAX_PAIRS = 2_600_000
# That limit never lowers the number of landmarks below this.
_MIN_LANDMARKS = 64
# Each thread gets at least this many distances to compute, counted over all frames.
_MIN_DISTANCES_PER_THREAD = 500_000


class DistanceMoments(NamedTuple):
    """The mean and the standard deviation of some distances over the frames, in Å."""

    mean: Floats
    deviation: Floats


class DistanceFluctuations(NamedTuple):
    """What `distance_fluctuations` returns. All numbers are in Å."""

    #: Shape (n_points, n_landmarks): the mean of each distance.
    mean: Floats
    #: Shape (n_points, n_landmarks): the standard deviation of each distance.
    deviation: Floats
    #: Two arrays (n_landmarks, n_landmarks): the standard deviations in each half of the frames.
    half_deviations: list[Floats]


def choose_landmarks(n_points: int) -> Ints:
    """Return the indices of the landmarks.

    If the points are few, all are landmarks. Otherwise they are cut into stretches of equal length,
    and one point is taken from each.
    """
    affordable = max(_MIN_LANDMARKS, _MAX_PAIRS // n_points)
    n_landmarks = min(n_points, _MAX_LANDMARKS, affordable)
    edges = np.arange(n_landmarks + 1) * n_points // n_landmarks
    # A fixed stride could fall in step with a repeating structure. The multiples of the golden
    # ratio, modulo 1, never do.
    fractions = np.arange(n_landmarks) * (np.sqrt(5) - 1) / 2 % 1
    return edges[:-1] + (fractions * np.diff(edges)).astype(np.intp)


def add_distances(sums: Floats, positions: Floats, landmarks: Ints, n_threads: int = 1) -> None:
    """Add the distances in some frames to the running sums.

    `sums` ``(2, n_points, n_landmarks)`` holds the sums of the distances in ticks, and the sums of
    their squares. `positions` ``(n_frames, n_points, 3)`` are in Å, and must be finite.
    """
    points = np.ascontiguousarray(positions * TICKS_PER_ANGSTROM)
    landmark_points = np.ascontiguousarray(points[:, landmarks].swapaxes(1, 2))
    n_distances = len(points) * sums[0].size
    n_threads = max(1, min(n_threads, n_distances // _MIN_DISTANCES_PER_THREAD))
    edges = [sums.shape[1] * thread // n_threads for thread in range(n_threads + 1)]

    def add_points(bounds: tuple[int, int]) -> None:
        start, stop = bounds
        _add_distances(sums[0], sums[1], points, landmark_points, start, stop)

    map_threads(add_points, list(pairwise(edges)), n_threads)


def mean_and_deviation(sums: Floats, n_frames: int) -> DistanceMoments:
    """Turn the `sums` of `add_distances`, in place, into means and standard deviations in Å."""
    sums /= n_frames
    # These are views. The second goes from the mean square to the variance, and then to its root.
    mean, deviation = sums
    deviation -= mean * mean
    np.maximum(deviation, 0, out=deviation)
    np.sqrt(deviation, out=deviation)
    sums /= TICKS_PER_ANGSTROM
    return DistanceMoments(mean, deviation)


def distance_fluctuations(
    sums: Floats, counts: list[int], reference: Floats | None, landmarks: Ints
) -> DistanceFluctuations:
    """Return the statistics of the distances in all frames, and in each half of the frames.

    Parameters
    ----------
    sums : ndarray, shape (2, 2, n_points, n_landmarks)
        The sums of `add_distances` for each half of the frames. They are overwritten.
    counts : list of int
        The number of frames in each half.
    reference : ndarray, shape (n_points, 3), or None
        A structure that has as much weight as all the frames together.
    landmarks : ndarray, shape (n_landmarks,)
    """
    reference_sums = None
    if reference is not None:
        reference_sums = np.zeros_like(sums[0])
        add_distances(reference_sums, reference[None], landmarks)

    def moments(frame_sums: Floats, n_frames: int, points: Ints | slice) -> DistanceMoments:
        n_frames = max(n_frames, 1)
        if reference_sums is None:
            return mean_and_deviation(frame_sums, n_frames)
        # The average of the frames and the reference count as one frame each.
        return mean_and_deviation(frame_sums / n_frames + reference_sums[:, points], 2)

    half_deviations = [
        moments(sums[half][:, landmarks], counts[half], landmarks).deviation for half in range(2)
    ]
    sums[0] += sums[1]
    overall = moments(sums[0], sum(counts), slice(None))
    return DistanceFluctuations(overall.mean, overall.deviation, half_deviations)


@kernel()
def _add_distances(
    totals: Floats, squares: Floats, points: Floats, landmark_points: Floats, start: int, stop: int
) -> None:
    """Add the distances of the points from `start` to `stop` to `totals`, and their `squares`.

    `points` ``(n_frames, n_points, 3)`` and `landmark_points` ``(n_frames, 3, n_landmarks)`` are in
    ticks.
    """
    for point in range(start, stop):
        point_totals = totals[point]
        point_squares = squares[point]
        for frame in range(points.shape[0]):
            x, y, z = points[frame, point, 0], points[frame, point, 1], points[frame, point, 2]
            landmark_x = landmark_points[frame, 0]
            landmark_y = landmark_points[frame, 1]
            landmark_z = landmark_points[frame, 2]
            for landmark in range(point_totals.shape[0]):
                dx = landmark_x[landmark] - x
                dy = landmark_y[landmark] - y
                dz = landmark_z[landmark] - z
                ticks = np.rint(np.sqrt(dx * dx + dy * dy + dz * dz))
                point_totals[landmark] += ticks
                point_squares[landmark] += ticks * ticks
