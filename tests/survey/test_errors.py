"""A part that cannot be analysed is skipped. Any other error stops the survey."""

import numpy as np
import pytest

import mda_quat as mq
from mda_quat._errors import CannotAnalyseError
from mda_quat.models.domains.plan import DomainPlan
from mda_quat.models.fit.plan import FitPlan
from mda_quat.survey.kinds.rotamer import RotamerKind
from tests.survey.planted import found, noisy, turn_side_chain

OUR_FAULTS = [IndexError, ValueError, ZeroDivisionError, MemoryError]


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def one_or_two(peptide, method):
    """Return the systems of a survey that calls this method of the kinds."""
    return {"a": peptide, "b": peptide} if method == "compare" else peptide


@pytest.mark.slow_after_first
@pytest.mark.parametrize("fault", OUR_FAULTS)
@pytest.mark.parametrize("method", ["find_parts", "measure", "word", "picture", "compare"])
def test_a_fault_in_a_kind_comes_through(peptide, monkeypatch, method, fault):
    monkeypatch.setattr(RotamerKind, method, raising(fault("a slip")))
    with pytest.raises(fault, match="a slip"):
        mq.Survey(one_or_two(peptide, method)).run(step=40)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("fault", OUR_FAULTS)
@pytest.mark.parametrize(("plan", "method"), [(FitPlan, "fit"), (DomainPlan, "find")])
def test_a_fault_in_a_pass_comes_through(adk, monkeypatch, plan, method, fault):
    monkeypatch.setattr(plan, method, raising(fault("a slip")))
    with pytest.raises(fault, match="a slip"):
        mq.Survey(adk.select_atoms("resid 60-100")).run(step=30)


@pytest.mark.parametrize("method", ["measure", "compare"])
def test_a_kind_can_refuse_a_part(peptide, monkeypatch, quiet, method):
    monkeypatch.setattr(RotamerKind, method, raising(CannotAnalyseError("It is broken.")))
    survey = mq.Survey(one_or_two(peptide, method)).run(step=40)
    assert survey.results.skipped == {"PHE4 χ1": "It is broken."}


def test_a_part_that_fails_is_listed_and_stops_nothing(adk, monkeypatch):
    fit = FitPlan.fit

    def fail_on_one(self, run):
        if "PHE81" in self.setup.bodies.names():
            raise CannotAnalyseError("It is broken.")
        return fit(self, run)

    monkeypatch.setattr(FitPlan, "fit", fail_on_one)
    survey = mq.Survey(adk).run()
    assert survey.results.skipped == {"PHE81": "It is broken."}
    assert sum(part.kind == "ring_flip" for part in survey.results.parts) == 11
    assert "Not analysed: PHE81" in survey.summary()


@pytest.mark.slow
def test_a_rotamer_is_told_although_its_outer_atoms_are_missing(fragment, rng):
    universe, frames = noisy(fragment, rng)
    rows = np.arange(200) % 20 >= 14
    turn_side_chain(universe, frames, 83, rows)
    frames[np.ix_(rows, universe.select_atoms("resid 83 and name CD1").indices)] = np.nan
    survey = mq.Survey(universe).run()
    assert found(survey) == [("rotamer", "LEU83")]
    assert survey.results.skipped == {}


@pytest.mark.slow
def test_a_side_chain_without_coordinates_in_one_condition_is_skipped(fragment, rng, quiet):
    whole, _ = noisy(fragment, rng)
    lacking, frames = noisy(fragment, rng)
    frames[:, lacking.select_atoms("resid 83 and name CD1").indices] = np.nan
    survey = mq.Survey({"whole": whole, "lacking": lacking}).run()
    assert survey.results.skipped == {"LEU83 χ2": "It has no coordinates in these frames."}


@pytest.mark.slow
def test_a_ligand_without_coordinates_in_one_condition_is_skipped(complex_atoms, rng, quiet):
    whole, _ = noisy(complex_atoms, rng, n_frames=5)
    lacking, frames = noisy(complex_atoms, rng, n_frames=5)
    frames[:, -1] = np.nan
    survey = mq.Survey({"whole": whole.select_atoms("resname LIG"), "lacking": lacking}).run()
    assert survey.results.skipped["LIG300"] == "It has no coordinates in these frames."
    assert all("nan" not in part.text for part in survey.results.parts)


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("rows", "absent", "skipped", "reason"),
    [
        (slice(None), "name CA", "LIG300", "The anchor of LIG300 is empty"),
        (slice(None), "name CA and not resid 13 88", "LIG300", "must have at least 3 atoms"),
        (slice(1, None), "name CA and resid 20", "domains", "need 2 frames with finite"),
    ],
)
def test_missing_atoms_give_a_reason(complex_atoms, rng, quiet, rows, absent, skipped, reason):
    universe, frames = noisy(complex_atoms, rng, n_frames=5)
    frames[rows, universe.select_atoms(absent).indices] = np.nan
    survey = mq.Survey(universe.select_atoms("resid 1-45 300")).run()
    assert reason in survey.results.skipped[skipped]


def test_a_helix_without_an_axis_and_a_reference_without_coordinates_can_be_skipped(fragment, rng):
    universe, frames = noisy(fragment, rng, n_frames=2)
    residue = universe.select_atoms("resid 81")
    with pytest.raises(CannotAnalyseError, match="at least 4 residues in a row"):
        mq.OrientationFit(residue).run().tilt_spin("helix")
    frames[0, residue.indices[0]] = np.nan
    with pytest.raises(CannotAnalyseError, match="reference must have finite coordinates"):
        mq.OrientationFit(residue).run()


def test_residues_with_one_number_are_told_apart(fragment, rng):
    universe, frames = noisy(fragment, rng)
    turn_side_chain(universe, frames, 83, np.arange(200) % 20 >= 14)
    leucine = universe.select_atoms("resid 83 and name CA CB CG")
    universe.residues.resids = 1
    (finding,) = mq.Survey(universe).run().results.findings
    np.testing.assert_array_equal(finding.atom_indices, leucine.indices)
