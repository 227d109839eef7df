"""The manual's examples run, its links lead somewhere, and it builds without a warning."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mda_quat as mq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def slow_unless_readme(page):
    marks = [] if page.name == "README.md" else [pytest.mark.slow]
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.parametrize("page", [slow_unless_readme(page) for page in PAGES if examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), namespace)
    plt.close("all")
    assert namespace["mq"] is mq


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_exist(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_sphinx_builds_the_whole_api_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", str(ROOT / "docs"), str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    html = (tmp_path / "api.html").read_text("utf-8")
    for name in mq.__all__:
        inner = [f"{name}.{item}" for item in getattr(getattr(mq, name), "__all__", [])]
        assert [item for item in inner or [name] if f'id="mda_quat.{item}"' not in html] == []
