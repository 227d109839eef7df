"""Cutting frames into blocks that fit the cache, and into stretches for threads."""

from itertools import pairwise

_BLOCK_ATOMS = 100_000
_BLOCKS_PER_STRETCH = 32
_SHARE = 2 / 3  # of a thread's due of the frames left: it may be half as fast as another
_BYTES_PER_ATOM = 200  # of a block: raw and whole coordinates, and the fits of small bodies
_SCRATCH_BYTES = 150e6


def count_as(n_atoms: int, n_bodies: int) -> int:
    """Return the atoms of small bodies that take as much memory in a fit as these do.

    Reading a block drives the interpreter out of the cache, so blocks are as long as may be.
    """
    if n_atoms > _BLOCK_ATOMS // 4:  # with a few frames in a block, what a thread keeps counts too
        return n_atoms
    return min(n_atoms, n_atoms // 3 + 2 * n_bodies)


def blocks(part: slice, n_atoms: int) -> list[slice]:
    """Return consecutive slices of `part` with a few megabytes of coordinates each."""
    size = _block_frames(n_atoms)
    return [slice(low, min(low + size, part.stop)) for low in range(part.start, part.stop, size)]


def stretches(part: slice, n_atoms: int, n_threads: int) -> tuple[list[slice], int]:
    """Return slices of `part` for threads to share, and how many threads memory allows.

    Each stretch reads one frame twice, so they are long; but short enough to be interrupted.
    Towards the end they shrink, so that no thread waits long for a slower one.
    """
    n_frames, size = part.stop - part.start, _block_frames(n_atoms)
    affordable = int(_SCRATCH_BYTES / (_BYTES_PER_ATOM * min(size, n_frames) * n_atoms))
    n_threads = max(1, min(n_threads, affordable, n_frames // 8))
    if n_threads == 1:
        return [part], 1
    shortest, edges = max(1, min(size // 6, n_frames // n_threads)), [part.start]
    while left := part.stop - edges[-1]:
        length = min(max(int(_SHARE * left / n_threads), shortest), size * _BLOCKS_PER_STRETCH)
        edges.append(edges[-1] + length if left >= length + shortest else part.stop)
    return [slice(*pair) for pair in pairwise(edges)], n_threads


def _block_frames(n_atoms: int) -> int:
    return max(1, min(_BLOCK_ATOMS // n_atoms, 4096))
