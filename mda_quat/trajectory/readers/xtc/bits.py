"""Read numbers from the stream of bits of a compressed XTC frame.

The module `decoder` describes the format. Here `stream` is the address of the stream in memory,
and `bit` counts from its start.
"""

from mda_quat._compute import kernel
from mda_quat.trajectory.readers.intrinsics import load_big_endian, multiply_high, swap_bytes

# This is the largest int64. The reciprocal of a divisor is ``MAX_INT64 // divisor``.
MAX_INT64 = 2**63 - 1
# One load of eight bytes gives this many bits, in whole bytes, wherever in a byte they start.
_BITS_PER_LOAD = 56


@kernel(no_cpython_wrapper=True, forceinline=True)
def read_triple(
    stream: int,
    bit: int,
    n_bits: int,
    y_span: int,
    y_reciprocal: int,
    z_span: int,
    z_reciprocal: int,
) -> tuple[int, int, int]:
    """Return x, y and z from the number ``(x * y_span + y) * z_span + z`` of up to 72 bits."""
    if n_bits <= _BITS_PER_LOAD:
        xy, z = _divide(_read_little_endian(stream, bit, n_bits), z_span, z_reciprocal)
    else:
        # This is a long division. The lowest 32 bits come first in the stream.
        upper_bits = _read_little_endian(stream, bit + 32, n_bits - 32)
        upper_quotient, remainder = _divide(upper_bits, z_span, z_reciprocal)
        lower_bits = swap_bytes(peek(stream, bit)) & 0xFFFFFFFF
        lower_quotient, z = _divide((remainder << 32) | lower_bits, z_span, z_reciprocal)
        xy = (upper_quotient << 32) | lower_quotient
    x, y = _divide(xy, y_span, y_reciprocal)
    return x, y, z


@kernel(no_cpython_wrapper=True, forceinline=True)
def read_number(stream: int, bit: int, n_bits: int) -> int:
    """Return a number of 1 to 32 bits whose most significant bit comes first."""
    return (peek(stream, bit) >> (64 - n_bits)) & ((1 << n_bits) - 1)


@kernel(no_cpython_wrapper=True, forceinline=True)
def peek(stream: int, bit: int) -> int:
    """Return an int64 whose 57 or more leading bits are those of the stream from `bit` on."""
    return load_big_endian(stream + (bit >> 3)) << (bit & 7)


@kernel(no_cpython_wrapper=True)
def bit_length(value: int) -> int:
    """Return the number of bits of a positive number."""
    n_bits = 0
    while value >> n_bits:
        n_bits += 1
    return n_bits


@kernel(no_cpython_wrapper=True, forceinline=True)
def _divide(value: int, divisor: int, reciprocal: int) -> tuple[int, int]:
    """Return ``divmod(value, divisor)``, computed by multiplying with the reciprocal."""
    quotient = multiply_high(value << 1, reciprocal)
    # That estimate is at most 1 too low. Adding a truth value corrects it without a branch.
    is_too_low = value - quotient * divisor >= divisor
    quotient += is_too_low
    return quotient, value - quotient * divisor


@kernel(no_cpython_wrapper=True, forceinline=True)
def _read_little_endian(stream: int, bit: int, n_bits: int) -> int:
    """Return a number of 1 to 56 bits whose least significant byte comes first.

    Its last byte in the stream has only as many bits as are left.
    """
    swapped = swap_bytes(peek(stream, bit))
    # The mask rounds down to a multiple of eight, which gives the bits before the last byte.
    n_leading_bits = (n_bits - 1) & 0b111000
    last_byte = ((swapped >> n_leading_bits) & 0xFF) >> (8 - (n_bits - n_leading_bits))
    leading_bytes = swapped & ((1 << n_leading_bits) - 1)
    return leading_bytes | (last_byte << n_leading_bits)
