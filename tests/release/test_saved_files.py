"""Files that a release wrote open whole. If one of these fails, fix the code and not the file."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import mda_quat as mq
from tests.release import saved_files, values

FIXTURES = Path(__file__).parents[1] / "fixtures"
FILES = sorted(FIXTURES.glob("release-*/saved/*.npz"))

pytestmark = pytest.mark.usefixtures("quiet")
every_file = pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parents[1].name}/{path.stem}"
)


def load(name):
    return mq.load(FIXTURES / "release-05a48fa" / "saved" / f"{name}.npz")


def read_header(path):
    with np.load(path) as file:
        return file["header"].item()


@every_file
@pytest.mark.parametrize("mmap", [False, True])
def test_every_public_array_comes_back(path, mmap):
    analysis = mq.load(path, mmap=mmap)
    header = json.loads(read_header(path))
    assert type(analysis).__name__ == header["class"]
    for name, value in header["results"].items():
        if not name.startswith("_") and not isinstance(value, dict | list):
            assert analysis.results[name] == value, name
    loaded = dict(values.flatten(analysis.results, "results"))
    loaded.update(frames=analysis.frames, times=analysis.times)
    with np.load(path) as file:
        for name in file.files:
            # The mixture is saved in a form of its own, and is checked by its predictions.
            if name != "header" and "/_" not in name and "/mixture/" not in name:
                np.testing.assert_array_equal(loaded[name], file[name], err_msg=name, strict=True)


@every_file
def test_methods_and_tables_give_the_numbers_of_the_release(path):
    recorded = json.loads((path.parents[1] / "saved.json").read_text())
    names = [name for name in recorded if name.startswith(f"/{path.stem}/")]
    assert names
    present = saved_files.numbers(path)
    for name in names:
        values.assert_same_entry(present[name], recorded[name], name)


@every_file
def test_every_file_is_summarised_drawn_and_saved_again(path, tmp_path):
    analysis = mq.load(path)
    assert analysis.summary().startswith(type(analysis).__name__)
    assert "<table>" in analysis._repr_html_()
    assert any(ax.has_data() for ax in analysis.plot().figure.axes)
    analysis.save(tmp_path / "again.npz")
    assert mq.load(tmp_path / "again.npz").summary() == analysis.summary()


@every_file
def test_no_file_holds_an_absolute_path(path):
    assert re.findall(r"""["' ]/\w+/""", read_header(path)) == []


def test_the_command_keeps_its_line_and_its_further_facts():
    fit = load("command-fit-tilt")
    assert fit.parameters["command"]["line"].startswith("mda-quat fit peptide.pdb peptide.xtc")
    tilt = fit.tilt_spin(("CB", "CG")).tilt
    assert f"mean {tilt.mean():.1f}°, largest {tilt.max():.1f}°" in fit.summary()
    assert "hinge" in fit.summary()


def test_pooled_states_keep_their_replicas_and_their_mixture():
    results = load("states-pooled").results
    assert np.bincount(results.runs).tolist() == [25, 25, 25]
    components = results.mixture.predict(results.quaternions)
    np.testing.assert_array_equal(results.mixture.states_[components], results.labels)


@pytest.mark.parametrize("name", ["survey-conditions", "command-survey"])
def test_a_survey_draws_its_findings_and_writes_its_report(name, tmp_path):
    survey = load(name)
    finding = survey.results.findings[0]
    assert any(ax.has_data() for ax in finding.plot().axes)
    survey.write_report(tmp_path / "survey.html")
    assert finding.name in (tmp_path / "survey.html").read_text(encoding="utf-8")
