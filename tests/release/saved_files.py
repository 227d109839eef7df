"""Saved files of the kinds that ``tests/fixtures/format-1`` lacks, and what they give when opened.

The code of a release writes these files into its record. All inputs have short relative names, so
that the files hold no path of the machine on which they were made.
"""

import shutil

import MDAnalysis as mda

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, RING
from tests.release import commands, examples, values

# The saved results of these command lines are kept, under these names.
COMMAND_LINES = {
    "command-fit-tilt": (
        f"fit peptide.pdb peptide.xtc --stop 20 {commands.ROTAMER} --tilt CB CG --hinge"
    ),
    "command-survey": "survey peptide.pdb peptide.xtc --step 40",
}


def write_files(folder):
    """Write all the files into a new folder, whose path must be absolute."""
    folder.mkdir()
    with commands.folder_with_inputs():
        for name, analysis in _run_analyses().items():
            analysis.save(folder / f"{name}.npz")
        for name, analysis in _analyses_to_store().items():
            analysis.run(stop=40, store=f"{name}.npz")
            shutil.copyfile(f"{name}.npz", folder / f"{name}.npz")
        for name, line in COMMAND_LINES.items():
            commands.run_command(line, name)
            analysis = mq.load(f"{name}/{line.split()[0]}.npz")
            # The command notes the folder in which it ran.
            analysis.parameters["command"]["folder"] = "."
            analysis.save(folder / f"{name}.npz")


def _run_analyses():
    peptide = mda.Universe("peptide.pdb", "peptide.xtc")
    stem = peptide.select_atoms(examples.STEM)
    backbone = peptide.select_atoms(PHE_BACKBONE)
    nitrogens = peptide.select_atoms("name N")
    hydrogens = peptide.select_atoms("name H")
    replicas = [
        mq.OrientationFit(stem, anchor=backbone).run(start, start + 1000, 40)
        for start in range(0, 3000, 1000)
    ]
    lipids = examples.bilayer(n_frames=6)
    solvated = mda.Universe("adk.tpr", "adk.xtc")
    water = solvated.select_atoms("resname SOL").residues[::200].atoms
    return {
        "survey-conditions": mq.Survey(examples.rotamer_conditions()).run(),
        "bonds-leaflets": mq.BondOrientations(
            lipids.select_atoms("name C1A"), lipids.select_atoms("name C2A")
        ).run(),
        "bonds-no-anchor": mq.BondOrientations.bonded(nitrogens, hydrogens).run(stop=40),
        "states-pooled": mq.OrientationDistribution.from_fit(replicas, temperature=420),
        "comparison-of-three": mq.compare(dict(zip("abc", replicas, strict=True))),
        "map-no-anchor": mq.OrientationMap(water, spacing=20, bulk_density=0.0002).run(),
        "profile-flat": mq.OrientationProfile(water, "dipole", "z", 4).run(),
    }


def _analyses_to_store():
    peptide = mda.Universe("peptide.pdb", "peptide.xtc")
    ring = peptide.select_atoms(RING)
    backbone = peptide.select_atoms(PHE_BACKBONE)
    amides = peptide.select_atoms("name N"), peptide.select_atoms("name H")
    carbonyls = peptide.select_atoms("resname ALA and name C O")
    return {
        "store-fit": mq.OrientationFit(ring, anchor=backbone, symmetry="auto"),
        "store-bonds": mq.BondOrientations.bonded(*amides, backbone),
        "store-profile": mq.OrientationProfile(carbonyls, ("C", "O"), ring, 4, dynamics=True),
    }


def call_methods(analysis):
    """Return what the methods of an opened file give, by name."""
    if isinstance(analysis, mq.OrientationDistribution):
        return {"discrete_trajectories": analysis.discrete_trajectories()}
    if isinstance(analysis, mq.OrientationFit):
        return {"tilt_spin": analysis.tilt_spin("long", [0, 0, 1]), "hinge": analysis.hinge()}
    if isinstance(analysis, mq.Comparison):
        return {"states": analysis.states.results}
    if isinstance(analysis, mq.BondOrientations):
        return _call_bond_methods(analysis)
    if isinstance(analysis, mq.OrientationMap):
        return {"totals": analysis.totals(), "mean_vector": analysis.mean_vector("dipole")}
    if isinstance(analysis, mq.OrientationProfile) and analysis.parameters["dynamics"]:
        return {"correlation": analysis.correlation(0, 20)}
    return {}


def _call_bond_methods(bonds):
    returned = {
        "order_parameters": bonds.order_parameters(by="name"),
        "nematic_order": bonds.nematic_order(),
        "correlation": bonds.correlation(by="name"),
    }
    if bonds.parameters["bilayer"]:
        for leaflet in ("upper", "lower"):
            returned[leaflet] = bonds.order_parameters(by="name", leaflet=leaflet)
    else:
        returned["relaxation"] = bonds.relaxation(600, tau_c=5000)
    return returned


def numbers(path):
    """Open a saved file, and return the entries of what is worked out from it.

    The results themselves need no record, as the file holds them.
    """
    analysis = mq.load(path)
    nested = {"methods": call_methods(analysis)}
    if isinstance(analysis, mq.Survey):
        nested["findings"] = values.survey_facts(analysis)
    else:
        table = analysis.to_dataframe().select_dtypes("number")
        nested["column_means"] = table.mean().to_dict()
    return values.as_entries({path.stem: nested})
