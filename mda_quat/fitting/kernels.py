"""The compiled least-squares fit (Karney, section IV) and the closure test for flips.

Karney's matrix is ``B = (<x²> + <y²>) I - 2 K``, where K is linear in ``S = <x yᵀ>``. So a fit is
one pass over the atoms and a 4×4 eigenproblem. LAPACK would take many times as long as
the pass, hence the solver here: closed forms where they are exact to round-off, and Jacobi's
method where eigenvalues are close.

A *table* holds references as four rows over the atoms: x, y, z about each body's centre, and
weights that sum to 1 in each body. Coordinates come flat, as ``x0 y0 z0 x1 ...``.
"""

import math
from typing import Any

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.fitting.interleaved import SMALLEST_BODY, sum_fours

Pair = tuple[float, float]
Quaternion = tuple[float, float, float, float]
Matrix = tuple[float, float, float, float, float, float, float, float, float]
Triangle = tuple[float, float, float, float, float, float, float, float, float, float]

# Without numba's runtime a kernel cannot allocate, and threads do not contend for reference counts.
_EXACT: dict[str, Any] = {"_nrt": False, "fastmath": {"contract"}}
_SUMS: dict[str, Any] = {"_nrt": False, "fastmath": {"contract", "reassoc"}}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True}
_INLINE: dict[str, Any] = {**_INNER, "forceinline": True}


# Eigenproblems are solved LANES at a time, in the processor's vector registers. Each quantity is
# a row of LANES numbers in one flat array `work`; these are the rows' offsets.
LANES = 32
_S, _SCALE, _SPREAD, _SIZE, _MINORS, _LINEAR, _TOP, _SLOPE, _STEP = (
    LANES * row for row in (0, 9, 10, 11, 12, 13, 14, 15, 16)
)
_Q, _BELOW, _EXPECTED, _FRAME, _BODY, _JACOBI = (LANES * row for row in (17, 21, 24, 28, 29, 30))
_CHUNK, _WEIGHTED = 360, _JACOBI + 40  # room for the weighted coordinates of so many atoms
_ONE, _TWO, _THREE, _ROW = (np.uint64(number) for number in (1, 2, 3, _CHUNK))
WORK_SIZE = _WEIGHTED + 3 * _CHUNK


@kernel(**_EXACT)
def fit_frames(
    positions: Reals,
    table: Floats,
    wide: Floats,
    starts: Ints,
    pivots: Ints,
    spreads: Floats,
    work: Floats,
    quaternions: Floats,
    centers: Floats,
    eigenvalues: Floats,
    gaps: Floats,
) -> None:
    """Fit every body in every frame, into the last four arrays ``(n_frames, n_bodies, ...)``."""
    filled, left = int(np.intp(0)), gaps.size
    for frame in range(positions.shape[0]):
        for body in range(len(pivots)):
            low, high, pivot = starts[body], starts[body + 1], pivots[body]
            y, spread = positions[frame], spreads[body]
            center = _sums(y, table, wide, low, high, pivot, spread, work, filled)
            for i in range(3):
                centers[frame, body, i] = center[i]
            work[_FRAME + filled], work[_BODY + filled] = frame, body
            filled, left = filled + 1, left - 1
            if filled < LANES and left > 0:
                continue
            _solve(work, filled)
            for lane in range(filled):
                f, b, q = int(work[_FRAME + lane]), int(work[_BODY + lane]), _row(work, _Q + lane)
                error = work[_SPREAD + lane] + spreads[b] - 2 * work[_TOP + lane]
                if error < 1e-7 * spreads[b] or error < 0:  # mostly cancellation: measure it
                    low, high = starts[b], starts[b + 1]
                    error = _residual(positions[f], table, low, high, centers[f, b], _matrix(q))
                eigenvalues[f, b, 0] = error
                for i in range(3):
                    eigenvalues[f, b, i + 1] = error + 2 * work[_BELOW + i * LANES + lane]
                    if math.isnan(error):
                        centers[f, b, i] = math.nan
                for i in range(4):
                    quaternions[f, b, i] = q[i]
                span = work[_BELOW + 2 * LANES + lane]
                gaps[f, b] = 0.0 if span == 0 else work[_BELOW + lane] / span
            filled = 0


