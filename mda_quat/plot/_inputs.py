"""Choosing the bodies and the frames of a fit that a plot shows."""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.artist import Artist
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.stats.time_series import stratified_indices, thin_samples

# Up to this many bodies are told apart, each by its colour and its line.
FEW_BODIES = 6
# Beyond this many poses, only a sample of the bodies is drawn. Some molecules of a solvent show as
# much as all of them.
_MOST_POSES = 1_000_000
# Such a sample keeps at least this many bodies.
_FEWEST_SAMPLED_BODIES = 10
# The name of a body in a legend is shortened to this many characters.
_LONGEST_NAME = 36

Scalar = TypeVar("Scalar", bound=np.generic)


class PoseIndices(NamedTuple):
    """Some of the shown poses. The pair indexes any array ``(n_frames, n_shown, ...)``."""

    rows: Ints  #: (n,): the index of each pose's frame.
    bodies: Ints  #: (n,): the place of each pose's body among the shown bodies.


class WeightedSample(NamedTuple):
    """Some of the shown poses, which stand for all of them."""

    indices: PoseIndices
    weights: Floats  #: (n,), with sum 1.


class Coloring(NamedTuple):
    """The colours of the shown poses."""

    color_indices: Ints  #: (n_frames, n_shown): the row of `palette` for each pose.
    palette: Floats  #: (n_colors, 4), as RGBA.
    legend_entries: list[Artist]


class ShownBodies:
    """The bodies of a fit that a plot shows: one, all, or an even sample of very many.

    Arrays have an axis for the bodies even if only one is shown.
    """

    def __init__(self, model: FitModel, body: int | None = None) -> None:
        self.model = model
        self.poses = model.poses
        n_bodies = len(self.poses.bodies)
        if body is None:
            self._n_requested = n_bodies
            stride = math.ceil(n_bodies * len(self.poses) / _MOST_POSES)
            largest_stride = max(n_bodies // _FEWEST_SAMPLED_BODIES, 1)
            self.selection = slice(None, None, min(stride, largest_stride))
        else:
            self._n_requested = 1
            body = as_integer(body, "body")
            if not -n_bodies <= body < n_bodies:
                raise ValueError(f"body must be from 0 to {n_bodies - 1}, or None; got {body}.")
            index = body % n_bodies
            self.selection = slice(index, index + 1)
        self.names = self.poses.bodies.names[self.selection]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def n_states(self) -> int:
        """The number of states, which is 0 for a plain fit."""
        return self.model.n_states if isinstance(self.model, StatesModel) else 0

    @property
    def title(self) -> str:
        """The name of the body, or how many bodies there are."""
        if self._n_requested == 1:
            return str(self.names[0])
        if len(self) < self._n_requested:
            return f"{len(self):,} of {self._n_requested:,} bodies"
        return f"{self._n_requested:,} bodies"

    def select(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return the part of an array ``(n_frames, n_bodies, ...)`` that is of the shown bodies."""
        return values[:, self.selection]

    def select_requested(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Return `select`, but with the bodies too that a sample of very many leaves out."""
        return self.select(values) if self._n_requested == 1 else values

    def states(self) -> Ints:
        """Return the state of each pose, ``(n_frames, n_shown)``; -1 where there is none."""
        if isinstance(self.model, StatesModel) and self.n_states:
            return self.select(self.model.labels)
        return np.broadcast_to(np.intp(-1), (len(self.poses), len(self)))

    def coloring(self) -> Coloring:
        """Return colours by state. If there are no states, a few bodies get a colour each."""
        if not self.n_states and 1 < len(self) <= FEW_BODIES:
            return self._coloring_by_body()
        # The first colour of the palette is that of the poses without a state.
        last_state = min(self.n_states, style.MOST_COLORS)
        return Coloring(
            color_indices=np.minimum(self.states(), style.MOST_COLORS) + 1,
            palette=style.colors(np.arange(-1, last_state + 1)),
            legend_entries=style.numbered_entries("state", self.n_states),
        )

    def _coloring_by_body(self) -> Coloring:
        body_numbers = np.arange(len(self))
        palette = style.colors(body_numbers, style.BODIES)
        entries: list[Artist] = []
        for name, color in zip(self.names, palette, strict=True):
            entries.append(style.legend_entry(style.shorten(name, _LONGEST_NAME), color))
        color_indices = np.broadcast_to(body_numbers, (len(self.poses), len(self)))
        return Coloring(color_indices, palette, entries)

    def weights(self) -> Floats:
        """Return the weights ``(n_frames, n_shown)`` of the poses, which sum to 1.

        A missing pose has the weight 0. If all have, this raises a ValueError.
        """
        weights = ~self.select(self.poses.missing) * self.poses.weights[:, None]
        if not weights.any():
            raise ValueError(f"There is no frame with coordinates to draw for {self.title}.")
        return weights / weights.sum()

    def weighted_sample(self, most_poses: int) -> WeightedSample:
        """Return at most `most_poses` poses with new weights, as for a histogram."""
        flat_indices, weights = thin_samples(self.weights().ravel(), most_poses)
        return WeightedSample(self._unravel(flat_indices), weights)

    def sample(self, most_poses: int) -> PoseIndices:
        """Return at most `most_poses` poses, picked in proportion to their weights, as for dots."""
        weights = self.weights().ravel()
        flat_indices = np.flatnonzero(weights)
        if len(flat_indices) > most_poses or np.ptp(weights[flat_indices]) > 0:
            n_picks = min(most_poses, len(flat_indices))
            flat_indices = np.unique(stratified_indices(np.cumsum(weights), n_picks))
        return self._unravel(flat_indices)

    def _unravel(self, flat_indices: Ints) -> PoseIndices:
        rows, bodies = np.divmod(flat_indices, len(self))
        return PoseIndices(rows, bodies)
