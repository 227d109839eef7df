"""Writing an HTML page that needs no other file, no script and no network.

All text is escaped, so a name from a user's files can never be taken for markup.
"""

import base64
from collections.abc import Iterable
from html import escape
from os import PathLike

import MDAnalysis

from mda_quat._files import atomic_write
from mda_quat._version import __version__

# The browser may use the page's own images and styles, and must load or run nothing else.
_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1c2127; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.25; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #d5dae0 }
.aside, figcaption { color: #56606b; font-size: .9rem }
.warning { background: #fff4df; border-left: 4px solid #e69f00; padding: .6rem .9rem }
.tables { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; vertical-align: top }
th, table + table td { white-space: nowrap }
tr + tr { border-top: 1px solid #eceff2 }
figure { margin: 1rem 0; break-inside: avoid }
img { display: block; max-width: 100%; height: auto; margin-bottom: .4rem }
h3 { font-size: 1.05rem; margin: 1.6rem 0 .2rem }
summary { cursor: pointer; color: #56606b; font-size: .9rem }
.findings td { white-space: normal }
pre { background: #f3f5f7; padding: .8rem; white-space: pre-wrap; font-size: .85rem }
"""


def write_page(path: str | PathLike[str], headline: str, body: Iterable[str]) -> None:
    """Write a page from pieces of HTML."""
    versions = f"mda_quat {__version__} with MDAnalysis {MDAnalysis.__version__}"
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">',
        f"{tag('title', headline)}\n<style>{_STYLE}</style>\n</head>\n<body>",
        tag("h1", headline),
        tag("p", f"Made by {versions}.", "aside"),
        *body,
        "</body>\n</html>\n",
    ]
    with atomic_write(path) as file:
        file.write("\n".join(page).encode(errors="backslashreplace"))


def tag(name: str, text: str, style: str = "") -> str:
    """Return an HTML element that holds text. `style` is its CSS class, if it has one."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def figure(png: bytes, caption: str) -> str:
    """Return the HTML of a picture with its caption. The picture is embedded in it."""
    encoded = base64.b64encode(png).decode()
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{encoded}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def collapsible(title: str, inner: Iterable[str]) -> str:
    """Return HTML that hides the pieces `inner` until the reader clicks on the title."""
    return f"<details>{tag('summary', title)}{''.join(inner)}</details>"
