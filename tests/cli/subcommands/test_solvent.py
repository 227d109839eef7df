"""The subcommands map and profile give what Python gives."""

from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pandas as pd
import pytest

import mda_quat as mq
from tests.solvent import BISECTOR, gas, waters

pytestmark = pytest.mark.usefixtures("quiet", "no_figure")
SOLVENT = ("w.gro", "w.dcd", "-s", "Water", "-o", "out", "--vector", *BISECTOR)


@pytest.fixture
def water(command, rng):
    atoms = waters(*gas(rng, 20))
    atoms.write("w.gro")
    atoms.write("w.dcd", frames="all")
    return mda.Universe("w.gro", "w.dcd").atoms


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
