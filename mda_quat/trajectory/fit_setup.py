"""Checking the arguments of a fit, and preparing its references and its symmetry for a run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints, check_choice
from mda_quat._caveats import Caveat, advise, flagged_bodies
from mda_quat.fitting.relabel import RotorRelabeller
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.anchors import CheckedAnchors, judge_scattered_anchor, make_anchors
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.body_set import ATOM_LABEL_ATTRIBUTES, Anchor, BodySet, ReferenceSource
from mda_quat.molecules.selections import in_body_order, judge_solvent, make_bodies
from mda_quat.molecules.structure import PositionsAndBox
from mda_quat.molecules.symmetry.search import BodySymmetries, find_symmetry
from mda_quat.molecules.topology import attribute
from mda_quat.molecules.weights import make_weights
from mda_quat.rotation.algebra import angle
from mda_quat.rotation.symmetry import as_group, group_name
from mda_quat.trajectory.average import AverageStructure, average_structure
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms, read_all_atoms
from mda_quat.trajectory.readers.open_reader import open_reader
from mda_quat.trajectory.reference_pairing import BodiesWithReference, ReferencePairing
from mda_quat.trajectory.references import PreparedReference, Reference, read_references
from mda_quat.trajectory.tracking import Tracker

# The angles of symmetry rotations, in radians, are compared after rounding to this many decimals.
_ANGLE_DECIMALS = 3


class _GroupLabels(NamedTuple):
    """The order and the name of each body's symmetry group."""

    orders: Ints
    names: NDArray[np.str_]


