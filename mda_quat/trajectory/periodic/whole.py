"""The plan for making bodies whole: which atoms to read, and which links to walk.

Bodies are linked along their molecules, where neighbours stay close whatever the conformation.
A selection that is sparse is bridged by a few unselected atoms. Separate molecules of one body
are linked where they touch. The plan is made from one frame and serves every other alone, so
the frames can be taken in any order and on any worker.
"""

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Bools, Floats, Ints, norm
from mda_quat._compute import kernel
from mda_quat.molecules import topology
from mda_quat.molecules.box import Cells, minimum_image
from mda_quat.trajectory.frames import read_frame
from mda_quat.trajectory.periodic.contacts import Contacts, closest_contacts, join_pieces
from mda_quat.trajectory.periodic.crystals import is_crystal
from mda_quat.trajectory.periodic.links import forest, molecule_pairs
from mda_quat.trajectory.periodic.walk import REACH, Links, make_whole
from mda_quat.trajectory.readers import Block

_LONGEST_PATH = 15.0  # Å along the bonds between two atoms that are read
_SAFE_PATH = 0.3  # of the cell's width, in a small box: well short of the half that is ambiguous
_CONTACT_ATOMS = 1200  # of a body; enough to find where its pieces touch


class WholeAtoms:
    """Turns blocks of raw coordinates into whole bodies.

    Parameters
    ----------
    atoms : AtomGroup
        The bodies, one after another.
    unwrap : bool
        If false, the coordinates are taken as they are.
    starts : ndarray, shape (n_bodies + 1,), optional
        Where each body begins. One body by default.
    frame : int, optional
        The only frame that is wanted. Else the plan is made from the first that has the atoms.
    template : ndarray, shape (n_atoms, 3), optional
        Whole coordinates of the bodies, NaN where unknown. They say which pieces belong together.
    anchors : ndarray, optional
        If the last bodies are anchors: for each of the others, the number of its anchor among
        those, or -1. A body is tied to an anchor of the same molecule.
    fast_read : bool
        Whether that frame may be read directly.

    Attributes
    ----------
    indices : ndarray
        The atoms to read, sorted.
    trees : ndarray, shape (n_bodies,)
        Bodies of one tree are placed together.
    doubtful : ndarray of bool, shape (n_bodies,)
        Bodies whose pieces could be put together in more than one way.
    first : Block
        The frame that the plan was made from.
    crystal : bool
        Whether the cell was taken for a crystal's, and so left alone.
    width : float
        Of its cell, in Å; infinite if there is none.
    volume : float or None
        In Å³.
    """

    def __init__(
        self,
        atoms: AtomGroup,
        unwrap: bool = True,
        *,
        starts: Ints | None = None,
        frame: int | None = None,
        template: Floats | None = None,
        anchors: Ints | None = None,
        fast_read: bool = False,
    ) -> None:
        chosen = atoms.indices.astype(np.intp)
        starts = np.array([0, len(chosen)]) if starts is None else starts
        snapshot = read_all_atoms(atoms, frame, fast_read)
        self.crystal = unwrap and is_crystal(atoms, snapshot.positions[0], snapshot.cells[0])
        if self.crystal or (frame is not None and not snapshot.boxes.any()):
            unwrap, snapshot.boxes[:], snapshot.edges[:] = False, 0, 0
        self.unwrap, self._starts = unwrap, starts
        cells = Cells.from_boxes(snapshot.cells)
        self.width = float(cells.width[0])
        self.volume = float(abs(np.linalg.det(cells.vectors[0]))) if self.width < np.inf else None
        self.doubtful = np.zeros(len(starts) - 1, dtype=bool)
        if unwrap:
            pairs = molecule_pairs(atoms, starts, snapshot, anchors)
            n_atoms = max(pairs.max(initial=0), chosen.max()) + 1  # the rest is of no account
            snapshot = snapshot._replace(positions=snapshot.positions[:, :n_atoms])
            contacts, lengths = self._join(chosen, starts, snapshot, pairs, template, anchors)
            order, parents = forest(n_atoms, np.vstack([pairs, contacts]), chosen)
            order, parents = _thin(
                order, parents, np.append(chosen, contacts), snapshot, self.width
            )
        else:
            order, lengths = np.unique(chosen), {}
            parents = np.full(len(order), -1)
        self.indices = np.sort(order)
        self._links = _links(order, parents, np.searchsorted(self.indices, order), lengths)
        self._wanted = np.argsort(order)[np.searchsorted(self.indices, chosen)]
        self.trees = self._links.trees[self._wanted[starts[:-1]]]
        self.first = snapshot._replace(positions=snapshot.positions.take(self.indices, axis=1))

    def positions(self, block: Block) -> Floats:
        """Return the whole bodies ``(n_frames, n_atoms, 3)``, from a block of `indices`."""
        return self.make_whole(block)[0]

    def make_whole(self, block: Block, out: Floats | None = None) -> tuple[Floats, Bools]:
        """Return `positions`, and where ``(n_frames, n_bodies)`` a link was too long to trust.

        They are written to the first rows of `out`, if given: fresh memory is slow to touch.
        """
        cells = Cells.from_boxes(block.cells if self.unwrap else 0 * block.cells)
        whole, unsure = make_whole(block.positions, cells, self._links, self._wanted, out)
        return whole, unsure.take(self.trees, axis=1)

    def free_bodies(self, anchors: Ints) -> dict[int, Bools]:
        """Return each anchor whose bodies may lie in any periodic image beside it, and those."""
        places = len(anchors) + anchors
        free = (anchors >= 0) & (self.trees[: len(anchors)] != self.trees[places]) & self.unwrap
        return {int(place): free & (places == place) for place in np.unique(places[free])}

    def looks_broken(self, given: Floats) -> bool:
        """Return whether linked atoms of a body lie half a box further apart in `given`."""
        slot = np.full(len(self._links.rows) + 1, -1)
        slot[self._wanted] = np.arange(len(self._wanted))
        parent = slot[self._links.parents[self._wanted]]
        body = np.searchsorted(self._starts, [np.arange(len(parent)), parent], side="right")
        inner = np.flatnonzero((body[0] == body[1]) & np.isfinite(given[:, 0]))
        if not inner.size:
            return False
        own, other = (
            np.linalg.norm(x[inner] - x[parent[inner]], axis=1)
            for x in (self.positions(self.first)[0], given)
        )
        return bool((other - own > self.width / 2).any())

    def _join(
        self,
        chosen: Ints,
        starts: Ints,
        snapshot: Block,
        pairs: Ints,
        template: Floats | None,
        anchors: Ints | None,
    ) -> tuple[Ints, dict[tuple[int, int], float]]:
        """Return the links between the pieces of each body, and the lengths that are known."""
        raw = snapshot.positions[0]
        piece = topology.components(len(raw), pairs)
        extremes = (f.reduceat(piece[chosen], starts[:-1]) for f in (np.minimum, np.maximum))
        in_pieces = np.flatnonzero(np.not_equal(*extremes))
        if not in_pieces.size:
            return np.empty((0, 2), dtype=np.intp), {}
        cells = Cells.from_boxes(snapshot.cells)
        order, parents = forest(len(raw), pairs, chosen)
        mended = raw.astype(np.float64)
        links = _links(order, parents, order, {})
        mended[order] = make_whole(snapshot.positions, cells, links, np.arange(len(order)))[0][0]
        by_piece = np.argsort(piece, kind="stable")
        bounds = np.searchsorted(piece[by_piece], np.arange(piece.max() + 2))

        contacts: list[Contacts] = []
        lengths: dict[tuple[int, int], float] = {}
        known: dict[bytes, Contacts] = {}  # the anchors of a protein's helices are in like pieces
        for body in in_pieces:
            part = slice(starts[body], starts[body + 1])
            own = chosen[part]
            pieces = np.unique(piece[own])
            every = np.sort(np.concatenate([by_piece[bounds[p] : bounds[p + 1]] for p in pieces]))
            if template is not None and np.isfinite(template[part]).all():
                few = _sample(piece[own])
                found = join_pieces(
                    template[part][few], piece[own[few]], np.zeros(6), untouched=True
                )
                if found.lengths.max() < REACH * self.width or len(every) == len(own):
                    contacts.append(Contacts(own[few][found.pairs], found.lengths, False))
                    for (i, j), length in zip(
                        contacts[-1].pairs.tolist(), found.lengths, strict=True
                    ):
                        lengths[i, j] = lengths[j, i] = length
                    continue
            if pieces.tobytes() not in known:
                untouched = np.array_equal(mended[every], raw[every])
                few = every[_sample(piece[every])]
                found = join_pieces(mended[few], piece[few], snapshot.cells[0], untouched=untouched)
                known[pieces.tobytes()] = found._replace(pairs=few[found.pairs])
            contacts.append(known[pieces.tobytes()])
        if anchors is not None and anchors.any():
            contacts = closest_contacts(contacts, piece)
        self.doubtful[in_pieces] = [each.doubtful for each in contacts]
        return np.vstack([each.pairs for each in contacts]), lengths


