"""Machine operations that numba does not offer, for the kernels that read files.

All arguments and results are int64; addresses are plain integers, and nothing here checks them.
"""

import ctypes
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mda_quat._compute import intrinsic

SUPPORTED = hasattr(os, "pread") and sys.byteorder == "little" and sys.maxsize > 2**32

_INT, _LONG, _WIDE = ir.IntType(32), ir.IntType(64), ir.IntType(128)
_ADDRESS = ir.IntType(8).as_pointer()


def _on_integers(n_arguments: int, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    return types.int64(*[types.int64] * n_arguments), generate


def _read_plainly(descriptor: int, address: int, size: int, offset: int) -> np.int64:
    data = os.pread(descriptor, size, offset)
    ctypes.memmove(int(address), data, len(data))
    return np.int64(len(data))


def _load_plainly(address: int) -> np.int64:
    return np.int64(int.from_bytes(ctypes.string_at(int(address), 8), "big", signed=True))


@intrinsic(_read_plainly)
def pread(context: Any, descriptor: Any, address: Any, size: Any, offset: Any) -> Any:
    """Call the C library's ``pread``, which threads may do on one file at once."""

    def emit(builder: Any, descriptor: Any, address: Any, size: Any, offset: Any) -> Any:
        kind = ir.FunctionType(_LONG, [_INT, _ADDRESS, _LONG, _LONG])
        function = cgutils.get_or_insert_function(builder.module, kind, "pread")
        target = builder.inttoptr(address, _ADDRESS)
        return builder.call(function, [builder.trunc(descriptor, _INT), target, size, offset])

    return _on_integers(4, emit)


@intrinsic(_load_plainly)
def load_big_endian(context: Any, address: Any) -> Any:
    """Return the eight bytes at any address, the first as the most significant."""

    def emit(builder: Any, address: Any) -> Any:
        pointer = builder.inttoptr(address, _LONG.as_pointer())
        return builder.bswap(builder.load(pointer, align=1))

    return _on_integers(1, emit)


@intrinsic(lambda value: np.int64(value).byteswap())
def swap_bytes(context: Any, value: Any) -> Any:
    """Reverse the order of the eight bytes."""
    return _on_integers(1, lambda builder, value: builder.bswap(value))


@intrinsic(lambda left, right: np.int64(int(left) * int(right) >> 64))
def multiply_high(context: Any, left: Any, right: Any) -> Any:
    """Return ``left * right // 2**64`` of two numbers that are not negative."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        product = builder.mul(builder.zext(left, _WIDE), builder.zext(right, _WIDE))
        return builder.trunc(builder.lshr(product, _WIDE(64)), _LONG)

    return _on_integers(2, emit)
