"""What follows from a diffusion tensor: coefficients with errors, simpler models, correlations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.constants import Boltzmann

from mda_quat._arrays import Floats, ReadOnly
from mda_quat.rotation.ties import definite_sign, two_axes_across

# The noise of a tensor is drawn this many times.
_N_DRAWS = 4000

# A simpler model is rejected at a p-value of this or less. A true sphere is then called
# anisotropic once in a hundred runs.
_P_REJECT_MODEL = 0.01

# This fraction of a normal distribution lies within one standard deviation of its mean.
_ONE_SIGMA_COVERAGE = 0.6827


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


class RotorModes(NamedTuple):
    """The exponentials whose sum is the correlation function of a freely diffusing body."""

    #: Shape (n_modes,): the decay rates, in the inverse of the tensor's unit of time.
    rates: Floats
    #: Shape (n_vectors, n_modes): the amplitude of each mode for each vector.
    amplitudes: Floats


class _SimplerModel(NamedTuple):
    """A tensor in which some principal values were made equal."""

    #: Shape (3,): the principal values.
    coefficients: Floats
    #: The probability that noise splits the equal values as far apart as was observed.
    p_value: float


def describe_tensor(tensor: Floats, deviations: Floats) -> DiffusionTensor:
    """Return the coefficients, errors and simpler models that follow from a tensor and its noise.

    `deviations` ``(n, 3, 3)`` are the jackknife's. Noise pushes equal eigenvalues apart by more
    than it scatters them, so the jackknife's own errors would be too small for a sphere or a rod.
    Instead the noise is drawn many times and added to the simplest model that the data allow. An
    error is the distance from that model within which 68 % of the draws fall.
    """
    eigenvalues, axes = _principal_axes(tensor)
    noise = axes @ _draw_noise(deviations) @ axes.T
    coefficients = np.maximum(eigenvalues, 0)

    sphere = _make_equal(eigenvalues, noise, [0, 1, 2])
    rod = _make_equal(eigenvalues, noise, [0, 1])
    disc = _make_equal(eigenvalues, noise, [1, 2])
    if rod.p_value == disc.p_value:
        is_prolate = eigenvalues[2] - eigenvalues[1] >= eigenvalues[1] - eigenvalues[0]
    else:
        is_prolate = rod.p_value > disc.p_value
    if is_prolate:
        axial = rod
        parallel = 2
        perpendicular = [0, 1]
    else:
        axial = disc
        parallel = 0
        perpendicular = [1, 2]

    if sphere.p_value > _P_REJECT_MODEL:
        model_name = "isotropic"
        model_coefficients = sphere.coefficients
    elif axial.p_value > _P_REJECT_MODEL:
        model_name = "axial"
        model_coefficients = axial.coefficients
    else:
        model_name = "anisotropic"
        model_coefficients = eigenvalues
    draws = np.asarray(np.linalg.eigvalsh(np.diag(model_coefficients) + noise), dtype=np.float64)
    residuals = draws - model_coefficients

    mean = float(coefficients.mean())
    mean_error = float(_standard_error(residuals.mean(axis=1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        tau_c = 1 / (6 * np.float64(mean))
        anisotropy = _anisotropy(coefficients)
        anisotropy_residuals = _anisotropy(draws) - _anisotropy(model_coefficients)
    tau_c_error = np.inf
    if mean != 0:
        tau_c_error = float(tau_c * mean_error / mean)
    anisotropy_error = np.inf
    if np.isfinite(anisotropy) and np.isfinite(anisotropy_residuals).all():
        anisotropy_error = float(_standard_error(anisotropy_residuals))

    return DiffusionTensor(
        tensor=(axes.T * coefficients) @ axes,
        coefficients=coefficients,
        errors=_standard_error(residuals),
        axes=axes,
        simplest_model=model_name,
        tau_c=float(tau_c),
        tau_c_error=tau_c_error,
        anisotropy=float(anisotropy),
        anisotropy_error=anisotropy_error,
        isotropic=IsotropicRotor(coefficient=mean, error=mean_error, p_value=sphere.p_value),
        axial=AxialRotor(
            parallel=float(coefficients[parallel]),
            parallel_error=float(_standard_error(residuals[:, parallel])),
            perpendicular=float(coefficients[perpendicular].mean()),
            perpendicular_error=float(_standard_error(residuals[:, perpendicular].mean(axis=1))),
            axis=axes[parallel],
            p_value=axial.p_value,
        ),
    )


def describe_spin(tensor: Floats, deviations: Floats, axis: Floats) -> DiffusionTensor:
    """Return the same as `describe_tensor`, for a body that is free about one `axis` only."""
    coefficient = float(axis @ tensor @ axis)
    error = float(_standard_error(_draw_noise(deviations) @ axis @ axis))
    spin_axis = axis * definite_sign(axis)
    axes = np.vstack([two_axes_across(spin_axis), spin_axis])
    return DiffusionTensor(
        tensor=coefficient * np.outer(axis, axis),
        coefficients=np.array([0, 0, coefficient]),
        errors=np.array([0, 0, error]),
        axes=axes,
        simplest_model="spin",
        tau_c=np.nan,
        tau_c_error=np.nan,
        anisotropy=np.nan,
        anisotropy_error=np.nan,
        isotropic=IsotropicRotor(coefficient=np.nan, error=np.nan, p_value=0.0),
        axial=AxialRotor(
            parallel=coefficient,
            parallel_error=error,
            perpendicular=0.0,
            perpendicular_error=0.0,
            axis=axes[2],
            p_value=1.0,
        ),
    )


def finite_size_correction(viscosity: float, temperature: float, volume: float) -> float:
    """Return ``kT / (6 η V)`` in rad²/ps, by which a periodic box lowers each coefficient.

    The viscosity is in mPa s, the temperature in K and the volume in Å³. The formula is that of
    Linke, Köfinger and Hummer (2018).
    """
    # The factors convert mPa s to Pa s, and Å³ to m³.
    shift_per_second = Boltzmann * temperature / (6 * viscosity * 1e-3 * volume * 1e-30)
    return shift_per_second * 1e-12


def rotor_correlation(tensor: Floats, vectors: Floats, order: int, times: Floats) -> Floats:
    """Return the mean P1 or P2 correlation ``(n_times,)`` of unit `vectors` ``(n, 3)``."""
    if order == 1:
        modes = rotor_modes(tensor, vectors)
    else:
        modes = rotor_modes(tensor, vectors[:, :, None] * vectors[:, None, :])
    correlation = 0 * times
    for amplitude, rate in zip(modes.amplitudes.mean(axis=0), modes.rates, strict=True):
        correlation = correlation + amplitude * np.exp(-rate * times)
    return correlation


def rotor_modes(tensor: Floats, moments: Floats) -> RotorModes:
    """Return the modes of P1 for ``<u>`` ``(n, 3)``, or of P2 for ``<u uᵀ>`` ``(n, 3, 3)``.

    The harmonics of an order decay under the operator ``-Σ D_ij L_i L_j``. For order 1 they are
    vectors. For order 2 they are symmetric traceless matrices, on which ``L`` acts by commutation.
    """
    identity = np.eye(3)
    if moments.ndim == 2:
        operator = np.trace(tensor) * identity - tensor
        harmonics = moments
    else:
        vector_generators = np.cross(identity[:, None], identity)
        matrix_generators = np.array(
            [np.kron(g, identity) + np.kron(identity, g) for g in vector_generators]
        )
        operator = -np.einsum("ij,iab,jbc->ac", tensor, matrix_generators, matrix_generators)
        harmonics = np.sqrt(1.5) * (moments - identity / 3).reshape(-1, 9)
    rates, eigenvectors = np.linalg.eigh(operator)
    return RotorModes(rates, (harmonics @ eigenvectors) ** 2)


def _principal_axes(tensor: Floats) -> tuple[Floats, Floats]:
    """Return the ascending eigenvalues ``(3,)``, and right-handed axes as the rows of a matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(tensor)
    largest_components = eigenvectors[np.abs(eigenvectors).argmax(axis=0), range(3)]
    axes = eigenvectors.T * np.sign(largest_components)[:, None]
    axes[0] = np.cross(axes[1], axes[2])
    return eigenvalues, axes


