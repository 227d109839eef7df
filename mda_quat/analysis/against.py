"""What the analyses of bonds and of solvent share: an anchor, and runs."""

from functools import partial
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, collecting
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.fit import OrientationFit
from mda_quat.io import format1
from mda_quat.molecules.selections import check_group, check_same_universe
from mda_quat.report.results import require_finished
from mda_quat.trajectory.discontinuity import changes
from mda_quat.trajectory.runs import as_labels, find_runs, visiting_order
from mda_quat.trajectory.time_axis import TimeAxis


class AgainstAnchor(Analysis):
    """An analysis whose anchor, if any, is an `OrientationFit` of its own that is run first."""

    def __init__(
        self,
        atoms: AtomGroup,
        anchor: AtomGroup | None,
        reference: Any,
        *,
        runs: ArrayLike | None,
        verbose: bool,
        **options: Any,
    ) -> None:
        """`options` are the fit's: ``dt``, ``n_threads`` and ``fast_read``, and any others."""
        shared = {name: options[name] for name in ("dt", "n_threads", "fast_read")}
        super().__init__(atoms.universe, verbose=verbose, **shared)
        self._labels, self._fit = None if runs is None else as_labels(runs), None
        if anchor is not None:
            check_same_universe(atoms, check_group(anchor, "anchor"), "anchor")
            self._fit = OrientationFit(anchor, reference, runs=runs, **options)
        elif reference is not None:
            raise ValueError(
                "The reference is that of the anchor, and there is no anchor. Give one."
            )
        self.parameters |= {"runs": None if runs is None else "given", "anchor": None}

    def _fit_anchor(self, frames: Ints) -> list[Caveat]:
        visiting_order(self._labels, frames, self._trajectory)  # refuses wrong labels
        if self._fit is None:
            return []
        with collecting():
            self._fit.run(frames=frames, progressbar_kwargs={"desc": "anchor"}, **self._how)
        bodies = self._fit._poses().bodies
        self.parameters["anchor"] = f"{bodies.names[0]}, {bodies.sizes[0]} atoms"
        own = (c for c in format1.get_caveats(self._fit) if c.stage != "reading")
        return [Caveat(c.code, f"Of the anchor: {c.text}", c.remedy) for c in own]

    def _for_workers(self) -> Any:
        light = super()._for_workers()
        light._fit = None
        return light

    def _find_runs(self, sample: Floats) -> list[Caveat]:
        """Fill in the runs, from the directions ``(n_frames, n, 3)`` of a few bodies."""
        self.results["_sample"] = q = np.pad(sample, [(0, 0), (0, 0), (1, 0)])
        format1.put_anchor(self, self._fit)
        caveats: list[Caveat] = []
        if self._fit is not None:
            self.results["runs"] = self._fit.results.runs
        elif self._labels is not None:
            self.results["runs"] = self._labels[self.frames]
        else:
            witness = partial(changes, self._trajectory, self._source.fast_read)
            self.results["runs"], caveats = find_runs(
                format1.get_time(self, q, None), None, witness
            )
        return caveats

    def _time(self) -> TimeAxis:
        return format1.get_time(self, self.results["_sample"], self.results["runs"])

    def _anchor_fit(self) -> OrientationFit | None:
        require_finished(self)
        contents = format1.get_anchor(self)
        return None if contents is None else OrientationFit._restore(*contents)
