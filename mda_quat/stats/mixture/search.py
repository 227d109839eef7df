"""The search for the mixture that the samples support.

First, scikit-learn fits too many Gaussians in the chart of the mean, and each is refined in its
own chart. They are then merged pair by pair down to one. The best mixture on that way is split for
as long as splitting lowers the BIC, and is merged once more. All of this looks at an evenly spaced
subset of the samples, which grows from stage to stage.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from mda_quat._arrays import Floats
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture.bic import bic_gain, independent_counts
from mda_quat.stats.mixture.components import Components, to_coordinates, uniform_components
from mda_quat.stats.mixture.em import (
    VARIANCE_FLOOR,
    MixtureFit,
    MixtureSample,
    from_responsibilities,
    refine,
)
from mda_quat.stats.mixture.repeats import MAX_COMPONENTS, distinct_samples
from mda_quat.stats.mixture.split_merge import Split, merge_closest_pair, split_component
from mda_quat.stats.time_series import effective_sample_size, stratified_indices

# The search starts from at most this many components. That is more than most bodies need, so the
# search mostly merges.
_INITIAL_COMPONENTS = 10

# The first stage of the search looks at this many samples.
_FIRST_STAGE_SAMPLES = 3000

# The second stage of the search looks at this many samples.
_SECOND_STAGE_SAMPLES = 40_000

# The last stage of the search looks at this many samples.
_LAST_STAGE_SAMPLES = 150_000

# The last stage is worth its time only for fewer components than this.
_LAST_STAGE_MAX_COMPONENTS = 9

# If the number of components is given, the fit looks at no fewer samples than this for each.
_SAMPLES_PER_COMPONENT = 100

# If the mean log-density of the orientations exceeds this many kT, they are clearly not uniform.
_CLEARLY_ORDERED = 1.0

# A Gaussian of turn vectors has this many parameters: three for its mean, six for its covariance.
_N_TURN_PARAMETERS = 9

# The components are split in at most this many rounds.
_MAX_SPLITTING_ROUNDS = 10

# A split is obvious if it gains more than this in log-likelihood per sample.
_OBVIOUS_GAIN = 1

# A split is not tried again if the component has hardly changed. Its weight must then have changed
# by less than this fraction.
_UNCHANGED_WEIGHT = 0.05

# Its orientation must have moved by a sin²(θ/2) of less than this fraction of its total variance.
_UNCHANGED_MEAN = 0.02

# Its variance must have changed by less than this fraction in every direction.
_UNCHANGED_VARIANCE = 0.1

# Weights count as equal if they differ by no more than this fraction of the largest.
_EQUAL_WEIGHTS_TOLERANCE = 1e-9

# Weighted samples are resampled to this many times their number for scikit-learn.
_RESAMPLING_FACTOR = 3


class Choice(NamedTuple):
    """The chosen mixture, the samples on which it was chosen, and the evidence for it."""

    fit: MixtureFit
    sample: MixtureSample
    #: Whether the orientations are uniform, even if the centres need several components.
    uniform: bool
    #: The columns of ``TurnMixture.evidence_``.
    evidence: dict[str, NDArray[Any]]


class _GrownMixture(NamedTuple):
    """A mixture whose components were split for as long as that paid."""

    fit: MixtureFit
    #: The mixture with the best of the splits that were refused, if there was any.
    next_larger: Components | None


class _RefusedSplit(NamedTuple):
    """A component for which splitting was tried in vain."""

    component: Components
    #: The best split, or None if the component could not be split at all.
    split: Split | None


def choose_by_bic(all_samples: MixtureSample, seed: int) -> Choice:
    """Return the mixture with the lowest BIC that the search finds."""
    n_samples = len(all_samples.poses)
    sample = distinct_samples(all_samples, _FIRST_STAGE_SAMPLES)
    fit = _first_stage(sample, seed)

    if n_samples > _FIRST_STAGE_SAMPLES:
        sample = distinct_samples(all_samples, _SECOND_STAGE_SAMPLES)
        fit = refine(fit.components, sample, n_steps=5)
    fit, next_larger = _grow(fit, sample)

    if n_samples > _SECOND_STAGE_SAMPLES and len(fit.components) < _LAST_STAGE_MAX_COMPONENTS:
        sample = distinct_samples(all_samples, _LAST_STAGE_SAMPLES)
        fit = refine(fit.components, sample, n_steps=5)
        fit, next_larger = _grow(fit, sample, max_components=_LAST_STAGE_MAX_COMPONENTS)

    candidates = _merge_down(fit, sample, n_steps=25, patience=2)
    if next_larger is not None:
        larger_fit = refine(next_larger, sample, n_steps=5)
        if len(larger_fit.components) > len(fit.components):
            candidates.append(larger_fit)
    return choose_among(candidates, sample)


def choose_with_size(all_samples: MixtureSample, n_components: int, seed: int) -> Choice:
    """Return the likeliest mixture of `n_components`, or of fewer if the samples are too alike."""
    n_samples = max(_FIRST_STAGE_SAMPLES, _SAMPLES_PER_COMPONENT * n_components)
    sample = distinct_samples(all_samples, n_samples)
    fit = _first_stage(sample, seed) if n_components > 1 else _initial_fit(sample, 1, seed)
    while len(fit.components) > n_components:
        fit = refine(merge_closest_pair(fit, sample), sample, n_steps=10)
    fit = _split_up_to(fit, sample, n_components)

    # scikit-learn's mixture of the same size competes with the result of the search.
    direct_fit = _initial_fit(sample, n_components, seed)
    candidates = [refine(start.components, sample, n_steps=30) for start in (fit, direct_fit)]

    def size_and_likelihood(candidate: MixtureFit) -> tuple[int, float]:
        return len(candidate.components), float(sample.weights @ candidate.log_density)

    return only_choice(max(candidates, key=size_and_likelihood), sample)


def choose_among(fits: list[MixtureFit], sample: MixtureSample) -> Choice:
    """Return the best of some mixtures, which ascend in size, and of uniform orientations."""
    best = _lowest_bic(fits, sample)
    uniform_model = uniform_components(sample.poses, sample.weights, sample.group, VARIANCE_FLOOR)
    uniform_fit = MixtureFit.evaluate(uniform_model, sample)

    # This measures how far the orientations alone are from uniform, whatever the centres do.
    orientation_density = best.components.orientation_marginal().evaluate(sample.poses[:, :4])
    mean_log_density = sample.weights @ orientation_density.log_density
    if mean_log_density > _CLEARLY_ORDERED or len(sample.poses) < 3:
        is_uniform = False
    elif bic_gain(best, uniform_fit, sample) <= 0:
        best = uniform_fit
        is_uniform = True
    elif uniform_model.dimension == 6:
        # The centres may be what needed the mixture. The orientations count as uniform unless
        # they pay for their own parameters too.
        n_independent = independent_counts(best, sample).sum()
        penalty = _N_TURN_PARAMETERS * (len(best.components) + np.log(n_independent))
        is_uniform = bool(2 * n_independent * mean_log_density < penalty)
    else:
        is_uniform = False
    return Choice(best, sample, is_uniform, _tabulate_evidence([uniform_fit, *fits], best, sample))


def only_choice(fit: MixtureFit, sample: MixtureSample) -> Choice:
    """Return the choice of a mixture whose size was given, so that it has no rivals."""
    return Choice(fit, sample, uniform=False, evidence=_tabulate_evidence([fit], fit, sample))


def coordinate_scales(x: Floats, weights: Floats) -> Floats:
    """Return scales ``(d,)`` for coordinates `x`: one spread for the turns, one for the centres."""
    variances = weights @ (x - weights @ x) ** 2
    mean_variances = variances.reshape(-1, 3).mean(axis=1)
    return np.repeat(np.sqrt(mean_variances + VARIANCE_FLOOR), 3)


def fit_gaussians(x: Floats, weights: Floats, estimator: GaussianMixture) -> GaussianMixture:
    """Fit scikit-learn's mixture, which takes no weights, to samples repeated by their weights."""
    if np.ptp(weights) > _EQUAL_WEIGHTS_TOLERANCE * weights.max():
        x = x[stratified_indices(np.cumsum(weights), _RESAMPLING_FACTOR * len(x))]
    if len(x) == 1:
        # scikit-learn refuses a single sample.
        x = np.repeat(x, 2, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimator.fit(x)


def _tabulate_evidence(
    fits: list[MixtureFit], best: MixtureFit, sample: MixtureSample
) -> dict[str, NDArray[Any]]:
    """Return the columns of ``TurnMixture.evidence_``, with a row for each of the `fits`."""

    def bic_above_best(fit: MixtureFit) -> float:
        if fit is best:
            return 0.0
        if fit.components.n_parameters > best.components.n_parameters:
            return -bic_gain(fit, best, sample)
        return bic_gain(best, fit, sample)

    sizes = [0 if fit.components.is_uniform else len(fit.components) for fit in fits]
    return {
        "n_components": np.array(sizes),
        "log_likelihood": np.array([sample.weights @ fit.log_density for fit in fits]),
        "n_independent": np.array([independent_counts(fit, sample).sum() for fit in fits]),
        "delta_bic": np.array([bic_above_best(fit) for fit in fits]),
    }


def _initial_fit(sample: MixtureSample, n_components: int, seed: int) -> MixtureFit:
    """Return scikit-learn's mixture in the chart of the mean, refined in local charts."""
    mean = mean_orientation(sample.poses[:, :4], sample.weights, symmetry=sample.group).quaternion
    n_components = min(n_components, len(sample.poses))
    if n_components > 1:
        x = to_coordinates(sample.poses, mean, sample.group)
        x /= coordinate_scales(x, sample.weights)
        estimator = GaussianMixture(n_components, max_iter=5, reg_covar=1e-6, random_state=seed)
        responsibilities = fit_gaussians(x, sample.weights, estimator).predict_proba(x)
        # The first chart of each component is the sample that is nearest to its mean.
        squared_distances = np.sum((x[:, None] - estimator.means_) ** 2, axis=2)
        charts = sample.poses[squared_distances.argmin(axis=0), :4]
    else:
        responsibilities = np.ones((len(sample.poses), 1))
        charts = mean[None]
    return refine(from_responsibilities(sample, responsibilities, charts), sample, n_steps=8)


def _first_stage(sample: MixtureSample, seed: int) -> MixtureFit:
    """Return the best mixture on the way down from too many components."""
    min_samples_per_component = 2 * sample.poses.shape[1]
    affordable_size = effective_sample_size(sample.weights) / min_samples_per_component
    size = int(np.clip(affordable_size, 1, _INITIAL_COMPONENTS))
    fit = _grow(_initial_fit(sample, size, seed), sample, quick=True).fit
    best = _lowest_bic(_merge_down(fit, sample, n_steps=5), sample)
    return refine(best.components, sample, n_steps=30)


def _grow(
    fit: MixtureFit,
    sample: MixtureSample,
    quick: bool = False,
    max_components: int = MAX_COMPONENTS,
) -> _GrownMixture:
    """Split components for as long as that lowers the BIC.

    If `quick`, the splits are hardly refined, and an obvious split need not lower the BIC.
    """
    n_split_steps = 0 if quick else 20
    n_refining_steps = 3 if quick else 15
    earlier_refusals: list[_RefusedSplit] = []
    for _ in range(_MAX_SPLITTING_ROUNDS):
        accepted: dict[int, Components] = {}
        refused: dict[int, Split] = {}
        for k in range(len(fit.components)):
            if len(fit.components) + len(accepted) >= max_components:
                break
            component = fit.components.take([k])
            if fit.responsibilities[:, k].sum() < 2 * component.dimension + 1:
                continue
            earlier = _find_refusal(component, earlier_refusals)
            if earlier is None:
                split = split_component(fit, sample, k, n_split_steps)
            else:
                split = earlier.split
            if split is not None and _is_worth_splitting(split, accept_obvious=quick):
                accepted[k] = split.pair
                continue
            if earlier is None:
                earlier_refusals.append(_RefusedSplit(component, split))
            if split is not None:
                refused[k] = split

        if accepted:
            larger = _replace_by_pairs(fit.components, accepted)
            fit = refine(larger, sample, n_refining_steps, tolerance=0.5)
        elif refused:
            best = max(refused, key=lambda k: refused[k].bic_gain)
            return _GrownMixture(fit, _replace_by_pairs(fit.components, {best: refused[best].pair}))
        else:
            break
    return _GrownMixture(fit, None)


def _is_worth_splitting(split: Split, accept_obvious: bool) -> bool:
    """Return whether a split lowers the BIC, or is obvious where that is enough."""
    if accept_obvious and split.likelihood_gain > _OBVIOUS_GAIN:
        return True
    return split.bic_gain > 0


def _find_refusal(component: Components, refusals: list[_RefusedSplit]) -> _RefusedSplit | None:
    """Return the first refused split of a component that was nearly the same, if there is any."""
    for refusal in refusals:
        if _has_hardly_changed(component, refusal.component):
            return refusal
    return None


def _has_hardly_changed(new: Components, old: Components) -> bool:
    """Return whether two single components have nearly the same weight, mean and covariance."""
    weight_change = abs(new.weights[0] - old.weights[0])
    squared_sine = 1 - (new.charts[0] @ old.charts[0]) ** 2
    covariance_ratio = np.linalg.solve(new.covariances[0], old.covariances[0])
    return bool(
        weight_change < _UNCHANGED_WEIGHT * new.weights[0]
        and squared_sine < _UNCHANGED_MEAN * np.trace(new.covariances[0, :3, :3])
        and np.abs(np.linalg.eigvals(covariance_ratio) - 1).max() < _UNCHANGED_VARIANCE
    )


def _split_up_to(fit: MixtureFit, sample: MixtureSample, n_components: int) -> MixtureFit:
    """Make the split that gains most likelihood, until there are `n_components` or none is left."""
    # Refining may drop a component again, so the number of attempts is limited.
    for _ in range(2 * n_components):
        if len(fit.components) >= n_components:
            break
        pairs = {}
        total_gains = {}
        for k in range(len(fit.components)):
            split = split_component(fit, sample, k, n_steps=10)
            if split is not None:
                pairs[k] = split.pair
                total_gains[k] = split.likelihood_gain * split.pair.weights.sum()
        if not pairs:
            break
        best = max(total_gains, key=lambda k: total_gains[k])
        fit = refine(_replace_by_pairs(fit.components, {best: pairs[best]}), sample, n_steps=10)
    return fit


def _replace_by_pairs(components: Components, pairs: dict[int, Components]) -> Components:
    """Return the mixture in which each component that is a key of `pairs` gives way to its pair."""
    result = components.take([k for k in range(len(components)) if k not in pairs])
    for pair in pairs.values():
        result = result.join(pair)
    return result


def _merge_down(
    fit: MixtureFit, sample: MixtureSample, n_steps: int, patience: int | None = None
) -> list[MixtureFit]:
    """Merge one pair of components after another, and return all the mixtures by ascending size.

    The merging goes on to a single component, or until `patience` mixtures in a row were worse
    than the best. Each mixture is refined by up to `n_steps` EM steps.
    """
    fits = [fit]
    best = fit
    n_worse = 0
    while len(fit.components) > 1:
        fit = refine(merge_closest_pair(fit, sample), sample, n_steps, tolerance=0.5)
        fits.append(fit)
        if patience is None:
            continue
        if bic_gain(best, fit, sample) > 0:
            n_worse += 1
        else:
            best = fit
            n_worse = 0
        if n_worse >= patience:
            break
    return fits[::-1]


def _lowest_bic(fits: list[MixtureFit], sample: MixtureSample) -> MixtureFit:
    """Return the mixture with the lowest BIC among `fits`, which ascend in size."""
    best = fits[0]
    for fit in fits[1:]:
        if bic_gain(fit, best, sample) > 0:
            best = fit
    return best
