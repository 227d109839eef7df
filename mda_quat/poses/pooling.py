"""Several fits as one series of poses, in the axes of the first."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._disk import empty_beside, mapping
from mda_quat.fitting.continuity import align_signs
from mda_quat.fitting.superpose import best_fit
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.stand_in import stand_in
from mda_quat.molecules.topology import POLYMERS, attribute
from mda_quat.poses.coordinates import representatives
from mda_quat.poses.replicas import UNLIKE, find_repeats
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import angle, multiply, rotate
from mda_quat.rotation.symmetry import IDENTITY, fold
from mda_quat.trajectory.pairing import pair_present

_LEAST_PAIRED = 0.5  # of the atoms of either fit: with fewer, they are of different parts
_SAME_RESIDUES = 0.9  # of the atoms: the others are point mutations
_AS_THEY_ARE = (
    *("eigenvalues", "gap", "rmsd", "anchored_rmsd"),
    *("flips", "ambiguous", "missing", "symmetry_jumps"),
)


class Placement(NamedTuple):
    """How one reference lies on another: ``x`` is at ``R(turn) x + shift`` there."""

    turn: Floats
    shift: Floats

    def apply(self, points: Floats) -> Floats:
        """Return where points of the one lie in the other."""
        return rotate(self.turn, points) + self.shift

    def of(self, body: int) -> "Placement":
        """Return that of one body, where each has its own."""
        return self if self.turn.ndim == 1 else Placement(self.turn[body], self.shift[body])


def pool_series(
    series: Sequence[PoseSeries],
) -> tuple[dict[str, NDArray[Any]], list[Placement], list[Caveat]]:
    """Return the results of all as one, and what takes each anchor's axes to the first's."""
    first, places = series[0].bodies, []
    arrays: dict[str, NDArray[Any]] = {}
    total, start, n_runs = sum(map(len, series)), 0, 0
    like = next((p.missing for p in series if mapping(p.missing) is not None), None)
    for number, poses in enumerate(series):
        _check_kind(poses.bodies, first, number)
        turns, offsets = _body_axes(poses, series[0], number)
        places.append(place := _anchor_axes(poses, series[0], number))
        for rows in poses.chunks(first.symmetry.shape[1]):
            q = multiply(place.turn, multiply(poses.quaternions[rows], turns))
            part = {name: getattr(poses, name)[rows] for name in _AS_THEY_ARE}
            part["quaternions"], part["angles"] = q, np.degrees(angle(fold(q, first.symmetry)))
            part["centers"] = place.apply(
                poses.centers[rows] + rotate(poses.quaternions[rows], offsets)
            )
            if poses.anchor_copies is not None:
                part["anchor_copies"] = poses.anchor_copies[rows]
            for name, values in part.items():
                if name not in arrays:
                    arrays[name] = empty_beside(like, (total, *values.shape[1:]), values.dtype)
                arrays[name][start + rows.start : start + rows.stop] = values
        align_signs(arrays["quaternions"][start : start + len(poses)])
        arrays.setdefault("runs", np.empty(total, np.intp))[start : start + len(poses)] = (
            poses.time.runs - poses.time.runs.min() + n_runs
        )
        start, n_runs = start + len(poses), n_runs + int(np.ptp(poses.time.runs)) + 1
    repeats = find_repeats([poses.quaternions for poses in series])
    return arrays, places, [replace(caveat, code="fit.repeat") for caveat in repeats]


def pooled_representatives(
    members: Sequence[tuple[PoseSeries, Placement]],
    runs: Ints,
    frames: Ints,
    bodies: Ints,
    atoms: AtomGroup | None,
) -> tuple[AtomGroup, Floats]:
    """Return `representatives`, each read from its own fit. `atoms` are taken by their indices."""
    ends, found = np.cumsum([np.ptp(poses.time.runs) + 1 for poses, _ in members]), []
    for state, run in enumerate(runs):
        poses, place = members[np.searchsorted(ends, run, side="right")]
        everything = poses.source.require("write structures").atoms
        alike = atoms is not None and len(atoms.universe.atoms) == len(everything)
        own = everything[atoms.indices] if atoms is not None and alike else atoms
        group, positions = representatives(poses, frames[[state]], bodies[[state]], own)
        found.append((group, place.of(bodies[state]).apply(positions[0])))
    if len({tuple(attribute(group, "names")) for group, _ in found}) != 1:
        raise ValueError(
            "The states are best shown by fits that have unlike atoms, or there are none. Write "
            "each from its Universe; see results.representative_runs and representative_frames."
        )
    return found[0][0], np.array([positions for _, positions in found])


def _check_kind(bodies: BodySet, first: BodySet, number: int) -> None:
    def of_anchor(each: BodySet) -> int:
        return (
            0 if each.anchor is None or each.anchor.symmetry is None else len(each.anchor.symmetry)
        )

    for what, own, wanted in (
        ("number of bodies", len(bodies), len(first)),
        ("use of an anchor", bool(bodies.anchor), bool(first.anchor)),
        ("number of anchors", len(set(bodies.anchor_of_body)), len(set(first.anchor_of_body))),
        ("order of the anchor's symmetry", of_anchor(bodies), of_anchor(first)),
        ("order of symmetry", bodies.symmetry_orders.min(), first.symmetry_orders.min()),
        (
            "use of a template",
            len(first) > 1 and bodies.shared_template,
            len(first) > 1 and first.shared_template,
        ),
    ):
        if own != wanted:
            raise ValueError(
                f"Fits that are pooled must be made alike, but the {what} is {own} in fit {number} "
                f"and {wanted} in fit 0. Run them with the same options."
            )


def _body_axes(poses: PoseSeries, first: PoseSeries, number: int) -> tuple[Floats, Floats]:
    """Return the turn from each of the first's references to these, and where its centre lands."""
    own, base = poses.bodies, first.bodies
    turns, offsets = np.tile(IDENTITY, (len(own), 1)), np.zeros((len(own), 3))
    shared = own.shared_template and len(own) > 1
    for body in range(1 if shared else len(own)):
        mine, theirs = own.rows(body), base.rows(body)
        pairs = _in_order(
            own.atom_names[mine],
            base.atom_names[theirs],
            own.atom_resnames[mine],
            base.atom_resnames[theirs],
        )
        if pairs is None:
            pairs = pair_present(_atoms(poses, mine), _atoms(first, theirs))
        x, y = base.centered[theirs], own.centered[mine]
        chosen = slice(None) if shared else body
        turns[chosen], offsets[chosen] = _place(
            x, y, pairs[::-1], base.weights[theirs], "body", number
        )
    return turns, offsets


