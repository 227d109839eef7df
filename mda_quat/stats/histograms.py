"""Histograms in which uniform orientations are flat, and what uniform angles look like."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve

from mda_quat._arrays import Floats, Ints

_RESOLUTIONS = (4, 6, 8, 12, 16, 24, 32, 48, 64)

_MOST_HARMONICS = 100  # enough for a width of a degree
_CLEAR_POWER = 9.0  # times that of noise, which exceeds it once in 8,000


class SpherePatches(NamedTuple):
    """Patches of equal area on a sphere, with the density in each; 1 is uniform."""

    polar: Floats  # (n_cells, 2): from and to, in radians from +z
    azimuth: Floats  # (n_cells, 2)
    density: Floats


def sphere_density(polar: Floats, azimuth: Floats, weights: Floats) -> SpherePatches:
    """Bin directions ``(n,)`` in nearly square cells, as fine as the sample can fill.

    Azimuths are from -π to π, and the weights sum to 1.
    """
    depth, turn = (1 - np.cos(polar)) / 2, azimuth / (2 * np.pi) + 0.5
    for n_rings in _RESOLUTIONS:
        middles = (np.arange(n_rings) + 0.5) * np.pi / n_rings
        sizes = np.round(2 * n_rings * np.sin(middles)).astype(np.intp)
        starts, total = np.cumsum(sizes) - sizes, sizes.sum()
        rings = np.repeat(np.arange(n_rings), sizes)
        ring = rings[_bin(depth, total)]  # a ring's share of the height is its share of the cells
        shares = np.bincount(starts[ring] + _bin(turn, sizes[ring]), weights, total)
        if n_rings > _RESOLUTIONS[0] and _too_fine(shares, weights):
            break
        place = np.arange(total) - starts[rings]
        found = SpherePatches(
            np.arccos(1 - 2 * np.column_stack([starts, starts + sizes])[rings] / total),
            2 * np.pi * (np.column_stack([place, place + 1]) / sizes[rings, None] - 0.5),
            shares * total,
        )
    return found


def tilt_spin_density(
    tilt: Floats, spin: Floats, weights: Floats, tilts: Floats, spins: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the edges in tilt and in spin, and the density between them; 1 is uniform.

    `tilts` and `spins` ``(2,)`` are ranges in radians that hold all the samples. Uniform
    orientations have the measure ``sin(tilt) d(tilt) d(spin) / 4π``.
    """
    down, along = (tilt - tilts[0]) / np.ptp(tilts), (spin - spins[0]) / np.ptp(spins)
    for size in _RESOLUTIONS:
        # The cells next to a pole are small. Joining two keeps their noise in bounds.
        edges = np.linspace(tilts[0], tilts[1], size + 1)
        kept = np.ones(size + 1, dtype=bool)
        if size > 4:
            kept[[1, -2]] = tilts[0] > 0, tilts[1] < np.pi
        row = (np.cumsum(kept) - 1)[_bin(down, size)]
        edges = edges[kept]
        shares = np.bincount(row * size + _bin(along, size), weights, (len(edges) - 1) * size)
        if size > _RESOLUTIONS[0] and _too_fine(shares, weights):
            break
        measure = -np.diff(np.cos(edges)) * np.ptp(spins) / size / (4 * np.pi)
        columns = np.linspace(spins[0], spins[1], size + 1)
        found = edges, columns, shares.reshape(-1, size) / measure[:, None]
    return found


def uniform_angle_density(angles: Floats, group: Floats) -> Floats:
    """Return the density per radian of the angle of uniform orientations, modulo a group.

    Without symmetry it is ``(1 - cos θ) / π``. With the ``(m, 4)`` distinct rotations of a group
    it is m times that, for the share of the axes about which no other copy is nearer.
    """
    density = (1 - np.cos(angles)) / np.pi
    if len(group) == 1:
        return density
    index = np.arange(20_000) + 0.5  # a Fibonacci lattice of axes
    z, azimuth = 1 - 2 * index / len(index), np.pi * (1 + 5**0.5) * index
    axes = np.column_stack([np.sqrt(1 - z * z) * f(azimuth) for f in (np.cos, np.sin)] + [z])
    # The copy g is as near as the identity where tan(θ/2) |axis · g| = 1 - |g0|, for g or 1/g.
    others = group[1:]
    ends = np.sort(2 * np.arctan2(1 - abs(others[:, 0]), abs(axes @ others[:, 1:].T)).min(axis=1))
    return len(group) * density * (1 - np.searchsorted(ends, angles) / len(ends))


def enclosing_levels(density: Floats, shares: tuple[float, ...]) -> Floats:
    """Return the heights above which a histogram holds these shares of its total."""
    heights = np.sort(density, axis=None)[::-1]
    return heights[np.searchsorted(np.cumsum(heights), np.multiply(shares, heights.sum()))]


def _bin(fractions: Floats, count: int | Ints) -> Ints:
    return np.clip((fractions * count).astype(np.intp), 0, count - 1)


def _too_fine(shares: NDArray[Any], weights: Floats) -> bool:
    """Return whether a typical sample has too few others in its cell."""
    count = 1 / (weights @ weights)
    return bool(count * (shares @ shares) - 1 < np.clip(0.7 * count**0.5, 5, 400))


def concentration(angles: Floats, cells: Ints, shape: tuple[int, ...]) -> Floats:
    """Return how many times denser than if even the `angles` lie, in each cell of a grid.

    That is ``2π ∫ p²``, summed over the harmonics of ``p`` for as long as they stand out of the
    noise. Each cell is pooled with its neighbours.
    """

    def pooled(values: Floats) -> Floats:
        sums = np.bincount(cells, values, math.prod(shape)).reshape(shape)
        return convolve(sums, np.ones((3, 3)), mode="constant")

    counts, wave = np.maximum(pooled(np.ones(len(angles))), 2), np.exp(1j * angles)
    factor, clear, harmonic = np.ones(shape), np.ones(shape, dtype=bool), wave
    for _ in range(_MOST_HARMONICS):
        power = (pooled(harmonic.real) ** 2 + pooled(harmonic.imag) ** 2) / counts
        if not (clear := clear & (power > _CLEAR_POWER)).any():
            break
        factor += 2 * clear * (power - 1) / (counts - 1)
        harmonic = harmonic * wave
    return factor
