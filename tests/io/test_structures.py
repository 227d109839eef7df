"""What we write keeps the labels of its atoms."""

import gemmi
import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests import datafiles
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat import plot
from tests.helpers import make_universe

LABELS = "names", "resnames", "resids", "icodes", "chainIDs", "segids", "elements", "record_types"


@pytest.fixture
def dimer(rng):
    """HIV protease with its ligand, an insertion code and long segids, in some orientations."""
    universe = mda.Universe(datafiles.CONECT)
    universe.segments.segids = [f"PRO{number}" for number in range(len(universe.segments))]
    universe.residues[5].resid, universe.residues[5].icode = 5, "A"
    turns = Rotation.from_rotvec(0.1 * rng.normal(size=(30, 3))).as_matrix()
    universe.load_new(np.float32(universe.atoms.positions @ turns), order="fac")
    return universe.select_atoms("(protein and resid 1:12) or resname XK2")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("what", ["morph", "resampled", "loaded", "representatives", "hinge"])
def test_chains_segids_elements_and_insertion_codes(tmp_path, quiet, dimer, what):
    fit, path = mq.OrientationFit(dimer).run(), tmp_path / "a.pdb"
    if what == "loaded":
        fit.save(tmp_path / "a.npz")
        fit = mq.load(tmp_path / "a.npz")
    if what == "representatives":
        mq.OrientationDistribution.from_fit(fit, n_states=1).write_representatives(path)
    elif what == "hinge":
        plot.write_hinge(fit, path, atoms=dimer, n_models=2)
    elif what == "resampled":
        fit.write_resampled(path, 3)
    else:
        fit.write_morph(path, 0, 1, 3)
    written = mda.Universe(path).select_atoms("not resname AXS")
    assert (set(dimer.chainIDs), set(dimer.icodes)) == ({"A", "B"}, {"", "A"})
    for name in LABELS:
        assert_array_equal(getattr(written, name), getattr(dimer, name), err_msg=name)


@pytest.mark.slow
def test_the_axis_is_bonded_beyond_the_last_atom_number(tmp_path, quiet, rng):
    n_atoms = 100_010
    frames = np.repeat(rng.uniform(-60, 60, (1, n_atoms, 3)), 5, axis=0)
    turns = Rotation.from_rotvec(np.outer(np.linspace(0, 0.8, 5), [0, 0, 1]))
    frames[:, :10] = frames[0, :10] @ turns.as_matrix()
    universe = make_universe(frames, residue_size=10, names=["C"] * n_atoms)
    fit = mq.OrientationFit(universe.atoms[:10], anchor=universe.atoms[10:20]).run()
    plot.write_hinge(fit, tmp_path / "a.pdb", atoms=universe.atoms, n_models=1)
    structure = gemmi.read_pdb(str(tmp_path / "a.pdb"))
    by_serial = {each.atom.serial: each for each in structure[0].all()}
    assert len(by_serial) == n_atoms + 2
    ends = [by_serial[serial] for serial in structure.conect_map]
    assert [end.residue.name for end in ends] == ["AXS"] * 2
    assert_allclose([end.atom.pos.tolist()[:2] for end in ends], 0, atol=0.01)
