import os
import re
import subprocess
import sys
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pandas
import pytest
from MDAnalysisTests.datafiles import DCD, PSF, PDB_small

import mda_quat as mq
from tests.helpers import CORE, LID, NMP, PHE_BACKBONE, RING, assert_same_rotation

pytestmark = pytest.mark.usefixtures("no_figure")
FIT = ("fit", "p.pdb", "p.xtc", "-s", RING, "--stop", 5)


def python(*words, **environment):
    options = {"capture_output": True, "text": True, "timeout": 300}
    return subprocess.run([sys.executable, *words], env=os.environ | environment, **options)


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["states", "--help"]])
def test_help_and_version_import_nothing_heavy(words):
    done = python("-X", "importtime", "-m", "mda_quat", *words)
    assert done.returncode == 0
    assert f"mda-quat {mq.__version__}\n" == done.stdout or "usage: mda-quat" in done.stdout
    assert not re.search("numpy|MDAnalysis|numba|matplotlib", done.stderr)


def test_a_real_process_fails_in_one_line(command):
    Path("cut.dcd").write_bytes(Path(DCD).read_bytes()[:100])
    done = python("-m", "mda_quat", "fit", PSF, "cut.dcd", "-s", "all")
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch(r"mda-quat: error: Cannot read .* with cut\.dcd: .*\n", done.stderr)


def test_adk_domains_against_the_core(command):
    done = command("fit", PSF, DCD, "-s", LID, "-s", NMP, "--anchor", CORE)
    assert (done.code, done.err) == (0, "")
    fit = mq.load("mda-quat-fit/fit.npz")
    np.testing.assert_allclose(fit.results.angles[-1], [52.09, 43.70], atol=0.005)
    assert fit.summary() in done.out
    assert fit.parameters["command"]["select"] == [LID, NMP]
    table = pandas.read_csv("mda-quat-fit/fit.csv")
    np.testing.assert_allclose(table.angle_deg, fit.results.angles.ravel(), atol=1e-12)
    for name in os.listdir("mda-quat-fit"):
        assert name in done.out


def test_options_reach_the_analysis(command, adk):
    ranges = ("--start", 90, "--stop", 110, "--step", 3, "-j", 2)
    others = ("-r", PDB_small, "--weights", "mass", "--compound", "residues", "--no-unwrap")
    assert command("fit", PSF, DCD, DCD, "-s", "resid 2-4", *ranges, *others, "-o", ".").code == 0
    expected = mq.OrientationFit(
        adk.select_atoms("resid 2-4"), mda.Universe(PDB_small), weights="mass", compound="residues"
    ).run(frames=np.arange(90, 110, 3) % 98)
    fit = mq.load("fit.npz")
    assert fit.frames.tolist() == list(range(90, 110, 3))
    assert fit.parameters["unwrap"] is False
    assert_same_rotation(fit.results.quaternions, expected.results.quaternions, 1e-9)


def test_domains_feed_the_fit(command):
    assert command("domains", PSF, DCD, "-s", "name CA", "--n-domains", 3, "-o", ".").code == 0
    groups = ("-n", "domains.ndx", "-s", "domain_1", "--anchor", "0")
    assert command("fit", PSF, DCD, *groups, "-o", ".").code == 0
    fit = mq.load("fit.npz")
    np.testing.assert_array_equal(
        fit.results.atom_indices, mq.load("domains.npz").results.domains[1]
    )
    assert fit.results.angles[-1] == pytest.approx(52.09, abs=2)


def test_states_and_dynamics(command):
    run = ("p.pdb", "p.xtc", "-o", ".", "--no-csv")
    options = ("--temperature", 420, "--translation", "--n-states", 2)
    side_chain = ("-s", "resid 4 and name CA CB CG", "-a", PHE_BACKBONE, "--step", 4)
    assert command("states", *run, *side_chain, *options).code == 0
    states = mq.load("states.npz").results
    assert (states.n_states, states.turns.shape, states.free_energies[0]) == (2, (1000, 6), 0)
    assert command("dynamics", *run, "-s", PHE_BACKBONE, "--dt", 5, "--stop", 500).code == 0
    assert mq.load("dynamics.npz").results.dt == 5
    assert not list(Path().glob("*.csv"))


def test_a_template_pools_the_states(command, peptide):
    alanines = "resname ALA and name N CA C CB"
    run = ("states", "p.pdb", "p.xtc", "-s", alanines, "--compound", "residues", "--stop", 40)
    refused = command(*run, "--n-states", 2)
    assert "--n-states needs" in refused.err
    assert "Give --template," in refused.err
    first = ("--template", f"{alanines} and resid 2")
    assert command(*run, *first, "--n-states", 2, "-o", "own").code == 0
    results, atoms = mq.load("own/states.npz").results, peptide.select_atoms(alanines)
    expected = mq.OrientationFit(atoms, atoms[:4], compound="residues").run(stop=40)
    assert_same_rotation(results.quaternions, expected.results.quaternions)
    assert set(results.labels.ravel()) == {0, 1}
    assert "Give one or the other" in command(*run, *first, "-r", "average").err


def test_a_template_and_an_anchor_from_a_reference_file(command, peptide):
    peptide.trajectory[7]
    peptide.atoms.write("seventh.pdb")
    atoms = ("-s", "resid 2 and name N CA C", "-s", "resid 3 and name N CA C", "-a", RING)
    reference = ("-r", "seventh.pdb", "--template", "resid 3 and name N CA C")
    assert command("fit", "p.pdb", "p.xtc", *atoms, *reference, "--stop", 9, "-o", ".").code == 0
    angles = mq.load("fit.npz").results.angles
    assert np.argwhere(angles < 0.2).tolist() == [[7, 1]]


def test_topology_and_trajectory_the_wrong_way_round(command):
    assert "must come before" in command("fit", "p.xtc", "p.pdb", "-s", RING).err
    mistyped = command("fit", "p.xtc", "-s", "indx").err
    assert "must come before" not in mistyped
    assert "add --index FILE" in mistyped


def test_a_topology_that_holds_the_frames(command):
    assert command("fit", "p.pdb", "-s", RING, "--symmetry", "auto", "-o", ".").code == 0
    assert mq.load("fit.npz").results.symmetry_name == "C2"


def test_warnings_are_shown_once_and_even_when_quiet(command):
    flexible = ("fit", "p.pdb", "p.xtc", "-s", "not name H*", "--stop", 500)
    done = command(*flexible)
    assert (done.code, done.err, done.out.count("The fit has")) == (0, "", 1)
    done = command(*flexible, "-q")
    assert (done.code, done.out) == (0, "")
    assert re.fullmatch('mda-quat: warning: The fit has .* "mda-quat domains" .*\n', done.err)


def test_a_progress_bar_only_on_a_terminal(command, monkeypatch):
    assert command(*FIT).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "5/5" in command(*FIT).err
    assert command(*FIT, "-q").err == ""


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
