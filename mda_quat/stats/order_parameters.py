"""The order parameters of many directions over time, with standard errors, and nematic order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel, map_threads
from mda_quat._disk import chunk_slices, release_pages
from mda_quat.stats.block_averages import N_BLOCKS, block_standard_errors

# This many directions are summed at once, so that their sums stay in the processor's cache.
_DIRECTIONS_PER_CHUNK = 2048

# With at least this many molecules in a group, their scatter is a measure of the error.
_MIN_MOLECULES = 8

# Each direction has this many sums in each block: of 1, cos θ, cos² θ, xx, yy, zz, xy, xz and yz.
_N_SUMS = 9

# The elements xx, yy, zz, xy, xz and yz occur this many times in a symmetric tensor.
_ELEMENT_MULTIPLICITIES = np.array([1, 1, 1, 2, 2, 2])


class LeafletSelection(NamedTuple):
    """A choice of the directions that count in each frame, by the leaflet of their molecule."""

    #: Shape (n_frames, n_molecules): the leaflet that each molecule is in.
    leaflets: NDArray[np.int8]
    #: Shape (n_directions,): the column of `leaflets` that applies to each direction.
    molecules: Ints
    #: The leaflet whose directions count. If it is 0, all directions count.
    leaflet: int


class GroupOrderParameters(NamedTuple):
    """The order parameters of each group of directions."""

    #: Shape (3, n_groups): P1, P2 and S².
    values: Floats
    #: Shape (3, n_groups): their standard errors.
    errors: Floats
    #: Shape (n_groups,): whether P2 or S² still drifts.
    drifts: Bools


class _OrderSums(NamedTuple):
    """The sums over the frames of each block, for each direction."""

    #: Shape (n_blocks, n_directions): the number of frames that count.
    counts: Floats
    #: Shape (3, n_blocks, n_directions): the block averages of P1, P2 and S², times the counts.
    sums: Floats


def group_order_parameters(
    vectors: Floats,
    rows: Ints,
    directors: Floats,
    groups: Ints,
    molecules: Ints,
    leaflet_selection: LeafletSelection | None = None,
    n_threads: int = 1,
) -> GroupOrderParameters:
    """Return the order parameters of unit `vectors` ``(n_frames, n_directions, 3)``.

    `rows` lists the frames in time order, and `directors` ``(n_frames, 3)`` holds the director of
    each frame. `groups` and `molecules` number the group and the molecule of each direction. The
    S² of a group is the mean of the S² of its members.
    """
    n_directions = vectors.shape[1]
    n_groups = int(groups.max()) + 1
    if leaflet_selection is None:
        leaflet_selection = LeafletSelection(
            np.zeros((0, 0), np.int8), np.zeros(n_directions, np.intp), 0
        )
    by_direction = _sum_over_blocks(vectors, rows, directors, leaflet_selection, n_threads)

    counts_and_sums = np.concatenate([by_direction.counts[None], by_direction.sums])
    by_group = _sum_by_label(counts_and_sums, groups, n_groups)
    block_counts = by_group[0]
    block_sums = by_group[1:]
    total_counts = block_counts.sum(axis=0)
    total_counts = np.where(total_counts > 0, total_counts, np.nan)
    values = block_sums.sum(axis=1) / total_counts

    block_deviations = np.nan_to_num((block_sums - values[:, None] * block_counts) / total_counts)
    errors, drifts = block_standard_errors(block_deviations.swapaxes(0, 1))
    if n_groups < n_directions:
        # Molecules that keep their own order for longer than the run scatter more than blocks do.
        expected_sums = values[:, groups] * by_direction.counts.sum(axis=0)
        deviations = (by_direction.sums.sum(axis=1) - expected_sums) / total_counts[groups]
        scatter = _errors_from_molecules(np.nan_to_num(deviations), groups, molecules, n_groups)
        errors = np.fmax(errors, scatter)
    errors = np.where(np.isnan(values), np.nan, errors)
    return GroupOrderParameters(values, errors, drifts=drifts[1] | drifts[2])


def nematic_order(vectors: Floats) -> tuple[Floats, Floats]:
    """Return the nematic order ``(n_frames,)`` and the director ``(n_frames, 3)`` of each frame.

    They are the top eigenvalue and eigenvector of the order tensor of the unit `vectors`
    ``(n_frames, n_directions, 3)``. The sign of the director does not flip from frame to frame.
    """
    order = np.full(len(vectors), np.nan)
    directors = np.full((len(vectors), 3), np.nan)
    for rows in chunk_slices(vectors):
        u = np.nan_to_num(vectors[rows])
        counts = np.isfinite(vectors[rows, :, 0]).sum(axis=1)
        second_moments = u.swapaxes(1, 2) @ u / np.maximum(counts, 1)[:, None, None]
        eigenvalues, eigenvectors = np.linalg.eigh(second_moments)
        has_vectors = counts > 0
        order[rows][has_vectors] = 1.5 * eigenvalues[has_vectors, 2] - 0.5
        directors[rows][has_vectors] = eigenvectors[has_vectors, :, 2]

    known = np.isfinite(order)
    known_directors = directors[known]
    if len(known_directors):
        # The first director gets a positive largest component, and each later director points the
        # same way as the director before it.
        first = known_directors[0]
        overlaps = np.sum(known_directors[1:] * known_directors[:-1], axis=1)
        flips = np.append(first[np.abs(first).argmax()], overlaps) < 0
        directors[known] *= np.cumprod(np.where(flips, -1, 1))[:, None]
    return order, directors


def _sum_over_blocks(
    vectors: Floats, rows: Ints, directors: Floats, among: LeafletSelection, n_threads: int
) -> _OrderSums:
    """Divide the frames into blocks, and sum the order parameters of each direction over them."""
    n_directions = vectors.shape[1]
    n_blocks = min(N_BLOCKS, len(rows))
    block_edges = np.arange(n_blocks + 1) * len(rows) // n_blocks

    def sum_chunk(first: int) -> _OrderSums:
        width = min(_DIRECTIONS_PER_CHUNK, n_directions - first)
        moments = np.zeros((n_blocks, width, _N_SUMS))
        sides, columns, side = among
        _add_moments(vectors, rows, block_edges, first, directors, sides, columns, side, moments)
        release_pages(vectors)
        return _order_sums_from_moments(moments)

    pieces = map_threads(sum_chunk, range(0, n_directions, _DIRECTIONS_PER_CHUNK), n_threads)
    return _OrderSums(
        counts=np.concatenate([piece.counts for piece in pieces], axis=-1),
        sums=np.concatenate([piece.sums for piece in pieces], axis=-1),
    )


def _order_sums_from_moments(moments: Floats) -> _OrderSums:
    """Turn the sums ``(n_blocks, n_directions, 9)`` of `_add_moments` into P1, P2 and S²."""
    counts = moments[..., 0]
    p1_sums = moments[..., 1]
    p2_sums = 1.5 * moments[..., 2] - 0.5 * counts

    tensor_sums = moments[..., 3:]
    mean_tensor = tensor_sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)[:, None]
    squared_norm = np.sum(_ELEMENT_MULTIPLICITIES * mean_tensor**2, axis=-1)
    # S² is quadratic in the tensor. Each block gets the value of its tangent at the mean tensor.
    overlaps = np.einsum("bni,ni->bn", tensor_sums, _ELEMENT_MULTIPLICITIES * mean_tensor)
    s2_sums = 3 * overlaps - (1.5 * squared_norm + 0.5) * counts
    return _OrderSums(counts.copy(), np.array([p1_sums, p2_sums, s2_sums]))


def _errors_from_molecules(
    deviations: Floats, groups: Ints, molecules: Ints, n_groups: int
) -> Floats:
    """Return standard errors ``(3, n_groups)`` from the scatter between the molecules of a group.

    `deviations` ``(3, n_directions)`` holds the contribution of each direction to the deviation
    from its group's mean. The error is NaN for a group that has too few molecules.
    """
    # A member is the set of directions that one molecule has in one group.
    n_labels = molecules.max() + 1
    members, member_of_direction = np.unique(groups * n_labels + molecules, return_inverse=True)
    group_of_member = members // n_labels
    member_deviations = _sum_by_label(deviations, member_of_direction, len(members))
    sum_of_squares = _sum_by_label(member_deviations**2, group_of_member, n_groups)
    n_molecules = np.bincount(group_of_member)
    errors = np.sqrt(sum_of_squares * n_molecules / np.maximum(n_molecules - 1, 1))
    return np.where(n_molecules >= _MIN_MOLECULES, errors, np.nan)


def _sum_by_label(values: Floats, labels: Ints, n_labels: int) -> Floats:
    """Return ``(..., n_labels)``: the sums of the `values` ``(..., n)`` that have each label."""
    if n_labels == len(labels) and (np.diff(labels) == 1).all():
        return values
    rows = values.reshape(-1, len(labels))
    sums = np.array([np.bincount(labels, row, n_labels) for row in rows], dtype=np.float64)
    return sums.reshape(*values.shape[:-1], n_labels)


@kernel(_nrt=False)
def _add_moments(
    vectors: Floats,
    rows: Ints,
    block_edges: Ints,
    first_direction: int,
    directors: Floats,
    sides: NDArray[np.int8],
    columns: Ints,
    side: int,
    moments: Floats,
) -> None:
    """Add to `moments` ``(n_blocks, n, 9)`` the sums of n directions from `first_direction` on."""
    for block in range(len(block_edges) - 1):
        for frame in rows[block_edges[block] : block_edges[block + 1]]:
            director_x = directors[frame, 0]
            director_y = directors[frame, 1]
            director_z = directors[frame, 2]
            for k in range(moments.shape[1]):
                # An unsigned index spares the check for counting from the end.
                direction = np.uintp(first_direction + k)
                x = vectors[frame, direction, 0]
                y = vectors[frame, direction, 1]
                z = vectors[frame, direction, 2]
                cosine = director_x * x + director_y * y + director_z * z
                if math.isnan(cosine) or (side != 0 and sides[frame, columns[direction]] != side):
                    continue
                sums = moments[block, k]
                sums[0] += 1
                sums[1] += cosine
                sums[2] += cosine * cosine
                sums[3] += x * x
                sums[4] += y * y
                sums[5] += z * z
                sums[6] += x * y
                sums[7] += x * z
                sums[8] += y * z
