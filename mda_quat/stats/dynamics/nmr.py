"""Spin relaxation of a nucleus that is bonded to one proton, from the motion of that bond.

The bond's correlation function is taken to be that of the tumbling times that within the molecule.
The dipolar and the CSA interaction both lie along the bond. Times are in ps, and rates in 1/s.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.stats.dynamics.rotor_models import rotor_modes

# In rad/(s T), and J s; as the program relax has them.
GAMMAS = {"1H": 26.7522212e7, "15N": -2.7126e7, "13C": 6.728e7}
_HBAR = 6.62606876e-34 / (2 * np.pi)


class Spin(NamedTuple):
    """The experiment."""

    field: float  #: the protons' frequency, in MHz
    nucleus: str
    bond_length: float  #: in Å
    csa: float  #: in ppm

    @property
    def frequencies(self) -> Floats:
        """Where the spectral density counts, in rad/ps: 0, X, H - X, H and H + X."""
        h = 2e-6 * np.pi * self.field
        x = h * GAMMAS[self.nucleus] / GAMMAS["1H"]
        return np.array([0, x, h - x, h, h + x])


def rates_of(spin: Spin, density: Floats) -> tuple[Floats, Floats, Floats]:
    """Return R1, R2 and the NOE, for spectral densities ``(n, 5)`` in ps."""
    zero, x, minus, h, plus = 1e-12 * density.T
    gamma = GAMMAS[spin.nucleus]
    dipolar = (1e-7 * _HBAR * GAMMAS["1H"] * gamma / (1e-10 * spin.bond_length) ** 3) ** 2 / 4
    shielding = (1e12 * spin.frequencies[1] * 1e-6 * spin.csa) ** 2 / 3
    r1 = dipolar * (minus + 3 * x + 6 * plus) + shielding * x
    r2 = dipolar / 2 * (4 * zero + minus + 3 * x + 6 * h + 6 * plus) + shielding / 6 * (
        4 * zero + 3 * x
    )
    return r1, r2, 1 + GAMMAS["1H"] / gamma * dipolar * (6 * plus - minus) / r1


def spectral_density(
    tensor: Floats, moment: Floats, decay: Floats, step: float, frequencies: Floats
) -> Floats:
    """Return that of one bond, whose ``<u uᵀ>`` in the molecule is `moment`.

    `decay` is its internal correlation function less S², at lags `step` ps apart from 0, for as
    long as that is positive.
    """
    rates, (amplitudes,) = rotor_modes(tensor, moment[None])
    tumbles = rates > 1e-9 * rates.max()  # the trace of a matrix does not turn
    if (order := amplitudes[tumbles].sum()) > 1e-9:
        shares = amplitudes[tumbles] / order
    else:
        shares = np.full(tumbles.sum(), 1 / tumbles.sum())
    s = rates[tumbles, None] + 1j * frequencies
    return 0.4 * shares @ (order / s + _laplace(decay, step, s)).real


def _laplace(decay: Floats, step: float, s: np.ndarray) -> np.ndarray:
    """Return ``∫ decay exp(-s t) dt``, where `decay` is exponential between its lags."""
    if len(decay) < 3:  # it is over within a frame or two
        return np.zeros(s.shape)
    # A libration that is over long before the first lag adds no area.
    decay = np.append(np.clip(decay[1] ** 2 / decay[2], decay[1], decay[0]), decay[1:])
    exponents = np.log(decay[:-1] / decay[1:]) + s[..., None] * step
    starts = decay[:-1] * np.exp(-s[..., None] * step * np.arange(len(decay) - 1))
    return step * np.sum(starts * -np.expm1(-exponents) / exponents, axis=-1)
