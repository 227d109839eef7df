import inspect
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq
from mda_quat.report.dynamics import curve_columns, tensor_columns
from tests.caveats import caveat_of, codes_of, issues
from tests.helpers import RING, make_universe, matrices, pose
from tests.rotors import SHAPE, D, brownian, naive_correlation, product, turn, universe_of


def dynamics(q, dt=1.0, **run):
    atoms = universe_of(q, dt=dt).atoms
    return mq.RotationalDynamics(atoms, SHAPE, compound="residues").run(**run)


def test_a_brownian_rotor(rng):
    q, axes = brownian(rng, 100_000, libration=3)
    dyn = mq.RotationalDynamics(universe_of(q, dt=5e-4).atoms, SHAPE).run()
    results = dyn.results
    assert_allclose(results.diffusion_coefficients, [5, 10, 20], rtol=0.05)
    assert_allclose(results.diffusion_tensor, axes.T @ np.diag([5, 10, 20]) @ axes, atol=0.6)
    assert_allclose(np.abs(results.diffusion_axes @ axes.T), np.eye(3), atol=0.05)
    assert results.tau_c == pytest.approx(1 / 70, abs=3 * results.tau_c_error)
    assert results.anisotropy == pytest.approx(8 / 3, abs=3 * results.anisotropy_error)
    assert results.libration == pytest.approx(3 * np.sqrt(3), rel=0.1)
    assert max(results.isotropic.p_value, results.axial.p_value) < 0.01
    assert_allclose(results.lag_times, 5e-4 * np.arange(50_001))
    for order in (1, 2):
        measured, model = dyn.correlation([1, 2, 3], order), dyn.model_correlation([1, 2, 3], order)
        assert_allclose(measured[:4], model[:4], atol=2e-3)
        assert_allclose(measured[:100], model[:100], atol=0.04)
        time, error = dyn.correlation_time([1, 2, 3], order)
        assert time == pytest.approx(5e-4 * (model.sum() - 0.5), abs=3 * error)
    assert "anisotropic" in dyn.summary()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [1, 2])
def test_bodies_with_their_own_references_share_axes(rng, order):
    q, axes = brownian(rng, 300, 40)
    dyn = mq.RotationalDynamics(universe_of(q).atoms, compound="residues").run()
    for key in ("diffusion_coefficients", "diffusion_errors"):
        assert_allclose(dyn.results[key], dynamics(q).results[key], rtol=1e-4)
    assert (np.abs(np.sum(dyn.results.diffusion_axes @ matrices(q[0, 0]) * axes, 1)) > 0.99).all()
    bond = (SHAPE[2] - SHAPE[0]) / np.linalg.norm(SHAPE[2] - SHAPE[0])
    expected = naive_correlation(matrices(q) @ bond, order, 151)
    for vector in (("A0", "A2"), matrices(q[0]) @ bond, matrices(q[0, 0]) @ bond):
        assert_allclose(dyn.correlation(vector, order), expected, atol=1e-6)


@pytest.mark.slow
def test_replicas_are_pooled_and_saved(rng, tmp_path):
    q, _ = brownian(rng, 1500, 5)
    parts = q[:, :1], q[:900, 1:3], q[:, 3:]
    fits = [mq.OrientationFit(universe_of(p).atoms, compound="residues").run() for p in parts]
    fits[1].save(tmp_path / "fit.npz")
    mq.RotationalDynamics.from_fit([fits[0], mq.load(tmp_path / "fit.npz"), fits[2]]).save(
        tmp_path / "d.npz"
    )
    dyn = mq.load(tmp_path / "d.npz")
    assert (np.abs(dyn.results.diffusion_coefficients - D) < 3 * dyn.results.diffusion_errors).all()
    seen = matrices(q) @ (SHAPE[1] - SHAPE[0]) / np.linalg.norm(SHAPE[1] - SHAPE[0])
    seen[900:, 1:3] = np.nan
    assert_allclose(dyn.correlation(("A0", "A1")), naive_correlation(seen, 2, 751), atol=1e-6)
    assert dyn.results.axial.parallel > 0
    assert "3 replicas" in dyn.summary()
    assert "diffusion_axes" not in fits[0].results


def test_a_pool_of_pools_keeps_every_body_in_the_same_axes(rng, quiet):
    q, _ = brownian(rng, 200, 3)
    fits = [mq.OrientationFit(universe_of(q[:, [k]]).atoms).run() for k in range(3)]
    from_fit = mq.RotationalDynamics.from_fit
    dyn = from_fit([fits[0], from_fit(fits[1:])])
    bond = (SHAPE[2] - SHAPE[0]) / np.linalg.norm(SHAPE[2] - SHAPE[0])
    expected = naive_correlation(matrices(q) @ bond, 2, 101)
    assert_allclose(dyn.correlation(("A0", "A2")), expected, atol=1e-6)


