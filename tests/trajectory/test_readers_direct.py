"""The direct readers give the bits that MDAnalysis gives."""

import pickle
import struct
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.mdamath import triclinic_box
from MDAnalysisTests import datafiles

import mda_quat as mq
from mda_quat.trajectory.readers.cells_and_times import boxes_from_vectors
from mda_quat.trajectory.readers.open_reader import open_reader
from tests.trajectory.reading import (
    assert_reads_like_mdanalysis,
    assert_same_bits,
    load,
    molecules,
    oracle,
    read,
    write_any,
    write_dcd,
    write_xtc,
)

DATA = Path(datafiles.XTC).parent
SHIPPED = sorted(p for p in DATA.rglob("*") if p.suffix in (".xtc", ".dcd") and p.stat().st_size)
CELL = [30.0, 80.0, 31.0, 85.0, 95.0, 32.0]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_every_xtc_and_dcd_of_mdanalysistests(path):
    trajectory = load(path)
    assert_reads_like_mdanalysis(trajectory, direct=len(trajectory) > 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("n_atoms", [1, 2, 9, 10, 11, 500])
@pytest.mark.parametrize("precision", [10.0, 1000.0, 1234.5, 1e6])
def test_xtc_sizes_and_precisions(tmp_path, rng, n_atoms, precision):
    path = write_xtc(tmp_path / "a.xtc", molecules(rng, 4, n_atoms), precision)
    assert_reads_like_mdanalysis(load(path), direct=True)


@pytest.mark.parametrize(
    "span", [0.0, 300, 3e3, 1.6e4, 1.7e4, 1e6, (1e5, 1, 1), (1, 1, 1.6e4), (1.6e4, 1.6e4, 0)]
)
def test_xtc_with_huge_ranges(tmp_path, rng, span):
    """Full atoms of up to 72 bits, and beyond a range of 2**24 three plain numbers."""
    path = write_xtc(tmp_path / "a.xtc", molecules(rng, 3, 200, np.array(span)))
    assert_reads_like_mdanalysis(load(path), direct=True)


def test_xtc_with_bonds_of_any_length(tmp_path, rng):
    bonds = np.geomspace(1e-3, 2e3, 40)
    positions = np.concatenate([molecules(rng, 1, 150, 30 * bond, bond) for bond in bonds])
    assert_reads_like_mdanalysis(load(write_xtc(tmp_path / "a.xtc", positions)), direct=True)


def test_xtc_with_every_width_of_a_small_step(tmp_path, rng):
    """The writer does not reach the widest, so these frames are put together bit by bit."""
    with (tmp_path / "a.xtc").open("wb") as file:
        for width in range(9, 73):
            bits = ""
            for _ in range(2):  # a full atom at the origin, and four random steps
                bits += f"{2**29:031b}" * 3 + f"1{3 * 4 + 1:05b}"
                bits += "".join(rng.choice(["0", "1"], 4 * width))
            stream = int(bits.ljust(-len(bits) // 32 * -32, "0"), 2).to_bytes(-len(bits) // 32 * -4)
            limits = [-(2**29)] * 3 + [2**29] * 3
            file.write(struct.pack(">3i40xif6i", 1995, 10, 0, 10, 1000, *limits))
            file.write(struct.pack(">2i", width, (len(bits) + 7) // 8) + stream)
    assert_reads_like_mdanalysis(load(tmp_path / "a.xtc"), direct=True)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("where", [np.s_[2], np.s_[2, 5], np.s_[2, 5, 1]], ids=str)
def test_an_xtc_frame_written_from_nan_has_no_coordinates(tmp_path, rng, where, fast):
    """The one departure from MDAnalysis, which returns -2e7 Å there or corrupts its memory."""
    positions = molecules(rng, 4, 30)
    expected = oracle(load(write_xtc(tmp_path / "sound.xtc", positions)))
    positions[where] = expected[0][2] = np.nan
    trajectory = load(write_xtc(tmp_path / "a.xtc", positions))
    if -(2**31) not in np.fromfile(tmp_path / "a.xtc", ">i4"):
        pytest.skip("this processor turns NaN into the integer 0")
    assert_same_bits(read(trajectory, fast=fast), expected)


def test_xtc_whose_first_atoms_take_most_of_the_bytes(tmp_path, rng):
    """The first guess of how much of a frame to read is then too short."""
    positions = np.zeros((5, 6000, 3), dtype=np.float32)
    positions[:, :600] = rng.uniform(0, 1000, (5, 600, 3))
    trajectory = load(write_xtc(tmp_path / "a.xtc", positions))
    expected = oracle(trajectory)[0][:, 590:600]
    np.testing.assert_array_equal(read(trajectory, np.arange(590, 600)).positions, expected)


def test_many_short_frames_cross_the_buffers(tmp_path, rng):
    positions = molecules(rng, 900, 40)
    for path in write_xtc(tmp_path / "a.xtc", positions), write_dcd(tmp_path / "a.dcd", positions):
        trajectory = load(path)
        expected = oracle(trajectory)
        for frames in np.arange(900), np.arange(0, 900, 3), np.arange(900)[::-1], np.arange(0):
            assert_same_bits(read(trajectory, frames=frames), [a[frames] for a in expected])


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), n_atoms=st.integers(1, 120), digits=st.floats(0, 5))
def test_any_xtc(tmp_path_factory, seed, n_atoms, digits):
    rng = np.random.default_rng(seed)
    positions = molecules(rng, 2, n_atoms, 10 ** rng.uniform(-1, 3), 10 ** rng.uniform(-3, 0))
    path = write_xtc(tmp_path_factory.mktemp("xtc") / "a.xtc", positions, 10**digits)
    assert_reads_like_mdanalysis(load(path), direct=True)


def test_boxes_from_vectors(rng):
    vectors = rng.normal(size=(600, 3, 3)).astype(np.float32)
    vectors[:300] = np.tril(vectors[:300])
    vectors[0], vectors[1, 2], vectors[2, 1] = 0, 0, vectors[2, 0]
    vectors[3, 0, 0], vectors[4] = np.nan, np.eye(3)
    expected = np.array([triclinic_box(*edges) for edges in vectors])
    assert boxes_from_vectors(vectors).tobytes() == expected.tobytes()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("n_atoms", [1, 7, 9000])
def test_dcd_with_every_kind_of_cell(tmp_path, rng, order, n_atoms):
    cells = [
        CELL,
        [30, 0.1, 31, -0.2, 0.3, 32],  # cosines
        [30, -2.5, 31, 1.5, 4.0, 32],  # a symmetric matrix
        [0, 0, 0, 0, 0, 0],
        [0, 90, 0, 90, 90, 0],
        [30, 90, 31, 90, 90, 0],
        [-1, 200, 0, 0, 0, 0],  # no box at all
    ]
    positions = rng.normal(size=(len(cells), n_atoms, 3))
    positions[2, 0] = np.nan
    trajectory = load(write_dcd(tmp_path / "a.dcd", positions, cells, order))
    assert_reads_like_mdanalysis(trajectory, direct=True)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("options", "direct"),
    [({}, True), ({"xplor": True}, True), ({"free": [1, 4, 5]}, False)],
    ids=["no cell", "X-PLOR", "fixed atoms"],
)
def test_other_kinds_of_dcd(tmp_path, rng, order, options, direct):
    path = write_dcd(tmp_path / "a.dcd", rng.normal(size=(4, 8, 3)), order=order, **options)
    assert_reads_like_mdanalysis(load(path), direct=direct)


def test_a_subclass_takes_the_ordinary_path():
    trajectory = load(datafiles.LAMMPSdcd2, format="LAMMPS", lengthunit="nm")
    assert_reads_like_mdanalysis(trajectory, direct=False)


@pytest.mark.parametrize("suffix", [".xtc", ".dcd"])
@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0.7},
        {"dt": 3},
        {"time_offset": 1e3 / 3},
        {"dt": 0.1, "time_offset": np.float32(0.3)},
        {"dt": np.float32(0.1)},
        {"convert_units": False},
    ],
    ids=str,
)
def test_options_of_the_reader(tmp_path, rng, suffix, options):
    path = write_any(tmp_path / f"a{suffix}", 10 * molecules(rng, 6, 30))
    narrow = suffix == ".xtc" and isinstance(options.get("dt"), np.float32)
    assert_reads_like_mdanalysis(load(path, **options), direct=not narrow)


