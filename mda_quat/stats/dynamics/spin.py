"""A body that spins freely about one axis and is otherwise confined, as in a membrane."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mda_quat._arrays import Floats
from mda_quat._disk import empty_beside
from mda_quat.rotation.algebra import multiply, rotate
from mda_quat.rotation.conversions import to_matrix
from mda_quat.rotation.frames import from_directions
from mda_quat.stats.dynamics.diffusion import Diffusion, fit_diffusion
from mda_quat.stats.dynamics.tracks import Tracks

_SAMPLED = 500, 32  # frames and bodies of a stretch
_ALIGNED = 0.8  # the least length of the axis' mean direction: a tilt of about 35°
# Left to diffuse as it does from frame to frame, the axis would stray so many times further. A free
# axis stays that close in fewer than one run in a million.
_CONFINED = 40.0
_SIGNIFICANT = 3.0  # errors: a smaller coefficient is a confined body's noise
_BY_CHANCE = 6.0  # times the mean square of what diffusion leaves of an angle's wave
_WIDER = 4.0  # times the tilt's variance: the least that the spin must range over


def fit_spin(pool: Sequence[Tracks], n_threads: int, flexible: bool) -> Diffusion | None:
    """Return the diffusion about the one free axis; None for a body that moves otherwise."""
    samples = [_sample(tracks) for tracks in pool if len(tracks.q) >= 2 * _CONFINED][: _SAMPLED[1]]
    if not samples:
        return None
    means = np.concatenate([np.nanmean(to_matrix(q[:, 0]), axis=0) for q, _ in samples])
    kept, axes = np.linalg.eigh(np.mean(means.swapaxes(1, 2) @ means, axis=0))
    axis, tilt = axes[:, 2], (1 - kept[2]) / 2  # its variance about each of the two other axes
    if kept[2] < _ALIGNED**2 or (1 - kept[1]) < (_WIDER + 1) * tilt:
        return None
    steps = [np.nanmean(np.diff(rotate(q, axis), axis=1) ** 2) * 3 / 4 for q, _ in samples]
    if (
        not np.mean([step * n for step, (_, n) in zip(steps, samples, strict=True)])
        > _CONFINED * tilt
    ):
        return None
    twists = [_twist(tracks, axis) for tracks in pool]
    found = fit_diffusion(twists, n_threads, flexible, axis)
    noise = found.deviations[:-1] if found.doubt else found.deviations
    value, error = axis @ found.tensor @ axis, np.linalg.norm(noise @ axis @ axis)
    if found.drift or not value > _SIGNIFICANT * error or _has_sites(twists, axis, value):
        return None
    across = tilt * (np.eye(3) - np.outer(axis, axis))
    memory = -1 / np.log(np.clip(1 - np.mean(steps) / max(tilt, 1e-300), 1e-3, 1 - 1e-9))
    return replace(found, intercept=found.intercept + found.wobble, wobble=across, memory=memory)


def _has_sites(twists: Sequence[Tracks], axis: Floats, coefficient: float) -> bool:
    """Return whether the spin keeps to one, two or three angles more than diffusion would."""
    seen, expected, folds = np.zeros(3), np.zeros(3), np.arange(1, 4)
    for q, _ in twists[: _SAMPLED[1]]:
        few = q[:: -(-len(q) // _SAMPLED[0]), :: -(-q.shape[1] // _SAMPLED[1])]
        waves = np.exp(2j * np.arctan2(few[..., 1:] @ axis, few[..., 0])[..., None] * folds)
        seen += np.sum(np.abs(np.nan_to_num(waves).mean(axis=0)) ** 2, axis=0)
        turns = folds**2 * coefficient * len(q)
        usual = 2 / turns * (1 + np.expm1(-turns) / turns)
        expected += few.shape[1] * np.minimum(_BY_CHANCE * usual + 0.05, 1 - (1 - usual) ** 2 / 2)
    return bool((seen > expected).any())


def _sample(tracks: Tracks) -> tuple[Floats, int]:
    """Return pairs of consecutive orientations ``(n, 2, n_bodies, 4)``, and the track's length."""
    n_frames, n_bodies = tracks.q.shape[:2]
    rows = np.arange(0, n_frames - 1, -(-n_frames // _SAMPLED[0]))[:, None] + [0, 1]
    bodies = slice(None, None, -(-n_bodies // _SAMPLED[1]))
    q = multiply(tracks.q[:, bodies][rows], tracks.axes[bodies])
    seen = np.isfinite(q[..., 0]).all(axis=1).any(axis=0)
    return (q[:, :, seen], n_frames) if seen.any() else (np.eye(4)[np.zeros((1, 2, 1), int)], 0)


def _twist(tracks: Tracks, axis: Floats) -> Tracks:
    """Return the turns about the axis alone, seen from each body's own normal."""
    twists = empty_beside(tracks.q, tracks.q.shape)
    for body, own in enumerate(tracks.axes):
        q = multiply(tracks.q[:, body], own)
        normal = np.nansum(rotate(q, axis), axis=0)
        q = multiply(from_directions(normal if normal.any() else axis, axis), q)
        twist = np.column_stack([q[:, 0], np.outer(q[:, 1:] @ axis, axis)])
        twists[:, body] = twist / np.linalg.norm(twist, axis=1, keepdims=True)
    twists.flags.writeable = False
    return Tracks(twists, np.tile([1.0, 0, 0, 0], (len(tracks.axes), 1)))
