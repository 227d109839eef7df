"""Poses on the molecule, as strokes in space and a direction to look from.

A scene is made from the references that a fit keeps, so it needs no trajectory.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, norm
from mda_quat.molecules.bonds import BOND
from mda_quat.molecules.sketch import sketch
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import rotate
from mda_quat.stats.hinge import fit_hinge
from mda_quat.stats.time_series import spread_points, thin

MOST_BODIES = 24  # that one picture can tell apart
_FAINT_STROKES = 2500  # in all: more make a blot
_MOST_FAINT = 120  # poses
_SURROUNDINGS = 12.0  # Å of anchor around a small body
_HINGE = 0.6, 5.0  # the share of the turning that an axis must explain; the degrees that it spans
_MOST_ARROWS = 4
_ASLANT = np.radians(24)  # off the best direction, so that depth shows


class Pen(IntEnum):
    """How a stroke is drawn."""

    CONTEXT = 0  #: what stands still
    FAINT = 1  #: one of many poses
    PALE = 2  #: where a motion starts
    BOLD = 3
    ARROW = 4


class Scene(NamedTuple):
    """Plain arrays, which can be saved."""

    strokes: NDArray[np.float32]  #: (n, 2, 3), in Å, with x to the right and z towards the eye
    colors: NDArray[np.int16]  #: (n,): the number of a state, body or domain
    pens: NDArray[np.int8]
    legend: list[str]  #: for each colour
    of_states: bool  #: whether the colours are those of states


class Stage:
    """Gathers the strokes of a scene."""

    def __init__(self) -> None:
        self._parts: list[tuple[Floats, int, Pen]] = []

    def add(self, strokes: Floats, color: int, pen: Pen) -> None:
        """Add strokes ``(..., 2, 3)``."""
        strokes = strokes.reshape(-1, 2, 3)
        self._parts.append((strokes[np.isfinite(strokes).all(axis=(1, 2))], color, pen))

    def scene(self, legend: Sequence[str], of_states: bool, along: Floats | None = None) -> Scene:
        """Return the scene, seen nearly `along` a direction, or else across what is drawn bold."""
        strokes = np.concatenate([part[0] for part in self._parts])
        sizes = [len(part[0]) for part in self._parts]
        colors, pens = (np.repeat([part[k] for part in self._parts], sizes) for k in (1, 2))
        main = strokes[np.isin(pens, (Pen.PALE, Pen.BOLD))].reshape(-1, 3)
        center = main.mean(axis=0)
        reach = norm(main - center).max() + _SURROUNDINGS
        kept = (pens != Pen.CONTEXT) | (norm(strokes.mean(axis=1) - center) < reach)
        if np.sum(kept & (pens == Pen.CONTEXT)) > 0.4 * np.sum(pens == Pen.CONTEXT):
            kept[:] = True  # most of a protein looks broken, and all of it does not
        rest = strokes[kept & (pens == Pen.CONTEXT)].reshape(-1, 3)
        view = _view(main - center, center - rest.mean(axis=0) if len(rest) else None, along)
        seen = ((strokes[kept] - center) @ view.T).astype(np.float32)
        return Scene(
            seen, colors[kept].astype(np.int16), pens[kept].astype(np.int8), [*legend], of_states
        )


def states_scene(
    poses: PoseSeries, labels: Ints, typical: tuple[Ints, Ints], names: Sequence[str]
) -> Scene:
    """Return each state's `typical` row and body in bold, over a sample of all its poses."""
    stage, n_bodies = Stage(), len(poses.bodies)
    lone = n_bodies == 1 and _add_anchor(stage, poses, 0)
    shape = _Shape(poses, 0, placed=lone)
    count = int(np.clip(_FAINT_STROKES // max(len(shape.sketch.atoms), 1), 6, _MOST_FAINT))
    rows = np.resize(thin(poses.weights, count)[0], min(count, len(poses) * n_bodies))
    bodies = (spread_points(len(rows)) * n_bodies).astype(np.intp)
    for row, body in zip(rows, bodies, strict=True):
        stage.add(shape.at(row, body), int(labels[row, body]), Pen.FAINT)
    for state, (row, body) in enumerate(zip(*typical, strict=True)):
        if row >= 0:
            stage.add(shape.at(row, body), state, Pen.BOLD)
    if not len(names):  # no preferred orientation
        row = poses.missing.all(axis=1).argmin()
        body = poses.missing[row].argmin()
        stage.add(shape.at(row, body), -1, Pen.BOLD)
    return stage.scene(names, of_states=True)


def conditions_scene(
    like: PoseSeries, q: Floats, centers: Floats, labels: Ints, names: Sequence[str]
) -> Scene:
    """Return the poses ``(n, ...)`` of a lone body in several conditions, each in its colour."""
    poses = replace(
        like, quaternions=q[:, None], centers=centers[:, None], missing=np.isnan(q[:, :1])
    )
    poses = replace(poses, weights=np.full(len(q), 1 / len(q)))
    return labelled_scene(poses, labels, names)


def labelled_scene(poses: PoseSeries, labels: Ints, names: Sequence[str]) -> Scene:
    """Return the poses of a lone body, with the most central one of each label in bold."""
    rows = np.full(len(names), -1)
    for label in np.unique(labels[(labels >= 0) & ~poses.missing[:, 0]]):
        own = np.flatnonzero((labels == label) & ~poses.missing[:, 0])
        own = own[:: -(-len(own) // 200)]
        q = poses.quaternions[own, 0]
        rows[label] = own[((q @ q.T) ** 2).sum(axis=1).argmax()]
    return states_scene(poses, labels[:, None], (rows, 0 * rows), names)


def motion_scene(poses: PoseSeries, across: bool = False) -> Scene:
    """Return bodies at the two ends of their main turn, with its axis if that is a hinge.

    The view is along the hinge. With `across` it is from the side, and shows no axis.
    """
    stage, bodies, hinges = Stage(), poses.bodies, []
    numbers = bodies.anchor_of_body
    shown = np.flatnonzero(~poses.missing.all(axis=0))
    largest = np.nan_to_num(np.fmax.reduce(poses.angles[:: 1 + len(poses) // 200], axis=0))[shown]
    shown = np.sort(shown[np.argsort(-largest, kind="stable")[:MOST_BODIES]])
    for body in shown[np.unique(numbers[shown], return_index=True)[1]].tolist():
        _add_anchor(stage, poses, body)
    for color, body in enumerate(shown.tolist()):
        rows = thin(poses.weights * ~poses.missing[:, body], 2000)[0]
        shape = _Shape(poses, body, placed=numbers[body] >= 0)
        path = poses.quaternions[rows, body], shape.centers(rows, body), poses.weights[rows]
        line = fit_hinge(*path, bodies.centers[body], bodies.spreads[body])
        ends = [rows[line.angles.argmin()], rows[line.angles.argmax()]]
        strokes = np.array([shape.at(row, body) for row in ends])
        stage.add(strokes[0], color, Pen.PALE)
        stage.add(strokes[1], color, Pen.BOLD)
        hinged = line.explained > _HINGE[0] and np.degrees(np.ptp(line.angles)) > _HINGE[1]
        if hinged and len(shown) <= _MOST_ARROWS and not across:
            along = (strokes.reshape(-1, 3) - line.point) @ line.axis
            span = np.array([along.min(), along.max()]) + np.array([-0.4, 0.4]) * np.ptp(along)
            stage.add(line.point + np.outer(span, line.axis), color, Pen.ARROW)
            hinges.append(line.axis)
    view = (
        np.linalg.eigh(np.transpose(hinges) @ hinges)[1][:, -1] if hinges and not across else None
    )
    return stage.scene(bodies.names[shown].tolist(), of_states=False, along=view)


def domains_scene(positions: Floats, names: NDArray[np.str_], labels: Ints) -> Scene:
    """Return a structure in the colours of its domains."""
    stage, drawn = Stage(), sketch(positions, names)
    strokes = drawn.strokes(positions)
    heaviest = drawn.weights.sum(axis=1).argmax(axis=1)
    owners = labels[drawn.atoms[np.arange(len(strokes)), 0, heaviest]]
    for domain in range(labels.max() + 1):
        stage.add(strokes[owners == domain], domain, Pen.BOLD)
    centers = np.array([positions[labels == k].mean(axis=0) for k in range(labels.max() + 1)])
    along = np.linalg.svd(centers - centers.mean(axis=0))[2][-1] if len(centers) > 2 else None
    return stage.scene([f"domain {k}" for k in range(len(centers))], of_states=False, along=along)


class _Shape:
    """A body's reference, with the bonds that tie it to its anchor if it is `placed` by one."""

    def __init__(self, poses: PoseSeries, body: int, placed: bool) -> None:
        bodies, rows = poses.bodies, poses.bodies.rows(body)
        self._poses, self._placed, self._home = poses, placed, bodies.centers[body]
        self._atoms = bodies.positions[rows] - self._home
        self.sketch = sketch(bodies.positions[rows], bodies.atom_names[rows])
        self._ties: tuple[Any, Floats] = [], np.empty((0, 3))
        anchor = bodies.anchor_of(body)
        if placed and anchor and anchor.positions is not None and not self.sketch.trace:
            own = np.unique(self.sketch.atoms)
            outer = anchor.positions[~np.isin(anchor.indices, bodies.atom_indices[rows])]
            ends = np.nonzero(norm(bodies.positions[rows][own, None] - outer) < BOND)
            self._ties = own[ends[0]], outer[ends[1]]

    def centers(self, rows: Any, body: Any) -> Floats:
        """Return where the body is; in the laboratory it is held in place, as it only drifts."""
        centers = self._poses.centers[rows, body]
        return centers if self._placed else np.broadcast_to(self._home, centers.shape)

    def at(self, row: Any, body: Any) -> Floats:
        """Return the strokes of one pose."""
        atoms = rotate(self._poses.quaternions[row, body], self._atoms) + self.centers(row, body)
        ties = np.stack([atoms[self._ties[0]], self._ties[1]], axis=1)
        ties = ties[norm(ties[:, 0] - ties[:, 1]) < 1.3 * BOND]
        return np.concatenate([self.sketch.strokes(atoms), ties])


def _add_anchor(stage: Stage, poses: PoseSeries, body: int) -> bool:
    """Draw a body's anchor, and return whether it has one."""
    anchor = poses.bodies.anchor_of(body)
    if anchor is not None and anchor.positions is not None:
        strokes = sketch(anchor.positions, anchor.names).strokes(anchor.positions)
        stage.add(strokes, -1, Pen.CONTEXT)
    return anchor is not None


def _view(points: Floats, outward: Floats | None, along: Floats | None) -> Floats:
    """Return right, up and towards the eye, as rows, for centred points."""
    depth, _, right = np.linalg.eigh(points.T @ points)[1].T
    if along is not None:
        depth = along
        right = np.linalg.eigh((flat := points - np.outer(points @ depth, depth)).T @ flat)[1][
            :, -1
        ]
    if outward is not None:  # the body is before its anchor, and above it
        depth = depth if depth @ outward >= 0 else -depth
        if norm(side := np.cross(outward, depth)) > 0.3 * norm(outward) > 0:
            right = side / norm(side)
    up = np.cross(depth, right)
    cosine, sine = np.cos(_ASLANT), np.sin(_ASLANT)
    return np.array([right, cosine * up + sine * depth, cosine * depth - sine * up])
