"""The compiled passes over the atoms: the best fit (Karney, section IV) and the test for flips.

A fit is one pass over the atoms, which gives the covariance ``S = <x yᵀ>`` of the reference x and
the frame y, followed by a 4×4 eigenproblem (see `eigensolver`). The eigenproblems wait in the lanes
of a work array (see `lanes`) until enough have been collected to be solved together.

The kernels share these arguments:

positions, shape (n_frames, 3 * n_atoms)
    The coordinates in Å, flat: ``x0 y0 z0 x1 ...``. One row of it is called `y`.
table, shape (4, n_atoms)
    The references. Its rows are x, y and z about each body's centre, and weights that sum to 1 in
    each body.
wide_table
    The table as `interleaved.widen` returns it, which may be empty.
starts, shape (n_bodies + 1,)
    The index of each body's first atom, and last the number of atoms.
pivots, shape (n_bodies,)
    The index of one atom of each body, which serves as the origin of the body's sums.
"""

import math

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.fitting.eigensolver import Matrix, rotation_matrix, solve_lanes
from mda_quat.fitting.interleaved import MIN_BODY_ATOMS, sum_in_fours
from mda_quat.fitting.lanes import (
    ANY_ORDER,
    ATOMS_PER_CHUNK,
    BODY_INDEX,
    COVARIANCE,
    EIGENVALUE_GAPS,
    EXPECTED_STEP,
    FIXED_ORDER,
    FRAME_INDEX,
    INLINE,
    INNER,
    LANES,
    QUATERNION,
    SCALE,
    SPREAD,
    STRICT,
    TOP_EIGENVALUE,
    WEIGHTED_POSITIONS,
    read_four_rows,
)

Pair = tuple[float, float]

# The mean squared error of a fit is a difference of large numbers. Below this fraction of the
# reference's spread it is mostly round-off, and is measured again atom by atom.
_MIN_RELATIVE_ERROR = 1e-7
# Two unit quaternions are more than 90° apart if their squared dot product is below cos²(45°).
_SQUARED_OVERLAP_AT_90_DEGREES = 0.5

# `find_flips` keeps a row of numbers about each body's last valid frame. The first four are the
# quaternion. This column holds the RMSD, in Å.
_LAST_RMSD = 4
# This column holds the mean squared distance of the atoms from their centre, in Å².
_LAST_SPREAD = 5
# This column holds the difference between the two lowest eigenvalues of the fit, in Å².
_LAST_SEPARATION = 6
# This is the length of the row.
LAST_FIT_COLUMNS = 7

# numba checks a signed index for being negative, which keeps a loop from vectorising. An index
# stays unsigned only if all its terms are, so the loops over atoms use these constants.
_ONE = np.uint64(1)
_TWO = np.uint64(2)
_THREE = np.uint64(3)
_CHUNK_LENGTH = np.uint64(ATOMS_PER_CHUNK)


