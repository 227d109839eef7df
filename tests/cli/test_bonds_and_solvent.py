"""The subcommands bonds, map and profile give what Python gives."""

from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pandas as pd
import pytest

import mda_quat as mq
from tests.analysis.test_solvent import BISECTOR, gas, waters

pytestmark = pytest.mark.usefixtures("quiet", "no_figure")

BONDS = ("bonds", "p.pdb", "p.xtc", "-o", "out", "--stop", 400)
SOLVENT = ("w.gro", "w.dcd", "-s", "Water", "-o", "out", "--vector", *BISECTOR)


@pytest.fixture
def water(command, rng):
    atoms = waters(*gas(rng, 20))
    atoms.write("w.gro")
    atoms.write("w.dcd", frames="all")
    return mda.Universe("w.gro", "w.dcd").atoms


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


def test_map(command, water):
    assert command("map", *SOLVENT, "--spacing", 3).code == 0
    space = mq.OrientationMap(water, spacing=3).run()
    np.testing.assert_allclose(pd.read_csv("out/map.csv").density, space.results.density.ravel())
    means = space.mean_vector(BISECTOR)[..., 2].ravel()
    np.testing.assert_allclose(pd.read_csv("out/map-vector.csv").mean_z, means)
    assert len(list(Path("out").glob("*.dx"))) == 3


def test_profile(command, water):
    assert command("profile", *SOLVENT, "--edges", 0, 6, 12, "--shell", 0, 6, "--store").code == 0
    profile = mq.OrientationProfile(water, BISECTOR, bins=[0, 6, 12], dynamics=True).run()
    np.testing.assert_allclose(pd.read_csv("out/profile.csv").p2, profile.results.p2)
    np.testing.assert_allclose(
        pd.read_csv("out/profile-shell.csv").c2, profile.correlation(0, 6).values
    )
