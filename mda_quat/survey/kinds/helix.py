"""Helices, which tilt and spin against their neighbours, and lean in a membrane."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats, Ints, norm
from mda_quat.molecules.parts import polymers
from mda_quat.molecules.parts.layout import RigidPart
from mda_quat.poses import motions
from mda_quat.poses.body_vectors import reference_vectors
from mda_quat.poses.ranking import main_axis, turns_about_mean
from mda_quat.poses.scenes import motion_scene
from mda_quat.poses.series import PoseSeries
from mda_quat.rotation.algebra import rotate
from mda_quat.running.origin import Fact
from mda_quat.survey.differences import Difference, compare_mean_poses
from mda_quat.survey.kind import Kind, KindStyle
from mda_quat.survey.model import NamedNumbers, PartRecord
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import LARGE_BODIES, FitTarget, SurveyPart
from mda_quat.survey.pictures import Picture, time_course
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.ranking import tiered_score
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.system import SurveyedSystem
from mda_quat.survey.turning import (
    Course,
    exceeds_noise,
    measure_course,
    usual_range,
    usual_span,
    word_course,
)

# A helix needs this many residues, or two turns, for an axis that thermal motion does not blur.
_FEWEST_RESIDUES = 8
# The C-alphas of two helices that touch come within this many Å of each other.
_PACKING_DISTANCE = 11.0
# A helix touches another if at least this many of its C-alphas come so near.
_FEWEST_PACKED_RESIDUES = 3
# Neighbouring helices, or the rest of a domain, need this many residues to be an anchor.
_FEWEST_ANCHOR_RESIDUES = 20
# A helix belongs to a domain that holds more than this share of its residues.
_SHARE_IN_DOMAIN = 0.5
# A helix is reported if nine in ten frames span more than this many degrees of tilt. A packed
# helix spans about 8 by thermal motion alone.
_LEAST_TILT = 12.0
# The same for the spin, of which a packed helix spans about 15 degrees.
_LEAST_SPIN = 25.0
# The spin is given from 0° to 360°, and not from -180°, if that leaves under this share of its
# variance. It then lies around 180°, where the usual range would cut it in two.
_VARIANCE_SHARE_TO_WRAP = 0.9
# The range of the tilt in a membrane is told if it spans at least this many degrees.
_LEAST_RANGE_TOLD = 1
# A helix ranks below domains and ligands, and above their small pieces.
_TIER = 3
# The size of a motion is its excess times the square root of the number of residues. This size
# scores half way to the next tier.
_HALF_SIZE = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltAndSpin:
    """The motion of a helix against its anchor. Angles are in degrees."""

    anchor_in_words: str
    tilts: Floats  #: (n_frames,): the angle between the axis and that of the first frame.
    spins: Floats  #: (n_frames,): the turn about the helix' own axis.
    tilt_span: float  #: What nine in ten frames span, in the main direction of tilting.
    spin_span: float
    #: The span as a multiple of the least that is reported, or 0 if noise explains the motion.
    tilt_excess: float
    spin_excess: float
    course: Course | None  #: None if there is only one frame, so that nothing can be said.


@dataclass(frozen=True, eq=False, kw_only=True)
class MembraneTilt:
    """The angle between a helix and the normal of the membrane, in degrees."""

    tilts: Floats  #: (n_frames,).
    mean: float
    usual_range: tuple[float, float] | None  #: None if the range is too narrow to tell.
    excess: float  #: As `TiltAndSpin.tilt_excess`.


@dataclass(frozen=True, eq=False)
class HelixNumbers:
    """What is measured of a helix. It has an anchor, or lies in a membrane, or both."""

    anchored: TiltAndSpin | None
    in_membrane: MembraneTilt | None


class _HelixAnchor(NamedTuple):
    atoms: Ints | None
    in_words: str


class HelixKind(Kind[HelixNumbers]):
    """The motion of one helix."""

    name = "helix"
    style = KindStyle(singular="helix", plural="helices", activity="moving", listing_order=40)
    search_order = 30

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield each helix, to be fitted against its anchor, and in a membrane against that."""
        helices = list(polymers.helices(system.layout))
        membrane = system.inventory.membrane
        for helix in helices:
            if len(helix.body) < _FEWEST_RESIDUES:
                continue
            targets = []
            anchor = _choose_anchor(helix, helices, system)
            if anchor.atoms is not None:
                targets.append(_fit_target(helix.name, helix.body, anchor))
            if membrane is not None and membrane.contains(
                system.layout.whole_positions(helix.body)
            ):
                laboratory = _HelixAnchor(None, "the membrane")
                targets.append(_fit_target(f"{helix.name} in the membrane", helix.body, laboratory))
            yield SurveyPart(helix.name, tuple(targets))

    def measure(self, seen: Observation) -> HelixNumbers:
        """Return the tilt and the spin against the anchor, and the tilt in the membrane."""
        anchored = None
        in_membrane = None
        normal = seen.system.membrane_normal
        for target, fit in zip(seen.fit_targets, seen.fits, strict=True):
            if target.anchor is None and normal is not None:
                in_membrane = _measure_membrane_tilt(fit.poses, normal)
            else:
                anchored = _measure_tilt_and_spin(fit.poses, target.anchor_in_words)
        return HelixNumbers(anchored, in_membrane)

    def word(self, numbers: HelixNumbers) -> str:
        """Say how the helix tilts and spins against its anchor, and how it lies in the membrane."""
        sentences = []
        anchored = numbers.anchored
        if anchored is not None and anchored.course is not None:
            sentences.append(
                f"Against {anchored.anchor_in_words}, it tilts over {anchored.tilt_span:.0f}° and "
                f"turns about its own axis over {anchored.spin_span:.0f}°."
            )
            sentences += word_course(anchored.course)
        in_membrane = numbers.in_membrane
        if in_membrane is not None:
            text = f"It leans {in_membrane.mean:.0f}° from the membrane's normal"
            if in_membrane.usual_range is not None:
                low, high = in_membrane.usual_range
                text += f", and mostly {low:.0f}° to {high:.0f}°"
            sentences.append(f"{text}.")
        return " ".join(sentences)

    def public_numbers(self, numbers: HelixNumbers) -> NamedNumbers:
        """Return the spans of tilt and spin, and the mean tilt in the membrane."""
        named = {}
        if numbers.anchored is not None:
            named["tilt"] = numbers.anchored.tilt_span
            named["spin"] = numbers.anchored.spin_span
        if numbers.in_membrane is not None:
            named["membrane_tilt"] = numbers.in_membrane.mean
        return named

    def score(self, seen: Observation, numbers: HelixNumbers) -> float | None:
        """Score the larger motion. That in the membrane counts only if there is no anchor."""
        excess = 0.0
        if numbers.anchored is not None:
            excess = max(excess, numbers.anchored.tilt_excess, numbers.anchored.spin_excess)
        elif numbers.in_membrane is not None:
            excess = max(excess, numbers.in_membrane.excess)
        if excess <= 1:
            return None
        n_residues = len(seen.fit_targets[0].body)
        return tiered_score(_TIER, excess * np.sqrt(n_residues), _HALF_SIZE)

    def picture(self, seen: Observation, numbers: HelixNumbers) -> Picture:
        """Return the two ends of the motion from the side, and the angles against time."""
        curves = {}
        if numbers.anchored is not None:
            curves["Tilt from the start (°)"] = numbers.anchored.tilts
            curves["Turn about its axis (°)"] = numbers.anchored.spins
        if numbers.in_membrane is not None:
            curves["Tilt in the membrane (°)"] = numbers.in_membrane.tilts
        return time_course(motion_scene(seen.poses, across=True), seen.poses.time, curves)

    def recipe(self, seen: Observation, numbers: HelixNumbers) -> Recipe:
        """Return the fit of the helix, with its tilt from its start or else from the normal."""
        call = '.tilt_spin("helix")'
        flags = "--tilt helix"
        normal = seen.system.membrane_normal
        if numbers.anchored is None and normal is not None:
            director = (normal.round(3) + 0).tolist()  # Adding zero turns -0.0 into 0.0.
            call = f'.tilt_spin("helix", {director})'
            flags += f" --director {' '.join(str(component) for component in director)}"
        return Recipe(analysis="OrientationFit", subcommand="fit", call=call, flags=flags)

    def compare(self, pooled: PooledTarget) -> Difference:
        """Compare the mean orientations."""
        return compare_mean_poses(pooled)

    def overview_facts(self, parts: Sequence[PartRecord]) -> list[Fact]:
        """Say how many helices lie in the membrane, and how far they lean."""
        tilts = [
            float(part.numbers["membrane_tilt"])
            for part in parts
            if "membrane_tilt" in part.numbers
        ]
        if not tilts:
            return []
        text = f"{len(tilts)}, which lean {min(tilts):.0f}° to {max(tilts):.0f}° from its normal"
        return [Fact("helices in membrane", text)]


