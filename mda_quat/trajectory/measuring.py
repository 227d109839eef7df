"""The main loop over the blocks of a trajectory, and what an analysis plugs into it.

The frames of a run are cut three times. The processes share out the *parts*. Within a part, each
thread takes a *stretch* of consecutive frames at a time. A stretch is read in *blocks* that fit the
processor's cache.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._compute import map_threads
from mda_quat.trajectory.blocks import blocks, stretches
from mda_quat.trajectory.frame_buffers import Arrays, FrameBuffers, Region, Shapes
from mda_quat.trajectory.readers.block import Block, BlockReader
from mda_quat.trajectory.readers.open_reader import open_reader

#: Is called with the number of frames that have just been finished.
Progress = Callable[[int], object]

_TIMES = "times"


@dataclass
class Output:
    """Where a `Measurement` puts what it finds in one block."""

    rows: slice  #: The place of the block among the frames of the run.
    arrays: Arrays  #: The arrays of `Measurement.shapes`, to be filled: a row for each frame.
    sums: Arrays  #: The arrays of `Measurement.sum_shapes`, to be added to while holding `lock`.
    lock: threading.Lock
    n_threads: int  #: The threads that the measurement may start, if it `starts_own_threads`.
    #: Arrays of any length may be put here. Those of all blocks are joined in order.
    samples: Arrays = field(default_factory=dict)


MeasureBlock = Callable[[Block, Output], None]


class Stretch(NamedTuple):
    """What a measurement may need to know when a thread begins some consecutive frames."""

    reader: BlockReader
    earlier_frames: Ints  #: All the frames of the run that come before the stretch.
    longest_block: int  #: No block of this part has more frames.
    scratch: threading.local  #: What the thread keeps from one stretch to the next.


class Measurement:
    """What an analysis works out from each block of frames.

    A subclass sets `indices` and `shapes`, and gives `measure`. It is shared by threads and sent to
    other processes, so it holds arrays but no Universe, and never changes.
    """

    #: The atoms to read, in ascending order. A block holds their positions and no others.
    indices: Ints
    #: For each array that has a row for each frame: the shape of one row, and the type.
    shapes: Shapes
    #: The shape and type of each array that is summed over all frames.
    sum_shapes: Shapes = MappingProxyType({})
    #: Those of `shapes` that do not become results, and so are not kept in a store's file.
    temporary: ClassVar[frozenset[str]] = frozenset()
    #: If true, the first block of a stretch begins with the frame before it, where there is one.
    #: That block then has one row more than the arrays that it fills.
    looks_back: ClassVar[bool] = False
    #: If true, the blocks come one after another, and `measure` shares out the work itself.
    starts_own_threads: ClassVar[bool] = False

    @property
    def frame_size(self) -> int:
        """The number of atoms that a frame counts as when the length of the blocks is chosen."""
        return len(self.indices)

    def measure(self, block: Block, out: Output) -> None:
        """Measure one block. Several threads call this at once, in no particular order."""
        raise NotImplementedError

    def start_stretch(self, stretch: Stretch) -> MeasureBlock:
        """Return the function that is given the blocks of one stretch, in order.

        Only a measurement that carries something from one block to the next overrides this.
        """
        return self.measure


class MeasuredFrames(NamedTuple):
    """What a `Measurement` has found in some frames."""

    times: Any  #: (n_frames,): the times in ps, as the reader gives them.
    arrays: Arrays  #: Those of `Measurement.shapes` that are in memory and not in a store.
    sums: Arrays
    samples: Arrays


@dataclass(frozen=True)
class BlockLoop:
    """A measurement and the frames to apply it to. This is what is sent to a worker."""

    measurement: Measurement
    trajectory: Any
    frames: Ints  #: All the frames of the run, in the order in which they are read.
    fast_read: bool
    n_threads: int
    #: The places in a store's files of the arrays that are written there.
    regions: Mapping[str, Region] = field(default_factory=dict)
    #: The row in those files of each of the `frames`, if they are not read in the user's order.
    file_rows: Ints | None = None

    def measure_part(self, part: slice, progress: Progress) -> MeasuredFrames:
        """Read and measure ``frames[part]``."""
        measurement = self.measurement
        shapes = {**measurement.shapes, _TIMES: ((), np.float64)}
        sums = {name: np.zeros(*shape) for name, shape in measurement.sum_shapes.items()}
        samples_by_row: dict[int, Arrays] = {}
        frame_size = measurement.frame_size
        longest_block = blocks(part, frame_size)[0].stop - part.start + measurement.looks_back
        scratch = threading.local()
        sums_lock = threading.Lock()
        progress_lock = threading.Lock()

        def measure_block(rows: slice, measure: MeasureBlock, n_before: int) -> None:
            # The block is freed on return, so the next one can use the same, still cached, memory.
            block = reader.read(self.frames[rows.start - n_before : rows.stop])
            with buffers.rows(rows) as arrays:
                arrays[_TIMES][:] = block.times[n_before:]
                out = Output(rows, arrays, sums, sums_lock, self.n_threads)
                measure(block, out)
            if out.samples:
                samples_by_row[rows.start] = out.samples

        def measure_stretch(stretch: slice) -> None:
            earlier_frames = self.frames[: stretch.start]
            measure = measurement.start_stretch(
                Stretch(reader, earlier_frames, longest_block, scratch)
            )
            for rows in blocks(stretch, frame_size):
                follows_another_stretch = rows.start == stretch.start and rows.start > 0
                n_before = 1 if measurement.looks_back and follows_another_stretch else 0
                measure_block(rows, measure, n_before)
                with progress_lock:
                    progress(rows.stop - rows.start)

        with (
            open_reader(self.trajectory, measurement.indices, self.fast_read) as reader,
            FrameBuffers(shapes, self.regions, part, self.file_rows) as buffers,
        ):
            in_threads = reader.thread_safe and not measurement.starts_own_threads
            pieces, n_threads = stretches(part, frame_size, self.n_threads if in_threads else 1)
            map_threads(measure_stretch, pieces, n_threads)

        times = buffers.in_memory.pop(_TIMES)
        samples = _concatenate([samples_by_row[row] for row in sorted(samples_by_row)])
        return MeasuredFrames(times, buffers.in_memory, sums, samples)


def join_parts(parts: list[MeasuredFrames]) -> MeasuredFrames:
    """Return the measurements of consecutive parts as one. The parts are emptied on the way."""
    if len(parts) == 1:
        return parts[0]
    sums = parts[0].sums
    for part in parts[1:]:
        for name, total in sums.items():
            total += part.sums.pop(name)
    return MeasuredFrames(
        times=np.concatenate([part.times for part in parts]),
        arrays=_concatenate([part.arrays for part in parts]),
        sums=sums,
        samples=_concatenate([part.samples for part in parts]),
    )


def _concatenate(pieces: list[Arrays]) -> Arrays:
    """Join arrays of the same name, and free the pieces of one before the next is joined."""
    if not pieces:
        return {}
    return {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
