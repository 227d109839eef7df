"""Making a profile of solvent from the frames of a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from mda_quat._arrays import Bools, Floats, Ints, Reals, as_array, as_integer, check_choice, norm
from mda_quat._caveats import Caveat, advise
from mda_quat._errors import CannotAnalyseError
from mda_quat.fitting.templates import Templates
from mda_quat.models.anchored import AnchorPlan
from mda_quat.models.profile.measurement import BetweenAtoms, CarriedByFit, LayerMeasurement
from mda_quat.models.profile.model import ProfileModel, ProfileOptions
from mda_quat.models.solvent import judge_missing_frames
from mda_quat.molecules.box import Cells
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.molecules.solvent import SolventMolecules, whole_molecules
from mda_quat.running.run import Run
from mda_quat.stats.layers import layer_means
from mda_quat.trajectory.layers import Layers
from mda_quat.trajectory.pairing import positions_and_box_at
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms

_MOST_LAYERS = 10_000
# Where there is no box, the layers reach this many Å beyond the molecules of the first frame.
_MARGIN = 3.0
# Each frame has three sums of eight bytes for each layer.
_BYTES_PER_LAYER = 24
# For the dynamics, each frame also has a direction and a layer for each molecule.
_BYTES_PER_MOLECULE = 14
# A profile is said to drift if more than this share of the molecules lie in layers that fill or
# empty during the run.
_MOST_IN_DRIFTING_LAYERS = 0.15
# Shells may exceed half the width of the box by this many Å, which is rounding.
_ROUND_OFF = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfilePlan:
    """The checked arguments of `OrientationProfile`."""

    options: ProfileOptions
    solvent: SolventMolecules
    vector: Any  #: As the user gave it.
    charges: Floats | None  #: Those of one molecule.
    group: Ints  #: The atoms from which the layers are measured; empty if there are none.
    bins: int | Floats  #: The number of layers, or their edges in Å.
    anchor_plan: AnchorPlan  #: A profile has no anchor, so this only finds the runs.

    @classmethod
    def of(
        cls,
        atoms: AtomGroup,
        vector: Any,
        along: str | AtomGroup,
        bins: int | ArrayLike,
        *,
        center: AtomGroup | None,
        distance: str,
        place: str | None,
        dynamics: bool,
        runs: ArrayLike | None,
    ) -> "ProfilePlan":
        """Check the arguments, which are those of `OrientationProfile`."""
        solvent = SolventMolecules.from_atoms(atoms, place, min_atoms=2)
        check_choice(distance, "distance", ("nearest", "center"))
        group = _check_group(atoms, along, center)
        charges = getattr(atoms.universe.atoms[solvent.indices[0]], "charges", None)
        needs_fit = solvent.vector_weights(vector, charges) is None
        if needs_fit and len(solvent.atoms_with_mass) < 3:
            raise ValueError(
                "A molecule of two atoms has no fit. Give the vector as their two names."
            )
        options = ProfileOptions(
            solvent=solvent.title,
            place=place,
            runs=None if runs is None else "given",
            vector=_describe_vector(vector),
            along=along if isinstance(along, str) else None,
            group=len(group),
            distance=distance,
            dynamics=bool(dynamics),
        )
        return cls(
            options=options,
            solvent=solvent,
            vector=vector,
            charges=charges,
            group=group,
            bins=_check_bins(bins),
            anchor_plan=AnchorPlan.of(atoms, runs=runs),
        )

    def make_profile(self, run: Run) -> ProfileModel:
        """Sort the molecules into layers in all the frames of a run, and average them."""
        solvent = self.solvent
        options = self.options
        n_layers = self.bins if isinstance(self.bins, int) else len(self.bins) - 1
        bytes_per_frame = _BYTES_PER_LAYER * n_layers
        if options.dynamics:
            bytes_per_frame += _BYTES_PER_MOLECULE * len(solvent.indices)
        run.require_memory_or_store(bytes_per_frame, solvent.title)

        all_atoms = run.universe.atoms
        positions, box = positions_and_box_at(all_atoms[solvent.indices.ravel()], None)
        molecules = whole_molecules(positions[None], box[None], solvent.indices)[0]
        box_width = float(Cells.from_boxes(box[None]).width[0])
        layers = self._make_layers(
            solvent.position_weights @ molecules, positions[self.group], box_width
        )
        group: Ints | WholeAtoms = self.group
        if options.along is None and options.distance == "center":
            group = WholeAtoms(all_atoms[self.group])  # A broken group has a false centre.
        direction = self._choose_direction(molecules[0])
        no_anchor = self.anchor_plan.fit_anchor(run)

        measured = run.measure(
            LayerMeasurement(solvent, direction, layers, group, options.dynamics)
        )
        arrays = measured.arrays
        timeline = measured.origin.timeline
        viewpoint, run_caveats = self.anchor_plan.find_viewpoint(
            run, timeline, no_anchor, arrays["sample"]
        )
        time = timeline.axis(viewpoint.sample, viewpoint.runs)
        has_coordinates = np.count_nonzero(np.isfinite(arrays["sample"][..., 0]), axis=1) > 0
        rows = time.order[has_coordinates[time.order]]
        means = layer_means(arrays["layer_sums"], rows, time.runs[rows])
        if not means.counts.any():
            raise CannotAnalyseError(
                "No molecule lies in any layer. Check the edges, and that the trajectory "
                "holds positions."
            )

        edges = layers.edges.copy()
        if layers.edges_are_fractional:
            edges *= arrays["box_length"][rows].mean()
        return ProfileModel(
            origin=measured.origin,
            caveats=(
                *_judge_reach(layers, box_width),
                *run_caveats,
                *judge_missing_frames(len(timeline) - len(rows)),
                *_judge_drift(means.counts, means.is_unconverged),
            ),
            options=options,
            viewpoint=viewpoint,
            edges=edges,
            counts=means.counts,
            count_errors=means.count_errors,
            p1=means.p1,
            p1_errors=means.p1_errors,
            p2=means.p2,
            p2_errors=means.p2_errors,
            n_counted_frames=len(rows),
            vectors=arrays.get("vectors"),
            layers=arrays.get("layers"),
        )

    def _choose_direction(self, molecule: Floats) -> BetweenAtoms | CarriedByFit:
        """Return how the user's vector is measured, given the first molecule as a template."""
        weights = self.solvent.vector_weights(self.vector, self.charges)
        if weights is not None:
            return BetweenAtoms(weights)
        fitted = self.solvent.atoms_with_mass
        return CarriedByFit(
            direction=self.solvent.vector_in_molecule_frame(self.vector, self.charges, molecule),
            template=Templates(molecule[fitted], np.array([0, len(fitted)]), np.ones(len(fitted))),
            fitted_atoms=fitted,
        )

    def _make_layers(self, points: Floats, group: Reals, box_width: float) -> Layers:
        """Return the layers, given the molecules and the group in the first frame."""
        along = self.options.along
        axis = None if along is None else "xyz".index(along)
        from_nearest = self.options.distance == "nearest"
        if not isinstance(self.bins, int):
            return Layers(self.bins, False, axis, from_nearest)

        has_box = box_width < np.inf
        if axis is None:
            low = 0.0
            high = (
                box_width / 2 if has_box else np.nanmax(norm(points - group.mean(axis=0))) + _MARGIN
            )
        elif has_box:
            # These edges are shares of the box, so that the layers grow and shrink with it.
            low = -0.5 if len(group) else 0.0
            high = low + 1
        else:
            heights = points[:, axis]
            if len(group):
                heights = heights - group[:, axis].mean()
            low = np.nanmin(heights) - _MARGIN
            high = np.nanmax(heights) + _MARGIN
        is_scaled = has_box and axis is not None
        return Layers(np.linspace(low, high, self.bins + 1), is_scaled, axis, from_nearest)