@kernel(**_EXACT)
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
    """Mark where the fit fails to close by over 90°, and keep each body's last valid frame.

    `last_fit` is ``(n_bodies, 7)``: quaternion, RMSD, spread, and the distance between the two
    lowest eigenvalues; NaN before the first frame. `bounds` is from `Templates.flip_bounds`.
    """
    filled = int(np.intp(0))
    for f in range(positions.shape[0]):
        y = positions[f]
        for b in range(len(pivots)):
            rmsd, apart = _quality(eigenvalues, f, b)
            if math.isnan(rmsd):
                continue
            low, high = starts[b], starts[b + 1]
            before, limits = (last_fit[b, 4], last_fit[b, 6]), (bounds[b, 0], bounds[b, 1])
            if not (math.isnan(before[0]) or _is_safe((rmsd, apart), before, limits)):
                _sums(y, last_table, work[:0], low, high, pivots[b], last_fit[b, 5], work, filled)
                # The step that a rigid body would have made: q times the conjugate of the last.
                q, p, at = quaternions[f, b], last_fit[b], _EXPECTED + filled
                work[at] = q[0] * p[0] + q[1] * p[1] + q[2] * p[2] + q[3] * p[3]
                work[at + LANES] = q[1] * p[0] - q[0] * p[1] - q[2] * p[3] + q[3] * p[2]
                work[at + 2 * LANES] = q[2] * p[0] - q[0] * p[2] - q[3] * p[1] + q[1] * p[3]
                work[at + 3 * LANES] = q[3] * p[0] - q[0] * p[3] - q[1] * p[2] + q[2] * p[1]
                work[_FRAME + filled], work[_BODY + filled] = f, b
                filled += 1
                if filled == LANES:
                    filled = _compare_steps(work, filled, flips)
            # The atoms are of no use if the next frame is known to be too rigid for a flip.
            if f + 1 == len(flips) or not _is_safe(
                _quality(eigenvalues, f + 1, b), (rmsd, apart), limits
            ):
                last_fit[b, 5] = _remember(y, centers[f, b], low, high, last_table)
            for i in range(4):
                last_fit[b, i] = quaternions[f, b, i]
            last_fit[b, 4], last_fit[b, 6] = rmsd, apart
    _compare_steps(work, filled, flips)


@kernel(_nrt=False, fastmath=False, **_INLINE)
def _quality(eigenvalues: Floats, f: int, b: int) -> Pair:
    return math.sqrt(eigenvalues[f, b, 0]), eigenvalues[f, b, 1] - eigenvalues[f, b, 0]


@kernel(_nrt=False, fastmath=False, **_INLINE)
def _is_safe(one: Pair, other: Pair, bounds: Pair) -> bool:
    """Return whether there can be no flip between two frames of this `_quality`; not if NaN."""
    overlap = (one[1] + other[1]) / 4 - bounds[1]
    return one[0] + other[0] < bounds[0] or overlap > math.sqrt(2) * one[0] * other[0]


@kernel(**_SUMS, **_INNER)
def _remember(y: Reals, center: Floats, low: int, high: int, table: Floats) -> float:
    """Put a body's centred atoms into `table`, and return their mean square."""
    c0, c1, c2, total = center[0], center[1], center[2], 0.0
    first = np.uint64(low)
    for j in range(np.uint64(high - low)):
        k, at = first + j, _THREE * (first + j)
        y0, y1, y2 = _minus(y[at], c0), _minus(y[at + _ONE], c1), _minus(y[at + _TWO], c2)
        table[0, k], table[1, k], table[2, k] = y0, y1, y2
        total += table[3, k] * (y0 * y0 + y1 * y1 + y2 * y2)
    return total


