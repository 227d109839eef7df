"""The correlation functions of a fitted model, and whether the measured ones bear it out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.rotation.algebra import rotate
from mda_quat.stats.dynamics.correlation import correlate
from mda_quat.stats.dynamics.rotor_models import rotor_correlation
from mda_quat.stats.dynamics.tracks import Tracks

_MOST_POSES = 150_000  # that are compared: their noise is well under the next number
_MISS, _MISS_IN_ERRORS = 0.03, 4.5  # of a correlation: it shifts a correlation time by a tenth
_LONGEST = 3.0  # tau_c: the function has all but decayed


class InternalMotion(NamedTuple):
    """Covariances ``(3, 3)``, in rad², of what moves on top of the diffusion."""

    fast: Floats
    slow: Floats
    memory: float  #: of the slow part, in the unit of the lags; 0 if there is none


def predict(
    tensor: Floats, internal: InternalMotion, vectors: Floats, order: int, lags: Floats
) -> Floats:
    """Return the mean correlation function of `vectors` ``(n, 3)``, at lags from 0."""
    curve = rotor_correlation(tensor, vectors, order, lags)
    curve[1:] *= rotor_correlation(internal.fast, vectors, order, np.ones(1))
    if internal.memory:
        curve *= rotor_correlation(
            internal.slow, vectors, order, -np.expm1(-lags / internal.memory)
        )
    return np.minimum(curve, 1)


def largest_miss(
    pool: Sequence[Tracks], tensor: Floats, internal: InternalMotion, first_lag: int
) -> float:
    """Return by how much the model misses P2 of a principal axis; 0 if noise explains that.

    Lags before `first_lag` are known to hold internal motion, and were not fitted.
    """
    values, axes = np.linalg.eigh(tensor)
    tau, room, few = 1 / (6 * max(values.mean(), 1e-12)), _MOST_POSES, []
    for q, own in pool:
        if room > 0:
            few.append(Tracks(*_some_bodies(q[: max(_MOST_POSES, int(50 * tau))], own, room)))
            room -= few[-1].q[..., 0].size
    n_lags = int(min(_LONGEST * tau + 2, max(len(q) for q, _ in few) // 4 + 1))
    lags, n_poses = np.arange(n_lags, dtype=np.float64), _MOST_POSES - room
    # A correlation is known to about the root of the lag over all the time, once the lag is long.
    noise = 0.6 * np.sqrt(np.minimum(lags, tau) / n_poses)
    misses = [0.0]
    for axis in axes.T:
        measured = correlate(few, [rotate(own, axis) for _, own in few], 2, n_lags)
        miss = np.abs(measured - predict(tensor, internal, axis[None], 2, lags))
        clear = (miss > _MISS + _MISS_IN_ERRORS * noise) & (lags >= min(first_lag, tau))
        misses.append(miss.max(where=clear, initial=0))
    return float(max(misses))


def _some_bodies(q: Floats, axes: Floats, room: int) -> tuple[Floats, Floats]:
    bodies = slice(None, None, -(-q.shape[1] // max(room // len(q), 1)))
    q = np.ascontiguousarray(q[:, bodies])
    q.flags.writeable = False  # as all tracks are
    return q, axes[bodies]
