"""Choose the frames that an analysis visits, and read a single frame."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.trajectory.file_checks import check_for_lost_cells, check_for_overwritten_file
from mda_quat.trajectory.readers.block import Block
from mda_quat.trajectory.readers.cut_off import count_whole_frames
from mda_quat.trajectory.readers.open_files import update_moved_filenames
from mda_quat.trajectory.readers.open_reader import open_reader
from mda_quat.trajectory.readers.transformations import needs_frames_in_order


def choose_frames(
    trajectory: Any,
    start: int | None,
    stop: int | None,
    step: int | None,
    frames: Iterable[int] | slice | None,
) -> tuple[Ints, list[Caveat]]:
    """Return the frame numbers that the arguments of ``run`` select, and caveats about the file.

    If the file ends in the middle of a frame, that frame is left out.
    """
    update_moved_filenames(trajectory)
    selected = _selected_frames(trajectory, start, stop, step, frames)
    n_whole, is_cut_off = count_whole_frames(trajectory)
    caveats = [*check_for_overwritten_file(trajectory), *check_for_lost_cells(trajectory)]

    is_open_ended = stop is None and frames is None
    reaches_the_end = is_open_ended or selected.max(initial=-1) >= n_whole - 1
    if is_cut_off and reaches_the_end:
        text = f"The trajectory is cut off in the middle of a frame, after {n_whole} whole ones."
        remedy = "That frame was left out; if the simulation is still running, load the file again."
        caveats.append(Caveat("reading.cut_off", text, remedy))
        selected = selected[selected < n_whole]

    if not selected.size:
        arguments = "" if frames is None else "the given frames "
        for name, value in {"start": start, "stop": stop, "step": step}.items():
            if value is not None:
                arguments += advise("[{name}=|--{name} ]{value} ", name=name, value=value)
        raise ValueError(
            f"No frames to analyse: the trajectory has {n_whole}, and " + arguments + "select none."
        )
    return selected.astype(np.intp, copy=False), caveats


def check_ref_frame(trajectory: Any, frame: int) -> int:
    """Check that the reference frame exists, and return its number counted from the start."""
    update_moved_filenames(trajectory)
    n_frames = len(trajectory)
    if not -n_frames <= frame < n_frames:
        raise ValueError(
            advise(
                "[ref_frame|--ref-frame] must be from 0 to {last} (or from -{total}, counting from "
                "the end) for a trajectory of {total} frames, got {frame}.",
                last=n_frames - 1,
                total=n_frames,
                frame=frame,
            )
        )
    return frame % n_frames


def reference_frame_number(trajectory: Any, frame: int) -> int:
    """Return the frame to read from a reference. A single structure ignores `frame`."""
    if len(trajectory) > 1:
        return check_ref_frame(trajectory, frame)
    return 0


def read_frame(trajectory: Any, indices: Ints, frame: int, fast: bool) -> Block:
    """Return a block that holds one frame, and leave the trajectory at the frame where it was."""
    in_order = needs_frames_in_order(trajectory)
    only_frame = None if in_order else frame
    with open_reader(trajectory, indices, fast, only_frame=only_frame) as reader:
        if in_order:
            for earlier_frame in range(frame):
                reader.read(np.array([earlier_frame]))
        return reader.read(np.array([frame], dtype=np.intp))


def _selected_frames(
    trajectory: Any,
    start: int | None,
    stop: int | None,
    step: int | None,
    frames: Iterable[int] | slice | None,
) -> Ints:
    """Return the frame numbers that either `frames` or `start`, `stop` and `step` select."""
    n_frames = len(trajectory)
    if frames is None:
        start, stop, step = trajectory.check_slice_indices(start, stop, step)
        return np.arange(start, stop, step)
    if any(option is not None for option in (start, stop, step)):
        raise ValueError("start/stop/step cannot be combined with frames. Give one or the other.")
    if isinstance(frames, slice):
        return np.arange(n_frames)[frames]
    return _listed_frames(frames, n_frames)


def _listed_frames(frames: Iterable[int], n_frames: int) -> Ints:
    """Check a list of frame numbers or a boolean mask, and return non-negative frame numbers."""
    if not isinstance(frames, Iterable):
        raise TypeError(f"frames must be a sequence of frame numbers, got {frames!r}.")
    listed = np.asarray(frames if isinstance(frames, np.ndarray) else list(frames))
    if listed.ndim != 1 or (listed.size and listed.dtype.kind not in "iub"):
        raise TypeError(
            f"frames must be one row of integers or booleans, got {listed.dtype} {listed.shape}."
        )
    if listed.dtype == bool:
        if len(listed) != n_frames:
            raise ValueError(
                f"A mask in frames must have one entry for each of the {n_frames} frames, "
                f"got {len(listed)}."
            )
        return np.flatnonzero(listed)
    listed = listed.astype(np.intp)
    if listed.size:
        for extreme in (listed.min(), listed.max()):
            if not -n_frames <= extreme < n_frames:
                raise IndexError(f"frames must be from 0 to {n_frames - 1}, got {extreme}.")
    return listed % n_frames
