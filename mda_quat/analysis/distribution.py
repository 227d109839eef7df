"""Which orientations a body takes, and how often."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup, Merge
from numpy.typing import ArrayLike, NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.analysis.fit import FitResults, OrientationFit, as_fits
from mda_quat.io.format1.layout import write_fields
from mda_quat.io.format1.states import STATES_LAYOUT
from mda_quat.io.structures import write_movie
from mda_quat.models.states.model import StatesModel
from mda_quat.models.states.plan import StatesPlan
from mda_quat.poses.coordinates import read_state_structures
from mda_quat.poses.pooling import read_pooled_state_structures
from mda_quat.report import states as report
from mda_quat.report.summary import Columns, Summary
from mda_quat.running.run import Run
from mda_quat.stats.mixture.estimator import TurnMixture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DistributionResults(FitResults):
    """The results of `OrientationDistribution`."""

    mean: Floats
    variance: float | Floats
    spread: float | Floats
    mean_ambiguous: bool | Bools
    mean_center: Floats
    mean_translation: Floats
    turns: Floats
    covariance: Floats
    mixture: TurnMixture | None
    uniform: bool
    n_states: int
    labels: Ints
    populations: Floats
    population_errors: Floats
    free_energies: Floats | None
    free_energy_errors: Floats | None
    state_means: Floats
    state_centers: Floats
    state_covariances: Floats
    state_widths: Floats
    state_axes: Floats
    state_center_widths: Floats
    state_center_axes: Floats
    representative_frames: Ints
    representative_bodies: Ints
    transition_counts: Ints
    visits: Ints
    dwell_times: Floats
    rates: Floats
    rate_errors: Floats
    markovian: bool | None
    free: Bools
    representative_runs: NDArray[Any]
    entropy: float
    neighbor_entropy: float
    n_independent: float
    frame_weights: Floats | None


class OrientationDistribution(OrientationFit):
    """The mean and the spread of a body's orientation, and its states.

    It also holds all the results of `OrientationFit`. Everything is taken modulo the symmetry,
    and leaves out missing frames. Many bodies each get a mean, a variance and turns, along a
    further axis; their states are pooled if they share a template, and otherwise there are none.

    Parameters
    ----------
    body, reference
        As in `OrientationFit`, which also says more about the next seven arguments.
    ref_frame : int, optional
        The frame of the reference.
    anchor : AtomGroup or list of AtomGroup, optional
        A moving frame, such as the protein around a ligand. The states are those seen from it.
    anchor_reference : optional
        Like `reference`, for the anchor.
    weights : "mass" or array_like, shape (n_atoms,), optional
        The weights of the atoms in the fit; equal by default. Frames have `frame_weights`.
    compound : {"residues", "segments", "molecules", "fragments"}, optional
        Split `body` into many bodies.
    symmetry : "auto" or array_like, shape (m, 4), optional
        The proper rotations that map the body onto itself. Poses that they relate are one state.
    anchor_symmetry : "auto", optional
        Take poses modulo the anchor's symmetry too.
    translation : bool, optional
        Let the position of the centre count too: the mixture is then in six dimensions.
    n_states : int or "auto", optional
        With ``"auto"``, a state is a basin of one or more Gaussians. If a given number is not
        what ``"auto"`` finds, that many Gaussians are fitted, and each is a state.
    temperature : float, optional
        In K. Without it there are no free energies.
    frame_weights : array_like, optional
        From a biased or reweighted run: one for each analysed frame, or else for each frame of
        the trajectory. They apply to all but the kinetics: to hinges, order parameters and an
        ``"average"`` reference too.
    chart : {"local", "mean"}, optional
        See `TurnMixture`.
    random_state : int, optional
        Seeds the mixture.
    **fit_options
        The other arguments of `OrientationFit`, such as ``dt``, ``runs`` and ``unwrap``.

    Attributes
    ----------
    results.mean : ndarray, shape (4,)
        Karney's mean orientation.
    results.variance, results.spread : float
        His L, the mean of ``sin²(θ/2)`` about the mean; and the θ of that value, in degrees.
    results.mean_ambiguous : bool
        Whether the mean is undefined: a distant orientation would serve as well.
    results.mean_center, results.mean_translation : ndarray, shape (3,)
        In Å. The mean configuration (eq. 22) takes the reference's ``x`` to
        ``R(mean) x + mean_translation``, and its centre to `mean_center`.
    results.turns : ndarray, shape (n_frames, 3) or (n_frames, 6)
        The turn about the mean; with `translation`, followed by the centre less its mean, in Å.
    results.covariance : ndarray, shape (3, 3) or (6, 6)
        The mean of ``u uᵀ`` over the `turns`.
    results.mixture : TurnMixture or None
        Its ``evidence_`` shows why it was chosen, and its ``states_`` are the states here.
    results.uniform : bool
        Whether there is no preferred orientation. There are then no states, unless they differ
        in position.
    results.n_states : int
        States are numbered from 0, the most populated first.
    results.labels : ndarray of int, shape (n_frames,)
        The likeliest state of each frame; -1 if it is missing, or there are no states.
    results.populations, results.population_errors : ndarray, shape (n_states,)
        The share of each label, and a standard error that allows for correlation in time:
        1.96 of them span a 95 % interval.
    results.free_energies, results.free_energy_errors : ndarray, shape (n_states,), or None
        In kJ/mol, above state 0.
    results.state_means, results.state_centers : ndarray, shape (n_states, 4) and (n_states, 3)
        The mean orientation of each state's frames, and their mean centre in Å.
    results.state_covariances : ndarray, shape (n_states, 3, 3) or (n_states, 6, 6)
        Of the rotation vectors about the state's mean, in degrees, then of the centres, in Å.
    results.state_widths, results.state_axes : ndarray, shape (n_states, 3) and (n_states, 3, 3)
        Standard deviations in degrees, descending, about the principal axes. These are the
        rows, in the axes of the laboratory or of the anchor's reference.
    results.state_center_widths, results.state_center_axes : ndarray
        The same for the centre, in Å.
    results.representative_frames, results.representative_bodies : ndarray, shape (n_states,)
        The trajectory frame and the body nearest to each state's mean, in units of its widths.
    results.representative_runs : ndarray, shape (n_states,)
        The run of each of those frames.
    results.free : ndarray of bool, shape (n_states,)
        Which state is free tumbling, beside a bound one.
    results.transition_counts : ndarray of int, shape (n_states, n_states)
        Steps from the row's label to the column's, those that stay included.
    results.visits : ndarray of int, shape (n_states,)
        The number of separate stays in each state. One begins when the body reaches the state's
        core, so dithering on a barrier is none.
    results.dwell_times : ndarray, shape (n_states,)
        How long a stay lasts on average, in ps; infinite if the state is never left.
    results.rates, results.rate_errors : ndarray, shape (n_states, n_states)
        Passages from the row's state to the column's, per ps spent in the row's; 0 on the
        diagonal. And their standard errors.
    results.markovian : bool or None
        Whether the rates also predict longer times; None if there are too few passages to tell.
    results.entropy, results.neighbor_entropy : float
        The orientational entropy against free rotation in units of Boltzmann's constant, from
        the mixture and from nearest neighbours. NaN if there is no mixture.
    results.n_independent : float
        The independent samples within states, counted among at most 150,000.
    results.frame_weights : ndarray, shape (n_frames,), or None
        With sum 1.

    Examples
    --------
    >>> import mda_quat as mq
    >>> u = mq.data.peptide()
    >>> side_chain = u.select_atoms("resname PHE and name CA CB CG")
    >>> backbone = u.select_atoms("resname PHE and name N CA C CB")
    >>> mq.OrientationDistribution(side_chain, anchor=backbone).run().results.n_states
    3
    """

    _results_type = DistributionResults
    _file_layout = STATES_LAYOUT

    results: DistributionResults
    _result_model: StatesModel
    _states_plan: StatesPlan  #: A loaded analysis has none, and cannot be run again.

    def __init__(
        self,
        body: AtomGroup | Sequence[AtomGroup] | Mapping[str, AtomGroup],
        reference: Any = None,
        *,
        ref_frame: int = 0,
        anchor: AtomGroup
        | Sequence[AtomGroup | None]
        | Mapping[str, AtomGroup | None]
        | None = None,
        anchor_reference: Any = None,
        weights: Literal["mass"] | ArrayLike | None = None,
        compound: str | None = None,
        symmetry: Literal["auto"] | ArrayLike | None = None,
        anchor_symmetry: Literal["auto"] | None = None,
        translation: bool = False,
        n_states: int | Literal["auto"] = "auto",
        temperature: float | None = None,
        frame_weights: ArrayLike | None = None,
        chart: Literal["local", "mean"] = "local",
        random_state: int = 0,
        **fit_options: Any,
    ) -> None:
        super().__init__(
            body,
            reference,
            ref_frame=ref_frame,
            anchor=anchor,
            anchor_reference=anchor_reference,
            weights=weights,
            compound=compound,
            symmetry=symmetry,
            anchor_symmetry=anchor_symmetry,
            **fit_options,
        )
        plan = StatesPlan.of(
            translation=translation,
            n_states=n_states,
            temperature=temperature,
            frame_weights=frame_weights,
            chart=chart,
            random_state=random_state,
        )
        self._set_states_plan(plan)

    @classmethod
    def from_fit(
        cls,
        fit: OrientationFit | Sequence[OrientationFit],
        *,
        translation: bool = False,
        n_states: int | Literal["auto"] = "auto",
        temperature: float | None = None,
        frame_weights: ArrayLike | None = None,
        chart: Literal["local", "mean"] = "local",
        random_state: int = 0,
        dt: float | None = None,
    ) -> Self:
        """Analyse fits that have been run or loaded, without reading a trajectory again.

        Parameters
        ----------
        fit : OrientationFit or list of OrientationFit
            A list holds replicas, whose frames come one run after another. They are brought into
            the axes of the first, whatever their references and topologies; only their RMSDs stay
            those from their own references. `frame_weights` is then for all frames in that order.
        translation, n_states, temperature, frame_weights, chart, random_state, dt : optional
            As for the class.

        Returns
        -------
        OrientationDistribution
            With its results; they share the fit's arrays.
        """
        fits = as_fits(fit)
        plan = StatesPlan.of(
            translation=translation,
            n_states=n_states,
            temperature=temperature,
            frame_weights=frame_weights,
            chart=chart,
            random_state=random_state,
        )
        start = plan.start_from([replica._result_model for replica in fits], dt)
        self = cls._made_from(fits[0], start.model)
        if start.members:
            self._pooled_fits = start.members
        self._set_states_plan(plan)
        return self._extend_fit(lambda: self._edited_states_plan().find_in_fit(start.model))

    def discrete_trajectories(self, *, cores: bool = True) -> list[Ints]:
        """Return the states in time, as Markov-model packages such as deeptime take them.

        Parameters
        ----------
        cores : bool, optional
            Keep a state until the core of another is reached, as `rates` does. Otherwise these
            are the plain `labels`.

        Returns
        -------
        list of ndarray of int
            One for each run and body, cut wherever a frame is missing, so that all steps are equal.
        """
        return self._result_model.discrete_trajectories(cores)

    def plot(self) -> "Figure":
        """Draw the states: in time, in the ball of turns, and their populations.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat import plot

        return plot.distribution_overview(self)

    def write_representatives(
        self, path: str | PathLike[str], atoms: AtomGroup | None = None
    ) -> None:
        """Write the representative frame of each state, in the order of the states.

        The atoms are made whole, and superposed on the anchor's reference if there is an anchor.

        Parameters
        ----------
        path : str or path
            In any format that MDAnalysis writes many frames to, such as ``.pdb``.
        atoms : AtomGroup, optional
            By default the whole residues of the anchor and of the representative body.
        """
        model = self._result_model
        chosen = model.representatives
        if self._pooled_fits:
            group, positions = read_pooled_state_structures(
                self._pooled_fits, chosen.runs, chosen.frames, chosen.bodies, atoms
            )
        else:
            group, positions = read_state_structures(
                model.poses, chosen.frames, chosen.bodies, atoms
            )
        # The number of each state stands in the place of its time.
        write_movie(path, Merge(group), [positions], np.arange(len(positions), dtype=float))

    def _set_states_plan(self, plan: StatesPlan) -> None:
        """Keep the checked arguments for a run, and show them among the parameters."""
        self._states_plan = plan
        self.parameters.update(write_fields(plan.options))

    def _compute_model(self, run: Run) -> StatesModel:
        return self._edited_states_plan().find_in_run(self._edited_fit_plan(), run)

    def _edited_states_plan(self) -> StatesPlan:
        names = ("translation", "n_states", "temperature", "chart", "random_state")
        options = self._as_edited(self._states_plan.options, *names)
        return replace(self._states_plan, options=options)

    def _make_summary(self) -> Summary:
        return report.summary(type(self).__name__, self._result_model)

    def _make_table(self) -> Columns:
        return report.columns(self._result_model)
