"""Writing made-up coordinates as a trajectory file."""

import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import MDAnalysis as mda
import numpy as np
from MDAnalysis.coordinates.memory import MemoryReader

from mda_quat._arrays import Floats, Ints
from mda_quat._files import as_path, replacing
from mda_quat.molecules.topology import bond_pairs

MOST_SERIALS = 99_999  # atoms that the PDB format can number, and so bond


def write_movie(
    path: str | PathLike[str], universe: mda.Universe, blocks: Iterable[Floats], times: Floats
) -> None:
    """Write `blocks` ``(frames, n_atoms, 3)`` with the labels of `universe`, which is used up."""
    name = f"movie{''.join(as_path(path).suffixes[-2:])}"
    n_atoms, dt = len(universe.atoms), float(times[1] - times[0]) if len(times) > 1 else 1.0
    universe.load_new(np.zeros((1, n_atoms, 3), dtype=np.float32), format=MemoryReader, dt=dt)
    step = universe.trajectory.ts
    long_serials = n_atoms > MOST_SERIALS and name.lower().endswith(".pdb")
    options: dict[str, Any] = {"bonds": None} if long_serials else {}
    if name.lower().endswith(".dcd"):  # it has no time in each frame
        options["dt"] = dt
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
            if long_serials:
                file.writelines(_with_long_serials(written, bond_pairs(universe)))
            else:
                shutil.copyfileobj(written, file)


def _with_long_serials(lines: Iterable[bytes], bonds: Ints) -> Iterator[bytes]:
    """Count on in hybrid-36 where MDAnalysis starts again; keep the bonds of the first atoms."""
    serial = 0
    for line in lines:
        if line.startswith((b"ATOM", b"HETATM")):
            serial += 1
            if serial > MOST_SERIALS:
                letters = np.base_repr(serial - MOST_SERIALS - 1 + 10 * 36**4, 36)
                line = line[:6] + letters.encode() + line[11:]
        elif line.startswith(b"ENDMDL"):
            serial = 0
        elif line.rstrip() == b"END":
            for pair in (bonds[bonds.max(axis=1, initial=0) < MOST_SERIALS] + 1).tolist():
                yield b"CONECT%5d%5d\nCONECT%5d%5d\n" % (*pair, *pair[::-1])
        if not line.startswith(b"CONECT"):
            yield line
