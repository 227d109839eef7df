"""Check the forms in which a user can give a reference, and read its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, as_array
from mda_quat._caveats import Caveat, advise
from mda_quat._errors import CannotAnalyseError
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.anchors import is_list_of_references
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import describe_atoms
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.trajectory.frames import check_ref_frame, reference_frame_number
from mda_quat.trajectory.periodic.anchor_images import place_beside_anchor
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms

# A caveat about atom names that disagree lists at most this many atoms.
_MAX_LISTED_ATOMS = 4


@dataclass(frozen=True)
class MatchedAtoms:
    """Reference atoms that are already matched with the bodies, so their names are not checked."""

    atoms: AtomGroup


class ReferencePositions(NamedTuple):
    """The coordinates of a reference, after it was made whole."""

    #: The positions in Å, with shape (n_atoms, 3). They are NaN for atoms whose reference is a
    #: frame of the analysed trajectory, which is read later.
    positions: Floats
    #: Whether there was more than one way to make the reference whole.
    is_ambiguous: bool


class Reference:
    """The source of the reference coordinates of some bodies.

    The constructor checks the reference. Its coordinates are not read until `read` is called.

    Parameters
    ----------
    bodies : BodyAtoms
        The bodies that are fitted.
    reference : None, "average", Partners, AtomGroup, array or list
        A list has one entry for each body. None stands for a frame of the bodies' trajectory.
    frame : int
        The frame to read, if the reference is in a trajectory.
    name : str
        What messages call the reference.

    Attributes
    ----------
    is_shared : bool
        Whether one template serves all bodies.
    is_average : bool
        Whether the reference is the average structure of the trajectory. The averaging starts
        from `frame`.
    description : str
        A few words that name the reference.
    caveats : list of Caveat
        The doubts about how the reference is paired with the bodies.
    """

    def __init__(self, bodies: BodyAtoms, reference: Any, frame: int, name: str) -> None:
        self._bodies = bodies
        self._frame = frame
        self._name = name
        self._source: Floats | AtomGroup | list[Reference] | None = None
        # The source is repeated this many times to give a position for every atom.
        self._n_repeats = 1
        self.caveats: list[Caveat] = []
        self.is_average = isinstance(reference, str) and reference == "average"
        if reference is None or self.is_average:
            check_ref_frame(bodies.atoms.universe.trajectory, frame)
            self.description = "the average structure" if self.is_average else f"frame {frame}"
        elif isinstance(reference, str):
            raise ValueError(
                f"{name} must be None, 'average', a Universe, an AtomGroup, an array or a list, "
                f"got {reference!r}. For a file, pass MDAnalysis.Universe(filename)."
            )
        elif isinstance(reference, MatchedAtoms):
            self._use_atoms(reference.atoms)
        elif isinstance(reference, AtomGroup):
            self._check_atoms(reference)
            self._use_atoms(reference)
        elif is_list_of_references(reference):
            self._use_list(reference)
        else:
            self._source = as_array(reference, name, ("n_atoms", 3), finite=True).copy()
            self._n_repeats = bodies.n_repeats_for(len(self._source), name)
            self.description = "given coordinates"
        self.is_shared = self._n_repeats == len(bodies)

    @property
    def atoms(self) -> AtomGroup | None:
        """The partner of each atom if the reference is one structure of all bodies, else None."""
        if isinstance(self._source, AtomGroup) and self._n_repeats == 1:
            return self._source
        return None

    def read(self, unwrap: bool) -> ReferencePositions:
        """Return the reference position of every atom of the bodies."""
        source = self._source
        if source is None:
            unknown = np.full((len(self._bodies.atoms), 3), np.nan)
            return ReferencePositions(unknown, is_ambiguous=False)
        if isinstance(source, list):
            return _read_one_by_one(source, unwrap)
        if isinstance(source, AtomGroup):
            starts = self._bodies.starts
            if self._n_repeats != 1:
                # The source is the template of a single body.
                starts = starts[:2]
            positions, is_ambiguous = _read_atoms(source, starts, self._frame, unwrap, None)
        else:
            positions = source
            is_ambiguous = False
        return ReferencePositions(np.tile(positions, (self._n_repeats, 1)), is_ambiguous)

    def _check_atoms(self, reference: AtomGroup) -> None:
        """Check an AtomGroup that is paired with the bodies in order, and count its repeats."""
        self._n_repeats = self._bodies.n_repeats_for(len(reference), self._name)
        # The bodies of a list may share atoms, and their reference then holds these twice.
        bodies_share_atoms = (
            self._bodies.has_body_axis and self._n_repeats == 1 and not reference.isunique
        )
        if not bodies_share_atoms:
            check_group(reference, self._name)
        self.caveats = _check_atom_names(self._bodies.atoms, reference, self._name)

    def _use_atoms(self, reference: AtomGroup) -> None:
        """Make an AtomGroup the source, and describe it by its file and its frame."""
        self._source = reference
        trajectory = reference.universe.trajectory
        if trajectory.filename:
            self.description = Path(str(trajectory.filename)).name
        else:
            self.description = "another Universe"
        if len(trajectory) > 1:
            self.description += f", frame {check_ref_frame(trajectory, self._frame)}"

    def _use_list(self, entries: Sequence[Any]) -> None:
        """Make a list with one reference for each body the source."""
        if len(entries) != len(self._bodies):
            raise ValueError(
                f"A list as {self._name} must have one entry for each of the {len(self._bodies)} "
                f"bodies, got {len(entries)}."
            )
        self._source = []
        for index, entry in enumerate(entries):
            entry_name = f"{self._name}[{index}]"
            if isinstance(entry, str):
                raise ValueError(
                    f"{entry_name} must be None, a Universe, an AtomGroup or an array, "
                    f"got {entry!r}. 'average' applies to all bodies at once."
                )
            body = BodyAtoms.single(self._bodies[index])
            reference = Reference(body, entry, self._frame, entry_name)
            self._source.append(reference)
            self.caveats += reference.caveats
        self.description = "one for each body"


class PreparedReference(NamedTuple):
    """What `read_references` returns."""

    #: The reference positions in Å, with shape (n_atoms, 3).
    positions: Floats
    #: The plan for making the bodies whole in each frame of the trajectory.
    whole: WholeAtoms
    caveats: list[Caveat]


def read_references(
    references: list[Reference],
    atoms: AtomGroup,
    starts: Ints,
    anchor_of_body: Ints | None,
    frame: int,
    unwrap: bool,
    fast_read: bool,
) -> PreparedReference:
    """Read the reference positions of `atoms`, and plan how to make these atoms whole.

    `references` holds the reference of the bodies and, if there are anchors, the reference of the
    anchors. `WholeAtoms` describes the arguments `starts` and `anchor_of_body`.
    """
    caveats = [caveat for reference in references for caveat in reference.caveats]
    positions, is_ambiguous = _read_given_positions(
        references, starts, anchor_of_body, frame, unwrap
    )
    if is_ambiguous:
        caveats.append(_ambiguous_images_caveat())

    from_trajectory = np.isnan(positions)
    planning_frame = None
    if from_trajectory.any():
        planning_frame = check_ref_frame(atoms.universe.trajectory, frame)
    whole = WholeAtoms(
        atoms,
        unwrap,
        starts=starts,
        frame=planning_frame,
        template=positions,
        anchor_of_body=anchor_of_body,
        fast_read=fast_read,
    )
    if whole.looks_split_by_boundary(positions):
        caveats.append(_broken_reference_caveat())
    if from_trajectory.any():
        positions[from_trajectory] = whole_positions_beside_anchors(whole, starts, anchor_of_body)[
            from_trajectory
        ]
        _check_finite(positions, f"frame {frame}")
    return PreparedReference(positions, whole, caveats)


def whole_positions_beside_anchors(
    whole: WholeAtoms, starts: Ints, anchor_of_body: Ints | None
) -> Floats:
    """Return the positions ``(n_atoms, 3)`` in the frame from which `whole` was planned.

    The bodies are whole, and each is in the periodic image that is nearest to its anchor.
    """
    positions = whole.whole_positions(whole.planning_frame)[0]
    if anchor_of_body is None or not np.isfinite(positions).all():
        return positions
    templates = Templates(positions, starts, np.ones(len(positions)))
    n_bodies = len(anchor_of_body)
    n_body_atoms = starts[n_bodies]
    for anchor, is_free in whole.free_bodies(anchor_of_body).items():
        centers = templates.centers[None, :n_bodies] - templates.centers[anchor]
        moved = centers.copy()
        place_beside_anchor(
            moved, IDENTITY[None], whole.planning_frame.cells, templates, anchor, is_free
        )
        shifts = (moved - centers)[0]
        positions[:n_body_atoms] += shifts[templates.body_of_atom[:n_body_atoms]]
    return positions


def _read_given_positions(
    references: list[Reference], starts: Ints, anchors: Ints | None, frame: int, unwrap: bool
) -> ReferencePositions:
    """Read the references of the bodies and the anchors, together if they are one structure."""
    if len(references) > 1:
        body_atoms = references[0].atoms
        anchor_atoms = references[-1].atoms
        if (
            body_atoms is not None
            and anchor_atoms is not None
            and body_atoms.universe is anchor_atoms.universe
        ):
            return _read_atoms(body_atoms + anchor_atoms, starts, frame, unwrap, anchors)
    return _read_one_by_one(references, unwrap)


def _read_one_by_one(references: list[Reference], unwrap: bool) -> ReferencePositions:
    """Read each reference separately, and join their positions in order."""
    parts = [reference.read(unwrap) for reference in references]
    positions = np.vstack([part.positions for part in parts])
    return ReferencePositions(positions, any(part.is_ambiguous for part in parts))


def _read_atoms(
    atoms: AtomGroup, starts: Ints, frame: int, unwrap: bool, anchors: Ints | None
) -> ReferencePositions:
    """Read reference atoms from their Universe, and make them whole."""
    frame = reference_frame_number(atoms.universe.trajectory, frame)
    whole = WholeAtoms(atoms, unwrap, starts=starts, frame=frame, anchor_of_body=anchors)
    positions = whole_positions_beside_anchors(whole, starts, anchors)
    _check_finite(positions, "its Universe")
    if whole.is_ambiguous.any():
        return ReferencePositions(positions, is_ambiguous=True)
    _, has_long_link = whole.make_whole(whole.planning_frame)
    return ReferencePositions(positions, is_ambiguous=bool(has_long_link.any()))


def _check_finite(positions: Floats, origin: str) -> None:
    """Raise an error if a position is not finite. `origin` says where they were read."""
    n_missing = np.count_nonzero(~np.isfinite(positions).all(axis=1))
    if n_missing:
        raise CannotAnalyseError(
            f"The reference must have finite coordinates, but {n_missing} atoms have none or NaN "
            f"in {origin}. "
            + advise("Choose another [ref_frame= or reference=|--ref-frame or --reference].")
        )


def _check_atom_names(atoms: AtomGroup, partners: AtomGroup, name: str) -> list[Caveat]:
    """Return a caveat if `partners`, repeated as needed, have other names than `atoms`."""
    if not (hasattr(atoms, "names") and hasattr(partners, "names")):
        return []
    mismatches = np.flatnonzero(atoms.names.reshape(-1, len(partners)) != partners.names)
    if not mismatches.size:
        return []
    listed_atoms = describe_atoms(atoms[mismatches], _MAX_LISTED_ATOMS)
    listed_partners = describe_atoms(partners[mismatches % len(partners)], _MAX_LISTED_ATOMS)
    text = (
        f"The {name} is paired with the atoms in order, and {mismatches.size} of {len(atoms)} "
        f"names disagree: {listed_atoms} against {listed_partners}."
    )
    remedy = advise(
        "Check the order[ (select_atoms sorts), or pass the Universe to have them matched"
        "|: an index group can set it]."
    )
    return [Caveat("reference.names", text, remedy)]


def _ambiguous_images_caveat() -> Caveat:
    """Return the caveat for a reference that can be made whole in more than one way."""
    text = (
        "Making the reference whole is ambiguous: its parts lie about as close to each "
        "other's periodic images."
    )
    remedy = advise("If it is whole, [pass its positions as an array|take the box out of it].")
    return Caveat("reference.ambiguous_images", text, remedy)


def _broken_reference_caveat() -> Caveat:
    """Return the caveat for reference positions that are split by the periodic boundary."""
    text = (
        "The reference looks broken over the periodic boundary: neighbours lie half a box "
        "apart in it."
    )
    remedy = advise(
        "[Pass an AtomGroup or a Universe, which is made whole, not an array|Give a structure "
        "that is whole, or that has its box]."
    )
    return Caveat("reference.broken", text, remedy)
