"""The conditions of a comparison, which are stretches of one pooled series of poses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.poses.occupancy import Sampling
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import canonical, conjugate, multiply
from mda_quat.rotation.conversions import to_rotvec
from mda_quat.rotation.symmetry import fold
from mda_quat.stats import differences, occupancy
from mda_quat.stats.mean_errors import mean_error, run_starts
from mda_quat.stats.means import mean_orientation
from mda_quat.stats.mixture.components import deviations


class MeanPose(NamedTuple):
    """That of one condition, and what each frame and each body adds to its error."""

    quaternion: Floats
    center: Floats
    by_frame: Floats  #: (n_frames, 6), in time order: rad, and Å
    by_body: Floats  #: (n_bodies, 6)
    weights: Floats
    starts: Ints

    def errors(self, block: slice, axes: Floats) -> Floats:
        """Return the errors of the turn or of the centre, along some axes."""
        each = zip(axes @ self.by_frame[:, block].T, axes @ self.by_body[:, block].T, strict=True)
        return np.array([mean_error(a, self.weights, self.starts, b).error for a, b in each])


def compare_populations(
    series: Sequence[PoseSeries], sampled: Sequence[Sampling], temperature: float | None
) -> dict[str, Any]:
    """Return the populations and free energies of all conditions, and their differences."""
    found = [each.populations for each in sampled]
    shares = np.array([each.values for each in found])
    lengths = np.array([np.count_nonzero(~poses.missing) for poses in series], dtype=np.float64)
    n_runs = np.array([poses.time.n_runs for poses in series])
    counts = differences.fill_counts(
        np.array([each.counts for each in found]), lengths, 1.0 * n_runs
    )
    errors = np.array([each.errors for each in found])
    for place in zip(*np.nonzero((errors == 0) & (shares.shape[1] > 1)), strict=True):
        errors[place] = occupancy.share_error(shares[place], counts[place])
    tracks = n_runs[:, None] * len(series[0].bodies)
    entries = np.array([each.entries for each in sampled])
    if_alike = np.outer(lengths / lengths.sum(), entries.sum(axis=0))
    events = 2 * np.maximum(entries, if_alike) + tracks
    results = {"n_runs": n_runs, "p_value": differences.chance_of_equal(shares, counts, events)}
    results |= {"populations": shares, "population_errors": errors}
    results["population_differences"], results["population_difference_errors"] = _less_first(
        shares, errors
    )
    energies: list[Any] = [None] * 4
    if temperature is not None:
        values = occupancy.free_energies(shares, temperature)
        values[:, :1] = 0
        errors = (
            occupancy.GAS_CONSTANT * temperature * np.array([f.log_ratio_errors for f in found])
        )
        errors[~np.isfinite(values)] = np.inf
        energies = [values, errors, *_less_first(values, errors)]
    names = (
        "free_energies",
        "free_energy_errors",
        "free_energy_differences",
        "free_energy_difference_errors",
    )
    return results | dict(zip(names, energies, strict=True))


def compare_poses(series: Sequence[PoseSeries]) -> dict[str, Floats]:
    """Return the turn and the shift from the first condition's mean pose to each other's."""
    group, n = series[0].bodies.common_symmetry, len(series)
    first, *others = (_mean_pose(poses, group) for poses in series)
    found = {"rotations": np.tile([1.0, 0, 0, 0], (n, 1)), "shifts": np.zeros((n, 3))}
    found |= {name: np.zeros(n) for name in ("angles", "distances")}
    found |= {name: np.zeros((n, 2)) for name in ("angle_intervals", "distance_intervals")}
    for row, other in enumerate(others, start=1):
        nearest = fold(other.quaternion, group, first.quaternion)
        found["rotations"][row] = turn = canonical(multiply(nearest, conjugate(first.quaternion)))
        found["shifts"][row] = shift = other.center - first.center
        for name, vector, block in (
            ("angle", to_rotvec(turn), slice(3)),
            ("distance", shift, slice(3, 6)),
        ):
            found[f"{name}s"][row] = length = float(np.linalg.norm(vector))
            found[f"{name}_intervals"][row] = np.nan
            if np.isfinite(length):
                axes = differences.axes_along(vector)
                errors = np.hypot(first.errors(block, axes), other.errors(block, axes))
                found[f"{name}_intervals"][row] = differences.length_interval(length, errors)
    found["angles"] = np.degrees(found["angles"])
    found["angle_intervals"] = np.minimum(np.degrees(found["angle_intervals"]), 180)
    return found


def _less_first(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        gaps, gap_errors = values - values[:1], np.hypot(errors, errors[:1])
    gaps[0] = gap_errors[0] = 0
    return gaps, gap_errors


def _mean_pose(poses: PoseSeries, group: Floats) -> MeanPose:
    order = poses.time.order[(poses.weights[poses.time.order] > 0)]
    order = order[~poses.missing[order].all(axis=1)]
    rows, bodies = np.nonzero(~poses.missing[order])
    q, centers = poses.quaternions[order[rows], bodies], poses.centers[order[rows], bodies]
    weights = poses.weights[order[rows]] / poses.weights[order[rows]].sum()
    mean, center = mean_orientation(q, weights, symmetry=group), weights @ centers
    # The mean is an eigenvector of the second moments, and this is how each pose tilts that.
    w, v = np.split(deviations(q, mean.quaternion, group), [1], axis=1)
    stiffness = (weights @ w**2) * np.eye(3) - (v.T * weights) @ v
    parts = weights[:, None] * np.hstack([2 * w * v @ np.linalg.pinv(stiffness), centers - center])
    by_frame, by_body = np.zeros((len(order), 6)), np.zeros((len(poses.bodies), 6))
    np.add.at(by_frame, rows, parts)
    np.add.at(by_body, bodies, parts)
    quaternion = np.full(4, np.nan) if mean.ambiguous else mean.quaternion
    starts = run_starts(poses.time.runs[order])
    return MeanPose(
        quaternion, center, by_frame, by_body, np.bincount(rows, weights).astype(float), starts
    )
