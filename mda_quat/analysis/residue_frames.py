"""Quaternion protein maps: the frame of every residue, and the rotation to the next."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from MDAnalysis import AtomGroup, Universe
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io.format1.layout import FieldLayout
from mda_quat.models.residues import ResidueModel, ResidueOptions, measure_residues
from mda_quat.molecules.backbone import Backbone, check_frame_atom_names
from mda_quat.molecules.selections import check_group
from mda_quat.report import residues as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ResidueResults(AnalysisResults):
    """The results of `ResidueFrames`."""

    quaternions: Floats
    centers: Floats
    steps: Floats
    step_angles: Floats
    linked: Bools
    missing: Bools
    resids: Ints
    resnames: NDArray[np.str_]
    segids: NDArray[np.str_]
    atom_indices: Ints


class ResidueFrames(Analysis):
    """The orientation of every residue, from three of its atoms and with no reference structure.

    The origin is the second atom, x points to the third, and the first lies in the xy plane at
    positive y. The rotation from one residue to the next shows the secondary structure: about
    100° in an alpha helix, and close to 180° in a strand.

    Parameters
    ----------
    atoms : AtomGroup or Universe
        A structure or a trajectory. Residues that lack one of the three atoms here, such as caps
        and water, are left out.
    names : three str, optional
        Any three atom names. A leading ``-`` or ``+`` takes the atom from the residue before or
        after, so ``("-CA", "CA", "+CA")`` serves a C-alpha trace.
    unwrap : bool, optional
        Measure across periodic boundaries by the nearest image.
    dt, n_threads, fast_read, verbose : optional
        As in `OrientationFit`.

    Attributes
    ----------
    results.quaternions : ndarray, shape (n_frames, n_residues, 4)
        From the laboratory's axes to the residue's; sign-continuous in time.
    results.centers : ndarray, shape (n_frames, n_residues, 3)
        The second atom as it is in the trajectory, in Å.
    results.steps : ndarray, shape (n_frames, n_residues, 4)
        The rotation to the next residue in this one's axes, ``conjugate(q[i]) * q[i + 1]``, with
        a scalar part that is not negative. Tumbling does not change it. NaN where not `linked`.
    results.step_angles : ndarray, shape (n_frames, n_residues)
        Its angle in degrees.
    results.linked : ndarray of bool, shape (n_frames, n_residues)
        Whether the next row is the next residue of an unbroken chain, and both have a frame.
    results.missing : ndarray of bool, shape (n_frames, n_residues)
        Where there is no frame, and the quaternion is NaN: the atoms are in line, have no
        coordinates, or lie on both sides of a break.
    results.resids, results.resnames, results.segids : ndarray, shape (n_residues,)
        The residues, in the order of the topology.
    results.atom_indices : ndarray, shape (n_residues, 3)
        The three atoms of each.
    results.warnings : list of str
        The reasons not to trust the results.
    frames, times : ndarray, shape (n_frames,)
        The frame numbers, and the times in ps.

    Notes
    -----
    Residue numbers play no part in finding breaks. Neighbours in the topology are linked if they
    share segment and chain, and C-N is within 2.2 Å. Without these atoms the test is O3'-P
    (2.4 Å), CA-CA (4.4 Å), BB-BB (4.8 Å) or P-P (8 Å), and at last a bond in the topology.

    Examples
    --------
    >>> import mda_quat as mq
    >>> frames = mq.ResidueFrames(mq.data.peptide()).run(stop=100)
    >>> frames.results.quaternions.shape, frames.results.resids.tolist()
    ((100, 6, 4), [2, 3, 4, 5, 6, 7])
    """

    _methods = ()
    _results_type = ResidueResults
    _file_layout = FieldLayout(ResidueModel)

    results: ResidueResults
    _result_model: ResidueModel

    def __init__(
        self,
        atoms: AtomGroup | Universe,
        names: Sequence[str] = ("N", "CA", "C"),
        *,
        unwrap: bool = True,
        dt: float | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        atoms = check_group(atoms.atoms if isinstance(atoms, Universe) else atoms, "atoms")
        names = check_frame_atom_names(names)
        if not hasattr(atoms, "names"):
            raise ValueError(
                "atoms have no names. Load a topology, or use mq.rotation.from_points on arrays."
            )
        self._backbone = Backbone(atoms, names)
        self._residue_options = ResidueOptions(
            names=names,
            unwrap=bool(unwrap),
            residues_left_out=atoms.n_residues - len(self._backbone.residues),
        )
        super().__init__(
            atoms.universe,
            self._residue_options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the quaternion protein map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mda_quat import plot

        return plot.protein_map(self, ax=ax)

    def _compute_model(self, run: Run) -> ResidueModel:
        options = self._as_edited(self._residue_options, "unwrap")
        return measure_residues(self._backbone, options, run)

    def _make_summary(self) -> Summary:
        return report.summary(type(self).__name__, self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)
