"""Files that are cut off, damaged, or changed while they are read."""

import tracemalloc
from contextlib import suppress

import MDAnalysis as mda
import numpy as np
import pytest

import mda_quat as mq
from mda_quat.trajectory.readers import dcd, trr
from mda_quat.trajectory.readers.cut_off import count_whole_frames
from mda_quat.trajectory.readers.open_reader import open_reader
from mda_quat.trajectory.readers.xtc import decoder
from mda_quat.trajectory.readers.xtc import reader as xtc
from tests.caveats import issues
from tests.trajectory.reading import (
    assert_same_bits,
    damage,
    load,
    molecules,
    oracle,
    read,
    write_any,
    write_dcd,
    write_xtc,
)

CUTTABLE = [
    ("xtc", 5),
    *((s, 14) for s in ["xtc", "trr", "dcd", "xyz", "pdb", "lammpsdump", "mdcrd"]),
]


def four_frames(tmp_path, rng, suffix, n_atoms):
    """The bytes of a file of four frames, where its last frame starts, and its contents."""
    positions = 10 * molecules(rng, 4, n_atoms)
    path = write_any(tmp_path / f"whole.{suffix}", positions)
    content = path.read_bytes()
    start = write_any(tmp_path / f"three.{suffix}", positions[:3]).stat().st_size
    if suffix == "pdb":
        start = content.index(b"ENDMDL\n", start - 20) + 7
    if suffix == "xyz":
        start -= 1  # the writer ends with a blank line
    return content, start, oracle(load(path, n_atoms))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("suffix", "n_atoms"), CUTTABLE)
def test_a_cut_anywhere_in_the_last_frame(tmp_path, rng, suffix, n_atoms):
    content, start, expected = four_frames(tmp_path, rng, suffix, n_atoms)
    # The last byte that a coordinate needs; text may lose what follows it.
    end = len(content) if suffix in ("xtc", "trr", "dcd") else len(content.rstrip())
    if suffix == "pdb":
        end = content.rindex(b"ATOM  ") + 54
    cuts = {*range(start + 1, end, (end - start) // 25), *range(end - 12, end), start + 4}
    for size in [start, *sorted(cuts), end, len(content)]:
        path = tmp_path / f"{size}.{suffix}"
        path.write_bytes(content[:size])
        trajectory = load(path, n_atoms)
        whole = 4 if size >= end else 3
        begun = bool(content[start:size].strip(b" "))
        assert count_whole_frames(trajectory) == (whole, begun and size < end), size - start
        block = read(trajectory, frames=np.arange(whole))
        np.testing.assert_array_equal(block.positions, expected[0][:whole])
        np.testing.assert_array_equal(block.boxes, expected[1][:whole])


def test_netcdf_whose_last_record_is_being_written(tmp_path, rng):
    """Writers raise the count in the header only once a record is complete."""
    path = write_any(tmp_path / "a.ncdf", molecules(rng, 4, 14))
    assert count_whole_frames(load(path)) == (4, False)
    content = path.read_bytes()
    (tmp_path / "b.ncdf").write_bytes(content[:4] + (3).to_bytes(4, "big") + content[8:-30])
    assert count_whole_frames(load(tmp_path / "b.ncdf")) == (3, True)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "xyz", "lammpsdump"])
