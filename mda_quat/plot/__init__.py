"""Figures of the analyses, with matplotlib, and their hinges and states on the molecule.

A function that fills one panel takes ``ax`` and returns the Axes; the others return a Figure.
None calls ``show`` or changes ``rcParams``. Angles are in degrees, lengths in Å and times in ps.
"""

from mda_quat.plot._bonds import order_profile, relaxation
from mda_quat.plot._comparison import comparison_overview
from mda_quat.plot._corner import corner
from mda_quat.plot._domains import domains
from mda_quat.plot._dynamics import correlations
from mda_quat.plot._findings import survey_overview
from mda_quat.plot._histograms import angle_distribution
from mda_quat.plot._maps import direction_map, tilt_spin_map
from mda_quat.plot._molecule import molecule
from mda_quat.plot._overviews import distribution_overview, dynamics_overview, fit_overview
from mda_quat.plot._paths import quaternion_path
from mda_quat.plot._populations import populations
from mda_quat.plot._profile import profile_overview
from mda_quat.plot._protein_map import protein_map
from mda_quat.plot._scenes import write_hinge
from mda_quat.plot._series import time_series
from mda_quat.plot._solvent_map import map_overview, map_slice
from mda_quat.plot._turn_ball import turn_ball
from mda_quat.plot._viewer import view_hinge, view_states

__all__ = [
    "angle_distribution",
    "comparison_overview",
    "corner",
    "correlations",
    "direction_map",
    "distribution_overview",
    "domains",
    "dynamics_overview",
    "fit_overview",
    "map_overview",
    "map_slice",
    "molecule",
    "order_profile",
    "populations",
    "profile_overview",
    "protein_map",
    "quaternion_path",
    "relaxation",
    "survey_overview",
    "tilt_spin_map",
    "time_series",
    "turn_ball",
    "view_hinge",
    "view_states",
    "write_hinge",
]
