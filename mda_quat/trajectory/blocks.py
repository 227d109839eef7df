"""Cutting frames into blocks that fit the processor's cache, and into stretches for threads."""

from itertools import pairwise

# A block holds about this many atoms, counted over all its frames. That is a few megabytes.
_BLOCK_ATOMS = 100_000
# A block has at most this many frames, however few atoms a frame has.
_MAX_BLOCK_FRAMES = 4096
# A stretch has at most this many blocks, so that a run can be interrupted.
_MAX_BLOCKS_PER_STRETCH = 32
# The last stretches shrink until this many of them make up one block.
_MAX_STRETCHES_PER_BLOCK = 6
# A stretch takes this fraction of a thread's even share of the remaining frames. That allows for a
# thread that is half as fast as another.
_SHARE_PER_STRETCH = 2 / 3
# A thread is started only if there are this many frames for it.
_MIN_FRAMES_PER_THREAD = 8
# Each atom of a block needs about this many bytes, for its raw and its whole coordinates and for
# the fits of small bodies.
_BYTES_PER_ATOM = 200
# The blocks of all threads together may take this many bytes.
_MAX_SCRATCH_BYTES = 150e6


def effective_atom_count(n_atoms: int, n_bodies: int) -> int:
    """Return the number of atoms that a frame of a fit counts as when blocks are cut.

    `_BYTES_PER_ATOM` holds for small bodies. Large bodies need less memory for each atom, so they
    count as fewer atoms and get longer blocks. Long blocks are faster, because reading a block
    drives the Python interpreter out of the processor's cache.
    """
    # With only a few frames in a block, the arrays that a thread keeps between blocks count too.
    if n_atoms > _BLOCK_ATOMS // 4:
        return n_atoms
    return min(n_atoms, n_atoms // 3 + 2 * n_bodies)


def blocks(part: slice, n_atoms: int) -> list[slice]:
    """Return consecutive slices of `part` with a few megabytes of coordinates each."""
    length = _frames_per_block(n_atoms)
    starts = range(part.start, part.stop, length)
    return [slice(start, min(start + length, part.stop)) for start in starts]


def stretches(part: slice, n_atoms: int, n_threads: int) -> tuple[list[slice], int]:
    """Return slices of `part` for threads to share, and how many threads the memory allows.

    Each stretch reads the frame before it again, so stretches are long. Towards the end of `part`
    they shrink, so that no thread waits long for a slower one.
    """
    n_frames = part.stop - part.start
    block_length = _frames_per_block(n_atoms)
    bytes_per_thread = _BYTES_PER_ATOM * min(block_length, n_frames) * n_atoms
    n_affordable = int(_MAX_SCRATCH_BYTES / bytes_per_thread)
    n_threads = max(1, min(n_threads, n_affordable, n_frames // _MIN_FRAMES_PER_THREAD))
    if n_threads == 1:
        return [part], 1

    shortest = max(1, min(block_length // _MAX_STRETCHES_PER_BLOCK, n_frames // n_threads))
    longest = block_length * _MAX_BLOCKS_PER_STRETCH
    edges = [part.start]
    while edges[-1] < part.stop:
        n_left = part.stop - edges[-1]
        length = min(max(int(_SHARE_PER_STRETCH * n_left / n_threads), shortest), longest)
        if n_left < length + shortest:
            length = n_left
        edges.append(edges[-1] + length)
    return [slice(start, stop) for start, stop in pairwise(edges)], n_threads


def _frames_per_block(n_atoms: int) -> int:
    return max(1, min(_BLOCK_ATOMS // n_atoms, _MAX_BLOCK_FRAMES))
