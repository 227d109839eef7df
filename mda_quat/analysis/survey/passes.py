"""Reading one trajectory for all the subjects of a survey, a fixed number of times."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup, Universe

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, collecting
from mda_quat.analysis.base import Analysis, Progress
from mda_quat.analysis.domains import RigidDomains
from mda_quat.analysis.fit import OrientationFit
from mda_quat.analysis.outcome import Part
from mda_quat.io import format1
from mda_quat.molecules.parts.subjects import Subject
from mda_quat.molecules.selections import make_bodies
from mda_quat.molecules.torsions import dihedrals
from mda_quat.report.results import AnalysisResults
from mda_quat.trajectory.blocks import visit_blocks
from mda_quat.trajectory.readers import Block, open_reader
from mda_quat.trajectory.time_axis import TimeAxis

_FRAMES_FOR_DOMAINS = 400  # more change no border
_FEWEST_FOR_DOMAINS = 40  # residues
_LARGE, _SMALL = ("domain", "chain", "helix"), ("ligand", "fragment", "ring")
#: What the input can do to one part. Anything else is a fault of ours, and is not hidden.
FAULTS = (ValueError, ArithmeticError, IndexError, MemoryError)


class _Torsions(Analysis):
    """Dihedral angles in every frame."""

    _methods, _results_type = (), AnalysisResults

    def __init__(self, universe: Universe, fours: Ints, **options: Any) -> None:
        super().__init__(universe, **options)
        # The first atom is always read, so that even no torsion has a clock.
        self._indices = np.union1d(fours, [0]).astype(np.intp)
        self._rows = np.searchsorted(self._indices, fours)

    def _begin_run(self, frames: Ints, n_parts: int) -> list[Caveat]:
        return []

    def _measure_part(self, frames: Ints, part: slice, n_threads: int, progress: Progress) -> Part:
        frames = frames[part]
        angles, times = np.empty((len(frames), len(self._rows)), np.float32), np.empty(len(frames))
        with open_reader(self._trajectory, self._indices, self._source.fast_read) as reader:

            def work(block: Block, rows: slice) -> None:
                angles[rows] = dihedrals(block.positions, block.cells, self._rows)
                times[rows] = block.times

            every = slice(0, len(frames))
            visit_blocks(work, reader, frames, every, len(self._indices), n_threads, progress)
        return {"angles": angles, "times": times}

    def _finish_run(self, measured: Part) -> list[Caveat]:
        self.results["angles"] = measured["angles"]
        return []


@dataclass
class Passes:
    """Runs the analyses of one system, and holds what they found by the subjects' numbers."""

    universe: Universe
    frames: Ints
    options: dict[str, Any]  #: of the analyses
    how: dict[str, Any]  #: of their ``run``
    fits: dict[int, tuple[OrientationFit, int]] = field(default_factory=dict)
    angles: dict[int, Floats] = field(default_factory=dict)
    failed: dict[int, str] = field(default_factory=dict)
    caveats: list[Caveat] = field(default_factory=list)  #: on the system, and not on one part

    def find_domains(self, trace: AtomGroup) -> list[Ints]:
        """Return the C-alphas of each domain, from a sample of the frames; none if not sought."""
        if len(trace) < _FEWEST_FOR_DOMAINS or np.ptp(self.frames) == 0:
            return []
        frames = self.frames[:: -(-len(self.frames) // _FRAMES_FOR_DOMAINS)]
        options = {key: value for key, value in self.options.items() if key != "runs"}
        found = self._run(RigidDomains(trace, level="residues", **options), "domains", frames)
        self.caveats += [c for c in format1.get_caveats(found) if c.code == "domains.unsteady"]
        return [each.indices for each in found.results.domains]

    def measure(self, subjects: dict[int, Subject], like: "Passes | None" = None) -> None:
        """Follow the subjects; from the references of another system, if they are to compare."""
        torsions = [k for k, each in subjects.items() if each.kind == "torsion"]
        options = {key: self.options[key] for key in ("n_threads", "fast_read", "verbose", "dt")}
        fours = np.array([subjects[k].four for k in torsions], dtype=np.intp).reshape(-1, 4)
        self.clocked: Analysis = _Torsions(self.universe, fours, **options)
        self._run(self.clocked, "side chains", self.frames)
        self.angles = dict(zip(torsions, self.clocked.results["angles"].T, strict=True))
        for kinds, title in ((_LARGE, "domains and helices"), (_SMALL, "ligands and rings")):
            own = {
                k: s
                for k, s in subjects.items()
                if s.kind in kinds and (not like or k in like.fits)
            }
            self._fit(own, like, title)

    @property
    def time(self) -> TimeAxis:
        """The time axis, with the runs that the fit of most atoms has found."""
        if self.fits:
            return next(iter(self.fits.values()))[0]._poses().time
        labels = self.options["runs"]
        self.clocked.parameters["runs"] = None if labels is None else "given"
        still = np.broadcast_to([1.0, 0, 0, 0], (len(self.frames), 1, 4))
        return format1.get_time(
            self.clocked, still, None if labels is None else labels[self.frames]
        )

    def fit_of(self, number: int) -> OrientationFit:
        """Return the fit of one subject alone."""
        fit, body = self.fits[number]
        return fit.body(body)

    def _fit(self, subjects: dict[int, Subject], like: "Passes | None", title: str) -> None:
        """Fit all at once. If that fails, halve them until the culprits stand alone."""
        if not subjects:
            return
        atoms, options = self.universe.atoms, self.options.copy()
        options["ref_frame"] = int(self.frames[0])
        options["anchor"] = [
            None if s.anchor is None else atoms[s.anchor] for s in subjects.values()
        ]
        if like is not None:
            theirs = [
                fit._poses().bodies.of_body(body)
                for fit, body in map(like.fits.__getitem__, subjects)
            ]
            options["reference"] = [each.positions for each in theirs]
            if any(each.anchor for each in theirs):
                options["anchor_reference"] = [
                    each.anchor and each.anchor.positions for each in theirs
                ]
        if next(iter(subjects.values())).kind in _SMALL:
            options["symmetry"] = "auto"
        bodies = make_bodies([atoms[each.body] for each in subjects.values()])
        bodies = replace(bodies, given_names=tuple(each.name for each in subjects.values()))
        try:
            fit = self._run(OrientationFit(bodies, **options), title, self.frames)
        except FAULTS as error:
            if len(subjects) == 1:
                self.failed[next(iter(subjects))] = str(error)
            items = list(subjects.items()) * (len(subjects) > 1)
            for half in (items[: len(items) // 2], items[len(items) // 2 :]):
                self._fit(dict(half), like, title)
            return
        self.fits |= {number: (fit, body) for body, number in enumerate(subjects)}
        self.caveats += [c for c in format1.get_caveats(fit) if c.code == "fit.exchanged"]

    def _run(self, analysis: Any, title: str, frames: Ints) -> Any:
        bar = {"desc": title, **(self.how["progressbar_kwargs"] or {})}
        with collecting():
            return analysis.run(frames=frames, **self.how | {"progressbar_kwargs": bar})
