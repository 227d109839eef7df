"""Counting the solvent molecules in each voxel of a grid, and sampling their poses."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._compute import kernel
from mda_quat.fitting.templates import Templates
from mda_quat.models.solvent_map.totals import N_TIME_BLOCKS
from mda_quat.molecules.box import Cells, minimum_image
from mda_quat.molecules.solvent import SolventMolecules, whole_molecules
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.conversions import to_matrix
from mda_quat.trajectory.measuring import Measurement, Output
from mda_quat.trajectory.readers.block import Block
from mda_quat.trajectory.voxels import GRID_MARGIN, VoxelGrid, find_on_grid

#: Rotation matrices are multiplied by this and rounded before they are summed, because whole
#: numbers add up to the same sum in any order.
MATRIX_SCALE = 2.0**30
# At most this many molecules are followed through all frames, to see how fast they change pose.
_MOST_FOLLOWED = 24


class AnchorMotion(NamedTuple):
    """The motion of the anchor, with which the grid moves."""

    quaternions: Floats  #: (n_frames, 4)
    centers: Floats  #: (n_frames, 3), in Å.
    reference_center: Floats  #: (3,), in Å.


class GridMeasurement(Measurement):
    """Finds the molecules on a grid in each frame, and fits them to a template.

    The sums are ``counts`` and ``matrices`` for each voxel. The samples are the ``rows`` (of the
    frames), ``voxels``, ``points`` and ``quaternions`` of the molecules in the sampled frames.
    """

    temporary = frozenset({"box_sides", "followed"})

    def __init__(
        self,
        solvent: SolventMolecules,
        template: Templates,
        grid: VoxelGrid,
        *,
        anchor: AnchorMotion | None,
        is_sampled: Bools,
        fills_box: bool,
    ) -> None:
        """`is_sampled` ``(n_frames,)`` flags the frames whose poses are kept for the entropies.

        If the grid `fills_box`, it begins at the origin, and what lies beyond the box is left out.
        """
        self.grid = grid
        self.is_sampled = is_sampled
        self.fills_box = fills_box
        n_frames = len(is_sampled)
        #: (n_frames,): the time block of each frame.
        self.time_blocks = np.arange(n_frames) * N_TIME_BLOCKS // n_frames
        self._solvent = solvent
        self._template = template
        self._anchor = anchor

        self.indices = np.unique(solvent.indices)
        self._molecules = np.searchsorted(self.indices, solvent.indices)
        self._followed = self._molecules[:: math.ceil(len(self._molecules) / _MOST_FOLLOWED)]
        self.shapes = {
            "box_sides": ((3,), np.float64),
            # The quaternion of each followed molecule, and then its position.
            "followed": ((len(self._followed), 7), np.float32),
            "mean_square_deviation": ((), np.float64),
        }
        n_voxels = math.prod(grid.shape)
        self.sum_shapes = {
            "counts": ((n_voxels, N_TIME_BLOCKS), np.int32),
            "matrices": ((n_voxels, 9), np.int64),
        }

    @property
    def frame_size(self) -> int:
        """A quarter of the atoms, because only the molecules on the grid are copied."""
        return len(self.indices) // 4 + 1

    def measure(self, block: Block, out: Output) -> None:
        """Add the molecules of one block to the sums and to the samples."""
        axes, grid_centers = self._place_grid(out.rows)
        is_sampled = self.is_sampled[out.rows]
        solvent = self._solvent
        molecules = find_on_grid(
            block.positions,
            block.cells,
            self._molecules,
            solvent.position_weights,
            solvent.atoms_with_mass,
            self.grid,
            np.ascontiguousarray(axes),
            grid_centers,
            np.where(
                is_sampled, GRID_MARGIN, 0.0
            ),  # The margin only provides neighbours for samples.
        )
        box_sides = np.abs(Cells.from_boxes(block.cells).vectors.diagonal(axis1=1, axis2=2))
        out.arrays["box_sides"][:] = box_sides
        if self.fills_box:
            is_beyond_box = (molecules.positions >= box_sides[molecules.frame_rows]).any(axis=1)
            molecules.voxels[is_beyond_box] = -1

        fits = self._template.fit(molecules.atom_positions)
        quaternions = fits.quaternions[:, 0]
        time_blocks = self.time_blocks[out.rows][molecules.frame_rows]
        with out.lock:
            _add(
                molecules.voxels, time_blocks, quaternions, out.sums["counts"], out.sums["matrices"]
            )

        kept = np.flatnonzero(is_sampled[molecules.frame_rows] & np.isfinite(fits.gap[:, 0]))
        out.samples["rows"] = (molecules.frame_rows[kept] + out.rows.start).astype(np.int32)
        out.samples["voxels"] = molecules.voxels[kept].astype(np.int32)
        out.samples["points"] = np.maximum(molecules.positions[kept] + GRID_MARGIN, 0).astype(
            np.float32
        )
        out.samples["quaternions"] = quaternions[kept].astype(np.float32)
        self._follow_some_molecules(block, axes, grid_centers, out)

    def _place_grid(self, rows: slice) -> tuple[Floats, Floats]:
        """Return the grid's axes ``(n, 3, 3)`` and its centre ``(n, 3)`` in the laboratory."""
        center = self.grid.corner + self.grid.size / 2
        if self._anchor is None:
            n_frames = rows.stop - rows.start
            return np.tile(np.eye(3), (n_frames, 1, 1)), np.tile(center, (n_frames, 1))
        q = self._anchor.quaternions[rows]
        offsets = rotate(q, center - self._anchor.reference_center)
        return to_matrix(q), self._anchor.centers[rows] + offsets

    def _follow_some_molecules(
        self, block: Block, axes: Floats, grid_centers: Floats, out: Output
    ) -> None:
        """Record the poses of a few molecules in the axes of the grid, wherever they are."""
        n_frames = len(axes)
        fitted_atoms = self._solvent.atoms_with_mass
        molecules = whole_molecules(block.positions, block.cells, self._followed)
        in_grid_axes = molecules[:, :, fitted_atoms] @ axes[:, None]
        fits = self._template.fit(in_grid_axes.reshape(-1, len(fitted_atoms), 3))
        positions = minimum_image(molecules[:, :, 0] - grid_centers[:, None], block.cells) @ axes
        out.arrays["followed"][..., :4] = fits.quaternions.reshape(n_frames, -1, 4)
        out.arrays["followed"][..., 4:] = positions
        square_deviations = fits.eigenvalues[..., 0].reshape(n_frames, -1)
        out.arrays["mean_square_deviation"][:] = square_deviations.mean(axis=1)


@kernel(_nrt=False)
def _add(
    voxels: Ints, time_blocks: Ints, q: Floats, counts: NDArray[np.int32], sums: NDArray[np.int64]
) -> None:
    """Count molecules and sum their rotation matrices. One in the margin has the voxel -1."""
    for row in range(len(voxels)):
        w, x, y, z = q[row, 0], q[row, 1], q[row, 2], q[row, 3]
        if voxels[row] < 0 or math.isnan(w):
            continue
        counts[voxels[row], time_blocks[row]] += 1
        matrix = (
            1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y),
            2 * (x * y + w * z), 1 - 2 * (z * z + x * x), 2 * (y * z - w * x),
            2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y),
        )  # fmt: skip
        for i in range(9):
            sums[voxels[row], i] += round(MATRIX_SCALE * matrix[i])
