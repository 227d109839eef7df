"""Histograms of orientations, scaled so that uniform orientations have a density of 1."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve

from mda_quat._arrays import Floats, Ints, Reals

# These numbers of rings or rows are tried in turn, until the samples no longer fill the cells.
_RESOLUTIONS = (4, 6, 8, 12, 16, 24, 32, 48, 64)

# A typical sample should share its cell with this many others, times the square root of the
# effective number of samples.
_CELL_COUNT_FACTOR = 0.7

# However few the samples are, a typical sample should share its cell with this many others.
_MIN_CELL_COUNT = 5

# However many the samples are, it is enough that a typical sample has this many others in its cell.
_MAX_CELL_COUNT = 400

# The density of the angle of a symmetric body is averaged over this many axes of rotation.
_N_LATTICE_AXES = 20_000

# At most this many circular harmonics are summed, which is enough for a width of one degree.
_MAX_HARMONICS = 100

# A harmonic is significant if its power is more than this many times the mean power of noise.
# Noise exceeds that once in 8,000 times.
_SIGNIFICANT_POWER = 9.0


class SpherePatches(NamedTuple):
    """Cells of equal area on a sphere, with the density in each."""

    #: Shape (n_cells, 2): the lower and upper polar angle, in radians from +z.
    polar: Floats
    #: Shape (n_cells, 2): the lower and upper azimuth, in radians.
    azimuth: Floats
    #: Shape (n_cells,): the density, which is 1 for uniform directions.
    density: Floats


class TiltSpinHistogram(NamedTuple):
    """A histogram of tilt and spin angles."""

    #: Shape (n_rows + 1,), in radians.
    tilt_edges: Floats
    #: Shape (n_columns + 1,), in radians.
    spin_edges: Floats
    #: Shape (n_rows, n_columns): the density, which is 1 for uniform orientations.
    density: Floats


def sphere_density(polar: Floats, azimuth: Floats, weights: Floats) -> SpherePatches:
    """Bin directions ``(n,)`` in nearly square cells, as small as the samples can fill.

    The angles are in radians, with azimuths from -π to π. The weights sum to 1.
    """
    height_fractions = (1 - np.cos(polar)) / 2
    azimuth_fractions = azimuth / (2 * np.pi) + 0.5
    for n_rings in _RESOLUTIONS:
        ring_middles = (np.arange(n_rings) + 0.5) * np.pi / n_rings
        ring_sizes = np.round(2 * n_rings * np.sin(ring_middles)).astype(np.intp)
        ring_starts = np.cumsum(ring_sizes) - ring_sizes
        n_cells = ring_sizes.sum()
        ring_of_cell = np.repeat(np.arange(n_rings), ring_sizes)

        # A ring has the same fraction of the sphere's height as it has of the cells.
        ring_of_sample = ring_of_cell[_bin_indices(height_fractions, n_cells)]
        column_of_sample = _bin_indices(azimuth_fractions, ring_sizes[ring_of_sample])
        cell_weights = np.bincount(ring_starts[ring_of_sample] + column_of_sample, weights, n_cells)
        if n_rings > _RESOLUTIONS[0] and _is_too_fine(cell_weights, weights):
            break

        ring_bounds = np.column_stack([ring_starts, ring_starts + ring_sizes])
        column_of_cell = np.arange(n_cells) - ring_starts[ring_of_cell]
        column_bounds = np.column_stack([column_of_cell, column_of_cell + 1])
        patches = SpherePatches(
            polar=np.arccos(1 - 2 * ring_bounds[ring_of_cell] / n_cells),
            azimuth=2 * np.pi * (column_bounds / ring_sizes[ring_of_cell, None] - 0.5),
            density=cell_weights * n_cells,
        )
    return patches


def tilt_spin_density(
    tilt: Floats, spin: Floats, weights: Floats, tilt_range: Floats, spin_range: Floats
) -> TiltSpinHistogram:
    """Bin the angles `tilt` and `spin` ``(n,)`` in cells as small as the samples can fill.

    `tilt_range` and `spin_range` ``(2,)`` are ranges in radians that hold all the samples. Uniform
    orientations have the measure ``sin(tilt) d(tilt) d(spin) / 4π``.
    """
    tilt_fractions = (tilt - tilt_range[0]) / np.ptp(tilt_range)
    spin_fractions = (spin - spin_range[0]) / np.ptp(spin_range)
    for size in _RESOLUTIONS:
        is_coarsest = size == _RESOLUTIONS[0]
        # The cells next to a pole are small. Joining two rows there keeps their noise in bounds.
        keep_edge = np.ones(size + 1, dtype=bool)
        if not is_coarsest:
            keep_edge[1] = tilt_range[0] > 0
            keep_edge[-2] = tilt_range[1] < np.pi
        tilt_edges = np.linspace(tilt_range[0], tilt_range[1], size + 1)[keep_edge]
        n_rows = len(tilt_edges) - 1

        rows = (np.cumsum(keep_edge) - 1)[_bin_indices(tilt_fractions, size)]
        columns = _bin_indices(spin_fractions, size)
        cell_weights = np.bincount(rows * size + columns, weights, n_rows * size)
        if not is_coarsest and _is_too_fine(cell_weights, weights):
            break

        uniform_weights = -np.diff(np.cos(tilt_edges)) * np.ptp(spin_range) / size / (4 * np.pi)
        spin_edges = np.linspace(spin_range[0], spin_range[1], size + 1)
        density = cell_weights.reshape(-1, size) / uniform_weights[:, None]
        histogram = TiltSpinHistogram(tilt_edges, spin_edges, density)
    return histogram


def uniform_angle_density(angles: Floats, group: Floats) -> Floats:
    """Return the density per radian of the rotation angle of uniform orientations.

    Without symmetry the density is ``(1 - cos θ) / π``. With the ``(m, 4)`` distinct rotations of
    a symmetry `group` it is m times that, multiplied by the fraction of the axes of rotation for
    which no other symmetry copy is nearer.
    """
    density = (1 - np.cos(angles)) / np.pi
    if len(group) == 1:
        return density
    axes = _fibonacci_lattice(_N_LATTICE_AXES)
    # The copy g is as near as the identity where tan(θ/2) |axis · g| = 1 - |g0|, for g or 1/g.
    rotations = group[1:]
    half_angles = np.arctan2(1 - abs(rotations[:, 0]), abs(axes @ rotations[:, 1:].T))
    largest_angles = np.sort(2 * half_angles.min(axis=1))
    fraction_of_axes = 1 - np.searchsorted(largest_angles, angles) / len(largest_angles)
    return len(group) * density * fraction_of_axes


def enclosing_levels(density: Floats, fractions: tuple[float, ...]) -> Floats:
    """Return the contour levels above which a histogram holds the `fractions` of its sum."""
    heights = np.sort(density, axis=None)[::-1]
    enclosed_sums = np.multiply(fractions, heights.sum())
    return heights[np.searchsorted(np.cumsum(heights), enclosed_sums)]


def angular_concentration(angles: Floats, cells: Ints, shape: tuple[int, ...]) -> Floats:
    """Return how many times denser than uniform the `angles` are, in each cell of a 2D grid.

    `cells` ``(n,)`` holds the flat index of the cell of each angle. The result is ``2π ∫ p²`` for
    the density ``p`` of the angles, summed over the harmonics of ``p`` for as long as these stand
    out of the noise. Each cell is pooled with its eight neighbours.
    """

    def pooled_sums(values: Floats) -> Floats:
        sums = np.bincount(cells, values, math.prod(shape)).reshape(shape)
        return convolve(sums, np.ones((3, 3)), mode="constant")

    counts = np.maximum(pooled_sums(np.ones(len(angles))), 2)
    factor = np.ones(shape)
    significant = np.ones(shape, dtype=bool)
    first_harmonic = np.exp(1j * angles)
    harmonic = first_harmonic
    for _ in range(_MAX_HARMONICS):
        power = (pooled_sums(harmonic.real) ** 2 + pooled_sums(harmonic.imag) ** 2) / counts
        significant &= power > _SIGNIFICANT_POWER
        if not significant.any():
            break
        factor += 2 * significant * (power - 1) / (counts - 1)
        harmonic = harmonic * first_harmonic
    return factor


def _fibonacci_lattice(n_points: int) -> Floats:
    """Return unit vectors ``(n_points, 3)`` that cover the sphere evenly."""
    index = np.arange(n_points) + 0.5
    z = 1 - 2 * index / n_points
    azimuth = np.pi * (1 + 5**0.5) * index
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


def _bin_indices(fractions: Floats, n_bins: int | Ints) -> Ints:
    """Return the bin of each value, for equal bins between 0 and 1."""
    return np.clip((fractions * n_bins).astype(np.intp), 0, n_bins - 1)


def _is_too_fine(cell_weights: Reals | Ints, weights: Floats) -> bool:
    """Return whether a typical sample has too few other samples in its cell."""
    n_effective = 1 / (weights @ weights)
    others_in_cell = n_effective * (cell_weights @ cell_weights) - 1
    wanted = np.clip(_CELL_COUNT_FACTOR * n_effective**0.5, _MIN_CELL_COUNT, _MAX_CELL_COUNT)
    return bool(others_in_cell < wanted)
