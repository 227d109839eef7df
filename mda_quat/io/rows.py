"""Formatting rows of numbers as Python's `repr` spells them, at many times its speed.

orjson finds the shortest digits of each number. It is given one group of neighbouring columns of
the same type at a time, and returns text like ``[[1.5,2.0],[0.5,null]]``. A kernel then interleaves
the groups into rows, and corrects the few spellings in which JSON differs from Python.
"""

from itertools import groupby
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints
from mda_quat._compute import kernel

Bytes = NDArray[np.uint8]

# This byte ends each cell of a text column. It never occurs in UTF-8.
_END_OF_TEXT = 0xFF
# The kernel looks a few bytes ahead, so this many zeros follow its input.
_LOOK_AHEAD_BYTES = 8
# Python's spelling of a cell is at most this many bytes longer than that of JSON.
_MAX_GROWTH_PER_CELL = 2

_COMMA = ord(",")
_CLOSING_BRACKET = ord("]")
_MINUS = ord("-")
_PLUS = ord("+")
_POINT = ord(".")
_ZERO = ord("0")
_FIVE = ord("5")
_LETTER_A = ord("a")
_LETTER_E = ord("e")
_LETTER_N = ord("n")
_NEWLINE = ord("\n")


def format_rows(columns: list[NDArray[Any]]) -> Bytes:
    """Return lines of comma-separated cells. Columns of objects hold their text as bytes."""
    pieces: list[bytes] = []
    is_text: list[bool] = []
    for column_type, group in groupby(columns, _column_type):
        if column_type == "text":
            for column in group:
                pieces.append(_encode_text_column(column))
                is_text.append(True)
        else:
            pieces.append(_encode_number_columns(list(group), column_type))
            is_text.append(False)

    source = np.frombuffer(b"".join([*pieces, bytes(_LOOK_AHEAD_BYTES)]), np.uint8)
    piece_is_text = np.array(is_text)
    cursors = np.cumsum([0] + [len(piece) for piece in pieces[:-1]])
    cursors[~piece_is_text] += len("[[")
    n_rows = columns[0].size
    out = np.empty(len(source) + _MAX_GROWTH_PER_CELL * n_rows * len(columns), np.uint8)
    n_written = _interleave_rows(source, cursors, piece_is_text, n_rows, out)
    return out[:n_written]


def _column_type(column: NDArray[Any]) -> str:
    """Return the dtype in which orjson is given a column, or "text" if orjson cannot spell it."""
    kind = column.dtype.kind
    if kind == "f":
        # JSON has only null for NaN and both infinities, so it could not tell them apart.
        return "text" if np.isinf(column).any() else "f8"
    if kind == "O":
        return "text"
    if kind == "u":
        return "u8"
    return "i8"


def _encode_text_column(column: NDArray[Any]) -> bytes:
    """Return the cells of a column, each followed by `_END_OF_TEXT`."""
    cells = column.ravel().tolist()
    if column.dtype.kind != "O":
        cells = [repr(number).encode() for number in cells]
    return bytes([_END_OF_TEXT]).join([*cells, b""])


def _encode_number_columns(columns: list[NDArray[Any]], dtype: str) -> bytes:
    """Return some columns as a JSON list of rows."""
    table = np.stack(columns, axis=-1, dtype=dtype).reshape(-1, len(columns))
    return orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)


@kernel(_nrt=False)
def _interleave_rows(source: Bytes, cursors: Ints, is_text: Bools, n_rows: int, out: Bytes) -> int:
    """Build each line in `out` from the next row of every piece, and return the bytes written.

    `cursors` holds the place in `source` of each piece's next row, and is moved along. Here and in
    `_copy_number`, ``read`` is a place in `source` and ``write`` is a place in `out`.
    """
    write = 0
    for _ in range(n_rows):
        for piece in range(len(cursors)):
            read = cursors[piece]
            if is_text[piece]:
                while source[read] != _END_OF_TEXT:
                    out[write] = source[read]
                    read += 1
                    write += 1
                out[write] = _COMMA
                write += 1
                cursors[piece] = read + 1
                continue
            while True:
                read, write = _copy_number(source, read, out, write)
                out[write] = _COMMA
                read += 1
                write += 1
                if source[read - 1] == _CLOSING_BRACKET:
                    break
            # Skip the ",[" that leads to the next row.
            cursors[piece] = read + 2
        # The end of the line replaces the comma after its last cell.
        out[write - 1] = _NEWLINE
    return write


@kernel(_nrt=False, inline="always")
def _copy_number(source: Bytes, read: int, out: Bytes, write: int) -> tuple[int, int]:
    """Copy one number, up to the next comma or bracket, and return the new `read` and `write`.

    0.00002 is written as 2e-05, 1e-7 as 1e-07, and null as nan.
    """
    if source[read] == _LETTER_N:
        out[write] = _LETTER_N
        out[write + 1] = _LETTER_A
        out[write + 2] = _LETTER_N
        return read + 4, write + 3
    if source[read] == _MINUS:
        out[write] = _MINUS
        read += 1
        write += 1

    # A number that begins with "0.0000" gets the exponent -5, and one digit before the point.
    is_small = source[read] == _ZERO and source[read + 1] == _POINT
    for offset in range(2, 6):
        is_small = is_small and source[read + offset] == _ZERO
    if is_small:
        out[write] = source[read + 6]
        read += 7
        write += 1
        if source[read] != _COMMA and source[read] != _CLOSING_BRACKET:
            out[write] = _POINT
            write += 1

    # Copy the digits. An "e" also ends this loop, because it comes after "]" in ASCII. Unsigned
    # indices spare numba the test for a negative index.
    while source[np.uintp(read)] != _COMMA and source[np.uintp(read)] < _CLOSING_BRACKET:
        out[np.uintp(write)] = source[np.uintp(read)]
        read += 1
        write += 1
    if is_small:
        out[write] = _LETTER_E
        out[write + 1] = _MINUS
        out[write + 2] = _ZERO
        out[write + 3] = _FIVE
        return read, write + 4

    # Python gives an exponent a sign and at least two digits.
    if source[read] == _LETTER_E:
        out[write] = _LETTER_E
        out[write + 1] = _MINUS if source[read + 1] == _MINUS else _PLUS
        write += 2
        has_sign = source[read + 1] < _ZERO
        read += 2 if has_sign else 1
        has_one_digit = source[read + 1] == _COMMA or source[read + 1] == _CLOSING_BRACKET
        if has_one_digit:
            out[write] = _ZERO
            write += 1
        while source[read] != _COMMA and source[read] != _CLOSING_BRACKET:
            out[write] = source[read]
            read += 1
            write += 1
    return read, write
