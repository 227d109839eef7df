"""How solvent is oriented across an interface, or around some atoms."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Floats, Ints, as_integer, check_choice
from mda_quat._caveats import warn
from mda_quat._compute import count_threads
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io.format1.profile import ProfileLayout
from mda_quat.models.profile.model import ProfileModel
from mda_quat.models.profile.plan import ProfilePlan
from mda_quat.models.profile.shells import ShellCorrelation, correlate_shell
from mda_quat.report import profile as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run
from mda_quat.stats.dynamics.shells import SHELL_RULES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ProfileResults(AnalysisResults):
    """The results of `OrientationProfile`."""

    edges: Floats
    counts: Ints
    p1: Floats
    p2: Floats
    count_errors: Floats
    p1_errors: Floats
    p2_errors: Floats
    runs: NDArray[Any]


class OrientationProfile(Analysis):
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
    _file_layout = ProfileLayout()

    results: ProfileResults
    _result_model: ProfileModel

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
        self._profile_plan = ProfilePlan.of(
            solvent,
            vector,
            along,
            bins,
            center=center,
            distance=distance,
            place=place,
            dynamics=dynamics,
            runs=runs,
        )
        super().__init__(
            solvent.universe,
            self._profile_plan.options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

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
        model = self._result_model
        check_choice(as_integer(order, "order"), "order", (1, 2))
        check_choice(rule, "rule", SHELL_RULES)
        correlation, caveats = correlate_shell(
            model,
            low,
            high,
            order=order,
            rule=rule,
            n_lags=as_integer(n_lags, "n_lags", minimum=1),
            n_threads=count_threads(self._source.n_threads),
        )
        warn(*caveats)
        return correlation

    def plot(self) -> "Figure":
        """Draw the molecules in each layer, and their P1 and P2.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.profile_overview(self)

    def _compute_model(self, run: Run) -> ProfileModel:
        options = self._as_edited(self._profile_plan.options, "along", "distance", "dynamics")
        return replace(self._profile_plan, options=options).make_profile(run)

    def _make_summary(self) -> Summary:
        return report.summary(self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)
