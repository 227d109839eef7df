"""What a survey says of domains, chains and helices."""

import numpy as np

from mda_quat._arrays import Floats, norm
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.poses import motions
from mda_quat.poses.body_vectors import reference_vectors
from mda_quat.poses.hinges import find_hinges
from mda_quat.poses.ranking import in_time, main_axis, main_wells, turns_about_mean
from mda_quat.poses.scenes import motion_scene
from mda_quat.poses.series import PoseSeries
from mda_quat.report.survey import drafts
from mda_quat.report.survey.drafts import Draft, below_one, exceeds_noise, listed, usual_range
from mda_quat.rotation.algebra import rotate

# Degrees that nine in ten frames must span. A packed helix spans about 8 and 15 by heat alone.
_LEAST_TURN, _LEAST_TILT, _LEAST_SPIN = 8.0, 12.0, 25.0
_ONE_HINGE = 0.75  # of the turning
_AT_HINGE, _LINKER = 4.0, 12  # Å from the line; residues from a border, which hold the domain


def describe_hinge(subject: Subject, poses: PoseSeries) -> Draft:
    """Say how far a domain or a chain turns, and about which line."""
    turns = turns_about_mean(poses, 0)
    axis = main_axis(turns)
    low, high = usual_range(turns @ axis)
    draft = Draft(subject.kind, subject.name, subject, "", recipe="hinge")
    least = 0 if subject.kind == "domain" else _LEAST_TURN
    if not (high - low > least and exceeds_noise(poses, turns @ axis, axis)):
        draft.text = f"It keeps its place against {subject.against}, within {high - low:.0f}°."
        return draft
    if subject.kind == "chain" and not _moves_as_one(poses, turns):
        draft.text = f"It changes its shape more than it turns against {subject.against}."
        return draft
    found = find_hinges(poses, 30, unwrap=False)
    angles, hinge = found.pop("angles")[:, 0], {key: values[0] for key, values in found.items()}
    swing = float(np.nanmax(angles) - np.nanmin(angles))
    draft.text = f"It turns through {swing:.0f}° against {subject.against}"
    if hinge["explained"] >= _ONE_HINGE:
        near = np.flatnonzero(hinge["distances"] < _AT_HINGE)
        own = np.unique(poses.bodies.atom_resids)
        borders = own[~(np.isin(own - 1, own) & np.isin(own + 1, own))]
        linkers = near[
            np.abs(hinge["resids"][near, None] - borders).min(axis=1, initial=99) <= _LINKER
        ]
        near = (linkers if len(linkers) else near)[:4]
        names = [
            f"{n}{i}" for n, i in zip(hinge["resnames"][near], hinge["resids"][near], strict=True)
        ]
        draft.text += ", about one hinge" + f" that passes {listed(names)}" * bool(names) + "."
    else:
        draft.text += ". It rocks in several directions, and has no one hinge."
    draft.text += _course(poses, angles, turns)
    draft.numbers = {"angle": swing, "axis": hinge["axis"], "point": hinge["point"]}
    draft.numbers["explained"] = float(hinge["explained"])
    draft.score = drafts.DOMAIN + below_one(swing * len(subject.body) ** (1 / 3), 100)
    draft.picture = drafts.picture(
        motion_scene(poses), poses.time, {"Turn about the hinge (°)": angles}
    )
    return draft


def describe_helix(
    subjects: list[Subject], series: list[PoseSeries], normal: Floats | None
) -> Draft:
    """Say how a helix tilts and spins against its anchor, and how it lies in the membrane."""
    draft = Draft("helix", subjects[0].owner, subjects[0], "", recipe="helix")
    sentences, excess, curves = [], [0.0], {}
    for subject, poses in zip(subjects, series, strict=True):
        axis = reference_vectors(poses, "helix")[0]
        pointing = rotate(poses.quaternions[:, 0], axis)
        if subject.anchor is None and normal is not None:
            side = np.sign(np.nanmean(pointing @ normal)) or 1.0
            curves["Tilt in the membrane (°)"] = tilt = np.degrees(
                np.arccos((side * pointing @ normal).clip(-1, 1))
            )
            low, high = usual_range(tilt)
            usual = f", and mostly {low:.0f}° to {high:.0f}°" * (high - low >= 1)
            sentences.append(f"It leans {np.nanmean(tilt):.0f}° from the membrane's normal{usual}.")
            draft.numbers["membrane_tilt"] = float(np.nanmean(tilt))
            if len(subjects) == 1:
                draft.recipe, across = "membrane", np.linalg.svd(axis[None])[2][1]
                excess.append((high - low) / _LEAST_TILT * exceeds_noise(poses, tilt, across))
            continue
        tilt, spin = (each[:, 0] for each in motions.tilt_spin(poses, axis, None))
        sway = np.degrees(pointing - np.nanmean(pointing, axis=0))
        direction = main_axis(sway)
        spin = spin % 360 if np.nanvar(spin % 360) < 0.9 * np.nanvar(spin) else spin
        spans = [float(np.ptp(usual_range(each))) for each in (sway @ direction, spin)]
        across = np.cross(axis, direction)
        excess.append(
            spans[0]
            / _LEAST_TILT
            * exceeds_noise(poses, sway @ direction, across / (norm(across) or 1))
        )
        excess.append(spans[1] / _LEAST_SPIN * exceeds_noise(poses, spin, axis))
        if len(poses) > 1:
            sentences.append(
                f"Against {subject.against}, it tilts over {spans[0]:.0f}° and turns about its own "
                f"axis over {spans[1]:.0f}°."
                + _course(
                    poses,
                    spin if excess[2] > excess[1] else sway @ direction,
                    turns_about_mean(poses, 0),
                )
            )
        draft.numbers |= {"tilt": spans[0], "spin": spans[1]}
        curves |= {"Tilt from the start (°)": tilt, "Turn about its axis (°)": spin}
    draft.text = " ".join(sentences)
    if max(excess) > 1:
        draft.score = drafts.HELIX + below_one(max(excess) * np.sqrt(len(subjects[0].body)), 8)
        draft.picture = drafts.picture(motion_scene(series[0], across=True), series[0].time, curves)
    return draft


def _moves_as_one(poses: PoseSeries, turns: Floats) -> bool:
    """Return whether turning moves a lone body's atoms further than its own flexing does."""
    spread, x = poses.bodies.spreads[0], np.radians(turns)
    squares = np.sum(x**2, axis=1) * np.trace(spread) - np.sum(x @ spread * x, axis=1)
    # The RMSD is from one frame, and so holds the flexing twice.
    return bool(np.nanmean(squares) > np.nanmean(poses.rmsd**2) / 2)


def _course(poses: PoseSeries, angles: Floats, turns: Floats) -> str:
    """Say whether the motion goes one way, or between positions."""
    rows, linked = in_time(poses)
    seen = angles[rows][np.isfinite(angles[rows])]
    if len(seen) < 10:
        return ""
    if linked.all() and abs(np.corrcoef(seen, np.arange(len(seen)))[0, 1]) > 0.85:
        return " It goes one way during the run, and does not come back."
    wells = main_wells(turns[rows], linked)
    if len(wells.centers) < 2:
        return ""
    parts = listed([drafts.percent(share) for share in drafts.shares(wells.labels)])
    changes = drafts.changes_of(wells, poses.time)
    return f" It dwells in {len(wells.centers)} positions ({parts} of the frames), and {changes}."
