"""Writing made-up coordinates as a trajectory file."""

import shutil
import tempfile
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysis.coordinates.memory import MemoryReader

from mda_quat._arrays import Floats
from mda_quat._files import as_path, replacing
from mda_quat.molecules.body_set import BodySet


def stand_in(bodies: BodySet) -> mda.Universe:
    """Return a Universe with the atoms of a fit's bodies."""
    resids, resnames, body = bodies.atom_resids, bodies.atom_resnames, bodies.body_of_atom
    changes = (np.diff(resids) != 0) | (resnames[1:] != resnames[:-1]) | (np.diff(body) != 0)
    first = np.append(True, changes)
    residue = np.cumsum(first) - 1
    segment = np.zeros(residue[-1] + 1, dtype=int)
    universe = mda.Universe.empty(
        len(resids), len(segment), atom_resindex=residue, residue_segindex=segment
    )
    universe.add_TopologyAttr("names", bodies.atom_names.tolist())
    universe.add_TopologyAttr("resids", resids[first])
    universe.add_TopologyAttr("resnames", resnames[first].tolist())
    return universe


def write_movie(
    path: str | PathLike[str], universe: mda.Universe, blocks: Iterable[Floats], times: Floats
) -> None:
    """Write `blocks` ``(frames, n_atoms, 3)`` with the labels of `universe`, which is used up."""
    name = f"movie{''.join(as_path(path).suffixes[-2:])}"
    n_atoms, dt = len(universe.atoms), float(times[1] - times[0]) if len(times) > 1 else 1.0
    universe.load_new(np.zeros((1, n_atoms, 3), dtype=np.float32), format=MemoryReader, dt=dt)
    step = universe.trajectory.ts
    options = {"dt": dt} if name.lower().endswith(".dcd") else {}  # it has no time in each frame
    with replacing(path) as file, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, name)
        try:
            writer = mda.Writer(str(draft), n_atoms, multiframe=True, **options)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Cannot write {path}: its extension must name a format that holds many frames, "
                "such as .pdb, .xtc, .dcd or .trr."
            ) from error
        with warnings.catch_warnings(), writer:
            # The writers remark on every column that they fill with a default, and on the box.
            warnings.filterwarnings("ignore", category=UserWarning, module="MDAnalysis")
            frames = (frame for block in blocks for frame in block)
            for index, (positions, time) in enumerate(zip(frames, times, strict=True)):
                step.positions, step.time, step.data["step"] = positions, time, index
                writer.write(universe.atoms)
        with draft.open("rb") as written:
            shutil.copyfileobj(written, file)
