"""From the passes over several conditions to the differences of their parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, collecting
from mda_quat.analysis.survey.passes import FAULTS, Passes
from mda_quat.io import format1
from mda_quat.molecules.parts.layout import Layout
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.molecules.topology import attribute
from mda_quat.poses.ranking import main_axis
from mda_quat.poses.scenes import conditions_scene
from mda_quat.report.survey import differences, small_parts
from mda_quat.report.survey.differences import Difference, Pooled
from mda_quat.report.survey.drafts import Draft
from mda_quat.stats.time_series import spread_points
from mda_quat.trajectory.pairing import match_reference

_MOST_OF_TRACE = 0.8  # of a body's or anchor's C-alphas must be in every system
_MOST_POINTS = 1500
_OF_FIT = ("fit.flips", "fit.not_rigid", "fit.missing", "fit.ambiguous_images")


def share_subjects(
    subjects: list[Subject], systems: Sequence[AtomGroup], unwrap: bool
) -> tuple[list[dict[int, Subject]], dict[str, str]]:
    """Return the subjects that all systems have, in the atoms of each; and the names of others."""
    first = systems[0].universe.atoms
    used = [part for each in subjects for part in (each.body, each.anchor) if part is not None]
    atoms = first[np.unique(np.concatenate([[], *used]).astype(np.intp))]
    partners = np.array([_partners(atoms, system, unwrap) for system in systems])
    everywhere = partners.min(axis=0) >= 0
    shared: list[dict[int, Subject]] = [{} for _ in systems]
    skipped = {}
    for number, subject in enumerate(subjects):
        parts = [part for part in (subject.body, subject.anchor) if part is not None]
        of_traces = (
            subject.kind in ("domain", "chain", "helix"),
            subject.kind not in ("torsion", "ring", "fragment"),
        )
        if any(
            everywhere[part].mean() < (_MOST_OF_TRACE if loose else 1)
            for part, loose in zip(parts, of_traces, strict=False)
        ):
            skipped[subject.name] = "It is not the same in all conditions."
            continue
        for own, partner in zip(shared, partners, strict=True):
            body, anchor, *_ = *(partner[part[everywhere[part]]] for part in parts), None
            own[number] = subject._replace(body=body, anchor=anchor)
    return shared, skipped


def compare_subjects(
    layout: Layout, subjects: list[dict[int, Subject]], conditions: dict[str, list[Passes]]
) -> tuple[list[Draft], dict[str, str]]:
    """Return a draft for each subject, the most different first; and those that fail."""
    every = [passes for systems in conditions.values() for passes in systems]
    pooled = Pooled.of(
        {name: [each.time for each in systems] for name, systems in conditions.items()}
    )
    orders = [passes.time.order for passes in every]
    found, skipped = {}, {}
    for number, subject in subjects[0].items():
        if subject.kind == "ring" or subject.anchor is None:  # no state of their own to differ in
            continue
        try:
            if reasons := [passes.failed[number] for passes in every if number in passes.failed]:
                raise ValueError(reasons[0])
            with collecting():
                if subject.kind == "torsion":
                    angles = [
                        passes.angles[number][rows]
                        for passes, rows in zip(every, orders, strict=True)
                    ]
                    found[number] = _of_torsion(
                        layout, subject, pooled, np.concatenate(angles).astype(float)
                    )
                else:
                    found[number] = _of_body(
                        subject, pooled, [passes.fit_of(number) for passes in every]
                    )
        except FAULTS as error:
            skipped[subject.name] = str(error)
    for number, each in found.items():
        each.draft.counterparts = [own[number] for own in subjects[1:]]
    return differences.rank_differences(list(found.values())), skipped


def judge_replicas(conditions: dict[str, list[Passes]]) -> list[Caveat]:
    """Notice conditions that have no replicas."""
    lone = [name for name, systems in conditions.items() if sum(p.time.n_runs for p in systems) < 2]
    text = (
        f"There is only one run of {', '.join(lone)}. A difference between single runs may come "
        "from motions slower than they are, and not from the conditions."
    )
    return [Caveat("survey.one_run", text, "Give replicas.")] * bool(lone)


def _partners(atoms: AtomGroup, system: AtomGroup, unwrap: bool) -> Ints:
    """Return, for each atom of the first Universe, its index in another; or -1."""
    own, other = atoms.universe.atoms, system.universe.atoms
    if len(own) == len(other) and all(
        np.array_equal(attribute(own, key), attribute(other, key)) for key in ("names", "resnames")
    ):
        return np.arange(len(own))
    partners = np.full(len(own), -1)
    if len(atoms):
        found = match_reference(atoms, system.universe, 0, unwrap)
        partners[found.atoms.indices] = found.partners.indices
    return partners


def _of_torsion(layout: Layout, subject: Subject, pooled: Pooled, angles: Floats) -> Difference:
    found = differences.differ_in_wells(subject, pooled, angles, small_parts.ROTAMERS_APART)
    if found.matters:
        scene = small_parts.rotamer_scene(
            layout, [subject], angles[:, None], pooled.conditions, 0, pooled.names
        )
        found.draft.picture = _picture(
            scene, pooled, f"{subject.name.split()[-1]} (°)", angles % 360
        )
    return found


def _of_body(subject: Subject, pooled: Pooled, fits: list[Any]) -> Difference:
    series = [fit._poses() for fit in fits]
    turns = differences.pooled_turns(series)
    centers = np.concatenate([poses.centers[poses.time.order, 0] for poses in series])
    if subject.kind == "fragment":
        along = turns @ main_axis(turns)
        found = differences.differ_in_wells(subject, pooled, along, small_parts.FRAGMENTS_APART)
    else:
        found, along = differences.differ_in_mean(
            subject, pooled, turns, centers if subject.kind == "ligand" else None
        )
    if found.matters:
        q = np.concatenate([poses.quaternions[poses.time.order, 0] for poses in series])
        scene = conditions_scene(series[0], q, centers, pooled.conditions, pooled.names)
        found.draft.picture = _picture(scene, pooled, "Turn from the mean of all (°)", along)
        found.draft.caveats += [
            c for fit in fits for c in format1.get_caveats(fit) if c.code in _OF_FIT
        ][:1]
    return found


def _picture(scene: Any, pooled: Pooled, title: str, values: Floats) -> dict[str, Any]:
    rows = np.unique((spread_points(min(len(values), _MOST_POINTS)) * len(values)).astype(np.intp))
    labels = pooled.conditions[rows].astype(np.int16)
    return {
        **scene._asdict(),
        "times": None,
        "titles": [title],
        "values": values[None, rows].astype(np.float32),
        "labels": labels,
    }
