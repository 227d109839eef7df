"""Check the samples that are given to a `TurnMixture`, and scale their centres for the fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_unit, as_weights
from mda_quat.stats.mixture.em import MixtureSample

# This many samples are converted or evaluated at a time.
SAMPLES_PER_CHUNK = 65_536

# A weight of no more than this is lost in round-off, and its square may underflow.
_NEGLIGIBLE_WEIGHT = 1e-30

# The unit of the centres is at least this fraction of their distance from the origin. Centres that
# differ by round-off alone are then not magnified into states.
_MIN_RELATIVE_SCALE = 1e-3


class ScaledSample(NamedTuple):
    """Samples in which each given centre has become ``(centre - origin) / scale``."""

    sample: MixtureSample
    #: Shape (3,): the mean of the given centres. It has shape (0,) if there are no centres.
    origin: Floats
    scale: float


def as_table(X: ArrayLike) -> Floats:
    """Return the samples as a finite array ``(n, 4)`` or ``(n, 7)``, which may be float32."""
    table = as_array(X, "X", finite=True, keep_float32=True)
    if table.ndim != 2 or table.shape[1] not in (4, 7) or not len(table):
        raise ValueError(
            "X must be quaternions (n_samples, 4), or quaternions and centres (n_samples, 7), "
            f"with at least one sample; got shape {table.shape}."
        )
    return table


def as_poses(table: Floats) -> Floats:
    """Return a float64 copy of a table of samples, with quaternions of unit length."""
    poses = np.array(table, dtype=float, order="C")
    for start in range(0, len(poses), SAMPLES_PER_CHUNK):
        quaternions = poses[start : start + SAMPLES_PER_CHUNK, :4]
        quaternions[:] = as_unit(quaternions, "A quaternion in X")
    return poses


def as_scaled_sample(
    X: ArrayLike, sample_weight: ArrayLike | None, group: Floats, n_components: int | None
) -> ScaledSample:
    """Return the samples that have weight, with their centres shifted and scaled to order 1."""
    table = as_table(X)
    weights = as_weights(sample_weight, len(table), "sample_weight")
    has_weight = weights > _NEGLIGIBLE_WEIGHT
    if not has_weight.all():
        table = table[has_weight]
        weights = weights[has_weight]
    n_needed = 1 if n_components is None else n_components
    if len(table) < n_needed:
        raise ValueError(
            f"{n_components} components need as many samples of positive weight, got {len(table)}."
        )

    poses = as_poses(table)
    # This is a view, so the changes below are made to `poses`.
    centers = poses[:, 4:]
    origin = weights @ centers
    centers -= origin
    spread = np.sqrt(np.einsum("t,ti,ti->", weights, centers, centers) / 3)
    scale = float(max(spread, _MIN_RELATIVE_SCALE * np.linalg.norm(origin)))
    if scale == 0:
        scale = 1.0
    centers /= scale
    return ScaledSample(MixtureSample(poses, weights, group), origin, scale)