def read_all_atoms(atoms: AtomGroup, frame: int | None, fast_read: bool) -> Block:
    """Return all atoms of `frame`, or of an early frame in which `atoms` have coordinates."""
    universe = atoms.universe
    everything = np.arange(len(universe.atoms))
    candidates = range(min(len(universe.trajectory), 100)) if frame is None else [frame]
    for candidate in candidates:
        snapshot = read_frame(universe.trajectory, everything, candidate, fast_read)
        if np.isfinite(snapshot.positions[0, atoms.indices]).all():
            break
    snapshot.positions[np.isinf(snapshot.positions)] = np.nan
    return snapshot


def _thin(
    order: Ints, parents: Ints, required: Ints, snapshot: Block, width: float
) -> tuple[Ints, Ints]:
    """Drop all atoms but the `required`, and those that keep the paths between them short."""
    is_required = np.isin(order, required)
    if is_required.all():
        return order, parents
    raw = snapshot.positions[:, order].astype(np.float64)
    steps = minimum_image(raw - raw[:, parents], snapshot.cells)[0]
    kept, above, limit = is_required.copy(), parents.copy(), min(_LONGEST_PATH, _SAFE_PATH * width)
    _keep_bridges(
        parents, norm(steps), float(limit), is_required, kept, above, np.zeros(len(order))
    )
    place = np.append(np.cumsum(kept) - 1, -1)
    return order[kept], place[above[kept]]


