"""The first cells of a file, for the formats that store their edges and not only their angles."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.lib.util import anyopen

from mda_quat.trajectory.readers import dcd, trr
from mda_quat.trajectory.readers.headers import FileCells, cells_in_nm
from mda_quat.trajectory.readers.ordinary import READ_ERRORS
from mda_quat.trajectory.readers.xtc import frames as xtc


def first_cells(reader: Any) -> FileCells | None:
    """Return them for the file of a reader, or for that from which it was put into memory."""
    path = str(getattr(reader, "filename", ""))
    name = Path(path.upper().removesuffix(".GZ").removesuffix(".BZ2"))
    kinds = *np.atleast_1d(getattr(reader, "format", "")).tolist(), name.suffix[1:] or name.name
    read = next((_FORMATS[kind] for kind in kinds if kind in _FORMATS), None)
    try:
        return read(path) if read else None
    except (*READ_ERRORS, ImportError):
        return None


def _gro(path: str) -> FileCells | None:
    with anyopen(path) as file:
        n_atoms = int(next(islice(file, 1, None)))
        numbers = np.array(next(islice(file, n_atoms, None)).split(), dtype=float)
    order = [[0, 3, 4], [5, 1, 6], [7, 8, 2]]
    return cells_in_nm(numbers[order][None]) if len(numbers) == 9 else None


def _dl_poly(path: str) -> FileCells:
    with anyopen(path) as file:
        lines = [line.split() for line in islice(file, 2, 6) if not line.startswith("timestep")]
    return cells_in_nm(np.array([lines[:3]], dtype=float), scale=1.0)


def _h5md(path: str) -> FileCells | None:
    import h5py

    with h5py.File(path, "r") as file:
        edges = next(iter(file["particles"].values()))["box/edges"]
        values = np.asarray(edges["value"][:2] if isinstance(edges, h5py.Group) else [edges[()]])
    return cells_in_nm(values) if values.ndim == 3 else None


_FORMATS = {
    "DCD": dcd.first_cells,
    "TRR": trr.first_cells,
    "XTC": xtc.first_cells,
    "GRO": _gro,
    "CONFIG": _dl_poly,
    "HISTORY": _dl_poly,
    "H5MD": _h5md,
}
