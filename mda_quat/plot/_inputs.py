"""Checking the analysis that a plot is given, and picking its bodies and frames."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat.models.base import Finished
from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel
from mda_quat.plot import _style as style
from mda_quat.plot._models import model_of
from mda_quat.stats.time_series import spread_picks, thin

FEW_BODIES = 6
_MOST_POSES, _FEWEST_SAMPLED = 1_000_000, 10  # that are drawn; bodies, if those are many


class ShownBodies:
    """All bodies of a fit or one of them, with an axis for the bodies in either case."""

    def __init__(self, analysis: Finished, body: int | None = None) -> None:
        self.model = model = model_of(analysis, FitModel)
        self.poses = model.poses
        count = len(self.poses.bodies)
        # Of a solvent, some molecules show as much as all.
        stride = min(-(-count * len(self.poses) // _MOST_POSES), max(count // _FEWEST_SAMPLED, 1))
        self.chosen, self._count = slice(None, None, stride), count if body is None else 1
        if body is not None:
            body = as_integer(body, "body")
            if not -count <= body < count:
                raise ValueError(f"body must be from 0 to {count - 1}, or None; got {body}.")
            self.chosen = slice(body % count, body % count + 1)
        self.names = self.poses.bodies.names[self.chosen]
        self.n_states = model.n_states if isinstance(model, StatesModel) else 0

    def __len__(self) -> int:
        return len(self.names)

    @property
    def title(self) -> str:
        """The name of the body, or how many there are."""
        if self._count == 1:
            return str(self.names[0])
        return f"{len(self):,} of " * (len(self) < self._count) + f"{self._count:,} bodies"

    def unsampled(self, name: str) -> NDArray[Any]:
        """Return a result for the bodies that were asked for, even those that are not drawn."""
        values = getattr(self.poses, name)
        return values[:, self.chosen] if self._count == 1 else values

    def per_frame(self, values: str | NDArray[Any]) -> NDArray[Any]:
        """Return a result, or an array for all of `poses`, as ``(n_frames, n_bodies, ...)``."""
        if isinstance(values, str):
            values = getattr(self.poses, values)
        return values[:, self.chosen]

    def states(self) -> Ints:
        """Return the state ``(n_frames, n_bodies)``, which is -1 where there is none."""
        if isinstance(self.model, StatesModel) and self.n_states:
            return self.per_frame(self.model.labels)
        return np.broadcast_to(np.intp(-1), self.per_frame("missing").shape)

    def colouring(self) -> tuple[Ints, Floats, list[Artist]]:
        """Return the kind of each pose, the colour of each kind, and the entries of their legend.

        The kinds are the states; where there are none, a few bodies are told apart instead.
        """
        if self.n_states or not 1 < len(self) <= FEW_BODIES:
            kinds = np.minimum(self.states(), style.MOST_COLORS) + 1
            palette = style.colors(np.arange(-1, min(self.n_states, style.MOST_COLORS) + 1))
            return kinds, palette, style.numbered_keys("state", self.n_states)
        kinds = np.broadcast_to(np.arange(len(self)), self.states().shape)
        palette = style.colors(np.arange(len(self)), style.BODIES)
        names = (style.shorten(name, 36) for name in self.names)
        return kinds, palette, list(map(style.key, names, palette))

    def weights(self) -> Floats:
        """Return what each pose ``(n_frames, n_bodies)`` counts for; 0 if it is missing."""
        weights = ~self.per_frame("missing") * self.poses.weights[:, None]
        if not weights.any():
            raise ValueError(f"There is no frame with coordinates to draw for {self.title}.")
        return weights / weights.sum()

    def weighted_sample(self, most: int) -> tuple[tuple[Ints, Ints], Floats]:
        """Return the frames and bodies of at most so many poses, and what each stands for."""
        picks, weights = thin(self.weights().ravel(), most)
        return np.divmod(picks, len(self)), weights

    def sample(self, most: int) -> tuple[Ints, Ints]:
        """Return the frames and bodies of at most so many poses, as likely as their weights."""
        weights = self.weights().ravel()
        picks = np.flatnonzero(weights)
        if len(picks) > most or np.ptp(weights[picks]) > 0:
            picks = np.unique(spread_picks(np.cumsum(weights), min(most, len(picks))))
        return np.divmod(picks, len(self))
