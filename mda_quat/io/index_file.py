"""GROMACS index files, which MDAnalysis writes but does not read."""

import re
import textwrap
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat
from mda_quat._files import replacing
from mda_quat.io.text import read_lines

_HEADER = re.compile(r"\[(?P<name>.*?)\](?P<rest>.*)")
_NUMBERS = re.compile(r"[0-9\s]*")
# "1;2;3" is a spreadsheet's row, and must not pass for atom 1 and a comment.
_CELLS = re.compile(r"[0-9]+(;[0-9]+|(\s*;\s*[0-9]+){2,})[\s;]*")


@dataclass(frozen=True)
class Group:
    """A named group. Its atoms are counted from 0, and are in the file's order."""

    name: str
    indices: Ints


@dataclass(frozen=True)
class IndexFile:
    """The groups of one file."""

    path: str
    groups: list[Group]
    caveats: list[Caveat] = field(default_factory=list)  #: what could be read in two ways

    def find(self, key: str) -> Group | None:
        """Return the group of this name, in any case if need be, or else of this number."""
        key = _tidy(key)
        found = [group for group in self.groups if group.name == key]
        found = found or [group for group in self.groups if group.name.casefold() == key.casefold()]
        if any(not np.array_equal(group.indices, found[0].indices) for group in found):
            raise ValueError(
                f"{self.path} has {len(found)} different groups called {key!r}. Give the number "
                f"of one: {self.listing()}."
            )
        if key.isdecimal() and int(key) < len(self.groups):
            numbered = self.groups[int(key)]
            if found and not np.array_equal(found[0].indices, numbered.indices):
                text = (
                    f"In {self.path}, {key} is the name of one group and the number of another, "
                    f"{numbered.name!r}. The one called {key} was taken."
                )
                self.caveats.append(Caveat("reading.group", text, "For the other, give its name."))
            return found[0] if found else numbered
        return found[0] if found else None

    def listing(self) -> str:
        """Return the groups' numbers and names, as GROMACS counts them."""
        names = ", ".join(f"{number} {group.name}" for number, group in enumerate(self.groups))
        return textwrap.shorten(names, 600, placeholder=" ...")


def read_index(path: str) -> IndexFile:
    """Read an index file as GROMACS does, but in any usual encoding and with any line ends."""
    names: list[str] = []
    numbers: list[list[str]] = []
    caveats: list[Caveat] = []
    for line_number, line in enumerate(map(str.strip, read_lines(path)), start=1):
        header = _HEADER.match(line)
        content = re.split("[;#]", header["rest"] if header else line)[0].strip()
        atoms = bool(_NUMBERS.fullmatch(content)) and not _CELLS.fullmatch(line)
        if header:  # words after it are a remark
            names.append(_tidy(header["name"]))
            numbers.append([content] if atoms else [])
            if atoms and content and not caveats:
                text = (
                    f"{path}, line {line_number}: the numbers after the header were taken for "
                    "atoms. GROMACS would pass over them."
                )
                caveats.append(Caveat("reading.header", text, "Give them a line of their own."))
        elif atoms and names:
            numbers[-1].append(content)
        elif names or (atoms and content):  # words above the first group are a title
            wanted = 'atom numbers with spaces between them, or a "[ name ]"'
            raise ValueError(
                f"{path}, line {line_number}: expected {wanted if names else 'a [ name ] first'}, "
                f"got {line[:40]!r}."
            )
    if not names:
        raise ValueError(f'{path} is not a GROMACS index file: it has no line like "[ name ]".')
    pairs = zip(names, numbers, strict=True)
    return IndexFile(path, [_make_group(path, name, lines) for name, lines in pairs], caveats)


def write_index(path: Path, groups: Mapping[str, Ints]) -> None:
    """Write groups whose atoms are counted from 0."""
    with replacing(path) as file:
        for name, indices in groups.items():
            rows = (indices[start : start + 15] + 1 for start in range(0, len(indices), 15))
            lines = [f"[ {name} ]", *(" ".join(f"{number:4}" for number in row) for row in rows)]
            file.write(("\n".join(lines) + "\n").encode())


def _make_group(path: str, name: str, lines: list[str]) -> Group:
    try:
        numbers = np.array(" ".join(lines).split(), dtype=np.intp)
    except (OverflowError, ValueError):
        raise ValueError(f"{path}: group {name!r} has a number too large for any atom.") from None
    if not numbers.all():
        raise ValueError(
            f"{path}: group {name!r} has an atom 0, but index files count from 1. "
            "If the numbers are indices from Python or VMD, add 1 to each."
        )
    return Group(name, numbers - 1)


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())
