"""Assigning each pose to a state of a fitted mixture, a chunk of frames at a time."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._disk import compute_in_chunks
from mda_quat._progress import with_progress_bar
from mda_quat.models.states.samples import pose_table
from mda_quat.poses.series import PoseSeries

if TYPE_CHECKING:
    from mda_quat.stats.mixture.estimator import TurnMixture

#: For each pose, the logarithm of the odds of its state against the next likeliest state.
Margins: TypeAlias = NDArray[np.float32]

# Probabilities are raised to this value, so that their logarithms are finite.
_SMALLEST_PROBABILITY = 1e-300


class StateLabels(NamedTuple):
    """The state of each pose, and how certain that is."""

    labels: Ints  #: (n_frames, n_bodies); -1 if the pose is missing, or there are no states.
    margins: Margins  #: (n_frames, n_bodies); 0 if there is no other state.


def assign_states(poses: PoseSeries, mixture: "TurnMixture", translation: bool) -> StateLabels:
    """Return the likeliest state of each pose. The arrays are on disk if the poses are."""
    # Until they are filled in, missing poses have the label -1 and all others have 0.
    labels = compute_in_chunks(lambda rows: -poses.missing[rows].astype(np.intp), poses.missing)
    margins = compute_in_chunks(lambda rows: np.zeros(labels[rows].shape, np.float32), labels)
    n_states = mixture.states_.max() + 1
    if n_states == 1:
        return StateLabels(labels, margins)

    # This matrix (n_components, n_states) adds up the components of each state.
    membership = np.eye(n_states)[mixture.states_]
    for chunk in with_progress_bar(poses.chunks(len(membership)), "labelling"):
        rows, bodies = np.nonzero(~poses.missing[chunk])
        if not len(rows):
            continue
        rows += chunk.start
        table = pose_table(poses, rows, bodies, translation)
        probabilities = mixture.predict_proba(table) @ membership
        labels[rows, bodies] = probabilities.argmax(axis=1)
        ascending = np.sort(probabilities, axis=1)
        largest = ascending[:, -1]
        second_largest = np.maximum(ascending[:, -2], _SMALLEST_PROBABILITY)
        margins[rows, bodies] = np.log(largest) - np.log(second_largest)
    return StateLabels(labels, margins)


def assign_no_states(poses: PoseSeries) -> StateLabels:
    """Return the label -1 for every pose."""
    labels = compute_in_chunks(
        lambda rows: np.full(poses.missing[rows].shape, -1, np.intp), poses.missing
    )
    return StateLabels(labels, zero_margins(poses))


def zero_margins(poses: PoseSeries) -> Margins:
    """Return the margins if there are fewer than two states. They take no memory."""
    return np.broadcast_to(np.float32(0), poses.missing.shape)
