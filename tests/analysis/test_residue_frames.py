import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.dssp import DSSP
from MDAnalysisTests.datafiles import DCD, PSF, RNA_PDB, RNA_PSF, TPR, XTC, PDB_small
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import assert_same_rotation, make_universe, matrices, pose, random_quaternions


def backbone(n_residues, phi, psi):
    """N, CA and C of an ideal chain, built atom by atom from bonds, angles and dihedrals."""
    frame, atoms = np.eye(3), [np.zeros(3)]
    for length, angle, dihedral in [
        (1.458, 111.2, phi),
        (1.525, 116.2, psi),
        (1.329, 121.7, 180),
    ] * n_residues:
        atoms.append(atoms[-1] + length * frame[:, 0])
        frame = frame @ Rotation.from_euler("XZ", [dihedral, 180 - angle], degrees=True).as_matrix()
    return np.array(atoms[:-1])


def chain(positions, names=("N", "CA", "C"), **options):
    names = list(names) * (np.shape(positions)[1] // 3)
    return make_universe(positions, residue_size=3, names=names, **options)


HELIX = backbone(8, -62, -41)


@pytest.mark.parametrize(
    ("phi", "psi", "turn"), [(-62, -41, 100), (-75, 145, 120), (-139, 135, 178)]
)
def test_alpha_helix_polyproline_and_strand(rng, phi, psi, turn):
    tumbles = random_quaternions(rng, 4)
    results = mq.ResidueFrames(chain(pose(backbone(8, phi, psi), tumbles))).run().results
    assert_allclose(results.step_angles[:, :-1], turn, atol=3)
    assert_same_rotation(results.steps[:, :-1], results.steps[0, 0], atol=1e-5)
    relative = mq.rotation.multiply(mq.rotation.conjugate(tumbles)[:, None], results.quaternions)
    assert_same_rotation(relative, relative[0], atol=1e-5)
    assert results.linked.tolist() == [[True] * 7 + [False]] * 4
    assert np.isnan(results.steps[:, -1]).all()


def test_frames_against_gram_schmidt(adk):
    results = mq.ResidueFrames(adk.atoms).run(step=40).results
    adk.trajectory[80]
    n, ca, c = (
        adk.select_atoms(f"name {name}").positions.astype(float) for name in ("N", "CA", "C")
    )
    axes, upper = np.linalg.qr(np.stack([c - ca, n - ca], axis=-1))
    axes *= np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None]
    found = matrices(results.quaternions[2])
    assert_allclose(found[..., :2], axes, atol=1e-12)
    assert_allclose(
        matrices(results.steps[2, :-1]), found[:-1].swapaxes(1, 2) @ found[1:], atol=1e-12
    )
    assert_array_equal(results.centers[2], ca)
    assert adk.atoms[results.atom_indices[5]].names.tolist() == ["N", "CA", "C"]
    assert (np.sum(results.quaternions[1:] * results.quaternions[:-1], axis=-1) >= 0).all()


def test_helices_and_strands_of_a_single_structure():
    universe = mda.Universe(PDB_small)
    angles = mq.ResidueFrames(universe).run().results.step_angles[0, :-1]
    kinds = DSSP(universe.select_atoms("resid 1-213")).run().results.dssp[0]
    helix, strand = (np.append((kinds[1:] == k) & (kinds[:-1] == k), False) for k in "HE")
    assert np.median(angles[helix]) == pytest.approx(100, abs=3)
    assert np.median(angles[strand]) > 145


def test_breaks_are_found_by_geometry_not_by_numbers():
    positions = np.delete(HELIX, [9, 10, 11], axis=0)[None]
    for resids in (range(1, 8), [5, 5, 6, 20, 3, 4, 4]):
        frames = mq.ResidueFrames(chain(positions, resids=resids)).run()
        assert np.flatnonzero(~frames.results.linked[0]).tolist() == [2, 6]
    assert "unbroken chains  2" in frames.summary()


def test_selections_and_chain_labels_break_a_chain():
    universe = chain(HELIX[None], chainIDs=["A"] * 18 + ["B"] * 6)
    results = (
        mq.ResidueFrames(universe.select_atoms("not (resid 3 and name CA)")[::-1]).run().results
    )
    assert results.resids.tolist() == [1, 2, 4, 5, 6, 7, 8]
    assert results.resids[~results.linked[0]].tolist() == [2, 6, 8]


@pytest.mark.slow
def test_any_three_names(adk):
    results = mq.ResidueFrames(adk.select_atoms("name CA CB N"), "N CA CB").run(stop=1).results
    glycine = adk.residues.resnames == "GLY"
    assert_array_equal(results.resids, adk.residues.resids[~glycine])
    assert_array_equal(results.linked[0], np.append(~glycine[1:], False)[~glycine])
    rna = mda.Universe(RNA_PSF, RNA_PDB)
    sugars = mq.ResidueFrames(rna, ("O4'", "C1'", "C2'")).run().results
    assert_array_equal(sugars.resids, rna.select_atoms("nucleic").residues.resids)
    assert sugars.linked.sum() == len(sugars.resids) - 1


