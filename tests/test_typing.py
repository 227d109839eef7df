"""mypy catches a misspelt attribute of an analysis or of its results."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import mda_quat as mq
from mda_quat.analysis.registry import analysis_names
from mda_quat.analysis.results import result_names

pytestmark = pytest.mark.slow


def lines_to_check():
    """Yield pairs of statements about ``analysis``: a right one, and the same with a slip."""
    for name in analysis_names():
        result = min(result_names(getattr(mq, name)._results_type))
        for right, wrong in [
            (f"analysis.results.{result}", f"analysis.results.{result}x"),
            ("analysis.results.warnings = []", "analysis.results.warnigs = []"),
            ("analysis.n_frames", "analysis.nframes"),
            ("analysis.summary()", "analysis.sumary()"),
            ("analysis._source.fast_read", "analysis._sourse.fast_read"),
            ("analysis._result_model.timeline.times", "analysis._result_model.timeline.time"),
        ]:
            yield name, right, wrong
    yield "OrientationFit", "analysis.run().results.rmsd", "analysis.run().results.rsmd"
    yield "OrientationFit", "analysis.body(0).hinge().axis", "analysis.body(0).hinge().axes"
    yield "OrientationFit", "analysis._trajectory", "analysis._trajectroy"
    yield "OrientationFit", "mq.OrientationFit", "mq.OrientationFitt"
    yield "Comparison", "analysis.states.results.labels", "analysis.states.results.lables"
    yield "Survey", "analysis.results.findings[0].text", "analysis.results.findings[0].txt"


@pytest.mark.slow
def test_mypy_finds_each_slip_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    lines, slips = ["import mda_quat as mq"], []
    for number, (name, right, wrong) in enumerate(lines_to_check()):
        lines += [f"def use_{number}(analysis: mq.{name}) -> None:", f"    {right}", f"    {wrong}"]
        slips.append(len(lines))
    script = tmp_path / "slips.py"
    script.write_text("\n".join(lines) + "\n")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--cache-dir", str(tmp_path / "cache"), str(script)],
        cwd=Path(mq.__file__).parents[1],
        capture_output=True,
        text=True,
        check=False,
    )
    found = [int(line) for line in re.findall(r"slips\.py:(\d+): error", done.stdout)]
    assert found == slips, done.stdout
