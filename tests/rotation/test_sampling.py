import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest, multivariate_normal

from mda_quat import rotation as rot
from tests.helpers import matrices, random_quaternions

Z = np.array([0.0, 0.0, 1.0])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", ["normal", "marsaglia"])
def test_random_orientations_are_uniform(method, rng):
    q = rot.random(100_000, method=method, seed=rng)
    assert_allclose(np.linalg.norm(q, axis=1), 1, atol=1e-15)
    for center in [*np.eye(4), [0.1, 0.7, -0.5, 0.5]]:
        angles = rot.angle_between(center, q)
        assert kstest(angles, lambda a: (a - np.sin(a)) / np.pi).pvalue > 1e-3
    first, second, third = rot.to_euler(q, "ZYZ").T
    for flat in (first / np.pi, np.cos(second), third / np.pi):
        assert kstest(flat, "uniform", (-1, 2)).pvalue > 1e-3
    assert_allclose(q.mean(axis=0), 0, atol=0.015)  # both hemispheres


@pytest.mark.parametrize("method", ["normal", "marsaglia"])
def test_random_shapes_and_seeds(method):
    for size, shape in [((), (4,)), (0, (0, 4)), (3, (3, 4)), ((2, 3), (2, 3, 4))]:
        q = rot.random(size, method=method, seed=5)
        assert q.shape == shape
        assert_array_equal(q, rot.random(size, method=method, seed=np.random.default_rng(5)))


def test_unbiased_moves_have_their_size(rng):
    q = random_quaternions(rng, 5000)
    ball = rot.propose_move(q, 0.4, 2.0, distribution="ball", seed=rng)
    assert kstest((rot.angle_between(q, ball.quaternions) / 0.4) ** 3, "uniform").pvalue > 1e-3
    assert kstest((np.linalg.norm(ball.translations, axis=1) / 2) ** 3, "uniform").pvalue > 1e-3
    gaussian = rot.propose_move(q, 0.2, seed=rng)
    turned = rot.to_rotvec(rot.multiply(gaussian.quaternions, rot.conjugate(q)))
    assert_allclose(turned, gaussian.rotvecs, atol=1e-14)
    assert kstest(turned.ravel() / 0.2, "norm").pvalue > 1e-3
    for nothing in (gaussian.translations, gaussian.log_ratio(), ball.log_ratio()):
        assert_array_equal(nothing, 0)


def test_proposal_ratio_is_that_of_the_shifted_gaussians(rng):
    torque, force, new_torque, new_force = rng.normal(size=(4, 3))
    move = rot.propose_move([1, 0, 0, 0], 0.3, 0.5, torque=torque, force=force, bias=0.4, seed=rng)
    expected = 0
    for step, size, old, new in [
        (move.rotvecs, 0.3, torque, new_torque),
        (move.translations, 0.5, force, new_force),
    ]:
        expected += multivariate_normal.logpdf(-step, 0.4 * size**2 * new, size**2)
        expected -= multivariate_normal.logpdf(step, 0.4 * size**2 * old, size**2)
    assert move.log_ratio(torque=new_torque, force=new_force) == pytest.approx(expected, abs=1e-12)


def test_the_cap_leaves_a_tenth_of_the_moves_against_the_torque(rng):
    q = random_quaternions(rng, 20_000)
    move = rot.propose_move(q, 0.1, 0.1, torque=1e6 * Z, force=-1e6 * Z, seed=rng)
    assert np.mean(move.rotvecs[:, 2] < 0) == pytest.approx(0.1, abs=0.01)
    assert np.mean(move.translations[:, 2] > 0) == pytest.approx(0.1, abs=0.01)
    free = rot.propose_move(q, 0.1, torque=200 * Z, max_shift=np.inf, seed=rng)
    assert_allclose(free.rotvecs.mean(axis=0), Z, atol=0.005)


def test_moves_beyond_half_a_turn_are_rejected(rng):
    move = rot.propose_move(random_quaternions(rng, 200), 2.0, seed=rng)
    beyond = np.linalg.norm(move.rotvecs, axis=1) > np.pi
    assert 0 < beyond.sum() < 200
    assert_array_equal(move.log_ratio(), np.where(beyond, -np.inf, 0))


def metropolis(field, rng, biased, *, use_ratio=True, **options):
    """Dipoles in a field, each on a unit spring. Returns <cos θ> and <x²>."""

    def state(q, x):
        dipole = matrices(q)[..., 2]
        drive = {"torque": field * np.cross(dipole, Z), "force": -x} if biased else {}
        return np.sum(x * x, axis=1) / 2 - field * dipole[:, 2], drive

    q, x, samples = random_quaternions(rng, 1000), rng.normal(size=(1000, 3)), []
    for _ in range(200):
        energy, drive = state(q, x)
        move = rot.propose_move(q, **options, **drive, seed=rng)
        new_energy, drive = state(move.quaternions, x + move.translations)
        gain = energy - new_energy + (move.log_ratio(**drive) if use_ratio else 0)
        accept = np.log(rng.random(len(q))) < gain
        q[accept] = move.quaternions[accept]
        x[accept] += move.translations[accept]
        samples.append([matrices(q)[:, 2, 2].mean(), np.mean(x * x)])
    return np.mean(samples[60:], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "biased", "options"),
    [
        (1.0, False, {"step": 2.0, "distribution": "ball"}),
        (3.0, False, {"step": 0.8}),
        (3.0, True, {"step": 0.7}),
        (5.0, True, {"step": 0.7, "max_shift": 0.3}),
        (1.0, True, {"step": 1.8}),  # many moves pass 180°
    ],
)
def test_dipole_in_a_field_follows_langevin(rng, field, biased, options):
    cosine, square = metropolis(field, rng, biased, translation_step=0.8, **options)
    assert cosine == pytest.approx(1 / np.tanh(field) - 1 / field, abs=0.012)
    assert square == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_langevin_is_missed_without_the_proposal_ratio(rng):
    cosine, square = metropolis(3.0, rng, True, use_ratio=False, step=0.7, translation_step=0.8)
    assert cosine > 1 / np.tanh(3) - 1 / 3 + 0.1
    assert square < 0.7


def test_move_refusals():
    q = np.eye(4)
    with pytest.raises(ValueError, match="cannot be biased"):
        rot.propose_move(q, 0.1, distribution="ball", torque=Z)
    with pytest.raises(ValueError, match="step must be zero or more"):
        rot.propose_move(q, -0.1)
    with pytest.raises(ValueError, match="a vector for each quaternion"):
        rot.propose_move(q, 0.1, torque=np.eye(3))
    with pytest.raises(ValueError, match="to both propose_move and log_ratio"):
        rot.propose_move(q, 0.1, torque=Z).log_ratio()
    with pytest.raises(ValueError, match="method must be one of"):
        rot.random(method="shoemake")
