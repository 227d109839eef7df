import re

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis import align
from MDAnalysisTests.datafiles import DCD, GRO, PSF, XTC, PDB_small
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import CORE, LID, assert_same_rotation, make_universe, pose, random_quaternions


@pytest.mark.slow
def test_a_universe_is_matched_by_name_in_any_order(adk, rng):
    crystal = mda.Universe(PDB_small)
    heavy = crystal.select_atoms("not name H* and resid 1-214")
    shuffled = mda.Merge(heavy[rng.permutation(len(heavy))])
    body, anchor = adk.select_atoms(LID), adk.select_atoms(CORE)
    fit = mq.OrientationFit(body, shuffled, anchor=anchor, unwrap=False).run()
    expected = mq.OrientationFit(
        body,
        crystal.select_atoms(LID).positions,
        anchor=anchor,
        anchor_reference=crystal.select_atoms(CORE).positions,
    ).run()
    assert_allclose(fit.results.quaternions, expected.results.quaternions, atol=1e-12)
    assert_allclose(fit.results.centers, expected.results.centers, atol=1e-10)
    mended = mq.OrientationFit(body, shuffled, anchor=anchor).run()
    assert_allclose(mended.results.centers, expected.results.centers, atol=1e-10)


@pytest.mark.slow
def test_a_broken_reference_from_another_force_field(adk):
    gro = mda.Universe(GRO, XTC)  # HISB for HSD, and cut by the boundary
    fit = mq.OrientationFit(adk.select_atoms(LID), gro, anchor=adk.select_atoms(CORE)).run()
    assert fit.results.rmsd.max() < 2.5
    assert np.linalg.norm(fit.results.centers[-1] - fit.results.reference_centers) < 6


@pytest.mark.slow
def test_a_broken_array_is_noticed():
    atoms = mda.Universe(GRO, XTC).select_atoms("name CA")
    with issues("reference.broken"):
        mq.OrientationFit(atoms, atoms.positions).run()


@pytest.mark.slow
def test_atoms_without_a_partner_are_left_out_and_named(adk, rng):
    crystal = mda.Merge(adk.select_atoms("not resid 130 and not (resid 140 and name CA)"))
    lid, weights = adk.select_atoms(LID), rng.random(38)
    fit = mq.OrientationFit(lid, crystal, weights=weights).run()
    assert re.search(r"left out +GLY130:CA, .*140:CA", fit.summary())
    kept = ~np.isin(lid.resids, [130, 140])
    by_hand = mq.OrientationFit(lid[kept], weights=weights[kept]).run()
    assert fit.to_dataframe().equals(by_hand.to_dataframe())


@pytest.mark.slow
def test_shifted_numbering_is_seen_through_and_a_mutation_noted(adk):
    crystal = mda.Merge(adk.atoms)
    crystal.residues[129].resname = "TRP"
    crystal.residues.resids += 1
    fit = mq.OrientationFit(adk.select_atoms(LID), crystal).run()
    assert "GLY130 is TRP" in fit.summary()
    assert (fit.results.body_sizes[0], fit.results.rmsd[0].round(5)) == (38, 0)


@pytest.mark.slow
def test_the_anchor_comes_from_the_structure_of_the_bodys_reference(adk):
    crystal, core = mda.Universe(PDB_small), adk.select_atoms(CORE)
    lid, theirs = adk.select_atoms(LID), crystal.select_atoms(LID)
    expected = mq.OrientationFit(lid, crystal, anchor=core).run(stop=1).results.angles[0]
    assert expected == pytest.approx(52.49, abs=0.01)
    for body, reference in ((lid, theirs), ([lid], [theirs]), ([lid], [crystal])):
        fit = mq.OrientationFit(body, reference, anchor=core).run(stop=1)
        assert fit.results.angles.item() == pytest.approx(expected)
    for anchor in (core, adk.select_atoms("name CA")):
        with issues("reference.arbitrary_zero"):
            lone = mq.OrientationFit(lid, mda.Merge(theirs).atoms, anchor=anchor).run()
        as_array = mq.OrientationFit(lid, theirs.positions, anchor=anchor).run()
        assert_allclose(lone.results.angles, as_array.results.angles)


@pytest.mark.slow
def test_bodies_that_the_reference_lacks(adk):
    crystal = mda.Merge(adk.select_atoms("not resid 4"))
    atoms = adk.select_atoms("resid 1-12 and backbone")
    fit = mq.OrientationFit(atoms, crystal, compound="residues").run(stop=1)
    assert len(fit.results.body_names) == 11
    assert "ILE4" not in fit.results.body_names
    with pytest.raises(ValueError, match="4 of 4 atoms of ILE4 have no partner"):
        mq.OrientationFit(atoms.split("residue"), crystal)
    with issues("reference.much_lost", fact="4 of the 12 heavy atoms of the body"):
        mq.OrientationFit(atoms[8:20], crystal).run(stop=1)


