"""Ligands and cofactors: whether each stays bound, its poses, and the entropy that it loses."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.spatial import KDTree

from mda_quat._arrays import Bools, Floats, Ints, norm
from mda_quat._caveats import warn
from mda_quat._wording import MOST_LISTED, listed, rounded
from mda_quat.models.states.model import StatesModel, StatesOptions
from mda_quat.models.states.search import find_states
from mda_quat.molecules.parts.layout import MoleculeLayout
from mda_quat.poses.coordinates import read_whole
from mda_quat.poses.scenes import Scene, motion_scene, states_scene
from mda_quat.poses.series import PoseSeries
from mda_quat.stats.occupancy import GAS_CONSTANT
from mda_quat.stats.time_series import thin_samples
from mda_quat.survey.differences import Difference, compare_mean_poses
from mda_quat.survey.flips import count_flips
from mda_quat.survey.kind import Kind, KindStyle
from mda_quat.survey.model import NamedNumbers
from mda_quat.survey.observation import Observation
from mda_quat.survey.parts import SMALL_BODIES, FitTarget, SurveyPart
from mda_quat.survey.pictures import Picture, time_course
from mda_quat.survey.pooling import PooledTarget
from mda_quat.survey.populations import Changes, how_often, percent, percentages
from mda_quat.survey.ranking import ranked, tiered_score
from mda_quat.survey.recipes import Recipe
from mda_quat.survey.system import SurveyedSystem

# At 1 M, each molecule has this volume in Å³.
_STANDARD_VOLUME = 1660.54
# A chain needs this many residues to be the anchor of a ligand that lies in no pocket.
_FEWEST_RESIDUES_OF_PROTEIN = 10
# A peptide that is a ligand is followed by these atoms.
_BACKBONE_NAMES = ("N", "CA", "C")
# A ligand that lies on a side chain has an atom within this many Å of the C-alpha.
_TOUCHING_DISTANCE = 7.0
# A ligand is in its site while its centre strays at most this many Å, about one layer of atoms.
_SITE_RADIUS = 4.0
# What holds in this share of the frames holds always. The other frames are excursions.
_SHARE_ALWAYS = 0.98
# The text gives the distance from the start within which this share of the frames lies.
_SHARE_MOSTLY = 0.9
# A pose is almost free if it has a standard deviation of over this many degrees about an axis,
# because two of them to either side go most of the way round.
_WIDTH_OF_FREE_TURN = 60.0
# Poses are sought only if the ligand has coordinates in at least this many frames.
_FEWEST_FRAMES_FOR_POSES = 10
# The entropy is estimated only if the ligand is bound in at least this many frames.
_FEWEST_FRAMES_FOR_ENTROPY = 20
# The entropy is averaged over at most this many of those frames.
_MOST_FRAMES_FOR_ENTROPY = 20_000
# The text names at most this many of the pieces that move.
_MOST_PIECES_NAMED = 3
# A ligand that leaves its site or changes its pose ranks above all else.
_TIER_OF_EVENT = 6
# Any other ligand ranks below the domains and above the helices.
_TIER = 4
# A core of this many atoms scores half way to the next tier.
_HALF_SIZE = 15


class Binding(Enum):
    """Where a ligand is during the run."""

    ONE_FRAME = auto()  #: There is only one frame, so nothing can be said of the run.
    IN_SITE = auto()
    ON_SURFACE = auto()  #: It always touches the protein, but strays from its site.
    UNBOUND = auto()
    LEAVES = auto()
    ARRIVES = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Whereabouts:
    """Whether a ligand is bound, and how far its centre moves."""

    binding: Binding
    share_bound: float
    shifts: Floats  #: (n_frames,): the distance of the centre from where it starts, in Å.
    usual_shift: float  #: The distance within which nine in ten frames lie.
    largest_shift: float
    event_frame: int | None  #: The frame at which the ligand first leaves or arrives.


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundPoses:
    """The poses of a ligand that is bound at times. A state of free tumbling is no pose."""

    populations: Floats
    has_preference: bool  #: Whether some orientations are more likely than others.
    #: If there is one pose, its largest standard deviation about an axis, in degrees.
    width: float | None
    turns_freely: bool  #: Whether that one pose goes most of the way round its axis.


@dataclass(frozen=True)
class EntropyLoss:
    """The entropy of a free molecule at 1 M, less that of the bound poses."""

    in_k: float  #: In units of Boltzmann's constant.
    free_energy: float  #: In kJ/mol, at the `temperature`.
    temperature: float  #: In K.


@dataclass(frozen=True, eq=False, kw_only=True)
class LigandNumbers:
    """What is measured of a ligand's core. A number whose premise fails is None."""

    whereabouts: Whereabouts
    states: StatesModel | None  #: It needs enough frames.
    poses: BoundPoses | None  #: They need the states, and a ligand that is bound at times.
    entropy_loss: EntropyLoss | None  #: It needs the poses, and enough bound frames.
    flips: Changes | None  #: They need a ligand that is always bound.
    has_pieces: bool  #: Whether the molecule has more than its core.
    mobile_pieces: list[str]  #: The names of the pieces that move, the most mobile first.