@kernel(**_EXACT, **_INNER)
def _compare_steps(work: Floats, filled: int, flips: Bools) -> int:
    """Solve the waiting steps and mark those 90° from the expected; return that none wait."""
    _solve(work, filled)
    for lane in range(filled):
        d, e = _row(work, _Q + lane), _row(work, _EXPECTED + lane)
        overlap = d[0] * e[0] + d[1] * e[1] + d[2] * e[2] + d[3] * e[3]
        flips[int(work[_FRAME + lane]), int(work[_BODY + lane])] = overlap * overlap < 0.5
    return 0


@kernel(**_EXACT, **_INLINE)
def _row(work: Floats, at: int) -> Quaternion:
    return work[at], work[at + LANES], work[at + 2 * LANES], work[at + 3 * LANES]


@kernel(**_SUMS, **_INNER)
def _sums(
    y: Reals,
    table: Floats,
    wide: Floats,
    low: int,
    high: int,
    pivot: int,
    x_spread: float,
    work: Floats,
    lane: int,
) -> tuple[float, float, float]:
    """Return the centre, and put S in a lane, scaled so that no eigenvalue of K exceeds 1.

    The sums are about an atom, to be exact far from the origin. `wide` is the table from
    `interleaved.widen`, or empty.
    """
    o0, o1, o2 = (
        np.float64(y[3 * pivot]),
        np.float64(y[3 * pivot + 1]),
        np.float64(y[3 * pivot + 2]),
    )
    xx = xy = xz = yx = yy = yz = zx = zy = zz = c0 = c1 = c2 = s0 = s1 = s2 = 0.0
    if len(wide) and high - low >= SMALLEST_BODY:
        w, t = table[3, low], sum_fours(y, wide, low, (high - low) // 4, (o0, o1, o2))
        xx, xy, xz, yx, yy, yz = w * t[0], w * t[1], w * t[2], w * t[3], w * t[4], w * t[5]
        zx, zy, zz, c0, c1, c2 = w * t[6], w * t[7], w * t[8], w * t[9], w * t[10], w * t[11]
        s0, low = w * t[12], high - (high - low) % 4
    wy = work[_WEIGHTED:]
    # One loop would need more registers than there are. Unsigned indices let both vectorise.
    while low < high:
        first, count = np.uint64(low), np.uint64(min(high - low, _CHUNK))
        for j in range(count):
            k, at = first + j, _THREE * (first + j)
            y0, y1, y2 = _minus(y[at], o0), _minus(y[at + _ONE], o1), _minus(y[at + _TWO], o2)
            w0, w1, w2 = table[3, k] * y0, table[3, k] * y1, table[3, k] * y2
            wy[j], wy[j + _ROW], wy[j + _TWO * _ROW] = w0, w1, w2
            c0, c1, c2 = c0 + w0, c1 + w1, c2 + w2
            s0, s1, s2 = s0 + w0 * y0, s1 + w1 * y1, s2 + w2 * y2
        for j in range(count):
            w0, w1, w2 = wy[j], wy[j + _ROW], wy[j + _TWO * _ROW]
            x0, x1, x2 = table[0, first + j], table[1, first + j], table[2, first + j]
            xx, xy, xz = xx + x0 * w0, xy + x0 * w1, xz + x0 * w2
            yx, yy, yz = yx + x1 * w0, yy + x1 * w1, yz + x1 * w2
            zx, zy, zz = zx + x2 * w0, zy + x2 * w1, zz + x2 * w2
        low += _CHUNK
    spread = abs((s0 + s1 + s2) - (c0 * c0 + c1 * c1 + c2 * c2))
    scale = math.sqrt(spread * x_spread)
    unit, s = 1 / scale if scale > 0 else 0.0, (xx, xy, xz, yx, yy, yz, zx, zy, zz)
    for i in range(9):
        work[_S + i * LANES + lane] = s[i] * unit
    work[_SCALE + lane], work[_SPREAD + lane] = scale, spread
    return o0 + c0, o1 + c1, o2 + c2


@kernel(_nrt=False, fastmath=False, **_INNER)
def _minus(a: float, b: float) -> float:
    """Subtract, in a way that the caller's freedom to reorder sums cannot undo."""
    return a - b


@kernel(**_EXACT, **_INNER)
def _residual(y: Reals, table: Floats, low: int, high: int, center: Floats, r: Matrix) -> float:
    """Return the mean squared error of a fit, atom by atom."""
    total = 0.0
    for k in range(low, high):
        x0, x1, x2 = table[0, k], table[1, k], table[2, k]
        for i in range(3):
            miss = (y[3 * k + i] - center[i]) - (
                r[3 * i] * x0 + r[3 * i + 1] * x1 + r[3 * i + 2] * x2
            )
            total += table[3, k] * miss * miss
    return total


@kernel(**_EXACT, **_INLINE)
def _matrix(q: Quaternion) -> Matrix:
    w, x, y, z = q
    return (
        1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y),
        2 * (x * y + w * z), 1 - 2 * (z * z + x * x), 2 * (y * z - w * x),
        2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y),
    )  # fmt: skip


