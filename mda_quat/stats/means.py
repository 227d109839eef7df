"""The mean orientation and the mean configuration (Karney, section VI)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, as_array, as_unit, as_weights
from mda_quat._compute import kernel
from mda_quat._disk import let_go
from mda_quat._progress import steps
from mda_quat.rotation.algebra import canonical, conjugate, multiply, rotate
from mda_quat.rotation.symmetry import IDENTITY, as_group
from mda_quat.stats.directions import CLEAR_LEAD, NOISE_MARGIN
from mda_quat.stats.time_series import spread_points, thin

_BLOCK = 200_000  # samples in a temporary array
_STARTS = 8  # with symmetry, L has local minima


class MeanOrientation(NamedTuple):
    """What `mean_orientation` returns; ``...`` are the axes of the bodies, if any."""

    #: Shape (..., 4): the mean, with its largest component positive. NaN if there is no sample.
    quaternion: Floats
    #: Shape (...): Karney's L, the mean of ``sin²(θ/2)`` about it, from 0 to 3/4.
    variance: Floats
    #: Shape (...): true where a distant orientation would serve as well, within sampling noise.
    ambiguous: Bools


class MeanConfiguration(NamedTuple):
    """What `mean_configuration` returns; ``...`` are the axes of the bodies, if any."""

    #: Shape (..., 4): as in `MeanOrientation`.
    quaternion: Floats
    #: Shape (..., 3): the displacement that follows the mean rotation.
    translation: Floats
    #: Shape (...): as in `MeanOrientation`.
    variance: Floats
    #: Shape (...): as in `MeanOrientation`.
    ambiguous: Bools


def mean_orientation(
    quaternions: ArrayLike, weights: ArrayLike | None = None, *, symmetry: ArrayLike | None = None
) -> MeanOrientation:
    """Return the orientation about which the samples have the least moment of inertia.

    It depends neither on the signs of the quaternions nor on their order.

    Parameters
    ----------
    quaternions : array_like, shape (n_samples, ..., 4)
        Samples along the first axis; further axes are separate bodies. NaN samples are left out.
    weights : array_like, shape (n_samples,), optional
    symmetry : array_like, shape (m, 4) or (..., m, 4), optional
        The proper rotations of the body, or of each, in the reference's axes. Each sample then
        counts as its copy nearest to the mean, and the mean is its copy nearest to the identity.

    Returns
    -------
    MeanOrientation
        ``quaternion``, ``variance`` and ``ambiguous``. The mean is ambiguous for uniform
        orientations, a free spin, or two equal states 180° apart.

    Examples
    --------
    >>> mean = mean_orientation([[1, 0, 0, 0], [0, 0, 0, -1], [-1, 0, 0, 0]])
    >>> mean.quaternion, float(mean.variance.round(3))
    (array([1., 0., 0., 0.]), 0.333)
    """
    q = as_array(quaternions, "quaternions", (..., "n_samples", 4))
    if not len(q):
        raise ValueError("quaternions must hold at least one sample, got none.")
    w = as_weights(weights, len(q))
    shape = q.shape[1:-1]
    q = q.reshape(len(q), -1, 4)
    groups = _groups(symmetry, shape)
    n_bodies = q.shape[1]
    mean, variance = np.empty((n_bodies, 4)), np.empty(n_bodies)
    ambiguous = np.empty(n_bodies, bool)
    step = max(1, min(_BLOCK // len(q), _BLOCK // (_STARTS * groups.shape[1])))
    for start in steps(range(0, n_bodies, step), "means"):
        part = slice(start, start + step)
        samples = _Samples(q[:, part], w)
        let_go(q)
        mean[part], variance[part], ambiguous[part] = _means(samples, groups[part], n_bodies)
    return MeanOrientation(
        mean.reshape(*shape, 4), variance.reshape(shape)[()], ambiguous.reshape(shape)[()]
    )


def mean_configuration(
    quaternions: ArrayLike,
    translations: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    point: ArrayLike = (0, 0, 0),
    symmetry: ArrayLike | None = None,
) -> MeanConfiguration:
    """Return the mean of the rigid motions ``x -> R(q) x + d`` (Karney, eq. 22).

    Parameters
    ----------
    quaternions : array_like, shape (n_samples, ..., 4)
    translations : array_like, shape (n_samples, ..., 3)
        The displacements ``d``. A sample with NaN here or in `quaternions` is left out.
    weights : array_like, shape (n_samples,), optional
    point : array_like, shape (..., 3), optional
        The point of the reference that the mean configuration puts at its mean position;
        usually the centre. With `symmetry` it must be one that the rotations leave in place.
    symmetry : array_like, shape (m, 4) or (..., m, 4), optional
        See `mean_orientation`.

    Returns
    -------
    MeanConfiguration
        ``quaternion``, ``translation``, ``variance`` and ``ambiguous``.
    """
    q = as_array(quaternions, "quaternions", (..., "n_samples", 4))
    d = as_array(translations, "translations", (*q.shape[:-1], 3))
    point = as_array(point, "point", (..., 3), finite=True)
    mean = mean_orientation(
        np.where(np.isfinite(d).all(axis=-1, keepdims=True), q, np.nan), weights, symmetry=symmetry
    )
    position = average(rotate(q, point) + d, as_weights(weights, len(q)))
    translation = position - rotate(mean.quaternion, point)
    return MeanConfiguration(mean.quaternion, translation, mean.variance, mean.ambiguous)


def average(vectors: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of ``(n, ..., d)`` along the first axis, without NaN vectors."""
    total, count = np.zeros(vectors.shape[1:]), np.zeros((*vectors.shape[1:-1], 1))
    step = max(1, _BLOCK // max(count.size, 1))
    for start in range(0, len(vectors), step):
        block, w = vectors[start : start + step], weights[start : start + step]
        valid = np.isfinite(block).all(axis=-1, keepdims=True)
        total += np.tensordot(w, np.where(valid, block, 0), 1)
        count += np.tensordot(w, valid, 1)
    return total / np.where(count > 0, count, np.nan)


def _groups(symmetry: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """Return a group for each body, ``(n_bodies, m, 4)``."""
    if symmetry is None or np.ndim(symmetry) <= 2:
        group = as_group(symmetry)
        return np.broadcast_to(group, (int(np.prod(shape)), *group.shape))
    groups = as_unit(as_array(symmetry, "symmetry", (*shape, "m", 4), finite=True), "symmetry")
    return groups.reshape(-1, *groups.shape[-2:])


class _Samples:
    """Quaternions ``(n, bodies, 4)`` and weights ``(n,)``, handed out in blocks of bounded size."""

    def __init__(self, q: Floats, weights: Floats) -> None:
        self.q, self.weights = q, weights
        self._whole = [self._block(slice(None))] if len(q) <= _BLOCK else None

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield unit quaternions ``(bodies, n, 4)`` and their weights, which are zero for NaN."""
        starts = range(0, len(self.q), _BLOCK)
        return iter(self._whole or (self._block(slice(i, i + _BLOCK)) for i in starts))

    def thinned(self, count: int) -> "_Samples":
        """Return at most `count` samples that stand for all."""
        rows, weights = thin(self.weights, count)
        return _Samples(self.q[rows], weights)

    def _block(self, part: slice) -> tuple[Floats, Floats]:
        q = np.ascontiguousarray(as_unit(self.q[part].swapaxes(0, 1), "quaternions"))
        valid = np.isfinite(q).all(axis=-1)
        q[~valid] = IDENTITY
        return q, np.ascontiguousarray(valid * self.weights[part])


def _means(samples: _Samples, groups: Floats, n_bodies: int) -> tuple[Floats, Floats, Bools]:
    """Return the mean, the variance and the flag of some of `n_bodies` bodies."""
    if groups.shape[1] == 1:
        moments = sum((q * w[..., None]).swapaxes(1, 2) @ q for q, w in samples)
        pair = np.linalg.eigh(moments)[1].swapaxes(1, 2)[:, [3, 2]]
    else:
        pair = _two_best_minima(samples, groups, max(64, 20_000 // n_bodies))

    # The mean and the standard error of cos²(θ/2): from the mean, from its rival, the difference.
    copies = multiply(pair[:, :, None], groups[:, None])
    sums = np.zeros((5, 3, len(pair)))
    for q, w in samples:
        near = np.zeros((3, *w.shape))
        for copy in copies.transpose(2, 1, 0, 3):
            np.maximum(near[:2], (q @ copy[..., None])[..., 0] ** 2, out=near[:2])
        near[2] = near[0] - near[1]
        near *= w
        for total, terms in zip(sums, (w, w * w, near, near * w, near * near), strict=True):
            total += terms.sum(axis=-1)
    empty = sums[0, 0] == 0
    weight = np.where(empty, 1, sums[0])
    scores = sums[2] / weight
    noise = np.sqrt(np.maximum(sums[4] - 2 * scores * sums[3] + scores**2 * sums[1], 0)) / weight

    lead = scores[2]
    apart = np.abs(copies[:, 0] @ pair[:, 1, :, None]).max(axis=(1, 2)) ** 2 < _distinct(groups)
    ambiguous = apart & (np.abs(lead) <= np.minimum(NOISE_MARGIN * noise[2], CLEAR_LEAD) + 1e-12)
    score = scores[:2].max(axis=0)
    if groups.shape[1] > 1:  # chance alone can leave uniform samples with a single minimum
        uniform = _uniform_score(groups)
        ambiguous |= score - uniform < np.minimum(NOISE_MARGIN * noise[0], (1 - uniform) / 3)

    bodies = np.arange(len(pair))
    best = copies[bodies, (lead < 0).astype(int)]
    mean = canonical(best[bodies, np.abs(best[..., 0]).argmax(axis=1)])
    variance = np.clip(1 - score, 0, 0.75)
    mean[empty], variance[empty] = np.nan, np.nan
    return mean, variance, ambiguous | empty


def _uniform_score(groups: Floats) -> Floats:
    """Return 1 - L of uniform orientations, which depends only on the angles in each group."""
    angles = np.sort(np.abs(groups[..., 0]), axis=1).round(1)
    _, first, kind = np.unique(angles, axis=0, return_index=True, return_inverse=True)
    q = as_unit(np.random.default_rng(0).normal(size=(10_000, 4)), "q")
    return np.array([np.max((q @ groups[i].T) ** 2, axis=1).mean() for i in first])[kind.ravel()]


def _distinct(groups: Floats) -> float:
    """Return the ``cos²(θ/2)`` of two means that differ: θ is a fifth of the space's radius."""
    return float(np.cos(0.25 / groups.shape[1] ** (1 / 3)) ** 2)


def _two_best_minima(samples: _Samples, groups: Floats, n_search: int) -> Floats:
    """Return the lowest minimum of L found and the lowest elsewhere, ``(bodies, 2, 4)``."""
    few = samples.thinned(n_search)
    q, weights = next(iter(few))
    cumulative = np.cumsum(weights, axis=1)[:, None]
    starts = np.argmax(cumulative >= spread_points(_STARTS)[:, None] * cumulative[..., -1:], axis=2)
    means, scores = _descend(few, groups, np.take_along_axis(q, starts[..., None], axis=1), 8)
    bodies = np.arange(len(q))
    best = means[bodies, scores.argmax(axis=1)]
    near = np.abs(means @ multiply(best[:, None], groups).swapaxes(1, 2)).max(axis=2) ** 2
    rival = means[bodies, np.where(near < _distinct(groups), scores, -1).argmax(axis=1)]
    # Bodies that tumble freely would creep on for ever; the others settle in a few steps.
    n_steps = 100 if n_search > 64 and len(samples.q) < _BLOCK else 8
    return _descend(samples, groups, np.stack([best, rival], axis=1), n_steps)[0]


def _descend(
    samples: _Samples, groups: Floats, means: Floats, n_steps: int
) -> tuple[Floats, Floats]:
    """Fold toward each of `means` ``(bodies, starts, 4)`` and average, until nothing moves."""
    inverses = np.ascontiguousarray(conjugate(groups))
    for _ in range(n_steps):
        moments = np.zeros((*means.shape, 4))
        copies = multiply(means[:, :, None], groups[:, None])
        for q, weights in samples:
            _folded_moments(q, weights, inverses, copies, moments)
        moments += 1e-30 * means[..., None] * means[..., None, :]  # a body with no sample
        power = moments / np.trace(moments, axis1=-2, axis2=-1)[..., None, None]
        for _ in range(6):  # the top eigenvector, at a fraction of the cost of eigh
            power = power @ power
        before, means = means, as_unit((power @ means[..., None])[..., 0], "mean")
        if np.abs(means - before).max() < 1e-12:
            break
    return means, np.einsum("...i,...ij,...j->...", means, moments, means)


@kernel()
def _folded_moments(
    q: Floats, weights: Floats, inverses: Floats, copies: Floats, moments: Floats
) -> None:
    """Sum ``w p pᵀ``, where ``p = q g⁻¹`` and ``mean g`` is the copy nearest to ``q``."""
    for body in range(q.shape[0]):
        for t in range(q.shape[1]):
            a, b, c, d = q[body, t, 0], q[body, t, 1], q[body, t, 2], q[body, t, 3]
            for start in range(copies.shape[1]):
                best, nearest = -1.0, 0
                for g in range(copies.shape[2]):
                    dot = a * copies[body, start, g, 0] + b * copies[body, start, g, 1]
                    dot += c * copies[body, start, g, 2] + d * copies[body, start, g, 3]
                    if dot * dot > best:
                        best, nearest = dot * dot, g
                w, x = inverses[body, nearest, 0], inverses[body, nearest, 1]
                y, z = inverses[body, nearest, 2], inverses[body, nearest, 3]
                p = (
                    a * w - b * x - c * y - d * z,
                    a * x + b * w + c * z - d * y,
                    a * y + c * w + d * x - b * z,
                    a * z + d * w + b * y - c * x,
                )
                for i in range(4):
                    for j in range(4):
                        moments[body, start, i, j] += weights[body, t] * p[i] * p[j]
