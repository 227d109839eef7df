"""How far a fitted body turns, whether that is more than noise, and which course it takes."""

from dataclasses import dataclass

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.poses.ranking import in_time, main_wells
from mda_quat.poses.series import PoseSeries
from mda_quat.survey.populations import VisitedWells, percentages, word_changes

# The usual range of a quantity lies between these two quantiles, and holds nine in ten frames.
_USUAL_QUANTILES = (0.05, 0.95)
# A turn is real if its variance is this many times what the fit's own RMSD explains.
_VARIANCE_BEYOND_NOISE = 4.0
# Nothing is said about the course of a motion that is seen in fewer frames than this.
_FEWEST_FRAMES_FOR_COURSE = 10
# A motion goes one way if its correlation coefficient with time is beyond this.
_CORRELATION_OF_DRIFT = 0.85


@dataclass(frozen=True, eq=False)
class Course:
    """The course of a motion in time. Often it neither goes one way nor has positions."""

    goes_one_way: bool = False
    positions: VisitedWells | None = None  #: The positions in which it dwells, if two or more.


def usual_range(values: Floats) -> tuple[float, float]:
    """Return the 5th and the 95th percentile of the values that are not NaN."""
    low, high = np.nanquantile(values, _USUAL_QUANTILES)
    return float(low), float(high)


def usual_span(values: Floats) -> float:
    """Return the width of the `usual_range`."""
    low, high = usual_range(values)
    return high - low


def exceeds_noise(poses: PoseSeries, degrees: Floats, axis: Floats) -> bool:
    """Return whether a lone body turns about a unit axis more than its atoms' jitter explains."""
    atoms = poses.bodies.centered
    moment_of_inertia = np.sum(atoms**2) - np.sum((atoms @ axis) ** 2)
    # The fit takes six degrees of freedom from the three of each atom.
    degrees_of_freedom_per_atom = max(3 - 6 / len(atoms), 1)
    jitter_variance = np.nanmean(poses.rmsd**2) / degrees_of_freedom_per_atom
    least_variance = _VARIANCE_BEYOND_NOISE * jitter_variance / moment_of_inertia
    return bool(np.nanvar(np.radians(degrees)) > least_variance)


def measure_course(poses: PoseSeries, degrees: Floats, turns: Floats) -> Course:
    """Return the course of a lone body's motion.

    `degrees` ``(n_frames,)`` is the main angle of the motion, and `turns` ``(n_frames, 3)`` are the
    rotation vectors about the mean orientation, in degrees.
    """
    rows, is_within_run = in_time(poses)
    known = degrees[rows][np.isfinite(degrees[rows])]
    if len(known) < _FEWEST_FRAMES_FOR_COURSE:
        return Course()
    if is_within_run.all() and np.ptp(known) > 0:
        correlation = np.corrcoef(known, np.arange(len(known)))[0, 1]
        if abs(correlation) > _CORRELATION_OF_DRIFT:
            return Course(goes_one_way=True)
    positions = VisitedWells.of(main_wells(turns[rows], is_within_run), poses.time)
    if len(positions) < 2:
        return Course()
    return Course(positions=positions)


def word_course(course: Course) -> list[str]:
    """Return the sentence on the course of a motion, or none."""
    if course.goes_one_way:
        return ["It goes one way during the run, and does not come back."]
    positions = course.positions
    if positions is None:
        return []
    return [
        f"It dwells in {len(positions)} positions ({percentages(positions.populations)} of the "
        f"frames), and {word_changes(positions.changes)}."
    ]
