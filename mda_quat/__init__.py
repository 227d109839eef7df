"""Orientations in molecular dynamics trajectories, with quaternions.

The public names are imported when first used, so ``import mda_quat`` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mda_quat._version import __version__ as __version__

# Editors and type checkers read these imports. Python reads the tables below.
if TYPE_CHECKING:
    from mda_quat import data as data
    from mda_quat import grids as grids
    from mda_quat import plot as plot
    from mda_quat import rotation as rotation
    from mda_quat import stats as stats
    from mda_quat._caveats import TrustWarning as TrustWarning
    from mda_quat.analysis.bonds import BondOrientations as BondOrientations
    from mda_quat.analysis.comparison import Comparison as Comparison
    from mda_quat.analysis.comparison import compare as compare
    from mda_quat.analysis.distribution import OrientationDistribution as OrientationDistribution
    from mda_quat.analysis.domains import RigidDomains as RigidDomains
    from mda_quat.analysis.dynamics import RotationalDynamics as RotationalDynamics
    from mda_quat.analysis.fit import OrientationFit as OrientationFit
    from mda_quat.analysis.loading import load as load
    from mda_quat.analysis.orientation_map import OrientationMap as OrientationMap
    from mda_quat.analysis.profile import OrientationProfile as OrientationProfile
    from mda_quat.analysis.residue_frames import ResidueFrames as ResidueFrames
    from mda_quat.analysis.survey.finding import Finding as Finding
    from mda_quat.analysis.survey.survey import Survey as Survey
    from mda_quat.fitting.gradient import fit_gradient as fit_gradient
    from mda_quat.fitting.superpose import BestFit as BestFit
    from mda_quat.fitting.superpose import best_fit as best_fit
    from mda_quat.molecules.matching.match import Match as Match
    from mda_quat.running.backends import DistributedBackend as DistributedBackend
    from mda_quat.stats.mixture.estimator import TurnMixture as TurnMixture
    from mda_quat.trajectory.pairing import match as match
    from mda_quat.trajectory.parts import Parts as Parts
    from mda_quat.trajectory.parts import find_parts as find_parts

# The register of analyses, with the module of each. An analysis that stands here is exported, can
# be saved and loaded, and is held to the contract in tests/test_common.py. Saved files name their
# class, so an entry is never removed.
_ANALYSES = {
    "BondOrientations": "analysis.bonds",
    "Comparison": "analysis.comparison",
    "OrientationDistribution": "analysis.distribution",
    "OrientationFit": "analysis.fit",
    "OrientationMap": "analysis.orientation_map",
    "OrientationProfile": "analysis.profile",
    "ResidueFrames": "analysis.residue_frames",
    "RigidDomains": "analysis.domains",
    "RotationalDynamics": "analysis.dynamics",
    "Survey": "analysis.survey.survey",
}
_OTHER_NAMES = {
    "BestFit": "fitting.superpose",
    "DistributedBackend": "running.backends",
    "Finding": "analysis.survey.finding",
    "Match": "molecules.matching.match",
    "Parts": "trajectory.parts",
    "TrustWarning": "_caveats",
    "TurnMixture": "stats.mixture.estimator",
    "best_fit": "fitting.superpose",
    "compare": "analysis.comparison",
    "find_parts": "trajectory.parts",
    "fit_gradient": "fitting.gradient",
    "load": "analysis.loading",
    "match": "trajectory.pairing",
}
_SUBPACKAGES = ("data", "grids", "plot", "rotation", "stats")

if not TYPE_CHECKING:  # A type checker that saw __getattr__ would accept any name.
    __all__ = sorted([*_ANALYSES, *_OTHER_NAMES, *_SUBPACKAGES])

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        module = _ANALYSES.get(name) or _OTHER_NAMES.get(name)
        if module is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
