"""Check that what a Universe holds agrees with what is in its trajectory file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.mdamath import triclinic_vectors

from mda_quat._arrays import Reals
from mda_quat._caveats import Caveat
from mda_quat._internals import dcd_layout, xdr_layout
from mda_quat.trajectory.readers.cells_and_times import FileCells
from mda_quat.trajectory.readers.first_cells import first_cells
from mda_quat.trajectory.readers.mdanalysis_reader import READ_ERRORS
from mda_quat.trajectory.readers.open_files import file_readers, path_of_open_file
from mda_quat.trajectory.readers.open_reader import open_reader

# A cell counts as rotated if its vectors differ from those of MDAnalysis by more than this
# fraction of their length. That is 0.1 Å in a large cell, less than a bond's own motion.
_ROTATED_CELL_TOLERANCE = 1e-3
# This many atoms are compared between the frame in the Universe and the frame in the file.
_N_COMPARED_ATOMS = 100
# The distances that are compared are between atoms that are this many places apart in the file.
_PARTNER_OFFSET = 3
# A distance has changed if it differs by more than this, in Å. The round-off from moving a
# molecule as a whole is smaller.
_DISTANCE_TOLERANCE = 1e-3
# The file holds another frame if more than this fraction of the distances has changed.
_CHANGED_FRACTION = 0.5


def check_for_overwritten_file(trajectory: Any) -> Iterator[Caveat]:
    """Yield a caveat if the file was overwritten in place after it was opened.

    The frame that the Universe holds was read earlier. It is read again and compared.
    """
    ts = trajectory.ts
    readers = file_readers(trajectory)
    if any(isinstance(reader, MemoryReader | SingleFrameReaderBase) for reader in readers):
        return
    if trajectory.transformations or not (ts.has_positions and 0 <= ts.frame < len(trajectory)):
        return
    atoms = np.arange(min(_N_COMPARED_ATOMS, trajectory.n_atoms))
    in_universe = ts.positions[atoms]
    try:
        with open_reader(trajectory, atoms, only_frame=ts.frame) as reader:
            in_file = reader.read(np.array([ts.frame])).positions[0]
    except READ_ERRORS:
        # The run reports this error itself, if it needs that frame.
        return
    with np.errstate(all="ignore"):
        differences = np.abs(_internal_distances(in_universe) - _internal_distances(in_file))
        changed_fraction = np.mean(differences > _DISTANCE_TOLERANCE)
    if changed_fraction > _CHANGED_FRACTION:
        text = (
            f"Frame {ts.frame} in the file is not the one that the Universe holds. Unless you have "
            "edited that, the file was overwritten after it was opened. The new one was analysed."
        )
        yield Caveat("reading.overwritten", text, "Load the Universe again to be sure.")


def check_for_lost_cells(trajectory: Any) -> Iterator[Caveat]:
    """Yield a caveat if a file has rotated cells, of which only lengths and angles can be read."""
    for reader in file_readers(trajectory):
        if reader.ts.dimensions is None:
            continue
        if (xdr_layout(reader) or dcd_layout(reader)) and path_of_open_file(reader):
            # The true cell vectors of these formats are read with each frame.
            continue
        cells = first_cells(reader)
        if cells is not None and _cell_deviation(cells) > _ROTATED_CELL_TOLERANCE:
            name = Path(str(reader.filename)).name
            text = (
                f"The cells of {name} do not lie along the axes, and MDAnalysis has "
                "only their lengths and angles. What crosses the boundary is put in a wrong place."
            )
            if isinstance(reader, MemoryReader) and name.lower().endswith((".dcd", ".trr", ".xtc")):
                remedy = "Analyse the file itself, not a copy in memory."
            else:
                remedy = "Make the molecules whole with the program that wrote it."
            yield Caveat("reading.lost_cells", text, remedy)
            return


def _internal_distances(positions: Reals) -> Reals:
    """Return the distance from each atom to one that comes a few places earlier, in Å."""
    partners = np.roll(positions, _PARTNER_OFFSET, axis=0)
    return np.linalg.norm(positions - partners, axis=1)


def _cell_deviation(cells: FileCells) -> float:
    """Return by what fraction of their length the true cell vectors differ from MDAnalysis' own.

    The result is 1 if MDAnalysis has even the lengths or the angles wrong.
    """
    deviations = [
        np.abs(vectors - triclinic_vectors(box)).max() / np.abs(vectors).max()
        for box, vectors in zip(cells.reported, cells.rotated_cell_vectors, strict=True)
        if vectors.any() and np.isfinite(vectors).all()
    ]
    if (cells.boxes != cells.reported).any():
        return 1.0
    return max(deviations, default=0.0)
