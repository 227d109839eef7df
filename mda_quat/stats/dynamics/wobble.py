"""Slow internal motion, which passes for diffusion at short lags and levels off at long ones.

Time is counted in frames. The curve is taken to be ``D lag + c + A (1 - exp(-lag / memory))``,
where A is the wobble's variance about each axis. A wobble that is small and as slow as the
tumbling cannot be seen in a run of any usual length, so what it might add is part of the error.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints

_LONGEST_LAG, _LONGEST_MEMORY = 2.5, 1.5  # tau_c: beyond, there is only noise; it is tumbling
_USUAL = np.radians(6.0) ** 2  # of a protein's shape; the scale of a half-Cauchy prior on A
_AMPLITUDES = _USUAL * np.r_[0, np.geomspace(1e-3, 20, 60)]
_FEWEST_LAGS, _MEMORIES = 5, 24
# Bayes factors for a wobble: the slope begins to be corrected; is fully so; the wobble is reported.
_HINTED, _LIKELY, _SEEN = 0.8, 2.0, 8.0
_CERTAIN = 100.0  # noise alone passes `_SEEN` in one run of a hundred
_MOST_EXCESS = 0.8  # of the slope: beyond that, the body is confined
_COVERED = 0.985  # of what a wobble may add lies within two errors, on either side


class Wobble(NamedTuple):
    """What the long lags say of the mean coefficient, in rad² a frame."""

    excess: float = 0.0  #: what the wobble has added to it
    doubt: float = 0.0  #: the error of that
    variance: float = 0.0  #: rad², about each axis; 0 unless the wobble is plain to see
    memory: float = 0.0  #: frames; likewise
    weights: Floats | None = None  #: (n_lags,): they give its variance from the curve
    last: int = 0  #: the longest lag that was looked at
    certain: bool = False  #: whether it is to be believed even of a body that looks rigid


def find_wobble(lags: Ints, curve: Floats, covariance: Floats, line: Floats) -> Wobble:
    """Fit the mean `curve` of the three axes; `line` has the weights that gave its first slope."""
    slope = float(line @ curve)
    tau = 1 / (6 * slope) if slope > 0 else 0.0
    n = int(max(np.count_nonzero(lags <= _LONGEST_LAG * tau), np.flatnonzero(line)[-1] + 1))
    if n < _FEWEST_LAGS or _LONGEST_MEMORY * tau <= lags[0]:
        return Wobble()
    x, whiten = lags[:n], np.linalg.inv(np.linalg.cholesky(covariance[:n, :n]))
    memories = np.geomspace(lags[0], _LONGEST_MEMORY * tau, _MEMORIES)
    bends = -np.expm1(-x / memories[:, None])
    design = whiten @ np.column_stack([x, np.ones(n)])
    solve = np.linalg.pinv(design)
    left = (np.eye(n) - design @ solve) @ whiten  # what a straight line leaves
    shapes, rest = bends @ left.T, left @ curve[:n]
    sharpness = np.sum(shapes**2, axis=1)
    best = shapes @ rest / sharpness
    # A model that misses is known less well than its noise suggests.
    misfit = max(np.min(rest @ rest - np.maximum(best, 0) ** 2 * sharpness) / (n - 3), 1.0)
    near = best[:, None] + np.sqrt(misfit / sharpness)[:, None] * np.linspace(-4, 4, 25)
    sizes = np.sort(np.hstack([near.clip(0), np.tile(_AMPLITUDES, (_MEMORIES, 1))]), axis=1)
    # Each doubling of the memory is likelier than the last: the first line has passed the short.
    prior = np.gradient(np.arctan(sizes / _USUAL), axis=1) * np.sqrt(memories)[:, None]
    gains = sharpness[:, None] * sizes * (best[:, None] - sizes / 2) / misfit
    chances = prior / prior.sum() * np.exp(gains - gains.max())
    evidence = np.log(chances.sum() + 1e-300) + gains.max()
    chances /= chances.sum()
    added = sizes * (bends @ line[:n])[:, None]  # to the first slope, by each possible wobble
    low, middle, high = (
        _quantile(added, chances, share) for share in (1 - _COVERED, 0.5, _COVERED)
    )
    excess = middle * float(np.interp(evidence, np.log([_HINTED, _LIKELY]), [0, 1]))
    excess = min(excess, _MOST_EXCESS * slope)
    if evidence < np.log(_SEEN):
        return Wobble(excess, max(high - excess, excess) / 2, last=int(x[-1]))
    usual = int(np.searchsorted(np.cumsum(chances.sum(axis=1)), 0.5))
    weights = np.pad(shapes[usual] @ left / sharpness[usual], (0, len(lags) - n))
    variance = excess / float(bends[usual] @ line[:n])
    doubt = max(high - excess, excess - low) / 2
    return Wobble(
        excess,
        doubt,
        variance,
        float(memories[usual]),
        weights,
        int(x[-1]),
        evidence > np.log(_CERTAIN),
    )


def _quantile(values: Floats, chances: Floats, share: float) -> float:
    order = np.argsort(values, axis=None)
    cumulative = np.cumsum(chances.ravel()[order])
    return float(values.ravel()[order][np.searchsorted(cumulative, share * cumulative[-1])])
