import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import (
    PHE_BACKBONE,
    RING,
    assert_same_rotation,
    fitted_atoms,
    make_universe,
    matrices,
    pose,
    random_quaternions,
)
from tests.poses.planted import AXIS, fit_of, off_line, swing
from tests.rotors import SHAPE, brownian, product, turn


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("anchored", [False, True])
def test_the_reference_frame_has_the_x_axis_and_not_rounding_noise(peptide, anchored):
    bodies = [peptide.select_atoms(f"resid {resid} and name N CA C CB") for resid in (3, 4, 5)]
    anchor = peptide.select_atoms("name CA") if anchored else None
    fit = mq.OrientationFit(bodies, ref_frame=2, anchor=anchor).run(stop=4)
    for axis in (fit.axis_angle()[0], fit.screw_axes().axis):
        assert axis[2].tolist() == [[1, 0, 0]] * 3
        assert (np.abs(axis[[0, 1, 3], :, 0]) < 1).all()


def test_screw_axes():
    angles, slides = np.linspace(10, 170, 9), np.linspace(-2, 2, 9)
    fit = fit_of(*swing(angles, slides))
    screw = fit.screw_axes()
    assert_allclose(screw.axis, np.tile(AXIS, (9, 1)), atol=1e-5)
    assert_allclose(np.array([screw.angle, screw.slide]), [angles, slides], atol=1e-4)
    assert off_line(screw.point).max() < 1e-3
    assert_allclose(
        np.column_stack(fit.axis_angle()), np.column_stack([screw.axis, angles]), atol=1e-4
    )


def test_angles_are_modulo_symmetry_but_vectors_follow_the_atoms(peptide):
    ring = peptide.select_atoms(RING)
    plain, folded = (mq.OrientationFit(ring, symmetry=s).run(step=20) for s in (None, "auto"))
    assert_allclose(folded.axis_angle()[1], folded.results.angles, atol=1e-9)
    assert_allclose(folded.screw_axes().angle, folded.results.angles, atol=1e-9)
    assert_allclose(folded.body_vectors("normal"), plain.body_vectors("normal"), atol=1e-9)


def test_tilt_and_spin_of_a_precessing_top():
    spin, tilt = np.linspace(0, 900, 60), np.linspace(0, 70, 60)
    heading = np.column_stack([np.cos(spin / 50), np.sin(spin / 50), 0 * spin])
    q = product(
        turn(np.radians(tilt)[:, None] * heading), turn(np.outer(np.radians(spin), [0, 0, 1]))
    )
    assert_allclose(fit_of(q).tilt_spin([0, 0, 2], unwrap=True), [tilt, spin], atol=1e-3)
    assert np.abs(fit_of(q).tilt_spin([0, 0, 1]).spin).max() <= 180
    shuffled = np.random.default_rng(0).permutation(60)
    found = fit_of(q, frames=shuffled).tilt_spin([0, 0, 1], unwrap=True)
    assert_allclose(found.spin, spin[shuffled], atol=1e-3)


def test_tilt_from_a_director(rng):
    fit = fit_of(random_quaternions(rng, 20, 3))
    cosines = fit.body_vectors("long")[..., 2]
    assert_allclose(np.cos(np.radians(fit.tilt_spin("long", [0, 0, 5]).tilt)), cosines, atol=1e-9)
    spin = np.linspace(0, 90, 5)
    found = fit_of(swing(spin)[0]).tilt_spin(AXIS, [0, 0, 1])
    assert_allclose(found, [np.full(5, np.degrees(np.arccos(AXIS[2]))), spin], atol=1e-4)


def test_euler_angles(rng):
    q = random_quaternions(rng, 9)
    expected = Rotation.from_quat(q, scalar_first=True).as_euler("ZYZ", degrees=True)
    assert_allclose(fit_of(q).euler_angles("ZYZ"), expected, atol=1e-3)


def test_colvars(reference_data, quiet):
    folder = reference_data / "colvars"
    atoms = mda.Universe(folder / "trajectory.xyz").atoms[:10]
    fit = mq.OrientationFit(
        atoms, mda.Universe(folder / "rmsd_atoms_refpos.xyz").atoms.positions
    ).run()
    tilt, spin, euler = (
        np.loadtxt(folder / f"{name}.colvars.traj") for name in ("tilt", "spinangle", "eulerangles")
    )
    found = fit.tilt_spin([1, -3, 4])
    assert_allclose(np.cos(np.radians(found.tilt)), tilt[:, 1], atol=1e-6)
    assert_allclose(found.spin, spin[:, 1], atol=1e-4)
    assert_allclose(fit.euler_angles("ZYX"), euler[:, [5, 1, 3]], atol=1e-4)


