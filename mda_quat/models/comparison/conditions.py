"""Comparing conditions, which are stretches of the frames in which shared states were found."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveat_codes import To
from mda_quat._caveats import passed_on
from mda_quat.models.comparison.checks import judge_condition, judge_mean_poses
from mda_quat.models.comparison.mean_poses import compare_mean_poses
from mda_quat.models.comparison.model import ComparisonModel
from mda_quat.models.comparison.populations import compare_free_energies, compare_populations
from mda_quat.models.states.model import StatesModel
from mda_quat.models.states.occupancy import count_states
from mda_quat.models.states.search import has_weighted_poses


def compare_conditions(states: StatesModel, n_frames_by_name: Mapping[str, int]) -> ComparisonModel:
    """Return how the conditions differ, from the states of all their fits pooled together.

    `n_frames_by_name` has the number of frames of each condition, in the order of the pool.
    """
    states = replace(states, caveats=tuple(passed_on(states.caveats, To.COMPARE)))
    shared_codes = {caveat.code for caveat in states.caveats}
    labels = _as_kernel_input(states.labels)
    margins = states.compute_margins()

    series = []
    samplings = []
    caveats = list(states.caveats)
    start = 0
    for name, n_frames in n_frames_by_name.items():
        rows = slice(start, start + n_frames)
        start = rows.stop
        if not has_weighted_poses(states.poses, rows):
            raise ValueError(f"frame_weights are zero for all the frames of {name}.")
        poses = states.poses.of_members(rows)
        sampling = count_states(poses, labels[rows], margins[rows], states.n_states)
        series.append(poses)
        samplings.append(sampling)
        for caveat in judge_condition(poses, sampling):
            # What has been said of all conditions together is not repeated for each.
            if caveat.code not in shared_codes:
                caveats.append(caveat.with_prefix(f"{name}: "))

    compared = compare_populations(series, samplings)
    free_energies = None
    if states.options.temperature is not None:
        free_energies = compare_free_energies(samplings, states.options.temperature)
    model = ComparisonModel(
        origin=states.origin,
        caveats=tuple(caveats),
        states=states,
        names=np.array(list(n_frames_by_name)),
        condition_of_frame=np.repeat(np.arange(len(series)), list(n_frames_by_name.values())),
        n_runs=compared.n_runs,
        populations=compared.populations,
        free_energies=free_energies,
        p_value=compared.p_value,
        mean_poses=compare_mean_poses(series),
    )
    return model.with_caveats(*judge_mean_poses(model))


def _as_kernel_input(labels: Ints) -> Ints:
    """Return a view of the labels that is flagged as writeable, although nothing writes to it.

    For read-only labels, numba would compile the kernel of the kinetics a second time.
    """
    view = labels.view()
    with contextlib.suppress(ValueError):  # An array that is mapped from a file stays read-only.
        view.flags.writeable = True
    return view