class FitSetup:
    """The arguments of `OrientationFit`, which documents them.

    Everything that the topology can tell is checked here. Coordinates are read by `prepare`,
    at each run, since the user may yet load or transform the trajectory.

    The anchors are fitted together with the bodies. So in `_atoms`, `_starts`, `_weights` and
    `_references`, and in the templates, the bodies come first and the anchors follow.
    """

    def __init__(
        self,
        body: Any,
        reference: Any,
        *,
        ref_frame: int,
        anchor: Any,
        anchor_reference: Any,
        weights: Any,
        compound: str | None,
        symmetry: Any,
        anchor_symmetry: str | None,
        unwrap: bool,
    ) -> None:
        check_choice(anchor_symmetry, "anchor_symmetry", (None, "auto"))
        self.ref_frame = ref_frame
        self.weighting = _describe_argument(weights)
        self.symmetry_kind = _describe_argument(symmetry)
        self._unwrap = unwrap
        self._anchor_symmetry = anchor_symmetry

        selected = make_bodies(body, compound)
        self._solvent_caveats = judge_solvent(selected)
        reference = in_body_order(selected, reference, "reference")
        paired_bodies = BodiesWithReference(selected, reference, "reference")
        selected_weights = make_weights(selected, in_body_order(selected, weights, "weights"))

        anchors = make_anchors(selected, anchor, anchor_reference)
        self._check_anchor_arguments(anchors, anchor_reference)
        paired_anchors = None
        if anchors is not None:
            paired_anchors = BodiesWithReference(
                anchors.atoms, anchors.reference, "anchor's reference"
            )

        # This drops the atoms that have no partner in their reference from both
        # `BodiesWithReference` objects.
        self._pairing = ReferencePairing(
            paired_bodies,
            paired_anchors,
            ref_frame,
            unwrap,
            from_one_selection=compound is not None,
        )
        self.bodies = paired_bodies.bodies
        self._atoms = self.bodies.atoms
        self._starts = self.bodies.starts
        self._weights = make_weights(self.bodies, selected_weights[paired_bodies.is_kept])
        self._references = [Reference(self.bodies, paired_bodies.reference, ref_frame, "reference")]

        self._anchors: BodyAtoms | None = None
        self._anchor_of_body: Ints | None = None
        if anchors is not None and paired_anchors is not None:
            body_is_kept = np.logical_or.reduceat(paired_bodies.is_kept, selected.starts[:-1])
            self._append_anchors(paired_anchors, anchors.anchor_of_body[body_is_kept])
        self._given_group = self._check_symmetry(symmetry)

    def _check_anchor_arguments(
        self, anchors: CheckedAnchors | None, anchor_reference: Any
    ) -> None:
        """Refuse an ``anchor_reference`` or ``anchor_symmetry`` that does not suit the anchors."""
        if anchors is None:
            if anchor_reference is not None or self._anchor_symmetry:
                raise ValueError(
                    advise(
                        "[anchor_reference= and anchor_symmetry= need|--anchor-symmetry needs] an "
                        "anchor, but it was given without an anchor. Give [anchor=|--anchor] too."
                    )
                )
        elif self._anchor_symmetry and (anchors.anchor_of_body != 0).any():
            raise ValueError(
                advise(
                    "[anchor_symmetry=|--anchor-symmetry] needs one anchor for all bodies, but "
                    "each has its own. Fit them one at a time."
                )
            )

    def _append_anchors(self, paired_anchors: BodiesWithReference, anchor_of_body: Ints) -> None:
        """Put the atoms, the weights and the reference of the anchors after those of the bodies."""
        anchors = paired_anchors.bodies
        self._anchors = anchors
        self._anchor_of_body = anchor_of_body
        anchor_weighting = "mass" if self.weighting == "mass" else None
        self._weights = np.append(self._weights, make_weights(anchors, anchor_weighting))
        self._references.append(
            Reference(anchors, paired_anchors.reference, self.ref_frame, "anchor_reference")
        )
        self._atoms = self.bodies.atoms + anchors.atoms
        self._starts = np.append(self.bodies.starts, len(self.bodies.atoms) + anchors.starts[1:])

    def _check_symmetry(self, symmetry: Any) -> Floats:
        """Return the group ``(m, 4)`` that the user gave, or else the identity alone."""
        if symmetry is None:
            return as_group(None)
        if not isinstance(symmetry, str):
            return as_group(symmetry)
        if symmetry != "auto":
            raise ValueError(
                f"symmetry must be None, 'auto' or quaternions of shape (m, 4), got {symmetry!r}. "
                "A name does not say where the axes lie; 'auto' finds them."
            )
        return as_group(None)

    @property
    def shares_template(self) -> bool:
        """Whether the orientations of the bodies can be compared with each other.

        The bodies must share one template for that. So must their anchors, if there are several.
        """
        if self._anchor_of_body is not None and (self._anchor_of_body < 0).any():
            return False
        if self._has_several_anchors and not self._references[1].is_shared:
            return False
        return self._references[0].is_shared

    @property
    def anchor_label(self) -> str | None:
        """The anchor in words, if there is one."""
        if self._anchors is None:
            return None
        if self._has_several_anchors:
            return "each body's own"
        return str(_anchor_labels(self._anchors)[0])

    @property
    def reference_description(self) -> str:
        """The reference of the bodies, in words."""
        return self._references[0].description

    @property
    def anchor_reference_description(self) -> str | None:
        """The reference of the anchor in words, if there is an anchor."""
        return None if self._anchors is None else self._references[1].description

    @property
    def anchor_indices(self) -> list[int] | None:
        """The atoms of all anchors, one anchor after another, if there is any."""
        return None if self._anchors is None else self._anchors.atoms.indices.tolist()

    @property
    def pairing_facts(self) -> list[tuple[str, str]]:
        """How the atoms were matched with those of the reference: a label and a text each."""
        return self._pairing.facts

    @property
    def _has_several_anchors(self) -> bool:
        """Whether there are anchors, but not one and the same anchor for all bodies."""
        return self._anchor_of_body is not None and bool(self._anchor_of_body.any())

    def of_body(self, bodies: BodySet) -> "FitSetup":
        """Return the setup that fits one of the bodies again. `bodies` holds that body alone."""
        all_atoms = self._atoms.universe.atoms
        body = BodyAtoms.single(all_atoms[bodies.atom_indices])
        anchor = bodies.anchor
        return FitSetup(
            replace(body, given_names=tuple(bodies.names)),
            bodies.positions,
            ref_frame=self.ref_frame,
            anchor=None if anchor is None else all_atoms[anchor.indices],
            anchor_reference=None if anchor is None else anchor.positions,
            weights=bodies.weights if self.weighting == "given" else self.weighting,
            compound=None,
            symmetry=self._given_group if self.symmetry_kind == "given" else self.symmetry_kind,
            anchor_symmetry=self._anchor_symmetry,
            unwrap=self._unwrap,
        )

    def first_reference(self) -> Floats:
        """Return the references ``(n_atoms, 3)`` as they are before any averaging."""
        return self._read_references(fast_read=False).positions

    def prepare(
        self, frames: Ints, frame_weights: Floats | None, fast_read: bool, gap_threshold: float
    ) -> tuple[Tracker, list[Caveat]]:
        """Read the references, and return the tracker that measures the poses, with the caveats.

        The `frames` of the run and their `frame_weights` are needed for an average reference.
        """
        reference = self._read_references(fast_read)
        whole = reference.whole
        caveats = [*self._solvent_caveats, *self._pairing.caveats, *reference.caveats]
        if self._anchors is not None:
            caveats += judge_scattered_anchor(self.bodies, self._anchors)
        caveats += self._ambiguous_contact_caveats(whole.is_ambiguous)

        templates = Templates(reference.positions, self._starts, self._weights)
        bond_frame = self._read_frame_for_bonds(whole, fast_read)
        symmetry = self._find_body_symmetry(templates, bond_frame)

        is_averaged = self._averaged_atoms()
        if is_averaged.any():
            average = self._average(templates, symmetry, whole, frames, frame_weights, fast_read)
            caveats += average.caveats
            positions = np.where(is_averaged[:, None], average.positions, reference.positions)
            templates = Templates(positions, self._starts, self._weights)
            symmetry = self._find_body_symmetry(templates, bond_frame)
        caveats += symmetry.caveats

        anchor_symmetry = self._find_anchor_symmetry(templates, bond_frame)
        if anchor_symmetry is not None:
            # The caveats of the anchor touch all bodies.
            caveats += [replace(caveat, bodies=()) for caveat in anchor_symmetry.caveats]
        caveats += self._given_group_caveats()

        anchor = self._make_anchor(templates, anchor_symmetry)
        body_set = self._make_body_set(templates, symmetry.groups, anchor)
        return Tracker(whole, templates, body_set, symmetry, gap_threshold), caveats

    def _read_references(self, fast_read: bool) -> PreparedReference:
        return read_references(
            self._references,
            self._atoms,
            self._starts,
            self._anchor_of_body,
            self.ref_frame,
            self._unwrap,
            fast_read,
        )

    def _ambiguous_contact_caveats(self, is_ambiguous: Bools) -> list[Caveat]:
        """Return a caveat if a body or an anchor could be made whole in more than one way."""
        if not is_ambiguous.any():
            return []
        n_bodies = len(self.bodies)
        first = int(is_ambiguous.argmax())
        if first < n_bodies:
            name = self.bodies.names()[first]
        elif self._has_several_anchors:
            name = "an anchor"
        else:
            name = "the anchor"
        text = (
            f"Making {name} whole is ambiguous: its separate parts lie about as close to each "
            "other's periodic images."
        )
        remedy = advise(
            "Give a whole structure as [reference=|--reference], or pass "
            "[unwrap=False|--no-unwrap] if the trajectory is whole."
        )
        is_touched = is_ambiguous[:n_bodies]
        if self._anchor_of_body is not None:
            # The appended False is for the bodies without an anchor, whose index is -1.
            anchor_is_ambiguous = np.append(is_ambiguous[n_bodies:], False)
            is_touched = is_touched | anchor_is_ambiguous[self._anchor_of_body]
        return [Caveat("fit.ambiguous_contacts", text, remedy, bodies=flagged_bodies(is_touched))]

    def _read_frame_for_bonds(self, whole: WholeAtoms, fast_read: bool) -> PositionsAndBox | None:
        """Return the frame from which a search for symmetry guesses bonds, if there is a search."""
        if "auto" not in (self.symmetry_kind, self._anchor_symmetry):
            return None
        block = read_all_atoms(self._atoms, None, fast_read)
        cell = block.cells[0]
        if whole.is_crystal:
            # The cell of a crystal is ignored. Zeros stand for no cell.
            cell = np.zeros_like(cell)
        return block.positions[0], cell

    def _find_body_symmetry(
        self, templates: Templates, bond_frame: PositionsAndBox | None
    ) -> BodySymmetries:
        if self.symmetry_kind != "auto":
            return BodySymmetries.from_group(
                self._given_group, self.bodies.sizes, templates.centers
            )
        assert bond_frame is not None
        return find_symmetry(self.bodies, templates.positions, self._weights, bond_frame)

    def _find_anchor_symmetry(
        self, templates: Templates, bond_frame: PositionsAndBox | None
    ) -> BodySymmetries | None:
        if self._anchors is None or self._anchor_symmetry is None:
            return None
        assert bond_frame is not None
        rows = slice(len(self.bodies.atoms), None)
        return find_symmetry(
            self._anchors, templates.positions[rows], self._weights[rows], bond_frame
        )

    def _averaged_atoms(self) -> Bools:
        """Return for each atom whether its reference is the average structure."""
        is_averaged = np.full(len(self._atoms), self._references[0].is_average)
        if self._anchors is not None:
            is_averaged[len(self.bodies.atoms) :] = self._references[1].is_average
        return is_averaged

    def _average(
        self,
        templates: Templates,
        symmetry: BodySymmetries,
        whole: WholeAtoms,
        frames: Ints,
        frame_weights: Floats | None,
        fast_read: bool,
    ) -> AverageStructure:
        """Return the average structure of all bodies and anchors, starting from `templates`."""
        relabeller = RotorRelabeller(templates, symmetry.rotors)
        trajectory = self._atoms.universe.trajectory

        def read_blocks(frame_blocks: list[slice]) -> Iterator[Floats]:
            with open_reader(trajectory, whole.indices, fast_read) as reader:
                for rows in frame_blocks:
                    yield relabeller.apply(whole.whole_positions(reader.read(frames[rows])))

        if frame_weights is None:
            frame_weights = np.ones(len(frames))
        return average_structure(read_blocks, frame_weights, templates)

    def _given_group_caveats(self) -> list[Caveat]:
        """Return a caveat if the user gave one symmetry group for bodies with different axes."""
        if len(self._given_group) == 1 or self._references[0].is_shared:
            return []
        text = (
            "One symmetry group was given for bodies that each have their own reference, and "
            "so their own axes."
        )
        remedy = advise(
            "Give [one template as reference=|--template], or use "
            "[symmetry='auto'|--symmetry auto]."
        )
        return [Caveat("fit.symmetry_axes", text, remedy, ("angles", "symmetry_jumps"))]

    def _make_anchor(self, templates: Templates, symmetry: BodySymmetries | None) -> Anchor | None:
        """Return the anchors as plain arrays, or None if there are none."""
        anchors = self._anchors
        if anchors is None:
            return None
        rows = slice(len(self.bodies.atoms), None)
        anchor = Anchor(
            label=str(self.anchor_label),
            indices=anchors.atoms.indices,
            reference_source=ReferenceSource(
                self._references[1].description, self.ref_frame, self.weighting == "mass"
            ),
            positions=templates.positions[rows],
            weights=templates.weights[rows],
            symmetry=None if symmetry is None else symmetry.groups[0],
            pivot=None if symmetry is None else symmetry.pivots[0],
            atom_names=attribute(anchors.atoms, "names").astype(str),
        )
        if not self._has_several_anchors:
            return anchor
        labels = _anchor_labels(anchors)
        return replace(
            anchor, sizes=anchors.sizes, labels=labels, anchor_of_body=self._anchor_of_body
        )

    def _make_body_set(
        self, templates: Templates, groups: Floats, anchor: Anchor | None
    ) -> BodySet:
        """Return the bodies as plain arrays. `groups` holds the symmetry group of each."""
        bodies = self.bodies
        atoms = bodies.atoms
        group_labels = _label_groups(groups)
        return BodySet(
            names=bodies.names(),
            sizes=bodies.sizes,
            centers=templates.centers[: len(bodies)],
            symmetry=groups,
            symmetry_orders=group_labels.orders,
            symmetry_names=group_labels.names,
            positions=templates.positions[: len(atoms)],
            weights=templates.weights[: len(atoms)],
            atom_indices=atoms.indices,
            atom_names=attribute(atoms, "names").astype(str),
            atom_resids=attribute(atoms, "resids", 0),
            atom_resnames=attribute(atoms, "resnames").astype(str),
            atom_labels={
                name: getattr(atoms, name).astype(str)
                for name in ATOM_LABEL_ATTRIBUTES
                if hasattr(atoms, name)
            },
            anchor=anchor,
            shares_reference=self.shares_template,
            shape=(len(bodies),) if bodies.has_body_axis else (),
        )


