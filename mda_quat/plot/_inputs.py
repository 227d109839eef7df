"""Checking the analysis that a plot is given, and picking its bodies and frames."""

from typing import Any, TypeVar

import numpy as np
from matplotlib.artist import Artist
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints, as_integer
from mda_quat.io import format1
from mda_quat.plot import _style as style
from mda_quat.report.results import (
    AnalysisResults,
    BondResults,
    ComparisonResults,
    DistributionResults,
    DomainResults,
    DynamicsResults,
    Finished,
    FitResults,
    MapResults,
    ProfileResults,
    ResidueResults,
    SurveyResults,
    require_finished,
)
from mda_quat.stats.time_series import spread_picks, thin

FEW_BODIES = 6
_MOST_POSES, _FEWEST_SAMPLED = 1_000_000, 10  # that are drawn; bodies, if those are many

R = TypeVar("R", bound=AnalysisResults)
_MAKERS = {
    FitResults: "OrientationFit",
    DistributionResults: "OrientationDistribution",
    DynamicsResults: "RotationalDynamics",
    ComparisonResults: "Comparison",
    DomainResults: "RigidDomains",
    ResidueResults: "ResidueFrames",
    SurveyResults: "Survey",
    BondResults: "BondOrientations",
    MapResults: "OrientationMap",
    ProfileResults: "OrientationProfile",
}


def require(analysis: Finished, kind: type[R]) -> R:
    """Return the results of a finished analysis of this kind, or say what is wrong."""
    results, maker = getattr(analysis, "results", None), _MAKERS[kind]
    if isinstance(results, AnalysisResults):
        require_finished(analysis)
    if isinstance(results, kind):
        return results
    derived = isinstance(results, FitResults) and issubclass(kind, FitResults)
    remedy = f" Make one with mda_quat.{maker}.from_fit(fit)." if derived else ""
    raise TypeError(f"This plot needs the analysis {maker}, got {type(analysis).__name__}.{remedy}")


class ShownBodies:
    """All bodies of a fit or one of them, with an axis for the bodies in either case."""

    def __init__(self, analysis: Finished, body: int | None = None) -> None:
        self.results = results = require(analysis, FitResults)
        self.poses = format1.get_series(analysis)
        count = len(self.poses.bodies)
        # Of a solvent, some molecules show as much as all.
        stride = min(-(-count * len(self.poses) // _MOST_POSES), max(count // _FEWEST_SAMPLED, 1))
        self.chosen, self._count = slice(None, None, stride), count if body is None else 1
        if body is not None:
            body = as_integer(body, "body")
            if not -count <= body < count:
                raise ValueError(f"body must be from 0 to {count - 1}, or None; got {body}.")
            self.chosen = slice(body % count, body % count + 1)
        self.names = results.body_names[self.chosen]
        self.n_states = len(results.get("populations", ()))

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
        values = format1.by_body(self.results[name], self.poses.bodies)
        return values[:, self.chosen] if self._count == 1 else values

    def per_frame(self, values: str | NDArray[Any]) -> NDArray[Any]:
        """Return a result, or an array for all of `poses`, as ``(n_frames, n_bodies, ...)``."""
        if isinstance(values, str):
            values = format1.by_body(self.results[values], self.poses.bodies)
        return values[:, self.chosen]

    def per_body(self, name: str) -> NDArray[Any]:
        """Return a result as ``(n_bodies, ...)``."""
        return format1.by_body(self.results[name], self.poses.bodies, axis=0)[self.chosen]

    def states(self) -> Ints:
        """Return the state ``(n_frames, n_bodies)``, which is -1 where there is none."""
        if self.n_states:
            return self.per_frame("labels")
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
