"""Finding the parts of a molecule that move as rigid bodies."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.analysis.results import Results
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io.format1.domains import DomainLayout
from mda_quat.models.domains.model import DomainModel
from mda_quat.models.domains.plan import DomainPlan
from mda_quat.report import domains as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DomainResults(AnalysisResults):
    """The results of `RigidDomains`."""

    domains: list[Any]
    n_domains: int
    labels: Ints
    fluctuations: Floats
    global_fluctuations: Floats
    domain_fluctuations: Floats
    domain_angles: Floats
    divisions: Ints
    evidence: Results
    missing: Bools
    atom_indices: Ints
    atom_names: NDArray[np.str_]
    atom_resids: Ints
    atom_resnames: NDArray[np.str_]
    atom_segids: NDArray[np.str_]
    atom_chains: NDArray[np.str_]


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
    _file_layout = DomainLayout()

    results: DomainResults
    _result_model: DomainModel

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
        self._domain_plan = DomainPlan.of(atoms, n_domains, reference, level, unwrap)
        super().__init__(
            atoms.universe,
            self._domain_plan.options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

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

    def _compute_model(self, run: Run) -> DomainModel:
        options = self._as_edited(self._domain_plan.options, "n_domains", "unwrap")
        return replace(self._domain_plan, options=options).find(run)

    def _make_summary(self) -> Summary:
        return report.summary(self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)
