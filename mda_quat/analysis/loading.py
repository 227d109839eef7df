"""Opening a saved analysis."""

from os import PathLike
from typing import Any

from mda_quat.analysis.registry import analysis_class, analysis_names
from mda_quat.io import saving
from mda_quat.io.format1.layout import Views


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
    return saving.read(path, analysis_names(), _restore, mapped=bool(mmap))


def _restore(class_name: str, views: Views) -> Any:
    return analysis_class(class_name)._from_file(views)
