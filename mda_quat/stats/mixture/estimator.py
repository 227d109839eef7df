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

from mda_quat._arrays import Floats, Ints, as_integer, as_weights, check_choice
from mda_quat._caveats import Caveat, warn
from mda_quat.rotation.algebra import canonical
from mda_quat.rotation.symmetry import as_group, fold
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture import mean_chart, saving, search
from mda_quat.stats.mixture.basins import Basins, find_states
from mda_quat.stats.mixture.bic import independent_counts
from mda_quat.stats.mixture.components import Components, MixtureDensity, uniform_components
from mda_quat.stats.mixture.em import (
    MIN_SAMPLES_FOR_COVARIANCE,
    VARIANCE_FLOOR,
    MixtureSample,
    polish,
)
from mda_quat.stats.mixture.inputs import SAMPLES_PER_CHUNK, as_poses, as_scaled_sample, as_table
from mda_quat.stats.mixture.repeats import MAX_COMPONENTS
from mda_quat.stats.mixture.saving import LearnedMixture

# The last EM steps, on all samples, together evaluate about this many samples times components.
_POLISH_WORK = 2e7

# However many samples there are, this many of the last EM steps are allowed.
_MIN_POLISH_STEPS = 2

# However few samples there are, no more than this many of the last EM steps are taken.
_MAX_POLISH_STEPS = 60


class MergedCandidate(NamedTuple):
    """A component that was merged into a state, but might be a state of its own."""

    weight: float
    #: Shape (2, 4): the mean orientation of the component, and that of the peak that it joined.
    orientations: Floats
    #: The dip in log-density between the two, in kT.
    dip: float


