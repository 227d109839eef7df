"""Choosing the grid of a map from what the user has given."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array
from mda_quat._caveats import advise
from mda_quat.trajectory.voxels import VoxelGrid

#: A grid may have this many voxels. That is a cube of 85 Å at 0.5 Å, and takes about 1 GB.
MOST_VOXELS = 5_000_000
#: By default the grid reaches this many Å beyond the anchor, which holds two shells of water.
PADDING = 6.0
# A size that exceeds a whole number of voxels by less than this share of one is rounded down.
_ROUND_OFF = 1e-6


@dataclass(frozen=True, eq=False)
class GridRequest:
    """The spacing, centre and size that the user asks for, in Å. The last two may be left open."""

    spacing: float
    center: Floats | None
    size: Floats | None

    @classmethod
    def of(cls, spacing: float, center: ArrayLike | None, size: ArrayLike | None) -> "GridRequest":
        """Check the centre and the size, which may be one number."""
        if center is not None:
            center = as_array(center, "center", (3,), finite=True)
        if size is None:
            return cls(spacing, center, None)
        edges = np.full(3, size) if np.ndim(size) == 0 else size
        edges = as_array(edges, "size", (3,), finite=True)
        if not (edges > 0).all():
            raise ValueError(f"size must be positive, in Å; got {size!r}.")
        return cls(spacing, center, edges)

    @property
    def is_open(self) -> bool:
        """Whether neither the centre nor the size was given."""
        return self.center is None and self.size is None

    def shape(self, default_size: Floats) -> tuple[int, ...]:
        """Return the number of voxels along each axis, or refuse a grid that is too large."""
        size = default_size if self.size is None else self.size
        shape = tuple(max(math.ceil(edge / self.spacing - _ROUND_OFF), 1) for edge in size.tolist())
        if math.prod(shape) > MOST_VOXELS:
            raise ValueError(
                f"A grid may have {MOST_VOXELS:,} voxels, and {' × '.join(map(str, shape))} are "
                + advise(
                    "more. Give a larger [spacing=, or a smaller size=|--spacing, or a "
                    "smaller --size]."
                )
            )
        return shape

    def around(self, low: Floats, high: Floats) -> VoxelGrid:
        """Return the grid. By default it covers the box between the corners `low` and `high`."""
        shape = self.shape(high - low)
        center = (low + high) / 2 if self.center is None else self.center
        return VoxelGrid(center - self.spacing * np.array(shape) / 2, self.spacing, shape)
