"""The mean order parameters in each layer of a profile, with their standard errors."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.standard_errors import run_starts, standard_error_of_mean

# A layer that is occupied in fewer frames than this shows too little scatter to judge its error.
_MIN_OCCUPIED_FRAMES = 10

# These are the variances of P1 and of P2 for one direction that is uniformly distributed.
_ISOTROPIC_VARIANCES = np.array([1 / 3, 1 / 5])


class LayerMeans(NamedTuple):
    """The means in each layer of a profile. All arrays have the shape ``(n_layers,)``."""

    counts: Ints  #: The number of molecules, summed over the frames.
    count_errors: Floats  #: The standard error of `counts`.
    p1: Floats  #: The mean of P1. It is NaN for a layer that is always empty.
    p1_errors: Floats  #: The standard error of `p1`.
    p2: Floats  #: The mean of P2. It is NaN for a layer that is always empty.
    p2_errors: Floats  #: The standard error of `p2`.
    is_unconverged: Bools  #: Whether the number of molecules drifts or differs between runs.


def layer_means(sums: Floats, rows: Ints, runs: Ints) -> LayerMeans:
    """Return the number of molecules in each layer and their mean P1 and P2, with errors.

    `sums` ``(n_frames, n_layers, 3)`` holds the number of molecules, the sum of their P1 and the
    sum of their P2. `rows` lists the frames to use in time order, and `runs` numbers their runs.
    """
    n_layers = sums.shape[1]
    starts = run_starts(runs)
    frame_weights = np.ones(len(rows))
    no_bodies = np.zeros(0)

    counts = np.zeros(n_layers)
    count_errors = np.full(n_layers, np.nan)
    # The two rows of these arrays are P1 and P2.
    means = np.full((2, n_layers), np.nan)
    errors = np.full((2, n_layers), np.nan)
    unconverged = np.zeros(n_layers, dtype=bool)

    for layer in range(n_layers):
        layer_sums = sums[rows, layer].T
        frame_counts = layer_sums[0]
        order_sums = layer_sums[1:]
        total_count = frame_counts.sum()
        if total_count == 0:
            continue
        counts[layer] = total_count
        means[:, layer] = order_sums.sum(axis=1) / total_count

        if len(rows) > 1:
            count_deviations = frame_counts - frame_counts.mean()
            count_error = standard_error_of_mean(count_deviations, frame_weights, starts, no_bodies)
            count_errors[layer] = count_error.error
            unconverged[layer] = count_error.drifts or count_error.runs_differ
            order_deviations = (order_sums - means[:, layer, None] * frame_counts) / total_count
            errors[:, layer] = [
                standard_error_of_mean(deviations, frame_weights, starts, no_bodies).error
                for deviations in order_deviations
            ]

        # A layer that only one molecule has visited shows no scatter, but is not precise.
        if np.count_nonzero(frame_counts) < _MIN_OCCUPIED_FRAMES:
            isotropic_errors = np.sqrt(_ISOTROPIC_VARIANCES / total_count)
            errors[:, layer] = np.fmax(errors[:, layer], isotropic_errors)

    return LayerMeans(
        counts=counts.astype(np.intp),
        count_errors=count_errors,
        p1=means[0],
        p1_errors=errors[0],
        p2=means[1],
        p2_errors=errors[1],
        is_unconverged=unconverged,
    )
