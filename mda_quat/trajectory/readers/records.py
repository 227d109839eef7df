"""Read chosen four-byte words from a file that consists of equally long records.

A record is one frame. Its *body* is the words that hold the wanted coordinates, and its *head* is
the words that hold the box, the time and the like.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Ints
from mda_quat._compute import kernel
from mda_quat.trajectory.readers.block import FrameCount, damaged_frame_error
from mda_quat.trajectory.readers.intrinsics import MAX_FAILED_READS, pread

# A word has this many bytes.
WORD_BYTES = 4
# Copying this many unwanted words costs about as much as another system call.
_GAP_WORDS = 1536
# The wanted words are sorted into bins of this many words. A bin is shorter than the gap above, so
# that the wanted words of a bin are always read together.
_BIN_WORDS = 1024
# Short records are read together up to this many words, which is as many as stay in the cache.
_BATCH_WORDS = 65536

Words = NDArray[np.uint32]
WordIndices = Ints | Words


class RecordWords(NamedTuple):
    """The words that were read, with a row for each frame and in the byte order of the file."""

    body: Words
    head: Words


class RecordReader:
    """Reads two fixed sets of words, the body and the head, from any records of a file.

    Only the stretches of a record that hold such words are read. The file is not memory-mapped,
    because its pages would count as resident memory, and a file that shrank would end the process.

    Parameters
    ----------
    filename : str
        The path of the file.
    first_byte : int
        The byte at which the first record starts.
    record_words : int
        The length of a record, in words.
    body, head : ndarray
        The indices of the wanted words within a record.
    """

    def __init__(
        self,
        filename: str,
        first_byte: int,
        record_words: int,
        body: WordIndices,
        head: WordIndices,
    ) -> None:
        self._filename = filename
        self._origin = int(first_byte)
        self._record_words = int(record_words)

        words = np.concatenate([body, head], dtype=np.uint32, casting="unsafe")
        n_bins = int(words.max()) // _BIN_WORDS + 1
        bins = np.zeros((n_bins, 2), dtype=np.int64)
        stretches = np.empty_like(bins)
        n_stretches = _plan_stretches(words, self._record_words, bins, stretches)
        self._stretches = stretches[:n_stretches]
        # The plan has turned the words into indices into the buffer that the stretches fill.
        self._body_words = words[: len(body)]
        self._head_words = words[len(body) :]
        self._buffer_words = max(int(self._stretches[:, 1].sum()), _BATCH_WORDS)

    def read(self, frames: Ints, starts: NDArray[np.int64] | None = None) -> RecordWords:
        """Return the body and the head of the given frames.

        If the records do not follow each other from the origin, `starts` gives the byte at which
        each of these frames starts.
        """
        if starts is None:
            starts = self._origin + WORD_BYTES * self._record_words * frames.astype(np.int64)
        body = np.empty((len(frames), len(self._body_words)), dtype=np.uint32)
        head = np.empty((len(frames), len(self._head_words)), dtype=np.uint32)
        buffer = np.empty(self._buffer_words, dtype=np.uint32)
        with open(self._filename, "rb", buffering=0) as file:
            n_read = _read_records(
                file.fileno(),
                starts,
                self._record_words,
                self._stretches,
                self._body_words,
                self._head_words,
                buffer,
                buffer.ctypes.data,
                body,
                head,
            )
        if n_read < len(frames):
            reason = "the file ends before the frame does"
            raise damaged_frame_error(self._filename, frames[n_read], reason)
        return RecordWords(body, head)


def word_indices(first_word: int, items: Ints, words_per_item: int) -> Words:
    """Return the indices of all words of some items of an array that begins at `first_word`."""
    words = np.empty((len(items), words_per_item), np.uint32)
    item_starts = words_per_item * items.astype(np.uint32)
    for word in range(words_per_item):
        words[:, word] = item_starts + np.uint32(first_word + word)
    return words.ravel()


def big_endian_floats(words: Words, float_bytes: int) -> NDArray[Any]:
    """Return rows of big-endian words as native floats of 4 or 8 bytes, in place if possible."""
    words = np.ascontiguousarray(words)
    if float_bytes == 8:
        return words.view("u8").byteswap(inplace=True).view("f8")
    _reverse_bytes(words.ravel())
    return words.view("f4")


def count_records(n_bytes: int, record_bytes: int, n_frames: int) -> FrameCount:
    """Count the whole records in `n_bytes`, up to the `n_frames` that MDAnalysis has found."""
    n_whole, extra_bytes = divmod(max(n_bytes, 0), record_bytes)
    is_cut_off = n_whole < n_frames or (n_whole == n_frames and extra_bytes > 0)
    return FrameCount(int(min(n_whole, n_frames)), bool(is_cut_off))


@kernel(_nrt=False)
def _plan_stretches(
    words: Words, record_words: int, bins: NDArray[np.int64], stretches: NDArray[np.int64]
) -> int:
    """Find the stretches of a record that must be read, and return how many there are.

    A row of `stretches` receives the first word of a stretch and its length. The `words` are
    changed from indices into the record to indices into the words that are read. `bins` is working
    space, and must be zeros.
    """
    # Find the start and the stop of the wanted words in each bin. An empty bin keeps the stop 0.
    for word in words:
        bin_index = word // _BIN_WORDS
        if not bins[bin_index, 1] or word < bins[bin_index, 0]:
            bins[bin_index, 0] = word
        if word >= bins[bin_index, 1]:
            bins[bin_index, 1] = word + 1

    # Merge the bins into stretches. The start of each bin is then replaced by the number of words
    # that are skipped before it.
    n_stretches = 0
    stop = 0
    n_skipped = 0
    for bin_index in range(len(bins)):
        if bins[bin_index, 1]:
            gap = bins[bin_index, 0] - stop
            if not n_stretches or gap >= _GAP_WORDS:
                n_skipped += gap
                stretches[n_stretches, 0] = bins[bin_index, 0]
                n_stretches += 1
            stop = bins[bin_index, 1]
            bins[bin_index, 0] = n_skipped
            stretches[n_stretches - 1, 1] = stop - stretches[n_stretches - 1, 0]

    if n_stretches == 1 and record_words - stretches[0, 1] <= _GAP_WORDS:
        # Little would be skipped. Whole records are read instead, several in one call.
        stretches[0, 0] = 0
        stretches[0, 1] = record_words
    else:
        for k in range(len(words)):
            words[k] -= bins[words[k] // _BIN_WORDS, 0]
    return n_stretches


@kernel(_nrt=False)
def _reverse_bytes(words: Words) -> None:
    """Reverse the bytes of each word, in place. Unlike numpy's `byteswap`, this is vectorised."""
    for k in range(len(words)):
        word = np.uint32(words[k])
        outer_bytes = np.uint32(word << np.uint32(24)) | np.uint32(word >> np.uint32(24))
        upper_inner_byte = np.uint32(word << np.uint32(8)) & np.uint32(0xFF0000)
        lower_inner_byte = np.uint32(word >> np.uint32(8)) & np.uint32(0xFF00)
        words[k] = outer_bytes | upper_inner_byte | lower_inner_byte


