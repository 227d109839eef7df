"""The facts that say what a surveyed system holds."""

import textwrap

import numpy as np

from mda_quat._wording import count
from mda_quat.molecules.parts.inventory import Membrane
from mda_quat.running.origin import Fact
from mda_quat.running.run_facts import describe_runs
from mda_quat.survey.model import MEDIUM_LABEL
from mda_quat.survey.system import SurveyedSystem
from mda_quat.trajectory.time_axis import TimeAxis

# The list of chains is cut off at this many characters.
_LONGEST_CHAIN_LIST = 300
# At most this many species of solvent, ions and lipids are named.
_MOST_SPECIES_LISTED = 10
# A membrane's normal is named after an axis if the cosine between them is above this.
_COSINE_ALONG_AXIS = 0.999


def describe_contents(system: SurveyedSystem, time: TimeAxis) -> tuple[Fact, ...]:
    """Return the facts on the runs, the chains, the ligands and the medium."""
    layout = system.layout
    inventory = system.inventory
    chains = inventory.chains | inventory.peptides
    facts = [Fact(label, text) for label, text in describe_runs(time)]
    if chains:
        facts.append(Fact("chains", _describe_chains(system)))
    if len(system.domains) == 1:
        facts.append(Fact("domains", "1: no large piece moves by itself"))
    elif system.domains:
        facts.append(Fact("domains", str(len(system.domains))))
    if inventory.ligands:
        names = [layout.residue_range_name(atoms) for atoms, _ in inventory.ligands]
        facts.append(Fact("ligands", ", ".join(names)))
    if inventory.membrane is not None:
        facts.append(Fact("membrane", _describe_membrane(inventory.membrane)))
    if inventory.medium:
        species = inventory.medium.most_common(_MOST_SPECIES_LISTED)
        text = ", ".join(f"{n_copies:,} {name}" for name, n_copies in species)
        facts.append(Fact(MEDIUM_LABEL, f"{text} (solvent, ions and lipids)"))

    # The sequence of a nucleic acid is in small letters.
    has_bases = any(layout.chains[number].sequence.islower() for number in chains)
    if has_bases and not layout.is_coarse_grained:
        facts.append(Fact("bases", "count as side chains, by their turn on the sugar"))
    if chains and layout.is_coarse_grained:
        facts.append(Fact("side chains", "not looked at, as beads have no rotamers"))
    return tuple(facts)


def _describe_chains(system: SurveyedSystem) -> str:
    layout = system.layout
    entries = []
    for number, residues in (system.inventory.chains | system.inventory.peptides).items():
        noun = "residue" if layout.chains[number].sequence.isupper() else "nucleotide"
        entries.append(f"{layout.chain_names[number]} ({count(len(residues), noun)})")
    return textwrap.shorten(", ".join(entries), _LONGEST_CHAIN_LIST, placeholder=" ...")


def _describe_membrane(membrane: Membrane) -> str:
    axis = np.abs(membrane.normal).argmax()
    if abs(membrane.normal[axis]) > _COSINE_ALONG_AXIS:
        direction = "xyz"[axis]
    else:
        direction = str(membrane.normal.round(2))
    return f"about {2 * membrane.half_thickness:.0f} Å thick, with its normal along {direction}"
