"""From blocks of a trajectory to the molecules on a grid: their sums, and samples of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.box import Cells, minimum_image
from mda_quat.molecules.solvent import Solvent, whole_molecules
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.conversions import to_matrix
from mda_quat.trajectory.blocks import visit_blocks
from mda_quat.trajectory.readers import Block, open_reader
from mda_quat.trajectory.voxels import MARGIN, VoxelGrid, find_on_grid

_FOLLOWED = 24  # molecules, whose motion tells how long a pose is remembered


@dataclass(frozen=True)
class Mapper:
    """It holds arrays only and never changes, so workers and threads share it."""

    solvent: Solvent
    template: Templates
    grid: VoxelGrid
    kept: Bools  #: (n_frames,): those whose molecules are kept for the entropies
    stretches: Ints  #: (n_frames,)
    anchor: tuple[Floats, Floats, Floats] | None  #: its quaternions, centres and reference's centre
    one_box: bool  #: the grid begins at the origin, and what lies beyond the box does not count

    def measure(
        self,
        trajectory: Any,
        fast_read: bool,
        frames: Ints,
        part: slice,
        add: Callable[..., None],
        n_threads: int,
        progress: Callable[[int], Any],
    ) -> dict[str, NDArray[Any]]:
        """Give `add` voxels, stretches and quaternions; return samples and per-frame values."""
        indices = np.unique(self.solvent.indices)
        molecules, found = np.searchsorted(indices, self.solvent.indices), {}
        with open_reader(trajectory, indices, fast_read) as reader:

            def work(block: Block, rows: slice) -> None:
                found[rows.start] = self._of_block(block, rows, molecules, add)

            visit_blocks(work, reader, frames, part, len(indices) // 4 + 1, n_threads, progress)
        blocks = [found[start] for start in sorted(found)]
        return {
            name: np.concatenate([block.pop(name) for block in blocks]) for name in list(blocks[0])
        }

    def _of_block(
        self, block: Block, rows: slice, molecules: Ints, add: Callable[..., None]
    ) -> dict[str, NDArray[Any]]:
        n, middle, real = len(block.times), self.grid.corner + self.grid.size / 2, self.solvent.real
        axes, middles = np.tile(np.eye(3), (n, 1, 1)), np.tile(middle, (n, 1))
        if self.anchor is not None:
            q, centers, home = self.anchor
            axes, middles = to_matrix(q[rows]), centers[rows] + rotate(q[rows], middle - home)
        where: tuple[Any, ...] = (
            self.grid,
            np.ascontiguousarray(axes),
            middles,
            MARGIN * self.kept[rows],
        )
        found = find_on_grid(
            block.positions, block.cells, molecules, self.solvent.place, real, *where
        )
        sides = np.abs(Cells.from_boxes(block.cells).vectors.diagonal(axis1=1, axis2=2))
        if self.one_box:
            found.voxels[(found.points >= sides[found.rows]).any(axis=1)] = -1
        fits = self.template.fit(found.atoms)
        add(found.voxels, self.stretches[rows][found.rows], fits.quaternions[:, 0])
        kept = np.flatnonzero(self.kept[rows][found.rows] & np.isfinite(fits.gap[:, 0]))

        few = whole_molecules(
            block.positions, block.cells, molecules[:: -(-len(molecules) // _FOLLOWED)]
        )
        poses = self.template.fit((few[:, :, real] @ axes[:, None]).reshape(-1, len(real), 3))
        places = minimum_image(few[:, :, 0] - middles[:, None], block.cells) @ axes
        return {
            "times": block.times,
            "sides": sides,
            "followed": np.dstack([poses.quaternions.reshape(n, -1, 4), places]).astype(np.float32),
            "errors": poses.eigenvalues[..., 0].reshape(n, -1).mean(axis=1),
            "rows": (found.rows[kept] + rows.start).astype(np.int32),
            "voxels": found.voxels[kept].astype(np.int32),
            "points": np.maximum(found.points[kept] + MARGIN, 0).astype(np.float32),
            "quaternions": fits.quaternions[kept, 0].astype(np.float32),
        }
