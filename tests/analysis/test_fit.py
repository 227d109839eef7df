"""One body: references, anchors, flips and missing frames."""

import re
import tracemalloc

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from MDAnalysis.analysis import rms
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysisTests.datafiles import DCD, PSF
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat.poses.coordinates import read_whole
from tests.caveats import caveat_of, issues
from tests.helpers import (
    CORE,
    LID,
    NMP,
    PHE_BACKBONE,
    RING,
    assert_same_rotation,
    make_universe,
    naive_fit,
    pose,
    random_quaternions,
)

OCTAHEDRON = np.vstack([np.diag([3.0, 2.0, 1.0]), -np.diag([3.0, 2.0, 1.0])])


def crossing(rng, n_frames=40, at=23):
    """A tumbling body whose y extent passes through minus its z extent just before frame `at`."""
    stretch = np.ones((n_frames, 1, 3))
    stretch[:, 0, 1] = -0.25 + 0.04 * (at - 0.5 - np.arange(n_frames))
    return pose(OCTAHEDRON * stretch, random_quaternions(rng, n_frames))


def naive_flips(positions, reference):
    q = Rotation.from_quat([naive_fit(y, reference)[1][:, 0] for y in positions], scalar_first=True)
    pairs = zip(positions[1:], positions[:-1], strict=True)
    d = Rotation.from_quat([naive_fit(*pair)[1][:, 0] for pair in pairs], scalar_first=True)
    return np.append(False, (q[1:].inv() * d * q[:-1]).magnitude() > np.pi / 2)


def test_a_quarter_turn_about_z_pins_the_direction():
    u = make_universe([[[1, 0, 0], [0, 2, 0], [0, 0, 3]], [[0, 1, 0], [-2, 0, 0], [0, 0, 3]]])
    fit = mq.OrientationFit(u.atoms).run()
    assert isinstance(fit, AnalysisBase)
    assert_allclose(fit.results.quaternions, [[1, 0, 0, 0], [0.5**0.5, 0, 0, 0.5**0.5]], atol=1e-14)
    assert_allclose(fit.results.angles, [0, 90], atol=1e-12)
    assert_allclose(fit.results.centers[1], [-2 / 3, 1 / 3, 1])


def test_adk_domains_open(adk):
    core = adk.select_atoms(CORE)
    for selection, expected in (LID, 52.09), (NMP, 43.70):
        fit = mq.OrientationFit(adk.select_atoms(selection), anchor=core).run()
        assert fit.results.angles[-1] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", [None, "mass"])
def test_adk_against_mdanalysis_and_the_oracle(adk, weights):
    backbone = adk.select_atoms("backbone")
    fit = mq.OrientationFit(backbone, ref_frame=-3, weights=weights).run()
    peer = rms.RMSD(backbone, ref_frame=95, weights=weights).run()
    assert_allclose(fit.results.rmsd, peer.results.rmsd[:, 2], atol=2e-5)
    assert_array_equal(fit.times, peer.times)
    x = adk.trajectory.timeseries(backbone, order="fac")
    values, vectors = naive_fit(x[10], x[95], backbone.masses if weights else None)
    assert_same_rotation(fit.results.quaternions[10], vectors[:, 0], 1e-10)
    assert_allclose(fit.results.eigenvalues[10], values, rtol=1e-11)


def test_colvars(reference_data, quiet):
    folder = reference_data / "colvars"
    u = mda.Universe(str(folder / "trajectory.xyz"))
    reference, heavy = (
        np.loadtxt(folder / f"{name}_atoms_refpos.xyz", skiprows=2, usecols=(1, 2, 3))
        for name in ("rmsd", "heavy")
    )
    order = re.search(r"heavy_atoms_refpos.xyz:\n(.*)\n", (folder / "SOURCE.txt").read_text())[1]
    anchored = {"anchor": u.atoms[list(map(int, order.split()))], "anchor_reference": heavy}
    for name, options in ("orientation", {}), ("orientation-fitgroup", anchored):
        text = (folder / f"{name}.colvars.traj").read_text()
        expected = [row.split(",") for row in re.findall(r"\d +\((.*?)\)", text)]
        fit = mq.OrientationFit(u.atoms[:10], reference, **options).run()
        assert_same_rotation(fit.results.quaternions, np.array(expected, dtype=float), 1e-6)


