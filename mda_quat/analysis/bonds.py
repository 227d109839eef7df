"""The directions of bonds and of linear molecules."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.core.groups import UpdatingAtomGroup
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import (
    Floats,
    Ints,
    as_array,
    as_integer,
    as_unit,
    check_choice,
    check_positive,
)
from mda_quat._caveats import warn
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.dynamics import RotationalDynamics
from mda_quat.analysis.results import AnalysisResults
from mda_quat.io.format1.bonds import BOND_LAYOUT
from mda_quat.models.anchored import AnchorPlan
from mda_quat.models.bonds.checks import judge_field
from mda_quat.models.bonds.labels import By
from mda_quat.models.bonds.measure import BondPlan, measure_bonds
from mda_quat.models.bonds.model import BondModel, BondOptions, BondOrder, Director, Relaxation
from mda_quat.models.bonds.tumbling import TensorSource
from mda_quat.molecules.bonded_pairs import bonded_pairs
from mda_quat.molecules.leaflets import LeafletAtoms
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.molecules.topology import describe_atoms
from mda_quat.poses.replicas import check_legendre_order
from mda_quat.report import bonds as report
from mda_quat.report.citations import cite
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run
from mda_quat.stats.dynamics.nmr import RelaxationExperiment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A user's diffusion tensor may be asymmetric by this share of its largest element.
_SYMMETRY_TOLERANCE = 1e-6


class BondResults(AnalysisResults):
    """The results of `BondOrientations`."""

    vectors: Floats
    lengths: Floats
    names: NDArray[np.str_]
    atom_indices: Ints
    atom_names: NDArray[np.str_]
    resids: Ints
    resnames: NDArray[np.str_]
    runs: NDArray[Any]


class BondOrientations(Analysis):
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
    _file_layout = BOND_LAYOUT

    results: BondResults
    _result_model: BondModel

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
        is_same_atom = first.indices == second.indices
        if is_same_atom.any():
            atoms = describe_atoms(first[is_same_atom])
            raise ValueError(f"A bond needs two atoms, but {atoms} is paired with itself.")
        self._bond_plan = BondPlan(
            pairs=np.column_stack([first.indices, second.indices]).astype(np.intp),
            leaflets=LeafletAtoms.find(first) if anchor is None else None,
            anchor_plan=AnchorPlan.of(
                first, anchor, reference, ref_frame=ref_frame, unwrap=unwrap, runs=runs
            ),
            options=BondOptions(runs=None if runs is None else "given", unwrap=bool(unwrap)),
        )
        super().__init__(
            first.universe,
            self._bond_plan.options,
            dt=dt,
            n_threads=n_threads,
            fast_read=fast_read,
            verbose=verbose,
        )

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
        pairs = bonded_pairs(first, second)
        if not len(pairs):
            raise ValueError(
                f"No atom of the first group ({describe_atoms(first, 3)}) is bonded to one of the "
                f"second ({describe_atoms(second, 3)}). Check that the model has these bonds."
            )
        atoms = first.universe.atoms
        return cls(atoms[pairs[:, 0]], atoms[pairs[:, 1]], anchor, **options)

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
        model = self._result_model
        _check_by(by)
        check_choice(leaflet, "leaflet", (None, "upper", "lower"))
        order, caveats = model.order_parameters(_check_director(director), by, leaflet)
        warn(*caveats)
        return order

    def nematic_order(self) -> tuple[Floats, Floats]:
        """Return how well all bonds are aligned with each other in each frame, and along what.

        Returns
        -------
        order : ndarray, shape (n_frames,)
            From 0 to 1. By chance alone, n bonds have about ``0.8 / sqrt(n)``.
        director : ndarray, shape (n_frames, 3)
            Unit vectors, whose sign is kept from frame to frame.
        """
        order, directors = self._result_model.nematic_order()
        return order, directors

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
        if n_lags is not None:
            n_lags = as_integer(n_lags, "n_lags", minimum=1)
        model = self._result_model
        order = check_legendre_order(order)
        _check_by(by)
        warn(*model.judge_clock())
        lag_times, values = model.correlation(order, by, n_lags)
        return lag_times, values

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
        model = self._result_model
        order = check_legendre_order(order)
        _check_by(by)
        warn(*model.judge_clock())
        bond_times, caveats = model.correlation_times(order, by, subtract_plateau)
        for caveat in caveats:
            warn(caveat)
        return bond_times.times, bond_times.errors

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
        model = self._result_model
        spin = _check_spin(field, nucleus, bond_length, csa)
        warn(*judge_field(field))
        tau_c = check_positive(tau_c, "tau_c", "ps")
        tensor_source = _check_diffusion(diffusion, tau_c)
        relaxation, caveats = model.relaxation(spin, tensor_source, tau_c)
        if isinstance(tensor_source, str):
            cite(RotationalDynamics._methods)
        warn(*caveats)
        return relaxation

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

    def _compute_model(self, run: Run) -> BondModel:
        options = self._as_edited(self._bond_plan.options, "unwrap")
        return measure_bonds(replace(self._bond_plan, options=options), run)

    def _make_summary(self) -> Summary:
        return report.summary(self._result_model)

    def _make_table(self) -> Columns:
        return report.columns_by_bond(self._result_model)


def _check_ends(first: AtomGroup, second: AtomGroup) -> None:
    """Refuse groups that cannot be the two ends of bonds."""
    for atoms, name in ((first, "first"), (second, "second")):
        if isinstance(atoms, AtomGroup) and not isinstance(atoms, UpdatingAtomGroup):
            # An atom may be in several bonds, and `check_group` would refuse its repeats.
            atoms = atoms.universe.atoms[np.unique(atoms.indices)]
        check_group(atoms, name, minimum=1)
    check_same_universe(first, second, "second")


def _check_by(by: By) -> None:
    check_choice(by, "by", (None, "name", "pair"))


def _check_director(director: ArrayLike | Literal["nematic"] | None) -> Director:
    """Return the argument `director`, with a direction scaled to length 1."""
    if director is None:
        return None
    if isinstance(director, str):
        check_choice(director, "director, as a word,", ("nematic",))
        return "nematic"
    direction = as_array(director, "director", (3,), finite=True)
    return as_unit(direction, "director", (3,))


def _check_spin(field: float, nucleus: str, bond_length: float, csa: float) -> RelaxationExperiment:
    """Return the NMR experiment that the arguments of ``relaxation`` describe."""
    check_choice(nucleus, "nucleus", ("15N", "13C"))
    # `check_positive` lets None pass, but these two numbers are required.
    check_positive(np.nan if field is None else field, "field", "MHz")
    check_positive(np.nan if bond_length is None else bond_length, "bond_length", "Å")
    csa = float(as_array(csa, "csa", (), finite=True))
    return RelaxationExperiment(field, nucleus, bond_length, csa)


def _check_diffusion(diffusion: Any, tau_c: float | None) -> TensorSource:
    """Return the source of the diffusion tensor that the arguments of ``relaxation`` name."""
    if diffusion is None:
        if tau_c is None:
            return "run"
        return np.eye(3)  # A sphere, which is then scaled to `tau_c`.
    if isinstance(diffusion, str):
        check_choice(diffusion, "diffusion, as a word,", ("run",))
        return "run"
    if isinstance(diffusion, RotationalDynamics):
        return diffusion._result_model
    tensor = as_array(diffusion, "diffusion", (3, 3), finite=True)
    if not np.allclose(tensor, tensor.T, atol=_SYMMETRY_TOLERANCE * np.abs(tensor).max()):
        raise ValueError("diffusion must be a symmetric matrix, in rad²/ps.")
    return tensor