def test_angular_velocity_in_both_frames(rng):
    start = random_quaternions(rng)
    q = product(turn(np.outer(np.radians(7) * np.arange(40), AXIS)), start)
    for run in ({}, {"step": 3}, {"frames": [9, 2, 3, 3, 20]}):
        fit = fit_of(q, dt=0.5, **run)
        assert_allclose(fit.angular_velocity() - 14 * AXIS, 0, atol=1e-3)
        assert_allclose(fit.angular_velocity("body") - 14 * AXIS @ matrices(start), 0, atol=1e-3)
        assert_allclose(fit.angular_velocity(dt=7) - AXIS, 0, atol=1e-3)
    with issues("motion.large_steps", fact="150°"):
        fit_of(q, step=24).angular_velocity()


def test_relative_orientation_is_what_an_anchor_gives(peptide):
    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    expected = mq.OrientationFit(ring, anchor=backbone).run(step=50).results.quaternions
    both = mq.OrientationFit([backbone, ring]).run(step=50)
    alone, base = (mq.OrientationFit(atoms).run(step=50) for atoms in (ring, backbone))
    assert_same_rotation(both.relative_orientation(0)[:, 1], expected, atol=1e-6)
    assert_same_rotation(both.relative_orientation(base)[:, 1], expected, atol=1e-6)
    assert_same_rotation(alone.relative_orientation(base), expected, atol=1e-6)
    with pytest.raises(ValueError, match="same frames"):
        alone.relative_orientation(mq.OrientationFit(backbone).run(step=100))
    with pytest.raises(ValueError, match="same anchor"):
        alone.relative_orientation(mq.OrientationFit(ring, anchor=backbone).run(step=50))
    with pytest.raises(ValueError, match="must have 1 body"):
        alone.relative_orientation(both)


SERIES = {
    "angle": lambda fit: fit.axis_angle()[1],
    "screw": lambda fit: fit.screw_axes().point,
    "hinge": lambda fit: fit.hinge().angles,
    "spin": lambda fit: fit.tilt_spin("long", [0, 0, 1], unwrap=True).spin,
    "euler": lambda fit: fit.euler_angles("xyz"),
    "vector": lambda fit: fit.body_vectors(("A0", "A2")),
    "velocity": lambda fit: fit.angular_velocity("body"),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", SERIES)
def test_many_bodies_missing_frames_and_loaded_fits(rng, name, tmp_path, quiet):
    positions = pose(SHAPE, brownian(rng, 30, 3)[0], rng.normal(size=(30, 3, 3)))
    positions[7, 1] = np.nan
    names = ["A0", "A1", "A2", "A3"] * 3
    u = make_universe(positions.reshape(30, 12, 3), residue_size=4, names=names)
    mq.OrientationFit(u.atoms, compound="residues").run().save(tmp_path / "fit.npz")
    loaded, one = mq.load(tmp_path / "fit.npz"), mq.OrientationFit(u.atoms[4:8]).run()
    found = SERIES[name](loaded)
    assert_allclose(found[1:, 1], SERIES[name](one)[1:], atol=1e-6)
    assert_array_equal(np.argwhere(np.isnan(found).reshape(30, 3, -1).any(axis=2)), [[7, 1]])
    assert_allclose(np.array(loaded.order_parameters("long"))[:, 1], one.order_parameters("long"))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: f.body_vectors("longest"), ValueError, "'long'"),
        (lambda f: f.body_vectors([0, 0, 0]), ValueError, "must not be zero"),
        (lambda f: f.body_vectors([0, np.nan, 1]), ValueError, "finite"),
        (lambda f: f.body_vectors(np.eye(3)), ValueError, "a row for each body"),
        (lambda f: f.body_vectors(("A0", "B")), ValueError, "named 'B'"),
        (lambda f: f.body_vectors(("A0",)), ValueError, "two atoms"),
        (lambda f: f.body_vectors(fitted_atoms(f)[:3]), ValueError, "two atoms for each body"),
        (lambda f: f.angular_velocity("space"), ValueError, "'lab', 'body'"),
        (lambda f: f.angular_velocity(dt=0), ValueError, "positive"),
        (lambda f: f.relative_orientation(2), IndexError, "from 0 to 1"),
        (lambda f: f.relative_orientation("lid"), ValueError, "body_names"),
        (lambda f: f.hinge(n_residues=0), ValueError, "at least 1"),
        (lambda f: mq.OrientationFit(fitted_atoms(f)).hinge(), RuntimeError, "run"),
    ],
)
def test_bad_input(rng, call, error, message):
    with pytest.raises(error, match=message):
        call(fit_of(random_quaternions(rng, 3, 2)))
