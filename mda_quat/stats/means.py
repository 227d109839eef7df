"""The mean orientation and the mean configuration (Karney, section VI).

The *score* of a candidate for the mean is the mean of ``cos²(θ/2)``, where θ is the angle from
the candidate to a sample. It is 1 minus Karney's variance L, so the mean has the highest score.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, as_array, as_unit, as_weights
from mda_quat._compute import kernel
from mda_quat._disk import release_pages
from mda_quat._progress import with_progress_bar
from mda_quat.rotation.algebra import canonical, conjugate, multiply, rotate
from mda_quat.rotation.symmetry import IDENTITY, as_group
from mda_quat.stats.directions import CLEAR_LEAD, LEAD_IN_STANDARD_ERRORS, ROUND_OFF_LEAD
from mda_quat.stats.time_series import stratified_points, thin_samples

# A temporary array holds at most this many samples.
_SAMPLES_PER_CHUNK = 200_000

# The variance L of uniform orientations is the largest that there can be.
_MAX_VARIANCE = 0.75

# With symmetry L has local minima, so the search for the mean starts from this many samples.
_N_STARTS = 8

# The search for the minima looks at this many samples, shared among all bodies.
_SEARCH_SAMPLES = 20_000

# However many bodies there are, the search looks at this many samples of each body.
_MIN_SEARCH_SAMPLES_PER_BODY = 64

# The search takes this many steps from each start, which is enough for most bodies to converge.
_FEW_STEPS = 8

# If there are few bodies and few samples, the two best minima get up to this many steps.
_MANY_STEPS = 100

# A mean has converged when no component of its quaternion changes by as much as this in a step.
_CONVERGED_CHANGE = 1e-12

# A matrix is squared this many times to bring out its top eigenvector.
_N_SQUARINGS = 6

# Two means differ if half the angle between them exceeds this, in radians, for a body without
# symmetry. So means that are more than about 29° apart count as different.
_DISTINCT_HALF_ANGLE = 0.25

# The score of uniform orientations is estimated from this many random samples.
_N_UNIFORM_SAMPLES = 10_000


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


class _CandidateScores(NamedTuple):
    """The scores of two candidates for the mean of each body."""

    #: Shape (3, n_bodies): the score of the first, that of the second, and their difference.
    means: Floats
    #: Shape (3, n_bodies): the standard errors of those three.
    standard_errors: Floats
    #: Shape (n_bodies,): the total weight of the samples that are not NaN.
    total_weights: Floats


class _LocalMeans(NamedTuple):
    """The local minima of L that were reached from several starts."""

    #: Shape (n_bodies, n_starts, 4).
    quaternions: Floats
    #: Shape (n_bodies, n_starts): their scores, times the total weight of the body's samples.
    scores: Floats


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
    body_shape = q.shape[1:-1]
    q = q.reshape(len(q), -1, 4)
    groups = _group_of_each_body(symmetry, body_shape)

    n_bodies = q.shape[1]
    mean = np.empty((n_bodies, 4))
    variance = np.empty(n_bodies)
    ambiguous = np.empty(n_bodies, bool)
    quaternions_per_body = max(len(q), _N_STARTS * groups.shape[1])
    bodies_per_chunk = max(1, _SAMPLES_PER_CHUNK // quaternions_per_body)
    for start in with_progress_bar(range(0, n_bodies, bodies_per_chunk), "means"):
        bodies = slice(start, start + bodies_per_chunk)
        samples = _ChunkedSamples(q[:, bodies], w)
        release_pages(q)
        result = _mean_of_bodies(samples, groups[bodies], n_bodies)
        del samples  # Otherwise they would stay in memory while the next chunk is prepared.
        mean[bodies] = result.quaternion
        variance[bodies] = result.variance
        ambiguous[bodies] = result.ambiguous
    # Indexing with () turns the results for a single body into scalars.
    return MeanOrientation(
        mean.reshape(*body_shape, 4),
        variance.reshape(body_shape)[()],
        ambiguous.reshape(body_shape)[()],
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
    has_translation = np.isfinite(d).all(axis=-1, keepdims=True)
    mean = mean_orientation(np.where(has_translation, q, np.nan), weights, symmetry=symmetry)
    mean_position = weighted_mean(rotate(q, point) + d, as_weights(weights, len(q)))
    translation = mean_position - rotate(mean.quaternion, point)
    return MeanConfiguration(mean.quaternion, translation, mean.variance, mean.ambiguous)


def weighted_mean(vectors: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of `vectors` ``(n, ..., d)`` over the first axis, without NaN."""
    sums = np.zeros(vectors.shape[1:])
    total_weights = np.zeros((*vectors.shape[1:-1], 1))
    n_bodies = max(total_weights.size, 1)
    rows_per_chunk = max(1, _SAMPLES_PER_CHUNK // n_bodies)
    for start in range(0, len(vectors), rows_per_chunk):
        rows = slice(start, start + rows_per_chunk)
        valid = np.isfinite(vectors[rows]).all(axis=-1, keepdims=True)
        sums += np.tensordot(weights[rows], np.where(valid, vectors[rows], 0), 1)
        total_weights += np.tensordot(weights[rows], valid, 1)
    return sums / np.where(total_weights > 0, total_weights, np.nan)


def _group_of_each_body(symmetry: ArrayLike | None, body_shape: tuple[int, ...]) -> Floats:
    """Return the symmetry rotations of each body, with shape ``(n_bodies, m, 4)``."""
    if symmetry is None or np.ndim(symmetry) <= 2:
        group = as_group(symmetry)
        n_bodies = int(np.prod(body_shape))
        return np.broadcast_to(group, (n_bodies, *group.shape))
    groups = as_array(symmetry, "symmetry", (*body_shape, "m", 4), finite=True)
    groups = as_unit(groups, "symmetry")
    return groups.reshape(-1, *groups.shape[-2:])


class _ChunkedSamples:
    """Quaternions ``(n, n_bodies, 4)`` and weights ``(n,)``, handed out in bounded chunks."""

    def __init__(self, q: Floats, weights: Floats) -> None:
        self.q = q
        self.weights = weights
        # Samples that fit in one chunk are prepared once, since they are iterated over often.
        self._only_chunk = None
        if len(q) <= _SAMPLES_PER_CHUNK:
            self._only_chunk = self._prepare_chunk(slice(None))

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield unit quaternions ``(n_bodies, n, 4)`` and their weights ``(n_bodies, n)``.

        A NaN sample becomes the identity with a weight of zero.
        """
        if self._only_chunk is not None:
            yield self._only_chunk
            return
        for start in range(0, len(self.q), _SAMPLES_PER_CHUNK):
            yield self._prepare_chunk(slice(start, start + _SAMPLES_PER_CHUNK))

    def thinned(self, count: int) -> "_ChunkedSamples":
        """Return at most `count` samples that represent all the samples."""
        rows, weights = thin_samples(self.weights, count)
        return _ChunkedSamples(self.q[rows], weights)

    def _prepare_chunk(self, rows: slice) -> tuple[Floats, Floats]:
        q = np.ascontiguousarray(as_unit(self.q[rows].swapaxes(0, 1), "quaternions"))
        valid = np.isfinite(q).all(axis=-1)
        q[~valid] = IDENTITY
        return q, np.ascontiguousarray(valid * self.weights[rows])


def _mean_of_bodies(samples: _ChunkedSamples, groups: Floats, n_all_bodies: int) -> MeanOrientation:
    """Return the mean orientations of one chunk of the `n_all_bodies` bodies.

    Each body gets two candidates, the best and its closest rival. The mean is ambiguous if they
    are far apart and yet score about the same.
    """
    has_symmetry = groups.shape[1] > 1
    if has_symmetry:
        n_search_samples = max(_MIN_SEARCH_SAMPLES_PER_BODY, _SEARCH_SAMPLES // n_all_bodies)
        candidates = _two_best_minima(samples, groups, n_search_samples)
    else:
        # Without symmetry the candidates are the two leading eigenvectors of <q qᵀ>.
        moments = sum((q * w[..., None]).swapaxes(1, 2) @ q for q, w in samples)
        candidates = np.linalg.eigh(moments).eigenvectors.swapaxes(1, 2)[:, [3, 2]]

    copies = multiply(candidates[:, :, None], groups[:, None])
    scores = _score_candidates(samples, copies)
    best_score = scores.means[:2].max(axis=0)
    lead = scores.means[2]

    overlap = np.abs(copies[:, 0] @ candidates[:, 1, :, None]).max(axis=(1, 2)) ** 2
    far_apart = overlap < _max_overlap_of_distinct_means(groups)
    needed_lead = np.minimum(LEAD_IN_STANDARD_ERRORS * scores.standard_errors[2], CLEAR_LEAD)
    ambiguous = far_apart & (np.abs(lead) <= needed_lead + ROUND_OFF_LEAD)
    if has_symmetry:
        # Uniform samples may have a single minimum by chance, so the best candidate must also beat
        # the score of uniform orientations. A third of the way to a perfect score is always enough.
        uniform_score = _uniform_score(groups)
        noise = LEAD_IN_STANDARD_ERRORS * scores.standard_errors[0]
        ambiguous |= best_score - uniform_score < np.minimum(noise, (1 - uniform_score) / 3)

    bodies = np.arange(len(candidates))
    best_copies = copies[bodies, np.where(lead < 0, 1, 0)]
    nearest_to_identity = np.abs(best_copies[..., 0]).argmax(axis=1)
    mean = canonical(best_copies[bodies, nearest_to_identity])
    variance = np.clip(1 - best_score, 0, _MAX_VARIANCE)

    empty = scores.total_weights == 0
    mean[empty] = np.nan
    variance[empty] = np.nan
    return MeanOrientation(mean, variance, ambiguous | empty)


def _score_candidates(samples: _ChunkedSamples, copies: Floats) -> _CandidateScores:
    """Score two candidates for each body, given their symmetry `copies` ``(n_bodies, 2, m, 4)``."""
    n_bodies = len(copies)
    # In these names, w is the weight of a sample and s is its score.
    sum_w = np.zeros(n_bodies)
    sum_ww = np.zeros(n_bodies)
    sum_ws = np.zeros((3, n_bodies))
    sum_wws = np.zeros((3, n_bodies))
    sum_wwss = np.zeros((3, n_bodies))
    for q, w in samples:
        s = np.zeros((3, *w.shape))
        for copy in copies.transpose(2, 1, 0, 3):
            np.maximum(s[:2], (q @ copy[..., None])[..., 0] ** 2, out=s[:2])
        s[2] = s[0] - s[1]
        ws = np.multiply(s, w, out=s)
        sum_w += w.sum(axis=-1)
        sum_ww += (w * w).sum(axis=-1)
        sum_ws += ws.sum(axis=-1)
        sum_wws += (ws * w).sum(axis=-1)
        sum_wwss += (ws * ws).sum(axis=-1)
    divisor = np.where(sum_w == 0, 1, sum_w)
    means = sum_ws / divisor
    squared_deviations = sum_wwss - 2 * means * sum_wws + means**2 * sum_ww
    standard_errors = np.sqrt(np.maximum(squared_deviations, 0)) / divisor
    return _CandidateScores(means, standard_errors, sum_w)


def _uniform_score(groups: Floats) -> Floats:
    """Return the score ``(n_bodies,)`` that uniform orientations have under each body's group."""
    # The score depends only on the angles in a group, so like groups are scored once.
    signatures = np.sort(np.abs(groups[..., 0]), axis=1).round(1)
    _, examples, kind_of_body = np.unique(
        signatures, axis=0, return_index=True, return_inverse=True
    )
    q = as_unit(np.random.default_rng(0).normal(size=(_N_UNIFORM_SAMPLES, 4)), "q")
    score_of_kind = np.array([np.max((q @ groups[i].T) ** 2, axis=1).mean() for i in examples])
    return score_of_kind[kind_of_body.ravel()]


def _max_overlap_of_distinct_means(groups: Floats) -> float:
    """Return the ``cos²(θ/2)`` below which two means, an angle θ apart, count as different."""
    # A group of order m divides the volume of the space of orientations by m.
    half_angle = _DISTINCT_HALF_ANGLE / groups.shape[1] ** (1 / 3)
    return float(np.cos(half_angle) ** 2)


def _two_best_minima(samples: _ChunkedSamples, groups: Floats, n_search_samples: int) -> Floats:
    """Return ``(n_bodies, 2, 4)``: the lowest minimum of L found, and the lowest elsewhere."""
    search_samples = samples.thinned(n_search_samples)
    q, weights = next(iter(search_samples))
    cumulative = np.cumsum(weights, axis=1)[:, None]
    targets = stratified_points(_N_STARTS)[:, None] * cumulative[..., -1:]
    start_rows = np.argmax(cumulative >= targets, axis=2)
    starts = np.take_along_axis(q, start_rows[..., None], axis=1)
    minima, scores = _descend(search_samples, groups, starts, _FEW_STEPS)

    bodies = np.arange(len(q))
    best = minima[bodies, scores.argmax(axis=1)]
    best_copies = multiply(best[:, None], groups)
    overlaps = np.abs(minima @ best_copies.swapaxes(1, 2)).max(axis=2) ** 2
    scores_elsewhere = np.where(overlaps < _max_overlap_of_distinct_means(groups), scores, -1)
    rival = minima[bodies, scores_elsewhere.argmax(axis=1)]

    # The mean of a body that tumbles freely would creep on for ever, so the steps are limited.
    # Other bodies converge in a few steps.
    few_bodies = n_search_samples > _MIN_SEARCH_SAMPLES_PER_BODY
    few_samples = len(samples.q) < _SAMPLES_PER_CHUNK
    n_steps = _MANY_STEPS if few_bodies and few_samples else _FEW_STEPS
    return _descend(samples, groups, np.stack([best, rival], axis=1), n_steps).quaternions


def _descend(samples: _ChunkedSamples, groups: Floats, means: Floats, n_steps: int) -> _LocalMeans:
    """Move each of `means` ``(n_bodies, n_starts, 4)`` toward a local minimum of L.

    A step replaces every sample by its symmetry copy nearest to the mean, and averages the copies.
    """
    inverses = np.ascontiguousarray(conjugate(groups))
    for _ in range(n_steps):
        moments = np.zeros((*means.shape, 4))
        copies = multiply(means[:, :, None], groups[:, None])
        for q, weights in samples:
            _add_folded_moments(q, weights, inverses, copies, moments)
        # This tiny term keeps the mean of a body without samples where it is.
        moments += 1e-30 * means[..., None] * means[..., None, :]

        # Repeated squaring finds the top eigenvector at a fraction of the cost of `eigh`.
        power = moments / np.trace(moments, axis1=-2, axis2=-1)[..., None, None]
        for _ in range(_N_SQUARINGS):
            power = power @ power
        previous_means = means
        means = as_unit((power @ means[..., None])[..., 0], "mean")
        if np.abs(means - previous_means).max() < _CONVERGED_CHANGE:
            break
    return _LocalMeans(means, np.einsum("...i,...ij,...j->...", means, moments, means))


@kernel()
def _add_folded_moments(
    q: Floats, weights: Floats, inverses: Floats, copies: Floats, moments: Floats
) -> None:
    """Add ``w p pᵀ`` of every sample to `moments` ``(n_bodies, n_starts, 4, 4)``.

    Here ``p = q g⁻¹``, where ``mean g`` is the symmetry copy of the mean that is nearest to ``q``.
    `copies` ``(n_bodies, n_starts, m, 4)`` holds ``mean g``, and `inverses` holds ``g⁻¹``.
    """
    for body in range(q.shape[0]):
        for t in range(q.shape[1]):
            qw = q[body, t, 0]
            qx = q[body, t, 1]
            qy = q[body, t, 2]
            qz = q[body, t, 3]
            for start in range(copies.shape[1]):
                best_overlap = -1.0
                nearest = 0
                for g in range(copies.shape[2]):
                    dot = qw * copies[body, start, g, 0] + qx * copies[body, start, g, 1]
                    dot += qy * copies[body, start, g, 2] + qz * copies[body, start, g, 3]
                    if dot * dot > best_overlap:
                        best_overlap = dot * dot
                        nearest = g
                gw = inverses[body, nearest, 0]
                gx = inverses[body, nearest, 1]
                gy = inverses[body, nearest, 2]
                gz = inverses[body, nearest, 3]
                p = (
                    qw * gw - qx * gx - qy * gy - qz * gz,
                    qw * gx + qx * gw + qy * gz - qz * gy,
                    qw * gy + qy * gw + qz * gx - qx * gz,
                    qw * gz + qz * gw + qx * gy - qy * gx,
                )
                for i in range(4):
                    for j in range(4):
                        moments[body, start, i, j] += weights[body, t] * p[i] * p[j]
