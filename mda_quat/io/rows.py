"""Rows of numbers as text, spelled as Python's `repr` spells them, at many times its speed.

orjson finds the shortest digits, for one run of like columns at a time. A kernel then deals the
runs out into rows, and mends the few spellings in which JSON differs.
"""

from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints
from mda_quat._compute import kernel

Bytes = NDArray[np.uint8]

_END_OF_TEXT = 0xFF  # which UTF-8 never holds
_COMMA, _CLOSE, _MINUS, _PLUS, _POINT, _ZERO, _FIVE, _A, _E, _N, _NEWLINE = b",]-+.05aen\n"


def format_rows(columns: list[NDArray[Any]]) -> Bytes:
    """Return lines of comma-separated cells. Columns of objects hold their text as bytes."""
    pieces: list[bytes] = []
    of_text: list[bool] = []
    for kind, run in groupby(zip(map(_kind, columns), columns, strict=True), itemgetter(0)):
        group = [values for _, values in run]
        if kind == "text":
            for values in group:
                cells = values.ravel().tolist()
                cells = cells if values.dtype.kind == "O" else [repr(x).encode() for x in cells]
                pieces.append(bytes([_END_OF_TEXT]).join([*cells, b""]))
        else:
            table = np.stack(group, axis=-1, dtype=kind).reshape(-1, len(group))
            pieces.append(orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY))
        of_text += [kind == "text"] * (len(pieces) - len(of_text))
    source = np.frombuffer(b"".join([*pieces, bytes(8)]), np.uint8)
    cursors = np.cumsum([0, *map(len, pieces[:-1])]) + 2 * ~np.array(of_text)  # past "[["
    out = np.empty(len(source) + 2 * columns[0].size * len(columns), np.uint8)
    return out[: _deal(source, cursors, np.array(of_text), columns[0].size, out)]


def _kind(values: NDArray[Any]) -> str:
    if values.dtype.kind == "f":
        return "text" if np.isinf(values).any() else "f8"  # JSON has one word for all of those
    return {"O": "text", "u": "u8"}.get(values.dtype.kind, "i8")


@kernel(_nrt=False)
def _deal(source: Bytes, cursors: Ints, of_text: Bools, n_rows: int, out: Bytes) -> int:
    to = 0
    for _ in range(n_rows):
        for run in range(len(cursors)):
            at = cursors[run]
            if of_text[run]:
                while source[at] != _END_OF_TEXT:
                    out[to], at, to = source[at], at + 1, to + 1
                out[to], cursors[run], to = _COMMA, at + 1, to + 1
                continue
            while True:
                at, to = _copy_number(source, at, out, to)
                out[to], at, to = _COMMA, at + 1, to + 1
                if source[at - 1] == _CLOSE:
                    break
            cursors[run] = at + 2
        out[to - 1] = _NEWLINE
    return to


@kernel(_nrt=False, inline="always")
def _copy_number(source: Bytes, at: int, out: Bytes, to: int) -> tuple[int, int]:
    """Copy up to the next comma or bracket: 0.00002 as 2e-05, 1e-7 as 1e-07, and null as nan."""
    if source[at] == _N:
        out[to], out[to + 1], out[to + 2] = _N, _A, _N
        return at + 4, to + 3
    if source[at] == _MINUS:
        out[to], at, to = _MINUS, at + 1, to + 1
    small = source[at] == _ZERO and source[at + 1] == _POINT
    for place in range(2, 6):
        small = small and source[at + place] == _ZERO
    if small:
        out[to], at, to = source[at + 6], at + 7, to + 1
        if source[at] != _COMMA and source[at] != _CLOSE:
            out[to], to = _POINT, to + 1
    while source[np.uintp(at)] != _COMMA and source[np.uintp(at)] < _CLOSE:  # "e" is beyond that
        out[np.uintp(to)], at, to = source[np.uintp(at)], at + 1, to + 1
    if small:
        out[to], out[to + 1], out[to + 2], out[to + 3] = _E, _MINUS, _ZERO, _FIVE
        return at, to + 4
    if source[at] == _E:
        out[to], out[to + 1] = _E, _MINUS if source[at + 1] == _MINUS else _PLUS
        at, to = at + (1 if source[at + 1] >= _ZERO else 2), to + 2
        if source[at + 1] == _COMMA or source[at + 1] == _CLOSE:
            out[to], to = _ZERO, to + 1
        while source[at] != _COMMA and source[at] != _CLOSE:
            out[to], at, to = source[at], at + 1, to + 1
    return at, to
