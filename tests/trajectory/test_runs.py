"""Where a run ends, and that nothing spans two."""

from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysisTests.datafiles import DCD, DCD2, PSF
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from mda_quat.io.text import read_labels
from tests import processes
from tests.caveats import codes_of, issues
from tests.helpers import CORE, LID, PHE_BACKBONE, RING, make_universe, pose
from tests.processes import hops, rotor, wells
from tests.rotors import SHAPE, D, brownian, product, turn
from tests.trajectory.reading import write_xtc


@pytest.fixture
def chain(tmp_path):
    """A file for each piece of orientations; each clock starts again, or goes on."""

    def load(pieces, restarts=True):
        paths, start = [], 0
        for number, q in enumerate(pieces):
            frames, times = np.float32(pose(SHAPE, q, 0.0) / 10), start + np.arange(len(q))
            paths.append(str(write_xtc(tmp_path / f"{number}.xtc", frames, times=times)))
            start += len(q) * (not restarts)
        return mda.Universe.empty(4).load_new(paths).atoms

    return load


def runs_of(atoms, **options):
    return mq.OrientationFit(atoms, **options).run().results.runs


@pytest.mark.slow_after_first
@pytest.mark.parametrize("restarts", [True, False])
@pytest.mark.parametrize("motion", ["tumbling", "wells"])
def test_chained_files_are_replicas_or_one_run(chain, rng, restarts, motion):
    def series(n):
        if motion == "tumbling":
            return brownian(rng, n)[0][:, 0]
        return wells(rng, hops(rng, n, 0.5, 300), memory=5)

    assert not runs_of(chain(np.split(series(2400), 12), restarts)).any()
    found = runs_of(chain([series(200) for _ in range(12)], restarts))
    assert_array_equal(found, np.repeat(np.arange(12), 200))


def test_replicas_that_were_each_continued(chain, rng):
    pieces = [part for _ in range(3) for part in np.split(brownian(rng, 600, 1, D / 5)[0][:, 0], 3)]
    fit = mq.OrientationFit(chain(pieces)).run()
    assert_array_equal(fit.results.runs, np.repeat(np.arange(3), 600))
    assert "3 were found, which begin at the frames 0, 600, 1200" in fit.summary()
    assert "were taken to continue" in mq.OrientationFit(chain(pieces[:3])).run().summary()


def test_tumbling_replicas_in_one_file(rng):
    q = np.concatenate([brownian(rng, 1000, 1, D / 4)[0][:, 0] for _ in range(10)])
    dynamics = mq.RotationalDynamics(rotor(q), SHAPE).run()
    assert_array_equal(dynamics.results.runs, np.repeat(np.arange(10), 1000))
    assert dynamics.results.tau_c == pytest.approx(2 / (6 * D.mean() / 4), rel=0.1)
    assert np.nanmax(np.linalg.norm(dynamics.angular_velocity(), axis=1)) < 12


@pytest.mark.parametrize("motion", ["hops", "one hop", "ring flips", "heavy tails", "unbinding"])
def test_real_leaps_part_no_runs(rng, quiet, motion):
    if motion == "ring flips":
        flips = turn(np.outer(np.pi * hops(rng, 5000, 0.5, 500), [1, 0, 0]))
        atoms = rotor(product(brownian(rng, 5000, 1, D / 10)[0][:, 0], flips))
    elif motion == "heavy tails":
        atoms = rotor(processes.heavy_tails(rng, 5000, 3, 3, 1))
    elif motion == "unbinding":
        atoms = processes.unbinding(rng, 3000, tumbling=1e-3, width=2)[0]
    else:
        states = hops(rng, 5000, 0.4, 300) if motion == "hops" else np.arange(5000) // 3000
        atoms = rotor(wells(rng, states, memory=30))
    fit = mq.OrientationFit(atoms).run()
    assert (fit.results.runs.any(), "fit.exchanged" in codes_of(fit)) == (0, 0)


@pytest.mark.slow
def test_the_whole_system_tells_real_runs_apart(tmp_path, quiet, peptide):
    both = mda.Universe(PSF, [DCD, DCD2])
    options = {"anchor": both.select_atoms(CORE)}
    assert_array_equal(np.bincount(runs_of(both.select_atoms(LID), **options)), [98, 102])
    both.transfer_to_memory()  # one file now, with a running clock
    assert_array_equal(np.bincount(runs_of(both.select_atoms(LID), **options)), [98, 102])
    for selection in RING, PHE_BACKBONE, "all":  # and a ring that flips is no new run
        assert not runs_of(peptide.select_atoms(selection)).any()
        assert not runs_of(peptide.select_atoms(selection), anchor=peptide.atoms[:9]).any()


