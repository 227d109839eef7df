"""Joining the poses of several fits into one series, in the axes of the first fit.

The fits may have different references. Each reference of a body, and of an anchor, is therefore
superposed on that of the first fit, and the poses are converted accordingly.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._disk import empty_stored_like, underlying_memmap
from mda_quat.fitting.continuity import align_signs
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.body_set import Anchor, BodySet
from mda_quat.molecules.rebuilt_universe import universe_from_bodies
from mda_quat.molecules.topology import POLYMER_RESNAMES, attribute
from mda_quat.poses.coordinates import StateStructures, read_state_structures
from mda_quat.poses.replicas import MAX_RELATIVE_RMSD, REPEAT_REMEDY, REPEAT_TEXT, has_repeats
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import angle, multiply, rotate
from mda_quat.rotation.symmetry import IDENTITY, fold
from mda_quat.trajectory.pairing import pair_in_current_frames

# At least this fraction of the atoms of either fit must have a partner in the other. With fewer,
# the two fits are of different parts of the molecule.
_MIN_PAIRED_FRACTION = 0.5
# A superposition needs at least this many pairs of atoms.
_MIN_PAIRS = 3
# Atoms are paired in order if this fraction of them have the same residue name in both fits. The
# others are taken to be in point mutations.
_MIN_SAME_RESNAME_FRACTION = 0.9
# These arrays of a `PoseSeries` are copied into the pool without being converted.
_COPIED_ARRAYS = (
    "eigenvalues",
    "gap",
    "rmsd",
    "anchored_rmsd",
    "flips",
    "ambiguous",
    "missing",
    "symmetry_jumps",
)


class Placement(NamedTuple):
    """The rigid motion that superposes one reference on another: ``x -> R(rotation) x + shift``."""

    rotation: Floats  #: A quaternion (4,), or one for each body (n_bodies, 4).
    shift: Floats  #: (3,) or (n_bodies, 3), in Å.

    def apply(self, points: Floats) -> Floats:
        """Return the positions in the second reference of `points` of the first."""
        return rotate(self.rotation, points) + self.shift

    def for_body(self, body: int) -> "Placement":
        """Return the placement that applies to one body."""
        if self.rotation.ndim == 1:
            return self
        return Placement(self.rotation[body], self.shift[body])


class PooledSeries(NamedTuple):
    """The poses of several fits, with the frames of one fit after those of another."""

    #: The arrays that `POSE_ARRAYS` names, each with the shape (n_frames, n_bodies, ...).
    pose_arrays: dict[str, NDArray[Any]]
    anchor_copies: Ints | None  #: As in `PoseSeries`.
    runs: Ints  #: (n_frames,): the run of each frame, numbered through all fits.
    placements: list[Placement]  #: For each fit, what superposes its anchor on that of the first.
    caveats: list[Caveat]


class _AtomLabels(NamedTuple):
    """The name of each of some atoms, and the name of its residue."""

    names: NDArray[Any]
    resnames: NDArray[Any]


def pool_series(series: Sequence[PoseSeries]) -> PooledSeries:
    """Return the poses of all series as one, in the axes of the first."""
    first = series[0]
    n_frames = sum(len(poses) for poses in series)
    # If the arrays of any fit are on disk, the pooled arrays are put on disk beside them.
    on_disk = next(
        (poses.missing for poses in series if underlying_memmap(poses.missing) is not None), None
    )
    arrays: dict[str, NDArray[Any]] = {}
    placements = []
    start = 0
    for number, poses in enumerate(series):
        _check_made_alike(poses.bodies, first.bodies, number)
        body_placement = _place_bodies(poses, first, number)
        anchor_placement = _place_anchor(poses, first, number)
        placements.append(anchor_placement)
        for rows in poses.chunks(first.bodies.symmetry.shape[1]):
            chunk = _convert_chunk(poses, rows, body_placement, anchor_placement, first.bodies)
            for name, values in chunk.items():
                if name not in arrays:
                    shape = (n_frames, *values.shape[1:])
                    arrays[name] = empty_stored_like(on_disk, shape, values.dtype)
                arrays[name][start + rows.start : start + rows.stop] = values
        align_signs(arrays["quaternions"][start : start + len(poses)])
        start += len(poses)

    caveats = []
    if has_repeats([poses.quaternions for poses in series]):
        caveats.append(Caveat("fit.repeat", REPEAT_TEXT, REPEAT_REMEDY))
    anchor_copies = arrays.pop("anchor_copies", None)
    return PooledSeries(arrays, anchor_copies, _number_runs(series), placements, caveats)


def read_pooled_state_structures(
    members: Sequence[tuple[PoseSeries, Placement]],
    runs: Ints,
    frames: Ints,
    bodies: Ints,
    atoms: AtomGroup | None,
) -> StateStructures:
    """Read the structure of each state from the fit that holds its run.

    See `read_state_structures`. In a Universe with as many atoms as that of `atoms`, the atoms with
    the same indices are read.
    """
    run_ends = np.cumsum([_count_run_numbers(poses) for poses, _ in members])
    groups = []
    positions = []
    for state, run in enumerate(runs):
        poses, placement = members[np.searchsorted(run_ends, run, side="right")]
        all_atoms = poses.source.require("write structures").atoms
        atoms_of_fit = atoms
        if atoms is not None and len(atoms.universe.atoms) == len(all_atoms):
            atoms_of_fit = all_atoms[atoms.indices]
        structure = read_state_structures(poses, frames[[state]], bodies[[state]], atoms_of_fit)
        groups.append(structure.atoms)
        positions.append(placement.for_body(bodies[state]).apply(structure.positions[0]))
    if len({tuple(attribute(group, "names")) for group in groups}) != 1:
        raise ValueError(
            "The states are best shown by fits that have unlike atoms, or there are none. Write "
            "each from its Universe; see results.representative_runs and representative_frames."
        )
    return StateStructures(groups[0], np.array(positions))


def _convert_chunk(
    poses: PoseSeries,
    rows: slice,
    body_placement: Placement,
    anchor_placement: Placement,
    first_bodies: BodySet,
) -> dict[str, NDArray[Any]]:
    """Return some rows of each per-frame array of `poses`, converted to the first fit's axes."""
    q = poses.quaternions[rows]
    pooled_q = multiply(anchor_placement.rotation, multiply(q, body_placement.rotation))
    chunk = {name: getattr(poses, name)[rows] for name in _COPIED_ARRAYS}
    chunk["quaternions"] = pooled_q
    chunk["angles"] = np.degrees(angle(fold(pooled_q, first_bodies.symmetry)))
    chunk["centers"] = anchor_placement.apply(poses.centers[rows] + rotate(q, body_placement.shift))
    if poses.anchor_copies is not None:
        chunk["anchor_copies"] = poses.anchor_copies[rows]
    return chunk


