"""The compiled density of a mixture of turns, with the sums that refine it.

Samples go in batches, laid out so that each loop over a batch becomes vector instructions.
"""

import math
from typing import Any

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._compute import kernel
from mda_quat.rotation.turns import turn_length

BATCH = 128
_NEGLIGIBLE = -32.0  # a term this many e-folds below the largest is zero


def _stretch(x: Any) -> Any:
    half_angle = np.arccos((x + 1) / 2)
    return turn_length(2 * half_angle) / np.sin(half_angle)


#: ``|turn| / sin(θ/2)`` in falling powers of ``2 cos(θ/2) - 1``, good to 1e-12.
STRETCH = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(_stretch, 15))[
    ::-1
].copy()
_EXP = np.array([1 / math.factorial(power) for power in range(10, -1, -1)])


def sweep(
    poses: Floats,
    weights: Floats,
    products: Floats,
    means: Floats,
    whiteners: Floats,
    heights: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the log-density ``(n,)``, the shares ``(n, k)`` and the sums ``(k, d + 2, d + 1)``.

    A component has `products` ``(k, m, 4, 4)``, which take a quaternion to its deviation from each
    symmetry copy of the chart; `means` ``(k, d)``; lower triangular `whiteners` ``(k, d, d)``; and
    `heights`, the log-density of a copy at its mean. The sums are zero if `weights` is empty.
    """
    (k, d), m = means.shape, products.shape[1]
    log_density, shares = np.empty(len(poses)), np.zeros((len(poses), k))
    sums = np.zeros((k, d + 2, d + 1))
    inputs = (poses, weights, products, means, whiteners, heights)
    work = [np.zeros((rows, BATCH)) for rows in (7, 7, 3 * k * m, k * m, 3)]
    arguments: list[Any] = [np.require(array, float, ["C", "W"]) for array in inputs]
    _sweep(*arguments, *work, log_density, shares, sums)  # type: ignore[call-arg]
    sums[:, :-1] += np.tril(sums[:, :-1], -1).swapaxes(1, 2)
    return log_density, shares, sums


@kernel(fastmath={"contract", "reassoc", "nnan", "nsz"})
def _sweep(
    poses: Floats,
    weights: Floats,
    products: Floats,
    means: Floats,
    whiteners: Floats,
    heights: Floats,
    batch: Floats,
    x: Floats,
    turns: Floats,
    terms: Floats,
    scratch: Floats,
    log_density: Floats,
    shares: Floats,
    sums: Floats,
) -> None:
    d, m = means.shape[1], products.shape[1]
    qw, qx, qy, qz = batch[0], batch[1], batch[2], batch[3]
    top, total, weight = scratch[0], scratch[1], scratch[2]
    for start in range(0, poses.shape[0], BATCH):
        size = min(BATCH, poses.shape[0] - start)
        for t in range(size):
            for i in range(d + 1):
                batch[i, t] = poses[start + t, i]
            top[t], total[t] = -1e300, 0.0

        for term in range(terms.shape[0]):  # the log-density of each copy of each component
            k, g = term // m, term % m
            u, v, w, value = turns[3 * term], turns[3 * term + 1], turns[3 * term + 2], terms[term]
            for i in range(4):
                a, b = products[k, g, 0, i], products[k, g, 1, i]
                c, e = products[k, g, 2, i], products[k, g, 3, i]
                if i == 0:
                    for t in range(size):
                        cosine = a * qw[t] + b * qx[t] + c * qy[t] + e * qz[t]
                        s = 2 * abs(cosine) - 1
                        square, odd, even = s * s, 0.0, 0.0
                        for j in range(8):
                            odd = odd * square + STRETCH[2 * j]
                            even = even * square + STRETCH[2 * j + 1]
                        value[t] = math.copysign(odd * s + even, cosine)
                    continue
                turn, mu = turns[3 * term + i - 1], means[k, i - 1]
                for t in range(size):
                    turn[t] = value[t] * (a * qw[t] + b * qx[t] + c * qy[t] + e * qz[t]) - mu
            height = heights[k]
            for t in range(size):
                value[t] = height
            for i in range(d):
                a, b, c = whiteners[k, i, 0], whiteners[k, i, 1], whiteners[k, i, 2]
                if i < 3:
                    for t in range(size):
                        white = a * u[t] + b * v[t] + c * w[t]
                        value[t] -= 0.5 * white * white
                    continue
                e, f, h = whiteners[k, i, 3], whiteners[k, i, 4], whiteners[k, i, 5]
                mu, mv, mw = means[k, 3], means[k, 4], means[k, 5]
                for t in range(size):
                    white = a * u[t] + b * v[t] + c * w[t] + e * (batch[4, t] - mu)
                    white += f * (batch[5, t] - mv) + h * (batch[6, t] - mw)
                    value[t] -= 0.5 * white * white
            for t in range(size):
                top[t] = value[t] if value[t] > top[t] else top[t]

        for term in range(terms.shape[0]):
            value = terms[term]
            for t in range(size):  # exp, as the 128th power of a short series
                fall, power = value[t] - top[t], 0.0
                s = (fall if fall > _NEGLIGIBLE else _NEGLIGIBLE) * (1 / 128)
                for i in range(11):
                    power = power * s + _EXP[i]
                for _ in range(7):
                    power *= power
                value[t] = power if fall > _NEGLIGIBLE else 0.0
                total[t] += value[t]
        for t in range(size):
            log_density[start + t] = top[t] + math.log(total[t])
            total[t] = 1 / total[t]
            weight[t] = weights[start + t] if weights.shape[0] else 0.0

        for term in range(terms.shape[0]):
            k, value, seen = term // m, terms[term], 0.0
            for t in range(size):
                value[t] *= total[t]
                seen += value[t]
            if seen == 0:
                continue
            for t in range(size):
                shares[start + t, k] += value[t]
            if not weights.shape[0]:
                continue
            squares = 0.0
            for t in range(size):
                value[t] *= weight[t]
                squares += value[t] * weight[t]
                x[d, t] = 1.0
            sums[k, d + 1, 0] += squares
            for i in range(d):
                source, shift = (turns[3 * term + i], 0.0) if i < 3 else (batch[i + 1], means[k, i])
                for t in range(size):
                    x[i, t] = source[t] - shift
            for i in range(d + 1):
                for j in range(i + 1):
                    moment = 0.0
                    for t in range(size):
                        moment += value[t] * x[i, t] * x[j, t]
                    sums[k, i, j] += moment
