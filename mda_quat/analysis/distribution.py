"""Which orientations a body takes, and how often."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from MDAnalysis import AtomGroup, Merge
from numpy.typing import ArrayLike

from mda_quat._arrays import (
    Floats,
    Ints,
    as_array,
    as_integer,
    as_weights,
    check_choice,
    check_positive,
)
from mda_quat._caveats import Caveat, advise
from mda_quat.analysis.fit import OrientationFit
from mda_quat.analysis.outcome import Part
from mda_quat.analysis.pooling import as_fits, join
from mda_quat.io import format1
from mda_quat.io.structures import write_movie
from mda_quat.poses import states
from mda_quat.poses.coordinates import representatives
from mda_quat.poses.occupancy import count_states, trajectories
from mda_quat.poses.pooling import pooled_representatives
from mda_quat.report import state_doubts
from mda_quat.report import states as report
from mda_quat.report.results import DistributionResults, DynamicsResults
from mda_quat.report.summary import Summary
from mda_quat.stats.mixture.estimator import as_count
from mda_quat.trajectory.time_axis import check_dt

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OrientationDistribution(OrientationFit):
    """The mean and the spread of a body's orientation, and its states.

    It also holds all the results of `OrientationFit`. Everything is taken modulo the symmetry,
    and leaves out missing frames. Many bodies each get a mean, a variance and turns, along a
    further axis; their states are pooled if they share a template, and otherwise there are none.

    Parameters
    ----------
    body, reference
        As in `OrientationFit`.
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
        The other arguments of `OrientationFit`.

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

    _bytes_per_pose: ClassVar[int] = OrientationFit._bytes_per_pose + 56  # turns and labels
    _own_parameters = (
        "translation",
        "n_states",
        "temperature",
        "frame_weights",
        "chart",
        "random_state",
        "notes",
    )
    _results_type = DistributionResults

    results: DistributionResults

    def __init__(
        self,
        body: AtomGroup | Sequence[AtomGroup] | Mapping[str, AtomGroup],
        reference: Any = None,
        *,
        translation: bool = False,
        n_states: int | Literal["auto"] = "auto",
        temperature: float | None = None,
        frame_weights: ArrayLike | None = None,
        chart: Literal["local", "mean"] = "local",
        random_state: int = 0,
        **fit_options: Any,
    ) -> None:
        super().__init__(body, reference, **fit_options)
        self._set_options(translation, n_states, temperature, frame_weights, chart, random_state)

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
        options = translation, n_states, temperature, frame_weights, chart, random_state
        return cls._from_fits(as_fits(fit), options, dt)

    @classmethod
    def _from_fits(
        cls,
        fits: list[OrientationFit],
        options: tuple[Any, ...],
        dt: float | None,
        announce: bool = True,
    ) -> Self:
        caveats = []
        for each in fits:
            if isinstance(each.results, DynamicsResults) and format1.get_pool(each)[0].replicas[1:]:
                text = "The given analysis pools replicas, and only the first is taken from it."
                caveats.append(Caveat("from_fit.first_replica", text, "List their fits instead."))
        source = fits[0] if len(fits) == 1 else join(fits, check_dt(dt))
        self = cls._from_fit(source, dt if len(fits) == 1 else None)
        self._set_options(*options)
        self._extend_fit(source, lambda: caveats + self._find_states(), announce)
        return self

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
        poses, results, margins = self._poses(), self.results, None
        if cores and results.mixture is not None and results.n_states > 1:
            margins = states.assign(poses, results.turns.shape[-1], results.mixture)[1]
        labels = format1.by_body(results.labels, poses.bodies)
        return trajectories(poses.time, labels, margins, results.n_states)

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
        poses, results = self._poses(), self.results
        chosen = results.representative_frames, results.representative_bodies
        if self._members:
            runs = results.representative_runs
            group, positions = pooled_representatives(self._members, runs, *chosen, atoms)
        else:
            group, positions = representatives(poses, *chosen, atoms)
        write_movie(path, Merge(group), [positions], np.arange(1.0 * len(positions)))

    def _set_options(
        self,
        translation: bool,
        n_states: int | str,
        temperature: float | None,
        frame_weights: ArrayLike | None,
        chart: str,
        random_state: int,
    ) -> None:
        if not isinstance(translation, bool | np.bool_):
            raise TypeError(f"translation must be True or False, got {translation!r}.")
        check_choice(chart, "chart", ("local", "mean"))
        self._given_weights = None
        if frame_weights is not None:
            weights = as_array(frame_weights, "frame_weights", ("n_frames",))
            self._given_weights = as_weights(weights, len(weights), "frame_weights")
        self.parameters |= {
            "translation": bool(translation),
            "n_states": as_count(n_states, "n_states") or "auto",
            "temperature": check_positive(temperature, "temperature", "K"),
            "frame_weights": None if frame_weights is None else "given",
            "chart": chart,
            "random_state": as_integer(random_state, "random_state", minimum=0),
        }

    def _weigh(self, frames: Ints) -> Floats | None:
        weights, universe = self._given_weights, self._source.universe
        if weights is not None and len(weights) != len(frames):
            whole = None if universe is None else len(universe.trajectory)
            if len(weights) != whole:
                also = "" if whole in (None, len(frames)) else f", or the trajectory's {whole}"
                raise ValueError(
                    f"frame_weights must have one value for each of the {len(frames)} analysed "
                    f"frames{also}; got {len(weights)}."
                )
            weights = weights[frames]
        return None if weights is None else as_weights(weights, len(frames), "frame_weights")

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        self._check_n_states(len(self._setup.bodies))
        return super()._begin_run(frames, n_parts)

    def _finish_run(self, measured: Part) -> list[Caveat]:
        return super()._finish_run(measured) + self._find_states()

    def _check_n_states(self, n_bodies: int) -> int | None:
        """Return the number of states that is asked for, if these frames and bodies allow it."""
        n_states, weights = (
            as_count(self.parameters["n_states"], "n_states"),
            self._weigh(self.frames),
        )
        n_samples = n_bodies * (len(self.frames) if weights is None else np.count_nonzero(weights))
        if n_states and n_bodies > 1 and not self.parameters["shared_template"]:
            raise ValueError(
                advise(
                    "[n_states|--n-states] needs bodies that share a template, but each has its "
                    "own reference. Give [one body's atoms as reference=|--template], or analyse "
                    "the bodies one by one."
                )
            )
        if n_states and n_states > n_samples:
            raise ValueError(
                advise("[n_states={n}|--n-states {n}] needs as many samples, ", n=n_states)
                + f"got {n_samples}. Ask for fewer, or analyse more frames."
            )
        return n_states

    def _find_states(self) -> list[Caveat]:
        results, parameters = self.results, self.parameters
        results.frame_weights = self._weigh(self.frames)
        poses, d = format1.get_series(self), 6 if parameters["translation"] else 3
        n_states = self._check_n_states(len(poses.bodies))
        if poses.missing.all(where=poses.weights[:, None] > 0):
            raise ValueError("frame_weights are zero for all the frames that have coordinates.")
        each = states.describe_bodies(poses, d)
        options = {name: parameters[name] for name in ("chart", "random_state")}
        found, findings = states.find_states(poses, d, n_states, **options)
        if len(poses.bodies) == 1:  # slow tumbling can seem to have a mean
            each["mean_ambiguous"] |= found["uniform"]
        labels = found.pop("labels")
        format1.put(results, poses.bodies, {"turns": each.pop("turns"), "labels": labels}, each)
        results.update(found)
        mixture, count = results.mixture, results.n_states
        results.update(states.describe_states(poses, d, labels, mixture, count, results.runs))
        temperature = parameters["temperature"]
        found, sampling = count_states(poses, labels, findings.margins, count, temperature)
        results.update(found)
        parameters["notes"] = state_doubts.notes(findings)
        return [
            *findings.caveats,
            *report.caveats(results, poses, d == 6 and states.wraps(poses)),
            *state_doubts.on_number(results, poses, labels, findings),
            *state_doubts.on_sampling(results, poses, sampling),
        ]

    def _make_summary(self) -> Summary:
        summary = report.summary(self.results, self._poses(), super()._make_summary())
        summary.facts += [(label, text) for label, text in self.parameters.get("notes", ())]
        return summary

    def _more_columns(self) -> Part:
        results = self.results
        table = {f"turn_{axis}": results.turns[..., i] for i, axis in enumerate("xyz")}
        if results.frame_weights is not None:
            table["frame_weight"] = results.frame_weights
        return table | {"state": results.labels}
