"""The file that was opened is the file that is read, whatever has become of its name."""

import os
import shutil
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat.running import pickling
from mda_quat.trajectory.readers.open_files import path_of_open_file
from tests.caveats import issues
from tests.trajectory.reading import load, molecules, oracle, read, write_any

FORMATS = ["xtc", "trr", "dcd", "ncdf", "pdb", "xyz"]
N_ATOMS = 12


@pytest.fixture
def replicas(tmp_path, monkeypatch, rng):
    """Write md.* in two folders. Open the first by its bare name, and say what it holds."""

    def make(suffix, n_frames=6):
        for folder in ("two", "one"):
            (tmp_path / folder).mkdir()
            monkeypatch.chdir(tmp_path / folder)
            shape = 10 * molecules(rng, 1, N_ATOMS, span=0.5)
            turns = Rotation.random(n_frames, rng=rng).as_matrix()
            write_any(Path(f"md.{suffix}"), shape @ turns)
        universe = mda.Universe.empty(N_ATOMS).load_new(f"md.{suffix}")
        private = shutil.copy(f"md.{suffix}", tmp_path / f"copy.{suffix}")
        return universe, angles(mda.Universe.empty(N_ATOMS).load_new(private))

    return make


def angles(universe, fast_read=True, **options):
    return mq.OrientationFit(universe.atoms, fast_read=fast_read).run(**options).results.angles


def change_folder(suffix):
    os.chdir("../two")


def replace_file(suffix):
    os.replace(f"../two/md.{suffix}", f"md.{suffix}")


def back_up(suffix):
    """What GROMACS does to the output of an earlier run."""
    os.rename(f"md.{suffix}", f"#md.{suffix}.1#")
    shutil.copy(f"../two/md.{suffix}", ".")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("event", [change_folder, replace_file, back_up])
def test_the_name_leads_to_another_replica(replicas, suffix, event):
    universe, expected = replicas(suffix)
    other = load(f"../two/md.{suffix}", N_ATOMS)  # which is open too
    event(suffix)
    for fast in (True, False):
        assert_array_equal(angles(universe, fast), expected)
    other.close()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("suffix", FORMATS)
def test_workers_start_in_another_folder(replicas, suffix):
    universe, expected = replicas(suffix)
    change_folder(suffix)
    assert_array_equal(angles(universe, n_workers=2), expected)


@pytest.mark.slow
def test_dask_workers_start_in_another_folder(replicas):
    universe, expected = replicas("xtc")
    change_folder("xtc")
    assert_array_equal(angles(universe, backend="dask", n_workers=2), expected)


def test_a_chain_of_relative_names(replicas):
    universe, _ = replicas("dcd")
    universe.load_new(["md.dcd", "md.dcd"])
    expected = angles(universe)
    change_folder("dcd")
    assert_array_equal(angles(universe), expected)
    assert_array_equal(angles(universe, n_workers=2), expected)


@pytest.mark.parametrize("suffix", ["xtc", "dcd", "pdb"])
def test_workers_cannot_have_a_replaced_file(replicas, suffix):
    universe, _ = replicas(suffix)
    replace_file(suffix)
    with pytest.raises(OSError, match=r"no longer the file that was opened.*Load the Universe"):
        angles(universe, n_workers=2)


def test_a_worker_checks_what_it_finds(replicas):
    trajectory = replicas("dcd")[0].trajectory
    packed = pickling.pack(trajectory, trajectory)
    with open("md.dcd", "ab") as file:  # a run that goes on is still the same run
        file.write(bytes(10))
    assert len(pickling.unpack(packed)) == 6
    replace_file("dcd")
    with pytest.raises(OSError, match="A worker finds no file, or another one"):
        pickling.unpack(packed)


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd"])
def test_mdanalysis_has_itself_moved_on_to_the_other_file(replicas, suffix):
    universe, _ = replicas(suffix)
    angles(universe)
    replace_file(suffix)
    for _ in universe.trajectory:  # which opens the name again
        pass
    with pytest.raises(OSError, match="no longer the file that was opened"):
        angles(universe)


@pytest.mark.parametrize("suffix", ["dcd", "trr"])
def test_a_file_that_was_overwritten_in_place(replicas, suffix):
    universe, expected = replicas(suffix)
    Path(f"md.{suffix}").write_bytes(Path(f"../two/md.{suffix}").read_bytes())
    with issues("reading.overwritten"):
        assert not np.allclose(angles(universe), expected)


def test_a_frame_that_the_user_has_moved_is_no_sign_of_that(replicas):
    universe, expected = replicas("dcd")
    universe.atoms.translate([3, 4, 5]).rotateby(40, [1, 2, 3])
    assert_allclose(angles(universe), expected, atol=1e-3)


@pytest.mark.parametrize("suffix", ["xtc", "trr", "dcd"])
@pytest.mark.parametrize("n_frames", [1, 2])
def test_tiny_files_of_one_name_are_told_apart(tmp_path, monkeypatch, rng, suffix, n_frames):
    readers, contents = [], []
    for number in range(4):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        path = write_any(Path(f"md.{suffix}"), molecules(rng, n_frames, 3))
        contents.append(oracle(load(path))[0])
        readers.append(load(path))
    for number, reader in enumerate(readers):
        assert Path(path_of_open_file(reader)).parent.name == str(number)
        assert_array_equal(read(reader).positions, contents[number])
        if n_frames > 1:  # and the reader goes on from where it was
            assert_array_equal(reader.next().positions, contents[number][1])
