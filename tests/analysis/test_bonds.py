"""Bonds, against their definitions and against gorder, freud and relax."""

import re

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.caveats import issues
from tests.helpers import make_universe, matrices, pose, random_quaternions
from tests.plot.drawn import assert_nothing_clipped, texts
from tests.rotors import SHAPE, brownian, naive_correlation, universe_of

pytestmark = pytest.mark.usefixtures("quiet")


def bonds_of(vectors, box=None, dt=1.0, **options):
    """Bonds of 1 Å along unit vectors (n_frames, n_bonds, 3), put into the box if there is one."""
    starts = np.random.default_rng(1).uniform(0, 9, vectors.shape[1:]) + 0 * vectors
    x = np.stack([starts, starts + vectors], axis=2).reshape(len(vectors), -1, 3)
    u = make_universe(x % box[:3] if box else x, box=box, dt=dt, residue_size=2)
    return mq.BondOrientations(u.atoms[::2], u.atoms[1::2], **options).run()


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def amides(adk, **options):
    select = adk.select_atoms
    return mq.BondOrientations.bonded(
        select("name N"), select("name HN"), select("name CA"), **options
    )


def legendre_2(cosines):
    return 1.5 * cosines**2 - 0.5


def jumps_on_a_cone(rng, n_frames, s2, lifetime):
    """Unit vectors (n_frames, 3) whose P2 function is s2 + (1 - s2) exp(-frames / lifetime)."""
    cosine = np.sqrt((2 * np.sqrt(s2) + 1) / 3)
    sine = np.sqrt(1 - cosine**2)
    is_drawn_anew = rng.random(n_frames) > np.exp(-1 / lifetime)
    last_draw = np.maximum.accumulate(np.arange(n_frames) * is_drawn_anew)
    phi = 2 * np.pi / 3 * rng.integers(3, size=n_frames)[last_draw]
    return np.column_stack([sine * np.cos(phi), sine * np.sin(phi), np.full(n_frames, cosine)])


def woessner_modes(coefficients, cosines):
    """The five rates and amplitudes of a rigid bond, from its cosines to the principal axes."""
    mean = coefficients.mean()
    split = np.sqrt(mean**2 - coefficients @ np.roll(coefficients, 1) / 3)
    squares = cosines**2
    products = np.roll(squares, 1) * np.roll(squares, 2)
    even = (3 * np.sum(squares**2) - 1) / 4
    odd = (coefficients - mean) / split @ (3 * squares**2 + 6 * products - 1) / 12
    rates = [*(3 * coefficients + 3 * mean), 6 * mean + 6 * split, 6 * mean - 6 * split]
    return np.array(rates), np.array([*(3 * products), even - odd, even + odd])


def textbook_r1_r2(rates, amplitudes, field, gamma=-2.7126e7, bond_length=1.02, csa=-172.0):
    """R1 and R2 in 1/s, for a correlation function that is a sum of exponentials in ps."""
    gamma_h, hbar = 2.67522e8, 1.054572e-34
    h = 2e6 * np.pi * field
    x = h * gamma / gamma_h
    taus = 1e-12 / np.asarray(rates)

    def j(omega):
        return 0.4 * np.sum(amplitudes * taus / (1 + (omega * taus) ** 2))

    d2 = (1e-7 * hbar * gamma_h * gamma / (1e-10 * bond_length) ** 3) ** 2
    c2 = (1e-6 * csa * x) ** 2 / 3
    r1 = d2 / 4 * (j(h - x) + 3 * j(x) + 6 * j(h + x)) + c2 * j(x)
    return r1, r1 / 2 + d2 / 8 * (4 * j(0) + 6 * j(h)) + c2 / 6 * 4 * j(0)


