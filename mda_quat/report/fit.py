"""What a fit has to say about itself: its caveats, its findings and its table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints
from mda_quat._caveats import Caveat, advise, which
from mda_quat._disk import by_chunks
from mda_quat.molecules.selections import FOR_AN_AXIS
from mda_quat.poses.series import PoseSeries
from mda_quat.report.ranking import describe_ranking
from mda_quat.report.summary import MOST_LISTED, Summary, count, span
from mda_quat.rotation.symmetry import group_name
from mda_quat.trajectory.runs import GIVE_RUNS, count_interleaved
from mda_quat.trajectory.time_axis import TimeAxis

# A body is not rigid if its usual RMSD exceeds all of: a share of its radius of gyration; a share
# of that about its long axis, which fixes its spin; and a length in Å. A lipid has 0.4 and 0.9,
# open adenylate kinase against closed 0.36 and 0.54, and one amino acid mostly under 1 Å.
_OF_RADIUS, _OF_WIDTH, _THERMAL = 0.25, 0.65, 1.0
_ROD = 0.02  # of the variance along a body, that across it: as in a linear molecule that bends
_SAMPLED_FRAMES = 200
_OF_POSES = ("fit.flips", "fit.not_rigid", "fit.missing")

_FIT_A_PART = advise(
    'Fit a rigid part instead; [mda_quat.RigidDomains|"mda-quat domains"] finds them.'
)
PARTS_IN_CONTACT = advise(
    "Select parts that stay in contact, or pass [unwrap=False|--no-unwrap] if the trajectory is "
    "whole."
)


def caveats(poses: PoseSeries, unsure: Bools, anchor_flips: int, jumps: Ints) -> Iterator[Caveat]:
    """Judge a fit, given where making whole was `unsure`, and each body's `jumps` of image."""
    if jumps.any():
        text = (
            f"{np.count_nonzero(jumps)} of {len(jumps)} bodies left the anchor for one of its "
            f"periodic images, so their centres jump by a box length {jumps.sum()} times in all. "
            "Orientations are not affected."
        )
        yield Caveat("fit.left_anchor", text, "", ("centers",), which(jumps))
    yield from judge_poses(poses, anchor_flips)
    if unsure.any():
        text = (
            f"Making the atoms whole is ambiguous in {_tally(poses, unsure, 'frame')}: parts lie "
            "about as close to each other's periodic images."
        )
        yield Caveat("fit.ambiguous_images", text, PARTS_IN_CONTACT, bodies=which(unsure))


def of_body(caveats: list[Caveat], body: int) -> Iterator[Caveat]:
    """Yield those of a fit's caveats that touch one body, less those of `judge_poses`."""
    for caveat in caveats:
        if caveat.code not in _OF_POSES and (not caveat.bodies or body in caveat.bodies):
            yield replace(caveat, bodies=(0,) * bool(caveat.bodies))


def judge_poses(poses: PoseSeries, anchor_flips: int = 0) -> Iterator[Caveat]:
    """Yield the caveats that the poses themselves show."""
    tally, found = partial(_tally, poses), []
    if poses.flips.any():
        of_anchor = f", {anchor_flips} of them the anchor's" if anchor_flips else ""
        found.append(tally(poses.flips, "flip", " by up to 180°") + of_anchor)
    unclear = poses.flips[:1] & False
    if _count_ambiguous(poses):
        unclear = by_chunks(
            lambda rows: poses.ambiguous[rows] & ~poses.missing[rows], poses.missing
        )
        found.append(tally(unclear, "ambiguous frame"))
    if found:
        text = (
            f"The fit has {' and '.join(found)}. These are faults of the fit, and no ring flips: "
            "the atoms are too flexible, or too nearly in a line, to have one best orientation."
        )
        touched = which(poses.flips.any(axis=0) | unclear.any(axis=0))
        variances = np.linalg.eigvalsh(poses.bodies.spreads[list(touched)])
        rods = (variances[:, 1] < _ROD * variances[:, 2]).any()
        yield Caveat("fit.flips", text, _FIT_A_PART + (FOR_AN_AXIS if rods else ""), bodies=touched)
    else:  # that says as much
        yield from _judge_rigidity(poses)
    if poses.missing.any():
        text = f"Coordinates are missing or NaN in {tally(poses.missing, 'frame')}."
        remedy = advise(
            "The results are NaN there, flagged in [results.missing|the table], and left out of "
            "all statistics."
        )
        yield Caveat("fit.missing", text, remedy, bodies=which(poses.missing))


def judge_order(poses: PoseSeries, stage: str) -> Iterator[Caveat]:
    """Notice runs that take turns, for an analysis that relies on the order of the frames."""
    if (period := count_interleaved(poses.quaternions, poses.time)) > 1:
        text = (
            f"The frames do not follow one another in time: each is nearer to the one {period} "
            f"later than to the next, as when {period} runs are interleaved. Kinetics and errors "
            "are then wrong."
        )
        yield Caveat(f"{stage}.interleaved", text, GIVE_RUNS)


