import numpy as np
import pytest
from numpy.testing import assert_allclose

from mda_quat.stats.dynamics.covariance import mean_matrix, sum_blocks
from mda_quat.stats.dynamics.diffusion import fit_diffusion
from mda_quat.stats.dynamics.rotor_models import describe_tensor, rotor_correlation
from mda_quat.stats.dynamics.tracks import Tracks
from tests.helpers import matrices, random_quaternions
from tests.rotors import D, brownian, product


def tracks(q):
    return Tracks(q, np.tile([1.0, 0, 0, 0], (q.shape[1], 1)))


def estimate(q):
    found = fit_diffusion([tracks(q)])
    return describe_tensor(found.tensor, found.jackknife_deviations)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("n_threads", [1, 2])
def test_sums_give_the_mean_rotation(rng, n_threads):
    q, axes = random_quaternions(rng, 90, 70), random_quaternions(rng, 70)
    rotations = matrices(product(q, axes))
    gone = rng.random(q.shape[:2]) < 0.1
    q[gone], rotations[gone] = np.nan, np.nan
    pool = [Tracks(q[:, part].copy(), axes[part]) for part in (slice(3), slice(3, None))]
    blocks = sum_blocks(pool, np.array([1, 4, 45]), n_threads)
    for lag, sums in zip(blocks.lags, blocks.sums, strict=True):
        mean = np.nanmean(rotations[:-lag].swapaxes(-1, -2) @ rotations[lag:], axis=(0, 1))
        assert_allclose(mean_matrix(sums.sum(axis=(0, 1))), (mean + mean.T) / 2, atol=1e-12)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("libration", "memory"), [(0, 0), (2, 0), (5, 0), ([6, 0, 2], 0), (3, 1)], ids=str
)
def test_each_coefficient_is_within_five_percent(rng, libration, memory):
    for _ in range(3):
        q, axes = brownian(rng, 100_000, libration=libration, memory=memory)
        found = estimate(q)
        assert_allclose(found.coefficients, D, rtol=0.05)
        assert (np.abs(np.sum(found.axes * axes, axis=1)) > 0.995).all()
        assert np.linalg.det(found.axes) == pytest.approx(1)


CASES = {
    "anisotropic": (D, 5000, 1, 0),
    "librating": (D, 3000, 1, 4),
    "isotropic": (np.full(3, 0.005), 3000, 1, 0),
    "bent": (D, 5000, 1, 4),
    "axial": (np.array([0.003, 0.01, 0.01]), 3000, 1, 0),
    "short": (D, 300, 1, 0),
    "many short": (D, 30, 100, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_errors_cover_the_truth(rng, case):
    truth, n_frames, n_bodies, libration = CASES[case]
    memory = 1 if case == "bent" else 0
    runs = [
        estimate(brownian(rng, n_frames, n_bodies, truth, libration=libration, memory=memory)[0])
        for _ in range(50)
    ]
    scores = np.abs([(r.coefficients - truth) / r.errors for r in runs])
    assert 0.56 <= np.mean(scores < 1) <= 0.8
    assert np.mean(scores < 2) >= 0.89
    taus = np.abs([(r.tau_c - 1 / (2 * truth.sum())) / r.tau_c_error for r in runs])
    assert 0.5 <= np.mean(taus < 1) <= 0.86
    if case in ("anisotropic", "isotropic", "axial"):
        assert np.mean([r.simplest_model == case for r in runs]) >= 0.9


@pytest.mark.parametrize(("truth", "unique"), [([1, 1, 3], 2), ([1, 3, 3], 0)])
def test_the_axial_model_finds_rods_and_discs(rng, truth, unique):
    q, axes = brownian(rng, 2000, 20, 0.003 * np.array(truth))
    axial = estimate(q).axial
    assert abs(axial.parallel - 0.003 * truth[unique]) < 3 * axial.parallel_error
    assert abs(axial.perpendicular - 0.003 * truth[1]) < 3 * axial.perpendicular_error
    assert abs(axial.axis @ axes[unique]) > 0.999


def test_bodies_that_move_as_one_do_not_shrink_the_errors(rng):
    q, _ = brownian(rng, 4000)
    one, many = estimate(q), estimate(np.repeat(q, 20, axis=1))
    assert_allclose(many.errors, one.errors, rtol=0.05)


def test_nothing_depends_on_signs_or_axes(rng):
    q, _ = brownian(rng, 3000, libration=2)
    left, right = random_quaternions(rng, 2)
    other = product(product(left, q), right) * rng.choice([-1, 1], (3000, 1, 1))
    for key in ("coefficients", "errors", "anisotropy_error"):
        assert_allclose(getattr(estimate(other), key), getattr(estimate(q), key), rtol=1e-7)


@pytest.mark.parametrize("n_frames", [3, 4, 7, 20, 100])
@pytest.mark.parametrize("coefficients", [D, [0, 0, 0.01], [0, 0, 0], [1, 1, 1]], ids=str)
def test_coefficients_are_never_negative(rng, n_frames, coefficients):
    found = estimate(brownian(rng, n_frames, 1, coefficients, libration=3)[0])
    assert (found.coefficients >= 0).all()
    assert (found.errors > 0).all()


def test_the_rotor_correlation_is_woessners_for_a_rod():
    times, (across, along), angle = np.linspace(0, 3, 7), (0.2, 0.9), 0.7
    c, s = np.cos(angle), np.sin(angle)
    tensor, vector = np.diag([across, across, along]), np.array([[0.6 * s, 0.8 * s, c]])
    first = np.exp(-np.outer(times, [2 * across, across + along])) @ [c**2, s**2]
    rates = [6 * across, 5 * across + along, 2 * across + 4 * along]
    weights = [(1.5 * c**2 - 0.5) ** 2, 3 * (s * c) ** 2, 0.75 * s**4]
    assert_allclose(rotor_correlation(tensor, vector, 1, times), first)
    assert_allclose(
        rotor_correlation(tensor, vector, 2, times), np.exp(-np.outer(times, rates)) @ weights
    )