def _fit_target(name: str, body: Ints, anchor: _HelixAnchor) -> FitTarget:
    return FitTarget(
        name=name,
        body=body,
        anchor=anchor.atoms,
        anchor_in_words=anchor.in_words,
        batch=LARGE_BODIES,
        body_may_lack_atoms=True,
        anchor_may_lack_atoms=True,
    )


def _choose_anchor(
    helix: RigidPart, helices: Sequence[RigidPart], system: SurveyedSystem
) -> _HelixAnchor:
    """Return the helices beside one, or else the rest of its domain, or else of its protein."""
    domain = next((domain for domain in system.domains if _lies_in(helix.body, domain)), None)
    others = [other.body for other in helices if other is not helix]
    if domain is not None:
        others = [body for body in others if _lies_in(body, domain)]

    if others:
        packed = system.layout.atoms_within(helix.body, np.concatenate(others), _PACKING_DISTANCE)
        bundle = [body for body in others if np.isin(body, packed).sum() >= _FEWEST_PACKED_RESIDUES]
        if len(bundle) > 1 and sum(len(body) for body in bundle) >= _FEWEST_ANCHOR_RESIDUES:
            return _HelixAnchor(np.concatenate(bundle), "the helices beside it")
    if domain is not None and len(system.domains) > 1:
        rest_of_domain = np.setdiff1d(domain, helix.body)
        if len(rest_of_domain) >= _FEWEST_ANCHOR_RESIDUES:
            return _HelixAnchor(rest_of_domain, "the rest of its domain")
    return _HelixAnchor(helix.anchor, "the rest of its protein")