def summary(title: str, poses: PoseSeries, parameters: dict[str, Any]) -> Summary:
    """Return the account of a fit. The first paragraph is on turning, and the others on trust."""
    bodies = poses.bodies
    flips, ambiguous, rmsd = poses.flips.sum(), _count_ambiguous(poses), poses.mean(poses.rmsd)
    mean, largest, sentence = _turning(poses, "A body", slice(None))
    what = f"{len(bodies)} bodies" if bodies.shape else bodies.names[0]
    facts: list[Any] = [
        ("body", f"{what}, {bodies.sizes.sum()} atoms"),
        ("reference", parameters["reference"]),
        *map(tuple, parameters.get("pairing", ())),
        ("anchor", parameters["anchor"] or "none (laboratory frame)"),
        span(poses.time.times, parameters),
        *describe_runs(poses.time),
        ("angle", f"mean {mean:.1f}°, largest {largest:.1f}°"),
        (
            "RMSD",
            f"mean {rmsd:.2f} Å, largest {np.fmax.reduce(poses.rmsd, axis=None, initial=0):.2f} Å",
        ),
        ("fit flips", f"{flips}"),
        ("ambiguous", f"{ambiguous}"),
    ]
    if bodies.anchor:
        moved = f"mean {poses.mean(poses.anchored_rmsd):.2f} Å, with only the anchor superposed"
        if parameters.get("anchored_rmsd") == "estimated":
            moved = "estimated from the saved poses, and NaN where they do not tell"
        facts.insert(-2, ("anchored RMSD", moved))
        if bodies.anchor.symmetry is not None:
            facts.append(("anchor symmetry", group_name(bodies.anchor.symmetry)))
    if parameters.get("crystal"):
        facts.append(("box", "taken for a crystal's cell: no atom was moved"))
    if len(bodies) <= MOST_LISTED:
        each = (_turning(poses, name, slice(b, b + 1))[2] for b, name in enumerate(bodies.names))
        sentence = " ".join(each)
    verdict = "The fit makes no false jump, so the orientation is well defined throughout."
    if flips or ambiguous:
        verdict = (
            f"It has {count(flips, 'fit flip')} and {count(ambiguous, 'ambiguous frame')}. "
            "There, a "
            "jump of the orientation comes from the fit and not from a real rotation."
        )
    paragraphs = [
        f"Rotations are measured {seen_from(poses)}, in {count(len(poses), 'frame')}. {sentence}",
        f"The fit leaves an RMSD of {rmsd:.2f} Å on average. {verdict}",
    ]
    if parameters["symmetry"] is not None:
        groups, jumps = ", ".join(np.unique(bodies.symmetry_names)), poses.symmetry_jumps.sum()
        facts.append(("symmetry", f"{groups}, with {count(jumps, 'real flip')} into a like pose"))
        if rotors := parameters.get("rotors"):
            facts.append(("like atoms", f"paired anew in each frame, in {count(rotors, 'group')}"))
        found = (
            f"The symmetry is {groups}. Like atoms trade places {count(jumps, 'time')}, as in a "
        )
        symmetric = bodies.symmetry_orders.max() > 1
        paragraphs.append(
            f"{found}ring flip; these are real rotations."
            if symmetric
            else "No symmetry was found."
        )
    caption = (
        "Against time: the angle from the reference; the RMSD that the rotation leaves; and the "
        "eigenvalue gap, which nears 0 where two orientations fit equally well."
    )
    table, leaders = describe_ranking(poses)
    paragraphs[0] += leaders
    return Summary(title, facts, table, f"Orientation of {subject(poses)}", paragraphs, caption)


def columns(poses: PoseSeries) -> dict[str, NDArray[Any]]:
    """Return the table of a fit, as columns that broadcast to ``(n_frames, n_bodies)``."""
    table = row_labels(poses)
    table |= {f"q_{axis}": poses.quaternions[..., i] for i, axis in enumerate("wxyz")}
    table |= {f"center_{axis}_angstrom": poses.centers[..., i] for i, axis in enumerate("xyz")}
    table |= {"angle_deg": poses.angles, "rmsd_angstrom": poses.rmsd, "gap": poses.gap}
    table |= {f"eigenvalue_{i}_angstrom2": poses.eigenvalues[..., i] for i in range(4)}
    table |= {"flip": poses.flips, "symmetry_jump": poses.symmetry_jumps}
    return table | {"ambiguous": poses.ambiguous, "missing": poses.missing}


def row_labels(poses: PoseSeries) -> dict[str, NDArray[Any]]:
    """Return the columns that say which frame and body a row is of."""
    table: dict[str, NDArray[Any]] = {"frame": poses.time.frames, "time_ps": poses.time.times}
    if poses.bodies.shape:
        table |= {"body": np.arange(len(poses.bodies))[None], "body_name": poses.bodies.names[None]}
    return table


