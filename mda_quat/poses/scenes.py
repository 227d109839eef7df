"""Poses on the molecule, as strokes in space and a direction to look from.

A scene is made from the references that a fit keeps, so it needs no trajectory.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, norm
from mda_quat.molecules.body_set import Anchor
from mda_quat.molecules.bonds import MAX_BOND_LENGTH
from mda_quat.molecules.sketch import sketch_molecule
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import rotate
from mda_quat.stats.hinge import HingeFit, fit_hinge
from mda_quat.stats.time_series import stratified_points, thin_samples

# One picture can tell this many bodies apart.
MOST_BODIES = 24
# The faint poses have about this many strokes in all. More would make a blot.
_FAINT_STROKES = 2500
# The number of faint poses stays within this range.
_FAINT_POSES_RANGE = (6, 120)
# The anchor is shown up to this many Å around a small body.
_SURROUNDINGS = 12.0
# If more than this fraction of the anchor is so near, all of it is shown. Most of a protein would
# look broken.
_LARGE_PART_OF_ANCHOR = 0.4
# The most central pose of a state is chosen among at most this many of its poses.
_POSES_FOR_CENTRAL = 200
# The largest angle of each body is taken from at most this many frames.
_FRAMES_FOR_LARGEST_ANGLE = 200
# A hinge is fitted to at most this many poses.
_POSES_FOR_HINGE = 2000
# A hinge gets an arrow only if it explains more than this share of the rotation.
_LEAST_EXPLAINED = 0.6
# The body must also turn about it through more than this many degrees.
_LEAST_HINGE_ANGLE = 5.0
# A scene with more bodies than this has no arrows.
_MOST_ARROWS = 4
# An arrow stands out at both ends by this fraction of the body's length along it.
_ARROW_OVERHANG = 0.4
# A bond between a body and its anchor is left out of a pose in which it is longer than this, in Å.
_LONGEST_TIE = 1.3 * MAX_BOND_LENGTH
# The view is this many radians off the best direction, so that depth shows.
_VIEW_TILT = np.radians(24)
# The body is put above its anchor unless the line between them is nearly the line of sight. The
# sine of the angle between the two lines must be above this.
_LEAST_SINE_FOR_UPRIGHT = 0.3


class Pen(IntEnum):
    """How a stroke is drawn."""

    CONTEXT = 0  #: A part that stands still, such as the anchor.
    FAINT = 1  #: One of many poses.
    PALE = 2  #: The pose in which a motion starts.
    BOLD = 3  #: A typical pose, or the pose in which a motion ends.
    ARROW = 4  #: The axis of a hinge.


class Scene(NamedTuple):
    """A picture of a molecule as plain arrays, which can be saved."""

    strokes: NDArray[np.float32]  #: (n, 2, 3), in Å, with x to the right and z towards the eye.
    colors: NDArray[np.int16]  #: (n,): the number of a state, body or domain; -1 for none.
    pens: NDArray[np.int8]  #: (n,): the `Pen` of each stroke.
    legend: list[str]  #: What each colour stands for.
    of_states: bool  #: Whether the colours are those of states.


class Stage:
    """Gathers the strokes of a scene, and then chooses the direction to look from."""

    def __init__(self) -> None:
        # Each of these lists has an entry for each call of `add`.
        self._strokes: list[Floats] = []
        self._colors: list[int] = []
        self._pens: list[Pen] = []

    def add(self, strokes: Floats, color: int, pen: Pen) -> None:
        """Add strokes ``(..., 2, 3)`` in Å. Those with missing coordinates are left out."""
        strokes = strokes.reshape(-1, 2, 3)
        self._strokes.append(strokes[np.isfinite(strokes).all(axis=(1, 2))])
        self._colors.append(color)
        self._pens.append(pen)

    def scene(self, legend: Sequence[str], of_states: bool, along: Floats | None = None) -> Scene:
        """Return the scene, seen nearly `along` a unit vector.

        By default it is seen from where the bold and the pale strokes look widest.
        """
        strokes = np.concatenate(self._strokes)
        counts = [len(added) for added in self._strokes]
        colors = np.repeat(self._colors, counts)
        pens = np.repeat(self._pens, counts)

        body_points = strokes[np.isin(pens, (Pen.PALE, Pen.BOLD))].reshape(-1, 3)
        center = body_points.mean(axis=0)
        body_radius = norm(body_points - center).max()
        is_context = pens == Pen.CONTEXT
        is_near = norm(strokes.mean(axis=1) - center) < body_radius + _SURROUNDINGS
        is_shown_context = _choose_context(is_context, is_near)

        outward = None
        if is_shown_context.any():
            outward = center - strokes[is_shown_context].reshape(-1, 3).mean(axis=0)
        view = _view_axes(body_points - center, outward, along)
        is_shown = ~is_context | is_shown_context
        return Scene(
            strokes=((strokes[is_shown] - center) @ view.T).astype(np.float32),
            colors=colors[is_shown].astype(np.int16),
            pens=pens[is_shown].astype(np.int8),
            legend=list(legend),
            of_states=of_states,
        )


def _choose_context(is_context: Bools, is_near: Bools) -> Bools:
    """Return which strokes of the context are shown: those near the body, or else all."""
    is_near_context = is_context & is_near
    if is_near_context.sum() > _LARGE_PART_OF_ANCHOR * is_context.sum():
        return is_context
    return is_near_context


def _view_axes(points: Floats, outward: Floats | None, along: Floats | None) -> Floats:
    """Return the directions to the right, up, and towards the eye, as the rows of a matrix.

    `points` ``(n, 3)`` are those of the body, about its centre. `outward` leads from the anchor to
    the body, and `along` is the line of sight, if one is wanted.
    """
    if along is None:
        principal_axes = _principal_axes(points)
        towards_eye = principal_axes[0]
        right = principal_axes[-1]
    else:
        towards_eye = along
        flat_points = points - np.outer(points @ along, along)
        right = _principal_axes(flat_points)[-1]

    # The body is put in front of its anchor, and above it.
    if outward is not None:
        if towards_eye @ outward < 0:
            towards_eye = -towards_eye
        sideways = np.cross(outward, towards_eye)
        if norm(sideways) > _LEAST_SINE_FOR_UPRIGHT * norm(outward):
            right = sideways / norm(sideways)

    up = np.cross(towards_eye, right)
    cosine = np.cos(_VIEW_TILT)
    sine = np.sin(_VIEW_TILT)
    return np.array([right, cosine * up + sine * towards_eye, cosine * towards_eye - sine * up])


def _principal_axes(vectors: Floats) -> Floats:
    """Return the principal axes of vectors ``(n, 3)`` as rows, from the shortest to the longest."""
    _, eigenvectors = np.linalg.eigh(vectors.T @ vectors)
    return eigenvectors.T


class _BodyDrawing:
    """The strokes of a body's reference, which can be put into any pose of a series.

    A body that `is_anchored` moves with its centre, and is drawn with its bonds to the anchor.
    Otherwise it is held in place, since in the laboratory it only drifts.
    """

    def __init__(self, poses: PoseSeries, body: int, is_anchored: bool) -> None:
        bodies = poses.bodies
        atom_rows = bodies.rows(body)
        reference = bodies.positions[atom_rows]
        self._poses = poses
        self._is_anchored = is_anchored
        self._reference_center = bodies.centers[body]
        self._centered_reference = reference - self._reference_center
        self._sketch = sketch_molecule(reference, bodies.atom_names[atom_rows])

        # Each bond to the anchor, or tie, joins an atom of the body to a fixed position.
        self._tied_atoms: Ints = np.empty(0, np.intp)
        self._tie_positions: Floats = np.empty((0, 3))
        anchor = bodies.anchor_of(body)
        if is_anchored and anchor and anchor.positions is not None and not self._sketch.is_trace:
            drawn_atoms = np.unique(self._sketch.atoms)
            is_in_body = np.isin(anchor.indices, bodies.atom_indices[atom_rows])
            anchor_positions = anchor.positions[~is_in_body]
            distances = norm(reference[drawn_atoms, None] - anchor_positions)
            body_ends, anchor_ends = np.nonzero(distances < MAX_BOND_LENGTH)
            self._tied_atoms = drawn_atoms[body_ends]
            self._tie_positions = anchor_positions[anchor_ends]

    @property
    def n_strokes(self) -> int:
        """The number of strokes in one pose, without the bonds to the anchor."""
        return len(self._sketch.atoms)

    def centers(self, rows: int | Ints, body: int) -> Floats:
        """Return where the centre of a body is drawn in one or several rows of the series."""
        centers = self._poses.centers[rows, body]
        if self._is_anchored:
            return centers
        return np.broadcast_to(self._reference_center, centers.shape)

    def strokes(self, row: int, body: int) -> Floats:
        """Return the strokes ``(n, 2, 3)`` of one pose of any body that has this reference."""
        rotated = rotate(self._poses.quaternions[row, body], self._centered_reference)
        positions = rotated + self.centers(row, body)
        ties = np.stack([positions[self._tied_atoms], self._tie_positions], axis=1)
        ties = ties[norm(ties[:, 0] - ties[:, 1]) < _LONGEST_TIE]
        return np.concatenate([self._sketch.strokes(positions), ties])


def _add_anchor(stage: Stage, anchor: Anchor | None) -> None:
    """Draw an anchor, if there is one and its reference is known."""
    if anchor is not None and anchor.positions is not None:
        strokes = sketch_molecule(anchor.positions, anchor.atom_names).strokes(anchor.positions)
        stage.add(strokes, -1, Pen.CONTEXT)


def states_scene(
    poses: PoseSeries, labels: Ints, typical: tuple[Ints, Ints], names: Sequence[str]
) -> Scene:
    """Return a typical pose of each state in bold, over a faint sample of all poses.

    The bodies must share one reference. `labels` has the shape ``(n_frames, n_bodies)``. `typical`
    holds the row and the body of each state's pose, with the row -1 for an empty state.
    """
    stage = Stage()
    n_bodies = len(poses.bodies)
    anchor = poses.bodies.anchor_of(0) if n_bodies == 1 else None
    _add_anchor(stage, anchor)
    drawing = _BodyDrawing(poses, 0, is_anchored=anchor is not None)

    most_faint = int(np.clip(_FAINT_STROKES // max(drawing.n_strokes, 1), *_FAINT_POSES_RANGE))
    n_faint = min(most_faint, len(poses) * n_bodies)
    sampled_rows, _ = thin_samples(poses.weights, most_faint)
    # If there are too few frames, they are taken again, for other bodies.
    faint_rows = np.resize(sampled_rows, n_faint)
    faint_bodies = (stratified_points(n_faint) * n_bodies).astype(np.intp)
    for row, body in zip(faint_rows.tolist(), faint_bodies.tolist(), strict=True):
        stage.add(drawing.strokes(row, body), int(labels[row, body]), Pen.FAINT)

    typical_rows, typical_bodies = typical
    for state, (row, body) in enumerate(zip(typical_rows, typical_bodies, strict=True)):
        if row >= 0:
            stage.add(drawing.strokes(row, body), state, Pen.BOLD)
    if not len(names):
        # There are no states, so the first pose that has coordinates is drawn in bold.
        first_row = int(poses.missing.all(axis=1).argmin())
        first_body = int(poses.missing[first_row].argmin())
        stage.add(drawing.strokes(first_row, first_body), -1, Pen.BOLD)
    return stage.scene(names, of_states=True)


def sample_scene(poses: PoseSeries) -> Scene:
    """Return one pose in bold over a faint sample of all, for like bodies that have no states."""
    no_labels = np.broadcast_to(np.intp(-1), poses.missing.shape)
    no_indices = np.empty(0, np.intp)
    return states_scene(poses, no_labels, typical=(no_indices, no_indices), names=[])


def labelled_scene(poses: PoseSeries, labels: Ints, names: Sequence[str]) -> Scene:
    """Return the poses of a lone body, with the most central pose of each label in bold.

    `labels` has the shape ``(n_frames,)``, and indexes `names`. It is -1 where there is no label.
    """
    is_present = ~poses.missing[:, 0]
    central_rows = np.full(len(names), -1)
    for label in np.unique(labels[(labels >= 0) & is_present]):
        rows = np.flatnonzero((labels == label) & is_present)
        rows = rows[:: math.ceil(len(rows) / _POSES_FOR_CENTRAL)]
        q = poses.quaternions[rows, 0]
        # The square of the product of two quaternions is 1 if they are the same orientation.
        closeness_to_all = ((q @ q.T) ** 2).sum(axis=1)
        central_rows[label] = rows[closeness_to_all.argmax()]
    return states_scene(poses, labels[:, None], (central_rows, np.zeros_like(central_rows)), names)


def conditions_scene(
    like: PoseSeries, q: Floats, centers: Floats, labels: Ints, names: Sequence[str]
) -> Scene:
    """Return the poses of a lone body in several conditions, each condition in its colour.

    The body and its anchor are those of `like`. `q` ``(n, 4)``, `centers` ``(n, 3)`` and `labels`
    ``(n,)`` give the poses of all conditions, and the condition of each.
    """
    poses = replace(
        like,
        quaternions=q[:, None],
        centers=centers[:, None],
        missing=np.isnan(q[:, :1]),
        weights=np.full(len(q), 1 / len(q)),
    )
    return labelled_scene(poses, labels, names)


class _MainTurn(NamedTuple):
    """The hinge that best fits the motion of a body, and the two ends of that motion."""

    hinge: HingeFit
    strokes: Floats  #: (2, n, 2, 3): the body at its smallest and its largest angle.

    @property
    def is_about_hinge(self) -> bool:
        """Whether the hinge describes the motion well, and the motion is large enough to see."""
        angle_range = np.degrees(np.ptp(self.hinge.angles))
        return bool(
            self.hinge.explained_rotation > _LEAST_EXPLAINED and angle_range > _LEAST_HINGE_ANGLE
        )

    def arrow(self) -> Floats:
        """Return the ends ``(2, 3)`` of a piece of the hinge's line that stands out of the body."""
        heights = (self.strokes.reshape(-1, 3) - self.hinge.point) @ self.hinge.axis
        overhang = _ARROW_OVERHANG * np.ptp(heights)
        end_heights = [heights.min() - overhang, heights.max() + overhang]
        return self.hinge.point + np.outer(end_heights, self.hinge.axis)