def test_which_caveats_of_replicas_pass_on(rng, quiet):
    positions = pose(SHAPE, brownian(rng, 5000, 2)[0])
    positions[7, 1] = np.nan
    # The whole number 1 is MDAnalysis' default time step, which gets a caveat.
    fits = [mq.OrientationFit(make_universe(positions[:, k], dt=1).atoms).run() for k in range(2)]
    from_fit = mq.RotationalDynamics.from_fit
    pooled = from_fit(fits)
    assert codes_of(pooled) == ["pool.replica", "clock.default"]
    assert pooled.results.warnings[0] == f"Replica 1: {fits[1].results.warnings[0]}"
    assert codes_of(from_fit(fits[::-1])) == ["fit.missing", "clock.default"]
    assert codes_of(from_fit(pooled)) == ["pool.replica", "clock.default"]
    assert codes_of(from_fit(pooled, dt=2.0)) == ["pool.replica"]


@pytest.mark.slow
def test_a_new_time_step_scales_every_time_and_lasts_for_another_run(rng, quiet):
    q, _ = brownian(rng, 2000)
    in_frames = dynamics(q)
    dyn = mq.RotationalDynamics.from_fit(in_frames, dt=5.0)
    for _ in range(2):
        for name in ("dt", "tau_c", "tau_c_error", "fit_range", "lag_times"):
            assert_allclose(dyn.results[name], 5 * in_frames.results[name])
        assert_allclose(dyn.results.diffusion_errors, in_frames.results.diffusion_errors / 5)
        assert_allclose(dyn.times, 5.0 * np.arange(2000))
        assert_allclose(
            dyn.correlation_time("long"), 5 * np.array(in_frames.correlation_time("long"))
        )
        dyn.run()


def test_the_arguments_of_the_fit_are_shown_and_used(peptide, quiet):
    options = {
        "ref_frame": 3,
        "anchor": peptide.select_atoms("resid 4 and name N CA C"),
        "anchor_reference": "average",
        "weights": "mass",
        "compound": "residues",
        "symmetry": "auto",
        "anchor_symmetry": "auto",
    }
    ours = inspect.signature(mq.RotationalDynamics).parameters
    of_fit = inspect.signature(mq.OrientationFit).parameters
    assert [ours[name] for name in options] == [of_fit[name] for name in options]
    ring = peptide.select_atoms(RING)
    fit = mq.OrientationFit(ring, unwrap=False, **options)
    dyn = mq.RotationalDynamics(ring, unwrap=False, **options)
    assert dyn.parameters == fit.parameters | {"viscosity": None, "temperature": None}


def test_the_summary_and_the_tables_of_a_rod(rng):
    q, axes = brownian(rng, 2000, 10, np.array([0.004, 0.004, 0.016]))
    dyn = dynamics(q)
    numbers = re.search(r"D∥ = (\S+) ± .* D⊥ = (\S+) ±", dyn.summary()).groups()
    assert_allclose(np.array(numbers, dtype=float), [0.016, 0.004], rtol=0.1)

    table = tensor_columns(dyn._result_model)
    assert_allclose(table["d_rad2_per_ps"], [0.004, 0.004, 0.016], rtol=0.1)
    unique_axis = np.array([table[f"axis_{name}"][2] for name in "xyz"])
    assert abs(unique_axis @ axes[2]) > 0.999
    curves = curve_columns(dyn._result_model)
    measured = naive_correlation(matrices(q) @ unique_axis, 1, 50)
    assert_allclose(curves["p1_axis_3"][:50], measured, atol=1e-6)
    assert_allclose(curves["p2_axis_3_fitted"], np.exp(-6 * 0.004 * curves["lag_ps"]), atol=0.03)


def test_missing_frames_are_left_out(rng):
    q, _ = brownian(rng, 20_000)
    positions = pose(SHAPE, q[:, 0])
    gone = np.append(False, rng.random(19_999) < 0.2)
    positions[gone] = np.nan
    with issues("fit.missing"):
        dyn = mq.RotationalDynamics(make_universe(positions).atoms, SHAPE).run()
    skipped = dynamics(q, frames=~gone)
    assert_allclose(dyn.results.diffusion_coefficients, D, rtol=0.08)
    assert_allclose(dyn.results.diffusion_tensor, skipped.results.diffusion_tensor, atol=1e-9)
    assert_allclose(dyn.correlation("long")[:50], skipped.correlation("long")[:50], atol=1e-9)


def test_symmetry_folds_nothing(rng):
    hexagon = [[np.cos(k * np.pi / 3), np.sin(k * np.pi / 3), 0] for k in range(6)]
    atoms = universe_of(brownian(rng, 20_000, 1, 3 * D)[0], shape=np.array(hexagon)).atoms
    group = turn(np.outer(np.arange(6) * np.pi / 3, [0, 0, 1]))
    plain, folded = (mq.RotationalDynamics(atoms, hexagon, symmetry=s).run() for s in (None, group))
    assert folded.results.symmetry_jumps.any()
    assert_allclose(folded.results.diffusion_coefficients, 3 * D, rtol=0.07)
    assert_allclose(folded.correlation([1, 0, 0]), plain.correlation([1, 0, 0]), atol=1e-12)


