"""The search for the mixture that the samples support.

scikit-learn fits too many Gaussians in the chart of the mean. Each is refined in its own chart;
they are merged pair by pair down to one; the best mixture on the way is split for as long as that
pays, and merged once more. All this looks at an evenly spaced part of the samples.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from mda_quat._arrays import Floats
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture import split_merge
from mda_quat.stats.mixture.bic import advantage, independent_counts
from mda_quat.stats.mixture.components import Components, flat_components, to_coordinates
from mda_quat.stats.mixture.em import FLOOR, MixtureFit, Sample, from_shares, refine
from mda_quat.stats.mixture.repeats import MOST_COMPONENTS, distinct
from mda_quat.stats.time_series import effective_count, spread_picks

_FIRST_COMPONENTS = 10  # more than most bodies need, so that the search mostly merges
_ORDERED = 1.0  # kT of mean log-density, above which no test for uniformity is needed
_UNCHANGED = 0.05, 0.02, 0.1  # changes of weight, mean and variances that need no new trial
_COARSE, _FINE, _FINEST = 3000, 40_000, 150_000  # samples in the stages of the search
_FEW_COMPONENTS = 9  # the last stage is worth its time only below this


class Choice(NamedTuple):
    """A mixture, the samples on which it was chosen, and why."""

    fit: MixtureFit
    sample: Sample
    uniform: bool
    evidence: dict[str, Any]


def choose(everything: Sample, seed: int) -> Choice:
    """Return the mixture of the lowest BIC."""
    sample = distinct(everything, _COARSE)
    fit = _search(sample, seed)
    if len(everything.poses) > _COARSE:
        sample = distinct(everything, _FINE)
        fit = refine(fit.components, sample, 5)
    fit, larger = _grow(fit, sample)
    if len(everything.poses) > _FINE and len(fit.components) < _FEW_COMPONENTS:
        sample = distinct(everything, _FINEST)
        fit, larger = _grow(refine(fit.components, sample, 5), sample, most=_FEW_COMPONENTS)
    path = _merge_down(fit, sample, 25, patience=2)
    if larger is not None:
        rival = refine(larger, sample, 5)
        path += [rival] * (len(rival.components) > len(fit.components))
    return conclude(path, sample)


def force(everything: Sample, n_components: int, seed: int) -> Choice:
    """Return the likeliest mixture of a given size, or of fewer if the samples are all alike."""
    sample = distinct(everything, max(_COARSE, 100 * n_components))
    fit = _search(sample, seed) if n_components > 1 else _start(sample, 1, seed)
    while len(fit.components) > n_components:
        fit = refine(split_merge.merge(fit, sample), sample, 10)
    for _ in range(2 * n_components):
        if len(fit.components) >= n_components:
            break
        trials = (split_merge.split(fit, sample, k, 10) for k in range(len(fit.components)))
        splits = {k: trial for k, trial in enumerate(trials) if trial is not None}
        if not splits:
            break
        k = max(splits, key=lambda k: splits[k].gain * splits[k].pair.weights.sum())
        fit = refine(_replace(fit.components, {k: splits[k].pair}), sample, 10)
    rivals = [refine(f.components, sample, 30) for f in (fit, _start(sample, n_components, seed))]
    fit = max(rivals, key=lambda f: (len(f.components), sample.weights @ f.log_density))
    return Choice(fit, sample, False, tabulate([fit], fit, sample))


def conclude(path: list[MixtureFit], sample: Sample) -> Choice:
    """Return the best of some mixtures, which ascend in size, and of uniform orientations."""
    best = _best(path, sample)
    flat = flat_components(sample.poses, sample.weights, sample.group, FLOOR)
    uniform = MixtureFit(flat, *flat.evaluate(sample.poses))
    # How far the orientations alone are from uniform, whatever the centres do.
    order = sample.weights @ best.components.rotational().evaluate(sample.poses[:, :4])[0]
    if order > _ORDERED or len(sample.poses) < 3:
        is_uniform = False
    elif advantage(best, uniform, sample) <= 0:
        best, is_uniform = uniform, True
    else:
        n = independent_counts(best, sample).sum()
        # The centres needed the mixture. Do the orientations pay for their 9 parameters too?
        is_uniform = flat.dimension == 6 and 2 * n * order < 9 * (len(best.components) + np.log(n))
    return Choice(best, sample, bool(is_uniform), tabulate([uniform, *path], best, sample))


def tabulate(fits: list[MixtureFit], best: MixtureFit, sample: Sample) -> dict[str, Any]:
    """Return the columns of ``TurnMixture.evidence_``."""

    def excess(fit: MixtureFit) -> float:
        if fit.components.n_parameters > best.components.n_parameters:
            return -advantage(fit, best, sample)
        return 0.0 if fit is best else advantage(best, fit, sample)

    return {
        "n_components": np.array([0 if f.components.flat else len(f.components) for f in fits]),
        "log_likelihood": np.array([sample.weights @ fit.log_density for fit in fits]),
        "n_independent": np.array([independent_counts(fit, sample).sum() for fit in fits]),
        "delta_bic": np.array([excess(fit) for fit in fits]),
    }


def standardise(x: Floats, weights: Floats) -> Floats:
    """Return the size ``(d,)`` of the turns and of the centres among coordinates `x`."""
    variances = weights @ (x - weights @ x) ** 2
    return np.repeat(np.sqrt(variances.reshape(-1, 3).mean(axis=1) + FLOOR), 3)


def fit_gaussians(x: Floats, weights: Floats, model: GaussianMixture) -> GaussianMixture:
    """Fit scikit-learn's mixture, which takes no weights, to samples repeated by their weights."""
    if np.ptp(weights) > 1e-9 * weights.max():
        x = x[spread_picks(np.cumsum(weights), 3 * len(x))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(np.repeat(x, 2, axis=0) if len(x) == 1 else x)


def _start(sample: Sample, n_components: int, seed: int) -> MixtureFit:
    """Return scikit-learn's mixture in the chart of the mean, moved to local charts."""
    chart = mean_orientation(sample.poses[:, :4], sample.weights, symmetry=sample.group).quaternion
    shares, charts = np.ones((len(sample.poses), 1)), chart[None]
    n_components = min(n_components, len(sample.poses))
    if n_components > 1:
        x = to_coordinates(sample.poses, chart, sample.group)
        x /= standardise(x, sample.weights)
        model = GaussianMixture(n_components, max_iter=5, reg_covar=1e-6, random_state=seed)
        shares = fit_gaussians(x, sample.weights, model).predict_proba(x)
        # The sample of each that is nearest to its mean.
        distances = np.sum((x[:, None] - model.means_) ** 2, axis=2)
        charts = sample.poses[distances.argmin(axis=0), :4]
    return refine(from_shares(sample, shares, charts), sample, 8)


def _search(sample: Sample, seed: int) -> MixtureFit:
    """Return the best mixture on the way down from too many components."""
    n = effective_count(sample.weights)
    size = int(np.clip(n / (2 * sample.poses.shape[1]), 1, _FIRST_COMPONENTS))
    fit = _grow(_start(sample, size, seed), sample, obvious=True)[0]
    return refine(_best(_merge_down(fit, sample, 5), sample).components, sample, 30)


def _grow(
    fit: MixtureFit, sample: Sample, obvious: bool = False, most: int = MOST_COMPONENTS
) -> tuple[MixtureFit, Components | None]:
    """Split components while that lowers the BIC; or, if `obvious`, while they are far apart.

    Also return the mixture with the best of the splits that were refused.
    """
    tried: list[tuple[Components, split_merge.Split | None]] = []
    for _ in range(10):
        pairs: dict[int, Components] = {}
        refused: dict[int, split_merge.Split] = {}
        for k in range(len(fit.components)):
            component = fit.components.take([k])
            if len(fit.components) + len(pairs) >= most:
                break
            if fit.shares[:, k].sum() < 2 * component.dimension + 1:
                continue
            known = [trial for other, trial in tried if _alike(component, other)]
            trial = known[0] if known else split_merge.split(fit, sample, k, 0 if obvious else 20)
            if trial is not None and (trial.advantage > 0 or (obvious and trial.gain > 1)):
                pairs[k] = trial.pair
                continue
            if not known:
                tried.append((component, trial))
            if trial is not None:
                refused[k] = trial
        if not pairs:
            if not refused:
                break
            k = max(refused, key=lambda k: refused[k].advantage)
            return fit, _replace(fit.components, {k: refused[k].pair})
        fit = refine(_replace(fit.components, pairs), sample, 3 if obvious else 15, tolerance=0.5)
    return fit, None


def _alike(a: Components, b: Components) -> bool:
    """Return whether a component has hardly changed."""
    ratio = np.linalg.solve(a.covariances[0], b.covariances[0])
    sine_squared = 1 - (a.charts[0] @ b.charts[0]) ** 2
    return bool(
        abs(a.weights[0] - b.weights[0]) < _UNCHANGED[0] * a.weights[0]
        and sine_squared < _UNCHANGED[1] * np.trace(a.covariances[0, :3, :3])
        and np.abs(np.linalg.eigvals(ratio) - 1).max() < _UNCHANGED[2]
    )


def _replace(components: Components, pairs: dict[int, Components]) -> Components:
    result = components.take([k for k in range(len(components)) if k not in pairs])
    for pair in pairs.values():
        result = result.join(pair)
    return result


def _merge_down(
    fit: MixtureFit, sample: Sample, n_steps: int, patience: int = MOST_COMPONENTS
) -> list[MixtureFit]:
    """Return mixtures of ascending size, merged until `patience` in a row were worse."""
    path, best, failures = [fit], fit, 0
    while len(fit.components) > 1 and failures < patience:
        fit = refine(split_merge.merge(fit, sample), sample, n_steps, tolerance=0.5)
        path.append(fit)
        if patience < MOST_COMPONENTS and advantage(best, fit, sample) > 0:
            failures += 1
        else:
            best, failures = fit, 0
    return path[::-1]


def _best(path: list[MixtureFit], sample: Sample) -> MixtureFit:
    best = path[0]
    for fit in path[1:]:
        if advantage(fit, best, sample) > 0:
            best = fit
    return best