@given(st.integers(0, 1000), st.sampled_from([None, [9, 9, 9, 90, 90, 90]]))
def test_the_definitions_hold_across_the_box(seed, box):
    rng = np.random.default_rng(seed)
    u, director = unit(rng.normal(size=(12, 5, 3)) + 0.7), unit(rng.normal(size=3))
    bonds = bonds_of(u, box)
    np.testing.assert_allclose(bonds.results.vectors, u, atol=1e-5)
    order, cosines = bonds.order_parameters(director), u @ director
    np.testing.assert_allclose(order.p1, cosines.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(order.p2, (1.5 * cosines**2 - 0.5).mean(axis=0), atol=1e-5)
    pairs = np.einsum("tbi,sbi->tsb", u, u)
    np.testing.assert_allclose(order.s2, (1.5 * pairs**2 - 0.5).mean(axis=(0, 1)), atol=1e-5)


@pytest.mark.slow
def test_errors_allow_for_correlation_in_time(rng):
    u = pose(np.array([[0.0, 0, 1]]), brownian(rng, 3000, 150, np.full(3, 0.01))[0])[:, :, 0]
    order = bonds_of(u).order_parameters()
    for values, errors in ((order.p1, order.p1_error), (order.p2, order.p2_error)):
        assert 0.85 < np.mean(np.abs(values) < 2 * errors) <= 1
        assert 0.9 < np.median(errors) / values.std() < 1.35  # they are widened to cover 95 %


@pytest.mark.slow
def test_correlation_functions_and_times(rng):
    u = pose(np.array([[0.0, 0, 1]]), brownian(rng, 4000, 12, np.full(3, 0.02))[0])[:, :, 0]
    bonds = bonds_of(u, dt=2.0)
    for order in (1, 2):
        lags, values = bonds.correlation(order, n_lags=9)
        np.testing.assert_allclose(lags, 2.0 * np.arange(9))
        np.testing.assert_allclose(values[:, 3], naive_correlation(u[:, 3:4], order, 9), atol=1e-5)
        exact = 2.0 / (order * (order + 1) * 0.02)
        assert np.mean(bonds.correlation_times(order)[0]) == pytest.approx(exact, rel=0.15)


def test_correlation_times_and_their_errors_are_in_ps(rng):
    u = jumps_on_a_cone(rng, 3000, s2=0.0, lifetime=5)[:, None]
    in_frames = bonds_of(u, dt=1.0).correlation_times()
    np.testing.assert_allclose(bonds_of(u, dt=7.0).correlation_times(), 7 * np.array(in_frames))


def test_the_plateau_is_subtracted_if_asked_for_or_against_an_anchor(rng):
    directions = jumps_on_a_cone(rng, 20_000, s2=0.6, lifetime=10)
    positions = np.tile(np.vstack([SHAPE, SHAPE[0]]), (len(directions), 1, 1))
    positions[:, 4] += directions
    atoms = make_universe(positions, dt=2.0).atoms
    in_laboratory = mq.BondOrientations(atoms[:1], atoms[4:]).run()
    anchored = mq.BondOrientations(atoms[:1], atoms[4:], atoms[:4]).run()
    for bonds, choice in ((in_laboratory, True), (anchored, True), (anchored, None)):
        (time,), (error,) = bonds.correlation_times(subtract_plateau=choice)
        assert time == pytest.approx(20, abs=3 * error)
        assert error < 2
    for bonds, choice in ((in_laboratory, False), (in_laboratory, None), (anchored, False)):
        with issues("correlation.plateau"):
            times, _ = bonds.correlation_times(subtract_plateau=choice)
        assert times[0] > 0.6 * 20_000  # This is the area under the plateau up to the last lag.


def test_directions_are_in_the_axes_of_the_anchors_reference(rng):
    positions = pose(SHAPE, random_quaternions(rng, 5))
    atoms = make_universe(positions).atoms
    for options, structure in (({"ref_frame": 3}, positions[3]), ({"reference": SHAPE}, SHAPE)):
        bonds = mq.BondOrientations(atoms[:2], atoms[2:], atoms, **options).run()
        expected = unit(structure[2:] - structure[:2])
        np.testing.assert_allclose(bonds.results.vectors, [expected] * 5, atol=1e-5)


@pytest.mark.parametrize(("unwrap", "difference"), [(True, [-2, 1, 0]), (False, [8, 1, 0])])
def test_a_pair_across_the_box(unwrap, difference):
    atoms = make_universe([[[1, 1, 1], [9, 2, 1]]] * 2, box=[10, 10, 10, 90, 90, 90]).atoms
    results = mq.BondOrientations(atoms[:1], atoms[1:], unwrap=unwrap).run().results
    np.testing.assert_allclose(results.vectors[:, 0] * results.lengths, [difference] * 2, atol=1e-5)


def test_the_nematic_director_follows_the_bonds(rng):
    axes = unit(np.array([[1.0, 2, 6], [2, 5, 4], [6, 3, 2]]))
    signs = rng.choice([-1, 1], (3, 400, 1))
    u = unit(signs * axes[:, None] + rng.normal(0, 0.2, (3, 400, 3)))
    bonds = bonds_of(u)
    order, directors = bonds.nematic_order()
    np.testing.assert_allclose(directors, axes, atol=0.03)
    p2 = legendre_2(np.einsum("fbi,fi->fb", u, directors))
    np.testing.assert_allclose(order, p2.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(bonds.order_parameters("nematic").p2, p2.mean(axis=0), atol=1e-5)


def test_the_leaflets_of_an_asymmetric_bilayer(rng):
    """Each lipid has a head, and a carbon whose hydrogens are tilted by the leaflet's angles."""
    is_upper = rng.permutation(20) < 12
    tilts = np.radians(np.where(is_upper[:, None], [20, 40], [80, 125]))
    positions = np.zeros((20, 4, 3))
    positions[..., :2] = rng.uniform(5, 45, (20, 1, 2))
    positions[..., 2] = 40 + np.where(is_upper[:, None], 1, -1) * [18, 8, 8, 8]
    positions[:, 2:, 0] += np.sin(tilts)
    positions[:, 2:, 2] += np.cos(tilts)
    u = make_universe(
        [positions.reshape(-1, 3)] * 2,
        box=[50, 50, 80, 90, 90, 90],
        residue_size=4,
        names=["P", "C2", "HA", "HB"] * 20,
        resnames=["POPC"] * 20,
    )
    carbons = u.atoms[np.repeat(np.arange(1, 80, 4), 2)]
    bonds = mq.BondOrientations(carbons, u.select_atoms("name H*")).run()
    for leaflet, lipids in (("upper", is_upper), ("lower", ~is_upper), (None, slice(None))):
        p2 = legendre_2(np.cos(tilts[lipids]))
        by_name = bonds.order_parameters(by="name", leaflet=leaflet)
        assert by_name.names.tolist() == ["POPC C2"]
        np.testing.assert_allclose(by_name.p2, p2.mean(), atol=1e-5)
        by_pair = bonds.order_parameters(by="pair", leaflet=leaflet)
        assert by_pair.names.tolist() == ["POPC C2-HA", "POPC C2-HB"]
        np.testing.assert_allclose(by_pair.p2, p2.mean(axis=0), atol=1e-5)


def test_the_summary_lists_the_most_mobile_bonds_first(rng):
    s2 = [0.9, 0.2, 0.6]
    u = np.stack([jumps_on_a_cone(rng, 2000, value, lifetime=1) for value in s2], axis=1)
    positions = np.stack([0 * u, u], axis=2).reshape(2000, 6, 3)
    atoms = make_universe(
        positions, residue_size=2, names=["N", "H"] * 3, resnames=["ALA"] * 3
    ).atoms
    summary = mq.BondOrientations(atoms[::2], atoms[1::2]).run().summary()
    rows = re.findall(r"(ALA\d) N-H .* (\S+) ± \S+\n?$", summary, re.MULTILINE)
    assert [name for name, _ in rows] == ["ALA2", "ALA3", "ALA1"]
    np.testing.assert_allclose([float(value) for _, value in rows], sorted(s2), atol=0.01)


def test_nematic_order_is_freuds(rng):
    freud = pytest.importorskip("freud")
    u = unit(rng.normal(size=(3, 200, 3)) * [1, 3, 1])
    order, directors = bonds_of(u).nematic_order()
    for frame in range(3):
        theirs = freud.order.Nematic().compute(u[frame])
        assert order[frame] == pytest.approx(theirs.order, abs=1e-5)
        assert abs(directors[frame] @ theirs.director) == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
def test_a_lipids_profile_is_gorders(reference_data):
    folder = reference_data / "lipids"
    u = mda.Universe(folder / "pcpepg.tpr", folder / "pcpepg_selected.xtc")
    lipids = u.select_atoms("resname POP*")
    bonds = mq.BondOrientations.bonded(*(lipids.select_atoms(f"name {x}*") for x in "CH")).run()
    text = (folder / "aa_order_selected.yaml").read_text()
    rows = re.findall(
        r"(?m)^    (POP\w C\w+) .*\n.*total: (\S+)\n.*upper: (\S+)\n.*lower: (\S+)", text
    )
    assert len(rows) > 100
    for column, leaflet in enumerate((None, "upper", "lower"), 1):
        order = bonds.order_parameters(by="name", leaflet=leaflet)
        ours = dict(zip(order.names, -order.p2, strict=True))
        assert max(abs(ours[row[0]] - float(row[column])) for row in rows) < 1e-4


@pytest.mark.slow
def test_s2_of_adk_is_that_after_superposing(adk):
    # cpptraj 7.6.2 gives a mean of 0.789 for these 203 bonds.
    order = amides(adk).run().order_parameters()
    assert (len(order.s2), order.s2.mean()) == (203, pytest.approx(0.789, abs=5e-4))


@pytest.mark.parametrize("field", [500, 800])
def test_relaxation_of_a_rigid_ellipsoid_is_relaxs(field, reference_data):
    folder = reference_data / "nmr" / "relax-ellipsoid"
    u = mda.Universe(folder / "uniform.pdb")
    bonds = mq.BondOrientations(u.select_atoms("name N"), u.select_atoms("name H")).run()
    turn = Rotation.from_euler("zyz", [0.5, 2, 1]).as_matrix()
    rates = bonds.relaxation(field, diffusion=turn.T @ np.diag([1e-5, 2e-5, 3e-5]) @ turn)
    for name in ("R1", "R2", "NOE"):
        theirs = np.loadtxt(folder / f"{name}.{field}.out")[:, 1]
        np.testing.assert_allclose(getattr(rates, name.lower()), theirs, rtol=1e-6)


def test_internal_motion_gives_the_model_free_rates(rng):
    """Jumps between three sites on a cone are model-free exactly; the values are relax's."""
    u = jumps_on_a_cone(rng, 200_000, s2=0.8, lifetime=10)
    rates = bonds_of(u[:, None], dt=4.0).relaxation(600, tau_c=10_000)
    assert rates.converged.all()
    np.testing.assert_allclose(np.ravel(rates[:3]), [1.164415, 12.009269, 0.663710], rtol=0.012)


@pytest.mark.slow
def test_the_runs_own_tensor_and_its_rescaling(rng):
    shape = rng.normal(0, 4, (10, 3))
    u = make_universe(
        pose(shape, brownian(rng, 20_000, 1, np.array([1, 2, 4]) * 1e-3)[0][:, 0]), dt=20
    )
    bonds = mq.BondOrientations(u.atoms[:4], u.atoms[4:8], u.atoms).run()
    dynamics = mq.RotationalDynamics(u.atoms).run()
    tensor = dynamics.results.diffusion_tensor
    np.testing.assert_allclose(
        bonds.relaxation(600).r2, bonds.relaxation(600, diffusion=tensor).r2, rtol=1e-5
    )
    slower = bonds.relaxation(600, diffusion=dynamics, tau_c=9000)
    expected = bonds.relaxation(600, diffusion=tensor / (2 * np.trace(tensor) * 9000))
    np.testing.assert_allclose(slower.r2, expected.r2, rtol=1e-5)
    assert np.ptp(slower.r2) > 0.1 > 1e-4 > np.ptp(bonds.relaxation(600, tau_c=9000).r2)


def test_the_tensor_of_another_run_is_turned_with_the_molecule(rng):
    tumbling = universe_of(brownian(rng, 300, 1, np.array([1, 3, 12]) * 1e-3)[0], dt=200.0)
    dynamics = mq.RotationalDynamics(tumbling.atoms, SHAPE).run()
    atoms = universe_of(random_quaternions(rng, 1, 1)).atoms
    bonds = mq.BondOrientations(atoms[[0, 0, 1]], atoms[[1, 2, 2]], atoms).run()
    with issues("dynamics.short"):
        rates = bonds.relaxation(600, diffusion=dynamics)

    # The angles between a bond and the principal axes do not depend on how the molecule lies.
    results = dynamics.results
    for bond, direction in enumerate(unit(SHAPE[[1, 2, 2]] - SHAPE[[0, 0, 1]])):
        modes = woessner_modes(results.diffusion_coefficients, results.diffusion_axes @ direction)
        expected = textbook_r1_r2(*modes, 600)
        np.testing.assert_allclose([rates.r1[bond], rates.r2[bond]], expected, rtol=1e-4)


def test_relaxation_of_a_carbon():
    spin = {"bond_length": 1.09, "csa": 60.0}
    rates = bonds_of(np.eye(3)[None, :1]).relaxation(700, tau_c=4000, nucleus="13C", **spin)
    expected = textbook_r1_r2([1 / 4000], 1.0, 700, gamma=6.728e7, **spin)
    np.testing.assert_allclose(np.ravel(rates[:2]), expected, rtol=1e-4)


@pytest.mark.slow
def test_a_bond_that_moves_between_the_halves_of_a_run_has_not_converged(rng):
    steady = jumps_on_a_cone(rng, 2000, s2=0.8, lifetime=1)
    # The second bond is turned in the second run, so no correlation function shows its move.
    moved = np.concatenate([steady[:1000], steady[1000:] @ matrices([0.95, 0.3, 0, 0]).T])
    bonds = bonds_of(np.stack([steady, moved], axis=1), runs=np.arange(2000) // 4)
    assert bonds.relaxation(600, tau_c=5000).converged.tolist() == [True, False]


@pytest.mark.slow
def test_parameters_before_the_run(adk):
    bonds = amides(adk, runs=np.zeros(98), unwrap=False)
    assert bonds.parameters == {"dt": None, "runs": "given", "anchor": None, "unwrap": False}
    assert bonds.run(stop=2).parameters["anchor"].endswith("214 atoms")


@pytest.mark.slow
def test_a_short_run_says_so_and_is_drawn_beside_measurements(adk):
    bonds = amides(adk).run()
    with issues("bonds.short"):
        rates = bonds.relaxation(600, tau_c=10_000)
    figure = mq.plot.relaxation(rates, {"noe": {5: 0.7, 20: (0.8, 0.05)}})
    assert_nothing_clipped(figure)
    assert {"measured", "run too short"} <= set(texts(figure))


@pytest.mark.parametrize(
    ("options", "code"),
    [({"field": 14.1, "tau_c": 5000}, "bonds.field"), ({"field": 600, "tau_c": 5}, "bonds.units")],
)
def test_likely_wrong_units_are_named(options, code):
    with issues(code):
        bonds_of(np.eye(3)[None]).relaxation(**options)


@pytest.mark.slow
def test_workers_and_a_store_give_the_same(adk, tmp_path):
    plain, stored = amides(adk).run(), amides(adk).run(store=tmp_path / "b.npz", n_workers=2)
    for other in (stored, mq.load(tmp_path / "b.npz", mmap=True)):
        np.testing.assert_allclose(other.results.vectors, plain.results.vectors, atol=1e-12)
        np.testing.assert_allclose(other.order_parameters().s2, plain.order_parameters().s2)


def test_refusals(adk, rng):
    with pytest.raises(ValueError, match="proline"):
        mq.BondOrientations(adk.select_atoms("name N"), adk.select_atoms("name HN"))
    with pytest.raises(ValueError, match="paired with itself"):
        mq.BondOrientations(adk.atoms[:2], adk.atoms[[0, 5]])
    with pytest.raises(ValueError, match="flat bilayer"):
        amides(adk).run(stop=3).order_parameters(leaflet="upper")
    rod = make_universe(pose(np.outer([-1, 0, 1], [1.16, 0, 0]), random_quaternions(rng, 3)))
    with pytest.raises(ValueError, match="BondOrientations"):
        mq.OrientationFit(rod.atoms[:2])
    with issues("fit.flips") as caveats:
        mq.OrientationFit(rod.atoms).run()
    assert any("BondOrientations" in caveat.remedy for caveat in caveats)
