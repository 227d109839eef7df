"""The survey as a whole, on real simulations and on planted motions."""

import shlex

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests import datafiles
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat.trajectory.readers.xtc.reader import XTCBlocks
from tests.survey.planted import found, noisy, turn, turn_side_chain


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.05, 0.3, 0.5])
def test_a_rigid_protein_with_noise_gives_nothing_and_says_so(heavy, rng, noise):
    universe, frames = noisy(heavy, rng, noise=noise)
    frames[0] = heavy.positions
    frames[:] = frames @ Rotation.random(len(frames), rng=1).as_matrix()
    survey = mq.Survey(universe).run()
    assert found(survey) == []
    assert len(survey.results.parts) > 170
    assert "Nothing moves beyond its noise" in survey.summary()


@pytest.mark.slow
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


def test_the_file_is_read_a_fixed_number_of_times(peptide, monkeypatch):
    read, counts = XTCBlocks.read, []
    monkeypatch.setattr(
        XTCBlocks, "read", lambda self, frames: counts.append(len(frames)) or read(self, frames)
    )
    mq.Survey(mda.Universe(mq.data.TOPOLOGY, mq.data.TRAJECTORY)).run()
    assert 4000 <= sum(counts) < 3.2 * 4000


@pytest.mark.slow_after_first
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


@pytest.mark.slow
def test_it_is_saved_whole_and_its_commands_run(command, no_figure):
    assert command("survey", "p.pdb", "p.xtc", "--step", 2, "-o", "out").code == 0
    survey = mq.load("out/survey.npz")
    assert found(survey) == [("rotamer", "PHE4"), ("ring_flip", "PHE4")]
    assert survey.results.findings[0].plot().axes[1].has_data()
    done = command(*shlex.split(survey.results.findings[1].command)[1:], "-o", "alone")
    assert done.code == 0
    jumps = mq.load("alone/fit.npz").results.symmetry_jumps
    assert (len(jumps), jumps.sum()) == (2000, survey.results.findings[1].numbers["flips"])


def test_bad_systems(adk):
    with pytest.raises(TypeError, match="Universe or an AtomGroup, got str"):
        mq.Survey("md.tpr")
    with pytest.raises(ValueError, match="two or more conditions"):
        mq.Survey({"only": adk})


def test_a_subclass_keeps_its_results_and_its_hooks(peptide, tmp_path):
    class WithRadii(mq.Survey):
        def __init__(self, universe):
            super().__init__(universe)
            self.results.radii = []

        def _single_frame(self):
            self.results.radii.append(peptide.atoms.radius_of_gyration())

    survey = WithRadii(peptide).run(step=80, store=tmp_path / "stored.npz")
    expected = [peptide.atoms.radius_of_gyration() for _ in peptide.trajectory[::80]]
    for result in (survey, mq.load(tmp_path / "stored.npz")):
        assert result.results.radii == pytest.approx(expected)
        assert isinstance(result.results.findings[0], mq.Finding)


@pytest.mark.slow
def test_each_pass_has_its_title(adk, capsys, quiet):
    mq.Survey(adk.select_atoms("resid 60-110"), verbose=True).run(step=20)
    bars = capsys.readouterr().err
    for title in ("domains", "side chains", "domains and helices", "ligands and rings", "findings"):
        assert f"{title}:" in bars


def test_findings_that_a_user_edits_are_reported_so(peptide):
    survey = mq.Survey(peptide).run(step=20)
    del survey.results.findings[0]
    survey.results.findings[0].text = "In my own words."
    assert "1. PHE4: In my own words." in survey.summary()
