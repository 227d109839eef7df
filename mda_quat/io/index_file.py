"""GROMACS index files, which MDAnalysis writes but does not read."""

import codecs
import re
import textwrap
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._files import replacing

_MARKS = {  # UTF-32 first: its mark begins as that of UTF-16 does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
# "1;2;3" is a spreadsheet's row, and must not pass for atom 1 and a comment.
_NUMBERS = r"(?P<numbers>[0-9\s]*)(?:#.*|;(?![0-9\s;]*[0-9][\s;]*$).*)?"
_LINE = re.compile(rf"(?:\[(?P<name>.*?)\])?{_NUMBERS}")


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
        if not found and key.isdecimal() and int(key) < len(self.groups):
            return self.groups[int(key)]
        return found[0] if found else None

    def listing(self) -> str:
        """Return the groups' numbers and names, as GROMACS counts them."""
        names = ", ".join(f"{number} {group.name}" for number, group in enumerate(self.groups))
        return textwrap.shorten(names, 600, placeholder=" ...")


def read_index(path: str) -> IndexFile:
    """Read an index file in any usual encoding, with any line ends, and with comments."""
    names: list[str] = []
    numbers: list[list[str]] = []
    text = _decode(Path(path).read_bytes()).translate(_INVISIBLE)
    for line_number, line in enumerate(re.split("\r\n|\r|\n", text), start=1):
        if (line := line.strip()).startswith(";"):
            continue
        match = _LINE.fullmatch(line)
        if match and match["name"] is not None:
            names.append(_tidy(match["name"]))
            numbers.append([])
        if match and names:
            numbers[-1].append(match["numbers"])
        elif names or (match and match["numbers"]):  # words above the first group are a title
            wanted = 'atom numbers with spaces between them, or a "[ name ]"'
            raise ValueError(
                f"{path}, line {line_number}: expected {wanted if names else 'a [ name ] first'}, "
                f"got {line[:40]!r}."
            )
    if not names:
        raise ValueError(f'{path} is not a GROMACS index file: it has no line like "[ name ]".')
    pairs = zip(names, numbers, strict=True)
    return IndexFile(path, [_make_group(path, name, lines) for name, lines in pairs])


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


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:  # UTF-16 without its mark
        return raw.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    return "\n".join(map(_decode_line, raw.splitlines()))


def _decode_line(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:  # only a name can be wrong then, and its number still works
        return raw.decode("cp1252", errors="replace")


def _tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())
