import MDAnalysis as mda
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.helpers import (
    CORE,
    LID,
    NMP,
    PHE_BACKBONE,
    RING,
    assert_same_rotation,
    fitted_atoms,
    make_universe,
    matrices,
    pose,
    random_quaternions,
)
from tests.rotors import SHAPE, brownian, product, turn, universe_of

AXIS, POINT = np.array([2.0, -1, 2]) / 3, np.array([5.0, 8, -3])


def fit_of(q, centers=0.0, dt=1.0, **run):
    """Fit poses (n_frames, 4) of one body, or (n_frames, n_bodies, 4) of many."""
    many = q.ndim == 3
    if not many:
        q, centers = q[:, None], np.reshape(centers, (-1, 1, 3)) if np.ndim(centers) else centers
    atoms = universe_of(q, centers=centers, dt=dt).atoms
    return mq.OrientationFit(atoms, SHAPE, compound="residues" if many else None).run(**run)


def swing(degrees, slide=0.0):
    q = turn(np.radians(degrees)[:, None] * AXIS)
    return q, POINT - matrices(q) @ POINT + np.multiply.outer(slide, AXIS)


def off_line(point):
    return np.linalg.norm(np.cross(point - POINT, AXIS), axis=-1)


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


@pytest.mark.parametrize("span", [(0, 50), (-20, 45), (120, 230), (30, 30), (0, 1)], ids=str)
def test_a_perfect_hinge(span):
    angles = np.linspace(*span, 40)
    hinge = fit_of(*swing(angles)).hinge()
    assert_allclose(hinge.axis, AXIS, atol=1e-4)
    assert_allclose(hinge.angles, angles, atol=1e-3)
    assert off_line(hinge.point) < 1e-2
    assert_allclose([hinge.explained, hinge.explained_displacement], 1, atol=1e-5)


def test_a_noisy_hinge_far_from_the_reference(rng):
    angles = rng.normal(40, 15, 4000)
    q, centers = swing(angles, rng.normal(0, 2, 4000))
    start = turn(np.cross(AXIS, [1, 0, 0]))
    wobble = turn(rng.normal(0, np.radians(3), (4000, 3)))
    hinge = fit_of(product(product(q, start), wobble), centers).hinge()
    assert hinge.axis @ AXIS > 0.9999
    assert off_line(hinge.point) < 0.6
    assert hinge.explained == pytest.approx((225 + 9) / (225 + 27), abs=0.01)
    assert hinge.explained_displacement < 0.75
    assert np.std(hinge.angles - angles) == pytest.approx(3, abs=0.2)


def test_a_rotor_counts_its_turns():
    angles = np.linspace(0, 1000, 90)
    hinge = fit_of(*swing(angles)).hinge(unwrap=True)
    assert_allclose(np.outer(hinge.angles, hinge.axis), np.outer(angles, AXIS), atol=1e-2)


def test_no_hinge_is_doubted(rng):
    with pytest.warns(mq.TrustWarning, match="explains only 3"):
        fit_of(turn(rng.normal(0, 0.1, (2000, 3)))).hinge()
    with pytest.warns(mq.TrustWarning, match="never turns"):
        assert np.isnan(fit_of(*swing(np.zeros(5))).hinge().axis).all()


def test_the_hinges_of_adenylate_kinase(adk):
    bodies, core = [adk.select_atoms(s) for s in (LID, NMP)], adk.select_atoms(CORE)
    both = mq.OrientationFit(bodies, anchor=core).run()
    lid, hinges = mq.OrientationFit(bodies[0], anchor=core).run().hinge(), both.hinge()
    assert lid.explained > 0.9
    assert lid.angles[-1] == pytest.approx(both.results.angles[-1, 0], abs=1)
    assert_allclose(hinges.point[0], lid.point, atol=1e-6)
    assert hinges.angles.shape == (98, 2)
    # The line runs through the two linkers that join the lid to the core.
    assert np.isin(lid.resids, np.arange(112, 126)).any()
    assert np.isin(lid.resids, np.arange(155, 172)).any()
    atoms = adk.select_atoms("name CA")
    distances = np.linalg.norm(np.cross(atoms.positions - lid.point, lid.axis), axis=1)
    assert lid.resids[0] in atoms.resids[np.argsort(distances)[:2]]
    assert_allclose(lid.distances, distances[lid.resids - 1], atol=1.5)
    assert f"{lid.resnames[0]}{lid.resids[0]}" in repr(lid)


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


