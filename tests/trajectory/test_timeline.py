"""The time axis, from files that are written here to the diffusion tensor."""

import json

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from tests.caveats import allowing, issues
from tests.helpers import make_universe, pose
from tests.rotors import SHAPE, D, brownian

N, DT = 1200, 0.1
X, OTHER = pose(SHAPE, brownian(np.random.default_rng(6), N, 2, 5 * D)[0]).swapaxes(0, 1)
T = DT * np.arange(N)


@pytest.fixture(autouse=True)
def _allow_short_runs():
    with allowing("dynamics.short", "dynamics.imprecise"):
        yield


def tensor(universe, dt=None, **run):
    results = mq.RotationalDynamics(universe.atoms, SHAPE, dt=dt).run(**run).results
    return results.diffusion_tensor


def assert_right(universe, dt=None, atol=1e-5, **run):
    assert_allclose(tensor(universe, dt, **run), tensor(make_universe(X, dt=DT), **run), atol=atol)


@pytest.fixture
def trr(tmp_path):
    """Open a Universe from pieces, each of positions and times, with a file for each."""

    def write(*pieces, **options):
        paths = [
            str(tmp_path / f"{len(list(tmp_path.iterdir()))}_{i}.trr") for i in range(len(pieces))
        ]
        for path, (positions, times) in zip(paths, pieces, strict=True):
            with TRRFile(path, "w") as file:
                for x, time in zip(positions, times, strict=True):
                    file.write(x / 10, None, None, 9 * np.eye(3), 0, time, 0.0, 4)
        return make_universe(X[:1]).load_new(paths, **options)

    return write


def joined(*pieces):
    return tuple(np.concatenate(each) for each in zip(*pieces, strict=True))


RESTARTS = {
    "clock goes on": [(X[:500], T[:500]), (X[500:], T[500:])],
    "clock restarts": [(X[:500], T[:500]), (X[500:800], T[:300]), (X[800:], T[1:401])],
    "frame repeats": [(X[:501], T[:501]), (X[500:], T[500:])],
    "both": [(X[:501], T[:501]), (X[500:801], T[:301]), (X[800:], T[:400])],
    "checkpoint": [(np.concatenate([X[:500], OTHER[:40]]), T[:540]), (X[500:], T[500:])],
    "wrong order": [(X[:300], T[:300]), (X[700:], T[700:]), (X[300:701], T[300:701])],
    "late": [(X[:501], 2e4 + T[:501]), (X[500:], 2e4 + T[500:])],
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", RESTARTS)
@pytest.mark.parametrize("chained", [True, False], ids=["chained", "one file"])
def test_restarts_give_the_answer_of_the_unbroken_run(trr, case, chained):
    pieces = RESTARTS[case]
    assert_right(trr(*pieces) if chained else trr(joined(*pieces)))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", RESTARTS)
def test_restarts_with_a_stride_or_a_given_dt(trr, case):
    universe = trr(*RESTARTS[case])
    assert_right(universe, dt=DT, atol=0.03 if case in ("checkpoint", "wrong order") else 1e-5)
    found = mq.RotationalDynamics(universe.atoms).run(step=2).results
    assert found.dt == pytest.approx(2 * DT)
    assert found.isotropic.coefficient == pytest.approx(5 * D.mean() / DT, rel=0.15)


def test_times_continue_whichever_frames_are_chosen(trr):
    universe = trr(*RESTARTS["clock restarts"])
    universe.trajectory[650]
    before = universe.atoms.positions
    for frames in (np.arange(N), [1100, 3], [600]):
        fit = mq.OrientationFit(universe.atoms).run(frames=frames)
        assert_allclose(fit.times, T[frames], atol=1e-4)
    assert json.loads(json.dumps(fit.parameters["time"]))["restarts"] == [500, 800]
    assert_array_equal(universe.atoms.positions, before)


@pytest.mark.slow
def test_chains_that_mdanalysis_has_timed(trr):
    exact = [(X[:501], np.arange(501)), (X[500:], np.arange(500, N))]
    assert_right(trr(*exact, continuous=True), dt=DT)
    assert_right(trr((X[:500], 0 * T[:500]), (X[500:], 0 * T[500:]), dt=DT))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["dcd", "xtc", "ncdf"])
def test_chains_of_other_formats(tmp_path, suffix):
    paths = [str(tmp_path / f"{i}.{suffix}") for i in range(3)]
    for path, positions in zip(paths, (X[:401], X[400:900], X[900:]), strict=True):
        source = make_universe(positions, dt=DT)
        with mda.Writer(path, 4, **({"dt": DT} if suffix == "dcd" else {})) as writer:
            for _ in source.trajectory:
                writer.write(source.atoms)
    assert_right(make_universe(X[:1]).load_new(paths), atol=1e-4)


