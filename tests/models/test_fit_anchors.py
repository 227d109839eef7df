"""An anchor for each body gives what a fit of each body alone gives."""

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests.datafiles import GRO, TPR, XTC
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import CORE, LID, NMP, PHE_BACKBONE, RING, assert_same_rotation, make_universe

PER_FRAME = ("angles", "rmsd", "anchored_rmsd", "gap", "flips", "symmetry_jumps")


def assert_same_fit(one, other):
    assert_same_rotation(one.results.quaternions, other.results.quaternions, atol=1e-6)
    shifts = [fit.results.centers - fit.results.reference_centers for fit in (one, other)]
    np.testing.assert_allclose(*shifts, atol=1e-4)
    for name in PER_FRAME:
        np.testing.assert_allclose(one.results[name], other.results[name], atol=1e-4, err_msg=name)


@pytest.fixture
def domains(adk):
    select = adk.select_atoms
    bodies = {"LID": select(LID), "NMP": select(NMP), "CORE": select(CORE)}
    return bodies, {"CORE": None, "NMP": select(LID), "LID": select(CORE)}


@pytest.mark.slow
@pytest.mark.parametrize("topology", [TPR, GRO])
@pytest.mark.parametrize("kind", ["rings", "helices"])
def test_parts_of_a_broken_protein_are_as_if_fitted_alone(topology, kind, quiet):
    parts = mq.find_parts(mda.Universe(topology, XTC), kind)
    fit = mq.OrientationFit(parts.bodies, anchor=parts.anchors, symmetry="auto").run()
    assert fit.results.body_names.tolist() == list(parts.bodies)
    assert fit.results.rmsd.max() < 2
    for name in list(parts.bodies)[::3]:
        alone = mq.OrientationFit(parts.bodies[name], anchor=parts.anchors[name], symmetry="auto")
        assert_same_fit(fit.body(name), alone.run())


def test_against_scipy_with_the_laboratory_among_the_anchors(domains, adk):
    bodies, anchors = domains
    fit = mq.OrientationFit(bodies, anchor=anchors).run()
    first = {name: atoms.positions - atoms.centroid() for name, atoms in bodies.items()}
    adk.trajectory[60]
    turn = {
        n: Rotation.align_vectors(a.positions - a.centroid(), first[n])[0]
        for n, a in bodies.items()
    }
    expected = [turn["CORE"].inv() * turn["LID"], turn["LID"].inv() * turn["NMP"], turn["CORE"]]
    assert_same_rotation(
        fit.results.quaternions[60], [r.as_quat(scalar_first=True) for r in expected], 1e-5
    )


@pytest.mark.slow
def test_a_body_stands_alone_after_saving_and_on_workers(domains, tmp_path):
    bodies, anchors = domains
    fit = mq.OrientationFit(bodies, anchor=anchors).run(n_workers=2)
    fit.save(tmp_path / "fit.npz")
    for name, atoms in bodies.items():
        alone = mq.OrientationFit(atoms, anchor=anchors[name]).run()
        for one in (fit.body(name), mq.load(tmp_path / "fit.npz").body(name), fit.body(name).run()):
            assert_same_fit(one, alone)
            assert one.results.body_names.tolist() == [name]
            assert one.parameters["anchor"] == alone.parameters["anchor"]
    np.testing.assert_allclose(fit.body("LID").hinge().angles, fit.body(0).hinge().angles)


def test_each_of_separate_molecules_is_brought_beside_its_own_anchor(rng):
    shape, box = rng.normal(size=(4, 3)), np.array([30.0, 30, 30, 90, 90, 90])
    drift = np.cumsum(rng.normal(size=(50, 2, 1, 3)), axis=0) + np.array(
        [[[0, 0, 0]], [[14, 14, 14]]]
    )
    pairs = np.concatenate([shape + drift, shape + drift + [5, 0, 0]], axis=2).reshape(50, 16, 3)
    bonds = [(k, k + 1) for k in range(16) if k % 4 != 3]
    groups = make_universe(pairs % 30, box=box, residue_size=4, bonds=bonds).atoms.split("residue")
    fit = mq.OrientationFit(groups[1::2], anchor=groups[::2]).run()
    assert fit.results.anchored_rmsd.max() < 1e-4


