"""The directions of bonds in the frames of a trajectory, and what follows from their motion."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints, ReadOnly
from mda_quat._disk import chunk_slices, empty_stored_like
from mda_quat.poses.replicas import require_even_stretches
from mda_quat.rotation.frames import from_directions
from mda_quat.rotation.symmetry import IDENTITY
from mda_quat.stats.directions import direction_moments
from mda_quat.stats.dynamics import nmr
from mda_quat.stats.dynamics.correlation import (
    CorrelationIntegral,
    correlation_function,
    estimate_correlation_time,
)
from mda_quat.stats.dynamics.tracks import Tracks, longest_track_length
from mda_quat.trajectory.time_axis import TimeAxis
from mda_quat.trajectory.time_steps import EvenStretch

_Z_AXIS = np.array([0.0, 0.0, 1.0])
# A bond is at rest if 1 - S² is below this, which is round-off.
_AT_REST = 1e-8
# A run must cover this many times the duration of a bond's internal motion. The correlation
# function is then good to about 0.1.
_ENOUGH_TIMES = 50
# If the mean S² of the two halves of a run exceeds that of the whole run by more than this, then
# each half has seen other directions, and S² has not converged.
_LARGEST_S2_EXCESS = 0.03
# Internal motion that accounts for less of the correlation than this may be slow without harm,
# because it changes no rate by more than that share.
_NEGLIGIBLE_DECAY = 0.02


class BondMoments(NamedTuple):
    """How the direction u of each bond is distributed."""

    second: Floats  #: (n_bonds, 3, 3): the mean of ``u uᵀ``.
    s2: Floats  #: (n_bonds,): the order parameter S².


class BondCurves(NamedTuple):
    """The correlation functions of groups of bonds."""

    lag_times: Floats  #: (n_lags,), in ps.
    values: Floats  #: (n_lags, n_groups).


class BondIntegrals(NamedTuple):
    """The areas under the correlation functions of groups of bonds."""

    step: float  #: The time from one frame to the next, in ps.
    integrals: list[CorrelationIntegral]  #: One for each group, in frames.


class BondRates(NamedTuple):
    """The NMR relaxation of each bond. The rates are in 1/s."""

    r1: Floats
    r2: Floats
    noe: Floats
    s2: Floats
    converged: Bools  #: Whether the run is long enough for the bond's internal motion.


class _BondTracks(NamedTuple):
    """Bonds in the form that the correlation functions take: as bodies that carry the z axis."""

    tracks: list[Tracks]  #: One for each stretch of frames.
    z_axes: list[Floats]  #: (n_bonds, 3) for each stretch.


@dataclass(frozen=True, eq=False)
class BondSeries(ReadOnly):
    """The directions of bonds, and the times at which they were seen."""

    vectors: Floats  #: (n_frames, n_bonds, 3): unit vectors, in the anchor's axes if there is one.
    time: TimeAxis

    @cached_property
    def moments(self) -> BondMoments:
        """The distribution of each bond's direction over all frames."""
        return _moments_of(self.vectors)

    @property
    def moves(self) -> bool:
        """Whether any bond changes its direction."""
        return bool((self.moments.s2 < 1 - _AT_REST).any())

    def curves(self, groups: list[Ints], order: int, most_lags: int | None) -> BondCurves:
        """Return the correlation function of each group of bonds.

        The lags reach to half of the longest stretch of frames, unless `most_lags` are fewer.
        """
        step, stretches = require_even_stretches(self.time)
        n_lags = max(stretch.n_slots for stretch in stretches) // 2 + 1
        if most_lags is not None:
            n_lags = min(n_lags, most_lags)
        curves = []
        for bonds in groups:
            tracks, z_axes = self._as_tracks(bonds, stretches)
            curves.append(correlation_function(tracks, z_axes, order, n_lags))
        return BondCurves(step * np.arange(n_lags, dtype=np.float64), np.transpose(curves))

    def integrals(self, groups: list[Ints], order: int, subtract_plateau: bool) -> BondIntegrals:
        """Return the area under the correlation function of each group of bonds."""
        step, stretches = require_even_stretches(self.time)
        integrals = []
        for bonds in groups:
            tracks, z_axes = self._as_tracks(bonds, stretches)
            integrals.append(estimate_correlation_time(tracks, z_axes, order, subtract_plateau))
        return BondIntegrals(step, integrals)

    def relaxation(self, spin: nmr.RelaxationExperiment, tensor: Floats) -> BondRates:
        """Return the rates in a molecule that tumbles with a `tensor` ``(3, 3)`` in rad²/ps."""
        second_moments, s2 = self.moments
        n_frames = len(self.vectors)
        converged = np.full(len(s2), n_frames > 1)

        # Bonds that are all at rest, as in a single structure, need no clock.
        step = 1.0
        stretches: list[EvenStretch] = []
        if self.moves:
            step, stretches = require_even_stretches(self.time)
            converged &= ~self._halves_differ()

        frequencies = spin.frequencies
        densities = np.full((len(s2), len(frequencies)), np.nan)
        for bond in np.flatnonzero(np.isfinite(s2)):
            decay = self._internal_decay(int(bond), stretches)
            converged[bond] &= _is_well_sampled(decay, n_frames)
            densities[bond] = nmr.spectral_density(
                tensor, second_moments[bond], decay, step, frequencies
            )
        r1, r2, noe = nmr.relaxation_rates(spin, densities)
        return BondRates(r1, r2, noe, s2, converged)

    def _halves_differ(self) -> Bools:
        """Return for each bond whether the two halves of the run have seen other directions."""
        half = len(self.vectors) // 2
        first_s2 = _moments_of(self.vectors[:half]).s2
        second_s2 = _moments_of(self.vectors[half:]).s2
        return (first_s2 + second_s2) / 2 - self.moments.s2 > _LARGEST_S2_EXCESS

    def _internal_decay(self, bond: int, stretches: list[EvenStretch]) -> Floats:
        """Return a bond's P2 correlation function less S², for as long as that is positive."""
        s2 = self.moments.s2[bond]
        if s2 >= 1 - _AT_REST:
            return np.zeros(0)
        tracks, z_axes = self._as_tracks(np.array([bond]), stretches)
        n_lags = longest_track_length(tracks) // 2 + 1
        decay = correlation_function(tracks, z_axes, 2, n_lags) - s2
        n_positive = np.logical_and.accumulate(decay > 0).sum()
        return decay[:n_positive]

    def _as_tracks(self, bonds: Ints, stretches: list[EvenStretch]) -> _BondTracks:
        """Return the rotations that take the z axis to some bonds, with NaN in the gaps."""
        common_axes = np.tile(IDENTITY, (len(bonds), 1))
        # A single bond is small enough for memory, even if the vectors are on disk.
        stored_like = self.vectors if len(bonds) > 1 else None
        tracks = []
        for stretch in stretches:
            quaternions = empty_stored_like(stored_like, (stretch.n_slots, len(bonds), 4))
            quaternions[:] = np.nan
            for part in chunk_slices(quaternions[: len(stretch.rows)]):
                directions = self.vectors[stretch.rows[part, None], bonds]
                quaternions[stretch.slots[part]] = from_directions(_Z_AXIS, directions)
            # All tracks are read-only, or else the kernels would be compiled for both kinds.
            quaternions.flags.writeable = False
            tracks.append(Tracks(quaternions, common_axes))
        z_axes = np.tile(_Z_AXIS, (len(bonds), 1))
        return _BondTracks(tracks, [z_axes] * len(tracks))


def _moments_of(vectors: Floats) -> BondMoments:
    """Return the moments of unit vectors ``(n_frames, n_bonds, 3)``."""
    second = direction_moments(vectors, np.ones(len(vectors)))[1]
    s2 = 1.5 * np.sum(second**2, axis=(1, 2)) - 0.5
    return BondMoments(second, s2)


def _is_well_sampled(decay: Floats, n_frames: int) -> bool:
    """Return whether a run of `n_frames` is long enough for an internal motion with this decay."""
    if len(decay) < 2 or decay[1] <= _NEGLIGIBLE_DECAY:
        return True
    duration_in_frames = max(decay[1:].sum() / decay[1], 1)
    return bool(_ENOUGH_TIMES * duration_in_frames < n_frames)
