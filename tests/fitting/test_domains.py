import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from mda_quat.fitting.distance_fluctuations import (
    add_distances,
    choose_landmarks,
    mean_and_deviation,
)
from mda_quat.fitting.domains import find_domains
from mda_quat.fitting.partitions import Partition
from tests.fitting.chains import agreement, hinged_chain


def divide(positions, n_domains=None):
    landmarks = choose_landmarks(positions.shape[1])
    sums = np.zeros((2, positions.shape[1], len(landmarks)))
    add_distances(sums, positions, landmarks)
    moments = mean_and_deviation(sums, len(positions))
    return find_domains(*moments, landmarks, len(positions), 3.8, n_domains)[0]


def test_distances_match_scipy(rng):
    positions = rng.normal(size=(30, 700, 3)) * 10 + 1e4
    landmarks = choose_landmarks(700)
    sums = np.zeros((2, 700, len(landmarks)))
    add_distances(sums, positions, landmarks)
    mean, deviation = mean_and_deviation(sums, 30)
    expected = np.array([cdist(frame[:50], frame[landmarks]) for frame in positions])
    np.testing.assert_allclose(mean[:50], expected.mean(axis=0), atol=5e-4)
    np.testing.assert_allclose(deviation[:50], expected.std(axis=0), atol=5e-4)


def test_sums_depend_on_neither_order_nor_threads(rng):
    positions, landmarks = rng.normal(size=(40, 300, 3)) * 30, choose_landmarks(300)
    at_once, in_pieces = np.zeros((2, 2, 300, 300))
    add_distances(at_once, positions, landmarks, n_threads=3)
    for piece in np.array_split(rng.permutation(positions), 7):
        add_distances(in_pieces, piece, landmarks)
    np.testing.assert_array_equal(at_once, in_pieces)


@given(st.integers(1, 200_000))
def test_landmarks_are_distinct_and_bounded(n):
    landmarks = choose_landmarks(n)
    assert (np.diff(landmarks) > 0).all()
    assert 0 <= landmarks[0] <= landmarks[-1] < n
    assert len(landmarks) == n if n <= 512 else 64 <= len(landmarks) <= 512


def test_landmarks_do_not_fall_in_step_with_a_repeat():
    assert np.bincount(choose_landmarks(2048) % 4).min() > 100


def test_partition_means_written_out(rng):
    matrix = cdist(*[rng.normal(size=(7, 3))] * 2)
    partition = Partition.from_labels(matrix, np.array([0, 0, 0, 1, 1, 1, 1]))
    first, second, between = (
        matrix[:3, :3].sum() / 6,
        matrix[3:, 3:].sum() / 12,
        matrix[:3, 3:].mean(),
    )
    np.testing.assert_allclose(partition.mean_fluctuations, [[first, between], [between, second]])
    assert partition.cost == pytest.approx((3 * first + 4 * second) / 7)
    assert partition.contrasts[0, 1] == pytest.approx(2 * between / (first + second))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("sizes", "noise", "degrees"),
    [
        ([100, 50, 30], 0, 15),
        ([100, 50, 30], 0, 2),
        ([100, 50, 30], 0.3, 15),
        ([100, 50, 30], 0.3, 6),
        ([100, 50, 30], 1.0, 20),
        ([300, 10], 0.3, 15),
        ([20, 20], 0.3, 15),
        ([30] * 10, 0.3, 20),
        ([1960, 40], 0.3, 15),
    ],
)
def test_planted_domains_are_found(rng, sizes, noise, degrees):
    positions, truth = hinged_chain(rng, sizes, noise=noise, degrees=degrees)
    shuffle = rng.permutation(len(truth))  # the sequence must play no part
    for n_domains in (None, len(sizes)):
        labels = divide(positions[:, shuffle], n_domains)
        assert labels.max() + 1 == len(sizes)
        assert agreement(labels, truth[shuffle]) >= (0.99 if noise else 1)


def test_two_structures_are_enough(rng):
    positions, truth = hinged_chain(rng, [80, 50], n_frames=2, noise=0.05, degrees=30)
    assert agreement(divide(positions), truth) > 0.95


@pytest.mark.slow
@given(st.integers(3, 60), st.integers(2, 30), st.sampled_from([0, 0.02, 0.3, 1.0]))
def test_a_rigid_body_is_one_domain(n_points, n_frames, noise):
    positions, _ = hinged_chain(np.random.default_rng(n_points), [n_points], n_frames, noise, 120)
    assert not divide(positions).any()


def test_uneven_noise_is_no_domain(rng):
    positions, _ = hinged_chain(rng, [200], noise=0)
    for sizes in (np.exp(rng.normal(size=200) - 1), np.repeat([0, 1.0], 100)):
        assert not divide(positions + rng.normal(size=positions.shape) * sizes[:, None]).any()


@pytest.mark.parametrize("root", [0, 179])
def test_a_loose_tail_does_not_take_a_domain_that_was_asked_for(rng, root):
    positions, truth = hinged_chain(rng, [100, 80])
    tail = positions[:, [root]] + np.cumsum(2.2 * rng.normal(size=(40, 12, 3)), axis=1)
    labels = divide(np.concatenate([positions, tail], axis=1), 2)
    assert agreement(labels[:180], truth) == 1


@pytest.mark.slow
@given(st.integers(3, 30), st.data())
def test_any_number_that_fits_is_delivered(n_points, data):
    n_domains = data.draw(st.integers(1, n_points // 3))
    positions = np.random.default_rng(n_points).normal(size=(5, n_points, 3)) * 3
    sizes = np.bincount(divide(positions, n_domains))
    assert len(sizes) == n_domains
    assert sizes.min() >= 3
