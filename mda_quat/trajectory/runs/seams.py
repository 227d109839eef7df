"""Decide which seams lie between two runs.

A seam is a step at which two files were joined or the clock went back. The next file may continue
the same simulation, or hold another replica.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.trajectory.restarts import ROUND_OFF_MOTION, rotational_motion
from mda_quat.trajectory.runs.evidence import (
    N_SAMPLED_STEPS,
    StepMotions,
    WholeSystemCheck,
    sample_ordinary_motions,
)
from mda_quat.trajectory.time_axis import Seams


class _SeamPrior(NamedTuple):
    """The prior probabilities that none, all or only some of the seams end a run."""

    p_none: float
    p_all: float
    p_mixed: float


# This is the prior for the seams at which the clock starts again.
_PRIOR_AFTER_RESTART = _SeamPrior(p_none=0.45, p_all=0.35, p_mixed=0.2)
# This is the prior for the seams across which the clock keeps running.
_PRIOR_WITH_RUNNING_CLOCK = _SeamPrior(p_none=0.9, p_all=0.03, p_mixed=0.07)
# If only some of the seams end a run, their fraction is equally likely to be any of these.
_MIXED_FRACTIONS = np.linspace(0.05, 0.95, 10)
# A seam ends a run if the posterior probability exceeds this. In doubt, a run goes on.
_P_ENDS_RUN = 0.85

# A seam surely ends a run if its motion is this many times the largest ordinary motion.
_SURE_MOTION_FACTOR = 4.0
# These log-odds stand for certainty.
_SURE_LOG_ODDS = 20.0
# This is the `margin` that `WholeSystemCheck.judge` applies at a seam.
_SYSTEM_MARGIN = 3.0

# The motion between unrelated frames is sampled from this many random pairs.
_N_RANDOM_PAIRS = 4 * N_SAMPLED_STEPS
# The kernel density estimate of the motion has this bandwidth, in the logarithm of the motion.
_BANDWIDTH = 0.35
# This is about the square root of 2π, which normalises a Gaussian kernel.
_GAUSSIAN_NORM = 2.5
# This is the density of a motion that is unlike any in the sample.
_DENSITY_FLOOR = 2e-4


def find_seams_between_runs(
    q: Floats, motions: StepMotions, seams: Seams, system: WholeSystemCheck
) -> Ints:
    """Return the seams that look more like a step between unrelated frames than an ordinary step.

    `q` holds the quaternions ``(n_frames, n_bodies, 4)``. The result holds numbers of steps.
    """
    if not len(seams.steps):
        return seams.steps
    log_odds = _log_odds_of_new_run(q, motions.bodies, seams)

    for series in (motions.bodies, motions.anchor):
        if series is None:
            continue
        ordinary = sample_ordinary_motions(series, seams)
        if len(ordinary):
            motion_per_step = series[seams.steps] / seams.lengths
            log_odds[motion_per_step > _SURE_MOTION_FACTOR * ordinary.max()] = _SURE_LOG_ODDS

    is_unsure = log_odds < _SURE_LOG_ODDS
    if is_unsure.any():
        verdicts = system.judge(seams.steps[is_unsure], _SYSTEM_MARGIN)
        log_odds[is_unsure] = np.select(
            [verdicts.ends_run, verdicts.continues_run],
            [_SURE_LOG_ODDS, -_SURE_LOG_ODDS],
            default=log_odds[is_unsure],
        )

    probabilities = np.zeros(len(seams.steps))
    restarts = seams.restarts
    probabilities[restarts] = _posterior(log_odds[restarts], _PRIOR_AFTER_RESTART)
    probabilities[~restarts] = _posterior(log_odds[~restarts], _PRIOR_WITH_RUNNING_CLOCK)
    return seams.steps[probabilities > _P_ENDS_RUN]


def _log_odds_of_new_run(q: Floats, body_motions: Floats, seams: Seams) -> Floats:
    """Return the log-likelihood ratio, for each seam, of unrelated frames to an ordinary step."""
    rng = np.random.default_rng(0)
    first, second = rng.integers(len(seams.rows), size=(2, _N_RANDOM_PAIRS))
    across_a_seam = np.searchsorted(seams.steps, first) != np.searchsorted(seams.steps, second)
    unrelated = rotational_motion(
        q, seams.rows[first[across_a_seam]], seams.rows[second[across_a_seam]]
    )
    unrelated = unrelated[np.isfinite(unrelated)]
    ordinary = sample_ordinary_motions(body_motions, seams)
    if not len(ordinary) or not len(unrelated):
        return np.zeros(len(seams.steps))

    at_seams = body_motions[seams.steps]
    likelihood_if_unrelated = _kernel_density(unrelated, at_seams)
    likelihood_if_ordinary = _kernel_density(ordinary, at_seams / seams.lengths)
    return np.nan_to_num(np.log(likelihood_if_unrelated / likelihood_if_ordinary))


def _kernel_density(sample: Floats, motions: Floats) -> Floats:
    """Return the density of the logarithm of the motion at `motions`, estimated from a sample."""
    log_ratios = np.log(motions[:, None] + ROUND_OFF_MOTION) - np.log(sample + ROUND_OFF_MOTION)
    gaussians = np.exp(-0.5 * (log_ratios / _BANDWIDTH) ** 2)
    return gaussians.mean(axis=1) / (_GAUSSIAN_NORM * _BANDWIDTH) + _DENSITY_FLOOR


def _posterior(log_odds: Floats, prior: _SeamPrior) -> Floats:
    """Return the posterior probability that each seam ends a run.

    The seams of one chain of files tend to be of one kind, so they are judged together. Each
    hypothesis says what fraction of the seams end a run, and the result is the average over the
    hypotheses, weighted by their posterior probabilities.
    """
    n_mixed = len(_MIXED_FRACTIONS)
    fractions = np.concatenate([[0, 1], _MIXED_FRACTIONS])[:, None]
    priors = np.append([prior.p_none, prior.p_all], np.full(n_mixed, prior.p_mixed / n_mixed))

    # These two arrays have the shape (n_hypotheses, n_seams).
    likelihood_of_end = fractions * np.exp(log_odds)
    likelihood = likelihood_of_end + 1 - fractions

    log_weights = np.log(priors) + np.log(likelihood).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return weights @ (likelihood_of_end / likelihood) / weights.sum()