def _atoms(poses: PoseSeries, rows: slice) -> AtomGroup:
    """Return some of the fitted atoms; for a loaded fit, as it has saved them."""
    if poses.source.universe is None:
        return stand_in(poses.bodies).load_new(poses.bodies.positions[None]).atoms[rows]
    return poses.source.universe.atoms[poses.bodies.atom_indices[rows]]


def _anchor_axes(poses: PoseSeries, first: PoseSeries, number: int) -> Placement:
    own, base = poses.bodies.anchor, first.bodies.anchor
    if own is None or base is None or number == 0:
        return Placement(IDENTITY, np.zeros(3))
    if own.several:
        twins = ((poses.of_body(b), first.of_body(b)) for b in range(len(poses.bodies)))
        each = [_anchor_axes(mine, theirs, number) for mine, theirs in twins]
        return Placement(*map(np.array, zip(*each, strict=True)))
    if own.positions is None or base.positions is None or own.weights is None:
        raise ValueError(
            f"Fit 0 or {number} was saved by release 0.1, without its anchor's reference, so the "
            "two cannot be brought into common axes. Run that fit again."
        )
    universes = poses.source.universe, first.source.universe
    pairs = np.tile(np.arange(len(own.indices)), (2, 1))
    if universes[0] is not None and universes[1] is not None:
        groups = universes[0].atoms[own.indices], universes[1].atoms[base.indices]
        labels = (attribute(each, name) for name in ("names", "resnames") for each in groups)
        if _in_order(*labels) is None:
            pairs = pair_present(*groups)
    elif len(own.indices) != len(base.indices):
        raise ValueError(
            f"The anchors of fits 0 and {number} have {len(base.indices)} and {len(own.indices)} "
            "atoms, and a loaded fit has no topology to pair them by. Pool them before saving."
        )
    place = _place(own.positions, base.positions, pairs, own.weights, "anchor", number)
    if own.symmetry is not None and not np.array_equal(own.positions, base.positions):
        raise ValueError(
            f"Fits 0 and {number} take poses modulo the anchor's symmetry, each to the copy "
            "nearest to its own reference. Give them one structure as the reference."
        )
    return place


def _in_order(*labels: NDArray[Any]) -> Ints | None:
    """Return the pairs ``(2, n)`` if two sets of names, and then of residue names, go together."""
    if not np.array_equal(labels[0], labels[1]):
        return None
    # In amino acids a name is a place: the CA, CB and CG of a mutated residue go together.
    changes = set(zip(labels[2].tolist(), labels[3].tolist(), strict=True))
    mutated = len(changes) == 1 and all(name in POLYMERS for name in changes.pop())
    if not mutated and np.mean(labels[2] == labels[3]) < _SAME_RESIDUES:
        return None
    return np.tile(np.arange(len(labels[0])), (2, 1))


def _place(x: Floats, y: Floats, pairs: Ints, weights: Floats, what: str, number: int) -> Placement:
    """Return how the points `x` lie on `y`, if those are the same part in much the same shape."""
    if np.array_equal(x, y):
        return Placement(IDENTITY, np.zeros(3))
    if pairs.shape[1] < max(3, _LEAST_PAIRED * max(len(x), len(y))):
        raise ValueError(
            f"The {what} of fit {number} is not that of fit 0: only {pairs.shape[1]} of "
            f"{max(len(x), len(y))} atoms have partners. Select the same part in both."
        )
    x, y, weights = x[pairs[0]], y[pairs[1]], weights[pairs[0]] / weights[pairs[0]].sum()
    fit = best_fit(y, x, weights)
    if fit.rmsd > UNLIKE * np.sqrt(weights @ np.sum((x - weights @ x) ** 2, axis=1)):
        raise ValueError(
            f"The {what} has another shape in the references of fits 0 and {number}: they differ "
            f"by {fit.rmsd:.1f} Å RMSD, so they have no common axes. Select the same rigid part "
            "in both, or give both one structure as the reference."
        )
    return Placement(fit.quaternions, fit.centers - rotate(fit.quaternions, weights @ x))
