"""What a fit has to say about itself: its caveats, its findings and its table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Ints
from mda_quat._caveats import Caveat, advise, which
from mda_quat.poses.series import PoseSeries
from mda_quat.report.summary import MOST_LISTED, Summary, count, span

PARTS_IN_CONTACT = advise(
    "Select parts that stay in contact, or pass [unwrap=False|--no-unwrap] if the trajectory is "
    "whole."
)


def caveats(poses: PoseSeries, unsure: Bools, anchor_flips: int, jumps: Ints) -> Iterator[Caveat]:
    """Judge a fit, given where making whole was `unsure`, and each body's `jumps` of image."""
    names = poses.bodies.names

    def tally(flags: Bools, noun: str, detail: str = "") -> str:
        frame, body = np.unravel_index(flags.argmax(), flags.shape)
        first = f"first at frame {poses.time.frames[frame]}"
        where = f"in {flags.any(axis=0).sum()} of {len(names)} bodies ({first}, {names[body]})"
        return f"{count(flags.sum(), noun)}{detail} {where if len(names) > 1 else f'({first})'}"

    if jumps.any():
        text = (
            f"{np.count_nonzero(jumps)} of {len(jumps)} bodies left the anchor for one of its "
            f"periodic images, so their centres jump by a box length {jumps.sum()} times in all. "
            "Orientations are not affected."
        )
        yield Caveat("fit.left_anchor", text, "", ("centers",), which(jumps))
    found = []
    if poses.flips.any():
        of_anchor = f", {anchor_flips} of them the anchor's" if anchor_flips else ""
        found.append(tally(poses.flips, "flip", " by up to 180°") + of_anchor)
    if _count_ambiguous(poses):
        found.append(tally(poses.ambiguous & ~poses.missing, "ambiguous frame"))
    if found:
        text = (
            f"The fit has {' and '.join(found)}. The atoms are too flexible, or too nearly in a "
            "line, to have one best orientation."
        )
        remedy = advise(
            'Fit a rigid part instead; [mda_quat.RigidDomains|"mda-quat domains"] finds them.'
        )
        touched = which(poses.flips | (poses.ambiguous & ~poses.missing))
        yield Caveat("fit.flips", text, remedy, bodies=touched)
    if poses.missing.any():
        text = f"Coordinates are missing or NaN in {tally(poses.missing, 'frame')}."
        remedy = advise(
            "The results are NaN there, flagged in [results.missing|the table], and left out of "
            "all statistics."
        )
        yield Caveat("fit.missing", text, remedy, bodies=which(poses.missing))
    if unsure.any():
        text = (
            f"Making the atoms whole is ambiguous in {tally(unsure, 'frame')}: parts lie about as "
            "close to each other's periodic images."
        )
        yield Caveat("fit.ambiguous_images", text, PARTS_IN_CONTACT, bodies=which(unsure))


def summary(title: str, poses: PoseSeries, parameters: dict[str, Any]) -> Summary:
    """Return the account of a fit. The first paragraph is on turning, and the others on trust."""
    bodies, present = poses.bodies, ~poses.missing
    flips, ambiguous, rmsd = poses.flips.sum(), _count_ambiguous(poses), poses.mean(poses.rmsd)
    mean, largest, sentence = _turning(poses, "A body", slice(None))
    what = f"{len(bodies)} bodies" if bodies.shape else bodies.names[0]
    facts = [
        ("body", f"{what}, {bodies.sizes.sum()} atoms"),
        ("reference", parameters["reference"]),
        ("anchor", parameters["anchor"] or "none (laboratory frame)"),
        span(poses.time.times),
        ("angle", f"mean {mean:.1f}°, largest {largest:.1f}°"),
        ("RMSD", f"mean {rmsd:.2f} Å, largest {poses.rmsd.max(where=present, initial=0):.2f} Å"),
        ("flips", f"{flips}"),
        ("ambiguous", f"{ambiguous}"),
    ]
    if len(bodies) <= MOST_LISTED:
        each = (_turning(poses, name, slice(b, b + 1))[2] for b, name in enumerate(bodies.names))
        sentence = " ".join(each)
    verdict = "It never flips and is never ambiguous, so the orientation is well defined."
    if flips or ambiguous:
        verdict = (
            f"It has {count(flips, 'flip')} and {count(ambiguous, 'ambiguous frame')}. There, a "
            "jump of the orientation comes from the fit and not from a real rotation."
        )
    paragraphs = [
        f"Rotations are measured {seen_from(poses)}, in {count(len(poses), 'frame')}. {sentence}",
        f"The fit leaves an RMSD of {rmsd:.2f} Å on average. {verdict}",
    ]
    if parameters["symmetry"] is not None:
        groups, jumps = ", ".join(np.unique(bodies.symmetry_names)), poses.symmetry_jumps.sum()
        facts.append(("symmetry", f"{groups}, with {count(jumps, 'jump')}"))
        found = f"The symmetry is {groups}. Like atoms trade places {count(jumps, 'time')}; these "
        symmetric = bodies.symmetry_orders.max() > 1
        paragraphs.append(f"{found}are real rotations." if symmetric else "No symmetry was found.")
    caption = (
        "Against time: the angle from the reference; the RMSD that the rotation leaves; and the "
        "eigenvalue gap, which nears 0 where two orientations fit equally well."
    )
    return Summary(title, facts, [], f"Orientation of {subject(poses)}", paragraphs, caption)


def columns(poses: PoseSeries) -> dict[str, NDArray[Any]]:
    """Return the table of a fit, as columns that broadcast to ``(n_frames, n_bodies)``."""
    table: dict[str, NDArray[Any]] = {"frame": poses.time.frames, "time_ps": poses.time.times}
    if poses.bodies.shape:
        table |= {"body": np.arange(len(poses.bodies))[None], "body_name": poses.bodies.names[None]}
    table |= {f"q_{axis}": poses.quaternions[..., i] for i, axis in enumerate("wxyz")}
    table |= {f"center_{axis}_angstrom": poses.centers[..., i] for i, axis in enumerate("xyz")}
    table |= {"angle_deg": poses.angles, "rmsd_angstrom": poses.rmsd, "gap": poses.gap}
    table |= {f"eigenvalue_{i}_angstrom2": poses.eigenvalues[..., i] for i in range(4)}
    table |= {"flip": poses.flips, "symmetry_jump": poses.symmetry_jumps}
    return table | {"ambiguous": poses.ambiguous, "missing": poses.missing}


def subject(poses: PoseSeries) -> str:
    """Return the name of the body, or how many there are."""
    names = poses.bodies.names
    return str(names[0]) if len(names) == 1 else f"{len(names)} bodies"


def seen_from(poses: PoseSeries) -> str:
    """Return the frame in which the poses are, in words."""
    return "against the anchor" if poses.bodies.anchor else "in the laboratory frame"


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
