"""The reasons not to trust a map of solvent."""

from collections.abc import Iterator

import numpy as np

from mda_quat._caveats import Caveat, advise
from mda_quat._wording import count
from mda_quat.models.solvent_map.model import MapModel
from mda_quat.stats.solvent_entropy import MIN_INDEPENDENT_FRAMES

# At least this share of the molecules should lie in voxels that have an estimate of the entropy.
# The others are the least ordered ones, so leaving out more would bias the totals.
_LEAST_COVERED_SHARE = 0.8
# A site of water is about this wide, in Å or radians. It is blurred if the nearest sampled pose is
# further away.
_WIDTH_OF_SITE = 1.2
# The standard error of the entropy, in k for each molecule, should be below this. It is half of the
# accuracy that the manual claims.
_LARGEST_ERROR = 0.05
# If the fit leaves an RMSD of this share of a molecule's radius, its orientation is blurred by 10°.
_LARGEST_RELATIVE_RMSD = 0.15
# A caveat states the resolution of a map only up to this many Å.
_COARSEST_STATED = 9

_ENTROPIES = ("orientational_entropy", "pose_entropy")


def judge_map(model: MapModel, neighbour_distance: float, relative_rmsd: float) -> Iterator[Caveat]:
    """Yield the caveats of a map.

    `neighbour_distance` is the usual distance between sampled poses, in Å or radians.
    `relative_rmsd` is what the fit of a molecule leaves, as a share of its radius.
    """
    if relative_rmsd > _LARGEST_RELATIVE_RMSD:
        text = f"The molecules are not rigid: the fit leaves {relative_rmsd:.0%} of their radius."
        yield Caveat("map.flexible", text, "Select a rigid part of them.")
    if model.n_independent < MIN_INDEPENDENT_FRAMES:
        text = (
            "There are too few samples for entropies, which are NaN: "
            f"{count(model.n_independent, 'frame')} far enough apart for the molecules to move on, "
            f"where {MIN_INDEPENDENT_FRAMES} are the least."
        )
        yield Caveat("map.few_samples", text, "Analyse a longer run.", _ENTROPIES)
        return
    whole_grid = model.samples.totals()
    yield from judge_coverage(whole_grid.covered_share)
    is_precise = whole_grid.per_molecule().orientational_entropy_error < _LARGEST_ERROR
    if neighbour_distance > _WIDTH_OF_SITE or not is_precise:
        length = min(neighbour_distance, _COARSEST_STATED)
        angle = min(np.degrees(neighbour_distance), 180)
        text = (
            f"There are too few samples, {model.n_independent} independent frames, to resolve "
            f"order finer than about {length:.1f} Å or {angle:.0f}°. A tight site loses more "
            "entropy than is shown."
        )
        yield Caveat("map.blurred", text, "Analyse a longer run.", _ENTROPIES)


def judge_coverage(covered_share: float) -> Iterator[Caveat]:
    """Yield a caveat if many molecules have no independent neighbour in their voxel."""
    if covered_share < _LEAST_COVERED_SHARE:
        text = (
            f"There are too few samples in a voxel: only {covered_share:.0%} of the molecules have "
            "an independent neighbour in theirs, and totals take the others to be like them."
        )
        remedy = advise("Use a larger [spacing=|--spacing], or a longer run.")
        yield Caveat("map.few_samples", text, remedy, _ENTROPIES)