def _count_run_numbers(poses: PoseSeries) -> int:
    """Return how many run numbers a fit takes up in the pool."""
    return int(np.ptp(poses.time.runs)) + 1


def _number_runs(series: Sequence[PoseSeries]) -> Ints:
    """Return the run of each frame of all series, such that no two series share a number."""
    runs = []
    n_earlier_runs = 0
    for poses in series:
        runs.append(poses.time.runs - poses.time.runs.min() + n_earlier_runs)
        n_earlier_runs += _count_run_numbers(poses)
    return np.concatenate(runs, dtype=np.intp)


def _check_made_alike(bodies: BodySet, first: BodySet, number: int) -> None:
    """Raise ValueError if fit `number` was made with other options than the first fit."""
    wanted = _options_that_must_agree(first)
    for what, value in _options_that_must_agree(bodies).items():
        if value != wanted[what]:
            raise ValueError(
                f"Fits that are pooled must be made alike, but the {what} is {value} in fit "
                f"{number} and {wanted[what]} in fit 0. Run them with the same options."
            )


def _options_that_must_agree(bodies: BodySet) -> dict[str, int | bool]:
    """Return what pooled fits must have in common, under the words that an error uses for it."""
    anchor_symmetry_order = 0
    if bodies.anchor is not None and bodies.anchor.symmetry is not None:
        anchor_symmetry_order = len(bodies.anchor.symmetry)
    return {
        "number of bodies": len(bodies),
        "use of an anchor": bodies.anchor is not None,
        "number of anchors": len(set(bodies.anchor_of_body)),
        "order of the anchor's symmetry": anchor_symmetry_order,
        "order of symmetry": bodies.symmetry_orders.min(),
        "use of a template": _uses_template(bodies),
    }


