"""How many components and states ``"auto"`` finds where the answer is known."""

import numpy as np
import pytest

from mda_quat import TurnMixture
from mda_quat.rotation import angle_between, fold, multiply
from tests.helpers import random_quaternions
from tests.stats.planted import (
    IDENTITY,
    agreement,
    blob,
    displaced,
    group,
    markov,
    states,
    turned,
    wander,
)


def scattered(rng, count, degrees, symmetry=(IDENTITY,)):
    centres = []
    while len(centres) < count:
        copies = multiply(random_quaternions(rng), symmetry)
        if all(np.degrees(angle_between(copies, other)).min() > degrees for other in centres):
            centres.append(copies[0])
    return np.array(centres)


def n_states(mixture):
    return mixture.states_.max() + 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("centres", "weights", "width"),
    [
        (turned([0, 180]), [0.7, 0.3], 10),
        (turned([0, 180]), [0.7, 0.3], 0.05),
        (turned([0, 0.5]), [0.7, 0.3], 0.05),
        (turned([0, 70]), [0.98, 0.02], 8),
        (turned([0, 0.6, 150]), [0.5, 0.3, 0.2], [0.05, 0.05, 20]),
        (scattered(np.random.default_rng(1), 5, 70), [0.35, 0.27, 0.2, 0.12, 0.06], 8),
        (group("T"), np.full(12, 1 / 12), 6),
    ],
    ids=["flipped", "narrow", "narrow and near", "rare", "unlike widths", "five", "twelve"],
)
def test_planted_states(rng, centres, weights, width):
    q, truth = states(rng, 1500, multiply(centres, random_quaternions(rng)), weights, width)
    mixture = TurnMixture().fit(q)
    assert mixture.states_.tolist() == list(range(len(weights)))
    assert not mixture.uniform_
    assert agreement(mixture.predict(q), truth) > 0.999
    np.testing.assert_allclose(mixture.weights_, np.sort(np.bincount(truth))[::-1] / 1500, 0.01)
    widths = np.degrees(np.cbrt(6 * np.pi) * np.sqrt(np.linalg.eigvalsh(mixture.covariances_[0])))
    np.testing.assert_allclose(widths, np.ravel(width)[0], rtol=0.2)


@pytest.mark.slow
def test_states_that_differ_by_translation_alone(rng):
    truth = (rng.random(1000) < 0.3).astype(int)
    centres = rng.normal(size=(1000, 3)) * [0.1, 3, 3] + np.outer(truth, [1, 0, 0])
    X = np.hstack([blob(rng, 1000, turned(40), 15), centres])
    np.testing.assert_array_equal(TurnMixture().fit_predict(X), truth)
    X[:, :4] = random_quaternions(rng, 1000)
    tumbling = TurnMixture().fit(X)
    assert (tumbling.uniform_, n_states(tumbling)) == (True, 2)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("name", "apart", "width"), [("C2", 90, 9), ("D6", 40, 4), ("I", 25, 2)])
def test_states_modulo_symmetry(rng, name, apart, width):
    g = group(name)
    centres = scattered(rng, 2, apart, g)
    q, truth = states(rng, 500, centres, [0.7, 0.3], width)
    q = multiply(q, g[rng.integers(len(g), size=len(q))])
    mixture = TurnMixture(symmetry=g).fit(q)
    np.testing.assert_array_equal(mixture.predict(q), truth)
    assert np.degrees(angle_between(fold(mixture.means_, g, centres), centres)).max() < width / 3


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("n", "options"), [(30, {}), (5000, {}), (500, {"chart": "mean"})])
def test_uniform_is_exactly_flat(rng, n, options):
    mixture = TurnMixture(**options).fit(random_quaternions(rng, n))
    assert (mixture.uniform_, mixture.n_components_) == (True, 1)
    np.testing.assert_allclose(mixture.score_samples(random_quaternions(rng, 50)), 0, atol=1e-9)
    assert mixture.evidence_["n_components"][mixture.evidence_["delta_bic"].argmin()] == 0
    drawn = mixture.sample(4000)[0]
    np.testing.assert_allclose(drawn.T @ drawn / 4000, np.eye(4) / 4, atol=0.02)


