"""Finding the parts of a molecule that move as rigid bodies."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.analysis.results import Results
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, as_integer, check_choice
from mda_quat._caveats import Caveat, advise
from mda_quat._memory import require_memory
from mda_quat.analysis.base import Analysis, Progress
from mda_quat.analysis.outcome import Part
from mda_quat.fitting.distances import add_distances, choose_landmarks, fluctuations
from mda_quat.fitting.domains import (
    SMALLEST_DOMAIN,
    Partition,
    find_domains,
    label_points,
    mean_to_domains,
)
from mda_quat.io import format1
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import attribute
from mda_quat.report import domains as report
from mda_quat.report.results import DomainResults
from mda_quat.report.summary import Summary
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.domain_motion import largest_turns, pair_with_reference
from mda_quat.trajectory.parts import chain_titles
from mda_quat.trajectory.periodic.whole import WholeAtoms
from mda_quat.trajectory.readers import open_reader

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHAIN_RESIDUES = 20  # from so many on, a selection is a macromolecule
_LARGEST_RESIDUE = 60  # atoms; a nucleotide has fewer
_LOOSE_END = 20, 0.15  # residues, or that share of all if it is less: fewer are a tail or a loop
_FEWEST_IN_HALF = 5  # frames, for a half to have a say
_SAMPLED_FRAMES, _DIVISIONS = 200, 12  # for the angles; that are kept with their members
_BACKBONE = ("CA", "BB", "C4'")


class RigidDomains(Analysis):
    """The parts of a selection that move as rigid bodies: those worth fitting.

    Atoms belong together if the distances between them stay the same. That needs no
    superposition, and nothing in it is random.

    Parameters
    ----------
    atoms : AtomGroup
        A molecule or a complex, such as a protein or its C-alphas.
    n_domains : int or "auto", optional
        ``"auto"`` takes a division in which every two domains move against each other clearly more
        than they do within themselves, and on which both halves of the frames agree. A rigid
        molecule is one domain, and a tail or loop of under 20 residues is none.
    reference : Universe or AtomGroup, optional
        Another structure of the molecule, which counts as much as all frames together; so two
        crystal structures are enough. It is paired as by `mda_quat.match`, or in order if it is
        a group of as many atoms. Atoms that it lacks are left out.
    level : {"auto", "residues", "atoms"}, optional
        What is kept together. With ``"residues"`` each follows its C-alpha (else its ``BB``
        bead, its ``C4'`` or its first atom), so side chains do not blur the result. ``"auto"``
        means residues if there are 20 or more, each with at most 60 atoms, and atoms otherwise.
    unwrap : bool, optional
        Make the selection whole across periodic boundaries.
    dt : float, optional
        The time in ps from one frame of the trajectory to the next, whatever the stride of the
        run. By default the stored times are used.
    n_threads : int, optional
        Threads in each process. By default the CPUs at hand, capped by ``OMP_NUM_THREADS``.
    fast_read : bool, optional
        If false, every frame comes through MDAnalysis' own reader. Results are the same.
    verbose : bool, optional
        Show a progress bar.

    Attributes
    ----------
    results.domains : list of AtomGroup
        Largest first. After `mda_quat.load` they are arrays of atom indices.
    results.n_domains : int
        Their number.
    results.labels : ndarray of int, shape (n_atoms,)
        The domain of each atom, from 0.
    results.fluctuations : ndarray, shape (n_atoms,)
        The standard deviation in time of an atom's distance to another of its own domain,
        averaged over those, in Å. It is high in hinges and loose ends.
    results.global_fluctuations : ndarray, shape (n_atoms,)
        The same, averaged over the whole selection.
    results.domain_fluctuations : ndarray, shape (n_domains, n_domains)
        The same within (on the diagonal) and between domains.
    results.domain_angles : ndarray, shape (n_domains, n_domains)
        The most that each domain turns against each other, in degrees: from the reference, or
        else from the first frame. It is taken from at most 200 frames, evenly spread.
    results.divisions : ndarray of int, shape (n_divisions, n_atoms)
        The labels for 1, 2, 3, ... domains, up to 12: coarser and finer ones to choose from.
    results.evidence : Results
        Arrays with an entry for each number of domains that was tried: ``n_domains``; the mean
        ``fluctuation`` within domains in Å; and the ``contrast`` of the least distinct pair,
        which is the fluctuation between the two over that within them (NaN for one domain).
    results.missing : ndarray of bool, shape (n_frames,)
        The frames that were left out because coordinates are absent or NaN.
    results.atom_indices, results.atom_names : ndarray, shape (n_atoms,)
        The atoms, in the order given.
    results.atom_resids, results.atom_resnames, results.atom_segids : ndarray, shape (n_atoms,)
        Their residues and segments.
    results.atom_chains : ndarray, shape (n_atoms,)
        The label of each one's chain, or its number from 1 if the labels do not tell them apart.
    results.warnings : list of str
        The reasons not to trust the results. They are also issued, as one `TrustWarning`.

    Notes
    -----
    The table of `to_csv` and `to_dataframe` has a row for each atom. Beyond 512 residues (or
    atoms), distances are taken to a sample of at most 512 of them. A domain then needs three of
    these, about 1 % of the selection, to be found.

    Examples
    --------
    >>> import mda_quat as mq
    >>> phe = mq.data.peptide().select_atoms("resname PHE and not name H*")
    >>> for domain in mq.RigidDomains(phe).run().results.domains:
    ...     print(*domain.names)
    CB CG CD1 CD2 CE1 CE2 CZ
    N CA C O
    """

    _methods = ()
    _results_type = DomainResults

    results: DomainResults

    def __init__(
        self,
        atoms: AtomGroup,
        n_domains: int | Literal["auto"] = "auto",
        *,
        reference: Universe | AtomGroup | None = None,
        level: Literal["auto", "residues", "atoms"] = "auto",
        unwrap: bool = True,
        dt: float | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        self._atoms, self._pair = check_group(atoms, "atoms"), None
        if reference is not None:
            self._pair = pair_with_reference(atoms, reference, bool(unwrap))
            self._losses = self._pair._losses(atoms, "the selection")
            self._atoms = atoms = self._pair.atoms
        if isinstance(n_domains, str) and n_domains != "auto":
            raise ValueError(f"n_domains must be 'auto' or an integer, got {n_domains!r}.")
        wanted = 0 if isinstance(n_domains, str) else as_integer(n_domains, "n_domains", minimum=1)
        check_choice(level, "level", ("auto", "residues", "atoms"))
        if level == "auto":
            sizes = np.unique(atoms.resindices, return_counts=True)[1]
            many = len(sizes) >= max(_CHAIN_RESIDUES, SMALLEST_DOMAIN * wanted)
            level = "residues" if many and sizes.max() <= _LARGEST_RESIDUE else "atoms"
        self._points, self._point_of_atom = _choose_points(atoms, level)
        self._landmarks = choose_landmarks(len(self._points))
        most = len(self._landmarks) // SMALLEST_DOMAIN
        if most < max(wanted, 1):
            remedy = "Ask for fewer." if most else advise("Use [level='atoms'|--level atoms].")
            raise ValueError(
                f"A domain needs {SMALLEST_DOMAIN} {level}, so these {len(self._points)} can make "
                f"at most {most}; got {n_domains!r} as their number. " + remedy
            )
        super().__init__(
            atoms.universe, n_threads=n_threads, fast_read=fast_read, verbose=verbose, dt=dt
        )
        self.parameters |= {"n_domains": wanted or "auto", "level": level, "unwrap": bool(unwrap)}
        if self._pair is not None:
            name = self._pair.partners.universe.trajectory.filename or "another Universe"
            facts = [["reference", Path(str(name)).name], *map(list, self._pair._facts)]
            self.parameters["pairing"] = facts

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the domains and their fluctuations along the sequence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mda_quat import plot

        return plot.domains(self, ax=ax)

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        if frames.min() == frames.max() and self._pair is None:
            raise ValueError(
                "Rigid domains are found from motion, which takes at least 2 different frames; "
                + advise("got 1. Load a trajectory, or give a second structure as [reference=|-r].")
            )
        n_bytes = 32 * len(self._points) * len(self._landmarks) * (n_parts + 2)
        require_memory(n_bytes, f"{len(self._points)} atoms in {n_parts} parts")
        self._whole = WholeAtoms(self._points, self.parameters["unwrap"])
        return [] if self._pair is None else [*self._pair._caveats, *self._losses]

    def _for_workers(self) -> Self:
        light = super()._for_workers()
        light._pair = None
        return light

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        late = (frames > np.median(frames))[part]
        frames, indices = frames[part], self._whole.indices
        sums = np.zeros((2, 2, len(self._points), len(self._landmarks)))
        missing, unsure = np.zeros((2, len(frames)), dtype=bool)
        times = np.empty(len(frames))
        with open_reader(self._trajectory, indices, self._source.fast_read) as reader:
            for rows in blocks(slice(0, len(frames)), len(indices)):
                block = reader.read(frames[rows])
                positions, doubtful = self._whole.make_whole(block)
                missing[rows] = ~np.isfinite(positions).all(axis=(1, 2))
                unsure[rows], times[rows] = doubtful[:, 0], block.times
                for half, own in enumerate((~late[rows], late[rows])):
                    add_distances(
                        sums[half], positions[own & ~missing[rows]], self._landmarks, n_threads
                    )
                progress(len(positions))
        return {"sums": sums, "missing": missing, "unsure": unsure, "times": times}

    def _join_parts(self, parts: list[Part]) -> Part:
        sums = parts[0].pop("sums")
        for part in parts[1:]:
            sums += part.pop("sums")
        return {**super()._join_parts(parts), "sums": sums}

    def _finish_run(self, measured: Part) -> list[Caveat]:
        missing, landmarks, atoms = measured["missing"], self._landmarks, self._atoms
        n_different = len(np.unique(self.frames[~missing])) + (self._pair is not None)
        if n_different < 2:
            raise ValueError(
                f"Rigid domains need 2 frames with finite coordinates, but {n_different} of the "
                f"{len(missing)} have them. Check that the trajectory holds positions."
            )
        late = self.frames > np.median(self.frames)
        counts = [int(np.sum(half & ~missing)) for half in (~late, late)]
        sample, reference = self._sample(self.frames[~missing]), self._read_reference()
        distances, deviations, halves = fluctuations(measured["sums"], counts, reference, landmarks)
        wanted, smallest = self.parameters["n_domains"], float(SMALLEST_DOMAIN)
        if self.parameters["level"] == "residues":
            smallest = len(landmarks) * min(_LOOSE_END[0] / len(self._points), _LOOSE_END[1])
        labels, tried, steady = find_domains(
            *(distances, deviations, landmarks, n_different, self._spacing()),
            n_domains=None if wanted == "auto" else wanted,
            halves=halves if min(counts) >= _FEWEST_IN_HALF else (),
            smallest=smallest,
        )
        divisions = [label_points(deviations, landmarks, each) for each in tried[:_DIVISIONS]]
        divisions = [_largest_first(each, self._point_of_atom) for each in divisions]
        labels = _largest_first(labels, self._point_of_atom)

        final = Partition.of(deviations[landmarks], labels[landmarks])
        to_domains = mean_to_domains(deviations, landmarks, final.labels)
        to_all = mean_to_domains(deviations, landmarks, np.zeros_like(landmarks))[:, 0]
        of_atoms, start = labels[self._point_of_atom], sample[0] if reference is None else reference
        self.results.update(
            domains=[atoms[of_atoms == domain] for domain in range(len(final))],
            n_domains=len(final),
            labels=of_atoms,
            fluctuations=to_domains[self._point_of_atom, of_atoms],
            global_fluctuations=to_all[self._point_of_atom],
            domain_fluctuations=final.means,
            domain_angles=largest_turns(sample, start, labels),
            divisions=np.array(divisions)[:, self._point_of_atom],
            evidence=Results(
                n_domains=np.array([len(partition) for partition in tried]),
                fluctuation=np.array([partition.cost for partition in tried]),
                contrast=np.array([np.nan, *(p.contrasts.min() for p in tried[1:])]),
            ),
            missing=missing,
            atom_indices=atoms.indices,
            atom_names=attribute(atoms, "names").astype(str),
            atom_resids=attribute(atoms, "resids", 0),
            atom_resnames=attribute(atoms, "resnames").astype(str),
            atom_segids=attribute(atoms, "segids").astype(str),
            atom_chains=chain_titles(atoms),
        )
        format1.put_structure(self.results, start, self._point_rows())
        flexible = np.flatnonzero(final.flexible(distances[landmarks]))
        unsure = measured["unsure"].any() or self._whole.doubtful.any()
        return [*report.caveats(self.results, self.frames, flexible, bool(unsure), steady)]

    def _sample(self, frames: Ints) -> Floats:
        """Return the points in some frames, from the first to the last."""
        rows = np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_FRAMES).round().astype(np.intp))
        with open_reader(self._trajectory, self._whole.indices, self._source.fast_read) as reader:
            return self._whole.positions(reader.read(frames[rows]))

    def _point_rows(self) -> Ints:
        """Return which of the atoms the points are."""
        rows = np.argsort(self._atoms.indices)
        return rows[np.searchsorted(self._atoms.indices[rows], self._points.indices)]

    def _read_reference(self) -> Floats | None:
        if self._pair is None:
            return None
        whole = WholeAtoms(
            self._pair.partners[self._point_rows()], self.parameters["unwrap"], frame=0
        )
        return whole.positions(whole.first)[0]

    def _spacing(self) -> float:
        """Return the usual distance from a point to its nearest neighbour."""
        first: Floats = self._whole.positions(self._whole.first)[0]
        first = first[np.isfinite(first).all(axis=1)]
        if len(first) < 2:
            return 0.0
        return float(np.median(KDTree(first).query(first, 2)[0][:, 1]))

    def _make_summary(self) -> Summary:
        return report.summary(self.results, self.times, self.parameters)

    def _make_table(self) -> Part:
        return report.columns(self.results)


def _choose_points(atoms: AtomGroup, level: str) -> tuple[AtomGroup, Ints]:
    """Return the atoms to follow, in the order of the topology, and which stands for each atom."""
    units = atoms.resindices if level == "residues" else atoms.indices
    off_backbone = ~np.isin(attribute(atoms, "names").astype(str), _BACKBONE)
    order = np.lexsort((atoms.indices, off_backbone, units))
    distinct, first = np.unique(units[order], return_index=True)
    return atoms[order[first]], np.searchsorted(distinct, units)


def _largest_first(labels: Ints, point_of_atom: Ints) -> Ints:
    """Renumber the domains by their number of atoms, and then by where they begin."""
    first = np.unique(labels, return_index=True)[1]
    return np.argsort(np.lexsort((first, -np.bincount(labels[point_of_atom]))))[labels]
