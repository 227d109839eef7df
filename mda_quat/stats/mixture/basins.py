"""Group the components of a mixture into states: basins with a barrier between them."""

from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.mixture.bic import independent_counts, sample_counts
from mda_quat.stats.mixture.components import Components, to_coordinates, to_poses
from mda_quat.stats.mixture.em import MixtureFit, Sample

_STEPS = np.linspace(0, 1, 25)[:, None]  # along a way between two peaks; a few to each width
_LEAST_BARRIER = 0.5  # kT beyond the noise: Gaussians that tile one basin leave dips of less
_NOISE_MARGIN = 4.0  # standard errors of a log-density, which is known to 1 / sqrt(samples)
_FREE_WIDTH = 0.45  # of a Gaussian in turns: uniform orientations have a variance of 1/5
_BOUND_ABOVE_FREE = 3.0  # kT: a peak twenty times as dense as free tumbling is no part of it
_LUMP_WIDTH = 0.27  # in turns, as a geometric mean: about 40°, wider than any binding site
_FREE_ORDER = 0.8  # kT of mean log-density: the tail of a well is more ordered than this
_MORE_THAN_A_TAIL = 0.07  # of the weight
ROAMS, _FAR_BELOW = 5.0, 8.0  # log-volume, kT: a centre with 150 times the room has left its site
_SLIGHT, _LOW_BARRIER = 0.3, 2.5  # kT: a dip between these may or may not show in other samples
# A candidate for a state has less of the weight, is more widths away, and has a deeper dip in kT.
_SMALL, _DISTINCT, _ANY_DIP = 0.15, 3.5, 0.05
_DEEPEST_RIPPLE = 6.0  # kT: the tiles of a curved basin leave no deeper dip between them
_UNLIKE_TILES = 4.0  # the log-ratio of two volumes beyond which they are not tiles of one basin
_OVERLAPPING = 1.5  # widths: so close, two Gaussians leave no ripple, and a dip is a third's
_BANDWIDTH = 0.3  # of the narrower width, for counting samples: it hardly fills a real dip
_AFTER_SMOOTHING = 0.75  # of a real dip: the least that is left of it at that bandwidth
_SHARED, _BRIDGE_SAMPLES = 1e-3, 32  # the share in both that puts a sample on a pass; how many


class Basins(NamedTuple):
    """The states of a mixture, and how clear the case for them was."""

    states: Ints  #: of each component
    #: (n_states, n_states): kT from the row's peak, on the best way to the column's
    barriers: Floats
    close_call: bool  #: whether other samples might well give another number of states
    merged: list[tuple[int, int, float]]  #: a distinct component, its host, and the dip in kT


def find_states(fit: MixtureFit, sample: Sample, join: bool) -> Basins:
    """Group the components, if `join`, across the highest pass first.

    Two groups stay apart if the density falls from the lower peak to the pass by clearly more than
    sampling noise could explain. Free tumbling beside a bound state is one state of its own.
    """
    model, k = fit.components, len(fit.components)
    peaks, passes = _landscape(fit, sample)
    needed, free = _least_barriers(fit, sample), _free(fit, sample, peaks)
    states = np.where(free & join, free.argmax(), np.arange(k))
    rows, columns = np.triu_indices(k, 1)
    close_call, merged = False, []
    for pair in np.argsort(-passes[rows, columns], kind="stable"):
        i, j = rows[pair], columns[pair]
        if not join or states[i] == states[j] or free[i] != free[j]:
            continue
        lower, upper = sorted(
            (states == states[i], states == states[j]), key=lambda members: peaks[members].max()
        )
        top, host = (np.flatnonzero(side)[peaks[side].argmax()] for side in (lower, upper))
        dip = float(peaks[top] - passes[i, j])
        close_call |= bool(_SLIGHT < dip < max(needed[top] + 1, _LOW_BARRIER))
        if dip < needed[top]:
            states[lower] = states[host]
            if dip > _ANY_DIP and _stands_out(model, top, upper):
                merged.append((int(top), int(host), dip))

    states = np.unique(states, return_inverse=True)[1]
    for via in range(k):  # the best way may lead through other components
        passes = np.maximum(passes, np.minimum(passes[:, via, None], passes[via]))
    tops = [
        np.flatnonzero(states == s)[peaks[states == s].argmax()] for s in range(states.max() + 1)
    ]
    barriers = np.maximum(peaks[tops, None] - passes[np.ix_(tops, tops)], 0)
    return Basins(states, barriers, close_call, merged)


def tumbles_freely(model: Components, chosen: Bools, sample: Sample) -> bool:
    """Return whether some components together prefer no orientation much."""
    shares = model.evaluate(sample.poses)[1][:, chosen].sum(axis=1) * sample.weights
    own = model.take(chosen).rotational()
    log_density = own.evaluate(sample.poses[:, :4])[0] - np.log(own.weights.sum())
    return bool(shares @ log_density < _FREE_ORDER * shares.sum())


