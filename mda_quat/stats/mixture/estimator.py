"""A Gaussian mixture of orientations, as a scikit-learn estimator."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import threadpool_limits

from mda_quat._arrays import Floats, Ints, as_array, as_integer, as_unit, as_weights, check_choice
from mda_quat._caveats import Caveat, warn
from mda_quat.rotation.algebra import canonical
from mda_quat.rotation.symmetry import as_group, fold
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture import mean_chart, saving, search
from mda_quat.stats.mixture.basins import find_states
from mda_quat.stats.mixture.bic import independent_counts
from mda_quat.stats.mixture.components import Components, flat_components
from mda_quat.stats.mixture.em import FEW_SAMPLES, FLOOR, Sample, polish
from mda_quat.stats.mixture.repeats import MOST_COMPONENTS

_BLOCK = 65_536
_POLISH_WORK = 2e7  # samples times components, over all the last steps


class Doubts(NamedTuple):
    """What speaks for another number of states."""

    close_call: bool
    #: Candidates that were merged away: the weight; its orientation and its host's; the dip in kT
    merged: list[tuple[float, Floats, float]]


class TurnMixture(DensityMixin, BaseEstimator):
    """A mixture of Gaussians in turn vectors, and optionally in positions too.

    The samples ``X`` are quaternions ``(n_samples, 4)``, or quaternions followed by centres
    ``(n_samples, 7)``. Give them in time order, if they have one. The methods follow
    :class:`sklearn.mixture.GaussianMixture`. Densities are relative to uniform orientations,
    and per unit volume of the centres.

    Parameters
    ----------
    n_components : int or "auto"
        ``"auto"`` takes the mixture of the lowest BIC, of at most 32 components, and counts only
        independent samples.
    chart : {"local", "mean"}
        ``"local"`` puts each Gaussian in the turns about its own mean. ``"mean"`` is Karney's
        recipe, with all in the turns about one mean; it cuts a state 180° away in two.
    random_state : int, numpy.random.RandomState, numpy.random.Generator or None
        Seeds the fit and `sample`.
    symmetry : array_like, shape (m, 4), optional
        The body's proper rotations in the reference's axes: ``q`` and ``q g`` are then alike.

    Attributes
    ----------
    n_components_ : int
    feature_names_in_ : ndarray of str
        Only after a fit to a DataFrame: its columns, which later samples must have too.
    weights_ : ndarray, shape (n_components,)
        The components are ordered by state, and by weight within a state.
    means_ : ndarray, shape (n_components, 4 or 7)
        Laid out like ``X``.
    covariances_ : ndarray, shape (n_components, 3, 3) or (n_components, 6, 6)
        Of the turns in the component's chart, then of the centres. A Gaussian ends at the unit
        ball, so one that fills the ball has a variance far above that of its samples.
    states_ : ndarray of int, shape (n_components,)
        The state of each component, the most populated being 0. With ``"auto"``, components with
        no significant barrier between them share a state; otherwise each is one.
    uniform_ : bool
        Whether ``"auto"`` found no preferred orientation. There is then one flat component,
        unless the centres need more.
    n_independent_ : ndarray, shape (n_components,)
        The independent samples in each component, among the at most 150,000 that were searched.
    evidence_ : dict of ndarray
        For the mixtures that were compared last: ``"n_components"`` (0 is uniform),
        ``"log_likelihood"`` per sample, ``"n_independent"``, and ``"delta_bic"``, the excess over
        the chosen one. ``"barriers"`` ``(n_states, n_states)`` is the fall in log-density from
        the peak of one state on the best way to another.
    mean_ : ndarray, shape (4 or 7,)
        Only with ``chart="mean"``: the mean pose.
    gaussian_mixture_ : sklearn.mixture.GaussianMixture
        Only with ``chart="mean"``: the mixture of the turns about `mean_`, followed by the
        centres less their mean. It knows nothing of the symmetry, or of the cut at the ball.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> flipped = np.repeat([[1, 0, 0, 0], [0, 0, 0, 1]], [700, 300], axis=0)
    >>> TurnMixture().fit(flipped + rng.normal(0, 0.05, (1000, 4))).weights_.round(2)
    array([0.7, 0.3])
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        chart: str = "local",
        random_state: Any = 0,
        *,
        symmetry: ArrayLike | None = None,
    ) -> None:
        self.n_components = n_components
        self.chart = chart
        self.random_state = random_state
        self.symmetry = symmetry

    def fit(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : array_like, shape (n_samples, 4 or 7)
        y : ignored
        sample_weight : array_like, shape (n_samples,), optional
            As from a biased or reweighted run. Only their ratios matter.

        Returns
        -------
        self
        """
        warn(*self._fit(X, sample_weight)[0])
        return self

    def _fit(self, X: ArrayLike, sample_weight: ArrayLike | None) -> tuple[list[Caveat], Doubts]:
        size = as_count(self.n_components, "n_components")
        check_choice(self.chart, "chart", ("local", "mean"))
        sample, origin, scale = _as_sample(X, sample_weight, as_group(self.symmetry), size)
        validate_data(self, X, skip_check_array=True)  # for the names of its columns
        seed = self._seed()
        # The matrices are tiny, and scikit-learn's k-means must not start OpenMP before a fork.
        with threadpool_limits(1):
            if self.chart == "mean":
                q, weights = sample.poses[:, :4], sample.weights
                chart = mean_orientation(q, weights, symmetry=sample.group).quaternion
                choice, model = mean_chart.fit_about(sample, chart, size, seed)
                model = replace(model, charts=np.tile(chart, (len(model), 1)))
            else:
                choice = (
                    search.choose(sample, seed)
                    if size is None
                    else search.force(sample, size, seed)
                )
                model = _finish(choice, sample)
            states, barriers, close_call, merged = find_states(
                choice.fit, choice.sample, size is None
            )
            counts = independent_counts(choice.fit, choice.sample)

        centres = model.centres()
        doubts = Doubts(
            close_call, [(model.weights[i], centres[[i, j], :4], dip) for i, j, dip in merged]
        )
        evidence = {**choice.evidence, "barriers": barriers}
        evidence["log_likelihood"] = evidence["log_likelihood"] - len(origin) * np.log(scale)
        self._adopt(model.rescaled(origin, scale), origin, states, counts, choice.uniform, evidence)
        self._rank_states(np.bincount(states, model.weights))
        if size is not None and len(model) < size:
            text = (
                f"The samples are too much alike for {size} components, so only {len(model)} "
                "were fitted."
            )
            return [Caveat("states.too_alike", text, "Ask for fewer.")], doubts
        if size is None and len(model) >= MOST_COMPONENTS and len(barriers) > len(model) / 2:
            text = (
                f"The search stopped at its limit of {len(model)} components, so states may be "
                "missing."
            )
            remedy = "Give the body's symmetry if it has one, or the number of components."
            return [Caveat("states.too_many", text, remedy)], doubts
        return [], doubts

    def fit_predict(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Ints:
        """Do `fit`, and return `predict` for the same samples."""
        return self.fit(X, y, sample_weight).predict(X)

    def predict(self, X: ArrayLike) -> Ints:
        """Return the likeliest component ``(n_samples,)`` of each sample; see `states_`."""
        return np.concatenate([shares.argmax(axis=1) for _, shares in self._evaluate(X)])

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the probabilities of the components, ``(n_samples, n_components)``."""
        return np.concatenate([shares for _, shares in self._evaluate(X)])

    def score_samples(self, X: ArrayLike) -> Floats:
        """Return the log-density ``(n_samples,)``, which is 0 for uniform orientations."""
        return np.concatenate([log_density for log_density, _ in self._evaluate(X)])

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean of `score_samples`, weighted by `sample_weight` ``(n_samples,)``."""
        scores = self.score_samples(X)
        return float(as_weights(sample_weight, len(scores), "sample_weight") @ scores)

    def sample(self, n_samples: int = 1) -> tuple[Floats, Ints]:
        """Draw from the mixture, seeded by `random_state`.

        Parameters
        ----------
        n_samples : int

        Returns
        -------
        X : ndarray, shape (n_samples, 4 or 7)
            Grouped by component, and spread over all symmetry copies.
        y : ndarray of int, shape (n_samples,)
            The component of each.
        """
        check_is_fitted(self)
        n_samples = as_integer(n_samples, "n_samples", minimum=1)
        poses, labels = self._model.draw(n_samples, np.random.default_rng(self._seed()))
        poses[:, :4] = canonical(poses[:, :4])
        return poses, labels

    def _seed(self) -> int:
        if isinstance(self.random_state, np.random.Generator):
            return int(self.random_state.integers(2**31))
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _evaluate(self, X: ArrayLike) -> Iterator[tuple[Floats, Floats]]:
        check_is_fitted(self)
        given, X = X, _as_table(X)
        if X.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X must have {self.n_features_in_} columns, as in the fit; got {X.shape[1]}."
            )
        validate_data(self, given, skip_check_array=True, reset=False)
        for start in range(0, len(X), _BLOCK):
            yield self._model.evaluate(_as_poses(X[start : start + _BLOCK]))

    def _adopt(
        self,
        model: Components,
        origin: Floats,
        states: Ints,
        counts: Floats,
        uniform: bool,
        evidence: dict[str, Any],
    ) -> None:
        """Set all the fitted attributes."""
        self._model, self._origin = model, origin
        self.n_features_in_ = model.dimension + 1
        self.n_components_ = len(model)
        self.weights_ = model.weights.copy()
        self.means_ = model.centres()
        self.means_[:, :4] = canonical(fold(self.means_[:, :4], model.group))
        self.covariances_ = model.covariances.copy()
        self.states_, self.n_independent_ = states, counts
        self.uniform_, self.evidence_ = uniform, evidence
        if self.chart == "mean":
            self.mean_ = np.r_[model.charts[0], origin]
            self.gaussian_mixture_ = mean_chart.to_gaussians(model, origin)
        else:
            self.__dict__.pop("mean_", None)
            self.__dict__.pop("gaussian_mixture_", None)

    def _rank_states(self, populations: ArrayLike) -> Ints:
        """Renumber the states by falling population, and return the new number of each."""
        ranking = np.argsort(-np.asarray(populations), kind="stable")
        numbers = np.argsort(ranking)
        states = numbers[self.states_]
        order = np.lexsort((-self.weights_, states))
        barriers = self.evidence_["barriers"][np.ix_(ranking, ranking)]
        self._adopt(
            self._model.take(order),
            self._origin,
            states[order],
            self.n_independent_[order],
            self.uniform_,
            {**self.evidence_, "barriers": barriers},
        )
        return numbers

    def _to_state(self) -> dict[str, Any]:
        """Return the fitted mixture as a flat dict of arrays and JSON values."""
        check_is_fitted(self)
        return saving.pack(self)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """Return the mixture of `_to_state`; anything else raises a ValueError."""
        parameters, fitted = saving.unpack(state)
        self = cls(**parameters)
        self._adopt(*fitted)
        if len(names := state.get("feature_names", [])):
            self.feature_names_in_ = np.array(names, dtype=object)
        return self


def as_count(value: Any, name: str) -> int | None:
    """Return a positive integer, or None for ``"auto"``."""
    if isinstance(value, str) and value == "auto":
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be 'auto' or a positive integer, got {value!r}.")
    return int(value)


def _as_table(X: ArrayLike) -> Floats:
    table = as_array(X, "X", finite=True, keep_float32=True)
    if table.ndim != 2 or table.shape[1] not in (4, 7) or not len(table):
        raise ValueError(
            "X must be quaternions (n_samples, 4), or quaternions and centres (n_samples, 7), "
            f"with at least one sample; got shape {table.shape}."
        )
    return table


def _as_poses(table: Floats) -> Floats:
    poses = np.array(table, dtype=float, order="C")
    for start in range(0, len(poses), _BLOCK):
        block = poses[start : start + _BLOCK, :4]
        block[:] = as_unit(block, "A quaternion in X")
    return poses


def _as_sample(
    X: ArrayLike, sample_weight: ArrayLike | None, group: Floats, size: int | None
) -> tuple[Sample, Floats, float]:
    """Return the samples that have weight, and the origin and the unit of their centres."""
    table = _as_table(X)
    weights = as_weights(sample_weight, len(table), "sample_weight")
    counted = weights > 1e-30  # any less is lost in round-off, and its square may underflow
    if not counted.all():
        table, weights = table[counted], weights[counted]
    if len(table) < (size or 1):
        raise ValueError(
            f"{size} components need as many samples of positive weight, got {len(table)}."
        )
    poses = _as_poses(table)
    centres = poses[:, 4:]
    origin = weights @ centres
    centres -= origin
    spread = np.sqrt(np.einsum("t,ti,ti->", weights, centres, centres) / 3)
    # Centres that differ by round-off alone must not be magnified into states.
    scale = float(max(spread, 1e-3 * np.linalg.norm(origin))) or 1.0
    centres /= scale
    return Sample(poses, weights, group), origin, scale


def _finish(choice: search.Choice, sample: Sample) -> Components:
    """Return the chosen mixture fitted to all the samples."""
    chosen = choice.fit.components
    if chosen.flat:
        return flat_components(sample.poses, sample.weights, sample.group, FLOOR)
    if len(choice.sample.poses) < FEW_SAMPLES * len(chosen):
        sample = choice.sample  # repeats of a few poses must not pass for many samples
    work = len(sample.poses) * len(chosen) * len(sample.group) ** 0.5
    model = polish(chosen, sample, int(np.clip(_POLISH_WORK / work, 2, 60)))
    return model if len(model) == len(chosen) else chosen
