"""The ways to name a direction that is fixed in a body, and its place in the reference."""

from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, as_array, as_unit, check_choice, norm
from mda_quat._caveats import Caveat, warn, which
from mda_quat.molecules.body_set import BodySet
from mda_quat.poses.coordinates import read_whole
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.stats.time_series import thin

_AXES = {"short": 0, "normal": 0, "middle": 1, "long": 2}
_ALIKE = 0.05  # principal variances that differ by less do not tell their axes apart
_CLEAR = 0.3  # of the clearest clue to an axis' sign: a fainter one might differ in a like body
_FIXED = 0.9  # the mean of unit vectors that stray by some 25°
_SAMPLED_FRAMES = 25  # enough for a mean direction, as each is read and made whole by itself


def reference_vectors(poses: PoseSeries, vector: Any) -> Floats:
    """Return a unit vector ``(n_bodies, 3)`` in the axes of each body's reference."""
    bodies, n_bodies = poses.bodies, len(poses.bodies)
    if isinstance(vector, str):
        check_choice(vector, "vector, as the name of an axis,", tuple(_AXES))
        return _principal_axis(bodies, vector)
    if isinstance(vector, AtomGroup):
        vectors = _between_atoms(poses, vector)
    elif _is_names(vector):
        if len(vector) != 2:
            raise ValueError(f"vector must name two atoms, as in ('N', 'H'), got {vector!r}.")
        vectors = _named_place(bodies, vector[1]) - _named_place(bodies, vector[0])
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


def _first_clear_sign(values: Floats) -> Floats:
    """Return the signs ``(n, 1)`` of the first column of `values` that is far from zero."""
    sizes = np.abs(values).mean(axis=0)
    return np.where(values[:, [np.argmax(sizes >= _CLEAR * sizes.max())]] < 0, -1.0, 1.0)


def _named_place(bodies: BodySet, names: Any) -> Floats:
    """Return the midpoint ``(n_bodies, 3)`` of the atoms named in ``"HW1 HW2"``."""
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
        places.append(bodies.positions[found])
    return np.mean(places, axis=0)


def _between_atoms(poses: PoseSeries, atoms: AtomGroup) -> Floats:
    bodies, n_bodies = poses.bodies, len(poses.bodies)
    if len(atoms) != 2 * n_bodies:
        raise ValueError(
            f"vector must hold two atoms for each body, {2 * n_bodies} in all, got {len(atoms)}. "
            "Atom names, as in ('N', 'H'), serve every body."
        )
    if poses.source.universe not in (None, atoms.universe):
        raise ValueError("The atoms of vector must come from the Universe that was fitted.")
    vectors = np.empty((n_bodies, 3))
    for body, (start, size) in enumerate(zip(bodies.starts, bodies.sizes, strict=True)):
        pair = slice(2 * body, 2 * body + 2)
        found = atoms.indices[pair, None] == bodies.atom_indices[start : start + size]
        if found.any(axis=1).all():
            tail, head = bodies.positions[start + found.argmax(axis=1)]
            vectors[body] = head - tail
        else:
            vectors[body] = _mean_direction(poses, atoms[pair], body)
    return vectors


def _mean_direction(poses: PoseSeries, pair: AtomGroup, body: int) -> Floats:
    """Return where atoms that are not in the reference point, on average, in the body's axes."""
    poses.source.require("find atoms that were not fitted")
    rows, shares = thin(poses.weights * ~poses.missing[:, body], len(poses))
    if np.ptp(shares):
        picks, shares = thin(shares, 2 * _SAMPLED_FRAMES)
        rows = rows[picks]
    else:
        rows = rows[:: max(len(rows) // _SAMPLED_FRAMES, 1)]
        shares = np.full(len(rows), 1 / len(rows))
    seen = np.diff(read_whole(poses, pair, poses.time.frames[rows]), axis=1)[:, 0]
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
