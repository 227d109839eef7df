"""From blocks of a trajectory to the poses of bodies, against their anchors if they have any."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._disk import chunks, empty_beside
from mda_quat.fitting.continuity import align_signs, find_symmetry_jumps
from mda_quat.fitting.displacement import Displacements, add_shifts
from mda_quat.fitting.relabel import Relabeller
from mda_quat.fitting.relative import see_from_anchors
from mda_quat.fitting.templates import Fits, FlipFinder, Templates
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.symmetry.search import Symmetry
from mda_quat.rotation.algebra import angle, multiply
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.symmetry import fold
from mda_quat.trajectory.blocks import blocks, count_as
from mda_quat.trajectory.frame_buffers import Arrays, Shapes
from mda_quat.trajectory.measuring import Measurement, Output, Stretch
from mda_quat.trajectory.periodic.imaging import place_beside_anchor
from mda_quat.trajectory.periodic.whole import WholeAtoms
from mda_quat.trajectory.readers import Block
from mda_quat.trajectory.runs import code_steps
from mda_quat.trajectory.time_axis import TimeAxis

_CONCLUDED = 20_000  # poses at a time
_FLOATS = {
    "quaternions": (4,),
    "centers": (3,),
    "eigenvalues": (4,),
    "gap": (),
    "rmsd": (),
    "angles": (),
    "anchored_rmsd": (),
}
_FLAGS = ("flips", "ambiguous", "missing", "unsure", "symmetry_jumps")
BYTES_PER_POSE = 8 * sum(int(np.prod(shape)) for shape in _FLOATS.values()) + len(_FLAGS)


class Tracker(Measurement):
    """Measures poses. It holds arrays only and never changes, so workers and threads share it.

    `templates` holds the bodies and then the anchors, if any.
    """

    temporary = frozenset({"unsure", "other_copies", "anchor", "boxes"})
    looks_back = True  # A flip is a step from the frame before.

    def __init__(
        self,
        whole: WholeAtoms,
        templates: Templates,
        bodies: BodySet,
        symmetry: Symmetry,
        gap_threshold: float,
    ) -> None:
        self.whole, self.templates, self.bodies = whole, templates, bodies
        self.n_rotors, self._threshold = len(symmetry.rotors), gap_threshold
        self._relabel = Relabeller(templates, symmetry.rotors).apply
        self._anchors = anchors = bodies.anchor_of_body
        self._displacements = Displacements(templates, anchors, symmetry.groups, symmetry.copies)
        group = bodies.anchor.symmetry if bodies.anchor else None
        self._copies = np.empty((0, 3, 3)) if group is None else to_matrix(group[1:])
        self._flip_bounds = templates.flip_bounds()
        self._n_bodies = n = len(bodies)
        self._anchored = bodies.anchor is not None
        # The template that shares each body's fate: its anchor, or else itself.
        self._partners = np.where(anchors < 0, np.arange(n), n + anchors)
        self._largest = n + int(np.diff(templates.starts[n:]).argmax()) if self._anchored else -1
        self._free = whole.free_bodies(anchors) if self._anchored else {}
        self.indices = whole.indices
        self.shapes = self._row_shapes()

    def _row_shapes(self) -> Shapes:
        """Return the shape and type of one frame of each array that is measured."""
        n = self._n_bodies
        shapes: dict[str, tuple[tuple[int, ...], Any]] = {}
        shapes |= {name: ((n, *tail), np.float64) for name, tail in _FLOATS.items()}
        shapes |= dict.fromkeys(_FLAGS, ((n,), bool))
        if self._anchored:
            shapes |= {"anchor_flips": ((), bool), "anchor_steps": ((), np.uint8)}
        if len(self._copies):
            shapes |= {"other_copies": ((n, len(self._copies)), np.float64)}
        if self._free:
            shapes |= {"anchor": ((len(self._free), 4), np.float64), "boxes": ((15,), np.float32)}
        return shapes

    @property
    def frame_size(self) -> int:
        """The number of atoms that a frame counts as when the length of the blocks is chosen."""
        n_atoms = max(len(self.whole.indices), len(self.templates.body))
        return count_as(n_atoms, len(self.templates.pivots))

    def start_stretch(self, stretch: Stretch) -> Callable[[Block, Output], None]:
        """Return the function that fits the blocks of a stretch, and follows flips across them."""
        finder = FlipFinder(self.templates, self._flip_bounds)
        scratch = stretch.scratch
        if not hasattr(scratch, "positions"):
            scratch.positions = np.empty((stretch.longest_block, len(self.templates.body), 3))

        def measure(block: Block, out: Output) -> None:
            positions, unsure = self.whole.make_whole(block, scratch.positions)
            positions = self._relabel(positions)
            begins_with_frame_before = len(positions) > out.rows.stop - out.rows.start
            if begins_with_frame_before:
                self._prime(finder, positions[:1], stretch.reader, stretch.earlier_frames[:-1])
                block = Block._make(values[1:] for values in block)
                positions = positions[1:]
                unsure = unsure[1:]
            self._fit(block, positions, unsure, finder, out.arrays)

        return measure

    def conclude(self, poses: Arrays, time: TimeAxis) -> Ints:
        """Do, in place, what needs the frames in order; count each body's changes of image."""
        q, groups = poses["quaternions"], self.bodies.symmetry
        align_signs(q)
        for run in map(np.sort, time.by_run()) if time.n_runs > 1 else [None]:
            if run is not None:  # each body's first pose was compared with the last of another run
                firsts = _first_present(poses["missing"], run)
                poses["flips"][firsts, np.arange(len(firsts))] = False
                if self._anchored:
                    poses["anchor_flips"][firsts.min()] = False
            find_symmetry_jumps(q, groups, run, poses["symmetry_jumps"])
        jumps = np.zeros(self._n_bodies, dtype=np.intp)
        for column, (anchor, free) in enumerate(self._free.items()):
            lab = poses["anchor"][:, column], poses["boxes"]
            jumps += place_beside_anchor(poses["centers"], *lab, self.templates, anchor, free)
        if self._anchored:
            poses["centers"] += (
                self.templates.centers[self._partners] * (self._anchors >= 0)[:, None]
            )
        if len(self._copies):
            poses["anchor_copies"] = empty_beside(q, q.shape[:2], np.uint8)
        for rows in chunks(q, _CONCLUDED):
            poses["symmetry_jumps"][rows] &= ~poses["flips"][rows]
            squares = poses["anchored_rmsd"][rows]
            add_shifts(squares, poses["centers"][rows], self.bodies.centers)
            if len(self._copies):
                self._fold_anchor({name: values[rows] for name, values in poses.items()})
            np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
        if len(self._copies):
            align_signs(poses["quaternions"])
        return jumps

    def _fold_anchor(self, poses: Arrays) -> None:
        """See each pose from the copy of the anchor in which it is nearest to its reference."""
        anchor, centers = self.bodies.anchor, poses["centers"].copy()
        assert anchor is not None
        assert anchor.symmetry is not None
        poses["anchor_copies"][:] = 0
        for copy, matrix in enumerate(self._copies):
            moved = (centers - anchor.pivot) @ matrix.T + anchor.pivot
            squares = poses["other_copies"][..., copy].copy()
            add_shifts(squares, moved, self.bodies.centers)
            nearer = squares < poses["anchored_rmsd"]
            poses["anchored_rmsd"][nearer], poses["centers"][nearer] = (
                squares[nearer],
                moved[nearer],
            )
            poses["anchor_copies"][nearer] = copy + 1
        poses["quaternions"][:] = multiply(
            anchor.symmetry[poses["anchor_copies"]], poses["quaternions"]
        )
        poses["angles"][:] = np.degrees(self._angles(poses["quaternions"]))

    def _prime(self, finder: FlipFinder, positions: Floats, reader: Any, earlier: Ints) -> None:
        """Show `finder` one frame, and for bodies that it lacks, the last of the `earlier` ones."""
        while not finder.look_back(positions, self._poses(positions)) and len(earlier):
            positions = self._relabel(self.whole.positions(reader.read(earlier[-1:])))
            earlier = earlier[:-1]

    def _poses(self, positions: Floats, out: Fits | None = None) -> Fits:
        poses = self.templates.fit(positions, out)
        if self._anchored and np.isnan(poses.gap).any():  # a body is lost with its anchor
            lost = np.isnan(poses.gap[:, self._partners])
            for array in poses:
                array[:, : self._n_bodies][lost] = np.nan
        return poses

    def _fit(
        self, block: Block, positions: Floats, unsure: Bools, finder: FlipFinder, out: Arrays
    ) -> None:
        results = Fits(*(out[name] for name in Fits._fields))
        poses = self._poses(positions, None if self._anchored else results)
        before = finder.last_quaternion(self._largest)
        flips, ambiguous = finder.find(positions, poses), ~(poses.gap >= self._threshold)
        if self._anchored:
            axes = see_from_anchors(poses, self._anchors, results)
        else:
            axes = np.eye(3)[None, None].repeat(len(positions), axis=0)
        self._displacements.measure(positions, poses.centers, axes, out["anchored_rmsd"])
        for copy, matrix in enumerate(self._copies):
            squares = np.empty(out["missing"].shape)
            self._displacements.measure(positions, poses.centers, axes @ matrix.T, squares)
            out["other_copies"][..., copy] = squares
        if self._anchored:
            n = self._n_bodies
            out["anchor_flips"][:] = flips[:, n:].any(axis=1)
            out["anchor_steps"][:] = code_steps(before, poses.quaternions[:, self._largest])
            if self._free:
                out["anchor"][:] = poses.quaternions[:, list(self._free)]
                out["boxes"][:] = block.cells
            flips, ambiguous, unsure = (
                each[:, :n] | each.take(self._partners, axis=1)
                for each in (flips, ambiguous, unsure)
            )
        missing = np.isnan(results.gap, out=out["missing"])
        out["flips"][:], out["unsure"][:] = flips & ~missing, unsure & ~missing
        out["ambiguous"][:] = ambiguous
        out["symmetry_jumps"][:] = False
        np.sqrt(results.eigenvalues[..., 0], out=out["rmsd"])
        out["angles"][:] = np.degrees(self._angles(results.quaternions))

    def _angles(self, q: Floats) -> Floats:
        if self.bodies.symmetry.shape[1] > 1:
            return angle(fold(q, self.bodies.symmetry))
        # These are already of unit length, and this is the hot path.
        x, y, z = q[..., 1], q[..., 2], q[..., 3]
        return 2 * np.arctan2(np.sqrt(x * x + y * y + z * z), np.abs(q[..., 0]))


def _first_present(missing: NDArray[np.bool_], rows: Ints) -> Ints:
    """Return the first of the `rows` in which each body has a pose; else the very first."""
    firsts, waiting = np.full(missing.shape[1], rows[0]), missing[rows[0]].copy()
    for part in blocks(slice(0, len(rows)), missing.shape[1]):
        if not waiting.any():
            break
        own = missing[rows[part]]
        found = waiting & ~own.all(axis=0)
        firsts[found], waiting = rows[part][own.argmin(axis=0)[found]], waiting & ~found
    return firsts
