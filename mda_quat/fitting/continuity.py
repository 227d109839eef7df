"""What needs the frames in order: continuous signs, and jumps between symmetry copies."""

import math

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel
from mda_quat.rotation.algebra import angle

# Shares of the group's smallest angle. The border between copies is at a half: a body must come
# well inside to change its label, so that dithering on the border counts for nothing.
_CLOSE, _FAR = 1 / 3, 0.55
_DRIFT = 0.05  # home follows the mean of some twenty poses, which the first of them is not


def align_signs(quaternions: Floats) -> None:
    """Do what `rotation.continuous` does, to ``(n_frames, n_bodies, 4)`` in place."""
    _align_signs(quaternions, np.full(quaternions.shape[1:], np.nan))


def find_symmetry_jumps(
    quaternions: Floats, groups: Floats, rows: Ints | None, jumps: Bools
) -> None:
    """Mark where a body's like atoms have traded places, among some `rows` or else all.

    A body carries a label, an element of its group in `groups` ``(n_bodies, m, 4)``, and a change
    of label is a jump. The label changes when another symmetry copy of the body lies close to
    where it was in the frame before or, since a flip may take many frames, close to its home. A
    body that moves far from every copy of its home, as to another rotamer, makes a new home there
    and keeps its label.
    """
    if groups.shape[1] > 1:
        angles = angle(groups)
        smallest = np.where(angles > 1e-6, angles, np.pi).min(axis=1)
        close, far = np.cos(_CLOSE * smallest / 2), np.cos(_FAR * smallest / 2)
        home, last = np.zeros((2, len(groups), 4))
        groups, label = np.ascontiguousarray(groups), np.zeros(len(groups), dtype=np.intp)
        rows = np.arange(len(quaternions)) if rows is None else rows
        _find_jumps(quaternions, rows, groups, close, far, home, last, label, jumps)


@kernel(_nrt=False)
def _align_signs(q: Floats, last: Floats) -> None:
    for f in range(q.shape[0]):
        for b in range(q.shape[1]):
            if math.isnan(q[f, b, 0]):
                continue
            overlap = 0.0
            for i in range(4):
                overlap += q[f, b, i] * last[b, i]
            if math.isnan(overlap):
                overlap = 0.0
                for i in range(4):
                    overlap = q[f, b, i] if abs(q[f, b, i]) > abs(overlap) else overlap
            sign = -1.0 if overlap < 0 else 1.0
            for i in range(4):
                q[f, b, i] = last[b, i] = sign * q[f, b, i]


@kernel(_nrt=False)
def _find_jumps(
    q: Floats,
    rows: Ints,
    groups: Floats,
    close: Floats,
    far: Floats,
    home: Floats,
    last: Floats,
    label: Ints,
    jumps: Bools,
) -> None:
    for f in rows:
        for b in range(q.shape[1]):
            if math.isnan(q[f, b, 0]):
                continue
            to_home = to_last = 0.0
            by_home = by_last = 0
            for m in range(groups.shape[1]):
                copy = _product(q[f, b], groups[b, m])
                if abs(_dot(copy, home[b])) > to_home:
                    to_home, by_home = abs(_dot(copy, home[b])), m
                if abs(_dot(copy, last[b])) > to_last:
                    to_last, by_last = abs(_dot(copy, last[b])), m
            before = label[b]
            if to_home > close[b]:
                label[b] = by_home
            elif to_last > close[b]:
                label[b] = by_last
            jumps[f, b] = label[b] != before
            copy = _product(q[f, b], groups[b, label[b]])
            pull = 1.0 if to_home < far[b] else _DRIFT if to_home > close[b] else 0.0
            signed, square = math.copysign(pull, _dot(copy, home[b])), 0.0
            for i in range(4):
                last[b, i], home[b, i] = copy[i], (1 - pull) * home[b, i] + signed * copy[i]
                square += home[b, i] * home[b, i]
            for i in range(4):
                home[b, i] /= math.sqrt(square)


@kernel(_nrt=False, no_cpython_wrapper=True)
def _product(p: Floats, q: Floats) -> tuple[float, float, float, float]:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] + p[2] * q[0] + p[3] * q[1] - p[1] * q[3],
        p[0] * q[3] + p[3] * q[0] + p[1] * q[2] - p[2] * q[1],
    )


@kernel(_nrt=False, no_cpython_wrapper=True)
def _dot(p: tuple[float, float, float, float], q: Floats) -> float:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] + p[3] * q[3]
