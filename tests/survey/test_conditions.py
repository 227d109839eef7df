"""Surveys that compare conditions."""

from pathlib import Path

import pytest

import mda_quat as mq
from tests.caveats import issues
from tests.survey.planted import found, noisy, turn_side_chain


@pytest.mark.slow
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
    with issues("survey.one_run", fact="mutant"):
        survey = mq.Survey(systems).run()
    assert found(survey) == [("rotamer", "LEU83 χ1")]
    assert survey.results.findings[0].numbers["p_value"] < 1e-6
    assert "LEU5 χ1" in survey.results.skipped
    assert (
        eval(survey.results.findings[0].python, {"mq": mq, "systems": systems}).results.p_value
        < 1e-6
    )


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
