"""Karney's recipe: scikit-learn's Gaussian mixture in the turns about one mean."""

from typing import Any

import numpy as np
from sklearn.mixture import GaussianMixture

from mda_quat._arrays import Floats
from mda_quat.stats.mixture import ball, search
from mda_quat.stats.mixture.bic import advantage
from mda_quat.stats.mixture.components import Components, to_coordinates
from mda_quat.stats.mixture.em import MixtureFit, Sample
from mda_quat.stats.mixture.repeats import MOST_COMPONENTS, distinct

_SEARCH, _FINAL = 10_000, 100_000  # samples
_REG_COVAR = 1e-9  # of coordinates that were scaled to order 1


def fit_about(
    everything: Sample, chart: Floats, n_components: int | None, seed: int
) -> tuple[search.Choice, Components]:
    """Return the choice among mixtures in one chart, and the chosen one fitted to more samples."""
    sample = distinct(everything, _SEARCH)
    scale = search.standardise(to_coordinates(sample.poses, chart, sample.group), sample.weights)

    def train(model: GaussianMixture, sample: Sample) -> MixtureFit:
        x = to_coordinates(sample.poses, chart, sample.group) / scale
        search.fit_gaussians(x, sample.weights, model)
        components = _from_gaussians(
            model.weights_,
            model.means_ * scale,
            model.covariances_ * np.outer(scale, scale),
            chart,
            sample.group,
        )
        return MixtureFit(components, *components.evaluate(sample.poses))

    options: dict[str, Any] = {"n_init": 3, "reg_covar": _REG_COVAR, "random_state": seed}
    if n_components is None:
        path: list[MixtureFit] = []
        models, best = [], 0
        largest = min(MOST_COMPONENTS, max(len(sample.poses) // len(scale) // 2, 1))
        while len(path) < min(best + 4, largest):
            models.append(GaussianMixture(len(path) + 1, **options))
            path.append(train(models[-1], sample))
            if len(path) > 1 and advantage(path[-1], path[best], sample) > 0:
                best = len(path) - 1
        choice, model = search.conclude(path, sample), models[best]
    else:
        if len(sample.poses) < n_components:
            sample = everything
        model = GaussianMixture(n_components, **options)
        fit = train(model, sample)
        choice = search.Choice(fit, sample, False, search.tabulate([fit], fit, sample))
    if len(everything.poses) <= _SEARCH or choice.fit.components.flat:
        return choice, choice.fit.components
    more = distinct(everything, _FINAL)
    return choice, train(model.set_params(warm_start=True, n_init=1), more).components


def to_gaussians(components: Components, origin: Floats) -> GaussianMixture:
    """Return scikit-learn's estimator for the turns, followed by the centres less `origin`."""
    model = GaussianMixture(len(components))
    model.weights_ = components.weights.copy()
    model.means_ = components.means - np.r_[0, 0, 0, origin]
    model.covariances_ = components.covariances.copy()
    factors = np.linalg.inv(np.linalg.cholesky(components.covariances)).swapaxes(1, 2)
    model.precisions_cholesky_ = np.triu(factors)
    model.precisions_ = factors @ factors.swapaxes(1, 2)
    model.n_features_in_ = components.dimension
    return model


def _from_gaussians(
    weights: Floats, means: Floats, covariances: Floats, chart: Floats, group: Floats
) -> Components:
    masses = np.array(
        [ball.shifted_mass(m[:3], c[:3, :3]) for m, c in zip(means, covariances, strict=True)]
    )
    charts = np.tile(chart, (len(weights), 1))
    return Components(weights, charts, means, covariances, masses, group)
