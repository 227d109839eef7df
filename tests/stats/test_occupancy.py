import numpy as np
import pytest

from mda_quat.stats import occupancy
from mda_quat.stats.kinetics import estimate_kinetics
from mda_quat.stats.occupancy import estimate_populations
from mda_quat.stats.time_series import statistical_inefficiency, thin_samples
from tests.stats.planted import markov, wander


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_frames", "rate", "n_bodies"),
    [(500, 1, 1), (4000, 0.1, 1), (4000, 0.02, 1), (200, 0.005, 30)],
)
def test_intervals_cover_the_truth_95_times_in_100(rng, n_frames, rate, n_bodies):
    covered = []
    for _ in range(300):
        labels = np.stack([markov(rng, n_frames, [0.7, 0.3], rate) for _ in range(n_bodies)], 1)
        found = estimate_populations(labels, np.full(n_frames, 1 / n_frames), 2)
        miss = np.abs([found.values[1] - 0.3, np.log(found.values[1] / found.values[0] * 7 / 3)])
        covered.append(miss < 1.96 * np.array([found.errors[1], found.log_ratio_errors[1]]))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.035)


def test_bodies_that_move_together_count_once(rng):
    labels, weights = markov(rng, 3000, [0.5, 0.5], 0.05)[:, None], np.full(3000, 1 / 3000)
    alone, together = (
        estimate_populations(labels, weights, 2),
        estimate_populations(labels.repeat(20, 1), weights, 2),
    )
    np.testing.assert_allclose(together.errors, alone.errors)


def test_a_long_run_is_summed_in_stretches(rng, monkeypatch):
    labels, weights = markov(rng, 20_001, [0.8, 0.2], 0.05)[:, None], np.full(20_001, 1 / 20_001)
    whole = estimate_populations(labels, weights, 2)
    monkeypatch.setattr(occupancy, "_MAX_SERIES_LENGTH", 3000)
    monkeypatch.setattr(occupancy, "_LABELS_PER_CHUNK", 1000)
    stretched = estimate_populations(labels, weights, 2)
    np.testing.assert_allclose(stretched.values, whole.values)
    np.testing.assert_allclose(stretched.errors, whole.errors, rtol=0.05)


def test_weights_enter_the_error(rng):
    labels, weights = rng.integers(2, size=(20_000, 1)), rng.lognormal(0, 1, 20_000)
    found = estimate_populations(labels, weights / weights.sum(), 2)
    assert found.values[1] == pytest.approx(np.average(labels[:, 0], weights=weights))
    assert found.errors[1] == pytest.approx(0.5 * np.linalg.norm(weights) / weights.sum(), 0.1)


def test_kinetics_counted_one_by_one():
    labels = np.array([0, 0, 0, 1, 1, -1, 1, 0, 2, 2])[:, None]
    durations = np.array([2, 2, 2, 2, 2, 2, 2, np.nan, 2])
    found = estimate_kinetics(labels, durations, 3)
    assert found.transition_counts.tolist() == [[2, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert found.visits.tolist() == [2, 1, 1]
    assert found.dwell_times.tolist() == [6, 4, np.inf]


def test_dwell_times_of_many_short_chains_are_not_cut_short(rng):
    labels = np.stack([markov(rng, 50, [0.75, 0.25], 0.04) for _ in range(2000)], axis=1)
    found = estimate_kinetics(labels, np.full(49, 0.5), 2)
    np.testing.assert_allclose(found.dwell_times, 0.5 / (0.04 * np.array([0.25, 0.75])), rtol=0.1)


def test_inefficiency_of_an_autoregression(rng):
    series = wander(rng, 200_000, 10, 1)[:, 0]
    assert statistical_inefficiency(series - series.mean()).value == pytest.approx(
        1 / np.tanh(0.05), rel=0.1
    )


def test_thinning_keeps_in_step_with_no_period():
    rows, weights = thin_samples(np.tile([1.0, 3.0], 5000), 1000)
    assert weights[rows % 2 == 1].sum() == pytest.approx(0.75, abs=0.01)
