"""The compiled searches for nearest neighbours that `pose_entropy` needs.

A *query* is a sample whose neighbour is sought. A *tick* is the number of a frame in time order,
and the frame belongs to the series ``tick % n_series``. `n_series` is also the decorrelation time
in frames.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel

Singles = NDArray[np.float32]

# A neighbour must be at least this many decorrelation times away from the query's frame.
EXCLUDED_DECORRELATION_TIMES = 2

# A neighbour is sought up to this distance, in Å.
MAX_SEARCH_RADIUS = 8.0

# The cell lists of all series together have at most about this many cells.
_MAX_CELLS = 20_000_000

# No two unit quaternions are further apart than this squared distance.
_MAX_SQUARED_CHORD = 4.0

# Below this squared distance between unit quaternions, the dot product loses too many digits in
# float32, so the differences of the components are squared instead.
_SMALL_SQUARED_CHORD = 1e-3

# A search that must confirm a neighbour reaches this factor beyond it, to allow for round-off.
_RADIUS_MARGIN = 1.0001


class PoseCellList(NamedTuple):
    """Samples that are sorted by their series, and then by the cubic cell that they lie in."""

    #: The edge of a cell, in Å.
    cell_size: float
    #: Shape (3,): the number of cells along each axis.
    shape: Ints
    #: The index of the first sample of each cell of each series, followed by the end of the last.
    starts: Ints
    ticks: NDArray[np.int32]
    points: Singles
    quaternions: Singles


def sort_into_cells(
    ticks: NDArray[np.int32], points: Singles, quaternions: Singles, n_series: int, cell_size: float
) -> PoseCellList:
    """Return a cell list of the samples. The cells are enlarged if there would be too many."""
    extent = points.max(axis=0, initial=1).astype(np.float64)
    min_cell_size = float(np.cbrt(np.prod(extent + 1) * n_series / _MAX_CELLS))
    cell_size = max(cell_size, min_cell_size)
    shape = (extent / cell_size).astype(np.intp) + 1
    cell_indices = np.minimum((points / cell_size).astype(np.int32), shape - 1)
    keys = np.ravel_multi_index((ticks % n_series, *cell_indices.T), (n_series, *shape))
    order, starts = _counting_sort(keys, n_series * int(shape.prod()))
    return PoseCellList(
        cell_size,
        shape,
        starts,
        ticks.take(order, axis=0),
        points.take(order, axis=0),
        quaternions.take(order, axis=0),
    )


@kernel()
def _counting_sort(keys: Ints, n_keys: int) -> tuple[Ints, Ints]:
    """Return the order that sorts `keys`, and the index at which each key begins in that order."""
    # The counts are stored two places on. Filling `order` then moves each start into its place.
    starts = np.zeros(n_keys + 2, np.intp)
    order = np.empty(len(keys), np.intp)
    for key in keys:
        starts[key + 2] += 1
    for key in range(n_keys):
        starts[key + 2] += starts[key + 1]
    for row, key in enumerate(keys):
        order[starts[key + 1]] = row
        starts[key + 1] += 1
    return order, starts


@kernel(_nrt=False, inline="always")
def _fill_symmetry_copies(q: Singles, group: Singles, copies: Singles) -> None:
    """Write the product of `q` with each rotation of `group` into `copies` ``(m, 4)``."""
    for g in range(len(group)):
        p = group[g]
        copies[g, 0] = q[0] * p[0] - q[1] * p[1] - q[2] * p[2] - q[3] * p[3]
        copies[g, 1] = q[0] * p[1] + q[1] * p[0] + q[2] * p[3] - q[3] * p[2]
        copies[g, 2] = q[0] * p[2] + q[2] * p[0] + q[3] * p[1] - q[1] * p[3]
        copies[g, 3] = q[0] * p[3] + q[3] * p[0] + q[1] * p[2] - q[2] * p[1]


@kernel(_nrt=False, inline="always")
def _squared_chord(copies: Singles, q: Singles, k: int) -> float:
    """Return the least squared distance from any of `copies` to ``±q[k]``, even if it is tiny."""
    smallest = np.float32(_MAX_SQUARED_CHORD)
    for g in range(len(copies)):
        dot = (
            copies[g, 0] * q[k, 0]
            + copies[g, 1] * q[k, 1]
            + copies[g, 2] * q[k, 2]
            + copies[g, 3] * q[k, 3]
        )
        square = np.float32(2) - np.float32(2) * abs(dot)
        if square < _SMALL_SQUARED_CHORD:
            square = np.float32(0)
            for i in range(4):
                component = q[k, i] if dot > 0 else -q[k, i]
                square += (copies[g, i] - component) ** 2
        smallest = min(smallest, square)
    return float(smallest)


@kernel()
def estimate_orientational_entropies(
    query_ticks: NDArray[np.int32],
    query_quaternions: Singles,
    group: Singles,
    n_series: int,
    voxel_starts: Ints,
    voxel_stops: Ints,
    ticks: NDArray[np.int32],
    quaternions: Singles,
    table_angles: Floats,
    log_fractions: Floats,
    count_corrections: Floats,
    entropies: Singles,
) -> None:
    """Write the orientational entropy of each query into `entropies`, averaged over the series.

    `ticks` and `quaternions` are sorted by voxel, and a query's voxel reaches from its entry in
    `voxel_starts` to that in `voxel_stops`. `log_fractions` holds the logarithm of the fraction of
    orientations within each of `table_angles`, which form a geometric progression.
    `count_corrections` holds ``ψ(n + 1) - ψ(1)`` for each number n of possible neighbours.
    """
    copies = np.empty_like(group)
    nearest_chords = np.empty(n_series)
    counts = np.zeros(n_series, np.intp)
    log_step = math.log(table_angles[1] / table_angles[0])
    for query in range(len(query_quaternions)):
        _fill_symmetry_copies(query_quaternions[query], group, copies)
        nearest_chords[:] = _MAX_SQUARED_CHORD
        counts[:] = 0
        for k in range(voxel_starts[query], voxel_stops[query]):
            if abs(ticks[k] - query_ticks[query]) >= EXCLUDED_DECORRELATION_TIMES * n_series:
                series = ticks[k] % n_series if n_series > 1 else 0
                squared_chord = _squared_chord(copies, quaternions, k)
                nearest_chords[series] = min(nearest_chords[series], squared_chord)
                counts[series] += 1

        total = 0.0
        n_series_used = 0
        for series in range(n_series):
            if counts[series]:
                angle = 4 * math.asin(min(math.sqrt(nearest_chords[series]) / 2, 1.0))
                angle = max(angle, table_angles[0])
                # The table is interpolated linearly, and the position stays short of its last row.
                position = math.log(angle / table_angles[0]) / log_step
                position = min(position, len(table_angles) - 1.001)
                row = int(position)
                rise = log_fractions[row + 1] - log_fractions[row]
                log_fraction = log_fractions[row] + (position - row) * rise
                total += log_fraction + count_corrections[counts[series]]
                n_series_used += 1
        entropies[query] = total / n_series_used if n_series_used else math.nan


@kernel()
def find_nearest_poses(
    query_ticks: NDArray[np.int32],
    query_quaternions: Singles,
    group: Singles,
    n_series: int,
    query_series: Ints,
    query_points: Singles,
    cell_size: float,
    shape: Ints,
    starts: Ints,
    ticks: NDArray[np.int32],
    points: Singles,
    quaternions: Singles,
    squared_distances: Singles,
) -> None:
    """Write the squared distance from each query to its nearest pose into `squared_distances`.

    The distance is in six dimensions, with 1 Å equal to 1 radian, and is NaN if no neighbour was
    found. Only the series `query_series` is searched. The arguments from `cell_size` to
    `quaternions` are the fields of a `PoseCellList`.
    """
    copies = np.empty_like(group)
    min_separation = EXCLUDED_DECORRELATION_TIMES * n_series
    for query in range(len(query_quaternions)):
        _fill_symmetry_copies(query_quaternions[query], group, copies)
        x = query_points[query, 0]
        y = query_points[query, 1]
        z = query_points[query, 2]
        best = math.inf
        radius = cell_size
        # The search widens until nothing nearer can lie outside its radius.
        while True:
            first_x = max(int((x - radius) / cell_size), 0)
            first_y = max(int((y - radius) / cell_size), 0)
            first_z = max(int((z - radius) / cell_size), 0)
            last_x = min(int((x + radius) / cell_size), shape[0] - 1)
            last_y = min(int((y + radius) / cell_size), shape[1] - 1)
            last_z = min(int((z + radius) / cell_size), shape[2] - 1)
            for i in range(first_x, last_x + 1):
                for j in range(first_y, last_y + 1):
                    # The samples of a column of cells along z follow each other.
                    column = ((query_series[query] * shape[0] + i) * shape[1] + j) * shape[2]
                    for k in range(starts[column + first_z], starts[column + last_z + 1]):
                        # An unsigned index spares the check for counting from the end.
                        row = np.uintp(k)
                        square = (
                            (points[row, 0] - x) ** 2
                            + (points[row, 1] - y) ** 2
                            + (points[row, 2] - z) ** 2
                        )
                        if square < best and abs(ticks[row] - query_ticks[query]) >= min_separation:
                            squared_chord = _squared_chord(copies, quaternions, k)
                            # The angle is at least twice the chord, which saves most arcsines.
                            if square + 4 * squared_chord < best:
                                angle = 4 * math.asin(min(math.sqrt(squared_chord) / 2, 1.0))
                                best = min(best, square + angle * angle)
            if best <= radius * radius or radius >= MAX_SEARCH_RADIUS:
                break
            radius = min(math.sqrt(best) * _RADIUS_MARGIN, 2 * radius, MAX_SEARCH_RADIUS)
        squared_distances[query] = best if best < math.inf else math.nan
