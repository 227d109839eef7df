"""Measuring the pose of each body in each frame, relative to its anchor if it has one.

`Tracker` fills the arrays that `POSE_ARRAYS` names, which become the results of a fit. It also
fills the following arrays, which help to finish and to judge the results.

has_long_link : bool, (n_frames, n_bodies)
    Whether a link that makes the body or its anchor whole was too long to trust.
anchor_flips : bool, (n_frames,)
    Whether the fit of any anchor has flipped. It is there only if there are anchors.
anchor_step_codes : uint8, (n_frames,)
    How far the largest anchor has rotated since the frame before, as `encode_step_motions` packs
    it. This helps to find where runs end, and is there only if there are anchors.
squares_for_anchor_copies : float, (n_frames, n_bodies, n_rotations - 1)
    For each symmetry rotation of the anchor but the identity, the mean squared displacement in Å²
    of the body's atoms about its centre. It is there only if the anchor is symmetric.
anchor_quaternions : float, (n_frames, n_anchors_of_free_bodies, 4)
    The orientation in the laboratory of each anchor that has free bodies. A body is free if it is
    not linked to its anchor, so that it may lie in any periodic image.
cells : float32, (n_frames, 15)
    The periodic cell, as in `Block.cells`. Like `anchor_quaternions`, it is there only if some
    bodies are free.

Two results are unfinished until `Tracker.finish` has run. Before that, ``centers`` are measured
from the anchor's centre, and ``anchored_rmsd`` is a mean square without the shift of the centre.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._disk import chunk_slices, empty_stored_like
from mda_quat.fitting.continuity import align_signs, find_symmetry_jumps
from mda_quat.fitting.relabel import RotorRelabeller
from mda_quat.fitting.relative_poses import express_relative_to_anchors
from mda_quat.fitting.templates import Fits, FlipFinder, Templates
from mda_quat.fitting.unfitted_rmsd import MeanSquareDisplacements, add_center_displacements
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.symmetry.search import BodySymmetries
from mda_quat.rotation.algebra import angle, multiply
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.symmetry import fold
from mda_quat.trajectory.blocks import blocks, effective_atom_count
from mda_quat.trajectory.frame_buffers import Arrays, Shapes
from mda_quat.trajectory.measuring import Measurement, Output, Stretch
from mda_quat.trajectory.periodic.anchor_images import place_beside_anchor
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms
from mda_quat.trajectory.readers.block import Block, BlockReader
from mda_quat.trajectory.runs.labels import encode_step_motions
from mda_quat.trajectory.time_axis import TimeAxis

# `Tracker.finish` finishes about this many poses at a time.
_POSES_PER_CHUNK = 20_000
# These arrays hold float64 numbers for each frame and body, with this shape for one pose.
_FLOAT_SHAPES = {
    "quaternions": (4,),
    "centers": (3,),
    "eigenvalues": (4,),
    "gap": (),
    "rmsd": (),
    "angles": (),
    "anchored_rmsd": (),
}
# These arrays hold one boolean for each frame and body.
_FLAG_NAMES = ("flips", "ambiguous", "missing", "has_long_link", "symmetry_jumps")
# All those arrays together take this many bytes for each frame and body.
BYTES_PER_POSE = 8 * sum(math.prod(shape) for shape in _FLOAT_SHAPES.values()) + len(_FLAG_NAMES)


class Tracker(Measurement):
    """Measures poses. It holds only arrays and never changes, so workers and threads can share it.

    `templates` holds the references of the bodies, followed by those of the anchors if there are
    any. A fit is ambiguous if its gap is below `gap_threshold`.
    """

    temporary = frozenset(
        {"has_long_link", "squares_for_anchor_copies", "anchor_quaternions", "cells"}
    )
    looks_back = True  # A flip is found from the step since the frame before.

    def __init__(
        self,
        whole: WholeAtoms,
        templates: Templates,
        bodies: BodySet,
        symmetry: BodySymmetries,
        gap_threshold: float,
    ) -> None:
        n_bodies = len(bodies)
        anchor_of_body = bodies.anchor_of_body
        self.whole = whole
        self.templates = templates
        self.bodies = bodies
        self.n_rotors = len(symmetry.rotors)
        self._gap_threshold = gap_threshold
        self._n_bodies = n_bodies
        self._anchor_of_body = anchor_of_body
        self._has_anchors = bodies.anchor is not None
        self._relabel = RotorRelabeller(templates, symmetry.rotors).apply
        self._displacements = MeanSquareDisplacements(
            templates, anchor_of_body, symmetry.groups, symmetry.relabellings
        )
        self._flip_bounds = templates.flip_bounds()

        # These are the symmetry rotations of the anchor as matrices, without the identity.
        if bodies.anchor is None or bodies.anchor.symmetry is None:
            self._anchor_rotations = np.empty((0, 3, 3))
        else:
            self._anchor_rotations = to_matrix(bodies.anchor.symmetry[1:])
        # This gives the template of each body's anchor, or the body's own if it has no anchor.
        self._anchor_templates = np.where(
            anchor_of_body < 0, np.arange(n_bodies), n_bodies + anchor_of_body
        )
        # The next two also identify an anchor by its index among the templates.
        self._largest_anchor = -1
        self._free_bodies_by_anchor: dict[int, Bools] = {}
        if self._has_anchors:
            anchor_sizes = np.diff(templates.starts[n_bodies:])
            self._largest_anchor = n_bodies + int(anchor_sizes.argmax())
            self._free_bodies_by_anchor = whole.free_bodies(anchor_of_body)

        self.indices = whole.indices
        self.shapes = self._row_shapes()

    def _row_shapes(self) -> Shapes:
        """Return the shape and type of one frame of each array that is measured."""
        n_bodies = self._n_bodies
        shapes: dict[str, tuple[tuple[int, ...], Any]] = {}
        for name, pose_shape in _FLOAT_SHAPES.items():
            shapes[name] = ((n_bodies, *pose_shape), np.float64)
        for name in _FLAG_NAMES:
            shapes[name] = ((n_bodies,), bool)
        if self._has_anchors:
            shapes["anchor_flips"] = ((), bool)
            shapes["anchor_step_codes"] = ((), np.uint8)
        n_rotations = len(self._anchor_rotations)
        if n_rotations > 0:
            shapes["squares_for_anchor_copies"] = ((n_bodies, n_rotations), np.float64)
        if self._free_bodies_by_anchor:
            shapes["anchor_quaternions"] = ((len(self._free_bodies_by_anchor), 4), np.float64)
            shapes["cells"] = ((15,), np.float32)
        return shapes

    @property
    def frame_size(self) -> int:
        """The number of atoms that a frame counts as when the length of the blocks is chosen."""
        n_atoms = max(len(self.whole.indices), len(self.templates.body_of_atom))
        return effective_atom_count(n_atoms, len(self.templates.pivot_atoms))

    def start_stretch(self, stretch: Stretch) -> Callable[[Block, Output], None]:
        """Return the function that fits the blocks of a stretch, and follows flips across them."""
        finder = FlipFinder(self.templates, self._flip_bounds)
        scratch = stretch.scratch
        if not hasattr(scratch, "positions"):
            scratch.positions = np.empty(
                (stretch.longest_block, len(self.templates.body_of_atom), 3)
            )

        def measure(block: Block, out: Output) -> None:
            positions, has_long_link = self.whole.make_whole(block, scratch.positions)
            positions = self._relabel(positions)
            begins_with_frame_before = len(positions) > out.rows.stop - out.rows.start
            if begins_with_frame_before:
                self._look_back(finder, positions[:1], stretch.reader, stretch.earlier_frames[:-1])
                block = Block._make(values[1:] for values in block)
                positions = positions[1:]
                has_long_link = has_long_link[1:]
            self._measure_block(block, positions, has_long_link, finder, out.arrays)

        return measure

    def _look_back(
        self, finder: FlipFinder, positions: Floats, reader: BlockReader, earlier_frames: Ints
    ) -> None:
        """Show `finder` the last frame before a stretch in which each body has a pose.

        `positions` holds the frame just before the stretch. While a body is still missing, the
        `earlier_frames` are read one at a time, from the last.
        """
        while True:
            has_all_bodies = finder.seed_with_earlier_frame(
                positions, self._fit_templates(positions)
            )
            if has_all_bodies or len(earlier_frames) == 0:
                return
            positions = self._relabel(self.whole.whole_positions(reader.read(earlier_frames[-1:])))
            earlier_frames = earlier_frames[:-1]

    def _fit_templates(self, positions: Floats, out: Fits | None = None) -> Fits:
        """Fit bodies and anchors in the laboratory. A body is missing wherever its anchor is."""
        fits = self.templates.fit(positions, out)
        if self._has_anchors and np.isnan(fits.gap).any():
            anchor_is_missing = np.isnan(fits.gap[:, self._anchor_templates])
            for array in fits:
                array[:, : self._n_bodies][anchor_is_missing] = np.nan
        return fits

    def _measure_block(
        self, block: Block, positions: Floats, has_long_link: Bools, finder: FlipFinder, out: Arrays
    ) -> None:
        """Fill the arrays `out` for one block, whose whole coordinates are `positions`."""
        results = Fits(out["quaternions"], out["centers"], out["eigenvalues"], out["gap"])
        # Without anchors, the fits in the laboratory are the results, and are written in place.
        lab_fits = self._fit_templates(positions, None if self._has_anchors else results)
        anchor_before_block = finder.last_quaternion(self._largest_anchor)
        flips = finder.find(positions, lab_fits)
        # A gap of NaN also counts as ambiguous.
        ambiguous = ~(lab_fits.gap >= self._gap_threshold)

        if self._has_anchors:
            anchor_axes = express_relative_to_anchors(lab_fits, self._anchor_of_body, results)
            self._record_anchors(block, lab_fits, flips, anchor_before_block, out)
            flips = self._of_body_or_anchor(flips)
            ambiguous = self._of_body_or_anchor(ambiguous)
            has_long_link = self._of_body_or_anchor(has_long_link)
        else:
            anchor_axes = np.eye(3)[None, None].repeat(len(positions), axis=0)
        self._measure_displacements(positions, lab_fits.centers, anchor_axes, out)

        missing = np.isnan(results.gap, out=out["missing"])
        out["flips"][:] = flips & ~missing
        out["has_long_link"][:] = has_long_link & ~missing
        out["ambiguous"][:] = ambiguous
        out["symmetry_jumps"][:] = False
        np.sqrt(results.eigenvalues[..., 0], out=out["rmsd"])
        out["angles"][:] = np.degrees(self._angles(results.quaternions))

    def _record_anchors(
        self, block: Block, lab_fits: Fits, flips: Bools, anchor_before_block: Floats, out: Arrays
    ) -> None:
        """Fill the arrays that describe how the anchors move in the laboratory."""
        out["anchor_flips"][:] = flips[:, self._n_bodies :].any(axis=1)
        largest_anchor_q = lab_fits.quaternions[:, self._largest_anchor]
        out["anchor_step_codes"][:] = encode_step_motions(anchor_before_block, largest_anchor_q)
        if self._free_bodies_by_anchor:
            anchors = list(self._free_bodies_by_anchor)
            out["anchor_quaternions"][:] = lab_fits.quaternions[:, anchors]
            out["cells"][:] = block.cells

    def _of_body_or_anchor(self, flags: Bools) -> Bools:
        """Return ``(n_frames, n_bodies)`` from flags of all templates: a body's or its anchor's."""
        return flags[:, : self._n_bodies] | flags.take(self._anchor_templates, axis=1)

    def _measure_displacements(
        self, positions: Floats, centers: Floats, anchor_axes: Floats, out: Arrays
    ) -> None:
        """Fill in the mean squared displacements, for the anchor and for its symmetry copies."""
        self._displacements.measure(positions, centers, anchor_axes, out["anchored_rmsd"])
        for index, rotation in enumerate(self._anchor_rotations):
            squares = np.empty(out["missing"].shape)
            self._displacements.measure(positions, centers, anchor_axes @ rotation.T, squares)
            out["squares_for_anchor_copies"][..., index] = squares

    def _angles(self, q: Floats) -> Floats:
        """Return the angle of each rotation in radians, modulo the symmetry of its body."""
        if self.bodies.symmetry.shape[1] > 1:
            return angle(fold(q, self.bodies.symmetry))
        # This is the hot path. It is faster than `angle`, because `q` already has unit length.
        x, y, z = q[..., 1], q[..., 2], q[..., 3]
        return 2 * np.arctan2(np.sqrt(x * x + y * y + z * z), np.abs(q[..., 0]))

    def finish(self, arrays: Arrays, time: TimeAxis) -> Ints:
        """Finish the measured arrays in place, with the steps that need all frames in order.

        Return how often each body jumps to another periodic image. For a symmetric anchor, the
        array ``anchor_copies`` is added to `arrays`.
        """
        q = arrays["quaternions"]
        align_signs(q)
        self._mark_jumps_within_runs(arrays, time)
        n_image_jumps = self._place_beside_anchors(arrays)

        anchor_is_symmetric = len(self._anchor_rotations) > 0
        if anchor_is_symmetric:
            arrays["anchor_copies"] = empty_stored_like(q, q.shape[:2], np.uint8)
        for rows in chunk_slices(q, _POSES_PER_CHUNK):
            arrays["symmetry_jumps"][rows] &= ~arrays["flips"][rows]
            squares = arrays["anchored_rmsd"][rows]
            add_center_displacements(squares, arrays["centers"][rows], self.bodies.centers)
            if anchor_is_symmetric:
                self._choose_anchor_copies({name: values[rows] for name, values in arrays.items()})
            np.maximum(squares, 0, out=squares)
            np.sqrt(squares, out=squares)
        if anchor_is_symmetric:
            align_signs(q)
        return n_image_jumps

    def _mark_jumps_within_runs(self, arrays: Arrays, time: TimeAxis) -> None:
        """Find the symmetry jumps within each run, and clear the flips from one run to the next."""
        q = arrays["quaternions"]
        groups = self.bodies.symmetry
        if time.n_runs == 1:
            find_symmetry_jumps(q, groups, None, arrays["symmetry_jumps"])
            return
        for rows_by_time in time.by_run():
            rows = np.sort(rows_by_time)
            # Each body's first pose in this run was compared with its last pose in another run.
            first_rows = _first_rows_with_pose(arrays["missing"], rows)
            arrays["flips"][first_rows, np.arange(len(first_rows))] = False
            if self._has_anchors:
                arrays["anchor_flips"][first_rows.min()] = False
            find_symmetry_jumps(q, groups, rows, arrays["symmetry_jumps"])

    def _place_beside_anchors(self, arrays: Arrays) -> Ints:
        """Finish the centres, and return how often each body jumps to another periodic image.

        Each free body is moved to the image beside its anchor. Then the centres are shifted from
        the anchor's centre to the origin of the anchor's reference.
        """
        centers = arrays["centers"]
        n_image_jumps = np.zeros(self._n_bodies, dtype=np.intp)
        for column, (anchor, is_free) in enumerate(self._free_bodies_by_anchor.items()):
            anchor_q = arrays["anchor_quaternions"][:, column]
            n_image_jumps += place_beside_anchor(
                centers, anchor_q, arrays["cells"], self.templates, anchor, is_free
            )
        if self._has_anchors:
            has_anchor = self._anchor_of_body >= 0
            centers += self.templates.centers[self._anchor_templates] * has_anchor[:, None]
        return n_image_jumps

    def _choose_anchor_copies(self, chunk: Arrays) -> None:
        """Rotate each pose by the anchor's symmetry, to the copy nearest to its reference."""
        anchor = self.bodies.anchor
        assert anchor is not None
        assert anchor.symmetry is not None
        assert anchor.pivot is not None
        measured_centers = chunk["centers"].copy()
        least_squares = chunk["anchored_rmsd"]
        copies = chunk["anchor_copies"]
        copies[:] = 0
        for index, rotation in enumerate(self._anchor_rotations):
            centers = (measured_centers - anchor.pivot) @ rotation.T + anchor.pivot
            squares = chunk["squares_for_anchor_copies"][..., index].copy()
            add_center_displacements(squares, centers, self.bodies.centers)
            is_nearer = squares < least_squares
            least_squares[is_nearer] = squares[is_nearer]
            chunk["centers"][is_nearer] = centers[is_nearer]
            # Copy 0 is the identity, which `_anchor_rotations` leaves out.
            copies[is_nearer] = index + 1
        chunk["quaternions"][:] = multiply(anchor.symmetry[copies], chunk["quaternions"])
        chunk["angles"][:] = np.degrees(self._angles(chunk["quaternions"]))


def _first_rows_with_pose(missing: Bools, rows: Ints) -> Ints:
    """Return for each body the first of the `rows` in which it has a pose, or else ``rows[0]``."""
    n_bodies = missing.shape[1]
    first_rows = np.full(n_bodies, rows[0])
    still_missing = missing[rows[0]].copy()
    for block in blocks(slice(0, len(rows)), n_bodies):
        if not still_missing.any():
            break
        block_rows = rows[block]
        missing_in_block = missing[block_rows]
        appears = still_missing & ~missing_in_block.all(axis=0)
        first_rows[appears] = block_rows[missing_in_block.argmin(axis=0)[appears]]
        still_missing &= ~appears
    return first_rows