def _lies_in(helix: Ints, domain: Ints) -> bool:
    return bool(np.isin(helix, domain).mean() > _SHARE_IN_DOMAIN)


def _measure_tilt_and_spin(poses: PoseSeries, anchor_in_words: str) -> TiltAndSpin:
    axis = reference_vectors(poses, "helix")[0]
    tilts_of_bodies, spins_of_bodies = motions.tilt_spin(poses, axis, None)
    spins = spins_of_bodies[:, 0]
    if np.nanvar(spins % 360) < _VARIANCE_SHARE_TO_WRAP * np.nanvar(spins):
        spins = spins % 360

    # The tilt from the start has no sign, so its span is taken along the main direction of tilting.
    directions = rotate(poses.quaternions[:, 0], axis)
    deviations = np.degrees(directions - np.nanmean(directions, axis=0))
    main_direction = main_axis(deviations)
    signed_tilts = deviations @ main_direction
    tilt_axis = np.cross(axis, main_direction)
    if norm(tilt_axis):
        tilt_axis = tilt_axis / norm(tilt_axis)

    tilt_span = usual_span(signed_tilts)
    spin_span = usual_span(spins)
    tilt_excess = tilt_span / _LEAST_TILT if exceeds_noise(poses, signed_tilts, tilt_axis) else 0.0
    spin_excess = spin_span / _LEAST_SPIN if exceeds_noise(poses, spins, axis) else 0.0
    course = None
    if len(poses) > 1:
        main_angles = spins if spin_excess > tilt_excess else signed_tilts
        course = measure_course(poses, main_angles, turns_about_mean(poses, 0))
    return TiltAndSpin(
        anchor_in_words=anchor_in_words,
        tilts=tilts_of_bodies[:, 0],
        spins=spins,
        tilt_span=tilt_span,
        spin_span=spin_span,
        tilt_excess=tilt_excess,
        spin_excess=spin_excess,
        course=course,
    )


def _measure_membrane_tilt(poses: PoseSeries, normal: Floats) -> MembraneTilt:
    axis = reference_vectors(poses, "helix")[0]
    cosines = rotate(poses.quaternions[:, 0], axis) @ normal
    if np.nanmean(cosines) < 0:  # The two sides of the membrane count alike.
        cosines = -cosines
    tilts = np.degrees(np.arccos(cosines.clip(-1, 1)))
    low, high = usual_range(tilts)
    across_helix = np.linalg.svd(axis[None])[2][1]
    return MembraneTilt(
        tilts=tilts,
        mean=float(np.nanmean(tilts)),
        usual_range=(low, high) if high - low >= _LEAST_RANGE_TOLD else None,
        excess=(high - low) / _LEAST_TILT if exceeds_noise(poses, tilts, across_helix) else 0.0,
    )


KIND = HelixKind()