@pytest.mark.parametrize("chained", [False, True])
def test_a_fit_takes_the_whole_frames_and_warns(tmp_path, rng, suffix, chained):
    content, start, _ = four_frames(tmp_path, rng, suffix, 14)
    (tmp_path / f"cut.{suffix}").write_bytes(content[: start + (len(content) - start) * 3 // 4])

    def fit(name):
        files = [str(tmp_path / f"{stem}.{suffix}") for stem in ["whole"] * chained + [name]]
        return mq.OrientationFit(mda.Universe.empty(14).load_new(files).atoms, unwrap=False).run()

    with issues("reading.cut_off", "fit.not_rigid") as caveats:
        cut, three = fit("cut"), fit("three")
    assert [caveat.code for caveat in caveats].count("reading.cut_off") == 1
    assert len(cut.frames) == 3 + 4 * chained
    np.testing.assert_array_equal(cut.results.quaternions, three.results.quaternions)


@pytest.mark.parametrize("fast", [True, False])
def test_a_cut_frame_inside_a_chain_has_no_coordinates(tmp_path, rng, fast):
    content, _, expected = four_frames(tmp_path, rng, "xtc", 14)
    (tmp_path / "cut.xtc").write_bytes(content[:-20])
    trajectory = load([tmp_path / "cut.xtc", tmp_path / "whole.xtc"], 14)
    assert count_whole_frames(trajectory) == (8, False)
    block = read(trajectory, fast=fast)
    positions = np.concatenate([expected[0]] * 2)
    positions[3] = np.nan
    np.testing.assert_array_equal(block.positions, positions)
    assert block.times.tolist() == [0, 2, 4, 6] * 2


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd", "xyz"])
def test_frames_written_after_opening_are_no_cut(tmp_path, rng, suffix):
    content, start, expected = four_frames(tmp_path, rng, suffix, 14)
    path = tmp_path / f"running.{suffix}"
    path.write_bytes(content[:start])
    trajectory = load(path, 14)
    assert len(trajectory) == 3
    path.write_bytes(content)
    assert count_whole_frames(trajectory) == (3, False)
    np.testing.assert_array_equal(read(trajectory).positions, expected[0][:3])


@pytest.mark.parametrize(("suffix", "n_atoms"), [("xtc", 5), ("xtc", 14), ("dcd", 14)])
def test_a_file_that_shrinks_while_it_is_read(tmp_path, rng, suffix, n_atoms):
    content, start, _ = four_frames(tmp_path, rng, suffix, n_atoms)
    path = tmp_path / f"whole.{suffix}"
    trajectory = load(path)
    with open_reader(trajectory, np.arange(n_atoms)) as reader:
        for size, frame in (len(content) - 9, 3), (start - 9, 2), (0, 0):
            path.write_bytes(content[:size])
            with pytest.raises(OSError, match=f"Frame {frame} of .* the file ends before"):
                reader.read(np.arange(4))
            assert count_whole_frames(trajectory) == (frame, True)


def test_the_ordinary_path_names_a_garbled_frame(tmp_path, rng):
    path = write_any(tmp_path / "a.xyz", molecules(rng, 4, 3))
    lines = path.read_text().splitlines()
    lines[13] = "X what a pity"
    path.write_text("\n".join(lines) + "\n")
    trajectory = load(path, 3)
    with pytest.raises(OSError, match=r"Frame 2 of .*a\.xyz cannot be read"):
        read(trajectory)
    assert trajectory.ts.frame == 0


@pytest.mark.parametrize(
    ("word", "value"),
    [(0, 1996), (1, 41), (13, 2**31 - 1), (14, 0), (15, 2**31 - 1), (20, -(2**31)), (21, 0),
     (21, 73), (21, -5), (22, -1), (22, 8), (22, 2**31 - 1)],
)  # fmt: skip
def test_a_wrong_word_in_an_xtc_header(tmp_path, rng, word, value):
    path = write_xtc(tmp_path / "a.xtc", molecules(rng, 4, 40, bond=0.02))
    trajectory = load(path)
    words = np.fromfile(path, ">i4")
    words[trajectory._xdr.offsets[2] // 4 + word] = value
    words.tofile(path)
    with pytest.raises(OSError, match="Frame 2 of"):
        read(trajectory)


def test_a_dcd_that_lost_bytes_in_the_middle(tmp_path, rng):
    content, start, _ = four_frames(tmp_path, rng, "dcd", 14)
    (tmp_path / "a.dcd").write_bytes(content[: start - 100] + content[start - 92 :])
    with pytest.raises(OSError, match=r"Frame 2 of .* wrong length"):
        read(load(tmp_path / "a.dcd"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["xtc", "plain xtc", "wide xtc", "dcd"])
def test_fuzzed_files_give_an_error_or_a_block(tmp_path, rng, kind):
    """Neither format has a checksum, so a changed number may pass; but frame 0 is untouched."""
    n_atoms = 6 if kind == "plain xtc" else 60
    positions = molecules(rng, 3, n_atoms, 1e4 if kind == "wide xtc" else 3)
    if kind == "dcd":
        path = write_dcd(tmp_path / "a.dcd", positions, [[30, 90, 30, 90, 90, 30]] * 3)
    else:
        path = write_xtc(tmp_path / "a.xtc", positions)
    content, trajectory = path.read_bytes(), load(path)
    expected, n_errors = oracle(trajectory), 0
    with open_reader(trajectory, np.arange(n_atoms)) as reader:
        for _ in range(600):
            path.write_bytes(damage(rng, content, len(content) // 2))
            assert count_whole_frames(trajectory)[0] >= 1
            try:
                block = reader.read(np.arange(3))
            except OSError as error:
                n_errors += "cannot be read" in str(error)
            else:
                assert_same_bits([part[:1] for part in block], [part[:1] for part in expected])
    assert n_errors > 150


@pytest.mark.slow_after_first
@pytest.mark.parametrize("suffix", ["dcd", "xtc", "trr"])
def test_fuzzed_headers_give_an_error_or_cells(tmp_path, rng, suffix):
    content = four_frames(tmp_path, rng, suffix, 14)[0][:500]
    first_cells = {"dcd": dcd, "xtc": xtc, "trr": trr}[suffix].first_cells
    path, n_read = tmp_path / f"spoilt.{suffix}", 0
    for _ in range(400):
        path.write_bytes(damage(rng, content, 0)[: rng.choice([500, rng.integers(500)])])
        with suppress(OSError):
            if cells := first_cells(str(path)):
                assert cells.rotated_cell_vectors.shape == (len(cells.boxes), 3, 3)
                n_read += len(cells.boxes) > 0
        unit = dcd.DcdHeader.read(str(path)).time_unit
        assert unit in (None, 0.001, dcd.AKMA_TIME_IN_PS)
    assert n_read > 50


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, -30.0, 0.0])
def test_a_wrong_number_in_a_turned_cell_spoils_no_other_frame(tmp_path, quiet, rng, fast, value):
    positions = np.repeat(molecules(rng, 1, 12, span=0.3), 4, axis=0)
    cells = np.repeat([[40.0, -8, 40, 0, 0, 45]], 4, axis=0)
    cells[2, [0, 1]] = value
    path = write_dcd(tmp_path / "a.dcd", 10 * positions, cells)
    atoms = mda.Universe.empty(12).load_new(str(path)).atoms
    angles = mq.OrientationFit(atoms, fast_read=fast).run().results.angles
    np.testing.assert_allclose(angles[[0, 1, 3]], 0, atol=1e-3)


@pytest.mark.slow
def test_the_decoder_stays_inside_its_arrays_on_noise(tmp_path, rng):
    """Random streams behind headers of any kind, with guards around all that is written."""
    extremes = [-(2**31), -1, 0, 1, 2**24 - 2, 2**24, 2**31 - 1]
    path, statuses, guard = tmp_path / "noise", set(), 64
    for _ in range(1500):
        n_atoms, n_bytes = rng.integers(10, 50), 4 * rng.integers(1, 200)
        limits = rng.choice(extremes, (2, 3)) if rng.random() < 0.5 else rng.integers(0, 99, (2, 3))
        header = np.zeros(23, dtype=">i4")
        header[[0, 1, 13, 21, 22]] = 1995, n_atoms, n_atoms, rng.integers(0, 80), n_bytes
        header[15:21] = np.sort(limits, axis=0).ravel()
        header.view(">f4")[14] = 1000
        path.write_bytes(
            header.tobytes() + (rng.bytes(n_bytes) if n_atoms % 5 else b"\xff" * n_bytes)
        )
        indices, length = np.unique(rng.integers(n_atoms, size=3)), 92 + n_bytes
        buffer = np.full(length + decoder.SPARE_BYTES + guard, 7, dtype=np.uint8)
        integers = np.full((indices[-1] + 1 + decoder.SPARE_ATOMS + 2 * guard, 3), 7, np.int32)
        headers = np.empty((1, 23), dtype=np.int32)
        with path.open("rb") as file:
            _, status = decoder.read_frames(
                file.fileno(), np.array([0]), np.array([length]), rng.random(), int(n_atoms),
                indices, np.float32(10), buffer.ctypes.data, int(length), integers[guard:-guard],
                headers, headers.view(np.float32), np.empty((1, len(indices), 3), np.float32),
            )  # fmt: skip
        statuses.add(status)
        assert (buffer[length:] == 7).all()
        assert (integers[:guard] == 7).all()
        assert (integers[-guard:] == 7).all()
    assert {decoder.OK, decoder.BAD_STREAM} <= statuses


@pytest.mark.parametrize("write", [write_xtc, write_dcd])
def test_memory_does_not_follow_the_length_of_the_file(tmp_path, rng, write):
    positions = np.tile(rng.uniform(0, 90, (1, 3000, 3)).astype(np.float32), (200, 1, 1))
    path = write(tmp_path / f"a.{write.__name__[-3:]}", positions)
    trajectory = load(path)
    read(trajectory, [5, 2999])
    tracemalloc.start()
    read(trajectory, [5, 2999])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400_000 < path.stat().st_size / 8