@pytest.mark.parametrize("fast", [True, False])
def test_xtc_with_sub(tmp_path, rng, fast):
    path = write_xtc(tmp_path / "a.xtc", molecules(rng, 3, 50))
    positions, boxes, times = oracle(load(path))
    sub = np.array([40, 3, 3, 17])
    expected = np.ascontiguousarray(positions[:, sub]), boxes, times
    assert_same_bits(read(load(path, sub=sub), fast=fast), expected)


@pytest.mark.slow
@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("file", ["XTC_sub_sol", "TRR_sub_sol"])
def test_a_fit_with_sub_is_that_of_the_whole_file(file, fast):
    path = getattr(datafiles, file)
    full = mda.Universe(datafiles.PDB_sub_sol, path)
    sub = full.select_atoms("not resname SOL").indices
    dry = mda.Universe(datafiles.PDB_sub_dry, path, sub=sub)
    fit, expected = (
        mq.OrientationFit(u.select_atoms("name CA"), fast_read=fast).run() for u in (dry, full)
    )
    np.testing.assert_array_equal(fit.results.quaternions, expected.results.quaternions)
    np.testing.assert_array_equal(fit.times, expected.times)
    np.testing.assert_array_equal(dry.atoms.positions, full.atoms.positions[sub])
    with pytest.raises(ValueError, match="opened with sub="):
        fit.run(n_workers=2)


