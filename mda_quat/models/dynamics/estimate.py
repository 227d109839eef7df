"""Estimating the rotational diffusion tensor, from a trajectory or from finished fits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import harmonic_mean

import numpy as np

from mda_quat._arrays import Floats, check_positive
from mda_quat._caveat_codes import To
from mda_quat._caveats import Caveat, advise, passed_on
from mda_quat._compute import count_threads
from mda_quat._progress import progress_stage
from mda_quat.models.dynamics.checks import judge_diffusion, judge_misfit
from mda_quat.models.dynamics.model import DynamicsModel, DynamicsOptions, InfiniteBox
from mda_quat.models.fit.checks import describe_interleaving
from mda_quat.models.fit.model import FitModel, FitOptions
from mda_quat.models.fit.plan import FitPlan
from mda_quat.poses.replicas import Pool, first_poses, make_pool
from mda_quat.poses.series import PoseSeries
from mda_quat.running.run import Run
from mda_quat.stats.dynamics.axial_spin import fit_axial_spin
from mda_quat.stats.dynamics.diffusion import DiffusionFit, fit_diffusion
from mda_quat.stats.dynamics.model_check import InternalMotion, largest_model_deviation
from mda_quat.stats.dynamics.rotor_models import (
    DiffusionTensor,
    describe_spin,
    describe_tensor,
    finite_size_correction,
)
from mda_quat.stats.dynamics.tracks import Tracks, longest_track_length
from mda_quat.trajectory.clock import kind_of_clock
from mda_quat.trajectory.runs.labels import GIVE_RUNS_ADVICE
from mda_quat.trajectory.time_axis import check_clock

# A body counts as flexible if its mean RMSD exceeds this, in Å. The vibration of the bonds in a
# rigid group gives less.
_FLEXIBLE_RMSD = 0.25


def check_solvent(
    viscosity: float | None, temperature: float | None, fit_options: FitOptions
) -> DynamicsOptions:
    """Return the options for the viscosity in mPa s and the temperature in K, if they can apply."""
    viscosity = check_positive(viscosity, "viscosity", "mPa s")
    temperature = check_positive(temperature, "temperature", "K")
    if viscosity is None and temperature is None:
        return DynamicsOptions()
    if viscosity is None or temperature is None or fit_options.anchor is not None:
        raise ValueError(
            advise(
                "The correction for the box needs both [viscosity= and temperature=|"
                "--viscosity and --temperature], and a body that has no anchor."
            )
        )
    return DynamicsOptions(viscosity=viscosity, temperature=temperature)


def measure_dynamics(plan: FitPlan, options: DynamicsOptions, run: Run) -> DynamicsModel:
    """Fit the bodies in all the frames of a run, and estimate their diffusion."""
    # A trajectory without a time step or without a box is refused before it is read.
    check_clock(kind_of_clock(run.trajectory), run.dt)
    prepared = plan.prepare(run)
    _check_box(options, prepared.box_volume)
    fit = prepared.fit()
    return _estimate(fit, [fit.poses], options, dt=None)


def dynamics_of_fits(
    fits: Sequence[FitModel], options: DynamicsOptions, dt: float | None = None
) -> DynamicsModel:
    """Estimate the diffusion from finished fits, which are pooled as replicas.

    A fit that is itself a `DynamicsModel` brings all its replicas. `dt` is a new time step in ps.
    """
    start = fits[0].to_build_on(dt)
    start = replace(start, fit=replace(start.fit, box_volume=_mean_box_volume(fits)))
    start = start.with_caveats(*_caveats_of_replicas(fits, keeps_clock=dt is None))
    _check_box(options, start.fit.box_volume)
    members = [fit.pool if isinstance(fit, DynamicsModel) else fit.poses for fit in fits]
    return _estimate(start, members, options, dt)


def _mean_box_volume(fits: Sequence[FitModel]) -> float | None:
    """Return the volume in Å³ that stands for all replicas; None if any of them has no box."""
    volumes = []
    for fit in fits:
        if not fit.fit.box_volume:
            return None
        volumes.append(fit.fit.box_volume)
    # The correction for the box is proportional to 1 / volume.
    return harmonic_mean(volumes)


def _caveats_of_replicas(fits: Sequence[FitModel], keeps_clock: bool) -> Iterator[Caveat]:
    """Yield the caveats of the fits that hold for their pool."""
    # What an earlier pool found in its other replicas cannot be found again, so it passes on.
    places = To.FROM_FIT | To.POOLED_AGAIN
    if keeps_clock:
        places |= To.SAME_CLOCK
    for number, fit in enumerate(fits):
        for caveat in passed_on(fit.caveats, places):
            if number == 0 or caveat.passes_to(To.SAME_CLOCK):
                yield caveat
            else:
                text = f"Replica {number}: {caveat.text}"
                yield Caveat("pool.replica", text, caveat.remedy, caveat.results)


def _estimate(
    start: FitModel,
    members: Sequence[PoseSeries | Pool],
    options: DynamicsOptions,
    dt: float | None,
) -> DynamicsModel:
    """Return the model that adds the diffusion of the pooled `members` to the fit `start`."""
    pool, pool_caveats = make_pool(members, dt)
    step = pool.step
    tracks = pool.tracks()
    n_frames = longest_track_length(tracks)

    # The fit counts time in frames, and the model counts it in ps.
    line_fit = _fit_tracks(tracks, pool.poses)
    tensor = line_fit.tensor / step
    deviations = line_fit.jackknife_deviations / step
    if line_fit.spin_axis is None:
        diffusion = describe_tensor(tensor, deviations)
    else:
        diffusion = describe_spin(tensor, deviations, line_fit.spin_axis)
    infinite_box = _correct_for_box(diffusion, options, start.fit.box_volume)

    order_caveats = list(_judge_order_of_frames(members))
    tensor_caveats = judge_diffusion(line_fit, diffusion, step, n_frames)
    if not tensor_caveats:
        motion_in_frames = InternalMotion(
            line_fit.libration_covariance, line_fit.wobble_covariance, line_fit.wobble_time
        )
        miss = largest_model_deviation(
            tracks, diffusion.tensor * step, motion_in_frames, line_fit.lag_range[0]
        )
        tensor_caveats = judge_misfit(miss)

    return DynamicsModel(
        origin=start.origin,
        caveats=(*start.caveats, *pool_caveats, *order_caveats, *tensor_caveats),
        fit=start.fit,
        options=options,
        pool=replace(pool, poses=start.poses),
        diffusion=diffusion,
        internal_motion=InternalMotion(
            line_fit.libration_covariance, line_fit.wobble_covariance, step * line_fit.wobble_time
        ),
        libration=_rms_angle(line_fit.libration_covariance),
        wobble=_rms_angle(line_fit.wobble_covariance),
        infinite_box=infinite_box,
        fit_range=step * np.array(line_fit.lag_range),
        lag_times=step * np.arange(n_frames // 2 + 1, dtype=np.float64),
    )


def _fit_tracks(tracks: list[Tracks], poses: PoseSeries) -> DiffusionFit:
    """Fit a spin about one axis if the body has no other freedom, and otherwise a full tensor."""
    n_threads = count_threads(poses.source.n_threads)
    is_flexible = poses.mean(poses.rmsd) > _FLEXIBLE_RMSD
    with progress_stage("fitting the diffusion"):
        spin = fit_axial_spin(tracks, n_threads, is_flexible)
        if spin is not None:
            return spin
        return fit_diffusion(tracks, n_threads, is_flexible)


def _rms_angle(covariance: Floats) -> float:
    """Return the root mean square angle in degrees, for a covariance ``(3, 3)`` in rad²."""
    mean_square = max(np.trace(covariance), 0)
    return float(np.degrees(np.sqrt(mean_square)))


def _judge_order_of_frames(members: Sequence[PoseSeries | Pool]) -> Iterator[Caveat]:
    for member in members:
        text = describe_interleaving(first_poses(member))
        if text is not None:
            yield Caveat("dynamics.interleaved", text, GIVE_RUNS_ADVICE)


def _check_box(options: DynamicsOptions, box_volume: float | None) -> None:
    if options.viscosity is not None and not box_volume:
        raise ValueError(
            advise(
                "The correction for the box needs its volume, and the fit has none. Leave out "
                "[viscosity=|--viscosity], or fit a trajectory that stores its box."
            )
        )


def _correct_for_box(
    diffusion: DiffusionTensor, options: DynamicsOptions, box_volume: float | None
) -> InfiniteBox | None:
    """Return the diffusion in an infinite box, if the user has asked for that correction."""
    if options.viscosity is None or options.temperature is None or box_volume is None:
        return None
    if diffusion.only_spins:
        raise ValueError(
            advise(
                "The correction for the box holds for tumbling in solvent, but this body only "
                "spins, as in a membrane. Leave out [viscosity=|--viscosity]."
            )
        )
    shift = finite_size_correction(options.viscosity, options.temperature, box_volume)
    coefficients = diffusion.coefficients + shift
    tau_c = float(1 / (6 * coefficients.mean()))
    return InfiniteBox(
        diffusion_coefficients=coefficients,
        tau_c=tau_c,
        tau_c_error=float(tau_c * diffusion.isotropic.error / coefficients.mean()),
        shift=shift,
    )
