"""Decode the compressed frames of an XTC file.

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
from mda_quat.trajectory.readers.intrinsics import (
    MAX_FAILED_READS,
    load_big_endian,
    multiply_high,
    pread,
)
from mda_quat.trajectory.readers.xtc.bits import (
    MAX_INT64,
    bit_length,
    peek,
    read_number,
    read_triple,
)

# Every frame starts with this number.
MAGIC = 1995
# A writer turns NaN into this integer. That garbles the other atoms of the frame too.
NOT_A_NUMBER = -(2**31)

# These are the indices of words in the header, as in the table above.
MAGIC_WORD = 0
N_ATOMS_WORD = 1
N_ATOMS_AGAIN_WORD = 13
_PRECISION_WORD = 14
MINIMUM_WORD = 15
_MAXIMUM_WORD = 18
_WIDTH_WORD = 21
_N_BYTES_WORD = 22
# The header has this many words.
HEADER_WORDS = 23
# The header has this many bytes.
HEADER_BYTES = 4 * HEADER_WORDS

# The buffer needs this many bytes after its data, for a full atom, its six bits and an 8-byte load.
SPARE_BYTES = 32
# The decoded integers need this many rows after the last wanted atom, for the rest of its group.
SPARE_ATOMS = 11
# Short frames are read together up to this many bytes, which is as many as stay in the cache.
WINDOW_BYTES = 1 << 17
# Two frames are read together only if at most this many unwanted bytes lie between them.
_MAX_GAP_BYTES = 4096
# This many bytes are read beyond the fraction of a frame that should hold the wanted atoms.
_EXTRA_BYTES = 512
# If that fraction was too small, it is multiplied by this factor.
_FRACTION_GROWTH = 1.5
# This is then added to the fraction, so that a tiny one grows quickly too.
_FRACTION_INCREMENT = 0.01

# A header whose precision is not above this is damaged.
_MIN_PRECISION = 1e-30
# A header whose precision is not below this is damaged.
_MAX_PRECISION = 1e30
# A small step has at least this many bits.
_MIN_WIDTH = 9
# A small step has at most this many bits.
_MAX_WIDTH = 72
# If the integer coordinates span this much along any axis, a full atom is three separate numbers.
_MIN_SPAN_STORED_SEPARATELY = 1 << 24

# These are the statuses that the decoder returns. `REASONS` explains the failures.
OK = 0
TRUNCATED = 1
BAD_HEADER = 2
BAD_STREAM = 3
REASONS = {
    TRUNCATED: "the file ends before the frame does",
    BAD_HEADER: "its header is not that of an XTC frame of this trajectory",
    BAD_STREAM: "its compressed coordinates are inconsistent",
}

# Adding this to a number makes it a plain int64. For a literal, numba would compile every function
# that it is passed to a second time.
_ZERO: Any = np.int64(0)


def _step_ranges() -> NDArray[np.int64]:
    """Return, for each width in bits, how many values one component of a small step can take.

    That is the greatest number whose cube fits into the width, with three exceptions.
    """
    ranges = []
    for width in range(_MAX_WIDTH + 1):
        size = round(2 ** (width / 3))
        if size**3 > 2**width:
            size -= 1
        ranges.append(size)
    # The format fixes these three at other values.
    ranges[37] = 5060
    ranges[57] = 524287
    ranges[69] = 8388607
    return np.array(ranges, dtype=np.int64)


_STEP_RANGES = _step_ranges()
# `read_triple` divides by a range by multiplying with this reciprocal.
_STEP_RECIPROCALS = MAX_INT64 // _STEP_RANGES


@kernel()
def read_frames(
    descriptor: int,
    starts: NDArray[np.int64],
    lengths: NDArray[np.int64],
    fraction: float,
    n_atoms: int,
    indices: Ints,
    scale: np.float32,
    buffer_address: int,
    capacity: int,
    integers: NDArray[np.int32],
    headers: NDArray[np.int32],
    float_headers: NDArray[np.float32],
    positions: NDArray[np.float32],
) -> tuple[int, int]:
    """Fill `headers` and `positions`, and return the number of frames read and a status.

    Parameters
    ----------
    descriptor : int
        The descriptor of the open file.
    starts, lengths : ndarray, shape (n_frames,)
        Where each frame starts in the file, and its greatest possible length, in bytes.
    fraction : float
        The fraction of each frame that is read at first. It grows if it turns out too small.
    n_atoms : int
        The number of atoms in the file.
    indices : ndarray
        The wanted atoms, in ascending order.
    scale : float32
        The factor by which the coordinates in nm are multiplied.
    buffer_address, capacity : int
        A buffer of `capacity` bytes and `SPARE_BYTES` more. No frame is longer than `capacity`.
    integers : ndarray, shape (indices[-1] + 1 + SPARE_ATOMS, 3)
        Working space for the integer coordinates.
    headers, float_headers : ndarray, shape (n_frames, HEADER_WORDS)
        The output for the headers, and a view of the same memory as floats.
    positions : ndarray, shape (n_frames, len(indices), 3)
        The output for the coordinates.
    """
    # The buffer holds the bytes of the file from `buffer_start` up to `buffer_stop`.
    buffer_start = _ZERO
    buffer_stop = _ZERO
    row = _ZERO
    while row < len(starts):
        start = starts[row]
        length = lengths[row]
        stop = start + min(length, int(fraction * length) + _EXTRA_BYTES)
        if start < buffer_start or stop > buffer_stop:
            # Refill the buffer with this frame, and with the frames that follow it closely.
            buffer_start = start
            buffer_stop = start
            goal = stop
            ahead = row + 1
            while (
                ahead < len(starts)
                and 0 <= starts[ahead] - goal <= _MAX_GAP_BYTES
                and starts[ahead] + lengths[ahead] - buffer_start <= min(capacity, WINDOW_BYTES)
            ):
                n_wanted = min(lengths[ahead], int(fraction * lengths[ahead]) + _EXTRA_BYTES)
                goal = starts[ahead] + n_wanted
                ahead += 1
            n_failures = 0
            while buffer_stop < goal and n_failures < MAX_FAILED_READS:
                target = buffer_address + buffer_stop - buffer_start
                n_read = pread(descriptor, target, goal - buffer_stop, buffer_stop)
                if n_read > 0:
                    buffer_stop += n_read
                else:
                    n_failures += 1

        # Copy the header and check it. `n_loaded` counts the bytes of the stream in the buffer.
        n_loaded = min(buffer_stop - start, length) - HEADER_BYTES
        if n_loaded < 0:
            return row, TRUNCATED
        frame_address = buffer_address + start - buffer_start
        for word in range(HEADER_WORDS):
            headers[row, word] = load_big_endian(frame_address + 4 * word) >> 32
        n_bytes = headers[row, _N_BYTES_WORD]
        precision = float_headers[row, _PRECISION_WORD]
        if not (
            headers[row, MAGIC_WORD] == MAGIC
            and headers[row, N_ATOMS_WORD] == n_atoms
            and headers[row, N_ATOMS_AGAIN_WORD] == n_atoms
            and n_bytes > 0
            and _MIN_PRECISION < precision < _MAX_PRECISION
        ):
            return row, BAD_HEADER
        if n_bytes > length - HEADER_BYTES or buffer_stop < stop:
            return row, TRUNCATED

        x_min, y_min, z_min = _header_vector(headers, row, _ZERO + MINIMUM_WORD)
        if min(x_min, y_min, z_min) == NOT_A_NUMBER:
            for column in range(len(indices)):
                for axis in range(3):
                    positions[row, column, axis] = np.nan
            row += 1
            continue

        stream = frame_address + HEADER_BYTES
        status = _decode_groups(stream, min(n_loaded, n_bytes), headers, row, indices, integers)
        if status == TRUNCATED and n_loaded < n_bytes:
            # The wanted atoms lie further into the frame, so try it again and read more.
            fraction = min(1.0, _FRACTION_GROWTH * fraction + _FRACTION_INCREMENT)
            continue
        if status != OK:
            return row, BAD_STREAM

        # Convert the integers to coordinates. `sign_bits` becomes negative if any of them lies
        # outside the range that the header gives.
        unit = np.float32(1.0 / precision)
        x_max, y_max, z_max = _header_vector(headers, row, _ZERO + _MAXIMUM_WORD)
        sign_bits = 0
        for column in range(len(indices)):
            atom = np.uintp(indices[column])
            x = integers[atom, 0]
            y = integers[atom, 1]
            z = integers[atom, 2]
            sign_bits |= (
                (x - x_min) | (x_max - x) | (y - y_min) | (y_max - y) | (z - z_min) | (z_max - z)
            )
            positions[row, column, 0] = np.float32(x) * unit * scale
            positions[row, column, 1] = np.float32(y) * unit * scale
            positions[row, column, 2] = np.float32(z) * unit * scale
        if sign_bits < 0:
            return row, BAD_STREAM
        row += 1
    return row, OK


@kernel(no_cpython_wrapper=True)
def _decode_groups(
    stream: int,
    n_bytes: int,
    headers: NDArray[np.int32],
    row: int,
    indices: Ints,
    integers: NDArray[np.int32],
) -> int:
    """Decode the groups that hold the atoms `indices` into `integers`, and return a status.

    `stream` is the address of the compressed bits, of which `n_bytes` bytes are in the buffer.
    """
    x_min, y_min, z_min = _header_vector(headers, row, _ZERO + MINIMUM_WORD)
    x_span = headers[row, _MAXIMUM_WORD] - x_min + 1
    y_span = headers[row, _MAXIMUM_WORD + 1] - y_min + 1
    z_span = headers[row, _MAXIMUM_WORD + 2] - z_min + 1
    if x_span < 1 or y_span < 1 or z_span < 1:
        return BAD_STREAM

    # Work out how many bits a full atom takes.
    is_stored_separately = (x_span | y_span | z_span) >= _MIN_SPAN_STORED_SEPARATELY
    x_bits = min(bit_length(x_span), 32)
    y_bits = min(bit_length(y_span), 32)
    z_bits = min(bit_length(z_span), 32)
    if is_stored_separately:
        full_atom_bits = x_bits + y_bits + z_bits
    else:
        # The product of the spans may have 72 bits. This is the product without its lowest 32.
        upper_part = multiply_high(x_span * y_span, z_span << 32)
        if upper_part:
            full_atom_bits = 32 + bit_length(upper_part)
        else:
            full_atom_bits = bit_length(x_span * y_span * z_span)
    y_reciprocal = MAX_INT64 // y_span
    z_reciprocal = MAX_INT64 // z_span

    n_atoms = headers[row, N_ATOMS_WORD]
    width = headers[row, _WIDTH_WORD] + _ZERO
    n_steps = _ZERO
    # The current group starts at this bit of the stream, and with this atom.
    bit = _ZERO
    atom = _ZERO
    # The next wanted atom is `indices[column]`.
    column = _ZERO
    while column < len(indices):
        # These are the six bits after the full atom. They are negative if the first one is set.
        code = peek(stream, bit + full_atom_bits) >> 58
        # The mask is all ones if that bit is set, and otherwise zero. It takes the place of an
        # `if`, because the processor cannot predict which way this goes.
        change_mask = code >> 63
        five_bits = code & 31
        # For numbers below 32, this is the same as dividing by three.
        new_n_steps = (five_bits * 11) >> 5
        n_steps += (new_n_steps - n_steps) & change_mask
        steps_start = bit + full_atom_bits + 1 + (5 & change_mask)
        group_stop = steps_start + n_steps * width
        if n_steps != 0 and (width < _MIN_WIDTH or width > _MAX_WIDTH):
            return BAD_STREAM
        if group_stop > 8 * n_bytes:
            return TRUNCATED

        if indices[np.uintp(column)] <= atom + n_steps:
            if is_stored_separately:
                x = read_number(stream, bit, x_bits)
                y = read_number(stream, bit + x_bits, y_bits)
                z = read_number(stream, bit + x_bits + y_bits, z_bits)
            else:
                x, y, z = read_triple(
                    stream, bit, full_atom_bits, y_span, y_reciprocal, z_span, z_reciprocal
                )
            x = x + x_min
            y = y + y_min
            z = z + z_min
            # If the group has small steps, the full atom is its second atom.
            target = np.uintp(atom + (n_steps > 0))
            integers[target, 0] = x
            integers[target, 1] = y
            integers[target, 2] = z
            for step in range(n_steps):
                size = _STEP_RANGES[np.uintp(width)]
                reciprocal = _STEP_RECIPROCALS[np.uintp(width)]
                dx, dy, dz = read_triple(
                    stream, steps_start + step * width, width, size, reciprocal, size, reciprocal
                )
                # A step is stored with half its range added, so that it is not negative.
                x = x + dx - (size >> 1)
                y = y + dy - (size >> 1)
                z = z + dz - (size >> 1)
                # The first step gives the first atom, and the others follow the full atom.
                target = np.uintp(atom + step + (step > 0))
                integers[target, 0] = x
                integers[target, 1] = y
                integers[target, 2] = z
            while column < len(indices) and indices[np.uintp(column)] <= atom + n_steps:
                column += 1

        atom += 1 + n_steps
        width += (five_bits - 3 * new_n_steps - 1) & change_mask
        bit = group_stop

    # If all atoms were decoded, the stream must have been used up to its last byte.
    n_bytes_used = (bit + 7) >> 3
    if atom > n_atoms or (atom == n_atoms and n_bytes_used != headers[row, _N_BYTES_WORD]):
        return BAD_STREAM
    return OK


@kernel(no_cpython_wrapper=True, forceinline=True)
def _header_vector(headers: NDArray[np.int32], row: int, word: int) -> tuple[int, int, int]:
    """Return three successive words of a header, widened to 64 bits."""
    x = headers[row, word] + _ZERO
    y = headers[row, word + 1] + _ZERO
    z = headers[row, word + 2] + _ZERO
    return x, y, z
