"""Karney's recipe: scikit-learn's Gaussian mixture, in the turn vectors about one mean."""

import numpy as np
from sklearn.mixture import GaussianMixture

from mda_quat._arrays import Floats
from mda_quat.stats.mixture import ball, search
from mda_quat.stats.mixture.bic import bic_gain
from mda_quat.stats.mixture.components import Components, to_coordinates
from mda_quat.stats.mixture.em import MixtureFit, MixtureSample
from mda_quat.stats.mixture.repeats import MAX_COMPONENTS, distinct_samples

# The number of components is chosen on at most this many samples.
_SEARCH_SAMPLES = 10_000

# The chosen mixture is then fitted to at most this many samples.
_FINAL_SAMPLES = 100_000

# scikit-learn adds this to each variance, in coordinates that were scaled to be of order 1.
_ADDED_VARIANCE = 1e-9

# Each mixture is fitted from this many random starts.
_N_STARTS = 3

# The search stops when this many larger mixtures in a row were no better than the best.
_PATIENCE = 3


def fit_in_chart(
    all_samples: MixtureSample, chart: Floats, n_components: int | None, seed: int
) -> tuple[search.Choice, Components]:
    """Return the choice among mixtures in one chart, and the chosen mixture fitted to more samples.

    If `n_components` is None, the BIC chooses the number of components.
    """
    sample = distinct_samples(all_samples, _SEARCH_SAMPLES)
    coordinates = to_coordinates(sample.poses, chart, sample.group)
    scales = search.coordinate_scales(coordinates, sample.weights)

    if n_components is None:
        # Each component needs at least two samples for each dimension.
        max_size = min(MAX_COMPONENTS, max(len(sample.poses) // len(scales) // 2, 1))
        estimators = []
        fits = []
        best = 0
        for index in range(max_size):
            if index > best + _PATIENCE:
                break
            estimators.append(_make_estimator(index + 1, seed))
            fits.append(_train(estimators[index], sample, chart, scales))
            if index > 0 and bic_gain(fits[index], fits[best], sample) > 0:
                best = index
        choice = search.choose_among(fits, sample)
        estimator = estimators[best]
    else:
        if len(sample.poses) < n_components:
            sample = all_samples
        estimator = _make_estimator(n_components, seed)
        choice = search.only_choice(_train(estimator, sample, chart, scales), sample)

    if len(all_samples.poses) <= _SEARCH_SAMPLES or choice.fit.components.is_uniform:
        return choice, choice.fit.components
    final_sample = distinct_samples(all_samples, _FINAL_SAMPLES)
    estimator.set_params(warm_start=True, n_init=1)
    return choice, _train(estimator, final_sample, chart, scales).components


def to_gaussians(components: Components, origin: Floats) -> GaussianMixture:
    """Return scikit-learn's estimator for the turns, followed by the centres minus `origin`."""
    estimator = GaussianMixture(len(components))
    estimator.weights_ = components.weights.copy()
    estimator.means_ = components.means - np.append(np.zeros(3), origin)
    estimator.covariances_ = components.covariances.copy()
    precision_factors = np.linalg.inv(np.linalg.cholesky(components.covariances)).swapaxes(1, 2)
    estimator.precisions_cholesky_ = np.triu(precision_factors)
    estimator.precisions_ = precision_factors @ precision_factors.swapaxes(1, 2)
    estimator.n_features_in_ = components.dimension
    return estimator


def _make_estimator(n_components: int, seed: int) -> GaussianMixture:
    """Return scikit-learn's estimator, not yet fitted."""
    return GaussianMixture(
        n_components, n_init=_N_STARTS, reg_covar=_ADDED_VARIANCE, random_state=seed
    )


def _train(
    estimator: GaussianMixture, sample: MixtureSample, chart: Floats, scales: Floats
) -> MixtureFit:
    """Fit `estimator` to the coordinates divided by `scales`, and return its unscaled mixture."""
    x = to_coordinates(sample.poses, chart, sample.group) / scales
    search.fit_gaussians(x, sample.weights, estimator)
    means = estimator.means_ * scales
    covariances = estimator.covariances_ * np.outer(scales, scales)
    masses = [
        ball.shifted_mass(mean[:3], covariance[:3, :3])
        for mean, covariance in zip(means, covariances, strict=True)
    ]
    components = Components(
        weights=estimator.weights_,
        charts=np.tile(chart, (len(means), 1)),
        means=means,
        covariances=covariances,
        masses=np.array(masses),
        group=sample.group,
    )
    return MixtureFit.evaluate(components, sample)
