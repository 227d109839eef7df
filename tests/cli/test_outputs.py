"""Where the command writes, and what it never overwrites."""

from pathlib import Path

import MDAnalysis as mda
import pytest

import mda_quat as mq
from tests.helpers import RING

pytestmark = pytest.mark.usefixtures("no_figure")
FIT = ("fit", "p.pdb", "p.xtc", "-s", RING, "--stop", 5)


def test_nothing_is_overwritten_unasked_and_that_is_checked_first(command, monkeypatch):
    Path("fit.html").write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(mda, "Universe", lambda *args, **kwargs: pytest.fail("read before the check"))
        done = command(*FIT, "-o", ".")
    assert done.code == 1
    assert "fit.html exists. Add --overwrite" in done.err
    assert Path("fit.html").read_text() == "mine"
    assert command(*FIT, "-o", ".", "--overwrite").code == 0
    assert Path("fit.html").read_bytes().startswith(b"<!DOCTYPE html>")


@pytest.mark.slow
def test_the_default_folder_is_always_new(command):
    assert [command(*FIT).code for _ in range(2)] == [0, 0]
    assert sorted(path.parent.name for path in Path().glob("*/fit.npz")) == [
        "mda-quat-fit",
        "mda-quat-fit-2",
    ]


def test_an_input_is_never_overwritten(command):
    Path("domains.ndx").write_text("[ a ]\n1 2 3\n")
    done = command("domains", "p.pdb", "p.xtc", "-n", "domains.ndx", "-o", ".", "--overwrite")
    assert "domains.ndx is an input of this run" in done.err


def test_a_file_that_appears_during_the_run_is_kept(command, monkeypatch):
    run = mq.OrientationFit.run

    def slow_run(*args, **kwargs):
        Path("fit.csv").write_text("of another run")
        return run(*args, **kwargs)

    monkeypatch.setattr(mq.OrientationFit, "run", slow_run)
    assert "fit-2.csv" in command(*FIT, "-o", ".").out
    assert Path("fit.csv").read_text() == "of another run"
