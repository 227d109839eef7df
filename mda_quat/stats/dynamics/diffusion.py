"""The rotational diffusion tensor, as the slope of the linearised quaternion covariance.

Time is counted in frames. Fast internal motion adds an intercept to the line and bends its
beginning, so lines are fitted over ever later windows of lags until the slope stops changing.
Slow internal motion is then sought at the long lags.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtr, stdtrit

from mda_quat._arrays import Floats, Ints
from mda_quat.stats.dynamics.covariance import N_BLOCKS, Blocks, mean_matrix, spread, sum_blocks
from mda_quat.stats.dynamics.tracks import Tracks, longest
from mda_quat.stats.dynamics.wobble import Wobble, find_wobble

_LEAST_CORRELATION = 0.15  # later lags are not fitted: the logarithm magnifies their noise
_NEAR, _FAR = 2.6, 4.5  # standard errors by which the next windows, and all later ones, may differ
_FEWEST_PAIRS = 0.05  # of those at lag 1: a lag with fewer rests on a few stretches of the run
_SHORTEST_REACH = 1.9  # a window must nearly double its first lag, or its slope is noise
_SMALL_BIAS = 0.4  # standard errors: a bias that adds under a tenth to the whole error
_PLATEAU = 5.0, 0.1  # times what free diffusion leaves by chance, and a margin, mean confinement
_UNLIKE = 1e-4  # the chance below which tracks differ: healthy runs must not warn
# A wobble that is not certain is allowed for if the body's shape changes, or if tau_c spans so many
# frames: the first lags then show internal motion rather than tumbling, and with a tiny noise.
_FINE_FRAMES = 45
_EVENLY = 0.5  # of a wobble's variance is added to each axis, whose own is three times as noisy
_TINY = 1e-13  # rad² a frame: round-off


@dataclass(frozen=True)
class Line:
    """A fit of ``D lag + intercept`` over a window of lags."""

    window: slice  # of Blocks.lags
    weights: Floats  # (n_window,): they give the slope
    tensor: Floats  # (3, 3), rad² a frame
    intercept: Floats  # (3, 3), rad²


@dataclass(frozen=True)
class Diffusion:
    """The chosen line, its noise, and what is needed to judge it."""

    tensor: Floats  # (3, 3), rad² a frame; noise may make it indefinite
    deviations: Floats  # (n, 3, 3): the sum of their outer products is the tensor's covariance
    intercept: Floats  # (3, 3), rad²: the covariance of the fast motion
    lags: tuple[int, int]  # the first and the last that were fitted
    first_correlation: float  # the least P1 correlation of any axis after one frame
    n_steps: int  # pairs of consecutive frames
    drift: float  # relative change of the slope over the last windows, if it never settled; or 0
    excess_order: float  # what of the orientation outlasts the run, though it should not; or 0
    disagreement: float  # the factor by which unlike tracks have widened the errors; or 1
    wobble: Floats  # (3, 3), rad²: the covariance of the slow internal motion
    memory: float  # frames: how long that lasts; 0 if there is none
    doubt: float  # rad² a frame: the part of the mean coefficient's error that a wobble makes
    spin_axis: Floats | None  # the only axis about which the body is free, if so


def fit_diffusion(
    pool: Sequence[Tracks],
    n_threads: int = 1,
    flexible: bool = False,
    spin_axis: Floats | None = None,
) -> Diffusion:
    """Fit the diffusion tensor to all tracks at once; `flexible` is whether their shape changes.

    Tracks that only turn about one `spin_axis` can only wobble about that.
    """
    blocks = sum_blocks(pool, _choose_lags(pool), n_threads)
    totals = blocks.sums.sum(axis=(1, 2))
    n_steps, n_frames = int(totals[0, 0]), longest(pool)
    if n_steps < 2 or n_frames < 3:
        raise ValueError(
            "Rotational diffusion needs at least 3 frames in a row that have coordinates, got "
            f"{min(n_steps, 1) + 1}. Analyse more frames."
        )
    floor = min(1 / np.sqrt(n_steps), 0.05)  # a correlation that is lost in the noise
    least = np.linalg.eigvalsh(mean_matrix(totals))[:, 0]
    usable = np.logical_and.accumulate(least > _LEAST_CORRELATION * least[0] + 3 * floor)
    usable &= totals[:, 0] >= max(_FEWEST_PAIRS * n_steps, 4)
    usable[0] = True
    blocks = Blocks(blocks.lags[usable], blocks.sums[usable])
    curve = spread(totals[usable], floor)

    lines = _fit_lines(blocks.lags, curve)
    index, settled = _first_settled(lines, blocks, n_frames, floor)
    if settled and index:
        parts = _independent_parts(blocks, blocks.lags[lines[index].window][-1], n_frames)
        noise = _jackknife(lines[index], parts, floor)
        index = _past_the_bend(lines, index, blocks.lags, curve, noise)
    line, drift = lines[index], 0.0
    if not settled:
        before, after = np.trace(lines[max(index - 2, 0)].tensor), np.trace(line.tensor)
        drift = float(abs(after - before) / max(abs(after), abs(before), _TINY))
    last = int(blocks.lags[line.window][-1])
    deviations = _jackknife(line, _independent_parts(blocks, last, n_frames), floor)
    disagreement = _disagreement(line, blocks, deviations, floor)
    n_axes = 3 if spin_axis is None else 1
    slow = _seek_wobble(line, blocks, curve, deviations, n_axes) if settled else Wobble()
    fine = spin_axis is None and 2 * np.trace(line.tensor) * _FINE_FRAMES < 1
    slow = slow if slow.certain or flexible or fine else Wobble()
    shape = (
        _shape_of(slow, curve[line.window.start :])
        if spin_axis is None
        else np.outer(spin_axis, spin_axis)
    )
    tensor, deviations = line.tensor - slow.excess * shape, deviations * disagreement
    intercept = line.intercept
    if slow.memory:  # the line has counted as its intercept what the wobble adds by its middle
        middle = blocks.lags[line.window].mean()
        rise = slow.variance * -np.expm1(-middle / slow.memory) - slow.excess * middle
        intercept = intercept - rise * shape
    if slow.doubt:  # it is shared out as the diffusion is
        deviations = np.concatenate([deviations, [n_axes * slow.doubt / np.trace(tensor) * tensor]])
    return Diffusion(
        tensor,
        deviations,
        intercept,
        (int(blocks.lags[line.window][0]), slow.last if slow.excess else last),
        float(least[0]),
        n_steps,
        drift,
        _excess_order(pool, tensor),
        disagreement,
        slow.variance * shape,
        slow.memory,
        slow.doubt,
        spin_axis,
    )


def _shape_of(slow: Wobble, curve: Floats) -> Floats:
    """Return how a wobble is shared among the axes, with trace 3: evenly, unless it is plain."""
    if slow.weights is None:
        return np.eye(3)
    values, axes = np.linalg.eigh(np.tensordot(slow.weights, curve, axes=1))
    values = np.maximum(values, 0) + _EVENLY * slow.variance
    return 3 / values.sum() * (axes * values) @ axes.T


def _seek_wobble(
    line: Line, blocks: Blocks, curve: Floats, deviations: Floats, n_axes: int
) -> Wobble:
    """Look at the lags from the line's first on, whose noise is scaled to that of its slope."""
    later = slice(line.window.start, None)
    lags, size = blocks.lags[later], np.trace(curve[later], 0, 1, 2) / n_axes
    weights = np.pad(line.weights, (0, len(lags) - len(line.weights)))
    slope, intercept = np.trace(line.tensor) / n_axes, np.trace(line.intercept) / n_axes
    if not (slope > _TINY and deviations.any()):
        return Wobble()
    covariance = _covariance(lags, min(max(intercept / slope, 0), 1e3 * lags[0]))
    covariance *= np.outer(*[1 + slope * lags] * 2)  # the logarithm magnifies the later noise
    variance = np.sum((np.trace(deviations, 0, 1, 2) / n_axes) ** 2)
    covariance *= variance / (weights @ covariance @ weights)
    # With gaps or short runs, each lag rests on other pairs of frames, and has a noise of its own.
    pairs = blocks.sums[later, ..., 0].sum(axis=(1, 2))
    covariance += np.diag(2 / n_axes * (size * (1 - pairs / pairs[0])) ** 2 * lags / pairs)
    return find_wobble(lags, size, covariance, weights)