def _uses_template(bodies: BodySet) -> bool:
    """Return whether there are several bodies that share one reference."""
    return len(bodies) > 1 and bodies.shares_reference


def _place_bodies(poses: PoseSeries, first: PoseSeries, number: int) -> Placement:
    """Return for each body what superposes its centred reference in `first` on that in `poses`."""
    n_bodies = len(poses.bodies)
    if _uses_template(poses.bodies):
        placements = [_place_body(poses, first, 0, number)] * n_bodies
    else:
        placements = [_place_body(poses, first, body, number) for body in range(n_bodies)]
    return _stack(placements)


def _place_body(poses: PoseSeries, first: PoseSeries, body: int, number: int) -> Placement:
    """Return what superposes one body's centred reference in `first` on that in `poses`."""
    rows = poses.bodies.rows(body)
    first_rows = first.bodies.rows(body)
    labels = _AtomLabels(poses.bodies.atom_names[rows], poses.bodies.atom_resnames[rows])
    first_labels = _AtomLabels(
        first.bodies.atom_names[first_rows], first.bodies.atom_resnames[first_rows]
    )
    if _correspond_in_order(labels, first_labels):
        pairs = _pairs_in_order(len(labels.names))
    else:
        pairs = pair_in_current_frames(_fitted_atoms(poses, rows), _fitted_atoms(first, first_rows))
    return _superpose(
        moving=first.bodies.centered[first_rows],
        target=poses.bodies.centered[rows],
        pairs=pairs[::-1],
        weights=first.bodies.weights[first_rows],
        what="body",
        number=number,
    )


def _fitted_atoms(poses: PoseSeries, rows: slice) -> AtomGroup:
    """Return some of the fitted atoms. For a loaded fit, they are rebuilt from what it saved."""
    if poses.source.universe is None:
        return universe_from_bodies(poses.bodies).load_new(poses.bodies.positions[None]).atoms[rows]
    return poses.source.universe.atoms[poses.bodies.atom_indices[rows]]


def _place_anchor(poses: PoseSeries, first: PoseSeries, number: int) -> Placement:
    """Return what superposes the reference of the anchor in `poses` on that in `first`."""
    anchor = poses.bodies.anchor
    first_anchor = first.bodies.anchor
    if anchor is None or first_anchor is None or number == 0:
        return Placement(IDENTITY, np.zeros(3))
    if anchor.is_per_body:
        placements = [
            _place_anchor(poses.single_body(body), first.single_body(body), number)
            for body in range(len(poses.bodies))
        ]
        return _stack(placements)
    if anchor.positions is None or first_anchor.positions is None or anchor.weights is None:
        raise ValueError(
            f"Fit 0 or {number} was saved by release 0.1, without its anchor's reference, so the "
            "two cannot be brought into common axes. Run that fit again."
        )
    placement = _superpose(
        moving=anchor.positions,
        target=first_anchor.positions,
        pairs=_pair_anchor_atoms(poses, anchor, first, first_anchor, number),
        weights=anchor.weights,
        what="anchor",
        number=number,
    )
    if anchor.symmetry is not None and not np.array_equal(anchor.positions, first_anchor.positions):
        raise ValueError(
            f"Fits 0 and {number} take poses modulo the anchor's symmetry, each to the copy "
            "nearest to its own reference. Give them one structure as the reference."
        )
    return placement


