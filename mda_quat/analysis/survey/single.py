"""From the passes over one system to what is said of each of its parts."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from mda_quat._caveats import Caveat, collecting
from mda_quat.analysis.distribution import OrientationDistribution
from mda_quat.analysis.fit import OrientationFit
from mda_quat.analysis.survey.passes import FAULTS, Passes
from mda_quat.io import format1
from mda_quat.molecules.parts.inventory import Inventory
from mda_quat.molecules.parts.layout import Layout
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.poses.coordinates import read_whole
from mda_quat.poses.scenes import scene_of_states
from mda_quat.report.states import state_names
from mda_quat.report.survey import large_parts, ligands, small_parts
from mda_quat.report.survey.drafts import Draft

_FEWEST_FOR_POSES = 10  # frames
# What the text says itself, what holds for the whole survey, or what a finding does not use.
_NOT_NEWS = ("hinge.poor", "fit.exchanged", "fit.left_anchor", "states.no_mean", "vector.no_helix")


class Describer:
    """Gives a draft for each part, and lists those that fail."""

    def __init__(
        self,
        layout: Layout,
        inventory: Inventory,
        subjects: dict[int, Subject],
        passes: Passes,
        temperature: float,
    ) -> None:
        self._layout, self._subjects, self._passes = layout, subjects, passes
        self._normal = inventory.membrane.normal if inventory.membrane else None
        self._temperature, self._time = temperature, passes.time
        self.skipped = {subjects[k].name: reason for k, reason in passes.failed.items()}
        self._drafts: list[Draft] = []

    def describe(self, progress: Callable[[list[Any]], Iterable[Any]]) -> list[Draft]:
        """Return the drafts. Ligands come last, as they quote their fragments."""
        groups: dict[tuple[str, str], list[int]] = {}
        for number, subject in self._subjects.items():
            if number not in self._passes.failed:
                together = subject.kind in ("helix", "torsion")
                groups.setdefault(
                    (subject.kind, subject.owner if together else str(number)), []
                ).append(number)
        for numbers in progress(
            sorted(groups.values(), key=lambda n: self._subjects[n[0]].kind == "ligand")
        ):
            try:
                with collecting() as caveats:
                    draft = self._describe(numbers, caveats)
            except FAULTS as error:
                self.skipped[self._subjects[numbers[0]].name] = str(error)
                continue
            draft.caveats += [
                c for c in caveats if c.code not in _NOT_NEWS and c.stage != "reading"
            ]
            self._drafts.append(draft)
        return self._drafts

    def _describe(self, numbers: list[int], caveats: list[Caveat]) -> Draft:
        subjects, passes = [self._subjects[k] for k in numbers], self._passes
        subject = subjects[0]
        if subject.kind == "torsion":
            angles = np.column_stack([passes.angles[k] for k in numbers]).astype(np.float64)
            draft = small_parts.describe_side_chain(self._layout, subjects, angles, self._time)
            draft.recipe = "torsion"
            return draft
        fits = [passes.fit_of(k) for k in numbers]
        series = [fit._poses() for fit in fits]
        caveats += format1.get_caveats(fits[0])
        if series[0].missing.all():
            raise ValueError("It has no coordinates in these frames.")
        if subject.kind == "helix":
            return large_parts.describe_helix(subjects, series, self._normal)
        if subject.kind == "ligand":
            return self._ligand(subject, fits[0])
        describe: dict[str, Callable[..., Draft]] = {
            "ring": partial(small_parts.describe_ring, self._layout),
            "fragment": small_parts.describe_fragment,
        }
        return describe.get(subject.kind, large_parts.describe_hinge)(subject, series[0])

    def _ligand(self, subject: Subject, fit: OrientationFit) -> Draft:
        poses, layout = fit._poses(), self._layout
        own = layout.chain_of[layout.structure.residue[subject.body[0]]]
        others = layout.trace_of(np.flatnonzero((layout.chain_of >= 0) & (layout.chain_of != own)))
        protein = read_whole(poses, layout.universe.atoms[others], poses.time.frames[:1])[0]
        bound, found = ligands.bound_frames(poses, protein), None
        if np.count_nonzero(~poses.missing) >= _FEWEST_FOR_POSES:
            states = OrientationDistribution.from_fit(fit, translation=True).results
            found = states, scene_of_states(poses, states, state_names(states))
        fragments = [
            each
            for each in self._drafts
            if each.subject.owner == subject.name and each.kind == "fragment"
        ]
        return ligands.describe_ligand(subject, poses, found, bound, fragments, self._temperature)
