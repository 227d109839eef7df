"""From a finished fit to the model of its states."""

from dataclasses import replace

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._caveats import advise
from mda_quat._errors import CannotAnalyseError
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.body_means import measure_body_means
from mda_quat.models.states.checks import judge_number_of_states, judge_states, note_merged
from mda_quat.models.states.mixture import find_mixture_states
from mda_quat.models.states.model import StatesModel, StatesOptions
from mda_quat.models.states.occupancy import count_states
from mda_quat.models.states.sampling_checks import judge_sampling
from mda_quat.models.states.shapes import describe_states
from mda_quat.poses.series import PoseSeries


def find_states(
    fit: FitModel, options: StatesOptions, frame_weights: Floats | None = None
) -> StatesModel:
    """Return the means and the states of a fit, with the fit's caveats followed by their own.

    `frame_weights` are ``(n_frames,)`` with sum 1. Without them all frames count alike, whatever
    weights the fit has.
    """
    options = replace(options, frame_weights=None if frame_weights is None else "given")
    fitted = fit.fit.with_weights(frame_weights)
    poses = fitted.poses
    n_bodies = len(poses.bodies)
    check_n_states(options, n_bodies, poses.bodies.shares_reference, len(poses), frame_weights)
    if not has_weighted_poses(poses):
        raise CannotAnalyseError("frame_weights are zero for all the frames that have coordinates.")

    body_means = measure_body_means(poses, options.translation)
    states = find_mixture_states(poses, options)
    if n_bodies == 1 and states.is_uniform:
        # A body that tumbles slowly can seem to have a mean orientation.
        body_means = replace(body_means, is_ambiguous=np.array([True]))

    labels, margins = states.assignment
    shapes, representatives = describe_states(
        fitted, labels, states.mixture, states.n_states, options.translation
    )
    sampling = count_states(poses, labels, margins, states.n_states)
    model = StatesModel(
        origin=fit.origin,
        caveats=(*fit.caveats, *states.caveats),
        fit=fitted,
        options=options,
        body_means=body_means,
        mixture=states.mixture,
        is_uniform=states.is_uniform,
        n_states=states.n_states,
        labels=labels,
        is_free=states.is_free,
        shapes=shapes,
        representatives=representatives,
        occupancy=sampling.to_occupancy(options.temperature),
        kinetics=sampling.to_kinetics(),
        entropy=states.entropy,
        neighbor_entropy=states.neighbor_entropy,
        n_independent=states.n_independent,
        notes=note_merged(states.merged),
    )
    return model.with_caveats(
        *judge_states(model),
        *judge_number_of_states(model, states.merged, states.unsteady),
        *judge_sampling(poses, sampling),
    )


def check_n_states(
    options: StatesOptions,
    n_bodies: int,
    shared_template: bool,
    n_frames: int,
    frame_weights: Floats | None,
) -> None:
    """Refuse a given number of states that these bodies and frames do not allow."""
    if options.n_states == "auto":
        return
    if n_bodies > 1 and not shared_template:
        raise ValueError(
            advise(
                "[n_states|--n-states] needs bodies that share a template, but each has its "
                "own reference. Give [one body's atoms as reference=|--template], or analyse "
                "the bodies one by one."
            )
        )
    if frame_weights is not None:
        n_frames = int(np.count_nonzero(frame_weights))
    n_samples = n_bodies * n_frames
    if options.n_states > n_samples:
        raise ValueError(
            advise("[n_states={n}|--n-states {n}] needs as many samples, ", n=options.n_states)
            + f"got {n_samples}. Ask for fewer, or analyse more frames."
        )


def has_weighted_poses(poses: PoseSeries, rows: slice = slice(None)) -> bool:
    """Return whether any of these frames has both a weight and the coordinates of a body."""
    has_weight = poses.weights[rows, None] > 0
    return not poses.missing[rows].all(where=has_weight)