def test_a_c_alpha_trace_borrows_from_its_neighbours():
    trace = np.delete(backbone(12, -62, -41)[1::3], [5, 6, 7], axis=0)
    universe = make_universe(trace[None], residue_size=1, names=["CA"] * 9)
    with issues("residues.missing", fact="2 of 7 "):
        results = mq.ResidueFrames(universe, ("-CA", "CA", "+CA")).run().results
    assert results.resids[results.missing[0]].tolist() == [5, 6]
    assert_allclose(results.step_angles[results.linked], [100] * 3, atol=3)


def test_other_polymers_are_linked_by_their_bonds():
    results = (
        mq.ResidueFrames(chain(HELIX[None], "XYZ", bonds=[(2, 3), (9, 8)]), "X Y Z").run().results
    )
    assert np.flatnonzero(results.linked[0]).tolist() == [0, 2]


def test_periodic_boundaries(rng):
    box = [19, 20, 21, 70, 80, 100]
    positions = pose(HELIX, random_quaternions(rng, 5))
    wrapped = np.array([mda.lib.distances.apply_PBC(x, np.array(box)) for x in positions])
    wrapped[0] = positions[0]
    whole = mq.ResidueFrames(chain(positions)).run().results
    mended = mq.ResidueFrames(chain(wrapped, box=box)).run().results
    assert_allclose(mended.quaternions, whole.quaternions, atol=1e-5)
    assert_array_equal(mended.linked, whole.linked)
    with issues("residues.broken"):
        mq.ResidueFrames(chain(wrapped, box=box), unwrap=False).run()


@pytest.mark.slow
def test_a_solvated_protein_that_the_boundary_cuts():
    frames = mq.ResidueFrames(mda.Universe(TPR, XTC)).run()
    assert frames.results.linked.sum(axis=1).tolist() == [213] * 10
    assert frames.parameters["residues_left_out"] == 11088


def test_missing_atoms_and_alternate_locations():
    positions = np.array([HELIX, HELIX])
    positions[1, 7] = np.nan
    with issues("residues.missing", fact="1 of 16 .* 3:CA"):
        results = mq.ResidueFrames(chain(positions)).run().results
    assert np.flatnonzero(~results.linked[1]).tolist() == [1, 2, 7]
    twice = make_universe([[*HELIX[:3], HELIX[1] + 0.3]], names=["N", "CA", "C", "CA"])
    with issues("residues.repeated"):
        assert mq.ResidueFrames(twice).run().results.atom_indices.tolist() == [[0, 1, 2]]
    assert mq.ResidueFrames(twice.atoms[[0, 2, 3]]).run().results.atom_indices.tolist() == [
        [0, 3, 2]
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"n_parts": 3},
        {"n_workers": 2},
        pytest.param({"n_parts": 2, "backend": "dask"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_backends_agree(options):
    universe, frames = mda.Universe(PSF, DCD), [90, 3, 3, 40, 7, 61]
    expected = mq.ResidueFrames(universe, fast_read=False).run(frames=frames)
    found = mq.ResidueFrames(universe).run(frames=frames, **options)
    for name, values in expected.results.items():
        assert_array_equal(found.results[name], values)


def test_threads_agree(peptide):
    frames = np.tile(np.arange(4000), 2)  # several blocks
    one, two = (mq.ResidueFrames(peptide, n_threads=n).run(frames=frames).results for n in (1, 2))
    assert_array_equal(one.steps, two.steps)
    assert_array_equal(one.steps[:4000], one.steps[4000:])


def test_saving_and_tables(peptide, tmp_path):
    frames = mq.ResidueFrames(peptide).run(stop=3)
    frames.save(tmp_path / "map.npz")
    loaded = mq.load(tmp_path / "map.npz")
    assert loaded.summary() == frames.summary()
    table = loaded.to_dataframe()
    assert table.resname.tolist() == ["ALA", "ALA", "PHE", "ALA", "ALA", "ALA"] * 3
    assert_array_equal(table.step_angle_deg, frames.results.step_angles.ravel())


def test_refusals(adk):
    with pytest.raises(ValueError, match="None is named N or C"):
        mq.ResidueFrames(adk.select_atoms("name CA"))
    for names in (("N", "CA"), ("N", "N", "C"), ("N", "", "C"), 3):
        with pytest.raises(ValueError, match="three different atom names"):
            mq.ResidueFrames(adk, names)
    with pytest.raises(ValueError, match="no names"):
        mq.ResidueFrames(make_universe(HELIX[None]))
    with pytest.raises(ValueError, match="No residue has a frame"):
        mq.ResidueFrames(chain(0 * HELIX[None])).run()
