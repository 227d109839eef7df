"""The ways to name a direction that is fixed in a body, and its place in the reference."""

from contextlib import suppress
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, as_array, as_unit, check_choice, norm
from mda_quat._caveats import Caveat, warn, which
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.helix import NEXT_RESIDUE, screw_of
from mda_quat.poses.coordinates import read_bodies, read_whole
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.stats.time_series import thin

_AXES = {"short": 0, "normal": 0, "middle": 1, "long": 2}
_ALIKE = 0.05  # principal variances that differ by less do not tell their axes apart
_CLEAR = 0.3  # of the clearest clue to an axis' sign: a fainter one might differ in a like body
_FIXED = 0.9  # the mean of unit vectors that stray by some 25°
_SAME_RESIDUE = 2.6  # Å; nearer points are not those of two residues
_BENT = 1.6  # Å RMSD of a helix on itself, a residue further; a kink at a proline leaves about 1
_SAMPLED_FRAMES = 25  # enough for a mean direction, as each is read and made whole by itself


def reference_vectors(poses: PoseSeries, vector: Any) -> Floats:
    """Return a unit vector ``(n_bodies, 3)`` in the axes of each body's reference."""
    bodies, n_bodies = poses.bodies, len(poses.bodies)
    if isinstance(vector, str):
        check_choice(vector, "vector, as the name of an axis,", (*_AXES, "helix"))
        return _helix_axes(bodies) if vector == "helix" else _principal_axis(bodies, vector)
    if isinstance(vector, AtomGroup):
        vectors = _between_atoms(poses, vector)
    elif _is_names(vector):
        if len(vector) != 2:
            raise ValueError(f"vector must name two atoms, as in ('N', 'H'), got {vector!r}.")
        vectors = _between_rows(poses, *(_named_rows(bodies, names) for names in vector))
    else:
        vectors = as_array(vector, "vector", (..., 3), finite=True)
        if vectors.shape not in {(3,), (n_bodies, 3)}:
            raise ValueError(
                f"vector must have shape (3,), or ({n_bodies}, 3) with a row for each body; "
                f"got {vectors.shape}."
            )
    return np.broadcast_to(as_unit(vectors, "vector", (..., 3)), (n_bodies, 3)).copy()


def is_one_direction(vector: Any) -> bool:
    """Return whether `vector` is three numbers, rather than something found in each body."""
    return not (isinstance(vector, str | AtomGroup) or _is_names(vector)) and np.ndim(vector) == 1


def _is_names(vector: Any) -> bool:
    return isinstance(vector, tuple | list) and any(isinstance(name, str) for name in vector)


def _principal_axis(bodies: BodySet, name: str) -> Floats:
    index = _AXES[name]
    variances, columns = np.linalg.eigh(bodies.spreads)
    close = np.diff(variances) <= _ALIKE * variances[:, 1:] + 1e-9 * variances[:, 2:]
    arbitrary = close[:, max(index - 1, 0) : index + 1].any(axis=1)
    if arbitrary.any():
        text = (
            f"The {name} axis of {bodies.names[arbitrary.argmax()]} is arbitrary: the reference "
            "extends as far along another axis."
        )
        remedy = "Give a pair of atoms or a direction."
        warn(Caveat("vector.arbitrary", text, remedy, bodies=which(arbitrary)))
    short, long = columns[..., 0].copy(), columns[..., 2].copy()
    # Signs come from the order of the atoms, so that like bodies get like axes.
    atoms, starts = bodies.centered, bodies.starts
    for size in np.unique(bodies.sizes):
        like = bodies.sizes == size
        x = atoms[starts[like, None] + np.arange(size)]
        along = np.einsum("bni,bi->bn", x, long[like])
        trend = along @ np.linspace(-1, 1, size) / size
        long[like] *= _first_clear_sign(np.column_stack([5 * trend, -along]))
        circulation = np.einsum("bni,bi->bn", np.cross(x[:, :-1], x[:, 1:]), short[like])
        short[like] *= _first_clear_sign(circulation)
    return (short, np.cross(short, long), long)[index]


def _helix_axes(bodies: BodySet) -> Floats:
    axes, helical = np.empty((len(bodies), 3)), np.ones(len(bodies), dtype=bool)
    for body, name in enumerate(bodies.names):
        rows = bodies.rows(body)
        order = np.argsort(bodies.atom_indices[rows])
        points, names = bodies.positions[rows][order], bodies.atom_names[rows][order]
        if (named := np.isin(names, ("CA", "BB", "BAS"))).any():
            points = points[named]
        steps = norm(np.diff(points, axis=0))
        linked = np.flatnonzero((steps < NEXT_RESIDUE) & (steps > _SAME_RESIDUE))
        if len(linked) < max(3, len(steps) / 2):
            raise ValueError(
                f"The vector 'helix' needs the C-alphas of at least 4 residues in a row, but "
                f"{name} has fewer. Fit those too; for another rod, use 'long' or two atoms."
            )
        screw = screw_of(points[linked], points[linked + 1])
        axes[body], helical[body] = screw.axis, screw.helical & (screw.rmsd < _BENT)
    if not helical.all():
        text = (
            f"{bodies.names[helical.argmin()]} is not one regular, right-handed helix in the "
            "reference, so its axis means little."
        )
        remedy = "Select the helix alone; mda_quat.find_parts(atoms, 'helices') finds them."
        warn(Caveat("vector.no_helix", text, remedy, bodies=which(~helical)))
    return axes


def is_undirected(vector: Any) -> bool:
    """Return whether `vector` names a principal axis, whose sign is a mere convention."""
    return isinstance(vector, str) and vector in _AXES