def _check_group(solvent: AtomGroup, along: str | AtomGroup, center: AtomGroup | None) -> Ints:
    """Return the indices of the atoms from which the layers are measured."""
    if isinstance(along, str):
        check_choice(along, "along, as a word,", ("x", "y", "z"))
        group = center
    elif center is not None:
        raise ValueError(
            advise("[center=|--center] is for flat layers. Shells begin at their own atoms.")
        )
    else:
        group = along
    if group is None:
        return np.zeros(0, np.intp)
    check_same_universe(
        solvent, check_group(group, "along or center", minimum=1), "along or center"
    )
    return group.indices


def _check_bins(bins: Any) -> int | Floats:
    if np.ndim(bins) == 0:
        bins = as_integer(bins, "bins", minimum=1)
        n_layers = bins
    else:
        bins = as_array(bins, "bins", ("n_edges",), finite=True)
        n_layers = len(bins) - 1
        if n_layers < 1 or (np.diff(bins) <= 0).any():
            raise ValueError(
                f"bins must be a number, or two or more edges that ascend; got {bins}."
            )
    if n_layers > _MOST_LAYERS:
        raise ValueError(f"There may be at most {_MOST_LAYERS:,} layers. Ask for fewer.")
    return bins


def _describe_vector(vector: Any) -> str:
    if isinstance(vector, str):
        return vector
    if isinstance(vector, tuple | list) and isinstance(vector[0], str):
        return f"from {vector[0]} to {vector[1]}"
    return str(np.asarray(vector).tolist())


def _judge_reach(layers: Layers, box_width: float) -> Iterator[Caveat]:
    if layers.axis is None and layers.edges[-1] > box_width / 2 + _ROUND_OFF:
        text = (
            f"Shells beyond {box_width / 2:.1f} Å, half the width of the box, meet their own "
            "images and are not whole."
        )
        yield Caveat("profile.reach", text)


def _judge_drift(counts: Ints, is_drifting: Bools) -> Iterator[Caveat]:
    if counts[is_drifting].sum() > _MOST_IN_DRIFTING_LAYERS * counts.sum():
        text = (
            "Many layers fill or empty during the run, as when an interface drifts, which blurs "
            "the profile."
        )
        yield Caveat("profile.drifts", text, advise("For flat layers, give [center=|--center]."))
