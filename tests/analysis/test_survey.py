"""The survey, on real simulations and on planted motions."""

import shlex
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.lib.distances import calc_dihedrals
from MDAnalysisTests import datafiles
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat.trajectory.readers.xtc.frames import XTCBlocks
from tests.helpers import RING


def noisy(atoms, rng, n_frames=200, noise=0.1):
    """A rigid copy with noise on every atom, and its frames to edit."""
    frames = atoms.positions + noise * rng.normal(size=(n_frames, len(atoms), 3))
    universe = mda.Merge(atoms).load_new(frames.astype(np.float32), dt=10.0)
    return universe, universe.trajectory.coordinate_array


def turn(frames, rows, atoms, tail, head, degrees):
    """Turn atoms about a line in some frames."""
    axis = (head - tail) / np.linalg.norm(head - tail)
    matrix = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
    block = np.ix_(np.arange(len(frames))[rows], atoms.indices)
    frames[block] = (frames[block] - head) @ matrix.T + head


def turn_side_chain(universe, frames, resid, rows):
    residue = universe.select_atoms(f"resid {resid}")
    ends = residue.select_atoms("name CA", "name CB").positions
    turn(frames, rows, residue.select_atoms("not backbone"), *ends, 120)


def found(survey):
    return [(each.kind, each.name) for each in survey.results.findings]


@pytest.fixture
def heavy(adk):
    return adk.select_atoms("not name H*")


