"""The forms that a reference can take, and their coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, as_array
from mda_quat._caveats import Caveat, advise
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.anchors import is_one_per_body
from mda_quat.molecules.selections import BodyAtoms, check_group
from mda_quat.molecules.topology import describe_atoms
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.trajectory.frames import check_ref_frame
from mda_quat.trajectory.periodic.imaging import place_beside_anchor
from mda_quat.trajectory.periodic.whole import WholeAtoms


@dataclass(frozen=True)
class Partners:
    """Atoms that have been matched with those of the bodies, whatever their names."""

    atoms: AtomGroup


class Reference:
    """Where the reference of some bodies comes from. Checked when made, read when asked.

    Attributes
    ----------
    shared : bool
        Whether one template serves all bodies.
    average : bool
        Whether the trajectory's average structure is wanted, starting from its own frame.
    description : str
    caveats : list of Caveat
        What its pairing with the bodies leaves in doubt.
    """

    def __init__(self, bodies: BodyAtoms, reference: Any, frame: int, name: str) -> None:
        self._bodies, self._frame, self._name = bodies, frame, name
        self._source: Floats | AtomGroup | list[Reference] | None = None
        self._repeats = 1
        self.caveats: list[Caveat] = []
        self.average = isinstance(reference, str) and reference == "average"
        if reference is None or self.average:
            check_ref_frame(bodies.atoms.universe.trajectory, frame)
            self.description = "the average structure" if self.average else f"frame {frame}"
        elif isinstance(reference, str):
            raise ValueError(
                f"{name} must be None, 'average', a Universe, an AtomGroup, an array or a list, "
                f"got {reference!r}. For a file, pass MDAnalysis.Universe(filename)."
            )
        elif isinstance(reference, Partners | AtomGroup):
            self._take_atoms(reference)
        elif is_one_per_body(reference):
            self._take_list(reference)
        else:
            self._source = as_array(reference, name, ("n_atoms", 3), finite=True).copy()
            self._repeats = bodies.repeats(len(self._source), name)
            self.description = "given coordinates"
        self.shared = self._repeats == len(bodies)

    @property
    def atoms(self) -> AtomGroup | None:
        """The partner of each atom, if the reference is one structure of the whole system."""
        return self._source if isinstance(self._source, AtomGroup) and self._repeats == 1 else None

    def read(self, unwrap: bool) -> tuple[Floats, bool]:
        """Return `_read`'s answer, for each atom; NaN for those of the bodies' own frame."""
        source, unsure = self._source, False
        if source is None:
            return np.full((len(self._bodies.atoms), 3), np.nan), False
        if isinstance(source, list):
            return _stack(source, unwrap)
        if isinstance(source, AtomGroup):
            starts = self._bodies.starts[: None if self._repeats == 1 else 2]
            source, unsure = _read(source, starts, self._frame, unwrap, None)
        return np.tile(source, (self._repeats, 1)), unsure

    def _take_atoms(self, reference: Partners | AtomGroup) -> None:
        atoms, name = self._bodies.atoms, self._name
        if isinstance(reference, Partners):
            reference = reference.atoms
        else:
            self._repeats = self._bodies.repeats(len(reference), name)
            if not (self._bodies.many and self._repeats == 1 and not reference.isunique):
                check_group(reference, name)  # but bodies of a list may share atoms
            self.caveats = _check_order(atoms, reference, name)
        self._source = reference
        trajectory = reference.universe.trajectory
        self.description = Path(str(trajectory.filename or "another Universe")).name
        if len(trajectory) > 1:
            self.description += f", frame {check_ref_frame(trajectory, self._frame)}"

    def _take_list(self, references: Sequence[Any]) -> None:
        if len(references) != len(self._bodies):
            raise ValueError(
                f"A list as {self._name} must have one entry for each of the {len(self._bodies)} "
                f"bodies, got {len(references)}."
            )
        self._source = []
        for index, reference in enumerate(references):
            if isinstance(reference, str):
                raise ValueError(
                    f"{self._name}[{index}] must be None, a Universe, an AtomGroup or an array, "
                    f"got {reference!r}. 'average' applies to all bodies at once."
                )
            body = BodyAtoms.of(self._bodies[index])
            self._source.append(Reference(body, reference, self._frame, f"{self._name}[{index}]"))
            self.caveats += self._source[-1].caveats
        self.description = "one for each body"


def read_references(
    references: list[Reference],
    atoms: AtomGroup,
    starts: Ints,
    anchors: Ints | None,
    frame: int,
    unwrap: bool,
    fast_read: bool,
) -> tuple[Floats, WholeAtoms, list[Caveat]]:
    """Return the reference ``(n_atoms, 3)`` of `atoms`, and the plan for making them whole.

    `references` is that of the bodies and, if there are `anchors` (see `WholeAtoms`), theirs.
    """
    caveats = [caveat for reference in references for caveat in reference.caveats]
    first, last = references[0].atoms, references[-1].atoms
    if (
        references[1:]
        and first is not None
        and last is not None
        and first.universe is last.universe
    ):
        given, unsure = _read(first + last, starts, frame, unwrap, anchors)
    else:
        given, unsure = _stack(references, unwrap)
    if unsure:
        text = (
            "Making the reference whole is ambiguous: its parts lie about as close to each "
            "other's periodic images."
        )
        remedy = advise("If it is whole, [pass its positions as an array|take the box out of it].")
        caveats.append(Caveat("reference.ambiguous_images", text, remedy))
    own = np.isnan(given)
    own_frame = check_ref_frame(atoms.universe.trajectory, frame) if own.any() else None
    whole = WholeAtoms(
        atoms,
        unwrap,
        starts=starts,
        frame=own_frame,
        template=given,
        anchors=anchors,
        fast_read=fast_read,
    )
    if whole.looks_broken(given):
        text = (
            "The reference looks broken over the periodic boundary: neighbours lie half a box "
            "apart in it."
        )
        remedy = advise(
            "[Pass an AtomGroup or a Universe, which is made whole, not an array|Give a structure "
            "that is whole, or that has its box]."
        )
        caveats.append(Caveat("reference.broken", text, remedy))
    if own.any():
        given[own] = read_structure(whole, starts, anchors)[own]
        _check_finite(given, f"frame {frame}")
    return given, whole, caveats


def _check_order(atoms: AtomGroup, partners: AtomGroup, name: str) -> list[Caveat]:
    """Return a caveat if `partners`, repeated as needed, have other names than `atoms`."""
    if not (hasattr(atoms, "names") and hasattr(partners, "names")):
        return []
    differ = np.flatnonzero(atoms.names.reshape(-1, len(partners)) != partners.names)
    if not differ.size:
        return []
    text = (
        f"The {name} is paired with the atoms in order, and {differ.size} of {len(atoms)} "
        f"names disagree: {describe_atoms(atoms[differ], 4)} against "
        f"{describe_atoms(partners[differ % len(partners)], 4)}."
    )
    remedy = advise(
        "Check the order[ (select_atoms sorts), or pass the Universe to have them matched"
        "|: an index group can set it]."
    )
    return [Caveat("reference.names", text, remedy)]


def _stack(references: list[Reference], unwrap: bool) -> tuple[Floats, bool]:
    positions, unsure = zip(*(reference.read(unwrap) for reference in references), strict=True)
    return np.vstack(positions), any(unsure)


def _read(
    atoms: AtomGroup, starts: Ints, frame: int, unwrap: bool, anchors: Ints | None
) -> tuple[Floats, bool]:
    """Return whole coordinates ``(n_atoms, 3)``, and whether making them whole was ambiguous."""
    trajectory = atoms.universe.trajectory
    frame = check_ref_frame(trajectory, frame) if len(trajectory) > 1 else 0
    whole = WholeAtoms(atoms, unwrap, starts=starts, frame=frame, anchors=anchors)
    positions = read_structure(whole, starts, anchors)
    _check_finite(positions, "its Universe")
    return positions, bool(whole.doubtful.any() or whole.make_whole(whole.first)[1].any())


def _check_finite(positions: Floats, where: str) -> None:
    count = np.count_nonzero(~np.isfinite(positions).all(axis=1))
    if count:
        raise ValueError(
            f"The reference must have finite coordinates, but {count} atoms have none or NaN in "
            f"{where}. "
            + advise("Choose another [ref_frame= or reference=|--ref-frame or --reference].")
        )


def read_structure(whole: WholeAtoms, starts: Ints, anchors: Ints | None) -> Floats:
    """Return the frame that `whole` was planned from, with the bodies beside their anchors."""
    positions = whole.positions(whole.first)[0]
    if anchors is not None and np.isfinite(positions).all():
        shapes, n = Templates(positions, starts, np.ones(len(positions))), len(anchors)
        for anchor, free in whole.free_bodies(anchors).items():
            before = shapes.centers[None, :n] - shapes.centers[anchor]
            after = before.copy()
            place_beside_anchor(after, IDENTITY[None], whole.first.cells, shapes, anchor, free)
            positions[: starts[n]] += (after - before)[0, shapes.body[: starts[n]]]
    return positions
