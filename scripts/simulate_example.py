"""Simulate the example trajectory in ``mda_quat/data``.

The peptide ACE-ALA-ALA-PHE-ALA-ALA-ALA-NME runs at 420 K in implicit solvent
(Amber ff99SB-ILDN, OBC). Nothing removes its overall rotation. Needs ``openmm``::

    python scripts/simulate_example.py mda_quat/data

Dynamics are chaotic, so another machine gives another trajectory of the same ensemble.
"""

import argparse
import io
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import openmm
from openmm import app, unit

SEQUENCE = ["ACE", "ALA", "ALA", "PHE", "ALA", "ALA", "ALA", "NME"]
TEMPERATURE = 420.0  # K
STEP = 0.004  # ps; hydrogens are made heavy to allow it
STEPS_PER_FRAME = 500
SEED = 2006

# name, three parents, bond (Å), angle and dihedral (degrees)
SIDE_CHAINS = {}
SIDE_CHAINS["LEU"] = [
    ("CG", "N", "CA", "CB", 1.53, 116, -60),
    ("CD1", "CA", "CB", "CG", 1.53, 111, 180),
    ("CD2", "CA", "CB", "CG", 1.53, 111, -60),
]
SIDE_CHAINS["PHE"] = [
    ("CG", "N", "CA", "CB", 1.51, 114, -60),
    ("CD1", "CA", "CB", "CG", 1.39, 120, 90),
    ("CD2", "CA", "CB", "CG", 1.39, 120, -90),
    ("CE1", "CB", "CG", "CD1", 1.39, 120, 180),
    ("CE2", "CB", "CG", "CD2", 1.39, 120, 180),
    ("CZ", "CG", "CD1", "CE1", 1.39, 120, 0),
]


def place(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, bond: float, angle: float, dihedral: float
) -> np.ndarray:
    """Return the atom that follows a, b, c with these internal coordinates."""
    angle, dihedral = np.radians([angle, dihedral])
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    across = np.cos(dihedral) * np.cross(normal, along) + np.sin(dihedral) * normal
    return c + bond * (np.sin(angle) * across - np.cos(angle) * along)


def chain(sequence: list[str], phi: float = -135, psi: float = 135) -> str:
    """Return the heavy atoms of an L-peptide as PDB text; by default it is extended."""
    n, ca, c = np.array([[0, 1.4, 0], [0, 0, 0], [1.52, 0, 0]], dtype=float)
    residues = [{"CH3": ca, "C": c, "O": place(n, ca, c, 1.23, 121, psi - 180)}]
    for name in sequence[1:]:
        next_n = place(n, ca, c, 1.33, 116, psi)
        next_ca = place(ca, c, next_n, 1.46, 122, 180)
        if name == "NME":
            residues.append({"N": next_n, "C": next_ca})
            break
        n, ca, c = next_n, next_ca, place(c, next_n, next_ca, 1.52, 111, phi)
        atoms = {"N": n, "CA": ca, "C": c, "O": place(n, ca, c, 1.23, 121, psi - 180)}
        atoms["CB"] = place(c, n, ca, 1.53, 110, -122)
        for atom, i, j, k, *geometry in SIDE_CHAINS.get(name, ()):
            atoms[atom] = place(atoms[i], atoms[j], atoms[k], *geometry)
        residues.append(atoms)
    lines: list[str] = []
    for resid, (name, atoms) in enumerate(zip(sequence, residues, strict=True), start=1):
        for atom, (x, y, z) in atoms.items():
            lines.append(
                f"ATOM  {len(lines) + 1:5d}  {atom:<3s} {name} A{resid:4d}    "
                f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           {atom[0]}"
            )
    return "\n".join([*lines, "END\n"])


def main() -> None:
    """Run the simulation and write ``peptide.pdb`` and ``peptide.xtc``."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=4000)
    args = parser.parse_args()

    pdb = app.PDBFile(io.StringIO(chain(SEQUENCE)))
    forcefield = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    model = app.Modeller(pdb.topology, pdb.positions)
    model.addHydrogens(forcefield)
    system = forcefield.createSystem(
        model.topology, constraints=app.HBonds, hydrogenMass=3 * unit.amu
    )
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 1.0, STEP)
    integrator.setRandomNumberSeed(SEED)
    platform = openmm.Platform.getPlatformByName("CPU")
    simulation = app.Simulation(model.topology, system, integrator, platform, {"Threads": "1"})
    simulation.context.setPositions(model.positions)
    simulation.minimizeEnergy()
    simulation.context.setVelocitiesToTemperature(TEMPERATURE, SEED)
    simulation.step(25_000)

    universe = mda.Universe.empty(system.getNumParticles(), trajectory=True)
    with mda.Writer(str(args.folder / "peptide.xtc"), len(universe.atoms)) as writer:
        for frame in range(args.frames):
            simulation.step(STEPS_PER_FRAME)
            state = simulation.context.getState(getPositions=True)
            positions = state.getPositions(asNumpy=True).value_in_unit(unit.angstrom)
            universe.atoms.positions = positions - positions.mean(axis=0)
            universe.trajectory.ts.time = frame * STEPS_PER_FRAME * STEP
            writer.write(universe.atoms)
            if frame == 0:
                with (args.folder / "peptide.pdb").open("w") as file:
                    first = universe.atoms.positions * unit.angstrom
                    app.PDBFile.writeModel(model.topology, first, file)
                    for a, b in model.topology.bonds():
                        file.write(f"CONECT{a.index + 1:5d}{b.index + 1:5d}\n")
                    file.write("END\n")


if __name__ == "__main__":
    main()
