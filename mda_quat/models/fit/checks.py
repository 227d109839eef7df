"""The reasons not to trust a fit."""

import math
from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Bools, Ints
from mda_quat._caveats import Caveat, advise, flagged_bodies
from mda_quat._disk import compute_in_chunks
from mda_quat._wording import count
from mda_quat.molecules.selections import LINEAR_BODY_ADVICE
from mda_quat.poses.series import PoseSeries
from mda_quat.trajectory.runs.labels import count_interleaved_runs

# A body is called not rigid if its usual RMSD exceeds all three of the following limits.
# The first is a share of its radius of gyration. A lipid has 0.4, and open adenylate kinase
# against the closed form has 0.36.
_RIGID_SHARE_OF_RADIUS = 0.25
# The second is a share of the radius of gyration about its long axis, which is what fixes the spin
# about that axis. A lipid has 0.9, and adenylate kinase has 0.54.
_RIGID_SHARE_OF_WIDTH = 0.65
# The third is a length in Å, which the RMSD of a single amino acid seldom reaches.
_THERMAL_RMSD = 1.0
# Rigidity is judged from at most this many frames, evenly spread.
_FRAMES_FOR_RIGIDITY = 200
# A body is a rod, like a linear molecule that bends, if the variance of its atoms across it is less
# than this share of the variance along it.
_ROD_VARIANCE_RATIO = 0.02

_FIT_A_PART = advise(
    'Fit a rigid part instead; [mda_quat.RigidDomains|"mda-quat domains"] finds them.'
)
PARTS_IN_CONTACT = advise(
    "Select parts that stay in contact, or pass [unwrap=False|--no-unwrap] if the trajectory is "
    "whole."
)


def judge_fit(
    poses: PoseSeries, unsure: Bools, n_anchor_flips: int, image_jumps: Ints
) -> Iterator[Caveat]:
    """Yield the caveats of a fit that has just been run.

    `unsure` ``(n_frames, n_bodies)`` flags where making the atoms whole was ambiguous.
    `image_jumps` ``(n_bodies,)`` counts how often a body moved to another image of its anchor.
    """
    if image_jumps.any():
        text = (
            f"{np.count_nonzero(image_jumps)} of {len(image_jumps)} bodies left the anchor for one "
            f"of its periodic images, so their centres jump by a box length {image_jumps.sum()} "
            "times in all. Orientations are not affected."
        )
        yield Caveat(
            "fit.left_anchor", text, results=("centers",), bodies=flagged_bodies(image_jumps)
        )
    yield from judge_poses(poses, n_anchor_flips)
    if unsure.any():
        text = (
            f"Making the atoms whole is ambiguous in {_tally(poses, unsure, 'frame')}: parts lie "
            "about as close to each other's periodic images."
        )
        yield Caveat("fit.ambiguous_images", text, PARTS_IN_CONTACT, bodies=flagged_bodies(unsure))


def judge_poses(poses: PoseSeries, n_anchor_flips: int = 0) -> Iterator[Caveat]:
    """Yield the caveats that the poses show by themselves."""
    if poses.flips.any() or count_ambiguous(poses):
        # This caveat already says that the body is too flexible.
        yield _describe_flips(poses, n_anchor_flips)
    else:
        yield from _judge_rigidity(poses)
    if poses.missing.any():
        text = f"Coordinates are missing or NaN in {_tally(poses, poses.missing, 'frame')}."
        remedy = advise(
            "The results are NaN there, flagged in [results.missing|the table], and left out of "
            "all statistics."
        )
        yield Caveat("fit.missing", text, remedy, bodies=flagged_bodies(poses.missing))


def describe_interleaving(poses: PoseSeries) -> str | None:
    """Return the text of a caveat if several runs take turns in the frames, and else None."""
    period = count_interleaved_runs(poses.quaternions, poses.time)
    if period <= 1:
        return None
    return (
        f"The frames do not follow one another in time: each is nearer to the one {period} "
        f"later than to the next, as when {period} runs are interleaved. Kinetics and errors "
        "are then wrong."
    )