def test_anchor_removes_any_common_motion(rng):
    anchor, body = rng.normal(size=(2, 8, 3)) * 3 + [[[5, 5, 5]], [[15, 5, 5]]]
    q, shift = random_quaternions(rng, 30), rng.normal(size=(30, 3))
    moved = pose(body - body.mean(0), q, body.mean(0) + shift)
    system = np.concatenate([np.broadcast_to(anchor, moved.shape), moved], axis=1)
    u = make_universe(pose(system, random_quaternions(rng, 30), 20 * rng.normal(size=(30, 3))))
    fit = mq.OrientationFit(u.atoms[8:], body, anchor=u.atoms[:8], anchor_reference=anchor).run()
    assert_same_rotation(fit.results.quaternions, q, 1e-5)
    assert_allclose(fit.results.centers, body.mean(0) + shift, atol=1e-4)
    assert_allclose(read_whole(fit._poses(), u.atoms, [7])[0], system[7], atol=1e-4)


def test_signs_are_continuous_through_two_full_turns():
    q = Rotation.from_rotvec(np.outer(np.linspace(0, 4 * np.pi, 50), [0, 0.6, 0.8]))
    q = q.as_quat(scalar_first=True)
    fit = mq.OrientationFit(make_universe(pose(OCTAHEDRON, q)).atoms).run()
    assert_allclose(fit.results.quaternions, q, atol=1e-6)


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), n=st.integers(4, 12))
def test_a_rigid_body_never_flips_however_it_jumps(seed, n):
    rng = np.random.default_rng(seed)
    u = make_universe(pose(rng.normal(size=(n, 3)), random_quaternions(rng, 50)))
    assert not mq.OrientationFit(u.atoms).run().results.flips.any()


@given(seed=st.integers(0, 2**32), at=st.integers(1, 39))
def test_one_crossing_is_one_flip_and_one_warning(seed, at):
    u = make_universe(crossing(np.random.default_rng(seed), at=at))
    with pytest.warns(mq.TrustWarning) as caught:
        fit = mq.OrientationFit(u.atoms, OCTAHEDRON).run()
    assert np.flatnonzero(fit.results.flips).tolist() == [at]
    assert re.search(f"1 flip .*frame {at}.*RigidDomains", caveat_of(fit, "fit.flips").worded())
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert fit.results.warnings == [str(caught[0].message)]


def test_a_flip_of_the_anchor_counts(rng):
    rigid = pose(OCTAHEDRON, random_quaternions(rng, 40))
    u = make_universe(np.concatenate([rigid, crossing(rng)], axis=1))
    with issues("fit.flips", fact="1 of them the anchor's"):
        fit = mq.OrientationFit(u.atoms[:6], anchor=u.atoms[6:], anchor_reference=OCTAHEDRON).run()
    assert np.flatnonzero(fit.results.flips).tolist() == [23]


@pytest.mark.parametrize("noise", [0.2, 0.5, 1.0, 2.0])
def test_skipping_the_step_fit_loses_no_flip(rng, noise, quiet):
    x = rng.normal(size=(4, 3)) * [2, 1, 0.5]
    y = pose(x + noise * rng.normal(size=(150, 4, 3)), random_quaternions(rng, 150))
    fit = mq.OrientationFit(make_universe(y).atoms, x).run()
    assert_array_equal(fit.results.flips, naive_flips(y.astype(np.float32), x))


@pytest.mark.slow
def test_the_peptide_flips_and_its_rigid_parts_do_not(peptide):
    heavy = peptide.select_atoms("not element H")
    with issues("fit.flips"):
        fit = mq.OrientationFit(heavy).run(stop=500)
    x = peptide.trajectory.timeseries(heavy, order="fac")[:500]
    assert_array_equal(fit.results.flips, naive_flips(x, x[0]))
    for selection in RING, PHE_BACKBONE:
        assert not mq.OrientationFit(peptide.select_atoms(selection)).run().results.flips.any()


def test_ambiguous_frames_follow_the_threshold(rng):
    u = make_universe(crossing(rng))
    with issues("fit.flips", fact=r"\d ambiguous"):
        results = mq.OrientationFit(u.atoms, OCTAHEDRON, gap_threshold=0.02).run().results
    values = results.eigenvalues
    assert_allclose(results.gap, (values[:, 1] - values[:, 0]) / (values[:, 3] - values[:, 0]))
    assert np.flatnonzero(results.ambiguous).tolist() == [22, 23]


