"""The subcommand bonds gives what Python gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mda_quat as mq

pytestmark = pytest.mark.usefixtures("quiet", "no_figure")

BONDS = ("bonds", "p.pdb", "p.xtc", "-o", "out", "--stop", 400)


def test_bonds(command, peptide):
    nmr = "--field", 600, "--tau-c", "5ns", "--csa", -160, "--correlations"
    assert command(*BONDS, "--names", "N", "H", "-a", "C-alpha", *nmr).code == 0
    groups = (peptide.select_atoms(f"name {name}") for name in ("N", "H", "CA"))
    bonds = mq.BondOrientations.bonded(*groups).run(stop=400)
    rates = bonds.relaxation(600, tau_c=5000, csa=-160)
    np.testing.assert_allclose(pd.read_csv("out/bonds-relaxation.csv").r2_per_s, rates.r2)
    np.testing.assert_allclose(pd.read_csv("out/bonds.csv").s2, bonds.order_parameters().s2)
    curves = pd.read_csv("out/bonds-correlations.csv").c2
    np.testing.assert_allclose(curves, bonds.correlation()[1].ravel())


def test_the_director_is_that_of_the_order_parameters(command, peptide):
    words = ["bonds", "p.pdb", "p.xtc", "--stop", 30, "-s", "resid 4", "--names", "N", "H"]
    assert command(*words, "--director", 1, 0, 0, "-o", "out").code == 0
    nitrogen, hydrogen = (peptide.select_atoms(f"resid 4 and name {name}")[0] for name in "NH")
    bonds = np.array([hydrogen.position - nitrogen.position for _ in peptide.trajectory[:30]])
    cosines = bonds[:, 0] / np.linalg.norm(bonds, axis=1)
    table = np.genfromtxt("out/bonds-order.csv", delimiter=",", names=True)
    assert table["p1"] == pytest.approx(cosines.mean(), abs=1e-5)


def test_bonds_by_type(command, peptide):
    assert command(*BONDS, "--types", "C", "O").code == 0
    assert len(mq.load("out/bonds.npz").results.names) == len(peptide.select_atoms("type O"))


@pytest.mark.parametrize(
    ("words", "reply"),
    [
        ((), "--names or --types"),
        (("--names", "N", "HN"), "There is name"),
        (("--names", "N", "H", "--tau-c", 5), "--tau-c needs --field"),
        (("--names", "N", "H", "--field", 600), "Give --anchor, or --tau-c"),
    ],
)
def test_wrong_bonds_are_refused(command, words, reply):
    assert reply in command(*BONDS, *words).err
    assert not Path("out").exists()
