"""The analyses and the calls whose results each release records.

Only the public interface is used, so that the code of any release can run this file. A record
finds its entries by the names that are given here. Add examples, but never change or rename one.
"""

import MDAnalysis as mda
import numpy as np
from MDAnalysis.lib.distances import calc_dihedrals
from MDAnalysisTests.datafiles import DCD, PSF, TPR, XTC, Martini_membrane_gro

import mda_quat as mq
from tests.helpers import CORE, LID, NMP, PHE_BACKBONE, RING

STEM = "resname PHE and name CA CB CG"
WATER_BISECTOR = ("OW", "HW1 HW2")


def bilayer(n_frames=12):
    """Return every sixth lipid of a Martini bilayer, whose beads sway about their places."""
    lipids = mda.Universe(Martini_membrane_gro).select_atoms("resname DPPC").residues[::6].atoms
    phases = np.arange(lipids.positions.size).reshape(-1, 3)
    frames = [lipids.positions + 0.5 * np.sin(phases + frame) for frame in range(n_frames)]
    positions = np.array(frames, dtype=np.float32)
    return mda.Merge(lipids).load_new(positions, order="fac", dimensions=lipids.dimensions, dt=10.0)


def excerpt(universe, frames):
    """Return a Universe in memory that holds only some frames of another."""
    positions = np.array([universe.atoms.positions for _ in universe.trajectory[frames]])
    return mda.Merge(universe.atoms).load_new(positions, order="fac", dt=universe.trajectory.dt)


def rotamer_conditions():
    """Return two conditions of the peptide, each with two replicas, whose Phe rotamers differ."""
    peptide = mq.data.peptide()
    atoms = [peptide.select_atoms(f"resid 4 and name {name}") for name in ("N", "CA", "CB", "CG")]
    positions = peptide.trajectory.timeseries(order="fac")
    chi1 = np.degrees(calc_dihedrals(*(positions[:, atom.indices[0]] for atom in atoms))) % 360
    conditions = {}
    for name, angle in (("gauche", 300), ("trans", 180)):
        frames = np.flatnonzero(np.abs(chi1 - angle) < 40)[::10]
        conditions[name] = [excerpt(peptide, frames[:40]), excerpt(peptide, frames[40:80])]
    return conditions


def run_analyses():
    """Return finished analyses of real trajectories, by name."""
    peptide = mq.data.peptide()
    adk = mda.Universe(PSF, DCD)
    solvated = mda.Universe(TPR, XTC)
    return {
        **_run_fits(peptide, adk, solvated),
        **_run_states_and_dynamics(peptide, solvated),
        **_run_bonds(peptide),
        **_run_solvent(solvated),
        "domains": mq.RigidDomains(adk.select_atoms("name CA")).run(),
        "residues": mq.ResidueFrames(adk.atoms).run(step=10),
        "survey": mq.Survey(peptide).run(step=4),
        "protein_survey": mq.Survey(adk.select_atoms("name CA")).run(),
        "conditions_survey": mq.Survey(rotamer_conditions()).run(),
    }


def _run_fits(peptide, adk, solvated):
    ring = peptide.select_atoms(RING)
    stem = peptide.select_atoms(STEM)
    core = adk.select_atoms(CORE)
    lid = adk.select_atoms(LID)
    nmp = adk.select_atoms(NMP)
    broken_lid = solvated.select_atoms(LID)
    helices = mq.find_parts(adk, "helices")
    named_fit = mq.OrientationFit(helices.bodies, anchor=helices.anchors).run(step=10)
    return {
        "ring": mq.OrientationFit(ring, anchor=stem, symmetry="auto").run(),
        "flexible": mq.OrientationFit(peptide.select_atoms("not name H*")).run(),
        "hinges": mq.OrientationFit([lid, nmp], anchor=core, weights="mass").run(),
        "average": mq.OrientationFit(lid, "average", anchor=core).run(step=2),
        "broken": mq.OrientationFit(broken_lid, anchor=solvated.select_atoms(CORE)).run(),
        "own_anchors": named_fit,
        "one_body": named_fit.body(1),
        "helices": mq.OrientationFit(helices.bodies, anchor=core).run(step=10),
    }


def _run_states_and_dynamics(peptide, solvated):
    ring = peptide.select_atoms(RING)
    stem = peptide.select_atoms(STEM)
    backbone = peptide.select_atoms(PHE_BACKBONE)
    waters = solvated.select_atoms("resname SOL").residues[:40].atoms.select_atoms("not name MW")
    halves = [mq.OrientationFit(ring).run(start, start + 2000) for start in (0, 2000)]
    quarters = [
        mq.OrientationFit(stem, anchor=backbone).run(start, start + 1000, 4)
        for start in range(0, 4000, 1000)
    ]
    return {
        "waters": mq.OrientationDistribution(
            waters, waters[:3], compound="residues", symmetry="auto"
        ).run(),
        "rotamers": mq.OrientationDistribution(stem, anchor=backbone, temperature=420).run(),
        "poses": mq.OrientationDistribution(stem, anchor=backbone, translation=True).run(step=4),
        "pooled": mq.OrientationDistribution.from_fit(quarters[:2]),
        "comparison": mq.compare({"early": quarters[:2], "late": quarters[2:]}, temperature=420),
        "tumbling": mq.RotationalDynamics(ring).run(),
        "replicas": mq.RotationalDynamics.from_fit(halves),
    }


