"""What a user of GROMACS types by habit, and the command that was meant."""

import os
import re
import shlex
from collections.abc import Iterator

# gmx takes such a file after -s, where we take a selection.
_STRUCTURE_FILE = re.compile(r"\S+\.(tpr|gro|pdb|g96|brk|ent|psf|prmtop|parm7)(\.gz)?", re.I)
# gmx takes such a file after -o, where we take a folder.
_OUTPUT_FILE = re.compile(r"(.+)\.(xvg|xpm|csv|dat|png)", re.I)
_TRAJECTORY_SUFFIXES = (".xtc", ".trr", ".dcd", ".nc", ".ncdf", ".tng", ".h5md")


def correct(argv: list[str], needs_body: bool) -> str | None:
    """Return why a command that is typed as for gmx cannot be followed, and the right one.

    If the subcommand `needs_body` and none is selected, the suggestion selects the C-alphas.
    """
    words = list(argv)
    reasons = []
    for place in _places_after(words, "-s"):
        topology = words[place]
        if _STRUCTURE_FILE.fullmatch(topology):
            del words[place - 1 : place + 1]
            words.insert(1, topology)
            if needs_body and "-s" not in words and "--select" not in words:
                words += ["-s", "C-alpha"]
            reasons.append(f"-s selects atoms here, and {topology} goes first")
            break
    for place in _places_after(words, "-o", "--output"):
        output_file = _OUTPUT_FILE.fullmatch(words[place])
        if output_file and not os.path.exists(words[place]):
            folder = output_file[1]
            words[place] = folder
            table = os.path.join(folder, f"{argv[0]}.csv")
            reasons.append(f"-o names a folder here, and the table will be {table}")
    if not reasons:
        return None
    return f"{'; '.join(reasons)}. Try: {shlex.join(['mda-quat', *words])}"


def trajectory_beside(topology: str) -> str | None:
    """Return the path of a trajectory in a structure's folder, with the same stem if one has it."""
    folder, topology_name = os.path.split(topology)
    try:
        names = os.listdir(folder or ".")
    except OSError:
        return None
    trajectories = [name for name in names if name.lower().endswith(_TRAJECTORY_SUFFIXES)]
    if not trajectories:
        return None
    stem = topology_name.split(".")[0]
    best = min(trajectories, key=lambda name: (name.split(".")[0] != stem, name))
    return os.path.join(folder, best)


def _places_after(words: list[str], *flags: str) -> Iterator[int]:
    """Yield the index of each word that follows one of the flags."""
    return (place for place in range(2, len(words)) if words[place - 1] in flags)