@kernel(**FIXED_ORDER)
def fit_frames(
    positions: Reals,
    table: Floats,
    wide_table: Floats,
    starts: Ints,
    pivots: Ints,
    spreads: Floats,
    work: Floats,
    quaternions: Floats,
    centers: Floats,
    eigenvalues: Floats,
    gaps: Floats,
) -> None:
    """Fit every body in every frame, and write the last four arrays ``(n_frames, n_bodies, ...)``.

    `spreads` holds the mean squared distance of each reference's atoms from its centre, in Å².
    """
    # A plain 0 would make numba compile the called kernels once more, for that literal value.
    n_filled = int(np.intp(0))
    n_remaining = gaps.size
    for frame in range(positions.shape[0]):
        for body in range(len(pivots)):
            start = starts[body]
            stop = starts[body + 1]
            pivot = pivots[body]
            y = positions[frame]
            spread = spreads[body]
            center = _fill_lane(y, table, wide_table, start, stop, pivot, spread, work, n_filled)
            for i in range(3):
                centers[frame, body, i] = center[i]
            work[FRAME_INDEX + n_filled] = frame
            work[BODY_INDEX + n_filled] = body
            n_filled += 1
            n_remaining -= 1
            if n_filled < LANES and n_remaining > 0:
                continue

            # The lanes are full, or this was the last fit. Solve them and write their results.
            solve_lanes(work, n_filled)
            for lane in range(n_filled):
                f = int(work[FRAME_INDEX + lane])
                b = int(work[BODY_INDEX + lane])
                q = read_four_rows(work, QUATERNION + lane)
                error = work[SPREAD + lane] + spreads[b] - 2 * work[TOP_EIGENVALUE + lane]
                if error < _MIN_RELATIVE_ERROR * spreads[b] or error < 0:
                    start = starts[b]
                    stop = starts[b + 1]
                    error = _mean_squared_error(
                        positions[f], table, start, stop, centers[f, b], rotation_matrix(q)
                    )
                eigenvalues[f, b, 0] = error
                for i in range(3):
                    eigenvalues[f, b, i + 1] = error + 2 * work[EIGENVALUE_GAPS + i * LANES + lane]
                    if math.isnan(error):
                        centers[f, b, i] = math.nan
                for i in range(4):
                    quaternions[f, b, i] = q[i]
                widest_gap = work[EIGENVALUE_GAPS + 2 * LANES + lane]
                gaps[f, b] = 0.0 if widest_gap == 0 else work[EIGENVALUE_GAPS + lane] / widest_gap
            n_filled = 0


@kernel(**FIXED_ORDER)
def find_flips(
    positions: Reals,
    quaternions: Floats,
    centers: Floats,
    eigenvalues: Floats,
    starts: Ints,
    pivots: Ints,
    bounds: Floats,
    work: Floats,
    last_table: Floats,
    last_fit: Floats,
    flips: Bools,
) -> None:
    """Mark in `flips` ``(n_frames, n_bodies)`` the frames in which a body's fit has flipped.

    The rotation from one frame to the next can be found from their two fits to the reference, or by
    fitting one frame to the other. The fit has flipped if the two answers differ by more than 90°.
    The second fit is skipped where `bounds`, from `Templates.flip_bounds`, rules a flip out.

    Each body's last valid frame is kept from call to call. `last_table` holds its atoms, as a table
    does. `last_fit` ``(n_bodies, LAST_FIT_COLUMNS)`` holds its fit, and NaN before the first frame.
    """
    # A plain 0 would make numba compile the called kernels once more, for that literal value.
    n_filled = int(np.intp(0))
    for f in range(positions.shape[0]):
        y = positions[f]
        for b in range(len(pivots)):
            rmsd, separation = _fit_quality(eigenvalues, f, b)
            if math.isnan(rmsd):
                continue
            start = starts[b]
            stop = starts[b + 1]
            quality = rmsd, separation
            last_quality = last_fit[b, _LAST_RMSD], last_fit[b, _LAST_SEPARATION]
            body_bounds = bounds[b, 0], bounds[b, 1]
            is_first = math.isnan(last_quality[0])
            if not (is_first or _cannot_flip(quality, last_quality, body_bounds)):
                # Queue a fit with the last frame as the reference, which has no wide table.
                spread = last_fit[b, _LAST_SPREAD]
                _fill_lane(y, last_table, work[:0], start, stop, pivots[b], spread, work, n_filled)
                # A rigid body would have turned by q times the conjugate of the last quaternion p.
                q = quaternions[f, b]
                p = last_fit[b]
                at = EXPECTED_STEP + n_filled
                work[at] = q[0] * p[0] + q[1] * p[1] + q[2] * p[2] + q[3] * p[3]
                work[at + LANES] = q[1] * p[0] - q[0] * p[1] - q[2] * p[3] + q[3] * p[2]
                work[at + 2 * LANES] = q[2] * p[0] - q[0] * p[2] - q[3] * p[1] + q[1] * p[3]
                work[at + 3 * LANES] = q[3] * p[0] - q[0] * p[3] - q[1] * p[2] + q[2] * p[1]
                work[FRAME_INDEX + n_filled] = f
                work[BODY_INDEX + n_filled] = b
                n_filled += 1
                if n_filled == LANES:
                    n_filled = _mark_flips(work, n_filled, flips)

            # The atoms need not be kept if it is known already that the next frame cannot flip.
            if f + 1 == len(flips) or not _cannot_flip(
                _fit_quality(eigenvalues, f + 1, b), quality, body_bounds
            ):
                last_fit[b, _LAST_SPREAD] = _store_atoms(y, centers[f, b], start, stop, last_table)
            for i in range(4):
                last_fit[b, i] = quaternions[f, b, i]
            last_fit[b, _LAST_RMSD] = rmsd
            last_fit[b, _LAST_SEPARATION] = separation
    _mark_flips(work, n_filled, flips)


