"""A subclass that is written as for any AnalysisBase."""

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.analysis.results import Results, ResultsGroup
from numpy.testing import assert_allclose, assert_array_equal

import mda_quat as mq
from tests.analysis.kinds import KINDS
from tests.helpers import PHE_BACKBONE, RING

pytestmark = pytest.mark.usefixtures("quiet")


class Radii:
    def _prepare(self):
        self.results.rows = np.zeros((self.n_frames, 3))

    def _single_frame(self):
        self.results.rows[self._frame_index] = self._ts.frame, self._ts.time, self.radius()

    def _conclude(self):
        self.results.mean_radius = self.results.rows[:, 2].mean()

    def radius(self):
        return self.group.radius_of_gyration()


class Plain(Radii, AnalysisBase):
    def __init__(self, group):
        super().__init__(group.universe.trajectory)
        self.group = group


class Serial(Radii, mq.OrientationFit):
    def __init__(self, group):
        super().__init__(group)
        self.group = group


class Parallel(Serial):
    def _get_aggregator(self):
        return ResultsGroup(lookup={"rows": ResultsGroup.ndarray_vstack})


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "frames", [{"start": 3, "stop": 90, "step": 2}, {"frames": [9, 1, 7, 3, 5]}]
)
def test_hooks_give_what_they_give_in_mdanalysis_beside_our_results(peptide, kind, frames):
    atoms = peptide.select_atoms("resid 4")
    peptide.trajectory[11]
    mine = type("Mine", (Radii, kind), {"group": atoms})(atoms).run(**frames)
    assert peptide.trajectory.frame == 11
    theirs, ours = Plain(atoms).run(**frames), kind(atoms).run(**frames)
    assert_array_equal(mine.results.rows, theirs.results.rows)
    assert mine.results.mean_radius == theirs.results.mean_radius
    assert set(mine.results) == {*ours.results, "rows", "mean_radius"}
    assert mine.to_dataframe().equals(ours.to_dataframe())


def test_hooks_may_call_super_and_use_our_results(peptide, tmp_path):
    class Mine(mq.OrientationFit):
        def __init__(self, atoms):
            super().__init__(atoms)
            self.results.note = "from the constructor"

        def _prepare(self):
            super()._prepare()
            self.results.seen, self._count, self._start = [], 0, None

        def _single_frame(self):
            super()._single_frame()
            self.results.seen.append(self.results.angles[self._frame_index])

        def _conclude(self):
            super()._conclude()
            self.results.normal = self.body_vectors("normal")

    mine = Mine(peptide.select_atoms(RING))
    for stop in (9, 4):
        mine.run(stop=stop).save(tmp_path / "mine.npz")
        results = mq.load(tmp_path / "mine.npz").results
        assert_array_equal(results.seen, results.angles)
        assert (results.normal.shape, results.note) == ((stop, 3), "from the constructor")
    assert "seen" not in mq.OrientationDistribution.from_fit(mine).results


def test_only_a_single_frame_makes_a_run_visit_frames(peptide, monkeypatch):
    class Mine(mq.OrientationFit):
        def _prepare(self):
            self.results = Results(size=self.n_frames)

        def _conclude(self):
            self.results.largest = self.results.angles.max()

    monkeypatch.setattr(type(peptide.trajectory), "__getitem__", None)
    for n_workers in (1, 2):
        results = Mine(peptide.select_atoms(RING)).run(stop=9, n_workers=n_workers).results
        assert (results.size, results.largest) == (9, results.angles.max())


@pytest.mark.slow
def test_in_parallel_through_the_aggregator(peptide):
    ring = peptide.select_atoms(RING)
    serial, parallel = Serial(ring).run(step=100), Parallel(ring)
    for _ in range(2):
        parallel.run(step=100, n_workers=2, n_parts=3)
        for name in ("rows", "mean_radius", "quaternions"):
            assert_array_equal(parallel.results[name], serial.results[name])


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        (Serial, {}, "no _get_aggregator"),
        (Parallel, {"_analysis_algorithm_is_parallelizable": False}, "not parallelizable"),
        (Parallel, {"get_supported_backends": lambda self: ("serial",)}, "not parallelizable"),
    ],
)
def test_in_parallel_refused(peptide, kind, changes, message):
    with pytest.raises(ValueError, match=message):
        type("Mine", (kind,), changes)(peptide.select_atoms(RING)).run(n_workers=2)


def test_one_of_our_names_is_refused_and_a_failed_hook_leaves_no_results(peptide):
    class Clash(mq.OrientationFit):
        def _prepare(self):
            self.results.rmsd = []

    class Fails(mq.OrientationFit):
        def _conclude(self):
            raise KeyError("mine")

    for kind, error, message in ((Clash, ValueError, "results.rmsd"), (Fails, KeyError, "mine")):
        analysis = kind(peptide.select_atoms(RING))
        with pytest.raises(error, match=message):
            analysis.run(stop=3)
        assert "no results yet" in repr(analysis)


@pytest.mark.slow
def test_from_fit_runs_the_hooks_or_says_why_it_cannot(peptide, tmp_path):
    ring = peptide.select_atoms(RING)
    kind = type("Mine", (Radii, mq.OrientationDistribution), {"group": ring})
    fit = mq.OrientationFit(ring, anchor=peptide.select_atoms(PHE_BACKBONE)).run(step=40)
    assert_allclose(kind.from_fit(fit).results.rows, Plain(ring).run(step=40).results.rows)
    fit.save(tmp_path / "fit.npz")
    with pytest.raises(RuntimeError, match="cannot visit each frame"):
        kind.from_fit(mq.load(tmp_path / "fit.npz"))


def test_a_lone_structure():
    ring = mda.Universe(mq.data.TOPOLOGY).select_atoms(RING)
    assert Serial(ring).run().results.mean_radius == pytest.approx(ring.radius_of_gyration())
