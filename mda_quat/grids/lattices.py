"""Lattices in the cells of the tesseract and of the 48-cell (Karney, section VIII)."""

from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import erf, roots_genlaguerre

from mda_quat._arrays import Floats, Ints, as_array, as_integer, as_unit, check_choice
from mda_quat.grids.grid import Grid
from mda_quat.grids.polytopes import cube_group
from mda_quat.grids.voronoi import Tessellation, cell_sizes
from mda_quat.rotation.algebra import canonical, from_scalar_and_vector, multiply

Lattice: TypeAlias = Literal["bcc", "cubic"]

# No grid may have more points than this, which take 1.3 GB as quaternions.
_MAX_POINTS = 40_000_000
# One cell of the 48-cell is a truncated cube of Gibbs vectors. This is half its width (eq. 26).
_HALF_WIDTH = np.sqrt(2) - 1
# This is the arc on the unit sphere from the cell's centre to its corners, in radians.
_CELL_ARC = np.arccos((2 * np.sqrt(2) - 1) / 4) / 2
# This is the volume of the cell: that of the cube, less its eight corners.
_CELL_VOLUME = 8 * _HALF_WIDTH**3 - 4 / 3 * (3 * _HALF_WIDTH - 1) ** 3
# A point whose Gibbs vector is within this distance of a face counts as on it, and is left out.
_FACE_TOLERANCE = 1e-7
# When the size of a grid is estimated, a smaller spacing counts as this, to avoid dividing by zero.
_MIN_SPACING = 1e-9
# The neighbours of a cell's points are first sought within this many spacings of the cell.
_FIRST_REACH = 3
# The volumes of a tesseract's small cubes are integrated with this many Gauss-Laguerre nodes.
_N_LAGUERRE_NODES = 48


class _SymmetryClasses(NamedTuple):
    """The classes of lattice points that differ only in the signs and order of their coordinates.

    The points of a class have Voronoi cells of the same shape, so only one needs to be computed.
    """

    representatives: Ints  #: Shape (n_classes,): the index of one point of each class.
    class_of_point: Ints  #: Shape (n_points,).


def tesseract(divisions: int, lattice: Lattice = "cubic") -> Grid:
    """Return a lattice in the four cubes of a tesseract, projected onto the sphere.

    The cubic one finds the cell of an orientation by arithmetic alone, so it bins fastest.
    For the same radius it needs four times as many points as a `covering`.

    Parameters
    ----------
    divisions : int
        Karney's M: each cube is cut into M³ small ones. Neighbours are up to ``4 / M`` rad apart.
    lattice : {"cubic", "bcc"}, optional
        The centres of the small cubes, or those and their corners.

    Returns
    -------
    Grid
        The cubic grid reshapes to ``(4, M, M, M)``: the largest component, then the other three.
        Its weights are the exact volumes of the cubes, which tend to Karney's ``|p|⁻⁴``.
    """
    divisions = as_integer(divisions, "divisions", minimum=1)
    check_choice(lattice, "lattice", ("cubic", "bcc"))
    _check_size(4 * _points_per_cube(lattice) * divisions**3, "Use fewer divisions.")
    if lattice == "cubic":
        return _CubicTesseract(divisions, lattice)
    return _Tesseract(divisions, lattice)


def cell48(spacing: float, lattice: Lattice = "bcc") -> Grid:
    """Return a lattice in a truncated cube (Karney, eq. 26), copied by the cube's 24 rotations.

    How the lattice meets the faces decides how good the grid is; `covering` has the best spacings.

    Parameters
    ----------
    spacing : float
        Karney's δ: the edge of the lattice's cube, in units of ``tan(θ/2)``.
    lattice : {"bcc", "cubic"}, optional

    Returns
    -------
    Grid
        It reshapes to ``(24, n_cell)``, and the first row is the cell about the identity.
        Points that fall on a face are left out.
    """
    check_choice(lattice, "lattice", ("bcc", "cubic"))
    if not as_array(spacing, "spacing", (), finite=True) > 0:
        raise ValueError(f"spacing must be positive, got {spacing!r}.")
    n_points = 24 * _points_per_cube(lattice) * _CELL_VOLUME / max(spacing, _MIN_SPACING) ** 3
    _check_size(n_points, "Use a wider spacing.")
    return Cell48(spacing, lattice, name=f"cell48({spacing:g}, {lattice!r})")


