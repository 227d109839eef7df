"""Generated trajectory files, and MDAnalysis' own reading of them as the oracle."""

import struct

import MDAnalysis as mda
import numpy as np
from MDAnalysis.lib.formats.libmdaxdr import XTCFile
from scipy.io import netcdf_file

from mda_quat.trajectory.readers.open_reader import open_reader

BOX = np.array([[3, 0, 0], [0.4, 3.1, 0], [-0.7, 0.9, 2.8]], dtype=np.float32)


def load(files, n_atoms=None, **options):
    """The reader that a Universe would have."""
    if n_atoms is None:
        return mda.coordinates.core.reader(str(files), **options)
    files = [str(file) for file in files] if isinstance(files, list) else str(files)
    return mda.Universe.empty(n_atoms).load_new(files, **options).trajectory


def read(trajectory, indices=None, frames=None, fast=True):
    indices = np.arange(trajectory.n_atoms) if indices is None else indices
    frames = np.arange(len(trajectory)) if frames is None else frames
    with open_reader(trajectory, indices, fast) as reader:
        return reader.read(frames)


def is_direct(trajectory):
    with open_reader(trajectory, np.array([0])) as reader:
        return reader.thread_safe


def oracle(trajectory):
    """All positions, boxes and times, by plain iteration."""
    rows = [
        (
            ts.positions.copy() if ts.has_positions else np.full((ts.n_atoms, 3), np.nan),
            np.zeros(6) if ts.dimensions is None else ts.dimensions.copy(),
            ts.time,
        )
        for ts in trajectory
    ]
    types = np.float32, np.float32, np.float64
    return [np.array(c, dtype=t) for c, t in zip(zip(*rows, strict=True), types, strict=True)]


def assert_same_bits(block, expected):
    for actual, wanted in zip(block[:3], expected[:3], strict=True):
        assert actual.dtype == wanted.dtype
        assert actual.flags.c_contiguous
        assert actual.flags.writeable
        np.testing.assert_array_equal(actual, wanted, strict=True)
        assert actual.tobytes() == wanted.tobytes()