def test_a_real_ring_from_a_fit_and_in_parts(peptide, quiet):
    ring = peptide.select_atoms(RING)
    direct = mq.RotationalDynamics(ring).run(n_parts=3)
    later = mq.RotationalDynamics.from_fit(mq.OrientationFit(ring).run())
    assert_allclose(later.results.diffusion_tensor, direct.results.diffusion_tensor)
    expected = naive_correlation(direct.body_vectors("normal")[:, None], 2, 20)
    assert_allclose(direct.correlation("normal")[:20], expected, atol=1e-12)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("n_frames", "n_bodies", "scale", "code"),
    [
        (3, 1, 1, "dynamics.short"),
        (200, 1, 1, "dynamics.short"),
        (20, 500, 1, "dynamics.short"),
        (20_000, 1, 0.001, "dynamics.short"),
        (2000, 1, 40, "dynamics.sparse_frames"),
        (300, 1, 300, "dynamics.sparse_frames"),
        (50, 1, 0, "dynamics.at_rest"),
    ],
)
def test_doubts(rng, n_frames, n_bodies, scale, code):
    with issues(code):
        dyn = dynamics(brownian(rng, n_frames, n_bodies, scale * D)[0])
    assert (dyn.results.diffusion_coefficients >= 0).all()
    assert caveat_of(dyn, code).text in " ".join(dyn.summary().split())
    with issues():
        dyn.correlation_time("long")


def test_driven_rotation_is_no_diffusion():
    with issues("dynamics.not_diffusion"):
        dynamics(turn(np.outer(0.02 * np.arange(5000), [0, 0, 1]))[:, None])


def test_confined_motion(rng):
    q, _ = brownian(rng, 30_000, 1, np.zeros(3), libration=10, memory=20)
    with issues():
        dyn = dynamics(q)
    # The true coefficients are 0. Noise decides between these caveats, and both name confinement.
    assert codes_of(dyn) in (["dynamics.at_rest"], ["dynamics.short"])
    assert dyn.results.diffusion_coefficients.max() < 0.02 * np.radians(10) ** 2 / 20
    with issues("correlation.plateau") as caveats:
        dyn.correlation_time("long")
    assert "subtract_plateau" in caveats[0].remedy
    time, error = dyn.correlation_time("long", subtract_plateau=True)
    assert time == pytest.approx(20, abs=3 * error)
    assert error < 2


def test_a_wide_libration_has_no_tumbling_time(rng):
    q, _ = brownian(rng, 10_000, 1, np.zeros(3), libration=40, memory=200)
    with issues("dynamics.confined"):
        dyn = dynamics(q)
    assert "not known, as the body is confined" in dyn.summary()


def test_a_lipid_that_spins_but_stays_upright(rng):
    wobble = brownian(rng, 10_000, 2, np.zeros(3), libration=25, memory=60)[0]
    spin = turn(np.cumsum(rng.normal(0, 0.3, (10_000, 2, 1)), axis=0) * [0, 0, 1])
    with issues("dynamics.spin"):
        dynamics(product(wobble, spin))


def test_unlike_bodies_are_doubted(rng):
    q = brownian(np.random.default_rng(1), 3000, 3)[0], brownian(rng, 3000, 3, 3 * D)[0]
    with issues("dynamics.unlike"):
        dynamics(np.concatenate(q, axis=1))
    shapes = np.array([SHAPE, SHAPE, SHAPE[:, ::-1] * [5, 1, 0.2]])
    atoms = make_universe(pose(shapes, q[0]).reshape(3000, -1, 3), residue_size=4).atoms
    with issues("pool.unlike"):
        mq.RotationalDynamics(atoms, compound="residues").run()


@pytest.mark.skipif(shutil.which("gmx") is None, reason="GROMACS is not installed")
def test_water_agrees_with_gmx_rotacf(quiet):
    benchmark = pytest.importorskip("benchmarks.dynamics")
    assert [row.agrees for row in benchmark.run(quick=True)] == [True] * 3


def test_bad_input(rng, quiet):
    u = universe_of(brownian(rng, 2000, 2)[0])
    dyn = mq.RotationalDynamics(u.atoms, compound="residues")
    fit, from_fit = mq.OrientationFit(u.atoms[:4]), mq.RotationalDynamics.from_fit
    for error, message, call in [
        (RuntimeError, "run", lambda: dyn.correlation("long")),
        (ValueError, "one of 1, 2", lambda: dyn.run().correlation("long", 3)),
        (ValueError, "at least 2", lambda: dyn.run(stop=1)),
        (ValueError, "at least 3", lambda: dyn.run(stop=2)),
        (ValueError, "positive", lambda: mq.RotationalDynamics(u.atoms, dt=-1)),
        (TypeError, "number of ps", lambda: mq.RotationalDynamics(u.atoms, dt="2")),
        (ValueError, "one kind", lambda: mq.RotationalDynamics([u.atoms[:3], u.atoms[3:]])),
        (ValueError, "empty", lambda: from_fit([])),
        (TypeError, "OrientationFit", lambda: from_fit(u)),
        (ValueError, "once", lambda: from_fit([fit.run(), fit])),
        (ValueError, "equally far apart", lambda: from_fit([fit, dyn.run(step=2)])),
    ]:
        with pytest.raises(error, match=message):
            call()
