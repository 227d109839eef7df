"""A body that is not rigid says so, and ordinary ones stay quiet."""

import MDAnalysis as mda
import numpy as np
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import LID, RING
from tests.molecules.structures import load


def test_a_lipid_and_a_vector_in_it(tmp_path):
    u = load("analysis/YiiP_lipids.gro.gz", "analysis/YiiP_lipids.xtc")
    lipid = u.select_atoms("resname POPE and resid 303 and not name H*")
    with issues("fit.not_rigid", fact="POPE303"):
        fit = mq.OrientationFit(lipid).run()
    ends = lipid.select_atoms("name P") + lipid.select_atoms("name N")
    for vector in (("P", "N"), ends):
        with issues("vector.strays") as caveats:
            carried = fit.body_vectors(vector)
    real = np.array([np.diff(ends.positions, axis=0)[0] for _ in u.trajectory])
    cosine = np.mean(np.sum(real * carried, axis=1) / np.linalg.norm(real, axis=1))
    assert f"about {np.degrees(np.arccos(cosine)):.0f}°" in caveats[0].text
    fit.save(tmp_path / "a.npz")
    with issues("vector.strays"):
        mq.load(tmp_path / "a.npz").tilt_spin(("P", "N"))


def test_a_loose_end_of_a_rigid_body(adk, rng):
    atoms = adk.select_atoms(LID)
    x = adk.trajectory.timeseries(atoms, order="fac")
    x[1:, -1] = x[1:, -2] + Rotation.random(97, random_state=rng).apply([3.8, 0, 0])
    atoms = mda.Merge(atoms).load_new(x, order="fac").atoms
    fit = mq.OrientationFit(atoms).run()
    assert fit.body_vectors(atoms[[0, 20]]).shape == (98, 3)
    with issues("vector.strays"):
        fit.body_vectors(atoms[-2:])


def test_folded_proteins_and_rings_stay_quiet(adk, peptide):
    closed, opened = load("adk_closed.pdb"), load("adk_open.pdb")
    fits = [
        mq.OrientationFit(closed.select_atoms("name CA"), opened),
        mq.OrientationFit(adk.atoms),
        mq.OrientationFit(load("nmr_neopetrosiamide.pdb").atoms),
        mq.OrientationFit(peptide.select_atoms(RING)),
    ]
    assert [fit.run().results.warnings for fit in fits] == [[]] * 4
    assert fits[-1].body_vectors(("CG", "CD1")).shape == (4000, 3)
