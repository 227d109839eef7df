"""Quaternion protein maps: the frame of every residue, and the rotation to the next."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat
from mda_quat._compute import map_threads
from mda_quat._memory import require_memory
from mda_quat.analysis.base import Analysis, Progress
from mda_quat.analysis.outcome import Part
from mda_quat.molecules.backbone import Backbone, check_names
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import attribute
from mda_quat.report import residues as report
from mda_quat.report.results import ResidueResults
from mda_quat.report.summary import Summary
from mda_quat.rotation.algebra import angle, conjugate, continuous, multiply, shortest
from mda_quat.trajectory.blocks import blocks
from mda_quat.trajectory.readers import open_reader

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BYTES_PER_FRAME = 200  # of one residue: its results, and a copy while the parts are joined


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

    results: ResidueResults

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
        names = check_names(names)
        if not hasattr(atoms, "names"):
            raise ValueError(
                "atoms have no names. Load a topology, or use mq.rotation.from_points on arrays."
            )
        super().__init__(
            atoms.universe, n_threads=n_threads, fast_read=fast_read, verbose=verbose, dt=dt
        )
        self._chain = Backbone(atoms, names)
        left_out = atoms.n_residues - len(self._chain.residues)
        self.parameters |= {"names": names, "unwrap": bool(unwrap), "residues_left_out": left_out}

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

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        count = len(self._chain.residues)
        n_bytes = len(frames) * count * _BYTES_PER_FRAME
        require_memory(n_bytes, f"{len(frames)} frames of {count} residues")
        return []

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        chain, frames = self._chain, frames[part]
        shape = len(frames), len(chain.residues)
        tails = {"quaternions": (4,), "centers": (3,), "steps": (4,), "step_angles": ()}
        out: Part = {name: np.empty(shape + tail) for name, tail in tails.items()}
        out["times"] = np.empty(len(frames))

        def work(rows: slice) -> None:
            block = reader.read(frames[rows])
            boxes = block.cells * self.parameters["unwrap"]
            q, out["centers"][rows], linked = chain.measure(block.positions, boxes)
            steps = shortest(multiply(conjugate(q), np.roll(q, -1, axis=1)))
            steps[~linked] = np.nan
            out["quaternions"][rows], out["steps"][rows] = q, steps
            out["step_angles"][rows], out["times"][rows] = np.degrees(angle(steps)), block.times
            progress(len(q))

        with open_reader(self._trajectory, chain.indices, self._source.fast_read) as reader:
            pieces = blocks(slice(0, len(frames)), 2 * len(chain.indices))
            map_threads(work, pieces, n_threads if reader.thread_safe else 1)
        return out

    def _finish_run(self, measured: Part) -> list[Caveat]:
        universe, q = self._source.require("name its residues"), measured["quaternions"]
        missing = np.isnan(q[..., 0])
        if missing.all():
            raise ValueError(
                "No residue has a frame: the three atoms are in line, lie across a chain break, "
                "or have no coordinates. Check names=, and that the trajectory holds positions."
            )
        for residues in blocks(slice(0, q.shape[1]), len(q)):
            q[:, residues] = continuous(q[:, residues])
        origins = universe.atoms[self._chain.triples[:, 1]]
        residues = universe.residues[self._chain.residues]
        self.results.update(
            measured,
            linked=np.isfinite(measured["step_angles"]),
            missing=missing,
            resids=attribute(residues, "resids", 0),
            resnames=attribute(residues, "resnames").astype(str),
            segids=attribute(residues, "segids").astype(str),
            atom_indices=self._chain.triples,
        )
        return [*report.caveats(self.results, origins, universe.atoms[self._chain.repeated])]

    def _make_summary(self) -> Summary:
        return report.summary(type(self).__name__, self.results, self.times, self.parameters)

    def _make_table(self) -> Part:
        return report.columns(self.results, self.frames, self.times)
