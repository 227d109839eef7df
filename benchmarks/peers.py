"""How each peer fits atoms in a file."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import MDAnalysis as mda
import numpy as np
from MDAnalysis.analysis.rms import RMSD

from benchmarks.harness import best_of, optional


class Fit(NamedTuple):
    """A peer that is ready to be timed."""

    timer: Callable[[], float]  #: fits once, and returns the seconds
    rmsd: Any  #: of each frame, in Å


def find_program(name: str) -> str | None:
    """Return a program that is beside this Python, or on the path."""
    return shutil.which(name, path=str(Path(sys.executable).parent)) or shutil.which(name)


def cpptraj(
    atoms: mda.AtomGroup, files: Sequence[str], actions: str, repeats: int, topology: str = ""
) -> float | None:
    """Return the time of some actions, less that of the same on one frame."""
    timer = _cpptraj_timer(atoms, files, actions, topology)
    return min(timer() for _ in range(repeats)) if timer else None


def _cpptraj_timer(
    atoms: mda.AtomGroup, files: Sequence[str], actions: str, topology: str = ""
) -> Callable[[], float] | None:
    if (program := find_program("cpptraj")) is None:
        return None
    folder = Path(files[0]).parent
    if not topology and not (folder / "topology.pdb").exists():
        atoms.universe.atoms.write(folder / "topology.pdb", bonds=None)

    def run(trajectories: str) -> None:
        script = (
            "parm "
            f"{topology or 'topology.pdb nobondsearch'}\n{trajectories}\n{actions}\nrun\nquit\n"
        )
        subprocess.run(
            [program], cwd=folder, input=script.encode(), capture_output=True, check=True
        )

    start_up, _ = best_of(lambda: run(f"trajin {files[0]} 1 1"), 5)
    everything = "\n".join(f"trajin {file}" for file in files)
    return lambda: max(best_of(lambda: run(everything), 1)[0] - start_up, 1e-9)


def cpptraj_rms(atoms: mda.AtomGroup, files: Sequence[str]) -> Fit | None:
    """Fit the C-alphas. Writing the RMSDs takes time, so those come from a run of their own."""
    if (timer := _cpptraj_timer(atoms, files, "rms first @CA savematrices nomod")) is None:
        return None
    cpptraj(atoms, files, "rms first @CA nomod out rmsd.dat", 1)
    return Fit(timer, np.loadtxt(Path(files[0]).with_name("rmsd.dat"))[:, 1])


def mdtraj_topology(atoms: mda.AtomGroup, folder: Path) -> Any:
    """Return the topology for mdtraj; None if that is not installed."""
    if (mdtraj := optional("mdtraj")) is None:
        return None
    atoms.universe.atoms.write(folder / "topology.gro")
    return mdtraj.load_topology(str(folder / "topology.gro"))


def mdtraj_superpose(atoms: mda.AtomGroup, files: Sequence[str]) -> Fit | None:
    """Load the atoms alone, and superpose them."""
    if (topology := mdtraj_topology(atoms, Path(files[0]).parent)) is None:
        return None

    def superpose() -> Any:
        frames = optional("mdtraj").load(list(files), top=topology, atom_indices=atoms.indices)
        return frames.superpose(frames, 0).xyz

    xyz = superpose()
    rmsd = 10 * np.sqrt(((xyz - xyz[0]) ** 2).sum(axis=2).mean(axis=1))
    return Fit(lambda: best_of(superpose, 1)[0], rmsd)


def mdanalysis_rmsd(atoms: mda.AtomGroup, files: Sequence[str]) -> Fit:
    """Run MDAnalysis' own class."""
    return Fit(lambda: best_of(RMSD(atoms).run, 1)[0], RMSD(atoms).run().results.rmsd[:, 2])


FITS = {"cpptraj": cpptraj_rms, "mdtraj": mdtraj_superpose, "MDAnalysis": mdanalysis_rmsd}