def _draw_noise(deviations: Floats) -> Floats:
    """Return random draws ``(n_draws, 3, 3)`` of a tensor's noise.

    They follow Student's t distribution, because the size of the noise is an estimate too.
    """
    rng = np.random.default_rng(0)
    degrees_of_freedom = max(len(deviations) - 1, 1)
    factors = rng.standard_normal((_N_DRAWS, len(deviations)))
    factors /= np.sqrt(rng.chisquare(degrees_of_freedom, (_N_DRAWS, 1)) / degrees_of_freedom)
    return np.tensordot(factors, deviations, axes=1)


def _make_equal(eigenvalues: Floats, noise: Floats, indices: list[int]) -> _SimplerModel:
    """Replace the eigenvalues at `indices` by their mean, and test that model against the noise."""
    coefficients = eigenvalues.copy()
    coefficients[indices] = eigenvalues[indices].mean()
    drawn_splittings = np.linalg.eigvalsh(np.diag(coefficients) + noise)[:, indices].std(axis=1)
    n_as_large = np.sum(drawn_splittings >= eigenvalues[indices].std())
    return _SimplerModel(coefficients, float((1 + n_as_large) / (1 + len(drawn_splittings))))


def _anisotropy(coefficients: Floats) -> Floats:
    """Return the largest of ascending `coefficients` ``(..., 3)`` over the mean of the others."""
    return 2 * coefficients[..., 2] / (coefficients[..., 0] + coefficients[..., 1])


def _standard_error(residuals: Floats) -> Floats:
    """Return the distance from zero within which 68 % of `residuals` ``(n_draws, ...)`` fall."""
    return np.quantile(np.abs(residuals), _ONE_SIGMA_COVERAGE, axis=0)
