"""The rotamers of side chains, and the turn of nucleic bases on their sugars."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat._caveats import Caveat
from mda_quat._wording import listed
from mda_quat.molecules.internal_coordinates import dihedrals
from mda_quat.molecules.parts.chi_angles import chi_angle_atoms, turns_with_bond
from mda_quat.molecules.parts.layout import MoleculeLayout
from mda_quat.molecules.sketch import sketch_molecule
from mda_quat.poses.scenes import Pen, Scene, Stage
from mda_quat.rotation.algebra import rotate
from mda_quat.rotation.conversions import from_rotvec
from mda_quat.survey.differences import Difference, compare_wells
from mda_quat.survey.kind import Kind, KindStyle
from mda_quat.survey.model import NamedNumbers
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import DihedralTarget, SurveyPart, Target
from mda_quat.survey.pictures import Picture, histograms, time_course
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.populations import VisitedWells, how_often, judge_wells, percent, visited_wells
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.side_chains import residues_with_side_chains, side_chain_score
from mda_quat.survey.system import SurveyedSystem

# Two rotamers are at least this many degrees apart. They are usually 120 apart, and some 40 wide.
_ROTAMERS_APART = 70.0
# A rotamer is named by its angle, rounded to a multiple of this many degrees.
_NAMING_STEP = 5
# In the score, each χ angle counts this many times less than the one before, which is nearer to
# the backbone and so moves more atoms.
_WEIGHT_RATIO = 3
# The picture has curves for at most this many of the angles that change.
_MOST_CURVES = 2
# The picture shows at most this many faint conformations behind the typical ones.
_MOST_FAINT_CONFORMATIONS = 36
# The typical conformation of a rotamer is chosen among at most this many of its frames.
_MOST_FRAMES_FOR_TYPICAL = 200


@dataclass(frozen=True, eq=False)
class ChangingAngle:
    """A χ angle that takes more than one rotamer."""

    index: int  #: Its place among the dihedral angles of its residue, from 0.
    symbol: str  #: Such as ``"χ1"``.
    rotamers: VisitedWells


@dataclass(frozen=True, eq=False)
class RotamerNumbers:
    """What is measured of a side chain."""

    changing: list[ChangingAngle]  #: From the backbone outwards. The first is the main one.


class RotamerKind(Kind[RotamerNumbers]):
    """The rotamers of one side chain."""

    name = "rotamer"
    style = KindStyle(
        singular="side chain",
        plural="side chains",
        activity="changing rotamer",
        listing_order=60,
        title_suffix=": rotamers",
        compares_angles=True,
        dihedral_ticks={60: "+60", 180: "180", 300: "−60"},
    )
    search_order = 50

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield each side chain or base, with its χ angles."""
        layout = system.layout
        for residue in residues_with_side_chains(system).tolist():
            label = str(layout.residue_labels[residue])
            is_nucleotide = layout.structure.one_letter_codes[residue].islower()
            targets = []
            for number, atoms in enumerate(chi_angle_atoms(layout, residue), start=1):
                symbol = "χ" if is_nucleotide else f"χ{number}"
                targets.append(DihedralTarget.of(f"{label} {symbol}", atoms))
            yield SurveyPart(label, tuple(targets))

    def measure(self, seen: Observation) -> RotamerNumbers:
        """Return the rotamers of the angles that have more than one."""
        changing = []
        for index, target in enumerate(seen.dihedrals):
            rotamers = visited_wells(seen.angles[:, index], seen.time, _ROTAMERS_APART)
            if len(rotamers) > 1:
                changing.append(ChangingAngle(index, _symbol(target), rotamers))
        return RotamerNumbers(changing)

    def word(self, numbers: RotamerNumbers) -> str:
        """Say which rotamers each angle takes, and how often it changes."""
        if not numbers.changing:
            return "It keeps its rotamer."
        return " ".join(_word_angle(angle) for angle in numbers.changing)

    def public_numbers(self, numbers: RotamerNumbers) -> NamedNumbers:
        """Return the rotamers of the main angle."""
        if not numbers.changing:
            return {}
        rotamers = numbers.changing[0].rotamers
        return {
            "angles": rotamers.centers,
            "populations": rotamers.populations,
            "changes": rotamers.changes.number,
        }

    def score(self, seen: Observation, numbers: RotamerNumbers) -> float | None:
        """Score a side chain that changes by the entropy of its rotamers, and by its burial."""
        if not numbers.changing:
            return None
        mobility = sum(
            _entropy(angle.rotamers.populations) / _WEIGHT_RATIO**angle.index
            for angle in numbers.changing
        )
        return side_chain_score(mobility, seen.system.layout, seen.dihedrals[-1].body[-1])

    def judge(self, numbers: RotamerNumbers) -> list[Caveat]:
        """Doubt populations that rest on few changes, or a count of changes that are too fast."""
        return judge_wells(numbers.changing[0].rotamers)

    def main_target(self, seen: Observation, numbers: RotamerNumbers) -> Target:
        """Return the first angle that changes."""
        return seen.dihedrals[numbers.changing[0].index]

    def picture(self, seen: Observation, numbers: RotamerNumbers) -> Picture:
        """Return the residue in the rotamers of its main angle, and the angles against time."""
        main = numbers.changing[0]
        rotamers = main.rotamers
        legend = [
            f"{_rotamer_name(center)}: {percent(population)}"
            for center, population in zip(rotamers.centers, rotamers.populations, strict=True)
        ]
        scene = _residue_scene(
            seen.system.layout, seen.dihedrals, seen.angles, rotamers.labels, legend, main.index
        )
        curves = {
            f"{angle.symbol} (°)": seen.angles[:, angle.index] % 360
            for angle in numbers.changing[:_MOST_CURVES]
        }
        return time_course(scene, seen.time, curves, rotamers.labels)

    def recipe(self, seen: Observation, numbers: RotamerNumbers) -> Recipe:
        """Return the states of the angle's last three atoms, as seen from its first three."""
        return Recipe(analysis="OrientationDistribution", subcommand="states")

    def compare(self, pooled: PooledTarget) -> Difference:
        """Compare the populations of the rotamers of one angle."""
        target = pooled.target
        assert isinstance(target, DihedralTarget)
        frames = pooled.frames
        shift = compare_wells(frames, pooled.angles, _ROTAMERS_APART)
        picture = None
        if shift.matters:
            angles = pooled.angles
            scene = _residue_scene(
                pooled.system.layout, [target], angles[:, None], frames.conditions, frames.names, 0
            )
            picture = histograms(scene, f"{_symbol(target)} (°)", angles % 360, frames.conditions)
        rotamer = _rotamer_name(shift.centers[shift.main_well])
        return shift.as_difference(f"the rotamer {rotamer}", picture)


