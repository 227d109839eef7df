"""Machine operations that numba does not offer, for the kernels that read files.

All arguments and results are int64. Addresses are plain integers, and nothing here checks them.
Each operation is written in LLVM's language, and has a twin in plain Python that is used when
numba is switched off.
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

# These operations need a little-endian 64-bit machine whose C library has `pread`.
SUPPORTED = hasattr(os, "pread") and sys.byteorder == "little" and sys.maxsize > 2**32
# A signal may interrupt `pread`, so a call that reads nothing is tried again about this often.
MAX_FAILED_READS = 8

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_INT128 = ir.IntType(128)
_BYTE_POINTER = ir.IntType(8).as_pointer()


def _int64_operation(n_arguments: int, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """Return the signature and the code generator that numba expects from an intrinsic.

    `emit` takes LLVM's builder and the arguments, and writes the instructions.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    argument_types = [types.int64] * n_arguments
    return types.int64(*argument_types), generate


def _pread_in_python(descriptor: int, address: int, size: int, offset: int) -> np.int64:
    """Do what `pread` does, in plain Python."""
    data = os.pread(descriptor, size, offset)
    ctypes.memmove(int(address), data, len(data))
    return np.int64(len(data))


@intrinsic(_pread_in_python)
def pread(context: Any, descriptor: Any, address: Any, size: Any, offset: Any) -> Any:
    """Read up to `size` bytes from `offset` in a file to `address`, and return how many were read.

    This calls the C library's ``pread``, which several threads may do on one file at once.
    """

    def emit(builder: Any, descriptor: Any, address: Any, size: Any, offset: Any) -> Any:
        function_type = ir.FunctionType(_INT64, [_INT32, _BYTE_POINTER, _INT64, _INT64])
        function = cgutils.get_or_insert_function(builder.module, function_type, "pread")
        target = builder.inttoptr(address, _BYTE_POINTER)
        return builder.call(function, [builder.trunc(descriptor, _INT32), target, size, offset])

    return _int64_operation(4, emit)


def _load_big_endian_in_python(address: int) -> np.int64:
    """Do what `load_big_endian` does, in plain Python."""
    return np.int64(int.from_bytes(ctypes.string_at(int(address), 8), "big", signed=True))


@intrinsic(_load_big_endian_in_python)
def load_big_endian(context: Any, address: Any) -> Any:
    """Return the eight bytes at any address as an integer, with the first as most significant."""

    def emit(builder: Any, address: Any) -> Any:
        pointer = builder.inttoptr(address, _INT64.as_pointer())
        return builder.bswap(builder.load(pointer, align=1))

    return _int64_operation(1, emit)


def _swap_bytes_in_python(value: int) -> np.int64:
    """Do what `swap_bytes` does, in plain Python."""
    return np.int64(value).byteswap()


@intrinsic(_swap_bytes_in_python)
def swap_bytes(context: Any, value: Any) -> Any:
    """Return an integer with the order of its eight bytes reversed."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.bswap(value)

    return _int64_operation(1, emit)


def _multiply_high_in_python(left: int, right: int) -> np.int64:
    """Do what `multiply_high` does, in plain Python."""
    return np.int64((int(left) * int(right)) >> 64)


@intrinsic(_multiply_high_in_python)
def multiply_high(context: Any, left: Any, right: Any) -> Any:
    """Return ``left * right // 2**64`` for two numbers that are not negative."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        product = builder.mul(builder.zext(left, _INT128), builder.zext(right, _INT128))
        return builder.trunc(builder.lshr(product, _INT128(64)), _INT64)

    return _int64_operation(2, emit)
