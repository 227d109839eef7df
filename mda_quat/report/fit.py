"""The summary and the table of a fit."""

import numpy as np

from mda_quat._wording import MOST_LISTED, count
from mda_quat.models.fit.model import FitModel
from mda_quat.models.fit.overview import FitOverview, Turning, measure_turning, overview_of
from mda_quat.poses.series import PoseSeries
from mda_quat.report.ranking import describe_ranking
from mda_quat.report.summary import Columns, Summary, describe_frames
from mda_quat.rotation.symmetry import group_name
from mda_quat.running.run_facts import describe_runs

_CAPTION = (
    "Against time: the angle from the reference; the RMSD that the rotation leaves; and the "
    "eigenvalue gap, which nears 0 where two orientations fit equally well."
)


def summary(title: str, model: FitModel) -> Summary:
    """Return the summary of a fit. Its first paragraph is on turning, and the others on trust."""
    poses = model.poses
    overview = overview_of(poses)
    table, leaders = describe_ranking(poses)
    paragraphs = [_describe_turning(poses, overview) + leaders, _describe_quality(overview)]
    if model.fit.options.symmetry is not None:
        paragraphs.append(_describe_symmetry(overview))
    return Summary(
        title=title,
        facts=_facts(model, overview),
        table=table,
        headline=f"Orientation of {subject(poses)}",
        paragraphs=paragraphs,
        caption=_CAPTION,
    )


def columns(model: FitModel, more: Columns | None = None) -> Columns:
    """Return the table of a fit, as columns that broadcast to ``(n_frames, n_bodies)``.

    An analysis that extends the fit has `more` columns of its own.
    """
    poses = model.poses
    table = row_labels(poses)
    for index, component in enumerate("wxyz"):
        table[f"q_{component}"] = poses.quaternions[..., index]
    for index, axis in enumerate("xyz"):
        table[f"center_{axis}_angstrom"] = poses.centers[..., index]
    table["angle_deg"] = poses.angles
    table["rmsd_angstrom"] = poses.rmsd
    table["gap"] = poses.gap
    for index in range(4):
        table[f"eigenvalue_{index}_angstrom2"] = poses.eigenvalues[..., index]
    table["flip"] = poses.flips
    table["symmetry_jump"] = poses.symmetry_jumps
    table["ambiguous"] = poses.ambiguous
    table["missing"] = poses.missing
    # Programs rely on the places of these columns, so newer ones come after them.
    table.update(more or {})
    table["anchored_rmsd_angstrom"] = poses.anchored_rmsd
    table["run"] = model.fit.runs.labels
    return table


def row_labels(poses: PoseSeries) -> Columns:
    """Return the columns that say which frame and which body a row describes."""
    table: Columns = {"frame": poses.time.frames, "time_ps": poses.time.times}
    if poses.bodies.shape:
        table["body"] = np.arange(len(poses.bodies))[None]
        table["body_name"] = poses.bodies.names[None]
    return table


def subject(poses: PoseSeries) -> str:
    """Return the name of the body, or how many bodies there are."""
    names = poses.bodies.names
    return str(names[0]) if len(names) == 1 else f"{len(names)} bodies"


def seen_from(poses: PoseSeries) -> str:
    """Return in words what the rotations are measured against."""
    anchor = poses.bodies.anchor
    if anchor is None:
        return "in the laboratory frame"
    return "against each body's own anchor" if anchor.is_per_body else "against the anchor"


def _facts(model: FitModel, overview: FitOverview) -> list[tuple[str, str]]:
    fit = model.fit
    bodies = fit.poses.bodies
    turning = overview.turning
    name = f"{len(bodies)} bodies" if bodies.shape else bodies.names[0]
    facts = [
        ("body", f"{name}, {len(bodies.atom_indices)} atoms"),
        ("reference", fit.options.reference),
        *((label, text) for label, text in fit.options.pairing),
        ("anchor", fit.options.anchor or "none (laboratory frame)"),
        describe_frames(model.timeline),
        *describe_runs(fit.poses.time),
        ("angle", f"mean {turning.mean_angle:.1f}°, largest {turning.largest_angle:.1f}°"),
        ("RMSD", f"mean {overview.mean_rmsd:.2f} Å, largest {overview.largest_rmsd:.2f} Å"),
    ]
    if bodies.anchor is not None:
        if fit.anchored_rmsd_is_estimated:
            text = "estimated from the saved poses, and NaN where they do not tell"
        else:
            text = f"mean {overview.mean_anchored_rmsd:.2f} Å, with only the anchor superposed"
        facts.append(("anchored RMSD", text))
    facts.append(("fit flips", str(overview.n_flips)))
    facts.append(("ambiguous", str(overview.n_ambiguous)))
    if bodies.anchor is not None and bodies.anchor.symmetry is not None:
        facts.append(("anchor symmetry", group_name(bodies.anchor.symmetry)))
    if fit.is_crystal:
        facts.append(("box", "taken for a crystal's cell: no atom was moved"))
    if fit.options.symmetry is not None:
        groups = ", ".join(overview.symmetry_names)
        jumps = count(overview.n_symmetry_jumps, "real flip")
        facts.append(("symmetry", f"{groups}, with {jumps} into a like pose"))
        if fit.n_rotors:
            rotors = count(fit.n_rotors, "group")
            facts.append(("like atoms", f"paired anew in each frame, in {rotors}"))
    return facts


def _describe_turning(poses: PoseSeries, overview: FitOverview) -> str:
    sentences = [f"Rotations are measured {seen_from(poses)}, in {count(len(poses), 'frame')}."]
    if len(poses.bodies) > MOST_LISTED:
        sentences.append(_turning_sentence("A body", overview.turning))
    else:
        for body, name in enumerate(poses.bodies.names):
            sentences.append(_turning_sentence(name, measure_turning(poses, slice(body, body + 1))))
    return " ".join(sentences)


def _turning_sentence(name: str, turning: Turning) -> str:
    if turning.frame_of_largest is None:
        return f"{name} has no coordinates."
    return (
        f"{name} is turned from its reference by {turning.mean_angle:.1f}° on average, and by at "
        f"most {turning.largest_angle:.1f}°, in frame {turning.frame_of_largest}."
    )


def _describe_quality(overview: FitOverview) -> str:
    if overview.n_flips or overview.n_ambiguous:
        verdict = (
            f"It has {count(overview.n_flips, 'fit flip')} and "
            f"{count(overview.n_ambiguous, 'ambiguous frame')}. There, a jump of the orientation "
            "comes from the fit and not from a real rotation."
        )
    else:
        verdict = "The fit makes no false jump, so the orientation is well defined throughout."
    return f"The fit leaves an RMSD of {overview.mean_rmsd:.2f} Å on average. {verdict}"


def _describe_symmetry(overview: FitOverview) -> str:
    if not overview.is_symmetric:
        return "No symmetry was found."
    return (
        f"The symmetry is {', '.join(overview.symmetry_names)}. Like atoms trade places "
        f"{count(overview.n_symmetry_jumps, 'time')}, as in a ring flip; these are real rotations."
    )
