"""TRR and NetCDF are read directly, to the bits that MDAnalysis gives."""

import tracemalloc

import numpy as np
import pytest
from MDAnalysis.coordinates import TRJ
from MDAnalysisTests import datafiles

from mda_quat.trajectory.readers.cut_off import count_whole_frames
from mda_quat.trajectory.readers.open_reader import open_reader
from tests.trajectory.reading import (
    BOX,
    assert_reads_like_mdanalysis,
    assert_same_bits,
    damage,
    load,
    oracle,
    read,
    write_netcdf,
    write_trr,
)

pytestmark = pytest.mark.filterwarnings("ignore:NCDF trajectory", "ignore:Reader has no dt")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "name",
    [
        "TRR",
        "TRR_multi_frame",
        "TRR_sub_sol",
        "COORDINATES_TRR",
        "NCDF",
        "PFncdf_Trj",
        "NCDFtruncoct",
        "CPPTRAJ_TRAJ",
    ],
)
def test_real_files(name):
    if not hasattr(datafiles, name):
        pytest.skip(f"this MDAnalysisTests has no {name}")
    assert_reads_like_mdanalysis(load(getattr(datafiles, name)), direct=True)


@pytest.mark.parametrize("real", [4, 8])
@pytest.mark.parametrize("n_atoms", [3, 2000])
def test_trr_frames_of_every_make(tmp_path, rng, real, n_atoms):
    """Those with only positions and with only velocities are equally long."""
    makes = ["x", "v", "xv", "x", "f", "xvf", "vf", "xf", "v", "x"]
    frames = [
        {"box": BOX, **{key: rng.normal(size=(n_atoms, 3)) for key in make}} for make in makes
    ]
    frames[3] |= {"vir": BOX, "pres": BOX}
    path = write_trr(tmp_path / "a.trr", frames, real)
    trajectory = load(path)
    assert_reads_like_mdanalysis(trajectory, direct=True)
    assert np.isnan(read(trajectory).positions).all(axis=(1, 2)).tolist() == [
        "x" not in m for m in makes
    ]


@pytest.mark.parametrize("options", [{"dt": 0.3}, {"time_offset": 5.1}, {"convert_units": False}])
def test_trr_options(tmp_path, rng, options):
    frames = [{"box": BOX, "x": rng.normal(size=(9, 3))} for _ in range(4)]
    assert_reads_like_mdanalysis(
        load(write_trr(tmp_path / "a.trr", frames), **options), direct=True
    )


def test_a_trr_without_a_box_has_none(tmp_path, rng):
    frames = [{"x": rng.normal(size=(9, 3))} for _ in range(3)]
    block = read(load(write_trr(tmp_path / "a.trr", frames, 8)))
    assert not block.boxes.any()
    np.testing.assert_allclose(block.positions, [10 * frame["x"] for frame in frames], rtol=1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "d"},
        {"without": ["time"]},
        {"without": ["cell", "velocities", "time"]},
        {"scales": {"coordinates": np.float32(0.37), "time": np.float32(3.3)}},
        {
            "scales": {
                "coordinates": np.float64(0.37),
                "cell_lengths": np.float64(1.1),
                "cell_angles": np.float32(1),
            }
        },
    ],
)
@pytest.mark.parametrize("n_atoms", [3, 2000])
def test_netcdf_of_every_make(tmp_path, rng, options, n_atoms):
    path = write_netcdf(tmp_path / "a.nc", rng.normal(size=(5, n_atoms, 3)), **options)
    assert_reads_like_mdanalysis(load(path), direct=True)
    assert_reads_like_mdanalysis(load(path, time_offset=0.7), direct=True)
    chain = load([path, path], n_atoms)
    assert_same_bits(read(chain), read(chain, fast=False))


def test_classic_offsets_if_mdanalysis_can_be_brought_to_open_them(tmp_path, rng, monkeypatch):
    path = write_netcdf(tmp_path / "a.nc", rng.normal(size=(5, 20, 3)), version=1)
    monkeypatch.setattr(
        TRJ.NCDFPicklable, "version_byte", property(lambda _: 2, lambda *_: None), raising=False
    )
    original = TRJ.NCDFPicklable._read

    def as_classic(self):
        with monkeypatch.context() as patch:
            patch.delattr(TRJ.NCDFPicklable, "version_byte")
            original(self)

    monkeypatch.setattr(TRJ.NCDFPicklable, "_read", as_classic)
    assert_reads_like_mdanalysis(load(path), direct=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["trr", "double trr", "nc"])
def test_fuzzed_files_give_an_error_or_a_block_in_bounded_memory(tmp_path, rng, kind):
    positions = rng.normal(size=(4, 6, 3))
    if kind == "nc":
        path = write_netcdf(tmp_path / "a.nc", positions)
    else:
        frames = [
            {"box": BOX, "x": x, **({"v": x} if k % 2 else {})} for k, x in enumerate(positions)
        ]
        path = write_trr(tmp_path / "a.trr", frames, 8 if "double" in kind else 4)
    content, trajectory = path.read_bytes(), load(path)
    expected, n_errors = oracle(trajectory), 0
    read(trajectory)
    tracemalloc.start()
    try:
        for _ in range(400):
            with path.open("r+b") as file:
                file.write(damage(rng, content, len(content) * 2 // 3))
                file.truncate()
            assert count_whole_frames(trajectory)[0] >= 1
            try:
                with open_reader(trajectory, np.arange(6)) as reader:
                    block = reader.read(np.arange(4))
            except OSError as error:
                n_errors += "cannot be read" in str(error)
            else:
                assert_same_bits([part[:1] for part in block], [part[:1] for part in expected])
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
    assert n_errors > 40
