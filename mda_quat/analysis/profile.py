"""How solvent is oriented across an interface, or around some atoms."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints, as_array, as_integer, check_choice, norm
from mda_quat._caveats import Caveat, advise, warn
from mda_quat._compute import count_threads
from mda_quat._memory import require_memory
from mda_quat.analysis.against import AgainstAnchor
from mda_quat.analysis.base import Progress
from mda_quat.analysis.outcome import Part
from mda_quat.fitting.templates import Templates
from mda_quat.molecules.box import Cells
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.molecules.solvent import Solvent, whole_molecules
from mda_quat.report import solvent as report
from mda_quat.report.results import ProfileResults, require_finished
from mda_quat.report.summary import Summary
from mda_quat.rotation.algebra import rotate
from mda_quat.stats.dynamics.shells import RULES, shell_correlation
from mda_quat.stats.layers import layer_means
from mda_quat.trajectory.blocks import visit_blocks
from mda_quat.trajectory.frame_buffers import Arrays, FrameBuffers, Shapes
from mda_quat.trajectory.layers import Layers
from mda_quat.trajectory.pairing import frame_of
from mda_quat.trajectory.periodic.whole import WholeAtoms
from mda_quat.trajectory.readers import Block, open_reader
from mda_quat.trajectory.time_axis import check_clock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLED = 8  # molecules that tell where a run ends
_MOST_LAYERS = 10_000
_MARGIN = 3.0  # Å beyond the first frame's molecules, where there is no box


class ShellCorrelation(NamedTuple):
    """What `OrientationProfile.correlation` returns: arrays with an entry for each lag."""

    lag_times: Floats
    values: Floats
    n_pairs: Floats


class OrientationProfile(AgainstAnchor):
    """How a direction in each solvent molecule lies, layer by layer.

    Parameters
    ----------
    solvent : AtomGroup
        Residues of one kind, each a molecule of at least two atoms.
    vector : pair of str, str or array_like of shape (3,)
        Two atom names, such as ``("OW", "HW1 HW2")``, where several names mean their midpoint;
        ``"dipole"``, from the charges; or, carried by a fit, ``"long"``, ``"middle"``,
        ``"short"``, ``"normal"`` or a direction in the first molecule's first frame.
    along : {"x", "y", "z"} or AtomGroup, optional
        Flat layers across an axis, from which the angle θ is measured. Or shells by the distance
        from a group of atoms, and θ from the direction away from it.
    bins : int or array_like, optional
        The number of layers, or their edges in Å. A number divides the box, and grows and shrinks
        with it; for shells, it divides half the width of the box.
    center : AtomGroup, optional
        For flat layers: measure from the centre of these atoms, such as a drifting bilayer's.
    distance : {"nearest", "center"}, optional
        For shells: from the nearest atom of the group, or from its centre, as for a micelle.
    place : str, optional
        Where a molecule counts as being: at the named atoms, or at its centre of ``"mass"``. By
        default at the centre of its heavy atoms, which for water is the oxygen.
    dynamics : bool, optional
        Keep each molecule's direction and layer, 14 bytes a frame, for `correlation`.
    dt, runs, n_threads, fast_read, verbose : optional
        As in `OrientationFit`.

    Attributes
    ----------
    results.edges : ndarray, shape (n_bins + 1,)
        In Å; for a box that changes, on average.
    results.counts : ndarray of int, shape (n_bins,)
        The molecules in each layer, summed over the frames.
    results.p1, results.p2 : ndarray, shape (n_bins,)
        ``<cos θ>`` and ``<3 cos² θ - 1> / 2``; NaN for an empty layer.
    results.count_errors, results.p1_errors, results.p2_errors : ndarray, shape (n_bins,)
        Standard errors that allow for correlation in time.
    results.runs : ndarray, shape (n_frames,)
        As in `OrientationFit`.
    results.warnings : list of str
        The reasons not to trust the results. They are also issued, as one `TrustWarning`.

    Notes
    -----
    The table of `to_csv` has a row for each layer.
    """

    _results_type = ProfileResults

    results: ProfileResults

    def __init__(
        self,
        solvent: AtomGroup,
        vector: Any,
        along: Literal["x", "y", "z"] | AtomGroup = "z",
        bins: int | ArrayLike = 50,
        *,
        center: AtomGroup | None = None,
        distance: Literal["nearest", "center"] = "nearest",
        place: str | None = None,
        dynamics: bool = False,
        dt: float | None = None,
        runs: ArrayLike | None = None,
        n_threads: int | None = None,
        fast_read: bool = True,
        verbose: bool = False,
    ) -> None:
        self._solvent = Solvent.of(solvent, place, fewest=2)
        check_choice(distance, "distance", ("nearest", "center"))
        group = center if isinstance(along, str) else along
        if isinstance(along, str):
            check_choice(along, "along, as a word,", ("x", "y", "z"))
        elif center is not None:
            raise ValueError(
                advise("[center=|--center] is for flat layers. Shells begin at their own atoms.")
            )
        if group is not None:
            check_same_universe(
                solvent, check_group(group, "along or center", minimum=1), "along or center"
            )
        self._group = np.zeros(0, np.intp) if group is None else group.indices
        one = solvent.universe.atoms[self._solvent.indices[0]]
        self._vector, self._charges = vector, getattr(one, "charges", None)
        self._weights = self._solvent.between_atoms(vector, self._charges)
        if self._weights is None and len(self._solvent.real) < 3:
            raise ValueError(
                "A molecule of two atoms has no fit. Give the vector as their two names."
            )
        self._bins = _check_bins(bins)
        options = {"dt": dt, "n_threads": n_threads, "fast_read": fast_read}
        super().__init__(solvent, None, None, runs=runs, verbose=verbose, **options)
        self.parameters |= {
            "solvent": self._solvent.title,
            "vector": report.describe_vector(vector),
            "along": along if isinstance(along, str) else None,
            "group": len(self._group),
            "distance": distance,
            "place": place,
            "dynamics": bool(dynamics),
        }

    def correlation(
        self,
        low: float,
        high: float,
        order: int = 2,
        *,
        rule: Literal["stay", "return", "start"] = "stay",
        n_lags: int = 200,
    ) -> ShellCorrelation:
        """Return how fast the molecules of a shell forget their direction.

        It needs ``dynamics=True``.

        Parameters
        ----------
        low, high : float
            In Å. The shell is made of the layers whose middles lie between them.
        order : {1, 2}, optional
            The Legendre polynomial of the angle between the vector now and after the lag.
        rule : {"stay", "return", "start"}, optional
            A molecule counts for a lag if it is in the shell in every frame of it; at both of its
            ends; or at its start, wherever it goes. The first favours those that move slowly, and
            the last blends into the bulk.
        n_lags : int, optional
            At most so many lags, a frame apart.

        Returns
        -------
        lag_times, values, n_pairs : ndarray, shape (n_lags,)
            The lags in ps; the function, NaN where nothing counts; and what it is averaged over.
        """
        require_finished(self)
        if not self.parameters["dynamics"]:
            raise ValueError(
                advise("The directions were not kept. Run again with [dynamics=True|--shell].")
            )
        check_choice(as_integer(order, "order"), "order", (1, 2))
        check_choice(rule, "rule", RULES)
        edges, time = self.results.edges, self._time()
        if not (
            inside := (edges[1:] + edges[:-1] >= 2 * low) & (edges[1:] + edges[:-1] <= 2 * high)
        ).any():
            raise ValueError(
                f"No layer has its middle from {low:g} to {high:g} Å. The layers go from "
                f"{edges[0]:.3g} "
                f"to {edges[-1]:.3g} Å, {edges[1] - edges[0]:.3g} Å apart."
            )
        caveats, (step, stretches) = check_clock(time.clock, time.dt), time.even_stretches()
        n_lags = min(as_integer(n_lags, "n_lags", minimum=1), max(len(self.frames) // 2, 2))
        kept = self.results["_vectors"], self.results["_layers"]
        found = shell_correlation(
            *kept, inside, stretches, order, rule, n_lags, count_threads(self._source.n_threads)
        )
        warn(*caveats, *report.judge_shell(edges, inside, (low, high), found[0], step))
        return ShellCorrelation(step * np.arange(n_lags, dtype=np.float64), *found)

    def plot(self) -> "Figure":
        """Draw the molecules in each layer, and their P1 and P2.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.profile_overview(self)

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        solvent, parameters, everything = (
            self._solvent,
            self.parameters,
            self._source.require("run again").atoms,
        )
        if self._store is None:
            n_bytes = len(frames) * (
                24 * np.size(self._bins) + 14 * len(solvent.indices) * parameters["dynamics"]
            )
            require_memory(
                min(n_parts, 2) * n_bytes, f"{len(frames)} frames of {solvent.title}", storable=True
            )
        positions, box = frame_of(everything[solvent.indices.ravel()], None)
        molecules = whole_molecules(positions[None], box[None], solvent.indices)[0]
        if self._weights is None:
            self._direction = solvent.in_template(self._vector, self._charges, molecules[0])
            self._template = Templates(
                molecules[0, solvent.real],
                np.array([0, len(solvent.real)]),
                np.ones(len(solvent.real)),
            )
        by_center = parameters["along"] is None and parameters["distance"] == "center"
        self._whole = WholeAtoms(everything[self._group]) if by_center else None
        width = float(Cells.from_boxes(box[None]).width[0])
        self._layers = self._make_layers(solvent.place @ molecules, positions[self._group], width)
        return [*self._fit_anchor(frames), *report.judge_reach(self._layers, width)]

    def _make_layers(self, points: Floats, atoms: Floats, width: float) -> Layers:
        along, edges = self.parameters["along"], self._bins
        axis, scaled = along and "xyz".index(along), False
        if isinstance(edges, int):
            if along and width < np.inf:
                low, high, scaled = -0.5 * bool(len(atoms)), 1 - 0.5 * bool(len(atoms)), True
            elif along:
                heights = points[:, axis] - (atoms[:, axis].mean() if len(atoms) else 0)
                low, high = np.nanmin(heights) - _MARGIN, np.nanmax(heights) + _MARGIN
            else:
                low, high = (
                    0,
                    width / 2
                    if width < np.inf
                    else np.nanmax(norm(points - atoms.mean(axis=0))) + _MARGIN,
                )
            edges = np.linspace(low, high, edges + 1)
        return Layers(edges, scaled, axis, self.parameters["distance"] == "nearest")

    def _shapes(self) -> Shapes:
        n = len(self._solvent.indices)
        shapes: dict[str, Any] = dict.fromkeys(("times", "sizes"), ((), np.float64))
        shapes["sums"] = (len(self._layers.edges) - 1, 3), np.float64
        shapes["sample"] = (len(range(0, n, -(-n // _SAMPLED))), 3), np.float64
        if self.parameters["dynamics"]:
            shapes |= {"_vectors": ((n, 3), np.float32), "_layers": ((n,), np.int16)}
        return shapes

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        group = self._group if self._whole is None else self._whole.indices
        indices = np.union1d(self._solvent.indices, group)
        molecules, atoms = (
            np.searchsorted(indices, each) for each in (self._solvent.indices, group)
        )
        with (
            open_reader(self._trajectory, indices, self._source.fast_read) as reader,
            FrameBuffers(self._shapes(), self._regions, part) as buffers,
        ):

            def work(block: Block, rows: slice) -> None:
                with buffers.rows(rows) as out:
                    self._measure(block, molecules, atoms, out)

            visit_blocks(work, reader, frames, part, len(indices), n_threads, progress)
        return buffers.held

    def _measure(self, block: Block, molecules: Ints, atoms: Ints, out: Arrays) -> None:
        x = whole_molecules(block.positions, block.cells, molecules)
        group: Any = block.positions.take(atoms, axis=1)
        if self._whole is not None:
            group = self._whole.positions(block._replace(positions=group))
        if self._weights is None:
            flat = x[:, :, self._solvent.real].reshape(-1, len(self._solvent.real), 3)
            u = rotate(
                self._template.fit(flat).quaternions.reshape(*x.shape[:2], 4), self._direction
            )
        else:
            u = np.einsum("k,fmki->fmi", self._weights, x)
            u /= np.where(norm(u) > 0, norm(u), np.nan)[..., None]
        points = np.einsum("k,fmki->fmi", self._solvent.place, x)
        layers, normals, out["sizes"][:] = self._layers.assign(points, group, block.cells)
        cosines = np.sum(u * normals, axis=-1)
        layers[np.isnan(cosines)] = -1
        n_layers, counted = out["sums"].shape[1], layers >= 0
        cells, cosines = (layers + n_layers * np.arange(len(u))[:, None])[counted], cosines[counted]
        for k, terms in enumerate((None, cosines, 1.5 * cosines**2 - 0.5)):
            out["sums"][..., k] = np.bincount(cells, terms, len(u) * n_layers).reshape(len(u), -1)
        out["times"][:], out["sample"][:] = block.times, u[:, :: -(-u.shape[1] // _SAMPLED)]
        if "_vectors" in out:
            out["_vectors"][:], out["_layers"][:] = u, layers

    def _finish_run(self, measured: Part) -> list[Caveat]:
        caveats = self._find_runs(measured["sample"])
        time, sizes = self._time(), measured["sizes"]
        seen = time.order[np.isfinite(measured["sample"][time.order, :, 0]).any(axis=1)]
        found, unsettled = layer_means(measured["sums"], seen, time.runs[seen])
        if not found["counts"].any():
            raise ValueError(
                "No molecule lies in any layer. Check the edges, and that the trajectory "
                "holds positions."
            )
        self.results.update(
            found, edges=self._layers.edges * (sizes[seen].mean() if self._layers.scaled else 1)
        )
        self.results.update(
            {name: measured[name] for name in ("_vectors", "_layers") if name in measured}
        )
        self.parameters["n_counted"] = len(seen)
        return [
            *caveats,
            *report.profile_caveats(self.results, unsettled, len(self.frames) - len(seen)),
        ]

    def _make_summary(self) -> Summary:
        return report.profile_summary(self.results, self._time(), self.parameters)

    def _make_table(self) -> Part:
        return report.profile_columns(self.results)


def _check_bins(bins: Any) -> int | Floats:
    if np.ndim(bins) == 0:
        bins = as_integer(bins, "bins", minimum=1)
    elif (
        len(bins := as_array(bins, "bins", ("n_edges",), finite=True)) < 2
        or (np.diff(bins) <= 0).any()
    ):
        raise ValueError(f"bins must be a number, or two or more edges that ascend; got {bins}.")
    if (bins if isinstance(bins, int) else len(bins)) > _MOST_LAYERS:
        raise ValueError(f"There may be at most {_MOST_LAYERS:,} layers. Ask for fewer.")
    return bins
