"""Random orientations, and moves for Monte Carlo (Karney, section VII)."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, Seed, as_array, as_integer, as_unit, check_choice, norm
from mda_quat.rotation.algebra import multiply
from mda_quat.rotation.conversions import from_rotvec

# A fraction π/4 of the points in a square lie in its disc. So this many, a little over 4/π, are
# drawn for each point that is needed.
_DRAWS_PER_DISC_POINT = 1.3
# This many are drawn in addition, so that one round is usually enough for a few points too.
_EXTRA_DRAWS = 8


def random(
    size: int | tuple[int, ...] = (),
    *,
    method: Literal["normal", "marsaglia"] = "normal",
    seed: Seed = None,
) -> Floats:
    """Return orientations drawn from the uniform distribution.

    Parameters
    ----------
    size : int or tuple of int, optional
        The leading axes. One quaternion by default.
    method : {"normal", "marsaglia"}, optional
        Four normal deviates, scaled to length 1; or Marsaglia's two points in a disc.
        The distribution is the same.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray, shape (..., 4)
        Uniform over the whole sphere, so of either sign.
    """
    check_choice(method, "method", ("normal", "marsaglia"))
    sizes = size if isinstance(size, tuple | list) else (size,)
    shape = tuple(as_integer(n, "size", minimum=0) for n in sizes)
    rng = np.random.default_rng(seed)
    if method == "normal":
        return as_unit(rng.standard_normal((*shape, 4)), "q")
    first, second = _points_in_disc(rng, 2 * math.prod(shape)).reshape(2, *shape, 2)
    scale = np.sqrt((1 - np.sum(first**2, axis=-1)) / np.sum(second**2, axis=-1))
    return np.concatenate([first, second * scale[..., None]], axis=-1)


@dataclass(frozen=True, eq=False)
class Move:
    """What `propose_move` returns.

    Attributes
    ----------
    quaternions : ndarray, shape (..., 4)
        The trial orientations.
    rotvecs : ndarray, shape (..., 3)
        The rotations that lead to them, in the laboratory's axes and in radians.
    translations : ndarray, shape (..., 3)
        What to add to the centres.
    """

    quaternions: Floats
    rotvecs: Floats
    translations: Floats
    _turning: "_Proposal" = field(repr=False)
    _sliding: "_Proposal" = field(repr=False)

    def log_ratio(
        self, *, torque: ArrayLike | None = None, force: ArrayLike | None = None
    ) -> Floats:
        """Return the logarithm of the proposal ratio, reverse over forward.

        Accept the move with probability ``min(1, exp(log_ratio - ΔE / kT))``.

        Parameters
        ----------
        torque, force : array_like, shape (..., 3), optional
            At the trial configuration. Give those that were given to `propose_move`.

        Returns
        -------
        ndarray, shape (...)
            0 for an unbiased move, and ``-inf`` for a rotation by more than 180°.
        """
        ratio = self._turning.log_ratio(self.rotvecs, torque)
        ratio = ratio + self._sliding.log_ratio(self.translations, force)
        return np.where(norm(self.rotvecs) > np.pi, -np.inf, ratio)[()]


def propose_move(
    q: ArrayLike,
    step: float,
    translation_step: float = 0.0,
    *,
    distribution: Literal["gaussian", "ball"] = "gaussian",
    torque: ArrayLike | None = None,
    force: ArrayLike | None = None,
    bias: float = 0.5,
    max_shift: float = 1.28,
    seed: Seed = None,
) -> Move:
    """Draw a trial move for each of many rigid bodies.

    Parameters
    ----------
    q : array_like, shape (..., 4)
        The present orientations.
    step : float
        The size Δ of the rotation in radians: the standard deviation about each axis, or the
        radius of the ball.
    translation_step : float, optional
        The same for the centre, in any unit of length. By default it stays.
    distribution : {"gaussian", "ball"}, optional
        Only the Gaussian can be biased.
    torque, force : array_like, shape (..., 3), optional
        In the laboratory's axes and **divided by kT**: per radian, and per unit of length.
    bias : float, optional
        Karney's λ. The Gaussian is shifted by ``λ Δ² torque``, and likewise for the force.
    max_shift : float, optional
        The longest shift, in units of Δ. The default sends at least 10 % of the moves against
        the steepest gradient. ``np.inf`` lifts the cap.
    seed : int or numpy.random.Generator, optional
        In a loop give one Generator: the same int draws the same move every time.

    Returns
    -------
    Move

    Examples
    --------
    >>> move = propose_move([1, 0, 0, 0], 0.1, distribution="ball", seed=0)
    >>> float(move.log_ratio())
    0.0
    """
    q = as_unit(q, "q")
    check_choice(distribution, "distribution", ("gaussian", "ball"))
    if distribution == "ball" and (torque is not None or force is not None):
        raise ValueError("A move in a ball cannot be biased. Use distribution='gaussian'.")
    _check_not_negative(step, "step")
    _check_not_negative(translation_step, "translation_step")
    _check_not_negative(bias, "bias")
    _check_not_negative(max_shift, "max_shift", finite=False)
    shape = (*q.shape[:-1], 3)
    rotation_proposal = _Proposal("torque", step, bias, max_shift, torque, shape)
    translation_proposal = _Proposal("force", translation_step, bias, max_shift, force, shape)
    rng = np.random.default_rng(seed)
    deviates = rng.standard_normal((2, *shape))
    if distribution == "ball":
        # Keep the directions, and draw lengths that fill the unit ball uniformly.
        lengths = np.cbrt(rng.random(deviates.shape[:-1]))
        deviates *= (lengths / norm(deviates))[..., None]
    rotvecs = rotation_proposal.draw(deviates[0])
    translations = translation_proposal.draw(deviates[1])
    quaternions = multiply(from_rotvec(rotvecs), q)
    return Move(quaternions, rotvecs, translations, rotation_proposal, translation_proposal)


def _check_not_negative(value: float, name: str, finite: bool = True) -> None:
    """Raise ValueError unless the argument `name` is a number of zero or more."""
    if not as_array(value, name, (), finite=finite) >= 0:
        raise ValueError(f"{name} must be zero or more, got {value!r}.")


class _Proposal:
    """The distribution from which either the rotations or the translations of a move are drawn.

    `force` is the torque or the force that biases it, or None. `name` is the name of that argument,
    and `shape` is the shape of the moves. The other arguments are those of `propose_move`.
    """

    def __init__(
        self,
        name: str,
        step: float,
        bias: float,
        max_shift: float,
        force: ArrayLike | None,
        shape: tuple[int, ...],
    ) -> None:
        self._name = name
        self._step = step
        self._bias = bias
        self._max_shift = max_shift
        self._shape = shape
        self._forward_shift = None if force is None else self._shift(force)

    def draw(self, deviates: Floats) -> Floats:
        """Return the moves that belong to random deviates of unit size."""
        if self._forward_shift is not None:
            deviates = deviates + self._forward_shift
        return self._step * deviates

    def log_ratio(self, move: Floats, force: ArrayLike | None) -> Floats:
        """Return the log of the reverse over the forward probability, given the trial's force."""
        if (force is None) != (self._forward_shift is None):
            raise ValueError(
                f"{self._name} must be given to both propose_move and log_ratio, or to neither: "
                "the reverse move is biased as the forward one was."
            )
        if force is None or self._forward_shift is None or self._step == 0:
            return np.zeros(move.shape[:-1])
        move = move / self._step
        forward_deviate = norm(move - self._forward_shift)
        reverse_deviate = norm(move + self._shift(force))
        return (forward_deviate**2 - reverse_deviate**2) / 2

    def _shift(self, force: ArrayLike) -> Floats:
        """Return how far a force shifts the Gaussian, in units of the step and after the cap."""
        force = as_array(force, self._name, (..., 3), finite=True)
        if force.shape not in (self._shape, (3,)):
            raise ValueError(
                f"{self._name} must have shape {self._shape}, a vector for each quaternion, "
                f"got {force.shape}."
            )
        shift = self._bias * self._step * force
        length = norm(shift)[..., None]
        return shift * (np.minimum(length, self._max_shift) / np.where(length > 0, length, 1))


def _points_in_disc(rng: np.random.Generator, count: int) -> Floats:
    """Return points ``(count, 2)`` that are uniform in the unit disc, without its centre."""
    points = np.empty((0, 2))
    while len(points) < count:
        n_draws = int(_DRAWS_PER_DISC_POINT * (count - len(points))) + _EXTRA_DRAWS
        drawn = rng.uniform(-1, 1, (n_draws, 2))
        squared_radius = np.sum(drawn**2, axis=1)
        points = np.concatenate([points, drawn[(squared_radius < 1) & (squared_radius > 0)]])
    return points[:count]
