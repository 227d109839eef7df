"""Orientations in molecular dynamics trajectories, with quaternions.

The public names are imported when first used, so ``import mda_quat`` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mda_quat._version import __version__ as __version__

if TYPE_CHECKING:
    from mda_quat import data, grids, plot, rotation, stats
    from mda_quat._caveats import TrustWarning
    from mda_quat.analysis.backends import DistributedBackend
    from mda_quat.analysis.bonds import BondOrientations
    from mda_quat.analysis.comparison import Comparison, compare
    from mda_quat.analysis.distribution import OrientationDistribution
    from mda_quat.analysis.domains import RigidDomains
    from mda_quat.analysis.dynamics import RotationalDynamics
    from mda_quat.analysis.fit import OrientationFit
    from mda_quat.analysis.loading import load
    from mda_quat.analysis.profile import OrientationProfile
    from mda_quat.analysis.residue_frames import ResidueFrames
    from mda_quat.analysis.space import OrientationMap
    from mda_quat.analysis.survey.survey import Survey
    from mda_quat.fitting.gradient import fit_gradient
    from mda_quat.fitting.superpose import BestFit, best_fit
    from mda_quat.stats.mixture.estimator import TurnMixture
    from mda_quat.trajectory.pairing import match
    from mda_quat.trajectory.parts import find_parts

__all__ = [
    "BestFit",
    "BondOrientations",
    "Comparison",
    "DistributedBackend",
    "OrientationDistribution",
    "OrientationFit",
    "OrientationMap",
    "OrientationProfile",
    "ResidueFrames",
    "RigidDomains",
    "RotationalDynamics",
    "Survey",
    "TrustWarning",
    "TurnMixture",
    "best_fit",
    "compare",
    "data",
    "find_parts",
    "fit_gradient",
    "grids",
    "load",
    "match",
    "plot",
    "rotation",
    "stats",
]

_HOMES = {
    "BestFit": "fitting.superpose",
    "BondOrientations": "analysis.bonds",
    "Comparison": "analysis.comparison",
    "DistributedBackend": "analysis.backends",
    "OrientationDistribution": "analysis.distribution",
    "OrientationFit": "analysis.fit",
    "OrientationMap": "analysis.space",
    "OrientationProfile": "analysis.profile",
    "ResidueFrames": "analysis.residue_frames",
    "RigidDomains": "analysis.domains",
    "RotationalDynamics": "analysis.dynamics",
    "Survey": "analysis.survey.survey",
    "TrustWarning": "_caveats",
    "TurnMixture": "stats.mixture.estimator",
    "best_fit": "fitting.superpose",
    "compare": "analysis.comparison",
    "find_parts": "trajectory.parts",
    "fit_gradient": "fitting.gradient",
    "load": "analysis.loading",
    "match": "trajectory.pairing",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
