"""Order parameters of many directions over time, with their errors; and nematic order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel, map_threads
from mda_quat._disk import chunks, let_go
from mda_quat.stats.blocks import N_BLOCKS, block_errors

_SLAB = 2048  # directions whose sums stay in the cache
_ENOUGH_MOLECULES = 8  # for their scatter to measure the error
_TWICE = np.array([1, 1, 1, 2, 2, 2])  # of xx, yy, zz, xy, xz, yz in a sum over the tensor


class Among(NamedTuple):
    """Which directions count in which frames: those whose ``sides[frame, columns]`` is `side`."""

    sides: NDArray[np.int8]
    columns: Ints
    side: int


class Order(NamedTuple):
    """Of each group of directions."""

    values: Floats  #: (3, n_groups): P1, P2 and S²
    errors: Floats
    unsettled: Bools  #: (n_groups,): whether P2 or S² still drifts


def order_of_groups(
    vectors: Floats,
    rows: Ints,
    directors: Floats,
    groups: Ints,
    molecules: Ints,
    among: Among | None = None,
    n_threads: int = 1,
) -> Order:
    """Return the order of unit `vectors` ``(n_frames, n, 3)``, whose `rows` are in time order.

    `directors` has one for each frame. A group's S² is the mean of its members'.
    """
    n, n_groups = vectors.shape[1], int(groups.max()) + 1
    among = among or Among(np.zeros((0, 0), np.int8), np.zeros(n, np.intp), 0)
    edges = np.arange(min(N_BLOCKS, len(rows)) + 1) * len(rows) // min(N_BLOCKS, len(rows))

    def of_slab(start: int) -> tuple[Floats, Floats]:
        sums = np.zeros((len(edges) - 1, min(_SLAB, n - start), 9))
        _add(vectors, rows, edges, start, directors, *among, sums)
        let_go(vectors)
        return _terms(sums)

    found = map_threads(of_slab, range(0, n, _SLAB), n_threads)
    counts, terms = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    by_block = _by_label(np.concatenate([counts[None], terms]), groups, n_groups)
    totals = by_block[0].sum(axis=0)
    totals = np.where(totals > 0, totals, np.nan)
    values = by_block[1:].sum(axis=1) / totals
    parts = np.nan_to_num((by_block[1:] - values[:, None] * by_block[0]) / totals)
    errors, unsettled = block_errors(parts.swapaxes(0, 1))
    if n_groups < n:  # molecules that keep their own order for longer than the run scatter more
        pairs, of_pair = np.unique(groups * (molecules.max() + 1) + molecules, return_inverse=True)
        own = np.nan_to_num(
            (terms.sum(axis=1) - values[:, groups] * counts.sum(axis=0)) / totals[groups]
        )
        owners = pairs // (molecules.max() + 1)
        m, squares = (
            np.bincount(owners),
            _by_label(_by_label(own, of_pair, len(pairs)) ** 2, owners, n_groups),
        )
        errors = np.fmax(
            errors,
            np.where(m >= _ENOUGH_MOLECULES, np.sqrt(squares * m / np.maximum(m - 1, 1)), np.nan),
        )
    return Order(values, np.where(np.isnan(values), np.nan, errors), unsettled[1] | unsettled[2])


def nematic(vectors: Floats) -> tuple[Floats, Floats]:
    """Return the top eigenvalue of each frame's order tensor, and its vector, of steady sign."""
    order, directors = np.full(len(vectors), np.nan), np.full((len(vectors), 3), np.nan)
    for rows in chunks(vectors):
        u, counts = np.nan_to_num(vectors[rows]), np.isfinite(vectors[rows, :, 0]).sum(axis=1)
        values, axes = np.linalg.eigh(u.swapaxes(1, 2) @ u / np.maximum(counts, 1)[:, None, None])
        order[rows][counts > 0] = 1.5 * values[counts > 0, 2] - 0.5
        directors[rows][counts > 0] = axes[counts > 0, :, 2]
    seen = directors[known := np.isfinite(order)]
    if len(seen):
        steps = np.append(seen[0, np.abs(seen[0]).argmax()], np.sum(seen[1:] * seen[:-1], axis=1))
        directors[known] *= np.cumprod(np.where(steps < 0, -1, 1))[:, None]
    return order, directors


def _terms(sums: Floats) -> tuple[Floats, Floats]:
    """Return the counts ``(n_blocks, n)``, and each block's P1, P2 and S² times those."""
    counts, second = sums[..., 0], sums[..., 3:]
    tensor = second.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)[:, None]
    squares = np.sum(_TWICE * tensor**2, axis=-1)
    # S² is quadratic in the tensor, and this is its tangent at the mean.
    s2 = 3 * np.einsum("bni,ni->bn", second, _TWICE * tensor) - (1.5 * squares + 0.5) * counts
    return counts.copy(), np.array([sums[..., 1], 1.5 * sums[..., 2] - 0.5 * counts, s2])


def _by_label(values: Floats, labels: Ints, count: int) -> Floats:
    if count == len(labels) and (np.diff(labels) == 1).all():
        return values
    flat = values.reshape(-1, len(labels))
    return np.array([np.bincount(labels, row, count) for row in flat], dtype=np.float64).reshape(
        *values.shape[:-1], count
    )


@kernel(_nrt=False)
def _add(
    vectors: Floats,
    rows: Ints,
    edges: Ints,
    start: int,
    directors: Floats,
    sides: NDArray[np.int8],
    columns: Ints,
    side: int,
    sums: Floats,
) -> None:
    for block in range(len(edges) - 1):
        for f in rows[edges[block] : edges[block + 1]]:
            a, b, c = directors[f, 0], directors[f, 1], directors[f, 2]
            for k in range(sums.shape[1]):
                at = np.uintp(start + k)
                x, y, z = vectors[f, at, 0], vectors[f, at, 1], vectors[f, at, 2]
                cosine = a * x + b * y + c * z
                if math.isnan(cosine) or (side != 0 and sides[f, columns[at]] != side):
                    continue
                own = sums[block, k]
                own[0], own[1], own[2] = own[0] + 1, own[1] + cosine, own[2] + cosine * cosine
                own[3], own[4], own[5] = own[3] + x * x, own[4] + y * y, own[5] + z * z
                own[6], own[7], own[8] = own[6] + x * y, own[7] + x * z, own[8] + y * z