class Cell48(Grid):
    """A lattice in one cell of the 48-cell, copied by the 24 rotations of a cube.

    Because of the symmetry, only one Voronoi cell in about 24 × 48 has to be computed. `spacing`
    and `lattice` are as in `cell48`. `stretch` is Karney's σ, which widens the lattice toward the
    faces of the cell.
    """

    def __init__(
        self, spacing: float, lattice: str = "bcc", stretch: float = 0.0, name: str = "cell48"
    ) -> None:
        # In units of half a spacing, the corners of the lattice's cubes have even coordinates, and
        # their centres have odd coordinates.
        max_step = int(2 * _HALF_WIDTH / spacing)
        steps = np.arange(-max_step, max_step + 1)
        integers = _all_triples(steps[steps % 2 == 0])
        if lattice == "bcc":
            integers = np.vstack([integers, _all_triples(steps[steps % 2 == 1])])
        gibbs = integers * (spacing / 2)
        if stretch:
            gibbs = np.sinh(stretch * gibbs) / stretch
        is_within_cube = np.abs(gibbs).max(axis=1) < _HALF_WIDTH - _FACE_TOLERANCE
        is_within_octahedron = np.abs(gibbs).sum(axis=1) < 1 - _FACE_TOLERANCE
        is_inside = is_within_cube & is_within_octahedron
        #: The orientations in the cell about the identity.
        self.cell = as_unit(from_scalar_and_vector(np.ones(()), gibbs[is_inside]), "p")
        self._classes = _symmetry_classes(integers[is_inside])
        self._spacing = spacing
        self._size = 24 * len(self.cell)
        self._name = name

    def _make_points(self) -> Floats:
        points = np.empty((24, *self.cell.shape))
        for copy, element in zip(points, cube_group(), strict=True):
            copy[:] = canonical(multiply(element, self.cell))
        return points.reshape(-1, 4)

    def _make_weights(self) -> Floats:
        return np.tile(self._tessellation.shares[self._classes.class_of_point], 24)

    def _make_tessellation(self) -> Tessellation:
        # Points further than `reach` from the cell are left out. They cannot matter if no Voronoi
        # cell turns out to be larger than that. Otherwise the reach is widened.
        reach = _FIRST_REACH * self._spacing
        while True:
            min_scalar_part = np.cos(min(_CELL_ARC + reach, np.pi))
            copies = (multiply(element, self.cell) for element in cube_group())
            nearby = np.vstack([copy[np.abs(copy[:, 0]) >= min_scalar_part] for copy in copies])
            shares, radii = cell_sizes(self.cell[self._classes.representatives], nearby)
            if radii.max() <= reach:
                return Tessellation(shares, float(radii.max()))
            reach = radii.max()


class _Tesseract(Grid):
    """A lattice in four cubes of a tesseract. The other four cubes hold the same orientations.

    Before they are normalised, the points have integer coordinates, of which the largest is the
    number of divisions.
    """

    def __init__(self, divisions: int, lattice: str) -> None:
        self._divisions = divisions
        self._name = f"tesseract({divisions}, {lattice!r})"
        centers = _all_triples(np.arange(1 - divisions, divisions, 2))
        parts = [np.insert(centers, axis, divisions, axis=1) for axis in range(4)]
        if lattice == "bcc":
            corners = _all_triples(np.arange(-divisions, divisions + 1, 2))
            for axis in range(4):
                # A corner that several of the four cubes share belongs to the first of them.
                is_new = (np.abs(corners[:, :axis]) < divisions).all(axis=1)
                parts.append(np.insert(corners[is_new], axis, divisions, axis=1))
        self._integers = np.vstack(parts)
        self._size = len(self._integers)

    def _make_points(self) -> Floats:
        return as_unit(self._integers, "p")

    def _make_weights(self) -> Floats:
        return self._tessellation.shares[self._classes.class_of_point]

    def _make_tessellation(self) -> Tessellation:
        shares, radii = cell_sizes(
            self.quaternions[self._classes.representatives], self.quaternions
        )
        return Tessellation(shares, float(radii.max()))

    @cached_property
    def _classes(self) -> _SymmetryClasses:
        return _symmetry_classes(self._integers)


class _CubicTesseract(_Tesseract):
    """The cubic lattice in a tesseract, whose cells are the small cubes and not Voronoi cells."""

    def _make_weights(self) -> Floats:
        # The volume of a cube on the sphere is the integral of |p|⁻⁴ over it. That in turn is the
        # integral of t exp(-t |p|²) over t, which separates into one factor for each of x, y and z.
        t, node_weights = roots_genlaguerre(_N_LAGUERRE_NODES, 1)
        edges = np.linspace(-1, 1, self._divisions + 1)
        factors = np.diff(erf(np.sqrt(t) * edges[:, None]), axis=0) / np.sqrt(t)
        volumes = (factors[:, None] * factors * node_weights) @ factors.T
        return np.tile(volumes.ravel(), 4)

    def _locate(self, q: Floats) -> Ints:
        divisions = self._divisions
        rows = np.arange(len(q))
        # The largest component says in which of the four cubes a quaternion lies. Divided by it,
        # the other three run from -1 to 1, and give the small cube.
        largest = np.abs(q).argmax(axis=1)
        scale = divisions / 2 / q[rows, largest]
        index = largest
        for axis in range(3):
            # The components after the largest are shifted by one, to step over it.
            component = axis + (axis >= largest)
            position = q[rows, component] * scale + divisions / 2
            index = index * divisions + np.clip(position.astype(np.intp), 0, divisions - 1)
        return index


def _points_per_cube(lattice: str) -> int:
    """Return the number of points that a lattice has in each of its cubes."""
    return 2 if lattice == "bcc" else 1


def _all_triples(values: Ints) -> Ints:
    """Return every triple of the values, with shape ``(len(values) ** 3, 3)``."""
    return np.stack(np.meshgrid(values, values, values, indexing="ij"), axis=-1).reshape(-1, 3)


def _symmetry_classes(integers: Ints) -> _SymmetryClasses:
    """Group the rows of integer coordinates that differ only in signs and order."""
    # The sorted magnitudes of a row are read as the digits of one number, which names its class.
    digits = np.sort(np.abs(integers), axis=1)
    base = digits.max() + 1
    keys = digits @ base ** np.arange(digits.shape[1])
    _, representatives, class_of_point = np.unique(keys, return_index=True, return_inverse=True)
    return _SymmetryClasses(representatives, class_of_point)


def _check_size(count: float, remedy: str) -> None:
    """Raise ValueError, with the remedy, if a grid of `count` points would be too large."""
    if count > _MAX_POINTS:
        raise ValueError(
            f"That grid would have {count:.2g} orientations; the limit is {_MAX_POINTS:,}. {remedy}"
        )
