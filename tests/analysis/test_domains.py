import tracemalloc

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests.datafiles import DCD2, GRO, PSF, TPR, XTC

import mda_quat as mq
from tests.caveats import issues
from tests.fitting.chains import agreement, hinged_chain
from tests.helpers import RING, make_universe, pose, random_quaternions


def textbook(resids):
    """CORE, LID and NMP of adenylate kinase."""
    return 1 * ((resids >= 122) & (resids <= 159)) + 2 * ((resids >= 30) & (resids <= 59))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("n_domains", [3, "auto"])
def test_adk_has_core_lid_and_nmp(adk, n_domains):
    for universe in (adk, mda.Universe(PSF, DCD2)):
        atoms = universe.select_atoms("name CA")
        results = mq.RigidDomains(atoms, n_domains).run().results
        assert results.n_domains == 3
        assert agreement(results.labels, textbook(atoms.resids)) >= 0.94
        sizes = [len(domain) for domain in results.domains]
        assert sizes == sorted(sizes, reverse=True)
        for label, domain in enumerate(results.domains):
            assert domain == atoms[results.labels == label]


@pytest.mark.slow
def test_fluctuations_written_out(adk):
    atoms = adk.select_atoms("name CA")
    results = mq.RigidDomains(atoms, 3).run(step=4).results
    x = np.array([atoms.positions for _ in adk.trajectory[::4]], dtype=float)
    spread = np.linalg.norm(x[:, :, None] - x[:, None], axis=-1).std(axis=0)
    same = results.labels[:, None] == results.labels
    own = (spread * same).sum(axis=1) / (same.sum(axis=1) - 1)
    np.testing.assert_allclose(results.fluctuations, own, atol=1e-4)
    np.testing.assert_allclose(results.global_fluctuations, spread.sum(axis=1) / 213, atol=1e-4)
    between = spread[results.labels == 0][:, results.labels == 2].mean()
    assert results.domain_fluctuations[0, 2] == pytest.approx(between, abs=1e-4)
    assert results.evidence.fluctuation[0] == pytest.approx(spread.sum() / 214 / 213, abs=1e-4)
    assert results.evidence.n_domains[:4].tolist() == [1, 2, 3, 4]


@pytest.mark.slow
def test_all_atoms_in_any_order_follow_their_c_alphas(adk, rng):
    of_residues = mq.RigidDomains(adk.select_atoms("name CA")).run().results.labels
    atoms = adk.atoms[rng.permutation(len(adk.atoms))]
    labels = mq.RigidDomains(atoms).run().results.labels
    assert agreement(labels, of_residues[atoms.resindices]) == 1


def test_a_small_molecule_is_divided_by_atoms_into_parts_that_never_flip(peptide):
    domains = mq.RigidDomains(peptide.select_atoms("not name H*")).run(step=4).results.domains
    assert domains[0] == peptide.select_atoms(f"({RING}) or (resname PHE and name CB)")
    assert not mq.OrientationFit(domains).run(step=4).results.flips.any()


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_tumbling_protein_is_one_domain(adk, rng, noise):
    x = pose(adk.select_atoms("name CA").positions, random_quaternions(rng, 50))
    universe = make_universe(x + noise * rng.normal(size=x.shape), residue_size=1)
    results = mq.RigidDomains(universe.atoms).run().results
    assert results.domains == [universe.atoms]


