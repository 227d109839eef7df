"""The entropy of orientations, from the distances to nearest neighbours."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import digamma

from mda_quat._arrays import as_array, as_unit, as_weights
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.symmetry import as_group
from mda_quat.rotation.turns import turn_length
from mda_quat.stats.mixture.em import Sample
from mda_quat.stats.mixture.repeats import distinct

_MOST_SAMPLES, _MOST_POINTS = 100_000, 500_000  # the points are all their copies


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
    w = as_weights(weights, len(q)) * valid if valid.any() else np.zeros(0)
    if not w.any():
        raise ValueError("quaternions must hold a finite sample of positive weight, got none.")
    group = as_group(symmetry)
    count = min(_MOST_SAMPLES, _MOST_POINTS // (2 * len(group)))
    q, w, _ = distinct(Sample(q, w, group), count)
    if len(q) < 2:
        return float("nan")

    k = min(3 if np.ptp(w) < 1e-9 * w.max() else 8, len(q) - 1)
    copies = multiply(q, np.vstack([group, -group])[:, None]).reshape(-1, 4)
    chords, index = KDTree(copies, balanced_tree=False).query(q, k + 1)
    angles = np.minimum(4 * np.arcsin(np.minimum(chords[:, -1] / 2, 1)), np.pi)
    if not angles.all():
        return -float("inf")
    # The cube of a turn's length is the share of all orientations within its angle.
    log_volumes = 3 * np.log(turn_length(angles)) + np.log(len(group))
    near = w[index[:, 1:] % len(q)]
    masses = near.sum(axis=1)
    counts = masses**2 / np.sum(near**2, axis=1) if np.ptp(w) else np.full(len(q), float(k))
    log_masses = np.log(masses) + digamma(counts) - np.log(counts)
    log_masses += np.log(len(q)) - digamma(len(q))
    return float(w @ (log_volumes - log_masses))
