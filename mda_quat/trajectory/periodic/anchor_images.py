"""Choose the periodic image of a body that is a separate molecule from its anchor."""

import math

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, Reals
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.box import Cells
from mda_quat.rotation.conversions import to_matrix

# This many atoms, the landmarks, outline the anchor. More would cost time in every frame.
_N_LANDMARKS = 32
# Heavy atoms that are in contact are about this far apart, in Å.
_CONTACT_DISTANCE = 4.0
# A body moves on to another image of the anchor once it is this many times closer to that image.
# The factor is so large that a body never goes back and forth between two images.
_SWITCH_FACTOR = 3
# This tolerance, in Å, is added when the distances to two images are compared.
_DISTANCE_TOLERANCE = 1e-6
# The cells are prepared for this many frames at a time.
_FRAMES_PER_CHUNK = 50_000

Vector = tuple[float, float, float]


def place_beside_anchor(
    centers: Floats,
    anchor_quaternions: Floats,
    boxes: Reals,
    templates: Templates,
    anchor: int,
    is_free: Bools,
) -> Ints:
    """Move `centers` ``(n_frames, n_bodies, 3)`` by box vectors, in place, and count the jumps.

    `anchor` is the number of the anchor among the `templates`. The centres are given in the
    anchor's axes and from the anchor's centre. Only the bodies that `is_free` flags are moved.

    A body takes the periodic image nearest to the anchor's atoms, except that it is followed
    across the halfway line for as long as it moves smoothly. When it has come three times closer
    to another image of the anchor, it switches to that image. The result is the number of these
    jumps for each body.
    """
    n_bodies = len(is_free)
    n_jumps = np.zeros(n_bodies, dtype=np.intp)
    if not (is_free.any() and boxes.any()):
        return n_jumps

    anchor_rows = slice(templates.starts[anchor], templates.starts[anchor + 1])
    landmarks, landmark_spacing = _choose_landmarks(templates.centered[anchor_rows])
    body_radii = np.sqrt(templates.squared_gyration_radii[:n_bodies])
    contact_distances = np.where(is_free, body_radii + landmark_spacing + _CONTACT_DISTANCE, -1.0)

    previous_centers = np.full((n_bodies, 3), np.nan)
    for start in range(0, len(centers), _FRAMES_PER_CHUNK):
        chunk = slice(start, start + _FRAMES_PER_CHUNK)
        cells = Cells.from_boxes(boxes[chunk])
        anchor_axes = to_matrix(anchor_quaternions[chunk])
        rotated_vectors = cells.vectors @ anchor_axes
        rotated_inverses = anchor_axes.swapaxes(1, 2) @ cells.inverse
        _follow_bodies(
            centers[chunk],
            rotated_vectors,
            rotated_inverses,
            cells.width,
            landmarks,
            contact_distances,
            previous_centers,
            n_jumps,
        )
    return n_jumps


def _choose_landmarks(positions: Floats) -> tuple[Floats, float]:
    """Return a few positions that outline all, and the largest distance of any atom from them.

    Each new landmark is the atom that is furthest from the landmarks chosen so far.
    """
    landmark_rows = []
    distances = np.full(len(positions), np.inf)
    for _ in range(min(_N_LANDMARKS, len(positions))):
        furthest = distances.argmax()
        landmark_rows.append(furthest)
        distances = np.minimum(distances, np.linalg.norm(positions - positions[furthest], axis=1))
    return positions[landmark_rows], float(distances.max())