def describe_hinge(poses: PoseSeries, hinges: dict[str, Any], body: int) -> str:
    """Return the fact of one body's hinge, from the fields of all."""
    angles = hinges["angles"][:, body]
    near = (
        f"{n}{i}" for n, i in zip(hinges["resnames"][body], hinges["resids"][body], strict=True)
    )
    return (
        f"{poses.bodies.names[body]} turns through {np.nanmax(angles) - np.nanmin(angles):.1f}° "
        f"about a line near {', '.join(near)}, which explains {hinges['explained'][body]:.0%}"
    )


def last_columns(poses: PoseSeries, runs: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return the columns that come after an analysis' own, so that those keep their places."""
    return {"anchored_rmsd_angstrom": poses.anchored_rmsd, "run": runs}


def describe_runs(time: TimeAxis) -> list[tuple[str, str]]:
    """Return the fact of how many runs there are, wherever that is not plain."""
    n_runs, n_files = time.n_runs, len(time.joins) + 1
    if time.members:
        return [("runs", f"{n_runs}, from {count(len(time.members), 'fit')}")]
    if time.given:
        return [("runs", f"{n_runs}, as given")]
    if n_runs == 1:
        return [("runs", f"1: the {n_files} files were taken to continue each other")] * (
            n_files > 1
        )
    starts = [str(time.frames[rows[0]]) for rows in time.by_run()]
    listed = ", ".join(starts[: 2 * MOST_LISTED]) + ", ..." * (len(starts) > 2 * MOST_LISTED)
    return [("runs", f"{n_runs} were found, which begin at the frames {listed}")]


def subject(poses: PoseSeries) -> str:
    """Return the name of the body, or how many there are."""
    names = poses.bodies.names
    return str(names[0]) if len(names) == 1 else f"{len(names)} bodies"


def seen_from(poses: PoseSeries) -> str:
    """Return the frame in which the poses are, in words."""
    if (anchor := poses.bodies.anchor) is None:
        return "in the laboratory frame"
    return "against each body's own anchor" if anchor.several else "against the anchor"


def _tally(poses: PoseSeries, flags: Bools, noun: str, detail: str = "") -> str:
    names, frame = poses.bodies.names, flags.any(axis=1).argmax()
    body = flags[frame].argmax()
    first = f"first at frame {poses.time.frames[frame]}"
    where = f"in {flags.any(axis=0).sum()} of {len(names)} bodies ({first}, {names[body]})"
    return f"{count(flags.sum(), noun)}{detail} {where if len(names) > 1 else f'({first})'}"


def _judge_rigidity(poses: PoseSeries) -> Iterator[Caveat]:
    rows, names = slice(None, None, -(-len(poses) // _SAMPLED_FRAMES)), poses.bodies.names
    if not np.fmax.reduce(poses.rmsd[rows], axis=None) > _THERMAL:
        return
    shares, squares = poses.weights[rows].copy(), np.nan_to_num(poses.rmsd[rows]) ** 2
    rmsd = np.sqrt(shares @ squares / np.maximum(shares @ ~poses.missing[rows], 1e-300))
    variances = np.maximum(np.linalg.eigvalsh(poses.bodies.spreads), 0)
    width, radius = np.sqrt(np.cumsum(variances, axis=1)[:, 1:].T)
    excess = rmsd / np.maximum(np.maximum(_OF_RADIUS * radius, _OF_WIDTH * width), _THERMAL)
    if (floppy := excess > 1).any():
        worst, others = excess.argmax(), int(floppy.sum()) - 1
        text = (
            f"{names[worst]} is not rigid: the fit leaves an RMSD of {rmsd[worst]:.1f} Å, against "
            f"a radius of {radius[worst]:.1f} Å. Its orientation is that of no part of it, and "
            "depends on the reference." + f" The same holds for {others} more." * bool(others)
        )
        yield Caveat("fit.not_rigid", text, _FIT_A_PART, bodies=which(floppy))


def _count_ambiguous(poses: PoseSeries) -> int:
    return int(np.count_nonzero(poses.ambiguous) - np.count_nonzero(poses.missing))


def _turning(poses: PoseSeries, name: str, bodies: slice) -> tuple[float, float, str]:
    """Return the mean and the largest angle of some bodies, and the sentence that says so."""
    mean, by_frame = poses.mean(poses.angles, bodies), np.fmax.reduce(poses.angles[:, bodies], 1)
    if np.isnan(mean):
        return mean, mean, f"{name} has no coordinates."
    row = np.nanargmax(by_frame)
    sentence = (
        f"{name} is turned from its reference by {mean:.1f}° on average, and by at most "
        f"{by_frame[row]:.1f}°, in frame {poses.time.frames[row]}."
    )
    return mean, by_frame[row], sentence
