"""How far atoms lie from their reference if the body is not superposed, modulo its symmetry."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Templates
from mda_quat.rotation.conversions import to_matrix

MOST_LEAVES = 4  # like atoms on one atom, as in a sulphate
# The orders of n leaves are the first n! rows.
_ORDERS = 3 - np.array(list(permutations(range(MOST_LEAVES))))[:, ::-1]


class Copies(NamedTuple):
    """The ways in which the atoms of some like bodies may be relabelled."""

    bodies: Ints
    orders: Ints | None  #: (n_copies, n_atoms): by the bonds; or None, for their rotations
    leaves: Ints  #: (n_sets, MOST_LEAVES), padded with -1: each set may be in any order besides


class Displacements:
    """Measures the bodies about their centres, whose own distance is to be added."""

    def __init__(
        self, templates: Templates, anchors: Ints, groups: Floats, copies: Sequence[Copies]
    ) -> None:
        self._anchors = anchors
        starts, x = templates.starts[: len(groups) + 1], templates.centered
        sizes = np.diff(starts)
        # For each body: where its copies start and their number, and the same for its leaves.
        layout = np.column_stack([starts[:-1], np.ones_like(sizes), 0 * sizes, 0 * sizes])
        targets, leaves = [x], [np.empty((0, MOST_LEAVES), dtype=np.intp)]
        for bodies, orders, sets in copies:
            own = x[starts[bodies, None] + np.arange(sizes[bodies[0]])]
            if orders is None:
                made = own[:, None] @ to_matrix(groups[bodies]).swapaxes(2, 3)
            else:
                made = own[:, orders]
            layout[bodies, 0] = (
                sum(map(len, targets)) + np.arange(len(bodies)) * made[0, ..., 0].size
            )
            layout[bodies, 1:] = made.shape[1], sum(map(len, leaves)), len(sets)
            targets.append(made.reshape(-1, 3))
            leaves.append(sets)
        self._table = templates.weights, starts, layout, np.vstack(targets), np.vstack(leaves)

    def measure(self, positions: Floats, centers: Floats, axes: Floats, out: Floats) -> None:
        """Write the mean squares ``(n_frames, n_bodies)``; `axes` are `see_from_anchors`'."""
        weights, starts, _, targets, _ = self._table
        if len(targets) == len(weights):  # no body has another labelling
            flat = positions.reshape(len(positions), -1), targets.ravel()
            _measure_plainly(*flat, centers, axes, self._anchors, weights, starts, out)
        else:
            _measure(positions, centers, axes, self._anchors, *self._table, _ORDERS, out)


@kernel(_nrt=False)
def add_shifts(squares: Floats, centers: Floats, references: Floats) -> None:
    """Add the squared distances of centres ``(n_frames, n_bodies, 3)`` from their references'."""
    for f in range(centers.shape[0]):
        for b in range(centers.shape[1]):
            for axis in range(3):
                squares[f, b] += (centers[f, b, axis] - references[b, axis]) ** 2


@kernel(_nrt=False, fastmath={"contract", "reassoc"})
def _measure_plainly(
    positions: Floats,
    targets: Floats,
    centers: Floats,
    axes: Floats,
    anchors: Ints,
    weights: Floats,
    starts: Ints,
    out: Floats,
) -> None:
    """Take flat coordinates: a stride that is known, and unsigned, lets the loop vectorise."""
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for f in range(positions.shape[0]):
        y = positions[f]
        for b in range(len(starts) - 1):
            m, total = _flat(axes[f, anchors[b]]), 0.0
            c0, c1, c2 = centers[f, b, 0], centers[f, b, 1], centers[f, b, 2]
            for i in range(np.uintp(starts[b]), np.uintp(starts[b + 1])):
                at = three * np.uintp(i)
                u, v, w = y[at] - c0, y[at + one] - c1, y[at + two] - c2
                d0 = u * m[0] + v * m[3] + w * m[6] - targets[at]
                d1 = u * m[1] + v * m[4] + w * m[7] - targets[at + one]
                d2 = u * m[2] + v * m[5] + w * m[8] - targets[at + two]
                total += weights[i] * (d0 * d0 + d1 * d1 + d2 * d2)
            out[f, b] = total


@kernel(_nrt=False)
def _measure(
    positions: Floats,
    centers: Floats,
    axes: Floats,
    anchors: Ints,
    weights: Floats,
    starts: Ints,
    layout: Ints,
    targets: Floats,
    leaves: Ints,
    orders: Ints,
    out: Floats,
) -> None:
    for f in range(positions.shape[0]):
        y = positions[f]
        for b in range(len(layout)):
            turn = _flat(axes[f, anchors[b]])
            center = centers[f, b, 0], centers[f, b, 1], centers[f, b, 2]
            low, size, least = starts[b], starts[b + 1] - starts[b], np.nan
            for copy in range(layout[b, 1]):
                first, total = layout[b, 0] + copy * size, 0.0
                for i in range(size):
                    total += weights[low + i] * _square(
                        y, low + i, center, turn, targets, first + i
                    )
                for s in range(layout[b, 2], layout[b, 2] + layout[b, 3]):
                    n = 2 + (leaves[s, 2] >= 0) + (leaves[s, 3] >= 0)
                    plain = best = 0.0
                    for order in range(2 if n == 2 else 6 if n == 3 else 24):
                        part = 0.0
                        for k in range(n):
                            target = first + leaves[s, orders[order, k]]
                            part += _square(y, low + leaves[s, k], center, turn, targets, target)
                        plain = part if order == 0 else plain
                        best = part if order == 0 else min(best, part)
                    total += weights[low + leaves[s, 0]] * (best - plain)
                least = least if least < total else total
            out[f, b] = least


@kernel(_nrt=False, inline="always")
def _flat(m: Floats) -> tuple[float, ...]:
    return m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2], m[2, 0], m[2, 1], m[2, 2]


@kernel(_nrt=False, inline="always")
def _square(
    y: Floats, i: int, center: tuple[float, ...], m: tuple[float, ...], targets: Floats, k: int
) -> float:
    at, to = np.uintp(i), np.uintp(k)
    u, v, w = y[at, 0] - center[0], y[at, 1] - center[1], y[at, 2] - center[2]
    a = u * m[0] + v * m[3] + w * m[6] - targets[to, 0]
    b = u * m[1] + v * m[4] + w * m[7] - targets[to, 1]
    c = u * m[2] + v * m[5] + w * m[8] - targets[to, 2]
    return a * a + b * b + c * c