def assert_reads_like_mdanalysis(trajectory, direct=None, expected=None):
    """All atoms in all frames, then a few atoms in shuffled frames, on both paths."""
    rng = np.random.default_rng(5)
    positions, boxes, times = expected or oracle(trajectory)
    n_frames, n_atoms = positions.shape[:2]
    if direct is not None:
        assert is_direct(trajectory) == direct
    assert_same_bits(read(trajectory), (positions, boxes, times))
    frames = rng.integers(n_frames, size=min(n_frames + 2, 7))
    choices = [np.unique(rng.integers(n_atoms, size=1 + n_atoms // 15))]
    if direct:
        choices += [[0], [n_atoms - 1], np.arange(n_atoms // 3, n_atoms // 2 + 1)]
    for number, indices in enumerate(choices):
        part = np.ascontiguousarray(positions[frames][:, indices]), boxes[frames], times[frames]
        for fast in (True, False) if direct and not number else (True,):
            assert_same_bits(read(trajectory, indices, frames, fast), part)


def molecules(rng, n_frames, n_atoms, span=3.0, bond=0.1):
    """Chains of all lengths, with steps that wax and wane, so that XTC's widths change. In nm."""
    scale = bond * np.exp(np.sin(np.arange(n_atoms) / 9))[:, None]
    steps = scale * rng.normal(size=(n_frames, n_atoms, 3))
    positions = np.empty_like(steps)
    for atom in range(n_atoms):
        joined = atom and rng.random() < 0.8
        anywhere = rng.uniform(-0.5, 0.5, (n_frames, 3)) * span
        positions[:, atom] = positions[:, atom - 1] + steps[:, atom] if joined else anywhere
    return positions.astype(np.float32)


def write_xtc(path, positions, precision=1000.0, boxes=None, times=None):
    with XTCFile(str(path), "w") as file:
        for frame, xyz in enumerate(positions):
            box = BOX * np.float32(1 + frame / 7) if boxes is None else boxes[frame]
            file.write(xyz, box, frame, 0.1 * frame if times is None else times[frame], precision)
    return path


def write_dcd(path, positions, cells=None, order="<", free=None, xplor=False):
    """A DCD in either byte order; `free` lists the atoms that are not fixed."""

    def record(data):
        return struct.pack(f"{order}i", len(data)) + data + struct.pack(f"{order}i", len(data))

    n_frames, n_atoms = positions.shape[:2]
    n_fixed = 0 if free is None else n_atoms - len(free)
    header = struct.pack(f"{order}4s9i", b"CORD", n_frames, 30, 7, 0, 0, 0, 0, 0, n_fixed)
    if xplor:
        header += struct.pack(f"{order}d36x", 0.3)
    else:
        header += struct.pack(f"{order}f2i28xi", 0.3, cells is not None, 0, 24)
    title = struct.pack(f"{order}i80s", 1, b"generated")
    parts = [header, title, struct.pack(f"{order}i", n_atoms)]
    if n_fixed:
        parts.append((np.array(free) + 1).astype(f"{order}i4").tobytes())
    for frame, xyz in enumerate(positions):
        if cells is not None:
            parts.append(np.asarray(cells[frame], dtype=f"{order}f8").tobytes())
        stored = xyz[free] if frame and n_fixed else xyz
        parts += [stored[:, a].astype(f"{order}f4").tobytes() for a in range(3)]
    path.write_bytes(b"".join(map(record, parts)))
    return path


def write_trr(path, frames, real=4):
    """Frames are dicts of such of box, vir, pres, x, v and f as they have, in nm; and of time."""
    n_atoms = next(len(frame[key]) for frame in frames for key in "xvf" if key in frame)
    with path.open("wb") as file:
        for step, frame in enumerate(frames):
            parts = [
                np.asarray(frame.get(key, []), f">f{real}").tobytes()
                for key in ("box", "vir", "pres", *"xvf")
            ]
            sizes = 0, 0, *map(len, parts[:3]), 0, 0, *map(len, parts[3:]), n_atoms, step, 0
            file.write(struct.pack(">3i12s13i", 1993, 13, 12, b"GMX_trn_file", *sizes))
            file.write(
                np.array([frame.get("time", 0.1 * step), 0], f">f{real}").tobytes()
                + b"".join(parts)
            )
    return path


def write_netcdf(path, positions, kind="f", scales=None, without=(), version=2):
    """An AMBER file, with velocities between the coordinates and the cell."""
    n_frames, n_atoms = positions.shape[:2]
    steps = np.arange(n_frames)[:, None]
    variables = {
        "time": ("f", (), "picosecond", 0.1 * steps[:, 0]),
        "coordinates": (kind, ("atom", "spatial"), "angstrom", positions),
        "velocities": ("f", ("atom", "spatial"), "angstrom/picosecond", -positions),
        "cell_lengths": ("d", ("spatial",), "angstrom", steps / 7 + [30.1, 31, 32]),
        "cell_angles": ("d", ("spatial",), "degree", steps / 7 + [80.1, 90, 100]),
    }
    with netcdf_file(path, "w", version=version) as file:
        file.Conventions, file.ConventionVersion = "AMBER", "1.0"
        file.program, file.programVersion = "tests", "1"
        for name, size in {"frame": None, "atom": n_atoms, "spatial": 3}.items():
            file.createDimension(name, size)
        for name, (code, axes, units, values) in variables.items():
            if not name.startswith(tuple(without)):
                variable = file.createVariable(name, code, ("frame", *axes))
                variable[:], variable.units = values, units
                if name in (scales or {}):
                    variable.scale_factor = scales[name]
    return path


def write_any(path, positions):
    """Any format that MDAnalysis writes, and LAMMPS and Amber text; positions in Å."""
    n_atoms = positions.shape[1]
    if path.suffix == ".lammpsdump":
        head = "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n{}\nITEM: BOX BOUNDS pp pp pp\n"
        head += "0 40\n" * 3 + "ITEM: ATOMS id type x y z\n"
        path.write_text(
            "".join(
                head.format(10 * frame, n_atoms)
                + "".join(f"{i + 1} 1 {x:.4f} {y:.4f} {z:.4f}\n" for i, (x, y, z) in enumerate(xyz))
                for frame, xyz in enumerate(positions)
            )
        )
    elif path.suffix == ".mdcrd":
        rows = [xyz.ravel()[i : i + 10] for xyz in positions for i in range(0, 3 * n_atoms, 10)]
        path.write_text("title\n" + "".join("".join(f"{v:8.3f}" for v in r) + "\n" for r in rows))
    else:
        universe = mda.Universe.empty(n_atoms, trajectory=True)
        with mda.Writer(str(path), n_atoms, multiframe=True) as writer:
            for frame, xyz in enumerate(positions):
                universe.atoms.positions = xyz
                universe.dimensions = [40 + frame, 41, 42, 90, 90, 90]
                universe.trajectory.ts.time = 2.0 * frame
                writer.write(universe.atoms)
    return path


def damage(rng, content, first):
    """Spoil some bytes from `first` on, in one of the ways that disks and copies do."""
    spoilt = bytearray(content)
    where, size = rng.integers(first, len(content)), rng.integers(1, 60)
    match rng.integers(5):
        case 0:
            spoilt[where] ^= 1 << rng.integers(8)
        case 1:
            spoilt[where : where + size] = rng.bytes(size)
        case 2:
            spoilt[where : where + size] = bytes([rng.choice([0, 255])]) * size
        case 3:
            del spoilt[where : where + size]
        case 4:
            spoilt[where:where] = rng.bytes(size)
    return spoilt