@kernel(**_EXACT, **_INLINE)
def _load(work: Floats, lane: int) -> Matrix:
    a, b = _row(work, _S + lane), _row(work, _S + 4 * LANES + lane)
    return a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3], work[_S + 8 * LANES + lane]


@kernel(**_EXACT, **_INLINE)
def _key_matrix(s: Matrix) -> Triangle:
    """Return K, row by row from the diagonal."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = s
    return (
        xx + yy + zz, yz - zy, zx - xz, xy - yx,
        xx - yy - zz, xy + yx, zx + xz,
        yy - xx - zz, yz + zy,
        zz - xx - yy,
    )  # fmt: skip


@kernel(**_EXACT, **_INNER)
def _solve(work: Floats, filled: int) -> None:
    """Find K's top eigenvector and eigenvalue, and how far the others lie below it.

    No lane's result depends on the others, so neither does a fit on the blocks or the threads.
    """
    for lane in range(LANES):  # K's characteristic polynomial, from the invariants of S
        xx, xy, xz, yx, yy, yz, zx, zy, zz = _load(work, lane)
        a, b, c = yy * zz - yz * zy, yz * zx - yx * zz, yx * zy - yy * zx
        d, e, f = xz * zy - xy * zz, xx * zz - xz * zx, xy * zx - xx * zy
        g, h, i = xy * yz - xz * yy, xz * yx - xx * yz, xx * yy - xy * yx
        work[_MINORS + lane] = a * a + b * b + c * c + d * d + e * e + f * f + g * g + h * h + i * i
        work[_SIZE + lane] = (
            xx * xx + xy * xy + xz * xz + yx * yx + yy * yy + yz * yz + zx * zx + zy * zy + zz * zz
        )
        work[_LINEAR + lane] = 8 * (xx * a + xy * b + xz * c)
        work[_TOP + lane] = work[_STEP + lane] = 1.0

    for _ in range(40):  # Newton's method descends from 1 to the top root
        moving = 0
        for lane in range(LANES):
            top, linear, last = work[_TOP + lane], work[_LINEAR + lane], work[_STEP + lane]
            shifted = top * top - work[_SIZE + lane]
            slope = 4 * top * shifted - linear
            step = (shifted * shifted - linear * top - 4 * work[_MINORS + lane]) / slope
            active = last > 1e-10 * top
            work[_TOP + lane] = top - step if active else top
            work[_STEP + lane], work[_SLOPE + lane] = step if active else last, slope
            moving += active
        if moving == 0:
            break

    for lane in range(LANES):
        s, top, size = _load(work, lane), work[_TOP + lane], work[_SIZE + lane]
        xx, xy, xz, yx, yy, yz, zx, zy, zz = s
        q = _null_vector(_key_matrix(s), top)
        # S R is symmetric, and its eigenvalues t give the others of K as 2 t - trace.
        r = _matrix(q)
        t00, t11 = xx * r[0] + xy * r[3] + xz * r[6], yx * r[1] + yy * r[4] + yz * r[7]
        t22 = zx * r[2] + zy * r[5] + zz * r[8]
        t01 = (xx * r[1] + xy * r[4] + xz * r[7] + yx * r[0] + yy * r[3] + yz * r[6]) / 2
        t02 = (xx * r[2] + xy * r[5] + xz * r[8] + zx * r[0] + zy * r[3] + zz * r[6]) / 2
        t12 = (yx * r[2] + yy * r[5] + yz * r[8] + zx * r[1] + zy * r[4] + zz * r[7]) / 2
        trace = t00 + t11 + t22
        third, scale, slope = trace * (1 / 3), work[_SCALE + lane], work[_SLOPE + lane]
        apart, roots = _traceless_roots(t00 - third, t11 - third, t22 - third, t01, t02, t12)
        # The slope is the product of the gaps; the eigenvector's error is about eps / slope².
        steep = slope * abs(slope) > 0.004 * size * size * size
        exact = apart & steep & (work[_STEP + lane] <= 1e-10 * top)
        work[_TOP + lane] = trace * scale if exact else math.nan
        work[_Q + lane], work[_Q + LANES + lane] = q[0], q[1]
        work[_Q + 2 * LANES + lane], work[_Q + 3 * LANES + lane] = q[2], q[3]
        work[_BELOW + lane] = 2 * scale * (2 * third - roots[0])
        work[_BELOW + LANES + lane] = 2 * scale * (2 * third - roots[1])
        work[_BELOW + 2 * LANES + lane] = 2 * scale * (2 * third - roots[2])

    for lane in range(filled):
        if math.isnan(work[_TOP + lane]):
            scale = work[_SCALE + lane] if work[_SCALE + lane] < math.inf else math.nan
            q = _jacobi(_key_matrix(_load(work, lane)), work[_JACOBI:])
            values = work[_JACOBI + 32 :]
            work[_TOP + lane] = scale * values[0]
            for j in range(4):
                work[_Q + j * LANES + lane] = math.nan if math.isnan(scale) else q[j]
            for j in range(3):
                work[_BELOW + j * LANES + lane] = scale * (values[0] - values[j + 1])


@kernel(**_EXACT, **_INLINE)
def _null_vector(k: Triangle, top: float) -> Quaternion:
    """Return the eigenvector for `top`: the largest column of the adjugate of ``top I - K``."""
    a, b, c, d, e = top - k[0], -k[1], -k[2], -k[3], top - k[4]
    f, g, h, i, j = -k[5], -k[6], top - k[7], -k[8], top - k[9]
    hj, fj, fi = h * j - i * i, f * j - g * i, f * i - g * h
    cj, ci, cg = c * j - d * i, c * i - d * h, c * g - d * f
    ae, af, ag = a * e - b * b, a * f - b * c, a * g - b * d
    bf, bg = b * f - c * e, b * g - d * e
    m00, m11 = e * hj - f * fj + g * fi, a * hj - c * cj + d * ci
    m22, m33 = d * bg - g * ag + j * ae, c * bf - f * af + h * ae
    m01, m02, m03 = c * fj - b * hj - d * fi, b * fj - e * cj + g * cg, e * ci - b * fi - f * cg
    m12, m13, m23 = b * cj - a * fj - d * cg, a * fi - b * ci + c * cg, g * af - d * bf - i * ae
    best, w, x, y, z = m00, m00, m01, m02, m03
    if m11 > best:
        best, w, x, y, z = m11, m01, m11, m12, m13
    if m22 > best:
        best, w, x, y, z = m22, m02, m12, m22, m23
    if m33 > best:
        w, x, y, z = m03, m13, m23, m33
    unit = 1 / math.sqrt(w * w + x * x + y * y + z * z)
    return w * unit, x * unit, y * unit, z * unit


@kernel(**_EXACT, **_INLINE)
def _traceless_roots(
    a: float, b: float, c: float, ab: float, ac: float, bc: float
) -> tuple[bool, tuple[float, float, float]]:
    """Return whether a traceless symmetric 3×3 matrix's eigenvalues are apart, and them."""
    square = (a * a + b * b + c * c + 2 * (ab * ab + ac * ac + bc * bc)) * (1 / 6)
    size = math.sqrt(square)
    determinant = a * (b * c - bc * bc) - ab * (ab * c - bc * ac) + ac * (ab * bc - b * ac)
    triple = abs(determinant) / (2 * square * size)  # cos 3φ; Newton's method gives cos φ
    cosine = 0.866025 + triple * (0.160697 - 0.026722 * triple)
    cosine = (8 * cosine * cosine * cosine + triple) / (12 * cosine * cosine - 3)
    cosine = (8 * cosine * cosine * cosine + triple) / (12 * cosine * cosine - 3)
    cosine = (8 * cosine * cosine * cosine + triple) / (12 * cosine * cosine - 3)
    lone, split = size * cosine, size * math.sqrt(3 - 3 * cosine * cosine)
    high, low = (2 * lone, -split - lone) if determinant > 0 else (lone + split, -2 * lone)
    return (triple < 0.9999) & (size > 1e-6), (high, -high - low, low)


