"""Per-frame results as a table with one row for each frame and body."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._disk import release_pages
from mda_quat._files import atomic_write
from mda_quat._progress import with_progress_bar
from mda_quat.io.rows import format_rows

if TYPE_CHECKING:
    import pandas

Columns = Mapping[str, NDArray[Any]]

# About this many cells are formatted at a time, which bounds the memory that is needed.
_CELLS_AT_ONCE = 100_000
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)"
)
# This matches text that a spreadsheet would run as a formula, or would turn into a truth value, a
# number or a date.
_NOT_TEXT = re.compile(
    rf"""['\t\r\n] | \s*[-=+@＝＋－＠]
    | \s*(true|false)\s*$
    | (?=\D*\d) [-\d\s.,:/%$€£()]*
      ((?<=[\d.])e[-+]?\d+ | [ap]m | {_MONTH}[-\d\s.,/]*)? \s*$""",
    re.IGNORECASE | re.VERBOSE,
)
# A cell that holds one of these characters must be put in quotation marks.
_NEEDS_QUOTES = re.compile(r"[\",;\t\r\n]")


def write_csv(columns: Columns, path: str | PathLike[str]) -> None:
    """Write UTF-8 CSV, a few rows at a time. Floats read back exactly; flags are 0 and 1."""
    grids = _with_two_axes(columns)
    shape = _common_shape(grids)
    n_frames, n_bodies = shape
    text_grids = {
        name: _encode_texts(grid) for name, grid in grids.items() if grid.dtype.kind in "UO"
    }
    header = ",".join(_escape_text(name) for name in grids)
    is_ascii = header.isascii() and all(
        cell.isascii() for grid in text_grids.values() for cell in grid.flat
    )
    # Without a byte order mark, Excel reads UTF-8 in a local code page.
    header_encoding = "utf-8" if is_ascii else "utf-8-sig"

    rows_at_once = max(1, _CELLS_AT_ONCE // len(grids))
    frames_at_once = max(1, rows_at_once // max(1, n_bodies))
    with atomic_write(path) as file:
        file.write(f"{header}\n".encode(header_encoding))
        full_grids = [np.broadcast_to(grid, shape) for grid in (grids | text_grids).values()]
        for first_frame in with_progress_bar(range(0, n_frames, frames_at_once), "table"):
            frames = slice(first_frame, first_frame + frames_at_once)
            for first_body in range(0, n_bodies, rows_at_once):
                bodies = slice(first_body, first_body + rows_at_once)
                file.write(format_rows([grid[frames, bodies] for grid in full_grids]).data)
            for grid in grids.values():
                release_pages(grid)


def to_dataframe(columns: Columns) -> "pandas.DataFrame":
    """Return the table as a DataFrame that shares no memory with the results."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_dataframe() needs pandas: pip install pandas. to_csv() works without it."
        ) from error
    grids = _with_two_axes(columns)
    shape = _common_shape(grids)
    flat = {name: np.broadcast_to(grid, shape).flatten() for name, grid in grids.items()}
    return pandas.DataFrame(flat, copy=False)


def _with_two_axes(columns: Columns) -> dict[str, NDArray[Any]]:
    """Return the columns as arrays that can be broadcast to ``(n_frames, n_bodies)``."""
    grids = {}
    for name, values in columns.items():
        array = np.asarray(values)
        grids[name] = array if array.ndim > 1 else array.reshape(-1, 1)
    return grids


def _common_shape(grids: Columns) -> tuple[int, ...]:
    """Return ``(n_frames, n_bodies)``."""
    return np.broadcast_shapes(*(grid.shape for grid in grids.values()))


def _encode_texts(texts: NDArray[Any]) -> NDArray[Any]:
    """Return an array of text as the bytes of its cells. A broadcast axis gets the length 1."""
    # Along an axis that was broadcast, the stride is 0 and all entries are the same.
    without_repeats = tuple(slice(1) if stride == 0 else slice(None) for stride in texts.strides)
    texts = texts[without_repeats]
    cell_of_text = {
        text: _escape_text(str(text)).encode(errors="backslashreplace") for text in set(texts.flat)
    }
    return np.frompyfunc(cell_of_text.get, 1, 1)(texts)


def _escape_text(text: str) -> str:
    """Return a text as a CSV cell that a spreadsheet will show as that text."""
    if _NOT_TEXT.match(text):
        text = f"'{text}"
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text