def test_the_vibrations_of_an_elastic_network_are_no_domains(adk, rng):
    x = adk.select_atoms("name CA").positions.astype(float)
    bonds = x[:, None] - x
    lengths = np.linalg.norm(bonds, axis=-1)[..., None, None] + 99 * np.eye(214)[..., None, None]
    hessian = -bonds[..., None] * bonds[..., None, :] / lengths**2 * (lengths < 12)
    hessian[range(214), range(214)] = -hessian.sum(axis=1)
    values, modes = np.linalg.eigh(hessian.swapaxes(1, 2).reshape(642, 642))
    moves = rng.normal(size=(100, 636)) / np.sqrt(values[6:]) @ modes[:, 6:].T
    universe = make_universe(x + (0.5 * moves / moves.std()).reshape(100, 214, 3), residue_size=1)
    assert mq.RigidDomains(universe.atoms).run().results.n_domains == 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options",
    [
        {"n_parts": 3},
        {"n_workers": 2, "n_parts": 9},
        pytest.param({"backend": "dask", "n_workers": 2}, marks=pytest.mark.slow),
        {"frames": np.arange(98)[::-1]},
    ],
)
def test_backends_and_order_change_no_bit(adk, options):
    analysis = mq.RigidDomains(adk.select_atoms("name CA and resid 100-214"))
    serial, other = analysis.run().results, analysis.run(**options).results
    assert other.domains == serial.domains
    assert other.domains[0].universe is adk
    np.testing.assert_array_equal(other.fluctuations, serial.fluctuations)


@pytest.mark.slow
def test_5000_residues_in_bounded_memory(rng):
    positions, truth = hinged_chain(rng, [2500, 1500, 1000], n_frames=60)
    analysis = mq.RigidDomains(make_universe(positions, residue_size=1).atoms)
    tracemalloc.start()
    try:
        analysis.run()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150e6
    assert (analysis.results.labels == truth).mean() > 0.995


@pytest.mark.slow
def test_wrapping_atom_by_atom_changes_nothing(adk):
    atoms = adk.select_atoms("name CA")
    expected = mq.RigidDomains(atoms).run().results
    x = np.array([atoms.positions for _ in adk.trajectory])
    wrapped = make_universe(x % 70, box=[70, 70, 70, 90, 90, 90], residue_size=1)
    results = mq.RigidDomains(wrapped.atoms).run().results
    np.testing.assert_array_equal(results.labels, expected.labels)
    np.testing.assert_allclose(results.fluctuations, expected.fluctuations, atol=1e-4)


@pytest.mark.slow
def test_a_protein_broken_in_a_dodecahedron_with_and_without_bonds():
    universe = mda.Universe(TPR, XTC)
    protein, whole = universe.select_atoms("protein"), []
    for _ in universe.trajectory:
        whole.append(protein.unwrap(inplace=False)[protein.names == "CA"])
    expected = mq.RigidDomains(make_universe(whole, residue_size=1).atoms).run().results
    for raw in (universe, mda.Universe(GRO, XTC)):
        results = mq.RigidDomains(raw.select_atoms("name CA")).run().results
        np.testing.assert_allclose(results.fluctuations, expected.fluctuations, atol=1e-3)


def test_frames_without_coordinates_are_left_out(rng):
    positions, truth = hinged_chain(rng, [40, 25])
    positions[[0, 7], 3] = np.nan
    analysis = mq.RigidDomains(make_universe(positions).atoms)
    with issues("domains.missing", fact="2 of 40 frames"):
        results = analysis.run().results
    assert np.flatnonzero(results.missing).tolist() == [0, 7]
    np.testing.assert_array_equal(results.labels, truth)
    expected = analysis.run(frames=~results.missing).results
    np.testing.assert_array_equal(results.fluctuations, expected.fluctuations)
    with pytest.raises(ValueError, match="but 1 of the 3"):
        analysis.run(frames=[0, 1, 7])


def test_domains_that_mean_little_say_so(rng):
    rigid = make_universe(hinged_chain(rng, [60])[0])
    with issues("domains.indistinct"):
        assert len(mq.RigidDomains(rigid.atoms, 2).run().results.domains) == 2
    gas = make_universe(rng.normal(size=(30, 20, 3)) * 5)
    with issues("domains.flexible", fact="Domain 0 "):
        mq.RigidDomains(gas.atoms).run()


