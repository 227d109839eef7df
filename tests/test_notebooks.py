"""The notebooks run, and are stored fit to be read."""

import importlib
import json
import re
import shutil
from pathlib import Path

import pytest

import mda_quat as mq

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MACHINE_PATH = re.compile(
    r"(?<![\w.])/(home|Users|root|tmp|var|usr|opt|work)/|site-packages|\b[A-Z]:\\\\\w+\\\\"
)
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture
def nbformat():
    return importlib.import_module("nbformat")


@pytest.fixture
def execute(tmp_path, monkeypatch):
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel then draws inline

    shutil.copytree(NOTEBOOKS[0].with_name("data"), tmp_path / "data")

    def execute(notebook):
        resources = {"metadata": {"path": str(tmp_path)}}
        return NotebookClient(notebook, timeout=300, resources=resources).execute()

    return execute


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def count_figures(notebook):
    return [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in code_cells(notebook)
    ]


def test_all_five_are_there():
    assert [path.name[0] for path in NOTEBOOKS][:5] == list("12345")


def test_the_gallery_has_every_plot():
    text = NOTEBOOKS[0].with_name("gallery.ipynb").read_text("utf-8")
    missing = [name for name in mq.plot.__all__ if f"mq.plot.{name}(" not in text]
    assert missing == ["view_hinge", "view_states", "write_hinge"]


@pytest.mark.slow
@each_notebook
def test_it_is_stored_with_figures_and_without_noise(path, nbformat):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert sum(count_figures(notebook)) > 0
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        assert "<script" not in output.get("data", {}).get("text/html", "")  # readable offline
        output.get("data", {}).pop("image/png", None)
    assert not MACHINE_PATH.search(json.dumps(notebook))


@pytest.mark.slow
@each_notebook
def test_it_runs_and_draws_what_is_stored(path, execute, nbformat):
    fresh = execute(nbformat.read(path, 4))
    assert count_figures(fresh) == count_figures(nbformat.read(path, 4))
    printed = [
        output.get("text", "")
        for cell in code_cells(fresh)
        for output in cell.outputs
        if output.get("name") == "stderr"
    ]
    assert "TrustWarning" not in "".join(printed)


@pytest.mark.slow
def test_a_figure_shows_once_however_the_cell_ends(execute, nbformat):
    setup = "import mda_quat as mq; fit = mq.OrientationFit(mq.data.peptide().atoms).run(stop=3)"
    cells = {
        setup: 0,
        "fit.plot()": 1,
        "fit.plot();": 1,
        "figure = fit.plot()": 1,
        "figure": 1,
        "mq.plot.time_series(fit)": 1,
        "fit.plot()\nfit.plot()": 2,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells])
    assert count_figures(execute(notebook)) == list(cells.values())
