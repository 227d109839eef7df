"""The subcommand domains."""

import shutil

import numpy as np
import pytest
from MDAnalysisTests.datafiles import DCD, PSF, PDB_closed, PDB_small

import mda_quat as mq

pytestmark = pytest.mark.usefixtures("no_figure")


@pytest.mark.slow
def test_domains_feed_the_fit(command):
    assert command("domains", PSF, DCD, "-s", "name CA", "--n-domains", 3, "-o", ".").code == 0
    groups = ("-n", "domains.ndx", "-s", "domain_1", "--anchor", "0")
    assert command("fit", PSF, DCD, *groups, "-o", ".").code == 0
    fit = mq.load("fit.npz")
    np.testing.assert_array_equal(
        fit.results.atom_indices, mq.load("domains.npz").results.domains[1]
    )
    assert fit.results.angles[-1] == pytest.approx(52.09, abs=2)


def test_domains_of_two_structures(command):
    done = command("domains", shutil.copy(PDB_closed, "."), "--reference", PDB_small, "-o", "out")
    assert done.code == 0
    assert mq.load("out/domains.npz").results.domain_angles.max() > 50
