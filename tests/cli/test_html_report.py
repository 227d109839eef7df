import base64
import io
import os
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import pytest
from matplotlib import pyplot

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, RING

SIDE_CHAIN = "resid 4 and name CA CB CG"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], {}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.lasttag, []).append(data)

    def images(self):
        sources = [attrs["src"] for tag, attrs in self.elements if tag == "img"]
        data = [base64.b64decode(s.removeprefix("data:image/png;base64,")) for s in sources]
        return [pyplot.imread(io.BytesIO(png)) for png in data]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "options", "finding"),
    [
        ("fit", ["-s", "not name H*"], r"It has \d+ fit flips? and"),
        ("states", ["-s", SIDE_CHAIN, "-a", PHE_BACKBONE, "--step", 4], "There are 3 orient"),
        ("dynamics", ["-s", PHE_BACKBONE, "--stop", 1000], r"tumbling time .* is [\d.]+ ± "),
        ("domains", ["-s", "resid 4 and not name H*"], "Domain 1 has 4 atoms: PHE4 N CA C O"),
    ],
)
def test_each_report_is_complete_and_self_contained(command, name, options, finding):
    open_figures = pyplot.get_fignums()
    done = command(name, "p.pdb", "p.xtc", *options, "-o", ".", "--no-csv")
    assert (done.code, done.err) == (0, "")
    page = Page(f"{name}.html")
    assert re.search(finding, " ".join(page.texts["p"]))
    molecule, overview = page.images()
    assert min(molecule.std(), overview.std()) > 0.05
    assert pyplot.get_fignums() == open_figures
    assert [tag for tag, attrs in page.elements if {"src", "href"} & set(attrs)] == ["img"] * 2
    shown = [attrs for _, attrs in page.elements if attrs.get("class") == "warning"]
    assert len(shown) == len(mq.load(f"{name}.npz").results.warnings)


@pytest.mark.usefixtures("no_figure")
def test_the_command_in_the_report_repeats_the_run(command):
    command("fit", "p.pdb", "p.xtc", "-o", "a b", "-s", RING, "--stop=9", "--overwrite")
    (line,) = Page("a b/fit.html").texts["pre"]
    program, *words = shlex.split(line)
    assert (program, command(*words).code) == ("mda-quat", 0)
    assert Path("mda-quat-fit/fit.csv").read_bytes() == Path("a b/fit.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs any character in a file name")
def test_users_text_stays_text(command):
    name, group = "<b>Å&amp;'$x^$\".pdb", "<script>alert(1)</script>"
    Path(name).write_text(Path("p.pdb").read_text().replace("PHE", "<i>"))
    Path("a.ndx").write_text(f"[ {group} ]\n27 29 31\n")
    done = command("fit", name, "p.xtc", "-n", "a.ndx", "-s", group, "--stop", 9, "-o", ".")
    assert (done.code, done.err) == (0, "")
    page = Page("fit.html")
    assert not {"b", "i", "script"} & {tag for tag, _ in page.elements}
    assert page.texts["h1"] == [f"Orientation of {group}"]
    assert "<i>4" in command("fit", name, "p.xtc", "-s", "resid 4", "--stop", 9).out
    assert {name, group} <= set(page.texts["td"])
    assert {name, group} <= set(shlex.split(page.texts["pre"][0]))


def test_results_survive_a_figure_that_fails(command, monkeypatch):
    monkeypatch.setattr(mq.OrientationFit, "plot", lambda self: 1 / 0)
    done = command("fit", "p.pdb", "-s", RING, "-o", ".")
    assert "warning: The figure could not be drawn" in done.err
    assert any("could not be drawn" in text for text in Page("fit.html").texts["p"])
    assert len(mq.load("fit.npz").frames) == 1
