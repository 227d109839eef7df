"""Trajectories in text, whose last number may have lost its digits."""

from itertools import islice
from typing import Any

from MDAnalysis.lib.util import anyopen

from mda_quat._internals import history_contents, last_model, text_offsets
from mda_quat.trajectory.readers.block import Count

_PDB_ATOMS = (b"ATOM  ", b"HETATM")
_PDB_OPENERS = (b"MODEL", b"CRYST1")
_PDB_COORDINATES_END = 54


def count_frames(reader: Any, path: str, n_lines: int) -> Count | None:
    """Count the frames of a text file that has `n_lines` in each."""
    n_frames, offsets = len(reader), text_offsets(reader)
    if offsets is None:
        return None
    with anyopen(path, "rb") as file:
        file.seek(offsets[max(n_frames - 2, 0)])
        model = list(islice(file, n_lines))[-1] if n_frames > 1 else b""
        last = list(islice(file, n_lines))
        beyond = [bool(line.strip()) for line in islice(file, n_lines + 1)]
    if len(last) < n_lines or not last[-1].strip() or _is_cut(last[-1], model):
        return n_frames - 1, True
    return n_frames, any(beyond) and len(beyond) < n_lines


def _is_cut(line: bytes, model: bytes) -> bool:
    """Return whether a line is less than the same line of the frame before.

    A missing newline alone does not tell, as many whole files end without one.
    """
    if line.endswith(b"\n") or not model.strip():
        return False
    fields, expected = line.split(), model.split()
    if len(fields) != len(expected):
        return len(fields) < len(expected)
    decimals, expected_decimals = (len(row[-1].partition(b".")[2]) for row in (fields, expected))
    return decimals < expected_decimals


def count_models(reader: Any, path: str) -> Count | None:
    """Count the whole models of a PDB file."""
    n_frames = len(reader)
    if n_frames == 1:
        return 1, False
    if (bounds := last_model(reader)) is None:
        return None
    start, stop = bounds
    with anyopen(path, "rb") as file:
        file.seek(start)
        lines = file.read(stop - start).splitlines()
    atoms = [number for number, line in enumerate(lines) if line.startswith(_PDB_ATOMS)]
    if len(atoms) < reader.n_atoms or len(lines[atoms[-1]]) < _PDB_COORDINATES_END:
        return n_frames - 1, True
    # After the last model come END, CONECT and the like, but not the start of another.
    following = [line for line in lines[atoms[-1] + 1 :] if line.strip()]
    closed = not following or following[-1].startswith((b"END", b"CONECT", b"MASTER"))
    return n_frames, not closed and any(
        opener.startswith(line[: len(opener)]) for line in following for opener in _PDB_OPENERS
    )


def count_history(reader: Any, path: str) -> Count | None:
    """Count the whole frames of DL_POLY's HISTORY."""
    if (contents := history_contents(reader)) is None:
        return None
    cell, velocities, forces = contents
    return count_frames(reader, path, 1 + 3 * cell + reader.n_atoms * (2 + velocities + forces))
