import csv
import os
import sys
import threading
import tracemalloc

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mda_quat as mq
from mda_quat.io.tables import to_dataframe, write_csv
from tests.helpers import PHE_BACKBONE, RING


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def read(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_a_row_for_each_frame_and_body(path):
    columns = {
        "frame": np.array([5, 7]),
        "name": np.array([["A", "B", "C"]]),
        "x": np.arange(6).reshape(2, 3) / 4,
        "flag": np.array([[True], [False]]),
    }
    write_csv(columns, path)
    assert path.read_bytes() == (
        b"frame,name,x,flag\n5,A,0.0,1\n5,B,0.25,1\n5,C,0.5,1\n7,A,0.75,0\n7,B,1.0,0\n7,C,1.25,0\n"
    )
    table = to_dataframe(columns)
    assert table.flag.dtype == bool
    pandas.testing.assert_frame_equal(table, pandas.read_csv(path), check_dtype=False)


@pytest.mark.slow
@given(st.lists(st.floats(), min_size=1))
def test_floats_come_back_exactly(path, values):
    write_csv({"x": np.array(values)}, path)
    np.testing.assert_array_equal([float(x) for (x,) in read(path)[1:]], values)


@pytest.mark.parametrize(
    "name",
    ["=1+1", "+A", "-A", "@SUM(A1)", " =A1", "\t=A1", "1E10", "007", "1-2", "DEC5", "SEP12",
     "Mar 3", "2-Oct", "TRUE", "12:30", "5%", "'A"],
)  # fmt: skip
def test_what_a_spreadsheet_would_convert_is_marked_as_text(path, name):
    write_csv({"name": np.array([name])}, path)
    assert read(path)[1] == [f"'{name}"]


@pytest.mark.parametrize("name", ["PHE4", "MET1-GLY214", "A:SOL7", "1MET", "C4'", "DEC", "E10"])
def test_ordinary_names_are_left_alone(path, name):
    write_csv({"name": np.array([name])}, path)
    assert path.read_text() == f"name\n{name}\n"


@given(st.text("aZ1 ,;\"'=-\t\r\nÅ蛋"))
def test_any_text_comes_back(path, name):
    write_csv({"n": np.array([1]), "name": np.array([name])}, path)
    assert read(path)[1][1].removeprefix("'") == name
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") != name.isascii()


@pytest.mark.parametrize("shape", [(40_000, 1), (1, 40_000), (400, 101)])
def test_memory_does_not_grow_with_the_table(path, shape, monkeypatch):
    monkeypatch.setattr("mda_quat.io.tables._CELLS_AT_ONCE", 500)
    values = np.arange(np.prod(shape)).reshape(shape)
    tracemalloc.start()
    try:
        write_csv({"n": values, "name": np.array([["A"]])}, path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes / 2
    np.testing.assert_array_equal(pandas.read_csv(path).n, values.ravel())


def test_the_table_of_a_fit(peptide, path):
    fit = mq.OrientationFit([peptide.select_atoms(s) for s in (RING, PHE_BACKBONE)]).run(step=500)
    fit.to_csv(path)
    table = pandas.read_csv(path)
    assert table.frame.tolist()[:4] == [0, 0, 500, 500]
    np.testing.assert_allclose(table.angle_deg, fit.results.angles.ravel(), atol=1e-12)
    frame = fit.to_dataframe()
    pandas.testing.assert_frame_equal(frame, table, check_dtype=False)
    assert not np.shares_memory(frame.angle_deg.to_numpy(), fit.results.angles)


def test_without_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        to_dataframe({"x": np.ones(1)})


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write_csv({"x": np.array([1])}, pipe)
    reader.join(30)
    assert received == ["x\n1\n"]
    assert pipe.is_fifo()


def test_every_number_is_written_as_python_writes_it(tmp_path, rng):
    from mda_quat.io.tables import write_csv

    bits = rng.integers(2**64, size=20_000, dtype=np.uint64).view(np.float64)
    usual = rng.normal(size=20_000) * 10.0 ** rng.integers(-12, 20, 20_000)
    usual[::97] = np.resize([np.nan, 2e-5, -1e-7, -0.0, 1e-4, 9.9e-5, 1e15, 1e16, 5e-324], 207)
    columns = {
        "bits": bits,
        "usual": usual,
        "single": usual.astype(np.float32),
        "endless": np.resize([np.inf, -np.inf, 0.5], 20_000),
        "whole": bits.view(np.int64),
    }
    write_csv(columns, tmp_path / "a.csv")
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    assert (tmp_path / "a.csv").read_text().splitlines()[1:] == [
        ",".join(map(repr, row)) for row in rows
    ]
