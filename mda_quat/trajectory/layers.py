"""Which layer each molecule is in, along an axis or around some atoms, and that layer's normal."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, Reals, norm
from mda_quat.molecules.box import Cells
from mda_quat.molecules.pairs import periodic_mean

_IMAGES = np.stack(np.meshgrid(*[[0, -1, 1]] * 3), axis=-1).reshape(-1, 3)


@dataclass(frozen=True)
class Layers:
    """It holds arrays only."""

    edges: Floats  #: in Å; or if `scaled`, in shares of the box
    scaled: bool
    axis: int | None  #: None for distances
    nearest: bool  #: whether those are from the nearest of the atoms, and not from their centre

    def assign(self, points: Floats, atoms: Reals, boxes: Reals) -> tuple[Ints, Floats, Floats]:
        """Return the layer ``(n_frames, n)`` or -1, its unit normal, and the box along the axis.

        `atoms` ``(n_frames, m, 3)`` are what distances are from, or the middle of the axis.
        """
        cells, sizes = Cells.from_boxes(boxes), np.zeros(len(points))
        if self.axis is None:
            frames = zip(points, atoms, cells.vectors, cells.inverse, strict=True)
            normals = np.array([self._outward(*frame) for frame in frames])
            places = norm(normals)
            normals /= np.where(places > 0, places, np.nan)[..., None]
        else:
            across = cells.inverse[:, :, self.axis]
            periodic = norm(across) > 0
            sizes[periodic] = 1 / norm(across[periodic])
            normals = np.where(periodic[:, None], across * sizes[:, None], np.eye(3)[self.axis])[
                :, None
            ]
            places, period = (
                np.sum(points * normals, axis=-1),
                np.where(periodic, sizes, 1e6)[:, None],
            )
            if atoms.size:
                middle = periodic_mean(np.sum(atoms * normals, axis=-1), period)
                places = (places - middle + period / 2) % period - period / 2
            else:
                places = np.where(periodic[:, None], places % period, places)
            places = places / period if self.scaled else places
        layers = np.searchsorted(self.edges, places, side="right") - 1
        return np.where(layers < len(self.edges) - 1, layers, -1), normals, sizes

    def _outward(self, points: Floats, atoms: Reals, cell: Floats, back: Floats) -> Floats:
        """Return the vectors to the points from the nearest image of an atom; NaN if too far."""
        out, known = np.full(points.shape, np.nan), np.isfinite(points).all(axis=1)
        if np.isfinite(atoms).all():
            sources = atoms if self.nearest else atoms.mean(axis=0, keepdims=True)
            inside, sources = (x - np.floor(x @ back) @ cell for x in (points[known], sources))
            images = (sources + (_IMAGES @ cell)[: 27 if cell.any() else 1, None]).reshape(-1, 3)
            shares = images @ back
            images = images[
                (np.abs(shares - 0.5) <= 0.5 + self.edges[-1] * norm(back.T)).all(axis=1)
            ]
            nearest = KDTree(images, balanced_tree=False).query(
                inside, distance_upper_bound=self.edges[-1]
            )[1]
            out[known] = inside - np.vstack([images, np.full(3, np.nan)])[nearest]
        return out