@kernel(**STRICT, **INLINE)
def _fit_quality(eigenvalues: Floats, frame: int, body: int) -> Pair:
    """Return a fit's RMSD in Å, and the difference between its two lowest eigenvalues in Å²."""
    rmsd = math.sqrt(eigenvalues[frame, body, 0])
    separation = eigenvalues[frame, body, 1] - eigenvalues[frame, body, 0]
    return rmsd, separation


@kernel(**STRICT, **INLINE)
def _cannot_flip(quality_a: Pair, quality_b: Pair, bounds: Pair) -> bool:
    """Return whether the `_fit_quality` of two frames rules out a flip between them.

    `Templates.flip_bounds` derives the two conditions. The result is false if a fit is NaN.
    """
    rmsd_a, separation_a = quality_a
    rmsd_b, separation_b = quality_b
    safe_rmsd_sum, greatest_moment = bounds
    overlap = (separation_a + separation_b) / 4 - greatest_moment
    return rmsd_a + rmsd_b < safe_rmsd_sum or overlap > math.sqrt(2) * rmsd_a * rmsd_b


@kernel(**ANY_ORDER, **INNER)
def _store_atoms(y: Reals, center: Floats, start: int, stop: int, table: Floats) -> float:
    """Put a body's centred atoms into `table`, and return their weighted mean square in Å²."""
    c0, c1, c2 = center[0], center[1], center[2]
    spread = 0.0
    first = np.uint64(start)
    for j in range(np.uint64(stop - start)):
        atom = first + j
        at = _THREE * (first + j)
        y0 = _subtract(y[at], c0)
        y1 = _subtract(y[at + _ONE], c1)
        y2 = _subtract(y[at + _TWO], c2)
        table[0, atom] = y0
        table[1, atom] = y1
        table[2, atom] = y2
        spread += table[3, atom] * (y0 * y0 + y1 * y1 + y2 * y2)
    return spread


@kernel(**FIXED_ORDER, **INNER)
def _mark_flips(work: Floats, n_filled: int, flips: Bools) -> int:
    """Solve the queued frame-to-frame fits, and mark those over 90° from the expected rotation.

    Return the number of lanes that are filled afterwards, which is 0.
    """
    solve_lanes(work, n_filled)
    for lane in range(n_filled):
        q = read_four_rows(work, QUATERNION + lane)
        expected = read_four_rows(work, EXPECTED_STEP + lane)
        overlap = q[0] * expected[0] + q[1] * expected[1] + q[2] * expected[2] + q[3] * expected[3]
        has_flipped = overlap * overlap < _SQUARED_OVERLAP_AT_90_DEGREES
        flips[int(work[FRAME_INDEX + lane]), int(work[BODY_INDEX + lane])] = has_flipped
    return 0


