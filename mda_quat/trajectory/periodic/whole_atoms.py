"""Plan how to make bodies whole: which atoms to read, and along which links to walk.

Bodies are linked along their molecules, where neighbours stay close whatever the conformation.
A sparse selection is bridged by a few unselected atoms. Separate molecules of one body are linked
where they touch. The plan is made from one frame and is then applied to each frame on its own,
so the frames can be taken in any order and on any worker.
"""

from collections.abc import Sequence

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints, norm
from mda_quat._compute import kernel
from mda_quat.molecules.box import Cells, minimum_image
from mda_quat.trajectory.frames import read_frame
from mda_quat.trajectory.periodic.crystals import is_crystal
from mda_quat.trajectory.periodic.links import (
    AtomForest,
    LinkLengths,
    build_links,
    real_and_guessed_bonds,
    rooted_forest,
)
from mda_quat.trajectory.periodic.make_whole import WholePositions, make_whole
from mda_quat.trajectory.periodic.pieces import link_pieces
from mda_quat.trajectory.readers.block import Block

# The path along the bonds between two atoms that are read is at most this long, in Å.
_MAX_PATH_LENGTH = 15.0
# In a small box, that path is at most this fraction of the cell's width. This is well short of
# one half, at which the nearest image becomes ambiguous.
_MAX_PATH_FRACTION = 0.3
# This many frames are searched for one in which the atoms have coordinates.
_MAX_FRAMES_SEARCHED = 100


