"""The subcommand fit."""

import os
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pandas
import pytest
from MDAnalysisTests.datafiles import DCD, PSF, PDB_small

import mda_quat as mq
from tests.helpers import CORE, LID, NMP, RING, assert_same_rotation

pytestmark = pytest.mark.usefixtures("no_figure")


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_template_and_an_anchor_from_a_reference_file(command, peptide):
    peptide.trajectory[7]
    peptide.atoms.write("seventh.pdb")
    atoms = ("-s", "resid 2 and name N CA C", "-s", "resid 3 and name N CA C", "-a", RING)
    reference = ("-r", "seventh.pdb", "--template", "resid 3 and name N CA C")
    assert command("fit", "p.pdb", "p.xtc", *atoms, *reference, "--stop", 9, "-o", ".").code == 0
    angles = mq.load("fit.npz").results.angles
    assert np.argwhere(angles < 0.2).tolist() == [[7, 1]]


def test_parts(command):
    assert (
        command("fit", "p.pdb", "p.xtc", "--parts", "rings", "--symmetry", "auto", "-o", "out").code
        == 0
    )
    assert mq.load("out/fit.npz").results.symmetry_jumps.sum() > 40
    assert "finds no helices" in command("fit", "p.pdb", "p.xtc", "--parts", "helices").err


@pytest.mark.slow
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