def test_collinear_atoms_are_ambiguous_throughout(rng):
    u = make_universe(pose(np.outer([0, 1, 3], [1, 0, 0]), random_quaternions(rng, 5)))
    with issues("fit.flips", fact="5 ambiguous"):
        assert mq.OrientationFit(u.atoms, symmetry="auto").run().results.ambiguous.all()


def test_missing_frames_are_nan_and_hide_no_flip(rng):
    y = crossing(rng)
    y[[0, 22, 23], 2] = np.nan
    with issues("fit.missing", fact="in 3 frames"):
        results = mq.OrientationFit(make_universe(y).atoms, OCTAHEDRON).run().results
    assert np.flatnonzero(results.missing).tolist() == [0, 22, 23]
    assert np.flatnonzero(results.flips).tolist() == [24]
    for name in "quaternions", "centers", "rmsd", "angles", "gap":
        assert np.isnan(results[name][results.missing]).all()
        assert np.isfinite(results[name][~results.missing]).all()
    assert_array_equal(results.quaternions, mq.rotation.continuous(results.quaternions))


@pytest.mark.slow
def test_a_missing_anchor_loses_the_frame(rng):
    y = np.tile(rng.normal(size=(8, 3)), (3, 1, 1))
    y[1, 0] = np.inf
    u = make_universe(y, box=[30, 30, 30, 90, 90, 90], residue_size=4)
    with issues("fit.missing"):
        fit = mq.OrientationFit(u.atoms[4:], anchor=u.atoms[:4]).run()
    assert_array_equal(np.isnan(fit.results.rmsd), [False, True, False])
    assert "nan" not in fit.summary()


def test_no_usable_frame_or_reference_is_an_error(rng):
    u = make_universe(np.full((3, 6, 3), np.nan))
    with pytest.raises(ValueError, match="another ref_frame"):
        mq.OrientationFit(u.atoms).run()
    with pytest.raises(ValueError, match="None of the 3 frames"):
        mq.OrientationFit(u.atoms, OCTAHEDRON).run()


def test_the_trajectory_is_left_as_it_was():
    u = mda.Universe(PSF, DCD, in_memory=True)
    before = u.trajectory.coordinate_array.copy()
    u.trajectory[17]
    mq.OrientationFit(u.select_atoms(LID), "average", anchor=u.select_atoms(CORE)).run()
    assert u.trajectory.frame == 17
    assert_array_equal(u.trajectory.coordinate_array, before)


def test_progress_bar(adk, capsys):
    mq.OrientationFit(adk.select_atoms(LID)).run()
    assert not capsys.readouterr().err
    mq.OrientationFit(adk.select_atoms(LID), verbose=True).run()
    assert "98/98" in capsys.readouterr().err


def test_results_before_the_run_say_so(adk):
    fit = mq.OrientationFit(adk.select_atoms(LID))
    with pytest.raises(AttributeError, match=r"call \.run\(\)"):
        _ = fit.results.quaternions
    with pytest.raises(RuntimeError, match=r"call \.run\(\)"):
        fit.summary()
    assert "run()" in repr(fit)
    assert "<table>" in fit.run()._repr_html_()
    assert "GLY122-ASP159, 38 atoms" in repr(fit)


@pytest.mark.slow
@pytest.mark.parametrize("anchored", [False, True])
def test_memory_beyond_the_results_does_not_grow_with_the_frames(anchored):
    shape = np.vstack([OCTAHEDRON[:3], OCTAHEDRON[3:] + 1])
    bonds = [(i, i + 1) for i in range(5)]
    box = [50, 50, 50, 90, 90, 90]
    atoms = make_universe(np.tile(shape, (600_000, 1, 1)), box=box, bonds=bonds).atoms

    def beyond(n_frames):
        fit = mq.OrientationFit(atoms[:3], anchor=atoms[3:] if anchored else None, n_threads=1)
        tracemalloc.start()
        fit.run(stop=n_frames)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak - kept

    beyond(10)  # compiles
    assert beyond(600_000) - beyond(300_000) < 4 * 300_000
