import csv
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.special import gamma

from mda_quat import grids
from mda_quat import rotation as rot
from mda_quat.grids.coverings import SIZES, coverage_lower_bound
from mda_quat.grids.spacings import STRETCHED, UNIFORM


def design_error(grid, degree):
    """The worst error in the average over the sphere of any monomial of an even degree."""
    powers = np.array([p for p in product(range(degree + 1), repeat=4) if sum(p) == degree])
    exact = np.prod(gamma((powers + 1) / 2), axis=1) / gamma(degree / 2 + 2) / np.pi**2
    exact[(powers % 2).any(axis=1)] = 0
    return np.abs(grid.weights @ np.prod(grid.quaternions[:, None] ** powers, axis=2) - exact).max()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "size", "radius", "coverage"),
    [
        ("c48u1", 24, 62.80, 1.579),
        ("c600v", 60, 44.48, 1.445),
        ("c600vc", 360, 27.78, 2.152),
        ("c48u27", 648, 20.83, 1.641),
        ("c48u309", 7416, 10.07, 2.133),
        ("c48u2947", 70728, 4.71, 2.078),
    ],
)
def test_table_1(name, size, radius, coverage):
    grid = grids.covering(name)
    assert (len(grid), grid.quaternions.shape, grid.weights.shape) == (size, (size, 4), (size,))
    assert round(np.degrees(grid.radius), 2) == radius
    assert round(grid.coverage, 3) == coverage
    assert grid.weights.sum() == pytest.approx(1, abs=1e-14)
    assert_allclose(grid.quaternions, rot.canonical(rot.normalize(grid.quaternions)), atol=1e-15)


@pytest.mark.parametrize(
    ("name", "group", "cosine"),
    [("c48u1", "O", (2 * 2**0.5 - 1) / 4), ("c600v", "I", (3 * 5**0.5 - 1) / 8)],
)
def test_polytopes_are_groups_with_radii_in_closed_form(name, group, cosine):
    grid = grids.covering(name)
    assert grid.radius == pytest.approx(np.arccos(cosine), abs=1e-14)
    assert_allclose(grid.weights, 1 / len(grid), rtol=1e-13)
    theirs = Rotation.create_group(group).magnitude()
    assert_allclose(np.sort(rot.angle(grid.quaternions)), np.sort(theirs), atol=1e-12)
    products = rot.multiply(grid.quaternions[:, None], grid.quaternions)
    assert rot.angle_between(products, grid.quaternions[grid.index(products)]).max() < 1e-14


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("name", "strength"), [("c48u1", 7), ("c600v", 11), ("c600vc", 11)])
def test_designs(name, strength):
    grid = grids.covering(name)  # odd degrees cancel between q and -q
    assert max(design_error(grid, degree) for degree in range(0, strength, 2)) < 1e-14
    assert design_error(grid, strength + 1) > 1e-6


def test_weights_of_the_360():
    weights = (360 * grids.covering("c600vc").weights).round(5)
    assert weights.tolist() == [1.32870] * 60 + [0.93426] * 300


def test_quadrature_over_all_orientations_converges():
    def error(grid):  # the partition function of a dipole in a field is sinh(a) / a
        cosine = rot.rotate(grid.quaternions, [0.6, 0, 0.8]) @ [2 / 7, 3 / 7, 6 / 7]
        return abs(grid.weights @ np.exp(8 * cosine) / (np.sinh(8) / 8) - 1)

    errors = [error(grids.covering(name)) for name in ("c48u1", "c48u27", "c48u2947")]
    assert errors[0] > 100 * errors[1] > 100 * errors[2]
    assert errors[2] < 1e-4


def test_named_lattices_have_the_count_in_their_name():
    for name in SIZES:
        if SIZES[name] < 1_000_000:
            assert len(grids.covering(name)) == SIZES[name]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("degrees", "name"),
    [(180, "c48u1"), (62.8, "c48u1"), (62.7, "c600v"), (21, "c48u27"), (5, "c48u2947")],
)
def test_choosing_by_radius(degrees, name):
    grid = grids.covering(radius=np.radians(degrees))
    assert repr(grid).startswith(f"<{name}:")
    assert grids.covering(radius=grid.radius).radius == grid.radius


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, TypeError, "either a name"),
        ({"name": "c48u27", "radius": 1}, TypeError, "either a name"),
        ({"name": 0.1}, TypeError, "Did you mean radius"),
        ({"name": "c48u300"}, ValueError, "c48u309"),
        ({"name": ""}, ValueError, "no set named"),
        ({"radius": 10}, ValueError, "in radians"),
        ({"radius": 0.01}, ValueError, "at least 0.0113"),
        ({"radius": -1}, ValueError, "at least 0.0113"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        grids.covering(**arguments)


@pytest.mark.parametrize("name", ["c48u1", "c600v", "c600vc", "c48u27"])
def test_karneys_points_and_weights(reference_data, name):
    theirs = np.loadtxt(reference_data / "karney-grids" / f"{name}.quat", skiprows=4)
    grid = grids.covering(name)
    index = grid.index(theirs[:, :4])
    assert sorted(index) == list(range(len(grid)))
    assert rot.angle_between(grid.quaternions[index], theirs[:, :4]).max() < 1e-8
    assert_allclose(len(grid) * grid.weights[index], theirs[:, 4], atol=2e-6, rtol=0)


@pytest.mark.slow
def test_karneys_table_of_all_sets(reference_data):
    with (reference_data / "karney-grids" / "table.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["name"]: int(row["N"]) for row in rows} == SIZES
    for row in rows:
        name, size = row["name"], int(row["N"])
        assert float(row["coverage"]) > coverage_lower_bound(size)
        if row["delta"]:
            ours = STRETCHED[size // 24] if name[3] == "n" else (UNIFORM[size // 24], 0)
            assert ours == (float(row["delta"]), float(row["sigma"]))
        if 24 < size < 210_000:  # the coverage of c48u1 is misprinted there
            assert grids.covering(name).coverage == pytest.approx(float(row["coverage"]), abs=6e-6)
