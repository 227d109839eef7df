"""Dynamics where the body is no rigid, free Brownian rotor in an infinite solvent."""

import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mda_quat as mq
from tests import processes
from tests.caveats import codes_of, issues
from tests.helpers import RING, make_universe, pose
from tests.processes import hops, rotor, wells
from tests.rotors import SHAPE, brownian, running_product, turn, universe_of


def dynamics_of(q, dt=1.0, **options):
    return mq.RotationalDynamics(rotor(q, dt), SHAPE, **options).run()


@pytest.mark.slow
@pytest.mark.parametrize("case", [(100, 3, 0.2), (100, 8, 1.0), (400, 5, 0.5)], ids=str)
def test_slow_wobble_stays_within_the_errors(rng, quiet, case):
    runs = [dynamics_of(processes.wobbling(rng, *case), 0.01).results for _ in range(20)]
    assert np.mean([abs(each.tau_c - 1) < 2 * each.tau_c_error for each in runs]) >= 0.85
    assert np.median([each.tau_c_error for each in runs]) < 0.2


@pytest.mark.slow
def test_a_plain_wobble_is_fitted_and_taken_out(rng):
    q = np.stack([processes.wobbling(rng, 1500, 10, 0.6, 50) for _ in range(12)], axis=1)
    dynamics = mq.RotationalDynamics(
        universe_of(q, dt=0.02).atoms, SHAPE, compound="residues"
    ).run()
    results = dynamics.results
    assert results.tau_c == pytest.approx(1, abs=0.05)
    assert np.hypot(results.wobble, results.libration) == pytest.approx(10 * 3**0.5, rel=0.25)
    assert_allclose(
        *(
            f([1, 0, 0])[results.lag_times >= results.fit_range[0]][:100]
            for f in (dynamics.correlation, dynamics.model_correlation)
        ),
        atol=0.02,
    )


@pytest.mark.parametrize(("n_frames", "coefficient"), [(20_000, 0.002), (5000, 1e-4)])
def test_a_membrane_protein_has_one_coefficient(tmp_path, rng, n_frames, coefficient):
    with issues("dynamics.spin"):
        dynamics = dynamics_of(processes.spinning(rng, n_frames, coefficient))
    results = dynamics.results
    assert (results.diffusion_model, np.isnan(results.tau_c)) == ("spin", True)
    assert_allclose(results.diffusion_coefficients, [0, 0, coefficient], rtol=0.1)
    assert abs(results.axial.axis[2]) > 0.995
    assert results.wobble == pytest.approx(np.degrees(0.1 * 2**0.5), rel=0.15)
    assert_allclose(
        *(f([0, 0, 1])[:60] for f in (dynamics.correlation, dynamics.model_correlation)), atol=0.01
    )
    assert codes_of(dynamics) == ["dynamics.spin"]
    dynamics.save(tmp_path / "a.npz")
    assert mq.load(tmp_path / "a.npz").summary() == dynamics.summary()


def test_the_time_of_a_wobble_is_in_ps(rng, quiet):
    dynamics = dynamics_of(processes.spinning(rng, 5000, 1e-4, memory=20), dt=3.0)
    assert dynamics.results.wobble_time == pytest.approx(20 * 3.0, rel=0.2)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("apart", [60, 180])
def test_hops_about_one_axis_are_no_spin(rng, quiet, apart):
    for stay in 20, 300:
        q = wells(rng, hops(rng, 20_000, 0.4, stay), apart=apart)
        assert dynamics_of(q).results.diffusion_model != "spin"


def test_a_body_that_turns_by_jumps(rng):
    steps = rng.normal(size=(40_000, 3)) * np.where(rng.random((40_000, 1)) < 0.1, 0.8, 0.1)
    with issues("dynamics.misfit"):
        dynamics_of(running_product(turn(steps)))


def test_so_does_real_water(reference_data, tmp_path):
    files = [tmp_path / name for name in ("bulk.tpr", "bulk.xtc")]
    for file in files:
        file.write_bytes((reference_data / "interface" / file.name).read_bytes())
    with issues("dynamics.misfit"):
        mq.RotationalDynamics(mda.Universe(*map(str, files)).atoms, compound="residues").run()


@pytest.mark.slow
def test_a_correlation_time_that_rests_on_a_few_jumps(rng, quiet):
    for _ in range(6):
        dynamics = dynamics_of(wells(rng, hops(rng, 20_000, 0.05, 200), apart=60, width=12))
        with issues() as caveats:
            dynamics.correlation_time([1, 0, 0], subtract_plateau=True)
        assert caveats[0].code in ("correlation.few_jumps", "correlation.short")


def test_the_correction_for_the_box(rng):
    universe = universe_of(brownian(rng, 5000)[0], dt=50.0)
    universe.load_new(
        universe.trajectory.coordinate_array, dimensions=[60, 60, 60, 60, 60, 90], dt=50.0
    )
    dynamics = mq.RotationalDynamics(universe.atoms, viscosity=0.89, temperature=298).run()
    # A sphere of any radius R is slowed by the share of the box that it fills.
    radius, volume = 15e-10, (60e-10) ** 3 / 2**0.5
    free = 1.380649e-23 * 298 / (8 * np.pi * 0.89e-3 * radius**3) * 1e-12
    shift, results = free * 4 / 3 * np.pi * radius**3 / volume, dynamics.results
    assert_allclose(
        results.infinite_box.diffusion_coefficients, results.diffusion_coefficients + shift
    )
    assert results.infinite_box.tau_c == pytest.approx(1 / (1 / results.tau_c + 6 * shift))
    assert "infinite box" in dynamics.summary()
    assert mq.RotationalDynamics.from_fit(dynamics).results.infinite_box is None


def test_replicas_in_different_boxes_get_the_mean_correction(rng):
    fits = []
    for edge in (40, 80):
        positions = pose(SHAPE, brownian(rng, 3000)[0][:, 0])
        universe = make_universe(positions, box=[edge, edge, edge, 90, 90, 90], dt=500.0)
        fits.append(mq.OrientationFit(universe.atoms).run())
    results = mq.RotationalDynamics.from_fit(fits, viscosity=0.3, temperature=310).results
    shifts = 1.380649e-23 * 310 / (6 * 0.3e-3 * np.array([40e-10, 80e-10]) ** 3) * 1e-12
    box = results.infinite_box
    assert box.shift == pytest.approx(shifts.mean())
    # The shift is exact, so the error of the rate 1 / tau_c stays as it was.
    assert box.tau_c_error / box.tau_c**2 == pytest.approx(results.tau_c_error / results.tau_c**2)


def test_where_that_correction_does_not_apply(peptide, rng):
    ring, solvent = peptide.select_atoms(RING), {"viscosity": 0.9, "temperature": 300}
    for options in {"viscosity": 0.9}, {"anchor": peptide.atoms[:9], **solvent}:
        with pytest.raises(ValueError, match="needs both"):
            mq.RotationalDynamics(ring, **options)
    with pytest.raises(ValueError, match="needs its volume"):
        dynamics_of(brownian(rng, 100)[0][:, 0], **solvent)
    with pytest.raises(ValueError, match="viscosity must be a positive number"):
        mq.RotationalDynamics(ring, viscosity=-1, temperature=300)
