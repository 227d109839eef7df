"""The subcommand dynamics."""

from pathlib import Path

import numpy as np
import pandas
import pytest

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, RING

pytestmark = pytest.mark.usefixtures("no_figure")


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


def test_options_reach_the_analysis(command):
    run = ("p.pdb", "p.xtc", "-o", ".", "--no-csv")
    assert command("dynamics", *run, "-s", PHE_BACKBONE, "--dt", 5, "--stop", 500).code == 0
    assert mq.load("dynamics.npz").results.dt == 5
    assert not list(Path().glob("*.csv"))
