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
