"""Spin relaxation of a nucleus that is bonded to one proton, from the motion of that bond.

The bond's correlation function is taken to be the product of that of the tumbling and that of the
motion within the molecule. The dipolar interaction and the chemical shift anisotropy (CSA) both
lie along the bond. Times are in ps, and relaxation rates in 1/s.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats
from mda_quat.stats.dynamics.rotor_models import rotor_modes

# The gyromagnetic ratios are in rad/(s T), with the values that the program relax uses.
GYROMAGNETIC_RATIOS = {"1H": 26.7522212e7, "15N": -2.7126e7, "13C": 6.728e7}

# The reduced Planck constant is in J s, with the value that the program relax uses.
_HBAR = 6.62606876e-34 / (2 * np.pi)

# The magnetic constant divided by 4π is in T m/A.
_MU0_OVER_4PI = 1e-7

# A mode that decays at less than this fraction of the fastest rate does not tumble. This is the
# mode of the trace of a matrix, which no rotation changes.
_STATIC_RATE_FRACTION = 1e-9

# An order parameter S² below this is round-off.
_NEGLIGIBLE_S2 = 1e-9


class RelaxationExperiment(NamedTuple):
    """The parameters of a relaxation experiment."""

    #: The Larmor frequency of the protons, in MHz.
    field: float
    #: The observed nucleus X, as a key of `GYROMAGNETIC_RATIOS`.
    nucleus: str
    #: The length of the X-H bond, in Å.
    bond_length: float
    #: The chemical shift anisotropy of the nucleus, in ppm.
    csa: float

    @property
    def frequencies(self) -> Floats:
        """The five frequencies that cause relaxation, in rad/ps: 0, X, H - X, H and H + X."""
        omega_h = 2e-6 * np.pi * self.field
        omega_x = omega_h * GYROMAGNETIC_RATIOS[self.nucleus] / GYROMAGNETIC_RATIOS["1H"]
        return np.array([0, omega_x, omega_h - omega_x, omega_h, omega_h + omega_x])


class SpinRelaxationRates(NamedTuple):
    """The relaxation of each bond's nucleus. Each array has shape ``(n_bonds,)``."""

    #: The longitudinal rate, in 1/s.
    r1: Floats
    #: The transverse rate, in 1/s.
    r2: Floats
    #: The heteronuclear Overhauser enhancement.
    noe: Floats


def relaxation_rates(spin: RelaxationExperiment, density: Floats) -> SpinRelaxationRates:
    """Return R1, R2 and the NOE, from spectral densities ``(n, 5)`` in ps at `spin.frequencies`."""
    density_in_seconds = 1e-12 * density
    j_zero, j_x, j_difference, j_h, j_sum = density_in_seconds.T
    gamma_h = GYROMAGNETIC_RATIOS["1H"]
    gamma_x = GYROMAGNETIC_RATIOS[spin.nucleus]

    bond_length_in_metres = 1e-10 * spin.bond_length
    dipolar = (_MU0_OVER_4PI * _HBAR * gamma_h * gamma_x / bond_length_in_metres**3) ** 2 / 4
    omega_x_per_second = 1e12 * spin.frequencies[1]
    shielding = (omega_x_per_second * 1e-6 * spin.csa) ** 2 / 3

    r1 = dipolar * (j_difference + 3 * j_x + 6 * j_sum) + shielding * j_x
    r2_dipolar = dipolar / 2 * (4 * j_zero + j_difference + 3 * j_x + 6 * j_h + 6 * j_sum)
    r2_shielding = shielding / 6 * (4 * j_zero + 3 * j_x)
    noe = 1 + gamma_h / gamma_x * dipolar * (6 * j_sum - j_difference) / r1
    return SpinRelaxationRates(r1, r2_dipolar + r2_shielding, noe)


def spectral_density(
    tensor: Floats, moment: Floats, decay: Floats, step: float, frequencies: Floats
) -> Floats:
    """Return the spectral density of one bond, in ps, at `frequencies` in rad/ps.

    `tensor` ``(3, 3)`` is the molecule's diffusion tensor in rad²/ps, and `moment` ``(3, 3)`` is
    the bond's ``<u uᵀ>`` in the molecule. `decay` is the bond's internal correlation function
    minus S², for as long as that is positive. Its lags begin at 0 and are `step` ps apart.
    """
    modes = rotor_modes(tensor, moment[None])
    tumbles = modes.rates > _STATIC_RATE_FRACTION * modes.rates.max()
    amplitudes = modes.amplitudes[0][tumbles]
    s2 = amplitudes.sum()
    if s2 > _NEGLIGIBLE_S2:
        mode_weights = amplitudes / s2
    else:
        mode_weights = np.full(tumbles.sum(), 1 / tumbles.sum())
    s = modes.rates[tumbles, None] + 1j * frequencies
    transforms = s2 / s + _laplace_transform(decay, step, s)
    return 2 / 5 * mode_weights @ transforms.real


def _laplace_transform(
    decay: Floats, step: float, s: NDArray[np.complexfloating]
) -> NDArray[np.inexact]:
    """Return ``∫ decay(t) exp(-s t) dt``, where `decay` is exponential between its lags."""
    if len(decay) < 3:
        # The decay is over within a frame or two.
        return np.zeros(s.shape)
    # A libration that is over long before the first lag adds no area. The value at lag 0 is
    # therefore extrapolated from the next two lags.
    initial_value = np.clip(decay[1] ** 2 / decay[2], decay[1], decay[0])
    decay = np.append(initial_value, decay[1:])
    exponents = np.log(decay[:-1] / decay[1:]) + s[..., None] * step
    integrand_at_starts = decay[:-1] * np.exp(-s[..., None] * step * np.arange(len(decay) - 1))
    return step * np.sum(integrand_at_starts * -np.expm1(-exponents) / exponents, axis=-1)
