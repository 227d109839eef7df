"""What a user of GROMACS types by habit, and the command that was meant."""

import os
import re
import shlex
from collections.abc import Iterator

_STRUCTURES = r"\S+\.(tpr|gro|pdb|g96|brk|ent|psf|prmtop|parm7)(\.gz)?"
_TABLES = r"(.+)\.(xvg|xpm|csv|dat|png)"
_TRAJECTORIES = (".xtc", ".trr", ".dcd", ".nc", ".ncdf", ".tng", ".h5md")


def correct(argv: list[str]) -> str | None:
    """Return the complaint about a habit that cannot be followed, with the right command."""
    words, reasons = list(argv), []
    for place in _after(words, "-s"):
        if re.fullmatch(_STRUCTURES, words[place], re.I):
            topology = words[place]
            del words[place - 1 : place + 1]
            words.insert(1, topology)
            needed = argv[0] in ("fit", "states", "dynamics") and not {"-s", "--select"} & {*words}
            words += ["-s", "C-alpha"] * needed
            reasons.append(f"-s selects atoms here, and {topology} goes first")
            break
    for place in _after(words, "-o", "--output"):
        if (found := re.fullmatch(_TABLES, words[place], re.I)) and not os.path.exists(found[0]):
            words[place] = found[1]
            table = os.path.join(found[1], f"{argv[0]}.csv")
            reasons.append(f"-o names a folder here, and the table will be {table}")
    if not reasons:
        return None
    return f"{'; '.join(reasons)}. Try: {shlex.join(['mda-quat', *words])}"


def trajectory_beside(topology: str) -> str | None:
    """Return the name of a trajectory that lies beside a structure, best of the same stem."""
    folder, name = os.path.split(topology)
    try:
        found = [each for each in os.listdir(folder or ".") if each.lower().endswith(_TRAJECTORIES)]
    except OSError:
        return None
    found.sort(key=lambda each: (each.split(".")[0] != name.split(".")[0], each))
    return os.path.join(folder, found[0]) if found else None


def _after(words: list[str], *flags: str) -> Iterator[int]:
    return (place for place in range(2, len(words)) if words[place - 1] in flags)
