"""Simulate the three small systems in ``notebooks/data``. Needs ``openmm``.

    python -m scripts.simulate_tutorials notebooks/data mutant pocket water

All use Amber ff99SB-ILDN. They are made to be small, and not to be realistic.

- mutant: the example peptide with Leu for its Phe, at 420 K in implicit solvent.
- pocket: toluene between three restrained alanine helices, at 300 K in vacuum.
- water: capped phenylalanine in 2 nm of TIP3P water, at 300 K with a reaction field.
"""

import argparse
import io
import itertools
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import openmm
from openmm import app, unit

from scripts.simulate_example import SEED, SEQUENCE, STEP, TEMPERATURE, chain

FORCE_FIELD = "amber99sbildn.xml"
OPTIONS = {"constraints": app.HBonds, "hydrogenMass": 3 * unit.amu}


def peptide(sequence: list[str], *angles: float) -> app.Modeller:
    """Return a peptide with its hydrogens."""
    pdb = app.PDBFile(io.StringIO(chain(sequence, *angles)))
    model = app.Modeller(pdb.topology, pdb.positions)
    model.addHydrogens()
    return model


def simulate(
    model: app.Modeller,
    system: openmm.System,
    path: Path,
    kept: str,
    temperature: float,
    dt: float,
    n_frames: int,
) -> None:
    """Write the `kept` atoms every `dt` ps, to a hundredth of an nm unless there is water."""
    integrator = openmm.LangevinMiddleIntegrator(temperature, 1.0, STEP)
    integrator.setRandomNumberSeed(SEED)
    platform = openmm.Platform.getPlatformByName("CPU")
    simulation = app.Simulation(model.topology, system, integrator, platform, {"Threads": "1"})
    simulation.context.setPositions(model.positions)
    simulation.minimizeEnergy(maxIterations=500)
    simulation.context.setVelocitiesToTemperature(temperature, SEED)
    simulation.step(5000)
    universe = mda.Universe(model)
    atoms, periodic = universe.select_atoms(kept), system.usesPeriodicBoundaryConditions()
    with mda.Writer(str(path.with_suffix(".xtc")), len(atoms), precision=2 + periodic) as writer:
        for frame in range(n_frames):
            simulation.step(round(dt / STEP))
            state = simulation.context.getState(getPositions=True, enforcePeriodicBox=periodic)
            positions = state.getPositions(asNumpy=True).value_in_unit(unit.angstrom)
            universe.atoms.positions = positions - (not periodic) * positions.mean(axis=0)
            universe.trajectory.ts.time = frame * dt
            writer.write(atoms)
            if frame == 0:
                atoms.write(path.with_suffix(".pdb"), bonds=None)


def mutant(folder: Path) -> None:
    """Run F4L as the example was run."""
    model = peptide([name.replace("PHE", "LEU") for name in SEQUENCE])
    system = app.ForceField(FORCE_FIELD, "amber99_obc.xml").createSystem(model.topology, **OPTIONS)
    simulate(model, system, folder / "mutant", "not element H", TEMPERATURE, 4, 1000)


def toluene() -> tuple[app.Topology, np.ndarray, str]:
    """Return the ligand, its positions in nm, and its template, with the atom types of Phe."""
    known = app.ForceField(FORCE_FIELD)._templates["PHE"]
    types = {atom.name: atom.type for atom in known.atoms}
    ring = np.array([[np.sin(a), 0, np.cos(a)] for a in np.arange(6) * np.pi / 3])
    atoms = [(f"C{k + 1}", types["CD1" if k else "CG"], 0.14 * ring[k]) for k in range(6)]
    atoms += [(f"H{k + 1}", types["HD1"], 0.248 * ring[k]) for k in range(1, 6)]
    atoms.append(("C7", types["CB"], 0.291 * ring[0]))
    atoms += [
        (f"H7{k}", types["HB2"], [0.1 * x, 0.1 * y, 0.33]) for k, (x, _, y) in enumerate(ring[::2])
    ]
    topology = app.Topology()
    residue = topology.addResidue("LIG", topology.addChain())
    made = [
        topology.addAtom(name, app.element.get_by_symbol(name[0]), residue) for name, *_ in atoms
    ]
    positions = np.array([atom[2] for atom in atoms])
    xml = [f'<Atom name="{name}" type="{kind}"/>' for name, kind, _ in atoms]
    for i, j in itertools.combinations(range(len(atoms)), 2):
        if np.linalg.norm(positions[i] - positions[j]) < 0.16:
            topology.addBond(made[i], made[j])
            xml.append(f'<Bond from="{i}" to="{j}"/>')
    template = f'<Residues><Residue name="LIG">{"".join(xml)}</Residue></Residues>'
    return topology, positions, f"<ForceField>{template}</ForceField>"


def pocket(folder: Path) -> None:
    """Run the ligand in a channel between helices, whose C-alphas are held by springs."""
    helix = peptide(["ACE", *["ALA"] * 10, "NME"], -60, -45)
    x = np.array(helix.positions.value_in_unit(unit.nanometer))
    x -= x.mean(axis=0)
    axes = np.linalg.svd(x)[2][::-1]
    x = x @ axes.T * np.linalg.det(axes)  # the long axis along z, and no mirror
    model = app.Modeller(app.Topology(), [])
    for angle in np.arange(3) * 2 * np.pi / 3:
        model.add(
            helix.topology, (x + [0.63 * np.cos(angle), 0.63 * np.sin(angle), 0]) * unit.nanometer
        )
    topology, positions, template = toluene()
    model.add(topology, positions * unit.nanometer)
    system = app.ForceField(FORCE_FIELD, io.StringIO(template)).createSystem(
        model.topology, **OPTIONS
    )
    springs = openmm.CustomExternalForce("500 * ((x - x0)^2 + (y - y0)^2 + (z - z0)^2)")
    for name in ("x0", "y0", "z0"):
        springs.addPerParticleParameter(name)
    for atom in model.topology.atoms():
        if atom.name == "CA":
            springs.addParticle(atom.index, model.positions[atom.index])
    system.addForce(springs)
    simulate(
        model, system, folder / "pocket", "name CA or (resname LIG and element C)", 300, 1, 800
    )


def water(folder: Path) -> None:
    """Run a solute that tumbles and diffuses through the faces of its box."""
    model, field = peptide(["ACE", "PHE", "NME"]), app.ForceField(FORCE_FIELD, "tip3p.xml")
    model.addSolvent(field, boxSize=openmm.Vec3(2, 2, 2))
    system = field.createSystem(model.topology, app.CutoffPeriodic, 0.9, **OPTIONS)
    simulate(model, system, folder / "water", "all", 300, 0.8, 250)


def main() -> None:
    """Run the chosen systems."""
    systems = {each.__name__: each for each in (mutant, pocket, water)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+", choices=systems)
    args = parser.parse_args()
    for name in args.names:
        systems[name](args.folder)


if __name__ == "__main__":
    main()
