"""Sharing out frames, and picking words out of records."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mda_quat.trajectory.blocks import blocks, stretches
from mda_quat.trajectory.readers.records import RecordReader

LENGTH, N_RECORDS = 9000, 12
# Words at the edges of the bins, and a gap's length from those.
EDGES = [edge + step for edge in (1024, 1536, 2048, 2560, 4096) for step in (-1, 0, 1)]
PLACES = st.integers(0, LENGTH - 1) | st.sampled_from([0, *EDGES, LENGTH - 1])


@given(st.integers(0, 999), st.integers(1, 300_000), st.integers(3, 10**6), st.integers(1, 64))
def test_every_frame_is_visited_once_and_no_thread_is_idle(start, n_frames, n_atoms, n_threads):
    parts, used = stretches(slice(start, start + n_frames), n_atoms, n_threads)
    assert 1 <= used <= min(n_threads, len(parts))
    assert [start, *(part.stop for part in parts)] == [
        *(part.start for part in parts),
        start + n_frames,
    ]
    assert all(part.start < part.stop for part in parts)
    assert used == 1 or len(blocks(parts[0], n_atoms)) <= 33


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """A file in which each word after the first five holds its own number."""
    path = tmp_path_factory.mktemp("records") / "words"
    np.arange(-5, LENGTH * N_RECORDS).astype(np.uint32).tofile(path)
    return str(path)


@given(
    st.lists(PLACES, max_size=12),
    st.lists(PLACES, min_size=1, max_size=4),
    st.lists(st.integers(0, N_RECORDS - 1), max_size=6) | st.just([*range(N_RECORDS)]),
)
def test_any_words_of_any_records(numbered, body, head, frames):
    body, head, frames = (np.array(each, dtype=np.intp) for each in (body, head, frames))
    found = RecordReader(numbered, 20, LENGTH, body, head).read(frames)
    for words, places in zip(found, (body, head), strict=True):
        assert_array_equal(words, LENGTH * frames[:, None] + places)