def _describe_argument(argument: Any) -> str | None:
    """Return an argument that is None or a word as it is, and "given" for one that is an array."""
    if argument is None or isinstance(argument, str):
        return argument
    return "given"


def _label_groups(groups: Floats) -> _GroupLabels:
    """Return the order and the name of each of the `groups` ``(n_bodies, m, 4)``."""
    n_bodies = len(groups)
    if groups.shape[1] == 1:
        names = np.full(n_bodies, group_name(groups[0]))
        return _GroupLabels(np.ones(n_bodies, dtype=np.intp), names)
    # A smaller group is padded with identities, so only the real rotations are counted.
    angles = angle(groups).round(_ANGLE_DECIMALS)
    orders = 1 + np.count_nonzero(angles, axis=1)
    # Groups with the same angles are of one kind, and each kind is named only once.
    _, examples, kind_of_body = np.unique(angles, axis=0, return_index=True, return_inverse=True)
    kind_names = np.array([group_name(groups[body, : orders[body]]) for body in examples])
    return _GroupLabels(orders, kind_names[kind_of_body.ravel()])


def _anchor_labels(anchors: BodyAtoms) -> NDArray[np.str_]:
    """Return the name of each anchor together with its number of atoms."""
    names_and_sizes = zip(anchors.names(), anchors.sizes, strict=True)
    return np.array([f"{name}, {size} atoms" for name, size in names_and_sizes])
