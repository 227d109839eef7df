"""From blocks of a trajectory to the poses of bodies, against their anchors if they have any."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import map_threads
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
from mda_quat.trajectory.blocks import blocks, stretches
from mda_quat.trajectory.periodic.imaging import place_beside_anchor
from mda_quat.trajectory.periodic.whole import WholeAtoms
from mda_quat.trajectory.runs import code_steps
from mda_quat.trajectory.time_axis import TimeAxis

Arrays = dict[str, NDArray[Any]]

_FLOATS = {
    "quaternions": (4,),
    "centers": (3,),
    "eigenvalues": (4,),
    "gap": (),
    "rmsd": (),
    "angles": (),
    "anchored_rmsd": (),
}
_FLAGS = ("flips", "ambiguous", "missing", "unsure")
BYTES_PER_POSE = 8 * sum(int(np.prod(shape)) for shape in _FLOATS.values()) + len(_FLAGS)


class Tracker:
    """Measures poses. It holds arrays only and never changes, so workers and threads share it.

    `templates` holds the bodies and then the anchors, if any.
    """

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
        self._safe_rmsd = templates.safe_rmsd()
        self._n_bodies = n = len(bodies)
        self._anchored = bodies.anchor is not None
        # The template that shares each body's fate: its anchor, or else itself.
        self._partners = np.where(anchors < 0, np.arange(n), n + anchors)
        self._largest = n + int(np.diff(templates.starts[n:]).argmax()) if self._anchored else -1
        self._free = whole.free_bodies(anchors) if self._anchored else {}

    def measure(
        self, reader: Any, frames: Ints, part: slice, n_threads: int, progress: Callable[[int], Any]
    ) -> Arrays:
        """Return the poses ``(n_frames, n_bodies, ...)`` in ``frames[part]``, before `conclude`."""
        shape = part.stop - part.start, self._n_bodies
        out: Arrays = {name: np.empty(shape + tail) for name, tail in _FLOATS.items()}
        out |= {name: np.empty(shape, dtype=bool) for name in _FLAGS}
        out["times"] = np.empty(shape[0])
        if self._anchored:
            out["anchor_flips"] = np.empty(shape[0], dtype=bool)
            out["anchor_steps"] = np.empty(shape[0], dtype=np.uint8)
        if len(self._copies):
            out["other_copies"] = np.empty((*shape, len(self._copies)))
        if self._free:
            out["anchor"] = np.empty((shape[0], len(self._free), 4))
            out["boxes"] = np.empty((shape[0], 15), dtype=np.float32)
        n_atoms = max(len(self.whole.indices), len(self.templates.body))
        counting = threading.Lock()

        def work(stretch: slice) -> None:
            finder = self._primed_finder(reader, frames[: stretch.start])
            for block in blocks(stretch, n_atoms):
                rows = slice(block.start - part.start, block.stop - part.start)
                self._fit(reader, frames[block], finder, {k: v[rows] for k, v in out.items()})
                with counting:
                    progress(block.stop - block.start)

        map_threads(work, *stretches(part, n_atoms, n_threads if reader.thread_safe else 1))
        return out

    def conclude(self, poses: Arrays, time: TimeAxis) -> Ints:
        """Do, in place, what needs the frames in order; count each body's changes of image."""
        q, groups = poses["quaternions"], self.bodies.symmetry
        align_signs(q)
        if time.n_runs == 1:
            poses["symmetry_jumps"] = find_symmetry_jumps(q, groups)
        else:
            poses["symmetry_jumps"] = np.zeros(poses["flips"].shape, dtype=bool)
            for run in map(np.sort, time.by_run()):
                # Each body's first pose was compared with the last of another run.
                firsts = run[poses["missing"][run].argmin(axis=0)]
                poses["flips"][firsts, np.arange(len(firsts))] = False
                if self._anchored:
                    poses["anchor_flips"][firsts.min()] = False
                if groups.shape[1] > 1:
                    poses["symmetry_jumps"][run] = find_symmetry_jumps(q[run], groups)
        poses["symmetry_jumps"][poses["flips"]] = False
        jumps = np.zeros(self._n_bodies, dtype=np.intp)
        for column, (anchor, free) in enumerate(self._free.items()):
            lab = poses["anchor"][:, column], poses["boxes"]
            jumps += place_beside_anchor(poses["centers"], *lab, self.templates, anchor, free)
        if self._anchored:
            poses["centers"] += (
                self.templates.centers[self._partners] * (self._anchors >= 0)[:, None]
            )
        if len(self._copies):
            poses["anchor_copies"] = np.empty(poses["missing"].shape, dtype=np.uint8)
        for rows in blocks(slice(0, len(poses["missing"])), self._n_bodies):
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

    def _primed_finder(self, reader: Any, earlier: Ints) -> FlipFinder:
        """Return a finder that has seen each body's last valid frame among the `earlier` ones."""
        finder = FlipFinder(self.templates, self._safe_rmsd)
        for index in range(len(earlier) - 1, -1, -1):
            positions = self._relabel(self.whole.positions(reader.read(earlier[index : index + 1])))
            if finder.look_back(positions, self._poses(positions)):
                break
        return finder

    def _poses(self, positions: Floats, out: Fits | None = None) -> Fits:
        poses = self.templates.fit(positions, out)
        if self._anchored and np.isnan(poses.gap).any():  # a body is lost with its anchor
            lost = np.isnan(poses.gap[:, self._partners])
            for array in poses:
                array[:, : self._n_bodies][lost] = np.nan
        return poses

    def _fit(self, reader: Any, frames: Ints, finder: FlipFinder, out: Arrays) -> None:
        block = reader.read(frames)
        positions, unsure = self.whole.mend(block)
        results = Fits(*(out[name] for name in Fits._fields))
        poses = self._poses(self._relabel(positions), None if self._anchored else results)
        before = finder.last_quaternion(self._largest)
        flips, ambiguous = finder.find(positions, poses), ~(poses.gap >= self._threshold)
        if self._anchored:
            axes = see_from_anchors(poses, self._anchors, results)
        else:
            axes = np.tile(np.eye(3), (len(frames), 1, 1, 1))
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
        out["ambiguous"][:], out["times"][:] = ambiguous, block.times
        np.sqrt(results.eigenvalues[..., 0], out=out["rmsd"])
        out["angles"][:] = np.degrees(self._angles(results.quaternions))

    def _angles(self, q: Floats) -> Floats:
        if self.bodies.symmetry.shape[1] > 1:
            return angle(fold(q, self.bodies.symmetry))
        # These are already of unit length, and this is the hot path.
        x, y, z = q[..., 1], q[..., 2], q[..., 3]
        return 2 * np.arctan2(np.sqrt(x * x + y * y + z * z), np.abs(q[..., 0]))
