"""The compiled solver of the 4×4 eigenproblem of the best fit (Karney, section IV).

Let x be the centred reference and y the centred frame, and let ``<...>`` be the weighted mean over
the atoms. Karney's matrix is ``B = (<x²> + <y²>) I - 2 K``, where the *key matrix* K is linear in
the covariance ``S = <x yᵀ>``. The best rotation is the eigenvector of K's largest eigenvalue.

LAPACK would take many times as long as the pass over the atoms that gives S. This solver uses
closed forms where they are exact to round-off, and Jacobi's method where eigenvalues are close.
It reads and writes the work array that `lanes` describes.
"""

import math

from mda_quat._arrays import Floats
from mda_quat._compute import kernel
from mda_quat.fitting.lanes import (
    COVARIANCE,
    EIGENVALUE_GAPS,
    FIXED_ORDER,
    INLINE,
    INNER,
    JACOBI_SCRATCH,
    LANES,
    LINEAR_TERM,
    NEWTON_SLOPE,
    NEWTON_STEP,
    QUATERNION,
    SCALE,
    SQUARED_MINORS,
    SQUARED_NORM,
    TOP_EIGENVALUE,
    Quaternion,
    read_four_rows,
)

# A 3×3 matrix is held row by row.
Matrix = tuple[float, float, float, float, float, float, float, float, float]
# A symmetric 4×4 matrix is held as its upper triangle, row by row from the diagonal.
Triangle = tuple[float, float, float, float, float, float, float, float, float, float]

# Newton's method takes at most this many steps. A lane that needs more goes to Jacobi's method.
_MAX_NEWTON_STEPS = 40
# Newton's method has converged when its step is below this fraction of the eigenvalue.
_NEWTON_TOLERANCE = 1e-10
# The slope of the characteristic polynomial at its top root is the product of the gaps to the other
# roots, and the error of the closed-form eigenvector is about eps / slope². So the closed form is
# used only if slope² exceeds this multiple of the cube of the squared norm of S.
_MIN_SQUARED_SLOPE = 0.004
# Two roots of a cubic meet where |cos 3φ| is 1. Its closed form is used only below this value.
_MAX_COS_3PHI = 0.9999
# All three roots meet where their spread is 0. The closed form is used only above this value.
_MIN_ROOT_SPREAD = 1e-6

# Jacobi's method makes at most this many sweeps over the off-diagonal elements.
_MAX_JACOBI_SWEEPS = 30
# An off-diagonal element counts as zero below this fraction of its two diagonal elements.
_JACOBI_RELATIVE_TOLERANCE = 1e-18
# It also counts as zero below this value, which matters where the diagonal is zero too.
_JACOBI_ABSOLUTE_TOLERANCE = 1e-100
# Eigenvalues count as equal if they differ by no more than this fraction of the range of all four.
_DEGENERACY_TOLERANCE = 1e-14
# If the identity's projection on the best eigenvectors has a smaller squared length than this, all
# of them are rotations by about 180°, and the first is taken.
_MIN_IDENTITY_OVERLAP = 1e-6
# The scratch space of Jacobi's method has nine rows of four numbers. The matrix fills the first
# four rows. The next four start at this offset, and hold the eigenvectors as columns.
_VECTORS = 16
# The last row starts at this offset, and holds the eigenvalues.
_VALUES = 32


