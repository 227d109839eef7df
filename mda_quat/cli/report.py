"""One HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import MDAnalysis

import mda_quat
from mda_quat._caveats import for_shell
from mda_quat._files import replacing
from mda_quat.cli.console import complain, describe
from mda_quat.io.format1 import get_caveats
from mda_quat.report.citations import describe_references
from mda_quat.report.summary import Summary

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1c2127; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.25; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #d5dae0 }
.aside, figcaption { color: #56606b; font-size: .9rem }
.warning { background: #fff4df; border-left: 4px solid #e69f00; padding: .6rem .9rem }
.tables { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.2rem .2rem 0; vertical-align: top }
th, table + table td { white-space: nowrap }
tr + tr { border-top: 1px solid #eceff2 }
figure { margin: 1rem 0; break-inside: avoid }
img { display: block; max-width: 100%; height: auto; margin-bottom: .4rem }
pre { background: #f3f5f7; padding: .8rem; white-space: pre-wrap; font-size: .85rem }
"""
_PURPOSES = {
    ".npz": "all results; mda_quat.load opens it",
    ".csv": "the table, for a spreadsheet",
    ".ndx": "the domains, for --index and for GROMACS",
}
_PIXELS_PER_INCH = 144


def write_report(analysis: Any, path: Path, others: Sequence[Path]) -> None:
    """Write the report of an analysis that the command has run. `others` lie beside it."""
    found = analysis._make_summary()
    command, files = analysis.parameters["command"], analysis.parameters["files"]
    given = [("topology", files["topology"])]
    given += [
        ("trajectory" if files["topology"] else "file", name) for name in files["trajectories"]
    ]
    given += [
        ("index file", command["index"]),
        *(("selection", s) for s in command["select"] or ()),
    ]
    given += [(name, command.get(name)) for name in ("anchor", "template")]
    given += [(other.name, _PURPOSES[other.suffix]) for other in others]
    warnings = [caveat.worded(shell=True) for caveat in get_caveats(analysis)]
    versions = f"mda_quat {mda_quat.__version__} with MDAnalysis {MDAnalysis.__version__}"
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"{_tag('title', found.headline)}\n<style>{_STYLE}</style>\n</head>\n<body>",
        _tag("h1", found.headline),
        _tag("p", f"Made by {versions}.", "aside"),
        _tag("h2", "Findings"),
        *(_tag("p", for_shell(paragraph)) for paragraph in found.paragraphs),
        _tag("h2", "Warnings"),
        *([_tag("p", warning, "warning") for warning in warnings] or [_tag("p", "None.")]),
        _tag("h2", "Figures"),
        _figure(analysis, found.caption),
        _tag("h2", "Numbers"),
        f'<div class="tables">{found.html_tables()}</div>',
        _tag("h2", "Input and output"),
        Summary("", [(label, value) for label, value in given if value]).html_tables(),
        _tag("h2", "To repeat it"),
        _tag("pre", command["line"]),
        _tag("p", f"Run it in {command['folder']}. It writes into a new folder there.", "aside"),
        *(_tag("p", f"Method: {text}", "aside") for text in describe_references(analysis._methods)),
        "</body>\n</html>\n",
    ]
    with replacing(path) as file:
        file.write("\n".join(page).encode(errors="backslashreplace"))


def as_png(figure: Any) -> bytes:
    """Return a figure as PNG, and close it."""
    from matplotlib import pyplot

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_PIXELS_PER_INCH, facecolor="white")
    pyplot.close(figure)
    return buffer.getvalue()


def draw_offscreen() -> None:
    """Keep matplotlib from looking for a display."""
    matplotlib.use("Agg")


def _figure(analysis: Any, caption: str) -> str:
    draw_offscreen()
    try:
        image = base64.b64encode(as_png(analysis.plot().figure)).decode()
    except Exception as error:  # the numbers may have taken hours, and stand without a picture
        message = f"The figure could not be drawn: {describe(error)}"
        complain(f"warning: {message}")
        return _tag("p", message, "warning")
    picture = f'<img alt="{escape(caption)}" src="data:image/png;base64,{image}">'
    return f"<figure>{picture}{_tag('figcaption', caption)}</figure>"


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"
