"""Turning a user's ``vector`` argument into a direction in the reference of each body.

The argument may be three numbers, the name of an axis, two atom names, or an AtomGroup.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints, as_array, as_unit, check_choice, norm
from mda_quat._caveats import Caveat, flagged_bodies, warn
from mda_quat._errors import CannotAnalyseError
from mda_quat.molecules.body_set import BodySet
from mda_quat.molecules.helix import MAX_RESIDUE_SPACING, fit_helix_step
from mda_quat.poses.coordinates import read_bodies, read_whole
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import conjugate, rotate
from mda_quat.stats.time_series import thin_samples

# This gives the place of each named axis among the principal axes, in order of rising variance.
_PRINCIPAL_AXES = {"short": 0, "normal": 0, "middle": 1, "long": 2}
# Two principal variances that differ by less than this fraction do not tell their axes apart.
_MIN_VARIANCE_DIFFERENCE = 0.05
# A difference of variances below this fraction of the largest variance is round-off.
_VARIANCE_ROUND_OFF = 1e-9
# A clue to the sign of an axis is used only if it has this fraction of the size of the strongest
# clue. A fainter one might have the other sign in a like body.
_MIN_CLUE_FRACTION = 0.3
# As a clue to the sign of the long axis, the trend over all atoms is given this weight against
# the position of a single atom.
_TREND_WEIGHT = 5
# A vector counts as fixed in its body if its mean cosine with the carried direction is at least
# this. That is the mean of unit vectors that stray by about 25°.
_MIN_MEAN_COSINE = 0.9
# These are the names of a C-alpha, and of the backbone bead in coarse-grained models.
_TRACE_ATOM_NAMES = ("CA", "BB", "BAS")
# Two points that are closer than this, in Å, do not stand for two different residues.
_MIN_RESIDUE_SPACING = 2.6
# The axis of a helix needs at least this many steps from one residue to the next.
_MIN_HELIX_STEPS = 3
# A helix is bent if it fits onto itself, shifted by one residue, with at least this RMSD in Å. A
# kink at a proline leaves about 1 Å.
_BENT_HELIX_RMSD = 1.6
# About this many frames are sampled. They are enough for a mean direction, and each has to be read
# and made whole by itself.
_N_SAMPLED_FRAMES = 25
# This keeps a weight or a length of zero from being divided by.
_TINY = 1e-12


class _SampledRows(NamedTuple):
    """A few frames that represent all frames."""

    rows: Ints  #: Their rows in the per-frame arrays.
    weights: Floats  #: Their weights, which sum to 1.


def reference_vectors(poses: PoseSeries, vector: Any) -> Floats:
    """Return a unit vector ``(n_bodies, 3)`` in the axes of each body's reference."""
    bodies = poses.bodies
    n_bodies = len(bodies)
    if isinstance(vector, str):
        check_choice(vector, "vector, as the name of an axis,", (*_PRINCIPAL_AXES, "helix"))
        if vector == "helix":
            return _helix_axes(bodies)
        return _principal_axes(bodies, vector)

    if isinstance(vector, AtomGroup):
        vectors = _vectors_between_atoms(poses, vector)
    elif _is_atom_names(vector):
        if len(vector) != 2:
            raise ValueError(f"vector must name two atoms, as in ('N', 'H'), got {vector!r}.")
        tails = _rows_of_named_atoms(bodies, vector[0])
        heads = _rows_of_named_atoms(bodies, vector[1])
        vectors = _vectors_between_rows(poses, tails, heads)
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
    if isinstance(vector, str | AtomGroup) or _is_atom_names(vector):
        return False
    return np.ndim(vector) == 1


def is_undirected(vector: Any) -> bool:
    """Return whether `vector` names a principal axis, whose sign is only a convention."""
    return isinstance(vector, str) and vector in _PRINCIPAL_AXES


