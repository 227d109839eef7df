"""Writing a grid of values as an OpenDX file, which PyMOL, VMD and ChimeraX read."""

import tempfile
from os import PathLike
from pathlib import Path

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._files import atomic_write


def write_dx(path: str | PathLike[str], values: Floats, edges: list[Floats]) -> None:
    """Write values ``(nx, ny, nz)`` in voxels with these edges in Å. NaN is written as 0."""
    from gridData import Grid

    # The library chooses the format by the file's suffix, which the user's name need not have.
    with atomic_write(path) as file, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "map.dx")
        Grid(np.nan_to_num(values), edges=edges).export(str(draft))
        file.write(draft.read_bytes())
