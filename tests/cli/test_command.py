import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from MDAnalysisTests.datafiles import DCD, PSF

import mda_quat as mq
from tests.helpers import RING

pytestmark = pytest.mark.usefixtures("no_figure")
FIT = ("fit", "p.pdb", "p.xtc", "-s", RING, "--stop", 5)


def python(*words, **environment):
    options = {"capture_output": True, "text": True, "timeout": 300}
    return subprocess.run([sys.executable, *words], env=os.environ | environment, **options)


@pytest.mark.slow
def test_a_real_process_fails_in_one_line(command):
    Path("cut.dcd").write_bytes(Path(DCD).read_bytes()[:100])
    done = python("-m", "mda_quat", "fit", PSF, "cut.dcd", "-s", "all")
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch(r"mda-quat: error: Cannot read .* with cut\.dcd: .*\n", done.stderr)


def test_warnings_are_shown_once_and_even_when_quiet(command):
    flexible = ("fit", "p.pdb", "p.xtc", "-s", "not name H*", "--stop", 500)
    done = command(*flexible)
    assert (done.code, done.err, done.out.count("The fit has")) == (0, "", 1)
    done = command(*flexible, "-q")
    assert (done.code, done.out) == (0, "")
    assert re.fullmatch('mda-quat: warning: The fit has .* "mda-quat domains" .*\n', done.err)


@pytest.mark.slow
def test_a_progress_bar_only_on_a_terminal(command, monkeypatch):
    assert command(*FIT).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "5/5" in command(*FIT).err
    assert command(*FIT, "-q").err == ""


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("fitt", 2, "invalid choice: 'fitt'"),
        ("--debug", 2, "expected a command"),
        ("fit p.pdb p.xtc", 2, "required: -s/--select"),
        ("fit p.pdb p.xtc -s name CA", 2, "selection in quotes"),
        ("fit p.pdb p.xtc -s all --step 0", 2, "from 1 up, got '0'"),
        ("states p.pdb p.xtc -s all --temperature nan", 2, "positive number"),
        ("domains p.pdb p.xtc --n-domains many", 2, "auto or a whole number"),
        ("fit p.pdb no.xtc -s all", 1, "no.xtc: No such file"),
        ("fit p.pdb p.xtc -s all -n no.ndx", 1, "no.ndx: No such file"),
        ("fit p.pdb empty.xtc -s all", 1, "empty.xtc is empty"),
        ("fit p.pdb notes.abc -s all", 1, "does not know the format"),
        ("fit a.psf -s all", 1, "has no coordinates"),
        ("fit a.psf p.xtc -s all", 1, "same number of atoms"),
        ("fit p.pdb p.xtc -s Ligand", 1, "add --index"),
        ("fit p.pdb p.xtc -s nucleic", 1, "matches none of the 82 atoms"),
        ("fit p.pdb p.xtc -s all -a resid", 1, "--anchor 'resid'"),
        ("fit p.pdb p.xtc -s all --start 9999", 1, "No frames.*--start 9999 select"),
        ("fit p.pdb p.xtc -s all --ref-frame 9999", 1, "--ref-frame must be"),
        ("fit p.pdb p.xtc -s all -s all --compound residues", 1, "takes one --select"),
        ("fit p.pdb p.xtc -s all -o p.pdb", 1, "Cannot write into p.pdb: it is a file"),
        ("fit p.pdb p.xtc -s nucleic -o new/deep", 1, "matches none"),
        ("demo -o p.pdb/x", 1, "Cannot write into"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(command, words, code, message):
    Path("empty.xtc").touch()
    Path("notes.abc").write_text("notes")
    Path("a.psf").write_bytes(Path(PSF).read_bytes())
    done = command(*words.split())
    assert (done.code, done.out) == (code, "")
    assert re.fullmatch(f"mda-quat: error: .*{message}.*\n", done.err)
    assert not [path for path in Path().iterdir() if path.is_dir()]


@pytest.mark.parametrize(
    ("fault", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (KeyError("x"), 1, "error: KeyError: 'x' (--debug"),
    ],
)
def test_interruptions_and_bugs(command, monkeypatch, fault, code, message):
    def fail(*args, **kwargs):
        raise fault

    monkeypatch.setattr(mq.OrientationFit, "run", fail)
    done = command(*FIT)
    assert done.code == code
    assert done.err.startswith(f"mda-quat: {message}")
    assert not Path("mda-quat-fit").exists()
    if code == 1:
        with pytest.raises(KeyError):
            command(*FIT, "--debug")
