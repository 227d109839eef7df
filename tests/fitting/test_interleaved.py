"""Equal weights take a path of their own through the sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mda_quat as mq
from mda_quat.fitting.templates import Templates
from tests.helpers import assert_same_rotation, naive_fit, pose, random_quaternions


@given(
    st.integers(0, 2**32),
    st.lists(st.integers(4, 45), min_size=1, max_size=4),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([0, 1e4]),
    st.booleans(),
)
def test_bodies_of_any_size_and_place(seed, sizes, dtype, distance, weighted):
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *sizes, 17])
    shape, weights = rng.normal(0, 5, (starts[-1], 3)), np.ones(starts[-1])
    weights[-1] += weighted
    moved = pose(shape, random_quaternions(rng, 2), rng.normal(0, distance, (2, 3)))
    frames = (moved + rng.normal(0, 0.2, moved.shape)).astype(dtype)
    templates = Templates(shape, starts, weights)
    assert bool(templates._wide_table.size) != weighted
    poses = templates.fit(frames)
    for frame, body in np.ndindex(poses.gap.shape):
        atoms = slice(starts[body], starts[body + 1])
        values, vectors = naive_fit(frames[frame, atoms], shape[atoms], weights[atoms])
        center = np.average(frames[frame, atoms].astype(float), axis=0, weights=weights[atoms])
        assert_same_rotation(poses.quaternions[frame, body], vectors[:, 0], 1e-10)
        assert_allclose(poses.eigenvalues[frame, body], values, rtol=0, atol=1e-10)
        assert_allclose(poses.centers[frame, body], center, rtol=0, atol=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_every_coordinate_counts(rng, bad):
    shape = rng.normal(size=(19, 3))
    frames = np.tile(shape.ravel(), (shape.size + 1, 1))
    frames[np.diag_indices(shape.size)] = bad
    fit = mq.best_fit(frames.reshape(-1, 19, 3), shape)
    assert np.isnan(fit.quaternions[:-1]).all()
    assert fit.rmsd[-1] < 1e-14