@kernel()
def _read_records(
    descriptor: int,
    starts: NDArray[np.int64],
    record_words: int,
    stretches: NDArray[np.int64],
    body_words: Words,
    head_words: Words,
    buffer: Words,
    buffer_address: int,
    body: Words,
    head: Words,
) -> int:
    """Fill `body` and `head` from the open file, and return how many frames could be read."""
    row = 0
    while row < len(starts):
        # Whole records that follow each other in the file are read in one batch.
        n_records = 1
        while (
            stretches[0, 1] == record_words
            and row + n_records < len(starts)
            and starts[row + n_records] == starts[row] + WORD_BYTES * n_records * record_words
            and (n_records + 1) * record_words <= len(buffer)
        ):
            n_records += 1

        # `filled`, `offset` and `stop` count bytes.
        filled = 0
        for stretch in range(len(stretches)):
            offset = starts[row] + WORD_BYTES * stretches[stretch, 0]
            stop = filled + WORD_BYTES * n_records * stretches[stretch, 1]
            n_failures = 0
            while filled < stop:
                n_bytes = pread(descriptor, buffer_address + filled, stop - filled, offset)
                if n_bytes > 0:
                    filled += n_bytes
                    offset += n_bytes
                else:
                    n_failures += 1
                    if n_failures > MAX_FAILED_READS:
                        return row + filled // (WORD_BYTES * record_words)

        for record in range(n_records):
            first_word = np.uintp(record * record_words)
            for word in range(len(body_words)):
                body[row, word] = buffer[first_word + body_words[word]]
            for word in range(len(head_words)):
                head[row, word] = buffer[first_word + head_words[word]]
            row += 1
    return row
