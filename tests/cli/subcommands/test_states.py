"""The subcommand states."""

from pathlib import Path

import MDAnalysis as mda
import pytest

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, assert_same_rotation

pytestmark = pytest.mark.usefixtures("no_figure")


def test_options_reach_the_analysis(command):
    run = ("p.pdb", "p.xtc", "-o", ".", "--no-csv")
    options = ("--temperature", 420, "--translation", "--n-states", 2)
    side_chain = ("-s", "resid 4 and name CA CB CG", "-a", PHE_BACKBONE, "--step", 4)
    assert command("states", *run, *side_chain, *options).code == 0
    states = mq.load("states.npz").results
    assert (states.n_states, states.turns.shape, states.free_energies[0]) == (2, (1000, 6), 0)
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
