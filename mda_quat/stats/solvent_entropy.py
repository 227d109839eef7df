"""The entropy of solvent relative to bulk in each voxel, from distances to nearest neighbours.

Such an estimate needs neighbours that are independent of the sample and of each other. If frames
are close in time, a molecule's nearest neighbour is often itself in an earlier frame, which makes
the entropy too low. Leaving out only the molecule itself makes the entropy too high, because the
other molecules still come in clumps.

The frames are therefore dealt into interleaved series, in each of which the frames are one
decorrelation time apart. A sample is compared with one series at a time, without the frames that
are within two decorrelation times of its own. Suppose that it has ``n`` neighbours to choose from,
and that the nearest encloses a fraction ``V`` of the space. Then ``ln V + ψ(n + 1) - ψ(1)`` has no
bias in a uniform fluid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import map_threads
from mda_quat.stats.histograms import uniform_angle_density
from mda_quat.stats.pose_neighbors import (
    EXCLUDED_DECORRELATION_TIMES,
    MAX_SEARCH_RADIUS,
    Singles,
    estimate_orientational_entropies,
    find_nearest_poses,
    sort_into_cells,
)

# An entropy needs at least this many independent frames. Each sample is then left with three
# frames in which to look for neighbours.
MIN_INDEPENDENT_FRAMES = 6

# The decorrelation time is the first lag at which only this fraction of the correlation is left.
_REMAINING_CORRELATION = 0.2

# After a molecule has moved by this squared distance, in Å², another molecule has taken its place.
_REPLACED_SQUARED_DISPLACEMENT = 6.0

# A run of fewer frames than this is too short to show a decorrelation time.
_MIN_FRAMES_FOR_DECORRELATION = 4

# The decorrelation time is sought among at most this many lags, in a geometric progression.
_N_LAGS = 40

# At each lag, at most this many pairs of frames are compared.
_MAX_FRAME_PAIRS = 400

# The entropy is estimated for at most this many samples in all voxels together.
_MAX_QUERIES = 200_000

# Even so, a voxel gets this many estimates if it has the samples, since each has 1.3 k of noise.
_MIN_QUERIES_PER_VOXEL = 12

# At most this many pairs of samples are compared within the voxels, which takes a few seconds.
_MAX_SAMPLE_PAIRS = 1e9

# A thread takes this many samples at a time.
_QUERIES_PER_TASK = 5000

# This number exceeds every tick, so that a series and a tick can be packed into one sorting key.
_TICK_LIMIT = 2**32


class PoseSamples(NamedTuple):
    """The poses of the molecules on the grid and in its margin, over all frames."""

    #: Shape (n,): the number of the frame in time order. The numbers skip ahead between two runs.
    time_indices: NDArray[np.int32]
    #: Shape (n,): the voxel, or -1 in the margin.
    voxels: NDArray[np.int32]
    #: Shape (n, 3): the position, in Å from the corner of the margin.
    positions: Singles
    #: Shape (n, 4): the orientation.
    quaternions: Singles


class NeighborEntropies(NamedTuple):
    """The entropy estimates of some samples. They are NaN where a sample has no neighbour."""

    #: Shape (n,): the voxel of each sample.
    voxels: NDArray[np.int32]
    #: Shape (n,): the frame of each sample, as in `PoseSamples`.
    time_indices: NDArray[np.int32]
    #: Shape (n,): the entropy of the orientation, in units of k.
    orientational: Singles
    #: Shape (n,): the entropy of the position and the orientation together, in units of k.
    pose: Singles
    #: The median distance to the nearest neighbour in six dimensions, with 1 Å equal to 1 radian.
    median_neighbor_distance: float


class _EnclosedMeasures(NamedTuple):
    """Tables of how much of the space lies within a given distance of a pose."""

    #: Angles in radians, in a geometric progression.
    angles: Floats
    #: The fraction of all orientations that lie within each angle.
    orientation_fractions: Floats
    #: Distances in six dimensions, with 1 Å equal to 1 radian.
    distances: Floats
    #: The volume of the poses within each distance, in Å³ times the fraction of the orientations.
    pose_volumes: Floats


class _VoxelQueries(NamedTuple):
    """The samples whose entropy is estimated, and the samples that share their voxels."""

    #: Shape (n_queries,): the index of each chosen sample.
    indices: Ints
    #: The indices of all samples on the grid, sorted by voxel.
    by_voxel: Ints
    #: Shape (n_queries,): where the voxel of each chosen sample begins in `by_voxel`.
    voxel_starts: Ints
    #: Shape (n_queries,): where that voxel ends.
    voxel_stops: Ints
    #: The number of samples in the fullest voxel.
    max_voxel_size: int


def decorrelation_frames(q: Floats, points: Floats, runs: list[Ints]) -> int:
    """Return the decorrelation time, in frames, of the orientations and positions of molecules.

    `q` has shape ``(n_frames, n_molecules, 4)`` and `points` ``(n_frames, n_molecules, 3)``.
    `runs` lists the frames of each run in time order.
    """
    longest_run = max(len(rows) for rows in runs)
    if longest_run < _MIN_FRAMES_FOR_DECORRELATION:
        return 1
    lags = np.unique(np.geomspace(1, longest_run // 2, _N_LAGS).round().astype(np.intp))
    # The rotation over a lag is measured by the mean of sin²(θ/2).
    rotations = np.zeros(len(lags))
    squared_displacements = np.zeros(len(lags))
    for k, lag in enumerate(lags):
        pairs = np.concatenate([np.column_stack([rows[:-lag], rows[lag:]]) for rows in runs])
        stride = 1 + len(pairs) // _MAX_FRAME_PAIRS
        earlier, later = pairs[::stride].T
        squared_distances = np.sum((points[earlier] - points[later]) ** 2, axis=-1)
        known = np.isfinite(squared_distances)
        if known.any():
            cosines = np.sum(q[earlier] * q[later], axis=-1)[known]
            rotations[k] = np.mean(1 - cosines**2)
            # A mean would count the jumps between periodic images, so the median is taken.
            squared_displacements[k] = np.median(squared_distances[known])

    late = lags >= lags[-1] / 2
    final_rotation = rotations[late].mean()
    final_displacement = min(squared_displacements[late].mean(), _REPLACED_SQUARED_DISPLACEMENT)
    has_rotated = rotations >= (1 - _REMAINING_CORRELATION) * final_rotation
    has_moved = squared_displacements >= (1 - _REMAINING_CORRELATION) * final_displacement
    return int(lags[(has_rotated & has_moved).argmax()])


def estimate_entropies(
    samples: PoseSamples, ticks: Ints, n_series: int, group: Floats, density: float, n_threads: int
) -> NeighborEntropies:
    """Return entropy estimates for some samples of each voxel, evenly spread over its samples.

    `ticks` are those of all frames. `n_series` is the decorrelation time in frames, `group`
    ``(m, 4)`` is the symmetry of a molecule, and `density` is that of the bulk in molecules per Å³.
    """
    queries = _choose_queries(samples.voxels)
    n_queries = len(queries.indices)
    query_ticks = samples.time_indices[queries.indices]
    query_quaternions = samples.quaternions[queries.indices]
    # In six dimensions each query is compared with one series, and the queries take them in turn.
    query_series = (query_ticks + np.arange(n_queries)) % n_series

    # A cell is as wide as the distance within which the bulk has one neighbour in a series.
    measures = _tabulate_enclosed_measures(group)
    volume_per_sample = n_series / (len(ticks) * density)
    cell_size = float(np.interp(volume_per_sample, measures.pose_volumes, measures.distances))
    cells = sort_into_cells(
        samples.time_indices, samples.positions, samples.quaternions, n_series, cell_size
    )

    ticks_by_voxel = samples.time_indices[queries.by_voxel]
    quaternions_by_voxel = samples.quaternions[queries.by_voxel]
    count_corrections = digamma(np.arange(queries.max_voxel_size + 1) + 1.0) - digamma(1)
    log_fractions = np.log(measures.orientation_fractions)
    single_group = group.astype(np.float32)
    orientational = np.empty(n_queries, dtype=np.float32)
    squared_distances = np.empty(n_queries, dtype=np.float32)

    def search(rows: slice) -> None:
        estimate_orientational_entropies(
            query_ticks[rows],
            query_quaternions[rows],
            single_group,
            n_series,
            queries.voxel_starts[rows],
            queries.voxel_stops[rows],
            ticks_by_voxel,
            quaternions_by_voxel,
            measures.angles,
            log_fractions,
            count_corrections,
            orientational[rows],
        )
        find_nearest_poses(
            query_ticks[rows],
            query_quaternions[rows],
            single_group,
            n_series,
            query_series[rows],
            samples.positions[queries.indices[rows]],
            cells.cell_size,
            cells.shape,
            cells.starts,
            cells.ticks,
            cells.points,
            cells.quaternions,
            squared_distances[rows],
        )

    task_starts = range(0, n_queries, _QUERIES_PER_TASK)
    tasks = [slice(start, start + _QUERIES_PER_TASK) for start in task_starts]
    map_threads(search, tasks, n_threads)

    with np.errstate(divide="ignore"):
        log_distances = np.log(squared_distances) / 2
        log_volumes = np.interp(
            log_distances, np.log(measures.distances), np.log(measures.pose_volumes)
        )
    n_frames = _count_searched_frames(ticks, query_ticks, query_series, n_series)
    pose = log_volumes + np.log(density) + digamma(n_frames + 1.0) - digamma(1)

    has_neighbor = np.isfinite(squared_distances)
    median_distance = np.inf
    if has_neighbor.any():
        median_distance = float(np.sqrt(np.median(squared_distances[has_neighbor])))
    return NeighborEntropies(
        voxels=samples.voxels[queries.indices],
        time_indices=query_ticks,
        orientational=orientational,
        pose=pose.astype(np.float32),
        median_neighbor_distance=median_distance,
    )


def _choose_queries(voxels: NDArray[np.int32]) -> _VoxelQueries:
    """Choose evenly spaced samples in each voxel, as many as the limits on the work allow."""
    on_grid = np.flatnonzero(voxels >= 0)
    by_voxel = on_grid[np.argsort(voxels[on_grid], kind="stable")]
    edges = np.flatnonzero(np.diff(voxels[by_voxel], prepend=-1, append=-1))
    sizes = np.diff(edges)

    limit_from_queries = _MAX_QUERIES // max(len(sizes), 1)
    limit_from_pairs = int(_MAX_SAMPLE_PAIRS / max(len(by_voxel), 1))
    max_per_voxel = max(min(limit_from_queries, limit_from_pairs), _MIN_QUERIES_PER_VOXEL)
    n_chosen = np.minimum(sizes, max_per_voxel)

    voxel_of_query = np.repeat(np.arange(len(sizes)), n_chosen)
    first_query_of_voxel = np.cumsum(n_chosen) - n_chosen
    rank_in_voxel = np.arange(len(voxel_of_query)) - first_query_of_voxel[voxel_of_query]
    spacings = sizes / np.maximum(n_chosen, 1)
    offsets = ((rank_in_voxel + 0.5) * spacings[voxel_of_query]).astype(np.intp)
    voxel_starts = edges[voxel_of_query]
    return _VoxelQueries(
        indices=by_voxel[voxel_starts + offsets],
        by_voxel=by_voxel,
        voxel_starts=voxel_starts,
        voxel_stops=edges[voxel_of_query + 1],
        max_voxel_size=int(sizes.max(initial=0)),
    )


def _count_searched_frames(
    ticks: Ints, query_ticks: NDArray[np.int32], query_series: Ints, n_series: int
) -> Ints:
    """Return the number of frames of its series in which each query could find a neighbour."""
    keys = np.sort(ticks % n_series * _TICK_LIMIT + ticks)

    def position_of(tick: NDArray[np.int64] | int) -> Ints:
        """Return where a tick would stand among the sorted frames of each query's series."""
        return np.searchsorted(keys, query_series * _TICK_LIMIT + np.clip(tick, 0, _TICK_LIMIT - 1))

    min_separation = EXCLUDED_DECORRELATION_TIMES * n_series
    wide_ticks = query_ticks.astype(np.int64)
    n_earlier = position_of(wide_ticks - min_separation + 1) - position_of(0)
    n_later = position_of(_TICK_LIMIT) - position_of(wide_ticks + min_separation)
    return n_earlier + n_later


def _tabulate_enclosed_measures(group: Floats) -> _EnclosedMeasures:
    """Integrate the density of uniform orientations, for a molecule with this symmetry."""
    angles = np.geomspace(1e-4, np.pi, 600)
    middles = (angles[1:] + angles[:-1]) / 2
    shell_fractions = uniform_angle_density(middles, group) * np.diff(angles)
    innermost_fraction = len(group) * angles[0] ** 3 / (6 * np.pi)
    fractions = np.append(innermost_fraction, innermost_fraction + np.cumsum(shell_fractions))

    # At each angle, the positions within a distance fill a ball with the radius that remains.
    distances = np.geomspace(1e-3, 2 * MAX_SEARCH_RADIUS, 300)
    squared_radii = np.maximum(distances[:, None] ** 2 - middles**2, 0)
    volumes = 4 * np.pi / 3 * squared_radii**1.5 @ shell_fractions
    return _EnclosedMeasures(angles, fractions / fractions[-1], distances, volumes / fractions[-1])
