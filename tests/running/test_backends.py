"""Every way of running gives the same results; the traps of AnalysisBase are avoided."""

import os
from concurrent.futures import ThreadPoolExecutor

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis import transformations
from MDAnalysis.analysis.backends import BackendBase
from MDAnalysisTests.datafiles import DCD, GRO, PSF, XTC
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from mda_quat.trajectory import blocks
from tests.helpers import CORE, LID, RING, make_universe

pytestmark = pytest.mark.usefixtures("quiet")


class ThreadBackend(BackendBase):
    def apply(self, func, computations):
        with ThreadPoolExecutor(self.n_workers) as pool:
            return list(pool.map(func, computations))


class DieOnce(transformations.base.TransformationBase):
    """Ends the first worker process that reaches frame 50."""

    def __init__(self, marker):
        super().__init__()
        self.marker, self.parent = marker, os.getpid()

    def _transform(self, ts):
        if ts.frame == 50 and os.getpid() != self.parent and not self.marker.exists():
            self.marker.touch()
            os._exit(1)
        return ts


def assert_same(first, second):
    assert_array_equal(first.frames, second.frames)
    assert_array_equal(first.times, second.times)
    assert first.results.keys() == second.results.keys()
    for name, values in first.results.items():
        assert_array_equal(values, second.results[name], err_msg=name)


@pytest.fixture
def hard_fit(peptide):
    """Flips, sign changes, symmetry jumps and missing frames at many seams."""
    ring = peptide.select_atoms(RING)
    peptide.trajectory.coordinate_array[[190, 200, 210, 600, 990], ring.indices[0]] = np.nan
    peptide.trajectory.coordinate_array[400:520, 0] = np.nan
    bodies = [peptide.select_atoms("not element H"), ring]
    anchor = peptide.select_atoms("name CA")
    return lambda **options: mq.OrientationFit(bodies, anchor=anchor, symmetry="auto", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"n_workers": 2},
        {"n_parts": 2},
        {"backend": "multiprocessing", "n_workers": 2, "n_parts": 20},
        pytest.param({"backend": "dask", "n_workers": 2, "n_parts": 3}, marks=pytest.mark.slow),
        {"backend": ThreadBackend(2), "n_parts": 500},
    ],
    ids=["workers alone", "serial parts", "multiprocessing", "dask", "threads"],
)
def test_backends_agree_with_a_serial_run(hard_fit, options):
    serial = hard_fit().run(stop=1200, step=10)
    assert serial.results.flips.sum() > 2
    assert serial.results.symmetry_jumps.sum() > 2
    assert_same(hard_fit().run(stop=1200, step=10, **options), serial)


@pytest.mark.slow
def test_threads_and_block_sizes_change_nothing(hard_fit, monkeypatch):
    expected = hard_fit(n_threads=1).run(step=10)
    monkeypatch.setattr(blocks, "_BLOCK_ATOMS", 200)
    assert_same(hard_fit(n_threads=3).run(step=10), expected)
    assert_same(hard_fit(fast_read=False).run(step=10), expected)


def test_reruns_in_any_order(hard_fit):
    fit = hard_fit()
    fit.run(step=400).run(stop=50, n_workers=2).run(10, 90, 7, n_workers=2)
    assert_same(fit, hard_fit().run(frames=range(10, 90, 7)))


@pytest.mark.slow
def test_a_broken_file_in_parallel():
    u = mda.Universe(GRO, [XTC, XTC])
    fit = mq.OrientationFit(u.select_atoms(LID), anchor=u.select_atoms(CORE))
    serial = mq.OrientationFit(u.select_atoms(LID), anchor=u.select_atoms(CORE)).run()
    assert_same(fit.run(n_workers=2, n_parts=9), serial)
    assert (np.diff(serial.times) > 0).all()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"frames": np.arange(98) % 40 == 7}, [7, 47, 87]),
        ({"frames": [i % 40 == 7 for i in range(98)]}, [7, 47, 87]),
        ({"frames": [50, 3, 3, -1]}, [50, 3, 3, 97]),
        ({"frames": iter([5])}, [5]),
        ({"start": 60, "step": -30}, [60, 30, 0]),
        ({"start": -2, "stop": 500}, [96, 97]),
    ],
)
def test_choice_of_frames(adk, options, expected):
    fit = mq.OrientationFit(adk.select_atoms(LID))
    every = fit.run().results.rmsd
    fit.run(**options)
    assert fit.frames.tolist() == expected
    assert fit.n_frames == len(expected)
    assert_array_equal(fit.results.rmsd, every[expected])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": []}, "No frames"),
        ({"start": 200}, "No frames"),
        ({"frames": [98]}, "from 0 to 97"),
        ({"frames": [0.5]}, "integers"),
        ({"frames": [True, False]}, "each of the 98"),
        ({"frames": [1], "step": 2}, "cannot be combined"),
        ({"backend": "mpi"}, "backend must be"),
        ({"n_workers": 0}, "at least 1"),
        ({"backend": ThreadBackend(2), "n_workers": 3}, "Remove it"),
    ],
)
def test_bad_run_arguments(options, message):
    u = make_universe(np.tile(np.eye(3), (98, 1, 1)))
    with pytest.raises((ValueError, TypeError, IndexError), match=message):
        mq.OrientationFit(u.atoms).run(**options)


def test_a_trajectory_moved_to_memory_after_construction(adk):
    expected = mq.OrientationFit(adk.select_atoms(LID)).run().results.rmsd
    fit = mq.OrientationFit(adk.select_atoms(LID))
    adk.transfer_to_memory()
    assert_array_equal(fit.run().results.rmsd, expected)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("options", [{}, {"n_workers": 2}])
def test_transformations_are_honoured(adk, options):
    lid, core = adk.select_atoms(LID), adk.select_atoms(CORE)
    expected = mq.OrientationFit(lid, anchor=core).run().results.angles
    fixed = mda.Universe(PSF, DCD).select_atoms(CORE)
    adk.trajectory.add_transformations(transformations.fit_rot_trans(core, fixed))
    assert_allclose(mq.OrientationFit(lid).run(**options).results.angles, expected, atol=1e-3)


@pytest.mark.slow
def test_a_transformation_that_needs_order_is_refused_in_parallel():
    u = mda.Universe(GRO, XTC, transformations=[transformations.NoJump()])
    with pytest.raises(ValueError, match="NoJump needs the frames in order"):
        mq.OrientationFit(u.select_atoms(LID)).run(n_workers=2)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(tmp_path, capsys):
    from distributed import Client, LocalCluster

    expected = mq.OrientationFit(mda.Universe(PSF, DCD).select_atoms(LID)).run()
    u = mda.Universe(PSF, DCD, transformations=[DieOnce(tmp_path / "died")])
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        fit = mq.OrientationFit(u.select_atoms(LID))
        fit.run(backend=mq.DistributedBackend(client), verbose=True)
        with pytest.raises(TypeError, match=r"Client\(cluster\)"):
            mq.DistributedBackend(cluster)
    assert (tmp_path / "died").exists()
    assert "98/98" in capsys.readouterr().err
    assert_same(fit, expected)