@pytest.mark.slow
def test_summary_and_table(adk, peptide):
    analysis = mq.RigidDomains(adk.select_atoms("name CA"), 3).run()
    listed = analysis.summary().splitlines()[-2].split("  ")[-1]
    assert adk.select_atoms(f"name CA and {listed}") == analysis.results.domains[1]
    table = analysis.to_dataframe()
    assert table.domain.tolist() == analysis.results.labels.tolist()
    assert table.resid.tolist() == list(range(1, 215))
    phe = peptide.select_atoms("resname PHE and not name H*")
    assert "PHE4 N CA C O" in mq.RigidDomains(phe).run(step=20).summary()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_domains": 0}, ValueError, "at least 1"),
        ({"n_domains": 2.5}, TypeError, "integer"),
        ({"n_domains": "many"}, ValueError, "'auto' or an integer"),
        ({"n_domains": 7}, ValueError, "at most 6"),
        ({"level": "chains"}, ValueError, "level must be one of"),
        ({"level": "residues"}, ValueError, "level='atoms'"),
    ],
)
def test_bad_options(peptide, options, error, message):
    with pytest.raises(error, match=message):
        mq.RigidDomains(peptide.select_atoms("resid 4"), **options)


def test_bad_atoms_and_frames(peptide):
    with pytest.raises(ValueError, match="empty"):
        mq.RigidDomains(peptide.atoms[:0])
    with pytest.raises(ValueError, match="at least 2 different frames"):
        mq.RigidDomains(peptide.atoms).run(frames=[3, 3])


@pytest.mark.slow
def test_two_structures_as_reference():
    from MDAnalysisTests.datafiles import PDB_closed, PDB_small

    closed, opened = mda.Universe(PDB_closed), mda.Universe(PDB_small)
    opened.residues.resids += 100
    found = mq.RigidDomains(closed.select_atoms("name CA"), reference=opened).run()
    lid = found.results.labels[130]
    assert len(set(found.results.labels[[5, 45, 130]])) == 3  # CORE, NMP and LID
    assert 48 < found.results.domain_angles[0, lid] < 58
    np.testing.assert_array_equal(np.unique(found.results.divisions[4]), range(5))


@pytest.mark.slow
@pytest.mark.parametrize(("names", "angle"), [(("1lfg", "1lfh"), 55), (("1adg", "2ohx"), 10)])
def test_textbook_closures(reference_data, names, angle):
    one, other = (mda.Universe(reference_data / "structures" / f"{name}.pdb.gz") for name in names)
    found = (
        mq.RigidDomains(one.select_atoms("protein and chainID A"), reference=other).run().results
    )
    assert found.n_domains == 2
    assert found.domain_angles[0, 1] == pytest.approx(angle, abs=1)


@pytest.mark.slow
def test_a_small_closure_of_a_large_protein_is_found_and_a_loose_end_is_not(adk, rng):
    from scipy.spatial.transform import Rotation

    x = adk.select_atoms("name CA").positions
    frames = x + 0.05 * rng.normal(size=(2, *x.shape))
    frames[1, 110:170] = (
        Rotation.from_rotvec([0.1, 0, 0.1]).apply(frames[1, 110:170] - x[110]) + x[110]
    )
    assert mq.RigidDomains(make_universe(frames, residue_size=1).atoms).run().results.n_domains == 2
    frames = x + 0.3 * rng.normal(size=(100, *x.shape))
    frames[:, -9:] += 3 * rng.normal(size=(100, 1, 3))
    atoms = make_universe(frames, residue_size=1).atoms
    assert mq.RigidDomains(atoms).run().results.n_domains == 1
    assert len(mq.RigidDomains(atoms, 2).run().results.domains[1]) == 9


def test_a_border_that_one_half_puts_elsewhere_is_said(adk, rng):
    x = adk.select_atoms("name CA").positions
    frames = x + 0.1 * rng.normal(size=(100, *x.shape))
    frames[:50, 160:] += 4 * rng.normal(size=(50, 1, 3))
    frames[50:, 95:] += 0.6 * rng.normal(size=(50, 1, 3))
    with issues("domains.unsteady"):
        mq.RigidDomains(make_universe(frames, residue_size=1).atoms, 2).run()


@pytest.mark.slow
def test_members_by_chain_where_chains_have_no_names(quiet):
    from MDAnalysisTests.datafiles import GRO_MEMPROT, XTC_MEMPROT

    found = mq.RigidDomains(mda.Universe(GRO_MEMPROT, XTC_MEMPROT).select_atoms("name CA"), 1).run()
    assert "chain 1: 7-288; chain 2: 7-288" in found.summary()
