"""What a survey says of a ligand: whether it stays, its poses, and what they cost."""

import numpy as np
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Floats, norm
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.poses.scenes import Scene, motion_scene
from mda_quat.poses.series import PoseSeries
from mda_quat.report.results import DistributionResults
from mda_quat.report.summary import MOST_LISTED, rounded
from mda_quat.report.survey import drafts
from mda_quat.report.survey.drafts import Draft, below_one, how_often, listed, percent
from mda_quat.report.survey.small_parts import count_flips
from mda_quat.stats.occupancy import GAS_CONSTANT
from mda_quat.stats.time_series import thin

STANDARD_VOLUME = 1660.54  # Å³ for each molecule at 1 M
_TOUCHING = 7.0  # Å from a C-alpha to the nearest atom of a ligand that lies on its side chain
_IN_SITE = 4.0  # Å that a centre may stray: about one layer of atoms
_LOOSE = 60.0  # degrees of standard deviation: two of them either way go most of the way round
_ALWAYS = 0.98  # of the frames; the others are excursions
_FEWEST_BOUND = 20  # frames, for an entropy


def bound_frames(poses: PoseSeries, protein: Floats) -> Bools:
    """Return where a lone body touches C-alphas ``(n, 3)``, which are in its anchor's axes."""
    reach = _TOUCHING + norm(poses.bodies.centered).max()
    distances = KDTree(protein).query(np.nan_to_num(poses.centers[:, 0]))[0]
    return (distances < reach) & ~poses.missing[:, 0]


def lost_entropy(poses: PoseSeries, states: DistributionResults, bound: Bools) -> float:
    """Return, in k, the entropy of a free molecule at 1 M less that of the bound poses."""
    if states.mixture is None or bound.sum() < _FEWEST_BOUND:
        return np.nan
    rows, weights = thin(bound.astype(float), 20_000)
    density = states.mixture.score_samples(
        np.hstack([poses.quaternions[rows, 0], poses.centers[rows, 0]])
    )
    return float(
        weights @ density - np.log(bound.sum() / (~poses.missing).sum()) + np.log(STANDARD_VOLUME)
    )


def describe_ligand(
    subject: Subject,
    poses: PoseSeries,
    found: tuple[DistributionResults, Scene] | None,
    bound: Bools,
    fragments: list[Draft],
    temperature: float,
) -> Draft:
    """Say all that of a ligand's core, and which of its `fragments` move."""
    seen, what = ~poses.missing[:, 0], "Its core" if fragments else "It"
    shifts = norm(poses.centers[:, 0] - poses.bodies.centers[0])
    share, strays = float(bound[seen].mean()), float(np.nanquantile(shifts, _ALWAYS))
    sentences = [_whereabouts(poses, bound, shifts, share, strays)]
    populations, entropy = np.ones(0), np.nan
    if found and share > 1 - _ALWAYS:
        sentence, populations = _poses(what, found[0])
        sentences.append(sentence)
        entropy = lost_entropy(poses, found[0], bound)
    if flips := count_flips(poses) * (share >= _ALWAYS):
        sentences.append(f"{what} flips into a like pose {how_often(flips, poses.time)}.")
    if moving := sorted((f for f in fragments if f.score), key=lambda f: -(f.score or 0)):
        names = [each.name.removeprefix(subject.name).strip() for each in moving[:3]]
        sentences.append(f"Of its other pieces, the most mobile: {listed(names)}.")
    elif fragments and len(poses) > 1:
        sentences.append("Its other pieces keep their places.")
    if np.isfinite(entropy):
        sentences.append(
            f"Being held so costs {entropy:.1f} k of entropy against a free molecule at 1 M, or "
            f"{rounded(entropy * GAS_CONSTANT * temperature, 2)} kJ/mol at {temperature:g} K."
        )
    draft = Draft("ligand", subject.name, subject, " ".join(sentences), recipe="pose")
    draft.numbers = {"bound": share, "populations": populations, "flips": flips}
    draft.numbers["entropy_loss"] = entropy
    eventful = 1 - _ALWAYS < share < _ALWAYS or (
        share >= _ALWAYS and (strays > _IN_SITE or len(populations) > 1)
    )
    draft.score = (drafts.LEAVES if eventful else drafts.LIGAND) + below_one(len(subject.body), 15)
    curves = {"Shift of its centre (Å)": shifts, "Turn from the start (°)": poses.angles[:, 0]}
    scene, labels = (
        (found[1], found[0].labels) if found else (motion_scene(poses, across=True), None)
    )
    draft.picture = drafts.picture(scene, poses.time, curves, labels)
    return draft


def _poses(what: str, states: DistributionResults) -> tuple[str, Floats]:
    """Return the sentence on the states that are not free, and their populations."""
    kept = np.flatnonzero(~states.free & (states.populations > 0))
    populations = states.populations[kept]
    if not len(kept) or states.uniform:
        return f"{what} has no preferred orientation.", populations
    if len(kept) == 1:
        width = states.state_widths[kept[0], 0]
        how = "turns almost freely about one axis" if width > _LOOSE else f"rocks by {width:.0f}°"
        return f"{what} has one pose, in which it {how}.", populations
    parts = listed([percent(each) for each in populations[:MOST_LISTED]])
    first = f"the first {MOST_LISTED} " * (len(kept) > MOST_LISTED)
    return f"{what} takes {len(kept)} poses, {first}with {parts} of the frames.", populations


def _whereabouts(
    poses: PoseSeries, bound: Bools, shifts: Floats, share: float, strays: float
) -> str:
    if len(poses) == 1:
        return "It touches the protein." if share else "It does not touch the protein."
    if share >= _ALWAYS and strays <= _IN_SITE:
        return (
            f"It stays bound, mostly within {np.nanquantile(shifts, 0.9):.1f} Å of where it starts."
        )
    if share >= _ALWAYS:
        return (
            f"It stays on the protein, but moves up to {np.nanmax(shifts):.0f} Å from where "
            "it starts."
        )
    if share <= 1 - _ALWAYS:
        return f"It is not bound: it touches the protein in {percent(share)} of the frames."
    rows = poses.time.order[~poses.missing[poses.time.order, 0]]
    frame = poses.time.frames[rows[np.argmax(bound[rows] != bound[rows[0]])]]
    event = (
        "It leaves the protein" if bound[rows[0]] else "It starts unbound, and reaches the protein"
    )
    return f"{event} at frame {frame}, and is bound in {percent(share)} of the frames."
