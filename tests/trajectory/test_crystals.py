"""A deposited structure stays as deposited, and a simulation's frame is still made whole."""

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.molecules.structures import DATA, load

NAME = "mmcif/1BD2.pdb.gz" if (DATA / "mmcif/1BD2.pdb.gz").exists() else "19hc.pdb.gz"


def assert_as_deposited(u):
    chains = list(u.select_atoms("protein and name CA").groupby("chainIDs").values())
    for body in (chains[0] + chains[-1], chains[1] + chains[-2] if len(chains) > 3 else chains[1]):
        fit = mq.OrientationFit(body).run()
        assert_allclose(fit.results.reference_positions, body.positions, atol=1e-5)
    fit = mq.OrientationFit(chains[1:], anchor=chains[0]).run()
    assert_allclose(fit.results.centers[0], [chain.centroid() for chain in chains[1:]], atol=1e-4)
    assert "crystal's cell" in fit.summary()
    copy = mda.Merge(chains[0] + chains[-1])
    assert mq.OrientationFit(copy.atoms, u).run().results.rmsd[0] < 1e-4


@pytest.mark.slow
def test_as_deposited_and_after_saving_it_again(tmp_path):
    u = load(NAME)
    assert_as_deposited(u)
    u.select_atoms("protein").write(tmp_path / "again.pdb")
    assert_as_deposited(mda.Universe(tmp_path / "again.pdb"))


@pytest.mark.skipif("CIF" not in mda._READERS, reason="this MDAnalysis reads no mmCIF")
def test_mmcif_with_two_complexes():
    assert_as_deposited(load("mmcif/3KPR.cif.gz"))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("compound", ["atoms", "segments"])
@pytest.mark.parametrize("header", ["", "EXPDTA    X-RAY DIFFRACTION\n"])
def test_a_broken_frame_saved_as_pdb_is_made_whole(tmp_path, compound, header):
    whole = load("1hvr.pdb").select_atoms("protein")
    u = mda.Merge(whole)
    u.dimensions = [80, 80, 80, 90, 90, 90]
    u.atoms.translate(-whole.centroid())
    u.atoms.wrap(compound=compound)
    assert np.ptp(u.atoms.positions, axis=0).max() > 70
    u.atoms.write(tmp_path / "frame.pdb")
    (tmp_path / "frame.pdb").write_text(header + (tmp_path / "frame.pdb").read_text())
    frame = mda.Universe(tmp_path / "frame.pdb")
    assert mq.OrientationFit(frame.atoms, whole.positions).run().results.rmsd[0] < 1e-2
    assert mq.OrientationFit(whole, frame).run().results.rmsd[0] < 1e-2
