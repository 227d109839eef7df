"""Results that go to disk as they come, and analyses of mapped files."""

import collections
import gc
import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
import zipfile

import MDAnalysis as mda
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat import _disk, _memory
from mda_quat.running import run
from mda_quat.trajectory.measuring import BlockLoop
from tests.helpers import PHE_BACKBONE, RING, make_universe
from tests.saved import FILES, assert_same

pytestmark = pytest.mark.usefixtures("quiet")
WATER = np.array([[0, 0, 0], [0.8, 0.6, 0], [-0.8, 0.6, 0]])


def liquid(n_frames, n_bodies, seed=0):
    """Bodies that hop between two orientations, across a low barrier."""
    rng = np.random.default_rng(seed)
    sides = np.cumsum(rng.random((n_frames, n_bodies)) < 0.05, axis=0) % 2
    turns = 0.25 * rng.normal(size=(sides.size, 3)) + np.outer(sides, [1.2, 0, 0])
    positions = WATER @ Rotation.from_rotvec(turns).as_matrix().swapaxes(1, 2)
    return make_universe(positions.reshape(n_frames, -1, 3), residue_size=3, dt=0.5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "kind", [mq.OrientationFit, mq.OrientationDistribution, mq.RotationalDynamics]
)
@pytest.mark.parametrize("how", [{}, {"n_workers": 2, "n_parts": 3}])
def test_the_file_is_what_save_writes(kind, how, peptide, tmp_path):
    def make():
        select = peptide.select_atoms
        return kind(
            select(RING), anchor=select(PHE_BACKBONE), symmetry="auto", runs=np.arange(4000) % 2
        )

    stored, held = make().run(stop=600, store=tmp_path / "a.npz", **how), make().run(stop=600)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
    assert zipfile.ZipFile(tmp_path / "a.npz").testzip() is None
    for each in (stored, mq.load(tmp_path / "a.npz"), mq.load(tmp_path / "a.npz", mmap=True)):
        assert_same(each.results, held.results)
        assert each.summary() == held.summary()
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["results/gap"], held.results.gap)
    assert isinstance(stored.results.quaternions, np.memmap)
    assert stored.results.quaternions.flags.aligned
    assert not stored.results.quaternions.flags.writeable


@pytest.mark.slow
def test_workers_of_a_cluster_write_their_own_parts(tmp_path, monkeypatch):
    from distributed import Client

    atoms, sizes = liquid(200, 50).atoms, []
    join_parts = run.join_parts

    def count_and_join(parts):
        for part in parts:
            arrays = {"times": part.times, **part.arrays, **part.sums, **part.samples}
            sizes.extend(array.size for array in arrays.values())
        return join_parts(parts)

    monkeypatch.setattr(run, "join_parts", count_and_join)
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        backend = mq.DistributedBackend(client)
        stored = mq.OrientationFit(atoms, compound="residues").run(
            backend=backend, store=tmp_path / "a.npz"
        )
    assert sum(sizes) == 200  # the times
    assert_same(stored.results, mq.OrientationFit(atoms, compound="residues").run().results)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_earlier_file_maps(path):
    mapped, loaded = mq.load(path, mmap=True), mq.load(path)
    assert_same(mapped.results, loaded.results)
    assert mapped.summary() == loaded.summary()


@pytest.mark.slow
def test_analyses_of_a_mapped_file_give_the_same_and_leave_it_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(_disk.chunk_slices, "__defaults__", (700,))
    path, frames = tmp_path / "a.npz", [*range(100), *range(105, 300)]
    fit = mq.OrientationFit(liquid(300, 40).atoms, WATER, compound="residues").run(frames=frames)
    fit.save(path)
    before, mapped = path.read_bytes(), mq.load(path, mmap=True)
    for kind in (mq.OrientationDistribution, mq.RotationalDynamics):
        assert_same(kind.from_fit(mapped).results, kind.from_fit(fit).results)
    other = mq.OrientationFit(liquid(50, 40, 1).atoms, WATER, compound="residues").run()
    pooled = [mq.OrientationDistribution.from_fit([each, other]) for each in (mapped, fit)]
    assert_same(pooled[0].results, pooled[1].results)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
    mapped.save(path)  # onto itself
    assert_same(mapped.results, mq.load(path).results)


