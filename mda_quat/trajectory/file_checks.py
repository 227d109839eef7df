"""Whether what a Universe holds is still what its file says."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import SingleFrameReaderBase
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.mdamath import triclinic_vectors

from mda_quat._caveats import Caveat
from mda_quat._internals import dcd_file, xdr_file
from mda_quat.trajectory.readers import open_reader
from mda_quat.trajectory.readers.first_cells import first_cells
from mda_quat.trajectory.readers.headers import FileCells
from mda_quat.trajectory.readers.identity import locate
from mda_quat.trajectory.readers.ordinary import READ_ERRORS

_TURNED = 1e-3  # of an edge: 0.1 Å in a large cell, which is less than a bond's own motion
_ATOMS = 100  # that are compared
_CHANGED = 1e-3  # Å between two atoms: more than moving a molecule as a whole can do by round-off


def check_held_frame(trajectory: Any) -> Iterator[Caveat]:
    """Notice a file that was overwritten in place, by the frame that was read from it before."""
    ts, files = trajectory.ts, getattr(trajectory, "readers", [trajectory])
    if any(isinstance(file, MemoryReader | SingleFrameReaderBase) for file in files):
        return
    if trajectory.transformations or not (ts.has_positions and 0 <= ts.frame < len(trajectory)):
        return
    atoms = np.arange(min(_ATOMS, trajectory.n_atoms))
    held = ts.positions[atoms]
    try:
        with open_reader(trajectory, atoms, only=ts.frame) as reader:
            stored = reader.read(np.array([ts.frame])).positions[0]
    except READ_ERRORS:
        return  # the run will say so, if it needs that frame
    with np.errstate(all="ignore"):
        one, other = (np.linalg.norm(x - np.roll(x, 3, axis=0), axis=1) for x in (held, stored))
        changed = np.mean(np.abs(one - other) > _CHANGED) > 0.5
    if changed:
        text = (
            f"Frame {ts.frame} in the file is not the one that the Universe holds. Unless you have "
            "edited that, the file was overwritten after it was opened. The new one was analysed."
        )
        yield Caveat("reading.overwritten", text, "Load the Universe again to be sure.")


def check_lost_cells(trajectory: Any) -> Iterator[Caveat]:
    """Notice a file with turned cells, where only what MDAnalysis makes of them is to be had."""
    for reader in getattr(trajectory, "readers", [trajectory]):
        if reader.ts.dimensions is None:
            continue
        if (xdr_file(reader) or dcd_file(reader)) and locate(reader):
            continue  # they are read with each frame
        if (cells := first_cells(reader)) and _departure(cells) > _TURNED:
            name = Path(str(reader.filename)).name
            text = (
                f"The cells of {name} do not lie along the axes, and MDAnalysis has "
                "only their lengths and angles. What crosses the boundary is put in a wrong place."
            )
            remedy = "Make the molecules whole with the program that wrote it."
            if isinstance(reader, MemoryReader) and name.lower().endswith((".dcd", ".trr", ".xtc")):
                remedy = "Analyse the file itself, not a copy in memory."
            yield Caveat("reading.lost_cells", text, remedy)
            return


def _departure(cells: FileCells) -> float:
    """Return by what share of their length the edges differ from those that MDAnalysis makes."""
    shares = [
        np.abs(edges - triclinic_vectors(box)).max() / np.abs(edges).max()
        for box, edges in zip(cells.reported, cells.edges, strict=True)
        if edges.any() and np.isfinite(edges).all()
    ]
    return 1.0 if (cells.boxes != cells.reported).any() else max(shares, default=0.0)
