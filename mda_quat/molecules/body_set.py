"""The bodies of a fit as plain arrays, which need no Universe."""

import textwrap
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, ReadOnly, as_integer

# These topology attributes of the atoms are kept, for the structures that are written.
ATOM_LABEL_ATTRIBUTES = ("segids", "chainIDs", "icodes", "elements", "record_types")
# These fields of a BodySet have a row for each body.
_PER_BODY_FIELDS = ("names", "sizes", "centers", "symmetry_orders", "symmetry_names")
# These fields have a row for each atom.
_PER_ATOM_FIELDS = (
    "positions",
    "weights",
    "atom_indices",
    "atom_names",
    "atom_resids",
    "atom_resnames",
)
# Two references are the same if they agree within this distance, in Å. The round-off of single
# precision and of making molecules whole can move an atom so far.
_POSITION_TOLERANCE = 1e-3


class ReferenceSource(NamedTuple):
    """Where the reference of an anchor comes from."""

    description: str  #: The reference in words, such as ``"frame 0"``.
    frame: int  #: The argument ``ref_frame``.
    mass_weighted: bool  #: Whether the atoms are weighted by their masses.


@dataclass(frozen=True, eq=False)
class Anchor:
    """The atoms against which bodies are measured, and the reference that they are superposed on.

    If the bodies have different anchors, the atoms of all anchors are concatenated, and `sizes`,
    `labels` and `anchor_of_body` are given.
    """

    label: str
    indices: Ints
    reference_source: ReferenceSource
    #: The reference ``(n_atoms, 3)`` in Å. Release 0.1 did not save it.
    positions: Floats | None
    weights: Floats | None
    #: The rotations ``(m, 4)`` of the anchor's symmetry, if poses are taken modulo that symmetry.
    symmetry: Floats | None
    #: The point ``(3,)`` of the reference that the symmetry rotates about, in Å.
    pivot: Floats | None
    #: The names of the atoms, for a picture.
    atom_names: NDArray[np.str_] | None = None
    #: The number of atoms in each anchor, if there are several.
    sizes: Ints | None = None
    #: The label of each anchor, if there are several.
    labels: NDArray[np.str_] | None = None
    #: The index of each body's anchor, if there are several; -1 stands for the laboratory.
    anchor_of_body: Ints | None = None

    @property
    def is_per_body(self) -> bool:
        """Whether the bodies have different anchors."""
        return self.anchor_of_body is not None

    def for_body(self, body: int) -> "Anchor | None":
        """Return the anchor of one body, or None if the body is measured in the laboratory."""
        if self.sizes is None or self.labels is None or self.anchor_of_body is None:
            return self
        assert self.positions is not None
        assert self.weights is not None
        index = self.anchor_of_body[body]
        if index < 0:
            return None
        start = self.sizes[:index].sum()
        rows = slice(start, start + self.sizes[index])
        return Anchor(
            label=str(self.labels[index]),
            indices=self.indices[rows],
            reference_source=self.reference_source,
            positions=self.positions[rows],
            weights=self.weights[rows],
            symmetry=None,
            pivot=None,
            atom_names=None if self.atom_names is None else self.atom_names[rows],
        )

    def difference_from(self, other: "Anchor") -> str | None:
        """Return what two anchors differ in, or None if they define the same moving frame."""
        if self.anchor_of_body is not None or other.anchor_of_body is not None:
            return self._difference_by_body(other)
        if len(self.indices) != len(other.indices):
            return "atoms"
        order = np.argsort(self.indices)
        other_order = np.argsort(other.indices)
        same_atoms = np.array_equal(self.indices[order], other.indices[other_order])
        geometry = self._geometry(order)
        other_geometry = other._geometry(other_order)
        if geometry is None or other_geometry is None:
            if same_atoms and self.reference_source == other.reference_source:
                return None
            return "atoms or reference"
        same_geometry = np.allclose(geometry, other_geometry, rtol=0, atol=_POSITION_TOLERANCE)
        if same_atoms:
            return None if same_geometry else "reference or weights"
        # Another topology may give other indices to the same atoms. If both references are frames
        # of the trajectories themselves, equal coordinates show that the atoms are the same.
        both_are_frames = all(
            anchor.reference_source.description.startswith("frame ") for anchor in (self, other)
        )
        if same_geometry and both_are_frames:
            return None
        return "atoms"

    def _difference_by_body(self, other: "Anchor") -> str | None:
        """Return the first difference between two sets of several anchors, or None."""
        if not np.array_equal(self.anchor_of_body, other.anchor_of_body):  # type: ignore[arg-type]
            return "bodies"
        _, first_bodies = np.unique(np.asarray(self.anchor_of_body), return_index=True)
        for body in first_bodies:
            anchor = self.for_body(body)
            other_anchor = other.for_body(body)
            if anchor is not None and other_anchor is not None:
                difference = anchor.difference_from(other_anchor)
                if difference:
                    return difference
        return None

    def _geometry(self, order: Ints) -> Floats | None:
        """Return the centred reference and the relative weights ``(n_atoms, 4)``, in `order`."""
        if self.positions is None or self.weights is None:
            return None
        centered = self.positions - self.weights @ self.positions
        relative_weights = len(order) * self.weights
        return np.column_stack([centered, relative_weights])[order]


