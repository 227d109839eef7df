"""Array types, and the checks that every function applies to its arguments."""

import operator
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = NDArray[np.floating[Any]]  # float32 too
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | None


def as_array(
    value: ArrayLike,
    name: str,
    shape: tuple[Any, ...] = (...,),
    *,
    finite: bool = False,
    keep_float32: bool = False,
) -> Floats:
    """Return `value` as a float64 array of the given shape, or say why it is not one.

    In `shape`, a leading ``...`` stands for any number of axes and a string for any length:
    ``(..., "n", 3)``. The result may be `value` itself, so do not write to it.
    """
    wanted = ", ".join("..." if size is ... else str(size) for size in shape)
    wanted = f"({wanted},)" if len(shape) == 1 else f"({wanted})"
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of shape {wanted}: {error}") from None
    if array.dtype.kind not in "fiub":
        raise TypeError(
            f"{name} must be real numbers of shape {wanted}, "
            f"got {type(value).__name__} holding {array.dtype}."
        )
    if not (keep_float32 and array.dtype == np.float32):
        array = array.astype(np.float64, copy=False)
    batched = bool(shape) and shape[0] is ...
    tail = shape[1:] if batched else shape
    fits = array.ndim >= len(tail) if batched else array.ndim == len(tail)
    sizes = zip(tail[::-1], array.shape[::-1], strict=False)
    if not fits or any(isinstance(want, int) and want != got for want, got in sizes):
        raise ValueError(f"{name} must have shape {wanted}, got {array.shape}.")
    if finite and not np.isfinite(array).all():
        count = np.count_nonzero(~np.isfinite(array))
        raise ValueError(f"{name} must be finite, got {count} NaN or infinite values. Remove them.")
    return array


def as_unit(value: ArrayLike, name: str, shape: tuple[Any, ...] = (..., 4)) -> Floats:
    """Return quaternions or directions scaled to length 1. NaN passes; zero is refused."""
    array = as_array(value, name, shape)
    length = norm(array)[..., None]
    if (length == 0).any():
        raise ValueError(f"{name} must not be zero: zero has no direction and is no rotation.")
    return array / length


def as_weights(value: ArrayLike | None, n: int, name: str = "weights") -> Floats:
    """Return `n` weights that sum to 1; equal ones for None."""
    if value is None:
        return np.full(n, 1.0 / n)
    weights = as_array(value, name, (n,), finite=True)
    if (weights < 0).any():
        raise ValueError(f"{name} must not be negative, got {weights.min():g}.")
    if not weights.any():
        raise ValueError(f"{name} are all zero. Give positive values, or None for equal weights.")
    weights = weights / weights.max()
    return weights / weights.sum()


def as_integer(value: Any, name: str, minimum: int | None = None) -> int:
    """Return `value` as an int no less than `minimum`."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    number = operator.index(value)
    if minimum is not None and number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {number}.")
    return number


def check_choice(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


class ReadOnly:
    """A dataclass whose arrays are read-only views, so that no analysis can harm them."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = view = value.view()
                view.flags.writeable = False


def norm(vectors: Floats) -> Floats:
    """Return the length along the last axis, free of overflow and underflow."""
    length = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    extreme = (length < 1e-140) | (length > 1e140)
    if extreme.any():
        length = np.asarray(length)
        length[extreme] = np.hypot.reduce(vectors[extreme], axis=-1)
    return length


def require_positive(value: Any, name: str, unit: str) -> float:
    """Return a positive, finite number as a float, and refuse anything else."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{name} must be a positive number, in {unit}; got {value!r}.")
    return float(value)


def check_positive(value: Any, name: str, unit: str) -> float | None:
    """Return a positive, finite number as a float, or None for an argument that was left out."""
    return None if value is None else require_positive(value, name, unit)
