"""Choosing the periodic image of a body that is a separate molecule from its anchor."""

import math

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.box import Cells
from mda_quat.rotation.conversions import to_matrix

_LANDMARKS = 32  # atoms that outline the anchor: more cost time in every frame
_TOUCHING = 4.0  # Å between heavy atoms in contact
_HAND_OVER = 3  # times closer to another image: so much that a body never dithers between two


def place_beside_anchor(
    centers: Floats,
    anchor_quaternions: Floats,
    boxes: Reals,
    templates: Templates,
    anchor: int,
    free: Bools,
) -> Ints:
    """Move `centers` ``(n_frames, n_bodies, 3)`` by box vectors, in place; count the jumps.

    The `anchor` is one of the `templates`, and the centres are in its axes, about its centre.
    A `free` body takes the image nearest to the anchor's atoms, except that it is followed across
    the halfway line for as long as it moves smoothly. Only when it has come three times closer to
    another image of the anchor is it handed over to that one, which is a jump.
    """
    jumps = np.zeros(len(free), dtype=np.intp)
    if not (free.any() and boxes.any()):
        return jumps
    landmarks, spacing = _landmarks(
        templates.centered[slice(*templates.starts[anchor : anchor + 2])]
    )
    touching = np.where(free, np.sqrt(templates.spreads[: len(free)]) + spacing + _TOUCHING, -1.0)
    last = np.full((len(free), 3), np.nan)
    for start in range(0, len(centers), 50_000):
        part = slice(start, start + 50_000)
        cells, axes = Cells.from_boxes(boxes[part]), to_matrix(anchor_quaternions[part])
        turned = cells.vectors @ axes, axes.swapaxes(1, 2) @ cells.inverse, cells.width
        _follow(centers[part], *turned, landmarks, touching, last, jumps)
    return jumps


def _landmarks(shape: Floats) -> tuple[Floats, float]:
    """Return a few atoms that outline `shape`, and the furthest that any atom is from them."""
    chosen, distances = [], np.full(len(shape), np.inf)
    for _ in range(min(_LANDMARKS, len(shape))):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(shape - shape[chosen[-1]], axis=1))
    return shape[chosen], float(distances.max())


@kernel(_nrt=False)
def _follow(
    centers: Floats,
    vectors: Floats,
    inverse: Floats,
    width: Floats,
    landmarks: Floats,
    touching: Floats,
    last: Floats,
    jumps: Ints,
) -> None:
    for f in range(centers.shape[0]):
        cell, back, quarter = vectors[f], inverse[f], width[f] / 4
        for b in range(centers.shape[1]):
            raw = centers[f, b, 0], centers[f, b, 1], centers[f, b, 2]
            if touching[b] < 0 or math.isnan(raw[0]) or quarter == math.inf:
                continue
            best, (least, mark) = raw, _distance(raw, landmarks)
            # A body that touches the anchor stays, as the box may not have been fitted with it.
            if least > min(touching[b], quarter):
                for k in range(len(landmarks)):
                    image, distance = _image_near(raw, landmarks[k], cell, back, np.intp(0))
                    if distance < least:
                        best, least, mark = image, distance, k
                if least > 2 * quarter:  # in a skewed cell, rounding may miss the nearest
                    image, distance = _image_near(raw, landmarks[mark], cell, back, np.intp(1))
                    if distance < least:
                        best, least = image, distance
            smooth, step = _image_near(raw, last[b], cell, back, np.intp(0))
            if step < quarter:
                if _distance(smooth, landmarks)[0] <= _HAND_OVER * least + 1e-6:
                    best = smooth
                else:
                    jumps[b] += 1
            for axis in range(3):
                centers[f, b, axis] = last[b, axis] = best[axis]


@kernel(_nrt=False, no_cpython_wrapper=True)
def _distance(point: tuple[float, float, float], landmarks: Floats) -> tuple[float, int]:
    least, mark = math.inf, 0
    for k in range(len(landmarks)):
        x, y, z = point[0] - landmarks[k, 0], point[1] - landmarks[k, 1], point[2] - landmarks[k, 2]
        if x * x + y * y + z * z < least:
            least, mark = x * x + y * y + z * z, k
    return math.sqrt(least), mark


@kernel(_nrt=False, no_cpython_wrapper=True)
def _image_near(
    point: tuple[float, float, float], target: Floats, cell: Floats, back: Floats, search: np.intp
) -> tuple[tuple[float, float, float], float]:
    """Return the image of `point` nearest to `target`, trying `search` cells to each side."""
    x, y, z = point[0] - target[0], point[1] - target[1], point[2] - target[2]
    a0 = np.rint(x * back[0, 0] + y * back[1, 0] + z * back[2, 0])
    b0 = np.rint(x * back[0, 1] + y * back[1, 1] + z * back[2, 1])
    c0 = np.rint(x * back[0, 2] + y * back[1, 2] + z * back[2, 2])
    best, least = point, math.inf
    for i in range(-search, search + 1):
        for j in range(-search, search + 1):
            for k in range(-search, search + 1):
                a, b, c = a0 + i, b0 + j, c0 + k
                dx = a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
                dy = a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
                dz = a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
                square = (x - dx) * (x - dx) + (y - dy) * (y - dy) + (z - dz) * (z - dz)
                if square < least:
                    best, least = (point[0] - dx, point[1] - dy, point[2] - dz), square
    return best, math.sqrt(least)
