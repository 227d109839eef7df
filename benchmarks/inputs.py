"""Long trajectories, made by repeating the adenylate kinase files of MDAnalysisTests."""

import copy
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import MDAnalysis as mda
import numpy as np
from MDAnalysisTests.datafiles import DCD, GRO, PSF, TPR, XTC
from numpy.typing import NDArray
from scipy.io import netcdf_file
from scipy.spatial.transform import Rotation

PROTEIN, SOLVATED, SOLVATED_WITHOUT_BONDS = PSF, TPR, GRO


@contextmanager
def scratch() -> Iterator[Path]:
    """Give a folder that is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="mda-quat-benchmark-") as folder:
        yield Path(folder)


def protein(folder: Path, suffix: str, n_frames: int) -> str:
    """Write `n_frames` of the 3,341 atoms in vacuum, in the format of this suffix."""
    return _write_in_turn(mda.Universe(PSF, DCD), folder / f"protein{n_frames}.{suffix}", n_frames)


def solvated(folder: Path, n_frames: int, suffix: str = "xtc") -> str:
    """Write `n_frames` of the 47,681 atoms in a dodecahedron, the protein broken."""
    if suffix == "xtc":
        return repeat_xtc(XTC, folder / f"solvated{n_frames}.xtc", n_frames)
    return _write_in_turn(mda.Universe(TPR, XTC), folder / f"solvated{n_frames}.{suffix}", n_frames)


def _write_in_turn(universe: mda.Universe, path: Path, n_frames: int) -> str:
    """Write the frames forth and back, so that the file is one run with no leap."""
    n_own = len(universe.trajectory)
    order = np.resize([*range(n_own), *range(n_own - 2, 0, -1)], n_frames)
    frames = [(ts.positions.copy(), copy.copy(ts.dimensions)) for ts in universe.trajectory]
    if path.suffix == ".nc":  # MDAnalysis' writer may rewrite the whole file at each frame
        return _write_netcdf(path, frames, order)
    ts = universe.trajectory.ts
    with mda.Writer(str(path), len(universe.atoms)) as writer:
        for frame, which in enumerate(order):
            ts.positions, ts.dimensions = frames[which]
            ts.time, ts.data["step"] = frame, frame
            writer.write(universe.atoms)
    return str(path)


def _write_netcdf(path: Path, frames: list[tuple], order: NDArray) -> str:
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions, file.ConventionVersion = "AMBER", "1.0"
        file.program, file.programVersion = "benchmark", "1"
        file.createDimension("frame", None)
        for name, size in {
            "atom": len(frames[0][0]),
            "spatial": 3,
            "cell_spatial": 3,
            "cell_angular": 3,
        }.items():
            file.createDimension(name, size)
        file.createVariable("spatial", "c", ("spatial",))[:] = [b"x", b"y", b"z"]
        positions, boxes = zip(*frames, strict=True)
        variables = [("time", "f", (), "picosecond", np.arange(len(order)))]
        variables.append(
            ("coordinates", "f", ("atom", "spatial"), "angstrom", np.array(positions)[order])
        )
        if boxes[0] is not None:
            lengths, angles = np.split(np.array(boxes)[order], 2, axis=1)
            variables.append(("cell_lengths", "d", ("cell_spatial",), "angstrom", lengths))
            variables.append(("cell_angles", "d", ("cell_angular",), "degree", angles))
        for name, kind, axes, units, values in variables:
            variable = file.createVariable(name, kind, ("frame", *axes))
            variable[:], variable.units = values, units
    return str(path)


def degrees_apart(quaternions: NDArray, matrices: NDArray) -> float:
    """Return the greatest angle between our rotations and a peer's, which point the other way."""
    ours = Rotation.from_quat(quaternions.reshape(-1, 4), scalar_first=True)
    theirs = Rotation.from_matrix(np.reshape(matrices, (-1, 3, 3)).astype(float))
    return float(np.degrees((ours * theirs).magnitude().max()))


def repeat_xtc(source: str, path: Path, n_frames: int) -> str:
    """Repeat the frames of an XTC file, 1 ps apart, without decoding them."""
    content = Path(source).read_bytes()
    with mda.lib.formats.libmdaxdr.XTCFile(source) as file:
        edges = [*file.offsets.tolist(), len(content)]
    with path.open("wb") as file:
        for frame in range(n_frames):
            which = frame % (len(edges) - 1)
            start, stop = edges[which], edges[which + 1]
            step_and_time = struct.pack(">if", frame, frame)
            file.write(content[start : start + 8] + step_and_time + content[start + 16 : stop])
    return str(path)