@kernel(_nrt=False)
def _keep_bridges(
    parents: Ints,
    steps: Floats,
    limit: float,
    needed: Bools,
    kept: Bools,
    above: Ints,
    path: Floats,
) -> None:
    """Add to `kept` the atoms that a path needs, and note the nearest kept one `above` each."""
    for node in range(len(parents) - 1, -1, -1):
        if needed[node] and parents[node] >= 0:
            needed[parents[node]] = True
    for node in range(len(parents)):
        up = parents[node]
        if needed[node] and up >= 0:
            if path[up] + steps[node] > limit:
                kept[up] = True
            above[node] = up if kept[up] else above[up]
            path[node] = steps[node] + (0.0 if kept[up] else path[up])


def _links(order: Ints, parents: Ints, rows: Ints, known: dict[tuple[int, int], float]) -> Links:
    children = np.flatnonzero(parents >= 0)
    lengths = np.zeros(len(order))
    if known:
        ends = zip(order[children].tolist(), order[parents[children]].tolist(), strict=True)
        lengths[children] = [known.get(pair, 0.0) for pair in ends]
    trees = topology.components(len(order), np.column_stack([children, parents[children]]))
    return Links(rows.astype(np.intp), parents.astype(np.intp), lengths, trees)


def _sample(pieces: Ints) -> Ints:
    """Return evenly spread rows, with at least one of every piece."""
    stride = -(-len(pieces) // _CONTACT_ATOMS)
    return np.union1d(np.arange(0, len(pieces), stride), np.unique(pieces, return_index=True)[1])
