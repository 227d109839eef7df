"""Every format through MDAnalysis' own readers, and the user's trajectory left as it was."""

import bz2
import io
import warnings
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis import transformations
from MDAnalysis.lib.util import NamedStream
from MDAnalysisTests import datafiles as data

import mda_quat as mq
from mda_quat.trajectory.readers.cut_off import count_whole_frames
from mda_quat.trajectory.readers.open_reader import open_reader
from tests.caveats import issues
from tests.helpers import assert_same_rotation, naive_fit
from tests.trajectory.reading import (
    assert_reads_like_mdanalysis,
    assert_same_bits,
    load,
    molecules,
    oracle,
    read,
    write_any,
    write_dcd,
)

# name: topology, trajectory, options, and the package that MDAnalysis needs for it
FORMATS = {
    "TRR": (data.COORDINATES_TOPOLOGY, data.COORDINATES_TRR, {}, None),
    "TNG": (data.COORDINATES_TOPOLOGY, data.COORDINATES_TNG, {}, "pytng"),
    "H5MD": (data.COORDINATES_TOPOLOGY, data.COORDINATES_H5MD, {}, "h5py"),
    "GSD": (data.GSD, None, {}, "gsd"),
    "XYZ": (data.COORDINATES_XYZ, None, {}, None),
    "XYZ.bz2": (data.COORDINATES_XYZ_BZ2, None, {}, None),
    "NCDF": (data.PFncdf_Top, data.PFncdf_Trj, {}, None),
    "TRJ": (data.PRM, data.TRJ, {}, None),
    "TRJ.bz2": (data.PRMpbc, data.TRJpbc_bz2, {}, None),
    "TRZ": (data.TRZ_psf, data.TRZ, {}, None),
    "TRC": (data.TRC_PDB_VAC, data.TRC_TRAJ1_VAC, {}, None),
    "PDB": (data.PDB_multiframe, None, {}, None),
    "MOL2": (data.mol2_molecules, None, {}, None),
    "ARC": (data.ARC_PBC, None, {}, None),
    "GMS": (data.GMS_SYMOPT, None, {}, None),
    "HISTORY": (data.DLP_HISTORY, None, {"format": "HISTORY"}, None),
    "LAMMPSDUMP": (data.LAMMPSDUMP, None, {"format": "LAMMPSDUMP"}, None),
    "CONFIG": (data.DLP_CONFIG, None, {"format": "CONFIG"}, None),
    "GRO": (data.COORDINATES_GRO, None, {}, None),
    "CRD": (data.CRD, None, {}, None),
    "PQR": (data.PQR, None, {}, None),
    "PDBQT": (data.PDBQT_input, None, {}, None),
    "DMS": (data.DMS, None, {}, None),
    "INPCRD": (data.XYZ_five, data.INPCRD, {}, None),
    "NAMDBIN": (data.PDB_small, data.NAMDBIN, {}, None),
    "FHIAIMS": (data.FHIAIMS, None, {}, None),
    "DATA": (data.LAMMPSdata2, None, {}, None),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.usefixtures("quiet")
def test_every_format(name):
    topology, file, options, package = FORMATS[name]
    if package:
        pytest.importorskip(package)
    universe = mda.Universe(topology, *filter(None, [file]), to_guess=(), **options)
    trajectory = universe.trajectory
    expected = oracle(trajectory)
    assert count_whole_frames(trajectory) == (len(expected[0]), False)
    assert_reads_like_mdanalysis(trajectory, direct=name in ("TRR", "NCDF"), expected=expected)

    positions = expected[0][:3, :12]
    fit = mq.OrientationFit(universe.atoms[:12], unwrap=False).run(stop=3)
    for frame, xyz in enumerate(positions):
        values, vectors = naive_fit(xyz, positions[0])
        assert fit.results.rmsd[frame] ** 2 == pytest.approx(values[0], abs=1e-6)
        if not fit.results.ambiguous[frame]:
            assert_same_rotation(fit.results.quaternions[frame], vectors[:, 0], atol=1e-6)


def test_frames_without_coordinates_are_nan(tmp_path, rng):
    universe = mda.Universe.empty(12, trajectory=True, velocities=True)
    with mda.Writer(str(tmp_path / "a.trr"), 12) as writer:
        for frame in range(5):
            universe.trajectory.ts.positions = rng.normal(size=(12, 3))
            universe.trajectory.ts.has_positions = frame % 2 == 0
            writer.write(universe)
            universe.trajectory.ts.has_positions = True
    universe.load_new(str(tmp_path / "a.trr"))
    assert_reads_like_mdanalysis(universe.trajectory)
    universe.trajectory[1]
    block = read(universe.trajectory)
    assert np.isnan(block.positions).all(axis=(1, 2)).tolist() == [0, 1, 0, 1, 0]
    assert not universe.trajectory.ts.has_positions
    with issues("fit.missing"):
        fit = mq.OrientationFit(universe.atoms).run()
    assert fit.results.missing.tolist() == [0, 1, 0, 1, 0]
    assert np.isnan(fit.results.quaternions[1::2]).all()


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("suffixes", ["xtc", "dcd", "trr", "xyz", "pdb", "ncdf", "xtc xyz dcd"])
def test_the_trajectory_keeps_its_place_and_its_edits(tmp_path, rng, suffixes, fast):
    files = [write_any(tmp_path / f"a.{s}", molecules(rng, 5, 12)) for s in suffixes.split()]
    trajectory = load(files, 12)
    expected = oracle(trajectory)
    here = len(trajectory) // 2
    trajectory[here].positions += 1
    trajectory.ts.dimensions = [7, 8, 9, 90, 90, 90]
    np.testing.assert_array_equal(read(trajectory, fast=fast).positions, expected[0])
    with pytest.raises(ZeroDivisionError), open_reader(trajectory, [1], fast) as reader:
        len(reader.read([0, 1]).times) / 0
    assert trajectory.ts.frame == here
    assert trajectory.ts.time == expected[2][here]
    assert trajectory.ts.dimensions.tolist() == [7, 8, 9, 90, 90, 90]
    np.testing.assert_array_equal(trajectory.ts.positions, expected[0][here] + 1)
    np.testing.assert_array_equal(trajectory.next().positions, expected[0][here + 1])


@pytest.mark.parametrize("file", [data.CRD, data.PDB_small])
def test_a_structure_is_read_as_it_stands(file):
    universe = mda.Universe(file, transformations=transformations.translate([1, 2, 3]))
    universe.atoms.positions *= 2
    edited = universe.atoms.positions
    np.testing.assert_array_equal(read(universe.trajectory, frames=[0, 0]).positions, [edited] * 2)
    np.testing.assert_array_equal(universe.atoms.positions, edited)


@pytest.mark.parametrize("files", [data.DCD, [data.DCD, data.DCD]], ids=["file", "chain"])
def test_transformations_are_honoured(files):
    universe = mda.Universe(data.PSF, files)
    spin = transformations.rotateby(40, [0, 0, 1], ag=universe.atoms[:50], weights="mass")
    universe.trajectory.add_transformations(spin, transformations.set_dimensions([90] * 6))
    assert_reads_like_mdanalysis(universe.trajectory, direct=False)


def test_transformations_in_memory_are_not_applied_again(adk):
    adk.transfer_to_memory(stop=5)
    adk.trajectory.add_transformations(transformations.translate([1, 2, 3]))
    before = adk.trajectory.coordinate_array.copy()
    np.testing.assert_array_equal(read(adk.trajectory).positions, before)
    np.testing.assert_array_equal(adk.trajectory.coordinate_array, before)


def test_a_transformed_chain_does_not_write_to_the_arrays_in_it(rng):
    arrays = [rng.normal(size=(3, 5, 3)).astype(np.float32) for _ in range(2)]
    trajectory = mda.Universe.empty(5).load_new(arrays).trajectory
    trajectory.add_transformations(transformations.translate([1, 1, 1]))
    before = np.concatenate(arrays)
    for _ in range(2):
        np.testing.assert_array_equal(read(trajectory, frames=[1, 4]).positions, before[[1, 4]] + 1)
    np.testing.assert_array_equal(np.concatenate(arrays), before)


def test_auxiliaries_change_nothing_and_keep_their_place():
    trajectory = load(data.COORDINATES_XTC)
    trajectory.add_auxiliary("pull", data.AUX_XVG)
    assert_reads_like_mdanalysis(trajectory, direct=True)
    following = trajectory[2].aux.pull.copy()
    here = trajectory[1].aux.pull.copy()
    read(trajectory, fast=False)
    np.testing.assert_array_equal(trajectory.ts.aux.pull, here)
    np.testing.assert_array_equal(trajectory.next().aux.pull, following)


def test_a_stream(tmp_path, rng):
    text = write_any(tmp_path / "a.pdb", molecules(rng, 3, 5)).read_text()
    trajectory = mda.Universe(NamedStream(io.StringIO(text), "a.pdb")).trajectory
    assert count_whole_frames(trajectory) == (3, False)
    assert_same_bits(read(trajectory), oracle(load(tmp_path / "a.pdb")))


def test_a_missing_dt_makes_no_noise():
    trajectory = mda.Universe(data.COORDINATES_XYZ).trajectory
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(trajectory).times.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize("n_files", [1, 2])
def test_compressed_text_is_walked_through_once(tmp_path, rng, monkeypatch, step, n_files):
    """Each seek would decompress the file from its start again."""
    plain = write_any(tmp_path / "a.xyz", molecules(rng, 60, 10))
    (tmp_path / "a.xyz.bz2").write_bytes(bz2.compress(plain.read_bytes()))
    trajectory = load([tmp_path / "a.xyz.bz2"] * n_files, 10)
    expected = oracle(load([plain] * n_files, 10))[0][::step]
    kind, seeks = mda.coordinates.XYZ.XYZReader, []
    seek = kind._read_frame
    monkeypatch.setattr(kind, "_read_frame", lambda *both: seeks.append(1) or seek(*both))
    with open_reader(trajectory, np.arange(10)) as reader:
        parts = np.array_split(np.arange(0, 60 * n_files, step), 5)
        positions = np.concatenate([reader.read(part).positions for part in parts])
    np.testing.assert_array_equal(positions, expected)
    assert len(seeks) == n_files + 1  # the last one goes back to the user's frame


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/smaps").exists(), reason="needs Linux")
def test_a_mapped_netcdf_file_does_not_stay_resident(tmp_path):
    path = write_any(tmp_path / "a.ncdf", np.ones((100, 30_000, 3), dtype=np.float32))
    trajectory = load(path)
    assert (read(trajectory, [1, 2]).positions == 1).all()
    maps = Path("/proc/self/smaps").read_text().partition(str(path))[2]
    assert 1024 * int(maps.partition("Rss:")[2].split()[0]) < path.stat().st_size / 2


def test_a_transformation_with_a_memory_sees_the_frames_in_order(tmp_path, rng):
    drift = rng.normal(size=(1, 8, 3)) + 5 + 9.0 * np.arange(12)[:, None, None]
    path = write_dcd(tmp_path / "a.dcd", drift % 40, [[40, 90, 40, 90, 90, 40]] * 12)
    universe = mda.Universe.empty(8).load_new(str(path))
    universe.trajectory.add_transformations(transformations.NoJump())
    for _ in range(2):
        fit = mq.OrientationFit(universe.atoms, unwrap=False).run()
        np.testing.assert_allclose(fit.results.centers, drift.mean(axis=1), atol=1e-4)