@kernel(**_EXACT, **_INNER)
def _jacobi(key: Triangle, m: Floats) -> Quaternion:
    """Return K's top eigenvector. `m` gets nine rows of four: K, the vectors and the values.

    Of equally good eigenvectors, the one nearest to the identity is returned.
    """
    for i in range(4):
        for j in range(i, 4):
            m[4 * i + j] = m[4 * j + i] = key[i * (7 - i) // 2 + j]
            m[16 + 4 * i + j] = m[16 + 4 * j + i] = 1.0 if i == j else 0.0
    for _ in range(30):
        done = True
        for i in range(3):
            for j in range(i + 1, 4):
                off = m[4 * i + j]
                if not abs(off) > 1e-18 * (abs(m[4 * i + i]) + abs(m[4 * j + j])) + 1e-100:
                    continue
                done = False
                half = (m[4 * j + j] - m[4 * i + i]) / 2
                tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                first, second = m[4 * i + i] - tangent * off, m[4 * j + j] + tangent * off
                for k in range(8):
                    p, q = m[4 * k + i], m[4 * k + j]
                    m[4 * k + i], m[4 * k + j] = cosine * p - sine * q, sine * p + cosine * q
                for k in range(4):
                    m[4 * i + k], m[4 * j + k] = m[4 * k + i], m[4 * k + j]
                m[4 * i + i], m[4 * j + j], m[4 * i + j], m[4 * j + i] = first, second, 0.0, 0.0
        if done:
            break
    for i in range(4):
        m[32 + i] = m[4 * i + i]
    for i in range(3):
        for j in range(i + 1, 4):
            if m[32 + j] > m[32 + i]:
                for k in range(4, 9):
                    m[4 * k + i], m[4 * k + j] = m[4 * k + j], m[4 * k + i]
    w = x = y = z = 0.0
    for i in range(4):
        if m[32] - m[32 + i] <= 1e-14 * (m[32] - m[32 + 3]):
            part = m[16 + i]
            w, x = w + part * m[16 + i], x + part * m[20 + i]
            y, z = y + part * m[24 + i], z + part * m[28 + i]
    if w < 1e-6:
        w, x, y, z = m[16], m[20], m[24], m[28]
    largest = w
    for component in (x, y, z):
        if abs(component) > abs(largest):
            largest = component
    unit = math.copysign(1 / math.sqrt(w * w + x * x + y * y + z * z), largest)
    return w * unit, x * unit, y * unit, z * unit