@kernel(**ANY_ORDER, **INNER)
def _fill_lane(
    y: Reals,
    table: Floats,
    wide_table: Floats,
    start: int,
    stop: int,
    pivot: int,
    reference_spread: float,
    work: Floats,
    lane: int,
) -> tuple[float, float, float]:
    """Sum over the atoms of one body, put its eigenproblem into a lane, and return its centre.

    The covariance S is scaled so that no eigenvalue of the key matrix exceeds 1. The sums are taken
    about the pivot atom, so that they lose no digits if the body is far from the origin.
    """
    o0 = np.float64(y[3 * pivot])
    o1 = np.float64(y[3 * pivot + 1])
    o2 = np.float64(y[3 * pivot + 2])
    # These are the weighted sums of S, of the coordinates, and of the squared coordinates.
    xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
    c0 = c1 = c2 = 0.0
    s0 = s1 = s2 = 0.0

    if len(wide_table) and stop - start >= MIN_BODY_ATOMS:
        # All weights are equal, so a faster loop takes the atoms four at a time.
        weight = table[3, start]
        sums = sum_in_fours(y, wide_table, start, (stop - start) // 4, (o0, o1, o2))
        xx, xy, xz = weight * sums[0], weight * sums[1], weight * sums[2]
        yx, yy, yz = weight * sums[3], weight * sums[4], weight * sums[5]
        zx, zy, zz = weight * sums[6], weight * sums[7], weight * sums[8]
        c0, c1, c2 = weight * sums[9], weight * sums[10], weight * sums[11]
        s0 = weight * sums[12]
        # Up to three atoms are left for the general loops.
        start = stop - (stop - start) % 4

    # Each chunk of atoms has two loops, because one would need more registers than there are.
    weighted = work[WEIGHTED_POSITIONS:]
    while start < stop:
        first = np.uint64(start)
        n_atoms = np.uint64(min(stop - start, ATOMS_PER_CHUNK))
        for j in range(n_atoms):
            atom = first + j
            at = _THREE * (first + j)
            y0 = _subtract(y[at], o0)
            y1 = _subtract(y[at + _ONE], o1)
            y2 = _subtract(y[at + _TWO], o2)
            w0 = table[3, atom] * y0
            w1 = table[3, atom] * y1
            w2 = table[3, atom] * y2
            weighted[j] = w0
            weighted[j + _CHUNK_LENGTH] = w1
            weighted[j + _TWO * _CHUNK_LENGTH] = w2
            c0, c1, c2 = c0 + w0, c1 + w1, c2 + w2
            s0, s1, s2 = s0 + w0 * y0, s1 + w1 * y1, s2 + w2 * y2
        for j in range(n_atoms):
            w0 = weighted[j]
            w1 = weighted[j + _CHUNK_LENGTH]
            w2 = weighted[j + _TWO * _CHUNK_LENGTH]
            x0 = table[0, first + j]
            x1 = table[1, first + j]
            x2 = table[2, first + j]
            xx, xy, xz = xx + x0 * w0, xy + x0 * w1, xz + x0 * w2
            yx, yy, yz = yx + x1 * w0, yy + x1 * w1, yz + x1 * w2
            zx, zy, zz = zx + x2 * w0, zy + x2 * w1, zz + x2 * w2
        start += ATOMS_PER_CHUNK

    spread = abs((s0 + s1 + s2) - (c0 * c0 + c1 * c1 + c2 * c2))
    scale = math.sqrt(spread * reference_spread)
    inverse_scale = 1 / scale if scale > 0 else 0.0
    covariance = xx, xy, xz, yx, yy, yz, zx, zy, zz
    for i in range(9):
        work[COVARIANCE + i * LANES + lane] = covariance[i] * inverse_scale
    work[SCALE + lane] = scale
    work[SPREAD + lane] = spread
    return o0 + c0, o1 + c1, o2 + c2


@kernel(**STRICT, **INNER)
def _subtract(a: float, b: float) -> float:
    """Return ``a - b``. A caller that may reorder its sums cannot reorder this subtraction."""
    return a - b


@kernel(**FIXED_ORDER, **INNER)
def _mean_squared_error(
    y: Reals, table: Floats, start: int, stop: int, center: Floats, r: Matrix
) -> float:
    """Return the mean squared error in Å² of a body's fit with the rotation `r`, atom by atom."""
    total = 0.0
    for atom in range(start, stop):
        x0, x1, x2 = table[0, atom], table[1, atom], table[2, atom]
        for i in range(3):
            observed = y[3 * atom + i] - center[i]
            fitted = r[3 * i] * x0 + r[3 * i + 1] * x1 + r[3 * i + 2] * x2
            deviation = observed - fitted
            total += table[3, atom] * deviation * deviation
    return total
