"""Picking four-byte words out of a file of equally long records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._compute import kernel
from mda_quat.trajectory.readers.block import Count, damaged
from mda_quat.trajectory.readers.machine import pread

_GAP_WORDS = 1536  # copying this many unwanted words costs about as much as another system call
_BIN_WORDS = 1024  # no more than that, so that the wanted words of a bin are read together
_BATCH_WORDS = 65536  # short records are read together, as many as stay in the cache

Words = NDArray[np.uint32]
Places = Ints | Words


class Records:
    """Reads two fixed sets of words, coordinates and a header, from any records of a file.

    Only the stretches of a record that hold such words are read. There is no memory map: its
    pages would count as resident memory, and a file that shrank would end the process.
    """

    def __init__(self, filename: str, origin: int, length: int, body: Places, head: Places) -> None:
        """Take the byte at which records start, and their length and wanted places in words."""
        words = np.concatenate([body, head], dtype=np.uint32, casting="unsafe")
        bins = np.zeros((int(words.max()) // _BIN_WORDS + 1, 2), dtype=np.int64)
        stretches = np.empty_like(bins)
        self._stretches = stretches[: _plan(words, int(length), bins, stretches)]
        self._body, self._head = words[: len(body)], words[len(body) :]
        self._buffer_words = max(int(self._stretches[:, 1].sum()), _BATCH_WORDS)
        self._filename, self._origin, self._length = filename, int(origin), int(length)

    def read(self, frames: Ints, starts: NDArray[np.int64] | None = None) -> tuple[Words, Words]:
        """Return the body and the head, a row for each frame, in the file's byte order.

        Records that do not follow each other from the origin have their `starts`, in bytes.
        """
        if starts is None:
            starts = self._origin + 4 * self._length * frames.astype(np.int64)
        body = np.empty((len(frames), len(self._body)), dtype=np.uint32)
        head = np.empty((len(frames), len(self._head)), dtype=np.uint32)
        buffer = np.empty(self._buffer_words, dtype=np.uint32)
        with open(self._filename, "rb", buffering=0) as file:
            done = _gather(
                file.fileno(), starts, self._length, self._stretches,
                self._body, self._head, buffer, buffer.ctypes.data, body, head,
            )  # fmt: skip
        if done < len(frames):
            raise damaged(self._filename, frames[done], "the file ends before the frame does")
        return body, head


def words_of(first: int, items: Ints, width: int) -> Words:
    """Return the places of some items of `width` words each, in an array that begins at `first`."""
    words, starts = np.empty((len(items), width), np.uint32), width * items.astype(np.uint32)
    for word in range(width):
        words[:, word] = starts + np.uint32(first + word)
    return words.ravel()


def as_numbers(words: Words, size: int) -> NDArray[Any]:
    """Return rows of big-endian words as native floats of `size` bytes; in place, if possible."""
    words = np.ascontiguousarray(words)
    if size == 8:
        return words.view("u8").byteswap(inplace=True).view("f8")
    _swap(words.ravel())
    return words.view("f4")


def count_records(n_bytes: int, length: int, n_frames: int) -> Count:
    """Count the whole records among `n_bytes`, of the `n_frames` that MDAnalysis has found."""
    whole, rest = divmod(max(n_bytes, 0), length)
    return int(min(whole, n_frames)), bool(whole < n_frames or (whole == n_frames and rest > 0))


@kernel(_nrt=False)
def _plan(words: Words, length: int, bins: NDArray[np.int64], stretches: NDArray[np.int64]) -> int:
    """Find the start and size of the stretches to read, and return how many there are.

    The `words` become places among what is read. `bins` is zeros, for the start and stop of each.
    """
    for word in words:
        own = word // _BIN_WORDS
        if not bins[own, 1] or word < bins[own, 0]:
            bins[own, 0] = word
        if word >= bins[own, 1]:
            bins[own, 1] = word + 1
    count = stop = skipped = 0
    for own in range(len(bins)):
        if bins[own, 1]:
            if not count or bins[own, 0] - stop >= _GAP_WORDS:
                skipped += bins[own, 0] - stop
                stretches[count, 0] = bins[own, 0]
                count += 1
            stop, bins[own, 0] = bins[own, 1], skipped
            stretches[count - 1, 1] = stop - stretches[count - 1, 0]
    if count == 1 and length - stretches[0, 1] <= _GAP_WORDS:
        stretches[0, 0], stretches[0, 1] = 0, length
    else:
        for k in range(len(words)):
            words[k] -= bins[words[k] // _BIN_WORDS, 0]
    return count


@kernel(_nrt=False)
def _swap(words: Words) -> None:
    """Reverse the bytes of each. Unlike numpy's `byteswap`, this is vectorised."""
    for k in range(len(words)):
        word = np.uint32(words[k])
        outer = np.uint32(word << np.uint32(24)) | np.uint32(word >> np.uint32(24))
        inner = np.uint32(word << np.uint32(8)) & np.uint32(0xFF0000)
        words[k] = outer | inner | (np.uint32(word >> np.uint32(8)) & np.uint32(0xFF00))


@kernel()
def _gather(
    descriptor: int,
    starts: NDArray[np.int64],
    length: int,
    stretches: NDArray[np.int64],
    body_words: NDArray[Any],
    head_words: NDArray[Any],
    buffer: Words,
    address: int,
    body: Words,
    head: Words,
) -> int:
    """Fill `body` and `head`; return the number of frames that could be read."""
    row = 0
    while row < len(starts):
        count = 1
        while (
            stretches[0, 1] == length
            and row + count < len(starts)
            and starts[row + count] == starts[row] + 4 * count * length
            and (count + 1) * length <= len(buffer)
        ):
            count += 1
        filled = 0
        for stretch in range(len(stretches)):
            offset = starts[row] + 4 * stretches[stretch, 0]
            stop = filled + 4 * count * stretches[stretch, 1]
            failures = 0
            while filled < stop:
                got = pread(descriptor, address + filled, stop - filled, offset)
                if got > 0:
                    filled += got
                    offset += got
                else:
                    failures += 1  # a signal may have interrupted the call
                    if failures > 8:
                        return row + filled // (4 * length)
        for record in range(count):
            first = np.uintp(record * length)
            for word in range(len(body_words)):
                body[row, word] = buffer[first + body_words[word]]
            for word in range(len(head_words)):
                head[row, word] = buffer[first + head_words[word]]
            row += 1
    return row
