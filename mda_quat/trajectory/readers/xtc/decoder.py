"""The decoder of compressed XTC frames.

A frame has a header of 23 big-endian words:

====== =========================================================================
0-3    1995, the number of atoms, the step, the time
4-12   the edges of the box
13, 14 the number of atoms again; the precision, by which coordinates became integers
15-20  the least x, y and z of these integers, and the greatest
21, 22 the first *width*, in bits, of a small step; the number of bytes that follow
====== =========================================================================

Then comes a stream of bits, most significant first, that holds the atoms in *groups*:

1. One atom in full, as three numbers counted from the least x, y and z.
2. One bit. If it is set, five bits follow: three times the number of small steps, plus 0, 1 or 2
   to change the width by -1, 0 or 1 after this group. If not, both stay as they were.
3. The small steps, each from the atom decoded before it. The first of them is the group's first
   atom, and the full atom its second: that suits water.

Three numbers below ``(a, b, c)`` are stored as the one number ``(x * b + y) * c + z``, its least
significant byte first and its last byte cut to the bits that are left. Only a full atom in a frame
that spans ``2**24`` or more is three plain numbers.

No group depends on the coordinates of another, and its length follows from its six bits. So only
groups with a wanted atom are unpacked, and nothing after the last of them is even read.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._compute import kernel
from mda_quat.trajectory.readers.machine import load_big_endian, multiply_high, pread, swap_bytes

MAGIC = 1995
NOT_A_NUMBER = -(2**31)  # what a writer makes of NaN; it garbles the other atoms of the frame too
HEADER_WORDS = 23
HEADER_BYTES = 4 * HEADER_WORDS
SPARE_BYTES = 32  # behind the buffer's data: a full atom, its six bits, and one 8-byte load
SPARE_ATOMS = 11  # behind the last wanted atom: the rest of its group
WINDOW_BYTES = 1 << 17  # short frames are read together, as many as stay in the cache
_GAP_BYTES = 4096

OK, SHORT, BAD_HEADER, BAD_STREAM = range(4)
REASONS = {
    SHORT: "the file ends before the frame does",
    BAD_HEADER: "its header is not that of an XTC frame of this trajectory",
    BAD_STREAM: "its compressed coordinates are inconsistent",
}

_LARGEST = 2**63 - 1
_ZERO: Any = np.int64(0)  # for a literal 0, numba would compile every callee a second time
_MIN_WIDTH, _MAX_WIDTH = 9, 72


def _step_ranges() -> NDArray[np.int64]:
    """Return, for each width, the range of one component of a small step.

    It is the greatest whose cube fits the width, but for three that the format fixes otherwise.
    """
    ranges = [round(2 ** (width / 3)) for width in range(_MAX_WIDTH + 1)]
    ranges = [size - (size**3 > 2**width) for width, size in enumerate(ranges)]
    ranges[37], ranges[57], ranges[69] = 5060, 524287, 8388607
    return np.array(ranges, dtype=np.int64)


_RANGES = _step_ranges()
_RECIPROCALS = _LARGEST // _RANGES


@kernel()
def read_frames(
    descriptor: int,
    starts: NDArray[np.int64],
    lengths: NDArray[np.int64],
    share: float,
    n_atoms: int,
    indices: Ints,
    scale: np.float32,
    address: int,
    capacity: int,
    integers: NDArray[np.int32],
    headers: NDArray[np.int32],
    float_headers: NDArray[np.float32],
    positions: NDArray[np.float32],
) -> tuple[int, int]:
    """Fill `headers` and `positions`; return the number of frames read, and a status.

    `starts` and `lengths` locate the frames in the file, and at first only `share` of each is
    read. The buffer at `address` has `capacity` bytes, no fewer than any length, and
    `SPARE_BYTES` more. `integers` has `SPARE_ATOMS` rows beyond the last of the ascending
    `indices`. `float_headers` is a view of `headers`.
    """
    low = high = row = _ZERO  # the buffer holds the bytes of the file from low to high
    while row < len(starts):
        start, length = starts[row], lengths[row]
        stop = start + min(length, int(share * length) + 512)
        if start < low or stop > high:
            low, high, goal, ahead = start, start, stop, row + 1
            while (
                ahead < len(starts)
                and 0 <= starts[ahead] - goal <= _GAP_BYTES
                and starts[ahead] + lengths[ahead] - low <= min(capacity, WINDOW_BYTES)
            ):
                goal = starts[ahead] + min(lengths[ahead], int(share * lengths[ahead]) + 512)
                ahead += 1
            failures = 0
            while high < goal and failures < 8:  # a signal may interrupt the call
                got = pread(descriptor, address + high - low, goal - high, high)
                high += max(got, 0)
                failures += got <= 0
        loaded = min(high - start, length) - HEADER_BYTES
        if loaded < 0:
            return row, SHORT
        frame = address + start - low
        for word in range(HEADER_WORDS):
            headers[row, word] = load_big_endian(frame + 4 * word) >> 32
        n_bytes, precision = headers[row, 22], float_headers[row, 14]
        if not (
            headers[row, 0] == MAGIC
            and headers[row, 1] == n_atoms
            and headers[row, 13] == n_atoms
            and n_bytes > 0
            and 1e-30 < precision < 1e30
        ):
            return row, BAD_HEADER
        if n_bytes > length - HEADER_BYTES or high < stop:
            return row, SHORT
        if min(headers[row, 15], headers[row, 16], headers[row, 17]) == NOT_A_NUMBER:
            for column in range(len(indices)):
                for axis in range(3):
                    positions[row, column, axis] = np.nan
            row += 1
            continue
        status = _unpack(
            frame + HEADER_BYTES, min(loaded, n_bytes), headers, row, indices, integers
        )
        if status == SHORT and loaded < n_bytes:
            share = min(1.0, 1.5 * share + 0.01)
            continue
        if status != OK:
            return row, BAD_STREAM
        unit = np.float32(1.0 / precision)
        margins = 0  # negative once an atom lies outside the range that the header gives
        x0, y0, z0 = _corner(headers, row, _ZERO + 15)
        x1, y1, z1 = _corner(headers, row, _ZERO + 18)
        for column in range(len(indices)):
            atom = np.uintp(indices[column])
            x, y, z = integers[atom, 0], integers[atom, 1], integers[atom, 2]
            margins |= (x - x0) | (x1 - x) | (y - y0) | (y1 - y) | (z - z0) | (z1 - z)
            positions[row, column, 0] = np.float32(x) * unit * scale
            positions[row, column, 1] = np.float32(y) * unit * scale
            positions[row, column, 2] = np.float32(z) * unit * scale
        if margins < 0:
            return row, BAD_STREAM
        row += 1
    return row, OK


@kernel(no_cpython_wrapper=True)
def _unpack(
    stream: int,
    n_bytes: int,
    headers: NDArray[np.int32],
    row: int,
    indices: Ints,
    integers: NDArray[np.int32],
) -> int:
    """Decode the groups that hold `indices` into `integers`, from `n_bytes` at `stream`."""
    x0, y0, z0 = _corner(headers, row, _ZERO + 15)
    a, b, c = headers[row, 18] - x0 + 1, headers[row, 19] - y0 + 1, headers[row, 20] - z0 + 1
    if a < 1 or b < 1 or c < 1:
        return BAD_STREAM
    plain = (a | b | c) >= 1 << 24
    a_bits, b_bits, c_bits = min(_length(a), 32), min(_length(b), 32), min(_length(c), 32)
    if plain:
        full_bits = a_bits + b_bits + c_bits
    else:
        high = multiply_high(a * b, c << 32)  # a * b * c may have 72 bits
        full_bits = 32 + _length(high) if high else _length(a * b * c)
    over_b, over_c = _LARGEST // b, _LARGEST // c

    n_atoms, width = headers[row, 1], headers[row, 21] + _ZERO  # widened to 64 bits
    bit = atom = n_steps = column = _ZERO
    while column < len(indices):
        code = _peek(stream, bit + full_bits) >> 58  # negative if the first of the six is set
        changed = code >> 63  # a mask: which way this goes is too irregular for a branch
        counted = (code & 31) * 11 >> 5  # a third
        n_steps += (counted - n_steps) & changed
        steps = bit + full_bits + 1 + (5 & changed)
        end = steps + n_steps * width
        if n_steps != 0 and (width < _MIN_WIDTH or width > _MAX_WIDTH):
            return BAD_STREAM
        if end > 8 * n_bytes:
            return SHORT
        if indices[np.uintp(column)] <= atom + n_steps:
            if plain:
                x = _field(stream, bit, a_bits)
                y = _field(stream, bit + a_bits, b_bits)
                z = _field(stream, bit + a_bits + b_bits, c_bits)
            else:
                x, y, z = _triple(stream, bit, full_bits, b, over_b, c, over_c)
            x, y, z = x + x0, y + y0, z + z0
            place = np.uintp(atom + (n_steps > 0))
            integers[place, 0], integers[place, 1], integers[place, 2] = x, y, z
            for step in range(n_steps):
                size, over = _RANGES[np.uintp(width)], _RECIPROCALS[np.uintp(width)]
                dx, dy, dz = _triple(stream, steps + step * width, width, size, over, size, over)
                x, y, z = x + dx - (size >> 1), y + dy - (size >> 1), z + dz - (size >> 1)
                place = np.uintp(atom + step + (step > 0))
                integers[place, 0], integers[place, 1], integers[place, 2] = x, y, z
            while column < len(indices) and indices[np.uintp(column)] <= atom + n_steps:
                column += 1
        atom += 1 + n_steps
        width += ((code & 31) - 3 * counted - 1) & changed
        bit = end
    if atom > n_atoms or (atom == n_atoms and (bit + 7) >> 3 != headers[row, 22]):
        return BAD_STREAM
    return OK


@kernel(no_cpython_wrapper=True, forceinline=True)
def _corner(headers: NDArray[np.int32], row: int, word: int) -> tuple[int, int, int]:
    """Return three words of a header, widened to 64 bits."""
    x, y, z = headers[row, word], headers[row, word + 1], headers[row, word + 2]
    return x + _ZERO, y + _ZERO, z + _ZERO


@kernel(no_cpython_wrapper=True, forceinline=True)
def _triple(
    stream: int, bit: int, n_bits: int, b: int, over_b: int, c: int, over_c: int
) -> tuple[int, int, int]:
    """Return x, y and z from the number ``(x * b + y) * c + z``, which has up to 72 bits."""
    if n_bits <= 56:
        rest, z = _divide(_packed(stream, bit, n_bits), c, over_c)
    else:
        upper, z = _divide(_packed(stream, bit + 32, n_bits - 32), c, over_c)
        lower, z = _divide(z << 32 | swap_bytes(_peek(stream, bit)) & 0xFFFFFFFF, c, over_c)
        rest = upper << 32 | lower
    x, y = _divide(rest, b, over_b)
    return x, y, z


@kernel(no_cpython_wrapper=True, forceinline=True)
def _divide(value: int, divisor: int, reciprocal: int) -> tuple[int, int]:
    """Return ``divmod(value, divisor)``. The product with the reciprocal is at most 1 too low."""
    quotient = multiply_high(value << 1, reciprocal)
    quotient += value - quotient * divisor >= divisor
    return quotient, value - quotient * divisor


@kernel(no_cpython_wrapper=True, forceinline=True)
def _packed(stream: int, bit: int, n_bits: int) -> int:
    """Return a number of 1 to 56 bits whose least significant byte comes first."""
    swapped, whole = swap_bytes(_peek(stream, bit)), (n_bits - 1) & 56
    last = (swapped >> whole & 255) >> (8 - (n_bits - whole))
    return swapped & ((1 << whole) - 1) | last << whole


@kernel(no_cpython_wrapper=True, forceinline=True)
def _field(stream: int, bit: int, n_bits: int) -> int:
    """Return a plain number of 1 to 32 bits."""
    return _peek(stream, bit) >> (64 - n_bits) & ((1 << n_bits) - 1)


@kernel(no_cpython_wrapper=True, forceinline=True)
def _peek(stream: int, bit: int) -> int:
    """Return a word whose 57 or more leading bits are those of the stream from `bit` on."""
    return load_big_endian(stream + (bit >> 3)) << (bit & 7)


@kernel(no_cpython_wrapper=True)
def _length(value: int) -> int:
    """Return the number of bits of a positive number."""
    count = 0
    while value >> count:
        count += 1
    return count