class WholeAtoms:
    """Turns blocks of raw coordinates into whole bodies.

    Parameters
    ----------
    atoms : AtomGroup
        The atoms of the bodies, one body after another.
    unwrap : bool
        If false, the coordinates are taken as they are.
    starts : ndarray, shape (n_bodies + 1,), optional
        Where in `atoms` each body begins. By default, all atoms are one body.
    frame : int, optional
        The frame from which to make the plan. If it has no box, nothing is unwrapped. By default,
        the plan is made from the first frame in which the atoms have coordinates.
    template : ndarray, shape (n_atoms, 3), optional
        Whole coordinates of the bodies in Å, with NaN where they are unknown. They show how the
        pieces of a body belong together.
    anchor_of_body : ndarray, optional
        Given if the last bodies are anchors. For each of the other bodies, it holds the number of
        its anchor among the anchors, or -1. A body is linked to an anchor in the same molecule.
    fast_read : bool
        Whether the frame for the plan may be read without MDAnalysis' reader.

    Attributes
    ----------
    indices : ndarray
        The indices of the atoms to read, in ascending order.
    unwrap : bool
        Whether atoms are moved at all.
    tree_of_body : ndarray, shape (n_bodies,)
        The tree of links that holds each body. The bodies of one tree are placed together.
    is_ambiguous : ndarray of bool, shape (n_bodies,)
        Whether the pieces of each body could be put together in more than one way.
    planning_frame : Block
        The frame from which the plan was made.
    is_crystal : bool
        Whether the cell was taken for that of a crystal, and is therefore ignored.
    cell_width : float
        The least distance between opposite faces of the cell in that frame, in Å. It is infinite
        if there is no cell.
    cell_volume : float or None
        The volume of that cell in Å³, or None if there is no cell.
    """

    def __init__(
        self,
        atoms: AtomGroup,
        unwrap: bool = True,
        *,
        starts: Ints | None = None,
        frame: int | None = None,
        template: Floats | None = None,
        anchor_of_body: Ints | None = None,
        fast_read: bool = False,
    ) -> None:
        body_atoms = atoms.indices.astype(np.intp)
        if starts is None:
            starts = np.array([0, len(body_atoms)])
        self._starts = starts

        snapshot = read_all_atoms(atoms, frame, fast_read)
        self.is_crystal = unwrap and is_crystal(atoms, snapshot.positions[0], snapshot.cells[0])
        if self.is_crystal or (frame is not None and not snapshot.boxes.any()):
            unwrap = False
            snapshot.boxes[:] = 0
            snapshot.rotated_cell_vectors[:] = 0
        self.unwrap = unwrap

        cells = Cells.from_boxes(snapshot.cells)
        self.cell_width = float(cells.width[0])
        self.cell_volume: float | None = None
        if self.cell_width < np.inf:
            self.cell_volume = float(abs(np.linalg.det(cells.vectors[0])))

        self.is_ambiguous = np.zeros(len(starts) - 1, dtype=bool)
        known_lengths: LinkLengths = {}
        if unwrap:
            bonds = real_and_guessed_bonds(atoms, starts, snapshot, anchor_of_body)
            # The atoms after the last one that is bonded or selected play no part.
            n_atoms = max(bonds.max(initial=0), body_atoms.max()) + 1
            snapshot = snapshot._replace(positions=snapshot.positions[:, :n_atoms])
            contacts, known_lengths, self.is_ambiguous = link_pieces(
                body_atoms, starts, snapshot, bonds, template, anchor_of_body, self.cell_width
            )
            forest = rooted_forest(n_atoms, np.vstack([bonds, contacts]), body_atoms)
            required_atoms = np.append(body_atoms, contacts)
            forest = _prune_forest(forest, required_atoms, snapshot, self.cell_width)
        else:
            distinct_atoms = np.unique(body_atoms)
            forest = AtomForest(distinct_atoms, parents=np.full(len(distinct_atoms), -1))

        self.indices = np.sort(forest.atoms)
        block_rows = np.searchsorted(self.indices, forest.atoms)
        self._links = build_links(forest, block_rows, known_lengths)
        # This is the node of the forest for each atom of the bodies.
        self._body_nodes = np.argsort(forest.atoms)[np.searchsorted(self.indices, body_atoms)]
        self.tree_of_body = self._links.trees[self._body_nodes[starts[:-1]]]
        self.planning_frame = snapshot._replace(
            positions=snapshot.positions.take(self.indices, axis=1)
        )

    def whole_positions(self, block: Block) -> Floats:
        """Return the whole bodies ``(n_frames, n_atoms, 3)`` for a block of the atoms `indices`."""
        return self.make_whole(block).positions

    def make_whole(self, block: Block, out: Floats | None = None) -> WholePositions:
        """Return the whole bodies, and which of them have a link that is too long to trust.

        The flags have the shape ``(n_frames, n_bodies)``. If `out` is given, the positions are
        written to its first rows. That saves time, because fresh memory is slow to touch.
        """
        boxes = block.cells if self.unwrap else 0 * block.cells
        cells = Cells.from_boxes(boxes)
        positions, by_tree = make_whole(block.positions, cells, self._links, self._body_nodes, out)
        return WholePositions(positions, has_long_link=by_tree.take(self.tree_of_body, axis=1))

    def free_bodies(self, anchor_of_body: Ints) -> dict[int, Bools]:
        """Return the bodies that are not linked to their anchor, and so may lie in any image.

        A key is the number of an anchor among all bodies and anchors. Its value flags the free
        bodies of that anchor, and has the shape ``(n_bodies,)``.
        """
        if not self.unwrap:
            return {}
        n_bodies = len(anchor_of_body)
        anchor_of = n_bodies + anchor_of_body
        is_free = (anchor_of_body >= 0) & (
            self.tree_of_body[:n_bodies] != self.tree_of_body[anchor_of]
        )
        return {
            int(anchor): is_free & (anchor_of == anchor) for anchor in np.unique(anchor_of[is_free])
        }

    def looks_split_by_boundary(self, positions: Floats) -> bool:
        """Return whether the `positions` ``(n_atoms, 3)`` look split by the boundary.

        They do if two linked atoms of one body lie half a box further apart in them than in the
        frame from which the plan was made.
        """
        n_atoms = len(self._body_nodes)
        # The extra last entry is for the parent of a root, which is -1.
        row_of_node = np.full(len(self._links.rows) + 1, -1)
        row_of_node[self._body_nodes] = np.arange(n_atoms)
        parent_rows = row_of_node[self._links.parents[self._body_nodes]]

        body_of_atom = np.searchsorted(self._starts, np.arange(n_atoms), side="right")
        body_of_parent = np.searchsorted(self._starts, parent_rows, side="right")
        children = np.flatnonzero((body_of_atom == body_of_parent) & np.isfinite(positions[:, 0]))
        if not children.size:
            return False
        parents = parent_rows[children]

        whole = self.whole_positions(self.planning_frame)[0]
        whole_lengths = np.linalg.norm(whole[children] - whole[parents], axis=1)
        given_lengths = np.linalg.norm(positions[children] - positions[parents], axis=1)
        return bool((given_lengths - whole_lengths > self.cell_width / 2).any())