class StateCountDoubts(NamedTuple):
    """The evidence that the number of states might be different."""

    #: Whether other samples might well give another number of states.
    close_call: bool
    merged: list[MergedCandidate]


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
        caveats, _ = self._fit(X, sample_weight)
        warn(*caveats)
        return self

    def _fit(
        self, X: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[list[Caveat], StateCountDoubts]:
        """Fit the mixture, and return its caveats without issuing them."""
        size = as_count_or_auto(self.n_components, "n_components")
        check_choice(self.chart, "chart", ("local", "mean"))
        sample, origin, scale = as_scaled_sample(X, sample_weight, as_group(self.symmetry), size)
        # This call only records the names of the columns.
        validate_data(self, X, skip_check_array=True)
        seed = self._draw_seed()
        # The matrices are tiny, and scikit-learn's k-means must not start OpenMP before a fork.
        with threadpool_limits(1):
            if self.chart == "mean":
                choice, model = _fit_in_mean_chart(sample, size, seed)
            else:
                choice, model = _fit_in_local_charts(sample, size, seed)
            basins = find_states(choice.fit, choice.sample, join=size is None)
            n_independent = independent_counts(choice.fit, choice.sample)

        evidence = {**choice.evidence, "barriers": basins.barriers}
        # The search saw scaled centres, but the density is per unit volume of the given centres.
        evidence["log_likelihood"] = evidence["log_likelihood"] - len(origin) * np.log(scale)
        learned = LearnedMixture(
            components=model.rescaled(origin, scale),
            origin=origin,
            states=basins.states,
            n_independent=n_independent,
            uniform=choice.uniform,
            evidence=evidence,
        )
        self._set_attributes(learned)
        self._rank_states(np.bincount(basins.states, model.weights))
        caveats = _size_caveats(size, n_fitted=len(model), n_states=len(basins.barriers))
        return caveats, _collect_doubts(model, basins)

    def fit_predict(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> Ints:
        """Do `fit`, and return `predict` for the same samples."""
        return self.fit(X, y, sample_weight).predict(X)

    def predict(self, X: ArrayLike) -> Ints:
        """Return the likeliest component ``(n_samples,)`` of each sample; see `states_`."""
        chunks = self._evaluate_chunks(X)
        return np.concatenate([chunk.responsibilities.argmax(axis=1) for chunk in chunks])

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Return the probabilities of the components, ``(n_samples, n_components)``."""
        return np.concatenate([chunk.responsibilities for chunk in self._evaluate_chunks(X)])

    def score_samples(self, X: ArrayLike) -> Floats:
        """Return the log-density ``(n_samples,)``, which is 0 for uniform orientations."""
        return np.concatenate([chunk.log_density for chunk in self._evaluate_chunks(X)])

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
        poses, labels = self._model.draw(n_samples, np.random.default_rng(self._draw_seed()))
        poses[:, :4] = canonical(poses[:, :4])
        return poses, labels

    def _draw_seed(self) -> int:
        """Return an integer seed from `random_state`, which advances if it is a generator."""
        if isinstance(self.random_state, np.random.Generator):
            return int(self.random_state.integers(2**31))
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _evaluate_chunks(self, X: ArrayLike) -> Iterator[MixtureDensity]:
        """Check the samples, and yield the mixture's density at one chunk of them at a time."""
        check_is_fitted(self)
        table = as_table(X)
        if table.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X must have {self.n_features_in_} columns, as in the fit; got {table.shape[1]}."
            )
        validate_data(self, X, skip_check_array=True, reset=False)
        for start in range(0, len(table), SAMPLES_PER_CHUNK):
            yield self._model.evaluate(as_poses(table[start : start + SAMPLES_PER_CHUNK]))

    def _set_attributes(self, learned: LearnedMixture) -> None:
        """Set all the fitted attributes."""
        model = learned.components
        self._model = model
        self._origin = learned.origin
        self.n_features_in_ = model.dimension + 1
        self.n_components_ = len(model)
        self.weights_ = model.weights.copy()
        self.means_ = model.mean_poses()
        self.means_[:, :4] = canonical(fold(self.means_[:, :4], model.group))
        self.covariances_ = model.covariances.copy()
        self.states_ = learned.states
        self.n_independent_ = learned.n_independent
        self.uniform_ = learned.uniform
        self.evidence_ = learned.evidence
        if self.chart == "mean":
            self.mean_ = np.append(model.charts[0], learned.origin)
            self.gaussian_mixture_ = mean_chart.to_gaussians(model, learned.origin)
        else:
            # An earlier fit with chart="mean" may have left these attributes behind.
            self.__dict__.pop("mean_", None)
            self.__dict__.pop("gaussian_mixture_", None)

    def _rank_states(self, populations: ArrayLike) -> Ints:
        """Renumber the states by falling population, and return the new number of each state."""
        by_population = np.argsort(-np.asarray(populations), kind="stable")
        new_numbers = np.argsort(by_population)
        states = new_numbers[self.states_]
        # The components are ordered by state, and by falling weight within a state.
        order = np.lexsort((-self.weights_, states))
        barriers = self.evidence_["barriers"][np.ix_(by_population, by_population)]
        reordered = LearnedMixture(
            components=self._model.take(order),
            origin=self._origin,
            states=states[order],
            n_independent=self.n_independent_[order],
            uniform=self.uniform_,
            evidence={**self.evidence_, "barriers": barriers},
        )
        self._set_attributes(reordered)
        return new_numbers

    def _to_state(self) -> dict[str, Any]:
        """Return the fitted mixture as a flat dict of arrays and JSON values."""
        check_is_fitted(self)
        return saving.pack(self)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """Return the mixture that `_to_state` described. A damaged state raises a ValueError."""
        arguments, learned = saving.unpack(state)
        mixture = cls(**arguments)
        mixture._set_attributes(learned)
        feature_names = state.get("feature_names", [])
        if len(feature_names):
            mixture.feature_names_in_ = np.array(feature_names, dtype=object)
        return mixture


def as_count_or_auto(value: Any, name: str) -> int | None:
    """Return a positive integer, or None for ``"auto"``."""
    if isinstance(value, str) and value == "auto":
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be 'auto' or a positive integer, got {value!r}.")
    return int(value)


def _fit_in_mean_chart(
    sample: MixtureSample, size: int | None, seed: int
) -> tuple[search.Choice, Components]:
    """Return the choice of a mixture in the chart of the mean orientation, and its final fit."""
    chart = mean_orientation(sample.poses[:, :4], sample.weights, symmetry=sample.group).quaternion
    choice, model = mean_chart.fit_in_chart(sample, chart, size, seed)
    # A uniform mixture comes with the identity as its chart, so the chart is set here in any case.
    return choice, replace(model, charts=np.tile(chart, (len(model), 1)))


def _fit_in_local_charts(
    sample: MixtureSample, size: int | None, seed: int
) -> tuple[search.Choice, Components]:
    """Return the choice of a mixture with a chart for each component, and its final fit."""
    if size is None:
        choice = search.choose_by_bic(sample, seed)
    else:
        choice = search.choose_with_size(sample, size, seed)
    return choice, _fit_to_all_samples(choice, sample)


def _fit_to_all_samples(choice: search.Choice, sample: MixtureSample) -> Components:
    """Return the chosen mixture, fitted to all the samples instead of those of the search."""
    chosen = choice.fit.components
    if chosen.is_uniform:
        return uniform_components(sample.poses, sample.weights, sample.group, VARIANCE_FLOOR)
    if len(choice.sample.poses) < MIN_SAMPLES_FOR_COVARIANCE * len(chosen):
        # Repeats of a few poses must not pass for many samples.
        sample = choice.sample
    work_per_step = len(sample.poses) * len(chosen) * len(sample.group) ** 0.5
    n_steps = int(np.clip(_POLISH_WORK / work_per_step, _MIN_POLISH_STEPS, _MAX_POLISH_STEPS))
    polished = polish(chosen, sample, n_steps)
    # The states are found for the chosen components, so none of those may be lost.
    if len(polished) != len(chosen):
        return chosen
    return polished


def _collect_doubts(model: Components, basins: Basins) -> StateCountDoubts:
    """Describe the merged components by weight and orientation, since their indices change."""
    orientations = model.mean_poses()[:, :4]
    candidates = [
        MergedCandidate(model.weights[component], orientations[[component, host]], dip)
        for component, host, dip in basins.merged
    ]
    return StateCountDoubts(basins.close_call, candidates)


def _size_caveats(n_requested: int | None, n_fitted: int, n_states: int) -> list[Caveat]:
    """Return a caveat if the mixture has fewer components than were asked for or may be needed."""
    if n_requested is not None and n_fitted < n_requested:
        text = (
            f"The samples are too much alike for {n_requested} components, so only {n_fitted} "
            "were fitted."
        )
        return [Caveat("states.too_alike", text, "Ask for fewer.")]
    if n_requested is None and n_fitted >= MAX_COMPONENTS and n_states > n_fitted / 2:
        text = (
            f"The search stopped at its limit of {n_fitted} components, so states may be missing."
        )
        remedy = "Give the body's symmetry if it has one, or the number of components."
        return [Caveat("states.too_many", text, remedy)]
    return []