class LigandFindingKind(Kind[LigandNumbers]):
    """The binding and the poses of one ligand."""

    name = "ligand"
    style = KindStyle(singular="ligand", plural="ligands", activity=None, listing_order=10)
    search_order = 40
    quotes_pieces = True

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield the backbone of each short peptide, and the core of each other ligand."""
        layout = system.layout
        protein = _trace_of_longest_chain(layout)
        for chain, residues in system.inventory.peptides.items():
            atoms = np.concatenate([layout.atoms_of(residue) for residue in residues])
            backbone = atoms[np.isin(layout.structure.names[atoms], _BACKBONE_NAMES)]
            name = f"peptide {layout.chain_names[chain]}"
            yield SurveyPart.of(_fit_target(name, backbone, layout.pocket(atoms), protein))
        for number, molecule in enumerate(system.small_molecules):
            pocket = layout.pocket(molecule.atoms)
            if molecule.pieces and (pocket is not None or protein is not None):
                target = _fit_target(molecule.name, molecule.pieces[0].body, pocket, protein)
                yield SurveyPart(molecule.name, (target,), molecule_number=number)

    def measure(self, seen: Observation) -> LigandNumbers:
        """Find where the ligand is, and then what may be said of a ligand that is there."""
        poses = seen.poses
        is_bound = _bound_frames(seen)
        whereabouts = _measure_whereabouts(poses, is_bound)

        states = None
        if np.count_nonzero(~poses.missing) >= _FEWEST_FRAMES_FOR_POSES:
            states = find_states(seen.fits[0].to_build_on(), StatesOptions(translation=True))
            warn(*states.caveats)
        bound_poses = None
        entropy_loss = None
        if states is not None and whereabouts.share_bound > 1 - _SHARE_ALWAYS:
            bound_poses = _measure_bound_poses(states)
            entropy_loss = _measure_entropy_loss(states, is_bound, seen.temperature)
        flips = None
        if whereabouts.share_bound >= _SHARE_ALWAYS:
            flips = count_flips(poses)

        return LigandNumbers(
            whereabouts=whereabouts,
            states=states,
            poses=bound_poses,
            entropy_loss=entropy_loss,
            flips=flips,
            has_pieces=bool(seen.pieces),
            mobile_pieces=[
                piece.name.removeprefix(seen.part.name).strip() for piece, _ in ranked(seen.pieces)
            ],
        )

    def word(self, numbers: LigandNumbers) -> str:
        """Say where the ligand is, what its core and its pieces do, and what that costs."""
        subject = "Its core" if numbers.has_pieces else "It"
        sentences = [_word_whereabouts(numbers.whereabouts)]
        if numbers.poses is not None:
            sentences.append(_word_poses(subject, numbers.poses))
        if numbers.flips is not None and numbers.flips.number:
            sentences.append(f"{subject} flips into a like pose {how_often(numbers.flips)}.")
        if numbers.mobile_pieces:
            names = listed(numbers.mobile_pieces[:_MOST_PIECES_NAMED])
            sentences.append(f"Of its other pieces, the most mobile: {names}.")
        elif numbers.has_pieces and numbers.whereabouts.binding is not Binding.ONE_FRAME:
            sentences.append("Its other pieces keep their places.")
        loss = numbers.entropy_loss
        if loss is not None:
            sentences.append(
                f"Being held so costs {loss.in_k:.1f} k of entropy against a free molecule at 1 M, "
                f"or {rounded(loss.free_energy, 2)} kJ/mol at {loss.temperature:g} K."
            )
        return " ".join(sentences)

    def public_numbers(self, numbers: LigandNumbers) -> NamedNumbers:
        """Return the share of bound frames, the populations, the flips and the loss of entropy."""
        return {
            "bound": numbers.whereabouts.share_bound,
            "populations": np.zeros(0) if numbers.poses is None else numbers.poses.populations,
            "flips": 0 if numbers.flips is None else numbers.flips.number,
            "entropy_loss": np.nan if numbers.entropy_loss is None else numbers.entropy_loss.in_k,
        }

    def score(self, seen: Observation, numbers: LigandNumbers) -> float:
        """Score every ligand by its size, and higher if it leaves its site or changes its pose."""
        binding = numbers.whereabouts.binding
        if binding is Binding.IN_SITE:
            has_event = numbers.poses is not None and len(numbers.poses.populations) > 1
        else:
            has_event = binding in (Binding.ON_SURFACE, Binding.LEAVES, Binding.ARRIVES)
        tier = _TIER_OF_EVENT if has_event else _TIER
        return tiered_score(tier, len(seen.fit_targets[0].body), _HALF_SIZE)

    def picture(self, seen: Observation, numbers: LigandNumbers) -> Picture:
        """Return the poses in the site, and the shift and the turn against time."""
        poses = seen.poses
        curves = {
            "Shift of its centre (Å)": numbers.whereabouts.shifts,
            "Turn from the start (°)": poses.angles[:, 0],
        }
        states = numbers.states
        if states is None:
            return time_course(motion_scene(poses, across=True), poses.time, curves)
        return time_course(_scene_of_poses(states), poses.time, curves, states.labels[:, 0])

    def recipe(self, seen: Observation, numbers: LigandNumbers) -> Recipe:
        """Return the states of the core, in orientation and position."""
        return Recipe(
            analysis="OrientationDistribution",
            subcommand="states",
            uses_symmetry=True,
            arguments=("translation=True",),
            flags="--translation",
        )

    def compare(self, pooled: PooledTarget) -> Difference:
        """Compare the mean orientations and positions."""
        return compare_mean_poses(pooled, with_position=True)


def _trace_of_longest_chain(layout: MoleculeLayout) -> Ints | None:
    longest = max(layout.chains, key=len, default=None)
    if longest is None or len(longest) < _FEWEST_RESIDUES_OF_PROTEIN:
        return None
    return layout.trace_atoms_of(longest.residues)


def _fit_target(name: str, body: Ints, pocket: Ints | None, protein: Ints | None) -> FitTarget:
    """Return a ligand as it is seen from the C-alphas of its pocket, or else of the protein."""
    return FitTarget(
        name=name,
        body=body,
        anchor=protein if pocket is None else pocket,
        anchor_in_words="the protein" if pocket is None else "its site",
        batch=SMALL_BODIES,
        anchor_may_lack_atoms=True,
    )


def _bound_frames(seen: Observation) -> Bools:
    """Return the frames in which the ligand touches a chain, as the chains lie in the first."""
    poses = seen.poses
    layout = seen.system.layout
    chain_of_ligand = layout.chain_of_residue[
        layout.structure.residue_of_atom[seen.fit_targets[0].body[0]]
    ]
    residues = np.flatnonzero(
        (layout.chain_of_residue >= 0) & (layout.chain_of_residue != chain_of_ligand)
    )
    c_alphas = layout.universe.atoms[layout.trace_atoms_of(residues)]
    positions = read_whole(poses, c_alphas, poses.time.frames[:1])[0]
    distances, _ = KDTree(positions).query(np.nan_to_num(poses.centers[:, 0]))
    reach = _TOUCHING_DISTANCE + norm(poses.bodies.centered).max()
    return (distances < reach) & ~poses.missing[:, 0]


def _measure_whereabouts(poses: PoseSeries, is_bound: Bools) -> Whereabouts:
    is_present = ~poses.missing[:, 0]
    share_bound = float(is_bound[is_present].mean())
    shifts = norm(poses.centers[:, 0] - poses.bodies.centers[0])
    event_frame = None
    if len(poses) == 1:
        binding = Binding.ONE_FRAME
    elif share_bound >= _SHARE_ALWAYS:
        stays_in_site = np.nanquantile(shifts, _SHARE_ALWAYS) <= _SITE_RADIUS
        binding = Binding.IN_SITE if stays_in_site else Binding.ON_SURFACE
    elif share_bound <= 1 - _SHARE_ALWAYS:
        binding = Binding.UNBOUND
    else:
        rows = poses.time.order[is_present[poses.time.order]]
        starts_bound = is_bound[rows[0]]
        binding = Binding.LEAVES if starts_bound else Binding.ARRIVES
        event_frame = int(poses.time.frames[rows[np.argmax(is_bound[rows] != starts_bound)]])
    return Whereabouts(
        binding=binding,
        share_bound=share_bound,
        shifts=shifts,
        usual_shift=float(np.nanquantile(shifts, _SHARE_MOSTLY)),
        largest_shift=float(np.nanmax(shifts)),
        event_frame=event_frame,
    )


def _measure_bound_poses(states: StatesModel) -> BoundPoses:
    populations = states.occupancy.populations
    kept = np.flatnonzero(~states.is_free & (populations > 0))
    width = float(states.shapes.widths[kept[0], 0]) if len(kept) == 1 else None
    return BoundPoses(
        populations=populations[kept],
        has_preference=len(kept) > 0 and not states.is_uniform,
        width=width,
        turns_freely=width is not None and width > _WIDTH_OF_FREE_TURN,
    )


def _measure_entropy_loss(
    states: StatesModel, is_bound: Bools, temperature: float
) -> EntropyLoss | None:
    poses = states.poses
    if states.mixture is None or is_bound.sum() < _FEWEST_FRAMES_FOR_ENTROPY:
        return None
    rows, weights = thin_samples(is_bound.astype(float), _MOST_FRAMES_FOR_ENTROPY)
    samples = np.hstack([poses.quaternions[rows, 0], poses.centers[rows, 0]])
    mean_log_density = weights @ states.mixture.score_samples(samples)
    # The density is that of all frames, so it is divided by the share of the bound ones.
    share_bound = is_bound.sum() / (~poses.missing).sum()
    in_k = float(mean_log_density - np.log(share_bound) + np.log(_STANDARD_VOLUME))
    if not np.isfinite(in_k):
        return None
    return EntropyLoss(in_k, in_k * GAS_CONSTANT * temperature, temperature)


def _scene_of_poses(states: StatesModel) -> Scene:
    """Return the representative of each state in bold, over a sample of all poses."""
    legend = []
    for state, population in enumerate(states.occupancy.populations):
        name = f"{state} (free)" if states.is_free[state] else str(state)
        legend.append(f"state {name}: {population:.0%}")
    typical = states.representative_rows(), states.representatives.bodies
    return states_scene(states.poses, states.labels, typical, legend)


def _word_whereabouts(where: Whereabouts) -> str:
    if where.binding is Binding.ONE_FRAME:
        return "It touches the protein." if where.share_bound else "It does not touch the protein."
    if where.binding is Binding.IN_SITE:
        return f"It stays bound, mostly within {where.usual_shift:.1f} Å of where it starts."
    if where.binding is Binding.ON_SURFACE:
        return (
            f"It stays on the protein, but moves up to {where.largest_shift:.0f} Å from where it "
            "starts."
        )
    share = percent(where.share_bound)
    if where.binding is Binding.UNBOUND:
        return f"It is not bound: it touches the protein in {share} of the frames."
    if where.binding is Binding.LEAVES:
        event = "It leaves the protein"
    else:
        event = "It starts unbound, and reaches the protein"
    return f"{event} at frame {where.event_frame}, and is bound in {share} of the frames."


def _word_poses(subject: str, poses: BoundPoses) -> str:
    n_poses = len(poses.populations)
    if not poses.has_preference:
        return f"{subject} has no preferred orientation."
    if poses.turns_freely:
        return f"{subject} has one pose, in which it turns almost freely about one axis."
    if n_poses == 1:
        return f"{subject} has one pose, in which it rocks by {poses.width:.0f}°."
    shares = f"with {percentages(poses.populations[:MOST_LISTED])} of the frames"
    if n_poses > MOST_LISTED:
        return f"{subject} takes {n_poses} poses, the first {MOST_LISTED} {shares}."
    return f"{subject} takes {n_poses} poses, {shares}."


KIND = LigandFindingKind()