def _run_bonds(peptide):
    nitrogens = peptide.select_atoms("name N")
    hydrogens = peptide.select_atoms("name H")
    backbone = peptide.select_atoms(PHE_BACKBONE)
    lipids = bilayer()
    first_beads = lipids.select_atoms("name C1A C1B")
    second_beads = lipids.select_atoms("name C2A C2B")
    return {
        "amides": mq.BondOrientations.bonded(nitrogens, hydrogens, backbone).run(stop=1000),
        "lipids": mq.BondOrientations(first_beads, second_beads).run(),
    }


def _run_solvent(solvated):
    water = solvated.select_atoms("resname SOL").residues[::5].atoms
    all_water = solvated.select_atoms("resname SOL")
    core = solvated.select_atoms(CORE)
    protein = solvated.select_atoms("name CA")
    return {
        "map": mq.OrientationMap(all_water, core, 3.0, size=24).run(),
        "layers": mq.OrientationProfile(water, WATER_BISECTOR, "z", 8, center=core).run(),
        "shells": mq.OrientationProfile(water, "dipole", protein, [0, 6, 12], dynamics=True).run(),
    }


def call_methods(runs):
    """Return what the methods of the analyses and the functions on atoms give, by name."""
    return {
        **_call_pose_methods(runs),
        **_call_bond_methods(runs),
        **_call_solvent_methods(runs),
        **_find_and_match_atoms(),
    }


def _call_pose_methods(runs):
    ring = runs["ring"]
    hinges = runs["hinges"]
    replicas = runs["replicas"]
    axis, angle = ring.axis_angle()
    return {
        "axis_angle": {"axis": axis, "angle": angle},
        "screw_axes": hinges.screw_axes(),
        "hinge": hinges.hinge(),
        "lone_hinge": runs["broken"].hinge(n_residues=4),
        "tilt_spin": hinges.tilt_spin("long", [0, 0, 1], unwrap=True),
        "euler_angles": runs["tumbling"].euler_angles("ZYX")[1:],
        "body_vectors": runs["waters"].body_vectors(WATER_BISECTOR),
        "order_parameters": ring.order_parameters(("CG", "CZ")),
        "angular_velocity": hinges.angular_velocity("body"),
        "relative_orientation": hinges.relative_orientation(0),
        "correlation": replicas.correlation("normal"),
        "model_correlation": replicas.model_correlation("long", 1),
        "correlation_time": replicas.correlation_time("normal"),
        "ranking": runs["own_anchors"].ranking(),
        "helix_tilt": runs["one_body"].tilt_spin("helix", [0, 0, 1]),
        "angle_between": runs["helices"].angle_between(0, 1, "helix"),
        "crossing_angle": runs["helices"].crossing_angle(0, 1),
        "discrete_trajectories": runs["pooled"].discrete_trajectories(),
        "shared_states": runs["comparison"].states.results,
    }


def _call_bond_methods(runs):
    amides = runs["amides"]
    lipids = runs["lipids"]
    return {
        "bond_order": amides.order_parameters(),
        "leaflet_order": lipids.order_parameters(by="name", leaflet="upper"),
        "order_along_nematic": lipids.order_parameters("nematic", by="pair"),
        "nematic_order": lipids.nematic_order(),
        "bond_correlation": amides.correlation(1, n_lags=20),
        "bond_correlation_times": amides.correlation_times(),
        "bond_times_with_plateau": amides.correlation_times(subtract_plateau=False),
        "relaxation": amides.relaxation(600, tau_c=5000),
        "relaxation_of_run": amides.relaxation(800),
    }


def _call_solvent_methods(runs):
    solvent_map = runs["map"]
    middle = [edges.mean() for edges in solvent_map.results.edges]
    return {
        "mean_vector": solvent_map.mean_vector("dipole"),
        "totals": solvent_map.totals(),
        "totals_in_sphere": solvent_map.totals(center=middle, radius=11),
        "shell_correlation": runs["shells"].correlation(0, 6, 1, rule="start"),
    }


def _find_and_match_atoms():
    peptide = mq.data.peptide()
    adk = mda.Universe(PSF, DCD)
    solvated = mda.Universe(TPR, XTC)
    first_residues = adk.select_atoms("resid 1-30")
    return {
        **{kind: mq.find_parts(first_residues, kind) for kind in ("side_chains", "helices")},
        **{kind: mq.find_parts(peptide, kind) for kind in ("fragments", "rings", "chains")},
        "match": mq.match(first_residues, solvated.select_atoms("protein and not resid 5")),
    }