def _symbol(target: Target) -> str:
    """Return the ``χ1`` of the name ``PHE4 χ1``."""
    return target.name.split()[-1]


def _rotamer_name(degrees: float) -> str:
    """Return the angle of a well, such as ``+60°``, ``-60°`` or ``180°``."""
    angle = _NAMING_STEP * round(degrees / _NAMING_STEP) % 360
    if angle == 180:
        return "180°"
    if angle > 180:
        angle -= 360
    return f"{angle:+d}°"


def _word_angle(angle: ChangingAngle) -> str:
    rotamers = angle.rotamers
    phrases = [
        f"{_rotamer_name(center)} ({percent(population)})"
        for center, population in zip(rotamers.centers, rotamers.populations, strict=True)
    ]
    if not rotamers.changes.number:
        return f"{angle.symbol} differs between the runs: {listed(phrases)}."
    return (
        f"{angle.symbol} takes the rotamers {listed(phrases)}, and changes "
        f"{how_often(rotamers.changes)}."
    )


def _entropy(populations: Floats) -> float:
    """Return the entropy, in k, of populations that are all above zero."""
    return float(-populations @ np.log(populations))


def _residue_scene(
    layout: MoleculeLayout,
    targets: Sequence[DihedralTarget],
    angles: Floats,
    labels: Ints,
    legend: Sequence[str],
    main_index: int,
) -> Scene:
    """Return a residue with its χ angles set to those of some frames, seen along the main bond.

    The `angles` are ``(n_frames, n_targets)``. The `labels` give each frame its entry in the
    `legend`, and so its colour.
    """
    atoms = layout.atoms_of(layout.structure.residue_of_atom[targets[0].body[0]])
    start = layout.whole_positions(atoms)
    quadruples = np.searchsorted(atoms, [target.atoms for target in targets])
    turning_atoms = [turns_with_bond(layout, atoms, target.atoms[1:3]) for target in targets]
    rows = _rows_to_show(angles, labels, len(legend))
    conformations = _with_angles(start, quadruples, turning_atoms, angles[rows])

    outline = sketch_molecule(start, layout.structure.names[atoms])
    strokes = outline.strokes(conformations)
    is_turning = turning_atoms[0][outline.atoms[..., 0]].all(axis=1)
    stage = Stage()
    stage.add(strokes[0, ~is_turning], -1, Pen.CONTEXT)
    for place, row in enumerate(rows):
        pen = Pen.BOLD if place < len(legend) else Pen.FAINT
        stage.add(strokes[place, is_turning], labels[row], pen)
    _, near, far, _ = quadruples[main_index]
    bond = conformations[0, far] - conformations[0, near]
    return stage.scene(legend, of_states=True, along=bond / np.linalg.norm(bond))


def _rows_to_show(angles: Floats, labels: Ints, n_labels: int) -> Ints:
    """Return the most typical frame of each label, and after those a sample of all frames."""
    is_shown = (labels >= 0) & np.isfinite(angles).all(axis=1)
    typical_rows = []
    for label in range(n_labels):
        has_label = labels == label
        if not (is_shown & has_label).any():  # Its frames all lack some outer atom.
            is_shown |= has_label
        rows = _thinned(np.flatnonzero(is_shown & has_label), _MOST_FRAMES_FOR_TYPICAL)
        similarities = np.nansum(np.cos(np.radians(angles[rows, None] - angles[rows])), axis=(1, 2))
        typical_rows.append(rows[similarities.argmax()])
    faint_rows = _thinned(np.flatnonzero(is_shown), _MOST_FAINT_CONFORMATIONS)
    return np.append(typical_rows, faint_rows).astype(np.intp)


def _thinned(rows: Ints, most: int) -> Ints:
    stride = -(-len(rows) // most)
    return rows[::stride]


def _with_angles(
    start: Floats, quadruples: Ints, turning_atoms: Sequence[Bools], angles: Floats
) -> Floats:
    """Return copies ``(n, n_atoms, 3)`` of a residue whose dihedrals have the given `angles`.

    The angles are ``(n, n_dihedrals)``, in degrees. One that is NaN stays as it is at the `start`.
    """
    start_angles = dihedrals(start[None], np.zeros((1, 6)), quadruples)
    turns = np.nan_to_num(np.radians(angles - start_angles))
    x = np.tile(start, (len(angles), 1, 1))
    for index, (_, near, far, _) in enumerate(quadruples):
        bonds = x[:, far] - x[:, near]
        q = from_rotvec(bonds / np.linalg.norm(bonds, axis=1)[:, None] * turns[:, index, None])
        pivots = x[:, [far]]
        is_turning = turning_atoms[index]
        x[:, is_turning] = rotate(q[:, None], x[:, is_turning] - pivots) + pivots
    return x


KIND = RotamerKind()