def _is_atom_names(vector: Any) -> bool:
    return isinstance(vector, tuple | list) and any(isinstance(name, str) for name in vector)


def _principal_axes(bodies: BodySet, name: str) -> Floats:
    """Return the named principal axis ``(n_bodies, 3)`` of each body's reference."""
    variances, eigenvectors = np.linalg.eigh(bodies.covariances)
    _warn_if_axis_is_arbitrary(bodies, name, variances)
    short_axes = eigenvectors[..., 0].copy()
    long_axes = eigenvectors[..., 2].copy()

    # The signs come from the order of the atoms, so that like bodies get like axes.
    centered = bodies.centered
    starts = bodies.starts
    for size in np.unique(bodies.sizes):
        has_size = bodies.sizes == size
        x = centered[starts[has_size, None] + np.arange(size)]
        # The long axis points from the earlier atoms to the later ones.
        along = np.einsum("bni,bi->bn", x, long_axes[has_size])
        trend = along @ np.linspace(-1, 1, size) / size
        long_axes[has_size] *= _sign_of_first_clear_clue(
            np.column_stack([_TREND_WEIGHT * trend, -along])
        )
        # The atoms go round the short axis in the right-handed sense.
        circulation = np.einsum("bni,bi->bn", np.cross(x[:, :-1], x[:, 1:]), short_axes[has_size])
        short_axes[has_size] *= _sign_of_first_clear_clue(circulation)

    axes = (short_axes, np.cross(short_axes, long_axes), long_axes)
    return axes[_PRINCIPAL_AXES[name]]


def _warn_if_axis_is_arbitrary(bodies: BodySet, name: str, variances: Floats) -> None:
    """Warn if the named axis has nearly the variance of another; `variances` is (n_bodies, 3)."""
    index = _PRINCIPAL_AXES[name]
    tolerance = _MIN_VARIANCE_DIFFERENCE * variances[:, 1:] + _VARIANCE_ROUND_OFF * variances[:, 2:]
    equals_next = np.diff(variances) <= tolerance
    is_arbitrary = equals_next[:, max(index - 1, 0) : index + 1].any(axis=1)
    if is_arbitrary.any():
        text = (
            f"The {name} axis of {bodies.names[is_arbitrary.argmax()]} is arbitrary: the reference "
            "extends as far along another axis."
        )
        remedy = "Give a pair of atoms or a direction."
        warn(Caveat("vector.arbitrary", text, remedy, bodies=flagged_bodies(is_arbitrary)))


def _sign_of_first_clear_clue(clues: Floats) -> Floats:
    """Return the signs ``(n_bodies, 1)`` of the first column of `clues` that is far from zero."""
    strengths = np.abs(clues).mean(axis=0)
    first_clear = np.argmax(strengths >= _MIN_CLUE_FRACTION * strengths.max())
    return np.where(clues[:, [first_clear]] < 0, -1.0, 1.0)


def _helix_axes(bodies: BodySet) -> Floats:
    """Return the axis ``(n_bodies, 3)`` of each body's helix, and warn if one is irregular."""
    axes = np.empty((len(bodies), 3))
    is_regular = np.ones(len(bodies), dtype=bool)
    for body, name in enumerate(bodies.names):
        points = _backbone_trace(bodies, body)
        spacings = norm(np.diff(points, axis=0))
        has_next = np.flatnonzero(
            (spacings < MAX_RESIDUE_SPACING) & (spacings > _MIN_RESIDUE_SPACING)
        )
        if len(has_next) < max(_MIN_HELIX_STEPS, len(spacings) / 2):
            raise CannotAnalyseError(
                f"The vector 'helix' needs the C-alphas of at least 4 residues in a row, but "
                f"{name} has fewer. Fit those too; for another rod, use 'long' or two atoms."
            )
        screw = fit_helix_step(points[has_next], points[has_next + 1])
        axes[body] = screw.axis
        is_regular[body] = screw.is_helical & (screw.rmsd < _BENT_HELIX_RMSD)
    if not is_regular.all():
        text = (
            f"{bodies.names[is_regular.argmin()]} is not one regular, right-handed helix in the "
            "reference, so its axis means little."
        )
        remedy = "Select the helix alone; mda_quat.find_parts(atoms, 'helices') finds them."
        warn(Caveat("vector.no_helix", text, remedy, bodies=flagged_bodies(~is_regular)))
    return axes