def _pair_anchor_atoms(
    poses: PoseSeries, anchor: Anchor, first: PoseSeries, first_anchor: Anchor, number: int
) -> Ints:
    """Return the pairs ``(2, n_pairs)`` of corresponding atoms in `anchor` and `first_anchor`."""
    if poses.source.universe is not None and first.source.universe is not None:
        atoms = poses.source.universe.atoms[anchor.indices]
        first_atoms = first.source.universe.atoms[first_anchor.indices]
        if not _correspond_in_order(_labels_of(atoms), _labels_of(first_atoms)):
            return pair_in_current_frames(atoms, first_atoms)
    elif len(anchor.indices) != len(first_anchor.indices):
        raise ValueError(
            f"The anchors of fits 0 and {number} have {len(first_anchor.indices)} and "
            f"{len(anchor.indices)} atoms, and a loaded fit has no topology to pair them by. Pool "
            "them before saving."
        )
    return _pairs_in_order(len(anchor.indices))


def _labels_of(atoms: AtomGroup) -> _AtomLabels:
    return _AtomLabels(attribute(atoms, "names"), attribute(atoms, "resnames"))


def _correspond_in_order(first: _AtomLabels, second: _AtomLabels) -> bool:
    """Return whether the labels show that two sets of atoms can be paired in their order."""
    if not np.array_equal(first.names, second.names):
        return False
    # In an amino acid, an atom's name gives its place. So the CA, CB and CG of a single residue
    # correspond to those of its mutant.
    resname_pairs = set(zip(first.resnames.tolist(), second.resnames.tolist(), strict=True))
    if len(resname_pairs) == 1 and all(
        resname in POLYMER_RESNAMES for resname in resname_pairs.pop()
    ):
        return True
    return bool(np.mean(first.resnames == second.resnames) >= _MIN_SAME_RESNAME_FRACTION)


def _pairs_in_order(n_atoms: int) -> Ints:
    """Return the pairs ``(2, n_atoms)`` in which each atom has the partner of the same index."""
    return np.tile(np.arange(n_atoms), (2, 1))


def _stack(placements: Sequence[Placement]) -> Placement:
    """Return the placements of single bodies as one that has a row for each body."""
    return Placement(
        rotation=np.array([placement.rotation for placement in placements]),
        shift=np.array([placement.shift for placement in placements]),
    )


def _superpose(
    moving: Floats, target: Floats, pairs: Ints, weights: Floats, what: str, number: int
) -> Placement:
    """Return what superposes `moving` on `target`, which must be one part in much the same shape.

    ``pairs[0]`` indexes `moving` and `weights`, and ``pairs[1]`` indexes `target`. The errors name
    the part as `what`, and its fit by `number`.
    """
    if np.array_equal(moving, target):
        return Placement(IDENTITY, np.zeros(3))
    n_pairs = pairs.shape[1]
    n_atoms = max(len(moving), len(target))
    if n_pairs < max(_MIN_PAIRS, _MIN_PAIRED_FRACTION * n_atoms):
        raise ValueError(
            f"The {what} of fit {number} is not that of fit 0: only {n_pairs} of "
            f"{n_atoms} atoms have partners. Select the same part in both."
        )
    x = moving[pairs[0]]
    y = target[pairs[1]]
    weights = weights[pairs[0]] / weights[pairs[0]].sum()
    fit = best_fit(y, x, weights)
    center = weights @ x
    radius_of_gyration = np.sqrt(weights @ np.sum((x - center) ** 2, axis=1))
    if fit.rmsd > MAX_RELATIVE_RMSD * radius_of_gyration:
        raise ValueError(
            f"The {what} has another shape in the references of fits 0 and {number}: they differ "
            f"by {fit.rmsd:.1f} Å RMSD, so they have no common axes. Select the same rigid part "
            "in both, or give both one structure as the reference."
        )
    return Placement(fit.quaternions, fit.centers - rotate(fit.quaternions, center))
