"""What a survey says of side chains, rings, and the fragments of ligands."""

import numpy as np

from mda_quat._arrays import Floats, Ints
from mda_quat.molecules.parts.bonded import beyond
from mda_quat.molecules.parts.layout import Layout
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.molecules.sketch import sketch
from mda_quat.molecules.torsions import dihedrals
from mda_quat.poses.ranking import in_time, main_axis, turns_about_mean
from mda_quat.poses.scenes import Pen, Scene, Stage, labelled_scene
from mda_quat.poses.series import PoseSeries
from mda_quat.report.survey import drafts
from mda_quat.report.survey.drafts import Draft, below_one, how_often, listed, percent, shares
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.conversions import from_rotvec, to_rotvec
from mda_quat.stats.wells import Wells, find_wells
from mda_quat.trajectory.time_axis import TimeAxis

ROTAMERS_APART = 70.0  # degrees; they are 120 apart, and one of them is some 40 wide
FRAGMENTS_APART = 45.0
_CRISP = 0.2  # Å RMSD of a ring: at that, jitter cannot pass for a half turn
_FLOPPY = 90.0  # degrees that nine in ten frames of a fragment span: it is not held
_BURIED = 10.0, 24  # Å around a side chain's tip, and the C-alphas there in a protein's core
_FAINT_POSES = 36


def describe_side_chain(
    layout: Layout, subjects: list[Subject], angles: Floats, time: TimeAxis
) -> Draft:
    """Say which of a residue's χ `angles` ``(n_frames, n)`` change between wells."""
    rows, name = time.order, subjects[0].owner
    linked = np.diff(time.runs[rows]) == 0
    wells = [find_wells(each, linked, ROTAMERS_APART, periodic=True) for each in angles[rows].T]
    moving = [k for k, each in enumerate(wells) if len(each.centers) > 1]
    if not moving:
        return Draft("rotamer", name, subjects[0], "It keeps its rotamer.")
    first = moving[0]
    sentences = [_rotamers(subjects[k].name.split()[-1], wells[k], time) for k in moving]
    draft = Draft("rotamer", name, subjects[first], " ".join(sentences))
    draft.caveats = drafts.judge_changes(wells[first].changes, time, wells[first])
    populations = shares(wells[first].labels)
    draft.numbers = {"angles": wells[first].centers, "populations": populations}
    draft.numbers["changes"] = wells[first].changes
    # The angles near the backbone move most atoms, and a side chain on the surface is always free.
    disorder = sum(_entropy(shares(wells[k].labels)) / 3**k for k in moving)
    draft.score = drafts.SIDE_CHAIN + below_one(disorder * _burial(layout, subjects[-1].body), 0.3)
    labels = np.empty(len(rows), dtype=np.intp)
    labels[rows] = wells[first].labels
    names = [
        f"{rotamer_name(center)}: {percent(share)}"
        for center, share in zip(wells[first].centers, populations, strict=True)
    ]
    scene = rotamer_scene(layout, subjects, angles, labels, first, names)
    curves = {f"{subjects[k].name.split()[-1]} (°)": angles[:, k] % 360 for k in moving[:2]}
    draft.picture = drafts.picture(scene, time, curves, labels)
    return draft


def describe_ring(layout: Layout, subject: Subject, poses: PoseSeries) -> Draft:
    """Say how often a symmetric ring turns over."""
    draft = Draft("ring_flip", subject.name, subject, "Its ring does not flip.", recipe="flips")
    if flips := count_flips(poses):
        draft.text = f"Its ring flips {how_often(flips, poses.time)}."
        draft.caveats, draft.numbers = drafts.judge_changes(flips, poses.time), {"flips": flips}
        weight = (0.5 + 0.1 * np.log10(flips)) * _burial(layout, subject.body)
        draft.score = drafts.SIDE_CHAIN + below_one(weight, 0.3)
        sides = (np.abs(_twist(poses)) > 90).astype(np.intp)
        scene = labelled_scene(poses, sides, ["as at the start", "flipped"])
        curve = {"Turn of the ring (°)": (_twist(poses) + 90) % 360 - 90}
        draft.picture = drafts.picture(scene, poses.time, curve, sides)
    return draft


def describe_fragment(subject: Subject, poses: PoseSeries) -> Draft:
    """Say how a piece of a ligand turns about its bond."""
    (rows, linked), turns = in_time(poses), turns_about_mean(poses, 0)
    angles, flips = turns @ main_axis(turns), count_flips(poses)
    wells = find_wells(angles[rows], linked, FRAGMENTS_APART, periodic=True)
    span, populations = float(np.ptp(drafts.usual_range(angles))), shares(wells.labels)
    atoms = " ".join(poses.bodies.atom_names[:8]) + " ..." * (len(subject.body) > 8)
    text = f"This piece of {subject.owner}" + f" ({atoms})" * bool(atoms.strip())
    draft = Draft("fragment", subject.name, subject, "")
    draft.numbers = {"angle": span, "populations": populations, "flips": flips}
    if len(wells.centers) > 1:
        parts = listed([percent(share) for share in populations])
        changes = drafts.changes_of(wells, poses.time)
        text += (
            f" takes {len(populations)} positions about its bond ({parts} of the frames), and "
            f"{changes}."
        )
        draft.caveats = drafts.judge_changes(wells.changes, poses.time, wells)
    else:
        text += f" turns over {span:.0f}° about its bond."
    draft.text = text + f" It flips {how_often(flips, poses.time)}." * bool(flips)
    floppy = span > _FLOPPY and np.nanmean(poses.rmsd) < _CRISP
    if len(wells.centers) > 1 or flips or floppy:
        draft.score = drafts.FRAGMENT + below_one(
            (span + 30 * bool(flips)) * len(subject.body), 500
        )
        draft.recipe = "flips" if flips and len(wells.centers) < 2 else "states"
        labels = np.empty(len(rows), dtype=np.intp)
        labels[rows] = wells.labels
        scene = labelled_scene(poses, labels, [percent(share) for share in populations])
        draft.picture = drafts.picture(
            scene, poses.time, {"Turn about its bond (°)": angles}, labels
        )
    return draft


