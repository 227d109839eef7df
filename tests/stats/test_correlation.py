import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mda_quat.stats.dynamics import lagged_products
from mda_quat.stats.dynamics.correlation import correlation_function, estimate_correlation_time
from mda_quat.stats.dynamics.lagged_products import Spectrum
from mda_quat.stats.dynamics.tracks import Tracks
from tests.helpers import matrices, random_quaternions
from tests.rotors import D, brownian, naive_correlation


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([1, 2]), st.sampled_from([0, 0.2]), st.integers(1, 9))
def test_pooled_tracks_match_the_definition(seed, order, missing, n_bodies):
    rng = np.random.default_rng(seed)
    pool, vectors, directions = [], [], []
    for n_frames in (61, 14):
        q = random_quaternions(rng, n_frames, n_bodies)
        vectors.append(matrices(random_quaternions(rng, n_bodies))[:, 0].copy())
        seen = np.einsum("fbij,bj->fbi", matrices(q), vectors[-1])
        gone = rng.random(q.shape[:2]) < missing
        q[gone], seen[gone] = np.nan, np.nan
        pool.append(Tracks(q, None))
        directions += [seen, np.full((30, n_bodies, 3), np.nan)]
    expected = naive_correlation(np.concatenate(directions), order, 30)
    for n_threads in (1, 3):
        found = correlation_function(pool, vectors, order, 30, n_threads=n_threads)
        assert_allclose(found, expected, atol=1e-12)


def test_the_size_of_a_chunk_does_not_matter(rng, monkeypatch):
    q, axes = brownian(rng, 200, 7)
    arguments = [Tracks(q, None)], [np.tile(axes[0], (7, 1))], 2
    expected = estimate_correlation_time(*arguments)
    for size in (50, 600):
        monkeypatch.setattr(lagged_products, "_POSES_PER_CHUNK", size)
        assert_allclose(estimate_correlation_time(*arguments), expected, rtol=1e-9)


def test_blocks_of_origins(rng):
    x = rng.normal(size=(2, 50))
    spectrum = Spectrum(50, 6, 3)
    spectrum.add(x)
    padded = np.pad(x, ((0, 0), (0, 9)))
    expected = [
        [np.sum(padded[:, b : b + 17] * padded[:, b + k : b + k + 17]) for k in range(6)]
        for b in (0, 17, 34)
    ]
    assert_allclose(spectrum.products(), expected, atol=1e-12)


def test_memory_does_not_grow_with_the_bodies(rng):
    q = random_quaternions(rng, 1000, 1000)
    arguments = [Tracks(q, None)], [np.tile([1.0, 0, 0], (1000, 1))], 2, 501
    correlation_function(*arguments)
    tracemalloc.start()
    correlation_function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < q.nbytes / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "n_frames", "n_bodies"), [(1, 8000, 1), (2, 8000, 1), (2, 300, 30)]
)
def test_errors_of_the_time_cover_the_truth(rng, order, n_frames, n_bodies):
    # About a principal axis, the areas are Perrin's and Woessner's closed forms.
    x, y, z = 2 * D
    truth = 1 / (x + y) if order == 1 else (x + y + 4 * z) / (12 * (x * y + x * z + y * z))
    scores = []
    for _ in range(100):
        q, axes = brownian(rng, n_frames, n_bodies, 2 * D)
        found = estimate_correlation_time(
            [Tracks(q, None)], [np.tile(axes[2], (n_bodies, 1))], order
        )
        scores.append((found.correlation_time - truth) / found.standard_error)
    assert 0.55 <= np.mean(np.abs(scores) < 1) <= 0.8
    assert np.mean(np.abs(scores) < 2) >= 0.88
