"""The bodies of a fit as plain arrays, which need no Universe."""

import textwrap
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, ReadOnly, as_integer

LABELS = ("segids", "chainIDs", "icodes", "elements", "record_types")  # for written structures
_PER_BODY = ("names", "sizes", "centers", "symmetry_orders", "symmetry_names")
_PER_ATOM = ("positions", "weights", "atom_indices", "atom_names", "atom_resids", "atom_resnames")
_SAME_PLACE = 1e-3  # Å; what the round-off of single precision and of making whole can move


@dataclass(frozen=True, eq=False)
class Anchor:
    """The atoms from which bodies are seen, and the reference that they are superposed on.

    It may be several anchors, laid end to end.
    """

    label: str
    indices: Ints
    origin: tuple[str, int, bool]  #: the reference in words, its frame, and whether by mass
    positions: Floats | None  #: the reference (n_atoms, 3), in Å; release 0.1 did not save it
    weights: Floats | None
    symmetry: Floats | None  #: (m, 4), if poses are taken modulo it
    pivot: Floats | None  #: (3,): the point of the reference that the symmetry turns about
    names: NDArray[np.str_] | None = None  #: of its atoms, for a picture
    sizes: Ints | None = None  #: if it is several: the atoms in each,
    labels: NDArray[np.str_] | None = None  #: their labels,
    of_body: Ints | None = None  #: and the one of each body; -1 for the laboratory

    @property
    def several(self) -> bool:
        """Whether the bodies are not all seen from one place."""
        return self.of_body is not None

    def of(self, body: int) -> "Anchor | None":
        """Return the anchor of one body."""
        if self.sizes is None or self.labels is None or self.of_body is None:
            return self
        assert self.positions is not None
        assert self.weights is not None
        if (number := self.of_body[body]) < 0:
            return None
        rows = slice(start := self.sizes[:number].sum(), start + self.sizes[number])
        names = None if self.names is None else self.names[rows]
        fields = self.origin, self.positions[rows], self.weights[rows], None, None, names
        return Anchor(str(self.labels[number]), self.indices[rows], *fields)

    def differs(self, other: "Anchor") -> str | None:
        """Return in what the two differ, if they do not give the same moving frame."""
        if self.of_body is not None or other.of_body is not None:
            if not np.array_equal(self.of_body, other.of_body):  # type: ignore[arg-type]
                return "bodies"
            firsts = np.unique(np.asarray(self.of_body), return_index=True)[1]
            pairs = ((self.of(body), other.of(body)) for body in firsts)
            return next(filter(None, (a.differs(b) for a, b in pairs if a and b)), None)
        if len(self.indices) != len(other.indices):
            return "atoms"
        orders = np.argsort(self.indices), np.argsort(other.indices)
        same_atoms = np.array_equal(self.indices[orders[0]], other.indices[orders[1]])
        mine, theirs = self._shape(orders[0]), other._shape(orders[1])
        if mine is None or theirs is None:
            return None if same_atoms and self.origin == other.origin else "atoms or reference"
        same_shape = np.allclose(mine, theirs, rtol=0, atol=_SAME_PLACE)
        if same_atoms:
            return None if same_shape else "reference or weights"
        # Another topology numbers the same atoms otherwise; their own coordinates then tell.
        own = all(each.origin[0].startswith("frame ") for each in (self, other))
        return None if same_shape and own else "atoms"

    def _shape(self, order: Ints) -> Floats | None:
        if self.positions is None or self.weights is None:
            return None
        centered = self.positions - self.weights @ self.positions
        return np.column_stack([centered, len(order) * self.weights])[order]


@dataclass(frozen=True, eq=False)
class BodySet(ReadOnly):
    """Read-only arrays with a row for each body, or for each atom of one body after another."""

    names: NDArray[np.str_]
    sizes: Ints
    centers: Floats  #: (n_bodies, 3): of the references, in Å
    symmetry: Floats  #: (n_bodies, m, 4), padded with identities
    symmetry_orders: Ints
    symmetry_names: NDArray[np.str_]
    positions: Floats  #: (n_atoms, 3): the references, in Å
    weights: Floats  #: (n_atoms,), with sum 1 in each body
    atom_indices: Ints
    atom_names: NDArray[np.str_]
    atom_resids: Ints
    atom_resnames: NDArray[np.str_]
    atom_labels: dict[str, NDArray[np.str_]]  #: such of `LABELS` as the topology has
    anchor: Anchor | None
    shared_template: bool  #: whether one reference serves all, so that orientations compare
    shape: tuple[int, ...]  #: as the user sees them: ``(n_bodies,)``, or ``()`` for a lone body

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def starts(self) -> Ints:
        """The first row of each body's atoms."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def body_of_atom(self) -> Ints:
        """The body of each atom."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def centered(self) -> Floats:
        """The references ``(n_atoms, 3)``, each about its centre."""
        return self.positions - self.centers[self.body_of_atom]

    @property
    def spreads(self) -> Floats:
        """The weighted covariance ``(n_bodies, 3, 3)`` of each reference's atoms."""
        x = self.centered
        return np.add.reduceat(self.weights[:, None, None] * x[..., None] * x[:, None], self.starts)

    @property
    def common_symmetry(self) -> Floats:
        """The group ``(m, 4)`` that all share: bodies of one template may differ in their bonds."""
        return self.symmetry[self.symmetry_orders.argmin(), : self.symmetry_orders.min()]

    @property
    def anchor_of_body(self) -> Ints:
        """The number of each body's anchor; -1 for the laboratory."""
        if self.anchor is not None and self.anchor.of_body is not None:
            return self.anchor.of_body.astype(np.intp)
        return np.full(len(self), 0 if self.anchor else -1, dtype=np.intp)

    def anchor_of(self, body: int) -> Anchor | None:
        """Return the anchor of one body."""
        return self.anchor and self.anchor.of(body)

    def of_body(self, body: int) -> "BodySet":
        """Return one body as a lone one."""
        one, rows = slice(body, body + 1), self.rows(body)
        fields = {name: getattr(self, name)[one] for name in _PER_BODY}
        fields |= {name: getattr(self, name)[rows] for name in _PER_ATOM}
        fields["symmetry"] = self.symmetry[one, : self.symmetry_orders[body]]
        fields["atom_labels"] = {name: values[rows] for name, values in self.atom_labels.items()}
        return replace(self, **fields, anchor=self.anchor_of(body), shared_template=True, shape=())

    def rows(self, body: int) -> slice:
        """Return the rows of one body's atoms."""
        start = self.sizes[:body].sum()
        return slice(start, start + self.sizes[body])

    def find(self, body: int | str, argument: str) -> int:
        """Return the index of the body with this name or index."""
        if isinstance(body, str):
            found = np.flatnonzero(self.names == body)
            if len(found) != 1:
                known = textwrap.shorten(", ".join(self.names[:50]), 200, placeholder=" ...")
                raise ValueError(
                    f"{argument} must be the name of one body, but {len(found)} are called "
                    f"{body!r}. See results.body_names ({known}), or give an index."
                )
            return int(found[0])
        index = as_integer(body, argument)
        if not -len(self) <= index < len(self):
            raise IndexError(f"{argument} must be a body from 0 to {len(self) - 1}, got {index}.")
        return index % len(self)