@pytest.mark.parametrize("order", ["".join(order) for order in permutations("fac")])
@pytest.mark.parametrize("dt", [1, 0.1, np.float32(0.1)], ids=repr)
def test_memory_in_every_order(rng, order, dt):
    positions = rng.normal(size=(6, 40, 3)).astype(np.float32)
    boxes = rng.uniform(60, 90, (6, 6)).astype(np.float32)
    boxes[2, :3] = 0
    stored = positions.transpose(["fac".index(axis) for axis in order]).copy()
    trajectory = MemoryReader(stored, order=order, dimensions=boxes, dt=dt)
    expected = oracle(MemoryReader(positions, dimensions=boxes, dt=dt))
    assert_reads_like_mdanalysis(trajectory, direct=True, expected=expected)
    for indices in np.arange(40), np.array([1, 5]):
        block = read(trajectory, indices)
        assert not np.shares_memory(block.positions, stored)
        assert not np.shares_memory(block.boxes, boxes)
    assert stored.flags.writeable


def test_memory_that_is_read_only(rng):
    positions = rng.normal(size=(4, 20, 3)).astype(np.float32)
    positions.flags.writeable = False
    assert_reads_like_mdanalysis(MemoryReader(positions), direct=True)


@pytest.mark.parametrize(
    ("suffixes", "direct"),
    [
        (["xtc", "dcd", "xtc"], True),
        (["dcd", "trr", "xtc"], True),
        (["xyz", "xtc", "xyz", "pdb"], False),
    ],
)
@pytest.mark.parametrize("options", [{}, {"dt": 0.3, "time_offset": 5}], ids=str)
def test_chains(tmp_path, rng, suffixes, direct, options):
    files = [
        write_any(tmp_path / f"{number}.{suffix}", 10 * molecules(rng, 3 + number, 20))
        for number, suffix in enumerate(suffixes)
    ]
    assert_reads_like_mdanalysis(load(files, 20, **options), direct=direct)


def test_a_continuous_chain_drops_what_overlaps(tmp_path, rng):
    files = [
        write_xtc(tmp_path / f"{first}.xtc", molecules(rng, 6, 20), times=first + np.arange(6.0))
        for first in (8, 0, 4)
    ]
    trajectory = load(files, 20, continuous=True)
    assert_reads_like_mdanalysis(trajectory, direct=True)
    np.testing.assert_array_equal(read(trajectory).times, np.arange(14))


def test_a_chain_of_arrays_and_structures(rng):
    arrays = [rng.normal(size=(n, 3341, 3)).astype(np.float32) for n in (2, 3)]
    universe = mda.Universe(datafiles.PSF, [arrays[0], datafiles.CRD, arrays[1], datafiles.CRD])
    assert_reads_like_mdanalysis(universe.trajectory, direct=False)


@pytest.mark.parametrize("files", [datafiles.XTC, datafiles.DCD, [datafiles.DCD] * 2], ids=len)
def test_threads_share_a_reader_of_an_unpickled_trajectory(files):
    original = mda.coordinates.core.reader(files)
    original[3]
    trajectory = pickle.loads(pickle.dumps(original))
    indices, frames = np.arange(5, 3000, 7), np.arange(10)
    expected = read(original, indices, frames, fast=False)
    with open_reader(trajectory, indices) as reader, ThreadPoolExecutor(4) as pool:
        assert reader.thread_safe
        for block in pool.map(reader.read, [frames] * 20):
            assert_same_bits(block, expected)
    assert trajectory.ts.frame == 3


def test_a_deleted_file_is_still_read(tmp_path, rng):
    path = write_xtc(tmp_path / "a.xtc", molecules(rng, 3, 20))
    trajectory = load(path)
    expected = oracle(trajectory)
    path.unlink()
    for fast in (True, False):
        assert_same_bits(read(trajectory, fast=fast), expected)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("fast", [True, False])
def test_indices_and_frames_are_checked(adk, fast):
    for indices in [], [3, 1], [1, 1], [-1, 2], [3341]:
        with pytest.raises(ValueError, match="must ascend"):
            read(adk.trajectory, indices, fast=fast)
    for frames in [-1], [0, 98]:
        with pytest.raises(IndexError, match="from 0 to 97"):
            read(adk.trajectory, frames=frames, fast=fast)
