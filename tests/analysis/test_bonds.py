"""Bonds, against their definitions and against gorder, freud and relax."""

import re

import MDAnalysis as mda
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import mda_quat as mq
from tests.helpers import make_universe, pose, random_quaternions
from tests.plot.drawn import assert_nothing_clipped, texts
from tests.rotors import brownian, naive_correlation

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


def test_errors_allow_for_correlation_in_time(rng):
    u = pose(np.array([[0.0, 0, 1]]), brownian(rng, 3000, 150, np.full(3, 0.01))[0])[:, :, 0]
    order = bonds_of(u).order_parameters()
    for values, errors in ((order.p1, order.p1_error), (order.p2, order.p2_error)):
        assert 0.85 < np.mean(np.abs(values) < 2 * errors) <= 1
        assert 0.9 < np.median(errors) / values.std() < 1.35  # they are widened to cover 95 %


def test_correlation_functions_and_times(rng):
    u = pose(np.array([[0.0, 0, 1]]), brownian(rng, 4000, 12, np.full(3, 0.02))[0])[:, :, 0]
    bonds = bonds_of(u, dt=2.0)
    for order in (1, 2):
        lags, values = bonds.correlation(order, n_lags=9)
        np.testing.assert_allclose(lags, 2.0 * np.arange(9))
        np.testing.assert_allclose(values[:, 3], naive_correlation(u[:, 3:4], order, 9), atol=1e-5)
        exact = 2.0 / (order * (order + 1) * 0.02)
        assert np.mean(bonds.correlation_times(order)[0]) == pytest.approx(exact, rel=0.15)


def test_nematic_order_is_freuds(rng):
    freud = pytest.importorskip("freud")
    u = unit(rng.normal(size=(3, 200, 3)) * [1, 3, 1])
    order, directors = bonds_of(u).nematic_order()
    for frame in range(3):
        theirs = freud.order.Nematic().compute(u[frame])
        assert order[frame] == pytest.approx(theirs.order, abs=1e-5)
        assert abs(directors[frame] @ theirs.director) == pytest.approx(1, abs=1e-5)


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
    n, dt, cosine = 200_000, 4.0, np.sqrt((2 * np.sqrt(0.8) + 1) / 3)
    draws = np.maximum.accumulate(np.arange(n) * (rng.random(n) > np.exp(-dt / 40)))
    phi, sine = 2 * np.pi / 3 * rng.integers(3, size=n)[draws], np.sqrt(1 - cosine**2)
    u = np.column_stack([sine * np.cos(phi), sine * np.sin(phi), np.full(n, cosine)])
    rates = bonds_of(u[:, None], dt=dt).relaxation(600, tau_c=10_000)
    assert rates.converged.all()
    np.testing.assert_allclose(np.ravel(rates[:3]), [1.164415, 12.009269, 0.663710], rtol=0.012)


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


def test_a_short_run_says_so_and_is_drawn_beside_measurements(adk):
    bonds = amides(adk).run()
    with pytest.warns(mq.TrustWarning, match="too short"):
        rates = bonds.relaxation(600, tau_c=10_000)
    figure = mq.plot.relaxation(rates, {"noe": {5: 0.7, 20: (0.8, 0.05)}})
    assert_nothing_clipped(figure)
    assert {"measured", "run too short"} <= set(texts(figure))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"field": 14.1, "tau_c": 5000}, "not tesla"), ({"field": 600, "tau_c": 5}, "in ps")],
)
def test_likely_wrong_units_are_named(options, words):
    with pytest.warns(mq.TrustWarning, match=words):
        bonds_of(np.eye(3)[None]).relaxation(**options)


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
    with pytest.warns(mq.TrustWarning, match="BondOrientations"):
        mq.OrientationFit(rod.atoms).run()