@pytest.mark.parametrize("labelled", [True, False])
def test_chains_with_the_same_numbers(adk, rng, labelled):
    chains = [mda.Merge(adk.select_atoms(LID)) for _ in range(2)]
    for chain, name in zip(chains, "AB", strict=True):
        chain.atoms.positions = pose(chain.atoms.positions, random_quaternions(rng))
        chain.segments.segids = name
    u = mda.Merge(*(chain.atoms for chain in chains))
    crystal = mda.Merge(*(chain.atoms for chain in (chains[::-1] if labelled else chains)))
    if not labelled:
        crystal.segments.segids = "X"
    assert mq.OrientationFit(u.segments[1].atoms, crystal).run().results.angles[0] < 1e-5


def test_the_first_alternate_location_is_taken(adk):
    lid = adk.select_atoms(LID)
    crystal = mda.Merge(lid, lid[:1])
    crystal.add_TopologyAttr("altLocs", ["A"] + [""] * 37 + ["B"])
    crystal.atoms[-1].position += 5
    assert mq.OrientationFit(lid, crystal).run(stop=1).results.rmsd[0] < 1e-6


def test_a_group_keeps_its_order_and_disagreeing_names_warn(adk):
    other = mda.Universe(PSF, DCD)
    order = [19, 4, 17, 0, 18]
    fit = mq.OrientationFit(adk.atoms[order], other.atoms[order], ref_frame=5).run()
    assert fit.results.rmsd[5] < 1e-6
    with issues("reference.names", fact="2 of 5 .* MET1:N, MET1:O against"):
        mq.OrientationFit(adk.atoms[order], other.atoms[sorted(order)]).run()


def test_a_list_may_mix_kinds(adk):
    groups = [adk.select_atoms(f"name CA and resid {i}-{i + 20}") for i in (1, 50, 100, 150)]
    references = [None, mda.Universe(PSF, DCD), groups[2], groups[3].positions]
    listed = mq.OrientationFit(groups, references).run()
    assert_allclose(listed.results.quaternions, mq.OrientationFit(groups).run().results.quaternions)


def test_an_edited_structure_is_taken_as_it_stands(adk):
    crystal = mda.Universe(PDB_small)
    crystal.atoms.positions = adk.atoms.positions
    crystal.atoms.rotateby(40, [0, 0, 1])
    fit = mq.OrientationFit(adk.select_atoms("name CA"), crystal).run(stop=1)
    assert fit.results.angles[0] == pytest.approx(40, abs=1e-4)


def test_the_average_is_that_of_the_frames_superposed_on_it():
    u = mda.Universe(PSF, DCD, in_memory=True)
    atoms = u.select_atoms("name CA")
    fit = mq.OrientationFit(atoms, "average").run()
    assert fit.results.angles[0] < 1e-4
    reference = mda.Merge(atoms)
    reference.atoms.positions = fit.results.reference_positions
    align.AlignTraj(u, reference, select="name CA", in_memory=True).run()
    mean = u.trajectory.timeseries(atoms, order="fac").mean(axis=0, dtype=float)
    assert_allclose(fit.results.reference_positions, mean, atol=1e-4)


def test_the_average_recovers_each_tumbling_shape(rng, quiet):
    shapes = 3 * rng.normal(size=(2, 6, 3))
    q = random_quaternions(rng, 400, 2)
    positions = pose(shapes + 0.2 * rng.normal(size=(400, 2, 6, 3)), q).reshape(400, 12, 3)
    positions[7, 0] = np.nan
    u = make_universe(positions, residue_size=6)
    fit = mq.OrientationFit(u.atoms, "average", compound="residues").run()
    found = mq.best_fit(fit.results.reference_positions.reshape(2, 6, 3), shapes)
    assert found.rmsd.max() < 0.03
    assert_same_rotation(found.quaternions, q[0], 0.06)


@pytest.mark.usefixtures("quiet")
def test_an_average_reference_serves_as_many_bodies_as_its_name_has_letters(adk):
    bodies = [residue.atoms[:5] for residue in adk.residues[: len("average")]]
    together = mq.OrientationFit(bodies, "average").run(stop=5)
    alone = mq.OrientationFit(bodies[3], "average").run(stop=5)
    np.testing.assert_allclose(together.results.angles[:, 3], alone.results.angles, atol=1e-3)
