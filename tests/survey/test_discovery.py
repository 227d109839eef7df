"""A new kind of finding is one new file, and nothing else knows which kinds there are."""

import ast
from pathlib import Path

import numpy as np
import pytest
from MDAnalysis.lib.distances import calc_dihedrals

import mda_quat as mq
from mda_quat.survey import kinds
from mda_quat.survey.discovery import all_kinds
from tests.survey.planted import found, noisy, turn

PACKAGE = Path(mq.__file__).parent
BOND = "GLY85-PHE86 ω"


@pytest.fixture
def cis_trans(monkeypatch):
    """Let the folder of kinds hold one more file."""
    more_kinds = str(Path(__file__).parent / "more_kinds")
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, more_kinds])


def isomerised(atoms, rng, rows):
    """Return a rigid copy in which one trans peptide bond is cis in some frames."""
    universe, frames = noisy(atoms, rng, noise=0.03)
    ends = universe.select_atoms("resid 85 and name C", "resid 86 and name N").positions
    turn(frames, rows, universe.select_atoms("resid 86-88"), *ends, 180)
    return universe


def test_each_file_is_the_kind_of_its_name():
    files = {path.stem for path in (PACKAGE / "survey" / "kinds").glob("[!_]*.py")}
    assert {kind.name for kind in all_kinds()} == files
    assert files == {"chain", "domain", "fragment", "helix", "ligand", "ring_flip", "rotamer"}


def test_no_other_file_of_the_survey_names_a_kind():
    names = {kind.name for kind in all_kinds()}
    others = ["report/survey.py", "io/format1/survey.py", "plot/_findings.py", "plot/_pages.py"]
    paths = [PACKAGE / name for name in others]
    paths += [*(PACKAGE / "survey").rglob("*.py"), *(PACKAGE / "analysis" / "survey").glob("*.py")]
    for path in paths:
        source = path.read_text("utf-8")
        nodes = ast.walk(ast.parse(source))
        constants = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert constants & names <= {path.stem}, path
        assert "survey.kinds." not in source, path


@pytest.mark.slow
def test_a_new_kind_gets_its_finding(cis_trans, fragment, rng, tmp_path):
    universe = isomerised(fragment, rng, np.arange(200) % 20 >= 14)
    atoms = universe.select_atoms("resid 85 and name CA C", "resid 86 and name N CA")
    omega = np.degrees([calc_dihedrals(*atoms.positions) for _ in universe.trajectory])
    assert np.mean(np.abs(omega) < 90) == 0.3

    survey = mq.Survey(universe).run()
    assert found(survey) == [("cis_trans", BOND)]
    (finding,) = survey.results.findings
    assert finding.text == "It is cis in 30 % of the frames, and changes 19 times (every 100 ps)."
    assert finding.numbers == {"cis": pytest.approx(0.3)}
    np.testing.assert_array_equal(finding.atom_indices, atoms.indices[1:])
    assert "1 of 12 peptide bonds isomerising" in " ".join(survey.summary().split())
    assert finding.plot().get_suptitle() == f"{BOND}: cis and trans"
    survey.write_report(tmp_path / "report.html")
    assert "11 peptide bonds" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_new_kind_is_compared_between_conditions(cis_trans, fragment, rng):
    def replicas(n_cis_in_twenty):
        rows = np.arange(200) % 20 >= 20 - n_cis_in_twenty
        return [isomerised(fragment, rng, rng.permutation(rows)) for _ in range(2)]

    survey = mq.Survey({"wild": replicas(2), "mutant": replicas(12)}).run()
    assert found(survey) == [("cis_trans", BOND)]
    assert survey.results.skipped == {}
    (finding,) = survey.results.findings
    assert finding.text.startswith(
        (
            "The share of the trans isomer is 90 % in wild and 40 % in mutant. That is beyond",
            "The share of the cis isomer is 10 % in wild and 60 % in mutant. That is beyond",
        )
    )
    np.testing.assert_allclose(finding.numbers["populations"], [[0.9, 0.1], [0.4, 0.6]])
    assert finding.numbers["p_value"] < 1e-6
    assert finding.plot().axes[1].has_data()


def test_a_file_opens_where_its_kind_is_unknown(cis_trans, fragment, rng, tmp_path, monkeypatch):
    mq.Survey(isomerised(fragment, rng, slice(100, None))).run().save(tmp_path / "survey.npz")
    monkeypatch.undo()
    loaded = mq.load(tmp_path / "survey.npz")
    assert "12 cis_trans parts" in loaded.summary()
    assert loaded.results.findings[0].plot().get_suptitle() == BOND
