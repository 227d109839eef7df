"""The directions of bonds in the frames of a trajectory, and what follows from their motion."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._disk import chunks, empty_beside
from mda_quat.rotation.frames import from_directions
from mda_quat.stats.directions import order_tensor
from mda_quat.stats.dynamics import nmr
from mda_quat.stats.dynamics.correlation import Integral, correlate, integrate
from mda_quat.stats.dynamics.tracks import Tracks, longest
from mda_quat.trajectory.time_axis import TimeAxis

_Z = np.array([0.0, 0.0, 1.0])
_RIGID = 1e-8  # of 1 - S²: round-off
_ENOUGH = 50  # times of its internal motion in a run: a bond's function is then good to about 0.1
_HALVES_DIFFER = 0.03  # in S², the halves' mean less the whole's: each has seen other directions
_MATTERS = 0.02  # of the correlation: less may be slow, and changes no rate by more than that


class Rates(NamedTuple):
    """Of each bond."""

    r1: Floats
    r2: Floats
    noe: Floats
    s2: Floats
    converged: Bools


@dataclass(frozen=True, eq=False)
class BondSeries(ReadOnly):
    """Unit vectors ``(n_frames, n_bonds, 3)``, in the anchor's axes if there is one."""

    vectors: Floats
    time: TimeAxis

    def curves(self, groups: list[Ints], order: int, n_lags: int | None) -> tuple[Floats, Floats]:
        """Return the lags in ps, and the correlation function ``(n_lags, n_groups)`` of each."""
        step, stretches = self._stretches()
        most = max(slots[-1] + 1 for _, slots in stretches) // 2 + 1
        n_lags = min(n_lags or most, most)
        found = [correlate(*self._tracks(bonds, stretches), order, n_lags) for bonds in groups]
        return step * np.arange(n_lags), np.transpose(found)

    def integrals(
        self, groups: list[Ints], order: int, centered: bool
    ) -> tuple[float, list[Integral]]:
        """Return the step in ps, and the area under each of those functions in frames."""
        step, stretches = self._stretches()
        return step, [
            integrate(*self._tracks(bonds, stretches), order, centered) for bonds in groups
        ]

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Each bond's ``<u uᵀ>`` and its S²."""
        return self._moments_of(slice(None))

    def _moments_of(self, rows: slice) -> tuple[Floats, Floats]:
        second = order_tensor(self.vectors[rows], np.ones(len(self.vectors[rows])))[1]
        return second, 1.5 * np.sum(second**2, axis=(1, 2)) - 0.5

    @property
    def moves(self) -> bool:
        """Whether any bond changes its direction."""
        return bool((self.moments[1] < 1 - _RIGID).any())

    def relaxation(self, spin: nmr.Spin, tensor: Floats) -> Rates:
        """Return the rates for a molecule that tumbles with this tensor."""
        (second, s2), half = self.moments, len(self.vectors) // 2
        density, converged = np.full((len(s2), 5), np.nan), np.full(len(s2), half > 0)
        step, stretches = self._stretches() if self.moves else (1.0, [])
        if stretches:
            halves = self._moments_of(slice(half))[1] + self._moments_of(slice(half, None))[1]
            converged &= ~(halves / 2 - s2 > _HALVES_DIFFER)
        for bond in np.flatnonzero(np.isfinite(s2)):
            decay = np.zeros(0)
            if s2[bond] < 1 - _RIGID:
                tracks, poles = self._tracks(np.array([bond]), stretches)
                decay = correlate(tracks, poles, 2, longest(tracks) // 2 + 1) - s2[bond]
                decay = decay[: np.argmin(np.append(decay, 0) > 0)]
                if len(decay) > 1 and decay[1] > _MATTERS:
                    converged[bond] &= _ENOUGH * max(decay[1:].sum() / decay[1], 1) < len(
                        self.vectors
                    )
            density[bond] = nmr.spectral_density(
                tensor, second[bond], decay, step, spin.frequencies
            )
        return Rates(*nmr.rates_of(spin, density), s2, converged)

    def _stretches(self) -> tuple[float, list[tuple[Ints, Ints]]]:
        step, stretches = self.time.even_stretches()
        if not stretches:
            raise ValueError("No two frames continue each other. Analyse consecutive frames.")
        return step, stretches

    def _tracks(
        self, bonds: Ints, stretches: list[tuple[Ints, Ints]]
    ) -> tuple[list[Tracks], list[Floats]]:
        """Return some bonds as bodies that carry the z axis, as the correlations take them."""
        tracks, identity = [], np.tile([1.0, 0, 0, 0], (len(bonds), 1))
        for rows, slots in stretches:
            q = empty_beside(
                self.vectors if len(bonds) > 1 else None, (slots[-1] + 1, len(bonds), 4)
            )
            q[:] = np.nan
            for part in chunks(q[: len(rows)]):
                q[slots[part]] = from_directions(_Z, self.vectors[rows[part, None], bonds])
            q.flags.writeable = False
            tracks.append(Tracks(q, identity))
        return tracks, [np.tile(_Z, (len(bonds), 1))] * len(tracks)
