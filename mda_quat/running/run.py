"""One run of an analysis: which frames it reads, and where the work is done."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from MDAnalysis import Universe
from MDAnalysis.analysis.backends import BackendBase, BackendSerial
from MDAnalysis.lib.log import ProgressBar

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat
from mda_quat._memory import require_memory
from mda_quat.molecules.selections import check_trajectory
from mda_quat.running import backends
from mda_quat.running.origin import InputFiles, Origin
from mda_quat.trajectory.clock import read_clock
from mda_quat.trajectory.frame_buffers import Arrays, Region, Shapes
from mda_quat.trajectory.frames import choose_frames
from mda_quat.trajectory.measuring import BlockLoop, Measurement, Progress, join_parts
from mda_quat.trajectory.source import Source
from mda_quat.trajectory.timeline import Timeline

T = TypeVar("T")


class RunArguments(NamedTuple):
    """The arguments of an analysis' ``run`` method, which documents them."""

    start: int | None
    stop: int | None
    step: int | None
    frames: Iterable[int] | None
    verbose: bool
    n_workers: int | None
    n_parts: int | None
    backend: str | BackendBase | None
    progressbar_kwargs: Mapping[str, Any]


class ArrayStore(Protocol):
    """A file that receives the large arrays of a run as they are measured."""

    regions: dict[str, Region]

    def lay_out(
        self, shapes: Shapes, temporary: Collection[str], n_frames: int, later_bytes: int
    ) -> Arrays:
        """Make room for arrays in the file, and return them mapped into memory."""


class Measured(NamedTuple):
    """What a `Measurement` has found in all the frames of a run. See its `Output`."""

    origin: Origin
    arrays: Arrays  #: A row for each frame. With a store, the large ones are mapped from its file.
    sums: Arrays
    samples: Arrays


@dataclass(frozen=True, eq=False)
class Run:
    """The frames that an analysis was asked for, and the means to measure them."""

    source: Source
    dt: float | None  #: The user's time in ps from one frame of the trajectory to the next.
    arguments: RunArguments
    frames: Ints
    executor: BackendBase
    caveats: tuple[Caveat, ...]  #: What is wrong with the trajectory's files.
    store: ArrayStore | None = None
    #: The label of the progress bar. Only the run of an analysis inside another has one.
    title: str | None = None

    @classmethod
    def plan(cls, source: Source, dt: float | None, arguments: RunArguments) -> "Run":
        """Check the arguments against the trajectory, and choose the frames and the backend."""
        universe = source.require("run again")
        check_trajectory(universe)
        trajectory = universe.trajectory
        executor = backends.choose_backend(arguments.backend, arguments.n_workers, trajectory)
        frames, caveats = choose_frames(
            trajectory, arguments.start, arguments.stop, arguments.step, arguments.frames
        )
        return cls(source, dt, arguments, frames, executor, tuple(caveats))

    @property
    def universe(self) -> Universe:
        """The Universe whose trajectory is read."""
        return self.source.require("run again")

    @property
    def trajectory(self) -> Any:
        """MDAnalysis' reader of the trajectory."""
        return self.universe.trajectory

    @property
    def is_serial(self) -> bool:
        """Whether all the work is done in this process."""
        return isinstance(self.executor, BackendSerial)

    @property
    def n_parts(self) -> int:
        """The number of parts into which the frames are cut for the workers."""
        return backends.count_parts(
            self.executor, self.arguments.n_parts, len(self.frames), self.arguments.verbose
        )

    def within(self, title: str, frames: Ints | None = None) -> "Run":
        """Return the run of an analysis inside this one, such as the fit of an anchor.

        It reads the same frames, or else the given ones, and keeps its results in memory.
        """
        if frames is None:
            frames = self.frames
        return replace(self, frames=frames, caveats=(), store=None, title=title)

    def of_universe(self, universe: Universe) -> "Run":
        """Return the run that the same arguments ask for in another Universe."""
        return Run.plan(replace(self.source, universe=universe), self.dt, self.arguments)

    def require_memory_or_store(self, bytes_per_frame: float, what: str) -> None:
        """Refuse a run whose per-frame arrays do not fit in memory, unless it has a store.

        `what` names the things that each frame holds, such as ``"300 bodies"``.
        """
        if self.store is not None:
            return
        # While parts are joined, both they and the whole are in memory.
        n_copies = 1 if self.n_parts == 1 else 2
        n_frames = len(self.frames)
        n_bytes = n_copies * n_frames * bytes_per_frame
        # A store would not help an analysis inside another, which keeps its results in memory.
        require_memory(n_bytes, f"{n_frames} frames of {what}", storable=self.title is None)

    def measure(
        self, measurement: Measurement, *, order: Ints | None = None, later_bytes: int = 0
    ) -> Measured:
        """Apply a measurement to all the frames.

        `order` is a permutation in which to read the frames; the arrays come back in the order of
        `frames` all the same. `later_bytes` is the disk space that a store needs for the results
        that are computed once the frames have been read.
        """
        stored: Arrays = {}
        regions: dict[str, Region] = {}
        # An array with a single number for each frame is small enough to stay in memory.
        large = {
            name: (shape, dtype)
            for name, (shape, dtype) in measurement.shapes.items()
            if shape != ()
        }
        if self.store is not None and large:
            stored = self.store.lay_out(large, measurement.temporary, len(self.frames), later_bytes)
            regions = self.store.regions

        loop = BlockLoop(
            measurement=measurement,
            trajectory=self.trajectory,
            frames=self.frames if order is None else self.frames[order],
            fast_read=self.source.fast_read,
            n_threads=self.source.n_threads or backends.threads_per_worker(self.executor),
            regions=regions,
            file_rows=order,
        )
        whole = join_parts(self.in_parts(loop.measure_part))
        if order is not None:
            for values in (whole.times, *whole.arrays.values()):
                values[order] = values.copy()

        times, clock = read_clock(self.trajectory, self.frames, whole.times)
        timeline = Timeline(self.frames, times, clock, dt=None).with_step(self.dt)
        origin = Origin(timeline, InputFiles.of(self.universe))
        return Measured(origin, whole.arrays | stored, whole.sums, whole.samples)

    def in_parts(self, task: Callable[[slice, Progress], T]) -> list[T]:
        """Call ``task(part, progress)`` on the workers, for slices that cover the frames."""
        n_frames = len(self.frames)
        options: dict[str, Any] = {"total": n_frames, "unit": "frame"}
        if self.title:
            options["desc"] = self.title
        options.update(self.arguments.progressbar_kwargs)
        with ProgressBar(verbose=self.arguments.verbose, **options) as bar:
            return backends.apply(
                self.executor, task, self.trajectory, n_frames, self.n_parts, bar.update
            )
