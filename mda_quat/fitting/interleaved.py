"""The sums of a fit with equal weights, taken from coordinates as they lie: ``x0 y0 z0 x1 ...``.

A compiler first sorts x, y and z apart, which costs about as much as the arithmetic. Here four
atoms are three vectors of four numbers, in which every place always holds the same axis. The
reference is widened to match, and the places are sorted once, at the end. numba has no vector
types, so this loop is written in LLVM's, which serve any processor.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import intrinsic

SMALLEST_BODY = 16  # atoms; fewer do not pay for the sorting at the end
_MOST_ATOMS = 4096  # the gain shrinks as the wide reference outgrows the processor's cache
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_FLAGS = ("contract",)  # numba lets an operation without flags be reordered


def widen(table: Floats, starts: Ints, pivots: Ints) -> Floats:
    """Return the x, y and z rows of a table with each number thrice; empty where it won't serve."""
    sizes, weights = np.diff(starts), table[3]
    pays = sizes.max() >= SMALLEST_BODY and len(weights) <= _MOST_ATOMS
    if pays and (weights == np.repeat(weights[pivots], sizes)).all():
        return np.repeat(table[:3].ravel(), 3)
    return np.empty(0)


def _sum_plainly(y: Floats, wide: Floats, first: int, n_fours: int, origin: Any) -> Any:
    rows = slice(3 * int(first), 3 * int(first + 4 * n_fours))
    d, x = y[rows].reshape(-1, 3) - np.array(origin), wide.reshape(3, -1)[:, rows][:, ::3]
    return *(x @ d).ravel(), *d.sum(axis=0), np.sum(d * d)


@intrinsic(_sum_plainly)
def sum_fours(_: Any, y: Any, wide: Any, first: Any, n_fours: Any, origin: Any) -> Any:
    """Sum over ``4 * n_fours`` atoms from atom `first` on, with ``d = y - origin``.

    The 13 results are ``x dᵀ`` row by row, ``d``, and ``d²``.
    """
    sums = types.UniTuple(types.float64, 13)
    return sums(y, wide, types.intp, types.intp, origin), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    y, wide = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1)
    )
    first, n_fours, origin = arguments[2:]
    number, y_type = first.type, context.get_data_type(signature.args[0].dtype)
    add, subtract, multiply = (
        partial(operation, flags=_FLAGS) for operation in (builder.fadd, builder.fsub, builder.fmul)
    )

    def load(array: Any, at: Any, kind: Any = _VECTOR.element) -> Any:
        pointer = builder.gep(array.data, [at])
        vector = builder.load(
            builder.bitcast(pointer, ir.VectorType(kind, 4).as_pointer()), align=1
        )
        return vector if kind == _VECTOR.element else builder.fpext(vector, _VECTOR)

    def accumulate(total: Any, vector: Any) -> None:
        builder.store(add(builder.load(total), vector), total)

    def add_places(vectors: list[Any], places: range) -> Any:
        numbers = (
            builder.extract_element(builder.load(vectors[p // 4]), number(p % 4)) for p in places
        )
        return reduce(add, numbers)

    origins = [_VECTOR(None)] * 3
    for place in range(12):
        value = builder.extract_value(origin, place % 3)
        origins[place // 4] = builder.insert_element(origins[place // 4], value, number(place % 4))
    zero = partial(cgutils.alloca_once_value, builder, _VECTOR(None))
    *products, offsets = totals = [[zero() for _ in range(3)] for _ in range(4)]
    square = zero()
    rows = [builder.mul(builder.sdiv(wide.nitems, number(3)), number(axis)) for axis in range(3)]

    with cgutils.for_range(builder, n_fours) as loop:
        start = builder.mul(builder.add(first, builder.mul(loop.index, number(4))), number(3))
        squares = []
        for third in range(3):
            at = builder.add(start, number(4 * third))
            d = subtract(load(y, at, y_type), origins[third])
            for row, product in zip(rows, products, strict=True):
                accumulate(product[third], multiply(d, load(wide, builder.add(row, at))))
            accumulate(offsets[third], d)
            squares.append(multiply(d, d))
        accumulate(square, reduce(add, squares))

    sums = [add_places(total, range(axis, 12, 3)) for total in totals for axis in range(3)]
    sums.append(add_places([square], range(4)))
    return context.make_tuple(builder, signature.return_type, sums)