def test_a_body_keeps_only_its_own_warnings(peptide, quiet):
    bodies = {"ring": peptide.select_atoms(RING), "all": peptide.select_atoms("not name H*")}
    fit = mq.OrientationFit(bodies).run(step=4)
    assert fit.body("ring").results.warnings == []
    assert (
        fit.body("all").results.warnings
        == mq.OrientationFit(bodies["all"]).run(step=4).results.warnings
        != []
    )


@pytest.mark.slow
def test_replicas_with_their_own_anchors_pool(peptide, quiet):
    select = peptide.select_atoms
    bodies = [select(RING), select("resname PHE and name CA CB CG")]
    anchors = [bodies[1], select(PHE_BACKBONE)]
    fits = [
        mq.OrientationFit(bodies, anchor=anchors, ref_frame=k).run(k, k + 300) for k in (0, 300)
    ]
    pooled = mq.OrientationDistribution.from_fit(fits).body(1)
    alone = mq.OrientationDistribution.from_fit([fit.body(1) for fit in fits])
    assert_same_rotation(pooled.results.quaternions, alone.results.quaternions)


def test_scattered_stems_as_one_anchor_warn(adk):
    rings = adk.select_atoms("resname PHE TYR and name CG CD1 CD2 CE1 CE2 CZ")
    stems = adk.select_atoms("resname PHE TYR and name CA CB CG")
    with issues("fit.scattered_anchor", fact="12 scattered"):
        mq.OrientationFit(rings, anchor=stems, compound="residues").run()
    for anchor in (stems.split("residue"), adk.select_atoms("backbone")):
        assert (
            not mq.OrientationFit(rings, anchor=anchor, compound="residues").run().results.warnings
        )


def test_the_ranking_says_who_turns_flips_and_changes_state(peptide):
    select = peptide.select_atoms
    bodies = {"still": select("resid 4 and name N CA C"), "ring": select(RING)}
    bodies["rotamer"] = select("resid 4 and name CA CB CG")
    anchors = [select(PHE_BACKBONE), bodies["rotamer"], select(PHE_BACKBONE)]
    fit = mq.OrientationFit(bodies, anchor=anchors, symmetry="auto").run()
    ranking = fit.ranking()
    assert ranking["name"].tolist() == ["rotamer", "ring", "still"]
    assert ranking["n_states"].tolist() == [3, 1, 1]
    assert ranking["symmetry_jumps"].tolist() == [0, fit.results.symmetry_jumps.sum(), 0]
    assert 80 < ranking["state_changes"][0] < 110  # the dihedral passes about 90 times
    assert fit.summary().index("\n  rotamer") < fit.summary().index("\n  still")


def test_bad_anchors(domains, adk, tmp_path):
    bodies, anchors = domains
    for options, message in [
        ({"anchor": list(anchors.values())[:2]}, "each of the 3 bodies, got 2"),
        ({"anchor": {"LID": bodies["CORE"]}}, "lacks 'NMP' and 1 more"),
        ({"anchor": anchors | {"LID": adk.atoms[:2]}}, "anchor of LID must have at least 3"),
        ({"anchor": anchors, "anchor_symmetry": "auto"}, "one anchor for all"),
    ]:
        with pytest.raises(ValueError, match=message):
            mq.OrientationFit(bodies, **options)
    fit = mq.OrientationFit(bodies, anchor=anchors).run(step=10)
    with pytest.raises(ValueError, match="LID, NMP, CORE"):
        fit.body("lid")
    with pytest.raises(ValueError, match="each have their own"):
        fit.relative_orientation("CORE")
    with pytest.raises(ValueError, match="each have their own"):
        mq.plot.write_hinge(fit, tmp_path / "hinge.pdb")


def test_a_body_with_gaps_is_not_named_by_its_ends(adk):
    fit = mq.OrientationFit([adk.select_atoms(CORE), adk.select_atoms("resname ALA and name CA")])
    assert fit.run(stop=2).results.body_names.tolist() == [
        "residues 1-29, 60-121, 160-214",
        "19 residues of ALA8-ALA207",
    ]


@pytest.mark.slow
def test_solvent_as_one_body_points_to_compound():
    water = mda.Universe(TPR, XTC).select_atoms("resname SOL")
    with pytest.raises(ValueError, match="compound='residues'"):
        mq.OrientationFit(water)
    with issues("fit.many_molecules", fact="5 solvent"):
        mq.OrientationFit(water[:20]).run()
