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


@pytest.mark.parametrize("fault", OUR_FAULTS)
@pytest.mark.parametrize("method", ["find_parts", "measure", "word", "picture", "compare"])
def test_a_fault_in_a_kind_comes_through(peptide, monkeypatch, method, fault):
    monkeypatch.setattr(RotamerKind, method, raising(fault("a slip")))
    with pytest.raises(fault, match="a slip"):
        mq.Survey(one_or_two(peptide, method)).run(step=40)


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


def test_a_rotamer_is_told_although_its_outer_atoms_are_missing(fragment, rng):
    universe, frames = noisy(fragment, rng)
    rows = np.arange(200) % 20 >= 14
    turn_side_chain(universe, frames, 83, rows)
    frames[np.ix_(rows, universe.select_atoms("resid 83 and name CD1").indices)] = np.nan
    survey = mq.Survey(universe).run()
    assert found(survey) == [("rotamer", "LEU83")]
    assert survey.results.skipped == {}


def test_a_side_chain_without_coordinates_in_one_condition_is_skipped(fragment, rng, quiet):
    whole, _ = noisy(fragment, rng)
    lacking, frames = noisy(fragment, rng)
    frames[:, lacking.select_atoms("resid 83 and name CD1").indices] = np.nan
    survey = mq.Survey({"whole": whole, "lacking": lacking}).run()
    assert survey.results.skipped == {"LEU83 χ2": "It has no coordinates in these frames."}
