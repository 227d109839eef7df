"""Statistics of orientations, on plain arrays and in radians."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mda_quat.stats.directions import DirectionalMean, mean_angle, mean_axis, mean_direction
    from mda_quat.stats.entropy import neighbor_entropy
    from mda_quat.stats.harmonics import harmonic_coefficients, harmonic_density
    from mda_quat.stats.means import (
        MeanConfiguration,
        MeanOrientation,
        mean_configuration,
        mean_orientation,
    )

__all__ = [
    "DirectionalMean",
    "MeanConfiguration",
    "MeanOrientation",
    "harmonic_coefficients",
    "harmonic_density",
    "mean_angle",
    "mean_axis",
    "mean_configuration",
    "mean_direction",
    "mean_orientation",
    "neighbor_entropy",
]

# Each name is imported from its module when it is first used, because every fit passes through
# this package and few fits need scikit-learn.
_NAMES_BY_MODULE = {
    "directions": ("DirectionalMean", "mean_angle", "mean_axis", "mean_direction"),
    "entropy": ("neighbor_entropy",),
    "harmonics": ("harmonic_coefficients", "harmonic_density"),
    "means": ("MeanConfiguration", "MeanOrientation", "mean_configuration", "mean_orientation"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