def _first_clear_sign(values: Floats) -> Floats:
    """Return the signs ``(n, 1)`` of the first column of `values` that is far from zero."""
    sizes = np.abs(values).mean(axis=0)
    return np.where(values[:, [np.argmax(sizes >= _CLEAR * sizes.max())]] < 0, -1.0, 1.0)


def _named_rows(bodies: BodySet, names: Any) -> Ints:
    """Return the rows ``(n_names, n_bodies)`` of the atoms named in ``"HW1 HW2"``."""
    if not isinstance(names, str) or not names.split():
        raise TypeError(f"Both ends of vector must be atom names, got {names!r}.")
    places = []
    for name in names.split():
        found = bodies.atom_names == name
        counts = np.add.reduceat(found.astype(int), bodies.starts)
        if (counts != 1).any():
            body = np.argmax(counts != 1)
            raise ValueError(
                f"Each body must have one fitted atom named {name!r}, but "
                f"{bodies.names[body]} has {counts[body]}. Check the name, or give the "
                "vector as an AtomGroup of two atoms."
            )
        places.append(np.flatnonzero(found))
    return np.array(places)


def _between_atoms(poses: PoseSeries, atoms: AtomGroup) -> Floats:
    bodies, n_bodies = poses.bodies, len(poses.bodies)
    if len(atoms) != 2 * n_bodies:
        raise ValueError(
            f"vector must hold two atoms for each body, {2 * n_bodies} in all, got {len(atoms)}. "
            "Atom names, as in ('N', 'H'), serve every body."
        )
    if poses.source.universe not in (None, atoms.universe):
        raise ValueError("The atoms of vector must come from the Universe that was fitted.")
    rows = np.full((2, 1, n_bodies), -1)
    for body, pair in enumerate(atoms.indices.reshape(-1, 2)):
        own = bodies.rows(body)
        found = pair[:, None] == bodies.atom_indices[own]
        if found.any(axis=1).all():
            rows[:, 0, body] = own.start + found.argmax(axis=1)
    vectors = _between_rows(poses, *rows)
    for body in np.flatnonzero(rows[0, 0] < 0).tolist():
        vectors[body] = _mean_direction(poses, atoms[2 * body : 2 * body + 2], body)
    return vectors


def _between_rows(poses: PoseSeries, tails: Ints, heads: Ints) -> Floats:
    """Return the vectors between midpoints ``(n, n_bodies)`` of fitted atoms, and judge them."""
    bodies = poses.bodies
    vectors = bodies.positions[heads].mean(axis=0) - bodies.positions[tails].mean(axis=0)
    rows, shares = _sample(poses.weights * ~poses.missing.all(axis=1))
    lengths = np.where(norm(vectors) > 0, norm(vectors), np.inf)
    stray = np.sqrt(shares @ np.nan_to_num(poses.rmsd[rows]) ** 2) / lengths
    # The most that they can stray, were all of the RMSD at their ends.
    ends = sum(1 / np.maximum(bodies.weights[each].min(axis=0), 1e-12) for each in (tails, heads))
    if not (1 - stray**2 * ends / 2 < _FIXED).any():
        return vectors
    cosines = 1 - 2 / 3 * stray**2  # if it is spread evenly: all that a loaded fit can go by
    if poses.source.universe is not None:
        with suppress(OSError, IndexError, ValueError):  # the trajectory has since been replaced
            positions, q = read_bodies(poses, poses.time.frames[rows])
            seen = positions[:, heads].mean(axis=1) - positions[:, tails].mean(axis=1)
            each = np.sum(seen * rotate(q, vectors), axis=-1) / (norm(seen) + 1e-12) / lengths
            cosines = shares @ np.where(np.isfinite(each) & np.isfinite(lengths), each, 1)
    if (loose := cosines < _FIXED).any():
        worst = cosines.argmin()
        text = (
            f"The real vector between these atoms of {bodies.names[worst]} strays by about "
            f"{np.degrees(np.arccos(max(cosines[worst], 0))):.0f}° from the one that the fit "
            "carries along, because the body is not rigid."
        )
        remedy = "Fit a few atoms around the vector instead."
        warn(Caveat("vector.strays", text, remedy, bodies=which(loose)))
    return vectors


def _sample(weights: Floats) -> tuple[Ints, Floats]:
    """Return a few rows that stand for all, and their weights."""
    rows, shares = thin(weights, len(weights))
    if np.ptp(shares):
        picks, shares = thin(shares, 2 * _SAMPLED_FRAMES)
        return rows[picks], shares
    rows = rows[:: max(len(rows) // _SAMPLED_FRAMES, 1)]
    return rows, np.full(len(rows), 1 / len(rows))


def _mean_direction(poses: PoseSeries, pair: AtomGroup, body: int) -> Floats:
    """Return where atoms that are not in the reference point, on average, in the body's axes."""
    poses.source.require("find atoms that were not fitted")
    rows, shares = _sample(poses.weights * ~poses.missing[:, body])
    seen = np.diff(read_whole(poses, pair, poses.time.frames[rows], body), axis=1)[:, 0]
    mean = shares @ rotate(
        conjugate(poses.quaternions[rows, body]), as_unit(seen, "vector", ("n", 3))
    )
    if norm(mean) < _FIXED:
        text = (
            "The atoms of vector are not fixed in the body, so only their mean direction is "
            "carried by the fit."
        )
        warn(Caveat("vector.loose", text, "Fit the part that they belong to.", bodies=(body,)))
    return mean