@pytest.mark.slow
def test_bound_state_beside_free_tumbling(rng):
    q = rng.permutation(np.vstack([blob(rng, 1000, turned(30), 6), random_quaternions(rng, 500)]))
    mixture = TurnMixture().fit(q)
    assert mixture.states_.tolist() == [0, 1]
    np.testing.assert_allclose(mixture.weights_, [2 / 3, 1 / 3], atol=0.01)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("n", "tau", "jitter"), [(2000, 30, 0), (2000, 500, 3), (60, 1000, 0)])
def test_a_wandering_basin_is_one_component(rng, n, tau, jitter):
    q = displaced(turned(100), 12 * wander(rng, n, tau) + jitter * rng.normal(size=(n, 3)))
    mixture = TurnMixture().fit(q)
    assert (mixture.n_components_, mixture.uniform_) == (1, False)
    assert mixture.n_independent_[0] < max(1.5 * n / tau, 10)


@pytest.mark.slow
def test_saving_ten_times_as_often_adds_nothing(rng):
    truth = markov(rng, 10_000, [0.6, 0.4], 0.002)
    q = displaced(turned([0, 90])[truth], 8 * wander(rng, 10_000, 40))
    for series in (q[::10], q, np.repeat(q[::50], 10, axis=0), np.tile(q[::50], (10, 1))):
        assert TurnMixture().fit(series).n_components_ == 2


@pytest.mark.parametrize(("n", "jitter"), [(20, 0.1), (100, 0.02), (100, 1)])
def test_frames_that_nearly_repeat_are_no_states(rng, n, jitter):
    q = blob(rng, 10 * n, np.repeat(blob(rng, n, IDENTITY, 10), 10, axis=0), jitter)
    assert TurnMixture().fit(q).n_components_ == 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize("tau", [0.1, 300])
def test_one_jump_is_enough(rng, tau):
    truth = np.repeat([0, 1, 0, 2], [500, 600, 500, 400])
    q = displaced(turned([0, 120, 240])[truth], 7 * wander(rng, 2000, tau))
    np.testing.assert_array_equal(TurnMixture().fit_predict(q), truth)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["ring", "cone", "banana", "heavy tails"])
def test_several_gaussians_in_one_basin_are_one_state(rng, shape):
    noise, t = 3 * rng.normal(size=(2500, 3)), rng.normal(size=2500)
    spins = [turned(angles) for angles in rng.uniform(0, 360, (2, 2500))]
    q = {
        "ring": displaced(spins[0], noise),
        "cone": multiply(spins[0], multiply(displaced(turned(30, [1, 0, 0]), noise), spins[1])),
        "banana": displaced(IDENTITY, np.column_stack([20 * t, 8 * t**2, 0 * t]) + noise),
        "heavy tails": displaced(IDENTITY, noise / np.sqrt(rng.chisquare(3, (2500, 1)) / 3)),
    }[shape]
    mixture = TurnMixture().fit(q)
    assert mixture.n_components_ > 1
    assert (n_states(mixture), mixture.uniform_) == (1, False)


@pytest.mark.slow
def test_evidence_shows_the_choice_and_the_barrier(rng):
    q, _ = states(rng, 6000, turned([0, 25]), [0.5, 0.5], 5)
    evidence = TurnMixture().fit(q).evidence_
    assert evidence["n_components"].tolist() == [0, 1, 2, 3]
    assert evidence["delta_bic"][2] == 0
    assert np.delete(evidence["delta_bic"], 2).min() > 0
    assert evidence["n_independent"][2] == pytest.approx(6000, rel=0.1)
    # Midway between two Gaussians 5 widths apart, each has fallen by 25/8.
    assert evidence["barriers"][0, 1] == pytest.approx(25 / 8 - np.log(2), abs=0.25)


def test_states_without_noise():
    q = turned([0, 90])[np.arange(100) % 4 // 3]
    np.testing.assert_allclose(TurnMixture().fit(q).weights_, [0.75, 0.25])