def motion_scene(poses: PoseSeries, across: bool = False) -> Scene:
    """Return bodies at the two ends of their main turn, with its axis if that is a hinge.

    The view is along the hinge. With `across` it is from the side, and shows no axis.
    """
    stage = Stage()
    bodies = poses.bodies
    shown_bodies = _most_turned_bodies(poses)
    anchor_of_body = bodies.anchor_of_body
    _, first_with_each_anchor = np.unique(anchor_of_body[shown_bodies], return_index=True)
    for body in shown_bodies[first_with_each_anchor].tolist():
        _add_anchor(stage, bodies.anchor_of(body))

    with_arrows = len(shown_bodies) <= _MOST_ARROWS and not across
    hinge_axes = []
    for color, body in enumerate(shown_bodies.tolist()):
        turn = _find_main_turn(poses, body, is_anchored=anchor_of_body[body] >= 0)
        stage.add(turn.strokes[0], color, Pen.PALE)
        stage.add(turn.strokes[1], color, Pen.BOLD)
        if with_arrows and turn.is_about_hinge:
            stage.add(turn.arrow(), color, Pen.ARROW)
            hinge_axes.append(turn.hinge.axis)

    line_of_sight = None
    if hinge_axes:
        line_of_sight = _principal_axes(np.array(hinge_axes))[-1]
    return stage.scene(bodies.names[shown_bodies].tolist(), of_states=False, along=line_of_sight)


