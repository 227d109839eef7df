"""Read the first cells of a file, for formats that store cell vectors and not only angles."""

from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.lib.util import anyopen

from mda_quat.trajectory.readers import dcd, trr
from mda_quat.trajectory.readers.cells_and_times import FileCells, cells_from_vectors
from mda_quat.trajectory.readers.mdanalysis_reader import READ_ERRORS
from mda_quat.trajectory.readers.xtc import reader as xtc

# The last line of a GRO file lists the diagonal of the cell matrix first. These are the places in
# that line of the components of the three cell vectors.
_GRO_MATRIX_ORDER = [[0, 3, 4], [5, 1, 6], [7, 8, 2]]


def first_cells(reader: Any) -> FileCells | None:
    """Return the first cells in the reader's file, or None if they cannot be read.

    For a trajectory in memory, the file is the one from which it was loaded.
    """
    path = str(getattr(reader, "filename", ""))
    for format_name in _possible_formats(reader, path):
        if format_name in _CELL_READERS:
            try:
                return _CELL_READERS[format_name](path)
            except (*READ_ERRORS, ImportError):
                return None
    return None


def _possible_formats(reader: Any, path: str) -> list[str]:
    """Return the formats that the reader names, followed by the one that the file's name shows."""
    reader_formats = np.atleast_1d(getattr(reader, "format", "")).tolist()
    uncompressed = Path(path.upper().removesuffix(".GZ").removesuffix(".BZ2"))
    if uncompressed.suffix:
        return [*reader_formats, uncompressed.suffix[1:]]
    # The files of DL_POLY have no suffix, and are called CONFIG and HISTORY.
    return [*reader_formats, uncompressed.name]


def _read_gro_cell(path: str) -> FileCells | None:
    """Return the cell of a GRO file, or None if the file gives only three lengths."""
    with anyopen(path) as file:
        count_line = next(islice(file, 1, None))
        box_line = next(islice(file, int(count_line), None))
    numbers = np.array(box_line.split(), dtype=float)
    if len(numbers) != 9:
        return None
    return cells_from_vectors(numbers[_GRO_MATRIX_ORDER][None])


def _read_dl_poly_cell(path: str) -> FileCells:
    """Return the first cell of a CONFIG or HISTORY file of DL_POLY, whose lengths are in Å."""
    with anyopen(path) as file:
        # The vectors follow two lines of header. In a HISTORY file, a "timestep" line is between.
        lines = [line.split() for line in islice(file, 2, 6) if not line.startswith("timestep")]
    return cells_from_vectors(np.array([lines[:3]], dtype=float), scale=1.0)


def _read_h5md_cells(path: str) -> FileCells | None:
    """Return the first two cells of an H5MD file, or None if it gives only three lengths."""
    import h5py

    with h5py.File(path, "r") as file:
        first_group = next(iter(file["particles"].values()))
        edges = first_group["box/edges"]
        if isinstance(edges, h5py.Group):
            # The box has a value for each frame.
            vectors = np.asarray(edges["value"][:2])
        else:
            vectors = np.asarray([edges[()]])
    if vectors.ndim != 3:
        return None
    return cells_from_vectors(vectors)


# For each format, this table gives the function that reads the first cells from a path.
_CELL_READERS: dict[str, Callable[[str], FileCells | None]] = {
    "DCD": dcd.first_cells,
    "TRR": trr.first_cells,
    "XTC": xtc.first_cells,
    "GRO": _read_gro_cell,
    "CONFIG": _read_dl_poly_cell,
    "HISTORY": _read_dl_poly_cell,
    "H5MD": _read_h5md_cells,
}