@kernel(**FIXED_ORDER, **INNER)
def solve_lanes(work: Floats, n_filled: int) -> None:
    """Solve the eigenproblems in the first `n_filled` lanes of the work array.

    This reads the rows `COVARIANCE` and `SCALE`, and writes `QUATERNION`, `TOP_EIGENVALUE` and
    `EIGENVALUE_GAPS`. No lane's result depends on the other lanes, so a fit does not depend on how
    the frames are divided into blocks or among threads.
    """
    # Step 1: find the coefficients of K's characteristic polynomial from the invariants of S.
    for lane in range(LANES):
        xx, xy, xz, yx, yy, yz, zx, zy, zz = _read_covariance(work, lane)
        # These are the cofactors of S, row by row.
        a = yy * zz - yz * zy
        b = yz * zx - yx * zz
        c = yx * zy - yy * zx
        d = xz * zy - xy * zz
        e = xx * zz - xz * zx
        f = xy * zx - xx * zy
        g = xy * yz - xz * yy
        h = xz * yx - xx * yz
        i = xx * yy - xy * yx
        work[SQUARED_MINORS + lane] = (
            a * a + b * b + c * c + d * d + e * e + f * f + g * g + h * h + i * i
        )
        work[SQUARED_NORM + lane] = (
            xx * xx + xy * xy + xz * xz + yx * yx + yy * yy + yz * yz + zx * zx + zy * zy + zz * zz
        )
        work[LINEAR_TERM + lane] = 8 * (xx * a + xy * b + xz * c)
        work[TOP_EIGENVALUE + lane] = 1.0
        work[NEWTON_STEP + lane] = 1.0

    # Step 2: descend by Newton's method from 1, which no eigenvalue exceeds, to the largest root.
    # Every lane does the same operations, even after it has converged, so that the loop vectorises.
    for _ in range(_MAX_NEWTON_STEPS):
        n_active = 0
        for lane in range(LANES):
            top = work[TOP_EIGENVALUE + lane]
            linear = work[LINEAR_TERM + lane]
            last_step = work[NEWTON_STEP + lane]
            shifted = top * top - work[SQUARED_NORM + lane]
            slope = 4 * top * shifted - linear
            step = (shifted * shifted - linear * top - 4 * work[SQUARED_MINORS + lane]) / slope
            is_active = last_step > _NEWTON_TOLERANCE * top
            work[TOP_EIGENVALUE + lane] = top - step if is_active else top
            work[NEWTON_STEP + lane] = step if is_active else last_step
            work[NEWTON_SLOPE + lane] = slope
            n_active += is_active
        if n_active == 0:
            break

    # Step 3: find the eigenvector and the other eigenvalues in closed form. A lane for which that
    # is not accurate is marked by a NaN eigenvalue.
    for lane in range(LANES):
        covariance = _read_covariance(work, lane)
        top = work[TOP_EIGENVALUE + lane]
        squared_norm = work[SQUARED_NORM + lane]
        xx, xy, xz, yx, yy, yz, zx, zy, zz = covariance
        q = _eigenvector(_key_matrix(covariance), top)
        # With R the best rotation, T = S R is symmetric. Its trace is K's largest eigenvalue, and
        # each of its eigenvalues t gives one of K's others as 2 t - trace.
        r = rotation_matrix(q)
        t00 = xx * r[0] + xy * r[3] + xz * r[6]
        t11 = yx * r[1] + yy * r[4] + yz * r[7]
        t22 = zx * r[2] + zy * r[5] + zz * r[8]
        t01 = (xx * r[1] + xy * r[4] + xz * r[7] + yx * r[0] + yy * r[3] + yz * r[6]) / 2
        t02 = (xx * r[2] + xy * r[5] + xz * r[8] + zx * r[0] + zy * r[3] + zz * r[6]) / 2
        t12 = (yx * r[2] + yy * r[5] + yz * r[8] + zx * r[1] + zy * r[4] + zz * r[7]) / 2
        trace = t00 + t11 + t22
        mean = trace * (1 / 3)
        scale = work[SCALE + lane]
        slope = work[NEWTON_SLOPE + lane]
        are_apart, roots = _traceless_eigenvalues(t00 - mean, t11 - mean, t22 - mean, t01, t02, t12)
        is_steep = (
            slope * abs(slope) > _MIN_SQUARED_SLOPE * squared_norm * squared_norm * squared_norm
        )
        # Unlike "and", the operator & makes no branch that would keep the loop from vectorising.
        is_accurate = are_apart & is_steep & (work[NEWTON_STEP + lane] <= _NEWTON_TOLERANCE * top)
        work[TOP_EIGENVALUE + lane] = trace * scale if is_accurate else math.nan
        work[QUATERNION + lane] = q[0]
        work[QUATERNION + LANES + lane] = q[1]
        work[QUATERNION + 2 * LANES + lane] = q[2]
        work[QUATERNION + 3 * LANES + lane] = q[3]
        work[EIGENVALUE_GAPS + lane] = 2 * scale * (2 * mean - roots[0])
        work[EIGENVALUE_GAPS + LANES + lane] = 2 * scale * (2 * mean - roots[1])
        work[EIGENVALUE_GAPS + 2 * LANES + lane] = 2 * scale * (2 * mean - roots[2])

    # Step 4: solve the marked lanes one at a time by Jacobi's method. If the coordinates were not
    # finite, neither is the scale, and all results are NaN.
    for lane in range(n_filled):
        if math.isnan(work[TOP_EIGENVALUE + lane]):
            scale = work[SCALE + lane] if work[SCALE + lane] < math.inf else math.nan
            q = _jacobi(_key_matrix(_read_covariance(work, lane)), work[JACOBI_SCRATCH:])
            values = work[JACOBI_SCRATCH + _VALUES :]
            work[TOP_EIGENVALUE + lane] = scale * values[0]
            for j in range(4):
                work[QUATERNION + j * LANES + lane] = math.nan if math.isnan(scale) else q[j]
            for j in range(3):
                work[EIGENVALUE_GAPS + j * LANES + lane] = scale * (values[0] - values[j + 1])


