"""AMBER's NetCDF trajectories."""

import os
from typing import Any

import numpy as np

from mda_quat._internals import netcdf_file
from mda_quat.trajectory.readers.block import Count
from mda_quat.trajectory.readers.records import count_records


def count_frames(reader: Any, path: str) -> Count | None:
    """Count the whole frames, if the file is mapped."""
    file = reader.trjfile
    if (layout := netcdf_file(file)) is None:
        return None
    _, mapped, record_size = layout
    # scipy keeps no offset of the first record, but its arrays point into the mapped file.
    records = [variable.data for variable in file.variables.values() if variable.isrec]
    origin = min(np.asarray(data).ctypes.data for data in records) - mapped.ctypes.data
    n_bytes = os.path.getsize(path) - origin
    return count_records(n_bytes, int(record_size), len(reader))
