"""From a saved file to an analysis."""

from importlib import import_module
from os import PathLike
from typing import Any

from mda_quat.io import format1, saving


def load(path: str | PathLike[str], *, mmap: bool = False) -> Any:
    """Open an analysis that was written by its ``save`` method.

    The trajectory is not needed, and nothing in the file is executed.

    Parameters
    ----------
    path : str or path
        The ``.npz`` file, of this or any earlier release.
    mmap : bool, optional
        Leave the per-frame results on disk, read-only, so that a file larger than the memory
        opens. It is read through once, to test its checksums. It must not be cut or overwritten
        in place while it is in use.

    Returns
    -------
    analysis
        An object of the class that was saved, with its ``results``, ``frames``, ``times`` and
        ``parameters``. Every method that needs no atoms works. An AtomGroup among the results
        comes back as an array of indices: ``universe.atoms[indices]`` is the group.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved analysis, or is in a newer format.
    MemoryError
        If its arrays do not fit in memory.
    """
    return saving.read(path, _restore, bool(mmap))


def _restore(kind: str, *contents: Any) -> Any:
    analysis = getattr(import_module("mda_quat"), kind)._restore(*contents)
    format1.upgrade(analysis)
    return analysis
