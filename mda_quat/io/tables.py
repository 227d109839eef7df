"""Per-frame results as a table with one row for each frame and body."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._disk import let_go
from mda_quat._files import replacing
from mda_quat._progress import steps
from mda_quat.io.rows import format_rows

if TYPE_CHECKING:
    import pandas

Columns = Mapping[str, NDArray[Any]]

_CELLS_AT_ONCE = 100_000
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)"
)
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    rf"""['\t\r\n] | \s*[-=+@＝＋－＠]
    | \s*(true|false)\s*$
    | (?=\D*\d) [-\d\s.,:/%$€£()]*
      ((?<=[\d.])e[-+]?\d+ | [ap]m | {_MONTH}[-\d\s.,/]*)? \s*$""",
    re.IGNORECASE | re.VERBOSE,
)


def write_csv(columns: Columns, path: str | PathLike[str]) -> None:
    """Write UTF-8 CSV, a few rows at a time. Floats read back exactly; flags are 0 and 1."""
    grids, (n_frames, n_bodies) = _as_grids(columns)
    texts = {name: _as_cells(grid) for name, grid in grids.items() if grid.dtype.kind in "UO"}
    header = ",".join(map(_as_cell, grids))
    ascii_only = header.isascii() and all(c.isascii() for t in texts.values() for c in t.flat)
    rows = max(1, _CELLS_AT_ONCE // len(grids))
    frames_at_once = max(1, rows // max(1, n_bodies))
    with replacing(path) as file:
        # Without the mark, Excel reads UTF-8 in a local code page.
        file.write(f"{header}\n".encode("utf-8" if ascii_only else "utf-8-sig"))
        whole = [np.broadcast_to(grid, (n_frames, n_bodies)) for grid in (grids | texts).values()]
        for frame in steps(range(0, n_frames, frames_at_once), "table"):
            for body in range(0, n_bodies, rows):
                block = np.s_[frame : frame + frames_at_once, body : body + rows]
                file.write(format_rows([grid[block] for grid in whole]).data)
            for grid in grids.values():
                let_go(grid)


def to_dataframe(columns: Columns) -> "pandas.DataFrame":
    """Return the table as a DataFrame that shares no memory with the results."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_dataframe() needs pandas: pip install pandas. to_csv() works without it."
        ) from error
    grids, shape = _as_grids(columns)
    flat = {name: np.broadcast_to(grid, shape).flatten() for name, grid in grids.items()}
    return pandas.DataFrame(flat, copy=False)


def _as_grids(columns: Columns) -> tuple[dict[str, NDArray[Any]], tuple[int, ...]]:
    """Give every column two axes, of which the frames are the first."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    grids = {name: a if a.ndim > 1 else a.reshape(-1, 1) for name, a in arrays.items()}
    return grids, np.broadcast_shapes(*(grid.shape for grid in grids.values()))


def _as_cells(texts: NDArray[Any]) -> NDArray[Any]:
    """Return the cells for an array of text, with one entry along each broadcast axis."""
    texts = texts[tuple(slice(None) if stride else slice(1) for stride in texts.strides)]
    cells = {
        text: _as_cell(str(text)).encode(errors="backslashreplace") for text in set(texts.flat)
    }
    return np.frompyfunc(cells.get, 1, 1)(texts)


def _as_cell(text: str) -> str:
    if _NOT_TEXT.match(text):
        text = f"'{text}"
    if re.search(r"[\",;\t\r\n]", text):
        return '"' + text.replace('"', '""') + '"'
    return text