def _free(fit: MixtureFit, sample: Sample, peaks: Floats) -> Bools:
    """Return the components that are free tumbling, beside a far denser bound state."""
    model = fit.components
    variances = np.linalg.eigvalsh(model.covariances[:, :3, :3]) * len(model.group) ** (2 / 3)
    # A broad component may be centred on the bound state, whose density is then not its own.
    own = np.array([model.take([k]).evaluate(c[None])[0][0] for k, c in enumerate(model.centres())])
    depths = peaks.max() - np.where(model.weights > _MORE_THAN_A_TAIL, own, peaks)
    free = (depths > _BOUND_ABOVE_FREE) & (variances[:, 0] > _FREE_WIDTH**2)
    # In a short or slow excursion, the tumbling comes as lumps that are narrower.
    # One that is centred on the bound state is the tail of its well.
    lumps = (peaks < peaks.max() - _BOUND_ABOVE_FREE) & (variances.prod(axis=1) > _LUMP_WIDTH**6)
    if model.dimension == 6:
        volumes = np.linalg.slogdet(model.covariances[:, 3:, 3:])[1] / 2
        away = (depths > _FAR_BELOW) & (volumes > volumes[peaks.argmax()] + ROAMS)
        if model.weights[away].sum() > _MORE_THAN_A_TAIL:
            return free | away
    if model.weights[lumps].sum() > _MORE_THAN_A_TAIL and tumbles_freely(
        model, lumps | free, sample
    ):
        return lumps | free
    return free


def _stands_out(model: Components, small: int, others: Bools) -> bool:
    """Return whether a small component lies well outside all the others of its basin."""
    gaps = model.gaps()[others, small]
    squares = np.sum(gaps * np.linalg.solve(model.covariances[others], gaps[..., None])[..., 0], 1)
    is_small = model.weights[small] < _SMALL * model.weights[others].sum()
    return bool(is_small and squares.min() > _DISTINCT**2)


def _least_barriers(fit: MixtureFit, sample: Sample) -> Floats:
    """Return the barrier in kT that each component needs in order to stay a state."""
    d = fit.components.dimension
    noise = _NOISE_MARGIN / np.sqrt(independent_counts(fit, sample))
    # The peak of a component of few samples is also too high, by what its parameters overfit.
    return _LEAST_BARRIER + noise + d * (d + 3) / np.maximum(sample_counts(fit, sample), d)


def _landscape(fit: MixtureFit, sample: Sample) -> tuple[Floats, Floats]:
    """Return the log-density at each mean, and its least value on a good way between each two."""
    model, k = fit.components, len(fit.components)
    centres = model.centres()
    peaks = model.evaluate(centres)[0]
    passes = np.diag(peaks)
    log_volumes = np.linalg.slogdet(model.covariances)[1] / 2

    def lowest(i: int, ends: Floats) -> Floats:
        chart = centres[i, :4]
        start = to_coordinates(centres[[i]], chart, model.group)
        line = start + _STEPS[:, None] * (to_coordinates(ends, chart, model.group) - start)
        log_density = model.evaluate(to_poses(line.reshape(-1, model.dimension), chart))[0]
        return log_density.reshape(len(_STEPS), -1).min(axis=0)

    for i in range(k - 1):
        for j, height in enumerate(lowest(i, centres[i + 1 :]), start=i + 1):
            bridges = _bridges(fit, sample, i, j)
            if len(bridges):  # a bent basin is left by the straight way
                height = max(height, np.minimum(lowest(i, bridges), lowest(j, bridges)).max())
                if abs(log_volumes[i] - log_volumes[j]) < _UNLIKE_TILES:
                    height += _ripple(fit, sample, i, j, min(peaks[i], peaks[j]) - height)
            passes[i, j] = passes[j, i] = height
    return peaks, passes


def _ripple(fit: MixtureFit, sample: Sample, i: int, j: int, dip: float) -> float:
    """Return the part of the model's `dip` between two components that the samples do not show.

    Gaussians that tile a thin, curved basin leave ripples between them; the samples do not.
    """
    if not _LEAST_BARRIER < dip < _DEEPEST_RIPPLE:
        return 0.0
    observed = _observed_dip(fit, sample, i, j)
    return dip - observed if observed < _AFTER_SMOOTHING * dip else 0.0


def _observed_dip(fit: MixtureFit, sample: Sample, i: int, j: int) -> float:
    """Return the barrier in the count of samples along a tube from one mean to the other."""
    pair = fit.components.take([i, j])
    chart = to_poses(pair.means[:1] + pair.gaps()[0, 1:] / 2, pair.charts[0])[0, :4]
    ends = to_coordinates(pair.centres(), chart, pair.group)
    whitener = np.linalg.inv(np.linalg.cholesky(pair.covariances.mean(axis=0)))
    axis = whitener @ (ends[1] - ends[0])
    if (length := np.linalg.norm(axis)) < _OVERLAPPING:
        return np.inf
    z = (to_coordinates(sample.poses, chart, pair.group) - ends[0]) @ whitener.T
    along, across = z @ axis / length, pair.dimension - 1
    # The tube ends three standard deviations above the mean of chi-squared across it.
    inside = np.sum(z**2, axis=1) - along**2 < across + 3 * np.sqrt(2 * across)
    pull = axis @ whitener / length
    bandwidth = _BANDWIDTH * np.sqrt((pull @ pair.covariances @ pull).min())
    profile = np.exp(-0.5 * ((along[inside] - length * _STEPS) / bandwidth) ** 2)
    counts = profile @ sample.weights[inside]
    # The lower of the highest counts to either side, over the count.
    rims = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return float(np.log(rims / counts).max()) if counts.min() > 1e-12 else np.inf


def _bridges(fit: MixtureFit, sample: Sample, i: int, j: int) -> Floats:
    """Return averages of the samples at which both components are densest."""
    share = np.minimum(fit.shares[:, i], fit.shares[:, j])
    rows = np.flatnonzero(share > _SHARED)
    rows = rows[np.argsort(-np.log(share[rows]) - fit.log_density[rows])[:_BRIDGE_SAMPLES]]
    if not len(rows):
        return sample.poses[:0]
    chart = sample.poses[rows[0], :4]
    x = to_coordinates(sample.poses[rows], chart, sample.group)
    return to_poses(np.cumsum(x, axis=0) / np.arange(1, len(x) + 1)[:, None], chart)
