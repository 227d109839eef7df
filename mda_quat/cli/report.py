"""The HTML report of a command."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib

import mda_quat as mq
from mda_quat._caveats import collecting, for_shell
from mda_quat.cli.console import complain
from mda_quat.io.format1 import get_caveats
from mda_quat.io.html import tag, write_page
from mda_quat.report.citations import describe_references
from mda_quat.report.headlines import govern
from mda_quat.report.results import ComparisonResults, DomainResults, FitResults, SurveyResults
from mda_quat.report.summary import Summary

_OF_STATES = "Each state on the molecule: a typical pose in bold, over a sample of all."
_OF_MOTION = (
    "The two ends of the main turn, pale and bold. An arrow is a hinge, about which the body turns "
    "as a right-handed screw does."
)


def write_report(analysis: Any, path: Path, others: Mapping[str, str]) -> None:
    """Write the report of an analysis that the command has run, and say what the `others` hold."""
    draw_offscreen()
    from mda_quat.plot._pages import picture, write_survey_page

    found, ending = analysis._summary(), _ending(analysis, others)
    with collecting() as failures:
        if isinstance(analysis.results, SurveyResults):
            write_survey_page(analysis, found, path, ending)
        else:
            headline, grave, rest = govern(found.headline, get_caveats(analysis))
            body = [tag("p", each.worded(shell=True), "warning") for each in grave]
            if caption := _molecule_caption(analysis):
                body.append(picture(lambda: mq.plot.molecule(analysis), caption))
            body += [tag("h2", "Findings"), *(tag("p", for_shell(p)) for p in found.paragraphs)]
            body.append(tag("h2", "Other warnings" if grave else "Warnings"))
            body += [tag("p", each.worded(shell=True), "warning") for each in rest] or [
                tag("p", "None.")
            ]
            body += [tag("h2", "Figures"), picture(analysis.plot, found.caption)]
            body += [tag("h2", "Numbers"), f'<div class="tables">{found.html_tables()}</div>']
            write_page(path, headline, [*body, *ending])
    for failure in failures:
        if failure.code == "report.no_figure":
            complain(f"warning: {failure.text}")


def draw_offscreen() -> None:
    """Keep matplotlib from looking for a display."""
    matplotlib.use("Agg")


def _molecule_caption(analysis: Any) -> str:
    results = analysis.results
    if isinstance(results, DomainResults):
        return "The structure, in the colours of its domains."
    if not isinstance(results, FitResults | ComparisonResults):
        return ""
    fit = analysis.states if isinstance(results, ComparisonResults) else analysis
    bodies = fit._poses().bodies
    caption = _OF_MOTION
    if fit.results.get("n_states"):
        caption = _OF_STATES
    elif bodies.shared_template and (len(bodies) > 1 or "n_states" in fit.results):
        caption = "One pose in bold, over a sample of all."
    return caption + " The anchor is grey." * bool(bodies.anchor)


def _ending(analysis: Any, others: Mapping[str, str]) -> list[str]:
    command, files = analysis.parameters["command"], analysis.parameters["files"]
    given = [("topology", files["topology"])]
    given += [
        ("trajectory" if files["topology"] else "file", name) for name in files["trajectories"]
    ]
    given += [
        ("index file", command["index"]),
        *(("selection", s) for s in command["select"] or ()),
    ]
    given += [("anchor", each) for each in command.get("anchors") or [command.get("anchor")]]
    given += [("template", command.get("template")), *others.items()]
    return [
        tag("h2", "Input and output"),
        Summary("", [(label, value) for label, value in given if value]).html_tables(),
        tag("h2", "To repeat it"),
        tag("pre", command["line"]),
        tag("p", f"Run it in {command['folder']}. It writes into a new folder there.", "aside"),
        *(tag("p", f"Method: {text}", "aside") for text in describe_references(analysis._methods)),
    ]