def _choose_lags(pool: Sequence[Tracks]) -> Ints:
    """Return 1, 2, 3, 4, 6, 8, 11, 16, ..., as far as they leave enough independent pairs."""
    n_frames, total = longest(pool), sum(tracks.q[..., 0].size for tracks in pool)
    limit = max(min(n_frames // 2, total // 24), 2)
    lags = np.unique(np.round(np.sqrt(2) ** np.arange(2 * np.log2(limit) + 1))).astype(np.intp)
    return lags[lags <= limit]


def _fit_lines(lags: Ints, curve: Floats) -> list[Line]:
    """Return a line that begins at each lag; through the origin if there is only one."""
    if len(lags) == 1:
        return [Line(slice(0, 1), np.ones(1), curve[0], np.zeros((3, 3)))]
    size = np.trace(curve, axis1=1, axis2=2)
    lines = []
    for first in range(len(lags) - 1):
        if first and lags[-1] < _SHORTEST_REACH * lags[first]:
            break
        # The more the fast motion outweighs a step of diffusion, the wider the window must be.
        noise = 0.0
        for _ in range(4):
            reach = max(3 * lags[first], lags[first] + 4 * np.sqrt(noise))
            window = slice(first, max(int(np.searchsorted(lags, reach, side="right")), first + 2))
            weights = _line_weights(lags[window], noise)
            slope, intercept = weights @ size[window]
            widest = max(10 * noise, 10.0 * lags[first] ** 2)
            noise = min(max(intercept, 0) / slope, widest) if slope > _TINY else widest
        tensor, intercepts = np.tensordot(weights, curve[window], axes=1)
        lines.append(Line(window, weights[0], tensor, intercepts))
    return lines


def _line_weights(lags: Ints, noise: float) -> Floats:
    """Return the weights ``(2, n_lags)`` of generalised least squares for slope and intercept."""
    whiten = _whitening(lags, noise)
    return np.linalg.pinv(whiten @ np.column_stack([lags, np.ones(len(lags))])) @ whiten


def _whitening(lags: Ints, noise: float) -> Floats:
    """Return the matrix that makes the errors of a curve ``lag + noise`` independent."""
    return np.linalg.inv(np.linalg.cholesky(_covariance(lags, noise)))


def _covariance(lags: Ints, noise: float) -> Floats:
    """Return the covariance of those errors, up to a factor.

    It is taken to be that of the mean squared displacement of a long Gaussian
    walk seen through white noise. Where that is not the truth, only precision is lost.
    """
    x = lags.astype(np.float64)
    low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
    covariance = low**2 * high - (low**3 - low) / 3 + 2 * noise * low
    return covariance + noise**2 * (1 + np.eye(len(x)) / 2)


def _first_settled(
    lines: list[Line], blocks: Blocks, n_frames: int, floor: float
) -> tuple[int, bool]:
    """Return the index of the line to use, and whether later lines agree with it."""
    axes = np.linalg.eigh(lines[0].tensor).eigenvectors
    cache: dict[tuple[int, tuple[int, ...]], Floats] = {}
    parts = [_independent_parts(blocks, blocks.lags[ln.window][-1], n_frames) for ln in lines]

    def deviations(index: int, like: int) -> Floats:
        key = index, parts[like].shape
        if key not in cache:
            cache[key] = _jackknife(lines[index], parts[like], floor)
        return cache[key]

    def differs(early: int, late: int) -> bool:
        change = np.diag(axes.T @ (lines[late].tensor - lines[early].tensor) @ axes)
        noise = np.einsum(
            "ia,nij,ja->na", axes, deviations(late, late) - deviations(early, late), axes
        )
        scores = np.vstack([change, noise]) / (np.linalg.norm(noise, axis=0) + _TINY)
        scores = np.column_stack([scores, scores.sum(axis=1)])  # each axis, and all together
        limit = stdtrit(len(noise) - 1, ndtr(_NEAR if late <= early + 2 else _FAR))
        limits = limit * np.array([1.2, 1.2, 1.2, 1])
        return bool((np.abs(scores[0]) > limits * np.linalg.norm(scores[1:], axis=0) + 1e-3).any())

    for index in range(len(lines) - 1):
        if not any(differs(index, later) for later in range(index + 1, len(lines))):
            # A bend that has only just sunk into the noise is still as large as the error.
            return (index + 1 if index else 0), True
    return len(lines) - 1, len(lines) == 1


def _past_the_bend(lines: list[Line], index: int, lags: Ints, curve: Floats, noise: Floats) -> int:
    """Go on from line `index` until what is left of the bend is small beside the noise.

    No test can see a bias of one standard error. So the bend is taken to be an exponential,
    which is fitted where it is plain to see, and followed to where it is not.
    """
    axes = np.linalg.eigh(lines[index].tensor).eigenvectors
    errors = np.linalg.norm(np.einsum("ia,nij,ja->na", axes, noise, axes), axis=0) + _TINY
    metric = (axes / errors) @ axes.T  # each axis in units of its error
    size = np.sum(curve * metric, axis=(1, 2))
    slope, intercept = np.sum(lines[index].tensor * metric), np.sum(lines[index].intercept * metric)
    near = slice(max(index - 4, 0), index + 6)
    if slope <= 0 or len(lags[near]) < 5:
        return index
    whiten = _whitening(lags[near], min(max(intercept / slope, 0), 1e3 * lags[index]))
    fits = []
    for lifetime in lags[index] * np.geomspace(0.1, 1.2, 16):
        bend = np.exp(-(lags - lags[near][0]).clip(0) / lifetime)
        design = whiten @ np.column_stack([lags, np.ones(len(lags)), bend])[near]
        factors = np.linalg.lstsq(design, whiten @ size[near], rcond=None)[0]
        fits.append((np.sum((design @ factors - whiten @ size[near]) ** 2), factors[2] * bend))
    bend = min(fits, key=lambda fit: fit[0])[1]
    for later in range(index, len(lines)):
        error = np.sqrt(3 * lags[later] / lags[index])
        if abs(lines[later].weights @ bend[lines[later].window]) < _SMALL_BIAS * error:
            break
    return later


def _independent_parts(blocks: Blocks, lag: int, n_frames: int) -> Floats:
    """Merge the sums into parts ``(n_lags, n_parts, 7)`` that are long compared with `lag`.

    Parts in time come first, since bodies may move together.
    """
    n_lags, n_groups = blocks.sums.shape[:2]
    n_times = N_BLOCKS
    while n_times > 1 and n_frames < 4 * lag * n_times and n_times * n_groups >= 16:
        n_times //= 2
    sums = blocks.sums.reshape(n_lags, n_groups, n_times, -1, 7).sum(axis=3)
    wanted = 1 if n_times >= N_BLOCKS // 2 else min(n_groups, N_BLOCKS // n_times)
    sums = np.add.reduceat(sums, np.arange(wanted) * n_groups // wanted, axis=1)
    sums = sums.reshape(n_lags, -1, 7)
    filled = sums[0, :, 0] > 0
    if filled.sum() < 2:  # nearly all frames are missing
        sums = blocks.sums.reshape(n_lags, -1, 7)
    return sums[:, sums[..., 0].any(axis=0)]


def _jackknife(line: Line, parts: Floats, floor: float) -> Floats:
    """Return scaled changes ``(n_parts, 3, 3)`` of the slope as each part is left out."""
    parts = parts[line.window]
    n = parts.shape[1]
    curves = spread(parts.sum(axis=1, keepdims=True) - parts, floor)
    slopes = np.tensordot(line.weights, curves, axes=1)
    return (slopes - slopes.mean(axis=0)) * np.sqrt((n - 1) / n)


def _excess_order(pool: Sequence[Tracks], tensor: Floats) -> float:
    """Return the P1 plateau, summed over three axes, if free diffusion cannot explain it; or 0."""
    values = np.maximum(np.linalg.eigvalsh(tensor), _TINY)
    seen, expected = [], []
    for q, _ in pool[:N_BLOCKS]:
        sample = q[:: -(-len(q) // 1000), :: -(-q.shape[1] // N_BLOCKS)].swapaxes(0, 1)
        counts = np.isfinite(sample[..., 0]).sum(axis=1)
        sample, counts = np.nan_to_num(sample[counts > 0]), counts[counts > 0]
        moments = sample.swapaxes(1, 2) @ sample / counts[:, None, None]
        seen += [4 * np.sum(moments**2, axis=(1, 2)) - 1]  # the squared norm of the mean rotation
        by_chance = np.minimum(2 / ((values.sum() - values) * len(q)), 1).sum()
        expected += [by_chance + 3 / counts]
    plateau, limit = (np.concatenate(each) for each in (seen, expected))
    return (
        float(plateau.mean()) if plateau.sum() > np.sum(_PLATEAU[0] * limit + _PLATEAU[1]) else 0.0
    )


def _disagreement(line: Line, blocks: Blocks, deviations: Floats, floor: float) -> float:
    """Return how much more the tracks differ than their noise explains, if beyond doubt; or 1."""
    groups = blocks.sums.sum(axis=2)
    groups = groups[:, groups[0, :, 0] > 0]
    within = np.sum(np.trace(deviations, axis1=1, axis2=2) ** 2)
    if groups.shape[1] < 2 or within < _TINY**2:
        return 1.0
    between = np.sum(np.trace(_jackknife(line, groups, floor), axis1=1, axis2=2) ** 2)
    chance = fdtrc(groups.shape[1] - 1, len(deviations) - 1, between / within)
    return float(np.sqrt(between / within)) if chance < _UNLIKE else 1.0
