"""The fact of how many runs a trajectory holds, which summaries show and a survey saves."""

from mda_quat._wording import count
from mda_quat.trajectory.time_axis import TimeAxis

# A summary gives the first frame of at most this many runs.
_MOST_RUNS_LISTED = 10


def describe_runs(time: TimeAxis) -> list[tuple[str, str]]:
    """Return the fact of how many runs there are. One run in one file needs no mention."""
    n_runs = time.n_runs
    if time.members:
        return [("runs", f"{n_runs}, from {count(len(time.members), 'fit')}")]
    if time.given:
        return [("runs", f"{n_runs}, as given")]
    if n_runs == 1:
        if not time.joins:
            return []
        return [("runs", f"1: the {len(time.joins) + 1} files were taken to continue each other")]
    first_frames = [str(time.frames[rows[0]]) for rows in time.by_run()]
    if len(first_frames) > _MOST_RUNS_LISTED:
        first_frames = [*first_frames[:_MOST_RUNS_LISTED], "..."]
    return [("runs", f"{n_runs} were found, which begin at the frames {', '.join(first_frames)}")]
