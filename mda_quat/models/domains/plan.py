"""Dividing some atoms into rigid domains, from the frames of a run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from MDAnalysis import AtomGroup, Universe
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, as_integer, check_choice
from mda_quat._caveats import Caveat, advise
from mda_quat._errors import CannotAnalyseError
from mda_quat._memory import require_memory
from mda_quat.fitting.distance_fluctuations import choose_landmarks, distance_fluctuations
from mda_quat.fitting.domains import find_domains, label_points
from mda_quat.fitting.partitions import MIN_DOMAIN_SIZE, Partition, average_over_domains
from mda_quat.models.domains.checks import judge_domains
from mda_quat.models.domains.distances import DistanceSums
from mda_quat.models.domains.model import (
    DividedAtoms,
    DomainEvidence,
    DomainModel,
    DomainOptions,
    DomainStructure,
)
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import attribute
from mda_quat.running.run import Measured, Run
from mda_quat.trajectory.domain_motion import largest_relative_angles, pair_with_reference
from mda_quat.trajectory.parts import chain_names
from mda_quat.trajectory.periodic.whole_atoms import WholeAtoms
from mda_quat.trajectory.readers.open_reader import open_reader

# A selection with at least this many residues is a macromolecule, and is divided by residues.
_FEWEST_RESIDUES_OF_POLYMER = 20
# A residue with more atoms than this is no monomer; even a nucleotide has fewer.
_MOST_ATOMS_OF_MONOMER = 60
# A part with fewer residues than this is a tail or a loop, and not a domain.
_FEWEST_RESIDUES_OF_DOMAIN = 20
# In a small molecule, that limit is lowered to this share of all residues.
_LEAST_SHARE_OF_DOMAIN = 0.15
# The two halves of a run are compared only if each has at least this many frames.
_FEWEST_FRAMES_IN_HALF = 5
# The angles between the domains are taken from at most this many frames.
_FRAMES_FOR_ANGLES = 200
# The divisions into one domain, two domains and so on are kept up to this number.
_MOST_DIVISIONS_KEPT = 12
# Each pair of a point and a landmark has two sums of eight bytes for each half of the run.
_BYTES_PER_PAIR = 32
# A residue is followed by the first of its atoms that has one of these names.
_BACKBONE_NAMES = ("CA", "BB", "C4'")


@dataclass(frozen=True, eq=False, kw_only=True)
class DomainPlan:
    """The checked arguments of `RigidDomains`."""

    options: DomainOptions
    atoms: AtomGroup  #: The atoms to divide, without those that a reference lacks.
    points: AtomGroup  #: The atoms that are followed: all, or one for each residue.
    point_of_atom: Ints  #: (n_atoms,): the point that stands for each atom.
    landmarks: Ints  #: The points to which distances are measured.
    reference_atoms: AtomGroup | None  #: The partner of each atom in a second structure.
    reference_caveats: list[Caveat]

    @classmethod
    def of(
        cls,
        atoms: AtomGroup,
        n_domains: int | Literal["auto"] = "auto",
        reference: Universe | AtomGroup | None = None,
        level: str = "auto",
        unwrap: bool = True,
    ) -> "DomainPlan":
        """Check the arguments, which are those of `RigidDomains`, and choose the points."""
        check_group(atoms, "atoms")
        reference_atoms = None
        caveats: list[Caveat] = []
        pairing: list[list[str]] = []
        if reference is not None:
            match = pair_with_reference(atoms, reference, bool(unwrap))
            caveats = [*match._caveats, *match._judge_unmatched(atoms, "the selection")]
            atoms = match.atoms
            reference_atoms = match.partners
            file_name = reference_atoms.universe.trajectory.filename or "another Universe"
            pairing = [["reference", Path(str(file_name)).name], *map(list, match._facts)]

        if not isinstance(n_domains, str):
            n_domains = as_integer(n_domains, "n_domains", minimum=1)
        elif n_domains != "auto":
            raise ValueError(f"n_domains must be 'auto' or an integer, got {n_domains!r}.")
        fewest_domains = 1 if n_domains == "auto" else n_domains
        check_choice(level, "level", ("auto", "residues", "atoms"))
        if level == "auto":
            level = _choose_level(atoms, fewest_domains)

        points, point_of_atom = _choose_points(atoms, level)
        landmarks = choose_landmarks(len(points))
        most_domains = len(landmarks) // MIN_DOMAIN_SIZE
        if most_domains < fewest_domains:
            remedy = "Ask for fewer."
            if not most_domains:
                remedy = advise("Use [level='atoms'|--level atoms].")
            raise CannotAnalyseError(
                f"A domain needs {MIN_DOMAIN_SIZE} {level}, so these {len(points)} can make "
                f"at most {most_domains}; got {n_domains!r} as their number. " + remedy
            )
        options = DomainOptions(
            n_domains=n_domains, level=level, unwrap=bool(unwrap), pairing=pairing
        )
        return cls(
            options=options,
            atoms=atoms,
            points=points,
            point_of_atom=point_of_atom,
            landmarks=landmarks,
            reference_atoms=reference_atoms,
            reference_caveats=caveats,
        )

    def find(self, run: Run) -> DomainModel:
        """Measure the distances in all the frames of a run, and divide the atoms."""
        if run.frames.min() == run.frames.max() and self.reference_atoms is None:
            raise CannotAnalyseError(
                "Rigid domains are found from motion, which takes at least 2 different frames; "
                + advise("got 1. Load a trajectory, or give a second structure as [reference=|-r].")
            )
        # Each part has its sums, and two more arrays of that size are made from them.
        n_pairs = len(self.points) * len(self.landmarks)
        n_bytes = _BYTES_PER_PAIR * n_pairs * (run.n_parts + 2)
        require_memory(n_bytes, f"{len(self.points)} atoms in {run.n_parts} parts")

        whole = WholeAtoms(self.points, self.options.unwrap)
        is_late = run.frames > np.median(run.frames)
        measured = run.measure(DistanceSums(whole, len(self.points), self.landmarks, is_late))
        is_present = ~measured.arrays["missing"]
        frames_in_halves = [int(np.sum(half & is_present)) for half in (~is_late, is_late)]
        return self._divide(run, whole, measured, frames_in_halves)

    def _divide(
        self, run: Run, whole: WholeAtoms, measured: Measured, frames_in_halves: list[int]
    ) -> DomainModel:
        missing = measured.arrays["missing"]
        present_frames = run.frames[~missing]
        n_structures = len(np.unique(present_frames))
        if self.reference_atoms is not None:
            n_structures += 1
        if n_structures < 2:
            raise CannotAnalyseError(
                f"Rigid domains need 2 frames with finite coordinates, but {n_structures} of the "
                f"{len(missing)} have them. Check that the trajectory holds positions."
            )

        landmarks = self.landmarks
        reference = self._read_reference()
        distances, deviations, deviations_in_halves = distance_fluctuations(
            measured.sums["distances"], frames_in_halves, reference, landmarks
        )
        if min(frames_in_halves) < _FEWEST_FRAMES_IN_HALF:
            deviations_in_halves = []
        division = find_domains(
            distances,
            deviations,
            landmarks,
            n_structures,
            _usual_spacing(whole),
            n_domains=None if self.options.n_domains == "auto" else self.options.n_domains,
            half_fluctuations=deviations_in_halves,
            min_size=self._fewest_landmarks_of_domain(),
        )
        point_labels = self._largest_first(division.labels)
        atom_labels = point_labels[self.point_of_atom]
        divisions = [
            self._largest_first(label_points(deviations, landmarks, partition))
            for partition in division.partitions[:_MOST_DIVISIONS_KEPT]
        ]

        chosen = Partition.from_labels(deviations[landmarks], point_labels[landmarks])
        to_domains = average_over_domains(deviations, landmarks, chosen.labels)
        to_all = average_over_domains(deviations, landmarks, np.zeros_like(landmarks))[:, 0]
        sample = _read_sample(run, whole, present_frames)
        start = sample[0] if reference is None else reference
        model = DomainModel(
            origin=measured.origin,
            caveats=tuple(self.reference_caveats),
            options=self.options,
            source=run.source,
            atoms=_label_atoms(self.atoms),
            labels=atom_labels,
            fluctuations=to_domains[self.point_of_atom, atom_labels],
            global_fluctuations=to_all[self.point_of_atom],
            domain_fluctuations=chosen.mean_fluctuations,
            domain_angles=largest_relative_angles(sample, start, point_labels),
            divisions=np.array(divisions)[:, self.point_of_atom],
            evidence=_evidence_of(division.partitions),
            missing=missing,
            structure=DomainStructure(start, self._rows_of_points()),
        )
        caveats = judge_domains(
            model,
            flexible_domains=np.flatnonzero(chosen.is_flexible(distances[landmarks])),
            images_are_ambiguous=bool(measured.arrays["unsure"].any() or whole.is_ambiguous.any()),
            is_steady=division.found_in_both_halves,
        )
        return model.with_caveats(*caveats)

    def _fewest_landmarks_of_domain(self) -> float:
        if self.options.level == "atoms":
            return float(MIN_DOMAIN_SIZE)
        share = min(_FEWEST_RESIDUES_OF_DOMAIN / len(self.points), _LEAST_SHARE_OF_DOMAIN)
        return len(self.landmarks) * share

    def _largest_first(self, point_labels: Ints) -> Ints:
        """Renumber the domains by their number of atoms, and then by where they begin."""
        first_points = np.unique(point_labels, return_index=True)[1]
        sizes = np.bincount(point_labels[self.point_of_atom])
        new_numbers = np.argsort(np.lexsort((first_points, -sizes)))
        return new_numbers[point_labels]

    def _rows_of_points(self) -> Ints:
        """Return the place of each point among the atoms."""
        order = np.argsort(self.atoms.indices)
        return order[np.searchsorted(self.atoms.indices[order], self.points.indices)]

    def _read_reference(self) -> Floats | None:
        """Return the positions ``(n_points, 3)`` in the second structure, if there is one."""
        if self.reference_atoms is None:
            return None
        partners = self.reference_atoms[self._rows_of_points()]
        whole = WholeAtoms(partners, self.options.unwrap, frame=0)
        return whole.whole_positions(whole.planning_frame)[0]


def _choose_level(atoms: AtomGroup, n_domains: int) -> str:
    """Return ``"residues"`` for a polymer that has enough of them, and else ``"atoms"``."""
    residue_sizes = np.unique(atoms.resindices, return_counts=True)[1]
    fewest_residues = max(_FEWEST_RESIDUES_OF_POLYMER, MIN_DOMAIN_SIZE * n_domains)
    if len(residue_sizes) >= fewest_residues and residue_sizes.max() <= _MOST_ATOMS_OF_MONOMER:
        return "residues"
    return "atoms"


def _choose_points(atoms: AtomGroup, level: str) -> tuple[AtomGroup, Ints]:
    """Return the atoms to follow, in the order of the topology, and which stands for each atom."""
    units = atoms.resindices if level == "residues" else atoms.indices
    is_off_backbone = ~np.isin(attribute(atoms, "names").astype(str), _BACKBONE_NAMES)
    order = np.lexsort((atoms.indices, is_off_backbone, units))
    distinct_units, first_of_unit = np.unique(units[order], return_index=True)
    return atoms[order[first_of_unit]], np.searchsorted(distinct_units, units)


def _read_sample(run: Run, whole: WholeAtoms, frames: Ints) -> Floats:
    """Return the positions of the points in some of the frames, from the first to the last."""
    rows = np.unique(np.linspace(0, len(frames) - 1, _FRAMES_FOR_ANGLES).round().astype(np.intp))
    with open_reader(run.trajectory, whole.indices, run.source.fast_read) as reader:
        return whole.whole_positions(reader.read(frames[rows]))


def _usual_spacing(whole: WholeAtoms) -> float:
    """Return the median distance from a point to its nearest neighbour, in Å."""
    positions: Floats = whole.whole_positions(whole.planning_frame)[0]
    positions = positions[np.isfinite(positions).all(axis=1)]
    if len(positions) < 2:
        return 0.0
    # The nearest point of all is the point itself.
    distances = KDTree(positions).query(positions, k=2)[0][:, 1]
    return float(np.median(distances))


def _label_atoms(atoms: AtomGroup) -> DividedAtoms:
    return DividedAtoms(
        indices=atoms.indices,
        names=attribute(atoms, "names").astype(str),
        resids=attribute(atoms, "resids", 0),
        resnames=attribute(atoms, "resnames").astype(str),
        segids=attribute(atoms, "segids").astype(str),
        chains=chain_names(atoms),
    )


def _evidence_of(partitions: list[Partition]) -> DomainEvidence:
    """Return the evidence of the partitions into one domain, two domains, and so on."""
    contrasts = [partition.contrasts.min() for partition in partitions[1:]]
    return DomainEvidence(
        n_domains=np.array([len(partition) for partition in partitions]),
        fluctuation=np.array([partition.cost for partition in partitions]),
        contrast=np.array([np.nan, *contrasts]),
    )