@pytest.mark.slow
def test_nothing_in_memory_grows_with_the_poses(tmp_path, monkeypatch):
    """The limits on samples are lowered, so that both runs are beyond them."""
    for name, value in {
        "models.states.samples.MOST_POSES": 3000,
        "stats.kinetics._MAX_SAMPLED_POSES": 3000,
        "plot._inputs._MOST_POSES": 20_000,
        "stats.occupancy._LABELS_PER_CHUNK": 20_000,
    }.items():
        monkeypatch.setattr(f"mda_quat.{name}", value)

    def peaks(universe):
        found, atoms = {}, universe.atoms

        def measure(name, work):
            gc.collect()  # or an earlier step's garbage is freed, or not, within this one
            tracemalloc.reset_peak()
            before, result = tracemalloc.get_traced_memory()[0], work()
            found[name] = tracemalloc.get_traced_memory()[1] - before
            return result

        fit = mq.OrientationFit(atoms, WATER, compound="residues", n_threads=1)
        measure("fit", lambda: fit.run(store=tmp_path / "a.npz"))
        mapped = measure("load", lambda: mq.load(tmp_path / "a.npz", mmap=True))
        states = measure("states", lambda: mq.OrientationDistribution.from_fit(mapped, n_states=2))
        measure("dynamics", lambda: mq.RotationalDynamics.from_fit(mapped))
        measure("order", lambda: mapped.order_parameters("long"))
        measure("summary", states.summary)
        measure("save", lambda: states.save(tmp_path / "b.npz"))
        measure("plot", lambda: pyplot.close(states.plot()))
        measure("overview", lambda: pyplot.close(mq.plot.fit_overview(states)))
        return found

    warm, small, large = liquid(50, 50), liquid(700, 300), liquid(700, 1200)
    peaks_of = collections.defaultdict(list)
    tracemalloc.start()
    try:
        for universe in (warm, small, large):
            for name, peak in peaks(universe).items():
                peaks_of[name].append(peak)
    finally:
        tracemalloc.stop()
    growth = {name: (peak[2] - peak[1]) / 630_000 for name, peak in peaks_of.items()}
    growth["fit"] -= 600 / 700  # what each body's reference and labels take
    assert {name: value for name, value in growth.items() if value > 0.9} == {}  # bytes a pose


def test_the_refusal_points_to_the_store(peptide, monkeypatch, tmp_path):
    monkeypatch.setattr(_memory, "available_memory", lambda: 100_000)
    fit = mq.OrientationFit(peptide.select_atoms(RING))
    with pytest.raises(MemoryError, match=r"run\(store=PATH\)"):
        fit.run()
    assert fit.run(store=tmp_path / "a.npz").n_frames == 4000


def test_a_full_disk_is_refused_first_and_an_earlier_file_stays(peptide, tmp_path, monkeypatch):
    path, usage = tmp_path / "a.npz", shutil.disk_usage(tmp_path)
    path.write_text("earlier")
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage._replace(free=1000))
    monkeypatch.setattr(BlockLoop, "measure_part", None)
    fit = mq.OrientationFit(peptide.select_atoms(RING))
    with pytest.raises(OSError, match="GB of disk space"):
        fit.run(store=path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])
    assert "no results yet" in repr(fit)


def test_a_disk_that_fills_later_leaves_nothing(peptide, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(OSError, match="No space left"):
        mq.OrientationFit(peptide.select_atoms(RING)).run(store=tmp_path / "a.npz")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_killed_run_leaves_no_file_that_opens(tmp_path):
    (tmp_path / "a.npz").write_text("earlier")
    code = (
        "import os, mda_quat as mq\n"
        "mq.OrientationFit._conclude = lambda self: os.kill(os.getpid(), 9)\n"
        f"mq.OrientationFit(mq.data.peptide().select_atoms({RING!r})).run(store='a.npz')"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode
        == -signal.SIGKILL
    )
    assert (tmp_path / "a.npz").read_text() == "earlier"
    for draft in tmp_path.glob(".a.npz.*"):
        with pytest.raises(ValueError, match="not a saved analysis"):
            mq.load(draft, mmap=True)


def test_a_damaged_file_does_not_map(peptide, tmp_path):
    path = tmp_path / "a.npz"
    mq.OrientationFit(peptide.select_atoms(RING)).run(store=path)
    content = bytearray(path.read_bytes())
    content[100_000] ^= 1
    for damaged in (content, content[:200_000]):
        path.unlink()
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            mq.load(path, mmap=True)
        assert path.read_bytes() == damaged


def test_a_result_that_a_hook_replaces_is_what_is_stored(peptide, tmp_path):
    class Doubled(mq.OrientationFit):
        def _conclude(self):
            self.results.quaternions = 2 * self.results.quaternions

    Doubled(peptide.select_atoms(RING)).run(stop=9, store=tmp_path / "a.npz")
    np.testing.assert_allclose(
        np.linalg.norm(mq.load(tmp_path / "a.npz").results.quaternions, axis=1), 2
    )


def test_the_trajectory_is_no_place_to_store(tmp_path):
    trajectory = shutil.copy(mq.data.TRAJECTORY, tmp_path)
    with pytest.raises(ValueError, match="an input"):
        mq.OrientationFit(mda.Universe(mq.data.TOPOLOGY, trajectory).atoms).run(store=trajectory)


@pytest.mark.slow
def test_at_the_shell(command, no_figure):
    for folder, flags in (("a", []), ("b", ["--store"])):
        assert (
            command("states", "p.pdb", "p.xtc", "-s", RING, "--step", 8, "-o", folder, *flags).code
            == 0
        )
    assert sorted(os.listdir("a")) == sorted(os.listdir("b"))
    stored = mq.load("b/states.npz")
    assert_same(stored.results, mq.load("a/states.npz").results)
    assert stored.parameters["command"]["line"].endswith("--store")
