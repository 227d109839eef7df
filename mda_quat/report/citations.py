"""The papers behind the methods, reported through MDAnalysis' duecredit hook."""

from collections.abc import Iterable, Iterator

from MDAnalysis.due import BibTeX, due

from mda_quat._version import __version__

#: For each key, what it is cited for and its BibTeX fields, so that a report needs no network.
REFERENCES = {
    "karney2007": (
        "Best-fit quaternions, their mean and variance, and turn vectors",
        {
            "author": "Karney, Charles F. F.",
            "title": "Quaternions in molecular modeling",
            "journal": "Journal of Molecular Graphics and Modelling",
            "volume": "25",
            "pages": "595--604",
            "year": "2007",
            "doi": "10.1016/j.jmgm.2006.04.002",
        },
    ),
    "favro1960": (
        "The quaternion covariance of a Brownian rotor",
        {
            "author": "Favro, L. Dale",
            "title": "Theory of the rotational Brownian motion of a free rigid body",
            "journal": "Physical Review",
            "volume": "119",
            "pages": "53--62",
            "year": "1960",
            "doi": "10.1103/PhysRev.119.53",
        },
    ),
    "linke2018": (
        "The diffusion tensor from the quaternion covariance of a simulation",
        {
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
        if key in REFERENCES:
            purpose, fields = REFERENCES[key]
            body = ",\n".join(f"  {field} = {{{value}}}" for field, value in fields.items())
            due.cite(
                BibTeX(f"@article{{{key},\n{body}\n}}"),
                description=purpose,
                path="mda_quat",
                version=__version__,
                cite_module=True,
            )


def describe_references(keys: Iterable[str]) -> Iterator[str]:
    """Yield the references as lines of plain text."""
    for fields in (REFERENCES[key][1] for key in keys if key in REFERENCES):
        line = "{author} ({year}). {title}. {journal} {volume}, {pages}.".format(**fields)
        doi = f" doi:{fields['doi']}" if "doi" in fields else ""
        yield line.replace("--", "–").replace(" and ", "; ", fields["author"].count(" and ")) + doi