def _backbone_trace(bodies: BodySet, body: int) -> Floats:
    """Return the reference positions of a body's C-alphas in order; of all atoms if it has none."""
    rows = bodies.rows(body)
    order = np.argsort(bodies.atom_indices[rows])
    points = bodies.positions[rows][order]
    is_trace_atom = np.isin(bodies.atom_names[rows][order], _TRACE_ATOM_NAMES)
    if is_trace_atom.any():
        return points[is_trace_atom]
    return points


def _rows_of_named_atoms(bodies: BodySet, names: Any) -> Ints:
    """Return the rows ``(n_names, n_bodies)`` of the atoms named in a text like ``"HW1 HW2"``."""
    if not isinstance(names, str) or not names.split():
        raise TypeError(f"Both ends of vector must be atom names, got {names!r}.")
    rows = []
    for name in names.split():
        has_name = bodies.atom_names == name
        counts = np.add.reduceat(has_name.astype(int), bodies.starts)
        if (counts != 1).any():
            body = np.argmax(counts != 1)
            raise ValueError(
                f"Each body must have one fitted atom named {name!r}, but "
                f"{bodies.names[body]} has {counts[body]}. Check the name, or give the "
                "vector as an AtomGroup of two atoms."
            )
        rows.append(np.flatnonzero(has_name))
    return np.array(rows)


def _vectors_between_atoms(poses: PoseSeries, atoms: AtomGroup) -> Floats:
    """Return the vectors ``(n_bodies, 3)`` for an AtomGroup that has two atoms for each body."""
    bodies = poses.bodies
    n_bodies = len(bodies)
    if len(atoms) != 2 * n_bodies:
        raise ValueError(
            f"vector must hold two atoms for each body, {2 * n_bodies} in all, got {len(atoms)}. "
            "Atom names, as in ('N', 'H'), serve every body."
        )
    if poses.source.universe not in (None, atoms.universe):
        raise ValueError("The atoms of vector must come from the Universe that was fitted.")

    # Both rows stay -1, which gives a vector of zero, unless both atoms were fitted in the body.
    tails = np.full((1, n_bodies), -1)
    heads = np.full((1, n_bodies), -1)
    for body, pair in enumerate(atoms.indices.reshape(-1, 2)):
        body_rows = bodies.rows(body)
        matches = pair[:, None] == bodies.atom_indices[body_rows]
        if matches.any(axis=1).all():
            tails[0, body] = body_rows.start + matches[0].argmax()
            heads[0, body] = body_rows.start + matches[1].argmax()
    vectors = _vectors_between_rows(poses, tails, heads)
    for body in np.flatnonzero(tails[0] < 0).tolist():
        vectors[body] = _mean_direction(poses, atoms[2 * body : 2 * body + 2], body)
    return vectors


def _vectors_between_rows(poses: PoseSeries, tails: Ints, heads: Ints) -> Floats:
    """Return the vectors ``(n_bodies, 3)`` between fitted atoms, and warn if they are not rigid.

    `tails` and `heads` hold rows of atoms, with the shape ``(n_atoms_at_end, n_bodies)``. Each
    vector goes from the midpoint of its tail atoms to the midpoint of its head atoms.
    """
    positions = poses.bodies.positions
    vectors = positions[heads].mean(axis=0) - positions[tails].mean(axis=0)
    _warn_if_vectors_stray(poses, vectors, tails, heads)
    return vectors


