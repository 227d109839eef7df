"""Where the results of an analysis come from: the frames, the files, and perhaps a command."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from MDAnalysis import Universe

from mda_quat.trajectory.timeline import Timeline


class InputFiles(NamedTuple):
    """The names of the files that were analysed."""

    topology: str | None  #: None if the topology did not come from a file.
    trajectories: tuple[str, ...]

    @classmethod
    def of(cls, universe: Universe) -> "InputFiles":
        """Return the files of a Universe, leaving out streams and arrays in memory."""
        trajectory = universe.trajectory
        names = getattr(trajectory, "filenames", [trajectory.filename])
        topology = universe.filename
        return cls(
            topology=str(topology) if isinstance(topology, str | os.PathLike) else None,
            trajectories=tuple(str(name) for name in names if isinstance(name, str | os.PathLike)),
        )


class CommandLine(NamedTuple):
    """The ``mda-quat`` command that ran an analysis."""

    line: str  #: The command as it can be repeated.
    folder: str  #: The folder in which it was run.
    #: The selections and the index file as they were typed, by the name of their option.
    selections: Mapping[str, str | list[str] | None]


class Fact(NamedTuple):
    """One labelled line of a summary."""

    label: str
    text: str


@dataclass(frozen=True, eq=False)
class Origin:
    """What every analysis records about its input."""

    timeline: Timeline
    files: InputFiles
    command: CommandLine | None = None
    #: What the command has worked out besides, such as a tilt. These facts are true of this
    #: analysis alone, and do not pass on to one that is made from it.
    command_facts: tuple[Fact, ...] = ()
