import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mda_quat.rotation import angle_between, fold, multiply
from mda_quat.stats.means import mean_configuration, mean_orientation
from tests.helpers import assert_same_rotation, matrices, random_quaternions
from tests.stats.planted import IDENTITY, blob, group, turned


@given(st.integers(0, 2**32 - 1), st.integers(1, 30))
def test_agrees_with_scipy_and_with_the_definition(seed, n):
    rng = np.random.default_rng(seed)
    q, w = random_quaternions(rng, n), rng.random(n)
    mean = mean_orientation(3 * q * rng.choice([-1, 1], (n, 1)), w)
    expected = Rotation.from_quat(q, scalar_first=True).mean(w).as_quat(scalar_first=True)
    assert_same_rotation(mean.quaternion, expected, 1e-9)
    variance = np.average(np.sin(angle_between(q, expected) / 2) ** 2, weights=w)
    assert mean.variance == pytest.approx(variance, abs=1e-12)


@pytest.mark.parametrize("name", [None, "C2"])
def test_bodies_are_separate_and_nan_is_left_out(rng, name):
    q = np.stack([blob(rng, 50, m, 10) for m in random_quaternions(rng, 6)], axis=1)
    q[::3, 1] = q[:, 4] = np.nan
    mean = mean_orientation(q.reshape(50, 2, 3, 4), symmetry=group(name))
    assert mean.quaternion.shape == (2, 3, 4)
    assert np.isnan(mean.quaternion[1, 1]).all()
    assert np.isnan(mean.variance[1, 1])
    assert mean.ambiguous.ravel().tolist() == [False] * 4 + [True, False]
    alone = mean_orientation(q[np.arange(50) % 3 > 0, 1], symmetry=group(name))
    assert_same_rotation(mean.quaternion[0, 1], alone.quaternion)
    assert mean.variance[0, 1] == pytest.approx(alone.variance)


def test_undefined_means_are_flagged(rng):
    flipped = turned(180)
    assert mean_orientation([IDENTITY, flipped]).ambiguous
    assert not mean_orientation([IDENTITY, flipped] * 500, [7, 3] * 500).ambiguous
    assert not mean_orientation([IDENTITY, turned(120)]).ambiguous
    assert not mean_orientation([flipped]).ambiguous
    assert mean_orientation(turned(rng.uniform(0, 360, 2000))).ambiguous
    uniform = mean_orientation(random_quaternions(rng, 5000))
    assert uniform.ambiguous
    assert uniform.variance == pytest.approx(0.75, abs=0.02)
    assert mean_orientation(random_quaternions(rng, 2000), symmetry=group("D2")).ambiguous


@pytest.mark.parametrize("name", ["C2", "D6", "I"])
def test_mean_modulo_symmetry(rng, name):
    g = group(name)
    for centre in random_quaternions(rng, 5):
        q = blob(rng, 500, centre, 4)
        plain = mean_orientation(q)
        mean = mean_orientation(multiply(q, g[rng.integers(len(g), size=500)]), symmetry=g)
        assert_same_rotation(mean.quaternion, fold(plain.quaternion, g), 1e-10)
        assert mean.variance == pytest.approx(plain.variance)
        assert not mean.ambiguous


@pytest.mark.parametrize("name", ["C2", "O"])
def test_nearly_all_tumbling_bodies_are_flagged(rng, name):
    assert (
        mean_orientation(random_quaternions(rng, 200, 100), symmetry=group(name)).ambiguous.mean()
        > 0.9
    )


@pytest.mark.parametrize("name", [None, "C2"])
def test_blocks_change_nothing(rng, monkeypatch, name):
    q, w = blob(rng, 600, turned(30), 15).reshape(200, 3, 4), rng.random(200)
    whole = mean_orientation(q, w, symmetry=group(name))
    monkeypatch.setattr("mda_quat.stats.means._SAMPLES_PER_CHUNK", 70)
    for ours, expected in zip(mean_orientation(q, w, symmetry=group(name)), whole, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-12)


def test_symmetric_mean_is_the_global_minimum(rng):
    g = group("C2")
    q = np.vstack([blob(rng, 450, IDENTITY, 5), blob(rng, 550, turned(180, [1, 0, 0]), 5)])
    trials = random_quaternions(rng, 2000)
    best = 1 - ((multiply(q[:, None], g) @ trials.T) ** 2).max(axis=1).mean(axis=0).max()
    assert mean_orientation(q, symmetry=g).variance <= best


def test_mean_configuration_puts_the_point_at_its_mean_position(rng):
    q, d, w = blob(rng, 40, turned(70), 25), rng.normal(size=(40, 3)), rng.random(40)
    point = np.array([3.0, -2.0, 5.0])
    d[7] = np.nan
    mean = mean_configuration(q, d, w, point=point)
    q, d, w = (np.delete(a, 7, axis=0) for a in (q, d, w))
    assert_same_rotation(mean.quaternion, mean_orientation(q, w).quaternion)
    np.testing.assert_allclose(
        matrices(mean.quaternion) @ point + mean.translation,
        np.average(matrices(q) @ point + d, axis=0, weights=w),
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.empty((0, 4)),), "at least one sample"),
        (([1, 0, 0, 0],), "must have shape"),
        (([[0, 0, 0, 0]],), "must not be zero"),
        (([IDENTITY], [-1]), "negative"),
        (([IDENTITY], [1, 1]), "must have shape"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        mean_orientation(*arguments)
