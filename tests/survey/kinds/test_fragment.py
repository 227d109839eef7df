"""The pieces of a ligand beside its core."""

import numpy as np
import pytest

import mda_quat as mq
from tests.survey.planted import found, noisy, turn


def with_turning_piece(atoms, rng, share):
    """Return the ligand, whose outer piece is turned by 120° in a share of the frames."""
    universe, frames = noisy(atoms, rng, noise=0.02)
    ligand = universe.select_atoms("resname LIG")
    piece = ligand[:4]  # These were the backbone atoms, and the next one was the C-beta.
    rows = rng.permutation(np.arange(200) >= 200 * (1 - share))
    turn(frames, rows, piece, ligand[4].position, ligand[1].position, 120)
    return ligand


def test_a_piece_that_turns_is_told_and_its_ligand_quotes_it(complex_atoms, rng):
    ligand = with_turning_piece(complex_atoms, rng, 0.25)
    survey = mq.Survey(ligand).run()
    assert found(survey) == [("ligand", "LIG300"), ("fragment", "LIG300 N0")]
    whole, fragment = survey.results.findings
    assert set(fragment.atom_indices) == set(ligand[[0, 1, 2, 4]].indices)  # N, CA, C and CB
    assert fragment.numbers["populations"] == pytest.approx([0.75, 0.25])
    assert fragment.numbers["angle"] == pytest.approx(120, abs=5)
    assert "the most mobile: N0." in whole.text


def test_a_piece_is_compared_by_its_positions(complex_atoms, rng):
    systems = {
        name: [with_turning_piece(complex_atoms, rng, share) for _ in range(2)]
        for name, share in (("rare", 0.125), ("common", 0.75))
    }
    survey = mq.Survey(systems).run()
    assert found(survey) == [("fragment", "LIG300 N0")]
    assert survey.results.findings[0].numbers["difference"] == pytest.approx(0.625)
