"""Peptide bonds that change between cis and trans: a kind of finding that the tests plug in."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mda_quat.poses.scenes import Pen, Stage
from mda_quat.survey.differences import compare_wells
from mda_quat.survey.kind import Kind, KindStyle
from mda_quat.survey.parts import DihedralTarget, SurveyPart
from mda_quat.survey.pictures import histograms, time_course
from mda_quat.survey.populations import VisitedWells, how_often, percent, visited_wells
from mda_quat.survey.ranking import tiered_score
from mda_quat.survey.recipes import Recipe

# The two isomers are at least this many degrees apart.
ISOMERS_APART = 120.0


@dataclass(frozen=True)
class Isomers:
    wells: VisitedWells
    share_cis: float


class CisTransKind(Kind[Isomers]):
    name = "cis_trans"
    style = KindStyle(
        singular="peptide bond",
        plural="peptide bonds",
        activity="isomerising",
        title_suffix=": cis and trans",
        compares_angles=True,
    )

    def find_parts(self, system):
        layout = system.layout
        for residues in system.inventory.chains.values():
            for before, after in pairwise(residues):
                atoms = [*named(layout, before, "CA", "C"), *named(layout, after, "N", "CA")]
                if len(atoms) == 4:
                    name = f"{layout.residue_labels[before]}-{layout.residue_labels[after]} ω"
                    yield SurveyPart.of(DihedralTarget.of(name, np.array(atoms)))

    def measure(self, seen):
        wells = visited_wells(seen.angles[:, 0], seen.time, ISOMERS_APART)
        return Isomers(wells, float(wells.populations[is_cis(wells.centers)].sum()))

    def word(self, numbers):
        if not numbers.wells.changes.number:
            return "It keeps its isomer."
        changes = how_often(numbers.wells.changes)
        return f"It is cis in {percent(numbers.share_cis)} of the frames, and changes {changes}."

    def public_numbers(self, numbers):
        return {"cis": numbers.share_cis}

    def score(self, seen, numbers):
        if not numbers.wells.changes.number:
            return None
        return tiered_score(3, numbers.share_cis, 0.5)

    def picture(self, seen, numbers):
        scene = bond_scene(seen.system.layout, seen.dihedrals[0])
        return time_course(scene, seen.time, {"ω (°)": seen.angles[:, 0]}, numbers.wells.labels)

    def recipe(self, seen, numbers):
        return Recipe(analysis="OrientationDistribution", subcommand="states")

    def compare(self, pooled):
        shift = compare_wells(pooled.frames, pooled.angles, ISOMERS_APART)
        picture = None
        if shift.matters:
            scene = bond_scene(pooled.system.layout, pooled.target)
            picture = histograms(scene, "ω (°)", pooled.angles, pooled.frames.conditions)
        isomer = "cis" if is_cis(shift.centers[shift.main_well]) else "trans"
        return shift.as_difference(f"the {isomer} isomer", picture)


def named(layout, residue, *names):
    atoms = layout.atoms_of(residue)
    return [atom for name in names for atom in atoms[layout.structure.names[atoms] == name]]


def is_cis(degrees):
    return np.abs(degrees) < 90


def bond_scene(layout, target):
    positions = layout.whole_positions(target.atoms)
    stage = Stage()
    stage.add(np.stack([positions[:-1], positions[1:]], axis=1), 0, Pen.BOLD)
    return stage.scene([target.name], of_states=False)


KIND = CisTransKind()
