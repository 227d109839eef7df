"""The landscape of a mixture's log-density: its peaks, and the saddles between them.

A difference of log-densities is a free energy in units of kT.
"""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Floats
from mda_quat.stats.mixture.components import to_coordinates, to_poses
from mda_quat.stats.mixture.em import MixtureFit, MixtureSample

# Gaussians that tile a single basin leave dips of less than this many kT, beyond the noise.
MIN_BARRIER = 0.5

# A path between two peaks is evaluated at these fractions of its length, a few to each width.
_PATH_FRACTIONS = np.linspace(0, 1, 25)[:, None]

# Gaussians that tile a curved basin leave no dip deeper than this many kT between them.
_MAX_RIPPLE = 6.0

# Two Gaussians are not tiles of one basin if the logarithms of their volumes differ by this much.
_MAX_TILE_LOG_VOLUME_RATIO = 4.0

# Two Gaussians that are closer than this many widths leave no ripple. A dip between them is caused
# by a third Gaussian.
_OVERLAPPING_DISTANCE = 1.5

# The samples along a path are counted with a kernel of this fraction of the narrower Gaussian's
# width, which hardly fills a real dip.
_BANDWIDTH_FRACTION = 0.3

# At least this fraction of a real dip is left at that bandwidth.
_DIP_LEFT_AFTER_SMOOTHING = 0.75

# If the weight of the samples at a point of a path is no more than this, the path is empty there.
_EMPTY_WEIGHT = 1e-12

# A sample may lie on the saddle between two components if both have more than this responsibility.
_MIN_SHARED_RESPONSIBILITY = 1e-3

# At most this many such samples are used to find the saddle.
_MAX_SADDLE_SAMPLES = 32


class DensityLandscape(NamedTuple):
    """The log-density of a mixture of k components at and between their means."""

    #: Shape (k,): the log-density at the mean of each component.
    peaks: Floats
    #: Shape (k, k): the lowest log-density on the best path that was found between two means.
    saddles: Floats


def map_landscape(fit: MixtureFit, sample: MixtureSample) -> DensityLandscape:
    """Return the peaks of the mixture, and the saddle between each pair of its components."""
    model = fit.components
    mean_poses = model.mean_poses()
    peaks = model.evaluate(mean_poses).log_density
    saddles = np.diag(peaks)
    log_volumes = np.linalg.slogdet(model.covariances).logabsdet / 2

    def lowest_on_paths(i: int, end_poses: Floats) -> Floats:
        """Return the lowest log-density on the straight path from the mean of i to each end."""
        chart = mean_poses[i, :4]
        start = to_coordinates(mean_poses[[i]], chart, model.group)
        ends = to_coordinates(end_poses, chart, model.group)
        paths = start + _PATH_FRACTIONS[:, None] * (ends - start)
        path_poses = to_poses(paths.reshape(-1, model.dimension), chart)
        log_density = model.evaluate(path_poses).log_density
        return log_density.reshape(len(_PATH_FRACTIONS), -1).min(axis=0)

    for i in range(len(model) - 1):
        straight_saddles = lowest_on_paths(i, mean_poses[i + 1 :])
        for j, saddle in enumerate(straight_saddles, start=i + 1):
            # A straight path leaves a bent basin, so paths by way of shared samples are tried too.
            waypoints = _waypoints(fit, sample, i, j)
            if len(waypoints):
                detours = np.minimum(lowest_on_paths(i, waypoints), lowest_on_paths(j, waypoints))
                saddle = max(saddle, detours.max())
                if abs(log_volumes[i] - log_volumes[j]) < _MAX_TILE_LOG_VOLUME_RATIO:
                    dip = min(peaks[i], peaks[j]) - saddle
                    saddle += _ripple(fit, sample, i, j, dip)
            saddles[i, j] = saddle
            saddles[j, i] = saddle
    return DensityLandscape(peaks, saddles)


def _waypoints(fit: MixtureFit, sample: MixtureSample, i: int, j: int) -> Floats:
    """Return poses that may lie on the saddle between the components i and j.

    They are running averages of the samples at which both components are densest.
    """
    shared = np.minimum(fit.responsibilities[:, i], fit.responsibilities[:, j])
    rows = np.flatnonzero(shared > _MIN_SHARED_RESPONSIBILITY)
    if not len(rows):
        return sample.poses[:0]
    densest_first = np.argsort(-np.log(shared[rows]) - fit.log_density[rows])
    rows = rows[densest_first[:_MAX_SADDLE_SAMPLES]]
    chart = sample.poses[rows[0], :4]
    x = to_coordinates(sample.poses[rows], chart, sample.group)
    running_means = np.cumsum(x, axis=0) / np.arange(1, len(x) + 1)[:, None]
    return to_poses(running_means, chart)


def _ripple(fit: MixtureFit, sample: MixtureSample, i: int, j: int, dip: float) -> float:
    """Return the part of the model's `dip` between two components that the samples do not show.

    Gaussians that tile a thin, curved basin leave ripples between them, but the samples do not.
    """
    if not MIN_BARRIER < dip < _MAX_RIPPLE:
        return 0.0
    observed_dip = _observed_dip(fit, sample, i, j)
    if observed_dip < _DIP_LEFT_AFTER_SMOOTHING * dip:
        return dip - observed_dip
    return 0.0


def _observed_dip(fit: MixtureFit, sample: MixtureSample, i: int, j: int) -> float:
    """Return the barrier in kT in the count of samples along a tube from one mean to the other.

    The result is infinite if the tube is empty somewhere, or if the components overlap.
    """
    pair = fit.components.take([i, j])
    midpoint = pair.means[:1] + pair.separations()[0, 1:] / 2
    chart = to_poses(midpoint, pair.charts[0])[0, :4]
    ends = to_coordinates(pair.mean_poses(), chart, pair.group)
    whitening = np.linalg.inv(np.linalg.cholesky(pair.covariances.mean(axis=0)))
    axis = whitening @ (ends[1] - ends[0])
    length = np.linalg.norm(axis)
    if length < _OVERLAPPING_DISTANCE:
        return np.inf

    whitened = (to_coordinates(sample.poses, chart, pair.group) - ends[0]) @ whitening.T
    along_tube = whitened @ axis / length
    squared_across_tube = np.sum(whitened**2, axis=1) - along_tube**2
    # The wall of the tube is three standard deviations above the mean of chi-squared across it.
    n_across = pair.dimension - 1
    in_tube = squared_across_tube < n_across + 3 * np.sqrt(2 * n_across)

    projection = axis @ whitening / length
    variances_along_tube = projection @ pair.covariances @ projection
    bandwidth = _BANDWIDTH_FRACTION * np.sqrt(variances_along_tube.min())
    kernels = np.exp(-0.5 * ((along_tube[in_tube] - length * _PATH_FRACTIONS) / bandwidth) ** 2)
    counts = kernels @ sample.weights[in_tube]
    if counts.min() <= _EMPTY_WEIGHT:
        return np.inf
    # The depth at a point is measured from the lower of the highest counts on its two sides.
    highest_before = np.maximum.accumulate(counts)
    highest_after = np.maximum.accumulate(counts[::-1])[::-1]
    return float(np.log(np.minimum(highest_before, highest_after) / counts).max())