def test_vectors_match_the_atoms_of_a_real_ring(peptide):
    ring = peptide.select_atoms(RING)
    fit = mq.OrientationFit(ring).run(step=40)
    x = {
        a.name: peptide.trajectory.timeseries(order="fac")[::40, a.index]
        for a in ring.residues.atoms
    }

    def cosines(vector, seen):
        return np.sum(fit.body_vectors(vector) * seen, axis=1) / np.linalg.norm(seen, axis=1)

    normal = cosines("normal", np.cross(x["CE1"] - x["CG"], x["CE2"] - x["CG"]))
    assert (normal * np.sign(normal[0]) > 0.98).all()
    assert (cosines(("CG", "CZ"), x["CZ"] - x["CG"]) > 0.98).all()
    assert (cosines(("CD1 CD2", "CE1 CE2"), x["CZ"] - x["CG"]) > 0.98).all()
    assert (cosines(ring[[5, 0]], x[ring[0].name] - x[ring[5].name]) > 0.98).all()
    outside = peptide.select_atoms("resid 4 and name CB", "resid 4 and name CZ")
    assert (cosines(outside, x["CZ"] - x["CB"]) > 0.97).all()
    with pytest.warns(mq.TrustWarning, match="not fixed in the body"):
        fit.body_vectors(peptide.atoms[[0, 1]])


@pytest.mark.parametrize("name", ["long", "middle", "short"])
def test_like_bodies_get_like_principal_axes(rng, name):
    q = random_quaternions(rng, 4, 30)
    own = mq.OrientationFit(universe_of(q).atoms, compound="residues").run()
    assert_allclose(own.body_vectors(name), fit_of(q).body_vectors(name), atol=1e-5)
    expected = np.linalg.svd(SHAPE)[2][["long", "middle", "short"].index(name)]
    assert_allclose(np.abs(np.sum(own.body_vectors(name) * (matrices(q) @ expected), -1)), 1, 1e-6)


def test_a_helix_points_from_first_atom_to_last():
    k = np.arange(20)
    helix = np.column_stack([2.3 * np.cos(1.75 * k), 2.3 * np.sin(1.75 * k), -1.5 * k])
    assert mq.OrientationFit(make_universe([helix]).atoms).run().body_vectors("long")[0, 2] < -0.99


def test_an_axis_that_the_shape_leaves_open_is_doubted():
    fit = mq.OrientationFit(
        make_universe([[[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]]).atoms
    ).run()
    assert_allclose(fit.body_vectors("normal"), [[0, 0, 1]], atol=1e-9)
    with pytest.warns(mq.TrustWarning, match="long axis .* arbitrary"):
        fit.body_vectors("long")


def test_order_parameters_on_a_cone():
    q = turn(np.outer(np.linspace(0, 2 * np.pi, 36, endpoint=False), AXIS))
    fit, p2 = fit_of(q), 1.5 * AXIS[2] ** 2 - 0.5
    assert_allclose(fit.order_parameters([0, 0, 1], AXIS), [AXIS[2], p2, p2**2], atol=1e-6)
    assert_allclose(fit.order_parameters(AXIS), [AXIS[2], p2, 1], atol=1e-6)


def test_angular_velocity_in_both_frames(rng):
    start = random_quaternions(rng)
    q = product(turn(np.outer(np.radians(7) * np.arange(40), AXIS)), start)
    for run in ({}, {"step": 3}, {"frames": [9, 2, 3, 3, 20]}):
        fit = fit_of(q, dt=0.5, **run)
        assert_allclose(fit.angular_velocity() - 14 * AXIS, 0, atol=1e-3)
        assert_allclose(fit.angular_velocity("body") - 14 * AXIS @ matrices(start), 0, atol=1e-3)
        assert_allclose(fit.angular_velocity(dt=7) - AXIS, 0, atol=1e-3)
    with pytest.warns(mq.TrustWarning, match="exceed 150°"):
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
