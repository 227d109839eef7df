"""The pieces of a ligand beside its core, each of which turns about one bond."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveats import Caveat
from mda_quat.poses.ranking import main_axis, turns_about_mean
from mda_quat.poses.scenes import labelled_scene
from mda_quat.survey.differences import Difference, compare_wells, poses_picture
from mda_quat.survey.flips import RMSD_OF_CRISP_BODY, count_flips
from mda_quat.survey.kind import Kind, KindStyle
from mda_quat.survey.model import NamedNumbers
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import SMALL_BODIES, FitTarget, SurveyPart
from mda_quat.survey.pictures import Picture, time_course
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.populations import (
    Changes,
    VisitedWells,
    how_often,
    judge_wells,
    percent,
    percentages,
    visited_wells,
    word_changes,
)
from mda_quat.survey.ranking import tiered_score
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.system import SurveyedSystem
from mda_quat.survey.turning import usual_span

# Two positions of a piece are at least this many degrees apart.
_POSITIONS_APART = 45.0
# A piece is not held in place if nine in ten frames span more than this many degrees.
_SPAN_OF_LOOSE_PIECE = 90.0
# The text names at most this many atoms of a piece.
_MOST_ATOMS_NAMED = 8
# A piece of a ligand ranks above the side chains, and below all else.
_TIER = 2
# In the score, flipping counts as this many more degrees of span.
_DEGREES_FOR_FLIPPING = 30
# The size of a motion is its span in degrees times the number of atoms. This size scores half way
# to the next tier.
_HALF_SIZE = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class FragmentNumbers:
    """What is measured of a piece of a ligand. Angles are in degrees."""

    ligand: str
    atom_names: list[str]
    angles: Floats  #: (n_frames,): the turn about the bond, from the mean orientation.
    span: float  #: What nine in ten frames span.
    positions: VisitedWells
    flips: Changes
    is_loose: bool  #: Whether the piece turns widely, and its atoms' jitter does not explain that.

    @property
    def has_positions(self) -> bool:
        """Whether the piece takes more than one position."""
        return len(self.positions) > 1


class FragmentKind(Kind[FragmentNumbers]):
    """The motion of one piece of a ligand."""

    name = "fragment"
    style = KindStyle(
        singular="piece of a ligand",
        plural="pieces of ligands",
        activity="moving",
        listing_order=50,
    )
    # This is also the number of the ligands, so that each molecule's pieces follow its core.
    search_order = 40

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield each piece but the core, with the next piece towards the core as its anchor."""
        for number, molecule in enumerate(system.small_molecules):
            for piece in molecule.pieces[1:]:
                target = FitTarget(
                    name=piece.name + molecule.suffix,
                    body=piece.body,
                    anchor=piece.anchor,
                    anchor_in_words="the piece that it hangs from",
                    batch=SMALL_BODIES,
                )
                yield SurveyPart(
                    target.name, (target,), piece_of=molecule.name, molecule_number=number
                )

    def measure(self, seen: Observation) -> FragmentNumbers:
        """Return the turn about the bond, with its wells and its flips."""
        assert seen.part.piece_of is not None
        poses = seen.poses
        turns = turns_about_mean(poses, 0)
        angles = turns @ main_axis(turns)
        span = usual_span(angles)
        is_crisp = bool(np.nanmean(poses.rmsd) < RMSD_OF_CRISP_BODY)
        return FragmentNumbers(
            ligand=seen.part.piece_of,
            atom_names=poses.bodies.atom_names.tolist(),
            angles=angles,
            span=span,
            positions=visited_wells(angles, poses.time, _POSITIONS_APART),
            flips=count_flips(poses),
            is_loose=span > _SPAN_OF_LOOSE_PIECE and is_crisp,
        )

    def word(self, numbers: FragmentNumbers) -> str:
        """Say how the piece turns about its bond."""
        text = f"This piece of {numbers.ligand}"
        atoms = " ".join(numbers.atom_names[:_MOST_ATOMS_NAMED])
        if len(numbers.atom_names) > _MOST_ATOMS_NAMED:
            atoms += " ..."
        if atoms.strip():
            text += f" ({atoms})"

        positions = numbers.positions
        if numbers.has_positions:
            text += (
                f" takes {len(positions)} positions about its bond "
                f"({percentages(positions.populations)} of the frames), and "
                f"{word_changes(positions.changes)}."
            )
        else:
            text += f" turns over {numbers.span:.0f}° about its bond."
        if numbers.flips.number:
            text += f" It flips {how_often(numbers.flips)}."
        return text

    def public_numbers(self, numbers: FragmentNumbers) -> NamedNumbers:
        """Return the span, the populations and the number of flips."""
        return {
            "angle": numbers.span,
            "populations": numbers.positions.populations,
            "flips": numbers.flips.number,
        }

    def score(self, seen: Observation, numbers: FragmentNumbers) -> float | None:
        """Score a piece that has several positions, flips or is loose, by its span and its size."""
        if not (numbers.has_positions or numbers.flips.number or numbers.is_loose):
            return None
        degrees = numbers.span
        if numbers.flips.number:
            degrees += _DEGREES_FOR_FLIPPING
        return tiered_score(_TIER, degrees * len(numbers.atom_names), _HALF_SIZE)

    def judge(self, numbers: FragmentNumbers) -> list[Caveat]:
        """Doubt populations that rest on few changes, or a count of changes that are too fast."""
        if not numbers.has_positions:
            return []
        return judge_wells(numbers.positions)

    def picture(self, seen: Observation, numbers: FragmentNumbers) -> Picture:
        """Return the positions of the piece, and its turn against time."""
        positions = numbers.positions
        legend = [percent(population) for population in positions.populations]
        scene = labelled_scene(seen.poses, positions.labels, legend)
        curves = {"Turn about its bond (°)": numbers.angles}
        return time_course(scene, seen.poses.time, curves, positions.labels)

    def recipe(self, seen: Observation, numbers: FragmentNumbers) -> Recipe:
        """Return the states of the piece, or its plain fit if it only flips."""
        if numbers.flips.number and not numbers.has_positions:
            return Recipe(analysis="OrientationFit", subcommand="fit", uses_symmetry=True)
        return Recipe(analysis="OrientationDistribution", subcommand="states", uses_symmetry=True)

    def compare(self, pooled: PooledTarget) -> Difference:
        """Compare the populations of the positions."""
        angles = pooled.turns @ main_axis(pooled.turns)
        shift = compare_wells(pooled.frames, angles, _POSITIONS_APART)
        picture = poses_picture(pooled, angles) if shift.matters else None
        return shift.as_difference("one of its positions", picture, pooled.fit_caveats())


KIND = FragmentKind()