def _warn_if_vectors_stray(poses: PoseSeries, vectors: Floats, tails: Ints, heads: Ints) -> None:
    """Warn if the real vectors between the atoms stray from those that the fit carries along."""
    bodies = poses.bodies
    sample = _sample_rows(poses.weights * ~poses.missing.all(axis=1))
    lengths = np.where(norm(vectors) > 0, norm(vectors), np.inf)
    relative_rmsd = np.sqrt(sample.weights @ np.nan_to_num(poses.rmsd[sample.rows]) ** 2) / lengths

    # A vector strays most if the atoms at its ends account for the whole RMSD.
    tail_weights = np.maximum(bodies.weights[tails].min(axis=0), _TINY)
    head_weights = np.maximum(bodies.weights[heads].min(axis=0), _TINY)
    lowest_cosines = 1 - relative_rmsd**2 * (1 / tail_weights + 1 / head_weights) / 2
    if not (lowest_cosines < _MIN_MEAN_COSINE).any():
        return

    # This estimate spreads the RMSD evenly over the atoms. A loaded fit has nothing better.
    mean_cosines = 1 - 2 / 3 * relative_rmsd**2
    if poses.source.universe is not None:
        # These errors mean that the trajectory has been replaced since the fit.
        with suppress(OSError, IndexError, ValueError):
            fitted = read_bodies(poses, poses.time.frames[sample.rows])
            real = fitted.positions[:, heads].mean(axis=1) - fitted.positions[:, tails].mean(axis=1)
            carried = rotate(fitted.quaternions, vectors)
            cosines = np.sum(real * carried, axis=-1) / (norm(real) + _TINY) / lengths
            is_defined = np.isfinite(cosines) & np.isfinite(lengths)
            mean_cosines = sample.weights @ np.where(is_defined, cosines, 1)

    strays = mean_cosines < _MIN_MEAN_COSINE
    if strays.any():
        worst = mean_cosines.argmin()
        angle = np.degrees(np.arccos(max(mean_cosines[worst], 0)))
        text = (
            f"The real vector between these atoms of {bodies.names[worst]} strays by about "
            f"{angle:.0f}° from the one that the fit carries along, because the body is not rigid."
        )
        remedy = "Fit a few atoms around the vector instead."
        warn(Caveat("vector.strays", text, remedy, bodies=flagged_bodies(strays)))


def _sample_rows(frame_weights: Floats) -> _SampledRows:
    """Return a few frames that represent all frames with these weights ``(n_frames,)``."""
    rows, weights = thin_samples(frame_weights, len(frame_weights))
    weights_differ = np.ptp(weights) != 0
    if weights_differ:
        picks, weights = thin_samples(weights, 2 * _N_SAMPLED_FRAMES)
        return _SampledRows(rows[picks], weights)
    stride = max(len(rows) // _N_SAMPLED_FRAMES, 1)
    rows = rows[::stride]
    return _SampledRows(rows, np.full(len(rows), 1 / len(rows)))


def _mean_direction(poses: PoseSeries, pair: AtomGroup, body: int) -> Floats:
    """Return the mean direction ``(3,)``, in a body's axes, between two atoms that it lacks."""
    poses.source.require("find atoms that were not fitted")
    sample = _sample_rows(poses.weights * ~poses.missing[:, body])
    positions = read_whole(poses, pair, poses.time.frames[sample.rows], body)
    directions = as_unit(positions[:, 1] - positions[:, 0], "vector", ("n", 3))
    in_body_axes = rotate(conjugate(poses.quaternions[sample.rows, body]), directions)
    mean = sample.weights @ in_body_axes
    if norm(mean) < _MIN_MEAN_COSINE:
        text = (
            "The atoms of vector are not fixed in the body, so only their mean direction is "
            "carried by the fit."
        )
        warn(Caveat("vector.loose", text, "Fit the part that they belong to.", bodies=(body,)))
    return mean
