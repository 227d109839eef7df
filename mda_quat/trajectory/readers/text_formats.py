"""Count the whole frames of trajectories in text formats.

A text file may be cut off in the middle of its last number, which then still looks like a number.
Each counting function returns None if MDAnalysis does not tell it where the frames start.
"""

from itertools import islice
from typing import Any

from MDAnalysis.lib.util import anyopen

from mda_quat._internals import dlpoly_history_contents, last_pdb_model_offsets, text_frame_offsets
from mda_quat.trajectory.readers.block import FrameCount

# The lines of a PDB file that hold an atom start with one of these records.
_PDB_ATOM_RECORDS = (b"ATOM  ", b"HETATM")
# A frame of a PDB file may begin with one of these records.
_PDB_OPENING_RECORDS = (b"MODEL", b"CRYST1")
# A complete PDB file may end with one of these records.
_PDB_CLOSING_RECORDS = (b"END", b"CONECT", b"MASTER")
# The coordinates of an atom end at this column of its line.
_PDB_COORDINATES_END = 54
# A frame of an XYZ file has this many lines before its atoms.
_XYZ_HEADER_LINES = 2
# A frame of a LAMMPS dump has this many lines before its atoms.
_LAMMPS_HEADER_LINES = 9


def count_xyz_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of an XYZ file."""
    return _count_frames(reader, path, _XYZ_HEADER_LINES + reader.n_atoms)


def count_lammps_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of a LAMMPS dump."""
    return _count_frames(reader, path, _LAMMPS_HEADER_LINES + reader.n_atoms)


def count_tinker_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of a Tinker file. Each has a title line, and may have a box line."""
    n_header_lines = 2 if reader.periodic else 1
    return _count_frames(reader, path, n_header_lines + reader.n_atoms)


def count_amber_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of one of AMBER's text trajectories. Each may end with a box line."""
    n_box_lines = 1 if reader.periodic else 0
    return _count_frames(reader, path, reader.lines_per_frame + n_box_lines)


def count_dl_poly_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole frames of a HISTORY file of DL_POLY."""
    contents = dlpoly_history_contents(reader)
    if contents is None:
        return None
    has_cell, has_velocities, has_forces = contents
    # A frame starts with a line for the time step, and with three lines for a cell.
    n_header_lines = 4 if has_cell else 1
    # An atom has a line for its name and a line for its position, and it may have two more.
    lines_per_atom = 2
    if has_velocities:
        lines_per_atom += 1
    if has_forces:
        lines_per_atom += 1
    return _count_frames(reader, path, n_header_lines + reader.n_atoms * lines_per_atom)


def count_pdb_frames(reader: Any, path: str) -> FrameCount | None:
    """Count the whole models of a PDB file."""
    n_frames = len(reader)
    if n_frames == 1:
        return FrameCount(1, is_cut_off=False)
    bounds = last_pdb_model_offsets(reader)
    if bounds is None:
        return None
    start, stop = bounds
    with anyopen(path, "rb") as file:
        file.seek(start)
        lines = file.read(stop - start).splitlines()
    atom_rows = [row for row, line in enumerate(lines) if line.startswith(_PDB_ATOM_RECORDS)]
    if len(atom_rows) < reader.n_atoms or len(lines[atom_rows[-1]]) < _PDB_COORDINATES_END:
        return FrameCount(n_frames - 1, is_cut_off=True)

    # After the last model come END, CONECT and the like, but not the start of another model.
    trailing_lines = [line for line in lines[atom_rows[-1] + 1 :] if line.strip()]
    if not trailing_lines or trailing_lines[-1].startswith(_PDB_CLOSING_RECORDS):
        return FrameCount(n_frames, is_cut_off=False)
    return FrameCount(n_frames, is_cut_off=any(_opens_pdb_frame(line) for line in trailing_lines))


def _opens_pdb_frame(line: bytes) -> bool:
    """Return whether a line is a record that begins a frame, or the first letters of one."""
    return any(record.startswith(line[: len(record)]) for record in _PDB_OPENING_RECORDS)


def _count_frames(reader: Any, path: str, lines_per_frame: int) -> FrameCount | None:
    """Count the whole frames of a text file in which every frame has the same number of lines."""
    n_frames = len(reader)
    offsets = text_frame_offsets(reader)
    if offsets is None:
        return None
    with anyopen(path, "rb") as file:
        file.seek(offsets[max(n_frames - 2, 0)])
        previous_last_line = b""
        if n_frames > 1:
            previous_frame = list(islice(file, lines_per_frame))
            previous_last_line = previous_frame[-1]
        last_frame = list(islice(file, lines_per_frame))
        trailing_lines = list(islice(file, lines_per_frame + 1))
    if (
        len(last_frame) < lines_per_frame
        or not last_frame[-1].strip()
        or _is_truncated(last_frame[-1], previous_last_line)
    ):
        return FrameCount(n_frames - 1, is_cut_off=True)
    has_more_text = any(line.strip() for line in trailing_lines)
    return FrameCount(n_frames, is_cut_off=has_more_text and len(trailing_lines) < lines_per_frame)


def _is_truncated(line: bytes, previous_line: bytes) -> bool:
    """Return whether a line has fewer fields or decimals than the same line of the frame before.

    A missing newline alone does not tell, because many whole files end without one.
    """
    if line.endswith(b"\n") or not previous_line.strip():
        return False
    fields = line.split()
    expected_fields = previous_line.split()
    if len(fields) != len(expected_fields):
        return len(fields) < len(expected_fields)
    return _count_decimals(fields[-1]) < _count_decimals(expected_fields[-1])


def _count_decimals(number: bytes) -> int:
    """Return how many characters follow the decimal point of a number."""
    _, _, decimals = number.partition(b".")
    return len(decimals)