def count_ambiguous(poses: PoseSeries) -> int:
    """Return the number of poses that have coordinates, but no single best fit."""
    return int(np.count_nonzero(poses.ambiguous) - np.count_nonzero(poses.missing))


def _describe_flips(poses: PoseSeries, n_anchor_flips: int) -> Caveat:
    """Return the caveat of a fit that has flips or ambiguous frames."""
    faults = []
    is_touched = np.asarray(poses.flips.any(axis=0))
    if is_touched.any():
        flips = _tally(poses, poses.flips, "flip", " by up to 180°")
        if n_anchor_flips:
            flips += f", {n_anchor_flips} of them the anchor's"
        faults.append(flips)
    if count_ambiguous(poses):
        ambiguous = compute_in_chunks(
            lambda rows: poses.ambiguous[rows] & ~poses.missing[rows], poses.missing
        )
        faults.append(_tally(poses, ambiguous, "ambiguous frame"))
        is_touched = is_touched | ambiguous.any(axis=0)
    text = (
        f"The fit has {' and '.join(faults)}. These are faults of the fit, and no ring flips: "
        "the atoms are too flexible, or too nearly in a line, to have one best orientation."
    )
    remedy = _FIT_A_PART
    variances = np.linalg.eigvalsh(poses.bodies.covariances[is_touched])
    if (variances[:, 1] < _ROD_VARIANCE_RATIO * variances[:, 2]).any():
        remedy += LINEAR_BODY_ADVICE
    return Caveat("fit.flips", text, remedy, bodies=flagged_bodies(is_touched))


def _judge_rigidity(poses: PoseSeries) -> Iterator[Caveat]:
    """Yield a caveat if the fit leaves an RMSD that is large for the size of a body."""
    rows = slice(None, None, math.ceil(len(poses) / _FRAMES_FOR_RIGIDITY))
    if not np.fmax.reduce(poses.rmsd[rows], axis=None) > _THERMAL_RMSD:
        return
    weights = poses.weights[rows].copy()
    total_weights = np.maximum(weights @ ~poses.missing[rows], 1e-300)
    rmsd = np.sqrt(weights @ np.nan_to_num(poses.rmsd[rows]) ** 2 / total_weights)

    # The variances ascend, so the first two are across the body and the last is along it.
    variances = np.maximum(np.linalg.eigvalsh(poses.bodies.covariances), 0)
    width = np.sqrt(variances[:, :2].sum(axis=1))
    radius = np.sqrt(variances.sum(axis=1))
    limit = np.maximum(_RIGID_SHARE_OF_RADIUS * radius, _RIGID_SHARE_OF_WIDTH * width)
    excess = rmsd / np.maximum(limit, _THERMAL_RMSD)
    is_flexible = excess > 1
    if not is_flexible.any():
        return

    worst = excess.argmax()
    text = (
        f"{poses.bodies.names[worst]} is not rigid: the fit leaves an RMSD of {rmsd[worst]:.1f} Å, "
        f"against a radius of {radius[worst]:.1f} Å. Its orientation is that of no part of it, and "
        "depends on the reference."
    )
    n_others = int(is_flexible.sum()) - 1
    if n_others:
        text += f" The same holds for {n_others} more."
    yield Caveat("fit.not_rigid", text, _FIT_A_PART, bodies=flagged_bodies(is_flexible))


def _tally(poses: PoseSeries, flags: Bools, noun: str, detail: str = "") -> str:
    """Return how many poses are flagged, and where the first is: ``3 flips (first at frame 7)``."""
    names = poses.bodies.names
    first_row = flags.any(axis=1).argmax()
    first = f"first at frame {poses.time.frames[first_row]}"
    total = f"{count(flags.sum(), noun)}{detail}"
    if len(names) == 1:
        return f"{total} ({first})"
    first_body = names[flags[first_row].argmax()]
    return f"{total} in {flags.any(axis=0).sum()} of {len(names)} bodies ({first}, {first_body})"
