"""The rings of phenylalanine and tyrosine, which look the same after a half turn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mda_quat._caveats import Caveat
from mda_quat.molecules.parts.rings import rings
from mda_quat.poses.scenes import labelled_scene
from mda_quat.survey.flips import count_flips, twist_angles
from mda_quat.survey.kind import Kind, KindStyle
from mda_quat.survey.model import NamedNumbers
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import SMALL_BODIES, FitTarget, SurveyPart
from mda_quat.survey.pictures import Picture, time_course
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.populations import Changes, how_often, judge_changes
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.side_chains import side_chain_score
from mda_quat.survey.system import SurveyedSystem

# The one-letter codes of the residues whose rings look the same after a half turn.
_SYMMETRIC_RESIDUES = "FY"
# In a residue of unknown type, a ring of this many atoms is taken to be such a ring.
_ATOMS_OF_PHENYL_RING = 6
# A ring that flips once has this mobility.
_MOBILITY_OF_ONE_FLIP = 0.5
# Ten times as many flips add this much to the mobility.
_MOBILITY_PER_DECADE = 0.1


@dataclass(frozen=True)
class RingNumbers:
    """What is measured of a ring."""

    flips: Changes


class RingFlipKind(Kind[RingNumbers]):
    """The flips of an aromatic ring."""

    name = "ring_flip"
    style = KindStyle(
        singular="ring",
        plural="rings",
        activity="flipping",
        listing_order=70,
        title_suffix=": ring flips",
    )
    search_order = 60

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield each symmetric ring of a side chain, with its stem as the anchor."""
        if system.layout.is_coarse_grained:
            return
        structure = system.layout.structure
        is_in_polymer = np.isin(np.arange(len(structure)), system.polymer_residues)
        for ring in rings(system.layout, is_in_polymer):
            letter = structure.one_letter_codes[structure.residue_of_atom[ring.body[0]]]
            is_unknown_phenyl = letter == "X" and len(ring.body) == _ATOMS_OF_PHENYL_RING
            if (letter in _SYMMETRIC_RESIDUES or is_unknown_phenyl) and ring.anchor is not None:
                target = FitTarget(
                    name=ring.name,
                    body=ring.body,
                    anchor=ring.anchor,
                    anchor_in_words="its stem",
                    batch=SMALL_BODIES,
                )
                yield SurveyPart.of(target)

    def measure(self, seen: Observation) -> RingNumbers:
        """Count the flips that the jitter of the atoms cannot have made."""
        return RingNumbers(count_flips(seen.poses))

    def word(self, numbers: RingNumbers) -> str:
        """Say how often the ring turns over."""
        if not numbers.flips.number:
            return "Its ring does not flip."
        return f"Its ring flips {how_often(numbers.flips)}."

    def public_numbers(self, numbers: RingNumbers) -> NamedNumbers:
        """Return the number of flips, if there are any."""
        if not numbers.flips.number:
            return {}
        return {"flips": numbers.flips.number}

    def score(self, seen: Observation, numbers: RingNumbers) -> float | None:
        """Score a ring that flips, mostly by how buried it is."""
        if not numbers.flips.number:
            return None
        mobility = _MOBILITY_OF_ONE_FLIP + _MOBILITY_PER_DECADE * np.log10(numbers.flips.number)
        return side_chain_score(mobility, seen.system.layout, seen.fit_targets[0].body[-1])

    def judge(self, numbers: RingNumbers) -> list[Caveat]:
        """Doubt a count of flips that come too fast for the frames."""
        return judge_changes(numbers.flips)

    def picture(self, seen: Observation, numbers: RingNumbers) -> Picture:
        """Return the two sides of the ring, and its turn against time."""
        twist = twist_angles(seen.poses)
        is_flipped = (np.abs(twist) > 90).astype(np.intp)
        scene = labelled_scene(seen.poses, is_flipped, ["as at the start", "flipped"])
        # The curve runs from -90° to 270°, so that neither side is cut in two.
        curves = {"Turn of the ring (°)": (twist + 90) % 360 - 90}
        return time_course(scene, seen.poses.time, curves, is_flipped)

    def recipe(self, seen: Observation, numbers: RingNumbers) -> Recipe:
        """Return the fit of the ring, which counts its symmetry jumps."""
        return Recipe(analysis="OrientationFit", subcommand="fit", uses_symmetry=True)

    def compare(self, pooled: PooledTarget) -> None:
        """Compare nothing: both sides of a ring are alike, so it has no state to differ in."""


KIND = RingFlipKind()
