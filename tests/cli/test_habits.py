"""What a user of GROMACS types, and the tables and structures beside the main ones."""

import shlex
import shutil
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pandas
import pytest
from MDAnalysisTests.datafiles import DCD, PSF, PDB_closed, PDB_small

import mda_quat as mq
from tests.helpers import CORE, LID, PHE_BACKBONE, RING

pytestmark = pytest.mark.usefixtures("no_figure")


@pytest.mark.parametrize(
    ("times", "frames"),
    [
        (["-b", 100, "-e", 110], range(50, 56)),
        (["-b", "7.99ns"], range(3995, 4000)),
        (["-e", "11 ps", "--step", 2], [0, 2, 4]),
        (["-b", 10, "-e", 20, "--dt", 5], [2, 3, 4]),
    ],
)
def test_times_choose_frames(command, times, frames):
    assert command("fit", "p.pdb", "-f", "p.xtc", "-s", RING, *times, "-o", "out").code == 0
    assert mq.load("out/fit.npz").frames.tolist() == list(frames)


def test_times_that_choose_nothing(command):
    assert "go from 0 to 7998 ps" in command("fit", "p.pdb", "p.xtc", "-s", RING, "-b", "9ns").err
    assert command("fit", "p.pdb", "p.xtc", "-s", RING, "-b", "soon").code == 2
    assert command("fit", "p.pdb", "p.xtc", "-s", RING, "-b", 1, "--start", 1).code == 2


def test_the_right_command_is_given_in_reply_and_works(command):
    done = command("fit", "-s", "p.pdb", "-f", "p.xtc", "-o", "angle.xvg", "-e", 20)
    assert done.code == 2
    assert command(*shlex.split(done.err.partition("Try: mda-quat")[2])).code == 0
    assert mq.load("angle/fit.npz").results.body_names.tolist() == ["C-alpha"]


def test_groups_name_the_bodies_and_each_may_have_an_anchor(command):
    Path("i.ndx").write_text("[ first ]\n1 2 3 4\n[ second ]\n7 8 9 10\n")
    words = "-n", "i.ndx", "-s", "first", "-a", "second", "-s", "PHE", "-a", "Backbone"
    assert command("fit", "p.pdb", "p.xtc", *words, "--stop", 5, "-o", "out").code == 0
    fit = mq.load("out/fit.npz")
    assert fit.results.body_names.tolist() == ["first", "PHE"]
    assert fit.body("first").parameters["anchor_indices"] == [6, 7, 8, 9]
    assert len(pandas.read_csv("out/fit-bodies.csv")) == 2


def test_parts(command):
    assert (
        command("fit", "p.pdb", "p.xtc", "--parts", "rings", "--symmetry", "auto", "-o", "out").code
        == 0
    )
    assert mq.load("out/fit.npz").results.symmetry_jumps.sum() > 40
    assert "finds no helices" in command("fit", "p.pdb", "p.xtc", "--parts", "helices").err


def test_an_empty_selection_lists_what_exists(command):
    assert "resname ACE ALA NME PHE" in command("fit", "p.pdb", "p.xtc", "-s", "resname LIG").err
    assert " CZ " in command("fit", "p.pdb", "p.xtc", "-s", "resname PHE and name CQ").err


def test_a_forgotten_trajectory_is_noticed(command):
    assert "such as p.xtc" in command("fit", "p.pdb", "-s", RING, "-q").err
    assert "such as p.xtc" in command("dynamics", "p.pdb", "-s", RING).err


def test_hinge_tilt_and_spin(command, adk):
    assert (
        command(
            "fit",
            PSF,
            DCD,
            "-s",
            LID,
            "-a",
            CORE,
            "--tilt",
            "long",
            "--director",
            0,
            0,
            1,
            "-o",
            "out",
        ).code
        == 0
    )
    fit = mq.OrientationFit(adk.select_atoms(LID), anchor=adk.select_atoms(CORE)).run()
    np.testing.assert_allclose(
        pandas.read_csv("out/fit-hinge.csv").hinge_angle_deg, fit.hinge().angles
    )
    np.testing.assert_allclose(
        pandas.read_csv("out/fit-tilt.csv").tilt_deg, fit.tilt_spin("long", [0, 0, 1]).tilt
    )
    assert len(mda.Universe("out/fit-hinge.pdb").select_atoms("resname AXS")) == 2
    assert "load fit-hinge.pdb" in Path("out/fit-hinge.pml").read_text()


def test_a_wrong_axis_loses_no_results(command):
    done = command(
        "fit", "p.pdb", "p.xtc", "-s", RING, "--stop", 9, "--tilt", "N", "H", "-o", "out"
    )
    assert (done.code, mq.load("out/fit.npz").n_frames) == (1, 9)


def test_states_as_structures(command):
    command(
        "states",
        "p.pdb",
        "p.xtc",
        "-s",
        "resid 4 and name CA CB CG",
        "-a",
        PHE_BACKBONE,
        "--step",
        4,
        "-o",
        "out",
    )
    assert len(mda.Universe("out/states.pdb").trajectory) == 3
    assert Path("out/states.pml").read_text().count("set_name") == 3


def test_the_dynamics_are_in_tables(command):
    command("dynamics", "p.pdb", "p.xtc", "-s", RING, "-o", "out")
    dynamics = mq.load("out/dynamics.npz")
    tensor, curves = (
        pandas.read_csv(f"out/dynamics-{name}.csv") for name in ("diffusion", "correlations")
    )
    np.testing.assert_allclose(tensor.d_rad2_per_ps, dynamics.results.diffusion_coefficients)
    np.testing.assert_allclose(
        curves.p2_axis_3, dynamics.correlation(dynamics.results.diffusion_axes[2]), atol=1e-12
    )


def test_a_caveat_governs_the_headline(command):
    done = command("dynamics", "p.pdb", "p.xtc", "-s", RING, "--step", 50, "-o", "out")
    page = Path("out/dynamics.html").read_text()
    assert "the frames are too far apart</h1>" in page
    assert "gives no tumbling time" in page
    assert "not known, as the frames are too far apart" in done.out


def test_domains_of_two_structures(command):
    done = command("domains", shutil.copy(PDB_closed, "."), "--reference", PDB_small, "-o", "out")
    assert done.code == 0
    assert mq.load("out/domains.npz").results.domain_angles.max() > 50
