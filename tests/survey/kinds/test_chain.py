"""Whole chains that turn against the other chains."""

import MDAnalysis as mda
import pytest

import mda_quat as mq
from tests.survey.planted import found, noisy, turn


@pytest.fixture
def dimer(heavy):
    """Two chains that are together too short for a search for domains."""
    atoms = mda.Merge(heavy.select_atoms("resid 1-18"), heavy.select_atoms("resid 104-119")).atoms
    atoms.segments.segids = ["A", "B"]
    return atoms


def test_the_smaller_of_two_chains_turns_about_its_planted_hinge(dimer, rng):
    universe, frames = noisy(dimer, rng, noise=0.03)
    chain = universe.select_atoms("segid B")
    head = chain.positions[0]
    turn(frames, slice(50, 150), chain, head - [0, 0, 1], head, 45)
    survey = mq.Survey(universe).run()
    assert found(survey)[0] == ("chain", "chain B")
    assert [part.name for part in survey.results.parts if part.kind == "chain"] == ["chain B"]
    finding = survey.results.findings[0]
    assert finding.numbers["angle"] == pytest.approx(45, abs=1.5)
    assert abs(finding.numbers["axis"][2]) > 0.999
    assert "It dwells in 2 positions (50 % and 50 % of the frames)" in finding.text


def test_a_chain_at_rest_is_given_no_hinge(dimer, rng):
    survey = mq.Survey(noisy(dimer, rng)[0]).run()
    (part,) = [part for part in survey.results.parts if part.kind == "chain"]
    assert part.text.startswith("It keeps its place against the other chain")
    assert part.numbers == {}
