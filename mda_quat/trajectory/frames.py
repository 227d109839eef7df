"""Which frames a run visits, and reading a single one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.trajectory.file_checks import check_held_frame, check_lost_cells
from mda_quat.trajectory.readers import Block, count_whole_frames, open_reader
from mda_quat.trajectory.readers.identity import follow_moves
from mda_quat.trajectory.readers.transformations import needs_order


def choose_frames(
    trajectory: Any,
    start: int | None,
    stop: int | None,
    step: int | None,
    frames: Iterable[int] | slice | None,
) -> tuple[Ints, list[Caveat]]:
    """Return the frame numbers for the arguments of ``run``, less a frame that is cut off."""
    follow_moves(trajectory)
    total = len(trajectory)
    if frames is None:
        chosen = np.arange(*trajectory.check_slice_indices(start, stop, step))
    elif any(option is not None for option in (start, stop, step)):
        raise ValueError("start/stop/step cannot be combined with frames. Give one or the other.")
    elif isinstance(frames, slice):
        chosen = np.arange(total)[frames]
    else:
        chosen = _listed_frames(frames, total)
    whole, cut_off = count_whole_frames(trajectory)
    to_the_end = (stop is None and frames is None) or chosen.max(initial=-1) >= whole - 1
    caveats = [*check_held_frame(trajectory), *check_lost_cells(trajectory)]
    if cut_off and to_the_end:
        text = f"The trajectory is cut off in the middle of a frame, after {whole} whole ones."
        remedy = "That frame was left out; if the simulation is still running, load the file again."
        caveats.append(Caveat("reading.cut_off", text, remedy))
        chosen = chosen[chosen < whole]
    if not chosen.size:
        asked = "the given frames " * (frames is not None)
        for name, value in {"start": start, "stop": stop, "step": step}.items():
            if value is not None:
                asked += advise("[{name}=|--{name} ]{value} ", name=name, value=value)
        raise ValueError(
            f"No frames to analyse: the trajectory has {whole}, and " + asked + "select none."
        )
    return chosen.astype(np.intp, copy=False), caveats


def check_ref_frame(trajectory: Any, frame: int) -> int:
    """Return the number of the reference's frame, counted from the start."""
    follow_moves(trajectory)
    total = len(trajectory)
    if not -total <= frame < total:
        raise ValueError(
            advise(
                "[ref_frame|--ref-frame] must be from 0 to {last} (or from -{total}, counting from "
                "the end) for a trajectory of {total} frames, got {frame}.",
                last=total - 1,
                total=total,
                frame=frame,
            )
        )
    return frame % total


def read_frame(trajectory: Any, indices: Ints, frame: int, fast: bool) -> Block:
    """Return a block of one frame, leaving the trajectory where it was."""
    in_order = needs_order(trajectory)
    with open_reader(trajectory, indices, fast, only=None if in_order else frame) as reader:
        for earlier in range(frame if in_order else 0):
            reader.read(np.array([earlier]))
        return reader.read(np.array([frame], dtype=np.intp))


def _listed_frames(frames: Iterable[int], total: int) -> Ints:
    if not isinstance(frames, Iterable):
        raise TypeError(f"frames must be a sequence of frame numbers, got {frames!r}.")
    listed = np.asarray(frames if isinstance(frames, np.ndarray) else list(frames))
    if listed.ndim != 1 or (listed.size and listed.dtype.kind not in "iub"):
        raise TypeError(
            f"frames must be one row of integers or booleans, got {listed.dtype} {listed.shape}."
        )
    if listed.dtype == bool:
        if len(listed) != total:
            raise ValueError(
                f"A mask in frames must have one entry for each of the {total} frames, "
                f"got {len(listed)}."
            )
        return np.flatnonzero(listed)
    listed = listed.astype(np.intp)
    for extreme in (listed.min(), listed.max()) if listed.size else ():
        if not -total <= extreme < total:
            raise IndexError(f"frames must be from 0 to {total - 1}, got {extreme}.")
    return listed % total