def _most_turned_bodies(poses: PoseSeries) -> Ints:
    """Return the ascending indices of the bodies that turn furthest, up to `MOST_BODIES`."""
    present_bodies = np.flatnonzero(~poses.missing.all(axis=0))
    sampled_angles = poses.angles[:: 1 + len(poses) // _FRAMES_FOR_LARGEST_ANGLE]
    largest_angles = np.nan_to_num(np.fmax.reduce(sampled_angles, axis=0))[present_bodies]
    by_falling_angle = present_bodies[np.argsort(-largest_angles, kind="stable")]
    return np.sort(by_falling_angle[:MOST_BODIES])


def _find_main_turn(poses: PoseSeries, body: int, is_anchored: bool) -> _MainTurn:
    rows, _ = thin_samples(poses.weights * ~poses.missing[:, body], _POSES_FOR_HINGE)
    drawing = _BodyDrawing(poses, body, is_anchored)
    hinge = fit_hinge(
        poses.quaternions[rows, body],
        drawing.centers(rows, body),
        poses.weights[rows],
        poses.bodies.centers[body],
        poses.bodies.covariances[body],
    )
    start = drawing.strokes(rows[hinge.angles.argmin()], body)
    end = drawing.strokes(rows[hinge.angles.argmax()], body)
    return _MainTurn(hinge, np.array([start, end]))


def domains_scene(positions: Floats, names: NDArray[np.str_], labels: Ints) -> Scene:
    """Return a structure ``(n_atoms, 3)`` in the colours of the domains that `labels` gives."""
    stage = Stage()
    n_domains = labels.max() + 1
    structure = sketch_molecule(positions, names)
    strokes = structure.strokes(positions)
    # A stroke is placed by up to four atoms. It takes the domain of the one that weighs most.
    main_slots = structure.weights.sum(axis=1).argmax(axis=1)
    main_atoms = structure.atoms[np.arange(len(strokes)), 0, main_slots]
    for domain in range(n_domains):
        stage.add(strokes[labels[main_atoms] == domain], domain, Pen.BOLD)

    line_of_sight = None
    if n_domains > 2:
        # The view is onto the plane that lies nearest to the centres of the domains.
        centers = np.array(
            [positions[labels == domain].mean(axis=0) for domain in range(n_domains)]
        )
        _, _, directions = np.linalg.svd(centers - centers.mean(axis=0))
        line_of_sight = directions[-1]
    legend = [f"domain {domain}" for domain in range(n_domains)]
    return stage.scene(legend, of_states=False, along=line_of_sight)
