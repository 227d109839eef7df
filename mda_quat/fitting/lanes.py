"""The work array and the compiler options that the kernels of the fit share.

Eigenproblems are solved `LANES` at a time, in the processor's vector registers. Each problem has
one *lane*. Each quantity is a *row* of `LANES` numbers in one flat array, which the kernels call
`work`. The constants below are the offsets of those rows, so ``work[SCALE + lane]`` is the scale of
one problem. A quantity with several components has consecutive rows.

The matrices S and K are defined in `eigensolver`.
"""

from typing import Any

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._compute import kernel

Quaternion = tuple[float, float, float, float]

# All kernels of the fit run without numba's runtime ("_nrt"). They then cannot allocate, and
# threads do not contend for reference counts.
# With these options the compiler may fuse a multiplication and an addition, but reorders nothing.
FIXED_ORDER: dict[str, Any] = {"_nrt": False, "fastmath": {"contract"}}
# With these it may also reorder sums, which it must do to vectorise a loop over atoms.
ANY_ORDER: dict[str, Any] = {"_nrt": False, "fastmath": {"contract", "reassoc"}}
# With these it does neither, whatever the options of the calling kernel are.
STRICT: dict[str, Any] = {"_nrt": False, "fastmath": False}
# These are added for a kernel that only other kernels call.
INNER: dict[str, Any] = {"no_cpython_wrapper": True}
# These are added for such a kernel if it must also be inlined into its caller.
INLINE: dict[str, Any] = {**INNER, "forceinline": True}

# This many eigenproblems are solved together.
LANES = 32

# The input of the solver is S divided by the scale, in nine rows: xx, xy, xz, yx, ..., zz.
COVARIANCE = 0 * LANES
# The scale is sqrt(<x²> <y²>), in Å². No eigenvalue of K exceeds it.
SCALE = 9 * LANES
# This is <y²>, the mean squared distance of the frame's atoms from their centre, in Å².
SPREAD = 10 * LANES

# K's characteristic polynomial is (λ² - a)² - b λ - 4 c. This is a, the sum of the squares of S.
SQUARED_NORM = 11 * LANES
# This is c, the sum of the squares of the 2×2 minors of S.
SQUARED_MINORS = 12 * LANES
# This is b, eight times the determinant of S.
LINEAR_TERM = 13 * LANES
# This is the largest eigenvalue of K: scaled while it is sought, and in Å² when the solver returns.
TOP_EIGENVALUE = 14 * LANES
# This is the slope of the polynomial at the current estimate of that eigenvalue.
NEWTON_SLOPE = 15 * LANES
# This is the last step that Newton's method took.
NEWTON_STEP = 16 * LANES

# The eigenvector of the largest eigenvalue is the best rotation, in four rows: w, x, y, z.
QUATERNION = 17 * LANES
# Three rows hold how far the other eigenvalues lie below the largest, in Å², nearest first.
EIGENVALUE_GAPS = 21 * LANES

# In the test for flips, four rows hold the rotation that a rigid body would have made.
EXPECTED_STEP = 24 * LANES
# This is the index of the frame that a lane belongs to.
FRAME_INDEX = 28 * LANES
# This is the index of the body that a lane belongs to.
BODY_INDEX = 29 * LANES

# The rest of the array is not divided into lanes. Jacobi's method has 40 numbers from here on.
JACOBI_SCRATCH = 30 * LANES
# The sums over a body are taken in chunks of at most this many atoms.
ATOMS_PER_CHUNK = 360
# From here on lie the weighted x, then y, then z coordinates of one chunk of atoms.
WEIGHTED_POSITIONS = JACOBI_SCRATCH + 40
# This is the length of the whole array.
WORK_SIZE = WEIGHTED_POSITIONS + 3 * ATOMS_PER_CHUNK


def new_work_array() -> Floats:
    """Return a work array for one call of a kernel."""
    return np.zeros(WORK_SIZE)


@kernel(**FIXED_ORDER, **INLINE)
def read_four_rows(work: Floats, at: int) -> Quaternion:
    """Return one lane of four consecutive rows. `at` is the first row's offset plus the lane."""
    return work[at], work[at + LANES], work[at + 2 * LANES], work[at + 3 * LANES]
