import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mda_quat as mq
from mda_quat.stats import histograms
from tests.helpers import random_quaternions
from tests.plot.drawn import dots, fit_of, line, turned

Z = (0, 0, 1)


@pytest.fixture(scope="module")
def uniform():
    return fit_of(random_quaternions(np.random.default_rng(1), 100_000))


@pytest.fixture(scope="module")
def two_poses():
    """Three quarters tilted by 50° toward +y, and a quarter by 110° toward +x."""
    return fit_of(turned(np.repeat([[-50, 0, 0], [0, 110, 0]], [300, 100], axis=0)))


def area(path):
    x, y = path.vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_the_cells_tile_the_map_with_equal_areas_and_uniform_is_flat(uniform):
    cells = mq.plot.direction_map(uniform, Z).collections[0]
    areas = np.array([area(path) for path in cells.get_paths()])
    assert len(areas) > 200
    assert_allclose(areas, 2 * np.pi / len(areas), rtol=0.01)  # an ellipse of half-axes 2 and 1
    assert cells.get_array().mean() == pytest.approx(1)
    assert cells.get_array().std() == pytest.approx((len(areas) / 100_000) ** 0.5, rel=0.15)
    assert (cells.norm.vmin, cells.norm.vmax) == (0.1, 10)


def test_directions_land_where_matplotlibs_own_projection_puts_them(two_poses):
    from matplotlib.projections.geo import HammerAxes

    cells = mq.plot.direction_map(two_poses, Z).collections[0]
    expected = HammerAxes.HammerTransform(1).transform(np.radians([[90, 40], [0, -20]])) / 2**0.5
    centres = [path.vertices.mean(axis=0) for path in cells.get_paths()]
    assert_allclose(centres, expected, atol=0.04)
    assert cells.get_array()[0] / cells.get_array()[1] == pytest.approx(3)


def test_free_energy_is_the_boltzmann_inverse(two_poses):
    ax = mq.plot.direction_map(two_poses, Z, temperature=300)
    assert_allclose(ax.collections[0].get_array(), [0, 2.4943 * np.log(3)], atol=1e-3)
    assert ax.collections[0].colorbar.ax.get_xlabel() == "Free energy (kJ/mol)"


def test_unvisited_cells_have_no_free_energy(two_poses):
    energies = mq.plot.tilt_spin_map(two_poses, Z, temperature=300).collections[0].get_array()
    assert energies.count() == 2
    ratio = 3 * np.sin(np.radians(110)) / np.sin(np.radians(50))
    assert_allclose(energies.compressed(), [0, 2.4943 * np.log(ratio)], atol=0.05)


def test_the_weights_of_the_frames_count(two_poses, quiet):
    weights = np.repeat([1, 3], [300, 100])
    weighted = mq.OrientationDistribution.from_fit(two_poses, frame_weights=weights, n_states=2)
    first, second = mq.plot.direction_map(weighted, Z).collections[0].get_array()
    assert first == pytest.approx(second)
    for patch in mq.plot.angle_distribution(weighted).patches:
        top, edges, base = patch.get_data()
        assert (top - base) @ np.diff(edges) == pytest.approx(0.5)


def test_uniform_tilt_and_spin_are_flat_up_to_the_poles(uniform):
    mesh = mq.plot.tilt_spin_map(uniform, "long", director=Z).collections[0]
    density = mesh.get_array()
    assert density.shape[0] > 8
    assert_allclose(density.mean(axis=1), 1, atol=0.06)
    assert_allclose(density.mean(axis=0), 1, atol=0.08)
    assert_allclose(mesh.get_coordinates()[[0, -1], [0, -1]], [[-180, 0], [180, 180]])


def test_the_free_energy_of_a_dipole_in_a_field_is_recovered(rng):
    q = random_quaternions(rng, 200_000)
    cosines = 1 - 2 * (q[:, 1] ** 2 + q[:, 2] ** 2)
    fit = fit_of(q[rng.random(len(q)) < np.exp(1.5 * (cosines - 1))])
    mesh = mq.plot.tilt_spin_map(fit, Z, temperature=300).collections[0]
    edges = np.cos(np.radians(mesh.get_coordinates()[:, 0, 1]))
    shares = -np.diff(np.exp(1.5 * edges)) / (2 * np.sinh(1.5))
    drawn = np.exp(-np.ma.filled(mesh.get_array(), np.inf) / 2.4943).mean(axis=1) * -np.diff(edges)
    noise = np.sqrt(shares / fit.n_frames)
    assert (abs(drawn / drawn.sum() - shares) < 4 * noise).all()


def test_a_small_motion_fills_the_tilt_spin_map():
    ax = mq.plot.tilt_spin_map(fit_of(turned(np.outer(range(21), [0, 0, 1]))), Z)
    assert_allclose(dots(ax).get_offsets(), np.outer(range(21), [1, 0]), atol=1e-4)
    assert ax.get_xlim() == pytest.approx((-2, 22), abs=1e-3)
    assert ax.get_ylim()[1] < 2


@pytest.mark.slow_after_first
@pytest.mark.parametrize("group", ["C1", "C2", "D6", "O"])
def test_uniform_angles_follow_their_curve_whatever_the_symmetry(rng, group):
    symmetry = Rotation.create_group(group).as_quat(scalar_first=True)
    ax = mq.plot.angle_distribution(fit_of(random_quaternions(rng, 30_000), symmetry=symmetry))
    density, edges, _ = ax.patches[0].get_data()
    x, y = line(ax, "uniform").get_data()
    expected = np.interp(edges[1:], x, np.cumsum(y) * x[1] - y * x[1] / 2)
    assert_allclose(np.cumsum(density * np.diff(edges)), expected, atol=0.01)
    assert expected[-1] == pytest.approx(1, abs=0.003)


def test_the_cubic_curve_has_its_known_mean_and_end():
    """The misorientation of cubic crystals: a mean of 40.7°, and nothing beyond 62.8°."""
    group = mq.rotation.symmetry.as_group(Rotation.create_group("O").as_quat(scalar_first=True))
    angles = np.linspace(0, 70, 7001)
    density = histograms.uniform_angle_density(np.radians(angles), group)
    assert np.average(angles, weights=density) == pytest.approx(40.74, abs=0.03)
    assert angles[density > 0].max() == pytest.approx(62.8, abs=0.3)


@pytest.mark.parametrize("temperature", [0, -5, np.nan, [300, 310]])
def test_a_bad_temperature_is_refused(ring, temperature):
    with pytest.raises(ValueError, match="temperature"):
        mq.plot.direction_map(ring, Z, temperature=temperature)


def test_a_rare_state_at_tilt_zero_is_not_the_deepest_well(rng):
    wells = turned([[0, 0, 0], [80, 0, 0]])[np.repeat([0, 1], [1000, 9000])]
    q = mq.rotation.multiply(turned(rng.normal(0, 8, (10_000, 3))), wells)
    q[0] = wells[0]
    mesh = mq.plot.tilt_spin_map(fit_of(q), Z, temperature=300).collections[0]
    energies, tilts = mesh.get_array().min(axis=1), mesh.get_coordinates()[1:, 0, 1]
    assert energies[tilts > 50].min() == 0
    assert energies[tilts < 30].min() == pytest.approx(2.4943 * np.log(9), abs=1.5)