def test_chained_replicas_are_not_joined(trr):
    fits = [mq.OrientationFit(make_universe(x, dt=DT).atoms, SHAPE).run() for x in (X, OTHER)]
    apart = mq.RotationalDynamics.from_fit(fits).results.diffusion_tensor
    assert_allclose(tensor(trr((X, T), (OTHER, T))), apart, atol=1e-5)


@pytest.mark.slow
def test_a_gap_and_a_change_of_spacing(trr):
    for kept in (np.r_[:400, 450:N], np.r_[:600, 600:N:2]):
        expected = tensor(make_universe(X, dt=DT), frames=kept)
        assert_allclose(tensor(trr((X[kept], T[kept]))), expected, atol=1e-5)
        assert np.trace(expected) == pytest.approx(5 * D.sum() / DT, rel=0.15)


def test_a_wide_gap_is_not_filled(trr):
    universe = trr((X[:600], T[:600]), (X[600:], 5000 + T[600:]))
    results = mq.RotationalDynamics(universe.atoms).run().results
    assert_allclose(results.lag_times, T[:301])


@pytest.mark.slow
def test_unsorted_repeated_and_reversed_frames(rng, trr):
    universe, expected = trr((X, T)), tensor(make_universe(X, dt=DT))
    for frames in (rng.permutation(N), np.r_[:N, 5:50], np.arange(N)[::-1]):
        assert_allclose(tensor(universe, frames=frames), expected, atol=1e-5)
    assert_right(trr((X[::-1], T[::-1])))


def test_dt_is_between_frames_of_the_trajectory():
    assert_right(make_universe(X, dt=7.0), dt=DT, step=2)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("start", [1e4, 1e5, 1e6, 4e6])
def test_float32_times_late_in_a_run(trr, start):
    assert_right(trr((X, start + T)))
    assert_right(trr((X, start + T)), step=2)
    assert_right(trr((X[:501], start + T[:501]), (X[500:], start + T[500:])))


def test_a_gap_among_float32_times(trr):
    def late(start):
        return trr((X[:600], start + T[:600]), (X[600:], start + 5000 + T[600:]))

    assert_allclose(tensor(late(1e5)), tensor(late(0)), atol=1e-5)
    with pytest.raises(ValueError, match=r"float32.*dt="):
        tensor(late(1e6))


BAD_TIMES = {
    "uneven": np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, N)),
    "unsorted": np.random.default_rng(0).permutation(T),
    "no time step": np.zeros(N),
    "float32": 1e8 + T,
    "same time": np.floor(T),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("cause", BAD_TIMES)
def test_bad_times_name_the_cause_and_dt_mends_them(trr, cause):
    universe = trr((X, BAD_TIMES[cause]))
    with pytest.raises(ValueError, match=f"{cause}.*dt="):
        tensor(universe)
    assert_right(universe, dt=DT, atol=0.01 if cause in ("unsorted", "same time") else 1e-5)


def test_uneven_choice_of_frames():
    with pytest.raises(ValueError, match=r"uneven.*dt="):
        tensor(make_universe(X), frames=np.cumsum(np.tile([2, 3], 200)))


@pytest.mark.slow
def test_files_with_no_clock(tmp_path):
    source = make_universe(X, names=["C"] * 4)
    path, dcd = str(tmp_path / "run.xyz"), str(tmp_path / "run.dcd")
    source.atoms.write(path, frames="all")
    with mda.Writer(dcd, 4, dt=0.04888821) as writer:  # a time step of "1", in CHARMM's units
        for _ in source.trajectory:
            writer.write(source.atoms)
    for universe in (
        mda.Universe(path),
        mda.Universe(path, in_memory=True),
        mda.Universe(path, dcd),
        mda.Universe(path, [path, path]),
    ):
        with pytest.raises(ValueError, match=r"no time step.*dt="):
            tensor(universe)
    fit = mq.OrientationFit(universe.atoms).run()
    assert_array_equal(fit.times, np.arange(2 * N))
    for call in (fit.angular_velocity, lambda: mq.RotationalDynamics.from_fit(fit)):
        with pytest.raises(ValueError, match=r"no time step.*dt="):
            call()
    assert_right(mda.Universe(path), dt=DT, atol=1e-4)
    assert_right(mda.Universe(path, dt=DT), atol=1e-4)


def test_doubtful_steps_in_memory(trr):
    with issues("clock.default"):
        tensor(make_universe(X).load_new(X.astype(np.float32), format=MemoryReader))
    universe = trr((X, 1e6 + T))
    universe.transfer_to_memory()
    with issues("clock.rounded"):
        tensor(universe)