def count_flips(poses: PoseSeries) -> int:
    """Return the symmetry jumps of a lone body, unless its atoms' jitter could have made them."""
    flips = int(poses.symmetry_jumps.sum())
    if flips and np.nanmean(poses.rmsd) > _CRISP:
        rows, linked = in_time(poses)
        apart = 0.7 * 360 / poses.bodies.symmetry_orders[0]
        return find_wells(_twist(poses)[rows], linked, apart, periodic=True).changes
    return flips


def rotamer_name(degrees: float) -> str:
    """Return the angle of a well, as ``-60°`` or ``180°``."""
    rounded = int(5 * round(degrees / 5) + 175) % 360 - 175
    return f"{rounded:+d}°".replace("+180", "180")


def rotamer_scene(
    layout: Layout,
    subjects: list[Subject],
    angles: Floats,
    labels: Ints,
    first: int,
    names: list[str],
) -> Scene:
    """Return a residue with its χ angles set to those of some frames, coloured by `labels`."""
    atoms = layout.atoms_of(layout.structure.residue[subjects[0].body[0]])
    start, fours = layout.whole(atoms), np.searchsorted(atoms, [each.four for each in subjects])
    seen = np.flatnonzero((labels >= 0) & np.isfinite(angles).all(axis=1))
    typical = [_typical(angles, seen[labels[seen] == k]) for k in range(len(names))]
    rows = np.append(typical, seen[:: -(-len(seen) // _FAINT_POSES)]).astype(np.intp)
    turns = np.radians(angles[rows] - dihedrals(start[None], np.zeros((1, 6)), fours))
    x = np.tile(start, (len(rows), 1, 1))
    moved = [beyond(layout, atoms, atoms[four[1:3]]) for four in fours]
    for k, (_, near, far, _) in enumerate(fours):
        bond = x[:, far] - x[:, near]
        q = from_rotvec(bond / np.linalg.norm(bond, axis=1)[:, None] * turns[:, k, None])
        x[:, moved[k]] = rotate(q[:, None], x[:, moved[k]] - x[:, [far]]) + x[:, [far]]
    stage, drawn = Stage(), sketch(start, layout.structure.names[atoms])
    strokes, turning = drawn.strokes(x), moved[0][drawn.atoms[..., 0]].all(axis=1)
    stage.add(strokes[0, ~turning], -1, Pen.CONTEXT)
    for place, row in enumerate(rows):
        stage.add(
            strokes[place, turning], labels[row], Pen.BOLD if place < len(names) else Pen.FAINT
        )
    bond = x[0, fours[first, 2]] - x[0, fours[first, 1]]
    return stage.scene(names, of_states=True, along=bond / np.linalg.norm(bond))


def _rotamers(angle: str, wells: Wells, time: TimeAxis) -> str:
    pairs = zip(wells.centers, shares(wells.labels), strict=True)
    parts = listed([f"{rotamer_name(center)} ({percent(share)})" for center, share in pairs])
    if not wells.changes:
        return f"{angle} differs between the runs: {parts}."
    return f"{angle} takes the rotamers {parts}, and changes {how_often(wells.changes, time)}."


def _typical(angles: Floats, rows: Ints) -> int:
    some = rows[:: -(-len(rows) // 200)]
    return int(
        some[np.cos(np.radians(angles[some, None] - angles[some])).sum(axis=(1, 2)).argmax()]
    )


def _twist(poses: PoseSeries) -> Floats:
    """Return the turn of a symmetric body's labelled atoms about its main axis, in degrees."""
    group = poses.bodies.symmetry[0, 1 : poses.bodies.symmetry_orders[0]]
    axes = to_rotvec(group) / np.linalg.norm(to_rotvec(group), axis=1)[:, None]
    q = poses.quaternions[:, 0]
    along = q[:, 1:] @ axes.T
    along = along[:, np.nansum(along**2, axis=0).argmax()]
    return (np.degrees(2 * np.arctan2(along, q[:, 0])) + 180) % 360 - 180


def _entropy(populations: Floats) -> float:
    return float(-populations @ np.log(np.maximum(populations, 1e-12)))


def _burial(layout: Layout, atoms: Ints) -> float:
    """Return from nearly 0 on the surface to 1 in the core."""
    traces = layout.traces[layout.traces >= 0]
    distances = np.linalg.norm(layout.structure.apart(0 * traces + atoms[-1], traces), axis=1)
    return float(min((1 + np.sum(distances < _BURIED[0])) / _BURIED[1], 1) ** 2)