@kernel(**FIXED_ORDER, **INLINE)
def rotation_matrix(q: Quaternion) -> Matrix:
    """Return the rotation matrix of a unit quaternion."""
    w, x, y, z = q
    return (
        1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y),
        2 * (x * y + w * z), 1 - 2 * (z * z + x * x), 2 * (y * z - w * x),
        2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y),
    )  # fmt: skip


@kernel(**FIXED_ORDER, **INLINE)
def _read_covariance(work: Floats, lane: int) -> Matrix:
    """Return the scaled covariance S of one lane."""
    xx, xy, xz, yx = read_four_rows(work, COVARIANCE + lane)
    yy, yz, zx, zy = read_four_rows(work, COVARIANCE + 4 * LANES + lane)
    zz = work[COVARIANCE + 8 * LANES + lane]
    return xx, xy, xz, yx, yy, yz, zx, zy, zz


@kernel(**FIXED_ORDER, **INLINE)
def _key_matrix(covariance: Matrix) -> Triangle:
    """Return the key matrix K of a covariance S."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = covariance
    return (
        xx + yy + zz, yz - zy, zx - xz, xy - yx,
        xx - yy - zz, xy + yx, zx + xz,
        yy - xx - zz, yz + zy,
        zz - xx - yy,
    )  # fmt: skip


@kernel(**FIXED_ORDER, **INLINE)
def _eigenvector(key: Triangle, eigenvalue: float) -> Quaternion:
    """Return K's unit eigenvector for its largest eigenvalue, which must not be degenerate.

    Every column of the adjugate of ``eigenvalue I - K`` is a multiple of the eigenvector. The
    largest column is taken, because it has the least round-off.
    """
    # The matrix eigenvalue I - K is   a b c d
    #                                  b e f g
    #                                  c f h i
    #                                  d g i j
    a = eigenvalue - key[0]
    b = -key[1]
    c = -key[2]
    d = -key[3]
    e = eigenvalue - key[4]
    f = -key[5]
    g = -key[6]
    h = eigenvalue - key[7]
    i = -key[8]
    j = eigenvalue - key[9]
    # These are its 2×2 minors, each named after its first product.
    hj = h * j - i * i
    fj = f * j - g * i
    fi = f * i - g * h
    cj = c * j - d * i
    ci = c * i - d * h
    cg = c * g - d * f
    ae = a * e - b * b
    af = a * f - b * c
    ag = a * g - b * d
    bf = b * f - c * e
    bg = b * g - d * e
    # These are the elements of the adjugate, which is symmetric.
    m00 = e * hj - f * fj + g * fi
    m11 = a * hj - c * cj + d * ci
    m22 = d * bg - g * ag + j * ae
    m33 = c * bf - f * af + h * ae
    m01 = c * fj - b * hj - d * fi
    m02 = b * fj - e * cj + g * cg
    m03 = e * ci - b * fi - f * cg
    m12 = b * cj - a * fj - d * cg
    m13 = a * fi - b * ci + c * cg
    m23 = g * af - d * bf - i * ae
    # The largest column is the one with the largest diagonal element.
    largest = m00
    w, x, y, z = m00, m01, m02, m03
    if m11 > largest:
        largest = m11
        w, x, y, z = m01, m11, m12, m13
    if m22 > largest:
        largest = m22
        w, x, y, z = m02, m12, m22, m23
    if m33 > largest:
        w, x, y, z = m03, m13, m23, m33
    factor = 1 / math.sqrt(w * w + x * x + y * y + z * z)
    return w * factor, x * factor, y * factor, z * factor


@kernel(**FIXED_ORDER, **INLINE)
def _traceless_eigenvalues(
    a: float, b: float, c: float, ab: float, ac: float, bc: float
) -> tuple[bool, tuple[float, float, float]]:
    """Solve a traceless symmetric 3×3 matrix by the trigonometric formula for a cubic.

    `a`, `b` and `c` are the diagonal, and the other arguments are the elements between them.
    Return whether the eigenvalues are far enough apart to be accurate, and the eigenvalues in
    descending order.
    """
    squared_spread = (a * a + b * b + c * c + 2 * (ab * ab + ac * ac + bc * bc)) * (1 / 6)
    spread = math.sqrt(squared_spread)
    determinant = a * (b * c - bc * bc) - ab * (ab * c - bc * ac) + ac * (ab * bc - b * ac)
    cos_3phi = abs(determinant) / (2 * squared_spread * spread)
    # Solve 4 cos³φ - 3 cos φ = cos 3φ by a quadratic first guess and three Newton steps.
    cosine = 0.866025 + cos_3phi * (0.160697 - 0.026722 * cos_3phi)
    cosine = (8 * cosine * cosine * cosine + cos_3phi) / (12 * cosine * cosine - 3)
    cosine = (8 * cosine * cosine * cosine + cos_3phi) / (12 * cosine * cosine - 3)
    cosine = (8 * cosine * cosine * cosine + cos_3phi) / (12 * cosine * cosine - 3)
    # With a positive determinant the eigenvalues are 2 u and -u ± v. Otherwise their signs change.
    u = spread * cosine
    v = spread * math.sqrt(3 - 3 * cosine * cosine)
    if determinant > 0:
        highest = 2 * u
        lowest = -v - u
    else:
        highest = u + v
        lowest = -2 * u
    are_apart = (cos_3phi < _MAX_COS_3PHI) & (spread > _MIN_ROOT_SPREAD)
    return are_apart, (highest, -highest - lowest, lowest)


@kernel(**FIXED_ORDER, **INNER)
def _jacobi(key: Triangle, m: Floats) -> Quaternion:
    """Diagonalise K by Jacobi's method, and return the eigenvector of its largest eigenvalue.

    Of equally good eigenvectors, the one nearest to the identity is returned, with its largest
    component positive. `m` is the scratch space. The eigenvalues are left in it from `_VALUES` on,
    in descending order.
    """
    # Unpack the triangle into a full matrix, and start the eigenvectors as the identity matrix.
    for i in range(4):
        for j in range(i, 4):
            m[4 * i + j] = m[4 * j + i] = key[i * (7 - i) // 2 + j]
            m[_VECTORS + 4 * i + j] = m[_VECTORS + 4 * j + i] = 1.0 if i == j else 0.0

    # Remove each off-diagonal element by a plane rotation, until all of them are negligible.
    for _ in range(_MAX_JACOBI_SWEEPS):
        is_diagonal = True
        for i in range(3):
            for j in range(i + 1, 4):
                off_diagonal = m[4 * i + j]
                negligible = (
                    _JACOBI_RELATIVE_TOLERANCE * (abs(m[4 * i + i]) + abs(m[4 * j + j]))
                    + _JACOBI_ABSOLUTE_TOLERANCE
                )
                if not abs(off_diagonal) > negligible:  # A NaN is skipped too.
                    continue
                is_diagonal = False
                half_difference = (m[4 * j + j] - m[4 * i + i]) / 2
                radius = math.sqrt(half_difference * half_difference + off_diagonal * off_diagonal)
                tangent = off_diagonal / (half_difference + math.copysign(radius, half_difference))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                new_ii = m[4 * i + i] - tangent * off_diagonal
                new_jj = m[4 * j + j] + tangent * off_diagonal
                # Rotate columns i and j of the matrix and of the eigenvectors below it.
                for row in range(8):
                    old_i = m[4 * row + i]
                    old_j = m[4 * row + j]
                    m[4 * row + i] = cosine * old_i - sine * old_j
                    m[4 * row + j] = sine * old_i + cosine * old_j
                # The matrix stays symmetric, so rows i and j are copies of those columns.
                for k in range(4):
                    m[4 * i + k], m[4 * j + k] = m[4 * k + i], m[4 * k + j]
                m[4 * i + i] = new_ii
                m[4 * j + j] = new_jj
                m[4 * i + j] = 0.0
                m[4 * j + i] = 0.0
        if is_diagonal:
            break

    # Sort the eigenvalues in descending order, and the eigenvectors with them (rows 4 to 8).
    for i in range(4):
        m[_VALUES + i] = m[4 * i + i]
    for i in range(3):
        for j in range(i + 1, 4):
            if m[_VALUES + j] > m[_VALUES + i]:
                for row in range(4, 9):
                    m[4 * row + i], m[4 * row + j] = m[4 * row + j], m[4 * row + i]

    # Project the identity, (1, 0, 0, 0), on the eigenvectors that share the largest eigenvalue.
    w = x = y = z = 0.0
    for i in range(4):
        if m[_VALUES] - m[_VALUES + i] <= _DEGENERACY_TOLERANCE * (m[_VALUES] - m[_VALUES + 3]):
            overlap = m[_VECTORS + i]
            w += overlap * m[_VECTORS + i]
            x += overlap * m[_VECTORS + 4 + i]
            y += overlap * m[_VECTORS + 8 + i]
            z += overlap * m[_VECTORS + 12 + i]
    if w < _MIN_IDENTITY_OVERLAP:
        w, x, y, z = m[_VECTORS], m[_VECTORS + 4], m[_VECTORS + 8], m[_VECTORS + 12]

    largest = w
    for component in (x, y, z):
        if abs(component) > abs(largest):
            largest = component
    factor = math.copysign(1 / math.sqrt(w * w + x * x + y * y + z * z), largest)
    return w * factor, x * factor, y * factor, z * factor
