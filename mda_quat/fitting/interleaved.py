"""The sums of a fit with equal weights, taken directly from interleaved coordinates.

Coordinates lie in memory as ``x0 y0 z0 x1 ...``. A compiler would first sort x, y and z apart,
which costs about as much as the arithmetic. Here the twelve coordinates of four atoms are loaded as
three vectors of four numbers::

    x0 y0 z0 x1 | y1 z1 x2 y2 | z2 x3 y3 z3

Each of the twelve *slots* always holds the same axis. The reference is widened to match, and the
slots are sorted by axis only once, at the end. numba has no vector types, so the loop is written
with LLVM's, which work on any processor.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from mda_quat._arrays import Floats, Ints
from mda_quat._compute import intrinsic

# A body needs this many atoms, or the loop saves less time than the sorting at its end takes.
MIN_BODY_ATOMS = 16
# The loop is not used for more atoms than this in all bodies together, because its gain shrinks as
# the widened reference outgrows the processor's cache.
_MAX_TOTAL_ATOMS = 4096
# This is LLVM's type for a vector of four float64 numbers.
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
# Every operation gets this flag, because numba lets an operation without flags be reordered.
_FLAGS = ("contract",)


def widen(table: Floats, starts: Ints, pivots: Ints) -> Floats:
    """Return the x, y and z rows of a table of references, flat and with each number three times.

    The result is empty if `sum_in_fours` is not to be used: if it would be no faster, or if the
    weights within a body differ. The arguments are described in `kernels`.
    """
    sizes = np.diff(starts)
    weights = table[3]
    is_faster = sizes.max() >= MIN_BODY_ATOMS and len(weights) <= _MAX_TOTAL_ATOMS
    if is_faster and (weights == np.repeat(weights[pivots], sizes)).all():
        return np.repeat(table[:3].ravel(), 3)
    return np.empty(0)


def _sum_in_python(
    y: Floats, wide_table: Floats, first_atom: int, n_fours: int, origin: Any
) -> tuple[float, ...]:
    """Return the sums of `sum_in_fours` without compiled code."""
    coordinates = slice(3 * int(first_atom), 3 * int(first_atom + 4 * n_fours))
    d = y[coordinates].reshape(-1, 3) - np.array(origin)
    x = wide_table.reshape(3, -1)[:, coordinates][:, ::3]
    return *(x @ d).ravel(), *d.sum(axis=0), np.sum(d * d)


@intrinsic(_sum_in_python)
def sum_in_fours(
    typing_context: Any, y: Any, wide_table: Any, first_atom: Any, n_fours: Any, origin: Any
) -> Any:
    """Sum over ``4 * n_fours`` atoms from `first_atom` on, without weights.

    With x the reference and ``d = y - origin``, the 13 results are the sums of ``x dᵀ`` (nine, row
    by row), of ``d`` (three), and of ``|d|²``. A kernel calls this without `typing_context`.
    """
    result_type = types.UniTuple(types.float64, 13)
    signature = result_type(y, wide_table, types.intp, types.intp, origin)
    return signature, _generate_code


def _generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write the LLVM instructions of `sum_in_fours`.

    This function runs at compile time. Its Python loops are unrolled in the compiled code.
    """
    y = context.make_array(signature.args[0])(context, builder, arguments[0])
    wide_table = context.make_array(signature.args[1])(context, builder, arguments[1])
    first_atom, n_fours, origin = arguments[2:]
    integer = first_atom.type
    y_type = context.get_data_type(signature.args[0].dtype)
    add = partial(builder.fadd, flags=_FLAGS)
    subtract = partial(builder.fsub, flags=_FLAGS)
    multiply = partial(builder.fmul, flags=_FLAGS)

    def load(array: Any, index: Any, element_type: Any = _VECTOR.element) -> Any:
        """Load four numbers of an array from `index` on, as float64."""
        pointer = builder.gep(array.data, [index])
        vector_pointer = builder.bitcast(pointer, ir.VectorType(element_type, 4).as_pointer())
        vector = builder.load(vector_pointer, align=1)
        if element_type == _VECTOR.element:
            return vector
        return builder.fpext(vector, _VECTOR)

    def new_total() -> Any:
        """Make a variable that holds a vector of zeros."""
        return cgutils.alloca_once_value(builder, _VECTOR(None))

    def accumulate(total: Any, vector: Any) -> None:
        """Add a vector to such a variable."""
        builder.store(add(builder.load(total), vector), total)

    def sum_slots(totals: list[Any], slots: range) -> Any:
        """Add up some slots of a list of such variables, which have four slots each."""
        numbers = (
            builder.extract_element(builder.load(totals[slot // 4]), integer(slot % 4))
            for slot in slots
        )
        return reduce(add, numbers)

    # Lay the origin out like four atoms.
    origins = [_VECTOR(None)] * 3
    for slot in range(12):
        value = builder.extract_value(origin, slot % 3)
        origins[slot // 4] = builder.insert_element(origins[slot // 4], value, integer(slot % 4))

    # There are twelve slots for d times each axis of the reference, and twelve for d itself.
    product_totals = [[new_total() for _ in range(3)] for _ in range(3)]
    offset_totals = [new_total() for _ in range(3)]
    square_total = new_total()
    row_length = builder.sdiv(wide_table.nitems, integer(3))
    row_starts = [builder.mul(row_length, integer(axis)) for axis in range(3)]

    with cgutils.for_range(builder, n_fours) as loop:
        atom = builder.add(first_atom, builder.mul(loop.index, integer(4)))
        first_coordinate = builder.mul(atom, integer(3))
        squares = []
        for vector in range(3):
            index = builder.add(first_coordinate, integer(4 * vector))
            d = subtract(load(y, index, y_type), origins[vector])
            for row_start, totals in zip(row_starts, product_totals, strict=True):
                x = load(wide_table, builder.add(row_start, index))
                accumulate(totals[vector], multiply(d, x))
            accumulate(offset_totals[vector], d)
            squares.append(multiply(d, d))
        accumulate(square_total, reduce(add, squares))

    # Every third slot belongs to the same axis.
    sums = []
    for totals in [*product_totals, offset_totals]:
        for axis in range(3):
            sums.append(sum_slots(totals, range(axis, 12, 3)))
    sums.append(sum_slots([square_total], range(4)))
    return context.make_tuple(builder, signature.return_type, sums)