@pytest.mark.slow
def test_exchanged_walkers_are_noticed_and_can_be_sorted_out(rng):
    walkers = brownian(rng, 20_000, 6, D / 5)[0]
    which = np.repeat(rng.integers(6, size=2000), 10)
    atoms = rotor(walkers[np.arange(20_000), which])
    with issues("fit.exchanged", fact="runs="):
        mq.RotationalDynamics(atoms).run()
    results = mq.RotationalDynamics(atoms, runs=which).run().results
    assert_array_equal(results.runs, which)
    assert results.tau_c == pytest.approx(2 / (6 * D.mean() / 5), rel=0.1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", [mq.OrientationDistribution, mq.RotationalDynamics])
def test_interleaved_runs(rng, kind):
    q = np.stack([wells(rng, hops(rng, 1500, 0.4, 40), memory=5) for _ in range(3)], axis=1)
    if kind is mq.RotationalDynamics:
        q = brownian(rng, 1500, 3)[0]
    atoms, names = rotor(q.reshape(-1, 4)), np.tile(["a", "c", "b"], 1500)
    code = "dynamics.interleaved" if kind is mq.RotationalDynamics else "states.interleaved"
    with issues(code, fact="3 runs"):
        kind(atoms, SHAPE).run()
    given = kind(atoms, SHAPE, runs=names).run(n_parts=3)
    apart = kind.from_fit(
        [mq.OrientationFit(rotor(run, 6), SHAPE).run() for run in q.swapaxes(0, 1)]
    )
    assert_array_equal(given.results.runs, names)
    for name in ("dwell_times", "visits", "population_errors", "tau_c"):
        assert_allclose(given.results.get(name, 0), apart.results.get(name, 0), rtol=1e-6)


@pytest.mark.slow
def test_no_flip_jump_or_turn_spans_two_runs(quiet, peptide, rng):
    atoms, frames = peptide.select_atoms("not name H*"), peptide.trajectory.coordinate_array
    pieces = [frames[start : start + 300] for start in (0, 1000, 2000, 3000)]
    apart = [mda.Merge(peptide.atoms).load_new(piece, order="fac") for piece in pieces]
    mixed = mda.Merge(peptide.atoms).load_new(np.stack(pieces, 1).reshape(1200, -1, 3), order="fac")
    runs = np.tile(np.arange(4), 300)

    def fit(universe, **options):
        bodies = [universe.atoms[atoms.indices], universe.select_atoms(RING)]
        return mq.OrientationFit(bodies, peptide, symmetry="auto", **options).run()

    together, each = fit(mixed, runs=runs), [fit(universe) for universe in apart]
    assert sum(one.results.flips.sum() for one in each)
    for run, one in enumerate(each):
        for name in "flips", "symmetry_jumps":
            assert_array_equal(together.results[name][run::4], one.results[name])
        spins = (f.tilt_spin("long", unwrap=True).spin for f in (together, one))
        assert_allclose(next(spins)[run::4], next(spins), atol=1e-6)


@pytest.mark.slow
def test_runs_of_one_frame_and_clocks_that_repeat(tmp_path, quiet, rng):
    q = brownian(rng, 100, 2)[0].reshape(-1, 4)
    times = np.repeat(np.arange(100.0), 2)
    path = write_xtc(tmp_path / "a.xtc", np.float32(pose(SHAPE, q) / 10), times=times)
    atoms, runs = mda.Universe.empty(4).load_new(str(path)).atoms, np.tile([0, 1], 100)
    runs[-1] = 7
    dynamics = mq.RotationalDynamics(atoms, runs=runs).run()
    assert (dynamics.results.dt, "3, as given" in dynamics.summary()) == (1, True)
    alone = mq.OrientationDistribution(atoms, runs=np.arange(200), n_states=2).run()
    assert (alone.results.transition_counts.sum(), alone.results.visits.sum()) == (0, 200)


@pytest.mark.parametrize("runs", [3, [[0, 1]], [0.5] * 9, [None] * 9, [0] * 8])
def test_labels_are_checked(rng, runs):
    with pytest.raises(ValueError, match="runs must"):
        mq.OrientationFit(make_universe(rng.normal(size=(9, 4, 3))).atoms, runs=runs).run()


@pytest.mark.usefixtures("no_figure")
def test_runs_at_the_shell(command):
    Path("runs.txt").write_text("# walker\r\n" + "1\r\n" * 50 + "\r\n" + "02\r\n" * 3950, "utf-16")
    words = "fit", "p.pdb", "p.xtc", "-s", RING, "--runs", "runs.txt", "--stop", 99
    assert "2, as given" in command(*words, "-o", "out").out
    assert_array_equal(mq.load("out/fit.npz").results.runs, [1] * 50 + [2] * 49)
    Path("runs.txt").write_text("a\nb\n")
    assert read_labels("runs.txt") == ["a", "b"]
    assert "--runs must have a label for each of the trajectory's 4000" in command(*words).err
    Path("runs.txt").write_text("0.0 1\n")
    assert "line 1: expected one label" in command(*words).err
