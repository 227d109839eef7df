"""The directions of bonds and of linear molecules."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.core.groups import UpdatingAtomGroup
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import (
    Bools,
    Floats,
    Ints,
    as_array,
    as_integer,
    as_unit,
    check_choice,
    check_positive,
    norm,
)
from mda_quat._caveats import Caveat, collecting, warn
from mda_quat._compute import count_threads
from mda_quat._disk import chunks
from mda_quat._memory import require_memory
from mda_quat.analysis.against import AgainstAnchor
from mda_quat.analysis.base import Progress
from mda_quat.analysis.outcome import Part
from mda_quat.analysis.tumbling import choose_tensor
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.pairs import Leaflets, bonded_pairs, sides_of
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.molecules.topology import describe_atoms
from mda_quat.molecules.torsions import directions
from mda_quat.poses.bond_series import BondSeries
from mda_quat.report import bonds as report
from mda_quat.report.dynamics import integral_caveats
from mda_quat.report.results import BondResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.rotation.conversions import to_matrix
from mda_quat.stats import order as statistics
from mda_quat.stats.dynamics.nmr import Spin
from mda_quat.trajectory.blocks import visit_blocks
from mda_quat.trajectory.frame_buffers import FrameBuffers, Shapes
from mda_quat.trajectory.pairing import frame_of
from mda_quat.trajectory.readers import Block, open_reader
from mda_quat.trajectory.time_axis import check_clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

By: TypeAlias = Literal["name", "pair"] | None

_LOWEST_FIELD = 35  # MHz: no magnet has more tesla, and no protein is measured at less
_SAMPLED = 8  # bonds that tell where a run ends
_MOSTLY_CLEAR = 0.9  # of the lipids' heads are in one leaflet or the other, in a flat bilayer


class BondOrder(NamedTuple):
    """What `BondOrientations.order_parameters` returns: arrays with an entry for each name."""

    p1: Floats
    p2: Floats
    s2: Floats
    p1_error: Floats
    p2_error: Floats
    s2_error: Floats
    names: NDArray[np.str_]


class Relaxation(NamedTuple):
    """What `BondOrientations.relaxation` returns: arrays with an entry for each bond."""

    r1: Floats
    r2: Floats
    noe: Floats
    s2: Floats
    converged: Bools
    resids: Ints


class BondOrientations(AgainstAnchor):
    """The direction from one atom to another, for any number of pairs in every frame.

    It is for what has an axis and no full orientation: N-H and C-H bonds, CO2, the rods of a
    liquid crystal.

    Parameters
    ----------
    first, second : AtomGroup
        Paired in order; an atom may be in several pairs. `bonded` pairs two selections.
    anchor : AtomGroup, optional
        The directions are those seen after superposing it on its reference, as for NMR.
    reference : optional
        That of the anchor, in any form that `OrientationFit` takes. By default its first frame.
    ref_frame, unwrap, dt, runs, n_threads, fast_read, verbose : optional
        As in `OrientationFit`. With `unwrap`, each pair is taken at its nearest periodic image.

    Attributes
    ----------
    results.vectors : ndarray, shape (n_frames, n_bonds, 3)
        Unit vectors from the first atom to the second; NaN where coordinates are missing.
    results.lengths : ndarray, shape (n_bonds,)
        In the first frame, in Å.
    results.names, results.resids, results.resnames : ndarray, shape (n_bonds,)
        A label, such as ``"ILE3 N-H"``, and the residue of the first atom.
    results.atom_indices, results.atom_names : ndarray, shape (n_bonds, 2)
        The atoms.
    results.runs : ndarray, shape (n_frames,)
        As in `OrientationFit`.
    results.warnings : list of str
        The reasons not to trust the results. They are also issued, as one `TrustWarning`.

    Notes
    -----
    The table of `to_csv` has the order parameters of each bond.

    Examples
    --------
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> bonds = mq.BondOrientations.bonded(u.select_atoms("name N"), u.select_atoms("name H")).run()
    >>> bonds.results.vectors.shape
    (4000, 7, 3)
    """

    _results_type = BondResults

    results: BondResults

    def __init__(
        self,
        first: AtomGroup,
        second: AtomGroup,
        anchor: AtomGroup | None = None,
        *,
        reference: Any = None,
        ref_frame: int = 0,
        unwrap: bool = True,
        dt: float | None = None,
        runs: ArrayLike | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        _check_ends(first, second)
        if len(first) != len(second):
            raise ValueError(
                f"first and second are paired in order, but have {len(first)} and {len(second)} "
                "atoms; a proline, for one, has no amide hydrogen. Use BondOrientations.bonded."
            )
        if (same := first.indices == second.indices).any():
            raise ValueError(
                f"A bond needs two atoms, but {describe_atoms(first[same])} is paired with itself."
            )
        options = {"dt": dt, "n_threads": n_threads, "fast_read": fast_read, "ref_frame": ref_frame}
        super().__init__(
            first, anchor, reference, runs=runs, verbose=verbose, unwrap=unwrap, **options
        )
        self.parameters["unwrap"] = bool(unwrap)
        self._pairs = np.column_stack([first.indices, second.indices]).astype(np.intp)
        self._leaflets = Leaflets.of(first) if anchor is None else None

    @classmethod
    def bonded(
        cls, first: AtomGroup, second: AtomGroup, anchor: AtomGroup | None = None, **options: Any
    ) -> Self:
        """Take every bond from an atom of one group to an atom of another.

        Bonds are the topology's, or else found by distance. If the groups have none between them,
        each residue that has one atom of each gives a pair, such as the two ends of a rod.

        Parameters
        ----------
        first, second : AtomGroup
            Such as the carbons of a lipid, and all hydrogens.
        anchor, **options
            As for the class.

        Returns
        -------
        BondOrientations
            Yet to be run.
        """
        _check_ends(first, second)
        if not len(pairs := bonded_pairs(first, second)):
            raise ValueError(
                f"No atom of the first group ({describe_atoms(first, 3)}) is bonded to one of the "
                f"second ({describe_atoms(second, 3)}). Check that the model has these bonds."
            )
        return cls(
            first.universe.atoms[pairs[:, 0]], first.universe.atoms[pairs[:, 1]], anchor, **options
        )

    def order_parameters(
        self,
        director: ArrayLike | Literal["nematic"] | None = None,
        *,
        by: By = None,
        leaflet: Literal["upper", "lower"] | None = None,
    ) -> BondOrder:
        """Return how well the bonds keep to a direction, with standard errors.

        Parameters
        ----------
        director : array_like of shape (3,), or "nematic", optional
            The direction from which the angle θ is measured: by default z, and with ``"nematic"``
            that of `nematic_order` in each frame.
        by : {"name", "pair"}, optional
            Average over the bonds that have the same residue name and first atom's name, which
            gives a lipid's order profile; or the same names of both atoms.
        leaflet : {"upper", "lower"}, optional
            Count only the lipids whose head is above, or below, the middle of the bilayer along z
            in each frame.

        Returns
        -------
        p1, p2, s2, p1_error, p2_error, s2_error, names : ndarray, shape (n,)
            ``<cos θ>``; ``<3 cos² θ - 1> / 2``, whose negative is a lipid's order parameter; and
            S², which is 1 for a bond at rest and 0 for one that points everywhere.
        """
        series = self._series()
        check_choice(by, "by", (None, "name", "pair"))
        check_choice(leaflet, "leaflet", (None, "upper", "lower"))
        if isinstance(director, str):
            check_choice(director, "director, as a word,", ("nematic",))
            directors = self.nematic_order()[1]
        else:
            given = as_array(
                (0, 0, 1) if director is None else director, "director", (3,), finite=True
            )
            directors = np.tile(as_unit(given, "director", (3,)), (len(self.frames), 1))
        names, groups = report.groups_of(self.results, by)
        found = statistics.order_of_groups(
            series.vectors,
            series.time.order,
            directors,
            groups,
            self.results["_molecules"],
            self._among(leaflet),
            count_threads(self._source.n_threads),
        )
        warn(*report.judge_order(names, found.unsettled))
        return BondOrder._make([*found.values, *found.errors, names])

    def nematic_order(self) -> tuple[Floats, Floats]:
        """Return how well all bonds are aligned with each other in each frame, and along what.

        Returns
        -------
        order : ndarray, shape (n_frames,)
            From 0 to 1. By chance alone, n bonds have about ``0.8 / sqrt(n)``.
        director : ndarray, shape (n_frames, 3)
            Unit vectors, whose sign is kept from frame to frame.
        """
        return statistics.nematic(self._series().vectors)

    def correlation(
        self, order: int = 2, *, by: By = None, n_lags: int | None = None
    ) -> tuple[Floats, Floats]:
        """Return how fast each bond forgets its direction: ``<P_order(u(t) · u(t + lag))>``.

        Parameters
        ----------
        order : {1, 2}, optional
            The Legendre polynomial: 1 as in dielectric relaxation, 2 as in NMR.
        by : {"name", "pair"}, optional
            As in `order_parameters`, whose ``names`` are those of the columns.
        n_lags : int, optional
            At most so many lags; by default up to half of the longest run.

        Returns
        -------
        lag_times : ndarray, shape (n_lags,)
            In ps.
        values : ndarray, shape (n_lags, n)
        """
        n_lags = None if n_lags is None else as_integer(n_lags, "n_lags", minimum=1)
        groups = self._in_time(order, by)[1]
        return self._series().curves(groups, order, n_lags)

    def correlation_times(
        self, order: int = 2, *, by: By = None, subtract_plateau: bool | None = None
    ) -> tuple[Floats, Floats]:
        """Return the area under each `correlation` function, assuming no model of the motion.

        Parameters
        ----------
        order, by
            As in `correlation`.
        subtract_plateau : bool, optional
            Integrate ``(C - S²) / (1 - S²)``, the effective time of the model-free description.
            By default that is done if there is an anchor.

        Returns
        -------
        times, errors : ndarray, shape (n,)
            In ps.
        """
        names, groups = self._in_time(order, by)
        centered = bool(self.parameters["anchor"] if subtract_plateau is None else subtract_plateau)
        step, found = self._series().integrals(groups, order, centered)
        doubts = [next(integral_caveats(each, step, centered), None) for each in found]
        for code, first in {each.code: each for each in doubts[::-1] if each}.items():
            flags = np.array([each is not None and each.code == code for each in doubts])
            warn(
                Caveat(
                    code,
                    f"{report.some(names, flags)} in doubt. The first: {first.text}",
                    first.remedy,
                )
            )
        return step * np.array([each.time for each in found]), step * np.array(
            [each.error for each in found]
        )

    def relaxation(
        self,
        field: float,
        *,
        tau_c: float | None = None,
        diffusion: Any = None,
        nucleus: Literal["15N", "13C"] = "15N",
        bond_length: float = 1.02,
        csa: float = -172.0,
    ) -> Relaxation:
        """Return the NMR relaxation of each bond's heavy nucleus, such as an amide's nitrogen.

        It comes from the bond's motion against the anchor, and the tumbling of the whole. With
        neither `tau_c` nor `diffusion`, that is fitted to the anchor's tumbling in this run.

        Parameters
        ----------
        field : float
            The spectrometer's proton frequency, in MHz.
        tau_c : float, optional
            The tumbling time in ps. Alone, it means a sphere. With `diffusion`, that tensor keeps
            its shape and is scaled to this time, as most water models are too fluid.
        diffusion : "run", RotationalDynamics or array_like of shape (3, 3), optional
            The tensor: fitted to this run; of another analysis of the anchor; or your own, in
            rad²/ps and in the axes of the anchor's reference.
        nucleus : {"15N", "13C"}, optional
            For carbon, give `bond_length` and `csa` too.
        bond_length : float, optional
            In Å. The simulated length is not used.
        csa : float, optional
            The chemical shift anisotropy, in ppm.

        Returns
        -------
        r1, r2, noe, s2, converged, resids : ndarray, shape (n_bonds,)
            The rates are in 1/s. `converged` is false where the run is too short for the bond's
            internal motion. Chemical exchange, which adds to R2, is not included.
        """
        series = self._series()
        check_choice(nucleus, "nucleus", ("15N", "13C"))
        for name, value, unit in (("field", field, "MHz"), ("bond_length", bond_length, "Å")):
            check_positive(np.nan if value is None else value, name, unit)
        if field < _LOWEST_FIELD:
            warn(
                Caveat(
                    "bonds.field",
                    f"The field was taken to be {field:g} MHz, not tesla.",
                    "14.1 T is 600 MHz.",
                )
            )
        spin = Spin(field, nucleus, bond_length, float(as_array(csa, "csa", (), finite=True)))
        tensor, caveats = choose_tensor(self._anchor_fit(), diffusion, tau_c)
        if moves := series.moves:
            caveats += check_clock(series.time.clock, series.time.dt)
        rates = series.relaxation(spin, tensor)
        in_laboratory = moves and not self.parameters["anchor"]
        warn(*caveats, *report.judge_relaxation(self.results.names, rates.converged, in_laboratory))
        return Relaxation(*rates, self.results.resids)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the order parameters: S² along a chain, or else the profile by name.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mda_quat import plot

        return plot.order_profile(self, ax=ax)

    def _series(self) -> BondSeries:
        require_finished(self)
        return BondSeries(self.results.vectors, self._time())

    def _in_time(self, order: int, by: By) -> tuple[NDArray[np.str_], list[Ints]]:
        """Check the arguments and the clock of a correlation; return the groups."""
        time = self._series().time
        check_choice(as_integer(order, "order"), "order", (1, 2))
        check_choice(by, "by", (None, "name", "pair"))
        warn(*check_clock(time.clock, time.dt))
        names, groups = report.groups_of(self.results, by)
        return names, np.split(
            np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]
        )

    def _among(self, leaflet: str | None) -> statistics.Among | None:
        if leaflet is None:
            return None
        if not self.parameters["bilayer"]:
            raise ValueError(
                "Leaflets need the bonds of many lipids that form a flat bilayer across z, and no "
                "anchor. These do not; take the bonds of each side by a selection."
            )
        return statistics.Among(
            self.results["_sides"], self.results["_molecules"], 1 if leaflet == "upper" else -1
        )

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        if self._store is None:
            n_bytes = 24 * min(n_parts, 2) * len(frames) * len(self._pairs)
            require_memory(
                n_bytes, f"{len(frames)} frames of {len(self._pairs)} bonds", storable=True
            )
        atoms = self._source.require("run again").atoms[self._pairs.ravel()]
        positions, box = frame_of(atoms, None, self.parameters["unwrap"])
        self._periodic = self.parameters["unwrap"] and (
            bool(box.any()) or len(self._trajectory) > 1
        )
        self._lengths = norm(
            minimum_image(np.diff(positions[self._pairs], axis=1)[None, :, 0], box[None])[0]
        )
        return self._fit_anchor(frames)

    def _shapes(self) -> Shapes:
        shapes: dict[str, Any] = {"times": ((), np.float64), "longest": ((), np.float32)}
        shapes["vectors"] = (len(self._pairs), 3), np.float64
        if self._leaflets:
            shapes["_sides"] = (len(self._leaflets.heads),), np.int8
        return shapes

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        leaflets: Sequence[Ints] = (
            (self._leaflets.heads, self._leaflets.body) if self._leaflets else ()
        )
        indices = np.unique(np.concatenate([self._pairs.ravel(), *leaflets]))
        pairs, *others = (np.searchsorted(indices, each) for each in (self._pairs, *leaflets))
        with (
            open_reader(self._trajectory, indices, self._source.fast_read) as reader,
            FrameBuffers(self._shapes(), self._regions, part) as buffers,
        ):

            def work(block: Block, rows: slice) -> None:
                with buffers.rows(rows) as out:
                    out["times"][:], boxes = block.times, block.cells * self._periodic
                    out["longest"][:] = directions(block.positions, boxes, pairs, out["vectors"])
                    if others:
                        heights = block.positions[..., 2]
                        out["_sides"][:] = sides_of(
                            heights[:, others[0]], heights[:, others[1]], block.cells
                        )

            visit_blocks(work, reader, frames, part, len(indices) // 4 + 1, n_threads, progress)
        return buffers.held

    def _finish_run(self, measured: Part) -> list[Caveat]:
        vectors, results, n_missing = measured["vectors"], self.results, 0
        for rows in chunks(vectors):
            if self._fit is not None:
                vectors[rows] = vectors[rows] @ to_matrix(self._fit.results.quaternions[rows])
            n_missing += int(np.count_nonzero(np.isnan(vectors[rows, :, 0])))
        if n_missing == vectors[..., 0].size:
            raise ValueError(
                "No frame has finite coordinates for these atoms. Check that the trajectory "
                "holds positions."
            )
        atoms = self._source.require("run again").atoms[self._pairs.ravel()]
        results.update(
            vectors=vectors, lengths=self._lengths, atom_indices=self._pairs, **report.labels(atoms)
        )
        results["_molecules"] = np.unique(atoms.resindices[::2], return_inverse=True)[1]
        self.parameters["bilayer"] = False
        if self._leaflets:
            results["_sides"] = sides = measured["_sides"]
            shares = (
                np.bincount(sides[:: 1 + len(sides) // 50].ravel() + 1, minlength=3)
                / sides[:: 1 + len(sides) // 50].size
            )
            self.parameters["bilayer"] = bool(
                shares[1] < 1 - _MOSTLY_CLEAR and shares[::2].min() > 0.1
            )
        sample = vectors[:, :: -(-len(self._pairs) // _SAMPLED)]
        return [
            *report.caveats(results, float(measured["longest"].max()), n_missing),
            *self._find_runs(sample),
        ]

    def _quietly(self, **options: Any) -> tuple[BondOrder, list[Caveat]]:
        with collecting() as caveats:
            return self.order_parameters(**options), caveats

    def _make_summary(self) -> Summary:
        order, caveats = self._quietly(by=None if report.along_a_chain(self.results) else "name")
        nematic = statistics.nematic(self.results.vectors[:: 1 + len(self.frames) // 200])[0]
        summary = report.summary(self.results, self._time(), self.parameters, order, nematic)
        summary.notes += [each.worded() for each in caveats]
        summary.paragraphs += summary.notes
        return summary

    def _make_table(self) -> Part:
        return report.columns(self._quietly()[0]) | {"resid": self.results.resids}


def _check_ends(first: AtomGroup, second: AtomGroup) -> None:
    for atoms, name in ((first, "first"), (second, "second")):
        if isinstance(atoms, AtomGroup) and not isinstance(atoms, UpdatingAtomGroup):
            atoms = atoms.universe.atoms[np.unique(atoms.indices)]  # repeats are in order here
        check_group(atoms, name, minimum=1)
    check_same_universe(first, second, "second")
