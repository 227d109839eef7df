"""What a noisy diffusion tensor says: coefficients with errors, simpler models, correlations."""

from typing import Any

import numpy as np
from scipy.constants import Boltzmann

from mda_quat._arrays import Floats

_N_DRAWS = 4000
_SIGNIFICANT = 0.01  # a true sphere is called anisotropic once in a hundred runs
_ONE_SIGMA = 0.6827


def describe_tensor(tensor: Floats, deviations: Floats) -> dict[str, Any]:
    """Return the results of `RotationalDynamics` that follow from a tensor and its noise.

    Noise pushes equal eigenvalues apart, by more than it scatters them, so the jackknife's
    errors would be too small for a sphere or a rod. Instead the noise is drawn many times and
    added to the simplest model that the data allow; an error is the distance from that model
    within which 68 % of the draws fall.
    """
    raw, axes = _principal_axes(tensor)
    noise = axes @ _draw(deviations) @ axes.T
    values = np.maximum(raw, 0)

    sphere, sphere_p = _merge(raw, noise, [0, 1, 2])
    (rod, rod_p), (disc, disc_p) = _merge(raw, noise, [0, 1]), _merge(raw, noise, [1, 2])
    prolate = (rod_p, raw[2] - raw[1]) >= (disc_p, raw[1] - raw[0])
    top, top_p, unique, pair = (rod, rod_p, 2, [0, 1]) if prolate else (disc, disc_p, 0, [1, 2])
    model, truth = "anisotropic", raw
    if sphere_p > _SIGNIFICANT:
        model, truth = "isotropic", sphere
    elif top_p > _SIGNIFICANT:
        model, truth = "axial", top
    draws = np.asarray(np.linalg.eigvalsh(np.diag(truth) + noise), dtype=np.float64)
    misses = draws - truth

    mean, mean_error = float(values.mean()), float(_error(misses.mean(axis=1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        tau_c = 1 / (6 * np.float64(mean))
        ratio, ratio_misses = _anisotropy(values), _anisotropy(draws) - _anisotropy(truth)
    known = np.isfinite(ratio) and np.isfinite(ratio_misses).all()
    return {
        "diffusion_tensor": (axes.T * values) @ axes,
        "diffusion_coefficients": values,
        "diffusion_errors": _error(misses),
        "diffusion_axes": axes,
        "diffusion_model": model,
        "tau_c": float(tau_c),
        "tau_c_error": float(tau_c * mean_error / mean) if mean else np.inf,
        "anisotropy": float(ratio),
        "anisotropy_error": float(_error(ratio_misses)) if known else np.inf,
        "isotropic": {"coefficient": mean, "error": mean_error, "p_value": sphere_p},
        "axial": {
            "parallel": float(values[unique]),
            "parallel_error": float(_error(misses[:, unique])),
            "perpendicular": float(values[pair].mean()),
            "perpendicular_error": float(_error(misses[:, pair].mean(axis=1))),
            "axis": axes[unique].copy(),
            "p_value": top_p,
        },
    }


def describe_spin(tensor: Floats, deviations: Floats, axis: Floats) -> dict[str, Any]:
    """Return `describe_tensor` for a body that is free about one axis only."""
    value, error = float(axis @ tensor @ axis), float(_error(_draw(deviations) @ axis @ axis))
    axes = _principal_axes(np.outer(axis, axis))[1]
    axial = {"parallel": value, "parallel_error": error, "axis": axes[2].copy(), "p_value": 1.0}
    return {
        "diffusion_tensor": value * np.outer(axis, axis),
        "diffusion_coefficients": np.array([0, 0, value]),
        "diffusion_errors": np.array([0, 0, error]),
        "diffusion_axes": axes,
        "diffusion_model": "spin",
        **dict.fromkeys(("tau_c", "tau_c_error", "anisotropy", "anisotropy_error"), np.nan),
        "isotropic": {"coefficient": np.nan, "error": np.nan, "p_value": 0.0},
        "axial": axial | {"perpendicular": 0.0, "perpendicular_error": 0.0},
    }


def box_shift(viscosity: float, temperature: float, volume: float) -> float:
    """Return ``kT / (6 η V)`` in rad²/ps: what a periodic box takes from each coefficient.

    The units are mPa s, K and Å³. The formula is that of Linke, Köfinger and Hummer (2018).
    """
    return Boltzmann * temperature / (6 * viscosity * 1e-3 * volume * 1e-30) * 1e-12


def rotor_correlation(tensor: Floats, vectors: Floats, order: int, times: Floats) -> Floats:
    """Return the mean P1 or P2 correlation ``(n_times,)`` of unit `vectors` ``(n, 3)``."""
    rates, amplitudes = rotor_modes(
        tensor, vectors if order == 1 else vectors[:, :, None] * vectors[:, None, :]
    )
    return sum(
        (a * np.exp(-r * times) for a, r in zip(amplitudes.mean(axis=0), rates, strict=True)),
        0 * times,
    )


def rotor_modes(tensor: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """Return rates ``(m,)`` and amplitudes ``(n, m)``, for ``<u>`` ``(n, 3)`` or ``<u uᵀ>``.

    The harmonics of an order decay under the operator ``-Σ D_ij L_i L_j``. For order 1 they are
    vectors, and for order 2 symmetric traceless matrices, on which ``L`` acts by commutation.
    """
    if moments.ndim == 2:
        operator, harmonics = np.trace(tensor) * np.eye(3) - tensor, moments
    else:
        turn = np.cross(np.eye(3)[:, None], np.eye(3))
        both = np.array([np.kron(each, np.eye(3)) + np.kron(np.eye(3), each) for each in turn])
        operator = -np.einsum("ij,iab,jbc->ac", tensor, both, both)
        harmonics = np.sqrt(1.5) * (moments - np.eye(3) / 3).reshape(-1, 9)
    rates, modes = np.linalg.eigh(operator)
    return rates, (harmonics @ modes) ** 2


def _principal_axes(tensor: Floats) -> tuple[Floats, Floats]:
    """Return ascending eigenvalues, and right-handed axes as rows."""
    values, vectors = np.linalg.eigh(tensor)
    axes = vectors.T * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(3)])[:, None]
    axes[0] = np.cross(axes[1], axes[2])
    return values, axes


def _draw(deviations: Floats) -> Floats:
    """Return draws of a tensor's noise, from Student's t since its size is estimated too."""
    rng = np.random.default_rng(0)
    freedom = max(len(deviations) - 1, 1)
    factors = rng.standard_normal((_N_DRAWS, len(deviations)))
    factors /= np.sqrt(rng.chisquare(freedom, (_N_DRAWS, 1)) / freedom)
    return np.tensordot(factors, deviations, axes=1)


def _merge(values: Floats, noise: Floats, alike: list[int]) -> tuple[Floats, float]:
    """Make some eigenvalues equal; return them, and the chance that noise splits them so far."""
    merged = values.copy()
    merged[alike] = values[alike].mean()
    split = np.linalg.eigvalsh(np.diag(merged) + noise)[:, alike].std(axis=1)
    return merged, float((1 + np.sum(split >= values[alike].std())) / (1 + len(split)))


def _anisotropy(values: Floats) -> Floats:
    return 2 * values[..., 2] / (values[..., 0] + values[..., 1])


def _error(misses: Floats) -> Floats:
    return np.quantile(np.abs(misses), _ONE_SIGMA, axis=0)
