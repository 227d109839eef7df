"""The papers behind the methods, reported through MDAnalysis' duecredit hook."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from MDAnalysis.due import BibTeX, due

from mda_quat._version import __version__


class Citation(NamedTuple):
    """One paper."""

    purpose: str  #: What the paper is cited for.
    fields: dict[str, str]  #: The fields of its BibTeX entry.


#: The papers by their BibTeX keys. They are written out here, so that a report needs no network.
REFERENCES = {
    "karney2007": Citation(
        purpose="Best-fit quaternions, their mean and variance, and turn vectors",
        fields={
            "author": "Karney, Charles F. F.",
            "title": "Quaternions in molecular modeling",
            "journal": "Journal of Molecular Graphics and Modelling",
            "volume": "25",
            "pages": "595--604",
            "year": "2007",
            "doi": "10.1016/j.jmgm.2006.04.002",
        },
    ),
    "favro1960": Citation(
        purpose="The quaternion covariance of a Brownian rotor",
        fields={
            "author": "Favro, L. Dale",
            "title": "Theory of the rotational Brownian motion of a free rigid body",
            "journal": "Physical Review",
            "volume": "119",
            "pages": "53--62",
            "year": "1960",
            "doi": "10.1103/PhysRev.119.53",
        },
    ),
    "linke2018": Citation(
        purpose="The diffusion tensor from the quaternion covariance of a simulation",
        fields={
            "author": "Linke, Max and Köfinger, Jürgen and Hummer, Gerhard",
            "title": "Fully anisotropic rotational diffusion tensor from molecular dynamics "
            "simulations",
            "journal": "The Journal of Physical Chemistry B",
            "volume": "122",
            "pages": "5630--5639",
            "year": "2018",
            "doi": "10.1021/acs.jpcb.7b11988",
        },
    ),
}


def cite(keys: Iterable[str]) -> None:
    """Record that these methods were used. Nothing happens unless duecredit is switched on."""
    for key in keys:
        if key not in REFERENCES:
            continue
        citation = REFERENCES[key]
        due.cite(
            BibTeX(_bibtex_entry(key, citation.fields)),
            description=citation.purpose,
            path="mda_quat",
            version=__version__,
            cite_module=True,
        )


def describe_references(keys: Iterable[str]) -> Iterator[str]:
    """Yield the references as lines of plain text."""
    for key in keys:
        if key not in REFERENCES:
            continue
        fields = REFERENCES[key].fields
        authors = fields["author"].replace(" and ", "; ")
        pages = fields["pages"].replace("--", "–")
        line = (
            f"{authors} ({fields['year']}). {fields['title']}. "
            f"{fields['journal']} {fields['volume']}, {pages}."
        )
        if "doi" in fields:
            line += f" doi:{fields['doi']}"
        yield line


def _bibtex_entry(key: str, fields: dict[str, str]) -> str:
    body = ",\n".join(f"  {field} = {{{value}}}" for field, value in fields.items())
    return f"@article{{{key},\n{body}\n}}"
