"""Bodies, anchor, references and symmetry, checked and put together for a run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, check_choice
from mda_quat._caveats import Caveat, advise, which
from mda_quat.fitting.relabel import Relabeller
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.anchors import judge_stems, make_anchors
from mda_quat.molecules.body_set import LABELS, Anchor, BodySet
from mda_quat.molecules.selections import (
    BodyAtoms,
    in_order_of,
    judge_solvent,
    make_bodies,
    make_weights,
)
from mda_quat.molecules.symmetry.search import Symmetry, find_symmetry
from mda_quat.molecules.topology import attribute
from mda_quat.rotation.algebra import angle
from mda_quat.rotation.symmetry import as_group, group_name
from mda_quat.trajectory.average import average_structure
from mda_quat.trajectory.periodic.whole import read_all_atoms
from mda_quat.trajectory.readers import open_reader
from mda_quat.trajectory.reference_atoms import Paired, ReferenceAtoms
from mda_quat.trajectory.references import Reference, read_references
from mda_quat.trajectory.tracking import Tracker


class FitSetup:
    """The arguments of `OrientationFit`, which documents them.

    Everything that the topology can tell is checked here. Coordinates are read by `prepare`,
    at each run, since the user may yet load or transform the trajectory.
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
        self.ref_frame = ref_frame
        self._unwrap = unwrap
        self.weighting = weights if weights is None or isinstance(weights, str) else "given"
        check_choice(anchor_symmetry, "anchor_symmetry", (None, "auto"))
        self._anchor_symmetry = anchor_symmetry
        given = make_bodies(body, compound)
        self._of_solvent = judge_solvent(given)
        own, base = Paired(given, in_order_of(given, reference, "reference"), "reference"), None
        weights = make_weights(given, in_order_of(given, weights, "weights"))
        if anchors := make_anchors(given, anchor, anchor_reference):
            base = Paired(anchors.atoms, anchors.reference, "anchor's reference")
            if anchor_symmetry and anchors.of_body.any():
                raise ValueError(
                    advise(
                        "[anchor_symmetry=|--anchor-symmetry] needs one anchor for all bodies, but "
                        "each has its own. Fit them one at a time."
                    )
                )
        elif anchor_reference is not None or anchor_symmetry:
            raise ValueError(
                advise(
                    "[anchor_reference= and anchor_symmetry= need|--anchor-symmetry needs] an "
                    "anchor, but it was given without an anchor. Give [anchor=|--anchor] too."
                )
            )
        self._pairing = ReferenceAtoms(own, base, ref_frame, unwrap, split=compound is not None)
        self.bodies = bodies = own.bodies
        self._weights = make_weights(bodies, weights[own.kept])
        self._references = [Reference(bodies, own.reference, ref_frame, "reference")]
        self._atoms, self._starts, self._anchor = bodies.atoms, bodies.starts, None
        self._anchor_of: Ints | None = None
        if base and anchors:
            left = np.logical_or.reduceat(own.kept, given.starts[:-1])
            self._anchor_of = anchors.of_body[left]
            self._anchor = base.bodies
            by_mass = "mass" if self.weighting == "mass" else None
            self._weights = np.append(self._weights, make_weights(base.bodies, by_mass))
            self._references.append(
                Reference(base.bodies, base.reference, ref_frame, "anchor_reference")
            )
            self._atoms = bodies.atoms + base.bodies.atoms
            self._starts = np.append(bodies.starts, len(bodies.atoms) + base.bodies.starts[1:])
        if isinstance(symmetry, str) and symmetry != "auto":
            raise ValueError(
                f"symmetry must be None, 'auto' or quaternions of shape (m, 4), got {symmetry!r}. "
                "A name does not say where the axes lie; 'auto' finds them."
            )
        self.symmetry_kind = symmetry if symmetry is None or isinstance(symmetry, str) else "given"
        self._group = as_group(symmetry if self.symmetry_kind == "given" else None)

    def prepare(
        self, frames: Ints, frame_weights: Floats | None, fast_read: bool, gap_threshold: float
    ) -> tuple[Tracker, list[Caveat]]:
        """Read the references, and return what measures the poses."""
        bodies, n_atoms = self.bodies, len(self.bodies.atoms)
        positions, whole, caveats = read_references(
            self._references,
            self._atoms,
            self._starts,
            self._anchor_of,
            self.ref_frame,
            self._unwrap,
            fast_read,
        )
        caveats = [*self._of_solvent, *self._pairing.caveats, *caveats]
        if self._anchor:
            caveats += judge_stems(bodies, self._anchor)
        if whole.doubtful.any():
            first = min(int(whole.doubtful.argmax()), len(bodies))
            name = np.append(bodies.names(), "an anchor" if self._several else "the anchor")[first]
            text = (
                f"Making {name} whole is ambiguous: its separate parts lie about as close to each "
                "other's periodic images."
            )
            remedy = advise(
                "Give a whole structure as [reference=|--reference], or pass "
                "[unwrap=False|--no-unwrap] if the trajectory is whole."
            )
            doubtful, of_anchors = np.split(whole.doubtful, [len(bodies)])
            if self._anchor_of is not None:
                doubtful = doubtful | np.append(of_anchors, False)[self._anchor_of]
            touched = which(doubtful)
            caveats.append(Caveat("fit.ambiguous_contacts", text, remedy, bodies=touched))
        templates = Templates(positions, self._starts, self._weights)
        frame = None
        if "auto" in (self.symmetry_kind, self._anchor_symmetry):
            snapshot = read_all_atoms(self._atoms, None, fast_read)
            frame = snapshot.positions[0], snapshot.cells[0] * (not whole.crystal)
        symmetry = self._find_symmetry(templates, frame)
        averaged = np.full(len(positions), self._references[-1].average)
        averaged[:n_atoms] = self._references[0].average
        if averaged.any():
            relabel, trajectory = (
                Relabeller(templates, symmetry.rotors),
                self._atoms.universe.trajectory,
            )

            def read(parts: list[slice]) -> Iterator[Floats]:
                with open_reader(trajectory, whole.indices, fast_read) as reader:
                    for rows in parts:
                        yield relabel.apply(whole.positions(reader.read(frames[rows])))

            weights = np.ones(len(frames)) if frame_weights is None else frame_weights
            mean, found = average_structure(read, weights, templates)
            caveats += found
            templates = Templates(
                np.where(averaged[:, None], mean, positions), self._starts, self._weights
            )
            symmetry = self._find_symmetry(templates, frame)
        caveats += symmetry.caveats
        of_anchor = None
        if self._anchor and frame and self._anchor_symmetry:
            rest = slice(n_atoms, None)
            of_anchor = find_symmetry(
                self._anchor, templates.positions[rest], self._weights[rest], frame
            )
            caveats += [replace(caveat, bodies=()) for caveat in of_anchor.caveats]
        if len(self._group) > 1 and not self._references[0].shared:
            text = (
                "One symmetry group was given for bodies that each have their own reference, and "
                "so their own axes."
            )
            remedy = advise(
                "Give [one template as reference=|--template], or use "
                "[symmetry='auto'|--symmetry auto]."
            )
            caveats.append(Caveat("fit.symmetry_axes", text, remedy, ("angles", "symmetry_jumps")))
        body_set = self._body_set(templates, symmetry.groups, of_anchor)
        return Tracker(whole, templates, body_set, symmetry, gap_threshold), caveats

    def first_reference(self) -> Floats:
        """Return the references ``(n_atoms, 3)`` as they are before any averaging."""
        where = self._starts, self._anchor_of, self.ref_frame, self._unwrap, False
        return read_references(self._references, self._atoms, *where)[0]

    def of_body(self, bodies: BodySet) -> "FitSetup":
        """Return the setup that gives the fit of one of the bodies again."""
        everything, anchor = self._atoms.universe.atoms, bodies.anchor
        return FitSetup(
            replace(BodyAtoms.of(everything[bodies.atom_indices]), given_names=(*bodies.names,)),
            bodies.positions,
            ref_frame=self.ref_frame,
            anchor=anchor and everything[anchor.indices],
            anchor_reference=anchor and anchor.positions,
            weights=bodies.weights if self.weighting == "given" else self.weighting,
            compound=None,
            symmetry=self._group if self.symmetry_kind == "given" else self.symmetry_kind,
            anchor_symmetry=self._anchor_symmetry,
            unwrap=self._unwrap,
        )

    @property
    def _several(self) -> bool:
        """Whether the bodies are not all seen from one anchor."""
        return self._anchor_of is not None and bool(self._anchor_of.any())

    @property
    def shares_template(self) -> bool:
        """Whether the bodies' orientations compare: that takes one template for anchors too."""
        if self._anchor_of is not None and (self._anchor_of < 0).any():
            return False
        return self._references[0].shared and (self._references[-1].shared or not self._several)

    @property
    def anchor_label(self) -> str | None:
        """The anchor in words, if there is one."""
        if self._anchor is None:
            return None
        return "each body's own" if self._several else str(_labels(self._anchor)[0])

    def _find_symmetry(self, templates: Templates, frame: Any) -> Symmetry:
        if self.symmetry_kind == "auto":
            return find_symmetry(self.bodies, templates.positions, self._weights, frame)
        return Symmetry.given(self._group, self.bodies.sizes, templates.centers)

    @property
    def reference_description(self) -> str:
        """The reference of the bodies, in words."""
        return self._references[0].description

    @property
    def anchor_reference_description(self) -> str | None:
        """The reference of the anchor in words, if there is an anchor."""
        return None if self._anchor is None else self._references[1].description

    @property
    def anchor_indices(self) -> list[int] | None:
        """The atoms of all anchors, one anchor after another, if there is any."""
        return None if self._anchor is None else self._anchor.atoms.indices.tolist()

    @property
    def pairing_facts(self) -> list[tuple[str, str]]:
        """How the atoms were matched with those of the reference: a label and a text each."""
        return self._pairing.facts

    def _body_set(
        self, templates: Templates, groups: Floats, of_anchor: Symmetry | None
    ) -> BodySet:
        bodies, atoms = self.bodies, self.bodies.atoms
        own, rest = slice(len(atoms)), slice(len(atoms), None)
        orders, names = _classify(groups)
        anchor = self._anchor and Anchor(
            str(self.anchor_label),
            self._anchor.atoms.indices,
            (self._references[1].description, self.ref_frame, self.weighting == "mass"),
            templates.positions[rest],
            templates.weights[rest],
            of_anchor.groups[0] if of_anchor else None,
            of_anchor.pivots[0] if of_anchor else None,
            attribute(self._anchor.atoms, "names").astype(str),
        )
        if self._anchor and anchor and self._several:
            sizes, labels = self._anchor.sizes, _labels(self._anchor)
            anchor = replace(anchor, sizes=sizes, labels=labels, of_body=self._anchor_of)
        return BodySet(
            names=bodies.names(),
            sizes=bodies.sizes,
            centers=templates.centers[: len(bodies)],
            symmetry=groups,
            symmetry_orders=orders,
            symmetry_names=names,
            positions=templates.positions[own],
            weights=templates.weights[own],
            atom_indices=atoms.indices,
            atom_names=attribute(atoms, "names").astype(str),
            atom_resids=attribute(atoms, "resids", 0),
            atom_resnames=attribute(atoms, "resnames").astype(str),
            atom_labels={
                name: getattr(atoms, name).astype(str) for name in LABELS if hasattr(atoms, name)
            },
            anchor=anchor or None,
            shared_template=self.shares_template,
            shape=(len(bodies),) * bodies.many,
        )


def _classify(groups: Floats) -> tuple[Ints, NDArray[np.str_]]:
    """Return the order and the name of each body's group ``(n_bodies, m, 4)``."""
    if groups.shape[1] == 1:
        return np.ones(len(groups), dtype=np.intp), np.full(len(groups), group_name(groups[0]))
    angles = angle(groups).round(3)
    orders = 1 + np.count_nonzero(angles, axis=1)
    _, first, kind = np.unique(angles, axis=0, return_index=True, return_inverse=True)
    names = np.array([group_name(groups[body, : orders[body]]) for body in first])
    return orders, names[kind.ravel()]


def _labels(anchors: BodyAtoms) -> NDArray[np.str_]:
    pairs = zip(anchors.names(), anchors.sizes, strict=True)
    return np.array([f"{name}, {size} atoms" for name, size in pairs])