@kernel(_nrt=False)
def _follow_bodies(
    centers: Floats,
    cell_vectors: Floats,
    cell_inverses: Floats,
    cell_widths: Floats,
    landmarks: Floats,
    contact_distances: Floats,
    previous_centers: Floats,
    n_jumps: Ints,
) -> None:
    """Choose the image of each body in each frame. Update the centres and the last two arrays.

    A body touches the anchor if its centre is within its contact distance of a landmark. A body
    with a negative contact distance is left alone.
    """
    for frame in range(centers.shape[0]):
        cell = cell_vectors[frame]
        inverse = cell_inverses[frame]
        quarter_width = cell_widths[frame] / 4
        for body in range(centers.shape[1]):
            center = (centers[frame, body, 0], centers[frame, body, 1], centers[frame, body, 2])
            if contact_distances[body] < 0 or math.isnan(center[0]) or quarter_width == math.inf:
                continue

            # Find the image that is nearest to the anchor. A body that touches the anchor stays
            # where it is, because the box may not have been rotated with a fitted trajectory.
            best_image = center
            best_distance, landmark = _nearest_landmark(center, landmarks)
            if best_distance > min(contact_distances[body], quarter_width):
                for k in range(len(landmarks)):
                    image, distance = _image_near(center, landmarks[k], cell, inverse, np.intp(0))
                    if distance < best_distance:
                        best_image = image
                        best_distance = distance
                        landmark = k
                if best_distance > 2 * quarter_width:
                    # In a skewed cell, rounding may miss the nearest image.
                    target = landmarks[landmark]
                    image, distance = _image_near(center, target, cell, inverse, np.intp(1))
                    if distance < best_distance:
                        best_image = image
                        best_distance = distance

            # Prefer the image that continues the body's path, unless it is much further away.
            previous = previous_centers[body]
            smooth_image, step = _image_near(center, previous, cell, inverse, np.intp(0))
            if step < quarter_width:
                smooth_distance = _nearest_landmark(smooth_image, landmarks)[0]
                if smooth_distance <= _SWITCH_FACTOR * best_distance + _DISTANCE_TOLERANCE:
                    best_image = smooth_image
                else:
                    n_jumps[body] += 1

            for axis in range(3):
                centers[frame, body, axis] = best_image[axis]
                previous_centers[body, axis] = best_image[axis]


@kernel(_nrt=False, no_cpython_wrapper=True)
def _nearest_landmark(point: Vector, landmarks: Floats) -> tuple[float, int]:
    """Return the distance from `point` to the nearest landmark, and that landmark's number."""
    least_squared = math.inf
    nearest = 0
    for k in range(len(landmarks)):
        x = point[0] - landmarks[k, 0]
        y = point[1] - landmarks[k, 1]
        z = point[2] - landmarks[k, 2]
        squared = x * x + y * y + z * z
        if squared < least_squared:
            least_squared = squared
            nearest = k
    return math.sqrt(least_squared), nearest


@kernel(_nrt=False, no_cpython_wrapper=True)
def _image_near(
    point: Vector, target: Floats, cell: Floats, inverse: Floats, n_extra_cells: np.intp
) -> tuple[Vector, float]:
    """Return the periodic image of `point` that is nearest to `target`, and its distance.

    Rounding the fractional coordinates gives a first guess. Another `n_extra_cells` cells are
    tried on each side of that guess.
    """
    x = point[0] - target[0]
    y = point[1] - target[1]
    z = point[2] - target[2]
    a0 = np.rint(x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0])
    b0 = np.rint(x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1])
    c0 = np.rint(x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2])
    best_image = point
    least_squared = math.inf
    for i in range(-n_extra_cells, n_extra_cells + 1):
        for j in range(-n_extra_cells, n_extra_cells + 1):
            for k in range(-n_extra_cells, n_extra_cells + 1):
                a = a0 + i
                b = b0 + j
                c = c0 + k
                dx = a * cell[0, 0] + b * cell[1, 0] + c * cell[2, 0]
                dy = a * cell[0, 1] + b * cell[1, 1] + c * cell[2, 1]
                dz = a * cell[0, 2] + b * cell[1, 2] + c * cell[2, 2]
                squared = (x - dx) * (x - dx) + (y - dy) * (y - dy) + (z - dz) * (z - dz)
                if squared < least_squared:
                    best_image = (point[0] - dx, point[1] - dy, point[2] - dz)
                    least_squared = squared
    return best_image, math.sqrt(least_squared)
