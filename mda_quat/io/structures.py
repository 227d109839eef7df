"""Writing computed coordinates, such as the frames of a morph, as a trajectory file."""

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
from mda_quat._files import as_path, atomic_write
from mda_quat.molecules.topology import bond_pairs

# The five decimal digits of the PDB format can number this many atoms, and so give them bonds.
MAX_PDB_SERIAL = 99_999
# In the hybrid-36 numbering, the serial after that is A0000. This is its value in base 36.
_FIRST_HYBRID_36_VALUE = 10 * 36**4


def write_movie(
    path: str | PathLike[str], universe: mda.Universe, blocks: Iterable[Floats], times: Floats
) -> None:
    """Write blocks of positions ``(n_frames, n_atoms, 3)`` in Å, with their `times` in ps.

    The atoms get their labels from `universe`, whose own trajectory is replaced in the process.
    """
    # MDAnalysis chooses the format by the name, which may have two suffixes, as in ".pdb.gz".
    suffixes = "".join(as_path(path).suffixes[-2:])
    draft_name = f"movie{suffixes}"
    n_atoms = len(universe.atoms)
    dt = float(times[1] - times[0]) if len(times) > 1 else 1.0
    universe.load_new(np.zeros((1, n_atoms, 3), dtype=np.float32), format=MemoryReader, dt=dt)

    options: dict[str, Any] = {}
    needs_long_serials = n_atoms > MAX_PDB_SERIAL and draft_name.lower().endswith(".pdb")
    if needs_long_serials:
        options["bonds"] = None
    if draft_name.lower().endswith(".dcd"):
        # A DCD file stores one time step, and no time in each frame.
        options["dt"] = dt

    with atomic_write(path) as file, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, draft_name)
        try:
            writer = mda.Writer(str(draft), n_atoms, multiframe=True, **options)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Cannot write {path}: its extension must name a format that holds many frames, "
                "such as .pdb, .xtc, .dcd or .trr."
            ) from error
        _write_frames(writer, universe, blocks, times)
        with draft.open("rb") as written:
            if needs_long_serials:
                file.writelines(_with_long_serials(written, bond_pairs(universe)))
            else:
                shutil.copyfileobj(written, file)


def _write_frames(
    writer: Any, universe: mda.Universe, blocks: Iterable[Floats], times: Floats
) -> None:
    """Write all frames with an MDAnalysis writer, and close the writer."""
    timestep = universe.trajectory.ts
    with warnings.catch_warnings(), writer:
        # The writers warn about every column that they fill with a default, and about the box.
        warnings.filterwarnings("ignore", category=UserWarning, module="MDAnalysis")
        frames = (frame for block in blocks for frame in block)
        for index, (positions, time) in enumerate(zip(frames, times, strict=True)):
            timestep.positions = positions
            timestep.time = time
            timestep.data["step"] = index
            writer.write(universe.atoms)


def _with_long_serials(lines: Iterable[bytes], bonds: Ints) -> Iterator[bytes]:
    """Yield the lines of a PDB file, with the atoms beyond `MAX_PDB_SERIAL` numbered in hybrid-36.

    MDAnalysis starts counting again there. Only the bonds among the earlier atoms are written.
    """
    serial = 0
    for line in lines:
        if line.startswith((b"ATOM", b"HETATM")):
            serial += 1
            if serial > MAX_PDB_SERIAL:
                hybrid_36 = np.base_repr(serial - MAX_PDB_SERIAL - 1 + _FIRST_HYBRID_36_VALUE, 36)
                line = line[:6] + hybrid_36.encode() + line[11:]
        elif line.startswith(b"ENDMDL"):
            serial = 0
        elif line.rstrip() == b"END":
            yield from _conect_records(bonds)
        if not line.startswith(b"CONECT"):
            yield line


def _conect_records(bonds: Ints) -> Iterator[bytes]:
    """Yield two CONECT lines for each of the bonds ``(n_bonds, 2)`` that decimal serials reach."""
    has_decimal_serials = bonds.max(axis=1, initial=0) < MAX_PDB_SERIAL
    for first, second in (bonds[has_decimal_serials] + 1).tolist():
        yield b"CONECT%5d%5d\n" % (first, second)
        yield b"CONECT%5d%5d\n" % (second, first)