def read_all_atoms(atoms: AtomGroup, frame: int | None, fast_read: bool) -> Block:
    """Return one frame with all atoms of the Universe. Infinite coordinates become NaN.

    If `frame` is None, this is the first frame in which `atoms` have coordinates.
    """
    universe = atoms.universe
    all_indices = np.arange(len(universe.atoms))
    candidates: Sequence[int]
    if frame is None:
        candidates = range(min(len(universe.trajectory), _MAX_FRAMES_SEARCHED))
    else:
        candidates = [frame]
    for candidate in candidates:
        snapshot = read_frame(universe.trajectory, all_indices, candidate, fast_read)
        if np.isfinite(snapshot.positions[0, atoms.indices]).all():
            break
    snapshot.positions[np.isinf(snapshot.positions)] = np.nan
    return snapshot


def _prune_forest(
    forest: AtomForest, required_atoms: Ints, snapshot: Block, cell_width: float
) -> AtomForest:
    """Keep only the required atoms, and enough others to keep the links between them short."""
    is_required = np.isin(forest.atoms, required_atoms)
    if is_required.all():
        return forest
    positions = snapshot.positions[:, forest.atoms].astype(np.float64)
    link_vectors = minimum_image(positions - positions[:, forest.parents], snapshot.cells)[0]
    max_path = float(min(_MAX_PATH_LENGTH, _MAX_PATH_FRACTION * cell_width))

    is_kept = is_required.copy()
    kept_ancestors = forest.parents.copy()
    path_lengths = np.zeros(len(forest.atoms))
    _keep_bridging_atoms(
        forest.parents,
        norm(link_vectors),
        max_path,
        is_required,
        is_kept,
        kept_ancestors,
        path_lengths,
    )
    # The extra last entry keeps the parent of a root at -1.
    new_node_numbers = np.append(np.cumsum(is_kept) - 1, -1)
    return AtomForest(forest.atoms[is_kept], new_node_numbers[kept_ancestors[is_kept]])


@kernel(_nrt=False)
def _keep_bridging_atoms(
    parents: Ints,
    link_lengths: Floats,
    max_path: float,
    is_on_path: Bools,
    is_kept: Bools,
    kept_ancestors: Ints,
    path_lengths: Floats,
) -> None:
    """Flag in `is_kept` the further nodes without which a path would exceed `max_path`.

    At the start, `is_on_path` and `is_kept` both flag the required nodes. At the end,
    `kept_ancestors` holds the nearest kept ancestor of each node on a path, and `path_lengths` the
    distance to that ancestor along the links.
    """
    # Flag every node that lies between a required node and its root.
    for node in range(len(parents) - 1, -1, -1):
        if is_on_path[node] and parents[node] >= 0:
            is_on_path[parents[node]] = True
    for node in range(len(parents)):
        parent = parents[node]
        if is_on_path[node] and parent >= 0:
            if path_lengths[parent] + link_lengths[node] > max_path:
                is_kept[parent] = True
            if is_kept[parent]:
                kept_ancestors[node] = parent
                path_lengths[node] = link_lengths[node]
            else:
                kept_ancestors[node] = kept_ancestors[parent]
                path_lengths[node] = link_lengths[node] + path_lengths[parent]
