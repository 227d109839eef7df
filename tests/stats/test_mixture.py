"""The estimator: its interface, its invariances and its density."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV

from mda_quat import TurnMixture
from mda_quat.rotation import angle_between, conjugate, from_turn, multiply, rotate, to_turn
from mda_quat.stats.mixture import ball
from tests.caveats import issues
from tests.helpers import assert_same_rotation, random_quaternions
from tests.stats.planted import IDENTITY, blob, group, states, turned

FLIPPED = [IDENTITY, turned(180, [1, 2, 3])]


@pytest.fixture(scope="module")
def poses():
    rng = np.random.default_rng(0)
    q, labels = states(rng, 600, FLIPPED, [0.7, 0.3], 9)
    return np.hstack([q, rng.normal(size=(600, 3)) + 2 * labels[:, None] + 30])


@pytest.mark.slow
def test_is_a_scikit_learn_estimator(poses):
    mixture = TurnMixture(2, symmetry=group("C2"))
    with pytest.raises(NotFittedError):
        mixture.predict(poses)
    labels = mixture.fit_predict(poses)
    assert clone(mixture).get_params()["n_components"] == 2
    np.testing.assert_array_equal(clone(mixture).fit(poses).means_, mixture.means_)
    copy = pickle.loads(pickle.dumps(mixture))
    np.testing.assert_array_equal(copy.predict_proba(poses).argmax(axis=1), labels)
    np.testing.assert_allclose(copy.predict_proba(poses).sum(axis=1), 1)
    assert mixture.score(poses) == pytest.approx(mixture.score_samples(poses).mean())
    search = GridSearchCV(TurnMixture(), {"n_components": [1, 2]}, cv=2).fit(poses[:200])
    assert search.best_params_ == {"n_components": 2}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", [None, "D3"])
def test_density_is_the_sum_of_gaussians_in_each_chart(poses, name):
    mixture = TurnMixture(2, symmetry=group(name)).fit(poses)
    g = group(name or "C1")
    density = np.zeros(len(poses))
    for weight, mean, covariance in zip(
        mixture.weights_, mixture.means_, mixture.covariances_, strict=True
    ):
        for element in g:
            turns = to_turn(multiply(multiply(poses[:, :4], element), conjugate(mean[:4])))
            x = np.hstack([turns, poses[:, 4:] - mean[4:]])
            density += weight / len(g) * multivariate_normal(cov=covariance).pdf(x)
    np.testing.assert_allclose(
        mixture.score_samples(poses), np.log(density * 4 * np.pi / 3), atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("width", "options"),
    [
        (25, {}),
        (70, {}),
        ([100, 20, 20], {}),
        (60, {"chart": "mean"}),
        (35, {"symmetry": group("T")}),
        (35, {"chart": "mean", "symmetry": group("C2")}),
    ],
)
def test_density_integrates_to_one_and_samples_follow_it(rng, width, options):
    mixture = TurnMixture(2, **options).fit(blob(rng, 400, turned(50), width))
    uniform = random_quaternions(rng, 200_000)
    density = np.exp(mixture.score_samples(uniform))
    assert density.mean() == pytest.approx(1, abs=max(0.005, 3 * density.std() / 200_000**0.5))
    drawn, labels = mixture.sample(20_000)
    np.testing.assert_allclose(
        drawn.T @ drawn / len(drawn), (uniform.T * density) @ uniform / density.sum(), atol=0.012
    )
    np.testing.assert_allclose(np.bincount(labels) / len(labels), mixture.weights_, atol=0.012)


@pytest.mark.parametrize("variances", [[0.1] * 3, [1e-8, 1e-8, 9], [1e-6, 0.3, 25], [0.02, 0.2, 2]])
def test_the_cut_at_the_ball_is_undone(rng, variances):
    x = rng.normal(size=(400_000, 3)) * np.sqrt(variances)
    inside = x[np.sum(x**2, axis=1) < 1]
    assert ball.mass_inside(np.array([variances]))[0] == pytest.approx(len(inside) / len(x), 0.01)
    fitted, _ = ball.fit_cut_gaussians(np.mean(inside**2, axis=0)[None])
    np.testing.assert_allclose(1 / fitted[0], 1 / np.array(variances), rtol=0.03, atol=0.08)


@pytest.mark.slow
def test_mean_chart_is_the_papers_recipe(rng):
    q, _ = states(rng, 1000, [turned(20), turned(80)], [0.6, 0.4], 7)
    X = np.hstack([q, 5 + rng.normal(size=(1000, 3))])
    mixture = TurnMixture(2, chart="mean").fit(X)
    assert_same_rotation(mixture.mean_[:4], np.linalg.eigh(q.T @ q)[1][:, -1], 1e-10)
    x = np.hstack([to_turn(multiply(q, conjugate(mixture.mean_[:4]))), X[:, 4:] - X[:, 4:].mean(0)])
    exposed = mixture.gaussian_mixture_
    assert isinstance(exposed, GaussianMixture)
    np.testing.assert_array_equal(exposed.predict(x), mixture.predict(X))
    np.testing.assert_allclose(
        exposed.score_samples(x) + np.log(4 * np.pi / 3), mixture.score_samples(X), atol=1e-8
    )
    plain = GaussianMixture(2, reg_covar=1e-9, init_params="k-means++", n_init=8, random_state=0)
    assert exposed.score(x) > plain.fit(x).score(x) - 1e-3
    assert not hasattr(mixture.set_params(chart="local").fit(X), "gaussian_mixture_")


def test_mean_chart_cuts_a_flipped_state_in_two(poses):
    mixture = TurnMixture(chart="mean").fit(poses[:, :4])
    whole = np.mean(np.abs(poses[:, 0]) > 0.7)
    assert mixture.n_components_ == 3
    assert mixture.weights_[0] == pytest.approx(whole)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"chart": "mean"}, {"symmetry": group("C3")}])
def test_signs_axes_and_units_do_not_matter(poses, rng, options):
    turn = random_quaternions(rng)
    q = multiply(turn, poses[:, :4]) * rng.choice([-1, 1], (len(poses), 1))
    moved = np.hstack([q, (rotate(turn, poses[:, 4:]) - 7) / 10])
    before, after = (TurnMixture(**options).fit(X) for X in (poses, moved))
    np.testing.assert_allclose(after.weights_, before.weights_, atol=1e-6)
    np.testing.assert_array_equal(after.predict(moved), before.predict(poses))
    np.testing.assert_allclose(
        after.score_samples(moved), before.score_samples(poses) + np.log(1000), atol=1e-3
    )


@pytest.mark.slow
def test_coupling_of_rotation_and_translation(rng):
    factor = np.diag([0.05, 0.03, 0.08, 0.5, 0.2, 0.3])
    factor[3, 2], factor[5, 0] = 0.6, -0.4
    x = rng.normal(size=(5000, 6)) @ factor.T
    centre = turned(130, [1, 1, 0])
    mixture = TurnMixture().fit(np.hstack([multiply(from_turn(x[:, :3]), centre), x[:, 3:] + 9]))
    assert mixture.n_components_ == 1
    assert angle_between(mixture.means_[0, :4], centre) < 0.01
    expected = factor @ factor.T
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(mixture.covariances_[0] / sizes, expected / sizes, atol=0.06)
    drawn = mixture.sample(5000)[0]
    drawn = np.hstack([to_turn(multiply(drawn[:, :4], conjugate(centre))), drawn[:, 4:]])
    np.testing.assert_allclose(np.cov(drawn.T) / sizes, expected / sizes, atol=0.08)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("chart", ["local", "mean"])
def test_weights_reweight_and_zero_removes(rng, chart):
    q, labels = states(rng, 900, [IDENTITY, turned(60), turned(150)], [0.4, 0.4, 0.2], 5)
    weights = np.array([1.0, 4.0, 0.0])[labels]
    mixture = TurnMixture(chart=chart).fit(q, sample_weight=1e-200 * weights)
    expected = np.bincount(labels, weights)[[1, 0]] / weights.sum()
    np.testing.assert_allclose(mixture.weights_, expected, atol=2e-3)
    without = TurnMixture(chart=chart).fit(q[labels < 2], sample_weight=weights[labels < 2])
    np.testing.assert_allclose(mixture.covariances_, without.covariances_, atol=1e-9)


@pytest.mark.slow
def test_whole_weights_are_repeats(poses, rng):
    repeats = rng.integers(1, 4, len(poses))
    weighted = TurnMixture(2).fit(poses, sample_weight=repeats)
    repeated = TurnMixture(2).fit(np.repeat(poses, repeats, axis=0))
    np.testing.assert_allclose(weighted.means_, repeated.means_, atol=1e-6)
    np.testing.assert_allclose(weighted.covariances_, repeated.covariances_, atol=1e-6)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.integers(0, 2**32 - 1),
    st.integers(1, 25),
    st.sampled_from([0, 1e-9, 1, 100]),
    st.sampled_from([None, 0.0, 1e-6, 1e6]),
    st.sampled_from(["local", "mean"]),
)
def test_any_small_sample_gives_a_proper_mixture(seed, n, width, spread, chart):
    rng = np.random.default_rng(seed)
    X = blob(rng, n, random_quaternions(rng), width)
    if spread is not None:
        X = np.hstack([X, 50 + spread * rng.normal(size=(n, 3))])
    mixture = TurnMixture(chart=chart).fit(X, sample_weight=rng.lognormal(0, seed % 4, n))
    assert mixture.weights_.sum() == pytest.approx(1)
    assert np.isfinite(mixture.score_samples(X)).all()
    assert np.isfinite(mixture.sample(5)[0]).all()
    assert mixture.states_.max() == 0


@pytest.mark.slow
def test_a_given_number_is_kept_or_excused(rng):
    assert TurnMixture(4).fit(blob(rng, 300, IDENTITY, 10)).states_.tolist() == [0, 1, 2, 3]
    with issues("states.too_alike"):
        assert TurnMixture(3).fit([IDENTITY] * 50).n_components_ == 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize("options", [{}, {"chart": "mean"}, {"symmetry": group("C2")}])
def test_state_is_plain_and_complete(poses, options):
    mixture = TurnMixture(2, **options).fit(poses)
    state = json.loads(json.dumps(mixture._to_state(), default=np.ndarray.tolist))
    copy = TurnMixture._from_state(state)
    assert set(vars(copy)) == set(vars(mixture))
    np.testing.assert_array_equal(copy.score_samples(poses), mixture.score_samples(poses))
    np.testing.assert_array_equal(copy.sample(9)[0], mixture.sample(9)[0])
    for name in set(state) - {"has_symmetry", "uniform"}:
        with pytest.raises(ValueError, match="damaged"):
            TurnMixture._from_state({**state, name: np.full(np.shape(state[name]), np.nan)})
    with pytest.raises(ValueError, match="damaged"):
        TurnMixture._from_state({**state, "covariances": -mixture.covariances_})
    with pytest.raises(ValueError, match="lacks"):
        TurnMixture._from_state({})


@pytest.mark.parametrize(
    ("options", "X", "weights", "message"),
    [
        ({}, np.ones((5, 3)), None, r"\(n_samples, 4\)"),
        ({}, np.ones((0, 4)), None, "at least one sample"),
        ({}, [[np.nan, 0, 0, 0]], None, "finite"),
        ({}, [[0, 0, 0, 0]], None, "must not be zero"),
        ({}, [IDENTITY], [0], "all zero"),
        ({}, [IDENTITY], [-1], "negative"),
        ({"n_components": 2}, [IDENTITY] * 2, [1, 0], "as many samples"),
        ({"n_components": 0}, [IDENTITY], None, "positive integer"),
        ({"n_components": "many"}, [IDENTITY], None, "positive integer"),
        ({"chart": "flat"}, [IDENTITY], None, "chart must be"),
        ({"symmetry": [turned(100)]}, [IDENTITY], None, "must be a group"),
    ],
)
def test_bad_input(options, X, weights, message):
    with pytest.raises(ValueError, match=message):
        TurnMixture(**options).fit(X, sample_weight=weights)


def test_columns_must_be_those_of_the_fit(poses):
    with pytest.raises(ValueError, match="7 columns"):
        TurnMixture(1).fit(poses).predict(poses[:, :4])


def test_the_columns_of_a_table_are_kept_and_checked(rng):
    table = pd.DataFrame(random_quaternions(rng, 60) * 0.1 + [1, 0, 0, 0], columns=list("wxyz"))
    table /= np.linalg.norm(table, axis=1, keepdims=True)
    mixture = TurnMixture(1).fit(table)
    for each in mixture, TurnMixture._from_state(mixture._to_state()):
        assert each.feature_names_in_.tolist() == list("wxyz")
        assert np.isfinite(each.score(table))
        for method in each.predict, each.predict_proba, each.score_samples, each.score:
            with pytest.raises(ValueError, match="same order as they were in fit"):
                method(table[list("xyzw")])
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        mixture.predict(table.to_numpy())
    assert not hasattr(mixture.fit(table.to_numpy()), "feature_names_in_")
