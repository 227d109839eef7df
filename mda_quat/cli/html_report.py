"""The HTML report of a subcommand."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib

import mda_quat as mq
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, collecting, for_shell, passed_on
from mda_quat.analysis.outcome import Outcome
from mda_quat.cli.console import complain
from mda_quat.io.html import tag, write_page
from mda_quat.report.citations import describe_references
from mda_quat.report.headlines import rank_caveats
from mda_quat.report.summary import Summary


def draw_offscreen() -> None:
    """Keep matplotlib from looking for a display."""
    matplotlib.use("Agg")


@contextmanager
def drawing_report() -> Iterator[None]:
    """Draw without a display meanwhile, and afterwards say which figures could not be drawn."""
    draw_offscreen()
    with collecting() as caveats:
        yield
    for caveat in passed_on(caveats, To.TERMINAL):
        complain(f"warning: {caveat.text}")


def write_analysis_page(
    analysis: Any, molecule_caption: str | None, path: Path, ending: list[str]
) -> None:
    """Write the findings, the warnings and the figures of an analysis as one page."""
    from mda_quat.plot._pages import picture  # This imports pyplot, which needs its backend set.

    summary = analysis._summary()
    caveats = rank_caveats(summary.headline, analysis._result_model.caveats)
    body = _warnings(caveats.grave)
    if molecule_caption is not None:
        body.append(picture(lambda: mq.plot.molecule(analysis), molecule_caption))
    body.append(tag("h2", "Findings"))
    body += [tag("p", for_shell(paragraph)) for paragraph in summary.paragraphs]
    body.append(tag("h2", "Other warnings" if caveats.grave else "Warnings"))
    if caveats.minor:
        body += _warnings(caveats.minor)
    else:
        body.append(tag("p", "None."))
    body += [tag("h2", "Figures"), picture(analysis.plot, summary.caption)]
    body += [tag("h2", "Numbers"), f'<div class="tables">{summary.html_tables()}</div>']
    write_page(path, caveats.headline, [*body, *ending])


def ending_of(analysis: Outcome, purposes: Mapping[str, str]) -> list[str]:
    """Return the end of a report as HTML: the input, the other files, the command and the papers.

    `purposes` says what each of the other files holds, by its name.
    """
    origin = analysis._result_model.origin
    command = origin.command
    assert command is not None
    rows: list[tuple[str, Any]] = [("topology", origin.files.topology)]
    # The files of several conditions are listed together, topologies and trajectories alike.
    kind_of_file = "trajectory" if origin.files.topology else "file"
    rows += [(kind_of_file, name) for name in origin.files.trajectories]
    rows.append(("index file", command.selections["index"]))
    rows += [("selection", text) for text in command.selections["select"] or ()]
    rows += [("anchor", text) for text in command.selections.get("anchors") or ()]
    rows.append(("template", command.selections.get("template")))
    rows += purposes.items()
    return [
        tag("h2", "Input and output"),
        Summary("", [(label, text) for label, text in rows if text]).html_tables(),
        tag("h2", "To repeat it"),
        tag("pre", command.line),
        tag("p", f"Run it in {command.folder}. It writes into a new folder there.", "aside"),
        *(tag("p", f"Method: {text}", "aside") for text in describe_references(analysis._methods)),
    ]


def _warnings(caveats: Sequence[Caveat]) -> list[str]:
    return [tag("p", caveat.worded(shell=True), "warning") for caveat in caveats]
