"""The bodies of a fit as plain arrays, which need no Universe."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, ReadOnly, as_integer

LABELS = ("segids", "chainIDs", "icodes", "elements", "record_types")  # for written structures
_SAME_PLACE = 1e-3  # Å; what the round-off of single precision and of making whole can move


@dataclass(frozen=True, eq=False)
class Anchor:
    """The atoms from which bodies are seen, and the reference that they are superposed on."""

    label: str
    indices: Ints
    origin: tuple[str, int, bool]  #: the reference in words, its frame, and whether by mass
    positions: Floats | None  #: the reference (n_atoms, 3), in Å; release 0.1 did not save it
    weights: Floats | None
    symmetry: Floats | None  #: (m, 4), if poses are taken modulo it
    pivot: Floats | None  #: (3,): the point of the reference that the symmetry turns about

    def differs(self, other: "Anchor") -> str | None:
        """Return in what the two differ, if they do not give the same moving frame."""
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

    def rows(self, body: int) -> slice:
        """Return the rows of one body's atoms."""
        start = self.sizes[:body].sum()
        return slice(start, start + self.sizes[body])

    def find(self, body: int | str, argument: str) -> int:
        """Return the index of the body with this name or index."""
        if isinstance(body, str):
            found = np.flatnonzero(self.names == body)
            if len(found) != 1:
                raise ValueError(
                    f"{argument} must be the name of one body, but {len(found)} are called "
                    f"{body!r}. See results.body_names, or give an index."
                )
            return int(found[0])
        index = as_integer(body, argument)
        if not -len(self) <= index < len(self):
            raise IndexError(f"{argument} must be a body from 0 to {len(self) - 1}, got {index}.")
        return index % len(self)
