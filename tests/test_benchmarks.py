"""The benchmarks' inputs and table. Nothing is timed here."""

import numpy as np
import pytest
from MDAnalysisTests.datafiles import DCD, XTC

from benchmarks import inputs
from benchmarks.harness import Row, compare, table
from tests.trajectory.reading import load, read


def test_the_table_shows_misses_and_disagreements():
    rows = [
        Row("fit", 2, "peer", 5, "s", 2, *compare(1e-9, 1e-6, "Å")),
        Row("fit", 2, "peer", 3, "s", 2, *compare(np.nan, 1e-6, "Å")),
        Row("fit", 2000, "peer", note="not installed"),
    ]
    assert table(rows).splitlines()[2:] == [
        "| fit | 2 s | peer | 5 s | 2.5× | 2× | agree: within 1e-09 Å |",
        "| fit | 2 s | peer | 3 s | 1.5× | 2× **missed** | **DIFFER**: within nan Å |",
        "| fit | 2,000 s | peer |  |  |  | not installed |",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "source", "n_frames", "atol"),
    [
        (lambda folder, n: inputs.protein(folder, "dcd", n), DCD, 100, 0),
        (lambda folder, n: inputs.protein(folder, "xtc", n), DCD, 100, 0.0051),
        (inputs.solvated, XTC, 12, 0),
    ],
    ids=["dcd", "xtc", "solvated"],
)
def test_long_inputs_repeat_their_source(tmp_path, make, source, n_frames, atol):
    once = read(load(source), [0, 3000], fast=False).positions
    block = read(load(make(tmp_path, n_frames)), [0, 3000], fast=False)
    turn = np.concatenate([once, once[-2:0:-1]]) if source == DCD else once  # forth and back
    expected = turn[np.arange(n_frames) % len(turn)]
    np.testing.assert_allclose(block.positions, expected, rtol=0, atol=atol)
    assert (np.diff(block.times) > 0).all()
