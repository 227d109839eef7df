"""Reading and writing GROMACS index files, which MDAnalysis writes but does not read."""

import re
import textwrap
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat
from mda_quat._files import atomic_write
from mda_quat.io.text import read_lines

_HEADER = re.compile(r"\[(?P<name>.*?)\](?P<rest>.*)")
_COMMENT_START = re.compile("[;#]")
_NUMBERS = re.compile(r"[0-9\s]*")
# A line like "1;2;3" is a row of a spreadsheet. It must not be read as atom 1 and a comment.
_SPREADSHEET_ROW = re.compile(r"[0-9]+(;[0-9]+|(\s*;\s*[0-9]+){2,})[\s;]*")
# A list of the groups in a message is cut off at this many characters.
_MAX_LISTING_LENGTH = 600
# This many atom numbers are written on each line.
_NUMBERS_PER_LINE = 15


@dataclass(frozen=True)
class IndexGroup:
    """A named group. Its atoms are counted from 0, and are in the file's order."""

    name: str
    indices: Ints


@dataclass(frozen=True)
class IndexFile:
    """The groups of one index file."""

    path: str
    groups: list[IndexGroup]
    #: A caveat for each line or group name that could be understood in two ways.
    caveats: list[Caveat] = field(default_factory=list)

    def find(self, key: str) -> IndexGroup | None:
        """Return the group that has `key` as its name, or else as its number, or else None."""
        key = _normalize_name(key)
        named = self._find_by_name(key)
        numbered = None
        if key.isdecimal() and int(key) < len(self.groups):
            numbered = self.groups[int(key)]
        if named is None:
            return numbered
        if numbered is not None and not np.array_equal(named.indices, numbered.indices):
            text = (
                f"In {self.path}, {key} is the name of one group and the number of another, "
                f"{numbered.name!r}. The one called {key} was taken."
            )
            self.caveats.append(Caveat("reading.group", text, "For the other, give its name."))
        return named

    def listing(self) -> str:
        """Return the groups' numbers and names, as GROMACS counts them."""
        names = ", ".join(f"{number} {group.name}" for number, group in enumerate(self.groups))
        return textwrap.shorten(names, _MAX_LISTING_LENGTH, placeholder=" ...")

    def _find_by_name(self, name: str) -> IndexGroup | None:
        """Return the group of this name. Case is ignored if no name matches exactly."""
        matches = [group for group in self.groups if group.name == name]
        if not matches:
            matches = [group for group in self.groups if group.name.casefold() == name.casefold()]
        if not matches:
            return None
        if any(not np.array_equal(group.indices, matches[0].indices) for group in matches):
            raise ValueError(
                f"{self.path} has {len(matches)} different groups called {name!r}. Give the number "
                f"of one: {self.listing()}."
            )
        return matches[0]


def read_index(path: str) -> IndexFile:
    """Read an index file as GROMACS does, but in any usual encoding and with any line ends."""
    names: list[str] = []
    lines_of_groups: list[list[str]] = []
    caveats: list[Caveat] = []
    for line_number, raw_line in enumerate(read_lines(path), start=1):
        line = raw_line.strip()
        place = f"{path}, line {line_number}"
        header = _HEADER.match(line)
        after_header = header["rest"] if header else line
        content = _COMMENT_START.split(after_header)[0].strip()
        # A line that is empty, or holds only a comment, counts as a list of no numbers.
        is_numbers = bool(_NUMBERS.fullmatch(content)) and not _SPREADSHEET_ROW.fullmatch(line)
        has_atoms = is_numbers and content != ""

        if header:
            names.append(_normalize_name(header["name"]))
            lines_of_groups.append([])
            # Numbers after a header are atoms. Any other words there are a remark.
            if has_atoms:
                lines_of_groups[-1].append(content)
            if has_atoms and not caveats:
                text = (
                    f"{place}: the numbers after the header were taken for atoms. GROMACS would "
                    "pass over them."
                )
                caveats.append(Caveat("reading.header", text, "Give them a line of their own."))
        elif not names:
            # Words above the first group are a title, but atoms there belong to no group.
            if has_atoms:
                raise ValueError(f"{place}: expected a [ name ] first, got {line[:40]!r}.")
        elif is_numbers:
            lines_of_groups[-1].append(content)
        else:
            raise ValueError(
                f'{place}: expected atom numbers with spaces between them, or a "[ name ]", '
                f"got {line[:40]!r}."
            )

    if not names:
        raise ValueError(f'{path} is not a GROMACS index file: it has no line like "[ name ]".')
    groups = [
        _make_group(path, name, lines) for name, lines in zip(names, lines_of_groups, strict=True)
    ]
    return IndexFile(path, groups, caveats)


def write_index(path: Path, groups: Mapping[str, Ints]) -> None:
    """Write an index file. The atoms in `groups` are counted from 0, and in the file from 1."""
    with atomic_write(path) as file:
        for name, indices in groups.items():
            lines = [f"[ {name} ]"]
            for start in range(0, len(indices), _NUMBERS_PER_LINE):
                numbers = indices[start : start + _NUMBERS_PER_LINE] + 1
                lines.append(" ".join(f"{number:4}" for number in numbers))
            file.write(("\n".join(lines) + "\n").encode())


def _make_group(path: str, name: str, lines: list[str]) -> IndexGroup:
    """Return the group whose atom numbers, counted from 1, stand in `lines`."""
    try:
        numbers = np.array(" ".join(lines).split(), dtype=np.intp)
    except (OverflowError, ValueError):
        raise ValueError(f"{path}: group {name!r} has a number too large for any atom.") from None
    if (numbers == 0).any():
        raise ValueError(
            f"{path}: group {name!r} has an atom 0, but index files count from 1. "
            "If the numbers are indices from Python or VMD, add 1 to each."
        )
    return IndexGroup(name, numbers - 1)


def _normalize_name(name: str) -> str:
    """Return a name with single spaces between its words, and in Unicode's composed form."""
    return " ".join(unicodedata.normalize("NFC", name).split())
