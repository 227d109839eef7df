"""The compiled density of a mixture of turn vectors, with the sums that an EM step needs.

The samples are taken in batches, which are laid out so that each loop over a batch compiles to
vector instructions. A *term* of the density is one symmetry copy of one component.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._compute import kernel
from mda_quat.rotation.turns import turn_length

# A batch holds this many samples.
_BATCH_SIZE = 128

# A term counts as zero if its logarithm, relative to the largest term, is below this.
_NEGLIGIBLE_LOG_RATIO = -32.0


def _turn_scale(x: Any) -> Any:
    """Return ``|turn| / sin(θ/2)`` at ``x = 2 cos(θ/2) - 1``."""
    half_angle = np.arccos((x + 1) / 2)
    return turn_length(2 * half_angle) / np.sin(half_angle)


def _fit_turn_scale_polynomial() -> Floats:
    """Return the 16 coefficients of a polynomial for `_turn_scale`, the highest power first."""
    chebyshev_series = np.polynomial.chebyshev.chebinterpolate(_turn_scale, 15)
    coefficients = np.polynomial.chebyshev.cheb2poly(chebyshev_series)
    return np.array(coefficients[::-1], dtype=np.float64)


# This polynomial in 2 cos(θ/2) - 1 gives the factor that takes the vector part of a quaternion to
# its turn vector. It is good to 1e-12.
TURN_SCALE_POLYNOMIAL = _fit_turn_scale_polynomial()

# These are the first 11 coefficients of the Taylor series of exp, the highest power first.
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(10, -1, -1)])


class DensityTables(NamedTuple):
    """The k components of a mixture in d dimensions, in the form that the kernel needs."""

    #: Shape (k, m, 4, 4): matrices that take a quaternion to its deviation from each of the m
    #: symmetry copies of a component's chart.
    deviation_matrices: Floats
    #: Shape (k, d).
    means: Floats
    #: Shape (k, d, d): the inverses of the covariances' Cholesky factors, lower triangular.
    whitening_matrices: Floats
    #: Shape (k,): the log-density of one symmetry copy at its mean.
    log_heights: Floats


class Expectation(NamedTuple):
    """The result of the expectation step for n samples."""

    #: Shape (n,).
    log_density: Floats
    #: Shape (n, k): the probability that each sample belongs to each component.
    responsibilities: Floats
    #: Shape (k, d + 2, d + 1). Let ``x = (coordinates - mean, 1)``, let ``w`` be the weight and
    #: ``r`` the responsibility. The first d + 1 rows are the sum of ``w r x xᵀ``, and the last row
    #: starts with the sum of ``w² r``.
    sums: Floats


def expectation_step(poses: Floats, weights: Floats, tables: DensityTables) -> Expectation:
    """Evaluate a mixture at `poses` ``(n, d + 1)``. The sums are zero if `weights` is empty."""
    n_components, d = tables.means.shape
    n_terms = n_components * tables.deviation_matrices.shape[1]
    log_density = np.empty(len(poses))
    responsibilities = np.zeros((len(poses), n_components))
    sums = np.zeros((n_components, d + 2, d + 1))
    _evaluate_batches(
        _as_kernel_input(poses),
        _as_kernel_input(weights),
        _as_kernel_input(tables.deviation_matrices),
        _as_kernel_input(tables.means),
        _as_kernel_input(tables.whitening_matrices),
        _as_kernel_input(tables.log_heights),
        np.zeros((7, _BATCH_SIZE)),
        np.zeros((7, _BATCH_SIZE)),
        np.zeros((3 * n_terms, _BATCH_SIZE)),
        np.zeros((n_terms, _BATCH_SIZE)),
        np.zeros((3, _BATCH_SIZE)),
        log_density,
        responsibilities,
        sums,
    )
    # The kernel fills only the lower triangle of each symmetric matrix.
    sums[:, :-1] += np.tril(sums[:, :-1], -1).swapaxes(1, 2)
    return Expectation(log_density, responsibilities, sums)


def _as_kernel_input(array: Floats) -> Floats:
    """Return a contiguous, writeable float64 array, so that the kernel is compiled only once."""
    return np.require(array, float, ["C", "W"])


@kernel(fastmath={"contract", "reassoc", "nnan", "nsz"})
def _evaluate_batches(
    poses: Floats,
    weights: Floats,
    deviation_matrices: Floats,
    means: Floats,
    whitening_matrices: Floats,
    log_heights: Floats,
    batch: Floats,
    x: Floats,
    turns: Floats,
    terms: Floats,
    scratch: Floats,
    log_density: Floats,
    responsibilities: Floats,
    sums: Floats,
) -> None:
    """Fill `log_density`, `responsibilities` and the lower triangles of `sums`.

    The five arguments from `batch` to `scratch` are buffers with a column for each sample of a
    batch. `batch` takes the poses, `x` the vector of `Expectation.sums`, `turns` three rows for
    each term, and `terms` the value of each term.
    """
    d = means.shape[1]
    n_copies = deviation_matrices.shape[1]
    qw = batch[0]
    qx = batch[1]
    qy = batch[2]
    qz = batch[3]
    largest = scratch[0]
    total = scratch[1]
    weight = scratch[2]
    for start in range(0, poses.shape[0], _BATCH_SIZE):
        size = min(_BATCH_SIZE, poses.shape[0] - start)
        for t in range(size):
            for i in range(d + 1):
                batch[i, t] = poses[start + t, i]
            largest[t] = -1e300
            total[t] = 0.0

        # Step 1 finds the logarithm of each term, and the largest of these for each sample.
        for term in range(terms.shape[0]):
            k = term // n_copies
            copy = term % n_copies
            turn_x = turns[3 * term]
            turn_y = turns[3 * term + 1]
            turn_z = turns[3 * term + 2]
            value = terms[term]
            # Component 0 of the deviation from the chart gives the scale of the turn, which is
            # kept in `value` for now. Components 1 to 3 then give the turn minus its mean.
            for i in range(4):
                c0 = deviation_matrices[k, copy, 0, i]
                c1 = deviation_matrices[k, copy, 1, i]
                c2 = deviation_matrices[k, copy, 2, i]
                c3 = deviation_matrices[k, copy, 3, i]
                if i == 0:
                    for t in range(size):
                        cosine = c0 * qw[t] + c1 * qx[t] + c2 * qy[t] + c3 * qz[t]
                        s = 2 * abs(cosine) - 1
                        square = s * s
                        # The odd and the even powers of the polynomial are summed separately.
                        odd = 0.0
                        even = 0.0
                        for j in range(8):
                            odd = odd * square + TURN_SCALE_POLYNOMIAL[2 * j]
                            even = even * square + TURN_SCALE_POLYNOMIAL[2 * j + 1]
                        value[t] = math.copysign(odd * s + even, cosine)
                    continue
                turn = turns[3 * term + i - 1]
                mean = means[k, i - 1]
                for t in range(size):
                    turn[t] = value[t] * (c0 * qw[t] + c1 * qx[t] + c2 * qy[t] + c3 * qz[t]) - mean
            log_height = log_heights[k]
            for t in range(size):
                value[t] = log_height
            # Each row of the whitening matrix gives one standard normal coordinate z.
            for i in range(d):
                c0 = whitening_matrices[k, i, 0]
                c1 = whitening_matrices[k, i, 1]
                c2 = whitening_matrices[k, i, 2]
                if i < 3:
                    for t in range(size):
                        z = c0 * turn_x[t] + c1 * turn_y[t] + c2 * turn_z[t]
                        value[t] -= 0.5 * z * z
                    continue
                c3 = whitening_matrices[k, i, 3]
                c4 = whitening_matrices[k, i, 4]
                c5 = whitening_matrices[k, i, 5]
                mean_x = means[k, 3]
                mean_y = means[k, 4]
                mean_z = means[k, 5]
                for t in range(size):
                    z = (
                        c0 * turn_x[t]
                        + c1 * turn_y[t]
                        + c2 * turn_z[t]
                        + c3 * (batch[4, t] - mean_x)
                    )
                    z += c4 * (batch[5, t] - mean_y) + c5 * (batch[6, t] - mean_z)
                    value[t] -= 0.5 * z * z
            for t in range(size):
                largest[t] = value[t] if value[t] > largest[t] else largest[t]

        # Step 2 takes the exponential of each term relative to the largest, and sums the terms.
        # The exponential is the 128th power of a short series, which can be vectorised.
        for term in range(terms.shape[0]):
            value = terms[term]
            for t in range(size):
                log_ratio = value[t] - largest[t]
                power = 0.0
                clipped = log_ratio if log_ratio > _NEGLIGIBLE_LOG_RATIO else _NEGLIGIBLE_LOG_RATIO
                s = clipped * (1 / 128)
                for i in range(11):
                    power = power * s + _EXP_SERIES[i]
                for _ in range(7):
                    power *= power
                value[t] = power if log_ratio > _NEGLIGIBLE_LOG_RATIO else 0.0
                total[t] += value[t]
        for t in range(size):
            log_density[start + t] = largest[t] + math.log(total[t])
            # From here on, `total` holds the inverse of the sum.
            total[t] = 1 / total[t]
            weight[t] = weights[start + t] if weights.shape[0] else 0.0

        # Step 3 turns each term into a responsibility, and adds the term's moments to the sums.
        for term in range(terms.shape[0]):
            k = term // n_copies
            value = terms[term]
            batch_responsibility = 0.0
            for t in range(size):
                value[t] *= total[t]
                batch_responsibility += value[t]
            if batch_responsibility == 0:
                continue
            for t in range(size):
                responsibilities[start + t, k] += value[t]
            if not weights.shape[0]:
                continue
            squared_weights = 0.0
            for t in range(size):
                value[t] *= weight[t]
                squared_weights += value[t] * weight[t]
                x[d, t] = 1.0
            sums[k, d + 1, 0] += squared_weights
            for i in range(d):
                if i < 3:
                    # The mean has already been subtracted from the turns.
                    source = turns[3 * term + i]
                    shift = 0.0
                else:
                    source = batch[i + 1]
                    shift = means[k, i]
                for t in range(size):
                    x[i, t] = source[t] - shift
            for i in range(d + 1):
                for j in range(i + 1):
                    moment = 0.0
                    for t in range(size):
                        moment += value[t] * x[i, t] * x[j, t]
                    sums[k, i, j] += moment
