"""The steps that the search for flips passes over are none."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

from mda_quat.fitting.templates import FlipFinder, Templates


def best_rotations(moving, target):
    """Kabsch's, for centred points."""
    u, _, vt = np.linalg.svd(np.swapaxes(target, -1, -2) @ moving)
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return Rotation.from_matrix(u @ vt)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("n_atoms", [4, 6, 30])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 0.8, 0.6), (1, 1, 0), (1, 0.3, 0.2)])
def test_flips_are_those_of_three_plain_fits(n_atoms, shape):
    rng, n_frames = np.random.default_rng(n_atoms), 6000
    x = rng.normal(size=(n_atoms, 3)) * shape
    x -= x.mean(axis=0)
    # From nearly rigid to shapeless. Each strain is followed by its opposite, as the worst case.
    strain = rng.normal(size=(n_frames // 2, n_atoms, 3))
    strain *= rng.uniform(0, 1.5, (len(strain), 1, 1))
    y = x + np.stack([strain, -strain], axis=1).reshape(n_frames, n_atoms, 3)
    y *= rng.uniform(0.5, 1.5, (n_frames, 1, 1))
    y = y @ Rotation.from_quat(rng.normal(size=(n_frames, 4))).as_matrix()
    y -= y.mean(axis=1, keepdims=True)
    y[rng.integers(1, n_frames, 50)] = np.nan

    valid = np.flatnonzero(np.isfinite(y[:, 0, 0]))
    fits, steps = best_rotations(x, y[valid]), best_rotations(y[valid[:-1]], y[valid[1:]])
    expected = np.zeros(n_frames, dtype=bool)
    expected[valid[1:]] = (fits[1:].inv() * steps * fits[:-1]).magnitude() > np.pi / 2
    assert expected.sum() > 10

    templates = Templates(x, np.array([0, n_atoms]), np.ones(n_atoms))
    finder = FlipFinder(templates, templates.flip_bounds())
    found = [finder.find(block, templates.fit(block)) for block in np.array_split(y, 100)]
    assert_array_equal(np.concatenate(found)[:, 0], expected)


@pytest.mark.parametrize("noise", [0, 0.1, 0.5])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 0.8, 0.6), (1, 1, 0)])
def test_no_rotation_loses_less_overlap_than_the_bound_says(shape, noise):
    rng, n_pairs, n_atoms = np.random.default_rng(1), 2000, 12
    x = rng.normal(size=(n_atoms, 3)) * shape
    x -= x.mean(axis=0)
    templates = Templates(x, np.array([0, n_atoms]), np.ones(n_atoms))
    frames = x + noise * rng.normal(size=(2 * n_pairs, n_atoms, 3))
    frames -= frames.mean(axis=1, keepdims=True)
    y, z = np.split(frames @ best_rotations(x, frames).as_matrix(), 2)  # in the body's axes
    values = templates.fit(frames).eigenvalues[:, 0]
    (e, f), (g, h) = np.split(values[:, 0] ** 0.5, 2), np.split(np.diff(values)[:, 0] / 4, 2)

    turns = Rotation.from_quat(rng.normal(size=(n_pairs, 4)))
    lost = (y * (z - z @ turns.as_matrix())).sum(axis=2).mean(axis=1)
    angle, greatest = turns.magnitude(), templates.flip_bounds()[0, 1]
    assert (lost >= (1 - np.cos(angle)) * (g + h - greatest) - 2 * np.sin(angle / 2) * e * f).all()