def test_the_example_has_rotamers_and_ring_flips(peptide):
    rotamers, flips = mq.Survey(peptide).run().results.findings
    four = peptide.select_atoms("resid 4 and name N CA CB CG")
    chi = np.degrees([calc_dihedrals(*four.positions) for _ in peptide.trajectory]) % 360
    shares = np.bincount((chi // 120).astype(int)) / len(chi)
    wells = (rotamers.numbers["angles"] % 360 // 120).astype(int)
    np.testing.assert_allclose(rotamers.numbers["populations"], shares[wells], atol=0.01)
    states, fit = (eval(each.python, {"mq": mq, "u": peptide}) for each in (rotamers, flips))
    np.testing.assert_allclose(states.results.populations, np.sort(shares)[::-1], atol=0.02)
    assert flips.numbers["flips"] == fit.results.symmetry_jumps.sum() > 40
    np.testing.assert_array_equal(flips.atom_indices, peptide.select_atoms(RING).indices)


def test_adk_leads_with_its_two_hinges(adk):
    survey = mq.Survey(adk).run(start=1)
    lid, nmp = survey.results.findings[:2]
    for finding, residues in ((lid, range(122, 160)), (nmp, range(30, 60))):
        own = set(adk.atoms[finding.atom_indices].resids)
        assert finding.kind == "domain"
        assert len(own & set(residues)) > 0.8 * len(own | set(residues))
        hinge = eval(finding.python, {"mq": mq, "u": adk})
        assert np.ptp(hinge.angles) == pytest.approx(finding.numbers["angle"])
    assert 50 < lid.numbers["angle"] < 58


@pytest.mark.parametrize("noise", [0.0, 0.05, 0.3, 0.5])
def test_a_rigid_protein_with_noise_gives_nothing_and_says_so(heavy, rng, noise):
    universe, frames = noisy(heavy, rng, noise=noise)
    frames[0] = heavy.positions
    frames[:] = frames @ Rotation.random(len(frames), rng=1).as_matrix()
    survey = mq.Survey(universe).run()
    assert found(survey) == []
    assert len(survey.results.parts) > 170
    assert "Nothing moves beyond its noise" in survey.summary()


def test_planted_motions_are_all_that_is_found(heavy, rng):
    universe, frames = noisy(heavy, rng)
    turn_side_chain(universe, frames, 83, np.arange(200) % 20 < 6)
    ring = universe.select_atoms("resid 81 and name CD1 CD2 CE1 CE2")
    axis = universe.select_atoms("resid 81 and name CG CZ").positions
    turn(frames, slice(50, 120), ring, *axis, 180)
    survey = mq.Survey(universe).run()
    assert sorted(found(survey)) == [("ring_flip", "PHE81"), ("rotamer", "LEU83")]
    numbers = {each.kind: each.numbers for each in survey.results.findings}
    assert numbers["ring_flip"]["flips"] == 2
    np.testing.assert_allclose(numbers["rotamer"]["populations"], [0.7, 0.3])


@pytest.fixture
def with_ligand(heavy, peptide, rng):
    """A phenylalanine under other names, in the cleft."""
    ligand = mda.Merge(peptide.select_atoms("resid 4 and not name H*"))
    ligand.residues.resnames, ligand.residues.resids = "LIG", 300
    ligand.atoms.names = [f"{name[0]}{k}" for k, name in enumerate(ligand.atoms.names)]
    ligand.atoms.translate(
        heavy.select_atoms("resid 13 88 156").centroid() - ligand.atoms.centroid()
    )
    universe, frames = noisy(mda.Merge(heavy, ligand.atoms).atoms, rng, 2000, noise=0.0)
    return universe, frames, universe.select_atoms("resname LIG")


def test_the_entropy_of_a_gaussian_pose(with_ligand, rng):
    universe, frames, ligand = with_ligand
    core = mq.find_parts(ligand, "fragments").bodies["LIG300 core"].centroid()
    turns = Rotation.from_rotvec(0.1 * rng.normal(size=(len(frames), 3))).as_matrix()
    frames[:, ligand.indices] = (
        (ligand.positions - core) @ turns + core + 0.4 * rng.normal(size=(len(frames), 1, 3))
    )
    (finding,) = mq.Survey(universe).run().results.findings
    volume = (2 * np.pi * np.e) ** 3 * (0.1 * 0.4) ** 3
    free = 8 * np.pi**2 / 2 * 1660.54  # the ring has two-fold symmetry
    assert finding.numbers["entropy_loss"] == pytest.approx(np.log(free / volume), abs=0.15)
    assert "stays bound" in finding.text
    assert "one pose" in finding.text


def test_a_ligand_that_leaves(with_ligand, rng):
    universe, frames, ligand = with_ligand
    frames += 0.05 * rng.normal(size=frames.shape).astype(np.float32)
    frames[1500:, ligand.indices] += 70 + 5 * rng.normal(size=(500, 1, 3))
    (finding,) = mq.Survey(universe).run(step=5).results.findings
    assert finding.text.startswith("It leaves the protein at frame 1500, and is bound in 75 %")


def test_conditions_are_ranked_and_equal_ones_do_not_differ(heavy, rng, quiet):
    def replica(share, mutated=False):
        atoms = heavy - heavy.select_atoms("resid 5 and not backbone") if mutated else heavy
        universe, frames = noisy(atoms, rng)
        for resid in (2, 3, 6, 19, 20, 35, 58, 82, 83):
            turn_side_chain(
                universe, frames, resid, rng.random(200) < (share if resid == 83 else 0.4)
            )
        return universe

    same = mq.Survey({"a": [replica(0.2), replica(0.2)], "b": [replica(0.2), replica(0.2)]}).run()
    assert found(same) == []
    systems = {"wild": [replica(0.2), replica(0.2)], "mutant": replica(0.7, mutated=True)}
    with pytest.warns(mq.TrustWarning, match="only one run of mutant"):
        survey = mq.Survey(systems).run()
    assert found(survey) == [("rotamer", "LEU83 χ1")]
    assert survey.results.findings[0].numbers["p_value"] < 1e-6
    assert "LEU5 χ1" in survey.results.skipped
    assert (
        eval(survey.results.findings[0].python, {"mq": mq, "systems": systems}).results.p_value
        < 1e-6
    )


def test_a_turned_helix_is_the_difference(heavy, rng, quiet):
    (one, _), (other, frames) = noisy(heavy, rng), noisy(heavy, rng)
    ends = [
        other.select_atoms(f"name CA and resid {span}").centroid()
        for span in ("202-205", "210-213")
    ]
    turn(frames, slice(None), other.select_atoms("resid 201-214"), *ends, 20)
    first = mq.Survey({"one": one, "other": other}).run().results.findings[0]
    assert first.name == "helix VAL202-LEU213"
    assert first.numbers["angle"] == pytest.approx(20, abs=1)


def test_a_part_that_fails_is_listed_and_stops_nothing(adk, monkeypatch):
    run = mq.OrientationFit.run

    def fail_on_one(self, **options):
        if "PHE81" in self._setup.bodies.names():
            raise ValueError("It is broken.")
        return run(self, **options)

    monkeypatch.setattr(mq.OrientationFit, "run", fail_on_one)
    survey = mq.Survey(adk).run()
    assert survey.results.skipped == {"PHE81": "It is broken."}
    assert sum(part.kind == "ring_flip" for part in survey.results.parts) == 11
    assert "Not analysed: PHE81" in survey.summary()


def test_the_file_is_read_a_fixed_number_of_times(peptide, monkeypatch):
    read, counts = XTCBlocks.read, []
    monkeypatch.setattr(
        XTCBlocks, "read", lambda self, frames: counts.append(len(frames)) or read(self, frames)
    )
    mq.Survey(mda.Universe(mq.data.TOPOLOGY, mq.data.TRAJECTORY)).run()
    assert 4000 <= sum(counts) < 3.2 * 4000


def test_helices_in_a_membrane():
    universe = mda.Universe(datafiles.GRO_MEMPROT, datafiles.XTC_MEMPROT)
    with pytest.warns(mq.TrustWarning, match="only 5 frames"):
        survey = mq.Survey(universe).run()
    tilts = {
        p.name: p.numbers["membrane_tilt"]
        for p in survey.results.parts
        if "membrane_tilt" in p.numbers
    }
    assert len(tilts) == 12  # six in each subunit
    helix = mq.find_parts(universe, "helices").bodies[name := next(iter(tilts))]
    expected = mq.OrientationFit(helix).run().tilt_spin("helix", [0, 0, 1]).tilt.mean()
    assert tilts[name] == pytest.approx(min(expected, 180 - expected))
    assert "221 POPE" in survey.summary()
    assert "ligand" not in {part.kind for part in survey.results.parts}


@pytest.mark.parametrize(
    ("files", "words"),
    [(("RNA_PSF", "RNA_PDB"), "only one frame"), (("Martini_membrane_gro",), "no chain or ligand")],
)
def test_systems_in_which_nothing_can_move(files, words, tmp_path):
    survey = mq.Survey(mda.Universe(*(getattr(datafiles, name) for name in files))).run()
    assert words in survey.summary()
    survey.write_report(tmp_path / "report.html")
    survey.to_csv(tmp_path / "table.csv")
    assert words in (tmp_path / "report.html").read_text()


def test_it_is_saved_whole_and_its_commands_run(command, no_figure):
    assert command("survey", "p.pdb", "p.xtc", "--step", 2, "-o", "out").code == 0
    survey = mq.load("out/survey.npz")
    assert found(survey) == [("rotamer", "PHE4"), ("ring_flip", "PHE4")]
    assert survey.results.findings[0].plot().axes[1].has_data()
    done = command(*shlex.split(survey.results.findings[1].command)[1:], "-o", "alone")
    assert done.code == 0
    jumps = mq.load("alone/fit.npz").results.symmetry_jumps
    assert (len(jumps), jumps.sum()) == (2000, survey.results.findings[1].numbers["flips"])


def test_conditions_at_the_shell(command, no_figure):
    done = command(
        "survey",
        "-c",
        "<a>",
        "p.pdb",
        "p.xtc",
        "-c",
        "b",
        "p.pdb",
        "p.xtc",
        "--step",
        8,
        "-o",
        "out",
    )
    assert "Nothing differs beyond chance" in done.out
    assert "&lt;a&gt;" in Path("out/survey.html").read_text()


def test_bad_systems(adk):
    with pytest.raises(TypeError, match="Universe or an AtomGroup, got str"):
        mq.Survey("md.tpr")
    with pytest.raises(ValueError, match="two or more conditions"):
        mq.Survey({"only": adk})
