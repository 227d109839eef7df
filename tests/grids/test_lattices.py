import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import tplquad

from mda_quat import grids
from mda_quat import rotation as rot
from mda_quat.grids.voronoi import cell_sizes
from tests.grids.hulls import hull_radius
from tests.helpers import random_quaternions

SILVER = 17 + 12 * np.sqrt(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [
        grids.tesseract(1, "bcc"),
        grids.tesseract(2, "bcc"),
        grids.tesseract(3, "bcc"),
        grids.cell48(0.4),
        grids.cell48(0.25, "cubic"),
        grids.cell48(np.sqrt(2) - 1),  # points on the faces
        grids.cell48(9),
        grids.covering("c48n9"),
    ],
    ids=repr,
)
def test_symmetry_gives_the_cells_of_the_plain_set(grid):
    plain = grids.Grid(grid.quaternions)
    assert_allclose(grid.weights, plain.weights, rtol=1e-11)
    assert grid.radius == pytest.approx(hull_radius(grid.quaternions), abs=1e-12)
    assert_array_equal(grid.index(-grid.quaternions), np.arange(len(grid)))


def test_cubic_tesseract_index_and_layout(rng):
    grid, q = grids.tesseract(5), random_quaternions(rng, 300)
    assert_array_equal(grid.index(-grid.quaternions), np.arange(500))
    for one, index in zip(q, grid.index(q), strict=True):
        largest = np.abs(one).argmax()
        cube = np.digitize(np.delete(one / one[largest], largest), np.linspace(-1, 1, 6)) - 1
        assert index == np.ravel_multi_index((largest, *cube), (4, 5, 5, 5))
    assert grid.index([[1, 1, 1, 1], [1, -1, -1, -1]]).tolist() == [124, 0]
    assert grid.radius == pytest.approx(hull_radius(grid.quaternions), abs=1e-12)


def test_cubic_tesseract_weights():
    corner = tplquad(lambda *p: (1 + np.dot(p, p)) ** -2, *[1 / 3, 1] * 3)[0] / np.pi**2
    assert grids.tesseract(3).weights[0] == pytest.approx(corner, rel=1e-12)
    fine = grids.tesseract(40)
    metric = fine.quaternions.max(axis=1) ** 4  # |p|⁻⁴
    assert_allclose(fine.weights, metric * (2 / 40) ** 3 / np.pi**2, rtol=2e-3)
    assert fine.weights.max() / fine.weights.min() == pytest.approx(16, rel=0.08)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("lattice", "constant", "coverage"),
    [("cubic", 5.499, 16 * 3**0.5 / np.pi), ("bcc", 4.472, 20 * 5**0.5 / (3 * np.pi))],
)
def test_table_1_tesseract(lattice, constant, coverage):
    coarse, fine = grids.tesseract(10, lattice), grids.tesseract(20, lattice)
    for measure, limit in [
        (lambda grid: grid.coverage, coverage),
        (lambda grid: grid.radius * np.cbrt(len(grid)), constant),
    ]:
        assert (4 * measure(fine) - measure(coarse)) / 3 == pytest.approx(limit, rel=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("lattice", "constant", "coverage"),
    [
        ("cubic", 4.092, 224 * 3**0.5 / (SILVER * np.pi)),
        ("bcc", 3.328, 280 * 5**0.5 / (3 * SILVER * np.pi)),
    ],
)
def test_table_1_48_cell(lattice, constant, coverage):
    """These rows ignore the faces, so the largest cell is the central one."""
    grid = grids.cell48((np.sqrt(2) - 1) / (35.5 if lattice == "cubic" else 35.25), lattice)
    central = grid.cell[rot.angle(grid.cell) < 0.1]
    radius = cell_sizes(np.eye(4)[:1], central)[1][0]
    assert radius * np.cbrt(len(grid)) == pytest.approx(constant, rel=2e-3)
    assert len(grid) * (radius - np.sin(radius)) / np.pi == pytest.approx(coverage, rel=5e-3)


def test_table_1_uniform_lattice():
    """The last row is the coverage of one cell of a fine body-centred lattice."""
    cell = grids.cell48(0.02).cell
    (share,), (radius,) = cell_sizes(np.eye(4)[:1], cell[rot.angle(cell) < 0.2])
    assert radius / np.cbrt(share) == pytest.approx(3.022, rel=3e-4)
    assert (radius - np.sin(radius)) / np.pi / share == pytest.approx(
        5 * 5**0.5 * np.pi / 24, rel=1e-3
    )


def test_cell48_is_equation_26_and_its_copies():
    copies = grids.cell48(0.15846).quaternions.reshape(24, 309, 4)
    p = np.abs(rot.to_gibbs(copies[0]))
    assert p.max() < np.sqrt(2) - 1
    assert p.sum(axis=1).max() < 1
    owner = grids.covering("c48u1").index(copies)
    assert (owner == np.arange(24)[:, None]).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: grids.tesseract(0), "at least 1"),
        (lambda: grids.tesseract(5000), "fewer divisions"),
        (lambda: grids.tesseract(2, "fcc"), "lattice must be"),
        (lambda: grids.cell48(0), "positive"),
        (lambda: grids.cell48(1e-300), "wider spacing"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
