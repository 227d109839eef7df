"""The entropy of orientations, from the distances to nearest neighbours."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import digamma

from mda_quat._arrays import Floats, as_array, as_unit, as_weights
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.symmetry import as_group
from mda_quat.rotation.turns import turn_length
from mda_quat.stats.mixture.em import MixtureSample
from mda_quat.stats.mixture.repeats import distinct_samples

# At most this many samples are used.
_MAX_SAMPLES = 100_000

# The search tree holds at most this many points: both signs of every symmetry copy of a sample.
_MAX_TREE_POINTS = 500_000

# The density at a sample is estimated from this many neighbours if all weights are equal.
_N_NEIGHBORS_UNWEIGHTED = 3

# The density at a sample is estimated from this many neighbours if the weights differ.
_N_NEIGHBORS_WEIGHTED = 8

# Weights count as equal if they differ by less than this fraction of the largest.
_EQUAL_WEIGHTS_TOLERANCE = 1e-9


def neighbor_entropy(
    quaternions: ArrayLike, weights: ArrayLike | None = None, *, symmetry: ArrayLike | None = None
) -> float:
    """Return the entropy against free rotation, by Kozachenko and Leonenko's estimator.

    It assumes no shape for the distribution, but does assume independent samples: frames that
    follow closely are each other's neighbours, and make it too low.

    Parameters
    ----------
    quaternions : array_like, shape (n_samples, 4)
        NaN samples are left out, and repeats are taken once. At most 100,000 are used, evenly
        spaced; with a group of order m, at most 250,000 / m.
    weights : array_like, shape (n_samples,), optional
    symmetry : array_like, shape (m, 4), optional
        The body's proper rotations in the reference's axes.

    Returns
    -------
    float
        In units of Boltzmann's constant: 0 for uniform orientations, and otherwise negative.
        NaN for a single sample.

    Examples
    --------
    >>> uniform = np.random.default_rng(0).normal(size=(10_000, 4))
    >>> abs(neighbor_entropy(uniform)) < 0.02
    True
    """
    q = as_unit(as_array(quaternions, "quaternions", ("n_samples", 4)), "quaternions")
    valid = np.isfinite(q).all(axis=1)
    w = np.zeros(0)
    if valid.any():
        w = as_weights(weights, len(q)) * valid
    if not w.any():
        raise ValueError("quaternions must hold a finite sample of positive weight, got none.")
    group = as_group(symmetry)
    max_samples = min(_MAX_SAMPLES, _MAX_TREE_POINTS // (2 * len(group)))
    sample = distinct_samples(MixtureSample(q, w, group), max_samples)
    if len(sample.poses) < 2:
        return float("nan")
    return _kozachenko_leonenko(sample.poses, sample.weights, group)


def _kozachenko_leonenko(q: Floats, weights: Floats, group: Floats) -> float:
    """Return the entropy of at least two distinct quaternions ``(n, 4)``, in units of k."""
    n_samples = len(q)
    if np.ptp(weights) < _EQUAL_WEIGHTS_TOLERANCE * weights.max():
        n_neighbors = min(_N_NEIGHBORS_UNWEIGHTED, n_samples - 1)
    else:
        n_neighbors = min(_N_NEIGHBORS_WEIGHTED, n_samples - 1)

    # The nearest point to each sample is the sample itself, so one more is asked for.
    copies = multiply(q, np.vstack([group, -group])[:, None]).reshape(-1, 4)
    chords, copy_indices = KDTree(copies, balanced_tree=False).query(q, n_neighbors + 1)
    furthest_angles = np.minimum(4 * np.arcsin(np.minimum(chords[:, -1] / 2, 1)), np.pi)
    if not furthest_angles.all():
        return -float("inf")
    # The cube of a turn's length is the fraction of all orientations that lie within its angle.
    log_volumes = 3 * np.log(turn_length(furthest_angles)) + np.log(len(group))

    neighbor_weights = weights[copy_indices[:, 1:] % n_samples]
    enclosed_weights = neighbor_weights.sum(axis=1)
    if np.ptp(weights) > 0:
        effective_counts = enclosed_weights**2 / np.sum(neighbor_weights**2, axis=1)
    else:
        effective_counts = np.full(n_samples, float(n_neighbors))
    # The digamma functions remove the bias of the logarithm of a small count.
    log_weights = np.log(enclosed_weights) + digamma(effective_counts) - np.log(effective_counts)
    log_weights += np.log(n_samples) - digamma(n_samples)
    return float(weights @ (log_volumes - log_weights))
