"""A rotational diffusion tensor, and what follows from it."""

from dataclasses import dataclass
from typing import Any

from mda_quat._arrays import Floats, ReadOnly
from mda_quat.stats.dynamics import rotor_models


@dataclass(frozen=True, kw_only=True)
class IsotropicRotor:
    """The model of a sphere, which turns equally fast about every axis."""

    coefficient: float  #: The mean of the three coefficients.
    error: float
    p_value: float  #: The probability that noise alone makes a sphere look this anisotropic.


@dataclass(frozen=True, eq=False, kw_only=True)
class AxialRotor(ReadOnly):
    """The model of a rod or a disc, which has two equal coefficients."""

    parallel: float  #: The coefficient about the unique axis.
    parallel_error: float
    perpendicular: float  #: The coefficient about any axis across it.
    perpendicular_error: float
    axis: Floats  #: (3,): the unique axis.
    p_value: float  #: The probability that noise alone splits two equal coefficients this far.


@dataclass(frozen=True, eq=False, kw_only=True)
class DiffusionTensor(ReadOnly):
    """A rotational diffusion tensor with its errors, each half the width of a 68 % interval.

    If the tensor is in rad²/ps, then so are all coefficients, and `tau_c` is in ps.
    """

    tensor: Floats  #: (3, 3).
    coefficients: Floats  #: (3,): the principal values, ascending and never negative.
    errors: Floats  #: (3,).
    axes: Floats  #: (3, 3): the right-handed principal axes, as rows.
    #: ``"isotropic"``, ``"axial"``, ``"anisotropic"``, or ``"spin"`` if only one axis is free.
    simplest_model: str
    tau_c: float  #: The tumbling time, ``1 / (6 D)`` for the mean coefficient ``D``.
    tau_c_error: float
    anisotropy: float  #: ``2 D3 / (D1 + D2)``.
    anisotropy_error: float
    isotropic: IsotropicRotor
    axial: AxialRotor

    @property
    def only_spins(self) -> bool:
        """Whether the body is free about one axis only, and so has no tumbling time."""
        return self.simplest_model == "spin"


def describe_tensor(tensor: Floats, deviations: Floats) -> DiffusionTensor:
    """Return what follows from a tensor and its noise."""
    return _as_record(rotor_models.describe_tensor(tensor, deviations))


def describe_spin(tensor: Floats, deviations: Floats, axis: Floats) -> DiffusionTensor:
    """Return `describe_tensor` for a body that is free about one axis only."""
    return _as_record(rotor_models.describe_spin(tensor, deviations, axis))


def _as_record(values: dict[str, Any]) -> DiffusionTensor:
    fields = {name.removeprefix("diffusion_"): value for name, value in values.items()}
    fields["simplest_model"] = fields.pop("model")
    fields["isotropic"] = IsotropicRotor(**fields["isotropic"])
    fields["axial"] = AxialRotor(**fields["axial"])
    return DiffusionTensor(**fields)