@dataclass(frozen=True, eq=False)
class BodySet(ReadOnly):
    """The bodies of a fit, as read-only arrays.

    An array has a row for each body, or a row for each atom. The atoms of the first body come
    first, then the atoms of the second, and so on.
    """

    names: NDArray[np.str_]
    sizes: Ints
    #: The centres ``(n_bodies, 3)`` of the references, in Å.
    centers: Floats
    #: The rotations ``(n_bodies, m, 4)`` of each body's symmetry, padded with identities.
    symmetry: Floats
    symmetry_orders: Ints
    symmetry_names: NDArray[np.str_]
    #: The references ``(n_atoms, 3)``, in Å.
    positions: Floats
    #: The weights ``(n_atoms,)``, which sum to 1 in each body.
    weights: Floats
    atom_indices: Ints
    atom_names: NDArray[np.str_]
    atom_resids: Ints
    atom_resnames: NDArray[np.str_]
    #: The attributes in `ATOM_LABEL_ATTRIBUTES` that the topology has.
    atom_labels: dict[str, NDArray[np.str_]]
    anchor: Anchor | None
    #: Whether all bodies have the same reference, so that their orientations can be compared.
    shares_reference: bool
    #: The shape that the user sees: ``(n_bodies,)``, or ``()`` for a single body.
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def starts(self) -> Ints:
        """The first row of each body's atoms."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def body_of_atom(self) -> Ints:
        """The index of the body that each atom belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def centered(self) -> Floats:
        """The references ``(n_atoms, 3)`` in Å, each relative to its centre."""
        return self.positions - self.centers[self.body_of_atom]

    @property
    def covariances(self) -> Floats:
        """The weighted covariance ``(n_bodies, 3, 3)`` of each reference's atoms, in Å²."""
        x = self.centered
        outer_products = self.weights[:, None, None] * x[..., None] * x[:, None]
        return np.add.reduceat(outer_products, self.starts)

    @property
    def common_symmetry(self) -> Floats:
        """The rotations ``(m, 4)`` that all bodies share.

        This is the smallest of their groups. Bodies with the same reference may differ in their
        bonds, and so in their symmetry.
        """
        least_symmetric = self.symmetry_orders.argmin()
        return self.symmetry[least_symmetric, : self.symmetry_orders[least_symmetric]]

    @property
    def anchor_of_body(self) -> Ints:
        """The index of each body's anchor; -1 stands for the laboratory."""
        if self.anchor is None:
            return np.full(len(self), -1, dtype=np.intp)
        if self.anchor.anchor_of_body is None:
            return np.zeros(len(self), dtype=np.intp)
        return self.anchor.anchor_of_body.astype(np.intp)

    def anchor_of(self, body: int) -> Anchor | None:
        """Return the anchor of one body, or None if the body is measured in the laboratory."""
        if self.anchor is None:
            return None
        return self.anchor.for_body(body)

    def single_body(self, body: int) -> "BodySet":
        """Return a BodySet that holds only this body, and has the shape ``()``."""
        body_row = slice(body, body + 1)
        atom_rows = self.rows(body)
        fields = {name: getattr(self, name)[body_row] for name in _PER_BODY_FIELDS}
        fields |= {name: getattr(self, name)[atom_rows] for name in _PER_ATOM_FIELDS}
        return replace(
            self,
            **fields,
            symmetry=self.symmetry[body_row, : self.symmetry_orders[body]],
            atom_labels={name: values[atom_rows] for name, values in self.atom_labels.items()},
            anchor=self.anchor_of(body),
            shares_reference=True,
            shape=(),
        )

    def rows(self, body: int) -> slice:
        """Return the rows of one body's atoms."""
        start = self.sizes[:body].sum()
        return slice(start, start + self.sizes[body])

    def index_of(self, body: int | str, argument: str) -> int:
        """Return the index of the body with this name or index.

        `argument` is the name of the user's argument, for the error messages.
        """
        if isinstance(body, str):
            matches = np.flatnonzero(self.names == body)
            if len(matches) != 1:
                known = textwrap.shorten(", ".join(self.names[:50]), width=200, placeholder=" ...")
                raise ValueError(
                    f"{argument} must be the name of one body, but {len(matches)} are called "
                    f"{body!r}. See results.body_names ({known}), or give an index."
                )
            return int(matches[0])
        index = as_integer(body, argument)
        if not -len(self) <= index < len(self):
            raise IndexError(f"{argument} must be a body from 0 to {len(self) - 1}, got {index}.")
        return index % len(self)
